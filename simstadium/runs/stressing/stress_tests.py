"""`stress`: running a plan's cases on common random numbers, and holding them to its limits."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.files.bundled import BUNDLED_PLANS, named
from simstadium.files.documents import open_document
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder, replacing_together, write_table
from simstadium.progress import Progress, silent
from simstadium.report import StressTables, save_results
from simstadium.report.stress_tables import formatted_cases, limit_sentences
from simstadium.runs.measures import ACCESS, DECILES, access_of, service_of
from simstadium.runs.provenance import origin_of
from simstadium.runs.replications import check_runs
from simstadium.runs.statistics import RunningMeans, paired_gain
from simstadium.runs.stressing.history import SaleHistory, history_of
from simstadium.runs.stressing.plan import MEASURES, Case, Limits, Plan, cases_of, is_paired
from simstadium.runs.workers import Executor
from simstadium.scenario import ScenarioLike, load_scenario
from simstadium.scenario.loading import scenario_named
from simstadium.scenario.values import MOST_CUSTOMERS
from simstadium.search.optimization import gain_over
from simstadium.simulation import RunningSale
from simstadium.simulation.process.rules import screening_rules

CAPACITY = ["least_sessions", "least_sessions_lost", "least_sessions_gain"]

_VERDICT = ["name", "measure", "side", "limit", "value", "value_low", "value_high", "is_met"]
_ENDS = ("", "_low", "_high")
_FIRST_GUESS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """The results of a stress plan, as `stress` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for each case, with the undisturbed sale first. Each measure has its mean, its
        `_change` from the undisturbed sale, and `_low` and `_high` ends of their 95% intervals.
        Waits are in minutes.
    access : DataFrame
        Who bought, waited and was lost in each case, by segment and by decile of priority.
    limits : DataFrame
        Each case's limits, with the mean `value` and whether the limit `is_met`.
    passed : bool
        Whether every limit is met.
    notes : list of str
        Warnings and the notes of the plan and the scenario.
    tables : StressTables
        Everything from which the report and the figures are made.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> plan = {
    ...     "sale": {"rush": {"minutes": 10}, "box_office": {"sessions": 300, "browse_minutes": 2}},
    ...     "limits": {"at_most": {"wait_95": 5}},
    ...     "cases": [{"name": "outage", "sale": {"outages": [{"minutes": 20}]}}],
    ... }
    >>> result = ss.stress(club, plan, runs=3)
    >>> result.passed, result.limits["is_met"].tolist()
    (False, [True, False])
    """

    tables: StressTables

    @property
    def table(self) -> pd.DataFrame:
        """A row for each case, with the undisturbed sale first."""
        return self.tables.results

    @property
    def access(self) -> pd.DataFrame:
        return self.tables.access

    @property
    def limits(self) -> pd.DataFrame:
        return self.tables.limits

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    @property
    def passed(self) -> bool:
        return bool(self.limits["is_met"].all())

    def save(self, folder: PathLike) -> None:
        """Write results.csv, access.csv and report.html."""
        with replacing_together(folder):
            write_table(Path(folder, "access.csv"), self.access)
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        table = formatted_cases(self.table).to_string(index=False)
        return "\n".join([table, "", *limit_sentences(self.tables)]).rstrip()


def stress(
    scenario: ScenarioLike | None,
    plan: PathLike | Mapping[str, Any],
    *,
    prices: TableLike | None = None,
    runs: int | None = None,
    seed: int = 0,
    find_capacity: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Stress:
    """Simulate each case of a stress plan beside the undisturbed sale, and check its limits.

    All cases meet the same customers in each run, so their differences are paired.

    Parameters
    ----------
    scenario : Scenario, str, path, dict or None
        Anything that `load_scenario` accepts, or None for the plan's own scenario.
    plan : str, path or dict
        The name of a bundled plan, the path of a TOML file, or the same content as a dict.
    prices : DataFrame or path, optional
        A price list, as `load_prices` accepts it. The default is today's prices.
    runs : int, optional
        The number of seasons for each case. The default is the plan's, or 20.
    seed : int, default 0
        The seed of every random draw. The same seed gives the same result.
    find_capacity : bool, default False
        Whether to find the fewest concurrent sessions with which each case meets its limits.
    workers : int, default 1
        The number of processes that share the work. It does not change the result.
    scheduler : str, optional
        The address of a Dask scheduler to use instead of `workers`, such as "tcp://HOST:8786".
    out : str or path, optional
        A folder in which to save the results and report.html.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Stress
        Each case's revenue, waits and losses, and whether it meets its limits.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> plan = {
    ...     "sale": {"rush": {"minutes": 10}, "box_office": {"sessions": 300, "browse_minutes": 2}},
    ...     "limits": {"at_most": {"wait_95": 5}},
    ...     "cases": [{"name": "outage", "sale": {"outages": [{"minutes": 20}]}}],
    ... }
    >>> ss.stress(club, plan, runs=3).table[["name", "wait_95"]].round()
              name  wait_95
    0  undisturbed      0.0
    1       outage     20.0
    """
    stated, source, folder = open_document(Plan, named(plan, BUNDLED_PLANS, "plan"), "plan")
    runs = stated.runs if runs is None else runs
    check_runs(runs, seed)
    executor = Executor(workers, scheduler)
    base = load_scenario(scenario_named(stated.scenario, folder) if scenario is None else scenario)
    with screening_rules():  # A rule that all cases share is named once.
        cases = cases_of(stated, base, prices, source, folder)
    if find_capacity and not any(case.limits.to_dict() for case in cases):
        raise InputError(f"{source}: limits: finding capacity needs limits to meet. Add some.")
    if out is not None:
        check_folder(out)
    means = Trials(cases, seed).run(runs, executor, progress, "Simulating")
    results = means.results()
    limits = [
        each for n, case in enumerate(cases) for each in verdicts(case.limits, results.iloc[n])
    ]
    if find_capacity:
        least = [least_sessions(case, cases[0], runs, seed, executor, progress) for case in cases]
        sizes = pd.DataFrame(least, columns=CAPACITY, dtype=float)
        results = results.join(sizes.astype({"least_sessions": "Int64"}))
    notes = stated.note, base.note, *_idle_cases(results), *_hidden_hours(cases, results)
    tables = StressTables(
        origin=origin_of(base, runs, seed, [f for case in cases for f in case.stage.custom_rules]),
        results=results,
        title=stated.name,
        notes=[note for note in notes if note],
        descriptions={case.name: case.description for case in cases},
        scenarios={case.name: case.stage.market.scenario.to_dict() for case in cases},
        limits=pd.DataFrame(limits, columns=[*_VERDICT, "is_close"]),
        access=means.access(),
        timelines={name: history.timeline for name, history in means.histories.items()},
        fills={name: history.fills for name, history in means.histories.items()},
    )
    result = Stress(tables)
    if out is not None:
        result.save(out)
    return result


def _idle_cases(results: pd.DataFrame) -> Iterator[str]:
    is_idle = (results.filter(like="_change").fillna(0) == 0).all(axis=1)
    for name in results["name"][is_idle].iloc[1:]:
        yield (
            f"Case {name} changed no result. Check that its changes are listed under that case, "
            "and that they take effect while customers are arriving."
        )


def _hidden_hours(cases: list[Case], results: pd.DataFrame) -> Iterator[str]:
    """Warn where a limit on the whole sale's wait is met, but broken in the worst hour."""
    for case, row in zip(cases, results.to_dict("records"), strict=True):
        limits, worst = case.limits.at_most, row["worst_hour_wait_95"]
        is_hidden = "wait_95" in limits and row["wait_95"] <= limits["wait_95"] < worst
        if is_hidden and "worst_hour_wait_95" not in limits:
            yield (
                f"Case {case.name} meets its limit on wait_95, which is over the whole sale, but "
                f"in its worst hour that wait is {worst:,.1f} minutes. Limit worst_hour_wait_95."
            )


