"""A scenario as arrays, which is all that the evaluator and the simulator see of it.

Arrays by product are in the order of the catalog: the games, any part plans, and the full season.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from simstadium.aliases import with_aliases
from simstadium.products import covers_of, plan_sums
from simstadium.scenario.applicants import with_applicants
from simstadium.scenario.catalog import Catalog, catalog_of, products_for
from simstadium.scenario.checks import response_name, thresholds_of
from simstadium.scenario.loading import ScenarioLike, load_scenario
from simstadium.scenario.population import Applicants, SegmentDistribution, distribution_of
from simstadium.scenario.schema import PriceCurve, Scenario, Segment
from simstadium.scenario.terms import term_of

_LEAST_RATIO = 1e-3  # Of the usual price. The log of a free ticket's price would be infinite.


class Curve(NamedTuple):
    """A Box-Cox curve from price to felt price, whose value and slope at `at` ignore `power`."""

    power: float = 1.0
    at: float = 1.0
    offset: float = 0.0  # Added to every felt price, so it weighs most on the price-sensitive.

    @property
    def is_plain(self) -> bool:
        return self.power == 1 and not self.offset

    def felt(self, prices: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return prices + self.offset
        ratio = np.maximum(prices / self.at, _LEAST_RATIO)
        return self.at * (1 + boxcox(ratio, self.power)) + self.offset

    def slope(self, prices: np.ndarray) -> np.ndarray:
        ratio = prices / self.at
        is_curved = (ratio > _LEAST_RATIO) | (self.power == 1)
        return is_curved * np.maximum(ratio, _LEAST_RATIO) ** (self.power - 1)


class Curves(NamedTuple):
    """The price curves of games and of plans, for arrays that end in [product, category].

    A part plan's price is felt as that of a full season at the same price a game. `saving` is the
    further weight that plan buyers give to the gap between a plan and its games bought singly.
    """

    game: Curve
    season: Curve
    saving: float = 0.0
    part_plans: np.ndarray | None = None  # [plan, game]: the games that each covers
    response: float = 1.0  # A game's price is felt to be this many times as far from `usual`.
    usual: np.ndarray | None = None  # [mix, game, category]
    mix_response: np.ndarray | None = None  # [mix, 1, 1]: the same for the gap from `listed`
    listed: np.ndarray | None = None  # [product, category]: today's list prices

    def felt(self, prices: np.ndarray) -> np.ndarray:
        felt = self._felt(prices)
        if self.mix_response is None or self.listed is None or prices.ndim < 3:
            return felt
        listed = self._felt(self.listed)
        return listed + self.mix_response * (felt - listed)

    def _felt(self, prices: np.ndarray) -> np.ndarray:
        if self.game.is_plain and self.season.is_plain and self._is_direct:
            return prices
        games, plans, to_season = self._split(prices)
        felt = self.season.felt(plans * self._stretch(to_season))
        if self.saving:
            felt = felt + self.saving * (felt - self.season.felt(to_season @ games))
        singles = self.game.felt(games)
        if self.usual is not None:
            usual = self.game.felt(self.usual if prices.ndim == 3 else self.usual[0])
            singles = usual + self.response * (singles - usual)
        return np.concatenate([singles, felt], axis=-2)

    def slope(self, prices: np.ndarray) -> np.ndarray | float:
        """Differentiate each felt price by its own price, leaving out the `saving`."""
        return self._slope(prices) * self._mix_response(prices)

    def _mix_response(self, prices: np.ndarray) -> np.ndarray | float:
        return 1.0 if self.mix_response is None or prices.ndim < 3 else self.mix_response

    def _slope(self, prices: np.ndarray) -> np.ndarray | float:
        if self.game.power == self.season.power == self.response == 1 and self.part_plans is None:
            return 1.0
        games, plans, to_season = self._split(prices)
        stretch = self._stretch(to_season)
        of_plans = stretch * self.season.slope(plans * stretch)
        return np.concatenate([self.response * self.game.slope(games), of_plans], axis=-2)

    def by_price(self, prices: np.ndarray, by_felt: np.ndarray) -> np.ndarray:
        """Turn a gradient by the felt prices into one by the prices."""
        gradient = by_felt * self.slope(prices)
        if self.saving:
            games, _, to_season = self._split(prices)
            count = games.shape[-2]
            by_sum = by_felt[..., count:, :] * self.season.slope(to_season @ games)
            by_sum *= self._mix_response(prices)
            gradient[..., :count, :] -= self.saving * (to_season.T @ by_sum)
            gradient[..., count:, :] *= 1 + self.saving
        return gradient

    @property
    def _is_direct(self) -> bool:
        return self.part_plans is None and not self.saving and self.response == 1

    def _split(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the games' prices, the plans', and the weights that make games a full season."""
        parts = np.empty((0, prices.shape[-2] - 1)) if self.part_plans is None else self.part_plans
        count = parts.shape[1]
        covers = np.vstack([parts, np.ones(count)])
        to_season = covers * count / covers.sum(axis=1, keepdims=True)
        return prices[..., :count, :], prices[..., count:, :], to_season

    @staticmethod
    def _stretch(to_season: np.ndarray) -> np.ndarray:
        return to_season.max(axis=1, keepdims=True)


