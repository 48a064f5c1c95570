import numpy as np
import pytest
from scipy import stats

from simstadium.scenario import market_of
from simstadium.scenario.population import draw_population
from tests.worlds import segment, world


@pytest.mark.parametrize(
    "covariance", [[[2.5, 2.0], [2.0, 1.8]], [[8.4892, 4.7301], [4.7301, 2.6356]], [[1, 0], [0, 0]]]
)
def test_draws_follow_the_scenario(covariance):
    fans = segment(
        size=200_000,
        window=[5, 15],
        quantity={1: 0.2, 4: 0.8},
        utility={"price": -1.5},
        random={"names": ["distance", "price"], "covariance": covariance},
    )
    drawn = draw_population(market_of({**world(fans), "price_unit": 100}), 0, 0)
    tastes = drawn.tastes[:, ::-1] * [1, 100]
    np.testing.assert_allclose(tastes.mean(axis=0), [0, -1.5], atol=0.025)
    np.testing.assert_allclose(np.cov(tastes.T), covariance, rtol=0.015, atol=1e-12)
    assert np.mean(drawn.party == 4) == pytest.approx(0.8, abs=0.004)
    assert stats.kstest(drawn.time, "uniform", (5, 10)).pvalue > 0.001
    others = np.corrcoef([drawn.time, drawn.party, drawn.choice_draw[:, 0], tastes[:, 0]])
    assert np.abs(others - np.eye(4)).max() < 0.01


def test_phases_come_in_order_whatever_the_windows_say():
    early_public = segment("Public", "public", 50, window=[0, 2])
    scenario = world(
        early_public, segment(size=50, window=[3, 3]), segment("Members", "season", 50)
    )
    drawn = draw_population(market_of(scenario), 0, 0)
    assert drawn.segment[drawn.order].tolist() == [2] * 50 + [1] * 50 + [0] * 50
    assert set(drawn.time[drawn.segment == 0]) == {3}


def test_ties_go_by_lottery_and_not_by_the_order_in_the_file():
    market = market_of(world(*(segment(name, window=[1, 1]) for name in "ab")))
    firsts = [draw_population(market, 0, run).order[0] for run in range(400)]
    assert np.mean(firsts) == pytest.approx(0.5, abs=0.08)


def test_a_segments_draws_do_not_depend_on_the_others():
    alone = draw_population(market_of(world(segment(size=5))), 3, 1)
    together = draw_population(market_of(world(segment("More", size=7), segment(size=5))), 3, 1)
    assert np.array_equal(alone.choice_draw, together.choice_draw[7:])
    assert not np.array_equal(alone.choice_draw, together.choice_draw[:5])
