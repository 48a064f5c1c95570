"""`rehearse`: a study of ways to re-price, on the same customers in seasons that surprise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder
from simstadium.forecasting.opening import opened_at
from simstadium.forecasting.repricing import DEFAULT_POLICY, Repricer, review
from simstadium.progress import Progress, silent
from simstadium.report import RehearsalTables, save_results
from simstadium.report.forecast_tables import formatted_rehearsal
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.runs.replications import check_runs
from simstadium.runs.statistics import mean_interval, paired_gain
from simstadium.runs.workers import Executor
from simstadium.scenario import ScenarioLike, market_of, source_of
from simstadium.scenario.population import stream
from simstadium.scenario.sale import Rule, Sale
from simstadium.scenario.shifts import Shifts
from simstadium.scenario.uncertainty import covariance_root
from simstadium.search import Policy, PolicyLike
from simstadium.search.policy import trusting
from simstadium.simulation import RunningSale, Stage, stage_of
from simstadium.simulation.process.rules import SaleRule, sale_rules_of
from simstadium.simulation.process.seating import SOLD

FIXED, PACE, TRUTH = "fixed prices", "sales-pace", "knowing the truth"

_TRUTH_STREAM = 2**32  # No segment's key is so large.
_MOST_INTERVALS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Rehearsal(Judged):
    """Ways to re-price side by side, as `rehearse` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for each way, with fixed prices first: its mean `revenue` and `single_game_revenue`,
        its `gain` in the latter with a paired 95% interval, the share of `seasons_lost`, the
        `seats_filled`, and the `price_changes` in a season.
    run_revenues : DataFrame
        Each season's single-game revenue, with a column for each way.
    notes : list of str
        What the figures rest on.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> import simstadium as ss
    >>> club = ss.load_scenario("college-football").to_dict()
    >>> for segment in club["segments"]:
    ...     segment["size"] //= 50
    >>> ss.rehearse(club, runs=2, every_days=[30]).run_revenues.shape
    (2, 4)
    """

    tables: RehearsalTables

    @property
    def table(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def run_revenues(self) -> pd.DataFrame:
        return self.tables.run_revenues

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write results.csv and report.html."""
        save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(formatted_rehearsal(self.table).to_string(index=False))


