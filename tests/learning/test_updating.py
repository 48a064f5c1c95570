"""What a sale teaches, against the simulator's own truth and against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.evaluation import Evaluator
from simstadium.evaluation.uncertainty import drawn_markets, even_normals
from simstadium.learning.drift import learned_drift, without_spikes
from simstadium.learning.evidence import Evidence
from simstadium.learning.outlook import leaning, outlook_of
from simstadium.learning.pace import pace_of, without_plans
from simstadium.scenario import market_of
from simstadium.scenario.belief import Belief
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.forecasting import Drift, Forecasting, PickUp
from simstadium.scenario.sale_state import Purchases, SaleSoFar
from simstadium.scenario.shifts import NEST, PRICE, Shifts
from tests.forecasting.clubs import GAMES, arena, club, league, surprised, uneven_sale


def sale_until(day, scenario, truth, prices=None, seed=0):
    """Return the sale as the office has it, without going through files."""
    market = market_of(scenario)
    events = ss.simulate(truth, prices, runs=1, seed=seed, events=True).events
    bought = events.query("event == 'bought' and time < @day")
    game, seat = (bought[key].cat.codes.to_numpy(int) for key in ("game", "seat_category"))
    sold, games = np.zeros(market.capacity.shape), market.catalog.games
    np.add.at(sold, (game, seat), bought["quantity"])
    columns = bought["time"], game, seat, bought["quantity"].astype(float), bought["price"]
    purchases = Purchases(*(np.asarray(each)[game < games.stop] for each in columns))
    listed = ss.scenario.price_matrix(market, ss.load_prices(scenario, prices))
    left = market.capacity[games] - market.catalog.seats_filled(sold)
    return SaleSoFar(day, left, purchases, np.array([-np.inf]), listed[None, games])


def belief_of(scenario):
    return Belief(without_plans(market_of(scenario)))


def taught(scenario, sale, learned=None):
    return outlook_of(belief_of(scenario), sale, learned).lesson


def wanted(market):
    """Return each game's tickets with room for everyone."""
    pace = pace_of(market)
    return np.einsum("s,gst->g", pace.sizes, pace.tickets)


@given(st.floats(-0.6, 0.6), st.floats(-0.6, 0.6))
def test_a_shift_of_the_response_keeps_todays_demand_and_scales_the_elasticity(price, nest):
    shifts = Shifts(market := without_plans(market_of(league())))
    values = np.zeros(shifts.count)
    values[[PRICE, NEST]] = price, nest
    before, after = (UnconstrainedDemand(each, 0) for each in (market, shifts.applied(values)))
    factor = np.exp(price) * min(np.exp(nest), 1 / market.utilities.nest[0])
    assert after.shares().sum(axis=1) == pytest.approx(before.shares().sum(axis=1), rel=1e-3)
    assert after.elasticity() == pytest.approx(factor * before.elasticity(), rel=0.12)


def test_the_evaluator_and_the_simulator_agree_on_a_shifted_market():
    shifts = Shifts(without_plans(market_of(league())))
    market = shifts.applied(np.random.default_rng(0).normal(0, 0.25, shifts.count))
    prices = 1.2 * market.prices
    people = (ss.scenario.population.draw_population(market, 0, run) for run in range(40))
    takings = [ss.simulation.run_season(market, prices, p, "compiled").takings for p in people]
    expected = Evaluator(market, 0).flow(prices).takings.sum(axis=(0, 2))
    assert np.mean(takings, axis=0).sum(axis=(0, 2)) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("content", [club(seats=600), league()], ids=["logit", "nested"])
def test_the_slopes_are_those_of_the_expected_orders(content):
    prior = belief_of(content)
    dear = ss.load_prices(content).eval("price = price * 1.2")
    evidence = Evidence(pace_of(prior.market), sale_until(18, content, content, dear))
    at, shifts = np.zeros(prior.shifts.count), prior.shifts
    found = evidence.expected(shifts, at)
    is_seen = found.orders.sum(axis=2) > 0
    for place, step in enumerate(1e-4 * np.eye(len(at))):
        up, down = (
            evidence.expected(shifts, at + each).orders.sum(axis=2) for each in (step, -step)
        )
        slopes = np.log(up[is_seen] / down[is_seen]) / 2e-4
        assert found.slopes[is_seen][:, place] == pytest.approx(slopes, abs=0.02)


def test_a_games_surprise_is_found_even_far_outside_the_prior():
    scenario = club(size=8000, seats=5000)
    truth, prior = surprised(scenario, Late=1.5), belief_of(scenario)
    lessons = [taught(scenario, sale_until(20, scenario, truth, seed=n)) for n in range(4)]
    true = wanted(without_plans(market_of(truth)))[2]
    assert prior.covariance[-1, -1] ** 0.5 < 0.15 and wanted(prior.market)[2] < 0.6 * true
    found = np.mean([wanted(each.ahead.centre)[2] for each in lessons])
    assert found == pytest.approx(true, rel=0.04)


def test_a_sell_out_is_not_taken_for_weak_demand():
    scenario = club(seats=250)
    sale = sale_until(58, scenario, scenario)
    assert sale.left[1:].sum() < 10
    assert taught(scenario, sale).lasting.mean[-3:] == pytest.approx(0, abs=0.15)


