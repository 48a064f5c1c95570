"""`simulate`: many seasons, at one price list or at several on common random numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, check_seed
from simstadium.files.tables import TableLike
from simstadium.numerics.threads import in_threads
from simstadium.progress import Progress, silent
from simstadium.runs.measures import Measures, Summary, measure, sell_through, service_of
from simstadium.runs.statistics import Interval, mean_interval
from simstadium.runs.workers import Executor
from simstadium.scenario import Market, ScenarioLike, market_of, source_of
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.population import draw_population
from simstadium.scenario.values import SEASON, VISIT
from simstadium.simulation import (
    RunningSale,
    Season,
    Stage,
    choose_engine,
    event_log,
    run_season,
    stage_of,
)
from simstadium.simulation.process.rules import RuleFunction

MOST_RUNS = 1_000_000
MOST_EVENTS = 30_000_000
_RUNS_PER_TASK = 10
LEAST_THREADED = 5_000  # Customers. A smaller season is spent mostly in Python, under the GIL.
_RUNS_TRACED = 10  # For sell-through, which takes a fifth as long as a season.


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The means over simulated seasons, as `simulate` returns them.

    In the tables, plans follow the games under `game`, and the full season is "season". Each
    measure also has `_low` and `_high` columns, which are the ends of its 95% confidence interval.

    Attributes
    ----------
    revenue, season_revenue : float
        Mean revenue, and the part of it that comes from plans, the full season among them.
    revenue_ci : tuple of float
        The 95% confidence interval of `revenue`, which is NaN after a single run.
    run_revenues : ndarray
        The revenue of each run.
    seed : int
        The seed that was used.
    engine : str
        The engine that ran, "simpy" or "compiled".
    by_game, by_category, by_game_and_category : DataFrame
        `revenue`, `tickets`, `turned_away`, `fill`, `sold_out` and `sold_out_day`.
    by_segment : DataFrame
        `revenue`, `tickets`, `purchases`, `declined` and `turned_away`.
    by_price_type : DataFrame
        `revenue` and `tickets` by `price_type`.
    sales : DataFrame
        `revenue` and `tickets` by segment, game and seat category.
    sell_through : DataFrame
        Each game's `fill` by `day`, which only a study traces.
    service : DataFrame
        Waits and losses by `measure`. It is empty for a sale without frictions.
    events : DataFrame or None
        The log of every decision, if it was asked for.

    Examples
    --------
    >>> import simstadium as ss
    >>> simulation = ss.simulate("college-football", runs=3)
    >>> simulation.engine, len(simulation.run_revenues)
    ('compiled', 3)
    >>> round(simulation.season_revenue / simulation.revenue, 2)
    0.42
    """

    run_revenues: np.ndarray
    seed: int
    engine: str
    events: pd.DataFrame | None
    _summary: Summary

    @property
    def revenue(self) -> float:
        return float(self.run_revenues.mean())

    @property
    def revenue_ci(self) -> Interval:
        """The 95% confidence interval of `revenue`, which is NaN after a single run."""
        return mean_interval(self.run_revenues)

    @property
    def season_revenue(self) -> float:
        return float(self.by_game["revenue"].iloc[self._summary.plans].sum())

    @cached_property
    def by_game(self) -> pd.DataFrame:
        return self._summary.table("by_game")

    @cached_property
    def by_category(self) -> pd.DataFrame:
        return self._summary.table("by_category")

    @cached_property
    def by_segment(self) -> pd.DataFrame:
        return self._summary.table("by_segment")

    @cached_property
    def by_price_type(self) -> pd.DataFrame:
        return self._summary.table("by_price_type")

    @cached_property
    def by_game_and_category(self) -> pd.DataFrame:
        return self._summary.table("by_game_and_category")

    @cached_property
    def sales(self) -> pd.DataFrame:
        return self._summary.table("sales")

    @cached_property
    def sell_through(self) -> pd.DataFrame:
        """Each game's `fill` by `day`, which only a study traces."""
        table = self._summary.table("sell_through")
        return table.filter(["game", "day", "fill", "fill_low", "fill_high"])

    @cached_property
    def service(self) -> pd.DataFrame:
        """The waits and losses by `measure`, which is empty for a sale without frictions."""
        row = self._summary.table("service").iloc[0, 1:]
        cells = row.to_numpy(float).reshape(-1, 3)
        names = pd.Index(row.index[::3], name="measure")
        return pd.DataFrame(cells, names, ["mean", "low", "high"])

    def __repr__(self) -> str:
        runs, (low, high) = len(self.run_revenues), self.revenue_ci
        basis = f"95% interval {low:,.2f} to {high:,.2f}, {runs:,} runs" if runs > 1 else "one run"
        amount, share = "{:,.1f}".format, "{:.1%}".format
        formats = {
            "revenue": amount,
            "tickets": amount,
            "turned_away": amount,
            "fill": share,
            "sold_out": share,
        }
        table = self.by_game[["game", *formats]].to_string(
            index=False, formatters=formats, na_rep="-"
        )
        service = self.service[self.service["mean"] > 0]
        table += f"\n\n{service.to_string(float_format='{:,.2f}'.format)}" if len(service) else ""
        return f"Mean revenue {self.revenue:,.2f} ({basis})\n\n{table}"


