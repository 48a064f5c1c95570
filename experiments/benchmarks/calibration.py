"""Time and memory of fitting a full-size season, and how reading grows. Use an idle machine.

python -m experiments.benchmarks.calibration
"""

import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import simstadium as ss
from experiments.benchmarks.timing import peak_megabytes
from experiments.clubs.club import Club
from simstadium.calibration import segment_logits
from simstadium.calibration.replay import replay
from simstadium.calibration.settings import Settings
from simstadium.exports import open_exports, read_history


def whole_fit(folder: Path) -> None:
    """The likelihood's share is the time inside `fit_logit`."""
    stage, inside = "", {"Fitting": 0.0, "Cross-validating": 0.0}

    def timed(*arguments: Any, **settings: Any) -> Any:
        start = time.perf_counter()
        try:
            return ss.fit_logit(*arguments, **settings)
        finally:
            inside[stage if stage == "Fitting" else "Cross-validating"] += (
                time.perf_counter() - start
            )

    def progress(task: str, done: int, total: int) -> None:
        nonlocal stage
        stage = task

    segment_logits.fit_logit = timed
    for validate in (True, False):
        inside.update(dict.fromkeys(inside, 0.0))
        start = time.perf_counter()
        ss.fit(folder, validate=validate, out=folder.parent / "fitted.toml", progress=progress)
        seconds = time.perf_counter() - start
        print(
            f"{'With' if validate else 'Without'} cross-validation: {seconds:.1f} s, "
            f"{seconds / sum(inside.values()):.2f} times its likelihood fits (goal: 2), "
            f"{seconds / inside['Fitting']:.2f} times those of the scenario's own models"
        )
    print(f"Peak memory {peak_megabytes():,.0f} MB (goal: 2,000)")


def timed_fit(folder: Path) -> tuple[float, float]:
    """Seconds, with validation and the report, and the process's peak memory."""
    start = time.perf_counter()
    ss.fit(folder, out=folder.parent / "fitted.toml")
    return time.perf_counter() - start, peak_megabytes()


def club_against_paper(club: Path, paper: Path) -> None:
    Club(0).write_exports(club, seasons=3)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as alone:
        (ours, memory), (theirs, _) = alone.map(timed_fit, [club, paper], chunksize=1)
    print(
        f"Three seasons of a club: {ours:.1f} s and {memory:,.0f} MB (goal: 2,000), "
        f"{ours / theirs:.2f} times the paper's fit of the bundled stadium (goal: 2)"
    )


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


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        full, tenfold, warm_up = (Path(scratch, name) for name in ("full", "tenfold", "warm-up"))
        ss.simulate_exports(enlarged(1), full)
        ss.simulate_exports(Path(__file__).parents[2] / "tests/data/arena/truth.toml", warm_up)
        with_papers_model(full)
        with_papers_model(warm_up)
        ss.fit(warm_up)  # Compile, so that the other process finds the cache.
        alone = multiprocessing.get_context("spawn").Process(target=whole_fit, args=[full])
        alone.start()
        alone.join()
        club_against_paper(Path(scratch, "club"), full)
        ss.simulate_exports(enlarged(10), tenfold)
        turns = [(read_and_replay(full), read_and_replay(tenfold)) for _ in range(3)]
        small, large = map(statistics.median, zip(*turns, strict=True))
        rows = [
            len((each / "transactions.csv").read_bytes().splitlines()) for each in (full, tenfold)
        ]
        print(
            f"Read and replay: {rows[0]:,} rows in {small:.2f} s; {rows[1] / rows[0]:.1f} times "
            f"the rows take {large / small:.1f} times as long (goal: about 10)"
        )


if __name__ == "__main__":
    main()
