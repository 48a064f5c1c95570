"""Kernels for one person: logit probabilities, the simulated likelihood and its derivatives.

The likelihood is that of the paper's equations 8 and 9. Draws of tastes fill the vector lanes.

The alternatives of a situation that are alike in every random variable form a *group*. They share
its probability in the same proportions at every draw, so only groups are computed draw by draw.
"""

import math
from typing import Any, NamedTuple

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
    summed,
)

TOP, TOTAL, OUTSIDE, INSIDE, CHOSEN = range(5)
"""Rows of `by_draw`: the best utility; the sum of weights measured from it; the probabilities of
not buying and of buying; and the chosen alternative's utility less the best."""

POSTERIOR, NEVER, BOTH = range(3)
"""Rows of `weights`: of the choices made; of never buying, under `buyers_only`; and their sum."""

_NEGLIGIBLE = 1e-40  # Smaller weights add nothing, and their products would be slow denormals.
_MOST_COMPARED = 32  # Groups that an alternative may join, so that a long list stays cheap.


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


class Groups(NamedTuple):
    """The groups of a run of situations, whose rows are counted from the first of the run."""

    start: np.ndarray  # [situation + 1]: each one's first group
    of_row: np.ndarray  # [row]
    leader: np.ndarray  # [group]: its first row, in the panel
    best: np.ndarray  # [group]: the highest fixed utility among its rows
    size: np.ndarray  # [group]: the sum of its rows' weights, measured from the best
    shortfall: np.ndarray  # [row]: its fixed utility less its group's best
    share: np.ndarray  # [row]: of its group's probability
    listed: np.ndarray  # [group]: scratch space for some of them


def new_groups(rows: int, situations: int) -> Groups:
    start, (of_row, leader) = np.zeros(situations + 1, np.int64), np.empty((2, rows), np.int64)
    best, size, shortfall, share = np.zeros((4, padded_length(rows)))
    return Groups(start, of_row, leader, best, size, shortfall, share, np.empty(rows, np.uint64))


@inlined
def find_groups(
    panel: Panel, coefficients: Coefficients, first: int, end: int, groups: Groups
) -> None:
    """Group the rows of the situations from `first` to before `end`."""
    values, origin, count = panel.values, panel.row_start[first], 0
    random = range(coefficients.first_random, coefficients.first_random + len(coefficients.means))
    for situation in range(first, end):
        opening = count
        for row in range(panel.row_start[situation], panel.row_start[situation + 1]):
            utility, group = dot(values[row], coefficients.fixed), count
            for other in range(count - 1, max(opening, count - _MOST_COMPARED) - 1, -1):
                for variable in random:
                    if values[row, variable] != values[groups.leader[other], variable]:
                        break
                else:
                    group = other
                    break
            if group == count:
                groups.leader[group], groups.best[group], groups.size[group] = row, utility, 0.0
                count += 1
            groups.of_row[row - origin], groups.shortfall[row - origin] = group, utility
            groups.best[group] = max(groups.best[group], utility)
        groups.start[situation - first + 1] = count
    rows = panel.row_start[end] - origin
    for row in range(rows):
        groups.shortfall[row] -= groups.best[groups.of_row[row]]
    for at in range(0, rows, WIDTH):
        store(groups.share, at, exp(load(groups.shortfall, at)))
    for row in range(rows):
        groups.size[groups.of_row[row]] += groups.share[row]
    for row in range(rows):
        groups.share[row] /= groups.size[groups.of_row[row]]


