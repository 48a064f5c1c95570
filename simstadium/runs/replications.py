"""Simulating many seasons, at one price list or at several on common random numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, check_seed
from simstadium.files.tables import TableLike
from simstadium.progress import Progress, silent
from simstadium.runs.executor import MOST_WORKERS, run_in_order
from simstadium.runs.measures import Measures, Summary, measure
from simstadium.runs.result import Simulation
from simstadium.scenario import Market, ScenarioLike, market_of, price_matrix
from simstadium.scenario.population import draw_population
from simstadium.simulation import choose_engine, event_log, run_season

MOST_RUNS = 1_000_000
MOST_EVENTS = 30_000_000
_RUNS_PER_TASK = 10


class _Record(NamedTuple):
    revenue: float
    measures: Measures
    events: pd.DataFrame | None


@dataclass(frozen=True)
class Replications:
    """Seasons to simulate. Run n draws the same customers at every price list."""

    market: Market
    price_lists: Sequence[np.ndarray]
    seed: int
    engine: str
    events: bool = False

    def run(self, runs: int, workers: int, progress: Progress) -> list[Simulation]:
        """One result for each price list. Runs are summed in order, whatever the workers."""
        revenues = np.empty((len(self.price_lists), runs))
        summaries: list[Summary] = []
        logs: list[list[pd.DataFrame]] = [[] for _ in self.price_lists]
        progress("Simulating", 0, runs)
        for run, records in enumerate(self._records(runs, workers)):
            summaries = summaries or [Summary(self.market, record.measures) for record in records]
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

    def _records(self, runs: int, workers: int) -> Iterator[list[_Record]]:
        workers = min(workers, runs)
        size = 1 if workers == 1 else min(_RUNS_PER_TASK, runs // workers)
        batches = (range(start, min(start + size, runs)) for start in range(0, runs, size))
        for batch in run_in_order(self._run_batch, batches, workers):
            yield from batch

    def _run_batch(self, runs: range) -> list[list[_Record]]:
        return [list(self._run_once(run)) for run in runs]

    def _run_once(self, run: int) -> Iterator[_Record]:
        population = draw_population(self.market, self.seed, run)
        for prices in self.price_lists:
            season = run_season(self.market, prices, population, self.engine)
            log = event_log(self.market, prices, population, season) if self.events else None
            if log is not None:
                log.insert(0, "run", run)
            yield _Record(
                float((season.sold * prices).sum()), measure(self.market, prices, season), log
            )


def check_run_settings(runs: int, seed: int, workers: int) -> None:
    check_count("runs", runs, 1, MOST_RUNS)
    check_count("workers", workers, 1, MOST_WORKERS)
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
    progress: Progress = silent,
) -> Simulation:
    """Simulate `runs` seasons at `prices`, each with a fresh population.

    The result depends on `seed`, but not on `engine` ("simpy", "compiled" or "auto") or `workers`.
    With `events`, it keeps a log of every decision in every run.
    """
    check_run_settings(runs, seed, workers)
    market = market_of(scenario)
    if events:
        _check_log_size(market, runs)
    plan = Replications(market, [price_matrix(market, prices)], seed, choose_engine(engine), events)
    return plan.run(runs, workers, progress)[0]


def _check_log_size(market: Market, runs: int) -> None:
    sales_offered = market.utilities.allowed.any(axis=2).sum(axis=1)
    per_run = int(sales_offered @ [segment.size for segment in market.scenario.segments])
    if per_run * runs > MOST_EVENTS:
        raise InputError(
            f"events: {runs:,} runs of {per_run:,} events are past the log's limit of "
            f"{MOST_EVENTS:,}. Ask for fewer runs or fewer customers."
        )