class Utilities(NamedTuple):
    """The arrays that say who may buy what, and give every term of utility except price."""

    allowed: np.ndarray  # [segment, product, category]
    party_limit: np.ndarray  # [segment, product]: the most tickets that anyone ends up asking for
    base_utility: np.ndarray  # [segment, product, category]: the part that is the same for all
    per_ticket: np.ndarray  # [segment, category]
    thresholds: np.ndarray  # [threshold], falling
    scarcity: np.ndarray  # [segment, threshold]
    scarcity_per_ticket: np.ndarray  # [segment, threshold]
    random_value: np.ndarray  # [random term, product, category]: what its coefficient multiplies
    random_is_per_ticket: np.ndarray  # [random term]
    random_below: np.ndarray  # [random term]: it applies with fewer seats left than this
    held: np.ndarray  # [segment]: the utility that a holder's own seat category adds
    has_outside_option: np.ndarray  # [segment]
    held_plan: np.ndarray  # [segment]: the product that its holders have
    same_seats: np.ndarray  # [segment]: what their own seat category adds to any other plan
    nest: np.ndarray  # [segment]: among seats, every utility is divided by this


def random_terms_of(scenario: Scenario) -> list[str]:
    """List the coefficients other than price that vary within any segment."""
    names = (name for each in scenario.segments if each.random for name in each.random.names)
    return list(dict.fromkeys(name for name in names if name != "price"))


def utilities_of(scenario: Scenario, random_terms: list[str]) -> Utilities:
    segments, features = scenario.segments, scenario.features
    thresholds, products = thresholds_of(scenario), scenario.product_names
    shape = len(segments), len(products), len(scenario.seat_categories)
    allowed, base_utility = np.empty(shape, bool), np.zeros(shape)
    held, same_seats = np.zeros((2, len(segments)))
    per_ticket, scarcity = np.zeros(shape[::2]), np.zeros((2, len(segments), len(thresholds)))
    for number, segment in enumerate(segments):
        own_products = products_for(scenario, segment)
        own_seats = segment.price_points or features["price point"]
        allowed[number] = np.outer(
            [product in own_products for product in products],
            [p in own_seats for p in features["price point"]],
        )
        for name, value in segment.utility.coefficients().items():
            term, key = term_of(name)
            if term.is_by_stock:
                scarcity[int(term.per_ticket), number, thresholds.index(int(key))] += value
            elif term.applies == "to held seat":
                held[number] += value
            elif term.is_for_holders:
                same_seats[number] += value
            elif term.per_ticket:
                per_ticket[number] += value * term.values(key, features)
            elif term.is_level:
                base_utility[number] += value * term.values(key, features)
    terms = [term_of(name) for name in random_terms]
    values = [np.broadcast_to(term.values(key, features), shape[1:]) for term, key in terms]
    return Utilities(
        allowed=allowed,
        party_limit=np.array([_party_limits(scenario, segment) for segment in segments], float),
        base_utility=base_utility,
        per_ticket=per_ticket,
        thresholds=np.array(thresholds, float),
        scarcity=scarcity[0],
        scarcity_per_ticket=scarcity[1],
        random_value=np.array(values, float, order="C").reshape(len(terms), *shape[1:]),
        random_is_per_ticket=np.array([term.per_ticket for term, _ in terms], bool),
        random_below=np.array([float(key) if term.is_by_stock else np.inf for term, key in terms]),
        held=held,
        has_outside_option=np.array([segment.has_outside_option for segment in segments]),
        held_plan=np.array([products.index(segment.held_plan) for segment in segments]),
        same_seats=same_seats,
        nest=np.array([segment.nest for segment in segments]),
    )


def _party_limits(scenario: Scenario, segment: Segment) -> list[int]:
    largest = max(size for size, share in segment.party_sizes.items() if share > 0)
    limit = segment.ticket_limit
    by_game = limit if isinstance(limit, dict) else {}
    overall = min(largest, limit) if isinstance(limit, int) else largest
    return [
        *(
            min(overall, by_game.get(g.name, overall), g.ticket_limit or overall)
            for g in scenario.games
        ),
        *(overall for _ in scenario.plan_names),
    ]


