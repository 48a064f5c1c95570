"""Refit published models, and measure what adaptive draws gain. See docs/method/estimation.md.

python -m experiments.published_fits [FOLDER]

The data belong to others and are not shipped. FOLDER holds them, with their references.json.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simstadium as ss
from simstadium.choice import LogitFit

SEEDS, REFERENCE_DRAWS = range(20), 8_192


def refit(folder: Path, model: dict[str, Any], **settings: Any) -> LogitFit:
    table = pd.read_csv(folder / model["data_file"])
    tastes = model.get("random"), model.get("correlated", False)
    return ss.fit_logit(table, model["variables"], model["constants"], *tastes, **settings)


def largest_miss(fit: LogitFit, computed: dict[str, Any]) -> float:
    pairs = {
        "coefficients": fit.coefficients,
        "se_hessian": fit.standard_errors,
        "se_cluster_person": fit.robust_standard_errors,
        "se_robust_person": fit.robust_standard_errors,
    }
    return max(
        (ours / pd.Series(computed[k]) - 1).abs().max()
        for k, ours in pairs.items()
        if k in computed
    )


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/choice-data")
    if not (folder / "references.json").exists():
        sys.exit(f"{folder}: no references.json. Give the folder of the public choice data.")
    models = json.loads((folder / "references.json").read_text())["models"]
    print(f"{'':32}{'ours':>11}{'reference':>11}  largest miss of an estimate or error")
    for name, model in models.items():
        computed = model["computed"]
        if reference := computed.get("log_likelihood", computed.get("log_likelihood_at_published")):
            fit = refit(folder, model, draws=model.get("draws", {}).get("n", 2), sequence="halton")
            miss = largest_miss(fit, computed)
            print(f"{name:32}{fit.log_likelihood:11.3f}{reference:11.3f}  {miss:.4%}")

    for name in ("electricity_mmnl_100", "electricity_mmnl_corr_highdraw"):
        best, some = (refit(folder, models[name], draws=n) for n in (REFERENCE_DRAWS, 4_000))
        print(f"\n{name}: {best.log_likelihood:.1f}; with 4,000 draws {some.log_likelihood:.1f}")
        for adaptive in (False, True):
            fits = [refit(folder, models[name], seed=seed, adaptive=adaptive) for seed in SEEDS]
            values = np.array([fit.log_likelihood for fit in fits])
            misses = [(fit.coefficients - best.coefficients) / best.standard_errors for fit in fits]
            print(
                f"  500 draws, {adaptive=}: {values.mean():.1f} ± {values.std(ddof=1):.1f}, "
                f"estimates off by {np.sqrt(np.mean(np.square(misses))):.2f} standard errors"
            )


if __name__ == "__main__":
    main()
