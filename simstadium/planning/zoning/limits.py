"""What the user asks of a zoning.

A *section* is a seat category. A *zoning* is an array that numbers each section's price point.
Today's price points keep their numbers, so a section has moved if its number has changed.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from simstadium.errors import InputError, check_count, listing, mention, unknown
from simstadium.files.labels import as_label
from simstadium.files.text import folded
from simstadium.scenario import Scenario

MOST_PRICE_POINTS = 40

Sections = str | int | Sequence[str | int]
"""Names of sections, as a list or between commas. "101-104" stands for a run of numbers."""

_OPPOSITES = ({"east": "west", "west": "east"}, {"north": "south", "south": "north"})


@dataclass(frozen=True, eq=False)
class Limits:
    today: np.ndarray  # [section]: today's zoning
    price_points: int
    moves: int
    is_pinned: np.ndarray  # [section]
    block: np.ndarray  # [section]: those with the same number must share a price point

    def moves_in(self, zonings: np.ndarray) -> np.ndarray:
        return np.asarray((zonings != self.today).sum(axis=-1))

    def allow(self, zoning: np.ndarray) -> bool:
        is_matched = len(set(zip(self.block, zoning, strict=True))) == self.block.max() + 1
        return bool(
            is_matched
            and len(set(zoning)) <= self.price_points
            and self.moves_in(zoning) <= self.moves
            and (zoning == self.today)[self.is_pinned].all()
        )


def limits_of(
    scenario: Scenario,
    price_points: int | None,
    max_moves: int | None,
    pin: Sections,
    match: Iterable[Sections],
    mirror: bool,
) -> Limits:
    points, seats = scenario.price_points, scenario.seat_categories
    today = np.array([points.index(each.price_point) for each in seats])
    if price_points is not None:
        check_count("price_points", price_points, 1, max(MOST_PRICE_POINTS, len(points)))
    if max_moves is not None:
        check_count("max_moves", max_moves, 0, 1_000_000)
    is_pinned = np.isin(np.arange(len(seats)), _sections(scenario, pin, "pin"))
    # A free section has no price that another could share.
    is_pinned |= [not any(scenario.prices[each.price_point].values()) for each in seats]
    groups = [_matched(scenario, each) for each in ([match] if isinstance(match, str) else match)]
    links = np.eye(len(seats), dtype=bool)
    for group in [*groups, *(_mirror_pairs(scenario) if mirror else ())]:
        links[group[0], group] = True
    block = connected_components(links, directed=False)[1]
    for own in (is_pinned & (block == number) for number in np.unique(block)):
        if len(set(today[own])) > 1:
            names = listing(seats[n].name for n in np.flatnonzero(own))
            raise InputError(
                f"match: {names} must share a price point, but are pinned in different ones. "
                "Remove the match or a pin."
            )
    return Limits(
        today,
        min(price_points or len(points), len(seats)),
        len(seats) if max_moves is None else max_moves,
        is_pinned,
        block,
    )


def _matched(scenario: Scenario, given: Sections) -> list[int]:
    if len(found := _sections(scenario, given, "match")) < 2 and not isinstance(given, list):
        raise InputError(
            f'match: "{given}" is not a group of sections. Name those that must share a price '
            'point together, as in "101,107".'
        )
    if not found:
        raise InputError("match: a group names no section. Name two or more, or remove it.")
    return found


def _sections(scenario: Scenario, given: Sections, key: str) -> list[int]:
    """Find sections by their own names, or by their seat category's or their price point's."""
    seats = list(enumerate(scenario.seat_categories))
    known: dict[str, list[int]] = defaultdict(list)
    for number, each in seats:
        known[folded(each.price_point)].append(number)
    known |= {folded(name): [number] for number, each in seats for name in each.sections}
    known |= {folded(each.name): [number] for number, each in seats}

    def found(name: str) -> Iterator[int]:
        if folded(name) in known:
            yield from known[folded(name)]
        elif "," in name:
            yield from (n for part in name.split(",") if part.strip() for n in found(part.strip()))
        elif (run := re.fullmatch(r"(\d+) *- *(\d+)", name)) and set(run.groups()) <= set(known):
            first, last = sorted(map(int, run.groups()))
            yield from (
                n for k in known if k.isdecimal() and first <= int(k) <= last for n in known[k]
            )
        else:
            raise InputError(f"{key}: {unknown('section', name, [each.name for _, each in seats])}")

    names = [given] if isinstance(given, str | int) else given
    return sorted({number for name in names for number in found(as_label(name))})


def _mirror_pairs(scenario: Scenario) -> list[list[int]]:
    """Pair the sections that face each other, if they share a price point today."""
    seats = scenario.seat_categories
    pairs = list(_facing([each.name for each in seats]))
    alike = [pair for pair in pairs if len({seats[n].price_point for n in pair}) == 1]
    if not alike:
        raise InputError(
            "mirror: the sections' names do not show which face each other. Give each pair with "
            "match instead."
        )
    if apart := [" and ".join(seats[n].name for n in p) for p in pairs if p not in alike]:
        mention(f"mirror: these differ in price today, so need not match: {listing(apart)}.")
    paired = {number for pair in pairs for number in pair}
    if alone := [each.name for number, each in enumerate(seats) if number not in paired]:
        mention(f"mirror: no section was found to face {listing(alone)}.")
    return alike


def _facing(names: list[str]) -> Iterator[list[int]]:
    """Pair numbers that are halfway round their tier, and names such as East and West."""
    tiers = defaultdict(list)
    for number, name in enumerate(names):
        if name.isdecimal():
            tiers[int(name) // 100].append(number)
    for tier in (own for own in tiers.values() if len(own) % 2 == 0):
        tier.sort(key=lambda number: int(names[number]))
        yield from map(list, zip(tier, tier[len(tier) // 2 :], strict=False))
    places = {folded(name): number for number, name in enumerate(names)}
    for name, number in places.items():
        for opposite in _OPPOSITES:
            parts = re.split(f"({'|'.join(opposite)})", name)
            other = places.get("".join(opposite.get(part, part) for part in parts))
            if other is not None:
                yield from [[number, other]] if other > number else ()
                if other != number:
                    break
