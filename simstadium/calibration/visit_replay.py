"""Replaying a sale game by game: who came, and the prices and seats on offer while they did.

A *kind* is a segment of fans who come for one game. A *class* is the parties of one kind that
have about the same size and mix of price types. A *situation* is what a class could choose from at
one game, for as long as that stayed the same, and a *spell* is its part of one day. A *zone* is the
seat categories that shared a price point in every year.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.party_kinds import Kinds, type_places
from simstadium.calibration.price_tests import games_with_a_test
from simstadium.calibration.replay import (
    PricePath,
    SeatsLeft,
    listed_paths,
    paths_of,
    turns_of_changes,
)
from simstadium.choice.grouped_logit import distinct_rows
from simstadium.exports.history import Record
from simstadium.exports.venue import Venue
from simstadium.files.times import DAY

_SAME_PRICE = 0.005  # As a share of it.
_MOST_CHANGES = 0.25  # Of consecutive purchases. With more, prices differ from seat to seat.
_STRAYS = 0.001  # The share of a season's first purchases that may be from before its opening.
_LONGEST_SALE = 400  # In days. Earlier purchases count as made on the first of them.
_KNOTS_OF_A_DAY = np.linspace(0, 1, 25)


@dataclass(frozen=True, eq=False)
class VisitReplay:
    """The purchases of all years, with what was on offer before and between them."""

    records: list[Record]
    kinds: Kinds
    seats: pd.Index  # the seat categories of any year
    zone: np.ndarray  # [seat]
    # By past game: `year` (its record), `product`, and the days on which its sale `opens` and
    # `closes`. Days count from 1970.
    games: pd.DataFrame
    situations: pd.DataFrame  # `game`, `kind`, `party_class`
    list_prices: np.ndarray  # [situation, zone]
    prices: np.ndarray  # [situation, zone]: the mean price of the party's tickets
    offered: np.ndarray  # [situation, seat]
    choices: pd.DataFrame  # `situation`, `seat`, `count`
    spells: pd.DataFrame  # `situation`, `day`, `exposure` as a share of the day's fans, `count`

    @cached_property
    def is_tested(self) -> np.ndarray:
        """Whether each past game had a price test."""
        return np.concatenate([games_with_a_test(record) for record in self.records])

    def places(self, venue: Venue) -> np.ndarray:
        """Return where each of a venue's seat categories stands among the `seats`."""
        return self.seats.get_indexer(pd.Index(venue.categories["name"]))

    def orders_in(self, venue: Venue) -> np.ndarray:
        """Count the orders of all years in each of a venue's seat categories."""
        chosen = np.bincount(self.choices["seat"], self.choices["count"], len(self.seats))
        return chosen[self.places(venue)]

    @cached_property
    def open_zones(self) -> np.ndarray:
        """Whether each zone has seats on offer, by situation."""
        return self.offered @ np.eye(self.zone.max() + 1)[self.zone] > 0


class _Offers(NamedTuple):
    """What one game had on offer, before each of its purchases and after the last."""

    list_prices: np.ndarray  # [turn, zone]
    left: np.ndarray  # [turn, seat]


