"""What holds in every sale, whatever goes wrong in it."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simpy.core import EmptySchedule

import simstadium as ss
from simstadium.runs.measures import service_of
from simstadium.runs.stressing.history import STATES, history_of, running_totals
from simstadium.simulation.process.outcomes import ABSENT, OUTCOMES
from simstadium.simulation.process.seating import FREE, HELD, SOLD, WITHHELD
from simstadium.simulation.season import identities
from tests import reference
from tests.simulation.process.sales import event, fan, opened, played, random_sale
from tests.worlds import costly, leagues, worlds

SEEDS = st.integers(0, 10**6)


def seats_by_state(sale):
    _, books, _, ledger, _ = sale.inventory.office
    counts = (books.left, *(ledger.in_state[state] for state in (HELD, SOLD, WITHHELD)))
    return np.array([each[sale.inventory.single_games] for each in counts])


@given(SEEDS)
def test_seats_add_up_at_every_event(seed):
    sale = opened(random_sale(seed), seed)
    seats, capacity = sale.inventory.office.seats, sale.stage.market.capacity
    games, covers = sale.stage.market.catalog.games, sale.stage.market.catalog.covers
    edges = seats.first_seat[seats.first_row]
    is_numbered = np.diff(edges) > 0
    states = np.array([FREE, HELD, SOLD, WITHHELD])[:, None, None]
    with pytest.raises(EmptySchedule):
        while True:
            counts = seats_by_state(sale)
            assert counts.min() >= 0 and (counts.sum(axis=0) == capacity[games]).all()
            so_far = np.insert((seats.state[games] == states).cumsum(axis=2), 0, 0, axis=2)
            assert (np.diff(so_far[..., edges]) == counts)[..., is_numbered].all()
            if sale.clock.now < 0:  # A plan has the seats that are free at all of its games.
                is_free = seats.state == FREE
                assert (is_free == ~(covers @ ~is_free[games])).all()
            sale.clock.step()


@costly(150)
@given(SEEDS)
def test_no_seat_is_taken_twice_and_every_hold_ends(seed):
    sale, owners, carts = opened(scenario := random_sale(seed), seed).run(), {}, set()
    for row in sale.events().query("event in ['held', 'released', 'bought']").itertuples():
        numbers = () if pd.isna(row.seat) else range(row.seat, row.seat + row.quantity)
        covered = reference.games_covered(scenario, row.game)
        places = [(game, row.section, row.row, seat) for game in covered for seat in numbers]
        assert ((row.customer, row.game) in carts) == (row.event != "held")
        carts ^= {(row.customer, row.game)}
        for place in places:
            assert owners.get(place) == (None if row.event == "held" else row.customer)
            owners[place] = {"held": row.customer, "released": None, "bought": "sold"}[row.event]
    assert not carts and not seats_by_state(sale)[1].any()


@costly(150)
@given(SEEDS)
def test_the_log_alone_tells_every_outcome_and_total(seed):
    sale = opened(random_sale(seed), seed).run()
    log, service, outcomes = sale.events(), service_of(sale), np.array(sale.customers.outcomes)
    done, bought = log[log["event"] == "done"], log[log["event"] == "bought"]
    people, market = sale.arrivals.people, sale.stage.market
    assert sorted(done["customer"]) == sorted(identities(people)[outcomes != ABSENT])
    counted = (each.size for each in market.scenario.segments if each.channel != "visit")
    assert len(done) >= sum(counted) and sale.customers.undecided == 0
    assert set(bought["customer"]) == set(done["customer"][done["detail"] == "bought"])
    counted = Counter(done["detail"][done["segment"] != "Brokers"])
    assert all(service[f"lost_{outcome}"] == counted[outcome] for outcome in OUTCOMES[2:])
    assert log["time"].is_monotonic_increasing
    assert not (bought["time"] >= (sale.stage.sale.closes or np.inf)).any()
    for takings in (sale.season().takings, sale.season().takings_by_type):
        assert log["revenue"].sum() == pytest.approx(takings.sum())
    totals = running_totals(log, market.catalog.covers)
    if len(totals):
        assert totals[STATES].iloc[-1].tolist() == seats_by_state(sale).sum(axis=(1, 2)).tolist()
        fills = history_of(log, market.catalog.covers).fills.query("moment == 3")
        assert fills["sold"].tolist() == seats_by_state(sale)[2].ravel().tolist()
        assert totals["queue"].iloc[-1] == 0 and totals["queue"].max() >= service["peak_queue"]
    inside = ((log["event"] == "entered") * 1 - (log["event"] == "exited")).cumsum()
    assert not (inside > (sale.stage.sale.box_office.sessions or np.inf)).any()


@pytest.mark.parametrize("seats", [{}, {"seats": {}}])
def test_of_two_who_want_the_last_seat_at_one_instant_either_may_get_it(seats):
    office = {"browse_minutes": 1, "payment_minutes": 1}
    race = event(fan("Ann"), fan("Bob"), capacity=1, box_office=office, **seats)
    log = ss.simulate(race, runs=40, events=True).events
    winners = log.query("event == 'bought'")
    assert winners["run"].tolist() == list(range(40))
    assert 10 <= (winners["segment"] == "Ann").sum() <= 30


@given(worlds() | leagues())
def test_an_empty_sale_changes_no_ticket(world):
    plain, processed = played(world).events, played(world | {"sale": {}}).events
    columns = ["customer", "game", "seat_category", "quantity", "revenue"]
    ours, theirs = (log[log["event"] == "bought"][columns] for log in (processed, plain))
    assert ours.to_numpy().tolist() == theirs.to_numpy().tolist()


def test_an_empty_sale_changes_no_table_of_the_bundled_stadium(stadium):
    plain, processed = (ss.simulate(s, runs=1) for s in (stadium, stadium.to_dict() | {"sale": {}}))
    assert processed.revenue == pytest.approx(plain.revenue, rel=1e-12)
    for table in ("by_game", "by_category", "by_segment"):
        pd.testing.assert_frame_equal(getattr(processed, table), getattr(plain, table))
