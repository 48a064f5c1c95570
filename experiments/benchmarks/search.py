"""Time the search and the study beside the first release, on an idle machine.

python -m experiments.benchmarks.search [PART ...] [--release CHECKOUT] [--in-full]

The parts are study, optimize, many-prices and arena, which run by default, and nelder-mead and
evaluator. Without a checkout, the release is taken from git. Its best-categories takes minutes, so
it is stopped once it has taken four times as long as ours, unless --in-full is given.
"""

import argparse
import compileall
import io
import json
import math
import os
import pickle
import signal
import statistics
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import simstadium as ss
from experiments.benchmarks.arena import arena, priced_by_game
from experiments.benchmarks.baseline import baseline_pass
from experiments.benchmarks.timing import seconds, turns
from simstadium.search.policy import PAPER_POLICIES

ROOT, RELEASE = Path(__file__).parents[2], "bd5c6f4"
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
SIZES = {
    "games": (10, 20, 41, 82),
    "categories": (8, 15, 30, 60),
    "customers": (25_000, 50_000, 100_000, 200_000),
}


# This runs under either version. The alarm ends the process, and prints nothing.
SEARCH = """
import json, pickle, resource, signal, statistics, sys, time
import simstadium as ss

warm_ups, scenario, policy, starts, rounds, most_seconds = pickle.load(sys.stdin.buffer)
for each in warm_ups:
    ss.optimize(each, starts=1)
signal.alarm(most_seconds)
scenario, walls, cpus = ss.load_scenario(scenario), [], []
for _ in range(rounds):
    wall, cpu = time.perf_counter(), time.process_time()
    found = ss.optimize(scenario, policy, starts=starts)
    walls.append(time.perf_counter() - wall)
    cpus.append(time.process_time() - cpu)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([statistics.median(walls), statistics.median(cpus), found.gain, megabytes]))
"""


class Searched(NamedTuple):
    seconds: float
    cpu_seconds: float
    gain: float
    megabytes: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:.2f} s ({self.cpu_seconds:.2f} s of CPU), {self.gain:+.4%}, "
            f"{self.megabytes:,.0f} MB"
        )


@dataclass
class Version:
    """A checkout, which runs in new processes with a cache of kernels that starts empty."""

    checkout: Path
    scratch: Path

    def __post_init__(self) -> None:
        self.scratch.mkdir()
        compileall.compile_dir(self.checkout / "simstadium", quiet=2)  # As an installer would.

    def run(self, *arguments: str, given: bytes = b"", **variables: str) -> bytes:
        variables |= {"PYTHONPATH": str(self.checkout), "NUMBA_CACHE_DIR": str(self.scratch)}
        done = subprocess.run(
            [sys.executable, *arguments],
            input=given,
            capture_output=True,
            cwd=self.scratch,
            env=os.environ | variables,
        )
        if done.returncode == -signal.SIGALRM:
            raise TimeoutError
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        return done.stdout

    def study(self) -> tuple[float, float]:
        """Return the seconds that pass, and those of CPU in all its processes."""
        policies = [f"--policy={name}" for name in ("current", *PAPER_POLICIES)]
        out = tempfile.mkdtemp(dir=self.scratch)
        before = sum(os.times()[2:4])
        took = seconds(lambda: self.run("-m", "simstadium", "study", *policies, "--out", out))
        return took, sum(os.times()[2:4]) - before

    def search(
        self,
        scenario: Any,
        policy: Any,
        starts: int = 11,
        rounds: int = 1,
        most_seconds: int = 0,
        **variables: str,
    ) -> Searched:
        warm_ups = ["college-football", arena(3, 3, 300)]  # One for each model's kernels.
        given = pickle.dumps((warm_ups, scenario, policy, starts, rounds, most_seconds))
        return Searched(*json.loads(self.run("-c", SEARCH, given=given, **variables)))


