"""The points of a sweep: a full grid, or Saltelli's quasi-random design."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from simstadium.errors import InputError
from simstadium.runs.sweeping.specification import MOST_CELLS, MOST_INPUTS, Input, Specification


def count_cells(stated: Specification, inputs: list[Input], source: str) -> int:
    """With the baseline. Too many are refused before any is made."""
    if len(inputs) > MOST_INPUTS:
        raise InputError(
            f"{source}: vary: over {MOST_INPUTS} inputs is past the limit. Vary fewer."
        )
    if stated.design == "sobol" and not inputs:
        raise InputError(f"{source}: vary: a sobol design needs something to vary. Add it.")
    is_grid = stated.design == "grid"
    points = math.prod(i.count for i in inputs) if is_grid else stated.points * (len(inputs) + 2)
    if (cells := points * len(stated.policies)) > MOST_CELLS:
        mend = 'Vary less, or use design = "sobol".' if is_grid else "Use fewer points."
        raise InputError(
            f"{source}: vary: {cells:,} cells are past the limit of {MOST_CELLS:,}. {mend}"
        )
    return cells + bool(inputs)


def points_of(stated: Specification, inputs: list[Input]) -> Iterator[tuple[Any, ...]]:
    if stated.design == "grid":
        yield from product(*([each.level(n) for n in range(each.count)] for each in inputs))
        return
    from SALib.sample import sobol

    for row in sobol.sample(
        unit_cube(len(inputs)), stated.points, calc_second_order=False, seed=stated.seed
    ):
        yield tuple(each.at(float(position)) for each, position in zip(inputs, row, strict=True))


def unit_cube(inputs: int) -> dict[str, Any]:
    """The problem as SALib is told it."""
    return {"num_vars": inputs, "names": list(map(str, range(inputs))), "bounds": [[0, 1]] * inputs}