class RunResult(NamedTuple):
    revenue: float
    measures: Measures
    events: pd.DataFrame | None


@dataclass(frozen=True)
class Replications:
    """A set of seasons to simulate, in which run n has the same customers at every price list."""

    market: Market
    price_lists: Sequence[np.ndarray | Calendar]
    seed: int
    engine: str
    stage: Stage | None = None  # For a sale with frictions.
    events: bool = False
    in_detail: bool = False  # Adds sell-through, and each game's change from the first list.

    def run(self, runs: int, executor: Executor, progress: Progress) -> list[Simulation]:
        """Simulate each price list, adding up runs in order so that workers change nothing."""
        revenues = np.empty((len(self.price_lists), runs))
        summaries: list[Summary] = []
        logs: list[list[pd.DataFrame]] = [[] for _ in self.price_lists]
        market = self.stage.market if self.stage else self.market
        progress("Simulating", 0, runs)
        for run, records in enumerate(self._records(runs, executor)):
            summaries = summaries or [Summary(market, record.measures) for record in records]
            for number, record in enumerate(records):
                revenues[number, run] = record.revenue
                summaries[number].add(record.measures)
                if record.events is not None:
                    logs[number].append(record.events)
            progress("Simulating", run + 1, runs)
        return [
            Simulation(
                own,
                self.seed,
                self.engine,
                pd.concat(log, ignore_index=True) if log else None,
                summary,
            )
            for own, log, summary in zip(revenues, logs, summaries, strict=True)
        ]

    def run_once(self, run: int) -> Iterator[RunResult]:
        first = None
        for season, more, log in self._seasons(run):
            measures = measure(self.stage.market if self.stage else self.market, season) | more
            if self.in_detail:
                first = first or measures
                change = measures["by_game", "revenue"] - first["by_game", "revenue"]
                measures["by_game", "revenue_change"] = change
            if log is not None:
                log.insert(0, "run", run)
            yield RunResult(float(season.takings.sum()), measures, log)

    @property
    def _repays_threads(self) -> bool:
        is_large = self.market.scenario.customers >= LEAST_THREADED
        return is_large and self.engine == "compiled" and not self.events

    def _records(self, runs: int, executor: Executor) -> Iterator[list[RunResult]]:
        if executor.threads > 1 and self._repays_threads:
            yield from in_threads(lambda run: list(self.run_once(run)), range(runs))
            return
        size = min(_RUNS_PER_TASK, max(runs // (2 * executor.workers), 1))
        size = 1 if executor.is_here or self.stage else size
        batches = (range(start, min(start + size, runs)) for start in range(0, runs, size))
        for batch in executor.in_order(self._run_batch, batches):
            yield from batch

    def _run_batch(self, runs: range) -> list[list[RunResult]]:
        return [list(self.run_once(run)) for run in runs]

    def _seasons(self, run: int) -> Iterator[tuple[Season, Measures, pd.DataFrame | None]]:
        market, is_traced = self.market, run < _RUNS_TRACED
        if self.stage:
            for prices in self.price_lists:
                sale = RunningSale(self.stage, prices, self.seed, run, self.events).run()
                season, tickets = sale.season(), sale.inventory.office.ledger.tickets
                more = {("service", name): np.array([v]) for name, v in service_of(sale).items()}
                if self.in_detail:
                    more |= sell_through(market, season, tickets, self.stage.last_day)
                yield season, more, sale.events()
            return
        people, last_day = draw_population(market, self.seed, run), market.last_day
        limits = market.utilities.party_limit
        wanted = (
            np.minimum(people.party[:, None], limits[people.segment])
            if self.in_detail and is_traced
            else None
        )
        for prices in self.price_lists:
            season = run_season(market, prices, people, self.engine)
            more = sell_through(market, season, wanted, last_day) if self.in_detail else {}
            yield season, more, event_log(market, prices, people, season) if self.events else None


def stage_if_needed(
    market: Market, source: str, rules: Sequence[RuleFunction] = ()
) -> Stage | None:
    return stage_of(market, source, rules) if rules or market.scenario.sale is not None else None


def check_runs(runs: int, seed: int) -> None:
    check_count("runs", runs, 1, MOST_RUNS)
    check_seed(seed)


def simulate(
    scenario: ScenarioLike,
    prices: TableLike | None = None,
    runs: int = 200,
    seed: int = 0,
    engine: str = "auto",
    workers: int = 1,
    *,
    events: bool = False,
    rules: Sequence[RuleFunction] = (),
    progress: Progress = silent,
) -> Simulation:
    """Simulate seasons customer by customer, each with a fresh population.

    The simulator uses the same demand as `evaluate`, so it checks the fluid approximation and shows
    the spread between seasons. It does not test whether that demand is right.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    prices : DataFrame or path, optional
        A price list, as `load_prices` accepts it, with or without dated rows. The default is
        today's prices.
    runs : int, default 200
        The number of seasons.
    seed : int, default 0
        The seed of every random draw. With one seed, each run has the same customers at any prices.
    engine : {"auto", "simpy", "compiled"}, default "auto"
        Whether customers are SimPy processes or turns of a compiled loop. Both give the same sales,
        but a `[sale]` table or a rule needs SimPy. "auto" takes the faster that can run.
    workers : int, default 1
        The number of processes that share the work. A lone process uses every core where that pays,
        or as many as NUMBA_NUM_THREADS says. Neither changes the result.
    events : bool, default False
        Whether to keep a log of every decision in every run.
    rules : sequence of callable, optional
        Sale rules, each of which is called with the live sale once a day.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Simulation
        The means over the seasons, with their 95% confidence intervals.

    Notes
    -----
    For n runs with standard deviation s, an interval is `mean ± t * s / sqrt(n)`, where t is the
    97.5% point of Student's t with n - 1 degrees of freedom.

    References
    ----------
    Arslan et al. (2020), *Data-Driven Sports Ticket Pricing for Multiple Sales Channels with
    Heterogeneous Customers*, section 6.5.

    Examples
    --------
    >>> import simstadium as ss
    >>> simulation = ss.simulate("college-football", runs=10, seed=1)
    >>> [round(end / 1e6, 2) for end in simulation.revenue_ci]
    [23.4, 23.48]
    """
    check_runs(runs, seed)
    executor, market = Executor(workers, may_thread=True), market_of(scenario)
    stage = stage_if_needed(market, source_of(scenario), [rules] if callable(rules) else rules)
    if events:
        _check_log_size(stage.market if stage else market, runs, stage is not None)
    engine = choose_engine(engine, stage is not None)
    plan = Replications(market, [read_calendar(market, prices)], seed, engine, stage, events)
    return plan.run(runs, executor, progress)[0]


def _check_log_size(market: Market, runs: int, has_frictions: bool) -> None:
    scenario = market.scenario
    records = market.utilities.allowed[:, market.catalog.games].any(axis=2).sum(axis=1)
    records[[segment.channel in (SEASON, VISIT) for segment in scenario.segments]] = 1
    records = 2 * records + 6 if has_frictions else records
    per_run = int(records @ [scenario.customers_in(segment) for segment in scenario.segments])
    if per_run * runs > MOST_EVENTS:
        raise InputError(
            f"events: {runs:,} runs of {per_run:,} events are past the log's limit of "
            f"{MOST_EVENTS:,}. Ask for fewer runs or fewer customers."
        )
