"""When a segment's customers come: evenly, or along a curve from the opening and before each game.

The curve is a mixture of even spans, fitted by expectation and maximisation. It is kept only if
Schwarz's criterion prefers it to an even window and the two differ enough to matter.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.exports.customers import Group
from simstadium.exports.history import Record
from simstadium.files.times import DAY
from simstadium.scenario.schema import ArrivalShares

FEW_LATE, MANY_LATE = 0.03, 0.15
"""The shares of late buyers that can pass for a liking for scarce seats, and that make a fit take
everyone to have been offered every game."""

_LATER_GAME = 0.75  # The share of all purchases that precede half of such a game's.
_AFTER_OPENING = np.array([0, 1, 2, 4, 7, 14, 28, 56, 112, 224], float)
_BEFORE_GAME = np.array([0, 1, 2, 4, 7, 14, 28], float)
_NEAR_A_GAME, _LEAST_NEAR = 3.0, 20  # With fewer purchases so near, nobody waits for the game.
_LEAST_DIFFERENCE, _LEAST_SHARE = 0.05, 0.002
_NEARLY_FULL, _STRAYS = 0.98, 0.002
_ITERATIONS = 300


class _Sightings(NamedTuple):
    """Arrivals in days from their segment's opening. Each belongs to a series with its own size."""

    day: np.ndarray  # [arrival]
    weight: np.ndarray  # [arrival]
    series: np.ndarray  # [arrival]
    game_day: np.ndarray  # [series]: when its game's sale closes, or infinity
    end: np.ndarray  # [series]: after this day nobody could be seen to come


class Year(NamedTuple):
    """One year of a segment. Times are in seconds."""

    record: Record
    group: Group
    first: float
    last: float
    times: np.ndarray  # [customer]
    weights: np.ndarray  # [customer]: the customers that each stands for


def late_share(record: Record, group: Group) -> float:
    """Return the share of a segment that comes for each game on its own, shortly before it."""
    times = group.orders["time"].to_numpy()
    if (
        group.is_season
        or not record.has_times
        or record.venue.schedule["date"].isna().all()
        or not len(times)
    ):
        return 0.0
    first, last = np.quantile(times, [_STRAYS, 1])
    found = fit_arrivals([Year(record, group, first, last, times, np.ones(len(times)))])
    return 0.0 if found is None else sum(share for _, share in found[0].before_game)


def buys_over_time(orders: pd.DataFrame) -> bool:
    """Tell whether customers came back for more games, or some game sold later than the others."""
    time, game = orders["time"], orders["product"]
    came_back = time > time.groupby(orders["person"]).transform("min") + DAY
    turns = (time.rank(pct=True).groupby(game)).agg(["median", "size"])
    is_later = (turns["median"] > _LATER_GAME) & (turns["size"] >= _LEAST_NEAR)
    return bool(came_back.mean() >= FEW_LATE or is_later.any())


def fit_arrivals(years: list[Year]) -> tuple[ArrivalShares, float] | None:
    """Return a segment's curve and the days that it lasts, or None if it comes evenly."""
    parts = [_purchases(year) for year in years]
    near = sum((own.game_day[own.series] - own.day < _NEAR_A_GAME).sum() for own in parts)
    if not (is_by_game := near >= _LEAST_NEAR):
        parts = [_customers(year) for year in years]
    length = float(parts[-1].end.max(initial=0))
    offsets = np.cumsum([0, *(len(own.end) for own in parts)])
    parts = [own._replace(series=own.series + n) for own, n in zip(parts, offsets, strict=False)]
    seen = _Sightings(*map(np.concatenate, zip(*parts, strict=True)))
    seen = seen._replace(end=np.minimum(seen.end, length))
    kept = (seen.day <= length) & (seen.end[seen.series] > 0)
    seen = seen._replace(day=seen.day[kept], weight=seen.weight[kept], series=seen.series[kept])
    if length < 2 or not len(seen.day):
        return None

    edges = np.append(_AFTER_OPENING[length / 1.3 > _AFTER_OPENING], length)
    shapes = [(edges[[0, -1]], _BEFORE_GAME[:1]), (edges, _BEFORE_GAME[:1])]
    shapes += [(edges, _BEFORE_GAME)] * bool(is_by_game)
    fits = [_fit_mixture(seen, *shape) for shape in shapes]
    scores = [found - len(shares) * np.log(seen.weight.sum()) / 2 for shares, found in fits]
    (after, before), (shares, _) = shapes[best := int(np.argmax(scores))], fits[best]
    once, late = np.split(shares * (shares >= _LEAST_SHARE), [len(after) - 1])
    if max(np.abs(once.cumsum() - after[1:] / length).max(), late.sum()) < _LEAST_DIFFERENCE:
        return None
    total = once.sum() + late.sum()
    return ArrivalShares(
        after_opening=_pairs(after, once / total), before_game=_pairs(before, late / total)
    ), length


