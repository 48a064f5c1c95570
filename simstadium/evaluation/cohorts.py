"""The evaluator's fixed population.

A *cohort* is `LANES` quasi-random customers of one segment, who fill the processor's vector lanes.
A *wave* is the cohorts that arrive over one stretch of time, evenly mixed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.numerics import aligned
from simstadium.scenario import SEASON, Market
from simstadium.scenario.crowds import Applicants, Crowd
from simstadium.scenario.population import PHASES

LANES = 128
_LEAST_COHORTS = 12  # A small segment is sampled more than once a customer.
_SPANS_OF_A_LIST = 24

Wave = dict[int, float]
"""Customers by segment."""


class Cohorts(NamedTuple):
    wave_start: np.ndarray  # [wave + 1]: each wave's first cohort
    season_waves: int
    segment: np.ndarray  # [cohort]
    weight: np.ndarray  # [cohort]: the customers that one lane stands for
    party: np.ndarray  # [cohort, lane]
    tastes: np.ndarray  # [cohort, taste, lane]


def draw_cohorts(market: Market, seed: int) -> Cohorts:
    season, *later = (list(_waves(market, phase)) for phase in PHASES)
    waves = season + [wave for phase in later for wave in phase]
    segment = np.array([number for wave in waves for number in wave], np.int64)
    customers = np.array([count for wave in waves for count in wave.values()])
    party = aligned(len(segment), LANES)
    tastes = aligned(len(segment), 1 + len(market.utilities.random_value), LANES)
    for number, crowd in enumerate(market.crowds):
        own = segment == number
        if not own.any():
            continue
        uniforms, normals = _points(int(own.sum()), len(crowd.taste_factor), seed, number)
        if crowd.listed is None or market.scenario.segments[number].channel == SEASON:
            party[own] = crowd.parties(uniforms)
        else:
            party[own] = _listed_parties(crowd.listed, customers[own], uniforms)
        drawn = crowd.tastes(normals)
        tastes[own] = drawn.reshape(own.sum(), LANES, -1).transpose(0, 2, 1)
    return Cohorts(
        wave_start=np.cumsum([0, *map(len, waves)]),
        season_waves=len(season),
        segment=segment,
        weight=customers / LANES,
        party=party,
        tastes=tastes,
    )


@lru_cache(maxsize=8)  # Draws of a scenario's coefficients all ask for the same ones.
def _points(cohorts: int, tastes: int, seed: int, segment: int) -> tuple[np.ndarray, np.ndarray]:
    points = sobol_points(cohorts * LANES, 1 + tastes, np.random.default_rng([seed, segment]))
    return points[:, 0].reshape(-1, LANES).copy(), standard_normals(points[:, 1:])


def _listed_parties(listed: Applicants, customers: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Each cohort's party sizes are those of its own stretch of the list."""
    ends = np.cumsum(customers)
    firsts = np.clip(np.floor(ends - customers + 1e-6).astype(int), 0, len(listed.days) - 1)
    lasts = np.clip(np.ceil(ends - 1e-6).astype(int), firsts + 1, len(listed.days)) - 1
    # Those with one selection time come in any order.
    firsts = np.searchsorted(listed.days, listed.days[firsts], "left")
    lasts = np.searchsorted(listed.days, listed.days[lasts], "right")
    return np.array(
        [
            np.sort(listed.parties[first:last])[(own * (last - first)).astype(int)]
            for first, last, own in zip(firsts, lasts, uniforms, strict=True)
        ]
    )


def _waves(market: Market, phase: str) -> Iterator[Wave]:
    segments = market.scenario.segments
    for stretch in _stretches(market, phase):
        count = math.ceil(
            max(
                sum(stretch.values()) / (LANES * len(stretch)),
                *(
                    _LEAST_COHORTS * customers / segments[n].size
                    for n, customers in stretch.items()
                ),
            )
        )
        yield from [{n: customers / count for n, customers in stretch.items()}] * count


def _stretches(market: Market, phase: str) -> Iterator[Wave]:
    """A phase, cut wherever a segment's rate of arrivals changes."""
    spans = [
        (number, *span)
        for number, segment in enumerate(market.scenario.segments)
        if segment.channel == phase and segment.size > 0
        for span in _spans(market.crowds[number], segment.size, phase)
    ]
    edges = sorted({day for _, _, *window in spans for day in window})
    for start, end in pairwise([*edges, math.inf]):
        at_once: Wave = defaultdict(float)
        spread: Wave = defaultdict(float)
        for n, size, opens, closes in spans:
            if opens == closes == start:
                at_once[n] += size
            elif opens <= start and end <= closes:
                spread[n] += size * (end - start) / (closes - opens)
        yield from filter(None, (at_once, spread))


def _spans(crowd: Crowd, size: int, phase: str) -> list[tuple[float, float, float]]:
    """Numbers of customers, each with the first and last day over which they come evenly."""
    if crowd.listed is None or phase == SEASON:
        return [(size, *crowd.window)]
    days = crowd.listed.days
    cuts = np.linspace(0, size, _SPANS_OF_A_LIST + 1)[:-1].astype(int)
    # No span may part a time slot, or bridge one of the longest gaps.
    slots = [np.searchsorted(days, days[cuts], side) for side in ("left", "right")]
    crowded = slots[1] - slots[0] > 1
    gaps = np.flatnonzero(np.diff(days) > (days[-1] - days[0]) / _SPANS_OF_A_LIST) + 1
    edges = np.unique([*slots[0], *slots[1][crowded], *gaps, size])
    return [(float(end - first), days[first], days[end - 1]) for first, end in pairwise(edges)]
