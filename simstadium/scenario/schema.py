"""The scenario format: its keys, their types and their limits."""

from typing import Annotated, Literal

from pydantic import Field

from simstadium.files.documents import ByName, Either, Name, Numeric, One, Section
from simstadium.scenario.sale import Sale
from simstadium.scenario.values import (
    MOST_CUSTOMERS,
    MOST_ESTIMATES,
    MOST_GAMES,
    MOST_RANDOM_TERMS,
    MOST_SEAT_CATEGORIES,
    MOST_SEGMENTS,
    Coefficient,
    Day,
    FilePath,
    Money,
    Names,
    PartySize,
    PriceOrder,
    PriceUnit,
    Seats,
    Share,
    Threshold,
    TicketLimit,
    TicketLimits,
)

SEASON = "season"
"""Stands for the season ticket wherever games are named."""


class Game(Section):
    name: Name
    category: Name | None = None
    ticket_limit: TicketLimit | None = None

    @property
    def priced_as(self) -> str:
        """The game's category. A game without one is a category of its own."""
        return self.category or self.name


class SeatCategory(Section):
    name: Name
    price_point: Name
    capacity: Annotated[Annotated[Seats, One] | Annotated[dict[Name, Seats], ByName], Either]
    distance: Coefficient = 0.0
    direction: Name | None = None

    def seats_at(self, game: str) -> int:
        return self.capacity[game] if isinstance(self.capacity, dict) else self.capacity


class Utility(Section):
    price: Coefficient
    distance: Coefficient = 0.0
    direction: dict[Name, Coefficient] = Field(default={})
    game: dict[Name, Coefficient] = Field(default={})
    quantity: dict[Name, Coefficient] = Field(default={})
    seats_left: dict[Threshold, Coefficient] = Field(default={})
    quantity_seats_left: dict[Threshold, Coefficient] = Field(default={})


class RandomTastes(Section):
    names: Annotated[list[str], Field(min_length=1, max_length=MOST_RANDOM_TERMS)]
    covariance: list[list[Coefficient]]


class Estimates(Section):
    """How uncertain a segment's numbers are: by their covariance, or by standard errors alone."""

    names: Annotated[list[str], Field(min_length=1, max_length=MOST_ESTIMATES)]
    covariance: list[list[Annotated[float, Numeric]]] | None = None
    standard_errors: list[Annotated[float, Field(ge=0), Numeric]] | None = None


class PricesSeen(Section):
    """The lowest and highest price in the data that the scenario was fitted to."""

    game: tuple[Money, Money]
    season: tuple[Money, Money] | None = None


class Segment(Section):
    name: Name
    channel: Literal["season", "presale", "public"]
    size: Annotated[int, Field(ge=0, le=MOST_CUSTOMERS), Numeric]
    window: tuple[Day, Day] | None = None
    quantity: Annotated[dict[PartySize, Share], Field(min_length=1)]
    games: Names | None = None
    price_points: Names | None = None
    ticket_limit: TicketLimits | None = None
    utility: Utility
    random: RandomTastes | None = None
    estimates: Estimates | None = None


class Scenario(Section):
    """A stadium, its games and prices, and its customers. See docs/scenario.md."""

    format: Literal[1] = 1
    name: Name = "Unnamed stadium"
    note: str = ""
    price_unit: PriceUnit = 1.0
    applicants: FilePath | None = None
    price_order: PriceOrder | None = None
    games: Annotated[list[Game], Field(min_length=1, max_length=MOST_GAMES)]
    seat_categories: Annotated[
        list[SeatCategory], Field(min_length=1, max_length=MOST_SEAT_CATEGORIES)
    ]
    prices: dict[Name, dict[Name, Money]]
    prices_seen: dict[Name, PricesSeen] = Field(default={})
    segments: Annotated[list[Segment], Field(min_length=1, max_length=MOST_SEGMENTS)]
    sale: Sale | None = None

    @property
    def game_names(self) -> list[str]:
        return [game.name for game in self.games]

    @property
    def game_categories(self) -> list[str]:
        return list(dict.fromkeys(game.priced_as for game in self.games))

    @property
    def price_points(self) -> list[str]:
        return list(dict.fromkeys(seats.price_point for seats in self.seat_categories))

    @property
    def directions(self) -> list[str]:
        return list(dict.fromkeys(s.direction for s in self.seat_categories if s.direction))

    @property
    def customers(self) -> int:
        return sum(segment.size for segment in self.segments)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {len(self.games)} games, {len(self.seat_categories)} seat "
            f"categories, {len(self.segments)} segments, {self.customers:,} customers>"
        )

    __str__ = __repr__
