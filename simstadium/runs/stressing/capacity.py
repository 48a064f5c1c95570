"""The fewest concurrent sessions with which a case meets its limits."""

from collections.abc import Callable

from simstadium.progress import Progress
from simstadium.runs.executor import Executor
from simstadium.runs.stressing.plan import Case
from simstadium.runs.stressing.trials import Trials, verdicts
from simstadium.scenario.values import MOST_CUSTOMERS

_FIRST_GUESS = 64


def least_sessions(
    case: Case, undisturbed: Case, runs: int, seed: int, executor: Executor, progress: Progress
) -> int | None:
    """None if it fails even with no limit. Changes are from the undisturbed sale as planned."""
    limited = case.limits.at_most | case.limits.at_least
    is_paired = any(name == "gain" or name.endswith("_change") for name in limited)

    def is_enough(sessions: int | None) -> bool:
        trials = Trials([undisturbed] * is_paired + [case.with_sessions(sessions)], seed, False)
        means = trials.run(runs, executor, progress, f"Sizing the box office for {case.name}")
        return all(each["is_met"] for each in verdicts(case.limits, means.results().iloc[-1]))

    if not is_enough(None):
        return None
    return _least(is_enough, case.stage.sale.box_office.sessions or _FIRST_GUESS)


def _least(is_enough: Callable[[int], bool], guess: int) -> int:
    """By doubling and halving, which takes it that more sessions never hurt."""
    too_few, enough = 0, guess
    while enough < MOST_CUSTOMERS and not is_enough(enough):
        too_few, enough = enough, min(2 * enough, MOST_CUSTOMERS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough
