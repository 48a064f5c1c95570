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
from simstadium.scenario.population import PHASES, Applicants, SegmentDistribution

LANES = 128
_LEAST_COHORTS = 12  # A small segment is sampled more than once a customer.
_THIN_COHORTS = 8  # For each segment, where many evaluators are averaged.
_SPANS_OF_A_LIST = 24
_INSTANT = 1e-9  # In days. It gives those who all come at one moment a stretch of their own.

Stretch = dict[int, float]
"""A stretch holds the number of customers from each segment."""


class Wave(NamedTuple):
    """The cohorts that arrive together, from one day on."""

    day: float
    cohorts: list[tuple[int, int, float]]  # Each one's segment, held category or -1, and customers.
    presence: np.ndarray | None = None  # [cohort, product], where an arrival curve sets it


class Cohorts(NamedTuple):
    """The evaluator's whole population as arrays, in order of arrival."""

    wave_start: np.ndarray  # [wave + 1]: each wave's first cohort
    renewal_waves: int  # Holders come first,
    season_waves: int  # and then other season customers, up to this wave.
    is_open: np.ndarray  # [wave, product]: whether the game is yet to be played
    segment: np.ndarray  # [cohort]
    held: np.ndarray  # [cohort]: the seat category that its holders have, or -1
    weight: np.ndarray  # [cohort]: the customers that one lane stands for
    presence: np.ndarray  # [cohort, product]: the multiple of its weight that comes for each
    party: np.ndarray  # [cohort, lane]
    tastes: np.ndarray  # [cohort, taste, lane]
    reserved: np.ndarray  # [category]: the seats that holders have
    turnout: np.ndarray  # [segment]: the multiple of its weights that comes if nobody lapses
    joining: np.ndarray  # [segment, segment]: what one lapsed holder adds to a segment's turnout


def draw_cohorts(market: Market, seed: int, is_thin: bool = False) -> Cohorts:
    """Draw the evaluator's population, or a thin one of about a thousand points a segment."""
    sizes, turnout, joining = _turnouts(market)
    renewals = _renewal_waves(market, is_thin)
    season, *later = (list(_waves(market, sizes, phase, is_thin)) for phase in PHASES)
    if any(distribution.curve for distribution in market.distributions):
        later = [list(_waves_along_curves(market, sizes, is_thin))]
    waves = renewals + season + [wave for phase in later for wave in phase]
    listed = np.array([cohort for wave in waves for cohort in wave.cohorts]).reshape(-1, 3)
    segment, held = (listed[:, column].astype(np.int64) for column in range(2))
    customers = listed[:, 2].copy()
    party = aligned(len(segment), LANES)
    tastes = aligned(len(segment), 1 + len(market.utilities.random_value), LANES)
    for number, distribution in enumerate(market.distributions):
        own = segment == number
        if not own.any():
            continue
        uniforms, normals = _points(int(own.sum()), len(distribution.taste_factor), seed, number)
        if distribution.listed is None or market.scenario.segments[number].channel == SEASON:
            party[own] = distribution.parties(uniforms)
        else:
            party[own] = _listed_parties(distribution.listed, customers[own], uniforms)
        drawn = distribution.tastes(normals)
        tastes[own] = drawn.reshape(own.sum(), LANES, -1).transpose(0, 2, 1)
    holds, room = held >= 0, market.capacity[-1]
    seats = np.minimum(party[holds], market.utilities.party_limit[segment[holds], -1:]).mean(axis=1)
    reserved = np.bincount(held[holds], customers[holds] * seats, len(room))
    # Rounded shares of party sizes may seat a few more holders than a category has room for.
    customers[holds] *= np.minimum(room[held[holds]] / reserved[held[holds]], 1)
    wave_start = np.cumsum([0, *(len(wave.cohorts) for wave in waves)])
    is_open = np.less.outer([wave.day for wave in waves], market.closes)
    presence = np.ones((len(segment), len(market.products)))
    for number, wave in enumerate(waves):
        if wave.presence is not None:
            presence[wave_start[number] : wave_start[number + 1]] = wave.presence
            is_open[number] = wave.presence.any(axis=0)
    return Cohorts(
        wave_start=wave_start,
        renewal_waves=len(renewals),
        season_waves=len(renewals) + len(season),
        is_open=is_open,
        segment=segment,
        held=held,
        weight=customers / LANES,
        presence=presence,
        party=party,
        tastes=tastes,
        reserved=np.minimum(reserved, room),
        turnout=turnout,
        joining=joining,
    )


def _turnouts(market: Market) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Return the size that each segment's cohorts stand for, with `turnout` and `joining`."""
    segments = market.scenario.segments
    names, shares = [segment.name for segment in segments], np.zeros((len(segments),) * 2)
    for number, segment in enumerate(segments):
        if segment.lapsed:
            shares[number, names.index(segment.lapsed.segment)] = segment.lapsed.share
    stated = np.array([segment.size for segment in segments])
    sizes = np.maximum(stated, shares.any(axis=0))  # It may have none but lapsed holders.
    return sizes.tolist(), stated / np.maximum(sizes, 1), shares / np.maximum(sizes, 1)


@lru_cache(maxsize=8)  # Draws of a scenario's coefficients all ask for the same ones.
def _points(cohorts: int, tastes: int, seed: int, segment: int) -> tuple[np.ndarray, np.ndarray]:
    points = sobol_points(cohorts * LANES, 1 + tastes, np.random.default_rng([seed, segment]))
    return points[:, 0].reshape(-1, LANES).copy(), standard_normals(points[:, 1:])


