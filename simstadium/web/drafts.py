"""A draft of next season's prices, as the page holds it, and the policies that it stands for."""

import math
import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

import simstadium as ss
from simstadium.scenario import SEASON, market_of

HIGHEST_PRICE = 1e9

Name = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$"
    ),
]
Price = Annotated[float, Field(ge=0, le=HIGHEST_PRICE)]
Percent = Annotated[float, Field(ge=0, le=100)]
Discounts = dict[str, list[list[Annotated[float, Field(ge=-HIGHEST_PRICE, le=1)] | None]]]
_Groups = dict[str, list[int]]


class Sent(BaseModel):
    """Something that the page sends."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)


class Settings(Sent):
    """The form of constraints. It starts as the bundled policy `recommended`."""

    aim: Literal["cautious", "revenue"]
    max_change: Percent | None
    max_season_increase: Percent | None
    max_attendance_loss: Percent | None = None
    floor: Price | None = None
    ceiling: Price | None = None
    season_follows: bool = True
    price_order: bool = True
    game_order: bool = True
    grid: Literal["round", "0.01", "0.5", "1", "5"] = "round"
    trust_fit: bool = False


class Category(Sent):
    name: Name
    games: list[int]


class Check(Sent):
    """What the simulator made of a draft's prices."""

    scenario: str  # Its fingerprint, since a draft outlives a change to the scenario.
    runs: int
    gain: float | None
    low: float | None
    high: float | None


class Draft(Sent):
    name: Name | None = None
    prices: list[list[Price]]  # [product, price point]
    locked: list[list[bool]]  # [product, price point]
    categories: list[Category]  # From the highest down. One may be empty.
    settings: Settings
    searched: str | None = None  # The scenario's fingerprint, while the prices are the search's.
    searched_in: list[Category] | None = None  # That search's categories, as its locks split them.
    check: Check | None = None
    # By price type, product and price point, where a search or a price list has changed its terms.
    discounts: Discounts = Field(default={})

    def fits(self, scenario: ss.Scenario) -> bool:
        games, points = len(scenario.games), len(scenario.price_points)
        grids: list[list[Any]] = [self.prices, self.locked, *self.discounts.values()]
        if not set(self.discounts) <= set(scenario.price_type_names[1:]):
            return False
        return all(
            list(map(len, rows)) == [points] * len(scenario.product_names) for rows in grids
        ) and all(
            sorted(game for category in categories for game in category.games) == list(range(games))
            and len({category.name for category in categories}) == len(categories)
            for categories in (self.categories, self.searched_in or self.categories)
        )

    @property
    def file_stem(self) -> str:
        """For downloads. A study keeps the name "current" for today's prices."""
        stem = re.sub(r"[^\w-]+", "-", self.name or "").strip("-")[:40] or "draft"
        return f"{stem}-draft" if stem.casefold() == "current" else stem


def todays_draft(scenario: ss.Scenario, prices: np.ndarray) -> Draft:
    """Today's prices, which are by product and price point, with nothing locked."""
    groups, usual = _todays_groups(scenario), ss.load_policy("recommended").constraints
    ranked = sorted(groups, key=lambda name: -prices[groups[name][0]].sum())
    assert isinstance(usual.max_change, float) and usual.max_season_increase is not None
    return Draft(
        prices=prices.tolist(),
        locked=np.zeros(prices.shape, bool).tolist(),
        categories=[Category(name=name, games=groups[name]) for name in ranked],
        settings=Settings(
            aim="cautious",
            max_change=round(100 * usual.max_change, 6),
            max_season_increase=round(100 * usual.max_season_increase, 6),
            season_follows=not (usual.plans_apart and scenario.plans),
        ),
    )


def sells_season_tickets(scenario: ss.Scenario) -> bool:
    return any(segment.channel == SEASON for segment in scenario.segments)


