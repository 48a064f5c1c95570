"""The checks of a scenario that span several keys."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from simstadium.errors import InputError, unknown
from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.files.text import folded
from simstadium.scenario import values
from simstadium.scenario.allotments import NoRoom, withheld_seats
from simstadium.scenario.catalog import mixes_of
from simstadium.scenario.sale import MOST_GROWTH, Sale, Shock
from simstadium.scenario.schema import SEASON, Doubt, Estimates, RandomTastes, Scenario, Segment
from simstadium.scenario.terms import TERMS, Term, term_of
from simstadium.scenario.values import MOST_CUSTOMERS, MOST_DECISIONS, MOST_SEGMENTS, VISIT

Faults = Iterator[tuple[str, str]]
"""Each fault is a place in the file, and a message that gives the problem and the fix."""

_SHARE_TOLERANCE = 1e-3  # Shares rounded to a few decimals rarely sum to exactly 1.
_CORRELATION_TOLERANCE = 1e-4  # The same goes for a singular covariance.
_SPARE_HELD_SEATS = 1.01  # And for the seats that holders have.
_WIDEST_LOGNORMAL = 9.0  # A variance of the log.

MOST_SEATS_NUMBERED = 1_000_000
MOST_SEATS_TRACKED = 50_000_000  # seats times games


def unknown_names(place: str, kind: str, given: Iterable[str], known: list[str]) -> Faults:
    return ((place, unknown(kind, name, known)) for name in given if name not in known)


def missing_names(place: str, kind: str, given: Iterable[str], needed: list[str]) -> Faults:
    return ((place, f'{kind} "{n}" is missing. Add it.') for n in needed if n not in given)


def repeated_names(place: str, names: Iterable[str]) -> Faults:
    seen = set()
    for name in names:
        if folded(name) in seen:
            yield place, f'"{name}" appears twice, ignoring case. Rename or remove one.'
        seen.add(folded(name))


def check_scenario(scenario: Scenario, source: str) -> None:
    """Raise an InputError for the scenario's first fault."""
    for place, problem in _faults(scenario):
        raise InputError(f"{source}: {place}: {problem}")


def thresholds_of(scenario: Scenario) -> list[int]:
    """Return every seats-left threshold that some segment reacts to, largest first."""
    stated = (term_of(name) for s in scenario.segments for name in s.utility.coefficients())
    return sorted({int(key) for term, key in stated if term.is_by_stock})[::-1]


def spread_names(random: list[str]) -> dict[str, tuple[int, int]]:
    """Map each name such as `var.price` to its row and column in the tastes' covariance."""
    return {f"var.{name}": (n, n) for n, name in enumerate(random)} | {
        f"cov.{random[a]}.{random[b]}": (a, b) for a, b in combinations(range(len(random)), 2)
    }


