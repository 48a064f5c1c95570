"""What knowing the response to price is worth to a later season's single games.

That is the expected value of sample information: what the best prices earn once the news is in,
less what the best prices earn without it. Revenue is taken to be quadratic in the log prices around
their best, with a slope that is linear in the response. Then only the posterior's mean matters.
"""

import numpy as np
from scipy.optimize import minimize

from simstadium.evaluation import Evaluator
from simstadium.evaluation.uncertainty import even_normals
from simstadium.learning.outlook import evaluators_from
from simstadium.scenario.belief import Belief
from simstadium.scenario.sale_state import SaleState
from simstadium.scenario.shifts import RESPONSE
from simstadium.search import load_policy

_OF_A_PRICE, _OF_THE_RESPONSE = 0.08, 0.15  # Steps in logs, wide enough to span sell-outs' kinks.
_LEAST_CURVATURE = 0.05  # Of revenue by log prices, as a share of what they bring in.
_NEWS, _MOST_FLOWS, _SWEEPS = 200, 40, 50


class LaterSeason:
    """A season like the one that `opens`, with a price for each game category and price point."""

    def __init__(self, belief: Belief, opens: SaleState) -> None:
        market, scenario = belief.market, belief.market.scenario
        self._prices, self._games = opens.prices, market.catalog.games
        tiers = np.unique([game.priced_as for game in scenario.games], return_inverse=True)[1]
        points = [scenario.price_points.index(s.price_point) for s in scenario.seat_categories]
        self._tiers, self._points = np.eye(tiers.max() + 1)[tiers], np.eye(max(points) + 1)[points]
        self._before = belief.covariance[RESPONSE, RESPONSE]
        nudges = _OF_THE_RESPONSE * np.eye(len(belief.mean))[RESPONSE]
        truths = map(
            belief.shifts.applied, belief.mean + np.vstack([0 * nudges[0], nudges, -nudges])
        )
        centre, *others = evaluators_from(opens, market, truths)

        reach = load_policy("recommended").constraints.max_change
        assert isinstance(reach, float)
        bounds = np.log([1 - reach, 1 + reach])
        best = self._best(centre, bounds)
        self._low, self._high = bounds[:, None, None] - best
        self._slope = self._at(centre, best)[1]
        slopes = np.array([self._at(each, best)[1] for each in others])
        self._by_response = (slopes[:2] - slopes[2:]) / (2 * _OF_THE_RESPONSE)
        self._curvature = self._concave(centre, best)

    def value(self, after: Belief) -> float:
        """Return what a season gains, in money, if the belief will have become like this one."""
        values, axes = np.linalg.eigh(self._before - after.covariance[RESPONSE, RESPONSE])
        news = even_normals(_NEWS, 2) @ (axes * np.sqrt(values.clip(0))) @ axes.T
        slopes = self._slope + np.tensordot(np.vstack([news, [0, 0]]), self._by_response, 1)
        moves, curvature = np.zeros(slopes.shape), self._curvature
        for _, point in np.ndindex(_SWEEPS, moves.shape[2]):  # Coordinate ascent, for all at once.
            pull = slopes[:, :, point] - (moves * curvature[:, point]).sum(axis=2)
            aim = moves[:, :, point] + pull / curvature[:, point, point]
            moves[:, :, point] = aim.clip(self._low[:, point], self._high[:, point])
        bent = np.einsum("tpq,dtq->dtp", curvature, moves)
        gains = (moves * (slopes - bent / 2)).sum(axis=(1, 2))
        return float(gains[:-1].mean() - gains[-1])

    def _at(self, evaluator: Evaluator, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return revenue and its slope, by category and price point, with prices so far off."""
        prices = self._prices.copy()
        prices[self._games] *= np.exp(self._tiers @ logs @ self._points.T)
        flow = evaluator.flow(prices)
        takings, slopes = (
            self._tiers.T @ each[self._games] @ self._points
            for each in (flow.takings.sum(axis=0), flow.slopes() * prices)
        )
        return takings, slopes

    def _best(self, evaluator: Evaluator, bounds: np.ndarray) -> np.ndarray:
        start = np.zeros((self._tiers.shape[1], self._points.shape[1]))
        scale = -max(self._at(evaluator, start)[0].mean(), 1e-9)

        def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
            takings, slopes = self._at(evaluator, logs.reshape(start.shape))
            return takings.sum() / scale, slopes.ravel() / scale

        limits, options = [tuple(bounds)] * start.size, {"maxfun": _MOST_FLOWS, "ftol": 1e-5}
        found = minimize(loss, start.ravel(), jac=True, bounds=limits, options=options)
        return np.reshape(found.x, start.shape)

    def _concave(self, evaluator: Evaluator, best: np.ndarray) -> np.ndarray:
        """Return minus the Hessian, made positive definite, for each category on its own."""
        falls = [
            self._at(evaluator, best - step)[1] - self._at(evaluator, best + step)[1]
            for step in _OF_A_PRICE * np.eye(best.shape[1])
        ]
        found = np.stack(falls, axis=2) / (2 * _OF_A_PRICE)
        roots = np.sqrt(self._at(evaluator, best)[0] + 1)
        scales = roots[:, :, None] * roots[:, None]
        values, axes = np.linalg.eigh((found + found.mT) / 2 / scales)
        return scales * ((axes * values.clip(_LEAST_CURVATURE)[:, None]) @ axes.mT)