def study(ours: Version, release: Version) -> None:
    for name, goal in (("on first use", 2), ("warm", 2.5)):
        (new, new_cpu), (old, old_cpu) = ours.study(), release.study()
        print(f"The paper's seven policies with the report, {name} (goal {goal} times as fast)")
        print(f"  now: {new:.1f} s ({new_cpu:.1f} s of CPU)")
        print(f"  release: {old:.1f} s ({old_cpu:.1f} s of CPU)\n  {old / new:.2f} times as fast")


def optimize(ours: Version, release: Version) -> None:
    one_pass = baseline_pass(ss.load_scenario("college-football"))
    one_pass()
    print("optimize, optimal, one thread (goal 20 passes)")
    for name, version in (("now", ours), ("release", release)):
        passes = [seconds(one_pass) for _ in range(15)]
        found = version.search("college-football", "optimal", rounds=5, **ONE_THREAD)
        took = statistics.median(passes + [seconds(one_pass) for _ in range(15)])
        print(f"  {name}: {found}: {found.seconds / took:.1f} passes of {took * 1e3:.1f} ms")


def many_prices(ours: Version, release: Version) -> None:
    """The gains of the two versions differ, since only ours allows for chance in 20 seats."""

    def one_start(name: str, version: Version, games: int, levels: int) -> float:
        scenario = priced_by_game(arena(games, levels, 3000))
        found = version.search(scenario, {"constraints": {"max_change": 0.25}}, 1, **ONE_THREAD)
        print(f"  {name}, {games} by {levels}, {games * levels:,} prices: {found}")
        return found.seconds

    print("One start, each game its own category, one thread")
    old, _ = one_start("release", release, 20, 20), one_start("now", ours, 20, 20)
    middle, large = one_start("now", ours, 41, 30), one_start("now", ours, 81, 50)
    print(f"  1,230 prices take {middle / old:.2f} of the release's time for 400 (goal 0.33)")
    print(f"  {4050 / 1230:.1f} times the prices take {large / middle:.1f} times as long")


def large_arena(ours: Version, release: Version, in_full: bool) -> None:
    for policy in ("optimal", "best-categories"):
        print(f"41 games, 30 categories, 100,000 customers, {policy} (goal 4 times as fast)")
        new = ours.search(arena(), policy)
        print(f"  now: {new}")
        most = 0 if in_full or policy == "optimal" else math.ceil(4 * new.seconds)
        try:
            old = release.search(arena(), policy, most_seconds=most)
            print(f"  release: {old}\n  {old.seconds / new.seconds:.1f} times as fast")
        except TimeoutError:
            print(f"  release: stopped at {most} s\n  over {most / new.seconds:.1f} times as fast")


def against_nelder_mead() -> None:
    stadium = ss.load_scenario("college-football")
    for policy in ("optimal", "optimal-1-2-3"):
        search = partial(ss.optimize, stadium, policy, starts=1)
        simplex = partial(ss.optimize, stadium, policy, method="nelder-mead")
        ours, theirs = turns(search, simplex, 3)
        print(
            f"{policy}: one start {search().gain:+.2%} in {ours:.2f} s, 5,000 Nelder-Mead "
            f"evaluations {simplex().gain:+.2%} in {theirs:.2f} s: 1/{theirs / ours:.0f} (goal "
            "1/10)"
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


def release_from_git(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=["study", "optimize", "many-prices", "arena"])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--in-full", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        checkout = given.release or release_from_git(Path(folder, "checkout"))
        ours = Version(ROOT, Path(folder, "ours"))
        release = Version(checkout.resolve(), Path(folder, "release"))
        parts = {  # The study comes first, while no kernel is compiled.
            "study": partial(study, ours, release),
            "optimize": partial(optimize, ours, release),
            "many-prices": partial(many_prices, ours, release),
            "arena": partial(large_arena, ours, release, given.in_full),
            "nelder-mead": against_nelder_mead,
            "evaluator": scaling,
        }
        if unknown := set(given.parts) - set(parts):
            parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
        for name, part in parts.items():
            if name in given.parts:
                part()
                sys.stdout.flush()


if __name__ == "__main__":
    main()