def _pairs(edges: np.ndarray, shares: np.ndarray) -> list[tuple[float, float]]:
    shares = np.trim_zeros(shares, "b")
    return list(zip(edges[1:].round(4).tolist(), shares.round(5).tolist(), strict=False))


def _customers(year: Year) -> _Sightings:
    """Return one arrival for each customer, where buyers stand for those who bought nothing too."""
    length = (year.last - year.first) / DAY
    days = ((year.times - year.first) / DAY).clip(0, length)
    weights = year.weights * year.weights.sum() / max(year.weights @ year.weights, 1e-9)
    return _Sightings(
        days, weights, np.zeros(len(days), int), np.array([np.inf]), np.array([length])
    )


def _purchases(year: Year) -> _Sightings:
    """Return one arrival for each purchase, in a series for each game and seat category."""
    orders, venue, first = year.group.orders, year.record.venue, year.first
    sells_out = _sell_out_times(year.record)
    days = ((orders["time"].to_numpy() - first) / DAY).clip(0)
    dates = venue.schedule["date"].fillna(np.inf).to_numpy(float)
    game_day = ((dates + DAY - first) / DAY).repeat(sells_out.shape[1])
    end = np.minimum(np.minimum(game_day, (sells_out.ravel() - first) / DAY), days.max(initial=0))
    series = (orders["product"] * sells_out.shape[1] + orders["seat"]).to_numpy()
    # Purchases made in one visit tell of one arrival between them.
    weights = 1 / orders.groupby(["person", "time"])["time"].transform("size").to_numpy()
    kept = days <= end[series]
    weight = np.full(kept.sum(), weights.mean() if len(weights) else 1.0)
    return _Sightings(days[kept], weight, series[kept], game_day, end)


def _sell_out_times(record: Record) -> np.ndarray:
    """Return when each game's seat categories were nearly full, or infinity if they never were."""
    lines, capacity = record.lines, record.venue.capacity
    games, times = len(capacity), np.full(capacity.shape, np.inf)
    if not record.venue.has_manifest:
        return times
    plans = lines[(lines["product"] >= games) & (lines["seat"] >= 0)]
    held = np.zeros(record.venue.prices.shape)
    np.add.at(held, (plans["product"], plans["seat"]), plans["kept"])
    room = _NEARLY_FULL * capacity - record.venue.covers.T @ held
    singles = lines[(lines["product"] < games) & (lines["seat"] >= 0)]
    place = singles["product"].to_numpy(), singles["seat"].to_numpy()
    is_full = (singles.groupby(["product", "seat"])["kept"].cumsum() >= room[place]).to_numpy()
    np.minimum.at(
        times, (place[0][is_full], place[1][is_full]), singles["time"].to_numpy()[is_full]
    )
    return times


def _fit_mixture(
    seen: _Sightings, after: np.ndarray, before: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the share of each span, those after the opening first, and the log-likelihood."""
    ends, has_date = seen.end[:, None], np.isfinite(seen.game_day)
    game_day = np.where(has_date, seen.game_day, after[-1])[:, None]
    widths = np.append(np.diff(after), np.diff(before))
    exposure = (
        np.hstack(
            [
                np.diff(after.clip(max=ends)),
                np.diff(before.clip(game_day - ends, np.maximum(game_day, 0))),
            ]
        ).clip(0)
        / widths
    )
    # Arrivals that fall in the same spans of one series are counted together.
    spans = np.column_stack(
        [
            seen.series,
            np.searchsorted(after[1:-1], seen.day, "right"),
            np.searchsorted(before[1:], game_day[seen.series, 0] - seen.day),
        ]
    )
    cells, cell = np.unique(spans, axis=0, return_inverse=True)
    counts, series = np.bincount(cell.ravel(), seen.weight), cells[:, 0]
    inside = np.hstack([np.eye(len(after) - 1)[cells[:, 1]], np.eye(len(before))[cells[:, 2], :-1]])
    density, totals = inside / widths, np.bincount(series, counts, len(ends))
    shares = np.full(len(widths), 1 / len(widths))
    for _ in range(_ITERATIONS):
        sizes = totals / np.maximum(exposure @ shares, 1e-12)
        shares = (
            shares * ((counts / (density @ shares)) @ density) / np.maximum(sizes @ exposure, 1e-12)
        )
        shares = shares / shares.sum() + 1e-12
    chances = density @ shares / np.maximum(exposure @ shares, 1e-12)[series]
    return shares, float(counts @ np.log(chances))
