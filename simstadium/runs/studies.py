"""The pricing study: optimise each policy, then check its prices in the simulator."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder
from simstadium.progress import Progress, silent
from simstadium.report import StudyTables, save_results
from simstadium.report.study_tables import formatted_results, printed_advice
from simstadium.report.verdicts import Judged
from simstadium.runs.caveats import caveats_of, warnings_of
from simstadium.runs.provenance import origin_of
from simstadium.runs.replications import Replications, Simulation, check_runs, stage_if_needed
from simstadium.runs.statistics import paired_gain
from simstadium.runs.workers import Executor, SideProcess
from simstadium.scenario import Market, ScenarioLike, market_of, source_of
from simstadium.scenario.population import draw_population
from simstadium.scenario.prices import full_price_table, read_prices
from simstadium.search import STUDY_POLICIES, Optimum, PolicyDoesNotFit, PolicyLike, load_policy
from simstadium.search.optimization import DEFAULT_STARTS, Pricing, gain_over
from simstadium.search.policy import PAPER_POLICIES, trusting
from simstadium.simulation import choose_engine, run_season

_LEAST_REPLAYED_ASIDE = 100_000  # Agents. Fewer take less time than a new process needs to start.


@dataclass(frozen=True, eq=False, repr=False)
class Study(Judged):
    """A comparison of pricing policies, as `study` returns it.

    Attributes
    ----------
    table : DataFrame
        A row for each policy, with today's prices first. `revenue` and `gain` are expected values,
        and `simulated_revenue` and `simulated_gain` are the simulator's. Gains are fractions of the
        revenue at today's prices.
    optima : dict of Optimum
        Each policy's prices, by name.
    simulations : dict of Simulation
        Each policy's simulated seasons, by name.
    tables : StudyTables
        Everything from which the report and the figures are made.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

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
    >>> policy = {"name": "capped", "constraints": {"ceiling": 60}}
    >>> result = ss.study(club, [policy], runs=20)
    >>> round(float(result.optima["capped"].prices["price"][0]))
    40
    """

    optima: dict[str, Optimum]
    simulations: dict[str, Simulation]
    tables: StudyTables

    @property
    def table(self) -> pd.DataFrame:
        """The comparison of policies, as in the paper's Table 12."""
        return self.tables.results

    def save(self, folder: PathLike) -> None:
        """Write results.csv, a price list for each policy, and report.html."""
        lists = {file_stem(name): optimum.prices for name, optimum in self.optima.items()}
        save_results(self.tables, folder, price_lists=lists)

    def __repr__(self) -> str:
        table = formatted_results(self.tables).to_string(index=False)
        advice = f"{printed_advice(self.tables)}\n\n" if self.tables.recommended else ""
        return self._with_verdict(advice + table)


