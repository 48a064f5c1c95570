"""Local search by sequential quadratic programming, its starts, and rounding to the price grid.

Revenue has several local optima, which differ mostly in the games on which each price point spends
its capped season price. So the starts tilt that spending, and perturbations push it to an extreme.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import permutations

import numpy as np
from scipy.optimize import Bounds, minimize

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.search.constraints import PriceConstraints
from simstadium.search.feasibility import (
    dearest_allowed,
    grid_neighbour,
    highest_allowed,
    nearest_allowed,
    on_grid,
)
from simstadium.search.problem import Candidate, Problem, best_of
from simstadium.search.variables import Variables

ROUGH, FINE = 1e-5, 1e-9  # A search ends once a step gains less than this share of the value.

_MOST_ITERATIONS = 200
_PERTURBATION_ROUNDS, _PERTURBATIONS_SEARCHED = 3, 4
_SPARE_ATTENDANCE = 3e-5  # So that rounding to cents seldom takes it below the least.
_LEAST_PERTURBATION = 1.1
_MOST_SWEEPS = 6
_MOST_SWAPS = 500


def multistart_search(
    problem: Problem, starts: Iterable[np.ndarray], tick: Callable[[], None]
) -> list[Candidate]:
    """Return the local optima reached from the starts and from perturbations, best first.

    The best is perturbed for as long as that pays, and is then refined to a fine tolerance.
    """
    local_optima = []
    for start in starts:
        local_optima.append(local_search(problem, start))
        tick()
    for _ in range(_PERTURBATION_ROUNDS):
        before = best_of(*local_optima)
        moved = perturbations(problem.variables, problem.constraints, before.cents)
        ranked = sorted(map(problem.at, moved), key=lambda candidate: -candidate.value)
        for each in ranked[:_PERTURBATIONS_SEARCHED]:
            local_optima.append(local_search(problem, each.cents))
            tick()
        if best_of(*local_optima).merit <= (-before.shortfall, before.value * (1 + 10 * ROUGH)):
            break
    local_optima.append(local_search(problem, best_of(*local_optima).cents, FINE))
    return sorted(local_optima, key=lambda local_optimum: local_optimum.merit, reverse=True)


def local_search(problem: Problem, start: np.ndarray, tolerance: float = ROUGH) -> Candidate:
    """Search from a feasible `start`, and return the best allowed prices met on the way."""
    best, constraints = problem.at(start), problem.constraints
    unit = max(float(np.mean(start)), 100.0)
    # Scaled so that curvature is near 1 in each variable, which the first steps assume.
    scale = max(best.value, 1e-9) / len(start) * 4
    matrix, limits = constraints.matrix.toarray(), constraints.limits / unit

    def loss(scaled: np.ndarray) -> float:
        nonlocal best
        here = problem.at(scaled * unit)
        if (matrix @ scaled <= limits + 1e-7).all():
            best = best_of(best, here)
        return -here.value / scale

    conditions = [{"type": "ineq", "fun": lambda x: limits - matrix @ x, "jac": lambda x: -matrix}]
    if len(people := problem.attendance.least):
        conditions.append(
            {
                "type": "ineq",
                "fun": lambda x: 100 * (problem.surplus(x * unit) / people - _SPARE_ATTENDANCE),
                "jac": lambda x: 100 * problem.surplus_gradients(x * unit) * unit / people[:, None],
            }
        )
    with warnings.catch_warnings():
        # SciPy 1.15 may step a last digit past a bound. It steps back, but also warns.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        minimize(
            loss,
            start / unit,
            jac=lambda scaled: -problem.gradient(scaled * unit) * unit / scale,
            method="SLSQP",
            bounds=Bounds(constraints.least / unit, np.inf),
            constraints=conditions,
            options={"maxiter": _MOST_ITERATIONS, "ftol": tolerance * best.value / scale},
        )
    return best


def starting_prices(
    variables: Variables, constraints: PriceConstraints, count: int, seed: int
) -> Iterator[np.ndarray]:
    """Yield today's prices, the dearest allowed, their midpoint, and then quasi-random tilts."""
    today = np.maximum(variables.today_values() * 100, 1).reshape(-1, len(variables.columns))
    nearest = nearest_allowed(constraints, today.ravel())
    dearest = dearest_allowed(constraints, today.ravel())
    yield from [nearest, dearest, (nearest + dearest) / 2][:count]
    groups, points = len(variables.groups), int(variables.point_of.max()) + 1
    games = np.array([len(members) for members in variables.groups.values()])
    height = np.linspace(-1, 1, groups)[np.argsort(np.argsort(variables.rank))]
    for draw in standard_normals(
        sobol_points(max(count - 3, 0), 3 + points, np.random.default_rng(seed))
    ):
        tilt = 0.6 * draw[0] + draw[3:][variables.point_of]
        bulge, level = 0.4 * draw[1], 1.1 * np.exp(0.1 * draw[2])
        start = today.copy()
        start[:groups] *= np.exp(np.outer(height, tilt) + bulge * (1 - height[:, None] ** 2))
        start[:groups] *= (games @ today[:groups]) / (games @ start[:groups])
        yield nearest_allowed(constraints, level * start.ravel())


def perturbations(
    variables: Variables, constraints: PriceConstraints, cents: np.ndarray
) -> Iterator[np.ndarray]:
    """Raise each price in turn as far as allowed, at the cost of its price point's other games."""
    point = np.resize(variables.point_of, len(cents))
    for variable in range(len(cents)):
        perturbed = highest_allowed(constraints, cents, variable, free=point == point[variable])
        if perturbed[variable] > _LEAST_PERTURBATION * cents[variable]:
            yield perturbed


def rounded(problem: Problem, local_optimum: Candidate) -> Candidate:
    """Round to the nearest allowed prices, and improve them by single steps where steps matter."""
    best = problem.at(on_grid(problem.constraints, local_optimum.cents))
    is_fine = problem.constraints.step.max() == 1
    for _ in range(0 if local_optimum.shortfall else _MOST_SWEEPS):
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
    """Yield a price to raise, one to lower, or a pair that share a price point's season cap."""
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
    constraints, moved = problem.constraints, cents.copy()
    if up is None:
        return None if down is None else grid_neighbour(constraints, cents, down, -1)
    if down is None:
        return grid_neighbour(constraints, cents, up, 1)
    moved[[up, down]] += constraints.step[[up, down]] * [1, -1]
    return moved if constraints.allow(moved) else None
