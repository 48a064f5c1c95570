"""Local searches from many starts, and rounding to the price grid.

Revenue has several local optima, which differ mostly in the games on which each price point spends
its capped season price. So the starts tilt that spending, and perturbations push it to an extreme.
Others lie at quite different levels of price, which suit different fans, so further starts are
spread over the whole range that is allowed.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import permutations

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.numerics.threads import heartbeat, in_threads
from simstadium.search.constraints import PriceConstraints
from simstadium.search.feasibility import (
    dearest_allowed,
    grid_neighbour,
    highest_allowed,
    nearest_allowed,
    on_grid,
)
from simstadium.search.problem import Candidate, Problem, best_of
from simstadium.search.sqp import FINE, ROUGH, local_search
from simstadium.search.variables import MANY_PRICES, Variables

_PERTURBATION_ROUNDS, _PERTURBATIONS_SEARCHED = 3, 4
_LEAST_PERTURBATION = 1.1
_PERTURBED_OF_MANY, _MOVED_OF_MANY = 12, 50
_CLOSE_RIVAL = 2e-4  # A thin population may misjudge the gap between local optima by this share.
_SCREENED = 8  # Price lists that are valued for each start that is spread.
_WIDEST_SPREAD = 20  # Times today's prices, either way.
_SAME_HILL = 1.5  # Prices that are all within this ratio are taken to lead to the same optimum.
_MOST_SWEEPS = 6
_MOST_SWAPS = 500


def multistart_search(
    problem: Problem, starts: Iterable[np.ndarray], tick: Callable[[], None], kept: int
) -> list[Candidate]:
    """Return up to `kept` distinct local optima, best first.

    They are sought on a thin population, from the starts and then from perturbations of the best
    for as long as that pays. The best is then refined on the full one, to a fine tolerance.
    """
    thin = replace(problem, objective=problem.objective.thinned())
    local_optima = _each(local_search, thin, starts, tick)
    for _ in range(_PERTURBATION_ROUNDS):
        before = best_of(*local_optima)
        moved = _each(Problem.at, thin, perturbations(thin, before.cents), heartbeat)
        searched = _PERTURBATIONS_SEARCHED if len(before.cents) <= MANY_PRICES else 1
        ranked = sorted(moved, key=lambda candidate: -candidate.value)[:searched]
        local_optima += _each(local_search, thin, [each.cents for each in ranked], tick)
        if best_of(*local_optima).merit <= (-before.shortfall, before.value * (1 + 10 * ROUGH)):
            break
    local_optima = _distinct(local_optima)[:kept]
    if thin.objective is not problem.objective:
        problem.objective.evaluations += thin.objective.evaluations
        local_optima = _in_full(problem, local_optima)
    best = local_search(problem, best_of(*local_optima).cents, FINE, coupled=True)
    return _distinct([best, *local_optima])[:kept]


def rough_search(
    problem: Problem, starts: Iterable[np.ndarray], tick: Callable[[], None], kept: int
) -> list[Candidate]:
    """Return up to `kept` distinct local optima from these starts alone, and unrefined."""
    return _distinct(_each(local_search, problem, starts, tick))[:kept]


def _in_full(problem: Problem, local_optima: list[Candidate]) -> list[Candidate]:
    """Value a thin population's local optima on the full one, searching on from any close rivals.

    Attendance constraints and a coarse grid can reverse any gap, so then all are rivals.
    """
    is_open = bool(problem.attendance.names) or problem.constraints.step.max() > 1
    least = local_optima[0].value * (1 - _CLOSE_RIVAL)
    rivals = sum(is_open or each.value >= least for each in local_optima)
    starts = [each.cents for each in local_optima]
    searched = rivals if rivals > 1 else 0  # A lone best is refined next in any case.
    found = _each(local_search, problem, starts[:searched], heartbeat)
    return found + [problem.at(cents) for cents in starts[searched:]]


def _each(
    work: Callable[[Problem, np.ndarray], Candidate],
    problem: Problem,
    starts: Iterable[np.ndarray],
    tick: Callable[[], None],
) -> list[Candidate]:
    """Do some work from each start, in threads if the market is large enough to repay them."""

    def apart(start: np.ndarray) -> tuple[Candidate, int]:
        objective = problem.objective.for_a_thread()
        return work(replace(problem, objective=objective), start), objective.evaluations

    found = []
    with closing(in_threads(apart, starts, problem.objective.threads)) as results:
        for candidate, evaluations in results:
            found.append(candidate)
            problem.objective.evaluations += evaluations
            tick()
    return found


def _distinct(local_optima: list[Candidate]) -> list[Candidate]:
    """Sort local optima from the best down, leaving out any that is near a better one."""
    kept: list[Candidate] = []
    for each in sorted(local_optima, key=lambda each: each.merit, reverse=True):
        if not any(np.allclose(each.cents, other.cents, rtol=0.1) for other in kept):
            kept.append(each)
    return kept


def starting_prices(
    variables: Variables, constraints: PriceConstraints, count: int, seed: int
) -> Iterator[np.ndarray]:
    """Yield today's prices, the dearest allowed, their midpoint, and then quasi-random tilts."""
    today = np.maximum(variables.today_values() * 100, 1).reshape(-1, len(variables.columns))
    nearest = nearest_allowed(constraints, today.ravel())
    yield nearest
    if count == 1:
        return
    dearest = dearest_allowed(constraints, today.ravel())
    yield from [dearest, (nearest + dearest) / 2][: count - 1]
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


