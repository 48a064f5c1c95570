"""The evaluator's fixed population.

A *cohort* is customers of one stratum, who fill the processor's vector lanes. A *sample* is the
party sizes and tastes in those lanes. A *wave* is the cohorts that arrive over one stretch of time,
evenly mixed.

Without visits, every cohort has a quasi-random sample of its own. With visits, each wave has the
whole of a stratum's few well-spread samples, and each game has its own shares of the waves.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.evaluation.booking import INSTANT, booking_shares
from simstadium.evaluation.strata import Stratum, has_visits, party_shares, strata_of
from simstadium.numerics import WIDTH, aligned
from simstadium.scenario import SEASON, Market
from simstadium.scenario.population import Applicants, SegmentDistribution
from simstadium.scenario.values import VISIT

LANES = 128
FEWEST_LANES = 4 * WIDTH
WHOLE_SALE = (0.0, math.inf)

_LEAST_COHORTS = 12  # A small segment is sampled more than once a customer.
_THIN_COHORTS = 8  # For each segment, where many evaluators are averaged.
_SPANS_OF_A_LIST = 24
_WIDEST_NORMAL = 4.2  # In standard deviations. Only 1 in 37,000 customers lies beyond.

Stretch = dict[int, float]
"""A stretch holds the number of customers from each stratum."""


class Wave(NamedTuple):
    """The cohorts that arrive together, from one day on."""

    day: float
    cohorts: list[tuple[int, int, float]]  # Each one's stratum, held category or -1, and customers.
    presence: np.ndarray | None = None  # [cohort, product], where an arrival curve sets it


class Cohorts(NamedTuple):
    """The evaluator's whole population as arrays, in order of arrival."""

    wave_start: np.ndarray  # [wave + 1]: each wave's first cohort
    renewal_waves: int  # Holders come first,
    season_waves: int  # and then other plan buyers, up to this wave.
    is_open: np.ndarray  # [wave, product]: whether the game is yet to be played
    stratum: np.ndarray  # [cohort]
    held: np.ndarray  # [cohort]: the seat category that its holders have, or -1
    weight: np.ndarray  # [cohort]: the customers that one lane stands for
    presence: np.ndarray  # [cohort, product]: the multiple of its weight that comes for each
    sample: np.ndarray  # [cohort]
    share: np.ndarray  # [sample, lane]: the multiple of its weight that a lane has; empty if 1
    party: np.ndarray  # [sample, lane]
    tastes: np.ndarray  # [sample, taste, lane]: divided by the nest
    reserved: np.ndarray  # [game, category]: the seats that holders have
    segment: np.ndarray  # [stratum]
    mix: np.ndarray  # [stratum]
    needs: np.ndarray  # [stratum, kind of party]: the seats that it looks for, rising
    turnout: np.ndarray  # [stratum]: the multiple of its weights that comes if nobody lapses
    joining: np.ndarray  # [stratum, stratum]: what one lapsed holder adds to a stratum's turnout


class _Crowd(NamedTuple):
    """What the waves are made from."""

    market: Market
    strata: list[Stratum]
    sizes: list[float]  # [stratum]: the customers that its cohorts stand for
    is_thin: bool

    def of_channels(self, *channels: str) -> list[int]:
        """List the strata in these channels that have customers, and are not holders."""
        segments = [self.market.scenario.segments[each.segment] for each in self.strata]
        return [
            number
            for number, segment in enumerate(segments)
            if segment.channel in channels and self.sizes[number] > 0 and not segment.holders
        ]


