"""The stages of a search: grouping, local optima, affordable seats, CVaR and rounding."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.scenario import Market
from simstadium.search.caution import settled, without_loss
from simstadium.search.discounts import discount_note, open_discounts, with_best_discounts
from simstadium.search.feasibility import can_meet, nearest_allowed, with_quotas
from simstadium.search.local_search import (
    multistart_search,
    rough_search,
    rounded,
    spread_prices,
    starting_prices,
)
from simstadium.search.nelder_mead import MOST_SIMPLEX_PRICES, nelder_mead
from simstadium.search.objectives import CVaR, MeanOverDoubts, Objective, states_uncertainty
from simstadium.search.policy import Policy
from simstadium.search.problem import (
    Candidate,
    Problem,
    best_of,
    check_bounded,
    infeasible,
    problem_of,
)
from simstadium.search.regrouping import Parts, PricedGrouping, Regrouping
from simstadium.search.sampling import mean_over_doubts
from simstadium.search.sqp import FINE, local_search
from simstadium.search.variables import MANY_PRICES, Grouping, in_order, stated_grouping

_GROUPINGS_SEARCHED, _QUICK_STARTS = 4, 2
_WAYS_TRIED = 6
_LOCAL_OPTIMA_KEPT = 3
_FEWER_STARTS, _NARROW = 4, 2  # A quarter as many, if no price's bounds are over twice apart.
_SPREAD, _SPREAD_OF_MANY = 3, 10  # For so many starts near today's, one more is spread widely.
_MOST_REFOCUSINGS, _WORST_TOLERANCE = 5, 1e-7


class Solution(NamedTuple):
    problem: Problem
    local_optimum: Candidate  # before rounding
    final: Candidate

    @property
    def prices(self) -> np.ndarray:
        return self.problem.prices(self.final.cents)


def _best(solutions: list[Solution]) -> Solution:
    return max(solutions, key=lambda solution: solution.final.merit)


@dataclass
class Solver:
    market: Market
    policy: Policy
    source: str
    starts: int
    seed: int
    simplex_evaluations: int | None  # For Nelder and Mead's method; None for the gradient.
    tick: Callable[[], None]

    def __post_init__(self) -> None:
        self._objective = Objective(self.market, self.policy)
        self._worst = CVaR(self.market, self.policy) if self.policy.worst_share else None
        self._mean: MeanOverDoubts | None = None
        if self.policy.no_loss_share:
            self._mean = mean_over_doubts(self.market, self.policy)

    @property
    def evaluations(self) -> int:
        return sum(each.evaluations for each in (self._objective, self._worst, self._mean) if each)

    @property
    def was_cut_short(self) -> bool:
        """Whether any local search ended because the solver of its steps failed."""
        return any(each.unsolved for each in (self._objective, self._worst, self._mean) if each)

    def solve(self) -> Solution:
        if self.policy.best_categories:
            solutions = self._regrouped(self.policy.best_categories)
        else:
            grouping = stated_grouping(self.market, self.policy, self.source)
            if not (solutions := self._search(grouping)):
                raise infeasible(self._problem(grouping), self.policy, self.source)
        best = _best(solutions)
        if self.simplex_evaluations is None:
            best = self._or_today(self.improved(best, self.market.prices))
        problem, _, final = best
        if final.shortfall:
            surplus = zip(problem.attendance.names, problem.surplus(final.cents), strict=True)
            missed = [f"{name} by {max(-over, 0.1):,.1f}" for name, over in surplus if over < 0]
            raise InputError(
                f"{self.source}: constraints: infeasible: the closest prices found miss "
                f"{listing(missed, 6)}. Lower that, or relax the constraints that hold prices up."
            )
        return best

    def improved(self, solution: Solution, prices: np.ndarray) -> Solution:
        """Search from `prices` if they are allowed and beat the solution, or else keep it."""
        if self.policy.no_loss_share or self.policy.least_gain:
            return solution  # Another policy's prices need not be as cautious.
        problem = solution.problem
        cents = problem.variables.values(prices * 100).round()
        same = np.allclose(problem.prices(cents), prices, rtol=0, atol=1e-6)
        if not (
            same
            and problem.constraints.allow(cents)
            and not (cents % problem.constraints.step).any()
        ):
            return solution
        if (there := problem.at(cents)).merit <= solution.final.merit:
            return solution
        local_optimum = local_search(problem, cents, FINE, coupled=True)
        return Solution(problem, local_optimum, best_of(there, rounded(problem, local_optimum)))

    def with_discounts(self, solution: Solution) -> tuple[np.ndarray, list[str]]:
        """Return a solution's prices with any changes of discount, and a note on those."""
        market, policy, prices = self.market, self.policy, solution.prices
        if not (discounts := open_discounts(market, policy, self.source)):
            return prices, []
        changes: dict[str, float] = {}
        if is_judged := states_uncertainty(market) or not policy.no_loss_share:
            self._mean = self._mean or MeanOverDoubts(market, policy)
            prices, changes = with_best_discounts(
                prices, discounts, policy, self._mean, solution.problem.attendance
            )
        return prices, [discount_note(policy.name, discounts, changes, is_judged)]

    def _or_today(self, solution: Solution) -> Solution:
        """Keep today's prices if a cautious policy allows them and would gain almost nothing."""
        if not (self.policy.no_loss_share or self.policy.least_gain):
            return solution
        today = self._today(solution.problem)
        if today is None or solution.final.value > today.value * (1 + self.policy.least_gain):
            return solution
        return solution._replace(final=today)

    def _today(self, problem: Problem) -> Candidate | None:
        """Return today's prices if the constraints allow them, even if they are off the grid."""
        cents, constraints = problem.variables.today_values() * 100, problem.constraints.rows
        same = np.allclose(problem.prices(cents), self.market.prices, rtol=0, atol=1e-6)
        if not same or any(
            sum(n * cents[v] for v, n in row.terms.items()) > row.most + 1 for row in constraints
        ):
            return None
        return None if (today := problem.at(cents)).shortfall else today

    def _without_loss(self, problem: Problem, local_optima: list[Candidate]) -> Solution:
        today = nearest_allowed(problem.constraints, problem.variables.today_values() * 100)
        starts = [*(local_optimum.cents for local_optimum in local_optima), today]
        if found := without_loss(problem, starts, self.policy.least_gain, self.tick):
            return Solution(problem, *found)
        if (unchanged := self._today(problem)) is None:
            raise InputError(
                f"{self.source}: no_loss_share: all prices found lose revenue in the worst draws, "
                "and the constraints do not allow today's prices. Relax them, "
                "or remove no_loss_share."
            )
        return Solution(problem, unchanged, unchanged)

    def _problem(self, grouping: Grouping, **changes: object) -> Problem:
        policy = self.policy.model_copy(update=changes)
        return problem_of(self._objective, policy, grouping, self.source)

    def _search(self, grouping: Grouping, hints: Sequence[np.ndarray] = ()) -> list[Solution]:
        problem = self._problem(grouping)
        if self.policy.asymmetric and self.simplex_evaluations is None:
            symmetric = self._problem(grouping, asymmetric=False)
            if can_meet(symmetric.constraints) and (
                found := self._solved(symmetric, self.starts, hints)
            ):
                # Starting where the symmetric search ends, it cannot end lower.
                prices = _best(found).prices
                own = self._solved(problem, min(self.starts, _QUICK_STARTS), [*hints, prices])
                return [self.improved(solution, prices) for solution in own]
        return self._solved(problem, self.starts, hints)

    def _solved(self, problem: Problem, starts: int, hints: Sequence[np.ndarray]) -> list[Solution]:
        local_optima = self._local_optima(problem, starts, hints)
        solutions = []
        for narrowed, own in self._affordable(problem, local_optima):
            if self._mean is not None and self.policy.no_loss_share:
                solutions.append(self._without_loss(replace(narrowed, objective=self._mean), own))
                continue
            if self._worst is not None:
                narrowed = replace(narrowed, objective=self._worst)
                own = [self._maximize_cvar(narrowed, self._worst, each.cents) for each in own]
            is_coarse = narrowed.constraints.step.max() > 1
            for local_optimum in own if is_coarse else [best_of(*own)]:
                final = rounded(narrowed, local_optimum)
                if self.policy.least_gain:
                    kept = settled(narrowed, final, self.policy.least_gain)
                    final = final if kept.shortfall else kept
                solutions.append(Solution(narrowed, local_optimum, final))
                self.tick()
        return solutions

    def _local_optima(
        self, problem: Problem, starts: int, hints: Sequence[np.ndarray]
    ) -> list[Candidate]:
        """Return the best few distinct local optima."""
        if self.simplex_evaluations is not None:
            if (count := problem.variables.count) > MOST_SIMPLEX_PRICES:
                raise InputError(
                    f"method: {self.source} has {count:,} prices to search for, and nelder-mead "
                    f"takes at most {MOST_SIMPLEX_PRICES:,}. Leave the method out."
                )
            return [nelder_mead(problem, self.simplex_evaluations, self.tick)]
        variables, constraints = problem.variables, problem.constraints
        firsts = [nearest_allowed(constraints, variables.values(hint * 100)) for hint in hints]
        least, most = constraints.bounds
        search, is_narrow = multistart_search, (most <= _NARROW * least).all()
        if is_narrow and self._mean is not None and self._mean.is_sampled:
            # A search on sampled draws follows, in bounds too narrow for rival optima.
            search, starts = rough_search, math.ceil(starts / _FEWER_STARTS)
        firsts += starting_prices(variables, constraints, starts, self.seed)
        share = _SPREAD_OF_MANY if variables.count > MANY_PRICES else _SPREAD
        if not is_narrow and starts >= share:
            firsts += spread_prices(problem, starts // share, self.seed)
        return search(problem, firsts, self.tick, _LOCAL_OPTIMA_KEPT)

    def _affordable(
        self, problem: Problem, local_optima: list[Candidate]
    ) -> list[tuple[Problem, list[Candidate]]]:
        """Narrow the problem by each promising set of ceilings that meets its quotas."""
        if not problem.quotas:
            return [(problem, local_optima)]
        constraints = islice(
            with_quotas(problem.quotas, problem.constraints, local_optima[0].cents), _WAYS_TRIED
        )
        hints, starts = [problem.prices(local_optima[0].cents)], min(self.starts, _QUICK_STARTS)
        narrowed = [replace(problem, constraints=each) for each in constraints]
        return [(each, self._local_optima(each, starts, hints)[:1]) for each in narrowed]

    def _maximize_cvar(self, problem: Problem, worst: CVaR, cents: np.ndarray) -> Candidate:
        first = problem.at(cents)
        worst.refocus(problem.prices(cents), anew=True)
        for _ in range(_MOST_REFOCUSINGS):
            cents = local_search(problem, cents, _WORST_TOLERANCE, coupled=True).cents
            self.tick()
            if not worst.refocus(problem.prices(cents)):
                break
        worst.widen()
        return best_of(first, problem.at(cents))

    def _regrouped(self, count: int) -> list[Solution]:
        """Screen groupings by quick searches, then search the best few and today's in full."""
        games = self.market.scenario.game_names
        today = stated_grouping(self.market, self.policy, self.source)
        ranked = sorted(zip(today.rank, today.groups.values(), strict=True), reverse=True)
        firsts = [tuple(tuple(part) for _, part in ranked)] * (len(ranked) <= count)

        thin = self._objective.thinned()

        def grouping(parts: Parts) -> Grouping:
            return in_order(games, [list(part) for part in parts])

        def attempt(parts: Parts, hint: np.ndarray | None) -> PricedGrouping | None:
            problem = replace(self._problem(grouping(parts)), objective=thin)
            variables, constraints = problem.variables, problem.constraints
            self.tick()
            if not can_meet(constraints, variables.today_values() * 100):
                return None
            check_bounded(problem, self.policy, self.source)
            hinted = self.market.prices * 1.1 if hint is None else hint
            start = nearest_allowed(constraints, variables.values(hinted * 100))
            return PricedGrouping(
                problem, local_search(problem, start, 1e-4 if hint is None else 1e-5)
            )

        search = Regrouping(self.market, count, attempt)
        ranking = search.run(firsts)
        if thin is not self._objective:
            self._objective.evaluations += thin.evaluations
        hints = {parts: [search.prices_of(parts)] for parts in ranking[:_GROUPINGS_SEARCHED]}
        # Today's is searched just as a policy without best_categories would search it.
        finalists = [*hints.items(), *((parts, []) for parts in firsts if parts in ranking)]
        found = [each for parts, own in finalists for each in self._search(grouping(parts), own)]
        if not found:
            example = grouping((ranking or search.tried)[0])
            raise infeasible(self._problem(example), self.policy, self.source)
        return found
