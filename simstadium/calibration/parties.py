"""Parties: their sizes, which ticket limits cut off (section 4.3), and their price types."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.customers import Group
from simstadium.exports.history import Record
from simstadium.exports.venue import Venue
from simstadium.scenario.applicants import evenly_mixed
from simstadium.scenario.values import LARGEST_PARTY, MOST_KINDS_OF_PARTY

_FEWEST_AT_LIMIT = 5
_LEAST_AGREEMENT = 0.9
_MOST_MIXED = 8  # Mixes of several price types. The evaluator's work grows with them.


class Parties(NamedTuple):
    seen: np.ndarray  # [person]: 0 if nothing is known
    is_at_least: np.ndarray  # [person]: the party may be larger than seen
    size: np.ndarray  # [person]: with the unknown ones filled in
    limit: np.ndarray  # [product]


def party_shares(seen: np.ndarray, is_at_least: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Estimate the share of each party size, from 0, by the product-limit method.

    Parties that may exceed every size seen stay at their limit.
    """
    exact = np.bincount(seen, weights * ~is_at_least)
    cut_off = np.bincount(seen, weights * is_at_least)
    at_risk = np.cumsum((exact + cut_off)[::-1])[::-1] - cut_off
    hazard = exact / np.maximum(at_risk, 1e-300)
    hazard[-1] = 1
    return hazard * np.cumprod([1, *(1 - hazard[:-1]).clip(0)])


def find_parties(group: Group, products: list[str], audit: Audit) -> Parties:
    person, product, tickets = group.orders[["person", "product", "tickets"]].to_numpy().T
    applied = np.minimum(group.people["party"].to_numpy(float), LARGEST_PARTY)
    limit = _limits(group, applied[person], products, audit)
    agrees = (np.minimum(applied[person], limit[product]) == tickets)[~np.isnan(applied[person])]
    if len(agrees) and agrees.mean() < _LEAST_AGREEMENT:
        applied = np.full(len(applied), np.nan)
        audit.assumptions.append(
            f"{group.name}: only {agrees.mean():.0%} of purchases match the quantity applied for, "
            "so party sizes come from purchases."
        )
    # Otherwise, the first purchase that no limit cut off; failing that, the largest.
    at_limit = tickets == limit[product]
    order = np.lexsort((-tickets * at_limit, at_limit))[::-1]
    seen, is_at_least = np.zeros(len(applied), int), np.ones(len(applied), bool)
    seen[person[order]], is_at_least[person[order]] = tickets[order], at_limit[order]
    listed = ~np.isnan(applied)
    seen[listed], is_at_least[listed] = applied[listed], False
    cumulative = np.cumsum(party_shares(seen, is_at_least, np.ones(len(seen))))
    below = cumulative[np.maximum(seen[is_at_least] - 1, 0)]
    size = seen.copy()
    drawn = np.searchsorted(cumulative[:-1], below + (1 - below) * evenly_mixed(len(below)))
    size[is_at_least] = np.maximum(drawn, seen[is_at_least])
    if (unknown := int((seen == 0).sum())) and not group.is_season:
        audit.assumptions.append(
            f"{group.name}: {counted(unknown, 'applicant')} who bought nothing had no party size, "
            "and were given sizes like the others'."
        )
    return Parties(seen, is_at_least, size, limit)


def _limits(group: Group, applied: np.ndarray, products: list[str], audit: Audit) -> np.ndarray:
    """Return the stated ticket limits, and those that show because larger applications were cut."""
    limit, found = group.limit.copy(), []
    sold_in, tickets = group.orders[["product", "tickets"]].to_numpy().T
    for product in np.unique(sold_in):
        most = tickets[sold_in == product].max()
        cut = tickets[(sold_in == product) & (applied > most)]
        if (
            np.isinf(limit[product])
            and len(cut) >= _FEWEST_AT_LIMIT
            and (cut == most).mean() >= _LEAST_AGREEMENT
        ):
            limit[product] = most
            found.append(f"{most} for {products[product]}")
    if found:
        audit.assumptions.append(
            f"{group.name}: nobody got more tickets than {listing(found)}, though some applied for "
            "more. That is taken to be a ticket limit."
        )
    return limit


class TypedParties(NamedTuple):
    """This holds a segment's kinds of party, by the price types of their tickets."""

    price_types: list[str]
    tickets: np.ndarray  # [kind, type]
    shares: np.ndarray  # [kind]

    def prices(self, venue: Venue) -> np.ndarray:
        """Return the mean price of a party's tickets, by kind, product and seat category."""
        mixes = self.tickets / self.tickets.sum(axis=1, keepdims=True)
        return np.tensordot(mixes, venue.prices_by_type, 1)

    def content(self) -> dict[str, Any]:
        """Return the keys with which a scenario's segment states them."""
        parties = [
            {
                "tickets": {name: n for name, n in zip(self.price_types, own, strict=True) if n},
                "share": round(share, 6),
            }
            for own, share in zip(self.tickets.tolist(), self.shares.tolist(), strict=True)
        ]
        return {"quantity": {}, "parties": parties}


def typed_parties(
    record: Record, orders: pd.DataFrame, sizes: dict[int, float], venue: Venue
) -> TypedParties | None:
    """Split the shares of party `sizes` by price type as some `orders` of that size were split.

    Return None if all paid the list price, as any type does that the `venue` no longer has. A rare
    mix becomes parties of one type each, which keeps the tickets of every type.
    """
    types, known = venue.price_types, record.venue.price_types
    is_now = np.eye(len(types), dtype=int)[[types.index(n) if n in types else 0 for n in known]]
    every = record.tickets_by_type.astype(int) @ is_now
    if not (tickets := every[orders["order"]])[:, 1:].any():
        return None
    mixed = every[(every > 0).sum(axis=1) > 1]
    mixes = Counter(map(tuple, (mixed / mixed.sum(axis=1, keepdims=True)).tolist()))
    common = dict(mixes.most_common(_MOST_MIXED))
    kinds, counts = np.unique(tickets, axis=0, return_counts=True)
    found: dict[tuple[int, ...], float] = {}
    for size, share in sizes.items():
        distance = np.abs(kinds.sum(axis=1) - size)
        near = distance == distance.min()
        for kind, part in zip(kinds[near], share * counts[near] / counts[near].sum(), strict=True):
            mix = kind / kind.sum()
            pure = zip(size * np.eye(len(types), dtype=int)[kind > 0], mix[kind > 0], strict=True)
            for own, weight in [(kind, 1)] if kind.sum() == size and tuple(mix) in common else pure:
                found[tuple(own)] = found.get(tuple(own), 0) + part * weight
    kept = sorted(sorted(found, key=found.__getitem__)[-MOST_KINDS_OF_PARTY:], key=sum)
    shares = np.array([found[kind] for kind in kept])
    return TypedParties(types, np.array(kept), shares / shares.sum())
