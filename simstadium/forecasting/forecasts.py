"""`forecast`: how a running sale will end, and which prices should change today."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_count, check_seed, listing
from simstadium.exports.settings import SettingsLike
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together, write_table
from simstadium.forecasting.endings import simulate_rest
from simstadium.forecasting.opening import amended, planned_sale
from simstadium.forecasting.repricing import DEFAULT_POLICY, Advice, Repricer
from simstadium.forecasting.sales import Moment, Reading, open_sales, read_sale
from simstadium.forecasting.tables import Figures
from simstadium.learning.outlook import Outlook
from simstadium.progress import Progress, silent
from simstadium.report import ForecastTables, save_results
from simstadium.report.forecast_tables import printed_forecast
from simstadium.report.verdicts import Judged
from simstadium.runs.caveats import positive_coefficient_caveats
from simstadium.runs.provenance import origin_of
from simstadium.scenario import Market, ScenarioLike, market_of, price_table
from simstadium.scenario.calendar import Calendar, calendar_table
from simstadium.scenario.prices import read_prices
from simstadium.scenario.sale_state import SaleSoFar
from simstadium.search import PolicyLike
from simstadium.search.policy import trusting

MOST_RUNS = 10_000

_NOTABLE_MISFIT = 3.0
_FILES = ("prices.csv", "changes.csv", "results.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Judged):
    """A sale's forecast and its new prices, as `forecast` returns them.

    Attributes
    ----------
    games : DataFrame
        A row for each game: what has `sold`, the `tickets_to_come` and `revenue_to_come` at
        unchanged prices with their 95% intervals, the `sell_out_chance`, and what the new prices
        add. Tickets are paid single-game ones, of every price type.
    plans, price_types : DataFrame
        The same figures for each plan, and for each price type's single-game tickets.
    prices : DataFrame
        The full new price list. If a calendar was given, it is that calendar with the new prices
        as dated rows.
    changes : DataFrame
        The prices that change, each with its `price_now`, `new_price` and `change`.
    bid_prices : DataFrame
        For each game and seat category, its `bid_price` at the new prices, its `seats_left`, its
        `tickets_to_come` at unchanged prices, and the `tickets_added` by the new ones.
    segments : DataFrame
        Each single-game segment's updated `size`, with its interval.
    pace : DataFrame
        The pace curves: by game and day, the tickets `sold`, `expected` and `forecast`.
    gain : float
        What the new prices add, as a fraction of the revenue still to come.
    gain_interval : tuple of float
        Its 95% interval.
    elasticity : float
        The price elasticity of single tickets, as the sale has updated it.
    elasticity_interval : tuple of float
        Its 95% interval.
    day : float
        The day of the sale at which the forecast stands.
    notes : list of str
        What was assumed, and reasons for care.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> import simstadium as ss
    >>> _ = ss.simulate_exports("college-football", "sales")
    >>> result = ss.forecast("college-football", "sales", "current", as_of=10, runs=10)
    >>> result.day, result.games["name"].tolist()
    (10.0, ['A1', 'A2', 'B1', 'B2', 'C1', 'C2'])
    """

    tables: ForecastTables

    @property
    def games(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def plans(self) -> pd.DataFrame:
        return self.tables.plans

    @property
    def price_types(self) -> pd.DataFrame:
        return self.tables.price_types

    @property
    def prices(self) -> pd.DataFrame:
        return self.tables.prices

    @property
    def changes(self) -> pd.DataFrame:
        return self.tables.changes

    @property
    def bid_prices(self) -> pd.DataFrame:
        return self.tables.bid_prices

    @property
    def segments(self) -> pd.DataFrame:
        return self.tables.segments

    @property
    def pace(self) -> pd.DataFrame:
        return self.tables.pace

    @property
    def gain(self) -> float:
        return self.tables.totals["gain"]

    @property
    def gain_interval(self) -> tuple[float, float]:
        return self.tables.totals["gain_low"], self.tables.totals["gain_high"]

    @property
    def elasticity(self) -> float:
        return self.tables.totals["elasticity"]

    @property
    def elasticity_interval(self) -> tuple[float, float]:
        return self.tables.totals["elasticity_low"], self.tables.totals["elasticity_high"]

    @property
    def day(self) -> float:
        return self.tables.day

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write prices.csv, changes.csv, results.csv and report.html."""
        with replacing_together(folder):
            write_table(Path(folder, "prices.csv"), self.prices)
            write_table(Path(folder, "changes.csv"), self.changes)
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(printed_forecast(self.tables))