def replay_visits(records: list[Record], kinds: Kinds) -> VisitReplay:
    """Replay the orders of the `kinds`, while all other sales take their seats too."""
    seats = pd.Index(dict.fromkeys(s for r in records[::-1] for s in r.venue.categories["name"]))
    places = [seats.get_indexer(pd.Index(r.venue.categories["name"])) for r in records]
    points = np.zeros((len(seats), len(records)), np.int64)
    for year, (record, place) in enumerate(zip(records, places, strict=True)):
        points[place, year] = 1 + pd.factorize(record.venue.point_of)[0]
    zone = distinct_rows(points)[0]
    games, parts = list[pd.Series](), []
    for year, (record, place) in enumerate(zip(records, places, strict=True)):
        orders = kinds.orders[year].reset_index(drop=True)
        orders = orders.assign(seat=place[orders["seat"]])
        schedule = _schedule(record, orders).assign(year=year)
        orders["moment"] = _moments(orders, schedule)
        stock, paths = SeatsLeft(record), list_price_paths(record)
        for _, game in schedule.iterrows():
            own = _with_changes(record, game, orders[orders["product"] == game["product"]])
            offers = _offers(record, game, own, stock, paths, place, zone)
            terms = _terms(record, int(game["product"]), kinds, place, zone)
            parts.append(_game_tables(len(games), game, own, offers, terms, kinds))
            games.append(game)
    situations, list_prices, prices, offered, choices, spells = zip(*parts, strict=True)
    starts = np.cumsum([0, *map(len, situations)])

    def joined(tables: tuple[pd.DataFrame, ...]) -> pd.DataFrame:
        numbered = [
            table.assign(situation=table["situation"] + start)
            for table, start in zip(tables, starts, strict=False)
        ]
        return pd.concat(numbered, ignore_index=True)

    return VisitReplay(
        records,
        kinds,
        seats,
        zone,
        pd.DataFrame(games).reset_index(drop=True).astype({"year": int, "product": int}),
        pd.concat(situations, ignore_index=True),
        np.vstack(list_prices),
        np.vstack(prices),
        np.vstack(offered),
        joined(choices),
        joined(spells),
    )


def list_price_paths(record: Record) -> dict[tuple[int, str], PricePath]:
    """Find how each game's list price moved in each price point, from tickets sold at that price.

    Where every ticket of the moment cost the same, each change is seen at once. Otherwise only a
    lasting change of level counts.
    """
    venue, orders, tickets = record.venue, record.orders, record.tickets_by_type[:, 0]
    listed = venue.prices[orders["product"], orders["seat"]]
    is_telling = (tickets > 0) & (listed > 0) & (orders["product"] < len(venue.games))
    orders = orders[is_telling].assign(
        ratio=record.paid_by_type[is_telling, 0] / (tickets * listed)[is_telling],
        point=venue.point_of[orders["seat"][is_telling]],
    )
    paths, is_noisy = {}, np.zeros(len(orders), bool)
    turns, ratios = orders["line"].to_numpy(), orders["ratio"].to_numpy()
    is_tested, products = games_with_a_test(record), orders["product"].to_numpy()
    for cell, own in orders.groupby(["product", "point"]).indices.items():
        paid, is_weekly = ratios[own], is_tested[products[own[0]]]
        is_change = np.abs(np.diff(paid)) > _SAME_PRICE
        if venue.is_grouped or (
            is_change.sum() > max(_MOST_CHANGES * len(own), 1) and not is_weekly
        ):
            is_noisy[own] = True
            continue
        # One purchase between two that agree had a price of its own, or else a test's for a week.
        is_own_price = is_change[1:] & (np.abs(paid[2:] - paid[:-2]) <= _SAME_PRICE)
        own = np.delete(own, 1 + np.flatnonzero(is_own_price & ~is_weekly))
        cuts = 1 + np.flatnonzero(np.abs(np.diff(ratios[own])) > _SAME_PRICE)
        levels = ratios[own[np.append(0, cuts)]]
        levels[np.abs(levels - 1) <= _SAME_PRICE] = 1
        paths[cell] = PricePath((turns[own[cuts - 1]] + turns[own[cuts]]) / 2, levels)
    paths |= paths_of(orders[is_noisy], venue.is_grouped)  # type: ignore[arg-type]
    return paths | listed_paths(record)  # type: ignore[return-value]


