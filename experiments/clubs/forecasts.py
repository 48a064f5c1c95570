"""How forecasts and new prices do in mid-sale, at made-up clubs whose true demand is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.forecasts [--seeds 20] [--kinds plain,curved]

Each club is fitted on three seasons, and forecast on day 24 of a season that surprises.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.advice import KINDS, POLICIES
from experiments.clubs.club import COMING

SURPRISE = 0.6  # As `club.py sales` has it.


def judged(kind: str, seed: int) -> dict[str, object]:
    club = KINDS[kind](seed, SURPRISE)
    with tempfile.TemporaryDirectory() as folder:
        club.write_exports(exports := Path(folder, "exports"))
        scenario, so_far = ss.fit(exports, validate=False).scenario, club.sales_so_far()
        so_far.to_csv(sales := Path(folder, "transactions.csv"), index=False)
        results, lists = [], []
        for policy, runs in ((POLICIES["bounded"], 200), ("repricing", 2)):
            results.append(ss.forecast(scenario, sales, policy, runs=runs))
            ss.save_prices(results[-1].prices, path := Path(folder, "prices.csv"))
            lists.append(club.read_prices(path)[0])
    games, score, today = results[0].games, club.rescore(lists[0]), club.seasons[COMING].price
    later = club.history[COMING][0].drop(so_far.index).groupby("game")["quantity"].sum()
    sold, expected = (
        later.reindex(games["name"], fill_value=0).to_numpy(),
        np.array(score["tickets_to_come"]),
    )
    cautious, usual = ((club.rest_of_sale(each) * each).sum() for each in (lists[1], today))
    low, high = results[0].gain_interval
    return {
        "clubs": kind,
        "seed": seed,
        "error": (np.abs(games["tickets_to_come"] - expected) / np.maximum(expected, 1)).mean(),
        "error_of_sold": (np.abs(games["tickets_to_come"] - sold) / np.maximum(sold, 1)).mean(),
        "held": (
            (games["tickets_to_come_low"] <= sold) & (sold <= games["tickets_to_come_high"])
        ).mean(),
        "width": (
            (games["tickets_to_come_high"] - games["tickets_to_come_low"]).sum() / sold.sum() / 2
        ),
        "best": score["best_bounded_gain"],
        "promised": results[0].gain,
        "true": score["gain"],
        "gain_held": low <= score["gain"] <= high,
        "true_by_default": cautious / usual - 1,
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.drop(columns="seed").groupby("clubs", sort=False)
    return (
        groups.mean()
        .assign(
            share=groups["true"].sum() / groups["best"].sum(),
            worst=groups["true"].min(),
            worst_by_default=groups["true_by_default"].min(),
        )
        .map("{:.1%}".format)
        .T
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kinds", default="plain")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a CSV file for each club's figures")
    given, rows = parser.parse_args(), []
    seeds = range(given.first, given.first + given.seeds)
    cases = [(kind, seed) for seed in seeds for kind in given.kinds.split(",")]
    with ProcessPoolExecutor(given.workers) as pool:
        for row in pool.map(judged, *zip(*cases, strict=True)):
            rows.append(row)
            if given.out:
                pd.DataFrame(rows).to_csv(given.out, index=False)
    print(summary(pd.DataFrame(rows)).to_string())


if __name__ == "__main__":
    main()