def study(
    scenario: ScenarioLike = "college-football",
    policies: Sequence[PolicyLike] | PolicyLike | None = None,
    *,
    prices: Sequence[PathLike] | PathLike = (),
    runs: int = 200,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Study:
    """Optimise several policies, and check their prices against today's in the simulator.

    Parameters
    ----------
    scenario : Scenario, str, path or dict, default "college-football"
        A scenario, or anything that `load_scenario` accepts.
    policies : policy or sequence of policies, optional
        Anything that `optimize` accepts as a policy. A folder stands for the policies in it that
        fit the scenario. The default is the paper's policies that fit, and "recommended". Today's
        prices are always included.
    prices : path or sequence of paths, optional
        Price lists to study as they are, each named after its file. With these, there are no
        policies by default.
    runs : int, default 200
        The number of seasons simulated for each policy.
    seed : int, default 0
        The seed of every random draw. The same seed gives the same result.
    workers : int, default 1
        The number of processes that share the work. A lone process uses every core where that pays,
        or as many as NUMBA_NUM_THREADS says. Neither changes the result.
    scheduler : str, optional
        The address of a Dask scheduler to use instead of `workers`, such as "tcp://HOST:8786".
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the results and report.html.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Study
        Each policy's prices and simulation, and a table that compares them.

    Notes
    -----
    All policies meet the same customers in each run (common random numbers). The simulated gain is
    `mean(revenue) / mean(today's revenue) - 1`, and its interval comes from the paired runs by the
    delta method.

    References
    ----------
    Arslan et al. (2020), *Data-Driven Sports Ticket Pricing for Multiple Sales Channels with
    Heterogeneous Customers*, section 6 and Table 12.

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
    >>> policy = {"name": "capped", "constraints": {"ceiling": 60}}
    >>> ss.study(club, [policy], runs=20).table[["name", "gain", "simulated_gain"]].round(2)
          name  gain  simulated_gain
    0  current  0.00            0.00
    1   capped  0.33            0.32
    """
    check_runs(runs, seed)
    executor, market = Executor(workers, scheduler, may_thread=True), market_of(scenario)
    stage = stage_if_needed(market, source_of(scenario))
    pricings, left_out = line_up(market, _with_price_lists(market, policies, prices), trust_fit)
    if out is not None:
        check_folder(Path(out, "prices"))
    executor.check()
    with closing(_Replays(market, seed, runs, 0 if stage else len(pricings), executor)) as replays:
        found = []
        for number, pricing in enumerate(pricings):
            found.append(pricing.solve(DEFAULT_STARTS, seed, progress))
            replays.start(number, read_prices(market, found[-1].prices))
        optima = {
            p.policy.name: p.improved(own, found) for p, own in zip(pricings, found, strict=True)
        }
        price_lists = [read_prices(market, optimum.prices) for optimum in optima.values()]
        for number, price_list in enumerate(price_lists):
            replays.start(number, price_list)
        # This keeps one core busy, so it goes beside the replays and not after the simulation.
        expected = []
        for optimum in optima.values():
            expected.append(_allowing_for_uncertainty(optimum))
            progress("Allowing for uncertainty", len(expected), len(optima))
        replays.wait_for_kernels()
        engine = choose_engine("auto", stage is not None)
        plan = Replications(market, price_lists, seed, engine, stage, in_detail=True)
        simulated = plan.run(runs, executor, progress)
        replays.check(simulated, progress)
    simulations = dict(zip(optima, simulated, strict=True))
    rows = [
        _row(optimum, simulation, simulated[0]) | more
        for optimum, simulation, more in zip(optima.values(), simulated, expected, strict=True)
    ]
    today = found[0].prices
    tables = StudyTables(
        origin=origin_of(market.scenario, runs, seed, stage.custom_rules if stage else ()),
        replays=replays.count,
        results=pd.DataFrame(rows),
        descriptions={name: optimum.policy.description for name, optimum in optima.items()},
        spends={name: optimum.policy.spend_per_head for name, optimum in optima.items()},
        prices={name: optimum.prices for name, optimum in optima.items()},
        games={name: simulation.by_game for name, simulation in simulations.items()},
        fills={name: each.by_game_and_category for name, each in simulations.items()},
        sell_through={name: each.sell_through for name, each in simulations.items()},
        shadow_prices={name: optimum.shadow_prices for name, optimum in optima.items()},
        bid_prices={name: optimum.bid_prices for name, optimum in optima.items()},
        segments={name: optimum.by_segment for name, optimum in optima.items()},
        warnings={
            name: list(warnings_of(optima[name], simulations[name], today)) for name in optima
        },
        left_out=left_out,
        caveats=list(caveats_of(market.scenario)),
        recommended=_recommended(optima),
        papers=[n for n in PAPER_POLICIES if n in optima and optima[n].policy == load_policy(n)],
    )
    if market.scenario.price_types:
        by_type = map(partial(_by_price_type, market), price_lists)
        tables = replace(tables, price_types=dict(zip(optima, by_type, strict=True)))
    lead = optima[tables.lead]
    if tables.lead != tables.baseline:
        tables = replace(tables, doubts=lead.doubts, later_seasons=lead.later_seasons)
    result = Study(optima, simulations, tables)
    if out is not None:
        result.save(out)
    return result


def _with_price_lists(
    market: Market,
    policies: Sequence[PolicyLike] | PolicyLike | None,
    prices: Sequence[PathLike] | PathLike,
) -> Sequence[PolicyLike] | PolicyLike | None:
    """Add a policy for each price list, named after its file."""

    def policy_of(file: PathLike) -> PolicyLike:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                f"prices: a {type(file).__name__} is not a path. Save it with save_prices, or give "
                "a function that returns it as a policy."
            )
        table = full_price_table(market, read_prices(market, file))

        def listed(_: object) -> pd.DataFrame:
            return table

        listed.__name__, listed.__doc__ = Path(file).stem, f"The prices in {Path(file).name}."
        return listed

    if not (files := _as_list(prices)):
        return policies
    return [*_as_list(() if policies is None else policies), *map(policy_of, files)]


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]


def _recommended(optima: dict[str, Optimum]) -> str | None:
    """Choose the policy to recommend, from those that guard against a loss."""
    cautious = [name for name, optimum in optima.items() if optimum.policy.no_loss_share]
    return "recommended" if "recommended" in cautious else next(iter(cautious), None)


class _Replays:
    """A check that SimPy's agents buy what the compiled seasons sold, on one season a policy.

    Each policy gets another run's customers. The agents hold the GIL, so a large market's run in a
    side process. On first use, that also compiles the simulator while this one compiles the
    evaluator.
    """

    def __init__(
        self, market: Market, seed: int, runs: int, count: int, executor: Executor
    ) -> None:
        self._market, self._seed, self._runs, self.count = market, seed, runs, count
        self._started: dict[int, tuple[np.ndarray, Callable[[], float | None]]] = {}
        is_long = count * market.scenario.customers >= _LEAST_REPLAYED_ASIDE
        self._is_aside = is_long and executor.threads > 1
        self._side = SideProcess(self._is_aside)
        self._kernels = self._side.submit(partial(_load_kernels, market))

    def start(self, policy: int, prices: np.ndarray) -> None:
        """Start a policy's replay, unless it has been started at these prices."""
        is_new = policy not in self._started or not np.array_equal(prices, self._started[policy][0])
        if self.count and is_new:
            call = partial(_agents_revenue, self._market, prices, self._seed, policy % self._runs)
            self._started[policy] = prices, self._side.submit(call)

    def wait_for_kernels(self) -> None:
        if self._is_aside:
            self._kernels()

    def check(self, simulated: list[Simulation], progress: Progress) -> None:
        for policy, (_, revenue) in self._started.items():
            if revenue() != simulated[policy].run_revenues[run := policy % self._runs]:
                raise RuntimeError(
                    f"The engines disagree in run {run}. This is a bug in simstadium."
                )
            progress("Replaying in SimPy", policy + 1, self.count)

    def close(self) -> None:
        self._side.close()


