"""The scenario's table `last_season`: what the season before earned, and at which prices."""

from typing import Annotated

from pydantic import Field

from simstadium.files.documents import Name, Numeric, Section

ALL_GAMES = "all games"

Money = Annotated[float, Field(ge=0, allow_inf_nan=False), Numeric]


class LastSeason(Section):
    """A review's bridge starts from these totals."""

    games: Annotated[int, Field(ge=1), Numeric]
    single_revenue: Money
    plan_revenue: Money
    # By price point: the mean list price of each category and of "all games", and the "season"'s.
    prices: dict[Name, dict[Name, Money]] = Field(default={})
