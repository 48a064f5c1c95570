"""Climbing the gradient of revenue, by sequential quadratic programming."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from simstadium.evaluation import Evaluator
from simstadium.search.constraints import Rules
from simstadium.search.starts import leaps
from simstadium.search.variables import Variables

_MOST_ITERATIONS = 200
_ROUGH, _FINE = 1e-5, 1e-9  # A climb ends once a step gains less than this share of revenue.
_LEAP_ROUNDS, _LEAPS_CLIMBED = 3, 4
MOST_FURTHER_CLIMBS = _LEAP_ROUNDS * _LEAPS_CLIMBED + 1


class Summit(NamedTuple):
    revenue: float
    cents: np.ndarray


def _highest(summits: list[Summit]) -> Summit:
    return max(summits, key=lambda summit: summit.revenue)


class GradientSearch:
    def __init__(self, evaluator: Evaluator, variables: Variables, rules: Rules) -> None:
        self._evaluator, self._variables, self._rules = evaluator, variables, rules
        self.evaluations = 0

    def run(self, starts: Iterable[np.ndarray]) -> Iterator[Summit]:
        """Climb from each start, then from the most promising leaps while that pays, and then to
        the very top. Yields the best so far after each climb."""
        summits = []
        for start in starts:
            summits.append(self._climb(start))
            yield _highest(summits)
        for _ in range(_LEAP_ROUNDS):
            before = _highest(summits)
            landed = [self._at(leap) for leap in leaps(self._variables, self._rules, before.cents)]
            for each in sorted(landed, key=lambda summit: -summit.revenue)[:_LEAPS_CLIMBED]:
                summits.append(self._climb(each.cents))
                yield _highest(summits)
            if _highest(summits).revenue <= before.revenue * (1 + 10 * _ROUGH):
                break
        yield self._climb(_highest(summits).cents, _FINE)

    def _at(self, cents: np.ndarray) -> Summit:
        self.evaluations += 1
        return Summit(self._evaluator.revenue(self._variables.prices(cents) / 100), cents)

    def _climb(self, start: np.ndarray, tolerance: float = _ROUGH) -> Summit:
        """The best allowed prices met on the way up from `start`."""
        best = self._at(start)
        unit = max(float(np.mean(start)), 100.0)
        # Scaled so that curvature is near 1 in each variable, which the first steps assume.
        scale = max(best.revenue, 1e-9) / len(start) * 4
        matrix, limits = self._rules.matrix.toarray(), self._rules.limits / unit

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            self.evaluations += 1
            slopes = self._evaluator.slopes(self._variables.prices(scaled * unit) / 100)
            if slopes.revenue > best.revenue and (matrix @ scaled <= limits + 1e-7).all():
                best = Summit(slopes.revenue, scaled * unit)
            gradient = self._variables.gradient(slopes.gradient) * unit / 100
            return -slopes.revenue / scale, -gradient / scale

        minimize(
            loss,
            start / unit,
            jac=True,
            method="SLSQP",
            bounds=Bounds(self._rules.least / unit, np.inf),
            constraints={
                "type": "ineq",
                "fun": lambda x: limits - matrix @ x,
                "jac": lambda x: -matrix,
            },
            options={"maxiter": _MOST_ITERATIONS, "ftol": tolerance * best.revenue / scale},
        )
        return best
