"""`review`: what a season's prices earned, and what its test showed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, listing
from simstadium.evaluation.uncertainty import DRAWS, drawn_markets, gain_interval
from simstadium.exports import Exports
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder
from simstadium.forecasting.moments import Moment
from simstadium.forecasting.opening import planned_sale
from simstadium.forecasting.sales import Reading, open_sales, read_sale
from simstadium.forecasting.selling import selling_pace
from simstadium.learning.elasticity import elasticity_of, fitted_interval, learned_interval
from simstadium.numerics.threads import in_threads
from simstadium.planning.reviewing.arms import ARM_COLUMNS, compare_arms
from simstadium.planning.reviewing.compliance import check_prices
from simstadium.planning.reviewing.hindsight import Hindsight
from simstadium.planning.reviewing.takings import (
    Takings,
    actual_takings,
    bridge,
    expected_takings,
    outcomes,
)
from simstadium.progress import Progress, silent
from simstadium.report import ReviewTables, save_results
from simstadium.report.review_tables import printed_review
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.scenario import Market, ScenarioLike, market_of
from simstadium.scenario.belief import Belief
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.catalog import list_prices

# All of these are assumed.
# With no more than this share of its single tickets still to come, or this many, a season is over.
_ALL_BUT, _ODD_TICKETS = 0.005, 30
_NOTABLE_MISFIT, _NOTABLY_UNEXPLAINED = 3.0, 0.03


@dataclass(frozen=True, eq=False, repr=False)
class Review(Judged):
    """A season's review, as `review` returns it. For part of a season, all figures are so far.

    Attributes
    ----------
    revenue : float
        What the season's tickets brought in.
    gain : float
        What the prices charged earned over the old ones, as a fraction of what those would have.
    gain_interval : tuple of float
        Its 95% interval.
    rests_on : dict of float
        The shares of what is known of the gain from the "test", "other data" and "priors".
    elasticity : float
        The price elasticity of single tickets, as the season has updated it.
    elasticity_interval : tuple of float
        Its 95% interval.
    bridge : DataFrame
        Each `step` from last season's revenue to this one's, with its `amount` and the `total`.
    games, zones, plans : DataFrame
        The `promised_tickets` and `promised_revenue`, with the latter's 95% interval, beside the
        `tickets` and `revenue` that sold. Games and zones count single tickets.
    arms : DataFrame
        A test's cheaper and dearer days, with their `orders` and the `usual_orders` for such days.
        It is empty without a test.
    departures : DataFrame
        Where and when the price `paid` was not the one that was `due`.
    notes : list of str
        What was assumed, and reasons for care.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".
    """

    tables: ReviewTables

    @property
    def revenue(self) -> float:
        return self.tables.totals["revenue"]

    @property
    def gain(self) -> float:
        return self.tables.totals["gain"]

    @property
    def gain_interval(self) -> tuple[float, float]:
        return self.tables.totals["gain_low"], self.tables.totals["gain_high"]

    @property
    def rests_on(self) -> dict[str, float]:
        return self.tables.rests_on

    @property
    def elasticity(self) -> float:
        return self.tables.totals["elasticity"]

    @property
    def elasticity_interval(self) -> tuple[float, float]:
        return self.tables.totals["elasticity_low"], self.tables.totals["elasticity_high"]

    @property
    def bridge(self) -> pd.DataFrame:
        return self.tables.bridge

    @property
    def games(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def zones(self) -> pd.DataFrame:
        return self.tables.zones

    @property
    def plans(self) -> pd.DataFrame:
        return self.tables.plans

    @property
    def arms(self) -> pd.DataFrame:
        return self.tables.arms

    @property
    def departures(self) -> pd.DataFrame:
        return self.tables.departures

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write report.html, and results.csv with a row for each game."""
        save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(printed_review(self.tables))


