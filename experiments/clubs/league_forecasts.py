"""How forecasts and new prices do in mid-sale, at made-up league clubs whose true demand is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.league_forecasts [--seeds 10]

Each club is fitted on three seasons, and forecast on 10 December. It takes a minute a club.
"""

import tempfile
from pathlib import Path

import pandas as pd

import simstadium as ss
from experiments.clubs.advice import POLICIES
from experiments.clubs.forecasts import measures, run
from experiments.clubs.league import League


def judged(_: str, seed: int) -> dict[str, object]:
    club = League(seed)
    with tempfile.TemporaryDirectory() as folder:
        club.write_exports(exports := Path(folder, "exports"))
        scenario, so_far = ss.fit(exports, validate=False).scenario, club.sales_so_far()
        so_far.to_csv(sales := Path(folder, "transactions.csv"), index=False)
        results, lists = [], []
        for policy, runs in ((POLICIES["bounded"], 200), ("repricing", 2)):
            results.append(ss.forecast(scenario, sales, policy, runs=runs))
            ss.save_prices(results[-1].prices, path := Path(folder, "prices.csv"))
            lists.append(club.read_prices(path))
    today = club.seasons[club.coming].prices.single
    tickets, later = club.rest_of_sale(today), club.whole_sale.drop(so_far.index)
    cautious = (tickets(lists[1].single / today) * lists[1].single).sum()
    sold: pd.Series = later[later["price"] > 0].groupby("game")["quantity"].sum()
    return {"clubs": "league", "seed": seed} | measures(
        results[0], sold, club.rescore(lists[0]), cautious / (tickets() * today).sum() - 1
    )


if __name__ == "__main__":
    run(judged, __doc__, seeds=10)
