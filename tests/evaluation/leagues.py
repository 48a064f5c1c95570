"""Scenarios with plans, price types, nests and visits, for the evaluator's tests."""

from functools import cache

import numpy as np

from experiments.clubs import league
from tests.worlds import random_league


def plain_league(seed):
    """A random league with large categories, fixed tastes, and times that are easy to follow."""
    content = random_league(seed, mixed=False, customers=20_000, seats=10_000)
    rng, segments = np.random.default_rng(seed), content["segments"]
    content["seat_categories"] = seats = content["seat_categories"][:3]
    names, points = ({each[key] for each in seats} for key in ("name", "price_point"))
    content["prices"] = {point: content["prices"][point] for point in points}
    for each in seats:
        each.pop("direction")
    for each in content["price_types"]:
        each["prices"] = {p: own for p, own in each.get("prices", {}).items() if p in points}
    for number, game in enumerate(content["games"]):
        game["date"] = f"2026-05-{6 + 2 * number:02}"
    for own in segments:
        utility = own["utility"]
        own.pop("random", None), own.pop("price_points", None), utility.pop("direction", None)
        for key, kept in (("seat_category", names), ("quantity", points)):
            utility[key] = {k: v for k, v in utility.get(key, {}).items() if k in kept}
        if "holders" in own:
            held = {name: seats for name, seats in own["holders"].items() if name in names}
            own["size"] = int(own["size"] * sum(held.values()) / sum(own["holders"].values()))
            own["holders"] = held if own["size"] else dict.fromkeys(names, 1)
            own.setdefault("held_plan", "season")
        if own["channel"] in ("presale", "public"):
            opens = int(rng.integers(2)) + 3 * (own["channel"] == "public")
            own["window"] = [opens, opens + 2 + 3 * (own["channel"] == "public")]
    return content


@cache
def league_club(seed):
    """Return a club of league.py without its plans' buyers, and the scenario of its true tastes."""
    club = league.League.__new__(league.League)
    club.play = lambda *_, **__: setattr(club, "coming", club.coming + 1)  # No past is needed.
    club.__init__(seed)
    season = club.seasons[club.coming]
    season.form[:] = 0  # The scenario has no drift.
    games, sections = list(season.games.game), [str(each) for each in club.sections]
    order, plans = [1, 2, 0], [*league.PLANS[1:], "season"]
    zones, tiers = np.unique(club.zone, return_index=True)[1], list(season.games.category)
    quality = club.quality + club.nest * np.log(club.capacity / club.capacity.sum())
    segments = []
    for kind, name in enumerate(["Adults", "Families", "Groups"]):
        ahead = np.array([1, 2, 4, 8, 16, 32])
        late = np.diff(club.booking_curves(100)[100::-1, kind].cumsum()[ahead - 1], prepend=0)
        parties = zip(
            league.TICKETS[kind == league.KIND], league.SHARE[kind == league.KIND], strict=True
        )
        segments.append(
            {
                "name": name,
                "channel": "visit",
                "size": int(club.visitors[kind]),
                "window": [0, league.DAYS],
                "nest": club.nest,
                "parties": [
                    {
                        "tickets": dict(zip(league.TYPES, map(int, tickets), strict=True)),
                        "share": share,
                    }
                    for tickets, share in parties
                ],
                "arrivals": {
                    "after_opening": [[20, 1 - late.sum()]],
                    "before_game": np.column_stack([ahead, late]).tolist(),
                },
                "random": {"names": ["price"], "covariance": [[0.25]], "lognormal": ["price"]},
                "utility": {
                    "price": -club.dislike[kind],
                    "keenness": club.eagerness[kind],
                    "game": dict(zip(games, season.appeal, strict=True)),
                    "seat_category": dict(zip(sections, quality, strict=True)),
                },
            }
        )
    # Plan buyers are like the club's own, but no test compares them.
    slope, held = club.plan_dislike / 1000, np.bincount(club.held).reshape(3, -1)
    usual = slope * 1000 * (1 + np.log(season.prices.plan[0] / 1000))
    utility = {
        "price": -slope,
        "season": -5.7,
        "seat_category": dict(zip(sections, usual, strict=True)),
    }
    buyers = {"channel": "season", "quantity": {2: 1.0}}
    segments.append(buyers | {"name": "New buyers", "size": 1500, "utility": utility})
    segments += [
        buyers
        | {
            "name": f"Holders of {plan}",
            "size": int(held[row].sum()),
            "held_plan": plan,
            "holders": dict(zip(sections, 2.0 * held[row], strict=True)),
            "utility": utility | {"held": 7.6, "same_seats": 4.1},
        }
        for plan, row in zip(plans, order, strict=True)
    ]
    return club, {
        "sale_opens": f"{club.coming}-09-01",
        "list_price_type": "Adult",
        "price_types": [{"name": "Youth", "discount": 0.3}, {"name": "Group", "discount": 0.2}],
        "price_curve": {"saving": 0.3, "season": {"power": 0, "at": 1000}},
        "games": [
            {"name": game, "category": tier, "date": str(date)}
            for game, tier, date in zip(games, tiers, season.games.date, strict=True)
        ],
        "plans": [
            {"name": plan, "games": list(season.games.game[season.covers[row] > 0])}
            for plan, row in zip(plans[:2], order, strict=False)
        ],
        "seat_categories": [
            {"name": name, "price_point": league.ZONES[zone], "capacity": int(seats)}
            for name, zone, seats in zip(sections, club.zone, club.capacity, strict=True)
        ],
        "prices": {
            zone: dict(zip(tiers, season.prices.single[0, :, first], strict=True))
            | dict(zip(plans, season.prices.plan[order, first], strict=True))
            for zone, first in zip(league.ZONES, zones, strict=True)
        },
        "segments": segments,
    }
