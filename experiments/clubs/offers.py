"""Whether `offer` foresees the gain of an offer that a made-up league club has never sold.

    NUMBA_NUM_THREADS=1 python -m experiments.clubs.offers [--seeds 0 1 2 3] [--fits DIR]

Each club is fitted without the offer, which takes half a minute. `--fits` keeps those fits.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.clubs.league import KIND, PLANS, SHARE, TICKETS, League, Prices, Season

YOUTH, FAMILIES, PACK = 1, 1, 2
YOUTH_DISCOUNT, PACK_DISCOUNT = 0.3, 0.08
MARGIN = 1 / 3


class NoYouthPrice(League):
    """Children pay as adults, and the sales do not tell them apart."""

    def _schedule(self, year: int, base: np.ndarray, surprise: float) -> Season:
        season = super()._schedule(year, base, surprise)
        season.prices.single[YOUTH] = season.prices.single[0]
        return season

    def write_exports(self, folder: Path, seasons: int = 3) -> None:
        for sales in self.history.values():
            sales["price_type"] = sales["price_type"].replace("Youth", "Adult")
        super().write_exports(folder, seasons)


class NoPack(League):
    """The Weekend Pack has never been on sale, and nobody holds one."""

    sells_pack = False

    def _plan_chances(self, prices: Prices, season: Season) -> np.ndarray:
        dear = replace(prices, plan=prices.plan * [[1], [1], [1e30]])
        return super()._plan_chances(prices if self.sells_pack else dear, season)

    def play(self, prices: Prices, moving: bool = False) -> None:
        stay = self.held // len(self.sections) != PACK
        self.holder, self.held = self.holder[stay], self.held[stay]
        super().play(prices, moving)

    def write_exports(self, folder: Path, seasons: int = 3) -> None:
        super().write_exports(folder, seasons)
        for name, column in ("plans", "plan"), ("prices", "game"):
            table = pd.read_csv(path := folder / f"{name}.csv")
            table[~table[column].str.startswith(PLANS[PACK])].to_csv(path, index=False)


CASES = {"youth": NoYouthPrice, "pack": NoPack}


def fitted(case: str, seed: int, folder: Path) -> Path:
    if not (path := folder / f"league-without-{case}-{seed}.toml").exists():
        with tempfile.TemporaryDirectory() as exports:
            CASES[case](seed).write_exports(Path(exports))
            ss.save_scenario(ss.fit(exports, validate=False).scenario, path)
    return path


def around(truth: float) -> list[float]:
    """Return the range of a user who knows the figure to within a third."""
    return [truth * (1 - MARGIN), truth * (1 + MARGIN)]


def youth_price(seed: int) -> tuple[dict[str, Any], float]:
    """Return the statement of the offer, and its true gain."""
    club = NoYouthPrice(seed)
    today = club.seasons[club.coming].prices
    cut = replace(today, single=today.single.copy())
    cut.single[YOUTH] *= 1 - YOUTH_DISCOUNT
    room = np.full((len(today.single[0]), len(club.sections)), 1e9)
    wanted, dearer = (club._expected(today.single * f, room).sum(axis=(1, 2)) for f in (1, 1.01))
    tickets, shares = TICKETS[KIND == FAMILIES], SHARE[KIND == FAMILIES]
    of_families = wanted[YOUTH] * (shares @ tickets.sum(axis=1)) / (shares @ tickets[:, YOUTH])
    entry = {
        "name": "Youth",
        "discount": YOUTH_DISCOUNT,
        "share_of_tickets": round(of_families / wanted[:2].sum(), 2),
        "parties": [
            {"tickets": {"Adult": int(adults), "Youth": int(children)}, "share": share}
            for (adults, children, _), share in zip(tickets, shares, strict=True)
        ],
        "elasticity": around(np.log(dearer[YOUTH] / wanted[YOUTH]) / np.log(1.01)),
    }
    return {"price_types": [entry]}, club.revenue(cut) - club.revenue(today)


def weekend_pack(seed: int) -> tuple[dict[str, Any], float]:
    club = NoPack(seed)
    season, buyers, revenues = club.seasons[club.coming], [], []
    customers = np.r_[np.bincount(club.held, minlength=72), 1500]
    for club.sells_pack in False, True:
        chances = club._plan_chances(season.prices, season)
        buyers.append((customers @ chances).reshape(len(PLANS), -1).sum(axis=1))
        revenues.append(club.revenue(season.prices))
    entry = {
        "name": PLANS[PACK],
        "games": season.games["game"][season.covers[PACK] > 0].tolist(),
        "discount": PACK_DISCOUNT,
        "take_up": around(buyers[1].sum() - buyers[0].sum()),
        "switching": around(1 - buyers[1][:PACK].sum() / buyers[0].sum()),
        "from_singles": [0, 0],  # At this club, plan buyers are other people.
    }
    return {"plans": [entry]}, revenues[1] - revenues[0]


def pack_like_half_season(seed: int) -> tuple[dict[str, Any], float]:
    offer, truth = weekend_pack(seed)
    entry = {key: offer["plans"][0][key] for key in ("name", "games", "discount", "from_singles")}
    return {"plans": [entry | {"like": f"{PLANS[1]} 2026"}]}, truth


OFFERS = {
    "youth price": ("youth", youth_price),
    "weekend pack": ("pack", weekend_pack),
    "pack, like": ("pack", pack_like_half_season),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--fits", type=Path)
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.fits or Path(scratch)).mkdir(exist_ok=True)
        for name, (case, statement) in OFFERS.items():
            for seed in arguments.seeds:
                offer, truth = statement(seed)
                found = ss.offer(fitted(case, seed, folder), offer)
                low, high = found.revenue_added_interval
                rows.append(
                    (name, seed, truth, found.revenue_added, low, high, low <= truth <= high)
                )
    table = pd.DataFrame(rows, columns=["offer", "seed", "truth", "ours", "low", "high", "holds"])
    print(table.to_string(index=False, float_format="{:+,.0f}".format))


if __name__ == "__main__":
    main()
