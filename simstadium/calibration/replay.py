"""Replaying the sales in order of time, to recover the seats and prices that each customer saw."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.arrivals import FEW_LATE, MANY_LATE, buys_over_time, late_share
from simstadium.calibration.parties import Parties, find_parties
from simstadium.calibration.settings import Settings
from simstadium.choice.grouped_logit import distinct_rows
from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.customers import Group
from simstadium.exports.history import Record
from simstadium.exports.seats import seats_taken
from simstadium.exports.venue import Venue
from simstadium.files.times import DAY
from simstadium.files.words import RETURNED
from simstadium.scenario.applicants import evenly_mixed
from simstadium.scenario.terms import term_of
from simstadium.scenario.values import MOST_SEATS

NONE = -1
"""This marks a category or a product that was not on offer, or a choice of nothing."""

_MISSED_SALES = 10

_SHORTEST_RUN, _MOST_HALVINGS = 3, 4
_LEAST_CHANGE = 0.005  # Of the list price.
_STILL_AT_LIST = 0.2
_EVIDENCE = 3  # Times the noise's variance and the log of the purchases, as in Schwarz's criterion.

_PURCHASES_TO_SHOW_A_BAR = 50
_PURCHASES_OF_A_GAME = 20  # With so many for a usual game, one with none was not on offer.

_ASSUMED_MARKET = 2  # Times the buyers.


@dataclass(frozen=True, eq=False)
class Choices:
    """This holds a segment's choices, with each distinct choice set stored once."""

    venue: Venue
    thresholds: list[int]  # falling
    price_unit: float
    is_season: bool
    product: np.ndarray  # [choice_set]
    tickets: np.ndarray  # [choice_set]
    scarcity: np.ndarray  # [choice_set, category]: how many thresholds it is under, or NONE
    prices: np.ndarray  # [choice_set, category]
    person: np.ndarray  # [row]: within the segment
    choice_set: np.ndarray  # [row, product]
    chosen: np.ndarray  # [row, product]

    def __len__(self) -> int:
        return len(self.person)

    def take(self, rows: np.ndarray) -> "Choices":
        return replace(
            self,
            person=self.person[rows],
            choice_set=self.choice_set[rows],
            chosen=self.chosen[rows],
        )

    def with_non_buyers(self, count: int) -> "Choices":
        """Add made-up people who saw what a spread of the others saw, and bought nothing."""
        models = (evenly_mixed(count) * len(self)).astype(int)
        padded = self.take(np.concatenate([np.arange(len(self)), models]))
        padded.chosen[len(self) :] = NONE
        return padded

    @cached_property
    def bought(self) -> np.ndarray:
        return (self.chosen != NONE).any(axis=1)

    @cached_property
    def times_offered(self) -> np.ndarray:
        """Count how often each category was offered in each choice set."""
        shown = np.bincount(self.choice_set[self.choice_set != NONE], minlength=len(self.product))
        return shown[:, None] * (self.scarcity != NONE)

    @cached_property
    def _features(self) -> dict[str, np.ndarray]:
        seats = self.venue.categories
        return {
            "price": self.prices / self.price_unit,
            "game": np.array(self.venue.products, object)[self.product, None],
            "seat category": seats["name"].to_numpy(object),
            "price point": self.venue.point_of,
            "direction": seats["direction"].to_numpy(object),
            "distance": seats["distance"].to_numpy(float),
        }

    def values(self, coefficient: str) -> np.ndarray:
        """Return what a scenario's coefficient multiplies, by choice set and category."""
        term, key = term_of(coefficient)
        values = term.values(key, self._features)
        if term.is_by_stock:
            values = values * (self.scarcity > self.thresholds.index(int(key)))
        if term.per_ticket:
            values = values * self.tickets[:, None].astype(np.int8)
        return np.broadcast_to(values, self.scarcity.shape)

    def table(self, terms: list[str], merge: str | None = None) -> pd.DataFrame:
        """Build the long table for `fit_logit`.

        Equal "situations" or "people" may be merged into one with a weight; otherwise `person` is
        the row.
        """
        choice_set, chosen, weight = self.choice_set, self.chosen, np.ones(len(self))
        if merge == "situations":
            choice_set, chosen = (
                each[self.choice_set != NONE][:, None] for each in (choice_set, chosen)
            )
        if merge:
            kind, first = distinct_rows(np.hstack([choice_set, chosen]))
            choice_set, chosen, weight = (
                choice_set[first],
                chosen[first],
                np.bincount(kind).astype(float),
            )
        person, slot = np.nonzero(choice_set != NONE)
        table = self.choice_set_table(terms, choice_set[person, slot])
        situation = table["situation"].to_numpy()
        table["person"] = person[situation].astype(np.int32)
        table["chosen"] = table["category"] == chosen[person, slot][situation]
        return table.assign(weight=weight[person[situation]]) if merge else table

    def choice_set_table(self, terms: list[str], choice_sets: np.ndarray) -> pd.DataFrame:
        """Build a situation for each choice set, with a row for each `category` in it."""
        offered = self.scarcity[choice_sets] != NONE
        situation, category = (each.astype(np.int32) for each in np.nonzero(offered))
        cell = choice_sets[situation].astype(np.int64) * offered.shape[1] + category
        columns = {
            "situation": situation,
            "alternative": (offered.cumsum(axis=1, dtype=np.int16))[offered],
            "category": category,
        }
        return pd.DataFrame(columns | {t: self.values(t).ravel()[cell] for t in terms}, copy=False)


