"""`plan_test`: a randomised calendar of prices, from which a season's sales show their response."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_seed
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together, write_table
from simstadium.forecasting.sales import Moment
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.elasticity import elasticity_of
from simstadium.planning.testing.office_sheet import write_office_sheet
from simstadium.planning.testing.planner import REHEARSALS, Planner
from simstadium.planning.testing.setting import WEEKDAYS, Setting, Start
from simstadium.planning.testing.tables import (
    changes_of,
    games_of,
    is_split,
    notes_on,
    objection_to,
    totals_of,
    weeks_of,
)
from simstadium.progress import Progress, silent
from simstadium.report import PriceTestTables, save_results
from simstadium.report.price_test_tables import printed_test
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.scenario import Market, ScenarioLike, market_of
from simstadium.scenario.calendar import calendar_table
from simstadium.search import PolicyLike, load_policy
from simstadium.search.during_sale import DEFAULT_POLICY, Repricing

FILES = {
    "prices": "prices.csv",
    "changes": "changes.csv",
    "sheet": "changes.xlsx",
    "report": "report.html",
}
_LARGEST_CHANGE = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class PriceTest(Judged):
    """A price test, with what it will cost and teach, as `plan_test` returns it.

    Attributes
    ----------
    prices : DataFrame
        The calendar: the whole opening list, and then a row with a date under `from` for each
        change.
    changes : DataFrame
        What the office changes: `from`, `game`, `price_point`, `arm`, `price_before` and `price`.
    games : DataFrame
        A row for each game: its expected `orders` in the test, the shares of them that are `high`,
        `low` and `apart`, and how often its prices change.
    cost : float
        The revenue that the test is expected to lose, as a fraction of the season's.
    cost_interval : tuple of float
        Its 95% interval.
    elasticity : float
        The price elasticity of single tickets.
    elasticity_interval : tuple of float
        Its 95% interval now.
    expected_interval, interval_without_test : tuple of float
        The interval to expect after the season, with the test and without it. Both stand around
        today's estimate, which the season may move either way.
    worth : float
        What the test is expected to add to each later season, as a fraction of revenue.
    is_worth_running : bool
        Whether it teaches notably more than the season would anyway, and three later seasons repay
        its cost.
    notes : list of str
        What was assumed, and reasons for care.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> from dataclasses import fields
    >>> import simstadium as ss
    >>> [each.name for each in fields(ss.PriceTest)]
    ['tables']
    """

    tables: PriceTestTables

    @property
    def prices(self) -> pd.DataFrame:
        return self.tables.prices

    @property
    def changes(self) -> pd.DataFrame:
        return self.tables.changes

    @property
    def games(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def cost(self) -> float:
        return self.tables.totals["cost"]

    @property
    def cost_interval(self) -> tuple[float, float]:
        return self.tables.interval("cost")

    @property
    def elasticity(self) -> float:
        return self.tables.totals["elasticity"]

    @property
    def elasticity_interval(self) -> tuple[float, float]:
        return self.tables.interval("elasticity")

    @property
    def expected_interval(self) -> tuple[float, float]:
        return self.tables.interval("with_test")

    @property
    def interval_without_test(self) -> tuple[float, float]:
        return self.tables.interval("without_test")

    @property
    def worth(self) -> float:
        return self.tables.totals["worth"]

    @property
    def is_worth_running(self) -> bool:
        return not self.tables.objection

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write prices.csv, changes.csv, changes.xlsx, results.csv and report.html."""
        with replacing_together(folder):
            write_table(Path(folder, FILES["prices"]), self.prices)
            write_table(Path(folder, FILES["changes"]), self.changes)
            write_office_sheet(self.tables, Path(folder, FILES["sheet"]))
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(printed_test(self.tables))