def review(
    scenario: ScenarioLike,
    sales: PathLike,
    prices: TableLike | None = None,
    *,
    against: TableLike | None = None,
    as_of: Moment | None = None,
    opens: Moment | None = None,
    settings: SettingsLike | None = None,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Review:
    """Say what a season's prices earned over the old ones, in that season as it turned out.

    Bayes' rule updates the scenario's doubts with the season's sales. Each draw of the result sells
    what the season did at the prices charged, and is then sold again at the old prices.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        The scenario from before the season.
    sales : str or path
        The season's transactions, or those so far: a file, or a folder or zip as `fit` reads it.
    prices : path or DataFrame, optional
        The prices that were to be charged, with any dated rows. By default they are the scenario's.
        Wherever the sales show others, those count instead.
    against : path or DataFrame, optional
        The old prices. By default they are the scenario's.
    as_of : str, date, datetime or float, optional
        Use only the sales before this time, or before this day of the sale.
    opens : str, date or datetime, optional
        The time of day 0. By default the sale opened with its first single-game purchase.
    settings : path or dict, optional
        The fit.toml that says how to read the sales, if it is not beside them.
    out : str or path, optional
        A folder in which to save the report.
    progress : callable, optional
        A function of a task's name, the steps done and the steps in all.

    Returns
    -------
    Review
        The gain with its interval, the bridge from last season, and any test's result.

    Raises
    ------
    InputError
        If the sales are another season's, or lack its single games or its plans.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Derby"}, {"name": "Midweek"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 2000}],
    ...     "prices": {"Main": {"Derby": 30, "Midweek": 20}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "presale", "size": 600, "window": [0, 10],
    ...          "quantity": {2: 1.0}, "utility": {"price": -0.03, "game": {"Derby": 1.5}}}
    ...     ],
    ... }
    >>> _ = ss.simulate_exports(club, "sales")
    >>> old = ss.load_prices(club).assign(price=lambda table: 0.9 * table["price"])
    >>> result = ss.review(club, "sales", against=old)
    >>> 0.05 < result.gain < 0.1, result.bridge["step"].tolist()
    (True, ['expected', 'holders', 'demand', 'prices', 'unexplained'])
    """
    market, exports = market_of(scenario), open_sales(sales, settings)
    planned, old = read_calendar(market, prices), read_calendar(market, against)
    if out is not None:
        _check_out(out, sales, exports, [prices, against])
    progress("Reading", 0, 1)
    reading = _read(exports, market, prices, planned, as_of, opens)
    planned, old = (_delayed(each, reading.delay) for each in (planned, old))
    # The reading's market has the games on the sale's own days, but also the new discounts.
    timed = reading.market.scenario.model_copy(update={"price_types": market.scenario.price_types})
    origin, market = origin_of(market.scenario, DRAWS, 0), replace(reading.market, scenario=timed)
    actual, until = actual_takings(reading), _last_day(reading)
    charged, departures, followed = check_prices(reading, planned)
    progress("Reading", 1, 1)

    # BLAS's threads only slow such small matrices, and vary their sums.
    with threadpool_limits(1):
        progress("Learning from the season", 0, 1)
        hindsight = Hindsight(market, reading, charged, planned.days[1:])
        markets, weights = hindsight.draws()
        arms = None if planned.is_fixed else compare_arms(reading, charged)
        progress("Learning from the season", 1, 1)
        after = _sold(markets, [old, charged], until, "Selling it at the old prices", progress)
        gains = _gains(after)
        doubted = list(drawn_markets(Belief(market)))
        before = _sold(doubted, [old, planned], until, "Recalling what was promised", progress)
        promised = expected_takings(market, [old, planned], until)
        gain = float(weights @ gains)
        steps = bridge(market, hindsight, old, gain, actual.total, until)
        stakes = _stakes(market, after[0][0], old, charged)
        rests_on = hindsight.sources(stakes, weights, None if arms is None else _mean_list(charged))

    singles, hoped = selling_pace(reading.market).market, _gains(before)
    totals = {
        "revenue": round(actual.total, 2),
        "promised_revenue": promised[1].total,
        "followed": followed,
        **_with_ends("gain", gain, _weighted_interval(gains, weights)),
        **_with_ends(
            "promised_gain", np.mean(hoped if before else _gains([promised])), gain_interval(hoped)
        ),
        **_with_ends(
            "elasticity",
            elasticity_of(hindsight.lasting.centre),
            learned_interval(hindsight.lasting),
        ),
        **_with_ends("elasticity_before", elasticity_of(singles), fitted_interval(singles)),
        **(_with_ends("plain_elasticity", arms.elasticity, arms.interval) if arms else {}),
    }
    result = Review(
        ReviewTables(
            origin=origin,
            **outcomes(market, promised[1], [each[1] for each in before], actual),
            totals=totals,
            rests_on=rests_on,
            bridge=steps,
            arms=arms.table if arms else pd.DataFrame(columns=ARM_COLUMNS),
            departures=departures,
            day=None if until == math.inf else round(until, 4),
            opens=None if reading.opens is None else str(reading.opens),
            notes=[*_notes(reading, hindsight, steps, until, planned, bool(arms)), *reading.notes],
        )
    )
    if out is not None:
        result.save(out)
    return result


def _check_out(out: PathLike, sales: PathLike, exports: Exports, lists: list[Any]) -> None:
    check_folder(out)
    if Path(out).resolve() == Path(sales).resolve():
        raise InputError(f"{out}: this folder holds the sales. Give another for the results.")
    given = [each for each in lists if isinstance(each, str | Path)]
    for path in (each for each in given if Path(each).resolve().parent == Path(out).resolve()):
        raise InputError(
            f"{out}: this folder holds {Path(path).name}, and the review would replace its earlier "
            "results. Give another folder."
        )
    inputs = [place.path for places in exports.places.values() for place in places]
    check_file(Path(out, "results.csv"), inputs)


def _read(
    exports: Exports,
    market: Market,
    prices: TableLike | None,
    planned: Calendar,
    as_of: Moment | None,
    opens: Moment | None,
) -> Reading:
    """Read the sales, and refuse any that would make a season's revenue wrong."""
    lists = Calendar(planned.days, [list_prices(each) for each in planned.lists])
    # Where a price type follows no one discount, the sale is learned from on its usual terms.
    with suppress(InputError):
        market, lists, _ = planned_sale(market, prices, None)
    reading = read_sale(exports, market, lists.opening, as_of, opens, lists, in_hindsight=True)
    if reading.lines.empty:
        raise InputError(
            f"{exports.path}: no single game has sold, so there is nothing to review yet. Export "
            "the single games too, or give a later --as-of."
        )
    if reading.season_seats.any() and not reading.plan_sales.tickets.any():
        raise InputError(
            f"{exports.path}: the sales hold no season tickets or plans, though the scenario sells "
            "them, so the season's revenue would be wrong. Export them too."
        )
    return reading


def _delayed(calendar: Calendar, delay: float) -> Calendar:
    """Count a calendar's days from the sale's own opening, which came so many days late."""
    days = [0, *(day - round(delay) for day in calendar.days[1:] if day > round(delay))]
    return Calendar(days, calendar.lists[-len(days) :])


def _last_day(reading: Reading) -> float:
    """Return the day on which the sales end, or infinity if the season is over."""
    pace, now = selling_pace(reading.market), reading.sale.last_seen
    has_room = reading.sale.left.sum(axis=1) >= pace.large_party
    is_over = pace.to_come(now) @ has_room <= max(_ALL_BUT * pace.to_come(0).sum(), _ODD_TICKETS)
    return math.inf if is_over else float(now)


def _sold(
    markets: list[Market], calendars: list[Calendar], until: float, task: str, progress: Progress
) -> list[list[Takings]]:
    """Return the takings by market and calendar."""
    found = []
    for each in in_threads(
        lambda own: expected_takings(own, calendars, until, True), markets, None
    ):
        found.append(each)
        progress(task, len(found), len(markets))
    return found


def _gains(pairs: list[list[Takings]]) -> np.ndarray:
    return np.array([new.total / (old.total or math.nan) - 1 for old, new in pairs])


def _weighted_interval(gains: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    order = gains.argsort()
    low, high = np.interp(
        [0.025, 0.975], (weights[order].cumsum() - weights[order] / 2), gains[order]
    )
    return float(low), float(high)


def _with_ends(name: str, value: float, ends: tuple[float, float]) -> dict[str, float]:
    return {name: float(value), f"{name}_low": ends[0], f"{name}_high": ends[1]}


def _mean_list(calendar: Calendar) -> np.ndarray:
    return np.mean([list_prices(each) for each in calendar.lists], axis=0)


def _stakes(market: Market, sold: Takings, old: Calendar, new: Calendar) -> tuple[float, float]:
    """Return the money by which the single games' prices were moved, and the plans'."""
    moved = sold.tickets * np.abs(_mean_list(new) - _mean_list(old))
    return float(moved[market.catalog.games].sum()), float(moved[market.catalog.plans].sum())


def _notes(
    reading: Reading,
    hindsight: Hindsight,
    steps: pd.DataFrame,
    until: float,
    planned: Calendar,
    has_arms: bool,
) -> Iterator[str]:
    market, (*_, (_, unexplained, revenue)) = reading.market, steps.to_numpy()
    if until < math.inf:
        yield (
            "The season is still on sale, so every figure is of the sales so far. Plans count in "
            "full, and seats that higher prices have left for later do not count yet."
        )
    if market.scenario.last_season is None:
        yield (
            "The scenario does not have last season's totals, so the bridge starts from what it "
            "expected at the old prices. A fit to a finished season keeps them."
        )
    if not (planned.is_fixed or has_arms):
        yield (
            "The arms cannot be compared without the model: too few orders met a change of price, "
            "or all games changed alike, so that it cannot be told from the week."
        )
    if unsold := [
        market.products[n] for n in sorted(reading.sale.unseen) if market.closes[n] <= until
    ]:
        yield f"{listing(unsold, 6)}: the sales lack most of them, so the revenue may be too low."
    if abs(unexplained) > _NOTABLY_UNEXPLAINED * revenue:
        yield (
            f"Even updated, the model misses the revenue by {abs(unexplained) / revenue:.1%}, so "
            "treat the gain with care. Check that the sales are whole, and that the scenario has "
            "all their kinds of ticket."
        )
    if hindsight.misfit > _NOTABLE_MISFIT:
        yield (
            f"Sales strayed from the scenario's timing {hindsight.misfit**0.5:.1f} times as far as "
            "expected. The intervals allow for that."
        )
