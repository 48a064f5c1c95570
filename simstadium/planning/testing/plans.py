"""`plan_test`: a randomised calendar of prices, from which a season's sales show their response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_seed, listing
from simstadium.evaluation.uncertainty import gain_interval
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together, write_table
from simstadium.forecasting.sales import Moment
from simstadium.learning.elasticity import elasticity_of, fitted_interval, learned_interval
from simstadium.planning.testing.design import ARMS, HIGH, LIST, LOW
from simstadium.planning.testing.office_sheet import write_office_sheet
from simstadium.planning.testing.planner import LATER_SEASONS, REHEARSALS, Planner, Test
from simstadium.planning.testing.setting import WEEKDAYS, Setting, Start
from simstadium.progress import Progress, silent
from simstadium.report import PriceTestTables, save_results
from simstadium.report.price_test_tables import printed_test
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.calendar import calendar_table
from simstadium.scenario.price_dates import day_label
from simstadium.search import PolicyLike, load_policy
from simstadium.search.during_sale import DEFAULT_POLICY, Repricing, unapplied

FILES = {
    "prices": "prices.csv",
    "changes": "changes.csv",
    "sheet": "changes.xlsx",
    "report": "report.html",
}
_LARGEST_CHANGE = 0.5
_NOTABLY_NARROWER = 0.9  # Of the interval that the season would leave without a test.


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
        totals = _totals(setting, planner, test, costs)
        progress("Rehearsing it", 1, 1)

    market, changes = setting.market, _changes(setting, test)
    day_zero, first = market.scenario.sale_opens, test.weeks.days[1:2].sum()
    result = PriceTest(
        PriceTestTables(
            origin=origin_of(market.scenario, REHEARSALS, seed),
            results=_games(market, test, changes),
            policy=rules.policy.name,
            change_day=WEEKDAYS[(day_zero.weekday() + first) % 7] if day_zero else None,
            totals=totals,
            objection=_objection(totals, changes, test.reach < max_change),
            prices=calendar_table(market, test.calendar),
            changes=changes,
            weeks=_weeks(market, test),
            notes=[*_notes(setting, rules, test, max_change, max_cost), *setting.notes],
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


def _rules(setting: Setting, policy: PolicyLike) -> Repricing:
    """Return the policy's rules, for each seat category if the list prices those apart."""
    if not callable(policy) and _is_split(setting.market, setting.base.lists[-1]):
        policy = load_policy(policy).model_copy(update={"asymmetric": True, "prices": "optimal"})
    return Repricing(setting.market, policy, setting.base.opening)


def _is_split(market: Market, prices: np.ndarray) -> bool:
    """Say whether the seat categories of any price point differ in a game's price."""
    points = [seats.price_point for seats in market.scenario.seat_categories]
    games = prices[market.catalog.games]
    return bool((games != games[:, [points.index(point) for point in points]]).any())


def _totals(setting: Setting, planner: Planner, test: Test, costs: np.ndarray) -> dict[str, float]:
    foresight, now = planner.foresight, planner.foresight.now
    without = foresight.after(setting.base, REHEARSALS)
    after = foresight.after(test.calendar, REHEARSALS) if test.arms.any() else without
    has_sales = len(setting.so_far.purchases.day)
    widest = learned_interval(now) if has_sales else fitted_interval(now.market)
    intervals = {"cost": gain_interval(costs), "elasticity": widest}
    for name, belief in {"without_test": without, "with_test": after}.items():
        # Where next to nothing is learned, the intervals' shapes must not make it seem a loss.
        intervals[name] = widest = min(widest, learned_interval(belief), key=np.ptp)
    listed, lists = setting.base.lists[-1], _lists_in(setting, test)
    moves = np.divide(lists, listed, np.ones(lists.shape), where=listed > 0) - 1
    added = planner.later_season.value(after) - planner.later_season.value(without)
    totals = {
        "revenue": setting.revenue,
        "cost": costs.mean(),
        "elasticity": elasticity_of(now.centre),
        "worth": max(added, 0) / max(setting.revenue, 1e-9),
        "later_seasons": LATER_SEASONS,
        "largest_cut": -moves.min(),
        "largest_rise": moves.max(),
    }
    for name, (low, high) in intervals.items():
        totals |= {f"{name}_low": low, f"{name}_high": high}
    return {name: float(value) for name, value in totals.items()}


def _lists_in(setting: Setting, test: Test) -> np.ndarray:
    """Return the list that the test is around, and then the one in each of its weeks."""
    return np.array([setting.base.lists[-1], *map(test.calendar.on, test.weeks.days[1:])])


