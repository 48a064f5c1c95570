"""A small dated club, and its sales as an office would export them."""

import numpy as np
import pandas as pd

import simstadium as ss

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