def _with_changes(record: Record, game: pd.Series, orders: pd.DataFrame) -> pd.DataFrame:
    """Put a game's listed changes of price among its orders, with a `party_class` of -1.

    Each ends a state at its very moment, even where nobody bought for days around it.
    """
    if (changes := record.venue.changes) is None:
        return orders
    moments = changes.times / DAY
    is_own = np.diff(changes.lists[:, int(game["product"])], axis=0).any(axis=1)
    is_own &= (game["opens"] < moments) & (moments < game["ends"])
    columns = {"line": turns_of_changes(record, changes.times), "moment": moments}
    rows = pd.DataFrame(columns).assign(party_class=-1, seat=0)[is_own]
    return pd.concat([orders[rows.columns], rows]).sort_values("line", kind="stable")


def _schedule(record: Record, orders: pd.DataFrame) -> pd.DataFrame:
    """Give each game the days of its sale. One without a date closes on its last purchase's."""
    venue, days = record.venue, orders["time"] // DAY
    singles = record.orders[record.orders["product"] < len(venue.games)]
    last = (singles["time"] // DAY).groupby(singles["product"]).max()
    dated = venue.schedule["date"] // DAY if record.has_times else np.nan
    closes = 1 + pd.Series(dated, range(len(venue.games)), float).fillna(last).fillna(days.max())
    opens = np.clip(
        days.quantile(_STRAYS, interpolation="lower"), closes - _LONGEST_SALE, closes - 1
    )
    # Nobody can be seen to come after the exports end.
    ends = np.where(record.is_played, closes, np.clip(record.ends // DAY + 1, opens + 1, closes))
    columns = {"product": range(len(closes)), "opens": opens, "closes": closes, "ends": ends}
    return pd.DataFrame(columns)


def _moments(orders: pd.DataFrame, schedule: pd.DataFrame) -> np.ndarray:
    """Put purchases on a clock that runs through each day as fast as fans come at that hour.

    A purchase whose time of day is not known is at the start of its day.
    """
    game = schedule.iloc[orders["product"]]
    days, hours = np.divmod(orders["time"].to_numpy() / DAY, 1)
    kept = days.clip(game["opens"].to_numpy(), game["ends"].to_numpy() - 1)
    is_game_day = kept == game["closes"].to_numpy() - 1
    for own in (own for own in (is_game_day, ~is_game_day) if own.any()):
        knots = np.quantile(hours[own], _KNOTS_OF_A_DAY)
        is_timed = (np.diff(knots) > 0).mean() > 0.5
        hours[own] = np.interp(hours[own], knots, _KNOTS_OF_A_DAY).clip(1e-9, 1 - 1e-9) * is_timed
    return kept + np.where(days == kept, hours, np.where(days < kept, 1e-9, 1 - 1e-9) * (hours > 0))


def _offers(
    record: Record,
    game: pd.Series,
    orders: pd.DataFrame,
    stock: SeatsLeft,
    paths: dict[tuple[int, str], PricePath],
    place: np.ndarray,
    zone: np.ndarray,
) -> _Offers:
    venue, product = record.venue, int(game["product"])
    turns = np.append(orders["line"] - 0.5, len(record.lines))
    left, prices = np.zeros((len(turns), len(zone))), np.zeros((len(turns), zone.max() + 1))
    left[:, place] = stock.left(product, turns)
    for seat in np.unique(zone[place], return_index=True)[1]:
        path = paths.get((product, venue.point_of[seat]))
        ratios = 1 if path is None else path.at(turns + 0.5)
        prices[:, zone[place[seat]]] = venue.prices[product, seat] * ratios
    return _Offers(prices, left)


def _terms(
    record: Record, product: int, kinds: Kinds, place: np.ndarray, zone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each class pays by zone, as a share of the list price and a further amount."""
    venue, types = record.venue, type_places(kinds.price_types, record.venue.price_types)
    shares = np.ones((len(kinds.price_types), zone.max() + 1))
    amounts, own = np.zeros(shares.shape), venue.type_prices[:, product]
    shares[np.ix_(types, zone[place])] = (1 - venue.discounts[:, None]) * np.isnan(own)
    amounts[np.ix_(types, zone[place])] = np.nan_to_num(own)
    return kinds.class_mixes @ shares, kinds.class_mixes @ amounts


def _game_tables(
    number: int,
    game: pd.Series,
    orders: pd.DataFrame,
    offers: _Offers,
    terms: tuple[np.ndarray, np.ndarray],
    kinds: Kinds,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray, pd.DataFrame, pd.DataFrame]:
    """Return one game's part of each of the replay's tables, from `situations` to `spells`."""
    sizes, classes = kinds.classes["least"].to_numpy(), len(kinds.classes)
    room = np.searchsorted(np.unique(sizes), offers.left, "right")
    is_new = (np.diff(room, axis=0) != 0).any(axis=1)
    is_new |= (np.diff(offers.list_prices, axis=0) != 0).any(axis=1)
    state, firsts = np.append(0, is_new.cumsum()), np.flatnonzero(np.append(True, is_new))

    # Many states look the same to one class, since they differ only for parties of another size.
    of_state, party_class = np.divmod(np.arange(len(firsts) * classes), classes)
    offered = offers.left[firsts[of_state]] >= sizes[party_class, None]
    priced = np.unique(offers.list_prices[firsts], axis=0, return_inverse=True)[1].ravel()
    keys = np.column_stack([party_class, priced[of_state], np.packbits(offered, axis=1)])
    situation, kept = distinct_rows(keys)
    situation = situation.reshape(-1, classes)
    list_prices, (shares, amounts) = offers.list_prices[firsts[of_state[kept]]], terms
    prices = list_prices * shares[party_class[kept]] + amounts[party_class[kept]]
    situations = pd.DataFrame(
        {
            "game": number,
            "kind": kinds.classes["kind"].to_numpy()[party_class[kept]],
            "party_class": party_class[kept],
        }
    )
    offered, own_class = offered[kept], orders["party_class"].to_numpy()
    met = pd.DataFrame({"situation": situation[state[:-1], own_class], "seat": orders["seat"]})
    met = met[own_class >= 0]
    # Seats that came back without a trace may have been bought where the replay has none.
    choices = met[offered[met["situation"], met["seat"]]].value_counts(sort=False).reset_index()
    spells = _spells(game, orders["moment"].to_numpy(), state, own_class, situation)
    spells = spells[offered.any(axis=1)[spells["situation"]]]
    return situations, list_prices, prices, offered, choices, spells


def _spells(
    game: pd.Series,
    moments: np.ndarray,
    state: np.ndarray,
    party_class: np.ndarray,
    situation: np.ndarray,
) -> pd.DataFrame:
    """Cut a game's sale into spells. A state lasts from the purchase before it to its own last."""
    days, moments = np.floor(moments), np.maximum.accumulate(moments)
    if (is_untimed := (moments == days) & (party_class >= 0)).any():
        # The order within such a day says nothing of its pace, so all of it has its middle state.
        first, end = (np.searchsorted(days, days, side) for side in ("left", "right"))
        state = np.append(np.where(is_untimed, state[(first + end) // 2], state[:-1]), state[-1])
        moments = np.maximum.accumulate(moments + is_untimed)
    changes = np.flatnonzero(np.diff(state))
    edges = np.union1d(moments[changes], np.arange(game["opens"], game["ends"] + 1))
    during = state[np.append(0, changes + 1)][np.searchsorted(moments[changes], edges[1:])]
    classes = situation.shape[1]
    exposed = {
        "situation": situation[during].ravel(),
        "day": np.floor(edges[:-1]).repeat(classes),
        "exposure": np.diff(edges).repeat(classes),
        "count": 0,
    }
    bought = {"situation": situation[state[:-1], party_class], "day": days, "exposure": 0.0}
    both = pd.concat(
        [pd.DataFrame(exposed), pd.DataFrame(bought)[party_class >= 0].assign(count=1)]
    )
    return both.groupby(["situation", "day"], as_index=False).sum()