class Policies:
    """The policies that the drafts of one scenario stand for, as the content of their files."""

    def __init__(self, scenario: ss.Scenario, attendance_today: float) -> None:
        self._scenario, self._attendance = scenario, attendance_today
        has_types = bool(scenario.price_types)
        self._caution = ss.load_policy("recommended").model_dump(
            include={"no_loss_share", "least_gain", *["max_discount_change"] * has_types}
        )

    def of_the_form(self, draft: Draft) -> dict[str, Any]:
        """The constraints alone. A locked price that breaks one is still worth a mark."""
        groups = {each.name: each.games for each in draft.categories if each.games}
        return self._grouped(groups) | {"constraints": self._constraints(draft.settings)}

    def of_the_search(self, draft: Draft) -> dict[str, Any]:
        """For prices that a search found. They may no longer show how its categories were split."""
        groups = {each.name: each.games for each in draft.searched_in or () if each.games}
        return self.for_the_search(draft, groups)

    def for_the_search(self, draft: Draft, groups: _Groups | None = None) -> dict[str, Any]:
        groups = groups or split_by_locks(draft)
        is_locked = np.array(draft.locked)
        if draft.settings.season_follows and sells_season_tickets(self._scenario):
            catalog = market_of(self._scenario).catalog
            for plan, games in zip(
                is_locked[catalog.plans], catalog.covers[catalog.plans], strict=True
            ):
                plan |= is_locked[catalog.games][games].all(axis=0)  # Its games leave it no choice.
        locked = self._locks(draft, is_locked, groups)
        return {
            "name": draft.file_stem,
            "description": "The best prices around those that are locked.",
            **(self._caution if draft.settings.aim == "cautious" else {}),
            "trust_fit": draft.settings.trust_fit,
            **self._grouped(groups),
            "constraints": self._constraints(draft.settings) | {"locked": locked},
        }

    def of_the_prices(self, draft: Draft) -> dict[str, Any]:
        """For prices that were set by hand, and so come from no search."""
        if draft.discounts:
            raise ss.InputError(
                "This draft changes a discount, which a policy of locked prices cannot state. "
                "Download the price list, and give it to --prices."
            )
        everything = np.ones(np.shape(draft.prices), bool)
        locked = self._locks(draft, everything, _todays_groups(self._scenario))
        return {
            "name": draft.file_stem,
            "description": "Prices that were set by hand, each one locked.",
            "constraints": {"locked": locked},
        }

    def _grouped(self, groups: _Groups) -> dict[str, Any]:
        if {name: sorted(games) for name, games in groups.items()} == _todays_groups(
            self._scenario
        ):
            return {}
        names = self._scenario.game_names
        return {"game_categories": {name: [names[n] for n in own] for name, own in groups.items()}}

    def _constraints(self, settings: Settings) -> dict[str, Any]:
        has_season = sells_season_tickets(self._scenario)
        follows, loss = has_season and settings.season_follows, settings.max_attendance_loss
        stated = {
            "max_change": _fraction(settings.max_change),
            "max_season_increase": _fraction(settings.max_season_increase) if has_season else None,
            "floor": settings.floor,
            "ceiling": settings.ceiling,
            "min_total_attendance": (
                None if loss is None else math.floor(self._attendance * (1 - loss / 100))
            ),
            "season_is_sum": follows,
            "season_discount": "today" if follows else None,
            "price_order": settings.price_order and "today",
            "game_order": settings.game_order and "today",
            "grid": "round" if settings.grid == "round" else float(settings.grid),
        }
        return {key: value for key, value in stated.items() if value is not None}

    def _locks(
        self, draft: Draft, is_locked: np.ndarray, groups: _Groups
    ) -> dict[str, dict[str, float]]:
        """By price point, and then by category where all its games agree, or else by product."""
        products, locks = self._scenario.product_names, {}
        for column, point in enumerate(self._scenario.price_points):
            left = {
                n: draft.prices[n][column] for n in np.flatnonzero(is_locked[:, column]).tolist()
            }
            own = {}
            for name, games in groups.items():
                prices = {left.get(game) for game in games}
                if name not in products and len(prices) == 1 and None not in prices:
                    own[name] = left[games[0]]
                    left = {n: price for n, price in left.items() if n not in games}
            if own or left:
                locks[point] = own | {products[n]: price for n, price in left.items()}
        return locks


def _fraction(percent: float | None) -> float | None:
    return None if percent is None else round(percent / 100, 10)


def _todays_groups(scenario: ss.Scenario) -> _Groups:
    groups: _Groups = {}
    for number, game in enumerate(scenario.games):
        groups.setdefault(game.priced_as, []).append(number)
    return groups


def split_by_locks(draft: Draft) -> _Groups:
    """The search gives the games of a category the same prices. So a game that is locked at another
    price than the rest of its category becomes a category of its own, the dearer one first."""
    prices, is_locked = np.array(draft.prices), np.array(draft.locked)
    taken, groups = {category.name for category in draft.categories}, {}
    for category in (each for each in draft.categories if each.games):
        points = is_locked[category.games].any(axis=0)
        parts: dict[tuple[float, ...], list[int]] = {}
        for game in sorted(category.games):
            parts.setdefault(tuple(prices[game, points]), []).append(game)
        for number, key in enumerate(sorted(parts, key=sum, reverse=True), 1):
            name = category.name if len(parts) == 1 else f"{category.name[:80]}, part {number}"
            while len(parts) > 1 and name in taken:
                name += "+"
            taken.add(name)
            groups[name] = parts[key]
    return groups
