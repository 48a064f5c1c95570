"""Fit what the paper withholds, and write the bundled stadium. See docs/method/college-football.md.

    python -m experiments.calibrate_stadium [--seed S] [--out FILE]

The targets are Table 3, the gain of tiered pricing and the gain of Figure 5's prices. They are
fewer than the unknowns, so each unknown is also drawn weakly towards an assumed value.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, approx_fprime, least_squares
from scipy.special import softmax

import simstadium as ss
from experiments import paper
from experiments.stadium_file import Withheld, stadium_toml

BUNDLED = Path(__file__).parents[1] / "simstadium/scenario/bundled/college-football.toml"

# Priority goes by contributions, so donors are first. The pre-sale lasts about 75 days.
PRIORITY_ORDERS = {
    "alumni, then parents": {"Donors": [0, 30], "Alumni": [30, 68], "Parents": [68, 75]},
    "parents, then alumni": {"Donors": [0, 30], "Parents": [30, 37], "Alumni": [37, 75]},
    "both together": {"Donors": [0, 30], "Alumni": [30, 75], "Parents": [30, 75]},
}
ODD_PARTY_WEIGHT = 0.15  # Assumed, for "fans often buy an even number of tickets".
NEARLY_FULL = 0.85  # Assumed share of seats sold, below which a game adds to the loss.
STARTS_PER_ORDER = 3

# The misses that count as one unit of loss.
MEAN_SCALE, SPREAD_SCALE, GAIN_SCALE, FILL_SCALE = 0.005, 0.10, 0.001, 0.05


class Unknown(NamedTuple):
    assumed: float
    doubt: float
    low: float
    high: float


def unknowns() -> dict[tuple[str, str], Unknown]:
    """Effects are built from steps, so that bounds on the steps keep the paper's order."""
    found = {("stadium", "seats in 10,000s"): Unknown(4.2, 0.3, 3.7, 5.0)}
    for segment in paper.TABLE_3.index:
        own = {}
        if segment != "Employees":
            own["East"] = Unknown(-0.4, 0.4, -3.5, -0.1)
        if segment not in ("Employees", "Big donors"):
            own["North"] = Unknown(-1.0, 0.8, -2.8, -0.1)
            own["North over South"] = Unknown(0.3, 0.2, 0.1, 0.7)
        # Figure 7: larger parties of donors lean to dearer seats, and of parents to cheaper ones.
        leaning = {"Donors": (0.1, 0.2, 0.02, 0.4), "Parents": (-0.1, 0.2, -0.4, -0.02)}
        own["quantity leaning"] = Unknown(*leaning.get(segment, (0, 0.2, -0.8, 0.8)))
        if segment not in ("Employees", "Big donors"):
            own["quantity bend"] = own["quantity upstairs"] = Unknown(0, 0.1, -0.3, 0.3)
        if segment in paper.COVARIANCE:
            own["quantity level"] = Unknown(0, 0.2, -0.4, 0.4)
            first, *later = games_of(segment)
            own[first] = Unknown(3.5 if first == "A1" else 1.5, 2.0, -3.0, 5.0)
            for game in later:
                own[f"down to {game}"] = (
                    Unknown(2.0, 0.7, 1.0, 4.0) if game == "A2" else Unknown(0.6, 0.5, 0.1, 2.0)
                )
        found |= {(segment, name): unknown for name, unknown in own.items()}
    return found


def games_of(segment: str) -> list[str]:
    return paper.RESTRICTIONS.get(segment, {}).get("games", paper.GAMES)


def effects_of(segment: str, values: dict[str, float]) -> dict[str, dict[str, float]]:
    effects = {}
    if "East" in values:
        effects["direction"] = {"East": values["East"]}
    if "North" in values:
        north = values["North"]
        effects["direction"] |= {"North": north, "South": north - values["North over South"]}
    if segment in paper.COVARIANCE:
        first, *later = games_of(segment)
        steps = [values[first], *(-values[f"down to {game}"] for game in later)]
        effects["game"] = dict(zip([first, *later], np.cumsum(steps), strict=True))
    points = paper.RESTRICTIONS.get(segment, {}).get("price_points", paper.PRICE_POINTS)
    dearness = np.linspace(1, -1, len(points))
    line = (
        values.get("quantity level", 0)
        + values["quantity leaning"] * dearness
        + values.get("quantity bend", 0) * (dearness**2 - np.mean(dearness**2))
        + values.get("quantity upstairs", 0) * np.array([("Upper" in p) - 0.5 for p in points])
    )
    effects["quantity"] = dict(zip(points, line, strict=True))
    return {
        term: {key: round(float(v), 4) for key, v in by_key.items()}
        for term, by_key in effects.items()
    }