def _faults(scenario: Scenario) -> Faults:
    yield from _size_faults(scenario)
    yield from _name_faults(scenario)
    games, price_points = scenario.game_names, scenario.price_points
    for seats in scenario.seat_categories:
        if isinstance(seats.set_aside, dict):
            place = f'seat_categories["{seats.name}"].set_aside'
            yield from unknown_names(place, "game", seats.set_aside, games)
        if isinstance(seats.capacity, dict):
            place = f'seat_categories["{seats.name}"].capacity'
            yield from unknown_names(place, "game", seats.capacity, games)
            yield from missing_names(place, "game", seats.capacity, games)
    yield from unknown_names("prices", "price point", scenario.prices, price_points)
    yield from missing_names("prices", "price point", scenario.prices, price_points)
    categories, plans = scenario.game_categories, scenario.plan_names
    yield from _catalog_faults(scenario)
    pick_up = scenario.forecasting and scenario.forecasting.pick_up
    if pick_up and (
        len(pick_up.days) != len(pick_up.tickets) or pick_up.days != sorted(pick_up.days)
    ):
        yield "forecasting.pick_up", "give rising days, and one number of tickets for each."
    for name, prices in scenario.prices.items():
        yield from unknown_names(f"prices.{name}", "game category", prices, [*categories, *plans])
        yield from missing_names(f"prices.{name}", "game category", prices, categories)
    yield from unknown_names("prices_seen", "price point", scenario.prices_seen, price_points)
    for name, seen in scenario.prices_seen.items():
        yield from unknown_names(f"prices_seen.{name}.plans", "plan", seen.plans, plans[:-1])
        if any(e and e[0] > e[1] for e in (seen.game, seen.season, *seen.plans.values())):
            yield (
                f"prices_seen.{name}",
                "the ends are the wrong way round. Write [lowest, highest].",
            )
    for chain in scenario.price_order or ():
        yield from unknown_names("price_order", "price point", chain, price_points)
        yield from repeated_names("price_order", chain)
    for segment in scenario.segments:
        for place, problem in _segment_faults(scenario, segment):
            yield f'segments["{segment.name}"].{place}', problem
    if (mixes := len(mixes_of(scenario))) > values.MOST_MIXES:
        yield (
            "segments",
            f"the parties mix price types in {mixes} ways, which is past the limit of "
            f"{values.MOST_MIXES}. Use fewer kinds of party.",
        )
    yield from _date_faults(scenario)
    yield from _held_seat_faults(scenario)
    yield from repeated_names("doubts", [doubt.name for doubt in scenario.doubts])
    for doubt in scenario.doubts:
        for place, problem in _doubt_faults(scenario, doubt):
            yield f'doubts["{doubt.name}"]{place}', problem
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
    yield from repeated_names("games", scenario.game_names)
    yield from repeated_names("games (category)", scenario.game_categories)
    yield from repeated_names("seat_categories", [seats.name for seats in scenario.seat_categories])
    yield from repeated_names("seat_categories (price_point)", scenario.price_points)
    yield from repeated_names("seat_categories (direction)", scenario.directions)
    yield from repeated_names("segments", [segment.name for segment in scenario.segments])
    for game in scenario.games:
        if SEASON in (folded(game.name), folded(game.priced_as)):
            yield f'games["{game.name}"]', '"season" stands for season tickets. Use another name.'


def _catalog_faults(scenario: Scenario) -> Faults:
    games, plans = scenario.game_names, scenario.plan_names
    taken = {folded(name) for name in (*games, *scenario.game_categories)}
    named = [*plans, *filter(None, [scenario.season_name])]
    yield from repeated_names("plans", named)
    for name in (name for name in named if folded(name) in taken):
        yield "plans", f'"{name}" is also a game or a game category. Rename one.'
    for plan in scenario.plans:
        yield from unknown_names(f'plans["{plan.name}"].games', "game", plan.games, games)
        yield from repeated_names(f'plans["{plan.name}"].games', plan.games)
    yield from repeated_names("price_types", scenario.price_type_names)
    yield from _unknown_offer_faults(scenario)
    for price_type in scenario.price_types:
        place = f'price_types["{price_type.name}"].prices'
        yield from unknown_names(place, "price point", price_type.prices, scenario.price_points)
        for point, prices in price_type.prices.items():
            known = [*scenario.game_categories, *plans]
            yield from unknown_names(f"{place}.{point}", "game category", prices, known)


def _unknown_offer_faults(scenario: Scenario) -> Faults:
    """Refuse what was added to a fit by hand, since its gain would pass for a fitted one."""
    for name in scenario.offer_names if scenario.known_offers is not None else ():
        if name not in (scenario.known_offers or ()):
            yield (
                f'{"plans" if name in scenario.plan_names else "price_types"}["{name}"]',
                "the fit has not seen this on sale, so nothing says who would buy it, or what "
                "they would have bought instead. Move the entry to a file of its own, and give "
                "that to `simstadium offer`. If you have only renamed it, or have stated its "
                "demand in the segments yourself, add its name to known_offers.",
            )


def _party_faults(scenario: Scenario, segment: Segment) -> Faults:
    if bool(segment.quantity) == bool(segment.parties):
        yield "quantity", "give either quantity, or parties with their tickets by price type."
    for number, party in enumerate(segment.parties, 1):
        place = f"parties[entry {number}].tickets"
        yield from unknown_names(place, "price type", party.tickets, scenario.price_type_names)
        if not 1 <= party.size <= values.LARGEST_PARTY:
            yield place, f"it has {party.size} tickets. Give 1 to {values.LARGEST_PARTY}."
    if abs((total := sum(segment.party_sizes.values())) - 1) > _SHARE_TOLERANCE + 1e-12:
        place = "parties" if segment.parties else "quantity"
        yield place, f"the shares sum to {total:g}. Make them sum to 1."


