"""The scenario format: its keys, their types and their limits."""

import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, create_model

from simstadium.files.documents import ByName, Either, Name, Numeric, One, Section
from simstadium.scenario.forecasting import Forecasting
from simstadium.scenario.known_exports import KnownExports
from simstadium.scenario.last_season import LastSeason
from simstadium.scenario.sale import Sale
from simstadium.scenario.terms import TERMS, Features, Term
from simstadium.scenario.values import (
    HIGHEST_PRICE,
    LARGEST_PARTY,
    LEAST_NEST,
    MOST_CUSTOMERS,
    MOST_DOUBTS,
    MOST_ESTIMATES,
    MOST_GAMES,
    MOST_KINDS_OF_PARTY,
    MOST_PLANS,
    MOST_PRICE_TYPES,
    MOST_RANDOM_TERMS,
    MOST_SEAT_CATEGORIES,
    MOST_SEATS,
    MOST_SEGMENTS,
    SEASON,
    VISIT,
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
from simstadium.scenario.verdict import Verdict


class Game(Section):
    name: Name
    category: Name | None = None
    ticket_limit: TicketLimit | None = None
    date: datetime.date | None = None
    opponent: Name | None = None

    @property
    def priced_as(self) -> str:
        """The game's category, or its own name if it has none."""
        return self.category or self.name


class Plan(Section):
    """A ticket for the same seat at some of the games."""

    name: Name
    games: Names


class PriceType(Section):
    """A `discount` on the list price, except where the type has `prices` of its own.

    Parties with such a ticket feel any gap from today's list price `response` times as strongly as
    the rest of their segment.
    """

    name: Name
    discount: Annotated[float, Field(ge=-10, le=1), Numeric] = 0.0
    prices: dict[Name, dict[Name, Money]] = Field(default={})
    response: Annotated[float, Field(ge=0, le=100), Numeric] = 1.0


class Party(Section):
    """The `share` of a segment that asks for these `tickets`, by price type."""

    tickets: dict[Name, Annotated[int, Field(ge=0, le=LARGEST_PARTY), Numeric]]
    share: Share

    @property
    def size(self) -> int:
        return sum(self.tickets.values())


class SeatCategory(Section):
    name: Name
    price_point: Name
    capacity: Annotated[Annotated[Seats, One] | Annotated[dict[Name, Seats], ByName], Either]
    distance: Coefficient = 0.0
    direction: Name | None = None
    sections: list[Name] = Field(default=[])
    set_aside: Annotated[Annotated[Seats, One] | Annotated[dict[Name, Seats], ByName], Either] = 0
    former_price_point: Name | None = None

    @property
    def known_as(self) -> str:
        """The price point by which tastes and rights to buy go. A rezoning leaves it as it is."""
        return self.former_price_point or self.price_point

    def seats_at(self, game: str) -> int:
        return self.capacity[game] if isinstance(self.capacity, dict) else self.capacity


class _Coefficients(Section):
    def coefficients(self) -> dict[str, float]:
        """Return every coefficient that has a value, in the order of the table of terms."""
        named: dict[str, float] = {}
        for name, term in TERMS.items():
            if term.has_keys:
                named |= {f"{name}.{key}": value for key, value in getattr(self, name).items()}
            elif (value := getattr(self, name)) is not None:
                named[name] = value
        return named


def _field(term: Term) -> Any:
    if term.has_keys:
        by_key = dict[Threshold, Coefficient] if term.is_by_stock else dict[Name, Coefficient]
        return by_key, Field(default={})
    if term.is_outside_option:
        return Coefficient | None, None
    return Coefficient, ... if term.name == "price" else 0.0


if TYPE_CHECKING:

    class Utility(_Coefficients):
        """A field for each row of the table of terms."""

        def __init__(self, **terms: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

else:
    Utility = create_model(
        "Utility",
        __base__=_Coefficients,
        __module__=__name__,
        **{name: _field(term) for name, term in TERMS.items()},
    )


class RandomTastes(Section):
    """The coefficients that vary between customers, and their covariance.

    For a lognormal coefficient, the covariance is that of the log of its size.
    """

    names: Annotated[list[str], Field(min_length=1, max_length=MOST_RANDOM_TERMS)]
    covariance: list[list[Coefficient]]
    lognormal: list[str] = Field(default=[])


class Lapsed(Section):
    """The `share` of holders who, if they lapse, buy single games as customers of `segment`."""

    share: Share
    segment: Name


class PriceCurve(Section):
    """A curve on which a price p is felt as at * (1 + ((p / at) ** power - 1) / power) + offset."""

    power: Annotated[float, Field(ge=0, le=2), Numeric]
    at: Annotated[Money, Field(gt=0)] | None = None
    offset: Annotated[float, Field(ge=-HIGHEST_PRICE, le=HIGHEST_PRICE), Numeric] = 0.0


class PriceCurves(Section):
    game: PriceCurve | None = None
    season: PriceCurve | None = None
    saving: Annotated[float, Field(ge=0, le=10), Numeric] = 0.0


class Estimates(Section):
    """The uncertainty of a segment's numbers, as a covariance or as standard errors alone."""

    names: Annotated[list[str], Field(min_length=1, max_length=MOST_ESTIMATES)]
    covariance: list[list[Annotated[float, Numeric]]] | None = None
    standard_errors: list[Annotated[float, Field(ge=0), Numeric]] | None = None


class Rival(Section):
    """A rival form of the model, with its `shifts` from the scenario and its own uncertainty."""

    name: str = ""
    chance: Share
    shifts: list[Coefficient]
    covariance: list[list[Annotated[float, Numeric]]] | None = None


class Doubt(Estimates):
    """One stated source of uncertainty, as normal shifts of the numbers that it `names`."""

    name: Name
    kind: Literal["estimates", "prior", "appeal", "form"] = "estimates"
    rivals: Annotated[list[Rival], Field(max_length=MOST_DOUBTS)] = Field(default=[])


class PricesSeen(Section):
    """The lowest and highest price in the data that the scenario was fitted to."""

    game: tuple[Money, Money]
    season: tuple[Money, Money] | None = None
    plans: dict[Name, tuple[Money, Money]] = Field(default={})


class ArrivalShares(Section):
    """When a segment comes, as pairs of a day and the share that comes since the pair before.

    Those under `after_opening` come once, for all games. Those under `before_game` come for each
    game on its own. Visits are for one game under either.
    """

    after_opening: Annotated[list[tuple[Day, Share]], Field(max_length=100)] = Field(default=[])
    before_game: Annotated[list[tuple[Day, Share]], Field(max_length=100)] = Field(default=[])


class Segment(Section):
    name: Name
    channel: Literal["season", "presale", "public", "visit"]
    size: Annotated[int, Field(ge=0, le=MOST_CUSTOMERS), Numeric]
    window: tuple[Day, Day] | None = None
    quantity: dict[PartySize, Share] = Field(default={})
    parties: Annotated[list[Party], Field(max_length=MOST_KINDS_OF_PARTY)] = Field(default=[])
    games: Names | None = None
    plans: Names | None = None
    price_points: Names | None = None
    ticket_limit: TicketLimits | None = None
    utility: Utility
    nest: Annotated[float, Field(ge=LEAST_NEST, le=1), Numeric] = 1.0
    random: RandomTastes | None = None
    estimates: Estimates | None = None
    holders: dict[Name, Annotated[float, Field(ge=0, le=MOST_SEATS), Numeric]] | None = None
    held_plan: Name = SEASON
    lapsed: Lapsed | None = None
    arrivals: ArrivalShares | None = None

    @property
    def has_outside_option(self) -> bool:
        """Whether its customers may buy nothing although there is room."""
        return self.channel != SEASON or any(
            getattr(self.utility, name) is not None
            for name, term in TERMS.items()
            if term.is_outside_option
        )

    @property
    def party_sizes(self) -> dict[int, float]:
        """The share of customers by party size, whether `quantity` or `parties` states it."""
        shares = dict(self.quantity)
        for party in self.parties:
            shares[party.size] = shares.get(party.size, 0.0) + party.share
        return shares

    @property
    def mean_party(self) -> float:
        """The mean number of tickets asked for, under any limit that holds for all games."""
        limit = self.ticket_limit if isinstance(self.ticket_limit, int) else np.inf
        shares = self.party_sizes
        tickets = sum(min(size, limit) * share for size, share in shares.items())
        return float(tickets / sum(shares.values()))


class Scenario(Section):
    """A stadium with its games, prices and customers.

    Make one with `load_scenario`, which also runs the checks that span several keys. The attributes
    are the keys of the scenario file.

    Attributes
    ----------
    format : int
        The version of the file format.
    name, note : str
        A title and free text.
    currency : str or None
        The sign or ISO code that reports put before sums of money, such as "€" or "CAD".
    price_unit : float
        The amount of money to which price coefficients refer.
    applicants : str or None
        The path of an applicant list, whose selection times and party sizes replace drawn ones.
    price_order : list of list of str, or None
        Chains of price points, each from dearest to cheapest.
    games : list of Game
        The games of the season.
    plans : list of Plan
        The plans for some of the games. The full season is always on sale beside them.
    season_name : str or None
        The office's own name for the full season, which price lists may use.
    price_types : list of PriceType
        The prices other than the list price, such as those of children and groups.
    list_price_type : str
        The name of the price type that pays the list price.
    known_offers : list of str, or None
        In a fitted scenario, the plans and price types whose demand is known or has been stated.
    seat_categories : list of SeatCategory
        The groups of seats among which customers choose, each with a price point and a capacity.
    prices : dict
        Today's prices, by price point and then by game category, plan or "season".
    prices_seen : dict
        The range of prices in the data to which the scenario was fitted, by price point.
    segments : list of Segment
        The groups of customers, each with a channel, a size and utility coefficients.
    sale : Sale or None
        The sale's frictions, such as slots, queues and carts, which only the simulator models.
    sale_opens : date or None
        The date of day 0, which is needed if games have dates.
    price_curve : PriceCurves
        How prices are felt, if not linearly.
    doubts : list of Doubt
        The stated sources of uncertainty.
    exports : KnownExports or None
        What `fit` learned of the office's files, by which `forecast` reads a running sale.
    last_season : LastSeason or None
        What the season before earned, and at which prices. `review` starts its bridge there.
    forecasting : Forecasting or None
        What past seasons showed of how sales stray from expectation, for forecasts of a sale.
    verdict : Verdict or None
        Whether the fit that made the scenario is good enough to set prices by.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = ss.load_scenario("college-football")
    >>> scenario.segments[0].name, scenario.segments[0].channel
    ('Big donors', 'season')
    >>> len(scenario.price_points)
    9
    """

    format: Literal[1] = 1
    name: Name = "Unnamed stadium"
    note: str = ""
    currency: Name | None = None
    price_unit: PriceUnit = 1.0
    applicants: FilePath | None = None
    price_order: PriceOrder | None = None
    games: Annotated[list[Game], Field(min_length=1, max_length=MOST_GAMES)]
    plans: Annotated[list[Plan], Field(max_length=MOST_PLANS)] = Field(default=[])
    season_name: Name | None = None
    list_price_type: Name = "List"
    price_types: Annotated[list[PriceType], Field(max_length=MOST_PRICE_TYPES)] = Field(default=[])
    known_offers: list[Name] | None = None
    seat_categories: Annotated[
        list[SeatCategory], Field(min_length=1, max_length=MOST_SEAT_CATEGORIES)
    ]
    prices: dict[Name, dict[Name, Money]]
    prices_seen: dict[Name, PricesSeen] = Field(default={})
    segments: Annotated[list[Segment], Field(min_length=1, max_length=MOST_SEGMENTS)]
    sale: Sale | None = None
    sale_opens: datetime.date | None = None
    price_curve: PriceCurves = PriceCurves()
    doubts: Annotated[list[Doubt], Field(max_length=MOST_DOUBTS)] = Field(default=[])
    forecasting: Forecasting | None = None
    verdict: Verdict | None = None
    exports: KnownExports | None = None
    last_season: LastSeason | None = None

    @property
    def game_names(self) -> list[str]:
        return [game.name for game in self.games]

    @property
    def plan_names(self) -> list[str]:
        return [*(plan.name for plan in self.plans), SEASON]

    @property
    def product_names(self) -> list[str]:
        return [*self.game_names, *self.plan_names]

    @property
    def price_type_names(self) -> list[str]:
        return [self.list_price_type, *(each.name for each in self.price_types)]

    @property
    def offer_names(self) -> list[str]:
        """The names of the part plans and of the price types other than the list price."""
        return [*self.plan_names[:-1], *self.price_type_names[1:]]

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
    def features(self) -> Features:
        """The values that utility terms multiply, with one row for each product."""
        seats, games, plans = self.seat_categories, self.game_names, self.plan_names
        return {
            "game": np.array([*games, *(SEASON for _ in plans)], object)[:, None],
            "plan": np.array([*("" for _ in games), *plans], object)[:, None],
            "seat category": np.array([each.name for each in seats], object),
            "price point": np.array([each.known_as for each in seats], object),
            "direction": np.array([each.direction or "" for each in seats], object),
            "distance": np.array([each.distance for each in seats]),
        }

    @property
    def customers(self) -> int:
        return sum(map(self.customers_in, self.segments))

    def customers_in(self, segment: Segment) -> int:
        """Count a segment's customers over the season. The size of visits is for each game."""
        games = len(set(segment.games or self.game_names)) if segment.channel == VISIT else 1
        return segment.size * games

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {len(self.games)} games, {len(self.seat_categories)} seat "
            f"categories, {len(self.segments)} segments, {self.customers:,} customers>"
        )

    __str__ = __repr__
