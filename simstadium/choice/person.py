"""One person's simulated likelihood (equations 8 and 9), and the weight that it gives each draw."""

import math
from typing import NamedTuple

import numpy as np

from simstadium.choice.panel import Panel
from simstadium.choice.probabilities import (
    CHOSEN,
    INSIDE,
    OUTSIDE,
    TOTAL,
    Coefficients,
    find_probabilities,
)
from simstadium.choice.specification import Specification
from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    add_scaled,
    aligned,
    exp,
    fill,
    if_less,
    inlined,
    load,
    multiply,
    padded_length,
    store,
)

POSTERIOR, NEVER, BOTH = range(3)
"""Rows of `weights`: of the choices made; of never buying, under `buyers_only`; and their sum."""

_NEGLIGIBLE = 1e-40  # Smaller weights add nothing, and their products would be slow denormals.


class Scratch(NamedTuple):
    """Space for one person. Every last axis is the draws."""

    normals: np.ndarray  # [random variable]
    density: np.ndarray  # [2], as `place_draws` has it
    tastes: np.ndarray  # [random variable]
    chances: np.ndarray  # [row]
    by_draw: np.ndarray  # [5], as `find_probabilities` has them
    weights: np.ndarray  # [3]
    spare: np.ndarray  # [3]
    moments: np.ndarray  # [variable, 2 + situation]
    levers: np.ndarray  # [random parameter]


def scratch_shapes(panel: Panel, model: Specification, draws: int) -> list[tuple[int, ...]]:
    random, levers = len(model.random), len(model.random) + len(model.loading_places[0])
    rows = int(np.diff(panel.row_start[panel.situation_start]).max())
    moments = len(model.names), 2 + int(np.diff(panel.situation_start).max())
    leading = [(random,), (2,), (random,), (rows,), (5,), (3,), (3,), moments, (levers,)]
    return [(*shape, padded_length(draws)) for shape in leading]


def new_scratch(shapes: list[tuple[int, ...]]) -> Scratch:
    return Scratch(*(aligned(*shape) for shape in shapes))


@inlined
def weigh_draws(
    panel: Panel, coefficients: Coefficients, unit: int, draws: int, scratch: Scratch
) -> float:
    """Fill `chances` and `weights` from `tastes`, and return the log-likelihood.

    A draw's likelihood is kept as exp(level) / divisor, which saves logs and cannot underflow.
    """
    by_draw, start = scratch.by_draw, panel.situation_start[unit]
    level, divisor, ever = scratch.spare[0], scratch.spare[1], scratch.spare[2]
    posterior, never = scratch.weights[POSTERIOR], scratch.weights[NEVER]
    fill(level, 0.0)
    for at in range(0, len(level), WIDTH):
        store(divisor, at, load(scratch.density[0], at))
        store(never, at, 1.0 / load(scratch.density[1], at))
    level[draws:], never[draws:] = IMPOSSIBLE, 0.0
    fill(ever, 0.0)
    if not panel.buyers_only:  # Everyone is in the data, as if all had bought already.
        add_scaled(ever, 1.0, never)
        fill(never, 0.0)
    divisor_bound, first_row = 1.0, panel.row_start[start]
    for situation in range(start, panel.situation_start[unit + 1]):
        chances = scratch.chances[
            panel.row_start[situation] - first_row : panel.row_start[situation + 1] - first_row
        ]
        find_probabilities(panel, coefficients, situation, scratch.tastes, chances, by_draw)
        add_scaled(level, 1.0, by_draw[CHOSEN])
        multiply(divisor, divisor, by_draw[TOTAL])
        if panel.buyers_only:
            for at in range(0, len(ever), WIDTH):  # As 1 - never, it would round to zero.
                store(ever, at, load(ever, at) + load(never, at) * load(by_draw[INSIDE], at))
            multiply(never, never, by_draw[OUTSIDE])
        divisor_bound *= len(chances) + 1
        if divisor_bound > 1e100:
            for draw in range(draws):
                level[draw] -= math.log(divisor[draw])
            fill(divisor, 1.0)
            divisor_bound = 1.0

    peak, total, bought = IMPOSSIBLE, 0.0, 0.0
    for draw in range(draws):
        peak = max(peak, level[draw])
    for at in range(0, len(level), WIDTH):
        store(posterior, at, exp(load(level, at) - peak) / load(divisor, at))
    for draw in range(draws):
        total += posterior[draw]
        bought += ever[draw]
    for at in range(0, len(level), WIDTH):
        share = load(posterior, at) * (1 / total)
        store(posterior, at, if_less(share, _NEGLIGIBLE, 0.0, share))
        store(never, at, load(never, at) * (1 / bought))
        store(scratch.weights[BOTH], at, load(posterior, at) + load(never, at))
    return peak + math.log(total) - math.log(bought)
