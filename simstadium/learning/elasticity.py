"""The elasticity of single tickets, as a fit reports it and as a sale narrows it."""

from functools import lru_cache

import numpy as np

from simstadium.evaluation.uncertainty import drawn_markets, gain_interval
from simstadium.learning.outlook import Z_95
from simstadium.scenario import Market
from simstadium.scenario.belief import Belief
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.shifts import NEST, PRICE, RESPONSE

_STEP = 0.1  # Of the log of the nest.
_TINY = 1e-6


def elasticity_of(market: Market, segments: list[int] | None = None) -> float:
    """Return that of all single tickets, with room for everyone, as all prices rise alike.

    The market is one without plans, or else `segments` are the numbers of those that buy games.
    """
    numbers = segments or range(len(market.distributions))
    demands = [UnconstrainedDemand(market, number) for number in numbers]
    tickets = [
        market.scenario.segments[number].size * demand.purchases()[1].sum() + 1e-100
        for number, demand in zip(numbers, demands, strict=True)
    ]
    return float(np.average([demand.elasticity() for demand in demands], weights=tickets))


@lru_cache(maxsize=2)
def fitted_interval(market: Market) -> tuple[float, float]:
    """Return the 95% interval before any sale: over the doubts, as a fit measures it.

    A scenario that states no doubts gets at least the little that every belief assumes.
    """
    belief = Belief(market)
    if not market.scenario.doubts:
        belief = belief.updated(belief.mean, belief.covariance)
    return gain_interval(np.array([elasticity_of(each) for each in drawn_markets(belief)]))


def belief_in_response(market: Market) -> Belief:
    """Return the belief before a sale, with as much doubt of the elasticity as the fit has.

    A larger market has a smaller nest and about the same elasticity, so the nest's own variance
    overstates that doubt. Update this belief to learn the elasticity from a test.
    """
    belief, (low, high) = Belief(market), fitted_interval(market)
    scales, loadings = np.ones(belief.shifts.count), loadings_of(belief)
    if high < 0:
        wanted = (np.log(low / high) / (2 * Z_95)) ** 2
        parts = belief.covariance[RESPONSE, RESPONSE] * np.outer(loadings, loadings)
        (of_price, shared), (_, of_nest) = parts
        if of_nest > of_price / 10 and wanted > of_price:
            scales[NEST] = (np.sqrt(shared**2 + of_nest * (wanted - of_price)) - shared) / of_nest
        else:
            scales[RESPONSE] = np.sqrt(wanted / parts.sum())
    return belief.updated(belief.mean, belief.covariance * np.outer(scales, scales))


def learned_interval(belief: Belief) -> tuple[float, float]:
    """Return the 95% interval once a sale has updated a `belief_in_response`.

    The sale shows the response itself, whichever form of the model is true. So only the shifts
    leave it in doubt.
    """
    loadings = loadings_of(belief)
    deviation = np.sqrt(loadings @ belief.covariance[RESPONSE, RESPONSE] @ loadings)
    low, high = np.sort(elasticity_of(belief.centre) * np.exp([Z_95, -Z_95]) ** deviation)
    return float(low), float(high)


def loadings_of(belief: Belief) -> np.ndarray:
    """Return how far the log of the elasticity moves with each shift of the response."""
    lower = belief.mean.copy()
    lower[NEST] -= _STEP  # Downwards, since no nest is above 1.
    here, there = (abs(elasticity_of(belief.shifts.applied(each))) for each in (belief.mean, lower))
    loadings = np.zeros(2)
    loadings[PRICE], loadings[NEST] = 1, np.log((here + _TINY) / (there + _TINY)) / _STEP
    return loadings
