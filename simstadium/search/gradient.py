"""Gradient search from several starts, by sequential quadratic programming."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import Bounds, minimize

from simstadium.evaluation import Evaluator
from simstadium.search.constraints import LEAST_CENTS, Rules
from simstadium.search.feasibility import nearest_allowed
from simstadium.search.variables import Variables

_START_SPREAD = 0.35  # Standard deviation of the log of a start's ratio to today's prices.
_MOST_ITERATIONS = 200
_TOLERANCE = 1e-7  # Of revenue.


class GradientSearch:
    """Prices are in cents throughout."""

    def __init__(self, evaluator: Evaluator, variables: Variables, rules: Rules) -> None:
        self._evaluator, self._variables, self._rules = evaluator, variables, rules
        self.evaluations = 0

    def starts(self, count: int, seed: int) -> Iterator[np.ndarray]:
        """Today's prices and then random ones about them, each moved to where the rules allow."""
        today, rng = self._variables.today_values() * 100, np.random.default_rng(seed)
        yield nearest_allowed(self._rules, today)
        for _ in range(count - 1):
            yield nearest_allowed(self._rules, today * rng.lognormal(0, _START_SPREAD, len(today)))

    def revenue(self, cents: np.ndarray) -> float:
        self.evaluations += 1
        return self._evaluator.revenue(self._variables.prices(cents) / 100)

    def climb(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        """The best allowed prices met on the way up from `start`, after their revenue."""
        best = (self.revenue(start), start)
        unit = max(float(np.mean(start)), 100.0)
        # Scaled so that curvature is near 1 in each variable, which the first steps assume.
        scale = max(best[0], 1e-9) / len(start) * 4
        matrix, limits = self._rules.matrix.toarray(), self._rules.limits / unit

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            self.evaluations += 1
            slopes = self._evaluator.slopes(self._variables.prices(scaled * unit) / 100)
            if slopes.revenue > best[0] and (matrix @ scaled <= limits + 1e-7).all():
                best = (slopes.revenue, scaled * unit)
            gradient = self._variables.gradient(slopes.gradient) * unit / 100
            return -slopes.revenue / scale, -gradient / scale

        minimize(
            loss,
            start / unit,
            jac=True,
            method="SLSQP",
            bounds=Bounds(LEAST_CENTS / unit, np.inf),
            constraints={
                "type": "ineq",
                "fun": lambda x: limits - matrix @ x,
                "jac": lambda x: -matrix,
            },
            options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE * best[0] / scale},
        )
        return best
