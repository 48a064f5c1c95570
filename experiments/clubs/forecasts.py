"""How forecasts and new prices do in mid-sale, at made-up clubs whose true demand is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.forecasts [--seeds 20] [--kinds plain,curved]

Each club is fitted on three seasons, and forecast on day 24 of a season that surprises.
"""

import argparse
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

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
    today = club.seasons[COMING].price
    later = club.history[COMING][0].drop(so_far.index).groupby("game")["quantity"].sum()
    cautious, usual = ((club.rest_of_sale(each) * each).sum() for each in (lists[1], today))
    found = measures(results[0], later, club.rescore(lists[0]), cautious / usual - 1)
    return {"clubs": kind, "seed": seed} | found


def measures(
    result: ss.Forecast, later: pd.Series, score: dict[str, Any], by_default: float
) -> dict[str, object]:
    """Judge a forecast of the open games by the tickets sold `later`, and by the club's `score`."""
    games = result.games.assign(expected=score["tickets_to_come"]).query("is_open")
    sold, expected = later.reindex(games["name"], fill_value=0).to_numpy(), games["expected"]
    ours, low, high = (games[f"tickets_to_come{end}"] for end in ("", "_low", "_high"))
    return {
        "error": (np.abs(ours - expected) / np.maximum(expected, 1)).mean(),
        "error_of_sold": (np.abs(ours - sold) / np.maximum(sold, 1)).mean(),
        "pick_up_error": (np.abs(games["pick_up"] - sold) / np.maximum(sold, 1)).mean(),
        "held": ((low <= sold) & (sold <= high)).mean(),
        "width": ((high - low) / np.maximum(ours, 1) / 2).mean(),
        "best": score["best_bounded_gain"],
        "promised": result.gain,
        "true": score["gain"],
        "gain_held": result.gain_interval[0] <= score["gain"] <= result.gain_interval[1],
        "true_by_default": by_default,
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


def run(judged: Callable[[str, int], dict[str, object]], about: str | None, seeds: int) -> None:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kinds", default="plain")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a CSV file for each club's figures")
    given, rows = parser.parse_args(), []
    tried = range(given.first, given.first + given.seeds)
    cases = [(kind, seed) for seed in tried for kind in given.kinds.split(",")]
    with ProcessPoolExecutor(given.workers) as pool:
        for row in pool.map(judged, *zip(*cases, strict=True)):
            rows.append(row)
            if given.out:
                pd.DataFrame(rows).to_csv(given.out, index=False)
    print(summary(pd.DataFrame(rows)).to_string())


if __name__ == "__main__":
    run(judged, __doc__, seeds=20)