def _known_as(scenario: Scenario) -> list[str]:
    return list(dict.fromkeys(seats.known_as for seats in scenario.seat_categories))


def _segment_faults(scenario: Scenario, segment: Segment) -> Faults:
    games, price_points = scenario.game_names, _known_as(scenario)
    limits = segment.ticket_limit if isinstance(segment.ticket_limit, dict) else {}
    yield from _party_faults(scenario, segment)
    if segment.window and segment.window[0] > segment.window[1]:
        yield "window", "it closes before it opens. Write [first day, last day]."
    if segment.channel == SEASON:
        by_game = {"games": segment.games, "ticket_limit": limits}
        for key in (key for key, given in by_game.items() if given):
            yield key, "a season ticket covers every game, so this cannot be by game. Remove it."
        if segment.window:
            yield "window", "season customers come in random order before the pre-sale. Remove it."
    elif segment.plans:
        yield "plans", 'this is for segments whose channel is "season". Remove it.'
    if segment.nest != 1 and not segment.has_outside_option:
        yield "nest", "it acts on the choice of buying nothing. Add utility.season, or remove it."
    yield from unknown_names("plans", "plan", segment.plans or (), scenario.plan_names)
    yield from unknown_names("games", "game", segment.games or (), games)
    yield from unknown_names("ticket_limit", "game", limits, games)
    yield from unknown_names(
        "price_points", "price point", segment.price_points or (), price_points
    )
    for term in TERMS.values():
        yield from _term_faults(scenario, segment, term)
    yield from _holder_faults(scenario, segment)
    yield from _arrival_faults(segment)
    if segment.random:
        yield from _taste_faults(scenario, segment, segment.random)
    if segment.estimates:
        random = segment.random.names if segment.random else []
        known = [*coefficient_names(scenario, segment), *spread_names(random), "size"]
        for place, problem in _estimate_faults(segment.estimates, known):
            yield f"estimates{place}", problem


def _term_faults(scenario: Scenario, segment: Segment, term: Term) -> Faults:
    place, given = f"utility.{term.name}", getattr(segment.utility, term.name)
    if not (given is not None if term.is_outside_option else given):
        return
    if not term.is_for(segment.channel):
        if segment.channel == SEASON:
            yield place, "a season ticket covers every game, so this cannot be by game. Remove it."
        yield place, 'this is for segments whose channel is "season". Remove it.'
    if term.is_for_holders and not segment.holders:
        yield place, "this is for the seats that holders have. Add holders, or remove it."
    if term.is_by_stock and segment.holders:
        yield place, "holders already have seats, so scarcity does not affect them. Remove it."
    if term.has_keys and term.feature:
        yield from unknown_names(place, term.feature, given, _keys(scenario, segment, term))


def _taste_faults(scenario: Scenario, segment: Segment, random: RandomTastes) -> Faults:
    names = random.names
    varying = [name for name in coefficient_names(scenario, segment) if term_of(name)[0].varies]
    yield from unknown_names("random.names", "term", names, varying)
    yield from repeated_names("random.names", names)
    for problem in covariance_faults(names, random.covariance):
        yield "random.covariance", problem
    able = [name for name in names if "lognormal" in term_of(name)[0].varies]
    yield from unknown_names("random.lognormal", "lognormal term", random.lognormal, able)
    for name in random.lognormal:
        if segment.utility.coefficients()[name] >= 0:
            yield (
                f"utility.{name}",
                "a lognormal coefficient is always negative. Give a mean below 0.",
            )
        if random.covariance[names.index(name)][names.index(name)] > _WIDEST_LOGNORMAL:
            yield (
                "random.covariance",
                f'the variance of "{name}" is that of its log. Give {_WIDEST_LOGNORMAL:g} or less.',
            )


