"""A scenario as arrays, which is all that the evaluator and the simulator see of it.

A *sale* is a game's single tickets or, in the last row of each array, the season ticket.
"""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstadium.scenario.checks import thresholds_of
from simstadium.scenario.loading import ScenarioLike, load_scenario
from simstadium.scenario.schema import SEASON, Scenario, Segment

SEASON_WINDOW = (-30.0, 0.0)
DEFAULT_SALE_DAYS = 30.0


class Utilities(NamedTuple):
    """Who may buy what, and every term of utility but price."""

    allowed: np.ndarray  # [segment, sale, category]
    party_limit: np.ndarray  # [segment, sale]: the most tickets that anyone ends up asking for
    appeal: np.ndarray  # [segment, sale, category]: distance, direction and game
    per_ticket: np.ndarray  # [segment, category]
    thresholds: np.ndarray  # [threshold], falling
    scarcity: np.ndarray  # [segment, threshold]
    scarcity_per_ticket: np.ndarray  # [segment, threshold]
    random_value: np.ndarray  # [random term, sale, category]: what its coefficient multiplies
    random_is_per_ticket: np.ndarray  # [random term]
    random_below: np.ndarray  # [random term]: it applies with fewer seats left than this


class Crowd(NamedTuple):
    """How one segment's customers are drawn."""

    party_sizes: np.ndarray
    party_cumulative: np.ndarray
    price_slope: float  # mean utility of one unit of money
    taste_factor: np.ndarray  # [normal draw, taste]: taste 0 is price, then the random terms
    window: tuple[float, float]
    not_before: float  # when the segment's phase opens

    def parties(self, uniforms: np.ndarray) -> np.ndarray:
        return self.party_sizes[np.searchsorted(self.party_cumulative[:-1], uniforms, "right")]

    def tastes(self, normals: np.ndarray) -> np.ndarray:
        """Each customer's price slope, then their departure from the mean in each random term."""
        tastes = np.dot(normals, self.taste_factor)
        tastes[:, 0] += self.price_slope
        return tastes


@dataclass(frozen=True, eq=False)
class Market:
    scenario: Scenario
    sales: list[str]
    categories: list[str]
    capacity: np.ndarray  # [sale, category]
    prices: np.ndarray  # [sale, category]: today's
    utilities: Utilities
    crowds: list[Crowd]


