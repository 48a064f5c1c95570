"""The policy format, and loading it."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from simstadium.errors import InputError, listing
from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.files.documents import (
    ByName,
    Either,
    Name,
    Numeric,
    One,
    OneOrMore,
    Section,
    locate,
    read_toml,
    toml_text,
    validate,
)
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import write_text
from simstadium.scenario.schema import Scenario
from simstadium.scenario.values import MOST_GAMES, Money, Names, Seats

PAPER_POLICIES = (
    "tiered",
    "optimal",
    "optimal-1-2-3",
    "optimal-1-2-3-asym",
    "season-frozen",
    "season-blind",
)
DURING_A_SALE = ("holder_floor", "only_upwards", "min_change")
STUDY_POLICIES = ("current", *PAPER_POLICIES, "recommended")

Bound = Annotated[Annotated[Money, One] | Annotated[dict[Name, Money], ByName], Either]
Sizes = Annotated[list[Annotated[int, Field(ge=1), Numeric]], Field(min_length=1)]


class PolicyDoesNotFit(InputError):
    """A valid policy that was written for another kind of scenario.

    A study leaves out a bundled policy that raises this, instead of stopping.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.search import PolicyDoesNotFit
    >>> try:
    ...     ss.optimize("college-football", {"game_categories": [1, 2]})
    ... except PolicyDoesNotFit as error:
    ...     print(str(error).split(". ")[0])
    the policy: game_categories: [1, 2] is for 3 games, and the scenario has 6
    """


def _fraction(value: float) -> float:
    if value > 1:
        raise ValueError(f"{value:g} would be {value:.0%}. Give a fraction up to 1: 0.1 for 10%.")
    return value


def _whole_cents(amount: float) -> float:
    if abs(amount * 100 - round(amount * 100)) > 1e-6:
        raise ValueError(
            f"{amount:g} is not a whole number of cents. Give a step such as 0.5 or 5."
        )
    return amount


Fraction = Annotated[float, Field(ge=0), Numeric, AfterValidator(_fraction)]
Change = Annotated[Annotated[Fraction, One] | Annotated[dict[Name, Fraction], ByName], Either]
People = Annotated[float, Field(ge=0, le=1e10), Numeric]
_Word = Tag("[word]")
_TruthOrWord = Discriminator(lambda given: "[word]" if given == "today" else "[one]")
_NumberOrWord = Discriminator(lambda given: "[word]" if isinstance(given, str) else "[one]")
Order = Annotated[Annotated[bool, One] | Annotated[Literal["today"], _Word], _TruthOrWord]
Step = Annotated[Money, Field(ge=0.01), AfterValidator(_whole_cents)]


class Frozen(Section):
    price_point: Name | None = None
    game: Name | None = None


class Affordable(Section):
    seats: Seats
    price: Money
    games: Names | None = None


class Constraints(Section):
    max_season_increase: (
        Annotated[float, Field(ge=-1), Numeric, AfterValidator(_fraction)] | None
    ) = None
    season_is_sum: bool = True
    plans_apart: bool = False
    price_order: Order = True
    game_order: Order = True
    floor: Bound | None = None
    ceiling: Bound | None = None
    max_change: Change | None = None
    max_increase: Change | None = None
    max_decrease: Change | None = None
    frozen: Annotated[
        list[Annotated[Annotated[Name, One] | Annotated[Frozen, ByName], Either]],
        OneOrMore,
    ] = Field(default=[])
    locked: dict[Name, dict[Name, Money]] = Field(default={})
    min_gap: Money = 0
    season_discount: (
        Annotated[
            Annotated[Fraction, One] | Annotated[Literal["today"], _Word],
            _NumberOrWord,
        ]
        | None
    ) = None
    min_attendance: (
        Annotated[Annotated[People, One] | Annotated[dict[Name, People], ByName], Either] | None
    ) = None
    min_total_attendance: People | None = None
    affordable: Annotated[list[Affordable], OneOrMore, Field(max_length=10)] = Field(default=[])
    grid: Annotated[Annotated[Step, One] | Annotated[Literal["round"], _Word], _NumberOrWord] = 0.01
    holder_floor: bool = False
    only_upwards: bool = False
    min_change: Fraction = 0


class Policy(Section):
    """A way to set prices: what to maximise, which prices may differ, and the constraints on them.

    Make one with `load_policy`. The attributes are the keys of the policy file.

    Attributes
    ----------
    format : int
        The version of the file format.
    name, description : str
        How results and reports refer to the policy.
    prices : {"optimal", "current", "average"}
        Whether to search for prices, keep today's, or give every game the mean of today's.
    game_categories : list of int, dict or None
        The games that share prices, as group sizes from the dearest down or as named lists. The
        default is the scenario's categories.
    best_categories : int or None
        Search for the best grouping of the games into this many categories.
    asymmetric : bool
        Whether each seat category has its own price, instead of each price point.
    objective : {"revenue", "single-game"}
        "single-game" assumes that plans sell as they do today.
    spend_per_head : float
        Other income from each filled seat, which is added to the objective.
    worst_share : float or None
        Maximise the CVaR: the mean gain over this share of the draws, the worst ones.
    no_loss_share : float or None
        Maximise the mean gain, while the CVaR over this share must not be a loss.
    least_gain : float
        Leave a price as it is unless moving it adds this fraction of what it brings in.
    max_discount_change : float
        The most by which a price type's discount may change, where the draws support that. 0.1
        lets a discount of 30% become 20% to 40%.
    later_seasons : int
        Count what season customers would pay in this many later seasons.
    trust_fit : bool
        Whether a policy with a `no_loss_share` changes prices even on an unsound fit.
    constraints : Constraints
        The limits on prices and attendance.

    Examples
    --------
    >>> import simstadium as ss
    >>> policy = ss.load_policy("recommended")
    >>> policy.no_loss_share, policy.constraints.max_change
    (0.05, 0.25)
    """

    format: Literal[1] = 1
    name: Name = "custom"
    description: str = ""
    prices: Literal["optimal", "current", "average"] = "optimal"
    game_categories: (
        Annotated[Annotated[Sizes, One] | Annotated[dict[Name, Names], ByName], Either] | None
    ) = None
    best_categories: Annotated[int, Field(ge=1, le=MOST_GAMES), Numeric] | None = None
    asymmetric: bool = False
    objective: Literal["revenue", "single-game"] = "revenue"
    spend_per_head: Money = 0
    worst_share: Annotated[Fraction, Field(ge=0.01)] | None = None
    no_loss_share: Annotated[Fraction, Field(ge=0.01)] | None = None
    least_gain: Fraction = 0
    max_discount_change: Fraction = 0
    later_seasons: Annotated[int, Field(ge=0, le=50), Numeric] = 0
    trust_fit: bool = False
    constraints: Constraints = Constraints()


PriceFunction = Callable[[Scenario], TableLike]
"""A user's own policy is a function that takes the scenario and returns a price list."""