def _load_kernels(market: Market) -> None:
    run_season(market, market.prices, draw_population(market, 0, 0), "compiled")


def _agents_revenue(market: Market, prices: np.ndarray, seed: int, run: int) -> float | None:
    """Return a season's revenue with agents, or None if the compiled loop's choices differ."""
    population = draw_population(market, seed, run)
    agents, compiled = (run_season(market, prices, population, e) for e in ("simpy", "compiled"))
    return float(agents.takings.sum()) if np.array_equal(agents.choice, compiled.choice) else None


def _row(optimum: Optimum, simulation: Simulation, today: Simulation) -> dict[str, str | float]:
    gain, (low, high) = paired_gain(simulation.run_revenues, today.run_revenues)
    return {
        "name": optimum.policy.name,
        "revenue": optimum.revenue,
        "gain": optimum.gain,
        "simulated_revenue": simulation.revenue,
        "simulated_revenue_low": simulation.revenue_ci[0],
        "simulated_revenue_high": simulation.revenue_ci[1],
        "simulated_gain": gain,
        "simulated_gain_low": low,
        "simulated_gain_high": high,
        "evaluator_error": gain_over(optimum.revenue, simulation.revenue),
    }


def _by_price_type(market: Market, prices: np.ndarray) -> pd.DataFrame:
    """Tabulate each type's expected sales, and its discount on the same tickets' list prices."""
    flow = evaluator_of(market, DEFAULT_SEED).flow(prices)
    tickets, paid = flow.tickets_by_type, market.catalog.by_type(prices)
    revenue, listed = ((tickets * each).sum(axis=(1, 2)) for each in (paid, flow.prices))
    return pd.DataFrame(
        {
            "price_type": market.catalog.price_types,
            "discount": 1 - revenue / np.where(listed > 0, listed, np.nan),
            "tickets": tickets.sum(axis=(1, 2)),
            "revenue": revenue,
        }
    )


def _allowing_for_uncertainty(optimum: Optimum) -> dict[str, float]:
    return {
        **dict(zip(("gain_low", "gain_high"), optimum.gain_interval, strict=True)),
        "positive_coefficient_gain": optimum.positive_coefficient_gain,
        "attendance_change": optimum.attendance_change,
        "mean_gain": optimum.mean_gain,
        "holders_lost": optimum.holders_lost,
        "later_revenue_lost": optimum.later_revenue_lost,
    }


def line_up(
    market: Market, policies: Sequence[PolicyLike] | PolicyLike | None, trust_fit: bool = False
) -> tuple[list[Pricing], list[str]]:
    """Return the policies to compare, today's first, and the names of those that do not fit."""
    if policies is not None and (isinstance(policies, str) or not isinstance(policies, Sequence)):
        policies = [policies]
    pricings, left_out = [], []
    for policy, is_optional in _candidates(policies):
        try:
            pricings.append(Pricing(market, trusting(policy, trust_fit)))
        except PolicyDoesNotFit:
            if not is_optional:
                raise
            left_out.append(Path(str(policy)).stem)
    pricings.sort(key=lambda pricing: not pricing.is_today)
    if not pricings or not pricings[0].is_today:
        pricings.insert(0, Pricing(market, "current"))
    names = [pricing.policy.name for pricing in pricings]
    stems = [file_stem(name).casefold() for name in names]
    if clashing := [name for name, stem in zip(names, stems, strict=True) if stems.count(stem) > 1]:
        raise InputError(
            f"policies: name: {listing(clashing)} are too alike. Give each its own name."
        )
    return pricings, left_out


def _candidates(policies: Sequence[PolicyLike] | None) -> Iterator[tuple[PolicyLike, bool]]:
    """Yield each policy, and whether it came with a whole set and so may be left out."""
    if policies is None:
        yield from ((name, True) for name in STUDY_POLICIES)
    for policy in policies or ():
        if (
            isinstance(policy, str | Path)
            and policy not in STUDY_POLICIES
            and Path(policy).is_dir()
        ):
            if not (files := sorted(Path(policy).glob("*.toml"), key=lambda path: path.stem)):
                raise InputError(f"{policy}: this folder holds no policy. Put TOML files in it.")
            yield from ((file, True) for file in files)
        else:
            yield policy, False


def file_stem(name: str) -> str:
    return re.sub(r"[^\w\-]", "_", name)[:60]
