"""The time and memory of a forecast, and the time and worth of re-pricing three stands.

python -m experiments.benchmarks.forecast [SEASONS]
"""

import sys
import tempfile
import tomllib
from functools import partial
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
    fixed = ss.simulate(stands, runs=seasons).run_revenues
    ss.simulate(stands | {"sale": {}}, runs=1)  # This compiles.
    without = seconds(lambda: ss.simulate(stands | {"sale": {}}, runs=50))
    print(f"Three stands, whose exact bound is {exact.best_dynamic_revenue(stands):.2f}")
    for policy in ("optimal", "repricing"):
        ruled = stands | {"sale": {"rules": [{"rule": "reprice", "settings": {"policy": policy}}]}}
        ss.simulate(ruled, runs=1)
        review = (seconds(partial(ss.simulate, ruled, runs=50)) - without) / 50 / REVIEWS
        ours = ss.simulate(ruled, runs=seasons, workers=2).run_revenues
        # The same customers at fixed prices, whose mean is known exactly, take out much chance.
        slope = np.cov(ours, fixed)[0, 1] / fixed.var(ddof=1)
        steady = ours - slope * (fixed - exact.revenue(stands))
        print(
            f"  Daily, under {policy}: {steady.mean():.2f} ± "
            f"{1.96 * steady.std() / seasons**0.5:.2f} (plain mean {ours.mean():.2f}) over "
            f"{seasons:,} seasons; one review takes {1000 * review:.1f} ms"
        )


if __name__ == "__main__":
    club()
    three_stands(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
