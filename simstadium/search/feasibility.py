"""The prices that the constraints allow: whether there are any, the highest, and the nearest.

Which seats meet a quota of affordable ones is a choice, which an integer program makes.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from simstadium.errors import InputError, unknown
from simstadium.scenario import Market
from simstadium.search.constraints import PriceConstraint, PriceConstraints, exact_cents
from simstadium.search.policy import Policy
from simstadium.search.variables import MANY_PRICES, Variables, games_by_name

# The integer solver only takes steps of up to so many cents. Near 2**31 it can hang.
_LONGEST_STEP = 1e4
_STANDARD_OUTPUT, _output_in_use = 1, threading.Lock()
_MOST_WAYS = 50
# How near to the best an integer answer must be proved. The proof is slow for many prices.
_GAP, _GAP_OF_MANY = 1e-4, 0.05


def unbounded(constraints: PriceConstraints) -> np.ndarray:
    """Return the variables that can rise without limit under the constraints."""
    if np.isfinite(constraints.bounds[1]).all():
        return np.empty(0, int)
    rising = solve_linear(
        -np.ones(len(constraints.step)), constraints.matrix, 0 * constraints.limits, Bounds(0, 1)
    ).x
    return np.flatnonzero(rising > 1e-6)


def nearest_allowed(constraints: PriceConstraints, cents: np.ndarray) -> np.ndarray:
    """Return the allowed prices with the least sum of absolute differences from `cents`."""
    found = _nearest(constraints, cents, whole=False)
    return cents if found is None else found


def on_grid(constraints: PriceConstraints, cents: np.ndarray) -> np.ndarray:
    rounded = _nearest(constraints, nearest_allowed(constraints, cents), whole=True)
    if rounded is None or not constraints.allow(rounded):
        raise ArithmeticError("rounding to the grid broke a constraint")
    return rounded


def dearest_allowed(constraints: PriceConstraints, today: np.ndarray) -> np.ndarray:
    """Return the allowed prices with the highest sum of ratios to today's."""
    found = solve_linear(
        -today.min() / today,
        constraints.matrix,
        constraints.limits,
        Bounds(constraints.least, np.inf),
    )
    return found.x


