"""How `rezone` does at made-up league clubs, whose true gain from any zoning is known.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.zoning [--seeds 10] [--alike] [--cache DIR]

Each club takes about a minute of processor time. `--cache` keeps the fits and the true best gains,
which are most of that.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.league import League, Season


class Alike(League):
    """Every section is as good as the others in its zone."""

    def _schedule(self, *given: float) -> Season:
        # The first schedule is drawn after the sections' quality, and before any sale.
        self.quality = (np.bincount(self.zone, self.quality) / np.bincount(self.zone))[self.zone]
        return super()._schedule(*given)


def true_gain(club: League, prices: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        ss.save_prices(prices, path := Path(folder, "prices.csv"))
        revenue = club.revenue(club.read_prices(path))
    return revenue / club.revenue(club.seasons[club.coming].prices) - 1


def best_gains(club: League, file: Path) -> dict[str, float]:
    if not file.exists():
        today, best = club.revenue(club.seasons[club.coming].prices), club.best()
        both = {"best": best, "best_by_section": club.best_by_section(best)}
        file.write_text(json.dumps({k: club.revenue(p) / today - 1 for k, p in both.items()}))
    return json.loads(file.read_text())


def judged(fans: type[League], seed: int, price_points: int, cache: Path) -> dict[str, float]:
    """Rezone one club from its exports alone, and compare the result with its truth."""
    club, name = fans(seed), f"{fans.__name__.lower()}-{seed}"
    if not (scenario := cache / f"{name}.toml").exists():
        with tempfile.TemporaryDirectory() as folder:
            club.write_exports(folder)
            ss.save_scenario(ss.fit(folder).scenario, scenario)
    zoned = ss.rezone(scenario, price_points=price_points)
    true, (low, high) = true_gain(club, zoned.prices), zoned.gain_interval
    unmoved = true_gain(club, ss.optimize(scenario, "recommended").prices)
    best = best_gains(club, cache / f"{name}-best-gains.json")
    return {
        "seed": seed,
        "moves": len(zoned.moves),
        "promised": zoned.gain,
        "low": low,
        "high": high,
        "true": true,
        "holds": low <= true <= high,
        "promised_to_add": zoned.gain - zoned.gain_without_moves,
        "adds": true - unmoved,
        "could_add": best["best_by_section"] - best["best"],
        "over_best": true - best["best"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--price-points", type=int, default=9)
    parser.add_argument("--alike", action="store_true", help="sections are alike within zones")
    parser.add_argument("--cache", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (cache := given.cache or Path(folder)).mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(
            judged(Alike if given.alike else League, seed, given.price_points, cache)
            for seed in range(given.first, given.first + given.seeds)
        )
    print(table.round(4).to_string(index=False))
    share = table["adds"].sum() / table["could_add"].sum()
    print(f"It adds {share:.0%} of what could be added, and {table['holds'].sum()} intervals hold.")


if __name__ == "__main__":
    main()