def _arrival_faults(segment: Segment) -> Faults:
    if (stated := segment.arrivals) is None:
        return
    if segment.channel == SEASON:
        yield "arrivals", "season customers come in random order before the pre-sale. Remove it."
    if segment.window is None:
        yield "window", "arrivals are counted from its first day, so it is needed. Add it."
        return
    for key, pairs in stated:
        if (np.diff([0, *(day for day, _ in pairs)]) <= 0).any():
            yield f"arrivals.{key}", "the days do not rise from above 0. Put them in order."
    length = segment.window[1] - segment.window[0]
    if any(day > length + 1e-3 for day, _ in stated.after_opening):
        yield (
            "arrivals.after_opening",
            f"it goes on past the window, which lasts {length:g} days. Lengthen the window.",
        )
    total = sum(share for _, pairs in stated for _, share in pairs)
    if abs(total - 1) > _SHARE_TOLERANCE + 1e-12:
        yield "arrivals", f"the shares of both lists sum to {total:g}. Make them sum to 1."


def _holder_faults(scenario: Scenario, segment: Segment) -> Faults:
    if segment.holders is None:
        if segment.lapsed:
            yield "lapsed", "only holders can lapse. Add holders, or remove it."
        if segment.held_plan != SEASON:
            yield "held_plan", "this is the plan that holders have. Add holders, or remove it."
        return
    if segment.channel != SEASON:
        yield "holders", 'this is for segments whose channel is "season". Remove it.'
    if not segment.has_outside_option:
        yield "utility.season", "this is needed, because holders may choose not to renew. Add it."
    yield from unknown_names("held_plan", "plan", [segment.held_plan], scenario.plan_names)
    if segment.held_plan not in (segment.plans or scenario.plan_names):
        yield "plans", f'they cannot renew the plan that they hold. Add "{segment.held_plan}".'
    points = {seats.name: seats.known_as for seats in scenario.seat_categories}
    yield from unknown_names("holders", "seat category", segment.holders, list(points))
    if not any(segment.holders.values()):
        yield "holders", "no seats are held. Give the seats held in each category, or remove it."
    for name in (name for name, seats in segment.holders.items() if seats):
        if points[name] not in (segment.price_points or [points[name]]):
            yield "holders", f'they cannot buy in "{name}". Add "{points[name]}" to price_points.'
    if segment.lapsed:
        singles = [s.name for s in scenario.segments if s.channel not in (SEASON, VISIT)]
        yield from unknown_names(
            "lapsed.segment", "single-game segment", [segment.lapsed.segment], singles
        )


def _held_seat_faults(scenario: Scenario) -> Faults:
    games, held = scenario.game_names, dict[str, np.ndarray]()
    games_of = {plan.name: plan.games for plan in scenario.plans}
    for segment in scenario.segments:
        total = sum((segment.holders or {}).values())
        covered = np.isin(games, games_of.get(segment.held_plan, games))
        for name, count in (segment.holders or {}).items():
            seats_held = segment.size * segment.mean_party * count / total
            held[name] = held.get(name, 0) + seats_held * covered
    for seats in (seats for seats in scenario.seat_categories if seats.name in held):
        room = np.array([seats.seats_at(game) for game in games])
        excess = held[seats.name] - (_SPARE_HELD_SEATS * room + 1)
        if excess[game := excess.argmax()] > 0:
            yield (
                f'seat_categories["{seats.name}"].capacity',
                f"holders have {held[seats.name][game]:,.0f} seats here, and there are "
                f"{room[game]:,}. Raise it, or lower the holders' size.",
            )


def _date_faults(scenario: Scenario) -> Faults:
    for game in (game for game in scenario.games if game.date):
        if scenario.sale_opens is None:
            yield "sale_opens", "games have dates, so the date of day 0 is needed. Add it."
        elif game.date and game.date < scenario.sale_opens:
            yield (
                f'games["{game.name}"].date',
                f"{game.date} is before sale_opens, {scenario.sale_opens}. Correct one of them.",
            )


def _estimate_faults(estimates: Estimates, known: Iterable[str]) -> Faults:
    names = estimates.names
    yield from unknown_names(".names", "term", names, list(known))
    yield from repeated_names(".names", names)
    if (estimates.covariance is None) == (estimates.standard_errors is None):
        yield "", "give either covariance or standard_errors."
    elif estimates.covariance is not None:
        for problem in covariance_faults(names, estimates.covariance):
            yield ".covariance", problem
    elif len(estimates.standard_errors or ()) != len(names):
        yield ".standard_errors", f"it does not match the names. Give {len(names)} numbers."


