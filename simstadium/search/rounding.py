"""From a summit to prices on the grid, which is whole cents unless the policy has a coarser one."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from simstadium.search.feasibility import grid_neighbour, on_grid
from simstadium.search.problem import Problem, Summit

_MOST_SWEEPS = 6
_MOST_SWAPS = 500


def rounded(problem: Problem, summit: Summit) -> Summit:
    """The nearest allowed prices, improved a step at a time where steps matter."""
    best = problem.at(on_grid(problem.rules, summit.cents))
    is_fine = problem.rules.step.max() == 1
    for _ in range(0 if summit.shortfall else _MOST_SWEEPS):
        before = best
        for move in _moves(problem):
            if is_fine and not best.shortfall:
                return best
            while (cents := _moved(problem, best.cents, *move)) is not None and (
                found := problem.at(cents)
            ).merit > best.merit:
                best = found
                if is_fine and not best.shortfall:
                    break
        if best is before:
            break
    return best


def _moves(problem: Problem) -> Iterator[tuple[int | None, int | None]]:
    """A price to raise and one to lower. Pairs are within a price point, whose season is capped."""
    count = problem.variables.count
    yield from ((None, variable) for variable in range(count))
    yield from ((variable, None) for variable in range(count))
    point = np.resize(problem.variables.point_of, count)
    pairs = [
        pair
        for own in np.unique(point)
        for pair in permutations(np.flatnonzero(point == own).tolist(), 2)
    ]
    yield from pairs[:: len(pairs) // _MOST_SWAPS + 1]


def _moved(
    problem: Problem, cents: np.ndarray, up: int | None, down: int | None
) -> np.ndarray | None:
    rules, moved = problem.rules, cents.copy()
    if up is None:
        return None if down is None else grid_neighbour(rules, cents, down, -1)
    if down is None:
        return grid_neighbour(rules, cents, up, 1)
    moved[[up, down]] += rules.step[[up, down]] * [1, -1]
    return moved if rules.allow(moved) else None