PolicyLike = Policy | PathLike | Mapping[str, Any] | PriceFunction


def as_applied(policy: Policy, scenario: Scenario) -> Policy:
    """Return the policy without its ties of plans to games, if `plans_apart` lifts them here."""
    if not (policy.constraints.plans_apart and scenario.plans):
        return policy
    untied = policy.constraints.model_copy(update={"season_is_sum": False, "season_discount": None})
    return policy.model_copy(update={"constraints": untied})


def trusting(policy: PolicyLike, trust_fit: bool) -> PolicyLike:
    """Return the policy as it is given, or with its `trust_fit` set if that is asked for."""
    if trust_fit and (loaded := load_policy(policy)).no_loss_share:
        return loaded.model_copy(update={"trust_fit": True})
    return policy


def why_held(policy: Policy, scenario: Scenario) -> str:
    """Say why the policy must leave this scenario's prices alone, or nothing if it need not.

    A promise of no loss rests on the fit's own account of its errors, which an unsound fit lacks.
    """
    is_unsound = scenario.verdict is not None and scenario.verdict.grade == "unsound"
    if not (is_unsound and policy.no_loss_share) or policy.trust_fit:
        return ""
    return (
        f"Policy {policy.name} keeps today's prices, because the fit is unsound. To overrule "
        "that, give --trust-fit, or set trust_fit = true in the policy."
    )


