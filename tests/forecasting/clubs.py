"""Small dated clubs, and their sales as an office would export them."""

import numpy as np
import pandas as pd

import simstadium as ss
from simstadium.scenario import market_of
from tests.worlds import DATA

OPENS = pd.Timestamp("2026-05-01")
GAMES = ["Early", "Derby", "Late"]
PEAKED = {
    "after_opening": [[2, 0.25], [60, 0.25]],
    "before_game": [[1, 0.2], [4, 0.2], [14, 0.1]],
}


def club(size=4000, seats=1500, **public):
    tastes = {"price": -4.0, "seat_category": {"West": 1.0, "East": 0.9, "End": 0.0}}
    return {
        "name": "Small club",
        "price_unit": 100,
        "sale_opens": "2026-05-01",
        "games": [
            {"name": name, "date": date}
            for name, date in zip(GAMES, ["2026-05-30", "2026-06-14", "2026-06-29"], strict=True)
        ],
        "seat_categories": [
            {"name": "West", "price_point": "Side", "capacity": seats, "sections": ["101", "102"]},
            {"name": "East", "price_point": "Side", "capacity": seats, "sections": ["103"]},
            {"name": "End", "price_point": "End", "capacity": seats, "sections": ["104"]},
        ],
        "prices": {
            "Side": {"Early": 50, "Derby": 60, "Late": 50, "season": 136},
            "End": {"Early": 30, "Derby": 40, "Late": 30, "season": 85},
        },
        "segments": [
            {
                "name": "Holders",
                "channel": "season",
                "size": seats // 10,
                "quantity": {2: 1.0},
                "utility": {"price": -0.5},
            },
            {
                "name": "Public",
                "channel": "public",
                "size": size,
                "window": [0, 60],
                "quantity": {1: 0.2, 2: 0.6, 4: 0.2},
                "utility": tastes | {"keenness": -0.7, "game": {"Derby": 0.7}},
                "random": {
                    "names": ["price", "keenness"],
                    "covariance": [[0.1, 0], [0, 0.5]],
                    "lognormal": ["price"],
                },
                **public,
            },
        ],
    }


def surprised(scenario, **appeal):
    truth = ss.load_scenario(scenario).to_dict()
    games = truth["segments"][-1]["utility"]["game"]
    games |= {name: games.get(name, 0) + shift for name, shift in appeal.items()}
    return truth


def transactions(truth, prices=None, seed=0, **more):
    events = ss.simulate(truth, prices, runs=1, seed=seed, events=True, **more).events
    bought = events[events["event"] == "bought"]
    sections = {"West": 101, "East": 103, "End": 104}
    return pd.DataFrame(
        {
            "customer_id": bought["customer"] + 1,
            "game": bought["game"].astype(str),
            "section": bought["seat_category"].astype(str).map(sections),
            "quantity": bought["quantity"],
            "price": bought["price"],
            "time": (OPENS + pd.to_timedelta(bought["time"], "D")).dt.floor("s"),
        }
    ).reset_index(drop=True)


def sold_after(sales, day):
    later = sales[sales["time"] >= OPENS + pd.Timedelta(days=day)]
    return np.array([later["quantity"][later["game"] == game].sum() for game in GAMES])


def forecast_of(scenario, sales, folder, *arguments, runs=20, **settings):
    sales.to_csv(path := folder / "transactions.csv", index=False)
    return ss.forecast(scenario, path, *arguments, runs=runs, **settings)


def league(scale=150):
    """The tiny league made large, with groups that pay 20% less and a curved price."""
    content = ss.load_scenario(DATA / "catalog.toml").to_dict()
    for seats, capacity in zip(content["seat_categories"], (9, 17), strict=True):
        seats["capacity"] = capacity * scale
    for segment in content["segments"]:
        segment["size"] *= scale
    content["segments"][0]["holders"] = {"Main": 2 * scale, "End": 2 * scale}
    content["price_types"].append({"name": "Group", "discount": 0.2})
    parties = [{"tickets": {"Group": 25}, "share": 1.0}]
    groups = {"name": "Groups", "size": scale // 15, "parties": parties, "nest": 0.8}
    content["segments"].append(content["segments"][2] | groups)
    content["price_curve"]["game"] = {"power": 0.6, "at": 30}
    return content


def arena():
    """Twelve games that are all alike, ten days apart, for which most fans come late."""
    dates = pd.date_range("2026-10-11", periods=12, freq="10D")
    curve = {"before_game": [[7, 0.35], [28, 0.2], [150, 0.45]]}
    fans = {"name": "Fans", "channel": "visit", "size": 800, "quantity": {2: 1.0}}
    return {
        "sale_opens": "2026-09-01",
        "games": [{"name": f"G{n:02}", "date": str(d.date())} for n, d in enumerate(dates, 1)],
        "seat_categories": [{"name": "Bowl", "price_point": "Bowl", "capacity": 9000}],
        "prices": {"Bowl": {f"G{n:02}": 50 for n in range(1, 13)}},
        "segments": [
            fans
            | {"window": [0, 151], "arrivals": curve, "utility": {"price": -0.02, "keenness": 0.5}}
        ],
    }


def uneven_sale(seed, timing=0.0, swings=0.0, level=1.0, early_rush=1.0):
    """Draw a season's orders at the `arena`, from its curve alone and without the simulator.

    Each game's sales before its last four weeks stray by `timing`, and each week's by `swings`. An
    `early_rush` multiplies the sales of the first eight weeks.
    """
    rng, market, parts = np.random.default_rng(seed), market_of(arena()), []
    weeks = np.exp(swings * rng.normal(size=22) - swings**2 / 2)
    for number, end in enumerate(market.closes[:-1]):
        days = np.arange(end)
        rates = np.diff(market.distributions[0].arrived(np.arange(end + 1), end)) * 300 * level
        rates *= np.where(end - days > 28, np.exp(timing * rng.normal() - timing**2 / 2), 1)
        rates *= weeks[days.astype(int) // 7] * np.where(days < 56, early_rush, 1)
        days = days.repeat(rng.poisson(rates))
        columns = {"day": days + rng.uniform(0, 1, len(days)), "number": number, "quantity": 2}
        parts.append(pd.DataFrame(columns | {"game": market.products[number]}))
    return pd.concat(parts, ignore_index=True)
