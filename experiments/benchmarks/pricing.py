"""Time the evaluator and the simulator beside the first release, on an idle machine.

python -m experiments.benchmarks.pricing [PART ...] [--release CHECKOUT]

The parts are kernels, avx2, generic and simpy. A pass is the yardstick in `baseline`.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from llvmlite import binding as llvm

import simstadium as ss
from experiments.benchmarks.baseline import idle_simpy
from experiments.benchmarks.search import ONE_THREAD, ROOT, Version, release_from_git
from experiments.benchmarks.timing import turns

# These limit what numba compiles for. NumPy still uses all that the processor has.
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
GOALS = {"evaluate": 1 / 25, "compiled season": 0.25}

# This runs under either version, and prints each task's seconds and a pass's. They take turns, so
# that a drift in the machine's speed cancels, and with one thread CPU time is the steadier clock.
KERNELS = """
import json, statistics, time, timeit
import simstadium as ss
from experiments.benchmarks.baseline import baseline_pass

stadium = ss.load_scenario("college-football")
table, one_pass, times = ss.load_prices(stadium), baseline_pass(stadium), {}
for name, work, calls, runs, rounds in (
    ("evaluate, mean of 10", lambda: ss.evaluate(stadium), 10, 1, 31),
    ("evaluate, alone", lambda: ss.evaluate(stadium), 1, 1, 31),
    ("with a DataFrame, alone", lambda: ss.evaluate(stadium, table), 1, 1, 31),
    ("compiled season, mean of 20", lambda: ss.simulate(stadium, runs=20), 1, 20, 9),
    ("compiled season, alone", lambda: ss.simulate(stadium, runs=1), 1, 1, 31),
):
    turns = [
        [timeit.timeit(each, timer=time.process_time, number=n) for each, n in pairs]
        for pairs in [((work, calls), (one_pass, 1))] * rounds
    ]
    ours, theirs = map(statistics.median, zip(*turns))
    times[name] = ours / calls / runs, theirs
revenues = one_pass(), ss.evaluate(stadium).revenue, ss.simulate(stadium, runs=5).revenue
print(json.dumps([times, revenues]))
"""

RESULTS = """
import json, sys
import simstadium as ss
from experiments.simulated_choices import stadium_choices

table, truth = stadium_choices(100, [[1.0, 0.0], [0.0, 0.5]], seed=0, variables=11)
fit = ss.fit_logit(table, list(truth), random={"price": "normal"}, outside_option=True, draws=64)
print(json.dumps({
    "fluid model": ss.evaluate("college-football").gradient["gradient"].sum(),
    "mean-field model": ss.evaluate(sys.argv[1]).gradient["gradient"].sum(),
    "compiled season": ss.simulate("college-football", runs=1).revenue,
    "SimPy season": ss.simulate(sys.argv[1], runs=1, engine="simpy").revenue,
    "mixed logit": fit.log_likelihood,
}))
"""


@contextmanager
def chosen_parts(
    usage: str | None, known: Sequence[str]
) -> Iterator[tuple[list[str], Version, Version]]:
    """Read the command line, and yield the parts asked for, this checkout and the release."""
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("parts", nargs="*", default=list(known))
    parser.add_argument("--release", type=Path)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(known):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        checkout = given.release or release_from_git(Path(folder, "checkout"))
        ours = Version(ROOT, Path(folder, "ours"))
        yield given.parts, ours, Version(checkout.resolve(), Path(folder, "release"))


def has_avx2() -> bool:
    return bool(llvm.get_host_cpu_features().get("avx2"))


def kernels(title: str, ours: Version, release: Version, **variables: str) -> None:
    (new, revenues), (old, old_revenues) = (
        json.loads(each.run("-c", KERNELS, **ONE_THREAD, **variables)) for each in (ours, release)
    )
    print(
        f"{title:30}{'seconds':>9}{'passes':>8}{'release':>9}{'passes':>8}{'faster':>8}{'goal':>7}"
    )
    for name, (seconds, one_pass) in new.items():
        passes, old_passes = seconds / one_pass, old[name][0] / old[name][1]
        row = f"{name:30}{seconds:9.5f}{passes:8.3f}{old[name][0]:9.5f}{old_passes:8.3f}"
        goal = GOALS.get(name.partition(",")[0])
        verdict = f"{goal:7.3f}  {'met' if passes <= goal else 'MISSED'}" if goal else ""
        print(f"{row}{old_passes / passes:8.2f}{verdict}")
    # A yardstick that did other work would measure nothing. It differs by its plain random draws.
    for name, now, then in zip(
        ("a pass", "evaluate", "5 seasons"), revenues, old_revenues, strict=True
    ):
        print(f"  Revenue of {name}: {now:,.2f}, release {then:,.2f}")


def generic(ours: Version) -> None:
    tiny = str(ROOT / "tests/data/tiny.toml")
    plain = json.loads(ours.run("-c", RESULTS, tiny, **GENERIC))
    print("Compiled for a generic processor, the relative difference from this one's result is")
    for name, value in json.loads(ours.run("-c", RESULTS, tiny)).items():
        print(f"  {name:20}{abs(plain[name] / value - 1):.1e}")


def simpy_season() -> None:
    stadium = ss.load_scenario("college-football")
    ours, idle = turns(
        lambda: ss.simulate(stadium, runs=1, engine="simpy"), idle_simpy(stadium.customers), 15
    )
    print(f"A SimPy season: {ours:.3f} s, {ours / idle:.2f} times idle SimPy (goal: 2.5)")


def main() -> None:
    with chosen_parts(__doc__, ["kernels", "avx2", "generic", "simpy"]) as (parts, ours, release):
        if "kernels" in parts:
            kernels(f"This processor ({llvm.get_host_cpu_name()})", ours, release)
        if "avx2" in parts and has_avx2():
            kernels("AVX2 only", ours, release, **AVX2)
        if "generic" in parts:
            generic(ours)
        if "simpy" in parts:
            simpy_season()


if __name__ == "__main__":
    main()
