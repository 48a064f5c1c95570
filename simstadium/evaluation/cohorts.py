"""The evaluator's fixed population.

A *cohort* is `LANES` quasi-random customers of one segment, who fill the processor's vector lanes.
A *wave* is the cohorts that arrive over one stretch of time, evenly mixed.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.numerics import aligned
from simstadium.scenario import Market
from simstadium.scenario.population import PHASES

LANES = 128
_LEAST_COHORTS = 12  # A small segment is sampled more than once a customer.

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
    party = aligned(len(segment), LANES)
    tastes = aligned(len(segment), 1 + len(market.utilities.random_value), LANES)
    for number, crowd in enumerate(market.crowds):
        own = segment == number
        if not own.any():
            continue
        rng = np.random.default_rng([seed, number])
        points = sobol_points(int(own.sum()) * LANES, 1 + len(crowd.taste_factor), rng)
        party[own] = crowd.parties(points[:, 0]).reshape(-1, LANES)
        drawn = crowd.tastes(standard_normals(points[:, 1:]))
        tastes[own] = drawn.reshape(own.sum(), LANES, -1).transpose(0, 2, 1)
    return Cohorts(
        wave_start=np.cumsum([0, *map(len, waves)]),
        season_waves=len(season),
        segment=segment,
        weight=np.array([customers for wave in waves for customers in wave.values()]) / LANES,
        party=party,
        tastes=tastes,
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
    """A phase, cut wherever a segment's window opens or closes."""
    members = [
        (number, segment.size, *market.crowds[number].window)
        for number, segment in enumerate(market.scenario.segments)
        if segment.channel == phase and segment.size > 0
    ]
    edges = sorted({day for _, _, *window in members for day in window})
    for start, end in pairwise([*edges, math.inf]):
        at_once = {n: float(size) for n, size, opens, closes in members if opens == closes == start}
        spread = {
            n: size * (end - start) / (closes - opens)
            for n, size, opens, closes in members
            if opens <= start and end <= closes
        }
        yield from filter(None, (at_once, spread))
