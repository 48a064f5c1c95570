"""The rules of a scenario's `sale` that span several keys."""

import math

from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.scenario.faults import Faults, repeats, strangers
from simstadium.scenario.sale import MOST_GROWTH, Sale, Shock
from simstadium.scenario.schema import SEASON, Scenario
from simstadium.scenario.values import MOST_CUSTOMERS, MOST_DECISIONS, MOST_SEGMENTS
from simstadium.scenario.withholding import NoRoom, withheld_seats

MOST_SEATS_NUMBERED = 1_000_000
MOST_SEATS_TRACKED = 50_000_000  # seats times games


def growth_of(sale: Sale) -> int:
    """How many populations it takes to cover the largest that the market could become."""
    largest = max(
        math.prod(max(s.market or 1, 1) for s in sale.shocks if name in (s.segments or [name]))
        for name in {"", *(name for shock in sale.shocks for name in shock.segments or ())}
    )
    return math.ceil(min(largest, 1e9))


def sale_faults(scenario: Scenario, sale: Sale) -> Faults:
    games, categories = scenario.game_names, [seats.name for seats in scenario.seat_categories]
    yield from _timing_faults(scenario, sale)
    yield from repeats(
        "brokers", [s.name for s in scenario.segments] + [b.name for b in sale.brokers]
    )
    for broker in sale.brokers:
        place = f'brokers["{broker.name}"]'
        yield from strangers(f"{place}.games", "game", broker.games or (), games)
        yield from strangers(
            f"{place}.price_points", "price point", broker.price_points or (), scenario.price_points
        )
    yield from repeats("allotments", ["public", *(each.name for each in sale.allotments)])
    for allotment in sale.allotments:
        place = f'allotments["{allotment.name}"]'
        yield from strangers(f"{place}.games", "game", allotment.games or (), games)
        yield from strangers(
            f"{place}.seat_categories", "seat category", allotment.seat_categories or (), categories
        )
        if (allotment.returned or 0) > allotment.seats:
            yield f"{place}.returned", f"more than were allotted. Give {allotment.seats:,} or less."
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
    for place, problem in strangers("rules", "rule", named, bundled):
        yield place, f"{problem} Or give the path of a .py file."
    if sale.seats:
        yield from strangers("seats.standing", "seat category", sale.seats.standing, categories)
    yield from _size_faults(scenario, sale)


def _timing_faults(scenario: Scenario, sale: Sale) -> Faults:
    channels = {segment.channel for segment in scenario.segments}
    if sale.slots and "presale" not in channels:
        yield "slots", "they are for pre-sale segments, and there is none. Remove them."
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
        yield "rush.channel", "slots already say when pre-sale customers come. Keep one."


def _shock_faults(scenario: Scenario, shock: Shock, place: str) -> Faults:
    single_game = [segment.name for segment in scenario.segments if segment.channel != SEASON]
    yield from strangers(f"{place}.games", "game", shock.games or (), scenario.game_names)
    yield from strangers(
        f"{place}.segments", "single-game segment", shock.segments or (), single_game
    )
    if shock.appeal is None and shock.market is None:
        yield place, "it changes nothing. Give appeal or market."
    if shock.games and shock.appeal is None:
        yield f"{place}.games", "a market is for all games. Remove this, or give appeal."


def _size_faults(scenario: Scenario, sale: Sale) -> Faults:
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
