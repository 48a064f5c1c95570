"""Each shipped plan shows the effect that it is named for."""

import pytest

import simstadium as ss
from tests.worlds import ROOT

PLANS = ROOT / "experiments" / "stress"


def stressed(plan, runs=3):
    result = ss.stress(None, PLANS / f"{plan}.toml", runs=runs)
    return result.table.set_index("name"), result.access.set_index(["name", "group"])


def test_abandoned_carts_show_a_half_empty_event_as_sold_out():
    cases, _ = stressed("abandoned-carts", 40)
    left = cases.loc["half abandoned"]
    assert left["seats_sold_low"] < 25 < left["seats_sold_high"] < 30
    assert left["falsely_sold_out"] > 20 and left["lost_sold_out"] > 25
    assert cases.loc["undisturbed", "seats_sold"] == 50
    assert cases.loc["freed at once", "seats_sold"] > 45


def test_an_outage_at_opening_drives_buyers_away():
    cases, _ = stressed("outage-at-opening")
    assert cases.loc["undisturbed", "lost_outage"] == 0 and cases.loc["outage", "lost_outage"] > 500
    assert cases.loc["outage", "gain_high"] < -0.2


def test_holds_expire_in_slow_payments():
    lost = stressed("holds-expire")[0]["lost_hold_expired"]
    assert lost["slow payments"] > 3 * lost["longer holds"] > 3 * lost["undisturbed"] > 0
    assert lost["extended"] == 0


def test_a_waiting_room_stretches_the_sell_out():
    cases, _ = stressed("waiting-room")
    assert cases["sell_out_minutes"].tolist() == pytest.approx([3, 30], rel=0.15)
    assert cases["seats_sold"].tolist() == [5_000, 5_000]


def test_the_presale_leaves_nothing_for_the_public():
    _, access = stressed("presale-takes-all")
    tickets = (access["tickets"] * access["customers"]).xs("Public", level="group")
    assert tickets["undisturbed"] == 0 < tickets["limit of two"]
    assert tickets["a quarter kept"] == pytest.approx(1_250)


def test_a_brokers_accounts_beat_the_limit():
    cases, _ = stressed("broker-accounts")
    assert (cases["broker_share"] * cases["seats_sold"]).tolist() == pytest.approx([0, 1_000, 500])


def test_returned_seats_sell_if_they_come_back_in_time():
    sold = stressed("visitors-return")[0]["seats_sold_change"]
    assert sold["a month before"] == pytest.approx(1_900, abs=2)
    assert 0 < sold["two days before"] < 600


def test_high_limits_push_later_fans_into_worse_seats():
    access = stressed("early-slots")[1].loc["limit of twelve"]
    assert access.loc["1", "tickets_change_low"] > 1
    assert (access.loc[["5", "6", "7", "8"], "seat_quality_change_high"] < -0.05).all()


@pytest.mark.long
def test_on_opening_day_the_outage_loses_customers_and_the_brokers_get_in():
    result = ss.stress(None, "opening-day", runs=1)
    cases, access = result.table.set_index("name"), result.access.set_index(["name", "group"])
    is_met = result.limits.set_index(["name", "measure"])["is_met"]
    assert is_met["undisturbed"].all() and is_met["outage", "wait_95"]
    assert not is_met["outage"][["worst_hour_wait_95", "worst_hour_lost"]].any()
    assert cases.loc["outage", "lost_outage"] > 200 and cases.loc["outage", "revenue_change"] < 0
    assert cases.loc["slowdown", "wait_mean_change"] > 0
    assert access.loc[("brokers", "Brokers"), "tickets"] == 6 * 8


@pytest.mark.long
def test_real_seats_cost_little_beside_the_estimated_effects():
    cases, _ = stressed("real-seats", 1)
    assert -0.005 < cases.loc["both", "gain"] < 0 and cases.loc["seats alone", "gain"] > 0.03
    assert cases.loc["no single seats", "stranded_singles"] < cases.loc["both", "stranded_singles"]
