"""Advise, test, review and advise again, at made-up league clubs whose truth is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.price_tests [--seeds 12] [--out DIR]

Each club's office holds its prices steady. It plays one season at the recommended prices, once with
the default test and once without. A club takes about two minutes of processor time. With `--out`,
every step's result is kept, and a run that was stopped goes on from where it was.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.league import League

Figures = dict[str, float]
WAYS = {"with a test": "test.csv", "without": "advice.csv"}


def gain_of(club: League, path: Path) -> float:
    return club.revenue(club.read_prices(path)) / club.revenue(club.seasons[club.coming].prices) - 1


def true_elasticity(club: League) -> float:
    """Return that of single tickets at today's prices, with room for everyone."""
    prices = club.seasons[club.coming].prices.single
    room = np.full(prices.shape[1:], 1e9)
    high, low = (club._expected(prices * factor, room).sum() for factor in (1.01, 1 / 1.01))
    return float(np.log(high / low) / np.log(1.01**2))


def advised(club: League, scenario: Path, prices: Path) -> Figures:
    """Fit a club's exports, and recommend prices."""
    with tempfile.TemporaryDirectory() as exports:
        club.write_exports(exports)
        fitted = ss.fit(exports, validate=False)
    ss.save_scenario(fitted.scenario, scenario)
    ss.save_prices(ss.optimize(fitted.scenario, "recommended").prices, prices)
    singles = fitted.responses.set_index("segment").loc["Single games"]
    return {"gain": gain_of(club, prices), "fit_width": singles["high"] - singles["low"]}


def planned(club: League, folder: Path) -> Figures:
    test = ss.plan_test(folder / "scenario.toml", folder / "advice.csv")
    test.prices.to_csv(folder / "test.csv", index=False)
    with_test, without = (1 + gain_of(club, folder / name) for name in WAYS.values())
    return {
        "cost": 1 - with_test / without,
        "cost_predicted": test.cost,
        "width_before": np.ptp(test.elasticity_interval),
        "width_predicted": np.ptp(test.expected_interval),
        "width_predicted_without": np.ptp(test.interval_without_test),
    }


def reviewed(club: League, played: League, folder: Path, name: str) -> Figures:
    with tempfile.TemporaryDirectory() as sales:
        played.history[club.coming].to_csv(Path(sales, "transactions.csv"), index=False)
        review = ss.review(folder / "scenario.toml", sales, folder / name)
    kept = [key for key in review.tables.totals if "gain" in key or "elasticity" in key]
    return {key: review.tables.totals[key] for key in kept} | {
        "true_gain": gain_of(club, folder / name),
        "true_elasticity": true_elasticity(club),
    }


def judged(out: Path, seed: int, steps: str = "review,next") -> list[dict[str, object]]:
    """Take one club through both years, and return a row for each way to play the first."""
    (folder := out / str(seed)).mkdir(parents=True, exist_ok=True)

    def kept(name: str, work: Callable[[], Figures]) -> Figures:
        if not (path := folder / f"{name}.json").exists():
            path.write_text(json.dumps(work()))
        return dict(json.loads(path.read_text()))

    @cache
    def club(name: str | None = None) -> League:
        """Return the club before the season, or after playing it at a price list."""
        if name is None:
            return League(seed, steady=True)
        (played := deepcopy(club())).play(club().read_prices(folder / name))
        return played

    def best() -> Figures:
        # A test of single games hardly changes who holds a plan, so one search serves both ways.
        after = club("advice.csv")
        today = after.revenue(after.seasons[after.coming].prices)
        return {"best": after.revenue(after.best()) / today - 1}

    def row(way: str, name: str) -> dict[str, object]:
        found: dict[str, object] = {"way": way, "seed": seed, **test}
        if "review" in steps:
            found |= kept(f"review {way}", lambda: reviewed(club(), club(name), folder, name))
        if "next" in steps:
            paths = folder / f"next {way}.toml", folder / f"next {way}.csv"
            later = kept(f"next {way}", lambda: advised(club(name), *paths)) | kept("best", best)
            found |= {f"next_{key}": value for key, value in later.items()}
        return found

    first = kept("first", lambda: advised(club(), folder / "scenario.toml", folder / "advice.csv"))
    test = kept("test", lambda: planned(club(), folder)) | {"fit_width": first["fit_width"]}
    return [row(way, name) for way, name in WAYS.items()]


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Give the mean of each measure over the clubs, or for an interval the number that hold."""
    is_test, found = rows["way"] == "with a test", {}
    predicted = rows["width_predicted"].where(is_test, rows["width_predicted_without"])
    found["cost, %"] = 100 * rows["cost"].where(is_test)
    found["cost predicted, %"] = 100 * rows["cost_predicted"].where(is_test)
    found["elasticity's width before"] = rows["width_before"]
    found["width predicted"] = predicted
    counts = {}
    if "gain" in rows:
        found["width found"] = width = rows["elasticity_high"] - rows["elasticity_low"]
        found["found over before"] = width / rows["width_before"]
        counts["clubs where it is halved"] = width <= rows["width_before"] / 2
        counts["clubs where the prediction is within a third"] = abs(predicted / width - 1) <= 1 / 3
        found["elasticity's error"] = abs(rows["elasticity"] - rows["true_elasticity"])
        found["true gain, %"] = 100 * rows["true_gain"]
        found["review's bias, points"] = error = 100 * (rows["gain"] - rows["true_gain"])
        found["review's error, points"] = abs(error)
        found["promise's error, points"] = 100 * abs(rows["promised_gain"] - rows["true_gain"])
        found["gain's width, points"] = 100 * (rows["gain_high"] - rows["gain_low"])
        for key in ("gain", "elasticity", "plain_elasticity"):
            truth = rows[f"true_{key.removeprefix('plain_')}"]
            counts[f"{key} intervals that hold"] = truth.between(
                rows[f"{key}_low"], rows[f"{key}_high"]
            )
    if "next_gain" in rows:
        found["next fit's width over the first's"] = rows["next_fit_width"] / rows["fit_width"]
        found["next gain, %"], found["best gain, %"] = (
            100 * rows[key] for key in ("next_gain", "next_best")
        )
    means = pd.DataFrame(found).groupby(rows["way"]).mean()
    if "next_gain" in rows:
        means["share of the best"] = means["next gain, %"] / means["best gain, %"]
    sums = pd.DataFrame(counts | {"clubs": is_test | True}).groupby(rows["way"]).sum()
    return pd.concat([means.round(2), sums], axis=1).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--steps", default="review,next", help="what to do after planning the test")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a folder for each club's files and figures")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.seeds)
    with tempfile.TemporaryDirectory() as spare, ProcessPoolExecutor(given.workers) as pool:
        clubs = pool.map(partial(judged, given.out or Path(spare), steps=given.steps), seeds)
        rows = pd.DataFrame([row for own in clubs for row in own])
    if given.out:
        rows.to_csv(given.out / "clubs.csv", index=False)
    print(summary(rows).to_string())


if __name__ == "__main__":
    main()