def test_higher_prices_are_not_taken_for_weak_demand():
    scenario = club(size=8000, seats=5000)
    prices = ss.load_prices(scenario)
    prices.loc[prices["game"] == "Derby", "price"] *= 1.4
    sale = sale_until(25, scenario, scenario, prices)
    blind = sale._replace(price_lists=market_of(scenario).prices[None, :-1])
    knowing, ignoring = (taught(scenario, each).lasting.mean[-2] for each in (sale, blind))
    assert abs(knowing) < 0.1 and ignoring < -0.4


def test_a_game_that_has_sold_nothing_yet_shares_in_a_good_year():
    scenario = club(size=8000, seats=5000, games=GAMES[:2])
    late = scenario["segments"][1] | {"name": "Later", "games": ["Late"], "window": [40, 60]}
    scenario["segments"].insert(1, late)
    scenario["doubts"] = [{"name": "year", "names": ["keenness"], "standard_errors": [0.5]}]
    stated = belief_of(scenario).shifts.covariance_of_doubts()
    assert stated[-3:, -3:] == pytest.approx(np.full((3, 3), 0.25))
    sale = sale_until(20, scenario, surprised(scenario, Early=0.8, Derby=0.8))
    assert 0.4 < taught(scenario, sale).lasting.mean[-1] < 0.9


def test_a_few_draws_give_each_game_its_own_spread():
    prior = belief_of(league())
    shared, belief = prior.shifts.games.start, prior.updated(prior.mean + 0.1, prior.covariance)
    draws = belief.drawn_by_game(even_normals(2000, 1 + shared))
    assert draws.mean(axis=0) == pytest.approx(belief.mean, abs=1e-6)
    assert draws.std(axis=0) == pytest.approx(belief.covariance.diagonal() ** 0.5, rel=0.05)


def test_an_updated_belief_draws_the_response_that_the_sale_taught():
    doubt = {"name": "response", "names": ["price"], "standard_errors": [0.4]}
    prior = belief_of(club() | {"doubts": [doubt]})
    mean, covariance = prior.mean.copy(), 1e-6 * np.eye(len(prior.mean))
    mean[PRICE], covariance[PRICE, PRICE] = 0.3, 0.1**2
    markets = drawn_markets(prior.updated(mean, covariance), 40)
    found = [m.distributions[0].price_slope * m.curves.response for m in markets]
    logs = np.log(np.divide(found, prior.market.distributions[0].price_slope))
    assert (logs.mean(), logs.std()) == pytest.approx((0.3, 0.1), abs=0.01)


@pytest.mark.parametrize(("timing", "swings"), [(0.0, 0.0), (0.8, 0.0), (0.0, 0.3)])
def test_past_seasons_show_how_games_and_weeks_stray(timing, swings):
    pace = pace_of(without_plans(market_of(arena())))
    sales = (uneven_sale(seed, timing, swings) for seed in range(2))
    drift = learned_drift([Evidence(pace, as_seen(each, 1000)) for each in sales])
    if timing:
        assert drift.timing > 0.15 and drift.runs < 0.1
    else:
        assert drift.timing < 0.05
        assert np.hypot(drift.level, drift.runs) == pytest.approx(swings, abs=0.12)


def as_seen(sales, day):
    sales = sales[sales["day"] < day].sort_values("day")
    game, tickets = sales["number"].to_numpy(), sales["quantity"].to_numpy(float)
    purchases = Purchases(sales["day"].to_numpy(), game, 0 * game, tickets, 0 * tickets)
    market = market_of(arena())
    left = market.capacity[:-1] - np.bincount(game, tickets, len(market.prices) - 1)[:, None]
    return SaleSoFar(day, left, purchases, np.array([-np.inf]), market.prices[None, :-1])


def test_early_sales_count_for_little_where_games_differ_in_when_they_sell():
    sale = as_seen(uneven_sale(3, timing=0.8), 45)
    trusting, wary = (
        np.log(wanted(taught(arena(), sale, Forecasting(drift=Drift(timing=each))).ahead.centre))
        for each in (0.0, 0.5)
    )
    assert wary[4:].std() < 0.3 * trusting[4:].std()  # All games have the same true demand.


@given(st.lists(st.tuples(st.integers(0, 5000), st.floats(0.1, 500)), min_size=1, max_size=6))
def test_cutting_spikes_keeps_a_spans_orders_and_leaning_keeps_or_moves_the_total(pairs):
    orders, expected = np.array(pairs, float).T
    assert without_spikes(orders[:, None], expected[:, None]).sum() == pytest.approx(orders.sum())
    assert leaning(expected, orders + 1, 0.5, 0).sum() == pytest.approx(expected.sum())
    assert leaning(expected, orders + 1, 1, 1) == pytest.approx(orders + 1)


def test_leaning_on_pick_up_does_not_hide_a_game_that_is_clearly_in_demand():
    scenario = club(size=8000, seats=5000)
    sale = sale_until(20, scenario, surprised(scenario, Late=1.5))
    alike = Forecasting(pick_up=PickUp(days=[0, 60], tickets=[0, 4000], by_game=1.0))
    alone, leaned = (wanted(taught(scenario, sale, each).ahead.centre) for each in (None, alike))
    assert 0.85 * alone[2] < leaned[2] < 0.99 * alone[2]