def _objection(totals: dict[str, float], changes: pd.DataFrame, was_too_dear: bool) -> str:
    """Say why the test is not worth running, or nothing if it is."""
    if changes.empty and was_too_dear:
        return "No test costs as little as the limit allows. Raise --max-cost to see one."
    if changes.empty:
        return (
            "No price can change. Either the sale is too short or too nearly over, or the policy, "
            "--leave-out and --max-change allow no round price but the list's."
        )
    after, anyway = (
        totals[f"{n}_high"] - totals[f"{n}_low"] for n in ("with_test", "without_test")
    )
    if after >= _NOTABLY_NARROWER * anyway:
        return "It would teach little that the season's sales would not show anyway."
    if LATER_SEASONS * totals["worth"] <= totals["cost"]:
        return f"Better prices in the next {LATER_SEASONS} seasons would not repay its cost."
    return ""


def _changes(setting: Setting, test: Test) -> pd.DataFrame:
    """List the test's changes by day and game, by price point unless its seats' prices differ."""
    market, days, games = setting.market, test.weeks.days, np.arange(len(test.arms))
    seats = price_table(market, market.prices).drop_duplicates("seat_category")
    lists = _lists_in(setting, test)[:, games]
    week, game, seat = np.nonzero(lists[1:] != lists[:-1])
    columns = {
        "from": [day_label(market, day) for day in days[week + 1]],
        "game": np.array(market.products)[game],
        "price_point": seats["price_point"].to_numpy()[seat],
        "seat_category": seats["seat_category"].to_numpy()[seat],
        "arm": np.array(ARMS)[test.arms[game, week + 1]],
        "price_before": lists[week, game, seat],
        "price": lists[week + 1, game, seat],
    }
    table = pd.DataFrame(columns)
    if any(_is_split(market, each) for each in test.calendar.lists):
        return table
    return table.drop(columns="seat_category").drop_duplicates(ignore_index=True)


def _games(market: Market, test: Test, changes: pd.DataFrame) -> pd.DataFrame:
    arms, orders = test.arms, test.weeks.orders * (test.arms != LIST)
    shares = orders / np.maximum(orders.sum(axis=1, keepdims=True), 1e-100)
    names = market.scenario.game_names
    columns = {
        "name": names,
        "orders": orders.sum(axis=1),
        "high": (shares * (arms == HIGH)).sum(axis=1),
        "low": (shares * (arms == LOW)).sum(axis=1),
        "apart": (shares * (arms > LOW)).sum(axis=1),
        "changes": changes.groupby("game")["from"].nunique().reindex(names, fill_value=0).array,
    }
    return pd.DataFrame(columns)


def _weeks(market: Market, test: Test) -> pd.DataFrame:
    game, week = np.nonzero(test.arms != LIST)
    columns = {
        "game": np.array(market.products)[game],
        "day": test.weeks.days[week],
        "from": [day_label(market, day) for day in test.weeks.days[week]],
        "arm": np.array(ARMS)[test.arms[game, week]],
        "orders": test.weeks.orders[game, week],
    }
    return pd.DataFrame(columns)


def _notes(
    setting: Setting, rules: Repricing, test: Test, max_change: float, max_cost: float
) -> Iterator[str]:
    scenario, policy, listed = setting.market.scenario, rules.policy, setting.base.lists[-1]
    if not test.arms.any():
        return
    if test.reach < max_change:
        yield (
            f"To cost no more than {max_cost * 100:g}% of revenue, prices move by up to "
            f"{test.reach:.1%}, and not {max_change:.1%}."
        )
    lists = _lists_in(setting, test)
    if not (lists < listed).any():
        why = "holder_floor" if policy.constraints.holder_floor else "its bounds"
        why = "only_upwards" if policy.constraints.only_upwards else why
        yield (
            f"Policy {policy.name} allows no cut, because of {why}. So the low arm is the list "
            "price, and the test teaches about a quarter as much as under a policy that allows one."
        )
    if unused := [key for key in unapplied(policy) if key != "affordable"]:
        yield f"Policy {policy.name} has {listing(unused)}, which a test does not apply."
    levels = lists[:, setting.market.catalog.games].sum(axis=2)
    is_dearer = levels[:, :, None] > levels[:, None]  # [week, game, other game]
    if policy.constraints.game_order and (is_dearer & is_dearer[0].T).any():
        yield (
            "As in any re-pricing, game_order holds only for the list. In some weeks a game costs "
            "more than one that is dearer on the list."
        )
    if scenario.price_types:
        yield "Prices are list prices. Each price type follows them by its terms."
    if not scenario.doubts:
        yield (
            "The scenario states no doubts, so how little is known of the elasticity is assumed. A "
            "fit to past sales measures that."
        )
