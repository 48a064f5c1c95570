"""The waiting room against queueing theory, and against stories whose every minute is known."""

import math

import numpy as np
import pytest

import simstadium as ss
from tests.simulation.process.sales import endings, event, fan, played
from tests.worlds import segment, world

RUNS, T_MARGIN = 10, 1.6  # The 95% margin times this is a 99.5% one.


def steady_service(per_minute, **office):
    """Times that are uniform over a long window are a Poisson stream."""
    fans = segment(size=6_000, window=[0, 6_000 / per_minute / 1440])
    return ss.simulate(world(fans) | {"sale": {"box_office": office}}, runs=RUNS).service


def queue_lengths(arrivals, service, sessions, leaving=0.0):
    """The birth-and-death chain's chance of each number of customers, and how many then wait."""
    present = np.arange(1, 2_000)
    waiting = np.maximum(present - sessions, 0)
    weights = np.cumprod(arrivals / ((present - waiting) * service + waiting * leaving))
    return weights / (1 + weights.sum()), waiting


def assert_agrees(measured, exact):
    margin = T_MARGIN * (measured["high"] - measured["mean"])
    assert abs(measured["mean"] - exact) < margin < 0.15 * exact


def test_waits_match_erlang_c():
    service = steady_service(1, sessions=3, browse_minutes=2)
    all_busy, drain = 4 / 9, 3 / 2 - 1  # Erlang C for 2 erlangs on 3 servers.
    assert_agrees(service.loc["wait_mean"], all_busy / drain)
    assert_agrees(service.loc["wait_95"], math.log(all_busy / 0.05) / drain)
    assert service.loc["wait_median", "mean"] == service.loc["lost", "mean"] == 0


def test_giving_up_matches_erlang_a():
    service = steady_service(3, sessions=5, browse_minutes=2, patience_minutes=4)
    chances, waiting = queue_lengths(3, 1 / 2, 5, leaving=1 / 4)
    assert_agrees(service.loc["wait_mean"], chances @ waiting / 3)
    assert_agrees(service.loc["lost_gave_up"], 6_000 * (chances @ waiting) / 4 / 3)


def test_with_no_room_to_wait_losses_match_erlang_b_however_sessions_vary():
    service = steady_service(
        1, sessions=2, room=0, browse_minutes=1, payment_minutes=0, variation=2
    )
    assert_agrees(service.loc["lost_room_full"], 6_000 * 0.5 / (1 + 1 + 0.5))


def test_a_tiny_sale_has_this_log():
    office = {"sessions": 1, "browse_minutes": 2, "payment_minutes": 1}
    log = played(event(fan("Ann", party=2), fan("Bob", 1), capacity=2, box_office=office)).events
    steps = [(round(r.time * 1440, 6), r.segment, r.event) for r in log[1:].itertuples()]
    assert steps == [
        (0, "Ann", "arrived"),
        (0, "Ann", "entered"),
        (1, "Bob", "arrived"),
        (1, "Bob", "queued"),
        (2, "Ann", "held"),
        (3, "Ann", "bought"),
        (3, "Ann", "exited"),
        (3, "Ann", "done"),
        (3, "Bob", "unqueued"),
        (3, "Bob", "entered"),
        (5, "Bob", "turned_away"),
        (5, "Bob", "exited"),
        (5, "Bob", "done"),
    ]


@pytest.mark.parametrize(
    ("sale", "ending"),
    [
        ({}, ("bought", 10)),
        ({"outages": [{"minutes": 25}]}, ("bought", 35)),
        ({"outages": [{"minute": 4, "minutes": 20}]}, ("bought", 34)),  # They start again.
        ({"slowdowns": [{"minute": 4, "minutes": 9, "factor": 3}]}, ("bought", 16)),
        ({"closes": 8 / 1440}, ("closed", 8)),
        ({"outages": [{"minutes": 25}], "closes": 20 / 1440}, ("closed", 20)),
        ({"carts": {"hold_minutes": 3}}, ("hold_expired", 10)),
        ({"carts": {"hold_minutes": 3, "extend_for_payment": True}}, ("bought", 10)),
        ({"carts": {"abandon": 1}}, ("abandoned", 6)),
        ({"carts": {"payment_failure": 1}}, ("payment_failed", 10)),
    ],
)
def test_one_customers_visit(sale, ending):
    office = {"browse_minutes": 6, "payment_minutes": 4}
    assert endings(played(event(fan("Ann"), box_office=office, **sale))) == {"Ann": ending}


def test_retries_stop_at_their_limit():
    office = {"payment_minutes": 1, "retry": 1, "retry_minutes": 0, "most_retries": 2}
    result = played(event(fan("Ann"), box_office=office, carts={"payment_failure": 1}))
    assert endings(result) == {"Ann": ("payment_failed", 3)}


def test_admission_is_paced():
    result = played(event(fan("Fans", size=4), box_office={"admit_per_minute": 0.5}))
    entered = result.events.query("event == 'entered'")["time"] * 1440
    assert entered.tolist() == pytest.approx([0, 2, 4, 6])
    assert result.service.loc[["peak_queue", "wait_mean"], "mean"].tolist() == pytest.approx([3, 3])


@pytest.mark.parametrize(
    ("order", "low", "high"), [("priority", 0.999, 1.001), ("arrival", -0.3, 0.3)]
)
def test_only_a_priority_room_undoes_a_rush(order, low, high):
    fans = [fan(str(rank), rank) for rank in range(100)]
    office = {"sessions": 1, "browse_minutes": 1, "order": order}
    sale = {"rush": {"channel": "presale", "minutes": 10}, "outages": [{"minutes": 11}]}
    served = [int(name) for name in endings(played(event(*fans, box_office=office, **sale)))]
    assert low < np.corrcoef(served, range(100))[0, 1] < high


def test_slots_go_by_priority_and_pause_overnight():
    slots = {"minutes": 30, "size": 2, "hours_a_day": 1}
    result = played(event(*(fan(str(rank), rank) for rank in range(5)), slots=slots))
    assert [minute for _, minute in endings(result).values()] == [0, 0, 30, 30, 1440]
    assert list(endings(result)) == list("01234")


def test_of_those_who_miss_their_slot_the_stated_share_come_back():
    slots = {"minutes": 30, "size": 4_000, "miss": 0.5, "come_back": 0.6}
    done = played(event(fan("Fans", size=4_000), slots=slots)).events.query("event == 'done'")
    is_lost = done["detail"] == "missed_slot"
    assert is_lost.mean() == pytest.approx(0.2, abs=0.02)
    assert (done["time"][~is_lost] >= 30 / 1440).sum() == pytest.approx(1_200, abs=90)


def test_an_outage_is_blamed_only_for_those_who_leave_while_it_lasts():
    office = {"sessions": 1, "browse_minutes": 500, "patience_minutes": 30}
    outages = [{"minute": 1, "minutes": 3}]
    service = played(event(fan("Fans", size=4_000), box_office=office, outages=outages)).service
    leaving = math.exp(-1 / 30) - math.exp(-4 / 30)
    assert service.loc["lost_outage", "mean"] == pytest.approx(4_000 * leaving, abs=55)