def spread_prices(problem: Problem, count: int, seed: int) -> list[np.ndarray]:
    """Return starts that lie apart over the allowed range, the best of many quasi-random lists.

    Each price point lies at one height between its prices' bounds, on a log scale. In every other
    list, all lie at the same height.
    """
    variables, constraints = problem.variables, problem.constraints
    today = np.maximum(variables.today_values() * 100, 100)
    least, most = constraints.bounds
    if np.isinf(most).any():
        most = np.where(
            np.isinf(most), np.maximum(dearest_allowed(constraints, today), today), most
        )
    most = np.maximum(np.minimum(most, _WIDEST_SPREAD * np.maximum(today, least)), 1)
    least = np.maximum(least, np.minimum(today, most) / _WIDEST_SPREAD)
    point = np.resize(variables.point_of, len(today))
    heights = sobol_points(count * _SCREENED, point.max() + 1, np.random.default_rng(seed))
    heights[::2] = np.linspace(0, 1, len(heights[::2]))[:, None]
    lists = [nearest_allowed(constraints, least * (most / least) ** own[point]) for own in heights]
    thin = replace(problem, objective=problem.objective.thinned().for_a_thread())
    ranked = sorted(_each(Problem.at, thin, lists, heartbeat), key=lambda each: each.merit)
    problem.objective.evaluations += thin.objective.evaluations
    taken = [today]
    while ranked and len(taken) <= count:
        cents = ranked.pop().cents
        if all(np.abs(np.log((cents + 1) / (own + 1))).max() > np.log(_SAME_HILL) for own in taken):
            taken.append(cents)
    return taken[1:]


def perturbations(problem: Problem, cents: np.ndarray) -> Iterator[np.ndarray]:
    """Raise each price in turn as far as allowed, at the cost of its price point's other games.

    Of many prices, only those that take the most are raised.
    """
    variables, constraints = problem.variables, problem.constraints
    point = np.resize(variables.point_of, len(cents))
    raised = np.flatnonzero(constraints.bounds[1] > _LEAST_PERTURBATION * cents)
    if len(cents) > MANY_PRICES:
        takings = variables.gradient(problem.objective.tickets(problem.prices(cents))) * cents
        raised = raised[np.argsort(-takings[raised], kind="stable")[:_PERTURBED_OF_MANY]]
    for variable, perturbed in zip(
        raised, highest_allowed(constraints, cents, raised, point), strict=True
    ):
        if perturbed[variable] > _LEAST_PERTURBATION * cents[variable]:
            yield perturbed


def rounded(problem: Problem, local_optimum: Candidate) -> Candidate:
    """Round to the nearest allowed prices, and improve them by single steps where steps matter."""
    best = problem.at(on_grid(problem.constraints, local_optimum.cents))
    is_fine = problem.constraints.step.max() == 1
    for _ in range(0 if local_optimum.shortfall else _MOST_SWEEPS):
        if is_fine and not best.shortfall:
            break
        before = best
        is_many = problem.variables.count > MANY_PRICES
        for move in _steepest_moves(problem, best) if is_many else _moves(problem):
            heartbeat()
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


def _steepest_moves(problem: Problem, at: Candidate) -> Iterator[tuple[int | None, int | None]]:
    """Yield the allowed steps of one price that promise the most people, if needed, or value."""
    constraints, is_short = problem.constraints, problem.surplus(at.cents) < 0
    slopes = (
        problem.surplus_gradients(at.cents)[is_short].sum(axis=0)
        if is_short.any()
        else problem.gradient(at.cents)
    )
    steps = np.sign(slopes) * constraints.step
    slack = constraints.limits - constraints.matrix @ at.cents
    uses = (constraints.matrix * steps).tocoo()
    promises = np.where(at.cents + steps < constraints.least, 0, slopes * steps)
    promises[uses.col[uses.data > slack[uses.row] + 1e-6]] = 0
    for variable in np.argsort(-promises, kind="stable")[:_MOVED_OF_MANY].tolist():
        if promises[variable] > 0:
            yield (variable, None) if steps[variable] > 0 else (None, variable)


def _moved(
    problem: Problem, cents: np.ndarray, up: int | None, down: int | None
) -> np.ndarray | None:
    constraints, moved = problem.constraints, cents.copy()
    if (up is None or down is None) and len(cents) <= MANY_PRICES:
        variable, way = (down, -1) if up is None else (up, 1)
        return None if variable is None else grid_neighbour(constraints, cents, variable, way)
    for variable, way in ((up, 1), (down, -1)):
        if variable is not None:
            moved[variable] += way * constraints.step[variable]
    return moved if constraints.allow(moved) else None
