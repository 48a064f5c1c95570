"""The verdicts on made-up clubs that are broken on purpose, none of which should be sound.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.verdicts [--seeds 3] [--clubs college]

Each fit takes up to half a minute of processor time.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.club import TIERS, Club
from experiments.clubs.league import League

LAST_YEAR = 2025
CHASE = 1.5  # At 1, a mark-up would just make up for the demand that it follows.


def _mark_ups(rng: np.random.Generator, games: pd.DataFrame, points: np.ndarray) -> np.ndarray:
    by_tier = rng.choice([0.85, 1.0, 1.2], (len(TIERS), points.max() + 1))
    return by_tier[np.ix_(games["category"].map(TIERS.index), points)]


class ChasedClub(Club):
    """The office marks up the seats that it knows fans will want, and they sell better still."""

    def _schedule(self, *given: Any) -> Any:
        season = super()._schedule(*given)
        season.mark_up = _mark_ups(self.rng, season.games, self.point)
        season.price = (season.price * season.mark_up).round()
        return season

    def _utilities(self, segment: Any, normals: Any, season: Any, price: np.ndarray) -> Any:
        return super()._utilities(segment, normals, season, price / season.mark_up**CHASE)


class ChasedLeague(League):
    """The same at a league club."""

    def _schedule(self, *given: Any) -> Any:
        season = super()._schedule(*given)
        season.prices.mark_up = _mark_ups(self.rng, season.games, self.zone)
        season.prices.single = (season.prices.single * season.prices.mark_up).round(2)
        return season

    def _sell_game(self, rng: Any, season: Any, game: int, *rest: Any) -> Any:
        self.mark_up = season.prices.mark_up[game]
        return super()._sell_game(rng, season, game, *rest)

    def _weights(self, party: Any, multiple: Any, single: np.ndarray) -> np.ndarray:
        return super()._weights(party, multiple, single / self.mark_up**CHASE)


class Shuffled:
    """In the last season, each game draws as another would have."""

    def _schedule(self, year: int, *rest: Any) -> Any:
        season = super()._schedule(year, *rest)
        if year == LAST_YEAR:
            season.appeal = np.random.default_rng(self.seed).permutation(season.appeal)
        return season


class ShuffledClub(Shuffled, Club):
    pass


class ShuffledLeague(Shuffled, League):
    pass


def _is_single(sales: pd.DataFrame) -> pd.Series:
    return sales["game"].str.contains(r" G\d")


def _half_of_orders(sales: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    orders = sales["order_id" if "order_id" in sales else "customer_id"].factorize()[0]
    return pd.Series(rng.random(orders.max() + 1)[orders] < 0.5, sales.index)


def half_the_singles(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return sales[~_is_single(sales) | _half_of_orders(sales, rng)]


def half_the_plans(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return sales[_is_single(sales) | _half_of_orders(sales, rng)]


def under_other_games(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    games = sales["game"][_is_single(sales)].unique()
    return sales.replace({"game": dict(zip(games, rng.permutation(games), strict=True))})


def half_price(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Halve what half of the orders paid, with no price type to say so."""
    return sales.assign(price=sales["price"].mask(_half_of_orders(sales, rng), sales["price"] / 2))


CLUBS = {"college": Club, "league": League}
OTHER_FANS = {
    "prices follow demand": {"college": ChasedClub, "league": ChasedLeague},
    "demand shuffled": {"college": ShuffledClub, "league": ShuffledLeague},
}
LAST, EARLIER, ALL = slice(-1, None), slice(-1), slice(None)
OTHER_SALES = {
    "demand halves": (half_the_singles, LAST),
    "demand doubles": (half_the_singles, EARLIER),
    "holders halve": (half_the_plans, LAST),
    "games mislabelled": (under_other_games, LAST),
    "hidden discounts": (half_price, ALL),
}
OTHER_SETTINGS = {
    "revenue outside": {  # They wrongly say that some fans could buy only the cheapest seats.
        "college": '[segments.Public]\nprice_points = ["End", "Balcony"]',
        "league": 'demand = "game by game"\n'
        '[segments."Single games"]\nprice_points = ["Upper End"]',
    }
}


def write_broken(kind: str, fault: str, seed: int, folder: Path) -> None:
    OTHER_FANS.get(fault, CLUBS)[kind](seed).write_exports(folder)
    if fault in OTHER_SETTINGS:
        (folder / "fit.toml").write_text(OTHER_SETTINGS[fault][kind], encoding="utf-8")
    if fault in OTHER_SALES:
        (change, years), rng = OTHER_SALES[fault], np.random.default_rng(seed)
        for file in sorted(folder.glob("transactions-*.csv"))[years]:
            change(pd.read_csv(file, dtype={"customer_id": str}), rng).to_csv(file, index=False)


def judged(kind: str, fault: str, seed: int) -> dict[str, object]:
    row = {"club": kind, "fault": fault, "seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        write_broken(kind, fault, seed, Path(folder))
        try:
            verdict = ss.fit(folder, validate=False).scenario.verdict
        except ss.InputError as error:  # Mislabelled sales can exceed a game's seats.
            return row | {"verdict": "refused", "checks": str(error).split(": ")[2]}
    checks = ", ".join(dict.fromkeys(finding.check for finding in verdict.faults))
    return row | {"verdict": verdict.grade, "checks": checks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--clubs", default=",".join(CLUBS))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.seeds)
    cases = product(given.clubs.split(","), OTHER_FANS | OTHER_SALES | OTHER_SETTINGS, seeds)
    with ProcessPoolExecutor(given.workers) as pool:
        rows = pd.DataFrame(pool.map(judged, *zip(*cases, strict=True)))
    print(rows.to_string(index=False))


if __name__ == "__main__":
    main()
