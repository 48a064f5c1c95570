"""Time the pricing engines against their goals, as ratios in one run, on an idle machine.

python -m experiments.benchmarks.pricing
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from timeit import timeit

from threadpoolctl import threadpool_limits

import simstadium as ss
from experiments.benchmarks.baseline import baseline_pass, idle_simpy
from experiments.benchmarks.timing import Work, peak_megabytes, turns


def compare(name: str, work: Work, yardstick: Work, goal: float, rounds: int, per: int = 1) -> None:
    ours, theirs = turns(work, yardstick, rounds)
    ours /= per
    verdict = "met" if ours / theirs <= goal else "MISSED"
    times = f"{ours * 1e3:10.2f}{theirs * 1e3:14.2f}"
    print(f"{name:34}{times}{ours / theirs:10.4g}{goal:9.4g}  {verdict}")


def study_in_a_new_process() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "simstadium", "study", "--out", folder]
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(command, check=True, capture_output=True, env=one_thread)


def main() -> None:
    stadium = ss.load_scenario("college-football")
    one_pass = baseline_pass(stadium)
    idle = idle_simpy(stadium.customers)
    table = ss.load_prices(stadium)
    # A yardstick that did other work would measure nothing. It differs by its plain random draws.
    print(
        f"Revenue: baseline pass {one_pass():,.0f}, evaluate {ss.evaluate(stadium).revenue:,.0f}\n"
    )
    print(f"{'':34}{'ms':>10}{'yardstick ms':>14}{'ratio':>10}{'goal':>9}")
    for name, prices in (("evaluate", None), ("evaluate a DataFrame", table)):
        once = partial(ss.evaluate, stadium, prices)
        compare(f"{name}, mean of 10", partial(timeit, once, number=10), one_pass, 1 / 12, 51, 10)
        compare(f"{name}, alone", once, one_pass, 1 / 12, 101)
    for policy in ("optimal", "optimal-1-2-3"):
        compare(f"optimize, {policy}", partial(ss.optimize, stadium, policy), one_pass, 100, 7)
    compare(
        "compiled season, mean of 50", lambda: ss.simulate(stadium, runs=50), one_pass, 0.5, 11, 50
    )
    compare("compiled season, alone", lambda: ss.simulate(stadium, runs=1), one_pass, 0.5, 51)
    compare(
        "SimPy season, by idle SimPy",
        lambda: ss.simulate(stadium, runs=1, engine="simpy"),
        idle,
        2.5,
        15,
    )
    compare("study, with start-up", study_in_a_new_process, one_pass, 1500, 3)
    megabytes = peak_megabytes(of_children=True)
    print(f"\nThe study's peak memory: {megabytes:,.0f} MB (goal: 1,024)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
