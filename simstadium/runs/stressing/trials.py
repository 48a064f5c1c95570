"""Running cases on common random numbers, and holding their means against the limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.progress import Progress
from simstadium.runs.executor import Executor
from simstadium.runs.service import ACCESS, DECILES, access_of, service_of
from simstadium.runs.statistics import RunningMeans, paired_gain
from simstadium.runs.stressing.history import History, history_of
from simstadium.runs.stressing.plan import MEASURES, Case, Limits
from simstadium.simulation import RunningSale

_ENDS = ("", "_low", "_high")


class Outcome(NamedTuple):
    measures: np.ndarray
    access: np.ndarray
    history: History | None


@dataclass(frozen=True)
class Trials:
    """The first case is the one that the others are compared with."""

    cases: list[Case]
    seed: int
    with_history: bool = True  # Of run 0.

    @property
    def segments(self) -> list[str]:
        everyone = (s.name for case in self.cases for s in case.stage.market.scenario.segments)
        return list(dict.fromkeys(everyone))

    def __call__(self, task: tuple[int, int]) -> Outcome:
        run, case = task[0], self.cases[task[1]]
        is_logged = self.with_history and run == 0
        sale = RunningSale(case.stage, case.prices, self.seed, run, is_logged).run()
        revenue, events = sale.season().takings.sum(), sale.events()
        return Outcome(
            np.array([revenue, *service_of(sale).values()]),
            access_of(sale, self.segments),
            None if events is None else history_of(events),
        )

    def run(self, runs: int, executor: Executor, progress: Progress, task: str) -> "Means":
        means, count = Means(self, runs), len(self.cases)
        progress(task, 0, runs * count)
        tasks = ((run, case) for run in range(runs) for case in range(count))
        for done, outcome in enumerate(executor.in_order(self, tasks)):
            means.add(*divmod(done, count), outcome)
            progress(task, done + 1, runs * count)
        return means


class Means:
    """Of each case's measures, and of their differences from the first case's in the same run."""

    def __init__(self, trials: Trials, runs: int) -> None:
        self._names = [case.name for case in trials.cases]
        self._groups = [("segment", name) for name in trials.segments]
        self._groups += [("decile", str(n + 1)) for n in range(DECILES)]
        self._size = len(MEASURES) + len(self._groups) * len(ACCESS)
        self._means = [RunningMeans(2 * self._size) for _ in self._names]
        self._first = np.empty(self._size)
        self.revenues = np.empty((len(self._names), runs))
        self.histories: dict[str, History] = {}

    def add(self, run: int, case: int, outcome: Outcome) -> None:
        values = np.append(outcome.measures, outcome.access)
        if case == 0:
            self._first = values
        self._means[case].add(np.append(values, values - self._first))
        self.revenues[case, run] = values[0]
        if outcome.history:
            self.histories[self._names[case]] = outcome.history

    def results(self) -> pd.DataFrame:
        rows = []
        for case, name in enumerate(self._names):
            gain, interval = paired_gain(self.revenues[case], self.revenues[0])
            gains = {f"gain{end}": v for end, v in zip(_ENDS, (gain, *interval), strict=True)}
            rows.append({"name": name, **self._cells(case, 0, MEASURES), **gains})
        return pd.DataFrame(rows)

    def access(self) -> pd.DataFrame:
        rows = [
            {"name": name, "by": by, "group": group}
            | self._cells(case, len(MEASURES) + number * len(ACCESS), ACCESS)
            for case, name in enumerate(self._names)
            for number, (by, group) in enumerate(self._groups)
        ]
        return pd.DataFrame(rows).query("customers > 0").reset_index(drop=True)

    def _cells(self, case: int, first: int, columns: tuple[str, ...]) -> dict[str, Any]:
        summary = self._means[case].summary().reshape(len(_ENDS), 2, -1)
        return {
            f"{column}{kind}{end}": summary[e, k, first + c]
            for (c, column), (k, kind), (e, end) in product(
                enumerate(columns), enumerate(("", "_change")), enumerate(_ENDS)
            )
        }


def verdicts(limits: Limits, result: "pd.Series[Any]") -> Iterator[dict[str, Any]]:
    """A limit is on the mean over the runs. It `is_close` if it lies inside the mean's interval."""
    for side, sign, bounds in (("at most", 1, limits.at_most), ("at least", -1, limits.at_least)):
        for measure, limit in bounds.items():
            value, low, high = (float(result[measure + end]) for end in _ENDS)
            never = measure == "sell_out_minutes" and np.isnan(value)
            counted = np.inf if never else value
            yield {
                "name": result["name"],
                "measure": measure,
                "side": side,
                "limit": limit,
                "value": value,
                "value_low": low,
                "value_high": high,
                "is_met": bool(sign * (counted - limit) <= 0),
                "is_close": low < limit < high,
            }
