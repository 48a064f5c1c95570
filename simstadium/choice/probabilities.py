"""Kernels for one person: logit probabilities, the simulated likelihood and its derivatives.

The likelihood is that of the paper's equations 8 and 9. Draws of tastes fill the vector lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from simstadium.choice.panel import Panel
from simstadium.choice.specification import Specification
from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    add_gram,
    add_scaled,
    aligned,
    dot,
    exp,
    fill,
    if_less,
    inlined,
    larger,
    load,
    multiply,
    padded_length,
    smaller,
    spread,
    store,
)

TOP, TOTAL, OUTSIDE, INSIDE, CHOSEN = range(5)
"""Rows of `by_draw`: the best utility; the sum of weights measured from it; the probabilities of
not buying and of buying; and the chosen alternative's utility less the best."""

POSTERIOR, NEVER, BOTH = range(3)
"""Rows of `weights`: of the choices made; of never buying, under `buyers_only`; and their sum."""

_NEGLIGIBLE = 1e-40  # Smaller weights add nothing, and their products would be slow denormals.


class Coefficients(NamedTuple):
    fixed: np.ndarray  # by column of `Panel.values`, and 0 for the random ones
    first_random: int
    means: np.ndarray
    loadings: np.ndarray
    is_lognormal: np.ndarray


def coefficients_of(model: Specification, parameters: np.ndarray) -> Coefficients:
    count = len(model.fixed)
    fixed = np.zeros(padded_length(len(model.names)))
    fixed[:count] = parameters[:count]
    means = parameters[count : len(model.names)].copy()
    return Coefficients(fixed, count, means, model.loadings(parameters), model.is_lognormal)


@inlined
def find_tastes(coefficients: Coefficients, normals: np.ndarray, tastes: np.ndarray) -> None:
    for k in range(len(tastes)):
        taste = tastes[k]
        fill(taste, coefficients.means[k])
        for other in range(len(tastes)):
            if coefficients.loadings[k, other] != 0:
                add_scaled(taste, coefficients.loadings[k, other], normals[other])
        if coefficients.is_lognormal[k]:
            for at in range(0, len(taste), WIDTH):
                store(taste, at, exp(smaller(load(taste, at), 250.0)))  # Its square stays finite.


@inlined
def find_probabilities(
    panel: Panel,
    coefficients: Coefficients,
    situation: int,
    tastes: np.ndarray,
    chances: np.ndarray,
    by_draw: np.ndarray,
) -> None:
    """Fill `chances`, by row of the situation and draw, and `by_draw`."""
    first, draws = panel.row_start[situation], by_draw.shape[1]
    top, total, inside = by_draw[TOP], by_draw[TOTAL], by_draw[INSIDE]
    fill(top, 0.0 if panel.outside_option else IMPOSSIBLE)
    for offset in range(len(chances)):
        row, values = chances[offset], panel.values[first + offset, coefficients.first_random :]
        common = dot(panel.values[first + offset], coefficients.fixed)
        for at in range(0, draws, WIDTH):
            utility = spread(common)
            for k in range(len(tastes)):
                utility += values[k] * load(tastes, k * draws + at)
            store(row, at, utility)
            store(top, at, larger(load(top, at), utility))
    picked = panel.chosen[situation] - first
    for at in range(0, draws, WIDTH):
        utility = load(chances, picked * draws + at) if picked >= 0 else spread(0.0)
        store(by_draw[CHOSEN], at, utility - load(top, at))
    fill(inside, 0.0)
    for offset in range(len(chances)):
        row = chances[offset]
        for at in range(0, draws, WIDTH):
            weight = exp(load(row, at) - load(top, at))
            store(row, at, weight)
            store(inside, at, load(inside, at) + weight)
    for at in range(0, draws, WIDTH):
        outside = exp(0.0 - load(top, at)) if panel.outside_option else spread(0.0)
        weights = outside + load(inside, at)
        inverse = 1.0 / weights
        store(total, at, weights)
        store(by_draw[OUTSIDE], at, outside * inverse)
        store(inside, at, load(inside, at) * inverse)
        for offset in range(len(chances)):
            store(chances, offset * draws + at, load(chances, offset * draws + at) * inverse)


class PersonWorkspace(NamedTuple):
    """These are one person's working arrays, each with the draws on its last axis."""

    normals: np.ndarray  # [random variable]
    density: np.ndarray  # [2], as `place_draws` has it
    tastes: np.ndarray  # [random variable]
    chances: np.ndarray  # [row]
    by_draw: np.ndarray  # [5], as `find_probabilities` has them
    weights: np.ndarray  # [3]
    spare: np.ndarray  # [3]
    moments: np.ndarray  # [variable, 2 + situation]
    levers: np.ndarray  # [random parameter]


