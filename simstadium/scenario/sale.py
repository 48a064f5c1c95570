"""A scenario's optional `sale`: slots, queues, carts and mishaps. See docs/reference/stress.md."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field, JsonValue

from simstadium.files.documents import Name, Numeric, OneOrMore, Section
from simstadium.scenario.values import (
    LARGEST_PARTY,
    LAST_DAY,
    MOST_CUSTOMERS,
    Day,
    FilePath,
    Names,
    Seats,
    Share,
    TicketLimit,
)

MINUTE = 1 / 1440
"""The length of a minute in days, which are the clock's unit."""

MOST_GROWTH = 10

Entry = TypeVar("Entry")
Entries = Annotated[list[Entry], OneOrMore, Field(max_length=1_000)]
Minutes = Annotated[float, Field(ge=0, le=LAST_DAY * 1440), Numeric]
Span = Annotated[float, Field(ge=1e-4, le=LAST_DAY * 1440), Numeric]
Count = Annotated[int, Field(ge=1, le=MOST_CUSTOMERS), Numeric]
Factor = Annotated[float, Field(ge=1, le=1e4), Numeric]


class Timed(Section):
    day: Day = 0
    minute: Minutes = 0

    @property
    def start(self) -> float:
        return self.day + self.minute * MINUTE


class Slots(Section):
    minutes: Span
    size: Count
    hours_a_day: Annotated[float, Field(gt=0, le=24), Numeric] = 24
    late_minutes: Minutes = 0
    miss: Share = 0
    come_back: Share = 1
    come_back_minutes: Minutes = 1440


class BoxOffice(Section):
    sessions: Count | None = None
    admit_per_minute: Annotated[float, Field(ge=1e-3, le=1e6), Numeric] | None = None
    room: Annotated[int, Field(ge=0, le=MOST_CUSTOMERS), Numeric] | None = None
    order: Literal["arrival", "priority", "lottery"] = "arrival"
    patience_minutes: Minutes | None = None
    browse_minutes: Minutes = 0
    payment_minutes: Minutes = 0
    variation: Annotated[float, Field(ge=0, le=5), Numeric] = 1
    retry: Share = 0
    retry_minutes: Minutes = 60
    most_retries: Annotated[int, Field(ge=0, le=20), Numeric] = 3


class Carts(Section):
    hold_minutes: Span | None = None
    extend_for_payment: bool = False
    abandon: Share = 0
    payment_failure: Share = 0


class Seating(Section):
    manifest: FilePath | None = None
    row_length: Annotated[int, Field(ge=1, le=1_000), Numeric] = 24
    section_rows: Annotated[int, Field(ge=1, le=1_000), Numeric] = 30
    standing: list[Name] = Field(default=[])
    best_available: bool = True
    leave_no_single_seat: bool = False
    seats_left_effects: bool = True


class Rush(Section):
    channel: Literal["presale", "public"] = "public"
    share: Share = 1
    minutes: Minutes


class Outage(Timed):
    minutes: Span


class Slowdown(Outage):
    factor: Factor


class Broker(Section):
    name: Name = "Brokers"
    accounts: Annotated[int, Field(ge=0, le=MOST_CUSTOMERS), Numeric]
    tickets: Annotated[int, Field(ge=1, le=LARGEST_PARTY), Numeric] = 8
    channel: Literal["presale", "public"] = "presale"
    minutes: Minutes = 1
    speed: Factor = 10
    games: Names | None = None
    price_points: Names | None = None
    segment_limits: bool = True


class Allotment(Section):
    name: Name
    seats: Seats
    games: Names | None = None
    seat_categories: Names | None = None
    day: Day | None = None
    returned: Seats | None = None


class Shock(Timed):
    appeal: Annotated[float, Field(ge=-100, le=100), Numeric] | None = None
    games: Names | None = None
    market: Annotated[float, Field(ge=0, le=MOST_GROWTH), Numeric] | None = None
    segments: Names | None = None


class Rule(Section):
    rule: FilePath
    every_minutes: Annotated[float, Field(ge=0.1, le=LAST_DAY * 1440), Numeric] = 1440
    settings: dict[str, JsonValue] = Field(default={})

    @property
    def is_file(self) -> bool:
        return self.rule.endswith(".py")


class Sale(Section):
    closes: Annotated[float, Field(gt=0, le=LAST_DAY), Numeric] | None = None
    ticket_limit: TicketLimit | None = None
    public_opens: Day | None = None
    public_share: Share = 0
    slots: Slots | None = None
    rush: Rush | None = None
    box_office: BoxOffice = BoxOffice()
    carts: Carts = Carts()
    seats: Seating | None = None
    outages: Entries[Outage] = Field(default=[])
    slowdowns: Entries[Slowdown] = Field(default=[])
    brokers: Entries[Broker] = Field(default=[])
    allotments: Entries[Allotment] = Field(default=[])
    shocks: Entries[Shock] = Field(default=[])
    rules: Entries[Rule] = Field(default=[])
