"""One replication's customers, drawn at random."""

import zlib
from typing import NamedTuple

import numpy as np

from simstadium.scenario.market import Market
from simstadium.scenario.schema import SEASON

PHASES = (SEASON, "presale", "public")
_ARRIVAL, _PARTY, _TASTE, _CHOICE = range(4)


class Population(NamedTuple):
    """Customers, numbered segment after segment and, within one, as they arrive."""

    segment: np.ndarray
    time: np.ndarray  # days after the pre-sale opens
    party: np.ndarray
    tastes: np.ndarray  # [customer, taste], as `Crowd.tastes` gives them
    luck: np.ndarray  # [customer, game]: the uniform draw that settles each choice
    order: np.ndarray  # customers in the order in which they are served


def draw_population(market: Market, seed: int, run: int, extra: int = 0) -> Population:
    """Nothing here depends on prices, and no segment's draws depend on another's.

    Each `extra` number gives other customers for the same run, for a market that grows.
    """
    segments = market.scenario.segments
    sizes = [segment.size for segment in segments]
    count, games = sum(sizes), len(market.sales) - 1
    lottery, wished, time, party = np.empty((4, count))
    tastes = np.empty((count, 1 + len(market.utilities.random_value)))
    luck = np.zeros((count, games))
    first = 0
    for segment, crowd in zip(segments, market.crowds, strict=True):
        own = slice(first, first := first + segment.size)
        key = (run, zlib.crc32(segment.name.encode()), *[extra][:extra])
        stream(seed, *key, _ARRIVAL).random(out=lottery[own])
        if crowd.listed is None:
            lottery[own].sort()  # The engines then read memory in order, which is a third faster.
            party[own] = crowd.parties(stream(seed, *key, _PARTY).random(segment.size))
        else:
            turn = np.lexsort((lottery[own], crowd.listed.days))
            lottery[own], party[own] = lottery[own][turn], crowd.listed.parties[turn]
        if crowd.listed is None or segment.channel == SEASON:
            wished[own] = crowd.window[0] + lottery[own] * (crowd.window[1] - crowd.window[0])
        else:
            wished[own] = crowd.listed.days
        time[own] = np.maximum(wished[own], crowd.not_before)
        normals = stream(seed, *key, _TASTE).standard_normal(
            (segment.size, len(crowd.taste_factor))
        )
        tastes[own] = crowd.tastes(normals)
        if segment.channel == SEASON:
            luck[own, 0] = stream(seed, *key, _CHOICE).random(segment.size)
        else:
            stream(seed, *key, _CHOICE).random(out=luck[own])
    of_segment = np.repeat(np.arange(len(segments)), sizes)
    order = np.argsort(time, kind="stable")
    if (np.diff(time[order]) == 0).any():
        phase = np.repeat([PHASES.index(segment.channel) for segment in segments], sizes)
        order = np.lexsort((lottery, wished, phase, time))
    return Population(of_segment, time, party, tastes, luck, order)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
