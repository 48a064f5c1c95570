"""The stages of the search: a model, its best zonings, trials of those, and the policy's prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.planning.zoning.frontier import Entry, Frontier
from simstadium.planning.zoning.limits import Limits
from simstadium.planning.zoning.pricing import FewDraws, Zoned, ZonedSolver, zoned_problem
from simstadium.planning.zoning.quadratic import Quadratic, quadratic_of
from simstadium.planning.zoning.worth import worth_errors
from simstadium.progress import Progress
from simstadium.scenario import Market
from simstadium.search.feasibility import can_meet, nearest_allowed
from simstadium.search.optimization import DEFAULT_STARTS
from simstadium.search.policy import Policy
from simstadium.search.solver import Solution
from simstadium.search.sqp import local_search
from simstadium.search.variables import Grouping

STIR = 4
"""A move must add this many times the policy's `least_gain`: it upsets more than a new price."""

_STANDARD_ERRORS = 2
_TIE_BREAK = 1e-5  # Of the mean section's takings, so that the fewest moves win a tie.
# The effort goes by the size of the house, and never by the clock, so that results repeat.
_WORK_OF_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 12_000, 2, 8
_WORK_OF_TRIALS, _FEWEST_TRIALS, _MOST_TRIALS = 70_000, 2, 80
_PATIENCE = 12  # Trials without a better zoning.
_SLOWER_MEAN_FIELD = 10
_MOST_FINALISTS = 4
_TOLERANCE = 3e-6
_LUCK = 1e-3  # Of the value: how far a quick search may stop short where sections sell out.


class Trial(NamedTuple):
    merit: tuple[float, float]  # Less any shortfall of attendance, and the value less the hurdles.
    zoned: Zoned


class Choice(NamedTuple):
    zoning: np.ndarray
    prices: np.ndarray  # by product and section, with price types in front if their terms change
    notes: list[str]
    entries: list[Entry]  # the model's best for each number of price points and of moves
    value: float  # the model's value of this zoning, and then of today's
    value_today: float