@inlined
def find_probabilities(
    panel: Panel,
    coefficients: Coefficients,
    groups: Groups,
    first: int,
    picked: int,
    tastes: np.ndarray,
    chances: np.ndarray,
    by_draw: np.ndarray,
) -> None:
    """Fill `by_draw`, and `chances` by draw for a situation's groups, from its `first` on.

    The row that is `picked` is counted as in `groups`, and is negative for none.
    """
    draws, top, total, inside = by_draw.shape[1], by_draw[TOP], by_draw[TOTAL], by_draw[INSIDE]
    fill(top, 0.0 if panel.outside_option else IMPOSSIBLE)
    for offset in range(len(chances)):
        row, values = chances[offset], panel.values[groups.leader[first + offset]]
        fill(row, groups.best[first + offset])
        for k in range(len(tastes)):
            add_scaled(row, values[coefficients.first_random + k], tastes[k])
        for at in range(0, draws, WIDTH):
            store(top, at, larger(load(top, at), load(row, at)))
    fill(by_draw[CHOSEN], groups.shortfall[picked] if picked >= 0 else 0.0)
    if picked >= 0:
        add_scaled(by_draw[CHOSEN], 1.0, chances[groups.of_row[picked] - first])
    add_scaled(by_draw[CHOSEN], -1.0, top)
    fill(inside, 0.0)
    for offset in range(len(chances)):
        row, size = chances[offset], groups.size[first + offset]
        for at in range(0, draws, WIDTH):
            weight = size * exp(load(row, at) - load(top, at))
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
    """These are one person's working arrays. The first ten have the draws on their last axis."""

    normals: np.ndarray  # [random variable]
    density: np.ndarray  # [2], as `place_draws` has it
    tastes: np.ndarray  # [random variable]
    chances: np.ndarray  # [group]
    by_draw: np.ndarray  # [5], as `find_probabilities` has them
    weights: np.ndarray  # [3]
    spare: np.ndarray  # [3]
    moments: np.ndarray  # [variable, 2]: the scores of the choices made, and of never buying
    means: np.ndarray  # [fixed variable], then [situation, random variable]: expected values
    levers: np.ndarray  # [random parameter]
    by_group: np.ndarray  # [2, group, variable]: its mean values, and what they are multiplied by
    by_row: np.ndarray  # [row, variable]: what its values are multiplied by
    together: np.ndarray  # [group, group] of one situation
    groups: Groups


def workspace_shapes(
    panel: Panel, model: Specification, draws: int, levers: int | None = None
) -> list[tuple[int, ...]]:
    random, fixed, columns = len(model.random), len(model.fixed), panel.values.shape[1]
    rows = int(np.diff(panel.row_start[panel.situation_start]).max())
    means = random * int(np.diff(panel.situation_start).max()) + fixed
    levers = random + len(model.loading_places[0]) if levers is None else levers
    leading = [random], [2], [random], [rows], [5], [3], [3], [random + fixed, 2], [means], [levers]
    by_draw = [(*shape, padded_length(draws)) for shape in leading]
    return [*by_draw, (2, rows, columns), (rows, columns), (fixed, fixed)]


def new_workspace(shapes: list[tuple[int, ...]]) -> PersonWorkspace:
    arrays: list[Any] = [aligned(*shape) for shape in shapes]
    rows = len(arrays[3])
    return PersonWorkspace._make([*arrays, new_groups(rows, rows)])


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
    divisor_bound, groups, tastes = 1.0, workspace.groups, workspace.tastes
    find_groups(panel, coefficients, start, panel.situation_start[unit + 1], groups)
    for situation in range(start, panel.situation_start[unit + 1]):
        first, end = groups.start[situation - start], groups.start[situation - start + 1]
        chances, picked = workspace.chances[first:end], panel.chosen[situation]
        picked -= panel.row_start[start]
        find_probabilities(panel, coefficients, groups, first, picked, tastes, chances, by_draw)
        add_scaled(level, 1.0, by_draw[CHOSEN])
        multiply(divisor, divisor, by_draw[TOTAL])
        if panel.buyers_only:
            for at in range(0, len(ever), WIDTH):  # As 1 - never, it would round to zero.
                store(ever, at, load(ever, at) + load(never, at) * load(by_draw[INSIDE], at))
            multiply(never, never, by_draw[OUTSIDE])
        divisor_bound *= panel.row_start[situation + 1] - panel.row_start[situation] + 1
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
def find_moments(panel: Panel, layout: Layout, unit: int, workspace: PersonWorkspace) -> None:
    """Fill `moments`, the random variables' `means`, and the groups' mean values."""
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    groups, fixed, origin = workspace.groups, layout.fixed, panel.row_start[start]
    count, random = groups.start[end - start], len(workspace.tastes)
    values, chosen = workspace.by_group[0, :count], workspace.by_row[0]
    fill(values, 0.0)
    for row in range(panel.row_start[end] - origin):
        add_scaled(values[groups.of_row[row]], groups.share[row], panel.values[origin + row])
    fill(chosen, 0.0)
    for row in panel.chosen[start:end]:
        if row >= 0:
            add_scaled(chosen, 1.0, panel.values[row])
    for variable in range(fixed + random):
        moments = workspace.moments[variable]
        total = moments[NEVER]
        if variable < fixed:
            _combine(total, values[:, variable], workspace.chances, groups.listed)
        else:
            fill(total, 0.0)
            for situation in range(end - start):
                mean = workspace.means[variable + situation * random]
                first, last = groups.start[situation], groups.start[situation + 1]
                column = values[first:last, variable]
                _combine(mean, column, workspace.chances[first:], groups.listed)
                add_scaled(total, 1.0, mean)
        for at in range(0, len(total), WIDTH):
            store(moments[POSTERIOR], at, chosen[variable] - load(total, at))
            store(moments[NEVER], at, 0.0 - load(total, at))


