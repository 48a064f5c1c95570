"""The fewest concurrent sessions with which a case meets its limits."""

from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

from simstadium.progress import Progress
from simstadium.runs.executor import Executor
from simstadium.runs.stressing.plan import Case, is_paired
from simstadium.runs.stressing.trials import Trials, verdicts
from simstadium.scenario.values import MOST_CUSTOMERS
from simstadium.search.optimization import gain_over

CAPACITY = ["least_sessions", "least_sessions_lost", "least_sessions_gain"]

_FIRST_GUESS = 64


def least_sessions(
    case: Case, undisturbed: Case, runs: int, seed: int, executor: Executor, progress: Progress
) -> dict[str, float]:
    """Nothing if it fails even with no limit. Changes are from the undisturbed sale as planned.

    Waits are also short where most give up, so the loss at that size comes with it.
    """
    limited = case.limits.at_most | case.limits.at_least
    beside = [undisturbed] * any(map(is_paired, limited))

    @cache
    def result(sessions: int | None) -> "pd.Series[Any]":
        trials = Trials([*beside, case.with_sessions(sessions)], seed, False)
        means = trials.run(runs, executor, progress, f"Sizing the box office for {case.name}")
        return means.results().iloc[-1]

    def is_enough(sessions: int | None) -> bool:
        return all(each["is_met"] for each in verdicts(case.limits, result(sessions)))

    if not limited or not is_enough(None):
        return {}
    least = _least(is_enough, case.stage.sale.box_office.sessions or _FIRST_GUESS)
    gain = gain_over(result(least)["revenue"], result(None)["revenue"])
    return dict(zip(CAPACITY, (least, result(least)["lost"], gain), strict=True))


def _least(is_enough: Callable[[int], bool], guess: int) -> int:
    """By doubling and halving, which takes it that more sessions never hurt."""
    too_few, enough = 0, guess
    while enough < MOST_CUSTOMERS and not is_enough(enough):
        too_few, enough = enough, min(2 * enough, MOST_CUSTOMERS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough
