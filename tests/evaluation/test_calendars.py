"""Calendars of prices in the evaluator and in the simulator."""

from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.evaluation import Evaluator, flows_of
from simstadium.runs import simulate_gain
from simstadium.scenario import market_of
from simstadium.scenario.calendar import Calendar, calendar_table, read_calendar
from simstadium.scenario.population import draw_population
from simstadium.simulation import RunningSale, event_log, run_season, stage_of
from tests.evaluation.leagues import league_club
from tests.forecasting.clubs import league
from tests.worlds import (
    costly,
    fluid_evaluator,
    random_calendar,
    random_club,
    random_league,
    segment,
    world,
)

HALVED = pd.DataFrame({"price_point": ["Floor"], "game": "G", "price": 5, "from": 4})


def fans(seats):
    """Half of them buy at 10, and 1 / (1 + exp(-1)) of them at 5."""
    utility = {"price": -0.2, "game": {"G": 2.0}}
    own = segment(size=10_000, window=[0, 10], utility=utility)
    return world(own, seats=(("Floor", seats, 10.0),))


def revenue(evaluator, calendar):
    return sum(flow.revenue for flow in evaluator.flows(calendar))


@pytest.mark.parametrize(("seats", "later"), [(9000, 6000 / (1 + np.exp(-1))), (3000, 1000)])
def test_revenue_is_that_worked_out_by_hand(seats, later):
    result = ss.evaluate(fans(seats), HALVED)
    assert result.revenue == pytest.approx(2000 * 10 + later * 5, abs=0.01)
    assert result.by_price_type["revenue"].sum() == pytest.approx(result.revenue)
    assert result.bid_prices["bid_price"][0] == pytest.approx(5 * (seats == 3000))
    flows = flows_of(market := market_of(fans(seats)), read_calendar(market, HALVED))
    assert [flow.seats_left.sum() for flow in flows] == pytest.approx(
        [seats - 2000, seats - 2000 - later], abs=0.01
    )
    low, high = ss.simulate(fans(seats), HALVED, runs=20).revenue_ci
    assert 2 * low - high < result.revenue < 2 * high - low


@pytest.mark.filterwarnings("ignore:.*leaves out prices of")
def test_a_weekly_test_earns_what_the_league_club_says(tmp_path):
    club, content = league_club(100)
    market = market_of(
        content | {"segments": [s | {"random": None} for s in content["segments"][:3]]}
    )
    # The club's sum over tastes is rough, and so are the scenario's curves. Make both the same.
    club, edges = copy(club), np.arange(216.0)
    club.fan_taste, club._cached = np.full(12, 0.25), (None,)
    club.booking_curves = lambda day: (
        np.diff([d.arrived(edges, day + 1) for d in market.distributions]).T
    )
    games, weeks = market.catalog.games, np.arange(0, 210, 7)
    lists = np.tile(market.prices, (len(weeks), 1, 1))
    lists[1:, games] *= 1 + 0.3 * (np.add.outer(weeks[1:], range(games.stop)) % 2)[..., None]
    table = calendar_table(market, Calendar(weeks, lists))
    ss.save_prices(table[table["game"].isin(market.products[games])], path := tmp_path / "test.csv")

    def singles(prices):  # As `League.revenue`, in a season in which no plan sells.
        left, days = np.tile(club.capacity * 1.0, (games.stop, 1)), [0, *prices.later, 10**3]
        for since, until in pairwise(days):
            tickets = club._expected(prices.on(since), left.copy(), since, until)
            left -= tickets.sum(axis=0)
            yield (tickets * prices.on(since)).sum()

    tested = club.read_prices(path)
    true = sum(singles(tested)) / sum(singles(replace(tested, later={})))
    ours = ss.evaluate(market.scenario, path).revenue / ss.evaluate(market.scenario).revenue
    assert abs(true - 1) > 0.02 and ours == pytest.approx(true, abs=0.001)


@costly(15)
@given(st.integers(0, 10**6))
def test_stretches_at_one_price_add_up_to_the_whole_sale(seed):
    market = market_of(random_league(seed))
    evaluator = fluid_evaluator(market)
    flows = evaluator.flows(Calendar([0, 1, 3], [market.prices] * 3))
    whole = evaluator.flow(market.prices)
    assert sum(flow.sold for flow in flows) == pytest.approx(whole.sold, abs=0.02, rel=0.02)
    assert sum(flow.lapsed for flow in flows) == pytest.approx(whole.lapsed)
    assert flows[-1].seats_left == pytest.approx(whole.seats_left, abs=0.05, rel=0.02)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("is_fluid", [True, False])
