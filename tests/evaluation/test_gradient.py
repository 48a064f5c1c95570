import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.evaluation import Evaluator, evaluator_of
from simstadium.scenario import market_of
from tests.worlds import clubs, fluid_evaluator, segment, world, worlds


def differences(evaluator, prices, step=1e-5):
    nudges = np.eye(prices.size).reshape(-1, *prices.shape) * step
    changes = [
        evaluator.revenue(prices + nudge) - evaluator.revenue(prices - nudge) for nudge in nudges
    ]
    return np.reshape(changes, prices.shape) / (2 * step)


@pytest.mark.parametrize("kind", [worlds, clubs])
@given(data=st.data())
def test_it_matches_differences(kind, data):
    scenario = data.draw(kind(customers=200, seats=100))
    market = market_of(scenario)
    evaluator = fluid_evaluator(market)
    # Twin categories cross a threshold at the same moment, and there revenue has a kink.
    prices = market.prices + np.random.default_rng(0).random(market.prices.shape)
    expected = differences(evaluator, prices)
    np.testing.assert_allclose(evaluator.slopes(prices).gradient, expected, rtol=1e-5, atol=1e-4)


def test_it_matches_differences_on_the_bundled_stadium(stadium):
    market = market_of(stadium)
    evaluator = evaluator_of(market, 0)
    prices = market.prices + np.random.default_rng(0).random(market.prices.shape)
    expected = differences(evaluator, prices)
    np.testing.assert_allclose(evaluator.slopes(prices).gradient, expected, rtol=1e-5, atol=0.02)


@pytest.mark.parametrize("build", [fluid_evaluator, lambda market: Evaluator(market, 0)])
def test_it_matches_differences_at_huge_utilities(build):
    members = segment(channel="season", size=40, utility={"price": -1, "distance": -0.5})
    market = market_of(world(members, seats=[("Near", 22, 1000), ("Far", 100, 1001)]))
    evaluator = build(market)
    expected = differences(evaluator, market.prices)
    np.testing.assert_allclose(evaluator.slopes(market.prices).gradient, expected, atol=1e-4)


def test_a_sold_out_game_gains_its_capacity_for_each_unit_of_price():
    scenario = world(segment(size=1000), seats=[("Floor", 100, 10)])
    assert ss.evaluate(scenario).gradient["gradient"].tolist() == pytest.approx([100, 0])


def test_revenue_is_continuous_across_thresholds(plain):
    market = market_of(plain)
    revenues = [
        evaluator_of(market, 0).revenue(market.prices * k) for k in np.linspace(0.99, 1.01, 400)
    ]
    steps = np.diff(revenues)
    assert np.abs(np.diff(steps)).max() < 0.1 * np.abs(steps).mean()