def workspace_shapes(panel: Panel, model: Specification, draws: int) -> list[tuple[int, ...]]:
    random, levers = len(model.random), len(model.random) + len(model.loading_places[0])
    rows = int(np.diff(panel.row_start[panel.situation_start]).max())
    moments = len(model.names), 2 + int(np.diff(panel.situation_start).max())
    leading = [(random,), (2,), (random,), (rows,), (5,), (3,), (3,), moments, (levers,)]
    return [(*shape, padded_length(draws)) for shape in leading]


def new_workspace(shapes: list[tuple[int, ...]]) -> PersonWorkspace:
    return PersonWorkspace(*(aligned(*shape) for shape in shapes))


@inlined
def weigh_draws(
    panel: Panel, coefficients: Coefficients, unit: int, draws: int, workspace: PersonWorkspace
) -> float:
    """Fill `chances` and `weights` from `tastes`, and return the log-likelihood.

    A draw's likelihood is kept as exp(level) / divisor, which saves logs and cannot underflow.
    """
    by_draw, start = workspace.by_draw, panel.situation_start[unit]
    level, divisor, ever = workspace.spare[0], workspace.spare[1], workspace.spare[2]
    posterior, never = workspace.weights[POSTERIOR], workspace.weights[NEVER]
    fill(level, 0.0)
    for at in range(0, len(level), WIDTH):
        store(divisor, at, load(workspace.density[0], at))
        store(never, at, 1.0 / load(workspace.density[1], at))
    level[draws:], never[draws:] = IMPOSSIBLE, 0.0
    fill(ever, 0.0)
    if not panel.buyers_only:  # Everyone is in the data, as if all had bought already.
        add_scaled(ever, 1.0, never)
        fill(never, 0.0)
    divisor_bound, first_row = 1.0, panel.row_start[start]
    for situation in range(start, panel.situation_start[unit + 1]):
        chances = workspace.chances[
            panel.row_start[situation] - first_row : panel.row_start[situation + 1] - first_row
        ]
        find_probabilities(panel, coefficients, situation, workspace.tastes, chances, by_draw)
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
        store(workspace.weights[BOTH], at, load(posterior, at) + load(never, at))
    return peak + math.log(total) - math.log(bought)


class Layout(NamedTuple):
    fixed: int  # how many fixed coefficients come first
    variable: np.ndarray  # [random parameter]: its random variable
    normal: np.ndarray  # [random parameter]: the normal draw that it loads on, or -1 for a mean
    is_lognormal: np.ndarray  # [random variable]


@inlined
def find_moments(panel: Panel, unit: int, workspace: PersonWorkspace) -> None:
    """Fill `moments`: the scores of the choices made and of never buying, then each m."""
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    first_row = panel.row_start[start]
    for variable in range(len(workspace.moments)):
        moments, chosen = workspace.moments[variable], 0.0
        values = panel.values[:, variable]
        fill(moments[: 2 + end - start], 0.0)
        for situation in range(start, end):
            mean = moments[2 + situation - start]
            for row in range(panel.row_start[situation], panel.row_start[situation + 1]):
                add_scaled(mean, values[row], workspace.chances[row - first_row])
            add_scaled(moments[NEVER], -1.0, mean)
            if panel.chosen[situation] >= 0:
                chosen += values[panel.chosen[situation]]
        for at in range(0, moments.shape[1], WIDTH):
            store(moments[POSTERIOR], at, load(moments[NEVER], at) + chosen)


@inlined
def find_gradient(layout: Layout, workspace: PersonWorkspace, scores: np.ndarray) -> None:
    """Fill `levers`, and `scores`: the parts due to the choices made and to the conditioning."""
    for parameter in range(len(workspace.levers)):
        lever = workspace.levers[parameter]
        variable, normal = layout.variable[parameter], layout.normal[parameter]
        fill(lever, 1.0)
        if normal >= 0:
            multiply(lever, lever, workspace.normals[normal])
        if layout.is_lognormal[variable]:
            multiply(lever, lever, workspace.tastes[variable])
    weighted = workspace.spare[0]
    for part in range(len(scores)):
        for variable in range(layout.fixed):
            scores[part, variable] = dot(workspace.weights[part], workspace.moments[variable, part])
        for parameter in range(len(workspace.levers)):
            lever = workspace.levers[parameter]
            multiply(weighted, workspace.weights[part], lever)
            score = workspace.moments[layout.fixed + layout.variable[parameter], part]
            scores[part, layout.fixed + parameter] = dot(weighted, score)


