"""The search from distant starts, on slow draws, and with a solver that fails."""

import numpy as np
import pytest

import simstadium as ss
from simstadium.search import sampling, shadow_prices, sqp
from simstadium.search.quadratic import SparseSolver
from tests.worlds import segment, world

WIDE = {"constraints": {"price_order": False, "ceiling": 1000}}
LIKINGS = np.array([[6, 7.5], [-4.2, -4.4]])
SIZES = np.array([200, 99_800])


def keen_and_casual(likings, prices):
    fans = [
        segment(name, "public", int(size), utility={"price": -0.01, "seat_category": own})
        for name, size, row in zip(("Keen", "Casual"), SIZES, likings, strict=True)
        for own in [dict(zip("AB", row.tolist(), strict=True))]
    ]
    return world(*fans, seats=[(name, 10**6, p) for name, p in zip("AB", prices, strict=True)])


def best_on_a_grid(likings):
    prices = np.stack(np.meshgrid(*[np.linspace(1, 1000, 400)] * 2), axis=-1)
    weights = np.exp(likings[:, None, None] - 0.01 * prices)
    return np.tensordot(SIZES, (weights * prices).sum(-1) / (1 + weights.sum(-1)), 1).max()


def test_an_optimum_far_below_todays_prices_is_found():
    assert ss.optimize(keen_and_casual(LIKINGS, (520, 620)), WIDE).revenue > 123_065


@pytest.mark.parametrize("seed", range(5))
def test_the_best_of_several_optima_is_found(seed):
    rng = np.random.default_rng(seed)
    likings = LIKINGS + rng.normal(0, 0.35, (2, 2))
    club = keen_and_casual(likings, rng.integers(400, 800, 2).tolist())
    assert ss.optimize(club, WIDE, seed=seed).revenue > 0.9999 * best_on_a_grid(likings)


def small_house():
    doubt = {"names": ["price"], "standard_errors": [0.008]}
    utility = {"price": -0.04, "distance": -0.5, "game": {"G": 1.0}}
    fans = segment("Fans", "public", 40, 2, utility=utility, estimates=doubt)
    return world(fans, seats=[("Front", 20, 40.0), ("Back", 30, 25.0)])


def test_a_small_house_is_priced_as_well_from_a_sample_of_the_draws(monkeypatch):
    policy = {"no_loss_share": 0.05, "constraints": {"max_change": 0.25}}
    sampled = ss.optimize(small_house(), policy)
    monkeypatch.setattr(sampling, "SampledMean", sampling.MeanOverDoubts)
    exact = ss.optimize(small_house(), policy)
    assert exact.mean_gain > 0.005
    assert sampled.mean_gain == pytest.approx(exact.mean_gain, abs=3e-4)
    assert sampled.evaluations != exact.evaluations  # The two searches took different ways.


def failing(tolerance):
    """Make a solver that spoils its answer, and says so, if asked for less than this error."""

    class Failing(SparseSolver):
        def solve(self):
            status = super().solve()
            if self.settings.eps_abs >= tolerance:
                return status
            self.update(c=np.ones(len(self.result.x)))
            super().solve()
            return "failed"

    return Failing


def test_a_step_that_fails_is_solved_again(monkeypatch):
    monkeypatch.setattr(sqp, "SparseSolver", failing(1e-8))
    best = ss.optimize(keen_and_casual(LIKINGS, (520, 620)), WIDE)
    assert best.revenue > 123_065
    assert not best.notes


def test_steps_that_cannot_be_solved_are_reported(monkeypatch):
    monkeypatch.setattr(sqp, "SparseSolver", failing(1))
    best = ss.optimize(keen_and_casual(LIKINGS, (520, 620)), WIDE)
    assert best.gain >= 0
    assert "ended early" in best.notes[0]


def test_shadow_prices_do_not_rest_on_a_failed_solve(monkeypatch):
    fans = segment("Fans", "public", 10_000, utility={"price": -0.01})
    best = ss.optimize(world(fans, seats=[("Floor", 500, 30.0)]), {"constraints": {"ceiling": 35}})
    monkeypatch.setattr(shadow_prices, "SparseSolver", failing(1))
    assert best.shadow_prices["shadow_price"].tolist() == pytest.approx([500], rel=1e-3)