class CaseResult(NamedTuple):
    measures: np.ndarray
    access: np.ndarray
    history: SaleHistory | None


@dataclass(frozen=True)
class Trials:
    """A set of cases to simulate, each of which is compared with the first."""

    cases: list[Case]
    seed: int
    with_history: bool = True  # Of run 0.

    @property
    def segments(self) -> list[str]:
        everyone = (s.name for case in self.cases for s in case.stage.market.scenario.segments)
        return list(dict.fromkeys(everyone))

    def __call__(self, task: tuple[int, int]) -> CaseResult:
        run, case = task[0], self.cases[task[1]]
        is_logged = self.with_history and run == 0
        sale = RunningSale(case.stage, case.prices, self.seed, run, is_logged).run()
        revenue, events = sale.season().takings.sum(), sale.events()
        return CaseResult(
            np.array([revenue, *service_of(sale).values()]),
            access_of(sale, self.segments),
            None if events is None else history_of(events, case.stage.market.catalog.covers),
        )

    def run(self, runs: int, executor: Executor, progress: Progress, task: str) -> "Means":
        means, count = Means(self, runs), len(self.cases)
        progress(task, 0, runs * count)
        tasks = ((run, case) for run in range(runs) for case in range(count))
        for done, result in enumerate(executor.in_order(self, tasks)):
            means.add(*divmod(done, count), result)
            progress(task, done + 1, runs * count)
        return means


