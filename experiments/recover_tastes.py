"""Fit simulated panels with known parameters, and count how often 95% intervals hold the truth.

python -m experiments.recover_tastes [--panels N]
"""

import argparse

import pandas as pd

import simstadium as ss
from experiments import paper
from experiments.simulated_choices import stadium_choices

PEOPLE, VARIABLES = 1_500, 14
RANDOM = {"price": "normal", "distance": "normal"}
ENTRIES = {"var(price)": (0, 0), "cov": (0, 1), "var(distance)": (1, 1)}

# Each case's covariance, and whether the people who never bought are missing.
CASES = {
    "correlation 0.5": ([[1.0, 0.35], [0.35, 0.5]], False),
    "Segment 4, correlation 0.96": (paper.COVARIANCE["Donors"], False),
    "Segment 6, correlation 0.99999": (paper.COVARIANCE["Parents"], False),
    "Segment 4, buyers only": (paper.COVARIANCE["Donors"], True),
}


def one_panel(covariance: list[list[float]], buyers_only: bool, seed: int) -> pd.DataFrame:
    table, truth = stadium_choices(PEOPLE, covariance, seed, VARIABLES)
    if buyers_only:
        table = table[table.groupby("person")["chosen"].transform("any")]
    fit = ss.fit_logit(
        table,
        list(truth),
        random=RANDOM,
        correlated=True,
        outside_option=True,
        seed=seed,
        buyers_only=buyers_only,
    )

    def listed(of_coefficients: pd.Series, of_covariance: pd.DataFrame) -> dict[str, float]:
        entries = {name: of_covariance.iloc[place] for name, place in ENTRIES.items()}
        return of_coefficients[list(truth)].to_dict() | entries

    columns = {
        "truth": listed(pd.Series(truth), pd.DataFrame(covariance)),
        "estimate": listed(fit.coefficients, fit.taste_covariance),
        "hessian": listed(fit.standard_errors, fit.taste_covariance_standard_errors),
        "clustered": listed(
            fit.robust_standard_errors, fit.taste_covariance_robust_standard_errors
        ),
    }
    return pd.DataFrame(columns).assign(converged=fit.converged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100)
    panels = parser.parse_args().panels
    for name, case in CASES.items():
        fits = pd.concat(one_panel(*case, seed) for seed in range(panels))
        miss = (fits["estimate"] - fits["truth"]).abs()
        for kind in ("hessian", "clustered"):
            fits[kind] = miss < 1.96 * fits[kind]  # A fit without standard errors counts as a miss.
        means = fits.groupby(level=0, sort=False).mean()
        means["spread"] = fits.groupby(level=0)["estimate"].std()
        bias = ((means["estimate"] - means["truth"]) / means["spread"]).abs().max()
        print(f"{name}: {panels} panels\n{means.loc[[*RANDOM, *ENTRIES]].round(3)}")
        coverage = means[["hessian", "clustered"]].mean().round(3).to_dict()
        print(f"Coverage over all {len(means)} parameters: {coverage}")
        print(f"Largest bias: {bias:.2f} standard deviations\n", flush=True)


if __name__ == "__main__":
    main()
