"""Fit correlated mixed logits to brand panels. See docs/method/estimation.md.

python -m experiments.brand_panels [--panels N] [--seeds N] [--cracker FILE]

Made-up panels show how often 95% intervals hold the truth. The Cracker data, which belong to
others and are not shipped, show how much a fit moves with the seed.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simstadium as ss
from experiments.simulated_choices import BRAND_COVARIANCE, BRAND_MEANS, BRANDS, brand_choices
from simstadium.choice import LogitFit

PEOPLE, REFERENCE_DRAWS = 136, 8_192
FIVE = list(BRAND_COVARIANCE)
FOUR = [name for name in FIVE if name != "feature"]
CASES = {
    "five tastes, 14 to 45 purchases": (FIVE, (14, 45)),
    "four tastes, 14 to 45 purchases": (FOUR, (14, 45)),
    "five tastes, 10 to 25 purchases": (FIVE, (10, 25)),
}
CRACKER_BRANDS = ["sunshine", "kleebler", "nabisco"]
CRACKER_CONSTANTS = [f"asc_{brand}" for brand in CRACKER_BRANDS]


def fit_brands(table: pd.DataFrame, random: list[str], **settings: Any) -> LogitFit:
    """Fit a made-up panel with these tastes normal and correlated."""
    tastes = dict.fromkeys(random, "normal")
    return ss.fit_logit(table, ["price", "feature", "display"], BRANDS, tastes, True, **settings)


def fit_cracker(table: pd.DataFrame, random: list[str], **settings: Any) -> LogitFit:
    """Fit the Cracker data with these tastes and the three constants normal and correlated."""
    tastes = dict.fromkeys([*random, *CRACKER_CONSTANTS], "normal")
    return ss.fit_logit(table, ["price", "feat", "disp"], CRACKER_BRANDS, tastes, True, **settings)


def misses(fit: LogitFit) -> pd.DataFrame:
    """List each estimate's distance from the truth, in standard errors of both kinds."""
    random = list(fit.taste_covariance)
    deviations = {name: BRAND_COVARIANCE.loc[name, name] ** 0.5 for name in random}
    truth = BRAND_MEANS.to_dict() | {f"sd.{name}": each for name, each in deviations.items()}
    for place, first in enumerate(random):
        for second in random[place + 1 :]:
            product = deviations[first] * deviations[second]
            truth[f"corr.{first}.{second}"] = BRAND_COVARIANCE.loc[first, second] / product
    worth = fit.willingness_to_pay().rename("wtp.{}".format)
    truth |= (BRAND_MEANS / -BRAND_MEANS["price"]).rename("wtp.{}".format).to_dict()
    rows = pd.concat([fit.summary, worth])
    miss = rows["estimate"] - pd.Series(truth)[rows.index]
    return rows[["se_hessian", "se_clustered"]].rdiv(miss, axis=0)


def _recover(panels: int) -> None:
    for name, (random, purchases) in CASES.items():
        fits = [
            fit_brands(brand_choices(PEOPLE, seed, purchases, random), random, seed=seed)
            for seed in range(panels)
        ]
        converged, warned = sum(f.converged for f in fits), sum(bool(f.unidentified) for f in fits)
        print(f"{name}: {converged} of {panels} converged, and {warned} warned of a spread")
        covered = pd.concat(map(misses, fits)).abs() < 1.96  # No standard error counts as a miss.
        kind = covered.index.str.extract(r"^(\w+)\.", expand=False).fillna("mean")
        print(covered.groupby(kind).mean().round(3))
        each = covered[kind != "wtp"].groupby(level=0).mean()
        print(f"All parameters: {each.mean().round(3).to_dict()}")
        print(f"Worst: {each['se_hessian'].nsmallest(3).round(2).to_dict()}\n", flush=True)


def _vary_seeds(table: pd.DataFrame, seeds: int) -> None:
    for random in (["price", "feat"], ["price"]):
        best = fit_cracker(table, random, draws=REFERENCE_DRAWS)
        fits = [fit_cracker(table, random, seed=seed) for seed in range(seeds)]
        values = np.array([fit.log_likelihood for fit in fits])
        moves = np.abs([(f.coefficients - best.coefficients) / best.standard_errors for f in fits])
        ratios = np.abs([fit.standard_errors / best.standard_errors - 1 for fit in fits])
        print(
            f"Cracker, {random} and constants: {sum(f.converged for f in fits)} of {seeds} "
            f"converged, and {sum(bool(f.unidentified) for f in fits)} warned of a spread\n"
            f"  {values.mean():.1f} ± {values.std(ddof=1):.1f} ({best.log_likelihood:.1f})\n"
            f"  estimates off by {np.sqrt(np.mean(moves**2)):.2f} standard errors, at most "
            f"{moves.max():.2f}\n"
            f"  errors off by {np.sqrt(np.mean(ratios**2)):.1%}, at most {ratios.max():.1%}",
            flush=True,
        )


def main() -> None:
    """Print the tables of the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=40)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cracker", type=Path, default="../shared/choice-data/cracker.csv")
    options = parser.parse_args()
    if options.seeds and options.cracker.exists():
        _vary_seeds(pd.read_csv(options.cracker), options.seeds)
    elif options.seeds:
        print(f"{options.cracker}: there is no such file, so the Cracker data are left out.\n")
    if options.panels:
        _recover(options.panels)


if __name__ == "__main__":
    main()