@inlined
def _combine(target: np.ndarray, factors: np.ndarray, rows: np.ndarray, listed: np.ndarray) -> None:
    """Set `target` to `factors @ rows`, summing four vectors at a time in registers.

    Most variables are mostly zero, so the rows that count are first `listed`.
    """
    count, width = 0, len(target)
    for row in range(len(factors)):
        listed[np.uint64(count)] = row
        count += factors[row] != 0
    for at in range(0, width, 4 * WIDTH):
        # The last vector stands in for those past the end.
        last = width - WIDTH
        places = at, min(at + WIDTH, last), min(at + 2 * WIDTH, last), min(at + 3 * WIDTH, last)
        first = second = third = fourth = spread(0.0)
        for number in range(count):
            index = listed[np.uint64(number)]
            factor, source = factors[index], rows[index]
            first += factor * load(source, places[0])
            second += factor * load(source, places[1])
            third += factor * load(source, places[2])
            fourth += factor * load(source, places[3])
        store(target, places[0], first)
        store(target, places[1], second)
        store(target, places[2], third)
        store(target, places[3], fourth)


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
    """Add the mean over draws of the score's square, less each situation's covariance of values.

    Only the lower triangle of `hessian` is meaningful. It has a further row for each random
    parameter, with more to add to the fixed ones' columns.
    """
    situations = panel.situation_start[unit + 1] - panel.situation_start[unit]
    parts, fixed, weight = 1 + panel.buyers_only, layout.fixed, panel.weight[unit]
    # With the roots of the weights folded in, each expectation of a product is a plain dot product.
    roots = workspace.by_draw
    for part in range(3):
        for draw in range(roots.shape[1]):
            roots[part, draw] = np.sqrt(weight * workspace.weights[part, draw])
    for variable in range(len(workspace.moments)):
        for part in range(parts):
            score = workspace.moments[variable, part]
            multiply(score, score, roots[part])
    for group in range(workspace.groups.start[situations]):
        multiply(workspace.chances[group], workspace.chances[group], roots[BOTH])
    add_gram(hessian, workspace.moments[:fixed], parts * roots.shape[1])
    for variable in range(len(workspace.tastes)):
        for other in range(variable + 1):
            _add_random_pair(layout, workspace, variable, other, parts, situations, hessian)
        if fixed:
            _add_mixed_pairs(layout, workspace, variable, parts, situations, hessian)
    if fixed:
        _subtract_fixed_covariance(panel, layout, unit, workspace, hessian)


@inlined
def _add_random_pair(
    layout: Layout,
    workspace: PersonWorkspace,
    variable: int,
    other: int,
    parts: int,
    situations: int,
    hessian: np.ndarray,
) -> None:
    """Add the entries for the parameters of two random variables."""
    pair, levered, roots = workspace.spare[0], workspace.spare[1], workspace.by_draw[BOTH]
    fixed, random, values = layout.fixed, len(workspace.tastes), workspace.by_group[0]
    own, others = workspace.moments[fixed + variable], workspace.moments[fixed + other]
    count, products = workspace.groups.start[situations], workspace.by_group[1, :, 0]
    for group in range(count):
        products[group] = values[group, fixed + variable] * values[group, fixed + other]
    _combine(levered, products[:count], workspace.chances, workspace.groups.listed)
    for at in range(0, len(pair), WIDTH):
        total = spread(0.0)
        for first in range(fixed, fixed + situations * random, random):
            total += load(workspace.means[first + variable], at) * load(
                workspace.means[first + other], at
            )
        total = (total * load(roots, at) - load(levered, at)) * load(roots, at)
        for part in range(parts):
            total += load(own[part], at) * load(others[part], at)
        store(pair, at, total)
    if other == variable and layout.is_lognormal[variable]:
        # The levers themselves move with the parameters: each by the other's, over the coefficient.
        for part in range(parts):
            for draw in range(len(pair)):
                score = workspace.by_draw[part, draw] * own[part, draw]
                pair[draw] += score / max(workspace.tastes[variable, draw], 1e-150)
    for first in range(len(workspace.levers)):
        if layout.variable[first] != variable:
            continue
        multiply(levered, pair, workspace.levers[first])
        for second in range(first + 1 if other == variable else len(workspace.levers)):
            if layout.variable[second] == other:
                entry = fixed + max(first, second), fixed + min(first, second)
                hessian[entry] += dot(levered, workspace.levers[second])


