"""The time and memory of a forecast, and the time and worth of re-pricing three stands.

python -m experiments.benchmarks.forecast [SEASONS]
"""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import simstadium as ss
from experiments.benchmarks.timing import peak_megabytes_of, seconds
from tests import exact

STANDS = Path(__file__).parents[2] / "tests" / "data" / "three-stands.toml"
REVIEWS = 20  # In a season of the three stands.


def forecast_of_the_club(folder: str) -> None:
    """On day 30, all 41 games are still on sale."""
    ss.forecast("professional-club", Path(folder, "sales"), as_of=30, out=Path(folder, "forecast"))


def club() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ss.simulate_exports("professional-club", Path(folder, "sales"))
        megabytes = peak_megabytes_of(forecast_of_the_club, folder)  # This also compiles.
        ss.optimize("college-football", starts=1)
        forecast = seconds(lambda: forecast_of_the_club(folder))
        study = seconds(lambda: ss.study("college-football", out=Path(folder, "study")))
    print(
        f"A forecast of the 41-game club: {forecast:.1f} s and {megabytes:,.0f} MB, "
        f"{forecast / study:.2f} times the bundled study ({study:.1f} s)"
    )


def three_stands(seasons: int) -> None:
    stands = tomllib.loads(STANDS.read_text(encoding="utf-8"))
    ruled = stands | {"sale": {"rules": [{"rule": "reprice"}]}}
    ss.simulate(ruled, runs=1)
    with_rule, without = (
        seconds(lambda each=each: ss.simulate(each, runs=50))
        for each in (ruled, stands | {"sale": {}})
    )
    print(f"One review of three stands: {1000 * (with_rule - without) / 50 / REVIEWS:.1f} ms")
    # The same customers at fixed prices, whose mean is known exactly, take out much of the chance.
    ours, fixed = (
        ss.simulate(each, runs=seasons, workers=2).run_revenues for each in (ruled, stands)
    )
    steady = ours - np.cov(ours, fixed)[0, 1] / fixed.var(ddof=1) * (fixed - exact.revenue(stands))
    print(
        f"Daily re-pricing earns {steady.mean():.2f} ± {1.96 * steady.std() / seasons**0.5:.2f} "
        f"(plain mean {ours.mean():.2f}) over {seasons:,} seasons; the exact bound is "
        f"{exact.best_dynamic_revenue(stands):.2f}"
    )


if __name__ == "__main__":
    club()
    three_stands(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
