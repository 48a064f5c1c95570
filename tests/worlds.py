"""Small scenarios for tests: built by hand, or at random."""

import itertools
import math
import tomllib
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from simstadium.evaluation import Evaluator, mean_field
from simstadium.scenario.calendar import Calendar
from tests import reference

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def costly(examples):
    """Give a slow property test so many examples in make test-long, and a third as many in CI."""
    is_long = hypothesis_settings.get_current_profile_name() == "long"
    return hypothesis_settings(max_examples=examples if is_long else math.ceil(examples / 3))


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def all_large():
    """Treat every seat category as large, which makes small random worlds far quicker to search."""
    return mock.patch.object(mean_field, "MOST_SEATS", -1)


@all_large()
def fluid_evaluator(market):
    return Evaluator(market, 0)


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


def random_club(seed, **settings):
    """A random world that may also have holders, lapses, dates, curves and lognormal tastes."""
    content, rng = random_world(seed, **settings), np.random.default_rng([seed, 1])
    games, seats, segments = (content[key] for key in ("games", "seat_categories", "segments"))
    content["sale_opens"] = "2026-05-01"
    for game in (game for game in games if rng.random() < 0.5):
        game["date"] = f"2026-05-{rng.integers(1, 6):02}"
    content["price_curve"] = {
        kind: {"power": float(rng.choice([0, 0.5, 1, 1.3])), "at": 90, "offset": 20}
        for kind in ("game", "season")
    }
    if not any(each["channel"] == "season" for each in segments):
        segments.append(
            segment(
                "M",
                "season",
                settings.get("customers", 30),
                quantity={1: 0.5, 2: 0.5},
                utility={"price": -0.5},
            )
        )
    singles = [each["name"] for each in segments if each["channel"] != "season"]
    room = {s["name"]: min(reference.capacity(s, g["name"]) for g in games) for s in seats}
    for own in segments:
        utility, random = own["utility"], own.get("random")
        utility["seat_category"] = {s["name"]: float(rng.normal(0, 0.5)) for s in seats}
        if random and "price" in random["names"] and utility["price"] < 0:
            random["lognormal"] = ["price"]
        if own["channel"] != "season":
            utility["keenness"] = float(rng.normal(0, 0.5))
            own.setdefault("random", {"names": ["keenness"], "covariance": [[0.6]]})
            continue
        if rng.random() < 0.85:
            utility["season"] = float(rng.normal(0, 1))
        points = own.get("price_points", content["prices"])
        held = {
            s["name"]: room[s["name"]] * rng.random() for s in seats if s["price_point"] in points
        }
        if "season" in utility and any(held.values()) and rng.random() < 0.8:
            own |= {"holders": held, "size": int(sum(held.values()) / max(own["quantity"]))}
            room = {name: left - held.get(name, 0) for name, left in room.items()}
            utility |= {
                "held": float(rng.normal(2, 1)),
                "seats_left": {},
                "quantity_seats_left": {},
            }
            if random and any("seats_left" in name for name in random["names"]):
                del own["random"]
            if singles:
                own["lapsed"] = {"share": float(rng.random()), "segment": str(rng.choice(singles))}
    return content


def random_league(seed, **settings):
    """A random club that may also have plans, price types, mixed parties, nests and visits."""
    content, rng = random_club(seed, **settings), np.random.default_rng([seed, 2])
    games, points = [game["name"] for game in content["games"]], list(content["prices"])

    def some(names, chance=0.5):
        return [name for name in names if rng.random() < chance]

    plans = {f"Plan {n}": some(games) or games[-1:] for n in range(rng.integers(4))}
    content["plans"] = [{"name": name, "games": own} for name, own in plans.items()]
    for point, plan in some(itertools.product(points, plans)):
        content["prices"][point][plan] = int(rng.integers(20, 200))
    priced = [*sorted({game["category"] for game in content["games"]}), *plans, "season"]
    own_prices = {
        p: {name: int(rng.integers(5, 60)) for name in some(priced)} for p in some(points)
    }
    types = [{"name": "Youth", "discount": 0.4, "prices": own_prices}]
    content["price_types"] = some([*types, {"name": "Group", "discount": 0.15}], 0.8)
    kinds = ["List", *(each["name"] for each in content["price_types"])]
    content["price_curve"]["saving"] = float(rng.choice([0, 0.5]))
    receivers = [each["lapsed"]["segment"] for each in content["segments"] if "lapsed" in each]
    for own in content["segments"]:
        utility = own["utility"]
        if rng.random() < 0.7:
            own["parties"] = [
                {"tickets": dict(Counter(rng.choice(kinds, size).tolist())), "share": share / 2}
                for size, share in own.pop("quantity").items()
                for _ in range(2)
            ]
        if (own["channel"] != "season" or "season" in utility) and rng.random() < 0.7:
            own["nest"] = float(rng.uniform(0.2, 1))
        if own["channel"] == "season":
            offered = some([*plans, "season"], 0.8) or ["season"]
            own["plans"], utility["plan"] = offered, {p: float(rng.normal()) for p in some(offered)}
            if "holders" in own:
                own["held_plan"], utility["same_seats"] = str(rng.choice(offered)), 1.5
        elif own["name"] not in receivers and rng.random() < 0.7:
            own |= {"channel": "visit", "size": own["size"] // 2, "window": [0, 6]}
            if rng.random() < 0.5:
                own["arrivals"] = {"after_opening": [[1, 0.3]], "before_game": [[2, 0.7]]}
    return content


def random_calendar(market, seed, with_terms=True):
    """Move some games' prices on the first days of a sale, and perhaps a price type's terms."""
    rng, catalog = np.random.default_rng([seed, 3]), market.catalog
    days = [day for day in (0, 1, 3, 4) if day <= market.last_day]
    lists = np.tile(market.prices, (len(days), 1, 1))
    lists[1:, catalog.games] *= rng.choice([0.5, 1, 2], lists[1:, catalog.games].shape)
    lists = list(lists)
    if with_terms and len(days) > 1 and len(catalog.price_types) > 1:
        lists[1] = catalog.by_type(lists[1]).copy()
        lists[1][1, catalog.games] *= 0.5
    return Calendar(days, lists)


def leagues(**settings):
    return st.integers(0, 10**6).map(lambda seed: random_league(seed, **settings))


def clubs(**settings):
    return st.integers(0, 10**6).map(lambda seed: random_club(seed, **settings))


def worlds(**settings):
    return st.integers(0, 10**6).map(lambda seed: random_world(seed, **settings))


def ground():
    """Three games in two categories, and a price point that holds two seat categories."""
    content = tomllib.loads((DATA / "tiny.toml").read_text())
    content["games"].append({"name": "Finale", "category": "B"})
    content["note"] = "This ground is made up."
    content["prices"]["Upper"]["season"] = 162  # A tenth under its games.
    content["prices_seen"] = {"Lower": {"game": [80, 150]}}
    for seats in content["seat_categories"]:
        seats["capacity"] *= 20
    for segment in content["segments"]:
        segment["size"] *= 20
    members, donors, _ = content["segments"]
    members["utility"]["season"] = 4.0
    donors["estimates"] = {"names": ["price"], "standard_errors": [0.2]}
    del donors["random"]
    return content


def judged(content, grade="unsound"):
    """A scenario as if it had been fitted, with one fault and one warning."""
    finding = {"grade": grade, "reason": "Sales <halved>.", "remedy": "Look."}
    verdict = {"grade": grade, "findings": [finding], "warnings": ["A file is odd."]}
    return content | {"verdict": verdict}