@inlined
def _add_mixed_pairs(
    layout: Layout,
    workspace: PersonWorkspace,
    variable: int,
    parts: int,
    situations: int,
    hessian: np.ndarray,
) -> None:
    """Add the entries for a random variable's parameters with every fixed coefficient."""
    levered, levered_mean, start = workspace.spare[0], workspace.spare[1], workspace.groups.start
    fixed, values, levers = layout.fixed, workspace.by_group[0], workspace.levers
    for parameter in range(len(levers)):
        if layout.variable[parameter] != variable:
            continue
        for part in range(parts):
            multiply(levered, levers[parameter], workspace.moments[fixed + variable, part])
            for other in range(fixed):
                hessian[fixed + parameter, other] += dot(levered, workspace.moments[other, part])
        multiply(levered, levers[parameter], workspace.by_draw[BOTH])
        further = hessian[parameter - len(levers), : values.shape[1]]
        for situation in range(situations):
            mean = workspace.means[fixed + variable + situation * len(workspace.tastes)]
            multiply(levered_mean, levered, mean)
            for group in range(start[situation], start[situation + 1]):
                chances, value = workspace.chances[group], values[group, fixed + variable]
                both = own = spread(0.0)
                for at in range(0, len(chances), WIDTH):
                    both += load(chances, at) * load(levered_mean, at)
                    own += load(chances, at) * load(levered, at)
                add_scaled(further, summed(both - value * own), values[group])


@inlined
def _subtract_fixed_covariance(
    panel: Panel, layout: Layout, unit: int, workspace: PersonWorkspace, hessian: np.ndarray
) -> None:
    """Add each situation's square of the expected values, and subtract the expected square.

    Draws are averaged out over pairs of groups, or over pairs of variables if those are fewer.
    """
    start, end = panel.situation_start[unit], panel.situation_start[unit + 1]
    groups, fixed, together = workspace.groups, layout.fixed, workspace.together
    values, partners, draws = workspace.by_group[0], workspace.by_group[1], len(workspace.spare[0])
    expected = groups.size  # The sizes have served, and now hold the mean probabilities.
    fill(partners[: groups.start[end - start]], 0.0)
    for situation in range(end - start):
        first, count = (
            groups.start[situation],
            groups.start[situation + 1] - groups.start[situation],
        )
        chances = workspace.chances[first : first + count]
        for group in range(count):
            expected[first + group] = dot(chances[group], workspace.by_draw[BOTH])
        if count > fixed:
            for variable in range(fixed):
                column = values[first : first + count, variable]
                _combine(workspace.means[variable], column, chances, groups.listed)
            add_gram(hessian, workspace.means[:fixed], draws)
            continue
        for group in range(count):
            together[group, : group + 1] = 0.0
        add_gram(together, chances, draws)
        for group in range(count):
            for other in range(group):
                together[other, group] = together[group, other]
        _add_products(
            partners[first:], together[:count], values[first : first + count], count, False
        )
    rows = panel.values[panel.row_start[start] : panel.row_start[end]]
    for row in range(len(rows)):
        group, share = groups.of_row[row], groups.share[row]
        for at in range(0, fixed, WIDTH):
            partner = load(partners[group], at) - expected[group] * load(rows[row], at)
            store(workspace.by_row[row], at, share * partner)
    _add_products(hessian, workspace.by_row, rows, fixed, True)


@inlined
def _add_products(
    target: np.ndarray, left: np.ndarray, right: np.ndarray, count: int, is_lower: bool
) -> None:
    """Add the first `count` rows of `left.T @ right`, or the vectors in their lower triangle."""
    for top in range(0, count, 4):
        down = top, min(top + 1, count - 1), min(top + 2, count - 1), min(top + 3, count - 1)
        for at in range(0, top + 1 if is_lower else right.shape[1], WIDTH):
            first = second = third = fourth = spread(0.0)
            for row in range(len(right)):
                across, factors = load(right[row], at), left[row]
                first += factors[np.uint64(down[0])] * across
                second += factors[np.uint64(down[1])] * across
                third += factors[np.uint64(down[2])] * across
                fourth += factors[np.uint64(down[3])] * across
            for offset, total in enumerate((first, second, third, fourth)):
                if top + offset < count:
                    store(target[top + offset], at, load(target[top + offset], at) + total)