@with_aliases
@dataclass(frozen=True, eq=False)
class Market:
    """A scenario as arrays, which is the form that the evaluator and the simulator read.

    Attributes
    ----------
    scenario : Scenario
        The scenario, with any applicant list applied.
    products : list of str
        The names of the games, then of any part plans, and then "season".
    categories : list of str
        The names of the seat categories.
    capacity, prices : ndarray
        The seats and today's list prices, by product and seat category.
    utilities : Utilities
        Who may buy what, and every term of utility except price.
    distributions : list of SegmentDistribution
        Each segment's party sizes, tastes and arrival times.
    closes : ndarray
        The day on which each product goes off sale, which is infinite if it has no date.
    curves : Curves
        How the prices of games and of plans are felt.
    catalog : Catalog
        The games that each product covers, and the price types.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> market.products[-1], market.prices.shape
    ('season', (7, 21))
    """

    scenario: Scenario
    products: list[str]
    categories: list[str]
    capacity: np.ndarray  # [product, category]
    prices: np.ndarray  # [product, category]: today's
    utilities: Utilities
    distributions: list[SegmentDistribution]
    closes: np.ndarray  # [product]: the end of the game's day; infinite if it has no date
    curves: Curves

    @cached_property
    def catalog(self) -> Catalog:
        return catalog_of(self.scenario)

    @property
    def last_day(self) -> float:
        ends = (max(each.window[1], each.not_before) for each in self.distributions)
        return max(0.0, *ends, self.last_visit)

    @property
    def last_visit(self) -> float:
        """The day by which all who come for one game have come, or 0 if there are none."""
        late = [each for each in self.distributions if each.late_share or each.comes_by_game]
        closes = self.closes[self.catalog.games]
        return max((each.turns(day).max() for each in late for day in closes), default=0)


def market_of(scenario: ScenarioLike) -> Market:
    """Return a scenario's arrays.

    Results are cached by content, so an edited scenario is checked and built again.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.

    Returns
    -------
    Market
        The arrays, which are shared between callers and must not be changed.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> int(market.capacity[0].sum())
    43654
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    listed = Path(scenario.applicants) if scenario.applicants else None
    stamp = zlib.crc32(listed.read_bytes()) if listed and listed.is_file() else 0
    return _market(scenario.model_dump_json(warnings=False), stamp)


@lru_cache(maxsize=4)
def _market(content: str, applicants_stamp: int) -> Market:
    return build_market(*with_applicants(load_scenario(json.loads(content))))


def build_market(scenario: Scenario, applicants: Mapping[str, Applicants | None]) -> Market:
    """Build a Market from a validated scenario."""
    games, seats = scenario.games, scenario.seat_categories
    capacity = np.array([[s.seats_at(g.name) for s in seats] for g in games], float)
    listed = [scenario.prices[s.price_point] for s in seats]
    prices = np.array([[by_category[g.priced_as] for by_category in listed] for g in games])
    covers = covers_of(scenario.game_names, [plan.games for plan in scenario.plans])
    plans = np.array(
        [
            [own.get(name, total) for own, total in zip(listed, sums, strict=True)]
            for name, sums in zip(scenario.plan_names, plan_sums(prices, covers), strict=True)
        ]
    )
    random_terms = random_terms_of(scenario)
    opens, curves = scenario.sale_opens, scenario.price_curve
    closes = [(g.date - opens).days + 1 if g.date and opens else np.inf for g in games]
    market = Market(
        scenario=scenario,
        products=scenario.product_names,
        categories=[s.name for s in seats],
        capacity=np.array([capacity[own].min(axis=0) for own in covers]),
        prices=np.vstack([prices, plans]),
        utilities=utilities_of(scenario, random_terms),
        distributions=[
            distribution_of(scenario, segment, random_terms, applicants.get(segment.name))
            for segment in scenario.segments
        ],
        closes=np.append(closes, np.full(len(plans), np.inf)),
        curves=Curves(
            _curve(curves.game, prices),
            _curve(curves.season, plans[-1]),
            curves.saving,
            covers[len(games) : -1] if scenario.plans else None,
        ),
    )
    return with_type_responses(market, {})


def with_type_responses(market: Market, shifts: Mapping[str, float]) -> Market:
    """Give each mix the `response` of its price types, with any shifts that doubts name."""
    types = market.scenario.price_types
    by_type = [max(each.response + shifts.get(response_name(each.name), 0), 0) for each in types]
    if all(each == 1 for each in by_type) and market.curves.mix_response is None:
        return market
    by_mix = np.where(market.catalog.mixes[:, 1:] > 0, by_type, 1.0).prod(axis=1)
    curves = market.curves._replace(mix_response=by_mix[:, None, None], listed=market.prices)
    return replace(market, curves=curves)


def _curve(stated: PriceCurve | None, today: np.ndarray) -> Curve:
    usual = float(today.mean()) or 1.0
    return (
        Curve(1.0, usual)
        if stated is None
        else Curve(stated.power, stated.at or usual, stated.offset)
    )