def party_shares(segment: str) -> dict[int, float]:
    """A gamma-shaped spread over sizes, thinned at odd ones, with Table 3's mean and deviation."""
    row = paper.TABLE_3.loc[segment]
    sizes = np.arange(1, int(row["most"]) + 1)

    def shares(shape: np.ndarray) -> np.ndarray:
        return softmax(
            shape[0] * np.log(sizes) + shape[1] * sizes + np.log(ODD_PARTY_WEIGHT) * (sizes % 2)
        )

    def misses(shape: np.ndarray) -> list[float]:
        mean, deviation = mean_and_deviation(sizes, shares(shape))
        return [10 * (mean - row["quantity"]), deviation - row["quantity_sd"]]

    rounded = shares(least_squares(misses, [1.0, -0.5]).x).round(4)
    rounded[rounded.argmax()] += 1 - rounded.sum()
    return {
        int(size): round(float(share), 4)
        for size, share in zip(sizes, rounded, strict=True)
        if share
    }


def mean_and_deviation(values: Any, weights: Any) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def split_by_party(stadium: dict[str, Any]) -> dict[str, Any]:
    """A segment for each party size, so that expected tickets also tell expected purchases."""
    segments = [
        {
            **whole,
            "name": f"{whole['name']}/{size}",
            "size": round(whole["size"] * share),
            "quantity": {size: 1},
        }
        for whole in stadium["segments"]
        for size, share in whole["quantity"].items()
    ]
    return {**stadium, "segments": segments}


def table_3(stadium: dict[str, Any]) -> pd.DataFrame:
    """Table 3 as the evaluator expects it. Price and quantity are averaged over purchases."""
    sales = ss.evaluate(split_by_party(stadium)).sales.query("tickets > 0")
    segment, _, party = np.strings.partition(sales["segment"].to_numpy(str), "/")
    party, tickets = party.astype(int), sales["tickets"].to_numpy()
    price, purchases = sales["revenue"].to_numpy() / tickets, tickets / party
    rows = {}
    for name, size in paper.TABLE_3["size"].items():
        own = segment == name
        rows[name] = (
            purchases[own].sum() / size,
            *mean_and_deviation(price[own], purchases[own]),
            *mean_and_deviation(party[own], purchases[own]),
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["games", "price", "price_sd", "quantity", "quantity_sd"]
    )


class Calibration:
    def __init__(self, order: str) -> None:
        self.order, self.unknowns = order, unknowns()
        self.parties = {segment: party_shares(segment) for segment in paper.TABLE_3.index}
        self.assumed, self.doubt, self.low, self.high = np.array(list(self.unknowns.values())).T

    def toml(self, vector: np.ndarray) -> str:
        values: dict[str, dict[str, float]] = {}
        for (owner, name), value in zip(self.unknowns, vector, strict=True):
            values.setdefault(owner, {})[name] = value
        effects = {segment: effects_of(segment, values[segment]) for segment in paper.TABLE_3.index}
        seats = round(values["stadium"]["seats in 10,000s"] * 10_000)
        return stadium_toml(Withheld(seats, PRIORITY_ORDERS[self.order], self.parties, effects))

    def misses(self, vector: np.ndarray) -> np.ndarray:
        content = tomllib.loads(self.toml(vector))
        ours = table_3(content)
        relative = ours / paper.TABLE_3[ours.columns] - 1
        stadium = ss.load_scenario(content)
        today = ss.evaluate(stadium)
        figure_5 = ss.evaluate(stadium, paper.figure_prices(5)).revenue / today.revenue - 1
        tickets = today.by_game["tickets"].to_numpy()
        fill = (tickets[:-1] + tickets[-1]) / sum(s.capacity for s in stadium.seat_categories)
        lowest_games = [min(s.utility.game.values()) for s in stadium.segments if s.utility.game]
        return np.concatenate(
            [
                relative[["games", "price", "quantity"]].stack().dropna() / MEAN_SCALE,
                relative[["price_sd", "quantity_sd"]].stack() / SPREAD_SCALE,
                [(ss.optimize(stadium, "tiered").gain - paper.TIERED_GAIN) / GAIN_SCALE],
                [(figure_5 - paper.FIGURE_5_GAIN) / GAIN_SCALE],
                np.minimum(fill - NEARLY_FULL, 0) / FILL_SCALE,
                100 * np.minimum(np.add(lowest_games, 2.9), 0),  # Figure 4's axis ends at -3.
                (vector - self.assumed) / self.doubt,
            ]
        )

    def fit(self, rng: np.random.Generator) -> OptimizeResult:
        start = np.clip(rng.normal(self.assumed, self.doubt / 4), self.low + 0.01, self.high - 0.01)
        return least_squares(
            self.misses,
            start,
            # A wide step sees past the rounding of seats and coefficients in the file.
            jac=lambda vector: approx_fprime(vector, self.misses, 0.02),
            bounds=(self.low, self.high),
            x_scale=self.doubt,
            ftol=1e-3,
            max_nfev=30,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=BUNDLED)
    arguments = parser.parse_args()
    rng, fits = np.random.default_rng(arguments.seed), []
    for calibration in map(Calibration, PRIORITY_ORDERS):
        for _ in range(STARTS_PER_ORDER):
            fit = calibration.fit(rng)
            fits.append((fit.cost, calibration.toml(fit.x)))
            print(f"{calibration.order}: loss {fit.cost:.2f}", flush=True)
    text = min(fits)[1]
    draft = arguments.out.with_suffix(".part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(arguments.out)
    print(table_3(tomllib.loads(text)).round(2), f"Wrote {arguments.out}", sep="\n")


if __name__ == "__main__":
    main()
