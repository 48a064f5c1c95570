"""The evaluator with plans, price types, nests and visits."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import simstadium as ss
from experiments.clubs import league
from simstadium.evaluation import Evaluator
from simstadium.evaluation.cohorts import draw_cohorts
from simstadium.evaluation.uncertainty import revenue_from_positive_coefficients
from simstadium.scenario import market_of
from tests import exact
from tests.evaluation import expected_flow
from tests.evaluation.leagues import league_club, plain_league
from tests.worlds import (
    DATA,
    costly,
    fluid_evaluator,
    leagues,
    random_club,
    random_league,
    segment,
    world,
)


def slope_along(function, prices, direction, step=1e-5):
    return (function(prices + step * direction) - function(prices - step * direction)) / (2 * step)


def with_price_types_alone(seed, **settings):
    """A random league that the mean-field model can describe."""
    content, typed = random_club(seed, **settings), random_league(seed, **settings)
    content["price_types"] = [
        {"name": "Youth", "discount": 0.4},
        {"name": "Group", "discount": 0.1},
    ]
    for own, other in zip(content["segments"], typed["segments"], strict=True):
        if "parties" in other:
            own["parties"], own["quantity"] = other["parties"], {}
    return content


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("model", ["fluid", "tapers", "mean field"])
def test_the_gradient_matches_differences_by_list_price_and_by_type(model, seed):
    if model == "mean field":
        market = market_of(with_price_types_alone(seed, customers=12, seats=10))
    else:
        market = market_of(random_league(seed, customers=200, seats=100))
    evaluator = fluid_evaluator(market) if model == "fluid" else Evaluator(market, 0)
    rng = np.random.default_rng(seed)
    listed, extra = market.prices + rng.random(market.prices.shape), rng.random(market.prices.shape)
    by_type = market.catalog.by_type(listed) + rng.random(market.catalog.own_prices.shape)

    def value(prices):
        flow = evaluator.flow(prices)
        return flow.revenue + (flow.tickets * extra).sum()

    def payoff(prices):
        return (evaluator.flow(prices).tickets * extra).sum()

    for function, prices, gradient in (
        (value, listed, evaluator.flow(listed).slopes(extra)),
        (value, by_type, evaluator.flow(by_type).slopes_by_type(extra)),
        (payoff, listed, evaluator.flow(listed).response(extra)),
    ):
        for direction in rng.normal(size=(2, *prices.shape)):
            expected = slope_along(function, prices, direction)
            assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-5, abs=1e-4)


@costly(24)
@given(st.integers(0, 10**6).map(plain_league))
def test_takings_match_a_plain_flow_day_by_day(scenario):
    expected = expected_flow.takings(scenario)
    found = ss.evaluate(scenario).sales.groupby(["segment", "game"])["revenue"].sum()
    whole = sum(expected.values())
    assert found.sum() == pytest.approx(whole, rel=0.005)
    assert dict(found) == pytest.approx(
        {key: expected[key] for key in found.index}, abs=0.01 * whole
    )


@costly(30)
@given(leagues(customers=200, seats=100))
def test_it_never_oversells_and_its_tables_add_up(scenario):
    market, result = market_of(scenario), ss.evaluate(scenario)
    flow = Evaluator(market, 0).flow(market.prices)
    filled = market.catalog.seats_filled(flow.tickets)
    assert flow.sold.min() >= 0 and (filled <= market.capacity[market.catalog.games] + 1e-6).all()
    for table in (result.by_game, result.by_segment, result.by_price_type):
        assert table["revenue"].sum() == pytest.approx(result.revenue)
        assert table["tickets"].sum() == pytest.approx(flow.tickets.sum())


@costly(30)
@given(leagues(strength=1000))
def test_huge_utilities_give_no_nan(scenario):
    market = market_of(scenario)
    slopes = fluid_evaluator(market).slopes(market.prices)
    assert np.isfinite([slopes.revenue, *slopes.gradient.ravel()]).all()


@pytest.mark.parametrize("shift", [0, 1000])
def test_ample_seats_give_the_nested_logit_formula(shift):
    utility = {"price": -1, "distance": -2.5, "keenness": 3 + shift}
    fans = segment(channel="visit", size=50, nest=0.25, utility=utility)
    scenario = world(fans, seats=[("Near", 1000, 4 + shift), ("Far", 1000, 2 + shift)])
    weights = np.exp(np.array([-1, -1.5]) / 0.25)
    buying = 1 / (1 + weights.sum() ** -0.25)
    found = ss.evaluate(scenario).by_category["tickets"].to_numpy()
    assert found == pytest.approx(50 * buying * weights / weights.sum(), rel=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_a_bid_price_is_what_one_more_seat_adds(seed):
    market = market_of(plain_league(seed))
    rng, games = np.random.default_rng(seed), market.catalog.games
    # No two games have equally few seats, and odd seats play no part.
    seats = market.capacity[games] + 10 + rng.random(market.capacity[games].shape)

    def flow(seats):
        capacity = np.array([seats[own].min(axis=0) for own in market.catalog.covers])
        return Evaluator(replace(market, capacity=capacity), 0).flow(market.prices)

    values, direction = flow(seats).seat_values(), rng.normal(size=seats.shape)
    expected = slope_along(lambda seats: flow(seats).revenue, seats, direction)
    assert (values[games] * direction).sum() == pytest.approx(expected, rel=1e-4, abs=1e-3)
    assert values[games.stop :] == pytest.approx(
        market.catalog.covers[games.stop :] @ values[games]
    )


def tickets_by_the_leagues_own_flow(club, single, left):
    """Do as `League.revenue` does, with 100 tastes. Its own 12 leave it up to 2% low."""
    season, kinds = club.seasons[club.coming], len(league.PARTIES)
    tastes = club.taste(ndtri((np.arange(100_000) + 0.5) / 100_000)).reshape(100, -1).mean(axis=1)
    party = np.arange(kinds).repeat(len(tastes))
    kind, tickets = league.KIND[party], league.TICKETS[party]
    curves = np.array([club.booking_curves(day) for day in season.day])[..., kind]
    curves = np.add.reduceat(curves, np.arange(0, league.DAYS, 2), axis=1)
    arrivals = curves * league.SHARE[party] * club.visitors[kind] / len(tastes)
    going = np.exp(season.appeal[:, None, None] + club.eagerness[kind] + 0 * arrivals)
    weights = club._weights(party, np.tile(tastes, kinds), single)
    arrays = map(np.ascontiguousarray, (weights, going, arrivals, tickets.sum(axis=1), left))
    served = league.sell_expected.py_func(*arrays, club.nest)
    return np.einsum("gcs,ct->tgs", served, tickets)


@pytest.mark.parametrize("seed", [100, 102])
def test_single_games_match_the_leagues_own_flow(seed):
    club, scenario = league_club(seed)
    market, today = market_of(scenario), club.seasons[club.coming].prices.single
    evaluator, games = Evaluator(market, 0), market.catalog.games
    found, expected = [], []
    for factor in (1.0, 0.8, 1.2):
        prices, single = market.prices.copy(), today * factor
        prices[games] *= factor
        flow = evaluator.flow(prices)
        tickets = tickets_by_the_leagues_own_flow(
            club, single, flow.seats_left + flow.tickets[games]
        )
        expected.append((tickets * single).sum(axis=(1, 2)))
        found.append((flow.tickets_by_type[:, games] * single).sum(axis=(1, 2)))
    assert np.array(found) == pytest.approx(np.array(expected), rel=0.02)
    found, expected = np.sum(found, axis=1), np.sum(expected, axis=1)
    assert found == pytest.approx(expected, rel=0.005)
    assert found / found[0] == pytest.approx(expected / expected[0], abs=0.003)


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_thin_and_full_populations_agree_on_gains(seed):
    market, rng = market_of(league_club(seed)[1]), np.random.default_rng(seed)
    shape = market.prices.shape
    changes = [0.8, 1.2, *rng.uniform(0.8, 1.2, (3, shape[1])), rng.uniform(0.8, 1.2, shape)]
    full, thin = (
        [each.revenue(market.prices * change) / each.revenue(market.prices) for change in changes]
        for each in (Evaluator(market, 0), Evaluator(market, 0, draw_cohorts(market, 0, True)))
    )
    assert thin == pytest.approx(full, abs=0.0005)


@pytest.mark.parametrize("seed", [100, pytest.param(101, marks=pytest.mark.long)])
def test_it_is_within_one_percent_of_the_simulator_at_a_league_club(seed):
    scenario = league_club(seed)[1]
    result = ss.evaluate(scenario)
    assert result.revenue == pytest.approx(ss.simulate(scenario, runs=10).revenue, rel=0.01)
    assert not result.notes


def test_price_types_add_little_to_the_bias_in_a_tiny_house():
    scenario = tomllib.loads((DATA / "catalog.toml").read_text())
    del scenario["plans"], scenario["prices"]["Main"]["Pair"], scenario["segments"][0]
    for key in ("nest", "arrivals", "window"):
        for each in scenario["segments"]:
            each.pop(key, None)
    scenario["segments"][1] |= {"channel": "public", "window": [0, 5]}
    found = ss.evaluate(scenario).by_price_type["revenue"].to_numpy()
    expected = exact.sales(scenario)[1].sum(axis=1)
    for party in (party for each in scenario["segments"] for party in each["parties"]):
        party["tickets"] = {"Adult": sum(party["tickets"].values())}
    bias = ss.evaluate(scenario).revenue / exact.sales(scenario)[1].sum()
    assert found / bias == pytest.approx(expected, abs=0.02 * expected.sum())


def test_the_tiny_league_is_as_near_its_exact_revenue_as_its_note_says():
    scenario = tomllib.loads((DATA / "catalog.toml").read_text())
    result = ss.evaluate(scenario)
    assert result.revenue == pytest.approx(exact.sales(scenario)[1].sum(), rel=0.1)
    assert "can be 10% too high" in result.notes[0]


def test_a_price_list_may_set_other_terms():
    scenario = world(segment(size=100, quantity={}), seats=[("Floor", 1000, 10)])
    scenario["price_types"] = [{"name": "Youth", "discount": 0.5}]
    scenario["segments"][0]["parties"] = [{"tickets": {"List": 1, "Youth": 2}, "share": 1}]
    prices = ss.load_prices(scenario)
    assert ss.evaluate(scenario, prices).by_price_type["revenue"].tolist() == pytest.approx(
        [500, 500]
    )
    prices.loc[prices["price_type"] == "Youth", "price"] = 2
    result = ss.evaluate(scenario, prices)
    assert result.by_price_type["revenue"].tolist() == pytest.approx([500, 200])
    assert len(result.gradient) == len(result.bid_prices) == 2


def test_those_who_like_high_prices_are_counted_at_what_they_pay():
    scenario = world(segment(channel="visit", size=100, quantity={}), seats=[("Floor", 1000, 10)])
    scenario["price_types"] = [{"name": "Youth", "discount": 0.5}]
    scenario["segments"][0] |= {
        "parties": [
            {"tickets": {"List": 1}, "share": 0.5},
            {"tickets": {"Youth": 2}, "share": 0.5},
        ],
        "random": {"names": ["price"], "covariance": [[1e-12]]},
    }
    market = market_of(scenario)
    assert revenue_from_positive_coefficients(market, market.prices) == pytest.approx(250, rel=1e-4)
