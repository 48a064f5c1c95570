"""How a sweep scales with workers and with cells. Use an idle machine with two cores or more.

python -m experiments.benchmarks.sweeps
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import simstadium as ss
from experiments.benchmarks.timing import peak_megabytes_of, turns

PLAIN = Path(__file__).parents[2] / "tests" / "data" / "plain.toml"


def simulated(workers: int) -> None:
    vary = {"segments.Alumni.size": {"times": np.linspace(0.8, 1.2, 100).tolist()}}
    with tempfile.TemporaryDirectory() as folder:
        ss.sweep({"mode": "simulate", "runs": 40, "vary": vary}, workers=workers, out=folder)


def evaluated(cells: int) -> None:
    vary = {
        "segments.*.utility.price": {"times": {"low": 0.8, "high": 1.2, "steps": cells // 10}},
        "prices": {"times": {"low": 0.8, "high": 1.2, "steps": 10}},
    }
    with tempfile.TemporaryDirectory() as folder:
        ss.sweep({"scenario": PLAIN, "vary": vary}, out=folder)


def main() -> None:
    one, two = turns(partial(simulated, 1), partial(simulated, 2), 2)
    print(f"100 simulated cells: {one:.1f} s; 2 workers {one / two:.2f} times as fast (goal: 1.7)")
    large, small = turns(partial(evaluated, 10_000), partial(evaluated, 1_000), 1, warm_up=False)
    print(f"10,000 cells: {large:.1f} s, {large / small:.1f} times as long as 1,000 (goal: 11)")
    small, large = (peak_megabytes_of(evaluated, cells) for cells in (1_000, 10_000))
    print(f"Peak memory of 1,000 cells: {small:,.0f} MB; of 10,000: {large:,.0f} MB (goal: flat)")


if __name__ == "__main__":
    main()
