"""What is measured in each season, and the tables that the measures are averaged into."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstadium.runs.statistics import RunningMeans
from simstadium.scenario import Market
from simstadium.simulation import Season

Measures = dict[tuple[str, str], np.ndarray]
"""Values by table and column."""

_LABELS = {
    "by_game": ["game"],
    "by_category": ["seat_category"],
    "by_segment": ["segment"],
    "by_game_and_category": ["game", "seat_category"],
    "sales": ["segment", "game", "seat_category"],
    "sell_through": ["game", "step"],
    "service": ["row"],
}
PACE_STEPS = 61


def measure(market: Market, season: Season) -> Measures:
    sold, takings = season.sold, season.takings
    capacity, occupied = market.capacity, season.occupied
    bought, declined, turned_away = season.outcomes.transpose(2, 0, 1)
    shut_out = (turned_away[:, :, None] * market.utilities.allowed).sum(axis=0)
    day = season.sold_out_day

    def of_seats(axis: int | tuple[()], sales: slice) -> dict[str, np.ndarray]:
        seats, last_day = capacity[sales].sum(axis), day[sales].max(axis)
        return {
            "fill": occupied[sales].sum(axis) / np.where(seats > 0, seats, np.nan),
            "sold_out": ~np.isnan(last_day),
            "sold_out_day": last_day,
        }

    def of_sales(axis: int | tuple[int, ...]) -> dict[str, np.ndarray]:
        return {"revenue": takings.sum(axis), "tickets": sold.sum(axis)}

    every, games = slice(None), slice(-1)
    tables = {
        "by_game": of_sales((0, 2)) | {"turned_away": turned_away.sum(0)} | of_seats(1, every),
        "by_category": of_sales((0, 1)) | {"turned_away": shut_out.sum(0)} | of_seats(0, games),
        "by_segment": of_sales((1, 2))
        | {
            "purchases": bought.sum(1),
            "declined": declined.sum(1),
            "turned_away": turned_away.sum(1),
        },
        "by_game_and_category": of_sales(0) | {"turned_away": shut_out} | of_seats((), every),
        "sales": {"revenue": takings, "tickets": sold},
    }
    return {(table, column): values for table in tables for column, values in tables[table].items()}


def sell_through(
    market: Market, season: Season, wanted: np.ndarray | None, last_day: float
) -> Measures:
    """Each game's share of seats sold by evenly spaced days. `wanted` are the tickets that each
    customer asks for in each sale; without them the shares are blank."""
    days = np.linspace(0, last_day, PACE_STEPS)
    shares = np.full((len(market.sales), PACE_STEPS), np.nan)
    if wanted is not None:
        customer, sale = np.nonzero(season.choice >= 0)
        step = np.searchsorted(days[:-1], season.served_at[customer])
        sold = np.bincount(sale * PACE_STEPS + step, wanted[customer, sale], shares.size)
        sold = sold.reshape(shares.shape).cumsum(axis=1)
        sold[:-1] += sold[-1]
        shares = sold / np.maximum(market.capacity.sum(axis=1, keepdims=True), 1)
    return {("sell_through", "day"): np.tile(days, len(shares)), ("sell_through", "fill"): shares}


class Summary:
    """The measures' means and intervals over the seasons added so far."""

    def __init__(self, market: Market, first: Measures) -> None:
        self._names: dict[str, Sequence[object]] = {
            "segment": [segment.name for segment in market.scenario.segments],
            "game": market.sales,
            "seat_category": market.categories,
            "step": range(PACE_STEPS),
            "row": [0],
        }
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