def _doubt_faults(scenario: Scenario, doubt: Doubt) -> Faults:
    yield from _estimate_faults(doubt, doubtful_numbers(scenario))
    if (total := sum(rival.chance for rival in doubt.rivals)) > 1 + _SHARE_TOLERANCE:
        yield ".rivals", f"the chances sum to {total:g}. Make them sum to 1 or less."
    for number, rival in enumerate(doubt.rivals, 1):
        place = f".rivals[entry {number}]"
        if len(rival.shifts) != len(doubt.names):
            yield (
                f"{place}.shifts",
                f"it does not match the names. Give {len(doubt.names)} numbers.",
            )
        for problem in covariance_faults(doubt.names, rival.covariance) if rival.covariance else ():
            yield f"{place}.covariance", problem


def response_name(price_type: str) -> str:
    return f"price_types.{price_type}.response"


def doubtful_numbers(scenario: Scenario) -> dict[str, tuple[str, list[int]]]:
    """Map each name that a doubt may use to the number and the segments that it shifts."""
    named: dict[str, tuple[str, list[int]]] = {
        name: (name, [])
        for kind in ("game", "season")
        for name in (f"price_curve.{kind}.power", f"price_curve.{kind}.offset")
    } | {"price_curve.saving": ("price_curve.saving", [])}
    named |= {name: (name, []) for name in map(response_name, scenario.price_type_names[1:])}
    for number, segment in enumerate(scenario.segments):
        own = [name for name in coefficient_names(scenario, segment) if term_of(name)[0].is_level]
        own += ["price", *spread_names(segment.random.names if segment.random else [])]
        own += ["nest"] if segment.has_outside_option else []
        own += ["size", "lead_time"] if segment.channel == VISIT else []
        own += ["lapsed.share"] if segment.lapsed else []
        for name in own:
            named.setdefault(name, (name, []))[1].append(number)
            named[f"{segment.name}: {name}"] = name, [number]
    return named


def coefficient_names(scenario: Scenario, segment: Segment) -> list[str]:
    """Return the names of all coefficients that a segment has or could be given."""
    names = []
    for term in (term for term in TERMS.values() if term.is_for(segment.channel)):
        if term.has_keys:
            names += [f"{term.name}.{key}" for key in _keys(scenario, segment, term)]
        elif getattr(segment.utility, term.name) is not None:
            names.append(term.name)
    return names


def _keys(scenario: Scenario, segment: Segment, term: Term) -> list[str]:
    if term.feature is None:
        return [str(threshold) for threshold in getattr(segment.utility, term.name)]
    keys = dict.fromkeys(scenario.features[term.feature].ravel())
    return [key for key in keys if key and (key != SEASON or term.feature != "game")]


def covariance_faults(names: list[str], rows: list[list[float]]) -> Iterator[str]:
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
            "this is not a valid covariance matrix, since it is not positive semi-definite. Shrink "
            "the values off the diagonal: none may exceed the square root of the product of its "
            "two variances."
        )


def growth_of(sale: Sale) -> int:
    """Count the populations needed to cover the largest market that the shocks can make."""
    largest = max(
        math.prod(max(s.market or 1, 1) for s in sale.shocks if name in (s.segments or [name]))
        for name in {"", *(name for shock in sale.shocks for name in shock.segments or ())}
    )
    return math.ceil(min(largest, 1e9))