def _listed_parties(listed: Applicants, customers: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw each cohort's party sizes from its own stretch of the applicant list."""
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


def _renewal_waves(market: Market, is_thin: bool) -> list[Wave]:
    holders = [
        (number, int(category), segment.size * distribution.held_shares[category])
        for number, (segment, distribution) in enumerate(
            zip(market.scenario.segments, market.distributions, strict=True)
        )
        if distribution.held_shares is not None and segment.size > 0
        for category in np.flatnonzero(distribution.held_shares)
    ]
    if not holders:
        return []
    least = _THIN_COHORTS if is_thin else max(_LEAST_COHORTS, sum(n for *_, n in holders) / LANES)
    count = math.ceil(least / len(holders))
    return [Wave(-math.inf, [(n, held, size / count) for n, held, size in holders])] * count


def _waves(market: Market, sizes: list[int], phase: str, is_thin: bool) -> Iterator[Wave]:
    least = _THIN_COHORTS if is_thin else _LEAST_COHORTS
    for day, stretch in _stretches(market, sizes, phase):
        count = math.ceil(
            max(
                0 if is_thin else sum(stretch.values()) / (LANES * len(stretch)),
                *(least * customers / sizes[n] for n, customers in stretch.items()),
            )
        )
        day = max(day, market.distributions[next(iter(stretch))].not_before)
        yield from [Wave(day, [(n, -1, size / count) for n, size in stretch.items()])] * count


def _waves_along_curves(market: Market, sizes: list[int], is_thin: bool) -> Iterator[Wave]:
    """Make the single-game waves of a market in which each game may have its own arrivals."""
    channels = [segment.channel for segment in market.scenario.segments]
    numbers = np.array([n for n, size in enumerate(sizes) if size and channels[n] != SEASON], int)
    if not len(numbers):
        return
    own, closes = [market.distributions[n] for n in numbers], market.closes
    turns = np.concatenate([each.turns(np.inf) for each in own])
    lasts = [each.turns(day).max() for each in own for day in closes]
    played = closes[closes < max(lasts)]
    days = np.unique([*turns, *turns + _INSTANT, *played, max(lasts) + _INSTANT])
    # By stretch, segment and product. No game's date cuts the season ticket's column short.
    shares = np.diff([[each.arrived(days, day) for day in closes] for each in own]).transpose(
        2, 0, 1
    )
    for place, each in enumerate(own):
        if each.late_share:
            shares[:, place, -1] = shares[:, place, :-1].mean(axis=1)
    shares = shares[shares[:, :, -1].any(axis=1)]
    if not len(shares):
        return
    # The order of arrival matters only between segments, so one segment's stretches are joined.
    is_there = shares[:, :, -1] > 0
    is_same = (is_there[1:] == is_there[:-1]).all(axis=1) & (is_there[1:].sum(axis=1) == 1)
    for stretch in np.add.reduceat(shares, np.flatnonzero(np.append(True, ~is_same))):
        there = stretch[:, -1] > 0
        stretch, customers = stretch[there], stretch[there, -1] * np.array(sizes)[numbers[there]]
        count = math.ceil(
            _THIN_COHORTS * stretch[:, -1].max()
            if is_thin
            else max(customers.mean() / LANES, _LEAST_COHORTS * stretch.max())
        )
        cohorts = [
            (int(n), -1, size / count) for n, size in zip(numbers[there], customers, strict=True)
        ]
        yield from [Wave(-math.inf, cohorts, stretch / stretch[:, -1:])] * count


def _stretches(market: Market, sizes: list[int], phase: str) -> Iterator[tuple[float, Stretch]]:
    """Cut a phase into stretches wherever an arrival rate changes or a game is played."""
    spans = [
        (number, *span)
        for number, segment in enumerate(market.scenario.segments)
        if segment.channel == phase and sizes[number] > 0 and not segment.holders
        for span in _spans(market.distributions[number], sizes[number], phase)
    ]
    played = market.closes[np.isfinite(market.closes)].tolist()
    edges = sorted({day for _, _, *window in spans for day in window}.union(played))
    for start, end in pairwise([*edges, math.inf]):
        at_once: Stretch = defaultdict(float)
        spread: Stretch = defaultdict(float)
        for n, size, opens, closes in spans:
            if opens == closes == start:
                at_once[n] += size
            elif opens <= start and end <= closes:
                spread[n] += size * (end - start) / (closes - opens)
        yield from ((start, stretch) for stretch in (at_once, spread) if stretch)


def _spans(
    distribution: SegmentDistribution, size: int, phase: str
) -> list[tuple[float, float, float]]:
    """Split a segment into groups that arrive evenly, each as (size, first day, last day)."""
    if distribution.listed is None or phase == SEASON:
        return [(size, *distribution.window)]
    days = distribution.listed.days
    cuts = np.linspace(0, size, _SPANS_OF_A_LIST + 1)[:-1].astype(int)
    # No span may part a time slot, or bridge one of the longest gaps.
    slots = [np.searchsorted(days, days[cuts], side) for side in ("left", "right")]
    is_shared = slots[1] - slots[0] > 1
    gaps = np.flatnonzero(np.diff(days) > (days[-1] - days[0]) / _SPANS_OF_A_LIST) + 1
    edges = np.unique([*slots[0], *slots[1][is_shared], *gaps, size])
    return [(float(end - first), days[first], days[end - 1]) for first, end in pairwise(edges)]
