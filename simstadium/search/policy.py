"""The policy format, and loading it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from simstadium.errors import InputError
from simstadium.files.documents import (
    ByName,
    Either,
    Name,
    Numeric,
    One,
    Section,
    locate,
    read_toml,
    validate,
)
from simstadium.files.text import PathLike
from simstadium.scenario.schema import Money, Names

STUDY_POLICIES = ("current", "tiered", "optimal", "optimal-1-2-3")

_PACKAGE = Path(__file__).parents[1]
# A wheel has the policies inside the package, and a checkout beside it.
BUNDLED_POLICIES = (_PACKAGE if (_PACKAGE / "policies").is_dir() else _PACKAGE.parent) / "policies"

Bound = Annotated[Annotated[Money, One] | Annotated[dict[Name, Money], ByName], Either]
Sizes = Annotated[list[Annotated[int, Field(ge=1), Numeric]], Field(min_length=1)]


class PolicyDoesNotFit(InputError):
    """A sound policy that was written for another number of games."""


def _fraction(value: float) -> float:
    if value > 1:
        raise ValueError(f"{value:g} would be {value:.0%}. Give a fraction up to 1: 0.1 for 10%.")
    return value


class Constraints(Section):
    max_season_increase: (
        Annotated[float, Field(ge=-1), Numeric, AfterValidator(_fraction)] | None
    ) = None
    season_is_sum: bool = True
    price_order: bool = True
    game_order: bool = True
    floor: Bound | None = None
    ceiling: Bound | None = None


class Policy(Section):
    """A way to set prices. See docs/policies.md."""

    format: Literal[1] = 1
    name: Name = "custom"
    description: str = ""
    prices: Literal["optimal", "current", "average"] = "optimal"
    game_categories: (
        Annotated[Annotated[Sizes, One] | Annotated[dict[Name, Names], ByName], Either] | None
    ) = None
    constraints: Constraints = Constraints()


PolicyLike = Policy | PathLike | Mapping[str, Any]


def source_of(policy: PolicyLike) -> str:
    """What to call a policy in an error message."""
    if isinstance(policy, Policy):
        return f'policy "{policy.name}"'
    return "the policy" if isinstance(policy, Mapping) else str(policy)


def load_policy(policy: PolicyLike = "optimal") -> Policy:
    """Read and check a policy: a bundled name, a TOML file, or the same content as a dict."""
    content: Mapping[str, Any]
    if isinstance(policy, Policy):
        content = policy.model_dump(warnings=False)
    elif isinstance(policy, Mapping):
        content = policy
    else:
        path = locate(policy, BUNDLED_POLICIES, "policy")
        content = {"name": path.stem[:100], **read_toml(path)}
    loaded = validate(Policy, content, source_of(policy))
    if loaded.prices != "optimal" and (
        loaded.game_categories or loaded.constraints != Constraints()
    ):
        raise InputError(
            f'{source_of(policy)}: prices: "{loaded.prices}" prices are not searched for, so '
            'constraints and game_categories would do nothing. Remove them, or write "optimal".'
        )
    return loaded