def plan_test(
    scenario: ScenarioLike,
    prices: TableLike | None = None,
    *,
    policy: PolicyLike = DEFAULT_POLICY,
    max_change: float = 0.1,
    max_cost: float = 0.005,
    change_day: str | None = None,
    leave_out: Sequence[str] = (),
    start: Start | None = None,
    sales: PathLike | None = None,
    settings: SettingsLike | None = None,
    as_of: Moment | None = None,
    opens: Moment | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> PriceTest:
    """Plan a test of single games' prices, and say what it will cost, teach and be worth.

    Each game's prices are a little above the list in some weeks, and below it in others. The weeks
    are drawn at random, so that each game and each week has about as many orders on either side.
    Everyone sees the same price at the same time.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        The season to test in.
    prices : path or DataFrame, optional
        The list to test around, from which the policy's bounds are measured. By default it is the
        scenario's. The test starts after any dated rows.
    policy : str, path, dict or Policy, default "repricing"
        The constraints on prices during the sale, including the grid and `holder_floor`.
    max_change : float, default 0.1
        The most by which a price leaves the list, as a fraction of it.
    max_cost : float, default 0.005
        The most that the test may be expected to lose, as a fraction of the season's revenue.
    change_day : str, optional
        The day of the week on which prices change, such as "Tuesday". By default it is that of
        `start`, or else the working day that teaches most.
    leave_out : sequence of str, optional
        Games, game categories and price points whose prices stay as they are.
    start : str, date or int, optional
        The date, or the day of the sale, from which to test. It is the command's `--from`. By
        default the test starts once the opening is over, or after the `sales`.
    sales : str or path, optional
        This season's transactions so far, as `forecast` reads them.
    settings : path or dict, optional
        The fit.toml that says how to read the sales, if it is not beside them.
    as_of, opens : str, date or datetime, optional
        The time up to which to read the sales, and that of their day 0, as for `forecast`.
    seed : int, default 0
        The seed of the randomisation.
    out : str or path, optional
        A folder in which to save the calendar, the office's sheet and the report.
    progress : callable, optional
        A function of a task's name, the steps done and the steps in all.

    Returns
    -------
    PriceTest
        The calendar, its cost, the elasticity's interval now and after it, and its worth.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 9000}],
    ...     "prices": {"Stand": {"Derby": 40, "Cup": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "presale", "size": 8000, "window": [0, 56],
    ...          "quantity": {2: 1.0}, "utility": {"price": -0.04, "game": {"Derby": 1, "Cup": 1}}}
    ...     ],
    ... }
    >>> test = ss.plan_test(club, start=7, max_cost=0.02)
    >>> sorted(set(test.changes.query("game == 'Derby'")["price"]))
    [36.0, 44.0]
    """
    check_seed(seed)
    _check_share("max_change", max_change, 0.001, _LARGEST_CHANGE, "0.1 for 10%")
    _check_share("max_cost", max_cost, 0, 0.2, "0.005 for 0.5% of revenue")
    for name, given in {"settings": settings, "as_of": as_of, "opens": opens}.items():
        if given is not None and sales is None:
            raise InputError(f"{name}: it says how to read the sales, so give --sales too.")
    if out is not None:
        _check_out(out, prices, sales)
    setting = Setting.of(market_of(scenario), prices, sales, settings, as_of, opens)
    _check_response(setting.market)
    rules = _rules(setting, policy)
    left_out = [leave_out] if isinstance(leave_out, str) else leave_out
    is_tested = setting.is_tested(left_out, rules.policy)
    first_days = setting.first_days(start, change_day)

    # BLAS's threads only slow such small matrices, and vary their sums.
    with threadpool_limits(1):
        progress("Designing the test", 0, 1)
        planner = Planner(setting, rules, is_tested)
        test, costs = planner.plan(first_days, max_change, max_cost, seed)
        progress("Designing the test", 1, 1)
        progress("Rehearsing it", 0, 1)
        totals = totals_of(setting, planner, test, costs)
        progress("Rehearsing it", 1, 1)

    market, changes = setting.market, changes_of(setting, test)
    day_zero, first = market.scenario.sale_opens, test.weeks.days[1:2].sum()
    result = PriceTest(
        PriceTestTables(
            origin=origin_of(market.scenario, REHEARSALS, seed),
            results=games_of(market, test, changes),
            policy=rules.policy.name,
            change_day=WEEKDAYS[(day_zero.weekday() + first) % 7] if day_zero else None,
            totals=totals,
            objection=objection_to(totals, changes, test.reach < max_change),
            prices=calendar_table(market, test.calendar),
            changes=changes,
            weeks=weeks_of(market, test),
            notes=[*notes_on(setting, rules, test, max_change, max_cost), *setting.notes],
        )
    )
    if out is not None:
        result.save(out)
    return result


def _check_share(name: str, value: Any, least: float, most: float, example: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(
            f"{name}: {value!r} is not allowed. Give a fraction from {least:g} to {most:g}, such "
            f"as {example}."
        )


def _check_out(out: PathLike, prices: TableLike | None, sales: PathLike | None) -> None:
    check_folder(out)
    if sales is not None and Path(out).resolve() == Path(sales).resolve():
        raise InputError(f"{out}: this folder holds the sales. Give another for the results.")
    for name in (*FILES.values(), "results.csv"):
        check_file(Path(out, name), [p for p in (prices, sales) if isinstance(p, str | Path)])


def _check_response(market: Market) -> None:
    if elasticity_of(selling_pace(market).market) >= 0:
        raise InputError(
            f'"{market.scenario.name}": higher prices sell no fewer single tickets in this '
            "scenario, so it cannot say what a test would cost or teach. Give its single-game "
            "segments a utility.price below 0, even as a guess."
        )


def _rules(setting: Setting, policy: PolicyLike) -> Repricing:
    """Return the policy's rules, for each seat category if the list prices those apart."""
    if not callable(policy) and is_split(setting.market, setting.base.lists[-1]):
        policy = load_policy(policy).model_copy(update={"asymmetric": True, "prices": "optimal"})
    return Repricing(setting.market, policy, setting.base.opening)
