"""Price types in the all-at-once form, whose fit has everyone see list prices.

Those who pay a child's or a member's rate are other people, so their discount says nothing of the
response to price. In the scenario they do feel it, and it must not add to today's sales.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logit, softmax

from simstadium.calibration.parties import TypedParties
from simstadium.exports.venue import Venue
from simstadium.scenario.market import Curve
from simstadium.scenario.uncertainty import covariance_root

_NODES, _ROUNDS, _CLOSE = 7, 40, 1e-3
_TINY = 1e-12


class Discounted(NamedTuple):
    shifts: dict[str, float]  # Of the games' and the seats' effects.
    parties: TypedParties


def at_discounts(
    coefficients: dict[str, float],
    parties: TypedParties,
    venue: Venue,
    allowed: np.ndarray,
    curve: Curve,
    price_unit: float,
) -> Discounted:
    """Find the effects and shares with which `parties` buy at their own prices as was fitted.

    Iterative proportional fitting keeps the purchases of each game, category and kind of party.
    """
    games = [f"game.{game}" for game in venue.games]
    seats = [f"seat_category.{seat}" for seat in venue.categories["name"]]
    levels = np.add.outer(*([coefficients[name] for name in own] for own in (games, seats)))
    levels = np.where(allowed[: len(games)], levels, -np.inf)
    slopes, keenness, mass = _tastes(coefficients)

    def chances(prices: np.ndarray, shifts: np.ndarray | float) -> np.ndarray:
        felt = curve.felt(prices[: len(games)]) / price_unit
        utility = levels + shifts + np.multiply.outer(slopes, felt) + keenness[:, None, None]
        with_nothing = np.pad(utility, [(0, 0), (0, 0), (0, 1)])
        return np.tensordot(mass, softmax(with_nothing, axis=2)[:, :, :-1], 1) + _TINY

    paid, mix = np.unique(parties.prices(venue).round(9), axis=0, return_inverse=True)
    mix, wanted = mix.ravel(), chances(venue.prices, 0.0)
    of_games, of_seats = np.zeros(len(games)), np.zeros(len(seats))
    for _ in range(_ROUNDS):
        by_mix = np.array([chances(each, np.add.outer(of_games, of_seats)) for each in paid])
        shares = parties.shares / by_mix.sum(axis=(1, 2))[mix]
        shares /= shares.sum()
        found = np.tensordot(np.bincount(mix, shares), by_mix, 1)
        buying, bought = (each.sum(axis=1).clip(0, 1 - 1e-6) for each in (wanted, found))
        steps = (
            logit(buying) - logit(bought),
            np.log(wanted.sum(axis=0) / ((buying / bought) @ found)),
        )
        if max(np.abs(step).max() for step in steps) < _CLOSE:
            break
        of_games, of_seats = of_games + steps[0], of_seats + steps[1]
    shifts = np.append(of_games + of_seats.mean(), of_seats - of_seats.mean())
    return Discounted(
        dict(zip(games + seats, shifts.tolist(), strict=True)), parties._replace(shares=shares)
    )


def _tastes(coefficients: dict[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the price coefficient, the keenness and the weight at Gauss-Hermite nodes."""
    price, both, keenness = (
        coefficients.get(name, 0.0) for name in ("var.price", "cov.price.keenness", "var.keenness")
    )
    nodes, weights = hermegauss(_NODES if keenness else 1)
    root = covariance_root(np.array([[price, both], [both, keenness]]))
    logs, keen = (np.array(list(product(nodes, nodes))) @ root).T
    mass = np.outer(weights, weights).ravel()
    return coefficients["price"] * np.exp(logs - price / 2), keen, mass / mass.sum()
