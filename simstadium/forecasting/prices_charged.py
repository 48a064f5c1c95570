"""The list prices that were on sale, and since when, as the prices paid show them."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.exports.remembering import known_exports
from simstadium.exports.seats import SAME_PRICE
from simstadium.scenario import SEASON, Market
from simstadium.scenario.calendar import Calendar

# All of these are assumed.
_LEAST_RUN, _BY_CHANCE = 3, 1e-4
_MOST_RUNS = 60  # With more runs of one price than this, prices are taken a day at a time.
_ENOUGH_PURCHASES, _RARELY = 200, 0.001  # To show that an office gives no unnamed concessions.
_ROUNDED_DISCOUNT, _MOSTLY = 0.0005, 0.9
_LEAST_OF_A_MEAN, _NOTABLE_SHIFT = 30, 0.1
_NOTABLE_SHARE_OFF = 0.2  # Of the purchases at a price that a calendar had changed.
_OTHER_GAMES = 0.1  # The weight of another game's change as a sign of the day of this one's.


class _Run(NamedTuple):
    """A price that came in after one purchase's day, and by another's."""

    after: float
    by: float
    price: float


class _Cell(NamedTuple):
    """The purchases of one game's seats that share a price."""

    game: int
    seats: np.ndarray
    listed: float
    days: np.ndarray
    paid: np.ndarray


def price_history(
    market: Market, opening: np.ndarray, lines: pd.DataFrame, midnight: float, audit: Audit
) -> tuple[np.ndarray, np.ndarray]:
    """Return the days on which the games' list prices changed, and each list.

    `midnight` is the day of the sale's first one.
    """
    opening = opening[market.catalog.games]
    points = pd.factorize(np.array([s.price_point for s in market.scenario.seat_categories]))[0]
    lines = lines.assign(point=points[lines["seat"]], listed=opening[lines["game"], lines["seat"]])
    # An office whose prices were grouped may since have taken up the scenario's list.
    is_listed = ((lines["price"] - lines["listed"]).abs() < SAME_PRICE)[lines["price_type"] == 0]
    if known_exports(market.scenario).prices_are_means and is_listed.mean() < 0.5:
        return np.array([-math.inf]), _scaled_means(market, opening, points, lines, audit)[None]
    cells = list(_cells(_list_prices_shown(market, lines), opening, points))
    purchases = sum(len(cell.paid) for cell in cells)
    odd = sum(_come_and_go(*_runs_of(cell.paid, cell.listed)[1:]).sum() for cell in cells)
    is_plain = purchases >= _ENOUGH_PURCHASES and odd <= _RARELY * purchases
    runs = [_standing_prices(cell.days, cell.paid, cell.listed, is_plain) for cell in cells]
    changes = sorted(_changes(market, cells, runs, midnight), key=lambda change: change[0])
    days = np.unique([-math.inf, *(day for day, _, _ in changes)])
    lists = np.tile(opening, (len(days), 1, 1))
    for day, cell, price in changes:
        lists[np.searchsorted(days, day) :, cell.game, cell.seats] = price

    if (is_changed := ~np.isclose(lists[-1], opening, 0, SAME_PRICE)).any():
        games = listing((market.products[n] for n in np.flatnonzero(is_changed.any(axis=1))), 6)
        audit.assumptions.append(
            f"The sales show prices other than the list's in force for {games}. If they are wrong, "
            "give the prices now on sale with --prices."
        )
    if unsure := {
        cell.game
        for cell in cells
        if abs(cell.paid[-1] - lists[-1, cell.game, cell.seats[0]]) > SAME_PRICE
    }:
        audit.assumptions.append(
            f"{listing((market.products[n] for n in sorted(unsure)), 6)}: the last few "
            "purchases paid other prices, which were taken for concessions or extras. If "
            "prices have just changed, give them with --prices."
        )
    return days, lists


