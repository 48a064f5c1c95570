"""A scenario as arrays, which is all that the evaluator and the simulator see of it.

A *product* is a game's single ticket or, in the last row of each array, the season ticket.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from simstadium.aliases import with_aliases
from simstadium.products import season_sum
from simstadium.scenario.applicants import with_applicants
from simstadium.scenario.checks import thresholds_of
from simstadium.scenario.loading import ScenarioLike, load_scenario
from simstadium.scenario.population import Applicants, SegmentDistribution, distribution_of
from simstadium.scenario.schema import SEASON, PriceCurve, Scenario, Segment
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
    """The price curves of games and of the season ticket, applied to whole price matrices."""

    game: Curve
    season: Curve

    def felt(self, prices: np.ndarray) -> np.ndarray:
        if self.game.is_plain and self.season.is_plain:
            return prices
        return np.vstack([self.game.felt(prices[:-1]), self.season.felt(prices[-1])])

    def slope(self, prices: np.ndarray) -> np.ndarray | float:
        if self.game.power == self.season.power == 1:
            return 1.0
        return np.vstack([self.game.slope(prices[:-1]), self.season.slope(prices[-1])])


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


def utilities_of(scenario: Scenario, random_terms: list[str]) -> Utilities:
    segments, features = scenario.segments, scenario.features
    thresholds, products = thresholds_of(scenario), [*scenario.game_names, SEASON]
    shape = len(segments), len(products), len(scenario.seat_categories)
    allowed, base_utility, held = np.empty(shape, bool), np.zeros(shape), np.zeros(len(segments))
    per_ticket, scarcity = np.zeros(shape[::2]), np.zeros((2, len(segments), len(thresholds)))
    for number, segment in enumerate(segments):
        own_products = [SEASON] if segment.channel == SEASON else segment.games or products[:-1]
        own_seats = segment.price_points or scenario.price_points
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
    )


def _party_limits(scenario: Scenario, segment: Segment) -> list[int]:
    largest = max(size for size, share in segment.quantity.items() if share > 0)
    limit = segment.ticket_limit
    by_game = limit if isinstance(limit, dict) else {}
    overall = min(largest, limit) if isinstance(limit, int) else largest
    return [
        *(
            min(overall, by_game.get(g.name, overall), g.ticket_limit or overall)
            for g in scenario.games
        ),
        overall,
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
        The names of the games, and then "season".
    categories : list of str
        The names of the seat categories.
    capacity, prices : ndarray
        The seats and today's prices, by product and seat category.
    utilities : Utilities
        Who may buy what, and every term of utility except price.
    distributions : list of SegmentDistribution
        Each segment's party sizes, tastes and arrival times.
    closes : ndarray
        The day on which each product goes off sale, which is infinite if it has no date.
    curves : Curves
        How the prices of games and of season tickets are felt.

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

    @property
    def last_day(self) -> float:
        ends = (max(each.window[1], each.not_before) for each in self.distributions)
        return max(0.0, *ends, self.last_visit)

    @property
    def last_visit(self) -> float:
        """The day by which all late buyers have come, or 0 if there are none."""
        late = [each for each in self.distributions if each.late_share]
        return max((each.turns(day).max() for each in late for day in self.closes[:-1]), default=0)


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
    season = [p.get(SEASON, total) for p, total in zip(listed, season_sum(prices), strict=True)]
    random_terms = list(
        dict.fromkeys(
            n for s in scenario.segments if s.random for n in s.random.names if n != "price"
        )
    )
    opens, curves = scenario.sale_opens, scenario.price_curve
    closes = [(g.date - opens).days + 1 if g.date and opens else np.inf for g in games]
    return Market(
        scenario=scenario,
        products=[*scenario.game_names, SEASON],
        categories=[s.name for s in seats],
        capacity=np.vstack([capacity, capacity.min(axis=0)]),
        prices=np.vstack([prices, season]),
        utilities=utilities_of(scenario, random_terms),
        distributions=[
            distribution_of(scenario, segment, random_terms, applicants.get(segment.name))
            for segment in scenario.segments
        ],
        closes=np.array([*closes, np.inf]),
        curves=Curves(_curve(curves.game, prices), _curve(curves.season, np.array(season))),
    )


def _curve(stated: PriceCurve | None, today: np.ndarray) -> Curve:
    usual = float(today.mean()) or 1.0
    return (
        Curve(1.0, usual)
        if stated is None
        else Curve(stated.power, stated.at or usual, stated.offset)
    )
