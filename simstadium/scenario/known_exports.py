"""What `fit` learned of an office's files, which the scenario keeps so that `forecast` knows it."""

import datetime
from typing import Annotated

from pydantic import Field

from simstadium.files.documents import Name, Numeric, Section
from simstadium.scenario.values import Names, PartySize


class KnownExports(Section):
    """The keys down to `plans` are those of fit.toml. The others were found in the files."""

    largest_party: PartySize | None = None
    front_rows: Annotated[int, Field(ge=1, le=100), Numeric] | None = None
    day_first: bool | None = None
    files_overlap: bool = True
    time_zone: str | None = None
    columns: dict[str, dict[str, str]] = Field(default={})
    values: dict[str, dict[str, str]] = Field(default={})
    plans: dict[Name, Names] = Field(default={})

    year: Annotated[int, Field(ge=1, le=9999), Numeric] | None = None
    other_games: list[str] = Field(default=[])
    earlier_sales_end: datetime.date | None = None
    has_manifest: bool = True
    has_price_list: bool = True
    prices_are_means: bool = False
    seat_names: dict[Name, list[str]] = Field(default={})  # By seat category.
    seats_left_out: list[str] = Field(default=[])
    price_types: dict[str, Name] = Field(default={})  # By the name in the sales.
