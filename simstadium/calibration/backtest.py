"""Checks of a fit against the last season: simulated as fitted, and forecast from earlier ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.replay import FittedSegment
from simstadium.evaluation import evaluate
from simstadium.exports.history import Record
from simstadium.files.times import DAY
from simstadium.progress import Progress
from simstadium.runs import simulate
from simstadium.scenario import SEASON, Market, Scenario, market_of, price_table
from simstadium.scenario.population import draw_population
from simstadium.simulation import run_season

COLUMNS = ["measure", "actual", "forecast", "last_year", "forecast_error", "last_year_error"]

RUNS = 40
_PACE_RUNS, _PACE_POINTS = 4, 101


class SegmentSales(NamedTuple):
    """What one segment bought in the last season, and how it was fitted."""

    name: str
    orders: pd.DataFrame  # with each one's `person`, and its row as the record's `order`
    size: int
    size_basis: str
    model: str
    parts: list[str]  # The back-test's segments that stand for it.

    @classmethod
    def of(cls, found: FittedSegment) -> "SegmentSales":
        orders, parts = found.replay.group.orders, found.parts or [found.name]
        return cls(found.name, orders, found.size, found.size_basis, found.model, parts)


class SoldSeason(NamedTuple):
    """A past season's record, and the scenario that was fitted to it."""

    record: Record
    scenario: Scenario
    day_0: float  # The time from which the scenario counts its days.


class Holdout(NamedTuple):
    """The last season, as forecast from the earlier ones. It is empty if that was not possible."""

    table: pd.DataFrame = pd.DataFrame()
    games: pd.DataFrame = pd.DataFrame()  # single tickets: `actual`, `forecast` and `last_year`
    scenario: Scenario | None = None  # That of the forecast.
    earlier: SoldSeason | None = None  # The season before the last, as that fit had it.


def holdout_of(forecast_scenario: Scenario, before: Record, last: Record) -> Holdout:
    """Compare the forecast and the year before with what sold.

    Errors are fractions of what sold, and those by game or seat category sum absolute differences.
    """
    actual, earlier, market = _sales(last), _sales(before), market_of(forecast_scenario)
    forecast = evaluate(forecast_scenario, price_table(market, _prices(market, last))).sales
    forecast = forecast.replace({"game": dict.fromkeys(last.venue.plans, SEASON)})
    rows, games = [], pd.DataFrame()
    for measure, kind, column in (
        ("revenue", [True, False], "revenue"),
        ("season tickets", [True], "tickets"),
        ("single tickets", [False], "tickets"),
    ):
        totals = [
            float(sales[column][(sales["game"] == SEASON).isin(kind)].sum())
            for sales in (actual, forecast, earlier)
        ]
        if totals[0]:
            rows.append((measure, *totals, totals[1] / totals[0] - 1, totals[2] / totals[0] - 1))
    for measure, by in (
        ("single tickets by game", "game"),
        ("single tickets by seat category", "seat_category"),
    ):
        sold, predicted, same = (
            sales[sales["game"] != SEASON].groupby(by, sort=False)["tickets"].sum()
            for sales in (actual, forecast, earlier)
        )
        if by == "game":
            same = _like_games(same, before, last)
            games = pd.DataFrame({"actual": sold, "forecast": predicted, "last_year": same})
        if sold.any():
            errors = (
                each.sub(sold, fill_value=0).abs().sum() / sold.sum() for each in (predicted, same)
            )
            rows.append((measure, np.nan, np.nan, np.nan, *errors))
    return Holdout(pd.DataFrame(rows, columns=COLUMNS), games.fillna(0))


def _prices(market: Market, record: Record) -> np.ndarray:
    """Return a record's list prices, in the order of a market's seat categories."""
    seats = pd.Index(record.venue.categories["name"]).get_indexer(pd.Index(market.categories))
    return np.ascontiguousarray(record.venue.prices[:, seats])


def _worth(record: Record) -> np.ndarray:
    """Return what each order's tickets cost at the listed price of their type."""
    orders = record.orders
    prices = record.venue.prices_by_type[:, orders["product"], orders["seat"]]
    return (record.tickets_by_type * prices.T).sum(axis=1)