@inlined
def add_hessian(
    panel: Panel, layout: Layout, unit: int, workspace: PersonWorkspace, hessian: np.ndarray
) -> None:
    """Add the expectation above. Only the lower triangle of `hessian` is meaningful.

    It has a further row for each random parameter, with more to add to the fixed ones' columns.
    """
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    terms, fixed, weight = 2 + end - start, layout.fixed, panel.weight[unit]
    rows = range(panel.row_start[start], panel.row_start[end])
    # With the roots of the weights folded in, each expectation of a product is a plain dot product.
    roots = workspace.by_draw
    for part in range(3):
        for draw in range(roots.shape[1]):
            roots[part, draw] = np.sqrt(weight * workspace.weights[part, draw])
    for variable in range(len(workspace.moments)):
        moments = workspace.moments[variable]
        for term in range(terms):
            multiply(moments[term], moments[term], roots[min(term, BOTH)])
    add_gram(hessian, workspace.moments[:fixed], terms * roots.shape[1])
    for variable in range(len(workspace.tastes)):
        for other in range(fixed + variable + 1):
            _add_pair(panel, layout, workspace, variable, other, terms, rows, weight, hessian)
    if fixed:
        _subtract_fixed_squares(panel, layout, workspace, rows, weight, hessian)


@inlined
def _add_pair(
    panel: Panel,
    layout: Layout,
    workspace: PersonWorkspace,
    variable: int,
    other: int,
    terms: int,
    rows: range,
    weight: float,
    hessian: np.ndarray,
) -> None:
    """Add the entries for a random variable and any `other`, which counts the fixed ones first."""
    pair, squares, levered = workspace.spare[0], workspace.spare[1], workspace.spare[2]
    own = workspace.moments[layout.fixed + variable]
    others = workspace.moments[other]
    fixed = layout.fixed
    fill(pair, 0.0)
    for term in range(terms):
        for at in range(0, len(pair), WIDTH):
            store(pair, at, load(pair, at) + load(own[term], at) * load(others[term], at))
    if other >= fixed:
        fill(squares, 0.0)
        for offset, row in enumerate(rows):
            product = panel.values[row, fixed + variable] * panel.values[row, other]
            add_scaled(squares, product, workspace.chances[offset])
        multiply(squares, squares, workspace.weights[BOTH])
        add_scaled(pair, -weight, squares)
    if other - fixed == variable and layout.is_lognormal[variable]:
        # The levers themselves move with the parameters: each by the other's, over the coefficient.
        for draw in range(len(pair)):
            score = workspace.by_draw[POSTERIOR, draw] * own[POSTERIOR, draw]
            score += workspace.by_draw[NEVER, draw] * own[NEVER, draw]
            pair[draw] += score / max(workspace.tastes[variable, draw], 1e-150)
    for first in range(len(workspace.levers)):
        lever = workspace.levers[first]
        if layout.variable[first] != variable:
            continue
        if other < fixed:
            hessian[fixed + first, other] += dot(pair, lever)
            continue
        multiply(levered, pair, lever)
        for second in range(first + 1 if other - fixed == variable else len(workspace.levers)):
            if layout.variable[second] == other - fixed:
                entry = fixed + max(first, second), fixed + min(first, second)
                hessian[entry] += dot(levered, workspace.levers[second])


@inlined
def _subtract_fixed_squares(
    panel: Panel,
    layout: Layout,
    workspace: PersonWorkspace,
    rows: range,
    weight: float,
    hessian: np.ndarray,
) -> None:
    """Subtract p x x' for fixed variables, averaging p first so that each row is touched once."""
    for parameter in range(len(workspace.levers)):
        lever = workspace.levers[parameter]
        multiply(lever, lever, workspace.weights[BOTH])
    for offset, row in enumerate(rows):
        chances, values = workspace.chances[offset], panel.values[row]
        mean = weight * dot(chances, workspace.weights[BOTH])
        for variable in range(layout.fixed):
            lower = hessian[variable, : (variable // WIDTH + 1) * WIDTH]
            add_scaled(lower, -mean * values[variable], values)
        for parameter in range(len(workspace.levers)):
            lever = workspace.levers[parameter]
            value = values[layout.fixed + layout.variable[parameter]]
            if value != 0:
                lower = hessian[parameter - len(workspace.levers), : len(values)]
                add_scaled(lower, -weight * value * dot(chances, lever), values)
