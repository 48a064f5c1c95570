"""The scenario's table `forecasting`: what a fit learned of how far to trust a running sale."""

from typing import Annotated

from pydantic import Field

from simstadium.files.documents import Numeric, Section
from simstadium.scenario.values import MOST_SEATS, Share

Deviation = Annotated[float, Field(ge=0, le=100), Numeric]
Amount = Annotated[float, Field(ge=0, le=100 * MOST_SEATS), Numeric]


class Drift(Section):
    """How daily orders stray from the model, as standard deviations of their log.

    The defaults are assumed.
    """

    level: Deviation = 0.08  # Of all games alike. It fades over about three months.
    runs: Deviation = 0.05  # Of all games alike. It fades in about a week.
    timing: Deviation = 0.04  # Of how early a game sells, which leaves its total as it is.
    own: Deviation = 0.04  # Of one game. It fades in about a week.
    lumps: Deviation = 0.3  # The same, as a multiple of what chance does to few orders.


class PickUp(Section):
    """Last season's mean `tickets` for a game in its last so many `days`, and their weights.

    `by_game` is their weight in how a forecast is shared among games, and `in_total` in its sum.
    """

    days: Annotated[list[Amount], Field(min_length=1, max_length=100)]
    tickets: Annotated[list[Amount], Field(min_length=1, max_length=100)]
    by_game: Share = 0.0
    in_total: Share = 0.0


class Forecasting(Section):
    drift: Drift = Drift()
    widening: Annotated[float, Field(ge=1, le=10), Numeric] = 1.0
    pick_up: PickUp | None = None
    note: str = ""  # How the back-test went.
