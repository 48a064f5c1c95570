"""Time `rezone` on a league arena of 120 sections and 41 games, with part plans and doubts.

    NUMBA_NUM_THREADS=1 python -m experiments.benchmarks.zoning [--sections 120] [--games 41]

It widens the fit of a made-up club, whose sections and games it repeats with some noise.
"""

import argparse
import tempfile
import time
from typing import Any

import numpy as np

import simstadium as ss
from experiments.clubs.league import League


def widened(club: dict[str, Any], sections: int, games: int) -> dict[str, Any]:
    rng, old_seats, old_games = np.random.default_rng(0), club["seat_categories"], club["games"]
    half, growth = sections // 2, sections / len(old_seats)
    seats = {
        f"{101 + 100 * (n // half) + n % half}": old_seats[n * len(old_seats) // sections]
        for n in range(sections)
    }
    played = {f"G{n + 1}": old_games[n * len(old_games) // games] for n in range(games)}
    noise = dict(zip(seats, rng.normal(0, 0.15, sections).tolist(), strict=True))
    for segment in club["segments"]:
        own, is_visit = segment["utility"], segment["channel"] == "visit"
        crowding = segment.get("nest", 1) * np.log(growth)
        own["seat_category"] = {
            name: own["seat_category"][like["name"]] - crowding + noise[name] * is_visit
            for name, like in seats.items()
        }
        segment["size"] = round(segment["size"] * growth)
        if is_visit:
            own["game"] = {name: own["game"][like["name"]] for name, like in played.items()}
        if held := segment.get("holders"):
            segment["holders"] = {n: held.get(like["name"], 0) for n, like in seats.items()}
            own["held"] += np.log(growth)
    for plan in club["plans"]:
        plan["games"] = [name for name, like in played.items() if like["name"] in plan["games"]]
    for prices in club["prices"].values():
        plans = [plan["name"] for plan in club["plans"]] + ["season"]
        prices |= {plan: round(prices[plan] * games / len(old_games)) for plan in plans}
    for segment in (each for each in club["segments"] if each["channel"] == "season"):
        segment["utility"]["price"] *= len(old_games) / games
    club["price_curve"]["season"]["at"] *= games / len(old_games)
    doubts = [d for d in club["doubts"] if not d["names"][0].startswith(("game.", "seat_"))]
    for term, names, error in (("game", played, 0.25), ("seat_category", seats, 0.02)):
        named = [f"{term}.{name}" for name in names]
        doubts.append({"name": term, "names": named, "standard_errors": [error] * len(named)})
    return club | {
        "games": [like | {"name": name} for name, like in played.items()],
        "seat_categories": [
            {"name": name, "price_point": like["price_point"], "capacity": 290}
            for name, like in seats.items()
        ],
        "doubts": doubts,
        "prices_seen": {},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", type=int, default=120)
    parser.add_argument("--games", type=int, default=41)
    parser.add_argument("--fit", help="the fitted scenario of a league club, to save fitting one")
    parser.add_argument("--out", help="keep the results in this folder")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if given.fit is None:
            League(100).write_exports(folder)
        club = ss.load_scenario(given.fit or ss.fit(folder, validate=False).scenario)
        ss.evaluate(club)  # Compile first.
        arena = widened(club.to_dict(), given.sections, given.games)
        clock, processor = time.perf_counter(), time.process_time()

        def progress(task: str, done: int, total: int) -> None:
            if done == total:
                print(f"{task}: done at {time.process_time() - processor:.0f} s of CPU")

        zoned = ss.rezone(arena, price_points=9, out=given.out or folder, progress=progress)
    print(
        f"{len(zoned.moves)} moves gain {zoned.gain:.2%}, against {zoned.gain_without_moves:.2%}, "
        f"in {time.process_time() - processor:.0f} s of CPU ({time.perf_counter() - clock:.0f} s)."
    )


if __name__ == "__main__":
    main()
