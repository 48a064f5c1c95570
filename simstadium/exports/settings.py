"""The keys of fit.toml that say how to read the exports."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from simstadium.errors import InputError, listing, unknown
from simstadium.files.clocks import checked_zone
from simstadium.files.documents import Name, Numeric, OneOrMore, Section, read_toml, validate
from simstadium.files.text import PathLike
from simstadium.files.usual_names import USUAL_NAMES
from simstadium.scenario.values import (
    MOST_CUSTOMERS,
    Names,
    PartySize,
    TicketLimits,
)

TABLES = ("transactions", "customers", "seats", "prices", "games", "plans")
IGNORE = "ignore"
"""A row with a value that is renamed so is set aside."""

TableName = Literal["transactions", "customers", "seats", "prices", "games", "plans"]
Renamed = Literal[
    "game",
    "section",
    "seat_category",
    "price_point",
    "status",
    "segment",
    "channel",
    "customer_id",
    "product",
    "price_type",
    "variation",
    "plan",
    "item",
    "email",
    "order_id",
    "direction",
    "category",
    "row",
    "seat",
    "year",
]
Number = Annotated[float, Numeric]
Groups = Annotated[int, Field(ge=1, le=100), Numeric]


def _as_source(given: Any) -> Any:
    return {"file": given} if isinstance(given, str) else given


def _as_condition(given: Any) -> Any:
    if isinstance(given, Mapping):
        return given
    values = given if isinstance(given, list) else [given]
    return {
        "one_of": [str(value).lower() if isinstance(value, bool) else value for value in values]
    }


class Source(Section):
    file: str
    sheet: str | None = None


Sources = Annotated[
    list[Annotated[Source, BeforeValidator(_as_source)]], OneOrMore, Field(min_length=1)
]


class Condition(Section):
    min: Number | None = None
    max: Number | None = None
    one_of: list[Annotated[str, Field(coerce_numbers_to_str=True)]] | None = None


class SegmentSettings(Section):
    where: dict[str, Annotated[Condition, BeforeValidator(_as_condition)]] | None = None
    channel: Literal["season", "presale", "public"] | None = None
    games: Names | None = None
    price_points: Names | None = None
    ticket_limit: TicketLimits | None = None
    size: Annotated[int, Field(ge=1, le=MOST_CUSTOMERS), Numeric] | None = None
    buyers_only: bool | None = None


class ExportSettings(Section):
    """These settings say how to read a folder of exports."""

    format: Literal[1] = 1
    largest_party: PartySize = 20
    price_levels: Groups | None = None
    game_categories: Groups | None = None
    sections: Literal["each"] | None = None
    front_rows: Groups | None = None
    day_first: bool | None = None
    files_overlap: bool = True
    currency: Name | None = None
    coming_season: Annotated[int, Field(ge=1990, le=2099), Numeric] | None = None
    time_zone: Annotated[str, AfterValidator(checked_zone)] | None = None
    files: dict[TableName, Sources] = Field(default={})
    columns: dict[TableName, dict[str, str]] = Field(default={})
    values: dict[Renamed, dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]]] = Field(
        default={}
    )
    plans: dict[Name, Names] = Field(default={})
    segments: dict[Name, SegmentSettings] = Field(default={})


SettingsLike = PathLike | Mapping[str, Any]


SettingsType = TypeVar("SettingsType", bound=ExportSettings)


def load_settings(given: SettingsLike, kind: type[SettingsType]) -> tuple[SettingsType, str]:
    """Load the settings, and return them with their name for messages."""
    content, source = (
        (given, "fit.toml")
        if isinstance(given, Mapping)
        else (read_toml(given, may_be_empty=True), str(given))
    )
    for key in ("files", "columns"):
        tables = content.get(key)
        for name in tables if isinstance(tables, Mapping) else ():
            if name in kind.model_fields and name not in TABLES:
                raise InputError(f"{source}: {key}.{name}: move this key above the first [table].")
            if name not in TABLES:
                raise InputError(
                    f'{source}: {key}: unknown table "{name}". Use one of: {listing(TABLES)}.'
                )
    settings = validate(kind, content, source)
    for table, columns in settings.columns.items():
        for column in (column for column in columns if column not in USUAL_NAMES[table]):
            raise InputError(
                f"{source}: columns.{table}: {unknown('column', column, USUAL_NAMES[table])} "
                'Write our name first, as in customer_id = "Your heading".'
            )
    return settings, source