def calendar_history(
    market: Market, calendar: Calendar, delay: float, now: float, lines: pd.DataFrame, audit: Audit
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `price_history` does, from a calendar whose day 0 is `delay` days before the sale's."""
    days = np.append(-math.inf, np.subtract(calendar.days[1:], delay))
    lists = np.array(calendar.lists)[days <= now][:, market.catalog.games]
    days, lines = days[days <= now], lines[(lines["price_type"] == 0) & lines["is_typed"]]
    game, seat = (lines[key].to_numpy(int) for key in ("game", "seat"))
    due = prices_due(market, calendar, delay, lines)
    # Concessions are as common at the opening prices, so only the excess at changed ones counts.
    is_off, is_changed = (lines["price"] - due).abs() > SAME_PRICE, due != lists[0, game, seat]
    usual = is_off[~is_changed].mean() if (~is_changed).any() else 0.0
    by_game = is_off[is_changed].groupby(game[is_changed]).agg(["mean", "sum"])
    is_astray = (by_game["mean"] > usual + _NOTABLE_SHARE_OFF) & (by_game["sum"] >= _LEAST_RUN)
    if is_astray.any() or usual > 0.5:
        games = listing((market.products[n] for n in by_game.index[is_astray]), 6) or "most games"
        audit.warnings.append(
            f"Many purchases of {games} did not pay the calendar's price of the day. The calendar "
            "was still taken for the prices charged. If it was not followed, correct it, or leave "
            "it out and the prices are read from the sales."
        )
    return days, lists


def prices_due(market: Market, calendar: Calendar, delay: float, lines: pd.DataFrame) -> np.ndarray:
    """Return the calendar's price for each line, on its day and for its type."""
    cells = (lines[key].to_numpy(int) for key in ("price_type", "game", "seat"))
    by_type = np.array([market.catalog.by_type(each) for each in calendar.lists])
    return by_type[calendar.stretches(lines["day"].to_numpy() + delay), *cells]


def _scaled_means(
    market: Market, opening: np.ndarray, points: np.ndarray, lines: pd.DataFrame, audit: Audit
) -> np.ndarray:
    """Return prices that are means over many, scaled wherever the mean paid is plainly another."""
    lines = lines[(lines["price_type"] == 0) & lines["is_typed"] & (lines["listed"] > 0)]
    shares = (lines["price"] / lines["listed"]).groupby(lines["point"]).agg(["mean", "sem", "size"])
    is_off = (shares["mean"] - 1).abs() > np.maximum(3 * shares["sem"], _NOTABLE_SHIFT)
    scales = shares["mean"][is_off & (shares["size"] >= _LEAST_OF_A_MEAN)]
    names = np.array(market.scenario.price_points)[scales.index]
    moved = [f"{name} by {scale - 1:+.0%}" for name, scale in zip(names, scales, strict=True)]
    audit.assumptions.append(
        "The scenario's prices are means over many, so the sales cannot show a change of price. "
        + f"They were moved to the means paid so far: {listing(moved)}. " * bool(moved)
        + "If prices have changed, give them with --prices."
    )
    return (opening * scales.reindex(points, fill_value=1.0).to_numpy()).round(2)


def _list_prices_shown(market: Market, lines: pd.DataFrame) -> pd.DataFrame:
    """Return the purchases that show a list price, each with that as its `price`."""
    is_small = lines.groupby("order")["tickets"].transform("sum") <= _most_at_list(market)
    is_list = lines["is_typed"] & (lines["price_type"] == 0) & is_small
    share = market.catalog.share_of_list[lines["price_type"], lines["game"], lines["seat"]]
    is_alone = ~is_list.groupby(lines["order"]).transform("any")
    others = lines.assign(share=share)[(lines["price_type"] > 0) & lines["is_typed"] & (share > 0)]
    undone = others.assign(price=_before_discounts(others, lines[is_list]))[is_alone[others.index]]
    shown = pd.concat([lines[is_list], undone.dropna(subset="price")])
    # The dearest ticket of a purchase is the one least likely to be a concession.
    dearest = shown.sort_values("price", kind="stable").drop_duplicates("order", keep="last")
    return dearest.assign(price=dearest["price"].round(2)).sort_index()


def _before_discounts(lines: pd.DataFrame, at_list: pd.DataFrame) -> pd.Series:
    """Return the list price that each line's discount was on, or NaN if it followed none."""
    keys = ["game", "point"]
    known = pd.concat([at_list[[*keys, "price"]], lines[keys].assign(price=lines["listed"])])
    full = (lines["price"] / lines["share"]).sort_values()
    nearest = pd.merge_asof(
        lines.loc[full.index, keys].assign(price=full),
        known.assign(found=known["price"]).sort_values("price"),
        "price",
        by=keys,
        direction="nearest",
    )["found"].set_axis(full.index)
    full, nearest = full.sort_index(), nearest.sort_index()
    is_same = (nearest - full).abs() * lines["share"] <= SAME_PRICE + _ROUNDED_DISCOUNT * nearest
    # A type that keeps to its discount also shows a price at which nobody else has bought yet.
    keeps_to_it = is_same.groupby(lines["price_type"]).transform("mean") >= _MOSTLY
    return nearest.where(is_same, full.where(keeps_to_it))


def _most_at_list(market: Market) -> float:
    """Return the size above which every party pays a group's rate, and so shows no list price."""
    scenario, sizes = market.scenario, {True: [0], False: [0]}
    for segment in (each for each in scenario.segments if each.channel != SEASON):
        sizes[True] += segment.quantity
        for party in segment.parties:
            sizes[bool(party.tickets.get(scenario.list_price_type))].append(party.size)
    larger = [size for size in sizes[False] if size > max(sizes[True])]
    return min(larger, default=math.inf) - 1


def _cells(paid: pd.DataFrame, opening: np.ndarray, points: np.ndarray) -> Iterator[_Cell]:
    """Yield each game's price points, or their seat categories where those are priced apart."""
    for _, own in paid.groupby(["game", "point"]):
        game, seats = int(own["game"].iloc[0]), np.flatnonzero(points == own["point"].iloc[0])
        is_apart = np.ptp(opening[game, seats]) > 0
        if not is_apart and own["price"].diff().ne(0).mean() > 0.3:
            usual = own.groupby("seat")["price"].agg(["median", "size"])
            is_apart = usual["median"][usual["size"] >= 10].nunique() > 1
        for shared in seats[:, None] if is_apart else [seats]:
            if len(rows := own[own["seat"].isin(shared)]):
                listed = round(float(opening[game, shared[0]]), 2)
                yield _Cell(game, shared, listed, rows["day"].to_numpy(), rows["price"].to_numpy())


def _runs_of(paid: np.ndarray, listed: float) -> tuple[np.ndarray, ...]:
    """Return each run's start, length and price, and the prices before and after it."""
    starts = np.flatnonzero(np.diff(paid, prepend=np.nan) != 0)
    prices, lengths = paid[starts], np.diff(starts, append=len(paid))
    return starts, lengths, prices, np.append(listed, prices[:-1]), np.append(prices[1:], np.inf)


def _come_and_go(
    lengths: np.ndarray, prices: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    return (lengths < _LEAST_RUN) & (before == after) & (prices != before)


def _standing_prices(
    days: np.ndarray, paid: np.ndarray, listed: float, is_plain: bool = False
) -> list[_Run]:
    """Return each price that stood. One that comes and goes is a concession.

    Where the office `is_plain`, with no sign of any, even one purchase shows a new price.
    """
    needed: dict[object, float] = {}
    while len(paid):
        starts, lengths, prices, before, after = _runs_of(paid, listed)
        is_dip = (prices < before) & (prices < after)
        # A concession that many get can run on by chance, so it takes a longer run to be a cut.
        for price, count in Counter(prices[is_dip & (lengths < _LEAST_RUN)]).items():
            needed.setdefault(
                price,
                math.log(_BY_CHANCE) / math.log(min(2 * count / len(paid), 0.7)) * (count > 1),
            )
        is_odd = is_dip & (lengths < [max(needed.get(price, 0), _LEAST_RUN) for price in prices])
        if is_plain:
            is_odd = _come_and_go(lengths, prices, before, after)
        elif not is_odd.any():
            is_last = np.isinf(after) & (prices != listed)
            is_odd = (prices > before) & (lengths == 1) & ((after == before) | is_last)
        if not is_odd.any():
            break
        days, paid = (each[~is_odd.repeat(lengths)] for each in (days, paid))
    if not len(paid):
        return []
    if len(starts) > _MOST_RUNS:
        daily = pd.Series(paid).groupby(np.floor(days)).median().round(2)
        return [_Run(day, day, price) for day, price in zip(daily.index, daily, strict=True)]
    return list(map(_Run, [0.0, *days[starts[1:] - 1]], days[starts], prices))


def _changes(
    market: Market, cells: list[_Cell], runs: list[list[_Run]], midnight: float
) -> Iterator[tuple[float, _Cell, float]]:
    """Yield the day, the seats and the price of each change.

    Offices change prices overnight and many at once, so a change is put at the midnight that most
    others allow too: of the same game, on the same date, or as long before another game.
    """
    pairs = [(cell, own) for cell, own in zip(cells, runs, strict=True) if own]
    opened_at_list = 2 * sum(own[0].price == cell.listed for cell, own in pairs) > len(pairs)
    changes = []
    for cell, own in pairs:
        for number, run in enumerate(own):
            nights = np.arange((run.after - midnight) // 1 + 1, (run.by - midnight) // 1 + 1)
            if number == 0 and run.price == cell.listed:
                continue
            if number == 0 and not (opened_at_list and len(nights)):
                yield -math.inf, cell, run.price
            else:
                changes.append((cell, run, nights))

    closes = np.nan_to_num(market.closes, posinf=0.0).round()
    votes: Counter[tuple[object, float]] = Counter()

    def kinds(cell: _Cell, night: float) -> dict[tuple[object, float], float]:
        ahead = closes[cell.game] - night
        return {
            (cell.game, night): 1,
            ("date", night): _OTHER_GAMES,
            ("ahead", ahead): _OTHER_GAMES,
        }

    for cell, _, nights in changes:
        for night in nights:
            votes.update(dict.fromkeys(kinds(cell, night), 1 / len(nights)))
    for cell, run, nights in changes:
        support = [sum(votes[key] * x for key, x in kinds(cell, night).items()) for night in nights]
        off_middle = abs(nights + midnight - (run.after + run.by) / 2)
        day = nights[(support - 1e-6 * off_middle).argmax()] + midnight if len(nights) else run.by
        yield day, cell, run.price
