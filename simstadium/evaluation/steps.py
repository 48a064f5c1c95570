"""The population of the mean-field model, which comes in steps of whole customers.

A *step* is a number of customers from one segment, who each choose with the same probabilities.
Those are a mean over *groups*, and a group is the lanes of one cohort that have one party size.
"""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.cohorts import LANES, Cohorts
from simstadium.numerics import WIDTH, aligned

_LEAST_STEPS = 24  # For a product, unless it has fewer customers.
_MOST_CUSTOMERS = 1_000  # In a step, so that its binomial probabilities cannot underflow.


class Groups(NamedTuple):
    """The cohorts' lanes by party size, each group padded to whole vectors."""

    first: np.ndarray  # [cohort + 1]: each cohort's first group
    party: np.ndarray  # [group]
    start: np.ndarray  # [group + 1]: each group's first lane
    share: np.ndarray  # [lane]: of its cohort's customers
    tastes: np.ndarray  # [taste, lane]


def group_lanes(cohorts: Cohorts) -> Groups:
    """Sort each cohort's lanes by party size, keeping only one of each size if tastes are fixed."""
    cohort, lane = np.nonzero(cohorts.party)
    sizes = int(cohorts.party.max(initial=0)) + 1
    keys = cohort * sizes + cohorts.party[cohort, lane].astype(np.int64)
    order = np.argsort(keys, kind="stable")
    distinct, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    is_fixed = (cohorts.tastes == cohorts.tastes[:, :, :1]).all(axis=(1, 2))[distinct // sizes]
    kept = np.where(is_fixed, 1, counts)
    start = np.append(0, np.cumsum(-(-kept // WIDTH) * WIDTH))
    group = np.repeat(np.arange(len(distinct)), np.diff(start))
    place = np.arange(start[-1]) - start[group]
    source = order[firsts[group] + np.minimum(place, kept[group] - 1)]
    share, tastes = aligned(len(group)), aligned(cohorts.tastes.shape[1], len(group))
    share[:] = (place < kept[group]) * (counts / kept / LANES)[group]
    tastes[:] = cohorts.tastes[cohort[source], :, lane[source]].T
    first = np.searchsorted(distinct // sizes, np.arange(len(cohorts.party) + 1))
    return Groups(first, distinct % sizes, start, share, tastes)


class Steps(NamedTuple):
    """The steps in which one product is sold to some of the waves, in order of arrival."""

    segment: np.ndarray  # [step]
    held: np.ndarray  # [step]: the seat category that its holders have, or -1
    customers: np.ndarray  # [step]: the most that can come
    parts: np.ndarray  # [step, 2]: its first part, and the one after its last
    cohort: np.ndarray  # [part]
    chance: np.ndarray  # [part]: that one of the step's customers is of this cohort, at turnout 1


def plan_steps(cohorts: Cohorts, presence: np.ndarray) -> Steps:
    """Cut each segment into steps, given the share of each cohort that comes.

    A segment's size is no matter of chance, so segments that arrive together take turns. Lapsed
    holders are a matter of chance, so there is a place for every holder who might lapse.
    """
    everyone = cohorts.weight * LANES
    holders = np.bincount(cohorts.stratum, everyone * (cohorts.held >= 0), len(cohorts.turnout))
    most_turnout = (cohorts.turnout + holders @ cohorts.joining)[cohorts.stratum]
    places = everyone * presence * most_turnout
    coming = np.flatnonzero(places > 1e-9)
    if len(coming) == 0:
        none = np.empty(0, np.int64)
        return Steps(none, none, none, none.reshape(0, 2), none, np.empty(0))
    coming = coming[np.lexsort((cohorts.held[coming], cohorts.stratum[coming]))]
    largest = np.clip(places.sum() // _LEAST_STEPS, 1, _MOST_CUSTOMERS)
    pieces = np.ceil(places[coming] / largest - 1e-9).astype(np.int64).clip(1)
    cohort, size = coming.repeat(pieces), (places[coming] / pieces).repeat(pieces)
    wave = np.searchsorted(cohorts.wave_start, cohort, "right")
    time = wave + (_running_totals(np.ones(len(cohort)), cohort) - 0.5) / pieces.repeat(pieces)

    # The parts that end within the same customer of their segment's line make one step.
    line = cohorts.stratum[cohort] * (cohorts.held.max() + 2) + cohorts.held[cohort]
    ends = _running_totals(size, line)
    whole = np.ceil(ends - 1e-6).clip(1)
    is_last = np.append(np.diff(line) != 0, True)
    lasts = np.flatnonzero(is_last | np.append(np.diff(whole) != 0, True))
    firsts = np.append(0, lasts[:-1] + 1)
    before = np.where(is_last[firsts - 1], 0, whole[firsts - 1])
    customers = whole[lasts] - before
    expected = np.where(is_last, ends, whole)[lasts] - before
    total = np.add.reduceat(size, firsts)
    scale = (expected / customers / total).repeat(lasts + 1 - firsts)
    order = np.argsort(np.add.reduceat(size * time, firsts) / total, kind="stable")
    return Steps(
        segment=cohorts.stratum[cohort[firsts[order]]],
        held=cohorts.held[cohort[firsts[order]]],
        customers=customers[order].astype(np.int64),
        parts=np.column_stack([firsts, lasts + 1])[order],
        cohort=cohort,
        chance=size * scale / most_turnout[cohort],
    )


def _running_totals(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Add up the values, starting again with each run of equal `runs`."""
    totals, firsts = np.cumsum(values), np.flatnonzero(np.diff(runs, prepend=runs[0] - 1))
    return totals - (totals - values)[firsts].repeat(np.diff(firsts, append=len(runs)))