def _sales(record: Record) -> pd.DataFrame:
    """Return the sales that the model describes, at listed prices and with all plans as one."""
    venue, orders = record.venue, record.orders
    sold = np.zeros((len(venue.games) + 1, len(venue.categories), 2))
    amounts = np.column_stack([orders["tickets"], _worth(record)])
    np.add.at(sold, (orders["product"].clip(upper=len(venue.games)), orders["seat"]), amounts)
    cells = pd.MultiIndex.from_product(
        [[*venue.games, SEASON], venue.categories["name"]], names=["game", "seat_category"]
    )
    return pd.DataFrame(sold.reshape(-1, 2), cells, ["tickets", "revenue"]).reset_index()


def _like_games(sold: pd.Series, before: Record, last: Record) -> pd.Series:
    """Return the sales of last year's game of the same name, or else the mean of its category or of
    all.
    """
    by_category = sold.groupby(before.venue.schedule["category"].to_numpy()).mean()
    games = last.venue.schedule.set_index("game")["category"]
    return sold.reindex(games.index).fillna(games.map(by_category)).fillna(sold.mean())


class Backtest(NamedTuple):
    sales: pd.DataFrame  # by segment, game and seat category; revenue is at list prices
    pace: pd.DataFrame  # single-game tickets sold, by day
    revenue_spread: float  # the standard deviation of one season's


def backtest(
    scenario: Scenario,
    last: Record,
    fits: list[SegmentSales],
    sale: tuple[float, float],
    seed: int,
    progress: Progress,
) -> Backtest:
    """Simulate the `last` season, and compare it with what sold.

    `sale` is the time of its day 0, and the days for which single games sold.
    """
    market, worth = market_of(scenario), _worth(last)
    prices = _prices(market, last)
    simulated = simulate(
        scenario, price_table(market, prices), runs=RUNS, seed=seed, progress=progress
    )
    actual = np.zeros((len(fits), *market.prices.shape, 2))
    for own, orders in zip(actual, (found.orders for found in fits), strict=True):
        amounts = np.column_stack([orders["tickets"], worth[orders["order"]]])
        np.add.at(own, (orders["product"], orders["seat"]), amounts)
    predicted = simulated.sales[["tickets", "revenue"]].to_numpy().reshape(-1, *actual.shape[1:])
    names = [segment.name for segment in scenario.segments]
    parts = [[names.index(name) for name in found.parts] for found in fits]
    predicted = np.array([predicted[own].sum(axis=0) for own in parts])
    labels = pd.MultiIndex.from_product(
        [[found.name for found in fits], market.products, market.categories],
        names=["segment", "game", "seat_category"],
    )
    sales = labels.to_frame(index=False).assign(
        actual_tickets=actual[..., 0].ravel(),
        predicted_tickets=predicted[..., 0].ravel(),
        actual_revenue=actual[..., 1].ravel(),
        predicted_revenue=predicted[..., 1].ravel(),
    )
    # A game that has not been played has yet to sell what is predicted for it.
    sales = sales[~sales["game"].isin(np.array(last.venue.games)[~last.is_played])]
    pace = _pace(market, prices, pd.concat(found.orders for found in fits), sale, seed)
    return Backtest(sales.reset_index(drop=True), pace, float(simulated.run_revenues.std(ddof=1)))


def _pace(
    market: Market, prices: np.ndarray, orders: pd.DataFrame, sale: tuple[float, float], seed: int
) -> pd.DataFrame:
    games = market.catalog.games
    if not len(orders := orders[orders["product"] < games.stop]):
        return pd.DataFrame(columns=["day", "actual", "predicted"])
    opening, days = sale[0], np.linspace(0, sale[1], _PACE_POINTS)

    def sold_by_day(when: np.ndarray, tickets: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(days[:-1], when), tickets, len(days)).cumsum()

    predicted = np.zeros(len(days))
    for run in range(_PACE_RUNS):
        people = draw_population(market, seed, run)
        season = run_season(market, prices, people, "compiled")
        buyer, game = np.nonzero(season.choice[:, games] >= 0)
        limits = market.utilities.party_limit[people.segment[buyer], game]
        tickets = np.minimum(people.party[buyer], limits)
        predicted += sold_by_day(season.days(buyer, game), tickets) / _PACE_RUNS
    actual = sold_by_day((orders["time"].to_numpy() - opening) / DAY, orders["tickets"].to_numpy())
    return pd.DataFrame({"day": days, "actual": actual, "predicted": predicted})
