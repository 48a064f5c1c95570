"""The plans' part of the club model, whatever the form of the demand for single games.

A season segment of the exports becomes several in the scenario: one for the holders of each plan,
and one of new buyers.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from simstadium.calibration import assembly
from simstadium.calibration.holders import (
    holdings,
    plan_lengths,
    seats_held,
    successors,
    turnovers,
)
from simstadium.calibration.parties import TypedParties, typed_parties
from simstadium.calibration.posterior import (
    POWERS,
    CurveFit,
    Evidence,
    basis_of,
    doubt_of,
    fits_by_power,
    median_curve,
    sampled,
    share_from_data,
    weighted_curves,
)
from simstadium.calibration.renewals import (
    PLAN_YEAR,
    PROSPECTS,
    SAVING,
    YEAR,
    PlanOffer,
    Renewals,
    season_prices,
)
from simstadium.calibration.replay import FittedSegment, Replay, replay
from simstadium.calibration.settings import Settings
from simstadium.calibration.uncertainty import (
    DRAWS_FOR_ERRORS,
    Response,
    estimate_table,
    prior_warnings,
)
from simstadium.errors import listing
from simstadium.exports import History
from simstadium.exports.audit import Audit
from simstadium.exports.history import Record
from simstadium.exports.venue import Venue
from simstadium.scenario import Market
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.schema import SEASON
from simstadium.scenario.terms import nested

NEW_BUYERS_SD = 0.3
"""The assumed deviation of the log of new buyers' response to price from the holders', since those
who did not join are not seen."""

PLAN_POWERS = {power: 0.6**step for step, power in enumerate(POWERS)}
"""The curves' assumed prior odds where there are part plans. Buyers sort themselves over a wide
range of outlays by what money means to them, and one coefficient describes them all only if equal
percentages count about alike."""

_NEW_PLAN_SD = 0.7  # The assumed deviation of the utility of a plan that was never sold.


class _Part(NamedTuple):
    """This is one segment of the scenario."""

    name: str
    segment: str  # The exports' segment that it comes from.
    offer: PlanOffer
    held: str | None  # The kind of plan that its customers hold; None for new buyers.
    seats: np.ndarray  # [category]: those that they hold
    content: dict[str, Any]  # Its parties and restrictions, as the exports show them.
    parties: TypedParties | None


class Plans:
    """The fitted demand for plans, in the coming season or, with `is_past`, in the last one.

    `segments` are the exports' season segments of the last year, `from_data` is the share of each
    one's elasticity that the sales show, and `curve` is the fit that the scenario takes.
    """

    def __init__(self, history: History, renewals: Renewals, curves: list[CurveFit]) -> None:
        self.renewals, self.curve = renewals, median_curve(curves)
        self._last, self._coming = history.records[-1], history.coming
        self._evidence = Evidence(curves, dict(_shares_from_data(renewals, curves)))
        self.from_data = self._evidence.from_data
        self._parts = {is_past: self._parts_of(is_past) for is_past in (False, True)}
        self.segments = [
            replace(_fitted(own), parts=[p.name for p in self._parts[True] if p.segment == name])
            for name, own in renewals.last.items()
        ]

    @property
    def price_curve(self) -> dict[str, Any]:
        """The keys of the scenario's `price_curve` that concern plans."""
        curve = {"power": self.curve.power, "at": self.renewals.usual_price}
        saving = max(self.renewals.saving(self.curve.mode.parameters), 0)
        return {"season": curve, "saving": assembly.rounded(saving)}

    def content(self, is_past: bool = False) -> list[dict[str, Any]]:
        """Describe the scenario's segments: all the holders, and then the new buyers."""
        described = []
        for part, coefficients, shares in self._tastes(self.curve.mode.parameters, is_past):
            utility = nested({term: assembly.rounded(v) for term, v in coefficients.items()})
            own = part.content | {"name": part.name, "utility": utility}
            if part.parties is not None:
                own |= part.parties._replace(shares=shares).content()
            if not part.offer.plans.all():
                own["plans"] = part.offer.plan_names
            if part.held is None:
                own["size"] = self.renewals.prospects[part.segment]
            else:
                own |= _holders_content(part)
            described.append(own)
        return described

    def holders_of(self, name: str) -> list[str]:
        """Name the coming season's segments of holders that come from one of the exports'."""
        return [p.name for p in self._parts[False] if p.segment == name and p.held is not None]

    def doubts(self) -> Iterator[dict[str, Any]]:
        model, parts = self.renewals, self._parts[False]
        holders = [part.name for part in parts if part.held is not None]
        new = [part.name for part in parts if part.held is None]

        def numbers(power: float, values: np.ndarray) -> dict[str, float]:
            found = {"price_curve.season.power": power} | {
                f"{part.name}: price": model.log_sensitivity(values, name)
                for name in model.last
                for part in parts
                if part.segment == name
            }
            saving = {"price_curve.saving": model.saving(values)}
            return found | (saving if model.has_part_plans else {})

        evidence = self._evidence
        yield doubt_of(
            "season customers' response to price", evidence.kind, evidence.curves, numbers
        )
        yield {
            "name": "new season buyers' response to price",
            "kind": "prior",
            "names": [f"{name}: price" for name in new],
            "covariance": assembly.rounded_matrix(np.full((len(new),) * 2, NEW_BUYERS_SD**2)),
        }
        years = len({change.after.year for change in model.changes})
        place = model.parameters.place["renewing", next(iter(model.last))]
        unknown = YEAR**2 / years if years else self.curve.mode.covariance[place, place]
        is_new = np.arange(len(parts)) >= len(holders)
        yield {
            "name": "how many renew and join next season",
            "kind": "appeal" if years else "prior",
            "names": [f"{name}: season" for name in (*holders, *new)],
            "covariance": assembly.rounded_matrix(
                np.equal.outer(is_new, is_new) * (YEAR**2 + unknown)
            ),
        }
        venue = parts[0].offer.venue
        if venue.plans:
            is_known = np.isin(venue.plan_kinds, self._last.venue.plan_kinds)
            yield {
                "name": "the coming plans' appeal",
                "kind": "appeal",
                "names": [f"plan.{name}" for name in (*venue.plans, SEASON)],
                "standard_errors": np.where(is_known, PLAN_YEAR, _NEW_PLAN_SD).tolist(),
            }

    def estimates(self) -> pd.DataFrame:
        """List the coming season's coefficients, with their standard errors."""
        order = list(self.renewals.last)

        def named(values: np.ndarray) -> Iterator[tuple[str, dict[str, float]]]:
            tastes = sorted(self._tastes(values, False), key=lambda t: order.index(t[0].segment))
            return ((part.name, coefficients) for part, coefficients, _ in tastes)

        mode = self.curve.mode
        return estimate_table(named, mode.parameters, sampled(mode, DRAWS_FOR_ERRORS))

    def responses(self, market: Market) -> Iterator[Response]:
        """Measure each segment's elasticity and renewal rate in a market of the coming season."""
        segments = market.scenario.segments
        names = [segment.name for segment in segments]
        for name in self.renewals.last:
            own = [names.index(p.name) for p in self._parts[False] if p.segment == name]
            demands = [UnconstrainedDemand(market, number) for number in own]
            sizes = np.array([segments[number].size for number in own])
            rates = np.array([demand.shares().sum() for demand in demands])
            elasticities = [demand.elasticity() for demand in demands]
            elasticity = float(np.average(elasticities, weights=sizes * rates + 1e-9))
            yield Response(name, "elasticity", basis_of(self.from_data[name]), elasticity)
            basis = "data" if self.renewals.is_seen(name) else "prior"
            rate = float(np.average(rates[:-1], weights=sizes[:-1] + 1e-9))
            yield Response(name, "renewal_rate", basis, rate)
            if lapsed := segments[own[0]].lapsed:
                yield Response(name, "lapsed_share", basis, lapsed.share)

    def notes(self) -> Iterator[str]:
        """Yield what the fit assumes."""
        model, last, coming = self.renewals, self._last.venue, self._coming or self._last.venue
        if unstated := [name for name, own in model.last.items() if own.group.stated.size is None]:
            yield (
                f"{listing(unstated)}: for each new season buyer, {PROSPECTS} people are assumed "
                "to have considered buying. If you know how many holders and others might buy, "
                "state it as size in fit.toml."
            )
        if model.has_part_plans:
            place = model.parameters.place["saving",]
            share = 1 - self.curve.mode.covariance[place, place] / SAVING.sd**2
            source = "is assumed" if basis_of(share) == "prior" else "rests partly on the sales"
            yield (
                f"Plan buyers respond {self.price_curve['saving']:.0%} more to a plan's price if "
                f"its games' single prices do not move with it. That figure {source}."
            )
        old, new = (
            dict(zip(v.plan_kinds, [*v.plans, SEASON], strict=True)) for v in (last, coming)
        )
        following = successors(last, coming)
        for kind in (kind for kind in old if kind not in new):
            yield (
                f"{old[kind]} has no like next season, so its holders are taken to hold "
                f"{new[following[kind]]}, for no more seats over the season than they have now."
            )
        if unsold := [new[kind] for kind in new if kind not in following.values()]:
            yield (
                f"{listing(unsold)} had no like last season, so how many will buy it is assumed. "
                "It is taken to draw its buyers from the other plans."
            )

    def warnings(self) -> Iterator[str]:
        yield from prior_warnings(self.from_data, "season")
        if unseen := [name for name in self.renewals.last if not self.renewals.is_seen(name)]:
            yield (
                f"{listing(unseen)}: no renewals were seen, so their renewal rate comes from the "
                "prior, and new buyers are taken to make up for those who lapse. Add an earlier "
                "year's sales, or set renewal_rate under [priors] in fit.toml."
            )
        if not self.curve.mode.converged:
            yield "The fit of renewals did not converge. Look at the back-test before trusting it."

    def _parts_of(self, is_past: bool) -> list[_Part]:
        last, coming = self._last, None if is_past else self._coming
        venue, for_sale = (coming, coming.capacity) if coming else (last.venue, last.for_sale)
        offers = {name: PlanOffer.of(own, venue) for name, own in self.renewals.last.items()}
        held = {name: self._holdings(name, venue, is_past) for name in offers}
        seats = {
            name: seats_held(held[name], venue) * np.outer(offer.plans, offer.seats)
            for name, offer in offers.items()
        }
        covers = venue.covers[len(venue.games) :]
        room = np.minimum(for_sale / np.maximum(covers.T @ sum(seats.values()), 1), 1)
        room = np.array([room[own].min(axis=0) for own in covers])
        taken, plan_names = {g.name.casefold() for g in last.groups}, [*venue.plans, SEASON]
        holders, new = [], []
        for name, offer in offers.items():
            found, now = _fitted(self.renewals.last[name]), self._holdings(name, venue, False)
            own = seats[name] * room
            plans = np.flatnonzero(own.any(axis=1) if own.any() else offer.plans)[::-1]
            for plan in plans[: None if own.any() else 1]:
                kind = venue.plan_kinds[plan]
                label = name if plan == plans[0] else _unused(name, plan_names[plan], taken)
                parties = _parties(found, last, offer, (now["plan"] == kind).to_numpy())
                holders.append(_Part(label, name, offer, kind, own[plan], *parties))
            parties = _parties(found, last, offer, np.ones(len(now), bool))
            new.append(_Part(_unused(name, "new", taken), name, offer, None, 0 * own[0], *parties))
        return holders + new

    def _holdings(self, name: str, venue: Venue, is_past: bool) -> pd.DataFrame:
        """Return today's holders under a venue's plans, or those with whom last season began."""
        for change in self.renewals.changes if is_past else ():
            if change.after is self.renewals.last[name]:
                return change.holders[change.holders["could_renew"]]
        held, last = holdings(self.renewals.last[name]), self._last.venue
        following, old, new = successors(last, venue), plan_lengths(last), plan_lengths(venue)
        kept = {k: min(old[k] / new[n], 1) if k != n else 1 for k, n in following.items()}
        plan = held["plan"]
        return held.assign(plan=plan.map(following), tickets=held["tickets"] * plan.map(kept))

    def _tastes(
        self, values: np.ndarray, is_past: bool
    ) -> Iterator[tuple[_Part, dict[str, float], np.ndarray]]:
        """Yield each part with its coefficients, and the shares of any parties by price type."""
        parts, year = self._parts[is_past], self._last.year if is_past else None
        fitted = {
            name: self.renewals.coefficients(values, self.curve.power, name, offer, year)
            for name, offer in {part.segment: part.offer for part in parts}.items()
        }
        for part in parts:
            coefficients, shares = fitted[part.segment][part.held], np.empty(0)
            if part.held is not None and not part.seats.any():
                coefficients = {t: v for t, v in coefficients.items() if t not in _FOR_HOLDERS}
            if part.parties is not None:
                shift, shares = self._at_discounts(part, part.parties, values)
                coefficients["season"] += shift
            yield part, coefficients, shares

    def _at_discounts(
        self, part: _Part, parties: TypedParties, values: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the shift of utility, and the parties' shares, that keep the fitted sales.

        The fit is at list prices, since those who pay less are other people. In the scenario they
        feel their discount, which must not add to today's sales.
        """
        model, offer, shares = self.renewals, part.offer, parties.shares
        both = offer.within(season_prices(offer.venue, parties.prices(offer.venue)))
        listed = offer.within(season_prices(offer.venue, offer.venue.prices))
        curve = self.curve.power, max(model.saving(values), 0)
        weights = sum(
            np.outer(np.equal(offer.kinds, each.held), each.seats[offer.seats])
            for each in self._parts[False]
            if each.segment == part.segment and each.held and part.held in (None, each.held)
        ) + np.full(listed.shape[1:], 1e-9)
        saved = model.felt(listed, *curve) - model.felt(both, *curve)
        gain = np.exp(model.log_sensitivity(values, part.segment)) * saved
        gain = np.tensordot(gain, weights / weights.sum(), 2).clip(-20, 20)
        shift = float(np.log(shares @ np.exp(-gain)))  # The mean odds of not buying are kept.
        if part.held is None:
            shares = shares / expit(gain + shift - np.log(PROSPECTS - 1))
        return shift, shares / shares.sum()


_FOR_HOLDERS = ("held", "same_seats")


def fit_plans(history: History, settings: Settings, audit: Audit) -> Plans | None:
    """Fit the demand for plans, or return None if none sold in the last season.

    What the fit assumes and warns of goes to the `audit`.
    """
    records, seasons = history.records, list[Replay]()
    for record in records:
        with audit.about(record.year if len(records) > 1 else None):
            seasons += replay(record, settings, audit, [g for g in record.groups if g.is_season])
    if not any(each.year == records[-1].year for each in seasons):
        return None
    venues = [*(record.venue for record in records), history.coming or records[-1].venue]
    has_part_plans = any(venue.plans for venue in venues)
    renewals = Renewals(seasons, turnovers(seasons, audit), settings, has_part_plans)
    modes = fits_by_power(renewals.fit, renewals.fit(1.0))
    evidence = {power: mode.log_evidence for power, mode in modes.items()}
    curves = weighted_curves(modes, evidence, PLAN_POWERS if has_part_plans else POWERS)
    plans = Plans(history, renewals, curves)
    audit.assumptions += plans.notes()
    audit.warnings += plans.warnings()
    return plans


def _shares_from_data(model: Renewals, curves: list[CurveFit]) -> Iterator[tuple[str, float]]:
    for name in model.last:
        place = model.parameters.place["price", name]
        logs = [curve.mode.parameters[place] for curve in curves]
        yield name, share_from_data(curves, logs, place, model.parameters.covariance[place, place])


def _fitted(replay: Replay) -> FittedSegment:
    people = replay.choices.person[replay.choices.bought]
    return FittedSegment(replay, len(people), "listed", "MNL", people, np.ones(len(people)))


def _unused(name: str, label: str, taken: set[str]) -> str:
    found = f"{name[: max(93 - len(label), 45)]} ({label[:45]})"
    while found.casefold() in taken:
        found += "+"
    taken.add(found.casefold())
    return found


def _parties(
    found: FittedSegment, record: Record, offer: PlanOffer, is_own: np.ndarray
) -> tuple[dict[str, Any], TypedParties | None]:
    """Describe a segment whose parties are like those of some of its orders, or else of all."""
    orders, venue = found.replay.group.orders, offer.venue
    orders = orders[is_own] if is_own.any() else orders
    people = np.unique(orders["person"])
    allowed = np.outer(np.append(np.zeros(len(venue.games), bool), offer.plans), offer.seats)
    limit = np.full(len(allowed), found.replay.parties.limit[len(record.venue.games) :].max())
    found = replace(found, people=people, weights=np.ones(len(people)))
    content = assembly.segment_content(found, venue, None, allowed, limit)
    return content, typed_parties(record, orders, content["quantity"], venue)


def _holders_content(part: _Part) -> dict[str, Any]:
    offer, limit = part.offer, part.content["ticket_limit"] or np.inf
    party = sum(min(size, limit) * share for size, share in part.content["quantity"].items())
    content: dict[str, Any] = {"size": int(part.seats.sum() / party + 0.005)}
    if part.seats.any():
        seats = pd.Series(part.seats, offer.venue.categories["name"])
        content["holders"] = seats[seats > 0].round(2).to_dict()
        content["held_plan"] = offer.plan_names[offer.kinds.index(str(part.held))]
    return content
