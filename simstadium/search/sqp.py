"""Local search by sequential quadratic programming (SQP), with sparse steps.

Each step maximises a quadratic model of the objective under the constraints. A price bends revenue
mostly through its own sales, so the model gives each price one curvature, learnt from how its slope
changes. A plan's price that is the sum of its games is an unknown of its own, tied to them by an
equation. The model is then diagonal and the constraints sparse, so a step takes linear time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from simstadium.numerics.threads import heartbeat
from simstadium.search.problem import Candidate, Problem, best_of
from simstadium.search.quadratic import SOLVED, SparseSolver

ROUGH, FINE = 1e-5, 1e-9  # A search ends once a step promises less than this share of the value.

_MOST_STEPS, _MOST_RETREATS = 200, 8
_PATIENCE, _SLIGHT = 3, 2e-7  # It also ends after so many steps that each gain so little.
_ENOUGH = 0.1  # The share of its promise that a step must keep.
_FIRST_CURVATURE = 3.0  # In takings, for a change of 100% in the price.
_LEAST_STAKE = 0.02  # Of the mean price's takings.
_MOST_EASING, _MOST_STIFFENING = 0.5, 4.0  # Of one curvature in one step.
_RETREAT_POWER = 0.7  # A step cut to a share divides all curvatures by this power of it.
_MOST_COUPLED = 150  # Prices for which a full matrix of curvatures is cheap.
_SPARE_ATTENDANCE = 3e-5  # So that rounding to cents seldom takes it below the least.
_DEAREST_SHORTFALL = 1e3  # Missing 1% of the people counts as losing ten times the value.
_ROWS_PER_PRICE = 4  # With more constraints than this, a step takes up only those that it meets.
_LEEWAY = 1e-7  # In scaled prices.
_EXACT, _LOOSE = 1e-9, 1e-7  # The solver's tolerance at first, and after a failure.


def local_search(
    problem: Problem, start: np.ndarray, tolerance: float = ROUGH, coupled: bool = False
) -> Candidate:
    """Search from a feasible `start`, and return the best prices met on the way.

    A `coupled` search goes on to learn how the prices act on each other (by BFGS), if they are few.
    It can then follow a ridge that lies across several of them, as those of a CVaR do.
    """
    search = _Search(problem, start)
    search.run(tolerance)
    if (coupled or problem.attendance.names) and len(start) <= _MOST_COUPLED:
        search.couple()
        search.run(tolerance)
    return search.best


class _Slopes(NamedTuple):
    value: np.ndarray  # [unknown]
    surplus: np.ndarray  # [attendance constraint, unknown]


class _Step(NamedTuple):
    move: np.ndarray  # [unknown]
    multipliers: np.ndarray  # [attendance constraint]


class _Search:
    """One local search. Its unknowns are scaled so that the first curvatures are all 1."""

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self._problem, variables = problem, problem.variables
        self.best = self._here = problem.at(start)
        # A margin that the seats cannot hold would make every step look short of people.
        room = problem.attendance.seats / problem.attendance.least - 1
        self._margins = np.minimum(_SPARE_ATTENDANCE, room / 2)
        self._surplus = self._spare(start)
        today = variables.with_sums @ variables.today_values() * 100
        sizes = np.maximum(variables.with_sums @ start, today)
        sizes = np.where(sizes >= 1, sizes, max(sizes.mean(), 100))
        tickets = variables.gradient_with_sums(problem.objective.tickets(problem.prices(start)))
        stakes = tickets * sizes / 100
        self._money = max(stakes.mean(), abs(self._here.value) / len(sizes), 1e-9)
        stakes = np.maximum(stakes / self._money, _LEAST_STAKE)
        self._cents = sizes / np.sqrt(_FIRST_CURVATURE * stakes)
        self._curvature = np.ones(len(sizes))  # A vector stands for a diagonal matrix.
        self._penalties = np.zeros(len(self._surplus))
        self._program = _StepProgram(problem, self._cents)
        self._slopes = self._slopes_at(start)

    def couple(self) -> None:
        """Go over to a full matrix, undoing the stiffening that a ridge may have caused."""
        self._curvature = np.diag(np.minimum(self._curvature, 1))

    def run(self, tolerance: float) -> None:
        slight = 0
        for _ in range(_MOST_STEPS):
            heartbeat()
            whole = max(abs(self._here.value) / self._money, 1e-9)
            step = self._program.solve(
                self._here.cents, self._curvature, self._slopes, self._surplus
            )
            if step is None:
                self._problem.objective.unsolved.append(self._here.cents)
                return
            self._penalties = np.maximum(
                2 * step.multipliers, (self._penalties + 2 * step.multipliers) / 2
            )
            before = self._merit(self._here, self._surplus)
            surplus = self._surplus + self._slopes.surplus @ step.move
            promise = self._slopes.value @ step.move + self._penalties @ (
                np.minimum(surplus, 0) - np.minimum(self._surplus, 0)
            )
            is_closing_in = self._here.shortfall > 0 and (surplus > -self._margins).all()
            if promise <= (0 if is_closing_in else tolerance * whole):
                return
            if not self._take(step, before, promise):
                return
            gain = self._merit(self._here, self._surplus) - before
            is_slight = gain < max(tolerance, _SLIGHT) * whole and not is_closing_in
            slight = slight + 1 if is_slight else 0
            if slight == _PATIENCE:
                return

    def _take(self, step: _Step, before: float, promise: float) -> bool:
        """Go as far along a step as pays, and say whether any of it does."""
        start, share = self._here.cents, 1.0
        change = (step.move * self._cents)[: len(start)]
        for _ in range(_MOST_RETREATS):
            cents = np.maximum(start + share * change, self._problem.constraints.least)
            there, surplus = self._problem.at(cents), self._spare(cents)
            self.best = best_of(self.best, there)
            kept = (self._merit(there, surplus) - before) / (share * promise)
            if kept >= _ENOUGH:
                slopes = self._slopes_at(cents)
                fall = self._slopes.value - slopes.value
                fall += step.multipliers @ (self._slopes.surplus - slopes.surplus)
                self._learn(share * step.move, fall)
                if self._curvature.ndim == 1:  # A short step shows bends that lie beyond it too.
                    self._curvature /= share**_RETREAT_POWER
                self._here, self._surplus, self._slopes = there, surplus, slopes
                return True
            share *= max(0.5 / (1 - kept), 0.1)  # The top of a parabola through both ends.
        return False

    def _learn(self, move: np.ndarray, fall: np.ndarray) -> None:
        """Bring the curvature into line with the fall of the slopes over a move."""
        is_diagonal = self._curvature.ndim == 1
        foreseen = self._curvature * move if is_diagonal else self._curvature @ move
        if is_diagonal:
            # The slope of a price that hardly moved was changed by the others.
            moved = move * foreseen > 1e-6 * np.mean(move * foreseen)
            ratios = fall[moved] / foreseen[moved]
            self._curvature[moved] *= np.clip(ratios, _MOST_EASING, _MOST_STIFFENING)
            return
        expected, found = move @ foreseen, move @ fall
        if found < 0.2 * expected:  # Powell's damping keeps the model concave.
            fall = foreseen + (fall - foreseen) * 0.8 * expected / (expected - found)
        self._curvature += np.outer(fall, fall) / (move @ fall)
        self._curvature -= np.outer(foreseen, foreseen) / expected

    def _merit(self, candidate: Candidate, surplus: np.ndarray) -> float:
        return candidate.value / self._money + self._penalties @ np.minimum(surplus, 0)

    def _spare(self, cents: np.ndarray) -> np.ndarray:
        """Return the attendance above each minimum and its margin, as a share of the minimum."""
        return self._problem.surplus(cents) / self._problem.attendance.least - self._margins

    def _slopes_at(self, cents: np.ndarray) -> _Slopes:
        problem, unit = self._problem, self._cents / 100
        gather, prices = problem.variables.gradient_with_sums, problem.prices(cents)
        value = gather(problem.objective.gradient(prices)) * unit / self._money
        people = [gather(each) * unit for each in problem.attendance_gradients(prices)]
        return _Slopes(
            value, np.reshape(people, (-1, len(unit))) / problem.attendance.least[:, None]
        )


class _StepProgram:
    """The quadratic program of a step, in unknowns that are each worth so many `cents`.

    Each attendance constraint adds an unknown for its shortfall, so there is always a solution.
    """

    def __init__(self, problem: Problem, cents: np.ndarray) -> None:
        self._constraints, self._cents = problem.constraints, cents
        count, floors = len(problem.constraints.least), len(problem.attendance.names)
        self._width = len(cents) + floors
        self._numbers, self._rows, self._units = self._scaled_rows()
        self._is_used = np.full(len(self._units), len(self._units) <= _ROWS_PER_PRICE * count)
        sums = problem.variables.with_sums[count:].tocoo()
        own = np.arange(sums.shape[0])
        self._ties = sparse.csc_matrix(
            (
                np.append(
                    sums.data * cents[sums.col] / cents[count + sums.row], -np.ones(len(own))
                ),
                (np.append(sums.row, own), np.append(sums.col, count + own)),
            ),
            (len(own), self._width),
        )
        self._solver: SparseSolver | None = None
        self._diagonal = sparse.identity(self._width, format="csc")

    def solve(
        self, cents: np.ndarray, curvature: np.ndarray, slopes: _Slopes, surplus: np.ndarray
    ) -> _Step | None:
        """Return the best step from these prices, or None if the solver fails to find it."""
        count, floors, constraints = len(self._cents), len(surplus), self._constraints
        # The prices may lie a rounding error outside the constraints.
        slack = (constraints.limits - constraints.matrix @ cents)[self._numbers]
        slack = np.maximum(slack, 0) / self._units
        lowest, highest = np.full(self._width, -np.inf), np.full(self._width, np.inf)
        least, most = constraints.bounds
        lowest[: len(cents)] = np.minimum(least - cents, 0) / self._cents[: len(cents)]
        highest[: len(cents)] = np.maximum(most - cents, 0) / self._cents[: len(cents)]
        lowest[count:] = 0
        terms = {
            "P": self._quadratic(curvature),
            "c": np.append(-slopes.value, np.full(floors, _DEAREST_SHORTFALL * count)),
            "x_l": lowest,
            "x_u": highest,
        }
        while True:
            limits = np.append(slack[self._is_used], surplus)
            if self._solver is None or floors or curvature.ndim == 2:
                self._solver = self._new_solver(slopes, _EXACT, h_u=limits, **terms)
            else:
                self._solver.update(h_u=limits, **terms)
            solver = self._solver
            if solver.solve() != SOLVED:  # Its scaling may have gone stale with the updates.
                solver, self._solver = self._new_solver(slopes, _LOOSE, h_u=limits, **terms), None
                if solver.solve() != SOLVED:
                    return None
            found = solver.result
            move = np.clip(found.x, lowest, highest)
            excess = self._rows @ move - slack
            if not ((excess > _LEEWAY) & ~self._is_used).any():
                break
            self._is_used |= excess > 0
            self._solver = None
        if not (np.isfinite(move).all() and (excess <= _LEEWAY).all()):
            return None
        return _Step(move[:count], np.array(found.z_u[len(limits) - floors :]))

    def _scaled_rows(self) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
        """Return the constraints on several prices: their numbers, rows and units in cents."""
        numbers = np.flatnonzero(np.diff(self._constraints.matrix.indptr) > 1)
        rows = self._constraints.matrix[numbers]
        values = rows.data * self._cents[rows.indices]
        units = np.maximum.reduceat(np.abs(values), rows.indptr[:-1])
        values /= np.repeat(units, np.diff(rows.indptr))
        shape = len(numbers), self._width
        return numbers, sparse.csr_array((values, rows.indices, rows.indptr), shape), units

    def _quadratic(self, curvature: np.ndarray) -> sparse.csc_matrix:
        if curvature.ndim == 2:
            return sparse.csc_matrix(np.pad(np.triu(curvature), (0, self._width - len(curvature))))
        self._diagonal.data[: len(curvature)] = curvature
        return self._diagonal

    def _new_solver(self, slopes: _Slopes, tolerance: float, **terms: object) -> SparseSolver:
        rows = self._rows if self._is_used.all() else self._rows[self._is_used]
        if floors := len(slopes.surplus):
            people = sparse.csr_array(np.hstack([slopes.surplus, np.eye(floors)]))
            rows = sparse.vstack([rows, -people])
        solver = SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        ties = {"A": self._ties, "b": np.zeros(self._ties.shape[0])}
        solver.setup(G=sparse.csc_matrix(rows), **ties, **terms)
        return solver
