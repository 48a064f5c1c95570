"""Time whole mixed logit fits beside xlogit's and the first release's, on an idle machine.

python -m experiments.benchmarks.estimation [PART ...] [--release CHECKOUT]

The parts are stadium, electricity and largest. Times include the standard errors. The Electricity
data (Train; in R's mlogit) are not ours to ship: name their long table in ELECTRICITY_CSV.
"""

import json
import multiprocessing
import os
import pickle
import time
from pathlib import Path
from typing import Any

import pandas as pd
from xlogit import MixedLogit

import simstadium as ss
from experiments.benchmarks.pricing import AVX2, chosen_parts, has_avx2
from experiments.benchmarks.search import Version
from experiments.benchmarks.timing import peak_megabytes
from experiments.simulated_choices import stadium_choices

INDEPENDENT = [[1.0, 0.0], [0.0, 0.5]]
TASTES = {"price": "normal", "distance": "normal"}

# This runs under either version. The first fit compiles, and the median leaves it out.
FITS = """
import json, pickle, statistics, sys, time
import simstadium as ss

table, model, variants = pickle.load(sys.stdin.buffer)
rows = []
for sequence, threads in variants:
    turns = []
    for _ in range(3 if rows else 5):
        start = time.perf_counter()
        fit = ss.fit_logit(table, **model, sequence=sequence, threads=threads)
        turns.append(time.perf_counter() - start)
    rows.append([statistics.median(turns), fit.log_likelihood])
print(json.dumps(rows))
"""


def with_outside_rows(table: pd.DataFrame) -> pd.DataFrame:
    """xlogit has no outside option, so not buying becomes an alternative whose variables are 0."""
    outside = (~table.groupby(["person", "situation"])["chosen"].any()).reset_index()
    both = pd.concat([table, outside.assign(alternative=99, available=True)]).fillna(0)
    return both.sort_values(["person", "situation", "alternative"])


def compare(name: str, table: pd.DataFrame, ours: Version, release: Version, **model: Any) -> None:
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
    peer, start = MixedLogit(), time.perf_counter()
    peer.fit(**arguments, verbose=0)
    peer_seconds = time.perf_counter() - start
    print(f"{name}\n  {'xlogit, Halton':32}{peer_seconds:7.2f} s{'':8}{peer.loglikelihood:.3f}")
    both = [("sobol", 1), ("sobol", 2)]
    runs = [("now", ours, [*both, ("halton", 2)], {}), ("release", release, both, {})]
    for label, version, variants, variables in runs + [("AVX2", ours, both, AVX2)] * has_avx2():
        given = pickle.dumps((table, model, variants))
        rows = json.loads(version.run("-c", FITS, given=given, **variables))
        for (sequence, threads), (seconds, value) in zip(variants, rows, strict=True):
            title = f"{label}, {sequence.title()}, {threads} thread(s)"
            print(f"  {title:32}{seconds:7.2f} s{peer_seconds / seconds:5.0f}x  {value:.3f}")


def largest_segment() -> None:
    table, truth = stadium_choices(9_681, [[2.0558, 1.695], [1.695, 1.4191]], seed=0)
    start = time.perf_counter()
    fit = ss.fit_logit(table, list(truth), random=TASTES, correlated=True, outside_option=True)
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    print(f"9,681 people, 500 draws: {seconds:.1f} s, converged {fit.converged}")
    print(f"  peak memory with the table {megabytes:,.0f} MB (goal: 1,500)", flush=True)


def main() -> None:
    with chosen_parts(__doc__, ["stadium", "electricity", "largest"]) as (parts, ours, release):
        if "stadium" in parts:
            table, truth = stadium_choices(1_000, INDEPENDENT, seed=0)
            model = {"variables": list(truth), "random": TASTES, "outside_option": True}
            compare("Stadium-shaped (goal: 30x)", table, ours, release, **model, draws=200)
        path = Path(os.environ.get("ELECTRICITY_CSV", "../shared/choice-data/electricity.csv"))
        if "electricity" in parts and path.exists():
            names = ["pf", "cl", "loc", "wk", "tod", "seas"]
            model = {"variables": names, "random": dict.fromkeys(names, "normal")}
            compare("Electricity (goal: 10x)", pd.read_csv(path), ours, release, **model, draws=500)
        elif "electricity" in parts:
            print(f"Electricity: skipped, since {path} is absent")
        if "largest" in parts:
            alone = multiprocessing.get_context("spawn").Process(target=largest_segment)
            alone.start()
            alone.join()


if __name__ == "__main__":
    main()
