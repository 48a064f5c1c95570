"""Time and memory of fitting a full-size season, and how reading grows. Use an idle machine.

python -m experiments.benchmarks.calibration [PART ...] [--release CHECKOUT]

The parts are paper, which is timed beside the first release, club, league and reading.
"""

import json
import statistics
import time
from pathlib import Path
from typing import Any

import simstadium as ss
from experiments.benchmarks.pricing import chosen_parts
from experiments.benchmarks.search import ROOT, Version
from experiments.clubs.club import Club
from experiments.clubs.league import League
from simstadium.calibration.replay import replay
from simstadium.calibration.settings import Settings
from simstadium.exports import open_exports, read_history

# This runs under either version. A small fit first compiles the kernels.
FIT = """
import json, resource, sys, time
import simstadium as ss

ss.fit(sys.argv[1], validate=False)
wall, cpu = time.perf_counter(), time.process_time()
fitted = ss.fit(sys.argv[2], out="fitted.toml")
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([wall, cpu, megabytes, ss.evaluate(fitted.scenario).revenue]))
"""


def timed_fit(name: str, version: Version, warm_up: Path, folder: Path) -> float:
    """Fit with validation and the report, and return the seconds."""
    wall, cpu, megabytes, revenue = json.loads(version.run("-c", FIT, str(warm_up), str(folder)))
    print(f"{name}: {wall:.1f} s ({cpu:.1f} s of CPU), {megabytes:,.0f} MB, revenue {revenue:,.0f}")
    return wall


def with_papers_model(folder: Path) -> None:
    settings = folder / "fit.toml"
    settings.write_text(f'model = "paper"\n{settings.read_text(encoding="utf-8")}', "utf-8")


def read_and_replay(folder: Path) -> float:
    start = time.perf_counter()
    exports = open_exports(folder, None, Settings)
    replay(read_history(exports).records[0], exports.settings, exports.audit)
    return time.perf_counter() - start


def enlarged(times: int) -> dict[str, Any]:
    content = ss.load_scenario("college-football").to_dict()
    for seats in content["seat_categories"]:
        seats["capacity"] *= times
    for segment in content["segments"]:
        segment["size"] *= times
    return content


def reading(full: Path, tenfold: Path) -> None:
    ss.simulate_exports(enlarged(10), tenfold)
    turns = [(read_and_replay(full), read_and_replay(tenfold)) for _ in range(3)]
    small, large = map(statistics.median, zip(*turns, strict=True))
    rows = [len((each / "transactions.csv").read_bytes().splitlines()) for each in (full, tenfold)]
    print(
        f"Read and replay: {rows[0]:,} rows in {small:.2f} s; {rows[1] / rows[0]:.1f} times "
        f"the rows take {large / small:.1f} times as long (goal: about 10)"
    )


def main() -> None:
    with chosen_parts(__doc__, ["paper", "club", "league", "reading"]) as (parts, ours, release):
        full, warm_up, club = (ours.scratch / name for name in ("full", "warm-up", "club"))
        ss.simulate_exports(enlarged(1), full)
        ss.simulate_exports(ROOT / "tests/data/arena/truth.toml", warm_up)
        if "paper" in parts:  # The release has only the paper's model, and no key to choose it.
            old = timed_fit("The paper's model, release", release, warm_up, full)
        with_papers_model(full)
        with_papers_model(warm_up)
        if "paper" in parts:
            new = timed_fit("The paper's model, now", ours, warm_up, full)
            print(f"  {old / new:.2f} times as fast (goal: 2)")
        if "club" in parts:
            Club(0).write_exports(club, seasons=3)
            timed_fit("Three seasons of a club", ours, club, club)
        if "league" in parts:
            League(0).write_exports(league := ours.scratch / "league")
            timed_fit("Three seasons of a league club (goal: 60 s, 1,000 MB)", ours, league, league)
        if "reading" in parts:
            reading(full, ours.scratch / "tenfold")


if __name__ == "__main__":
    main()
