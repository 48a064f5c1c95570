"""The back-test of `forecast`: the last season, forecast at several cuts, beside pick-up.

It also learns what a scenario's `forecasting` table holds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.backtest import SoldSeason
from simstadium.calibration.visit_replay import list_price_paths
from simstadium.exports.history import Record
from simstadium.files.times import DAY
from simstadium.learning.drift import learned_drift
from simstadium.learning.evidence import Evidence
from simstadium.learning.outlook import Z_95, SalesByDemand, leaning, outlook_of
from simstadium.learning.pace import INSTANT, Pace, pace_of, without_plans
from simstadium.scenario import SEASON, Market, Scenario, market_of
from simstadium.scenario.belief import Belief
from simstadium.scenario.forecasting import Drift, Forecasting, PickUp
from simstadium.scenario.sale_state import Purchases, SaleSoFar
from simstadium.scenario.schema import Doubt
from simstadium.scenario.shifts import Shifts

COLUMNS = ["day", "date", "games", "sold", "error", "held", "pick_up_error", "pick_up_held"]

_CUTS = (0.1, 0.3, 0.5, 0.7)  # The shares of the season's single tickets that had sold.
_DAYS_TO_GO = np.array([0, 1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 56, 84, 112, 168, 252, 400.0])
_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_WORTH_LEANING = 0.97  # Leaning on pick-up must bring the error under this share of our own.
_MOST_WIDENING, _LEAST_GAMES = 3.0, 8
_COVERED, _Z_OF_COVERED = 0.9, 1.644854  # A 95th percentile of so few misses would be erratic.


class ForecastBacktest(NamedTuple):
    learned: Forecasting | None = None
    table: pd.DataFrame = pd.DataFrame(columns=COLUMNS)  # A row for each cut, and last for all.


def backtest_forecasts(
    last: SoldSeason, earlier: SoldSeason | None, unseen: Scenario | None, records: list[Record]
) -> ForecastBacktest:
    """Back-test forecasts of the `last` season, and learn from how it and an `earlier` one sold.

    `unseen` is the last season's scenario as the earlier ones alone gave it.
    """
    if not _has_a_sale(last):
        return ForecastBacktest()
    before = [_whole(earlier)] if earlier and _has_a_sale(earlier) else []
    drift = learned_drift([*before, _whole(last)])
    own = without_plans(market_of(last.scenario))
    market = _with_games_unknown(own)
    is_unseen = unseen is not None and bool(before)
    if unseen is not None and is_unseen:
        market = without_plans(replace(market_of(unseen), closes=own.closes))
    this_year = _pick_ups(last.record)
    last_year = _pick_ups(records[-2]) if len(records) > 1 else this_year[:0]
    has_last_year = len(last_year) > 0
    tried = pd.DataFrame(
        _tried(market, last, learned_drift(before) if is_unseen else drift),
        columns=["day", "game", "to_go", "seats", "sold", "ours", "low", "high"],
    )
    if not tried["sold"].any() or len(this_year) < 2 - has_last_year:
        return ForecastBacktest(Forecasting(drift=drift))
    picked = [
        _picked_up(last_year if has_last_year else this_year.drop(game), to_go).clip(max=seats)
        for game, to_go, seats in tried[["game", "to_go", "seats"]].to_numpy()
    ]
    tried[["pick_up", "pick_up_low", "pick_up_high"]] = np.array(picked)
    # Within one season, pick-up from the other games knows the season's total in advance.
    by_game, in_total = _best_weights(tried, _WEIGHTS if has_last_year and is_unseen else (0.0,))
    pick_up = PickUp(
        days=_DAYS_TO_GO.tolist(),
        tickets=this_year.mean().round(1).tolist(),
        by_game=by_game,
        in_total=in_total,
    )
    table = _table(tried, last.day_0)
    learned = Forecasting(drift=drift, widening=_widening(tried), pick_up=pick_up)
    note = _note(table, learned, is_unseen and has_last_year)
    return ForecastBacktest(learned.model_copy(update={"note": note}), table)


def _has_a_sale(season: SoldSeason) -> bool:
    """Say whether single games sold over several days, to customers whom the scenario has."""
    record, segments = season.record, season.scenario.segments
    times = record.orders["time"][record.orders["product"] < len(record.venue.games)]
    has_customers = any(each.size and each.channel != SEASON for each in segments)
    return record.has_times and has_customers and (times // DAY).nunique() > 2


def _whole(season: SoldSeason) -> Evidence:
    pace = pace_of(without_plans(market_of(season.scenario)))
    return Evidence(pace, _whole_sale(season, pace))


def _whole_sale(season: SoldSeason, pace: Pace) -> SaleSoFar:
    """Return a past season's sale as its office had it at the end, in the market's seats."""
    record, market, games = season.record, pace.market, len(pace.ends)
    venue, orders = record.venue, record.orders
    place = pd.Index(market.categories).get_indexer(pd.Index(venue.categories["name"]))
    seats = np.argsort(np.where(place < 0, len(place), place))[: len(market.categories)]
    sold = np.zeros(venue.prices.shape)
    np.add.at(sold, (orders["product"], orders["seat"]), orders["tickets"])
    left = (record.for_sale - venue.covers.T @ sold).clip(0)[:, seats]

    singles = orders[(orders["product"] < games) & (place[orders["seat"]] >= 0)]
    times = singles["time"].to_numpy()
    days = (times - season.day_0) / DAY + (0.5 if not (times % DAY).any() else 0)
    days = days.clip(0, np.maximum(pace.last_days[singles["product"]] - 2 * INSTANT, 0))
    columns = days, singles["product"], place[singles["seat"]], singles["tickets"], 0 * days
    purchases = Purchases(*(np.asarray(each)[days.argsort(kind="stable")] for each in columns))

    # Offices change prices overnight, so a change is put at the nearest midnight.
    line_days = ((record.lines["time"] - season.day_0) / DAY).cummax().ffill().fillna(0)
    paths = {
        cell: (np.interp(path.turns, np.arange(len(line_days)), line_days).round(), path.ratios)
        for cell, path in list_price_paths(record).items()
    }
    changes = np.unique(np.concatenate([[-math.inf], *(own for own, _ in paths.values())]))
    lists = np.tile(venue.prices[:games], (len(changes), 1, 1))
    for (game, point), (own, ratios) in paths.items():
        in_force = ratios[np.searchsorted(own, changes, "right"), None]
        lists[:, game, venue.point_of == point] *= in_force
    is_over = record.is_played.all()
    now = pace.last_days.max() if is_over else max((record.ends - season.day_0) / DAY, 0)
    return SaleSoFar(float(now), left, purchases, changes, lists[:, :, seats])


def _with_games_unknown(market: Market) -> Market:
    """Give each game the appeal that the others of its category suggest, in place of its own."""
    games, scenario = market.catalog.games, market.scenario
    shifts, labels = Shifts(market), np.array([each.category or "" for each in scenario.games])
    if len(labels) < 2:
        return market
    appeal = shifts.shares @ market.utilities.base_utility[:, games].mean(axis=2)
    others = 1 - np.eye(len(labels))
    # The mean of all other games counts as much as two of its own category.
    weights = others * (np.equal.outer(labels, labels) + 2 / (len(labels) - 1))
    values = np.zeros(shifts.count)
    values[shifts.games] = misses = weights @ appeal / weights.sum(axis=1) - appeal
    doubt = Doubt(
        name="the games' appeal",
        names=[f"game.{name}" for name in scenario.game_names],
        standard_errors=[float(np.sqrt(np.mean(misses**2)))] * len(labels),
    )
    return replace(shifts.applied(values), scenario=scenario.model_copy(update={"doubts": [doubt]}))


def _tried(market: Market, season: SoldSeason, drift: Drift) -> Iterator[tuple[float, ...]]:
    """Forecast each played game at each cut, at the mean prices that were then to be charged."""
    pace, prior = pace_of(market), Belief(market)
    whole, start = _whole_sale(season, pace), None
    purchases, games = whole.purchases, np.arange(len(pace.ends))
    shares = purchases.tickets.cumsum() / max(purchases.tickets.sum(), 1)
    for cut in np.unique(np.ceil(purchases.day[np.searchsorted(shares, _CUTS)] + INSTANT)):
        later, sold = purchases.day >= cut, np.zeros(whole.left.shape)
        np.add.at(
            sold, (purchases.game[later], purchases.seat_category[later]), purchases.tickets[later]
        )
        is_scored = (
            (pace.to_come(cut) > 0) & season.record.is_played & (whole.left + sold).any(axis=1)
        )
        if not is_scored.any():
            continue
        known = np.searchsorted(whole.price_days, cut)
        edges = np.append(whole.price_days, np.inf).clip(cut)
        weights = np.diff([pace.wanted(game, edges) for game in games.tolist()]) + 1e-9
        charged = np.einsum("gl,lgc->gc", weights, whole.price_lists) / weights.sum(axis=1)[:, None]
        sale = SaleSoFar(
            float(cut),
            whole.left + sold,
            Purchases(*(each[~later] for each in purchases)),
            np.append(whole.price_days[:known], cut),
            np.vstack([whole.price_lists[:known], charged[None]]),
        )
        outlook = outlook_of(prior, sale, Forecasting(drift=drift), start)
        curve = SalesByDemand(outlook.lesson.ahead.centre, sale.state(market))
        ours, start = curve.at(1), outlook.lesson.lasting.mean
        factors = np.exp(Z_95 * np.sqrt(outlook.deviations() ** 2 + pace.dispersion / (ours + 1)))
        columns = games, pace.last_days - cut, sale.left.sum(axis=1), sold.sum(axis=1), ours
        ends = curve.at(1 / factors), curve.at(factors)
        yield from ((cut, *row) for row in np.column_stack([*columns, *ends])[is_scored])


def _pick_ups(record: Record) -> pd.DataFrame:
    """Return the single tickets that each played game sold in its last `_DAYS_TO_GO`."""
    orders, games = record.orders, len(record.venue.games)
    singles = orders[(orders["product"] < games) & orders["time"].notna()]
    days = singles["time"].to_numpy() // DAY
    # The sale may end long before the games are played.
    ends = 1 + np.fmin(record.venue.schedule["date"].to_numpy(float) // DAY, days.max(initial=0))
    steps = np.searchsorted(_DAYS_TO_GO, (ends[singles["product"]] - days).clip(1, _DAYS_TO_GO[-1]))
    sold = np.zeros((games, len(_DAYS_TO_GO)))
    np.add.at(sold, (singles["product"], steps), singles["tickets"])
    return pd.DataFrame(sold.cumsum(axis=1))[record.is_played & sold.any() & record.has_times]


def _picked_up(pick_ups: pd.DataFrame, to_go: float) -> np.ndarray:
    """Return the mean of what games sold with so long to go, and the ends of their central 95%."""
    sold = [np.interp(to_go, _DAYS_TO_GO, game) for game in pick_ups.to_numpy()]
    return np.array([np.mean(sold), *np.quantile(sold, [0.025, 0.975])])


def _best_weights(tried: pd.DataFrame, in_totals: tuple[float, ...]) -> tuple[float, float]:
    """Return pick-up's weights that would have missed least, or none if that gains little."""
    cuts = [cut[["sold", "ours", "pick_up"]].to_numpy().T for _, cut in tried.groupby("day")]
    misses = {
        weights: sum(np.abs(leaning(ours, own, *weights) - sold).sum() for sold, ours, own in cuts)
        for weights in product(_WEIGHTS, in_totals)
    }
    best = min(misses, key=lambda weights: misses[weights])
    is_clear = misses[best] < _WORTH_LEANING * misses[0, 0] and len(tried) >= _LEAST_GAMES
    return best if is_clear else (0.0, 0.0)


