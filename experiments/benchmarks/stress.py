"""The sale with frictions against the plain one, and how it grows. Use an idle machine.

python -m experiments.benchmarks.stress
"""

from functools import partial
from typing import Any

import simstadium as ss
from experiments.benchmarks.timing import peak_megabytes_of, turns

FRICTIONS = {
    "slots": {"minutes": 15, "size": 120, "hours_a_day": 8, "late_minutes": 4, "miss": 0.05},
    "box_office": {
        "sessions": 55,
        "browse_minutes": 5,
        "payment_minutes": 2,
        "patience_minutes": 30,
        "retry": 0.6,
    },
    "carts": {"hold_minutes": 15, "abandon": 0.1, "payment_failure": 0.02},
    "seats": {},
}


def rush(customers: int) -> dict[str, Any]:
    """All in ten minutes, for a seat each, with sessions for one in fifty."""
    fans = {
        "name": "Fans",
        "channel": "public",
        "size": customers,
        "quantity": {2: 0.7, 4: 0.3},
        "utility": {"price": -0.03, "distance": -0.1, "game": {"Final": 3}},
    }
    office = FRICTIONS["box_office"] | {"sessions": customers // 50, "order": "lottery"}
    return {
        "games": [{"name": "Final"}],
        "seat_categories": [
            {"name": f"S{n}", "price_point": "All", "capacity": customers // 10, "distance": n}
            for n in range(10)
        ],
        "prices": {"All": {"Final": 60}},
        "segments": [fans],
        "sale": {"rush": {"minutes": 10}, "box_office": office, "carts": FRICTIONS["carts"]}
        | {"seats": {}},
    }


def stress_test(customers: int, runs: int) -> None:
    ss.stress(rush(customers), {}, runs=runs)


def main() -> None:
    plain = ss.load_scenario("college-football")
    seated = ss.load_scenario(plain.to_dict() | {"sale": FRICTIONS})
    one_season = partial(ss.simulate, runs=1, engine="simpy")
    ours, theirs = turns(partial(one_season, seated), partial(one_season, plain), 11)
    service = one_season(seated).service["mean"]
    print(
        f"Seat-level season, mean wait {service['wait_mean']:.1f} minutes: {ours:.2f} s, "
        f"{ours / theirs:.1f} times the plain SimPy season (goal: 5)"
    )
    large, small = (partial(one_season, ss.load_scenario(rush(n))) for n in (200_000, 20_000))
    # Ten small ones to a turn, so that a busy spell on the host weighs on both sides alike.
    ours, theirs = turns(large, lambda: [small() for _ in range(10)], 3)
    print(
        f"A rush of 200,000, {large().service['mean']['peak_queue']:,.0f} waiting at once: "
        f"{ours:.1f} s, {10 * ours / theirs:.1f} times that of 20,000 (goal: 13)"
    )
    print(
        f"  with its event log: {peak_megabytes_of(stress_test, 200_000, 1):,.0f} MB (goal: 2,048)"
    )
    few, many = (peak_megabytes_of(stress_test, 5_000, runs) for runs in (10, 200))
    print(f"Peak memory of 10 runs: {few:,.0f} MB; of 200: {many:,.0f} MB (goal: the same)")


if __name__ == "__main__":
    main()
