"""How `recommended` does at made-up league clubs, whose true gain from any prices is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.league_advice [--seeds 20] [--out FILE]

Each case takes up to half a minute of processor time. With `--out`, a run that was stopped goes on
from where it was.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.league import DAYS, League
from experiments.clubs.scoring import summary

LOSS = -0.003


class Classes(League):
    """Three classes of fans in place of a spread of tastes, who feel a price's square root."""

    def taste(self, normal: np.ndarray) -> np.ndarray:
        return np.array([0.5, 1.0, 1.5])[np.searchsorted([-0.6, 0.6], normal)]

    def felt(self, price: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(50 * price)


class Planners(League):
    """Fans book weeks ahead or when the sale opens, and differ less in how they mind the price."""

    def taste(self, normal: np.ndarray) -> np.ndarray:
        return np.exp(0.25 * normal - 0.25**2 / 2)

    def booking_curves(self, game_day: int) -> np.ndarray:
        day = np.arange(DAYS)
        ahead = game_day - day
        shapes = [np.exp(-day / 10), np.exp(-(((ahead - 35) / 20) ** 2)), np.exp(-abs(ahead) / 7)]
        shapes = np.array(shapes) * (ahead >= 0)
        mix = np.array([[0.25, 0.5, 0.25], [0.3, 0.55, 0.15], [0.5, 0.5, 0]])
        return (mix @ (shapes / shapes.sum(axis=1, keepdims=True))).T


class Case(NamedTuple):
    fans: type[League]
    seasons: int = 3
    steady: bool = False


CASES = {
    "plain": Case(League),
    "steady": Case(League, steady=True),
    "one season": Case(League, seasons=1),
    "classes": Case(Classes),
    "planners": Case(Planners),
}


@cache
def best_gain(fans: type[League], seed: int) -> float:
    """Return the best gain within the club's bounds, which past moves of prices do not change."""
    club = fans(seed, steady=True)
    return club.revenue(club.best()) / club.revenue(club.seasons[club.coming].prices) - 1


def judged(case: str, seed: int) -> dict[str, object]:
    """Advise one club from its exports alone, and compare the advice with its truth."""
    fans, seasons, steady = CASES[case]
    club = fans(seed, steady)
    with tempfile.TemporaryDirectory() as folder:
        club.write_exports(folder, seasons)
        scenario = ss.fit(folder).scenario
        optimum = ss.optimize(scenario, "recommended")
        ss.save_prices(optimum.prices, path := Path(folder, "advice.csv"))
        advised = club.revenue(club.read_prices(path))
    today, (low, high) = club.revenue(club.seasons[club.coming].prices), optimum.gain_interval
    return {
        "case": case,
        "seed": seed,
        "verdict": optimum.verdict,
        "promised": optimum.gain,
        "low": low,
        "high": high,
        "true": advised / today - 1,
        "revenue_error": ss.evaluate(scenario).revenue / today - 1,
    }


def _all_judged(cases: list[str], seed: int) -> list[dict[str, object]]:
    return [judged(case, seed) | {"best": best_gain(CASES[case].fans, seed)} for case in cases]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a CSV file for each club's figures")
    given = parser.parse_args()
    rows = pd.read_csv(given.out).to_dict("records") if given.out and given.out.exists() else []
    done = {(row["case"], row["seed"]) for row in rows}
    seeds = range(given.first, given.first + given.seeds)
    cases = [[c for c in given.cases.split(",") if (c, seed) not in done] for seed in seeds]
    with ProcessPoolExecutor(given.workers) as pool:
        for own in pool.map(_all_judged, cases, seeds):
            rows += own
            if given.out:
                pd.DataFrame(rows).to_csv(given.out, index=False)
    table = pd.DataFrame(rows).eval("revenue_miss = abs(revenue_error)")
    print(summary(table, ["case"], LOSS, ["revenue_miss"]).to_string())


if __name__ == "__main__":
    main()