def forecast(
    scenario: ScenarioLike,
    sales: PathLike,
    policy: PolicyLike = DEFAULT_POLICY,
    *,
    as_of: Moment | None = None,
    opens: Moment | None = None,
    list_prices: TableLike | None = None,
    prices: TableLike | None = None,
    settings: SettingsLike | None = None,
    runs: int = 200,
    seed: int = 0,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Forecast:
    """Forecast a running sale from its sales so far, and advise prices for the rest of it.

    Bayes' rule updates each game's appeal, each segment's size, each seat category's appeal and the
    response to price, from the orders so far at the prices charged and among the seats then left.
    They count for as much as the club's past seasons say that they should. The evaluator then runs
    the rest of the sale, and each game gets the prices that earn most within the policy.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        The season that is on sale.
    sales : str or path
        This season's transactions: a file, or a folder or zip as `fit` reads it.
    policy : str, path, dict or Policy, default "repricing"
        The constraints on new prices, and how cautious to be.
    as_of : str, date, datetime or float, optional
        Use only the sales before this time, or before this day of the sale. By default it is now
        just after the last sale.
    opens : str, date or datetime, optional
        The time of day 0. By default the sale opened with its first single-game purchase.
    list_prices : path or DataFrame, optional
        The prices with which the sale opened, from which the policy's bounds are measured. By
        default they are the scenario's. If it has dated rows, those up to now are the prices that
        were charged, and later ones are the unchanged prices of the forecast. A game with a change
        still to come is not re-priced.
    prices : path or DataFrame, optional
        The prices on sale now. By default they are the ones last paid. A list with dated rows is
        the sale's calendar, as under `list_prices`.
    settings : path or dict, optional
        The fit.toml that says how to read the sales, if it is not beside them.
    runs : int, default 200
        How often the rest of the sale is simulated for the intervals.
    seed : int, default 0
        The seed of those simulations. The new prices do not depend on it.
    trust_fit : bool, default False
        Whether a cautious policy, such as "repricing", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the price list and the report.
    progress : callable, optional
        A function of a task's name, the steps done and the steps in all.

    Returns
    -------
    Forecast
        Each game's forecast, the new prices, and what they gain.

    References
    ----------
    Xu, Fader and Veeraraghavan (2019), "Designing and Evaluating Dynamic Pricing Policies for
    Major League Baseball Tickets", Manufacturing & Service Operations Management 21(1).

    Examples
    --------
    >>> import simstadium as ss
    >>> _ = ss.simulate_exports("college-football", "sales")
    >>> result = ss.forecast("college-football", "sales", as_of=10, runs=10)
    >>> bool(result.gain > 0), list(result.changes.columns[-3:])
    (True, ['price_now', 'new_price', 'change'])
    """
    check_count("runs", runs, 2, MOST_RUNS)
    check_seed(seed)
    market, exports = market_of(scenario), open_sales(sales, settings)
    market, calendar, stated = planned_sale(market, list_prices, prices)
    opening = calendar.opening
    if out is not None:
        check_folder(out)
        if Path(out).resolve() == Path(sales).resolve():
            raise InputError(f"{out}: this folder holds the sales. Give another for the results.")
        inputs: list[Any] = [place.path for places in exports.places.values() for place in places]
        inputs += [each for each in (list_prices, prices) if isinstance(each, str | Path)]
        for name in _FILES:
            check_file(Path(out, name), inputs)
    progress("Reading", 0, 1)
    reading = read_sale(exports, market, opening, as_of, opens, calendar)
    progress("Reading", 1, 1)
    sale = reading.sale if stated is None else _with_prices(reading, opening, stated)
    singles, plans, today = (
        market.catalog.games,
        opening[market.catalog.plans],
        sale.now + reading.delay,
    )
    ahead = calendar.continued(today, np.vstack([sale.price_lists[-1], plans]))
    ahead = Calendar([0, *(day - reading.delay for day in ahead.days[1:])], ahead.lists)
    is_planned = np.ptp(ahead.lists, axis=0)[singles].any(axis=1)
    repricer = Repricer(reading.market, trusting(policy, trust_fit), opening)
    progress("Re-pricing", 0, 1)
    # BLAS's threads only slow such small matrices, and vary their sums.
    with threadpool_limits(1):
        outlook = repricer.outlook(sale)
        advice = repricer.advise(sale, outlook.lesson.ahead, is_held=is_planned)
        progress("Re-pricing", 1, 1)
        figures = Figures(repricer, reading, sale, outlook, advice, opening, ahead)
        endings = simulate_rest(
            outlook.lesson.ahead, figures.state, ahead, figures.days, runs, seed, progress
        )
        progress("Weighing the new prices", 0, 1)
        games, totals, seats = figures.games(endings), figures.totals(endings), figures.seats()
        progress("Weighing the new prices", 1, 1)

    advised, now = (np.vstack([p[singles], plans]) for p in (advice.prices, advice.state.prices))
    table = price_table(market, advised)
    new = (
        Calendar.fixed(advised) if calendar.is_fixed else amended(calendar, max(today, 0), advised)
    )
    by_seat = {name: np.vstack([values, 0 * plans]).T.ravel() for name, values in seats.items()}
    result = Forecast(
        ForecastTables(
            origin=origin_of(market.scenario, runs, seed),
            results=games,
            day=float(round(sale.now, 4)),
            opens=None if reading.opens is None else str(reading.opens),
            policy=repricer.policy.name,
            totals=totals,
            prices=calendar_table(market, new),
            changes=_changes(market, table, price_table(market, now)),
            bid_prices=_single_games(market, table.assign(**by_seat)),
            segments=figures.segments(),
            pace=figures.pace(endings),
            notes=[
                *_notes(market, sale, outlook, advice),
                *_calendar_notes(market, is_planned),
                *repricer.search.notes,
                *positive_coefficient_caveats(market.scenario),
                *reading.notes,
            ],
            plans=figures.plans(),
            price_types=figures.price_types(endings),
        )
    )
    if out is not None:
        result.save(out)
    return result


def _with_prices(reading: Reading, opening: np.ndarray, prices: TableLike) -> SaleSoFar:
    """Put stated prices in force from now on. Those that the list omits stay as last paid."""
    sale, catalog = reading.sale, reading.market.catalog
    paid = np.vstack([sale.price_lists[-1], opening[catalog.plans]])
    given = read_prices(replace(reading.market, prices=paid), prices)
    if given.ndim == 3:
        reading.notes.append(
            "Only the list prices of the prices now on sale were used. Each price type keeps the "
            "terms on which the sale opened."
        )
    stated = catalog.by_type(given)[:1, catalog.games]
    return sale._replace(
        price_days=np.append(sale.price_days, sale.now),
        price_lists=np.vstack([sale.price_lists, stated]),
    )


def _single_games(market: Market, table: pd.DataFrame) -> pd.DataFrame:
    """Return a price table's rows for the games, in the order of the schedule."""
    order = pd.Index(market.scenario.game_names).get_indexer(pd.Index(table["game"]))
    return table.iloc[order.argsort(kind="stable")[(order < 0).sum() :]].reset_index(drop=True)


def _changes(market: Market, new: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    table = _single_games(market, new.assign(price_now=now["price"], new_price=new["price"]))
    keys = ["game", "price_point"]
    is_split = (table.groupby(keys)[["price_now", "new_price"]].nunique() > 1).any(axis=None)
    keys += ["seat_category"] * bool(is_split)
    table = table.drop_duplicates(keys)[[*keys, "price_now", "new_price"]]
    table = table[table["new_price"] != table["price_now"]].reset_index(drop=True)
    return table.assign(
        change=table["new_price"] / table["price_now"].where(table["price_now"] > 0) - 1
    )


def _calendar_notes(market: Market, is_planned: np.ndarray) -> Iterator[str]:
    if is_planned.any():
        games = listing((market.products[game] for game in np.flatnonzero(is_planned)), 6)
        yield (
            f"The calendar has changes still to come for {games}. Their forecasts follow it, and "
            "they are not re-priced, which would spoil a test. To re-price a game, remove its "
            "future rows."
        )


def _notes(market: Market, sale: SaleSoFar, outlook: Outlook, advice: Advice) -> Iterator[str]:
    scenario, misfit = market.scenario, outlook.lesson.misfit
    if not len(sale.purchases.day):
        yield "No single game has sold yet, so this is the pre-season forecast."
    if not advice.is_open.any():
        yield (
            f"By day {sale.now:,.0f} the scenario has nobody left to come, so the sale is over. To "
            "look back at an earlier day, give --as-of."
        )
    if misfit > _NOTABLE_MISFIT:
        yield (
            f"Sales have strayed from the scenario's timing {misfit**0.5:.1f} times as far as "
            "expected. The intervals allow for that, but check the segments' windows and arrivals, "
            "and the day on which the sale opened."
        )
    if scenario.forecasting and scenario.forecasting.note:
        yield scenario.forecasting.note
    elif not scenario.forecasting:
        yield (
            "The scenario has no back-test of its forecasts, so how far demand drifts is assumed, "
            "and real sales often stray further. A fit to sales with dates makes one."
        )
    if scenario.price_types:
        yield "Prices are list prices. Each price type follows them by its terms."
    if scenario.plans:
        yield "Plans go off sale when single games open, so a new price moves no plan's sales."
