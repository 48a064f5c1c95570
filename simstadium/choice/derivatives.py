"""The exact gradient and Hessian of one person's simulated log-likelihood.

Under one draw, let m be a situation's mean of the variables x by choice probability p, and let the
score s be the sum over situations of (x chosen - m). With the draws weighted by their likelihood,

    gradient = E[s],    Hessian = E[s s' + sum of m m' - sum of p x x'] - gradient gradient'.

A random coefficient's parameters each multiply its variable by a *lever*: one for the mean, a
normal draw for a loading, and either times the coefficient itself if that is lognormal.
Conditioning on a purchase adds the same terms for never buying.
"""

from typing import NamedTuple

import numpy as np

from simstadium.choice.panel import Panel
from simstadium.choice.person import BOTH, NEVER, POSTERIOR, Scratch
from simstadium.numerics import (
    WIDTH,
    add_gram,
    add_scaled,
    dot,
    fill,
    inlined,
    load,
    multiply,
    store,
)


class Layout(NamedTuple):
    fixed: int  # how many fixed coefficients come first
    variable: np.ndarray  # [random parameter]: its random variable
    normal: np.ndarray  # [random parameter]: the normal draw that it loads on, or -1 for a mean
    is_lognormal: np.ndarray  # [random variable]


@inlined
def find_moments(panel: Panel, unit: int, scratch: Scratch) -> None:
    """Fill `moments`: the scores of the choices made and of never buying, then each m."""
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    first_row = panel.row_start[start]
    for variable in range(len(scratch.moments)):
        moments, chosen = scratch.moments[variable], 0.0
        values = panel.values[:, variable]
        fill(moments[: 2 + end - start], 0.0)
        for situation in range(start, end):
            mean = moments[2 + situation - start]
            for row in range(panel.row_start[situation], panel.row_start[situation + 1]):
                add_scaled(mean, values[row], scratch.chances[row - first_row])
            add_scaled(moments[NEVER], -1.0, mean)
            if panel.chosen[situation] >= 0:
                chosen += values[panel.chosen[situation]]
        for at in range(0, moments.shape[1], WIDTH):
            store(moments[POSTERIOR], at, load(moments[NEVER], at) + chosen)


@inlined
def find_gradient(layout: Layout, scratch: Scratch, scores: np.ndarray) -> None:
    """Fill `levers`, and `scores`: the parts due to the choices made and to the conditioning."""
    for parameter in range(len(scratch.levers)):
        lever = scratch.levers[parameter]
        variable, normal = layout.variable[parameter], layout.normal[parameter]
        fill(lever, 1.0)
        if normal >= 0:
            multiply(lever, lever, scratch.normals[normal])
        if layout.is_lognormal[variable]:
            multiply(lever, lever, scratch.tastes[variable])
    weighted = scratch.spare[0]
    for part in range(len(scores)):
        for variable in range(layout.fixed):
            scores[part, variable] = dot(scratch.weights[part], scratch.moments[variable, part])
        for parameter in range(len(scratch.levers)):
            lever = scratch.levers[parameter]
            multiply(weighted, scratch.weights[part], lever)
            score = scratch.moments[layout.fixed + layout.variable[parameter], part]
            scores[part, layout.fixed + parameter] = dot(weighted, score)


@inlined
def add_hessian(
    panel: Panel, layout: Layout, unit: int, scratch: Scratch, hessian: np.ndarray
) -> None:
    """Add the expectation above. Only the lower triangle of `hessian` is meaningful.

    It has a further row for each random parameter, with more to add to the fixed ones' columns.
    """
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    terms, fixed, weight = 2 + end - start, layout.fixed, panel.weight[unit]
    rows = range(panel.row_start[start], panel.row_start[end])
    # With the roots of the weights folded in, each expectation of a product is a plain dot product.
    roots = scratch.by_draw
    for part in range(3):
        for draw in range(roots.shape[1]):
            roots[part, draw] = np.sqrt(weight * scratch.weights[part, draw])
    for variable in range(len(scratch.moments)):
        moments = scratch.moments[variable]
        for term in range(terms):
            multiply(moments[term], moments[term], roots[min(term, BOTH)])
    add_gram(hessian, scratch.moments[:fixed], terms * roots.shape[1])
    for variable in range(len(scratch.tastes)):
        for other in range(fixed + variable + 1):
            _add_pair(panel, layout, scratch, variable, other, terms, rows, weight, hessian)
    if fixed:
        _subtract_fixed_squares(panel, layout, scratch, rows, weight, hessian)


@inlined
def _add_pair(
    panel: Panel,
    layout: Layout,
    scratch: Scratch,
    variable: int,
    other: int,
    terms: int,
    rows: range,
    weight: float,
    hessian: np.ndarray,
) -> None:
    """The entries for a random variable and any `other`, which counts the fixed ones first."""
    pair, squares, levered = scratch.spare[0], scratch.spare[1], scratch.spare[2]
    own = scratch.moments[layout.fixed + variable]
    others = scratch.moments[other]
    fixed = layout.fixed
    fill(pair, 0.0)
    for term in range(terms):
        for at in range(0, len(pair), WIDTH):
            store(pair, at, load(pair, at) + load(own[term], at) * load(others[term], at))
    if other >= fixed:
        fill(squares, 0.0)
        for offset, row in enumerate(rows):
            product = panel.values[row, fixed + variable] * panel.values[row, other]
            add_scaled(squares, product, scratch.chances[offset])
        multiply(squares, squares, scratch.weights[BOTH])
        add_scaled(pair, -weight, squares)
    if other - fixed == variable and layout.is_lognormal[variable]:
        # The levers themselves move with the parameters: each by the other's, over the coefficient.
        for draw in range(len(pair)):
            score = scratch.by_draw[POSTERIOR, draw] * own[POSTERIOR, draw]
            score += scratch.by_draw[NEVER, draw] * own[NEVER, draw]
            pair[draw] += score / max(scratch.tastes[variable, draw], 1e-150)
    for first in range(len(scratch.levers)):
        lever = scratch.levers[first]
        if layout.variable[first] != variable:
            continue
        if other < fixed:
            hessian[fixed + first, other] += dot(pair, lever)
            continue
        multiply(levered, pair, lever)
        for second in range(first + 1 if other - fixed == variable else len(scratch.levers)):
            if layout.variable[second] == other - fixed:
                entry = fixed + max(first, second), fixed + min(first, second)
                hessian[entry] += dot(levered, scratch.levers[second])


@inlined
def _subtract_fixed_squares(
    panel: Panel, layout: Layout, scratch: Scratch, rows: range, weight: float, hessian: np.ndarray
) -> None:
    """The p x x' of fixed variables. Averaging p over the draws first touches each row once."""
    for parameter in range(len(scratch.levers)):
        lever = scratch.levers[parameter]
        multiply(lever, lever, scratch.weights[BOTH])
    for offset, row in enumerate(rows):
        chances, values = scratch.chances[offset], panel.values[row]
        mean = weight * dot(chances, scratch.weights[BOTH])
        for variable in range(layout.fixed):
            lower = hessian[variable, : (variable // WIDTH + 1) * WIDTH]
            add_scaled(lower, -mean * values[variable], values)
        for parameter in range(len(scratch.levers)):
            lever = scratch.levers[parameter]
            value = values[layout.fixed + layout.variable[parameter]]
            if value != 0:
                lower = hessian[parameter - len(scratch.levers), : len(values)]
                add_scaled(lower, -weight * value * dot(chances, lever), values)
