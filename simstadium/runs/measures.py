"""What is measured in each season: sales, and in a sale with frictions, waits and access too."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstadium.runs.statistics import RunningMeans
from simstadium.scenario import SEASON, Market
from simstadium.scenario.sale import MINUTE
from simstadium.simulation import RunningSale, Season, Stage
from simstadium.simulation.process import outcomes
from simstadium.simulation.process.seating import SOLD

Measures = dict[tuple[str, str], np.ndarray]
"""A season's measures are arrays, keyed by table and column."""

_LABELS = {
    "by_game": ["game"],
    "by_category": ["seat_category"],
    "by_segment": ["segment"],
    "by_price_type": ["price_type"],
    "by_game_and_category": ["game", "seat_category"],
    "sales": ["segment", "game", "seat_category"],
    "sell_through": ["game", "step"],
    "service": ["row"],
}
PACE_STEPS = 61

_CAUSES = [outcomes.SOLD_OUT, outcomes.STAYED_AWAY, *outcomes.LOST]
_HOUR = 60 * MINUTE
_HAIR = 1e-9  # Of an hour. One who comes on the hour is not put in the last one by rounding.
ACCESS = ("customers", "bought", "lost", "tickets", "wait", "seat_quality")
DECILES = 10


def measure(market: Market, season: Season) -> Measures:
    sold, takings = season.sold, season.takings
    capacity, occupied = market.capacity, season.occupied
    bought, declined, turned_away = season.outcomes.transpose(2, 0, 1)
    shut_out = (turned_away[:, :, None] * market.utilities.allowed).sum(axis=0)
    day = season.sold_out_day

    def of_seats(axis: int | tuple[()], products: slice) -> dict[str, np.ndarray]:
        seats, last_day = capacity[products].sum(axis), day[products].max(axis)
        return {
            "fill": occupied[products].sum(axis) / np.where(seats > 0, seats, np.nan),
            "sold_out": ~np.isnan(last_day),
            "sold_out_day": last_day,
        }

    def of_sales(axis: int | tuple[int, ...]) -> dict[str, np.ndarray]:
        return {"revenue": takings.sum(axis), "tickets": sold.sum(axis)}

    every, games = slice(None), market.catalog.games
    tables = {
        "by_game": of_sales((0, 2)) | {"turned_away": turned_away.sum(0)} | of_seats(1, every),
        "by_category": of_sales((0, 1)) | {"turned_away": shut_out.sum(0)} | of_seats(0, games),
        "by_segment": of_sales((1, 2))
        | {
            "purchases": bought.sum(1),
            "declined": declined.sum(1),
            "turned_away": turned_away.sum(1),
        },
        "by_price_type": {
            "revenue": season.takings_by_type.sum((1, 2)),
            "tickets": season.tickets_by_type.sum((1, 2)),
        },
        "by_game_and_category": of_sales(0) | {"turned_away": shut_out} | of_seats((), every),
        "sales": {"revenue": takings, "tickets": sold},
    }
    return {(table, column): values for table in tables for column, values in tables[table].items()}


def sell_through(
    market: Market, season: Season, wanted: np.ndarray | None, last_day: float
) -> Measures:
    """Measure each game's share of seats sold by evenly spaced days.

    `wanted` holds the tickets that each customer asks for by product. Without it, the shares are
    blank.
    """
    days = np.linspace(0, last_day, PACE_STEPS)
    shares = np.full((len(market.products), PACE_STEPS), np.nan)
    if wanted is not None:
        customer, product = np.nonzero(season.choice >= 0)
        step = np.searchsorted(days[:-1], season.days(customer, product))
        sold = np.bincount(product * PACE_STEPS + step, wanted[customer, product], shares.size)
        sold = sold.reshape(shares.shape).cumsum(axis=1)
        sold[market.catalog.games] = market.catalog.seats_filled(sold)
        shares = sold / np.maximum(market.capacity.sum(axis=1, keepdims=True), 1)
    return {("sell_through", "day"): np.tile(days, len(shares)), ("sell_through", "fill"): shares}


class Summary:
    """The measures' means and intervals over the seasons added so far."""

    def __init__(self, market: Market, first: Measures) -> None:
        self._names: dict[str, Sequence[object]] = {
            "segment": [segment.name for segment in market.scenario.segments],
            "game": market.products,
            "seat_category": market.categories,
            "price_type": market.catalog.price_types,
            "step": range(PACE_STEPS),
            "row": [0],
        }
        self.plans = market.catalog.plans
        ends = np.cumsum([values.size for values in first.values()]).tolist()
        self._spans = dict(zip(first, map(slice, [0, *ends], ends), strict=False))
        self._means = RunningMeans(ends[-1])

    def add(self, measures: Measures) -> None:
        self._means.add(np.concatenate(list(measures.values()), axis=None))

    def table(self, name: str) -> pd.DataFrame:
        summary, labels = self._means.summary(), _LABELS[name]
        columns = {
            column + end: values
            for (table, column), span in self._spans.items()
            if table == name
            for end, values in zip(("", "_low", "_high"), summary[:, span], strict=True)
        }
        index = pd.MultiIndex.from_product([self._names[label] for label in labels], names=labels)
        return pd.DataFrame(columns, index).reset_index()


SERVICE = (
    "seats_sold",
    "wait_mean",
    "wait_median",
    "wait_95",
    "peak_queue",
    "lost",
    *(f"lost_{outcomes.OUTCOMES[cause]}" for cause in _CAUSES),
    "sell_out_minutes",
    "falsely_sold_out",
    "category_falsely_sold_out",
    "stranded_singles",
    "broker_share",
    "worst_hour_wait_95",
    "worst_hour_lost",
)


def service_of(sale: RunningSale) -> dict[str, float]:
    """Measure `SERVICE` for one season, with times in minutes and brokers left out."""
    stage, (_, books, people, ledger, seats) = sale.stage, sale.inventory.office
    outcome, is_fan = np.array(sale.customers.outcomes, int), people.segment < stage.fan_segments
    came = (outcome >= 0) & ~np.isin(outcome, (outcomes.STAYED_AWAY, outcomes.MISSED_SLOT))
    came &= is_fan & (people.time >= 0) & (people.time < (stage.sale.closes or np.inf))
    waits = np.array(sale.customers.waits)[came] / MINUTE if came.any() else np.zeros(1)
    counts = np.bincount(outcome[is_fan & (outcome >= 0)], minlength=len(outcomes.OUTCOMES))
    games = stage.market.catalog.games
    singles = books.sold[:, :, games].sum(axis=(0, 2, 3))
    sold_out = books.sold_out_day[sale.inventory.single_games]
    values = (
        ledger.in_state[SOLD, games].sum(),
        waits.mean(),
        *np.quantile(waits, [0.5, 0.95]),
        sale.customers.room.peak,
        counts[outcomes.LOST].sum(),
        *counts[_CAUSES],
        np.fmin.reduce(sold_out.max(axis=1).clip(0)) / MINUTE,
        *ledger.shortages.false_days / MINUTE,
        seats.gaps[games, :, 1].sum() if stage.sale.seats else np.nan,
        singles[stage.fan_segments :].sum() / max(singles.sum(), 1),
        _worst_wait(people.time[came] / _HOUR, waits) if came.any() else 0,
        _most_within_an_hour(people.time[is_fan & (outcome >= outcomes.LOST.start)] / _HOUR),
    )
    return dict(zip(SERVICE, map(float, values), strict=True))


def _worst_wait(hours: np.ndarray, waits: np.ndarray) -> float:
    """Return the highest 95th percentile of waits among those arriving in one clock hour.

    A sliding hour would hold a single customer at each edge of a rush, and report the longest wait.
    """
    if not waits.any():
        return 0.0
    return float(pd.Series(waits).groupby(np.floor(hours + _HAIR)).quantile(0.95).max())


def _most_within_an_hour(hours: np.ndarray) -> int:
    """Count the most events in any sliding hour, since clock hours could split a burst."""
    hours = np.sort(hours)
    return int((np.searchsorted(hours, hours + 1 - _HAIR) - np.arange(len(hours))).max(initial=0))


def access_of(sale: RunningSale, segments: list[str]) -> np.ndarray:
    """Measure `ACCESS`, with a row for each of the `segments` and then each priority decile."""
    stage, (_, books, people, ledger, _) = sale.stage, sale.inventory.office
    own, outcome = stage.market.scenario.segments, np.array(sale.customers.outcomes, int)
    customer, game = np.nonzero(ledger.tickets)
    tickets = ledger.tickets[customer, game]
    quality = _quality(stage, books.choice[customer, game], ledger.first_seat[customer, game])
    amounts = (
        outcome >= 0,
        outcome == outcomes.BOUGHT,
        outcome >= outcomes.LOST.start,
        np.bincount(customer, tickets, len(outcome)),
        np.array(sale.customers.waits) / MINUTE,
        np.bincount(customer, tickets * quality, len(outcome)),
    )
    is_ranked = np.array([each.channel != SEASON for each in own])[people.segment]
    is_ranked &= people.segment < stage.fan_segments
    decile = (sale.arrivals.priority[is_ranked] * DECILES + 1e-9).astype(int)
    group = np.array([segments.index(each.name) for each in own])[people.segment]
    group, size = np.append(group, len(segments) + decile), len(segments) + DECILES
    sums = np.array([np.bincount(group, np.append(a, a[is_ranked]), size) for a in amounts], float)
    counted = np.where(sums > 0, sums, np.nan)
    return np.vstack([sums[0], sums[1:-1] / counted[0], sums[-1] / counted[3]]).T


def _quality(stage: Stage, category: np.ndarray, seat: np.ndarray) -> np.ndarray:
    """Return the share of the stadium's seats that are worse, by today's price and then by row."""
    market = stage.market
    price, capacity = market.prices[market.catalog.games].mean(axis=0), market.capacity.max(axis=0)
    worse, alike = (
        np.greater.outer(price, price) @ capacity,
        np.equal.outer(price, price) @ capacity,
    )
    rows = stage.rows["category"].to_numpy(np.int64), stage.rows["length"].to_numpy(float)
    numbered = np.bincount(*rows, len(price))
    depth = (seat - (numbered.cumsum() - numbered)[category]) / capacity[category]
    ahead = np.where(seat >= 0, 1 - depth, 0.5)
    return (worse[category] + ahead * alike[category]) / max(capacity.sum(), 1)