def highest_allowed(
    constraints: PriceConstraints, cents: np.ndarray, raised: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """Return a row for each `raised` price, in which it is as high as allowed.

    Only the prices of the same `point` move, and they stay as high as they can. These small linear
    programs are solved as one, because a call to the solver costs more than any of them.
    """
    moved = np.tile(cents, (len(raised), 1))
    if not len(raised):
        return moved
    # `cents` may lie a rounding error outside the constraints.
    slack = np.maximum(constraints.limits - constraints.matrix @ cents, 0)
    parts = {}
    for own in np.unique(point[raised]):
        columns = constraints.matrix[:, point == own]
        rows = np.flatnonzero(np.diff(columns.indptr))
        parts[own] = columns[rows].tocoo(), slack[rows]
    blocks, limits = zip(*(parts[own] for own in point[raised]), strict=True)
    is_free = point == point[raised, None]
    cost = np.where(np.arange(len(cents)) == raised[:, None], -1, -1e-3)[is_free]
    lowest = np.minimum(constraints.least - moved, 0)[is_free]
    found = solve_linear(
        cost, sparse.block_diag(blocks), np.concatenate(limits), Bounds(lowest, np.inf)
    )
    if found.success:
        moved[is_free] += found.x
    return moved


def grid_neighbour(
    constraints: PriceConstraints, cents: np.ndarray, variable: int, way: int
) -> np.ndarray | None:
    """Return the nearest allowed prices on the grid that have one price moved up or down."""
    moved = cents.copy()
    moved[variable] += way * constraints.step[variable]
    if constraints.allow(moved):
        return moved
    return _nearest(
        constraints.plus([PriceConstraint("", {variable: -way}, -way * moved[variable])]),
        moved,
        True,
    )


def _nearest(constraints: PriceConstraints, cents: np.ndarray, whole: bool) -> np.ndarray | None:
    step, count, reach = constraints.step, len(cents), _LONGEST_STEP if whole else np.inf
    origin = np.rint(cents / step)
    if not whole and constraints.allow(cents, leeway=0):
        return cents
    if whole and constraints.allow(step * origin):  # SciPy 1.15's solver can miss even this answer.
        return step * origin
    same, offset = sparse.eye_array(count), cents / step - origin
    matrix, unit = constraints.matrix * (step / step.max()), step.max()
    slack = np.minimum(
        (constraints.limits - constraints.matrix @ (origin * step)) / unit, 1e4 * reach
    )
    lowest = np.concatenate(
        [np.maximum(constraints.least / step - origin, -reach), np.zeros(count)]
    )
    found = solve_linear(
        np.repeat([0.0, 1.0], count),
        sparse.block_array([[matrix, None], [same, -same], [-same, -same]]),
        np.concatenate([slack, offset, -offset]),
        Bounds(lowest, 2 * reach),
        np.repeat([whole, False], count),
        _GAP_OF_MANY if count > MANY_PRICES else _GAP,
    )
    if not found.success:
        return None
    return step * (origin + (np.rint(found.x[:count]) if whole else found.x[:count]))


def can_meet(constraints: PriceConstraints, near: np.ndarray | None = None) -> bool:
    """Say whether any prices on the grid are allowed, trying those nearest to `near` first."""
    step = constraints.step
    if near is not None and constraints.allow(np.rint(near / step) * step):
        return True
    cheapest = _nearest(constraints, constraints.least, whole=False)
    return cheapest is not None and _nearest(constraints, cheapest, whole=True) is not None


def solve_linear(
    cost: np.ndarray,
    matrix: sparse.sparray,
    limits: np.ndarray,
    bounds: Bounds,
    whole: np.ndarray | bool = False,
    gap: float = _GAP,
) -> OptimizeResult:
    conditions = LinearConstraint(matrix, ub=limits) if len(limits) else None
    with _without_output() if np.any(whole) else nullcontext():
        return milp(
            cost,
            constraints=conditions,
            bounds=bounds,
            integrality=whole,
            options={"mip_rel_gap": gap},
        )


@contextmanager
def _without_output() -> Iterator[None]:
    """Silence HiGHS's integer solver, whose stray lines would spoil `--json`."""
    with _output_in_use, Path(os.devnull).open("wb") as nowhere:
        try:
            kept = os.dup(_STANDARD_OUTPUT)
        except OSError:  # A program without a console has none to spoil.
            yield
            return
        os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        try:
            yield
        finally:
            os.dup2(kept, _STANDARD_OUTPUT)
            os.close(kept)


class Quota(NamedTuple):
    """A requirement that at least `least` of one game's `seats` cost at most `cents`."""

    name: str
    variables: np.ndarray
    seats: np.ndarray
    cents: int
    least: int


def quotas_of(market: Market, variables: Variables, policy: Policy, source: str) -> list[Quota]:
    quotas, games = {}, market.scenario.game_names
    named = games_by_name(market, policy)
    for entry in policy.constraints.affordable:
        name = f"affordable ({entry.seats:,} seats at {entry.price:,.2f} or less)"
        for given in entry.games or games:
            if given not in named:
                raise InputError(
                    f"{source}: constraints.affordable: {unknown('game', given, list(named))}"
                )
            for game in named[given]:
                seats = np.bincount(variables.column_of, market.capacity[game])
                if entry.seats > seats.sum():
                    raise InputError(
                        f"{source}: constraints: infeasible: {name} is more than the "
                        f"{seats.sum():,.0f} seats of {games[game]}. Lower it."
                    )
                quota = Quota(
                    name, variables.index[game], seats, int(exact_cents(entry.price)), entry.seats
                )
                quotas[name, variables.index[game, 0], seats.tobytes()] = quota
    return list(quotas.values())


def with_quotas(
    quotas: list[Quota], constraints: PriceConstraints, cents: np.ndarray
) -> Iterator[PriceConstraints]:
    """Yield the constraints plus each feasible set of ceilings that meets every quota."""
    ways = islice(_ways_to_meet(quotas, constraints, cents), _MOST_WAYS)
    return filter(can_meet, map(constraints.plus, ways))


def _ways_to_meet(
    quotas: list[Quota], constraints: PriceConstraints, cents: np.ndarray
) -> Iterator[list[PriceConstraint]]:
    """Yield sets of ceilings that meet every quota, starting with those nearest to `cents`."""
    picks = list(dict.fromkeys((int(v), q.cents) for q in quotas for v in q.variables))
    names = {(int(v), q.cents): q.name for q in quotas for v in q.variables}
    variable, ceiling = np.array(picks).T
    count, unit = len(cents), float(max(cents.max(), ceiling.max(), 1))
    ceiling = ceiling // constraints.step[variable] * constraints.step[variable]
    room, same = 20.0, sparse.eye_array(count, format="csr")  # No price need be so many units.
    covers = np.zeros((len(quotas), len(picks)))
    for cover, quota in zip(covers, quotas, strict=True):
        cover[[picks.index((int(v), quota.cents)) for v in quota.variables]] = -quota.seats
    # The unknowns are the prices, their distances from `cents`, and whether each pick is taken.
    blocks = [
        [constraints.matrix, None, None],
        [same, -same, None],
        [-same, -same, None],
        [same[variable], None, room * sparse.eye_array(len(picks))],
    ]
    limits = [constraints.limits / unit, cents / unit, -cents / unit, ceiling / unit + room]
    needs, is_change = [-float(quota.least) for quota in quotas], cents[variable] > ceiling + 1e-6
    cost = np.concatenate([np.zeros(count), np.ones(count), np.full(len(picks), 1e-4)])
    lowest = np.append(constraints.least / unit, np.zeros(count + len(picks)))
    highest = np.append(np.full(2 * count, np.inf), np.ones(len(picks)))
    while (
        found := solve_linear(
            cost,
            sparse.block_array([*blocks, [None, None, sparse.csr_array(covers)]]),
            np.concatenate([*limits, needs]),
            Bounds(lowest, highest),
            np.arange(len(cost)) >= 2 * count,
        )
    ).success:
        taken = found.x[2 * count :] > 0.5
        yield [
            PriceConstraint(names[picks[n]], {picks[n][0]: 1}, picks[n][1])
            for n in np.flatnonzero(taken)
        ]
        if not (changed := taken & is_change).any():
            return
        covers, needs = np.vstack([covers, changed]), [*needs, changed.sum() - 1.0]