def rehearse(
    scenario: ScenarioLike,
    policy: PolicyLike = DEFAULT_POLICY,
    *,
    prices: TableLike | None = None,
    every_days: Sequence[float] = (7, 1),
    surprise: float = 0.0,
    runs: int = 20,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Rehearsal:
    """Compare fixed prices, the `sales-pace` rule and `reprice` on the same simulated customers.

    Each season's true appeal of games and seats is drawn from the scenario's uncertainty. The
    rules see only the sales. Beside them stands the same re-pricing with the truth known in
    advance, which shows the most that better forecasts could add.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        The season to rehearse.
    policy : str, path, dict or Policy, default "repricing"
        The constraints under which `reprice` works.
    prices : path or DataFrame, optional
        The prices with which the sale opens. By default they are today's.
    every_days : sequence of float, default (7, 1)
        The days between reviews. `reprice` runs at each, and the others at the shortest.
    surprise : float, default 0
        A further standard deviation of each game's appeal, in utility, that the office does not
        know of.
    runs : int, default 20
        The number of seasons.
    seed : int, default 0
        The seed of the seasons and their customers.
    workers : int, default 1
        The number of processes that share the seasons.
    scheduler : str, optional
        The address of a Dask scheduler, to use in place of local workers.
    trust_fit : bool, default False
        Whether a cautious policy, such as "repricing", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the results and the report.
    progress : callable, optional
        A function of a task's name, the steps done and the steps in all.

    Returns
    -------
    Rehearsal
        Each way's revenue, and its gain over fixed prices.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = ss.load_scenario("college-football").to_dict()
    >>> for segment in club["segments"]:
    ...     segment["size"] //= 50
    >>> ss.rehearse(club, runs=2, every_days=[30]).table["name"].tolist()
    ['fixed prices', 'sales-pace', 'reprice every 30 days', 'knowing the truth']
    """
    check_runs(runs, seed)
    intervals = _checked_intervals(every_days)
    if not (isinstance(surprise, Real) and 0 <= surprise <= 3):
        raise InputError(f"surprise: {surprise!r} is not allowed. Give 0 to 3, such as 0.3.")
    executor, market = Executor(workers, scheduler), market_of(scenario)
    (market, opening), notes = opened_at(market, prices), []
    if (sale := market.scenario.sale) and any(not rule.is_file for rule in sale.rules):
        sale = sale.model_copy(update={"rules": [rule for rule in sale.rules if rule.is_file]})
        market = replace(market, scenario=market.scenario.model_copy(update={"sale": sale}))
        notes.append("The scenario's own bundled pricing rules were left out.")
    stage = stage_of(market, source_of(scenario))
    repricer = Repricer(stage.fans or market, trusting(policy, trust_fit), opening)
    if out is not None:
        check_folder(out)

    shifts = repricer.prior.shifts
    is_appeal = np.arange(shifts.count) >= shifts.seats.start
    covariance = shifts.covariance_of_doubts() + shifts.covariance_of_estimates()
    covariance *= np.outer(is_appeal, is_appeal)
    covariance[shifts.games, shifts.games] += surprise**2 * np.eye(market.catalog.game_count)
    if not covariance.any():
        notes.append(
            "The scenario states no uncertainty about its games, so seasons differ only by chance. "
            "To rehearse seasons that surprise, give --surprise 0.3."
        )
    seasons = _Seasons(stage, opening, repricer.policy, intervals, covariance, seed)
    found = np.empty((runs, len(seasons.names), 4))
    progress("Rehearsing", 0, runs)
    for run, measures in enumerate(executor.in_order(seasons, range(runs))):
        found[run] = measures
        progress("Rehearsing", run + 1, runs)

    deviation = float(np.sqrt(covariance.diagonal()[shifts.games].mean()))
    result = Rehearsal(
        RehearsalTables(
            origin=origin_of(market.scenario, runs, seed, stage.custom_rules),
            results=_table(seasons.names, found),
            policy=repricer.policy.name,
            deviation=deviation,
            run_revenues=pd.DataFrame(found[:, :, 1], columns=seasons.names),
            notes=[*notes, *repricer.search.notes],
        )
    )
    if out is not None:
        result.save(out)
    return result


@dataclass(frozen=True)
class _Seasons:
    """Each season is sold once in every way, with the same truth and the same customers."""

    stage: Stage
    prices: np.ndarray
    policy: Policy
    intervals: list[float]  # falling
    covariance: np.ndarray
    seed: int

    @property
    def names(self) -> list[str]:
        words = {1: "daily", 7: "weekly"}
        reviews = [f"reprice {words.get(days, f'every {days:g} days')}" for days in self.intervals]  # type: ignore[call-overload]
        return [FIXED, PACE, *reviews, TRUTH]

    def __call__(self, run: int) -> np.ndarray:
        """Return each way's revenue, single-game revenue, seats filled and changes of price."""
        shifts = Shifts(self.stage.fans or self.stage.market)
        normals = stream(self.seed, run, _TRUTH_STREAM).standard_normal(shifts.count)
        truth = normals @ covariance_root(self.covariance)
        shortest, reprice = self.intervals[-1], partial(review, policy=self.policy)
        pace = sale_rules_of(Sale(rules=[Rule(rule=PACE, every_minutes=1440 * shortest)]), ())
        ways = [
            [],
            pace,
            *([SaleRule("reprice", reprice, days, {})] for days in self.intervals),
            [SaleRule("reprice", partial(reprice, truth=truth), shortest, {})],
        ]
        measures, games = [], self.stage.market.catalog.games
        appeal = np.add.outer(truth[shifts.games], truth[shifts.seats])
        for rules in ways:
            stage = replace(self.stage, rules=[*self.stage.rules, *rules])
            sale = RunningSale(stage, self.prices, self.seed, run)
            office = sale.inventory.office
            office.offer.base_utility[: stage.fan_segments, games, : appeal.shape[1]] += appeal
            with threadpool_limits(1):
                takings = sale.run().season().takings
            filled = office.ledger.in_state[SOLD, games].sum()
            measures.append(
                [takings.sum(), takings[:, games].sum(), filled, sale.inventory.changes]
            )
        return np.array(measures)


def _checked_intervals(every_days: Sequence[float] | float) -> list[float]:
    given = list(every_days) if isinstance(every_days, Sequence) else [every_days]
    is_sound = all(isinstance(days, Real) and 0.01 <= days <= 1000 for days in given)
    if not (is_sound and 0 < len(given) <= _MOST_INTERVALS):
        raise InputError(
            f"every_days: {every_days!r} is not allowed. Give 1 to {_MOST_INTERVALS} numbers of "
            "days, each from 0.01 to 1,000."
        )
    return sorted(set(map(float, given)), reverse=True)


def _table(names: list[str], found: np.ndarray) -> pd.DataFrame:
    rows, fixed = [], found[:, 0, 1]
    for name, (revenues, singles, filled, changes) in zip(
        names, found.transpose(1, 2, 0), strict=True
    ):
        gain, (low, high) = paired_gain(singles, fixed)
        rows.append(
            {
                "name": name,
                "revenue": revenues.mean(),
                **dict(zip(("revenue_low", "revenue_high"), mean_interval(revenues), strict=True)),
                "single_game_revenue": singles.mean(),
                "gain": gain,
                "gain_low": low,
                "gain_high": high,
                "seasons_lost": (singles < fixed).mean(),
                "seats_filled": filled.mean(),
                "price_changes": changes.mean(),
            }
        )
    return pd.DataFrame(rows)
