"""The prices that were on sale, and since when, as the prices paid show them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.scenario import SEASON, Market

_LEAST_RUN, _BY_CHANCE = 3, 1e-4
_MOST_RUNS = 60  # With more runs of one price than this, prices are taken a day at a time.


def price_history(
    market: Market, opening: np.ndarray, lines: pd.DataFrame, audit: Audit
) -> tuple[np.ndarray, np.ndarray]:
    """Return the days on which prices changed, and each list, as the prices paid show them."""
    points = pd.factorize(np.array([s.price_point for s in market.scenario.seat_categories]))[0]
    # The dearest ticket of a purchase is the one least likely to be a concession.
    purchases = lines.groupby(["game", "seat", "day", "who"])
    paid = (
        purchases["price"].max()[purchases["tickets"].sum() <= _most_at_list(market)].reset_index()
    )
    paid = paid.assign(point=points[paid["seat"].to_numpy(int)]).sort_values("day", kind="stable")
    changes = []
    unsure: list[Any] = []
    for (game, point), own in paid.groupby(["game", "point"]):
        seats = np.flatnonzero(points == point)
        usual = own.groupby("seat")["price"].agg(["median", "size"]).query("size >= 10")["median"]
        is_apart = np.ptp(opening[game, seats]) > 0 or (  # type: ignore[index]
            usual.nunique() > 1 and own["price"].diff().ne(0).mean() > 0.3
        )
        for shared in seats[:, None] if is_apart else [seats]:
            rows = own[own["seat"].isin(shared)]
            listed = float(opening[game, shared[0]])  # type: ignore[index]
            runs = _standing_prices(rows["day"].to_numpy(), rows["price"].to_numpy(), listed)
            if len(rows) and round(rows["price"].iloc[-1], 2) != (runs[-1][1] if runs else listed):
                unsure.append(game)
            changes += [(day, game, shared, price) for day, price in runs]
    days = np.unique([-math.inf, *(change[0] for change in changes)])
    lists = np.tile(opening, (len(days), 1, 1))
    for day, game, shared, price in sorted(changes, key=lambda change: change[0]):
        lists[np.searchsorted(days, day) :, game, shared] = price  # type: ignore[index]
    if (is_changed := ~np.isclose(lists[-1], opening, 0, 0.0051)).any():
        games = listing((market.products[n] for n in np.flatnonzero(is_changed.any(axis=1))), 6)
        audit.assumptions.append(
            f"The sales show prices other than the list's in force for {games}. If they are wrong, "
            "give the prices now on sale with --prices."
        )
    if unsure:
        audit.assumptions.append(
            f"{listing((market.products[n] for n in np.unique(unsure)), 6)}: the last few "
            "purchases paid other prices, which were taken for concessions or extras. If "
            "prices have just changed, give them with --prices."
        )
    return days, lists


def _most_at_list(market: Market) -> float:
    """Return the size above which every party pays a group's rate, and so shows no list price."""
    scenario, sizes = market.scenario, {True: [0], False: [0]}
    for segment in (each for each in scenario.segments if each.channel != SEASON):
        sizes[True] += segment.quantity
        for party in segment.parties:
            sizes[bool(party.tickets.get(scenario.list_price_type))].append(party.size)
    larger = [size for size in sizes[False] if size > max(sizes[True])]
    return min(larger, default=math.inf) - 1


def _standing_prices(
    days: np.ndarray, paid: np.ndarray, listed: float
) -> list[tuple[float, float]]:
    """Return each price that stood and its first day. One that comes and goes is a concession."""
    needed: dict[object, float] = {}
    paid = paid.round(2)
    while len(paid):
        starts = np.flatnonzero(np.diff(paid, prepend=np.nan) != 0)
        prices, lengths = paid[starts], np.diff(starts, append=len(paid))
        before, after = np.append(round(listed, 2), prices[:-1]), np.append(prices[1:], np.inf)
        is_dip = (prices < before) & (prices < after)
        # A concession that many get can run on by chance, so it takes a longer run to be a cut.
        for price, count in (
            pd.Series(prices[is_dip & (lengths < _LEAST_RUN)]).value_counts().items()
        ):
            needed.setdefault(
                price,
                math.log(_BY_CHANCE) / math.log(min(2 * count / len(paid), 0.7)) * (count > 1),
            )
        is_odd = is_dip & (lengths < [max(needed.get(price, 0), _LEAST_RUN) for price in prices])
        if not is_odd.any():
            is_last = np.isinf(after) & (prices != round(listed, 2))
            is_odd = (prices > before) & (lengths == 1) & ((after == before) | is_last)
        if not is_odd.any():
            break
        days, paid = (each[~is_odd.repeat(lengths)] for each in (days, paid))
    if not len(paid):
        return []
    if len(starts) > _MOST_RUNS:
        daily = pd.Series(paid).groupby(np.floor(days)).median().round(2)
        return list(zip([-math.inf, *daily.index[1:]], daily, strict=True))
    # Offices change prices overnight, so a change is put at the midnight nearest to the middle.
    before, after = days[starts[1:] - 1], days[starts[1:]]
    middle = np.round((before + after) / 2)
    changed = np.where((before < middle) & (middle <= after), middle, after)
    return list(zip([-math.inf, *changed], prices, strict=True))