def sale_faults(scenario: Scenario, sale: Sale) -> Faults:
    games, categories = scenario.game_names, [seats.name for seats in scenario.seat_categories]
    yield from _timing_faults(scenario, sale)
    yield from repeated_names(
        "brokers", [s.name for s in scenario.segments] + [b.name for b in sale.brokers]
    )
    for broker in sale.brokers:
        place = f'brokers["{broker.name}"]'
        yield from unknown_names(f"{place}.games", "game", broker.games or (), games)
        yield from unknown_names(
            f"{place}.price_points", "price point", broker.price_points or (), _known_as(scenario)
        )
    yield from repeated_names("allotments", ["public", *(each.name for each in sale.allotments)])
    for allotment in sale.allotments:
        place = f'allotments["{allotment.name}"]'
        yield from unknown_names(f"{place}.games", "game", allotment.games or (), games)
        yield from unknown_names(
            f"{place}.seat_categories", "seat category", allotment.seat_categories or (), categories
        )
        if (allotment.returned or 0) > allotment.seats:
            yield (
                f"{place}.returned",
                f"this is more than were allotted. Give {allotment.seats:,} or less.",
            )
        if allotment.returned and allotment.day is None:
            yield f"{place}.day", "this is needed for the seats that are returned. Add it."
    try:
        withheld_seats(scenario, sale)
    except NoRoom as error:
        yield error.args
    for number, shock in enumerate(sale.shocks, 1):
        yield from _shock_faults(scenario, shock, f"shocks[entry {number}]")
    bundled = sorted(path.stem for path in BUNDLED_POLICIES.glob("*.py"))
    named = [rule.rule for rule in sale.rules if not rule.is_file]
    for place, problem in unknown_names("rules", "rule", named, bundled):
        yield place, f"{problem} Or give the path of a .py file."
    for settings in (rule.settings for rule in sale.rules if rule.rule == "reprice"):
        yield from unknown_names("rules: reprice", "setting", settings, ["policy"])
        if not isinstance(settings.get("policy", ""), str | dict):
            yield "rules: reprice", "policy is not a name or a path. Give one, in quotes."
    if sale.seats:
        yield from unknown_names("seats.standing", "seat category", sale.seats.standing, categories)
    yield from _sale_size_faults(scenario, sale)


def _timing_faults(scenario: Scenario, sale: Sale) -> Faults:
    channels = {"public" if s.channel == VISIT else s.channel for s in scenario.segments}
    if sale.slots and "presale" not in channels:
        yield "slots", "slots are for pre-sale segments, and there are none. Remove them."
    if sale.slots and sale.slots.minutes > sale.slots.hours_a_day * 60:
        yield "slots.minutes", "a slot is longer than hours_a_day. Shorten it."
    if sale.public_share and "public" not in channels:
        yield "public_share", 'no segment has channel "public" to buy those seats. Add one.'
    if sale.rush and sale.rush.channel not in channels:
        yield (
            "rush.channel",
            f'no segment has channel "{sale.rush.channel}". Add one, or name the other channel.',
        )
    if sale.rush and sale.slots and sale.rush.channel == "presale":
        yield (
            "rush.channel",
            "slots already set when pre-sale customers arrive. Remove slots or rush.",
        )


def _shock_faults(scenario: Scenario, shock: Shock, place: str) -> Faults:
    single_game = [segment.name for segment in scenario.segments if segment.channel != SEASON]
    yield from unknown_names(f"{place}.games", "game", shock.games or (), scenario.game_names)
    yield from unknown_names(
        f"{place}.segments", "single-game segment", shock.segments or (), single_game
    )
    if shock.appeal is None and shock.market is None:
        yield place, "it changes nothing. Give appeal or market."
    if shock.games and shock.appeal is None:
        yield (
            f"{place}.games",
            "a change of market size applies to all games. Remove this, or give appeal.",
        )


def _sale_size_faults(scenario: Scenario, sale: Sale) -> Faults:
    games, growth = scenario.game_names, growth_of(sale)
    customers = growth * (scenario.customers + sum(broker.accounts for broker in sale.brokers))
    seats = sum(max(map(each.seats_at, games)) for each in scenario.seat_categories)
    numbered, grown_by = seats * (sale.seats is not None), "shocks" if growth > 1 else "brokers"
    for place, what, count, limit in (
        ("shocks", "times the market", growth, MOST_GROWTH),
        ("brokers", "brokers", len(sale.brokers), MOST_SEGMENTS),
        (grown_by, "customers", customers, MOST_CUSTOMERS),
        (grown_by, "customers times games", customers * len(games), MOST_DECISIONS),
        ("seats", "numbered seats", numbered, MOST_SEATS_NUMBERED),
        ("seats", "seats times games", numbered * len(games), MOST_SEATS_TRACKED),
    ):
        if count > limit:
            yield place, f"{count:,} {what} is past the limit of {limit:,}. Use fewer."