def _standard_misses(tried: pd.DataFrame) -> np.ndarray:
    """Return each miss in standard deviations. A few tickets, or odd seats, are no miss."""
    sold, ours, low, high = np.log(tried[["sold", "ours", "low", "high"]].to_numpy().T + 5)
    margins = np.where(sold > ours, high - ours, ours - low)
    return Z_95 * np.abs(sold - ours) / np.maximum(margins, 0.02)


def _widening(tried: pd.DataFrame) -> float:
    factor = np.quantile(_standard_misses(tried), _COVERED) / _Z_OF_COVERED
    return (
        round(float(np.clip(factor, 1, _MOST_WIDENING)), 2) if len(tried) >= _LEAST_GAMES else 1.0
    )


def _table(tried: pd.DataFrame, day_0: float) -> pd.DataFrame:
    def row(day: float, own: pd.DataFrame) -> tuple[object, ...]:
        sold = own["sold"]
        ours, picked = (
            (own[key] - sold).abs().sum() / max(sold.sum(), 1) for key in ("ours", "pick_up")
        )
        date = "" if math.isnan(day) else str(pd.Timestamp(day_0 + day * DAY, unit="s").date())
        held = float((_standard_misses(own) <= Z_95).mean())
        picked_held = sold.between(own["pick_up_low"], own["pick_up_high"]).mean()
        return day, date, len(own), int(sold.sum()), ours, held, picked, picked_held

    cuts = [(day, tried[tried["day"] == day]) for day in tried["day"].unique()]
    return pd.DataFrame([row(*each) for each in (*cuts, (math.nan, tried))], columns=COLUMNS)


def _note(table: pd.DataFrame, learned: Forecasting, is_unseen: bool) -> str:
    overall, pick_up = table.iloc[-1], learned.pick_up
    assert pick_up is not None
    note = (
        f"In a back-test of the last season, forecasts missed a game's remaining tickets by "
        f"{overall['error']:.0%}, and pick-up by {overall['pick_up_error']:.0%}. Of their 95% "
        f"intervals, {overall['held']:.0%} held."
    )
    if not is_unseen:
        note += " Both knew how that season sold as a whole, so expect larger misses."
    if learned.widening > 1:
        note += f" So the intervals are made {learned.widening:g} times as wide."
    leanings = [
        f"{weight:.0%} in {what}"
        for weight, what in (
            (pick_up.by_game, "how the tickets are shared among games"),
            (pick_up.in_total, "their total"),
        )
        if weight
    ]
    if leanings:
        note += f" Leaning on pick-up did better, so it counts for {' and '.join(leanings)}."
    return note
