"""The rules of a scenario that span several keys."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from simstadium.errors import InputError
from simstadium.files.text import folded
from simstadium.scenario import values
from simstadium.scenario.faults import Faults, absentees, repeats, strangers
from simstadium.scenario.sale_checks import sale_faults
from simstadium.scenario.schema import SEASON, Estimates, Scenario, Segment

_SHARE_TOLERANCE = 1e-3  # Shares rounded to a few decimals rarely sum to exactly 1.
_CORRELATION_TOLERANCE = 1e-4  # The same goes for a singular covariance.


def check_scenario(scenario: Scenario, source: str) -> None:
    for place, problem in _faults(scenario):
        raise InputError(f"{source}: {place}: {problem}")


def thresholds_of(scenario: Scenario) -> list[int]:
    """Every number of seats left that some segment reacts to, largest first."""
    utilities = [segment.utility for segment in scenario.segments]
    return sorted({n for u in utilities for n in (*u.seats_left, *u.quantity_seats_left)})[::-1]


def spread_names(random: list[str]) -> dict[str, tuple[int, int]]:
    """What `estimates` calls each entry of the tastes' covariance, and where that entry is."""
    return {f"var.{name}": (n, n) for n, name in enumerate(random)} | {
        f"cov.{random[a]}.{random[b]}": (a, b) for a, b in combinations(range(len(random)), 2)
    }


def _faults(scenario: Scenario) -> Faults:
    yield from _size_faults(scenario)
    yield from _name_faults(scenario)
    games, price_points = scenario.game_names, scenario.price_points
    for seats in scenario.seat_categories:
        if isinstance(seats.capacity, dict):
            place = f'seat_categories["{seats.name}"].capacity'
            yield from strangers(place, "game", seats.capacity, games)
            yield from absentees(place, "game", seats.capacity, games)
    yield from strangers("prices", "price point", scenario.prices, price_points)
    yield from absentees("prices", "price point", scenario.prices, price_points)
    categories = scenario.game_categories
    for name, prices in scenario.prices.items():
        yield from strangers(f"prices.{name}", "game category", prices, [*categories, SEASON])
        yield from absentees(f"prices.{name}", "game category", prices, categories)
    yield from strangers("prices_seen", "price point", scenario.prices_seen, price_points)
    for name, seen in scenario.prices_seen.items():
        if any(ends and ends[0] > ends[1] for ends in (seen.game, seen.season)):
            yield (
                f"prices_seen.{name}",
                "the ends are the wrong way round. Write [lowest, highest].",
            )
    for chain in scenario.price_order or ():
        yield from strangers("price_order", "price point", chain, price_points)
        yield from repeats("price_order", chain)
    for segment in scenario.segments:
        for place, problem in _segment_faults(scenario, segment):
            yield f'segments["{segment.name}"].{place}', problem
    if scenario.sale is not None:
        for place, problem in sale_faults(scenario, scenario.sale):
            yield f"sale.{place}", problem


def _size_faults(scenario: Scenario) -> Faults:
    games = len(scenario.games)
    random_terms = {name for s in scenario.segments if s.random for name in s.random.names}
    for place, what, count, limit in (
        ("segments", "customers", scenario.customers, values.MOST_CUSTOMERS),
        ("segments", "customers times games", scenario.customers * games, values.MOST_DECISIONS),
        ("segments", "seats_left thresholds", len(thresholds_of(scenario)), values.MOST_THRESHOLDS),
        ("segments", "random terms", len(random_terms), values.MOST_RANDOM_TERMS),
        (
            "segments",
            "customers times random terms",
            scenario.customers * len(random_terms),
            values.MOST_DECISIONS,
        ),
        (
            "seat_categories",
            "seat categories times games",
            len(scenario.seat_categories) * games,
            values.MOST_OFFERS,
        ),
    ):
        if count > limit:
            yield place, f"{count:,} {what} is past the limit of {limit:,}. Use fewer."


