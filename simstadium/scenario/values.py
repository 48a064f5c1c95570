"""The kinds of value that scenarios hold, and their limits."""

from typing import Annotated

from pydantic import Field

from simstadium.files.documents import ByName, Either, Name, Numeric, One

SEASON = "season"
"""This name stands for the season ticket wherever games are named."""

VISIT = "visit"
"""The channel of fans who come for one game."""

MOST_GAMES = 200
MOST_PLANS = 20
MOST_PRICE_TYPES = 20
MOST_KINDS_OF_PARTY = 200  # in one segment
MOST_MIXES = 50  # of price types, over all parties
MOST_SEAT_CATEGORIES = 500
MOST_SEGMENTS = 100
MOST_CUSTOMERS = 2_000_000
MOST_DECISIONS = 50_000_000  # customers times games
MOST_OFFERS = 10_000  # games times seat categories
MOST_THRESHOLDS = 20
MOST_RANDOM_TERMS = 100
MOST_ESTIMATES = 1_000
MOST_DOUBTS = 20
MOST_SEATS = 100_000_000
LAST_DAY = 10_000
LARGEST_PARTY = 100
LEAST_NEST = 0.05
HIGHEST_PRICE = 1e9

Coefficient = Annotated[float, Field(ge=-1e6, le=1e6), Numeric]
Money = Annotated[float, Field(ge=0, le=HIGHEST_PRICE), Numeric]
Seats = Annotated[int, Field(ge=0, le=MOST_SEATS), Numeric]
Threshold = Annotated[int, Field(ge=1, le=MOST_SEATS)]
PartySize = Annotated[int, Field(ge=1, le=LARGEST_PARTY)]
TicketLimit = Annotated[int, Field(ge=1, le=MOST_SEATS), Numeric]
Share = Annotated[float, Field(ge=0, le=1), Numeric]
Day = Annotated[float, Field(ge=0, le=LAST_DAY), Numeric]
Names = Annotated[list[Name], Field(min_length=1)]
TicketLimits = Annotated[
    Annotated[TicketLimit, One] | Annotated[dict[Name, TicketLimit], ByName], Either
]
PriceUnit = Annotated[float, Field(ge=1e-3, le=HIGHEST_PRICE), Numeric]
PriceOrder = list[Annotated[list[Name], Field(min_length=2)]]
FilePath = Annotated[str, Field(min_length=1, max_length=4_000)]
