"""A policy's constraints as linear rules on whole cents, each with a name that a manager knows."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from simstadium.errors import InputError, unknown
from simstadium.scenario import Scenario
from simstadium.search.policy import Constraints
from simstadium.search.variables import Variables

# Its name, the variables added, the variables taken away, and the most that this may come to.
_Rule = tuple[str, Iterable[int], Iterable[int], int]


@dataclass(frozen=True, eq=False)
class Rules:
    """`matrix @ cents <= limits`, all in whole numbers, and `cents >= least`."""

    names: list[str]
    matrix: sparse.csr_array
    limits: np.ndarray
    least: np.ndarray  # one cent, or nothing for a price that is free today

    def allow(self, cents: np.ndarray) -> bool:
        return bool((self.matrix @ cents <= self.limits).all() and (cents >= self.least).all())

    def broken_by(self, cents: np.ndarray) -> list[str]:
        rows = np.flatnonzero(self.matrix @ cents > self.limits + 1e-3)
        return list(dict.fromkeys(self.names[row] for row in rows))

    def only(self, names: list[str]) -> "Rules":
        rows = np.flatnonzero(np.isin(self.names, names))
        kept = [self.names[row] for row in rows]
        return Rules(kept, self.matrix[rows], self.limits[rows], self.least)


def rules_of(
    scenario: Scenario, variables: Variables, constraints: Constraints, source: str
) -> Rules:
    rules = list(_bounds(variables, constraints, source))
    if constraints.max_season_increase is not None:
        rules += _season_caps(variables, constraints.max_season_increase)
    if constraints.price_order:
        rules += _price_order(variables, scenario.price_order)
    if constraints.game_order:
        rules += _game_order(variables)
    matrix = sparse.dok_array((len(rules), variables.count))
    for row, (_, added, taken, _) in enumerate(rules):
        for sign, members in ((1, added), (-1, taken)):
            for variable in members:
                matrix[row, variable] += sign
    limits = np.array([rule[3] for rule in rules], float)
    least = np.sign(variables.today_values())
    return Rules([rule[0] for rule in rules], matrix.tocsr(), limits, least)


def _exact(number: float) -> Fraction:
    """The decimal that was written: 1.1 times 1250 must be 1375 and not a hair less."""
    return Fraction(repr(float(number)))


def _bounds(variables: Variables, constraints: Constraints, source: str) -> Iterator[_Rule]:
    points = variables.price_points
    for key, given in (("floor", constraints.floor), ("ceiling", constraints.ceiling)):
        if given is None:
            continue
        for point, amount in (
            given if isinstance(given, dict) else dict.fromkeys(points, given)
        ).items():
            if point not in points:
                raise InputError(
                    f"{source}: constraints.{key}: {unknown('price point', point, points)}"
                )
            cents, name = _exact(amount) * 100, f"{key} ({point}: {amount:,.2f})"
            for games in variables.groups.values():
                price = [variables.index[games[0], points.index(point)]]
                yield (
                    (name, [], price, -math.ceil(cents))
                    if key == "floor"
                    else (name, price, [], math.floor(cents))
                )


def _season_caps(variables: Variables, increase: float) -> Iterator[_Rule]:
    for number, point in enumerate(variables.price_points):
        cap = math.floor(_exact(variables.today[-1, number]) * (1 + _exact(increase)) * 100)
        name = f"max_season_increase ({point}: season price at most {cap / 100:,.2f})"
        yield name, variables.season_price(number), [], cap


def _price_order(variables: Variables, chains: list[list[str]] | None) -> Iterator[_Rule]:
    points, seen = variables.price_points, set()
    listed = [
        (points.index(a), points.index(b)) for chain in chains or () for a, b in pairwise(chain)
    ]
    for index, today in zip(variables.index, variables.today, strict=False):
        for upper, lower in _steps_down(today.tolist()) if chains is None else listed:
            if (pair := (index[upper], index[lower])) not in seen:
                seen.add(pair)
                yield f"price_order ({points[upper]} >= {points[lower]})", [pair[1]], [pair[0]], 0


def _game_order(variables: Variables) -> Iterator[_Rule]:
    names, members = list(variables.groups), list(variables.groups.values())
    for upper, lower in _steps_down(variables.standing):
        rows = variables.index[members[upper][0]], variables.index[members[lower][0]]
        for dearer, cheaper in zip(*rows, strict=True):
            yield f"game_order ({names[upper]} >= {names[lower]})", [cheaper], [dearer], 0


def _steps_down(values: list[float]) -> Iterator[tuple[int, int]]:
    """Each position, paired with those of the next lower value. Equal values are left free."""
    tiers = [[n for n, v in enumerate(values) if v == value] for value in sorted(set(values))[::-1]]
    for upper, lower in pairwise(tiers):
        yield from product(upper, lower)
