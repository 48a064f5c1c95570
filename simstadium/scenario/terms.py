"""The table of utility terms, which the format, its checks, both engines and calibration read.

A coefficient is named for its term and, if the term has keys, for one of them: `direction.East`.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from simstadium.scenario.values import SEASON

Features = Mapping[str, np.ndarray]
"""What is known of the tickets on offer, by name. Each broadcasts to [row, seat category], and a
row is for one game or for one plan. Every plan's "game" is "season"."""


class Term(NamedTuple):
    """One kind of coefficient.

    The engines add up a term that is `per_ticket` by seat category, so its feature must be one of
    the seats. A term that does not apply "always" has no feature.
    """

    name: str
    feature: str | None = None  # What the coefficient multiplies; None stands for 1.
    has_keys: bool = False  # There is a coefficient for each value of the feature, or threshold.
    per_ticket: bool = False
    applies: Literal[
        "always", "below threshold", "to held seat", "to held seat in another plan"
    ] = "always"
    tickets: Literal["any", "game", "season"] = "any"
    varies: tuple[str, ...] = ("normal",)  # The ways in which it may differ between customers.
    is_outside_option: bool = False  # Stating it lets a season customer walk away.

    @property
    def is_by_stock(self) -> bool:
        return self.applies == "below threshold"

    @property
    def is_for_holders(self) -> bool:
        return self.applies.startswith("to held seat")

    @property
    def is_level(self) -> bool:
        """Whether it adds the same to a ticket's utility at any price, party and stock."""
        return self.applies == "always" and not self.per_ticket and self.name != "price"

    def is_for(self, channel: str) -> bool:
        return self.tickets in ("any", SEASON if channel == SEASON else "game")

    def values(self, key: str, features: Features) -> np.ndarray:
        """Return what the coefficient multiplies, before party size and stock are counted."""
        values = np.ones(1, bool) if self.feature is None else features[self.feature]
        if self.feature is not None and self.has_keys:
            values = values == key
        if self.tickets != "any":
            values = values * ((features["game"] == SEASON) == (self.tickets == SEASON))
        return values


TERMS = {
    term.name: term
    for term in (
        Term("price", "price", varies=("normal", "lognormal")),
        Term("distance", "distance"),
        Term("direction", "direction", has_keys=True),
        Term("game", "game", has_keys=True, tickets="game"),
        Term("quantity", "price point", has_keys=True, per_ticket=True),
        Term("seats_left", has_keys=True, applies="below threshold"),
        Term("quantity_seats_left", has_keys=True, per_ticket=True, applies="below threshold"),
        Term("seat_category", "seat category", has_keys=True),
        Term("keenness", tickets="game"),
        Term("season", tickets="season", is_outside_option=True),
        Term("held", applies="to held seat", tickets="season", varies=()),
        Term("plan", "plan", has_keys=True, tickets="season"),
        Term("same_seats", applies="to held seat in another plan", tickets="season", varies=()),
    )
}


def term_of(coefficient: str) -> tuple[Term, str]:
    """Return a coefficient's term, and its key if it has one."""
    name, _, key = coefficient.partition(".")
    return TERMS[name], key


def nested(coefficients: Mapping[str, float]) -> dict[str, object]:
    """Nest coefficients by term and key, as a scenario's `utility` table holds them."""
    table: dict[str, object] = {}
    keyed: dict[str, dict[object, float]] = {}
    for name, value in coefficients.items():
        term, key = term_of(name)
        if term.has_keys:
            table[term.name] = own = keyed.setdefault(term.name, {})
            own[int(key) if term.is_by_stock else key] = value
        else:
            table[term.name] = value
    return table
