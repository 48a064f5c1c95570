"""Time whole mixed logit fits, standard errors included, beside xlogit's. Use an idle machine.

python -m experiments.benchmarks.estimation [ELECTRICITY_CSV]

The Electricity data (Train; in R's mlogit) are not ours to ship. Give them as a long table.
"""

import multiprocessing
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
from xlogit import MixedLogit

import simstadium as ss
from experiments.benchmarks.timing import peak_megabytes
from experiments.simulated_choices import stadium_choices

INDEPENDENT = [[1.0, 0.0], [0.0, 0.5]]
TASTES = {"price": "normal", "distance": "normal"}


def with_outside_rows(table: pd.DataFrame) -> pd.DataFrame:
    """xlogit has no outside option, so not buying becomes an alternative whose variables are 0."""
    outside = (~table.groupby(["person", "situation"])["chosen"].any()).reset_index()
    both = pd.concat([table, outside.assign(alternative=99, available=True)]).fillna(0)
    return both.sort_values(["person", "situation", "alternative"])


def compare(name: str, table: pd.DataFrame, goal: float, **model: Any) -> None:
    theirs = with_outside_rows(table) if model.get("outside_option") else table
    arguments = {
        "X": theirs[model["variables"]],
        "y": theirs["chosen"].astype(int),
        "varnames": model["variables"],
        "alts": theirs["alternative"],
        "ids": theirs.groupby(["person", "situation"]).ngroup(),
        "panels": theirs["person"],
        "avail": None if theirs["available"].all() else theirs["available"].astype(int),
        "randvars": dict.fromkeys(model["random"], "n"),
        "n_draws": model["draws"],
    }
    ss.fit_logit(table, **model)  # Compile, or load the cache.
    peer, start = MixedLogit(), time.perf_counter()
    peer.fit(**arguments, verbose=0)
    peer_seconds = time.perf_counter() - start
    print(f"{name} (goal: {goal}x)")
    print(f"  xlogit, Halton          {peer_seconds:7.2f} s           {peer.loglikelihood:.3f}")
    for sequence, threads in (("sobol", 2), ("sobol", 1), ("halton", 2)):
        turns = []
        for _ in range(5):
            start = time.perf_counter()
            fit = ss.fit_logit(table, **model, sequence=sequence, threads=threads)
            turns.append(time.perf_counter() - start)
        ours, label = statistics.median(turns), f"{sequence.title()}, {threads} thread(s)"
        print(f"  {label:24}{ours:7.2f} s {peer_seconds / ours:7.0f}x  {fit.log_likelihood:.3f}")


def largest_segment() -> None:
    table, truth = stadium_choices(9_681, [[2.0558, 1.695], [1.695, 1.4191]], seed=0)
    start = time.perf_counter()
    fit = ss.fit_logit(table, list(truth), random=TASTES, correlated=True, outside_option=True)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    print(f"9,681 people, 500 draws: {seconds:.1f} s, converged {fit.converged}")
    print(f"  peak memory with the table {megabytes:,.0f} MB (goal: 1,500)", flush=True)


def main() -> None:
    alone = multiprocessing.get_context("spawn").Process(target=largest_segment)
    alone.start()
    alone.join()
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/choice-data/electricity.csv")
    if path.exists():
        names = ["pf", "cl", "loc", "wk", "tod", "seas"]
        random = dict.fromkeys(names, "normal")
        compare("Electricity", pd.read_csv(path), 10, variables=names, random=random, draws=500)
    else:
        print(f"Electricity: skipped, since {path} is absent")
    table, truth = stadium_choices(1_000, INDEPENDENT, seed=0)
    compare(
        "Stadium-shaped",
        table,
        15,
        variables=list(truth),
        random=TASTES,
        draws=200,
        outside_option=True,
    )


if __name__ == "__main__":
    main()
