"""The gradient search against Nelder-Mead, and how the evaluator scales.

python -m experiments.benchmarks.search
"""

import statistics
from functools import partial

from threadpoolctl import threadpool_limits

import simstadium as ss
from experiments.benchmarks.arena import arena
from experiments.benchmarks.timing import peak_megabytes, seconds, turns

SIZES = {
    "games": (10, 20, 41, 82),
    "categories": (8, 15, 30, 60),
    "customers": (25_000, 50_000, 100_000, 200_000),
}


def against_nelder_mead() -> None:
    stadium = ss.load_scenario("college-football")
    for policy in ("optimal", "optimal-1-2-3"):
        climb = partial(ss.optimize, stadium, policy, starts=1)
        simplex = partial(ss.optimize, stadium, policy, method="nelder-mead")
        ours, theirs = turns(climb, simplex, 3)
        print(
            f"{policy}: one start {climb().gain:+.2%} in {ours:.2f} s, 5,000 Nelder-Mead "
            f"evaluations {simplex().gain:+.2%} in {theirs:.2f} s: 1/{theirs / ours:.0f} (goal "
            "1/10)"
        )


def large_arena() -> None:
    scenario = ss.load_scenario(arena())
    for policy in ("optimal", "best-categories"):
        found = []
        took = seconds(lambda p=policy, found=found: found.append(ss.optimize(scenario, p)))
        print(
            f"41 games, 30 categories, 100,000 customers, {policy}: {found[0].gain:+.2%} in "
            f"{took:.0f} s and {found[0].evaluations:,} evaluations; peak {peak_megabytes():,.0f} "
            "MB (goal 2,048)"
        )


def scaling() -> None:
    for name, sizes in SIZES.items():
        calls = [partial(ss.evaluate, ss.load_scenario(arena(**{name: size}))) for size in sizes]
        rounds = [[seconds(call) for call in calls] for _ in range(15)]
        times = [statistics.median(each) for each in zip(*rounds, strict=True)]
        cells = (f"{size:,}: {took * 1e3:.1f} ms" for size, took in zip(sizes, times, strict=True))
        print(
            f"{name}: {', '.join(cells)}; {sizes[-1] / sizes[0]:.1f} times the size takes "
            f"{times[-1] / times[0]:.1f} times as long"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        against_nelder_mead()
        large_arena()
        scaling()
