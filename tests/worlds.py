"""Small scenarios for tests: built by hand, or at random."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def segment(name="Fans", channel="presale", size=1, party=1, **rest):
    utility = {"price": 0.0, **rest.pop("utility", {})}
    base = {"name": name, "channel": channel, "size": size, "quantity": {party: 1.0}}
    return {**base, "utility": utility, **rest}


def world(*segments, seats=(("Floor", 100, 10.0),), games=("G",)):
    """`seats` are (name, capacity, price); each is its own price point, ever farther away."""
    return {
        "games": [{"name": game} for game in games],
        "seat_categories": [
            {"name": name, "price_point": name, "capacity": capacity, "distance": distance}
            for distance, (name, capacity, _) in enumerate(seats)
        ],
        "prices": {name: dict.fromkeys(games, price) for name, _, price in seats},
        "segments": list(segments),
    }


def random_world(seed, customers=30, seats=25, mixed=True, strength=1.0):
    """A scenario that may use every key of the format."""
    rng = np.random.default_rng(seed)

    def some(names, chance=0.6):
        return [name for name in names if rng.random() < chance]

    def effects(names, mean=0.0, spread=0.7):
        return {name: float(rng.normal(mean, spread) * strength) for name in some(names)}

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    games = [{"name": f"G{n}", "category": "AB"[whole(0, 1)]} for n in range(whole(1, 4))]
    for game in some(games, 0.2):
        game["ticket_limit"] = whole(1, 4)
    names = [game["name"] for game in games]
    categories = [
        {
            "name": f"S{n}",
            "price_point": f"P{whole(0, 2)}",
            "capacity": {g: whole(0, seats) for g in names} if whole(0, 1) else whole(0, seats),
            "distance": whole(0, 1),
            "direction": ["East", "West"][whole(0, 1)],
        }
        for n in range(whole(1, 10))
    ]
    points = sorted({c["price_point"] for c in categories})
    directions = sorted({c["direction"] for c in categories})
    prices = {p: {g["category"]: whole(2000, 15000) / 100 for g in games} for p in points}
    for point in some(points, 0.3):
        prices[point]["season"] = whole(50, 400)

    segments = []
    for n in range(whole(1, 4)):
        channel = ["season", "presale", "presale", "public"][whole(0, 3)]
        sizes = some(range(1, 7), 0.5) or [2]
        thresholds = [max(seats // 2, 2), max(seats // 5, 1)]
        own = {
            "name": f"C{n}",
            "channel": channel,
            "size": whole(0, customers),
            "quantity": dict(zip(sizes, rng.dirichlet([2] * len(sizes)).tolist(), strict=True)),
            "utility": {
                "price": float(rng.normal(-1, 0.8) * strength),
                "distance": float(rng.normal(-0.5, 0.5) * strength),
                "direction": effects(directions),
                "quantity": effects(points, 0, 0.2),
                "seats_left": effects(thresholds, -0.8),
                "quantity_seats_left": effects(some(thresholds, 0.4), -0.2, 0.1),
            },
        }
        if chosen := some(points, 0.4):
            own["price_points"] = chosen
        if channel == "season":
            own |= {"ticket_limit": whole(1, 4)} if whole(0, 1) else {}
        else:
            own["utility"]["game"] = effects(names, 1.0)
            own["ticket_limit"] = {game: whole(1, 4) for game in some(names, 0.3)}
            own |= {"games": chosen} if (chosen := some(names, 0.5)) else {}
            own |= {"window": sorted([whole(0, 4), whole(0, 4)])} if whole(0, 3) else {}
        keyed = [
            f"{k}.{key}" for k, v in own["utility"].items() if isinstance(v, dict) for key in v
        ]
        if mixed and (terms := some(["price", "distance"]) + some(keyed, 0.3)):
            factor = rng.normal(0, 0.4, (len(terms), whole(1, 2)))  # Often singular.
            own["random"] = {"names": terms, "covariance": (factor @ factor.T).tolist()}
        segments.append(own)
    return {
        "price_unit": 100,
        "games": games,
        "seat_categories": categories,
        "prices": prices,
        "segments": segments,
    }


def worlds(**settings):
    return st.integers(0, 10**6).map(lambda seed: random_world(seed, **settings))
