"""A made-up arena of any size. Seats grow with the customers, so that it is always as full."""

from typing import Any

import numpy as np


def arena(games: int = 41, categories: int = 30, customers: int = 100_000) -> dict[str, Any]:
    names = [f"G{n + 1}" for n in range(games)]
    appeal = np.linspace(0.5, -2.5, games) - np.log(categories / 30)
    tiers = ["ABC"[3 * n // games] for n in range(games)]
    base = np.geomspace(200, 30, categories).round()

    def single_game(name: str, share: float, price: float, window: list[int]) -> dict[str, Any]:
        return {
            "name": name,
            "channel": "presale",
            "size": round(share * customers),
            "window": window,
            "quantity": {1: 0.1, 2: 0.5, 3: 0.1, 4: 0.3},
            "utility": {
                "price": price,
                "distance": -2.0,
                "game": dict(zip(names, (appeal - 2.5).tolist(), strict=True)),
                "seats_left": {max(customers // 1000, 2): -1.0},
            },
            "random": {"names": ["price", "distance"], "covariance": [[0.4, 0.1], [0.1, 0.3]]},
        }

    members = {
        "name": "Members",
        "channel": "season",
        "size": round(0.03 * customers),
        "quantity": {2: 0.7, 4: 0.3},
        "utility": {"price": -2 / games, "distance": -3.0},
    }
    return {
        "name": "Arena",
        "price_unit": 100,
        "games": [
            {"name": name, "category": tier} for name, tier in zip(names, tiers, strict=True)
        ],
        "seat_categories": [
            {
                "name": f"S{n + 1}",
                "price_point": f"S{n + 1}",
                "capacity": customers // (5 * categories),
                "distance": n / categories,
            }
            for n in range(categories)
        ],
        "prices": {
            f"S{n + 1}": {tier: price + 10 * (2 - "ABC".index(tier)) for tier in tiers}
            for n, price in enumerate(base.tolist())
        },
        "segments": [
            members,
            single_game("Regulars", 0.37, -1.5, [0, 20]),
            single_game("Casuals", 0.6, -2.2, [10, 60]),
        ],
    }


def priced_by_game(scenario: dict[str, Any]) -> dict[str, Any]:
    """Make each game of an arena its own category, at the same prices."""
    games = scenario["games"]
    return scenario | {
        "games": [{"name": game["name"]} for game in games],
        "prices": {
            point: {game["name"]: by_tier[game["category"]] for game in games}
            for point, by_tier in scenario["prices"].items()
        },
    }
