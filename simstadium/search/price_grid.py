"""The prices that one game may have during a sale."""

import math
from collections.abc import Iterator

import numpy as np

from simstadium.search.constraints import GameLimits
from simstadium.search.policy import Policy


class PriceGrid:
    """The prices in cents that one game may have: its price now, or a step far enough from it."""

    def __init__(
        self, limits: GameLimits, now: np.ndarray, holders_paid: np.ndarray, policy: Policy
    ) -> None:
        stated, step = policy.constraints, limits.step
        self.now, self.step, self.order = now, step, limits.order
        self.high = np.maximum(limits.high, now) if stated.only_upwards else limits.high
        floor = np.maximum(np.ceil(holders_paid - 1e-6), now * stated.only_upwards)
        self.low = np.maximum(limits.low, np.minimum(floor, self.high))
        within = (self.low <= now) & (now <= self.high)
        is_cautious = bool(stated.min_change or policy.least_gain or policy.no_loss_share)
        has_no_step = np.ceil(self.low / step) * step > self.high
        self._may_stay = (within & (is_cautious | (now % step == 0) | has_no_step)).tolist()
        # A price that has to move may move by little.
        gap = stated.min_change * now * within
        self._ranges = [
            [(first, last) for first, last in own if first <= last]
            for own in (
                np.array(
                    [
                        [
                            np.ceil(self.low / step),
                            np.floor(np.minimum(now - gap, self.high) / step),
                        ],
                        [
                            np.ceil(np.maximum(now + gap, self.low) / step),
                            np.floor(self.high / step),
                        ],
                    ]
                )
                * step
            )
            .transpose(2, 0, 1)
            .tolist()
        ]
        self.least = self._repaired(np.array([self.above(n, 0) for n in range(len(now))]), 1)

    def above(self, column: int, cents: float) -> float:
        """Return a column's lowest allowed price that is at least so much, or infinity."""
        aim = math.ceil(cents / self.step[column] - 1e-9) * self.step[column]
        found = [max(first, aim) for first, last in self._ranges[column] if aim <= last]
        found += [self.now[column]] * (self._may_stay[column] and bool(self.now[column] >= cents))
        return min(found, default=math.inf)

    def below(self, column: int, cents: float) -> float:
        """Return a column's highest allowed price that is at most so much, or minus infinity."""
        aim = math.floor(cents / self.step[column] + 1e-9) * self.step[column]
        found = [min(last, aim) for first, last in self._ranges[column] if aim >= first]
        found += [self.now[column]] * (self._may_stay[column] and bool(self.now[column] <= cents))
        return max(found, default=-math.inf)

    def nearest(self, cents: np.ndarray) -> np.ndarray:
        """Return allowed prices near these, with a worse seat lowered where the order asks it."""
        assert self.least is not None
        rounded = [
            min(self.below(column, aim), self.above(column, aim), key=lambda to: abs(to - aim))
            for column, aim in enumerate(cents.tolist())
        ]
        found = self._repaired(np.maximum(rounded, self.least), -1)
        return self.least if found is None else found

    def neighbours(self, cents: np.ndarray, column: int, may_move: bool) -> Iterator[np.ndarray]:
        """Yield allowed prices with one put back to its price now or, if it may, moved a step."""
        aims = {self.now[column]} if self._may_stay[column] else set()
        if may_move:
            aims |= {self.above(column, cents[column] + 1), self.below(column, cents[column] - 1)}
        for aim in sorted(aims - {cents[column], math.inf, -math.inf}):
            moved = cents.copy()
            moved[column] = aim
            if (found := self._repaired(moved, 1 if aim > cents[column] else -1)) is not None:
                yield found

    def _repaired(self, cents: np.ndarray, way: int) -> np.ndarray | None:
        """Restore the order of seats by raising better ones, or by lowering worse ones."""
        while np.isfinite(cents).all():
            broken = [row for row in self.order if cents[row[0]] - cents[row[1]] > row[2]]
            if not broken:
                return cents
            worse, better, most = broken[0]
            if way > 0:
                cents[better] = self.above(better, cents[worse] - most)
            else:
                cents[worse] = self.below(worse, cents[better] + most)
        return None
