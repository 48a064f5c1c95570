"""The response of plan buyers to price: who came back at what change in price, and who joined.

Holders choose among renewing, changing plan, moving and lapsing, and new buyers among the plans and
categories with room. Both are logits with one price coefficient for the segment. Prices count only
as changes from the first price of the same plan in the same seats, so differences between plans and
between seats tell nothing of it. With one year, all rests on priors.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, softmax

from simstadium.calibration.holders import Turnover, holdings, plan_lengths, successors
from simstadium.calibration.posterior import BETWEEN_SEGMENTS, Parameters
from simstadium.calibration.replay import NONE, Replay
from simstadium.calibration.settings import Settings
from simstadium.choice.grouped_logit import (
    GroupedChoices,
    GroupedLikelihood,
    Mode,
    distinct_rows,
    posterior_mode,
)
from simstadium.exports.venue import Venue
from simstadium.files.labels import match
from simstadium.scenario.market import Curve
from simstadium.scenario.priors import Normal

PROSPECTS = 4
"""The people assumed to consider joining for each who does, unless a size is stated."""

YEAR = 0.2
"""The assumed deviation of a year's effect on the log odds of renewing, or of joining."""

PLAN_YEAR = 0.15
"""The same for one plan among several, whose games are better in some years than in others."""

SAVING = Normal(0.4, 0.25)
"""The assumed further weight on the gap between a plan and its games bought singly."""

# Prior deviations: of a category's and of a plan's effect on holders, and of the other effects.
_SEAT, _PLAN, _VAGUE = 0.3, 0.5, 1.5
_PAIR = 0.2  # That of a plan's effect at one price point, whose first price may have been off.
_MOST_ROUNDS, _SETTLED = 8, 0.02
_MOVING = 0.02  # The share of returning holders that is expected to change seats.
_CHANGING = 0.08  # The share that is expected to pick a plan afresh, as the others' are spread.
_NEW_PLAN = 0.15  # The buyers that a new plan is expected to draw, for each of the other plans'.


class PlanOffer(NamedTuple):
    """This is what one segment may buy in one year."""

    venue: Venue
    plans: np.ndarray  # [plan]: whether it may buy each, with the full season last
    seats: np.ndarray  # [category]

    @classmethod
    def of(cls, replay: Replay, venue: Venue | None = None) -> "PlanOffer":
        """Return a segment's offer in its own year, or at the `venue` of the next."""
        own = replay.choices.venue
        allowed = replay.allowed[len(own.games) :]
        barred = np.array(own.plan_kinds, object)[~allowed.any(axis=1)]
        plans = ~np.isin((venue or own).plan_kinds, barred)
        return cls(venue or own, plans | ~plans.any(), allowed.max(axis=0))

    @property
    def kinds(self) -> list[str]:
        return np.array(self.venue.plan_kinds, object)[self.plans].tolist()

    @property
    def plan_names(self) -> list[str]:
        return np.array(self.venue.products[len(self.venue.games) :], object)[self.plans].tolist()

    @property
    def seat_names(self) -> list[str]:
        return self.venue.categories["name"].to_numpy(object)[self.seats].tolist()

    @property
    def points(self) -> list[str]:
        """Name each category's price point."""
        return self.venue.point_of[self.seats].tolist()

    def within(self, values: np.ndarray) -> np.ndarray:
        """Keep what is on offer, of an array that ends in [plan, category]."""
        return values[..., self.plans, :][..., self.seats]


def season_prices(venue: Venue, prices: np.ndarray) -> np.ndarray:
    """Return each plan's price, and then that of its games bought singly, as if for a full season.

    The `prices` end in [product, category], and the result in [plan, category].
    """
    games = len(venue.games)
    covers = venue.covers[games:]
    both = np.array([prices[..., games:, :], covers @ prices[..., :games, :]])
    return both * (games / covers.sum(axis=1, keepdims=True))


class Renewals:
    def __init__(
        self,
        seasons: list[Replay],
        changes: list[Turnover],
        settings: Settings,
        has_part_plans: bool,
    ) -> None:
        self._settings, self.parameters = settings, Parameters()
        self.has_part_plans = has_part_plans
        last = max(replay.year for replay in seasons)
        self.last = {replay.group.name: replay for replay in seasons if replay.year == last}
        self.changes = [change for change in changes if change.after.group.name in self.last]
        self.usual_price = float(f"{_mean_paid(self.last.values()):.3g}") or 1.0
        self._first: dict[tuple[str, str], tuple[np.ndarray, int]] = {}
        for venue in (replay.choices.venue for replay in seasons[::-1]):
            prices = np.moveaxis(season_prices(venue, venue.prices), 0, -1)
            for kind, own in zip(venue.plan_kinds, prices, strict=True):
                for seat, pair in zip(venue.categories["name"], own, strict=True):
                    self._first[kind, seat] = pair, len(venue.games)
        self._first_at: dict[Venue, np.ndarray] = {}
        self.prospects: dict[str, int] = {}
        self._elasticity_per_unit: dict[str, float] = {}  # Of the price coefficient.
        for name, replay in self.last.items():
            self._add_segment(name, replay, [c for c in self.changes if c.after.group.name == name])
        if has_part_plans:
            self.parameters.add(("saving",), SAVING)
        self._means = self.parameters.means
        for name, per_unit in self._elasticity_per_unit.items():
            self._means[self.parameters.place["price", name]] -= np.log(per_unit)

    def fit(self, power: float, start: np.ndarray | None = None) -> Mode:
        """Find the posterior's mode.

        The saving multiplies the price coefficient, so each round fits a step of it from the last
        round's value, as in the method of Gauss and Newton.
        """
        near = self._means if start is None else start
        precision = np.linalg.inv(self.parameters.covariance)
        is_saving = np.array([key == ("saving",) for key in self.parameters.place])
        for _ in range(_MOST_ROUNDS):
            panels = [
                GroupedLikelihood(each, 1)
                for change in self.changes
                for choices in (self._holders_choices, self._new_buyers_choices)
                for each in choices(change, power, near)
            ]
            last = is_saving * near
            mean = self._means - last
            mode = posterior_mode(panels, near - last, lambda _, m=mean: m, precision)  # type: ignore[misc]
            near = mode.parameters + last
            if abs(self.saving(mode.parameters)) < _SETTLED:
                break
        return mode._replace(parameters=near)

    def log_sensitivity(self, values: np.ndarray, name: str) -> float:
        return self.parameters.value(values, ("price", name))

    def saving(self, values: np.ndarray) -> float:
        """Return the saving, which a draw from the posterior may put below 0."""
        return self.parameters.value(values, ("saving",))

    def is_seen(self, name: str) -> bool:
        return any(change.after.group.name == name for change in self.changes)

    def felt(self, prices: np.ndarray, power: float, saving: float) -> np.ndarray:
        """Return how `season_prices` are felt, in units of price."""
        plan, singly = Curve(power, self.usual_price).felt(prices) / self._settings.price_unit
        return plan + saving * (plan - singly)

    def coefficients(
        self, values: np.ndarray, power: float, name: str, offer: PlanOffer, year: int | None = None
    ) -> dict[str | None, dict[str, float]]:
        """Return the coefficients of each plan's holders, and under None those of new buyers.

        They are for a past `year`, or else for a usual one.
        """
        seats, kinds = offer.seat_names, offer.kinds
        sensitivity = float(np.exp(self.log_sensitivity(values, name)))
        first = offer.within(self._first_prices(offer.venue))
        anchors = sensitivity * self.felt(first, power, max(self.saving(values), 0))

        def value(*key: Hashable) -> float:
            return self.parameters.value(values, key)

        points = PlanOffer.of(self.last[name]).points
        anchors += [[value("pair", name, kind, point) for point in points] for kind in kinds]
        renewal_seats, joining_seats = (
            np.array([value(effect, name, seat) for seat in seats])
            for effect in ("renewal seat", "joining seat")
        )

        def named(
            level: float, of_seats: np.ndarray, of_plans: np.ndarray, anchor: np.ndarray
        ) -> dict[str, float]:
            effects = anchor + of_seats
            found = {"price": -sensitivity, "season": level + effects.mean()}
            found |= _keyed("seat_category", seats, effects - effects.mean())
            if len(kinds) == 1:
                found["season"] += of_plans[0]
                return found
            # A scenario has no effect for a plan in a category, so each plan's total is kept.
            kept = -np.log(np.exp(anchor - anchors) @ softmax(joining_seats))
            return found | _keyed("plan", offer.plan_names, of_plans + kept)

        holding, renewing, pull, joining = self._plan_effects(values, name, offer)
        in_year = np.array([value("plan year", kind, year) for kind in kinds])
        moving, both = value("moving", name), value("moving and changing", name)
        renewing = renewing + in_year
        staying = value("renewing", name) + value("renewal year", year) + holding + renewing
        found: dict[str | None, dict[str, float]] = {}
        for held, kind in enumerate(kinds):
            others = both - moving + pull + renewing - renewing[held]
            others[held] = 0
            found[kind] = named(staying[held] + moving, renewal_seats, others, anchors[held])
            found[kind]["held"] = -moving
            if len(kinds) > 1:
                found[kind]["same_seats"] = value("changing", name) - both
        level = value("joining", name) + value("joining year", year)
        found[None] = named(level, joining_seats, joining + in_year, softmax(joining) @ anchors)
        return found

    def _plan_effects(self, values: np.ndarray, name: str, offer: PlanOffer) -> np.ndarray:
        """Return each plan's effects, by kind of effect and plan.

        They are that of holding it, and its appeal to all holders, to other plans' holders
        besides, and to new buyers. A new plan is like the one that it follows, if any. Whatever
        plans come and go, new buyers take as many seats over the season as they did.
        """
        last = PlanOffer.of(self.last[name])
        effects = {
            kind: np.array(
                [
                    self.parameters.value(values, (effect, name, kind))
                    for effect in ("holding", "renewing plan", "pull", "joining plan")
                ]
            )
            for kind in last.kinds
        }
        before = np.array(list(effects.values()))
        if offer.kinds == last.kinds:
            return before.T
        unknown = np.append([0, 0], np.log(_NEW_PLAN * np.exp(before[:, 2:]).sum(axis=0)))
        for old, new in successors(last.venue, offer.venue).items():
            effects.setdefault(new, effects.get(old, unknown))
        after = np.array([effects.get(kind, unknown) for kind in offer.kinds])
        was, now = (
            np.exp(own[:, -1]) @ [plan_lengths(each.venue)[kind] for kind in each.kinds]
            for own, each in ((before, last), (after, offer))
        )
        return (after + np.array([0, 0, 0, np.log(was / now)])).T

    def _first_prices(self, venue: Venue) -> np.ndarray:
        """Return a venue's `season_prices` had each plan kept its first price a game."""
        if venue not in self._first_at:
            prices = self._first_at[venue] = season_prices(venue, venue.prices)
            for plan, kind in enumerate(venue.plan_kinds):
                for seat, name in enumerate(venue.categories["name"]):
                    if (first := self._first.get((kind, name))) is not None:
                        prices[:, plan, seat] = first[0] * (len(venue.games) / first[1])
        return self._first_at[venue]

    def _add_segment(self, name: str, last: Replay, changes: list[Turnover]) -> None:
        """Add a segment's priors, under which new buyers replace those who lapse, seat by seat."""
        priors, add, held = self._settings.priors, self.parameters.add, holdings(last)
        renewing, seats = priors.normal("renewal_rate"), len(PlanOffer.of(last).seat_names)
        rate, holders = float(expit(renewing.mean)), len(held)
        joining = (1 - rate) * holders
        if changes:
            returned = pd.concat(change.holders for change in changes)["next"] != ""
            rate = float(returned.sum() + rate) / (len(returned) + 1)
            joining = float(np.mean([len(change.new) for change in changes])) + 0.5
        most = max([joining, *(len(change.new) for change in changes)])
        stated = (last.group.stated.size or 0) - rate * holders
        self.prospects[name] = round(
            max(stated if stated > most else PROSPECTS * joining, most + 1)
        )
        passing = 1 - joining / self.prospects[name]
        leaving = (rate * (1 - rate) * holders + joining * passing) / (rate * holders + joining)
        paid = max(_mean_paid([last]), 0.01)
        self._elasticity_per_unit[name] = leaving * paid / self._settings.price_unit
        prior = priors.normal("season_elasticity")
        self.parameters.add_alike("price", name, prior, min(BETWEEN_SEGMENTS, prior.sd))
        # The prior's rate includes those who come back to another plan.
        changing = (_CHANGING + _MOVING) * (1 - (held["plan"].value_counts(True) ** 2).sum())
        add(("renewing", name), Normal(renewing.mean - np.log1p(changing), renewing.sd))
        moving = Normal(np.log(_MOVING / max(seats - 1, 1)), _VAGUE)
        add(("moving", name), moving)
        add(("joining", name), Normal(np.log(1 / passing - 1), _VAGUE))
        counts, replays = held["seat"].value_counts(), [last, *(c.after for c in changes)]
        for seat in (seat for replay in replays for seat in PlanOffer.of(replay).seat_names):
            add(("renewal seat", name, seat), Normal(0, _SEAT))
            share = (counts.get(seat, 0) + 0.1) / (holders + 0.1 * seats)
            add(("joining seat", name, seat), Normal(np.log(share), _VAGUE))
        for change in changes:
            for kind in ("renewal year", "joining year"):
                add((kind, change.after.year), Normal(0, YEAR))
        if self.has_part_plans:
            add(("changing", name), Normal(np.log(_CHANGING), _VAGUE))
            add(("moving and changing", name), moving)
            self._add_plans(name, replays)

    def _add_plans(self, name: str, replays: list[Replay]) -> None:
        """Add each plan's priors, under which it keeps its share of the holders."""
        add = self.parameters.add
        for number, replay in enumerate(replays):
            counts, kinds = holdings(replay)["plan"].value_counts(), PlanOffer.of(replay).kinds
            for kind in kinds:
                share = np.log((counts.get(kind, 0) + 0.1) / (counts.sum() + 0.1 * len(kinds)))
                add(("holding", name, kind), Normal(0, _PLAN))
                add(("renewing plan", name, kind), Normal(0, _PLAN))
                add(("pull", name, kind), Normal(share, _PLAN))
                add(("joining plan", name, kind), Normal(share, _VAGUE))
                if number:
                    add(("plan year", kind, replay.year), Normal(0, PLAN_YEAR))
                    for point in PlanOffer.of(replay).points:
                        add(("pair", name, kind, point), Normal(0, _PAIR))

    def _holders_choices(
        self, change: Turnover, power: float, near: np.ndarray
    ) -> Iterator[GroupedChoices]:
        """Axes are [held plan, held category, plan, category]."""
        name, offer = change.after.group.name, PlanOffer.of(change.after)
        kinds, seats = offer.kinds, offer.seat_names
        holders = change.holders[change.holders["could_renew"]]
        held, chosen = (
            _options(holders[plan], holders[seat], offer)
            for plan, seat in (("plan", "seat"), ("next_plan", "next"))
        )
        # Whoever came back to seats that this segment may not buy has not lapsed.
        chosen = np.where((chosen < 0) & (holders["next"] != ""), held, chosen)[held >= 0]
        if not len(held := held[held >= 0]):
            return
        moves = 1 - np.eye(len(seats))[:, None, :]
        changes = 1 - np.eye(len(kinds))[:, None, :, None]
        offered = (offer.within(change.has_room) | (moves + 0 * changes == 0)).reshape(
            len(kinds) * len(seats), -1
        )
        offered[held[chosen >= 0], chosen[chosen >= 0]] = True
        terms: list[tuple[np.ndarray, np.ndarray | float]] = [
            (self._places("renewing", name), 1.0),
            (self._places("renewal year", change.after.year), 1.0),
            (self._places("moving", name), moves * (1 - changes)),
            (self._places("renewal seat", name, each=seats), 1.0),
        ]
        if self.has_part_plans:
            terms += [
                (self._places("holding", name, each=kinds)[:, None, None, None], 1.0),
                (self._places("renewing plan", name, each=kinds)[:, None], 1.0),
                (self._places("pull", name, each=kinds)[:, None], changes),
                (self._places("changing", name), changes * (1 - moves)),
                (self._places("moving and changing", name), changes * moves),
            ]
        offered = offered.reshape((len(kinds), len(seats)) * 2)
        people = held, chosen, np.ones(len(held))
        yield self._grouped(change.after, power, near, offered, terms, people)

    def _new_buyers_choices(
        self, change: Turnover, power: float, near: np.ndarray
    ) -> Iterator[GroupedChoices]:
        """Axes are [choice set, plan, category]. Those who passed saw what those who joined did."""
        after, new = change.after, change.new
        name, offer, choices = after.group.name, PlanOffer.of(after), after.choices
        is_open = np.vstack([choices.scarcity != NONE, np.zeros(len(offer.seats), bool)])
        seen = offer.within(is_open[choices.choice_set[:, len(offer.venue.games) :]])
        chosen = _options(new["plan"], new["seat"], offer)
        if len(new):
            seen = seen[np.searchsorted(choices.person, new["person"])]
            seen[np.arange(len(new)), *np.divmod(chosen, seen.shape[2])] = True
        else:
            seen = seen.max(axis=0, keepdims=True)
        met, first = distinct_rows(seen.reshape(len(seen), -1))
        terms = [
            (self._places("joining", name), 1.0),
            (self._places("joining year", after.year), 1.0),
            (self._places("joining seat", name, each=offer.seat_names), 1.0),
        ]
        if self.has_part_plans:
            terms.append((self._places("joining plan", name, each=offer.kinds)[:, None], 1.0))
        passed = np.full(len(met), (self.prospects[name] - len(new)) / len(met))
        people = (
            np.append(met[: len(new)], met),
            np.append(chosen, np.full(len(met), NONE)),
            np.append(np.ones(len(new)), passed),
        )
        yield self._grouped(after, power, near, seen[first], terms, people)

    def _places(self, *key: Hashable, each: list[str] | None = None) -> np.ndarray:
        keys = [key] if each is None else [(*key, name) for name in each]
        return np.array([self.parameters.place[own] for own in keys])

    def _grouped(
        self,
        after: Replay,
        power: float,
        near: np.ndarray,
        offered: np.ndarray,
        terms: Iterable[tuple[np.ndarray, np.ndarray | float]],
        people: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> GroupedChoices:
        """Add the prices to some `terms`, whose places and values broadcast to `offered`."""
        name, offer, terms = after.group.name, PlanOffer.of(after), list(terms)
        venue, (choice_set, chosen, weight) = offer.venue, people
        both = np.stack([season_prices(venue, venue.prices), self._first_prices(venue)], axis=1)
        both = offer.within(both)
        felt = self.felt(both, power, self.saving(near))
        if self.has_part_plans:
            gap, first_gap = self.felt(both, power, 1) - self.felt(both, power, 0)
            years = [self.parameters.place["plan year", kind, after.year] for kind in offer.kinds]
            sensitivity = np.exp(self.log_sensitivity(near, name))
            terms.append((np.array(years)[:, None], 1.0))
            pairs = [self._places("pair", name, k, each=offer.points) for k in offer.kinds]
            terms.append((np.array(pairs), 1.0))
            terms.append((self._places("saving"), sensitivity * (first_gap - gap)))
        places, values = (
            np.concatenate([np.broadcast_to(each, offered.shape).ravel() for each in column])
            for column in zip(*terms, strict=True)
        )
        cells, used = np.tile(np.arange(offered.size), len(terms)), values != 0
        entries = values[used], (cells[used], places[used])
        offered = offered.reshape(-1, felt[0].size)
        price, anchor = (np.tile(each.ravel(), (len(offered), 1)) for each in felt)
        return GroupedChoices(
            offered,
            sparse.csr_array(entries, (offered.size, len(self.parameters)), float),
            price,
            anchor,
            choice_set[:, None],
            chosen[:, None],
            weight,
            [self.parameters.place["price", name]],
        )


def _options(plans: pd.Series, seats: pd.Series, offer: PlanOffer) -> np.ndarray:
    """Number pairs of a plan and a category, with NONE for those that are not on offer."""
    plan, seat = pd.Index(offer.kinds).get_indexer(pd.Index(plans)), match(seats, offer.seat_names)
    return np.where((plan < 0) | (seat < 0), NONE, plan * offer.seats.sum() + seat)


def _keyed(term: str, keys: list[str], values: np.ndarray) -> dict[str, float]:
    return {f"{term}.{key}": value for key, value in zip(keys, values, strict=True)}


def _mean_paid(replays: Iterable[Replay]) -> float:
    """Return the mean price paid for a plan, as if it were for a full season."""
    paid = tickets = 0.0
    for replay in replays:
        orders = replay.group.orders
        paid += (orders["revenue"] / replay.choices.venue.covers.mean(1)[orders["product"]]).sum()
        tickets += orders["tickets"].sum()
    return paid / tickets
