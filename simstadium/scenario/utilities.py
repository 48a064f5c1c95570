"""A scenario's restrictions and utility terms as arrays."""

from typing import NamedTuple

import numpy as np

from simstadium.scenario.checks import thresholds_of
from simstadium.scenario.schema import SEASON, Scenario, Segment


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


def utilities_of(scenario: Scenario, random_terms: list[str]) -> Utilities:
    segments = scenario.segments
    seats = scenario.seat_categories
    thresholds = thresholds_of(scenario)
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