class Means:
    """The means of each case's measures, and of their paired differences from the first case."""

    def __init__(self, trials: Trials, runs: int) -> None:
        self._names = [case.name for case in trials.cases]
        self._groups = [("segment", name) for name in trials.segments]
        self._groups += [("decile", str(n + 1)) for n in range(DECILES)]
        self._size = len(MEASURES) + len(self._groups) * len(ACCESS)
        self._means = [RunningMeans(2 * self._size) for _ in self._names]
        self._first = np.empty(self._size)
        self.revenues = np.empty((len(self._names), runs))
        self.histories: dict[str, SaleHistory] = {}

    def add(self, run: int, case: int, result: CaseResult) -> None:
        values = np.append(result.measures, result.access)
        if case == 0:
            self._first = values
        self._means[case].add(np.append(values, values - self._first))
        self.revenues[case, run] = values[0]
        if result.history:
            self.histories[self._names[case]] = result.history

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
    """Judge each limit against the mean, which `is_close` if its interval contains the limit."""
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


def least_sessions(
    case: Case, undisturbed: Case, runs: int, seed: int, executor: Executor, progress: Progress
) -> dict[str, float]:
    """Find the fewest sessions that meet a case's limits, or nothing if no number does.

    Changes are measured from the undisturbed sale as planned. Waits are also short when most
    customers renege, so the loss at that size is returned too.
    """
    limited = case.limits.at_most | case.limits.at_least
    beside = [undisturbed] * any(map(is_paired, limited))

    @cache
    def result(sessions: int | None) -> "pd.Series[Any]":
        trials = Trials([*beside, case.with_sessions(sessions)], seed, False)
        means = trials.run(runs, executor, progress, f"Sizing the box office for {case.name}")
        return means.results().iloc[-1]

    def is_enough(sessions: int | None) -> bool:
        return all(each["is_met"] for each in verdicts(case.limits, result(sessions)))

    if not limited or not is_enough(None):
        return {}
    least = _least(is_enough, case.stage.sale.box_office.sessions or _FIRST_GUESS)
    gain = gain_over(result(least)["revenue"], result(None)["revenue"])
    return dict(zip(CAPACITY, (least, result(least)["lost"], gain), strict=True))


def _least(is_enough: Callable[[int], bool], guess: int) -> int:
    """Find the least sufficient number by doubling and bisection, assuming more never hurts."""
    too_few, enough = 0, guess
    while enough < MOST_CUSTOMERS and not is_enough(enough):
        too_few, enough = enough, min(2 * enough, MOST_CUSTOMERS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough
