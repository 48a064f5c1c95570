"""A new price type: some of the parties who pay the list price today qualify for it.

They stay in their segments, with their tastes, sizes and times, and only their tickets' type
changes. So at the list price they buy what they buy today, whatever their `response`.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from simstadium.errors import InputError, listing
from simstadium.evaluation.uncertainty import drawn_markets, gain_interval
from simstadium.planning.offers.design import (
    Design,
    Effect,
    Outcome,
    Range,
    Values,
    with_name_known,
)
from simstadium.planning.offers.statement import NewPriceType
from simstadium.scenario import SEASON, Market, market_of
from simstadium.scenario.belief import Belief
from simstadium.scenario.checks import response_name
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import random_terms_of, with_type_responses
from simstadium.scenario.population import distribution_of
from simstadium.scenario.schema import Party, Segment

OTHER_PEOPLE = (
    0.3  # Assumed: how far an elasticity may be from that of the buyers it is taken from.
)

_DRAWS_OF_LIKE = 40
_LEAST_ELASTICITY = 0.02  # With less, there is no response that could be scaled to the range.
_RARE = 0.01  # A kind of party with less of a share is not borrowed.


class PriceTypeDesign(Design):
    def __init__(self, today: Market, stated: NewPriceType, place: str) -> None:
        self.name, self._stated, self._place, self._today = stated.name, stated, place, today
        content = with_name_known(today.scenario, stated.name)
        content["price_types"] = [*content.get("price_types", ()), {"name": stated.name}]
        self._kinds = stated.parties or self._borrowed_parties()
        for number, parties in self._parties().items():
            content["segments"][number].pop("quantity", None)
            content["segments"][number]["parties"] = [party.model_dump() for party in parties]
        self.market = market_of(content)
        self._elasticity = elasticity_of(self.market, self.name)
        if not self._elasticity < -_LEAST_ELASTICITY:
            raise InputError(
                f"{place}: in the scenario, those who qualify buy no more when prices fall, so no "
                "elasticity can be given to them. Name other segments, or fit the scenario anew."
            )
        low, high = sorted(stated.elasticity or self._borrowed_elasticity())
        source = "stated" if stated.elasticity else f"like {stated.like}"
        self.ranges = {"elasticity": Range(low, high, source, -math.inf, 0.0)}
        self.prices = market_of(self.content()).catalog.by_type(today.prices)
        self._qualifies = self.market.catalog.mixes[:, -1] > 0
        self.notes = self._notes()

    def withdrawn(self, market: Market) -> Market:
        return market

    def on_sale(self, market: Market, values: Values) -> Market:
        # The range is of the elasticity itself, so it replaces the fit's doubt about theirs.
        own = self._elasticity if market is self.market else elasticity_of(market, self.name)
        response = values["elasticity"] / min(own, -_LEAST_ELASTICITY)
        return with_type_responses(market, {response_name(self.name): response - 1})

    def responses(self) -> np.ndarray:
        return np.linspace(0, min(1.5 * self.ranges["elasticity"].low, -3), 13)

    def new_buyers(self, outcome: Outcome) -> float:
        before, after = (flow.tickets_by_mix[self._qualifies].sum() for flow in outcome)
        return float(after - before) / self._mean_party

    def displaced(self) -> np.ndarray:
        before, after = (flow.tickets_by_mix[~self._qualifies] for flow in self._outcome)
        return (before - after).sum(axis=(0, 2))[self.market.catalog.games]

    def effects(self) -> list[Effect]:
        catalog, own = self.market.catalog, self._qualifies
        before, after = (flow.tickets_by_mix for flow in self._outcome)
        full, paid = catalog.by_mix(self.market.prices), catalog.by_mix(self.prices)
        seats, change = catalog.covers.sum(axis=1)[:, None], after - before
        given = float((before * (paid - full)).sum())
        at_discount = (before * catalog.mixes[:, -1, None, None] * (paid != full)).sum(axis=0)
        # New tickets are valued at what those who qualify pay for their seats of today.
        growth = change[own].sum(axis=2) / np.maximum(before[own].sum(axis=2), 1e-9)
        new = float((growth * (before * paid)[own].sum(axis=2)).sum())
        return [
            Effect(
                "Would have paid full price",
                (before * (paid != full)).sum() / self._mean_party,
                (at_discount * seats).sum(),
                given,
            ),
            Effect("New buyers", self.new_buyers(self._outcome), (change[own] * seats).sum(), new),
            Effect("Moves to other seats", math.nan, math.nan, (change * paid)[own].sum() - new),
            Effect(
                "Seats taken from or freed for others",
                math.nan,
                (change[~own] * seats).sum(),
                (change * paid)[~own].sum(),
            ),
        ]

    def content(self) -> dict[str, Any]:
        content, assumed = self.market.scenario.to_dict(), self.ranges["elasticity"]
        content["price_types"][-1] |= {
            "discount": self._stated.discount or 0.0,
            "prices": self._stated.prices,
            "response": abs(assumed.at(0) / self._elasticity),
        }
        doubt = {
            "name": f"the assumed response to {self.name}"[:100],
            "kind": "prior",
            "names": [response_name(self.name)],
            "standard_errors": [abs((assumed.at(-1) - assumed.at(0)) / self._elasticity)],
        }
        return content | {"doubts": [*content.get("doubts", ()), doubt]}

    @cached_property
    def _outcome(self) -> Outcome:
        return self.outcome(self.middle)

    @cached_property
    def _mean_party(self) -> float:
        orders = [
            (party.size, party.share * _orders(self.market, number))
            for number, segment in enumerate(self.market.scenario.segments)
            for party in _paying(segment, self.name)
        ]
        sizes, weights = np.transpose(orders)
        return float(np.average(sizes, weights=weights))

    def _parties(self) -> dict[int, list[Party]]:
        """Return the new parties of each segment in which some qualify."""
        stated, segments = self._stated, self._today.scenario.segments
        shares = stated.share_of_buyers or stated.share_of_tickets or 0.0
        if isinstance(shares, dict):
            pools = [([n], shares[s.name]) for n, s in enumerate(segments) if shares.get(s.name)]
        else:
            pools = [([n for n, s in enumerate(segments) if s.channel != SEASON], shares)]
        return {n: own for pool in pools for n, own in self._relabelled(*pool).items()}

    def _relabelled(self, numbers: list[int], share: float) -> dict[int, list[Party]]:
        """Give the type to this share of these segments' buyers, among parties of the same size."""
        scenario, by_size = self._today.scenario, defaultdict[int, float](float)
        place = f"{self._place}.share_of_{'buyers' if self._stated.share_of_buyers else 'tickets'}"
        plain = {n: _at_list_price(scenario.segments[n], scenario.list_price_type) for n in numbers}
        for number, shares in plain.items():
            if self._today.distributions[number].listed is not None:
                raise InputError(
                    f'{place}: "{scenario.segments[number].name}" comes from an applicant list, '
                    "which has no price types. Give a table of shares for other segments, or "
                    "remove applicants from the scenario."
                )
            orders = _orders(self._today, number)
            for size, own in shares.items():
                by_size[size] += own * orders
        if not (total := sum(by_size.values())):
            raise InputError(
                f"{place}: none of these buyers pays the list price today. Give a table of shares "
                "for the segments that do."
            )
        kinds = self._kinds or [
            Party(tickets={self.name: size}, share=orders / total)
            for size, orders in by_size.items()
        ]
        kinds = [kind for kind in kinds if kind.share]
        orders = share * total / sum(kind.share for kind in kinds)
        if self._stated.share_of_tickets:
            tickets = share * sum(size * count for size, count in by_size.items())
            orders = tickets / sum(kind.size * kind.share for kind in kinds)
        rates = [orders * kind.share / max(by_size[kind.size], 1e-100) for kind in kinds]
        taken = defaultdict[int, float](float)
        for kind, rate in zip(kinds, rates, strict=True):
            taken[kind.size] += rate
        if taken[size := max(taken, key=taken.__getitem__)] > 1 + 1e-9:
            most = math.floor(1000 * share / taken[size]) / 1000
            raise InputError(
                f"{place}: only {by_size[size] / total:.1%} of these buyers come in parties of "
                f"{size}, which is too few for so many to qualify. "
                + (f"Give {most:g} or less, or state" if most else "State")
                + " parties of other sizes."
            )
        found = {}
        for number, shares in plain.items():
            parties = [
                p
                for p in scenario.segments[number].parties
                if not _is_plain(p, scenario.list_price_type)
            ]
            parties += [
                Party(tickets={scenario.list_price_type: size}, share=own * left)
                for size, own in shares.items()
                if (left := 1 - taken[size]) > 1e-9
            ]
            parties += [
                Party(tickets=kind.tickets, share=min(shares[kind.size] * rate, 1))
                for kind, rate in zip(kinds, rates, strict=True)
                if kind.size in shares
            ]
            if any(self.name in party.tickets for party in parties):
                found[number] = parties
        return found

    def _borrowed_parties(self) -> list[Party]:
        """Return the kinds of party that buy the type that it is like, with its name put in."""
        if not (like := self._stated.like):
            return []
        orders, scenario = defaultdict[tuple[int, int], float](float), self._today.scenario
        for number, segment in enumerate(scenario.segments):
            for party in _paying(segment, like):
                kind = party.size - party.tickets[like], party.tickets[like]
                orders[kind] += party.share * _orders(self._today, number)
        if not sum(orders.values()):
            raise self._nothing_to_borrow()
        least = min(_RARE * sum(orders.values()), max(orders.values()))
        usual = {kind: count for kind, count in orders.items() if count >= least}
        return [
            Party(
                tickets={
                    n: k
                    for n, k in zip((scenario.list_price_type, self.name), kind, strict=True)
                    if k
                },
                share=count / sum(usual.values()),
            )
            for kind, count in usual.items()
        ]

    def _borrowed_elasticity(self) -> tuple[float, float]:
        like = self._stated.like or ""
        if not (own := elasticity_of(self._today, like)) < 0:
            raise self._nothing_to_borrow()
        markets = drawn_markets(Belief(self._today), _DRAWS_OF_LIKE)
        low, high = gain_interval(
            np.array([elasticity_of(each, like) for each in markets] or [own])
        )
        margin = math.hypot((high - low) / 2, OTHER_PEOPLE * own)
        return own - margin, min(own + margin, 0.0)

    def _nothing_to_borrow(self) -> InputError:
        return InputError(
            f'{self._place}.like: the scenario has no buyers of "{self._stated.like}" who respond '
            "to price. Remove this, and state elasticity."
        )

    def _notes(self) -> list[str]:
        stated, scenario = self._stated, self._today.scenario
        shares = stated.share_of_buyers or stated.share_of_tickets
        who = (
            listing(f"{100 * share:.3g}% in {name}" for name, share in shares.items())
            if isinstance(shares, dict)
            else f"{100 * (shares or 0):.3g}% in single games"
        )
        kinds = [
            " with ".join(f"{count} {name}" for name, count in kind.tickets.items() if count)
            + f" ({kind.share:.0%})"
            for kind in self._kinds
        ]
        return [
            f"Of today's {'buyers' if stated.share_of_buyers else 'tickets'} at the "
            f"{scenario.list_price_type} price, those who qualify are {who}. The gain is about in "
            "proportion to that share, and its interval takes the share as known.",
            f"Their parties are {listing(kinds)}."
            if kinds
            else f"Every ticket in their parties is at the {self.name} price.",
            "Today they choose games, seats and days like the rest of their segment, whose "
            f"elasticity in the scenario is {self._elasticity:.2f}. Nobody else gets the discount.",
        ]


def elasticity_of(market: Market, price_type: str) -> float:
    """Return the elasticity of the parties who have a ticket of this type, or NaN if none has."""
    scenario, tickets, response = market.scenario, 0.0, 0.0
    for number, segment in enumerate(scenario.segments):
        if parties := _paying(segment, price_type):
            distributions = list(market.distributions)
            distributions[number] = distribution_of(
                scenario, segment.model_copy(update={"parties": parties}), random_terms_of(scenario)
            )
            demand = UnconstrainedDemand(replace(market, distributions=distributions), number)
            own = segment.size * sum(party.share for party in parties) * demand.purchases()[1].sum()
            tickets, response = tickets + own, response + own * demand.elasticity()
    return float(response / tickets) if tickets else math.nan


def _paying(segment: Segment, price_type: str) -> list[Party]:
    return [party for party in segment.parties if party.share and party.tickets.get(price_type)]


def _is_plain(party: Party, list_price_type: str) -> bool:
    return party.tickets.get(list_price_type) == party.size


def _at_list_price(segment: Segment, list_price_type: str) -> dict[int, float]:
    """Return the share of a segment that pays the list price for all, by the size of party."""
    shares = defaultdict(float, segment.quantity)
    for party in segment.parties:
        shares[party.size] += party.share * _is_plain(party, list_price_type)
    return {size: share for size, share in shares.items() if share}


def _orders(market: Market, segment: int) -> float:
    """Return a segment's orders over the season, if there were seats for all."""
    chances, _ = UnconstrainedDemand(market, segment).purchases()
    return float(market.scenario.segments[segment].size * chances.sum())
