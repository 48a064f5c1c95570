"""Whether customers keep to their own seats by more than a taste for dear or cheap ones explains.

Pairs of one customer's purchases are counted by their two price points. A taste for price makes
similar prices go together, and loyalty adds to the diagonal alone. That is Goodman's model
of quasi-uniform association.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from simstadium.calibration.replay import Replay

FEWEST_POINTS = 3
"""With fewer price points, loyalty and a taste for price look the same."""

_NOTABLE = np.log(2)  # Loyal fans are at least twice as likely to return to a price point.
_SURE = 5.0  # The gain in log-likelihood that rules out chance.


def repeat_purchases(replays: list[Replay]) -> tuple[np.ndarray, np.ndarray]:
    """Count consecutive purchases by their two price points, and return the points' prices too."""
    parts = []
    for number, replay in enumerate(replays):
        orders, venue = replay.group.orders, replay.choices.venue
        prices = venue.prices[: len(venue.games)].mean(axis=0)
        own = {"point": venue.point_of[orders["seat"]], "price": prices[orders["seat"]]}
        parts.append(orders[["person"]].assign(year=number, **own))
    table = pd.concat(parts).sort_values(["year", "person"], kind="stable")
    point, names = pd.factorize(table["point"])
    repeats = np.flatnonzero(table.duplicated(["year", "person"]))
    pairs = np.zeros((len(names),) * 2)
    np.add.at(pairs, (point[repeats - 1], point[repeats]), 1)
    is_used = (pairs + pairs.T).any(axis=1)
    prices = np.bincount(point, table["price"]) / np.bincount(point)
    return pairs[np.ix_(is_used, is_used)], prices[is_used]


def shows_loyalty(pairs: np.ndarray, prices: np.ndarray) -> bool:
    if len(prices) < FEWEST_POINTS:
        return False
    scores = (prices - prices.mean()) / (prices.std() or 1.0)
    features = np.array([np.outer(scores, scores), np.eye(len(prices))])
    (_, without), (effects, fit) = (_association(pairs, features[:count]) for count in (1, 2))
    return bool(effects[-1] > _NOTABLE and fit - without > _SURE)


def _association(pairs: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a Poisson model with free margins, and return the features' effects and its fit."""
    count, total = len(features), pairs.sum()

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        logs = np.add.outer(values[count:], values[count:])
        logs += np.tensordot(values[:count], features, 1)
        expected = np.exp(logs.clip(max=50))
        excess = expected - pairs
        slopes = np.append(np.tensordot(features, excess, 2), (excess + excess.T).sum(axis=1))
        return (expected - pairs * logs).sum() / total, slopes / total

    start = np.append(np.zeros(count), np.log((pairs + pairs.T).sum(axis=1) / 2 / total**0.5))
    found = minimize(loss, start, jac=True, method="L-BFGS-B")
    return found.x[:count], -found.fun * total
