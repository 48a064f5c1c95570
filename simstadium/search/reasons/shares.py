"""What each change adds, how sure its direction is, and the few that bring most of the gain."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from simstadium.evaluation.uncertainty import Draw, doubt_draws
from simstadium.search.checking import TIES
from simstadium.search.reasons.trials import Breach, Trials

_NODES = 32
_MOST = 2 / 3  # Of the gain, which the few changes must bring.
_RIVALS = 15  # The changes that are tried as the next of the few.
_MOST_BATCHES = 60  # More changes than this are tried in batches.
_MOST_ALONE = 60  # More changes than this are too many to try one by one in every draw.


def additions(trials: Trials, gain: float) -> np.ndarray:
    """Split a gain in money among the lines, by the method of Aumann and Shapley (1974).

    All prices move together in a straight line, and each is credited with its change times its
    mean slope on the way. What the quadrature misses at the kinks of sell-outs is shared by size.
    """
    lines = trials.lines
    changes, mean = (lines.new - lines.today) * lines.is_changed, np.zeros(len(lines.all))
    if not changes.any():
        return mean
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        values = lines.today + (1 + node) / 2 * changes
        mean += weight / 2 * lines.slopes(values, trials.flow(values).slopes_by_type())
    adds = changes * mean
    sizes = np.abs(adds) if adds.any() else 1.0 * lines.is_changed
    return adds + (gain - adds.sum()) * sizes / sizes.sum()


def completed(
    trials: Trials,
    chosen: Iterable[int],
    breaches_of: Callable[[set[int]], list[Breach]],
    adds: np.ndarray,
) -> set[int]:
    """Add changed lines to those chosen until they break no constraint, and no more than needed."""
    changed = set(np.flatnonzero(trials.lines.is_changed).tolist())
    found, guessed = set(chosen), set()
    while breaches := breaches_of(found):
        wanted: set[int] = set()
        for breach in breaches:
            others = changed.intersection(breach.lines or changed) - found
            if breach.key not in TIES and len(others) > 1:  # One of them may be enough.
                others = {max(sorted(others), key=adds.__getitem__)}
                guessed |= others
            wanted |= others
        if not wanted:
            return found
        found |= wanted
    for number in sorted(guessed, key=lambda number: (adds[number], number)):
        if not breaches_of(found - {number}):
            found.remove(number)
    return found


def few_changes(trials: Trials, adds: np.ndarray) -> set[int]:
    """Choose changes greedily, by evaluated gain for each, until they bring most of the gain.

    Each comes with the others that the policy's constraints then need.
    """
    lines, gain = trials.lines, trials.new.revenue - trials.today.revenue
    ranked = [int(n) for n in np.argsort(-adds, kind="stable") if lines.is_changed[n]]
    if gain <= 0:
        return set()

    def allowed(made: Iterable[int]) -> tuple[set[int], float]:
        found = completed(trials, made, lambda own: trials.breaches(lines.with_only(own)), adds)
        return found, trials.flow(lines.with_only(found)).revenue - trials.today.revenue

    def rivals(made: set[int]) -> Iterator[tuple[set[int], float]]:
        """Yield the next choices. Ties make their own batches, each of which is tried once."""
        rest = [number for number in ranked if number not in made]
        size = 1 if trials.ties else -(-len(ranked) // _MOST_BATCHES)
        while rest:
            found, gained = allowed([*made, *rest[:size]])
            yield found, gained
            rest = [n for n in rest[size:] if not (trials.ties and n in found)]

    made, gained = allowed([])
    while gained < _MOST * gain and len(made) < len(ranked):
        tried = list(islice(rivals(made), _RIVALS))
        rates = [(more - gained) / (len(found) - len(made)) for found, more in tried]
        made, gained = tried[int(np.argmax(rates))]
    return made


def undone(trials: Trials, number: int, is_led: bool, adds: np.ndarray) -> np.ndarray:
    """Return the new values without one change and, if it `is_led`, without those that force it."""
    lines = trials.lines
    if not is_led:
        return trials.moved(number, lines.today[number])
    changed = set(np.flatnonzero(lines.is_changed).tolist())

    def breaches_of(left_out: set[int]) -> list[Breach]:
        found = trials.breaches(lines.with_only(changed - left_out))
        return [each for each in found if each.name not in trials.broken_today]

    return lines.with_only(changed - completed(trials, [number], breaches_of, adds))


def chances(trials: Trials, without: dict[int, np.ndarray]) -> np.ndarray:
    """Return the share of the draws in which each change's direction is right, or NaN.

    It is right if value rises on setting out towards the new prices from those `without` it. It
    is taken to rise there if it still does at the new prices, which saves half the runs.
    """
    lines, sure = trials.lines, np.full(len(trials.lines.all), np.nan)
    if not without or not (draws := doubt_draws(trials.market)):
        return sure

    def slopes(values: np.ndarray, own: list[Draw]) -> np.ndarray:
        return trials.in_draws(partial(trials.slopes, values), values, own).reshape(-1, len(values))

    at_new = slopes(lines.new, draws)
    for number, values in without.items():
        move = lines.new - values
        rises = at_new @ move
        if len(without) <= _MOST_ALONE:
            unsure = np.flatnonzero(rises <= 0)
            rises[unsure] = slopes(values, [draws[n] for n in unsure]) @ move
        else:  # Every draw is taken to bend as the scenario itself does.
            rises += max((trials.slopes(values, trials.flow(values)) - trials.new_slopes) @ move, 0)
        sure[number] = np.mean(rises > 0) if rises.any() else np.nan
    return sure
