"""Party sizes: a multinomial whose observations are cut off by ticket limits (section 4.3)."""

from typing import NamedTuple

import numpy as np

from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.customers import Group
from simstadium.scenario.applicants import evenly_mixed
from simstadium.scenario.values import LARGEST_PARTY

_FEWEST_AT_LIMIT = 5
_LEAST_AGREEMENT = 0.9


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
