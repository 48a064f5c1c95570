"""The file that describes an offer: its terms, who qualifies, and how they might respond."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from simstadium.errors import InputError
from simstadium.files.documents import (
    ByName,
    Either,
    Name,
    Numeric,
    One,
    OneOrMore,
    Section,
    read_toml,
    validate,
)
from simstadium.files.text import PathLike, folded
from simstadium.scenario import Scenario
from simstadium.scenario.checks import Faults, missing_names, repeated_names, unknown_names
from simstadium.scenario.priors import GAME_ELASTICITY
from simstadium.scenario.schema import Party
from simstadium.scenario.values import MOST_CUSTOMERS, Money, Names, PartySize, Share

OfferLike = PathLike | Mapping[str, Any]


def _two_ends(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(
            f"{given!r} is not a range. Write [lowest, highest], wide enough that you would be "
            "surprised by anything outside it."
        )
    return given


def _not_percent(given: Any) -> Any:
    if isinstance(given, int | float) and 1 < given <= 100:
        raise ValueError(
            f"{given:g} is more than the whole. For {given:g}%, write {given / 100:g}."
        )
    return given


def _not_positive(given: Any) -> Any:
    if isinstance(given, int | float) and given > 0:
        raise ValueError(f"an elasticity is negative, as a cut sells more. Write {-given:g}.")
    return given


Fraction = Annotated[Share, BeforeValidator(_not_percent)]
Buyers = Annotated[float, Field(ge=0, le=MOST_CUSTOMERS // 10), Numeric]
Elasticity = Annotated[float, Field(ge=-10), Numeric, BeforeValidator(_not_positive)]
Fractions = Annotated[tuple[Fraction, Fraction], BeforeValidator(_two_ends)]
BySegment = Annotated[
    Annotated[Fraction, One] | Annotated[dict[Name, Fraction], Field(min_length=1), ByName], Either
]


class NewPriceType(Section):
    name: Name
    discount: Fraction | None = None
    prices: dict[Name, dict[Name, Money]] = Field(default={})
    like: Name | None = None
    share_of_buyers: BySegment | None = None
    share_of_tickets: BySegment | None = None
    parties: Annotated[list[Party], Field(max_length=20), OneOrMore] = Field(default=[])
    elasticity: Annotated[tuple[Elasticity, Elasticity], BeforeValidator(_two_ends)] | None = None


class NewPlan(Section):
    name: Name
    games: Names | None = None
    size: Annotated[int, Field(ge=1), Numeric] | None = None
    discount: Fraction | None = None
    prices: dict[Name, Money] = Field(default={})
    like: Name | None = None
    take_up: Annotated[tuple[Buyers, Buyers], BeforeValidator(_two_ends)] | None = None
    take_up_at: Fraction | None = None
    switching: Fractions | None = None
    from_singles: Fractions | None = None
    quantity: dict[PartySize, Share] = Field(default={})


class _File(Section):
    plans: Annotated[list[NewPlan], OneOrMore] = Field(default=[])
    price_types: Annotated[list[NewPriceType], OneOrMore] = Field(default=[])


def read_offer(offer: OfferLike, scenario: Scenario) -> tuple[NewPlan | NewPriceType, str]:
    """Read and check an offer, and return it with the place by which messages refer to it."""
    if isinstance(offer, Mapping):
        content, source = offer, "the offer"
    elif isinstance(offer, str | os.PathLike):
        content, source = read_toml(offer), str(offer)
    else:
        raise InputError(f"{offer!r} is not an offer. Give the path of a TOML file, or a dict.")
    if "name" in content:
        raise InputError(
            f"{source}: name: this is at the top level. An offer is one entry under [[plans]] or "
            "[[price_types]]. Put it under one of them, and give the scenario separately."
        )
    file = validate(_File, content, source)
    entries: list[NewPlan | NewPriceType] = [*file.plans, *file.price_types]
    if len(entries) != 1:
        raise InputError(
            f"{source}: it has {len(entries)} offers. Give one entry under [[plans]] or "
            "[[price_types]]. To add a second, start from the scenario that the first one makes."
        )
    (stated,) = entries
    place = f'{source}: {"plans" if file.plans else "price_types"}["{stated.name}"]'
    for key, problem in _faults(stated, scenario):
        raise InputError(f"{place}.{key}: {problem}" if key else f"{place}: {problem}")
    return stated, place


def _faults(stated: NewPlan | NewPriceType, scenario: Scenario) -> Faults:
    taken = [*scenario.product_names, *scenario.game_categories, *scenario.price_type_names]
    if folded(stated.name) in map(folded, [*taken, scenario.season_name or ""]):
        yield (
            "name",
            "the scenario already uses this name. Choose another. To try other prices for what is "
            "on sale, give a price list to evaluate or study.",
        )
    yield from unknown_names("prices", "price point", stated.prices, scenario.price_points)
    if isinstance(stated, NewPlan):
        yield from _plan_faults(stated, scenario)
        lacking, known = list(_lacking_in_plan(stated)), scenario.plan_names[:-1]
    else:
        yield from _price_type_faults(stated, scenario)
        lacking, known = list(_lacking_in_price_type(stated)), scenario.price_type_names[1:]
    if lacking:
        problem = "\n  ".join(["more must be stated, since the sales cannot show it:", *lacking])
        if known and not stated.like:
            problem += f'\nOr borrow the response from what you sell, as in like = "{known[-1]}".'
        yield "", problem


def _price_type_faults(stated: NewPriceType, scenario: Scenario) -> Faults:
    if stated.like:
        yield from unknown_names("like", "price type", [stated.like], scenario.price_type_names[1:])
    for point, prices in stated.prices.items():
        known = [*scenario.game_categories, *scenario.plan_names]
        yield from unknown_names(f"prices.{point}", "game category", prices, known)
    if stated.share_of_buyers is not None and stated.share_of_tickets is not None:
        yield "share_of_tickets", "share_of_buyers says the same. Remove one of the two."
    for key in "share_of_buyers", "share_of_tickets":
        if isinstance(shares := getattr(stated, key), dict):
            yield from unknown_names(key, "segment", shares, [s.name for s in scenario.segments])
        if shares is not None and not (
            any(shares.values()) if isinstance(shares, dict) else shares
        ):
            yield key, "nobody qualifies. Give a share above 0."
    for number, party in enumerate(stated.parties, 1):
        place = f"parties[entry {number}].tickets"
        known = [scenario.list_price_type, stated.name]
        yield from unknown_names(place, "price type", party.tickets, known)
        if not party.tickets.get(stated.name):
            yield place, f'it has no "{stated.name}" ticket. List only the parties that qualify.'
    yield from _sum_faults("parties", [party.share for party in stated.parties])


def _lacking_in_price_type(stated: NewPriceType) -> Iterator[str]:
    if stated.discount is None and not stated.prices:
        yield "discount: the share taken off the list price, such as 0.25. Or give its prices."
    if stated.share_of_buyers is None and stated.share_of_tickets is None:
        yield (
            "share_of_buyers: the share of those who pay the list price for single games today "
            "who would qualify, such as 0.1. It may be a table by segment, or share_of_tickets."
        )
    if stated.elasticity is None and not stated.like:
        yield (
            "elasticity: a range for the percentage by which their tickets change when they pay "
            f"1% more. Published figures for all fans span {list(GAME_ELASTICITY)}."
        )


def _plan_faults(stated: NewPlan, scenario: Scenario) -> Faults:
    games = scenario.game_names
    if stated.like:
        yield from unknown_names("like", "part plan", [stated.like], scenario.plan_names[:-1])
    if stated.games and stated.size:
        yield "size", "this asks for games to be suggested, but they are given. Remove one."
    yield from unknown_names("games", "game", stated.games or (), games)
    yield from repeated_names("games", stated.games or ())
    if (stated.size or len(stated.games or ())) >= len(games):
        yield (
            "size" if stated.size else "games",
            f"the full season has {len(games)} games, and is on sale already. Give fewer.",
        )
    if stated.prices:
        yield from missing_names("prices", "price point", stated.prices, scenario.price_points)
        if stated.discount is not None or stated.size:
            yield "prices", "these go with games, and not with size or discount. Remove one."
    if stated.like and stated.take_up_at is not None:
        yield (
            "take_up_at",
            f'with like, the ranges hold at the discount of "{stated.like}". Remove it.',
        )
    yield from _sum_faults("quantity", list(stated.quantity.values()))


def _lacking_in_plan(stated: NewPlan) -> Iterator[str]:
    if not stated.games and not stated.size:
        yield "games: a list of its games. Or give their number as size, to have them suggested."
    if stated.like:
        return
    if stated.discount is None and not stated.prices and stated.take_up_at is None:
        yield (
            "discount: the share taken off the sum of its games, such as 0.1. Or give its prices. "
            "To have a price suggested, give take_up_at, the discount that your ranges assume."
        )
    if stated.take_up is None:
        yield "take_up: a range for its buyers who would otherwise have no plan, such as [50, 150]."
    if stated.switching is None:
        yield (
            "switching: a range for the share of today's plan buyers who would take it instead, "
            "such as [0.01, 0.05]."
        )
    if stated.from_singles is None:
        yield (
            "from_singles: a range for the share of the take-up's tickets that would have been "
            "bought singly anyway, such as [0.2, 0.6]."
        )


def _sum_faults(key: str, shares: list[float]) -> Faults:
    if shares and abs(sum(shares) - 1) > 1e-3 + 1e-12:
        yield key, f"the shares sum to {sum(shares):g}. Make them sum to 1."