def market_of(scenario: ScenarioLike) -> Market:
    """The scenario's arrays. Cached by content, so an edited scenario is checked and built anew."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    return _market(scenario.model_dump_json(warnings=False))


@lru_cache(maxsize=4)
def _market(content: str) -> Market:
    scenario = load_scenario(json.loads(content))
    games, seats = scenario.games, scenario.seat_categories
    capacity = np.array(
        [
            [s.capacity[g.name] if isinstance(s.capacity, dict) else s.capacity for s in seats]
            for g in games
        ],
        float,
    )
    listed = [scenario.prices[s.price_point] for s in seats]
    prices = np.array([[by_category[g.priced_as] for by_category in listed] for g in games])
    season = [p.get(SEASON, total) for p, total in zip(listed, season_sum(prices), strict=True)]
    random_terms = list(
        dict.fromkeys(
            n for s in scenario.segments if s.random for n in s.random.names if n != "price"
        )
    )
    return Market(
        scenario=scenario,
        sales=[*scenario.game_names, SEASON],
        categories=[s.name for s in seats],
        capacity=np.vstack([capacity, capacity.min(axis=0)]),
        prices=np.vstack([prices, season]),
        utilities=_utilities(scenario, random_terms),
        crowds=[_crowd(scenario, segment, random_terms) for segment in scenario.segments],
    )


def season_sum(game_prices: np.ndarray) -> np.ndarray:
    """The sum over the games, without the stray last digits of binary fractions."""
    return game_prices.sum(axis=0).round(9)


def _utilities(scenario: Scenario, random_terms: list[str]) -> Utilities:
    segments, seats, thresholds = (
        scenario.segments,
        scenario.seat_categories,
        thresholds_of(scenario),
    )
    sales = [*scenario.game_names, SEASON]
    allowed, appeal = [], []
    for segment in segments:
        utility = segment.utility
        own_sales = [SEASON] if segment.channel == SEASON else segment.games or sales[:-1]
        own_seats = segment.price_points or scenario.price_points
        allowed.append(
            np.outer([s in own_sales for s in sales], [s.price_point in own_seats for s in seats])
        )
        of_seats = [
            utility.distance * s.distance + utility.direction.get(s.direction or "", 0)
            for s in seats
        ]
        appeal.append(np.add.outer([utility.game.get(sale, 0.0) for sale in sales], of_seats))
    terms = [term.partition(".")[::2] for term in random_terms]
    values = [_term_values(scenario, kind, key) for kind, key in terms]
    stated = [segment.utility for segment in segments]
    return Utilities(
        allowed=np.array(allowed),
        party_limit=np.array([_party_limits(scenario, segment) for segment in segments], float),
        appeal=np.array(appeal),
        per_ticket=np.array([[u.quantity.get(s.price_point, 0.0) for s in seats] for u in stated]),
        thresholds=np.array(thresholds, float),
        scarcity=np.array([[u.seats_left.get(n, 0.0) for n in thresholds] for u in stated]),
        scarcity_per_ticket=np.array(
            [[u.quantity_seats_left.get(n, 0.0) for n in thresholds] for u in stated]
        ),
        random_value=np.array(values, float).reshape(len(terms), len(sales), len(seats)),
        random_is_per_ticket=np.array([kind.startswith("quantity") for kind, _ in terms], bool),
        random_below=np.array(
            [float(key) if kind.endswith("seats_left") else np.inf for kind, key in terms]
        ),
    )


def _term_values(scenario: Scenario, kind: str, key: str) -> np.ndarray:
    seats = scenario.seat_categories
    values = np.ones((len(scenario.games) + 1, len(seats)))
    match kind:
        case "distance":
            values *= [s.distance for s in seats]
        case "direction":
            values *= [s.direction == key for s in seats]
        case "quantity":
            values *= [s.price_point == key for s in seats]
        case "game":
            values *= [[sale == key] for sale in (*scenario.game_names, SEASON)]
    return values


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


def _crowd(scenario: Scenario, segment: Segment, random_terms: list[str]) -> Crowd:
    sizes = sorted(size for size, share in segment.quantity.items() if share > 0)
    cumulative = np.cumsum([segment.quantity[size] for size in sizes])
    tastes = ["price", *random_terms]
    factor = np.zeros((len(segment.random.names) if segment.random else 0, len(tastes)))
    if segment.random:
        columns = [tastes.index(name) for name in segment.random.names]
        factor[:, columns] = _principal_factor(np.array(segment.random.covariance))
        factor[:, 0] /= scenario.price_unit
    return Crowd(
        np.array(sizes, float),
        cumulative / cumulative[-1],
        segment.utility.price / scenario.price_unit,
        factor,
        *_timing(scenario, segment),
    )


def _principal_factor(covariance: np.ndarray) -> np.ndarray:
    """F with F'F = covariance, widest direction first. Unlike Cholesky's, it may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    axes *= np.sign(axes[np.argmax(np.abs(axes) > 1e-6, axis=0), np.arange(len(axes))])
    return (axes * np.sqrt(np.maximum(variances, 0))).T[::-1]


def _timing(scenario: Scenario, segment: Segment) -> tuple[tuple[float, float], float]:
    if segment.channel == SEASON:
        return SEASON_WINDOW, SEASON_WINDOW[0]
    presales = [s for s in scenario.segments if s.channel == "presale"]
    ends = [s.window[1] for s in presales if s.window]
    presale_end = max(ends, default=DEFAULT_SALE_DAYS if presales else 0.0)
    if segment.channel == "presale":
        return segment.window or (0.0, presale_end), 0.0
    return segment.window or (presale_end, presale_end + DEFAULT_SALE_DAYS), presale_end