def pooled(parts: list[Choices]) -> Choices:
    offsets = np.cumsum([0, *(len(part.product) for part in parts)])
    choice_sets = [
        np.where(p.choice_set == NONE, NONE, p.choice_set + n)
        for p, n in zip(parts, offsets, strict=False)
    ]
    stacked = ("product", "tickets", "scarcity", "prices", "person", "chosen")
    joined: dict[str, Any] = {
        key: np.concatenate([getattr(part, key) for part in parts]) for key in stacked
    }
    return replace(parts[0], choice_set=np.concatenate(choice_sets), **joined)


class SeatsLeft:
    """This gives the seats left at any turn, which is a place in the order of the sale's lines."""

    def __init__(self, record: Record) -> None:
        lines, venue = record.lines, record.venue
        self._times, self._covers = lines["time"].to_numpy(), venue.covers
        self._capacity = venue.capacity if venue.has_manifest else _evident_capacity(record)
        returned = lines[lines["state"] == RETURNED]
        # Seats that come back at some instant are there for those who buy at that instant.
        back = np.searchsorted(self._times, returned["returned_at"]) - 0.75
        turn = np.concatenate([np.arange(len(lines)), np.maximum(back, returned.index + 0.25)])
        product, seat = (np.concatenate([lines[key], returned[key]]) for key in ("product", "seat"))
        change = np.concatenate([lines["quantity"], -returned["quantity"]])
        cell = np.where(seat >= 0, product * venue.capacity.shape[1] + seat, -1)
        order = np.lexsort((turn, cell))
        self._turn, self._taken = turn[order], np.concatenate([[0], np.cumsum(change[order])])
        self._start = np.searchsorted(cell[order], np.arange(venue.prices.size + 1))

    def turn_at(self, times: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
        """Convert times to turns, using `tie_breaks` among the lines that have the same time."""
        first, end = (np.searchsorted(self._times, times, side) for side in ("left", "right"))
        return first + np.floor(tie_breaks * (end - first + 1)) - 0.5

    def left(self, product: int, turns: np.ndarray) -> np.ndarray:
        """Count the seats left just before each turn, by category.

        A plan has those of its fullest game.
        """
        categories, games = self._capacity.shape[1], self._covers[product]
        filling = np.flatnonzero(self._covers[:, games].any(axis=1))
        fills = self._covers[filling][:, games].T.astype(float)  # [game, product]
        order = np.argsort(turns)  # Searches in order stay in the processor's cache.
        ordered, left = turns[order], np.empty((categories, len(turns)), np.int32)
        for seat in range(categories):
            taken = [self._taken_before(each * categories + seat, ordered) for each in filling]
            left[seat, order] = (self._capacity[games, seat, None] - fills @ taken).min(axis=0)
        return left.T

    def _taken_before(self, cell: int, turns: np.ndarray) -> np.ndarray:
        first, end = self._start[cell : cell + 2]
        return (
            self._taken[first + np.searchsorted(self._turn[first:end], turns)] - self._taken[first]
        )


def _evident_capacity(record: Record) -> np.ndarray:
    """Infer capacities without a manifest.

    A category sold out if its sales stopped while the game's went on long enough for many more. Any
    other had room.
    """
    lines, shape = record.lines, record.venue.capacity.shape
    sold = seats_taken(lines, lines["seat"], lines["kept"], shape, record.venue.covers)
    capacity = np.full(shape, float(MOST_SEATS))
    orders = pd.concat(group.orders for group in record.groups).sort_values("line")
    for game in range(shape[0]):
        seats = orders["seat"][orders["product"] == game].to_numpy()
        for seat in np.unique(seats):
            turns = np.flatnonzero(seats == seat) + 1
            if len(turns) / turns[-1] * (len(seats) - turns[-1]) >= _MISSED_SALES:
                capacity[game, seat] = sold[game, seat]
    return capacity


class PricePath(NamedTuple):
    """This holds multiples of the list price, and the turns at which they change."""

    turns: np.ndarray
    ratios: np.ndarray

    def at(self, turns: np.ndarray) -> np.ndarray:
        return self.ratios[np.searchsorted(self.turns, turns)]


PricePaths = dict[tuple[int, str], PricePath]
"""Paths are keyed by product and price point. Where there is none, the list price held."""


def price_paths(record: Record, groups: list[Group]) -> dict[str, PricePaths]:
    """Find the prices that each segment faced, or everyone's where it bought too little to tell."""
    orders = {group.name: _with_ratios(record, group) for group in groups}
    everyone = paths_of(pd.concat(orders.values()).sort_values("line"), record.venue.is_grouped)
    paths = {
        name: everyone | paths_of(own, record.venue.is_grouped) for name, own in orders.items()
    }
    listed = listed_paths(record)
    return {
        name: {cell: path for cell, path in (own | listed).items() if (path.ratios != 1).any()}
        for name, own in paths.items()
    }


def listed_paths(record: Record) -> PricePaths:
    """Return the paths that the price list's dated rows state."""
    venue, paths = record.venue, PricePaths()
    if venue.changes is None:
        return paths
    lists, turns = venue.changes.lists, turns_of_changes(record, venue.changes.times)
    for point, seat in zip(*np.unique(venue.point_of, return_index=True), strict=True):
        for game in np.flatnonzero(lists[0, : len(venue.games), seat] > 0).tolist():
            ratios = lists[:, game, seat] / lists[0, game, seat]
            if len(moves := np.flatnonzero(np.diff(ratios))):
                paths[game, point] = PricePath(turns[moves], ratios[np.append(0, moves + 1)])
    return paths


def turns_of_changes(record: Record, times: np.ndarray) -> np.ndarray:
    """Give each change of price a turn of its own, just before the first line that met it."""
    following = np.searchsorted(record.lines["time"].to_numpy(), times)
    return following - np.linspace(0.4, 0.1, len(times))


def _with_ratios(record: Record, group: Group) -> pd.DataFrame:
    """Compare what was paid with the list price. Other price types are for other people."""
    orders, venue = group.orders, record.venue
    listed = venue.prices[orders["product"], orders["seat"]]
    due = record.tickets_by_type[orders["order"], 0] * listed
    ratio = record.paid_by_type[orders["order"], 0] / np.where(due > 0, due, np.nan)
    return orders.assign(ratio=ratio, point=venue.point_of[orders["seat"]]).dropna(subset="ratio")


def paths_of(orders: pd.DataFrame, is_grouped: bool) -> PricePaths:
    paths: PricePaths = {}
    turns, ratios = orders["line"].to_numpy(), orders["ratio"].to_numpy()
    cells: dict[Any, Any] = orders.groupby(["product", "point"]).indices
    for (product, point), own in cells.items():
        if len(own) < _SHORTEST_RUN:
            continue
        paid, noise = ratios[own], np.mean(np.diff(ratios[own]) ** 2) / 2
        cuts = np.array(_cuts(paid, _EVIDENCE * noise * np.log(len(own)), _MOST_HALVINGS), int)
        runs = np.split(paid, cuts)
        # A grouped price is itself a mean over its sales, so only its changes tell anything.
        levels = np.array([run.mean() / paid.mean() if is_grouped else _asked(run) for run in runs])
        levels[np.abs(levels - 1) < _LEAST_CHANGE] = 1
        paths[product, point] = PricePath((turns[own][cuts - 1] + turns[own][cuts]) / 2, levels)
    return paths


def _asked(ratios: np.ndarray) -> float:
    """Return the multiple of the list price that a run of buyers were asked.

    If many paid the list price throughout, those who paid less had discounts of their own.
    """
    usual, is_at_list = float(np.median(ratios)), np.abs(ratios - 1) < _LEAST_CHANGE
    throughout = min(half.mean() for half in np.array_split(is_at_list, 2))
    return max(usual, 1.0) if throughout >= _STILL_AT_LIST else usual


def _cuts(values: np.ndarray, least_gain: float, halvings: int) -> list[int]:
    """Find where the values' level changes, by binary segmentation."""
    count = len(values)
    if not halvings or count < 2 * _SHORTEST_RUN or np.ptp(values) < _LEAST_CHANGE:
        return []
    before = np.arange(_SHORTEST_RUN, count - _SHORTEST_RUN + 1)
    gains = np.cumsum(values - values.mean())[before - 1] ** 2 * count / (before * (count - before))
    if gains.max() <= least_gain:
        return []
    cut = int(before[gains.argmax()])
    left, right = (_cuts(part, least_gain, halvings - 1) for part in np.split(values, [cut]))
    return [*left, cut, *(cut + each for each in right)]


@dataclass(frozen=True, eq=False)
class Replay:
    year: int
    group: Group
    parties: Parties
    time: np.ndarray  # [person]
    choices: Choices
    allowed: np.ndarray  # [product, category]: less what the segment is found never to buy
    has_late_buyers: bool = False  # Everyone is then taken to have been offered every game.
    decides_at_once: bool = True  # Otherwise the games passed over were seen at unknown times.


@dataclass(frozen=True, eq=False)
class FittedSegment:
    """This is what either model says of a segment's customers in one year, besides their tastes."""

    replay: Replay
    size: int
    size_basis: str  # "listed", "stated", "estimated" or "assumed"
    model: str
    people: np.ndarray
    weights: np.ndarray  # [people]: the customers that each stands for
    parts: list[str] | None = None  # The back-test's segments that stand for it, if several do.

    @property
    def name(self) -> str:
        return self.replay.group.name

    @property
    def is_season(self) -> bool:
        return self.replay.group.is_season


def replay(
    record: Record, settings: Settings, audit: Audit, groups: list[Group] | None = None
) -> list[Replay]:
    """Recover the choice sets of each segment, or of some `groups`.

    Plans are seen at list prices. In the paper's model so are games, and none closes on its date.
    """
    if not (groups := record.groups if groups is None else groups):
        return []
    singles = [group for group in groups if not group.is_season and settings.model != "paper"]
    seats_left, paths = SeatsLeft(record), price_paths(record, singles) if singles else {}
    for name, own in ((name, own) for name, own in paths.items() if own):
        ratios = np.concatenate([path.ratios for path in own.values()])
        audit.assumptions.append(
            f"{name}: their purchases show that {counted(len(own), 'price')} stood at "
            f"{ratios.min():.0%} to {ratios.max():.0%} of the list price. The fit uses the prices "
            "that they faced."
        )
    return [
        _replay(group, record, seats_left, paths.get(group.name, {}), settings, audit)
        for group in groups
    ]


def _replay(
    group: Group,
    record: Record,
    seats_left: SeatsLeft,
    paths: PricePaths,
    settings: Settings,
    audit: Audit,
) -> Replay:
    venue, orders, count = record.venue, group.orders, len(group.people)
    thresholds = sorted(set(settings.seats_left), reverse=True)
    if group.is_season or not venue.has_manifest:
        thresholds = []
    parties = find_parties(group, venue.products, audit)
    time, turn = _arrivals(group, seats_left, audit)
    choice_set = np.full((count, len(venue.products)), NONE, np.int32)
    chosen = np.full(choice_set.shape, NONE, np.int16)
    choice_sets, known, is_paper = [], 0, settings.model == "paper"
    # One whose first purchase came after a game may well have thought of that game, if many wait.
    late = 0.0 if is_paper else late_share(record, group)
    is_late = late >= MANY_LATE
    played = np.full(len(venue.products), np.nan)
    played[: len(venue.games)] = venue.schedule["date"].to_numpy(float) + DAY
    for product in np.flatnonzero(group.allowed.any(axis=1)).tolist():
        bought = orders[orders["product"] == product]
        person, seat = bought["person"].to_numpy(), bought["seat"].to_numpy()
        tickets = np.minimum(parties.size, parties.limit[product]).astype(np.int16)
        when, needed = turn.copy(), tickets.copy()
        when[person], needed[person] = bought["line"], bought["tickets"]
        left = seats_left.left(product, when)
        fits = left >= needed[:, None]
        if record.has_times and not is_paper and not is_late:
            fits[(time >= played[product]) & ~np.isin(np.arange(count), person)] = False
        fits[person, seat] = True  # Whatever the recorded times say, it was there to be bought.
        scarcity = np.zeros(left.shape, np.int8)
        for threshold in thresholds:
            scarcity += left < threshold
        scarcity[~(fits & group.allowed[product])] = NONE
        moving = {point: path for (own, point), path in paths.items() if own == product}
        changes = np.unique([turn for path in moving.values() for turn in path.turns])
        kind, first = distinct_rows(
            np.column_stack([tickets, scarcity, np.searchsorted(changes, when)])
        )
        faced = np.tile(venue.prices[product], (len(first), 1))
        for point, path in moving.items():
            faced[:, venue.point_of == point] *= path.at(when[first])[:, None]
        choice_set[:, product], chosen[person, product] = known + kind, seat
        choice_sets.append((np.full(len(first), product), tickets[first], scarcity[first], faced))
        known += len(first)
    products, sizes, scarcities, prices = map(np.concatenate, zip(*choice_sets, strict=True))
    choices = Choices(
        venue,
        thresholds,
        settings.price_unit,
        group.is_season,
        products,
        sizes,
        scarcities,
        prices,
        np.arange(count),
        choice_set,
        chosen,
    )
    allowed = _without_unbought(group, choices, is_paper, audit)
    choices = replace(choices, scarcity=np.where(allowed[products], scarcities, np.int8(NONE)))
    has_room = (choices.scarcity != NONE).any(axis=1)
    choice_set[~has_room[choice_set]] = NONE
    if group.is_season:
        withdrew = ~choices.bought & (choice_set != NONE).any(axis=1)
        origin = group.people["origin"][withdrew]
        audit.set_aside(
            "customers", origin[origin >= 0], "bought no season ticket, though there was room"
        )
        choices = choices.take(np.flatnonzero(~withdrew))
    at_once = late < FEW_LATE and (group.is_season or not buys_over_time(orders))
    return Replay(record.year, group, parties, time, choices, allowed, is_late, at_once)


def _arrivals(group: Group, seats_left: SeatsLeft, audit: Audit) -> tuple[np.ndarray, np.ndarray]:
    """Return the time and turn of each person's first purchase, or else of their selection time."""
    first = group.orders.drop_duplicates("person")
    time = group.people["time"].to_numpy(float, copy=True)
    if group.is_season:
        time[:] = first["time"].max() + 1e-3
    time[first["person"]] = first["time"]
    if (unknown := np.isnan(time)).any():
        time[unknown] = np.quantile(time[~unknown], evenly_mixed(int(unknown.sum())))
        audit.assumptions.append(
            f"{group.name}: {counted(unknown.sum(), 'applicant')} who bought nothing had no "
            "selection time, and were given times spread like the others'."
        )
    turn = seats_left.turn_at(time, evenly_mixed(len(time)))
    turn[first["person"]] = first["line"]
    return time, turn


def _without_unbought(group: Group, choices: Choices, is_paper: bool, audit: Audit) -> np.ndarray:
    """Remove the games that nobody bought, and the price points that many passed over.

    Such a game has no finite effect, and such a price point was probably not open to the segment.
    """
    venue, allowed = choices.venue, group.allowed.copy()
    unsold = allowed.any(axis=1) & (choices.chosen == NONE).all(axis=0)
    offered = np.bincount(choices.product, choices.times_offered.sum(axis=1), len(allowed)) > 0
    if not is_paper:  # Segments share a game's effect, so only strong evidence bars one from it.
        unsold &= offered & (len(group.orders) >= _PURCHASES_OF_A_GAME * (offered & ~unsold).sum())
    allowed[unsold] = False
    products = np.array(venue.products, object)
    if (unsold & offered).any():
        audit.assumptions.append(
            f"{group.name}: nobody bought {listing(products[unsold & offered])}, so the scenario "
            "does not offer it to them."
        )
    if (unsold & ~offered).any():
        audit.warnings.append(
            f"{group.name}: {listing(products[unsold & ~offered])} sold out before they came, so "
            "their demand for it is unknown, and the scenario does not offer it to them."
        )
    if group.stated.price_points is not None:
        return allowed
    purchases = np.bincount(
        choices.choice_set[choices.chosen != NONE], minlength=len(choices.product)
    )
    taken = set(venue.point_of[group.orders["seat"]])
    barred = [
        point
        for point in dict.fromkeys(venue.point_of)
        if point not in taken
        and purchases @ (choices.scarcity[:, venue.point_of == point] != NONE).any(axis=1)
        >= _PURCHASES_TO_SHOW_A_BAR
    ]
    if barred:
        allowed[:, np.isin(venue.point_of, barred)] = False
        audit.assumptions.append(
            f"{group.name}: nobody bought in {listing(barred)}, so they are taken to be barred "
            "from there. If they were not, list their price_points in fit.toml."
        )
    return allowed


def market_size(replay: Replay, audit: Audit) -> tuple[int, str]:
    """Return a segment's size, and whether it is "listed", "stated" or "assumed"."""
    group, size = replay.group, len(replay.choices)
    if group.stated.size is not None:
        if group.stated.size < size:
            audit.warnings.append(f"{group.name}: the stated size is below the {size:,} on record.")
        return max(group.stated.size, size), "stated"
    return (_ASSUMED_MARKET * size, "assumed") if group.buyers_only else (size, "listed")


def report_size(found: FittedSegment, standard_error: float | None, audit: Audit) -> None:
    buyers = counted(found.replay.choices.bought.sum(), "buyer")
    if found.size_basis == "estimated":
        audit.warnings.append(
            f"{found.name}: the exports hold buyers only, so the likelihood is conditional on "
            f"buying. The market size is estimated at {found.size:,} (standard error "
            f"{standard_error:,.0f}) from {buyers}."
        )
    elif found.size_basis == "assumed":
        audit.warnings.append(
            f"{found.name}: the exports hold buyers only, and too few bought several games for the "
            f"conditional likelihood to tell the market size. It is assumed to be {found.size:,}, "
            f"for {buyers}. That sets how many leave when prices rise: state its size in fit.toml."
        )
    elif (extra := found.size - len(found.replay.choices)) and not found.is_season:
        audit.assumptions.append(
            f"{found.name}: to reach the stated market size, {counted(extra, 'customer')} like the "
            "others are taken to have bought nothing."
        )
