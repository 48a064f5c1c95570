"""Sorting the parties who came for one game into segments, by the tickets that they bought.

Groups, and parties with children or students, are other people than those who pay the list price.
So each is a segment with its own tastes, and its discount is never taken for a price cut.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.choice.grouped_logit import distinct_rows
from simstadium.exports.history import Record
from simstadium.files.labels import match
from simstadium.scenario.values import LARGEST_PARTY

_SINGLES, _FURTHER, _GROUPS = "Single games", "Further purchases", "Groups"

_FEWEST_ORDERS, _MOST_KINDS = 30, 8
_SIZE_CLASSES = np.array([1, 2, 3, 4, 5, 7, 11, 21, 41])  # The least party of each.
_EXACT_SIZES = 6  # Larger parties take the mean size of their class.
_MOST_MIXES = 3  # For each kind, besides those of one price type.
_LEAST_MIX_SHARE = 0.05


class Kinds(NamedTuple):
    names: list[str]
    price_types: list[str]  # of any year, with the list price first
    orders: list[pd.DataFrame]  # by year, with their `kind` and `party_class`
    tickets: np.ndarray  # [order of any year, type]
    classes: pd.DataFrame  # `kind`, the `least` party, and its share of the kind's `orders`
    class_mixes: np.ndarray  # [class, type]

    def parties(self, kind: int, shares: np.ndarray, on_sale: list[str]) -> dict[str, Any]:
        """Describe a kind's parties for a scenario, given each class's share of those who come.

        Tickets of a price type that is not `on_sale` any more are at the list price.
        """
        orders = pd.concat(self.orders)
        own = (orders["kind"] == kind).to_numpy()
        party_class, types = orders["party_class"].to_numpy()[own], self.price_types
        weight = shares[party_class] / np.bincount(party_class)[party_class]
        tickets = self.tickets[own] @ np.eye(len(on_sale))[type_places(on_sale, types)]
        tickets, weight = _with_few_mixes(tickets, weight)
        tickets, weight = _with_few_sizes(tickets, weight)
        party, first = distinct_rows(tickets := tickets.astype(np.int64))
        found = zip(tickets[first], np.bincount(party, weight) / weight.sum(), strict=True)
        listed = sorted((row.sum(), row.tolist(), round(float(share), 7)) for row, share in found)
        if not tickets[:, 1:].any():
            return {"quantity": {int(size): share for size, _, share in listed if share}}
        return {
            "parties": [
                {"tickets": {t: n for t, n in zip(on_sale, row, strict=True) if n}, "share": share}
                for _, row, share in listed
                if share
            ]
        }


def type_places(known: list[str], price_types: list[str]) -> np.ndarray:
    """Find price types among the `known`. The list price, by any name, and new ones come first."""
    return np.append(0, match(price_types[1:], known).clip(0))


def kinds_of(records: list[Record], chosen: list[np.ndarray], are_extras: bool) -> Kinds:
    """Sort the `chosen` orders of each year, which are all single games' or only the extra ones."""
    others = [name for record in records[::-1] for name in record.venue.price_types[1:]]
    types = list(dict.fromkeys([records[-1].venue.price_types[0], *others]))
    tickets = np.vstack(
        [
            r.tickets_by_type[own] @ np.eye(len(types))[type_places(types, r.venue.price_types)]
            for r, own in zip(records, chosen, strict=True)
        ]
    )
    by_year = [record.orders[own] for record, own in zip(records, chosen, strict=True)]
    # A group that is larger than any party of a scenario comes as several.
    parts = [np.ceil(orders["tickets"] / LARGEST_PARTY).to_numpy(int) for orders in by_year]
    by_year = [own.loc[own.index.repeat(n)] for own, n in zip(by_year, parts, strict=True)]
    tickets = (tickets / np.concatenate(parts)[:, None]).repeat(np.concatenate(parts), axis=0)
    every = pd.concat(by_year)
    size = tickets.sum(axis=1)
    discounted = np.where(np.arange(len(types)) > 0, tickets, 0.5).argmax(axis=1)
    plain = _FURTHER if are_extras else _SINGLES
    labels = np.array([plain, *(f"With {name[:70]} tickets" for name in types[1:])], object)
    listed = every["segment"].where((every["segment"] != "") & (not are_extras), plain)
    labels = np.where(discounted > 0, labels[discounted], listed)
    kind, names = _common(np.where(every["is_group"], _GROUPS, labels), plain)
    taken = {g.name.casefold() for g in records[-1].groups if g.is_season or are_extras}
    names = [f"{name[:80]} (by game)" if name.casefold() in taken else name for name in names]
    size_class = np.searchsorted(_SIZE_CLASSES, size, "right") - 1
    party_class, first = distinct_rows(np.column_stack([kind, size_class]))
    counts = np.bincount(party_class)
    classes = pd.DataFrame(
        {
            "kind": kind[first],
            "least": pd.Series(size).groupby(party_class).min(),
            "orders": counts / np.bincount(kind)[kind[first]],
        }
    )
    mixes = pd.DataFrame(tickets / size[:, None]).groupby(party_class).mean().to_numpy()
    ends = np.cumsum([len(orders) for orders in by_year])[:-1]
    orders = [
        own.assign(kind=kinds, party_class=of_class)
        for own, kinds, of_class in zip(
            by_year, np.split(kind, ends), np.split(party_class, ends), strict=True
        )
    ]
    return Kinds(names, types, orders, tickets, classes, mixes)