def draw_cohorts(
    market: Market, seed: int, is_thin: bool = False, days: tuple[float, float] = WHOLE_SALE
) -> Cohorts:
    """Draw those who come between these days. A thin population has far fewer points."""
    strata, is_shared = strata_of(market), has_visits(market)
    segment = np.array([each.segment for each in strata])
    sizes, turnout, joining = _turnouts(market)
    crowd = _Crowd(market, strata, [sizes[each.segment] * each.share for each in strata], is_thin)
    renewals, season, later = _all_waves(crowd, days)
    waves = renewals + season + later
    listed = np.array([cohort for wave in waves for cohort in wave.cohorts]).reshape(-1, 3)
    wave_start = np.cumsum([0, *(len(wave.cohorts) for wave in waves)])
    is_open = np.less.outer([wave.day for wave in waves], market.closes)
    presence = np.ones((len(listed), len(market.products)))
    for number, wave in enumerate(waves):
        if wave.presence is not None:
            presence[wave_start[number] : wave_start[number + 1]] = wave.presence
            is_open[number] = wave.presence.any(axis=0)
    stratum, held = (listed[:, column].astype(np.int64) for column in range(2))
    customers, sample = listed[:, 2].copy(), np.arange(len(listed))
    if is_shared:
        share, party, tastes, copies, to_tickets = _shared_samples(crowd, seed)
        ends, source = np.cumsum([0, *copies[stratum]]), sample.repeat(copies[stratum])
        stratum, held, wave_start = stratum[source], held[source], ends[wave_start]
        customers = customers[source] / copies[stratum]
        presence = presence[source] * to_tickets[stratum]
        sample = (copies.cumsum() - copies)[stratum] + np.arange(len(source)) - ends[source]
    else:
        party, tastes = _own_samples(crowd, seed, stratum, customers, days[0])
        share = np.empty((0, LANES))
    holds = held >= 0
    holders = segment[stratum[holds]]
    seats = np.minimum(party[sample[holds]], market.utilities.party_limit[holders, -1:])
    reserved, fitting = _reserved(
        market, holders, held[holds], customers[holds] * seats.mean(axis=1)
    )
    customers[holds] *= fitting
    kinds = np.arange(max(len(each.needs) for each in strata))
    return Cohorts(
        wave_start=wave_start,
        renewal_waves=len(renewals),
        season_waves=len(renewals) + len(season),
        is_open=is_open,
        stratum=stratum,
        held=held,
        weight=customers / party.shape[1],
        presence=presence,
        sample=sample,
        share=share,
        party=party,
        tastes=tastes,
        reserved=reserved,
        segment=segment,
        mix=np.array([each.mix for each in strata]),
        needs=np.array([each.needs.take(kinds, mode="clip") for each in strata]),
        turnout=turnout[segment],
        joining=np.ascontiguousarray(joining[np.ix_(segment, segment)]),
    )


def _all_waves(crowd: _Crowd, days: tuple[float, float]) -> tuple[list[Wave], ...]:
    """Return the waves of holders, of other plan buyers, and of those who want single games."""
    if has_visits(crowd.market):  # Waves that share their samples need not be repeated.
        buyers = [(n, -1, crowd.sizes[n]) for n in crowd.of_channels(SEASON)]
        renewals, season = ([Wave(-math.inf, own)] * bool(own) for own in (_holders(crowd), buyers))
        later = _booking_waves(crowd, days)
    else:
        renewals, season = _renewal_waves(crowd), list(_waves(crowd, SEASON))
        if days != WHOLE_SALE or any(each.curve for each in crowd.market.distributions):
            later = list(_waves_along_curves(crowd, days))
        else:
            later = [*_waves(crowd, "presale"), *_waves(crowd, "public")]
    return ([], [], later) if days[0] > 0 else (renewals, season, later)


