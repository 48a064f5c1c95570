"""The frontier of revenue against attendance."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_count, check_seed
from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder
from simstadium.progress import Progress, silent
from simstadium.report import FrontierTables, save_results
from simstadium.report.study_tables import formatted_frontier
from simstadium.report.verdicts import Judged
from simstadium.runs.caveats import caveats_of, frontier_warnings
from simstadium.runs.provenance import origin_of
from simstadium.scenario import ScenarioLike, market_of
from simstadium.search.optimization import DEFAULT_STARTS, Optimum, Pricing
from simstadium.search.policy import PolicyLike, load_policy, source_of, trusting

MOST_POINTS = 100

_FURTHER_STARTS = 3
_OVERRIDING_SPEND = 30  # Times the dearest price: attendance then outweighs revenue.


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Judged):
    """The trade-off between revenue and attendance, as `frontier` returns it.

    Attributes
    ----------
    table : DataFrame
        Each `point` with its `attendance`, `revenue` and `gain`, and today's prices first.
        Attendance is expected seats filled, summed over the games.
    optima : list of Optimum
        The prices at each point, from the most revenue to the most attendance.
    tables : FrontierTables
        Everything from which the report and the figures are made.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 900}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> result = ss.frontier(club, {"constraints": {"floor": 20, "ceiling": 60}}, points=3)
    >>> [round(float(point.prices["price"][0])) for point in result.optima]
    [40, 31, 20]
    """

    optima: list[Optimum]
    tables: FrontierTables

    @property
    def table(self) -> pd.DataFrame:
        """Each point's attendance, revenue and gain, with today's prices first."""
        return self.tables.results

    def save(self, folder: PathLike) -> None:
        """Write results.csv, a price list for each point, and report.html."""
        lists = {str(number): optimum.prices for number, optimum in enumerate(self.optima, 1)}
        save_results(self.tables, folder, price_lists=lists)

    def __repr__(self) -> str:
        table = formatted_frontier(self.table, self.tables.names)
        return self._with_verdict(table.to_string(index=False))


def frontier(
    scenario: ScenarioLike,
    policy: PolicyLike = "optimal",
    *,
    points: int = 8,
    seed: int = 0,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Frontier:
    """Find the highest revenue that a policy allows at evenly spaced levels of attendance.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    policy : Policy, str, path or dict, default "optimal"
        A policy that searches for prices.
    points : int, default 8
        The number of attendance levels. A point that another beats in both revenue and attendance
        is dropped.
    seed : int, default 0
        The seed of the searches' starting points.
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the results and report.html.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Frontier
        The prices at each point, from the most revenue to the most attendance.

    Notes
    -----
    The two ends maximise revenue and attendance. Each point between them maximises revenue subject
    to `total attendance >= level`, which is the epsilon-constraint method.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 900}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> policy = {"name": "capped", "constraints": {"ceiling": 60}}
    >>> ss.frontier(club, policy, points=3).table["attendance"].round().tolist()
    [622.0, 500.0, 690.0, 881.0]
    """
    check_count("points", points, 2, MOST_POINTS)
    check_seed(seed)
    market, base = market_of(scenario), load_policy(trusting(policy, trust_fit))
    if callable(policy) or base.prices != "optimal":
        raise InputError(
            f"{source_of(policy)}: a frontier needs a policy that searches for prices. Give one "
            "such as optimal."
        )

    if out is not None:
        check_folder(Path(out, "prices"))

    def solved(starts: int, spend: float = 0, **constraints: float) -> tuple[Pricing, Optimum]:
        stated = base.constraints.model_copy(update=constraints)
        pricing = Pricing(
            market, base.model_copy(update={"spend_per_head": spend, "constraints": stated})
        )
        return pricing, pricing.solve(starts, seed, silent)

    progress("Tracing the frontier", 0, points)
    dearest = market.prices[market.catalog.games].max()
    found = [
        solved(DEFAULT_STARTS),
        solved(DEFAULT_STARTS, min(_OVERRIDING_SPEND * dearest, 1e9)),
    ]
    low, high = (optimum.attendance.sum() for _, optimum in found)
    for level in np.linspace(low, high, points)[1:-1] if high > low + points else ():
        progress("Tracing the frontier", len(found), points)
        found.append(solved(_FURTHER_STARTS, min_total_attendance=float(level)))
    progress("Tracing the frontier", points, points)
    optima = [pricing.improved(own, [other for _, other in found]) for pricing, own in found]
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda each: -each.revenue):
        if not kept or optimum.attendance.sum() > kept[-1].attendance.sum() + 0.5:
            kept.append(optimum)
    every = [Pricing(market, "current").solve(1, seed, silent), *kept]
    table = pd.DataFrame(
        {
            "point": ["today", *map(str, range(1, len(every)))],
            "attendance": [point.attendance.sum() for point in every],
            "revenue": [point.revenue for point in every],
            "gain": [point.gain for point in every],
        }
    )
    origin = origin_of(market.scenario, 0, seed)
    caveats = [*frontier_warnings(kept, every[0].prices), *caveats_of(market.scenario, False)]
    result = Frontier(kept, FrontierTables(origin, table, base.name, caveats))
    if out is not None:
        result.save(out)
    return result