def _common(labels: np.ndarray, plain: str) -> tuple[np.ndarray, list[str]]:
    """Number the labels from the commonest, merging rare ones into the plain kind."""
    counts = pd.Series(labels).value_counts()
    kept = counts.index[counts >= _FEWEST_ORDERS][: _MOST_KINDS - 1].union([_GROUPS])
    merged = pd.Series(np.where(np.isin(labels, kept), labels, plain))
    names = merged.value_counts().index
    return names.get_indexer(merged), names.tolist()  # type: ignore[arg-type]


def _with_few_mixes(tickets: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace a party of a rare mix with parties of its size that have one price type each.

    That keeps the tickets of each type, and spares the evaluator a population for every mix.
    """
    size = tickets.sum(axis=1)
    mix = np.unique((tickets / size[:, None]).round(9), axis=0, return_inverse=True)[1].ravel()
    is_pure = tickets.max(axis=1) == size
    shares = np.bincount(mix, weight * ~is_pure * (size <= _EXACT_SIZES)) / weight.sum()
    common = [n for n in np.argsort(-shares)[:_MOST_MIXES] if shares[n] >= _LEAST_MIX_SHARE]
    is_kept = np.isin(mix, common) & (size <= _EXACT_SIZES)
    party, price_type = np.nonzero(tickets * ~is_kept[:, None])
    pure = np.eye(tickets.shape[1])[price_type] * size[party, None]
    parts = weight[party] * tickets[party, price_type] / size[party]
    return np.vstack([tickets[is_kept], pure]), np.append(weight[is_kept], parts)


def _with_few_sizes(tickets: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each large party the two whole sizes around its class's mean, keeping the tickets."""
    size = tickets.sum(axis=1)
    is_large = size > _EXACT_SIZES
    keys = np.column_stack([np.searchsorted(_SIZE_CLASSES, size, "right"), tickets.argmax(axis=1)])
    alike, first = distinct_rows(keys[is_large])
    total = np.bincount(alike, weight[is_large], len(first))
    mean = np.bincount(alike, (weight * size)[is_large], len(first)) / np.maximum(total, 1e-300)
    mean = mean.clip(_EXACT_SIZES + 1, LARGEST_PARTY)
    price_type, above = np.eye(tickets.shape[1])[keys[is_large][first, 1]], mean % 1
    below_and_above = [price_type * np.floor(mean)[:, None], price_type * np.ceil(mean)[:, None]]
    return (
        np.vstack([tickets[~is_large], *below_and_above]),
        np.concatenate([weight[~is_large], total * (1 - above), total * above]),
    )