def source_of(policy: PolicyLike) -> str:
    """Return the name by which error messages refer to a policy."""
    if isinstance(policy, Policy) or callable(policy):
        return f'policy "{load_policy(policy).name if callable(policy) else policy.name}"'
    return "the policy" if isinstance(policy, Mapping) else str(policy)


def load_policy(policy: PolicyLike = "optimal") -> Policy:
    """Read a pricing policy and check it.

    Parameters
    ----------
    policy : str, path, dict, Policy or callable, default "optimal"
        The name of a bundled policy, the path of a TOML file, or the same content as a dict. Of a
        function, only the name and docstring are read.

    Returns
    -------
    Policy
        The checked policy.

    Raises
    ------
    InputError
        If the policy cannot be read or is not valid.

    Examples
    --------
    >>> import simstadium as ss
    >>> ss.load_policy("optimal").constraints.max_season_increase
    0.1
    >>> ss.load_policy({"name": "gentle", "constraints": {"max_change": 0.05}}).name
    'gentle'
    """
    content: Mapping[str, Any]
    if callable(policy):
        name = getattr(policy, "__name__", "<").partition("<")[0] or "custom"
        return Policy(
            name=name[:100],
            description=(inspect.getdoc(policy) or "") if inspect.isfunction(policy) else "",
        )
    if isinstance(policy, Policy):
        content = policy.model_dump(warnings=False)
    elif isinstance(policy, Mapping):
        content = policy
    elif isinstance(policy, str | os.PathLike):
        path = locate(policy, BUNDLED_POLICIES, "policy")
        content = {"name": path.stem[:100], **read_toml(path)}
    else:
        raise InputError(
            f"A {type(policy).__name__} is not a policy. Give a name, a path, a dict or a function."
        )
    return checked_policy(content, source_of(policy))


def save_policy(policy: Policy | PathLike | Mapping[str, Any], path: PathLike) -> None:
    """Check a policy, and write it as TOML.

    Parameters
    ----------
    policy : Policy, path, bundled name or dict
        The policy. A function cannot be saved.
    path : path
        The file, which is written whole or not at all.

    Returns
    -------
    None

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import simstadium as ss
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "gentle.toml")
    ...     ss.save_policy({"name": "gentle", "constraints": {"max_change": 0.05}}, file)
    ...     ss.load_policy(file).constraints.max_change
    0.05
    """
    if callable(policy):
        raise InputError(f"{source_of(policy)}: a function cannot be saved. Save its prices.")
    loaded = load_policy(policy)
    write_text(path, toml_text({"format": loaded.format, "name": loaded.name, **loaded.to_dict()}))


def checked_policy(content: Mapping[str, Any], source: str) -> Policy:
    loaded = validate(Policy, content, source)
    for place, problem in _clashes(loaded):
        raise InputError(f"{source}: {place}: {problem}")
    return loaded


def _clashes(policy: Policy) -> Iterator[tuple[str, str]]:
    stated = policy.constraints
    idle = policy.to_dict().keys() - {"name", "description", "prices"}
    if policy.prices != "optimal" and idle:
        yield (
            "prices",
            (
                f'"{policy.prices}" prices are not searched for, so {listing(sorted(idle))} would '
                'do nothing. Remove that, or write "optimal".'
            ),
        )
    if policy.best_categories and policy.game_categories:
        yield (
            "best_categories",
            "it searches for a grouping, but game_categories gives one. Keep one.",
        )
    if policy.worst_share and policy.no_loss_share:
        yield "no_loss_share", "it and worst_share set different objectives. Keep one."
    if Frozen() in stated.frozen:
        yield "constraints.frozen", "an entry names nothing. Give it a price_point, a game or both."
    if stated.min_gap and not stated.price_order:
        yield "constraints.min_gap", "it applies only with a price order. Set price_order = true."
    if stated.season_discount is not None and not stated.season_is_sum:
        yield (
            "constraints.season_discount",
            "it is a discount on the sum of the games' prices. Set season_is_sum = true.",
        )
