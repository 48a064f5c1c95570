import numpy as np
import pytest

from simstadium.evaluation import Evaluator
from simstadium.scenario import market_of
from simstadium.scenario.sale_state import SaleState
from tests.evaluation.leagues import league_club
from tests.evaluation.test_catalog import slope_along
from tests.worlds import DATA, random_club, random_league, segment, world


def in_two_parts(market, day):
    before = Evaluator(market, 0, until=day).flow(market.prices)
    state = SaleState(day, before.seats_left, market.prices)
    return before, Evaluator(market, 0, state=state).flow(market.prices)


@pytest.mark.parametrize("day", [1, 60, 100, 190, 400])
def test_a_league_sale_to_a_day_and_from_it_make_the_whole(day):
    market = market_of(league_club(100)[1])
    whole, (before, after) = Evaluator(market, 0).flow(market.prices), in_two_parts(market, day)
    assert before.revenue + after.revenue == pytest.approx(whole.revenue, rel=2e-4)
    assert before.attendance + after.attendance == pytest.approx(whole.attendance, rel=1e-3)
    is_over = np.append(market.closes[:20] <= day, [True] * 3)
    assert (after.tickets.sum(axis=1) == 0).tolist() == is_over.tolist()


@pytest.mark.parametrize("kind", [random_club, random_league])
@pytest.mark.parametrize("seed", range(15))
def test_any_sale_to_a_day_and_from_it_make_the_whole(kind, seed):
    market = market_of(kind(seed, customers=6000, seats=4000))
    whole, (before, after) = Evaluator(market, 0).flow(market.prices), in_two_parts(market, 2)
    assert before.takings + after.takings == pytest.approx(whole.takings, abs=0.004 * whole.revenue)
    assert before.revenue + after.revenue == pytest.approx(whole.revenue, rel=0.004)


def test_only_those_yet_to_come_buy_and_only_the_seats_left():
    fans = segment(channel="visit", size=8000, party=2, window=[0, 10])
    market = market_of(world(fans, seats=[("Floor", 9000, 10)]))
    for left, sold in ((9000, 2000), (1500, 1500), (0, 0)):
        state = SaleState(7.5, np.array([[left]]), market.prices)
        assert Evaluator(market, 0, state=state).revenue(market.prices) == pytest.approx(10 * sold)


@pytest.mark.parametrize("name", ["tiny.toml", "catalog.toml"])
def test_day_zero_is_before_the_season(name):
    market = market_of(DATA / name)
    stated = Evaluator(market, 0, state=SaleState.before_season(market))
    assert stated.revenue(market.prices) == Evaluator(market, 0).revenue(market.prices)


@pytest.mark.parametrize("kind", [random_club, random_league])
@pytest.mark.parametrize("seed", range(6))
def test_the_gradient_from_a_state_matches_differences(kind, seed):
    market, rng = market_of(kind(seed, customers=200, seats=100)), np.random.default_rng(seed)
    left = market.capacity[market.catalog.games] * rng.random()
    evaluator = Evaluator(market, 0, state=SaleState(1.5, left, market.prices))
    direction = rng.normal(size=market.prices.shape)
    expected = slope_along(evaluator.revenue, prices := market.prices + direction, direction)
    found = (evaluator.slopes(prices).gradient * direction).sum()
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    ("day", "left", "until", "message"),
    [
        (1, [[1, 2]], 9, "shape"),
        (1, [[-1]], 9, "not negative"),
        (-1, [[1]], 9, "0 or later"),
        (5, [[1]], 5, "after day 5"),
    ],
)
def test_an_impossible_state_is_refused(day, left, until, message):
    market = market_of(world(segment()))
    with pytest.raises(ValueError, match=message):
        Evaluator(market, 0, state=SaleState(day, np.array(left), market.prices), until=until)
