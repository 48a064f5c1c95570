"""How our advice does at made-up clubs whose true gain from any prices is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.advice [--seeds 20] [--kinds plain,curved]

Each club is fitted from three seasons' exports and from one. That takes about a minute a club.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.club import COMING, Club
from experiments.clubs.scoring import summary

POLICIES = {"bounded": Path(__file__).with_name("bounded.toml"), "recommended": "recommended"}


class Classes(Club):
    """Die-hards, regulars and bargain hunters: the keener, the less they mind the price."""

    def tastes(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kind = np.searchsorted([-0.7, 0.5], normals[:, 0])
        return np.array([0.5, 1.0, 1.5])[kind], np.array([0.7, 0.0, -0.5])[kind] + 0.3 * normals[
            :, 1
        ]


class Curved(Club):
    """Price is felt as its square root, and as steeply as before at 75."""

    def felt(self, price: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(0.75 * price / 100)


KINDS = {"plain": Club, "classes": Classes, "curved": Curved}


def judged(kind: str, seed: int) -> list[dict[str, object]]:
    club, rows = KINDS[kind](seed), []
    today = club.seasons[COMING]
    score = club.score(today.price, today.season_price)
    for seasons in (3, 1):
        with tempfile.TemporaryDirectory() as folder:
            club.write_exports(folder, seasons)
            scenario = ss.fit(folder, validate=False).scenario
            for name, policy in POLICIES.items():
                optimum = ss.optimize(scenario, policy)
                ss.save_prices(optimum.prices, path := Path(folder, "advice.csv"))
                rows.append(
                    {"clubs": kind, "seasons": seasons, "policy": name, "seed": seed}
                    | dict(zip(("low", "high"), optimum.gain_interval, strict=True))
                    | {
                        "verdict": optimum.verdict,
                        "promised": optimum.gain,
                        "true": club.revenue(*club.read_prices(path)) / score["revenue_today"] - 1,
                        "best": score["best_bounded_gain"],
                    }
                )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kinds", default=",".join(KINDS))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a CSV file for each club's figures")
    given, rows = parser.parse_args(), []
    seeds = range(given.first, given.first + given.seeds)
    cases = [(kind, seed) for seed in seeds for kind in given.kinds.split(",")]
    with ProcessPoolExecutor(given.workers) as pool:
        for own in pool.map(judged, *zip(*cases, strict=True)):
            rows += own
            if given.out:
                pd.DataFrame(rows).to_csv(given.out, index=False)
    print(summary(pd.DataFrame(rows), ["clubs", "seasons", "policy"]).to_string())


if __name__ == "__main__":
    main()