def _reserved(
    market: Market, segment: np.ndarray, held: np.ndarray, seats: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return holders' seats by game and category, and the share of each cohort that fits."""
    catalog = market.catalog
    covers, room = (
        catalog.covers[market.utilities.held_plan[segment]],
        market.capacity[catalog.games],
    )
    reserved = np.zeros(room.shape)
    np.add.at(reserved.T, held, covers * seats[:, None])
    # Rounded shares of party sizes may seat a few more holders than a category has room for.
    fitting = np.minimum(room, reserved) / np.maximum(reserved, 1e-300)
    fitting = np.where(covers, fitting.T[held], 1.0).min(axis=1)
    reserved[:] = 0.0
    np.add.at(reserved.T, held, covers * (seats * fitting)[:, None])
    return np.minimum(reserved, room), fitting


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


def _own_samples(
    crowd: _Crowd, seed: int, stratum: np.ndarray, customers: np.ndarray, since: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `party` and `tastes` with a sample for each cohort."""
    market, party = crowd.market, aligned(len(stratum), LANES)
    tastes = aligned(len(stratum), 1 + len(market.utilities.random_value), LANES)
    for number, (segment, _, _, distribution, _) in enumerate(crowd.strata):
        own, listed = stratum == number, distribution.listed
        if not own.any():
            continue
        uniforms, normals = _points(int(own.sum()), len(distribution.taste_factor), seed, number)
        if listed is None or market.scenario.segments[segment].channel == SEASON:
            party[own] = distribution.parties(uniforms)
        else:
            gone = np.searchsorted(listed.days, since) if since > distribution.not_before else 0
            party[own] = _listed_parties(listed, int(gone), customers[own], uniforms)
        drawn = distribution.tastes(normals) / market.utilities.nest[segment]
        tastes[own] = drawn.reshape(own.sum(), LANES, -1).transpose(0, 2, 1)
    return party, tastes


def _shared_samples(crowd: _Crowd, seed: int) -> tuple[np.ndarray, ...]:
    """Return `share`, `party` and `tastes` for all strata in turn, and how many samples each has.

    The last result, by stratum and product, makes the mean of the tickets asked for exact.
    """
    utilities, lanes = crowd.market.utilities, FEWEST_LANES if crowd.is_thin else LANES
    shares, parties, drawn, to_tickets = [], [], [], []
    for number, (segment, _, _, distribution, _) in enumerate(crowd.strata):
        sizes, factor = distribution.party_sizes, distribution.taste_factor
        limits = utilities.party_limit[segment]
        tickets = np.minimum.outer(limits, sizes) @ party_shares(distribution)
        does_size_count = len(sizes) > 1 and (
            utilities.per_ticket[segment].any()
            or utilities.scarcity_per_ticket[segment].any()
            or factor[:, 1:][:, utilities.random_is_per_ticket].any()
        )
        if len(factor) + does_size_count > 1:
            count = 2 if crowd.is_thin else 16
            uniforms, normals = _points(count, len(factor), seed, number)
            shares.append(np.ones(uniforms.size))
        else:
            uniforms = (np.arange(lanes) + 0.5) / lanes
            normals = (2 * uniforms[:, None] - 1)[:, : len(factor)] * _WIDEST_NORMAL
            # The trapezoid rule is all but exact for a smooth function of one normal taste.
            density = np.exp(-np.square(normals).sum(axis=1) / 2)
            shares.append(density / density.mean())
        own = np.full(uniforms.size, tickets[-1])
        parties.append(distribution.parties(uniforms.ravel()) if does_size_count else own)
        drawn.append(distribution.tastes(normals) / utilities.nest[segment])
        to_tickets.append(tickets / np.minimum.outer(limits, parties[-1]).mean(axis=1))
    copies = np.array([len(each) // lanes for each in parties])
    party, tastes = aligned(copies.sum(), lanes), aligned(copies.sum(), drawn[0].shape[1], lanes)
    share = aligned(*party.shape)
    share[:], party[:] = (np.concatenate(each).reshape(party.shape) for each in (shares, parties))
    tastes[:] = np.concatenate(drawn).reshape(*party.shape, -1).transpose(0, 2, 1)
    return share, party, tastes, copies, np.array(to_tickets)


@lru_cache(maxsize=32)  # Draws of a scenario's coefficients all ask for the same ones.
def _points(cohorts: int, tastes: int, seed: int, stratum: int) -> tuple[np.ndarray, np.ndarray]:
    points = sobol_points(cohorts * LANES, 1 + tastes, np.random.default_rng([seed, stratum]))
    return points[:, 0].reshape(-1, LANES).copy(), standard_normals(points[:, 1:])


def _listed_parties(
    listed: Applicants, gone: int, customers: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Draw each cohort's party sizes from its own stretch of the list, after those `gone`."""
    ends = gone + np.cumsum(customers)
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


def _holders(crowd: _Crowd) -> list[tuple[int, int, float]]:
    return [
        (number, int(category), size * shares[category])
        for number, (stratum, size) in enumerate(zip(crowd.strata, crowd.sizes, strict=True))
        if (shares := stratum.distribution.held_shares) is not None and size > 0
        for category in np.flatnonzero(shares)
    ]


def _renewal_waves(crowd: _Crowd) -> list[Wave]:
    if not (holders := _holders(crowd)):
        return []
    least = max(_LEAST_COHORTS, sum(n for *_, n in holders) / LANES)
    count = math.ceil((_THIN_COHORTS if crowd.is_thin else least) / len(holders))
    return [Wave(-math.inf, [(n, held, size / count) for n, held, size in holders])] * count


def _waves(crowd: _Crowd, phase: str) -> Iterator[Wave]:
    least = _THIN_COHORTS if crowd.is_thin else _LEAST_COHORTS
    for day, stretch in _stretches(crowd, phase):
        count = math.ceil(
            max(
                0 if crowd.is_thin else sum(stretch.values()) / (LANES * len(stretch)),
                *(least * customers / crowd.sizes[n] for n, customers in stretch.items()),
            )
        )
        day = max(day, crowd.strata[next(iter(stretch))].distribution.not_before)
        yield from [Wave(day, [(n, -1, size / count) for n, size in stretch.items()])] * count


def _booking_waves(crowd: _Crowd, days: tuple[float, float]) -> list[Wave]:
    """Make the single-game waves of a market with visits."""
    if not (numbers := crowd.of_channels("presale", "public", VISIT)):
        return []
    segments, place = np.unique([crowd.strata[n].segment for n in numbers], return_inverse=True)
    shares = booking_shares(crowd.market, segments.tolist(), days)[:, place]
    presence = np.zeros((*shares.shape[:2], len(crowd.market.products)))
    presence[:, :, crowd.market.catalog.games] = shares
    cohorts = [(n, -1, crowd.sizes[n]) for n in numbers]
    return [Wave(-math.inf, cohorts, each) for each in presence]


def _waves_along_curves(crowd: _Crowd, between: tuple[float, float]) -> Iterator[Wave]:
    """Make the single-game waves of a market in which each game may have its own arrivals."""
    market, strata, sizes, is_thin = crowd
    numbers = np.array(crowd.of_channels("presale", "public"), int)
    if not len(numbers):
        return
    own, closes = [strata[n].distribution for n in numbers], market.closes
    turns = np.concatenate([each.turns(np.inf) for each in own])
    lasts = [each.turns(day).max() for each in own for day in closes]
    played = closes[closes < max(lasts)]
    days = np.unique(np.clip([*turns, *turns + INSTANT, *played, max(lasts) + INSTANT], *between))
    # By stretch, stratum and product. No game's date cuts the season ticket's column short.
    shares = np.diff([[each.arrived(days, day) for day in closes] for each in own]).transpose(
        2, 0, 1
    )
    for place, each in enumerate(own):
        if each.late_share:
            shares[:, place, -1] = shares[:, place, market.catalog.games].mean(axis=1)
    shares = shares[shares[:, :, -1].any(axis=1)]
    if not len(shares):
        return
    # The order of arrival matters only between strata, so one stratum's stretches are joined.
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


def _stretches(crowd: _Crowd, phase: str) -> Iterator[tuple[float, Stretch]]:
    """Cut a phase into stretches wherever an arrival rate changes or a game is played."""
    market = crowd.market
    spans = [
        (number, *span)
        for number in crowd.of_channels(phase)
        for span in _spans(crowd.strata[number].distribution, crowd.sizes[number], phase)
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
    distribution: SegmentDistribution, size: float, phase: str
) -> list[tuple[float, float, float]]:
    """Split a stratum into groups that arrive evenly, each as (size, first day, last day)."""
    if distribution.listed is None or phase == SEASON:
        return [(size, *distribution.window)]
    days, size = distribution.listed.days, int(size)
    cuts = np.linspace(0, size, _SPANS_OF_A_LIST + 1)[:-1].astype(int)
    # No span may part a time slot, or bridge one of the longest gaps.
    slots = [np.searchsorted(days, days[cuts], side) for side in ("left", "right")]
    is_shared = slots[1] - slots[0] > 1
    gaps = np.flatnonzero(np.diff(days) > (days[-1] - days[0]) / _SPANS_OF_A_LIST) + 1
    edges = np.unique([*slots[0], *slots[1][is_shared], *gaps, size])
    return [(float(end - first), days[first], days[end - 1]) for first, end in pairwise(edges)]