@dataclass
class Chooser:
    """`unmoved` is the policy's solution on today's zoning, whose groups of games are kept."""

    market: Market
    policy: Policy
    source: str
    limits: Limits
    unmoved: Solution
    seed: int
    progress: Progress

    def __post_init__(self) -> None:
        variables, market = self.unmoved.problem.variables, self.market
        self._grouping = Grouping(variables.groups, variables.rank)
        if self.policy.best_categories:
            games = market.scenario.game_names
            groups = {name: [games[n] for n in own] for name, own in variables.groups.items()}
            update = {"best_categories": None, "game_categories": groups}
            self.policy = self.policy.model_copy(update=update)
        is_slow = evaluator_of(market, DEFAULT_SEED).is_mean_field
        self._size = market.prices.size * (_SLOWER_MEAN_FIELD if is_slow else 1)
        pairs = np.clip(_WORK_OF_DRAWS // self._size, _FEWEST_DRAWS, _MOST_DRAWS) // 2
        self._objective = FewDraws(market, self.policy, 2 * pairs)  # Draws come in mirrored pairs.

    def choose(self) -> Choice:
        limits, count = self.limits, len(self.limits.today)
        done = iter(range(1, count + 1))
        self.progress(task := "Pricing each section apart", 0, count)
        model = quadratic_of(
            self._objective,
            self.policy,
            self._grouping,
            self.unmoved.prices,
            self.source,
            lambda: self.progress(task, next(done), count),
        )
        self.progress(task := "Trying zonings", 0, 1)
        hurdles = self._hurdles(model)
        frontier = Frontier(model, limits, hurdles)
        frontier.search()
        finalists = self._tried(model, frontier.kept, hurdles)
        self.progress(task, 1, 1)

        self.progress(task := "Pricing the new zoning", 0, 1)
        zoning, prices, notes = self._confirmed(finalists, hurdles)
        self.progress(task, 1, 1)
        values = model.priced(np.array([zoning, limits.today]))[0]
        return Choice(zoning, prices, notes, frontier.kept, *values.tolist())

    def _hurdles(self, model: Quadratic) -> np.ndarray:
        """Return what each section's move must earn.

        If its worth is misjudged by a share e of its price, a move seems to earn its curvature
        times e**2 / 2. Under a cautious policy it must beat that, at two standard errors.
        """
        market, policy = self.market, self.policy
        takings = self._objective.flow(market.prices).takings.sum(axis=(0, 1))
        least = STIR * policy.least_gain * takings + _TIE_BREAK * max(takings.mean(), 1)
        if not (policy.no_loss_share or policy.worst_share):
            return np.asarray(least)
        price = np.maximum(market.prices[market.catalog.games].mean(axis=0), 0.01)
        errors = _STANDARD_ERRORS * worth_errors(market, self.limits.today) / price
        return np.asarray(np.maximum(least, model.stiffness.sum(axis=0) * errors**2 / 2))

    def _tried(self, model: Quadratic, entries: list[Entry], hurdles: np.ndarray) -> list[Zoned]:
        """Price zonings on the evaluator, and return them from the best down.

        They are in turn the model's favourites, and those that it likes once it has been given the
        true slopes at the best so far.
        """
        limits, objective, seen = self.limits, self._objective, set()

        def untried(own: Quadratic, candidates: list[Entry]) -> Iterator[Zoned]:
            for entry in sorted(candidates, key=lambda entry: -entry.net):
                key = _groups(entry.zoning), (entry.zoning == limits.today).tobytes()
                if key not in seen and limits.allow(entry.zoning):
                    seen.add(key)
                    yield own.zoned(entry.zoning)

        trials = max(_WORK_OF_TRIALS // (self._size * len(objective.draws)), _FEWEST_TRIALS)
        favourites, nearby = untried(model, entries), untried(model, [])
        found: list[Trial] = []
        leader = 0
        for turn in range(_MOST_TRIALS):
            if len(found) >= min(trials, leader + _PATIENCE):
                break
            queues = chain(nearby, favourites) if turn % 3 else chain(favourites, nearby)
            if (zoned := next(queues, None)) is None:
                break
            if (trial := self._trial(zoned, hurdles)) is None:
                continue
            if all(trial.merit > other.merit for other in found):
                leader, (zoning, prices) = len(found), trial.zoned
                local = model.anchored(prices, objective.gradient(prices))
                nearby = untried(local, Frontier(local, limits, hurdles).climb(zoning))
            found.append(trial)
        return self._ranked(found)

    def _trial(self, zoned: Zoned, hurdles: np.ndarray) -> Trial | None:
        problem = zoned_problem(self._objective, self.policy, self._grouping, zoned, self.source)
        constraints, rough = problem.constraints, problem.variables.values(100 * zoned.prices)
        if not can_meet(constraints, rough):
            return None
        best = local_search(problem, nearest_allowed(constraints, rough), _TOLERANCE)
        net = best.value - hurdles @ (zoned.zoning != self.limits.today)
        return Trial((-round(best.shortfall), net), Zoned(zoned.zoning, problem.prices(best.cents)))

    def _ranked(self, trials: list[Trial]) -> list[Zoned]:
        """Rank by merit. If moves are free, reach the best groups by the fewest of them."""
        trials = sorted(trials, key=lambda trial: trial.merit, reverse=True)
        if trials and not self.policy.least_gain:
            (met, value), groups = trials[0].merit, _groups(trials[0].zoned.zoning)
            same = [
                trial
                for trial in trials
                if _groups(trial.zoned.zoning) == groups
                and trial.merit >= (met, value - _LUCK * abs(value))
            ]
            first = min(same, key=lambda trial: int(self.limits.moves_in(trial.zoned.zoning)))
            trials.sort(key=lambda trial: trial is not first)
        return [trial.zoned for trial in trials]

    def _confirmed(
        self, finalists: list[Zoned], hurdles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Price the best zoning as `optimize` would. Keep today's unless it clears its hurdles."""
        limits, may_stay = self.limits, self.limits.allow(self.limits.today)
        solver = ZonedSolver(
            self.market, self.policy, self.source, DEFAULT_STARTS, self.seed, None, lambda: None
        )
        for zoned in finalists[:_MOST_FINALISTS]:
            if (zoned.zoning == limits.today).all():
                break
            try:
                solution = solver.solve_zoned(zoned)
                while (merged := self._merged(zoned.zoning, solution.prices)) is not None:
                    solution = solver.solve_zoned(zoned := Zoned(merged, solution.prices))
            except InputError:  # The policy's other promises cannot be kept on this zoning.
                continue
            added = solution.final.value - self.unmoved.final.value
            if may_stay and added <= hurdles @ (zoned.zoning != limits.today):
                break
            return zoned.zoning, *solver.with_discounts(solution)
        if not may_stay:
            raise InputError(
                f"No zoning was found that has at most {limits.price_points} price points, keeps "
                f"to the moves, pins and matches asked for, and has prices that {self.source} "
                "allows. Allow more price points or moves, or larger changes of price."
            )
        return limits.today, self.unmoved.prices, []

    def _merged(self, zoning: np.ndarray, prices: np.ndarray) -> np.ndarray | None:
        """Undo a split whose two parts have come to the same prices, if there is one."""
        games, today = prices[self.market.catalog.games], self.limits.today
        for section in np.flatnonzero(zoning != today):
            is_home = zoning == today[section]
            if is_home.any() and np.allclose(games[:, is_home.argmax()], games[:, section]):
                is_back = (zoning == zoning[section]) & (today == today[section])
                if self.limits.allow(merged := np.where(is_back, today, zoning)):
                    return merged
        return None


def _groups(zoning: np.ndarray) -> bytes:
    """Identify which sections share a price point, whatever its number."""
    _, first, place = np.unique(zoning, return_index=True, return_inverse=True)
    return first[place].tobytes()