def _name_faults(scenario: Scenario) -> Faults:
    yield from repeats("games", scenario.game_names)
    yield from repeats("games (category)", scenario.game_categories)
    yield from repeats("seat_categories", [seats.name for seats in scenario.seat_categories])
    yield from repeats("seat_categories (price_point)", scenario.price_points)
    yield from repeats("seat_categories (direction)", scenario.directions)
    yield from repeats("segments", [segment.name for segment in scenario.segments])
    for game in scenario.games:
        if SEASON in (folded(game.name), folded(game.priced_as)):
            yield f'games["{game.name}"]', '"season" stands for season tickets. Use another name.'


def _segment_faults(scenario: Scenario, segment: Segment) -> Faults:
    games, price_points, utility = scenario.game_names, scenario.price_points, segment.utility
    limits = segment.ticket_limit if isinstance(segment.ticket_limit, dict) else {}
    if abs((total := sum(segment.quantity.values())) - 1) > _SHARE_TOLERANCE + 1e-12:
        yield "quantity", f"the shares sum to {total:g}. Make them sum to 1."
    if segment.window and segment.window[0] > segment.window[1]:
        yield "window", "it closes before it opens. Write [first day, last day]."
    if segment.channel == SEASON:
        by_game = {"games": segment.games, "ticket_limit": limits, "utility.game": utility.game}
        for key in (key for key, given in by_game.items() if given):
            yield key, "a season ticket covers every game, so this cannot be by game. Remove it."
        if segment.window:
            yield "window", "season customers come in random order before the pre-sale. Remove it."
    yield from strangers("games", "game", segment.games or (), games)
    yield from strangers("ticket_limit", "game", limits, games)
    yield from strangers("price_points", "price point", segment.price_points or (), price_points)
    yield from strangers("utility.game", "game", utility.game, games)
    yield from strangers("utility.direction", "direction", utility.direction, scenario.directions)
    yield from strangers("utility.quantity", "price point", utility.quantity, price_points)
    if segment.random:
        names = segment.random.names
        yield from strangers("random.names", "term", names, _terms(scenario, segment))
        yield from repeats("random.names", names)
        for problem in _covariance_faults(names, segment.random.covariance):
            yield "random.covariance", problem
    if segment.estimates:
        yield from _estimate_faults(scenario, segment, segment.estimates)


def _estimate_faults(scenario: Scenario, segment: Segment, estimates: Estimates) -> Faults:
    names, random = estimates.names, segment.random.names if segment.random else []
    known = [*_terms(scenario, segment), *spread_names(random), "size"]
    yield from strangers("estimates.names", "term", names, known)
    yield from repeats("estimates.names", names)
    if (estimates.covariance is None) == (estimates.standard_errors is None):
        yield "estimates", "give either covariance or standard_errors."
    elif estimates.covariance is not None:
        for problem in _covariance_faults(names, estimates.covariance):
            yield "estimates.covariance", problem
    elif len(estimates.standard_errors or ()) != len(names):
        yield (
            "estimates.standard_errors",
            f"it does not match the names. Give {len(names)} numbers.",
        )


def _terms(scenario: Scenario, segment: Segment) -> list[str]:
    """The utility terms whose coefficient may vary between a segment's customers."""
    keyed: dict[str, Iterable[object]] = {
        "direction": scenario.directions,
        "game": () if segment.channel == SEASON else scenario.game_names,
        "quantity": scenario.price_points,
        "seats_left": segment.utility.seats_left,
        "quantity_seats_left": segment.utility.quantity_seats_left,
    }
    return ["price", "distance", *(f"{kind}.{key}" for kind in keyed for key in keyed[kind])]


def _covariance_faults(names: list[str], rows: list[list[float]]) -> Iterator[str]:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        yield f"it does not match the {size} names. Give {size} rows of {size} numbers."
        return
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.T, rtol=1e-8, atol=0):
        yield "it is not symmetric. Mirror the values across the diagonal."
    for name, variance in zip(names, matrix.diagonal(), strict=True):
        if variance < 0:
            yield f'the variance of "{name}" is negative. Give 0 or more.'
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-100))
    if np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0] < -_CORRELATION_TOLERANCE:
        yield (
            "nothing can vary so, since it is not positive semi-definite. Shrink the values off "
            "the diagonal: none may exceed the root of the product of its two variances."
        )