def test_the_gradient_is_that_of_the_whole_calendar(seed, is_fluid):
    market = market_of((random_league if is_fluid else random_club)(seed))
    evaluator = fluid_evaluator(market) if is_fluid else Evaluator(market, 0)
    calendar = random_calendar(market, seed, with_terms=False)
    first, *later = evaluator.flows(calendar)
    step = 1e-5 * np.random.default_rng(seed).normal(size=np.shape(calendar.lists))
    up, down = (Calendar(calendar.days, calendar.lists + each) for each in (step, -step))
    change = (revenue(evaluator, up) - revenue(evaluator, down)) / 2
    assert (first.slopes_by_stretch(later) * step).sum() == pytest.approx(change, 1e-4, 1e-10)


def test_a_small_house_agrees_with_the_simulator_and_with_one_more_seat():
    def house(seats):
        return fans(seats) | {"segments": [fans(seats)["segments"][0] | {"size": 40}]}

    result, simulated = ss.evaluate(house(24), HALVED), ss.simulate(house(24), HALVED, runs=400)
    assert result.revenue == pytest.approx(simulated.revenue, rel=0.01)
    more = ss.evaluate(house(25), HALVED).revenue - result.revenue
    assert result.bid_prices["bid_price"][0] == pytest.approx(more) and more > 1


def test_a_league_agrees_with_the_simulator():
    market = market_of(league())
    table = calendar_table(market, random_calendar(market, 1))
    expected, simulated = ss.evaluate(league(), table), simulate_gain(league(), table, runs=40)
    assert abs(simulated.gain) > 0.01
    assert expected.revenue / ss.evaluate(league()).revenue - 1 == pytest.approx(
        simulated.gain, abs=0.004
    )


@costly(15)
@given(st.integers(0, 10**6))
def test_every_engine_sells_the_same_tickets_at_the_prices_of_the_day(seed):
    market = market_of(random_league(seed))
    calendar, people = random_calendar(market, seed), draw_population(market, seed, 0)
    compiled, agents = (run_season(market, calendar, people, e) for e in ("compiled", "simpy"))
    staged = RunningSale(stage_of(market, "test"), calendar, seed, 0, logged=True).run()
    for season in (agents, staged.season()):
        assert (season.sold == compiled.sold).all()
        assert season.takings == pytest.approx(compiled.takings)
        assert season.takings_by_type == pytest.approx(compiled.takings_by_type)
    customer, product = np.nonzero(compiled.choice >= 0)
    tickets = np.minimum(
        people.party[customer], market.utilities.party_limit[people.segment[customer], product]
    )
    cells = people.mix[customer], product, compiled.choice[customer, product]
    by_day = np.array([market.catalog.by_mix(each) for each in calendar.lists])
    due = tickets @ by_day[calendar.stretches(compiled.days(customer, product)), *cells]
    assert compiled.takings.sum() == pytest.approx(due)
    for events in (event_log(market, calendar, people, agents), staged.events()):
        assert events["revenue"].sum() == pytest.approx(due)


def test_a_calendar_changes_only_its_own_prices_beside_a_rule():
    content = world(segment(size=200, window=[0, 10]), games=("G", "H"))

    def double_on_day_2(sale):
        if sale.day == 2:
            sale.set_prices(2 * sale.prices)

    events = ss.simulate(content, HALVED, runs=1, events=True, rules=[double_on_day_2]).events
    bought = events[events["event"] == "bought"]
    paid = bought.groupby("game", observed=True)["price"].unique().map(list).to_dict()
    assert paid == {"G": [10, 20, 5], "H": [10, 20]}


def test_a_stress_test_follows_the_calendar():
    content = world(segment(size=200, window=[0, 10]))
    stressed = ss.stress(content, {}, prices=HALVED, runs=2).table["revenue"][0]
    assert (
        stressed
        == ss.simulate(content, HALVED, runs=2).revenue
        < 0.8 * ss.evaluate(content).revenue
    )
