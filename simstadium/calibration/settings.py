"""The keys of fit.toml that say what to fit."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field

from simstadium.exports.settings import ExportSettings
from simstadium.files.documents import ByName, Name, Numeric, One, Section
from simstadium.scenario import priors
from simstadium.scenario.values import (
    LEAST_NEST,
    MOST_THRESHOLDS,
    PriceOrder,
    PriceUnit,
    Share,
    Threshold,
)

Elasticity = Annotated[float, Field(ge=-20, le=-0.001), Numeric]
Rate = Annotated[float, Field(ge=0.01, le=0.999), Numeric]
_OneOrRange = Discriminator(
    lambda given: "[by name]" if isinstance(given, list | tuple) else "[one]"
)
Elasticities = Annotated[
    Annotated[Elasticity, One] | Annotated[tuple[Elasticity, Elasticity], ByName], _OneOrRange
]
Rates = Annotated[Annotated[Rate, One] | Annotated[tuple[Rate, Rate], ByName], _OneOrRange]
Fraction = Annotated[float, Field(ge=LEAST_NEST, le=1), Numeric]
Fractions = Annotated[
    Annotated[Fraction, One] | Annotated[tuple[Fraction, Fraction], ByName], _OneOrRange
]

ALL_AT_ONCE, GAME_BY_GAME = "all at once", "game by game"

_LEAST_SPREAD = 0.01


class Priors(Section):
    """Each prior is a 95% range, or a middle value with the usual range around it."""

    game_elasticity: Elasticities = priors.GAME_ELASTICITY
    season_elasticity: Elasticities = priors.SEASON_ELASTICITY
    renewal_rate: Rates = priors.RENEWAL_RATE
    lapsed_share: Share = 0.25
    nest: Fractions = priors.NEST
    buying_share: Fractions = priors.BUYING_SHARE

    def normal(self, name: str) -> priors.Normal:
        """Return the prior of the renewal rate's log odds, or of another number's log size."""
        of_range = priors.of_log_odds if name == "renewal_rate" else priors.of_log_size
        if isinstance(given := getattr(self, name), tuple):
            return priors.Normal(of_range(given).mean, max(of_range(given).sd, _LEAST_SPREAD))
        return priors.Normal(of_range((given, given)).mean, of_range(getattr(Priors(), name)).sd)


class Settings(ExportSettings):
    """This is the whole of fit.toml."""

    model: Literal["club", "paper"] = "club"
    demand: Literal["all at once", "game by game"] | None = None
    priors: Priors = Priors()
    name: Name | None = None
    price_unit: PriceUnit = 100
    price_order: PriceOrder | None = None
    seats_left: Annotated[list[Threshold], Field(max_length=MOST_THRESHOLDS)] = Field(
        default=[400, 200, 100]
    )
    quantity_seats_left: bool = False
    tastes: Literal["random", "fixed"] = "random"
    draws: Annotated[int, Field(ge=64, le=10_000), Numeric] = 256

    def unused(self, form: str) -> list[str]:
        """Name the stated keys that the model, or this `form` of demand, has no use for."""
        stated = {*self.model_fields_set, *(f"priors.{k}" for k in self.priors.model_fields_set)}
        if self.model == "paper":
            keys, why = ["priors", "price_levels", "game_categories"], "in the paper's model"
        elif form == GAME_BY_GAME:
            keys, why = ["seats_left", "quantity_seats_left", "draws"], f"as games sell {form}"
        else:
            keys, why = ["priors.nest", "priors.buying_share"], f"as games sell {form}"
        return [f"{key}, {why}" for key in keys if key in stated]
