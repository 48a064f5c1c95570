"""`forecast` beside pick-up, on an NBA club's daily sales.

    python -m experiments.real_sales FOLDER

The folder has `games.csv` (game, year, date, category, opponent) and `daily-sales.csv` (game, date,
orders, tickets) for the Cleveland Cavaliers' seasons of 2022 and 2023. They are totals of the data
for the club's 2025 analytics hackathon, which states no licence, so they are not in this project.
The files have no prices or seats, so those are made up, and only the forecasts are judged.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import simstadium as ss

PRICES = {"A+": 150, "A": 110, "B": 80, "C": 60, "D": 45, "E": 35}
FITTED, CUTS = 2022, ("2023-10-01", "2023-11-15", "2024-01-15")


def orders_of(daily: pd.DataFrame) -> pd.DataFrame:
    """Split each day's tickets evenly over its orders."""
    orders = daily.loc[daily.index.repeat(daily["orders"])]
    each, spare = np.divmod(orders["tickets"], orders["orders"])
    columns = {
        "order_id": np.arange(len(orders)),
        "game": orders["game"],
        "section": "Arena",
        "quantity": each + (orders.groupby(level=0).cumcount() < spare),
        "price": orders["category"].map(PRICES),
        "time": orders["date"].dt.date,
    }
    return pd.DataFrame(columns).sort_values("time", kind="stable")


def compared(source: Path, folder: Path) -> pd.DataFrame:
    """Return a row for each game still to be played at each cut."""
    games = pd.read_csv(source / "games.csv", parse_dates=["date"])
    daily = pd.read_csv(source / "daily-sales.csv", parse_dates=["date"])
    daily = daily.merge(games.rename(columns={"date": "played"}))
    past, coming = (daily[daily["year"] == year] for year in (FITTED, FITTED + 1))
    prices = {"price_point": "Arena", "game": games["game"], "price": games["category"].map(PRICES)}
    tables = {
        "transactions": orders_of(past),
        "games": games,
        "seats": pd.DataFrame({"section": ["Arena"], "price_point": "Arena", "capacity": 9000}),
        "prices": pd.DataFrame(prices),
    }
    (exports := folder / "exports").mkdir()
    for name, table in tables.items():
        table.to_csv(exports / f"{name}.csv", index=False)
    scenario, rows = ss.fit(exports, validate=False).scenario, []
    for cut in map(pd.Timestamp, CUTS):
        orders_of(coming[coming["date"] < cut]).to_csv(sales := folder / "sales.csv", index=False)
        found = ss.forecast(scenario, sales, "current", as_of=cut).games.query("is_open")
        later = coming[coming["date"] >= cut].groupby("game")["tickets"].sum()
        # Pick-up is worked out here, apart from the product's own.
        picked = [
            past["tickets"][past["played"] - past["date"] <= to_go].sum() / past["game"].nunique()
            for to_go in pd.to_datetime(found["date"]) - cut
        ]
        sold = later.reindex(found["name"], fill_value=0).to_numpy()
        rows.append(found.assign(cut=str(cut.date()), later=sold, pick_up=picked))
    return pd.concat(rows)


def scores(games: pd.DataFrame) -> dict[str, str]:
    sold, ours = games["later"], games["tickets_to_come"]
    low, high = games["tickets_to_come_low"], games["tickets_to_come_high"]
    return {
        "our error": f"{(ours - sold).abs().sum() / sold.sum():.0%}",
        "pick-up's error": f"{(games['pick_up'] - sold).abs().sum() / sold.sum():.0%}",
        "intervals that held": f"{sold.between(low, high).mean():.0%}",
        "their median ends": f"{(low / ours).median():.2f} to {(high / ours).median():.2f} times",
    }


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        games = compared(Path(sys.argv[1]), Path(folder))
    rows = {cut: scores(own) for cut, own in games.groupby("cut")} | {"all": scores(games)}
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
