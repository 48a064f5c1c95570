"""Sales for tests: tiny ones whose every step is known, and random ones."""

import numpy as np

import simstadium as ss
from simstadium.scenario import market_of, price_matrix
from simstadium.simulation import RunningSale, stage_of
from tests.worlds import random_league, random_world, segment, world


def fan(name, minute=0, party=1, size=1, **rest):
    """Comes at that minute, and buys if there is room."""
    rest.setdefault("utility", {"game": {"G": 60}})
    return segment(name, size=size, party=party, window=[minute / 1440] * 2, **rest)


def event(*fans, capacity=10, **sale):
    office = {"variation": 0, **sale.pop("box_office", {})}
    return world(*fans, seats=(("Floor", capacity, 10.0),)) | {
        "sale": {"box_office": office, **sale}
    }


def played(scenario, **options):
    return ss.simulate(scenario, runs=1, events=True, **options)


def endings(result):
    """Return the outcome of each segment's last customer, and its minute."""
    done = result.events.query("event == 'done'")
    return {row.segment: (row.detail, round(row.time * 1440, 6)) for row in done.itertuples()}


def opened(scenario, seed=0, rules=()):
    market = market_of(ss.load_scenario(scenario))
    stage = stage_of(market, "the test", rules)
    return RunningSale(stage, price_matrix(market, None), seed, 0, logged=True)


def random_sale(seed):
    """A scenario that may use every key of `sale`. Times are round, so that many coincide.

    Odd seeds give a league, with plans, holders, price types, nests and visits.
    """
    rng, made = np.random.default_rng([seed, 1]), random_league if seed % 2 else random_world
    scenario = made(seed, customers=40, seats=30)
    games = [game["name"] for game in scenario["games"]]

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(chance=0.6, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    def spell():
        return {"day": pick(0, 0, 1), "minute": pick(0, 5, 10), "minutes": pick(5, 30, 2000)}

    capacities = [each["capacity"] for each in scenario["seat_categories"]]
    fewest = min(sum(c[game] if isinstance(c, dict) else c for c in capacities) for game in games)
    allotment = {"name": "Visitors", "seats": fewest // 3, "day": pick(0, 0.01, 2)}
    scenario["sale"] = some(
        0.4,
        closes=pick(10 / 1440, 0.02, 1, 3),
        ticket_limit=pick(1, 2, 4),
        public_opens=pick(0, 1),
        public_share=pick(0.2, 1),
        slots={"minutes": 5, "size": pick(1, 7)}
        | some(hours_a_day=1, late_minutes=3, miss=0.3, come_back=0.5, come_back_minutes=20),
        outages=[spell(), spell()],
        slowdowns=[spell() | {"factor": 3}],
        brokers=[{"accounts": pick(1, 9), "tickets": 4, "channel": pick("presale", "public")}],
        allotments=[allotment | some(returned=fewest // 5)],
        shocks=[{"minute": 5, "market": pick(0.5, 2.5)}, {"minute": 10, "appeal": pick(-2, 2)}],
        rules=[{"rule": "sales-pace", "every_minutes": 4000}],
    ) | some(
        0.8,
        rush={"channel": pick("presale", "public"), "minutes": pick(0, 10)},
        box_office=some(
            sessions=pick(1, 3, 20),
            admit_per_minute=pick(0.2, 1),
            room=pick(0, 5, 50),
            order=pick("priority", "lottery"),
            patience_minutes=pick(5, 60),
            browse_minutes=pick(1, 5),
            payment_minutes=pick(5, 10),
            variation=pick(0, 0, 2),
            retry=pick(0.5, 1),
            retry_minutes=pick(0, 5),
        ),
        carts=some(
            hold_minutes=pick(5, 15), extend_for_payment=True, abandon=0.3, payment_failure=0.2
        ),
        seats={"row_length": pick(6, 9), "section_rows": 2}
        | some(0.4, best_available=False, leave_no_single_seat=True, standing=["S0"]),
    )
    scenario["segments"] += [
        segment(channel, channel, 15, pick(1, 2), utility={"game": dict.fromkeys(games, 2)})
        for channel in ("presale", "public")
    ]
    if "slots" in scenario["sale"]:
        scenario["sale"].pop("rush", None)
    return scenario
