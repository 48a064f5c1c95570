"""The parts of a segment that the evaluator tells apart.

A *stratum* is a segment's parties that have one mix of price types, and so feel the same prices.
Without price types or visits, each segment is one stratum.

Where there are visits, a stratum's parties are also in one *band* of sizes, and all of a band stop
finding room at the same moment. Each size would otherwise cost a crossing in every seat category.
"""

from typing import NamedTuple

import numpy as np

from simstadium.scenario import SEASON, Market
from simstadium.scenario.population import SegmentDistribution

ROOMY_SEATS = 100
"""In a seat category of more seats than this, it matters little which parties take the last."""

_ROOMY_SHARE = 0.9  # Of a house's seats, for it to do with the wide bands.
_WIDE_BANDS = (10,)  # The sizes at which a new band starts.
_NARROW_BANDS = (2, 3, 4, 5, 7, 10, 15, 25, 50)


class Stratum(NamedTuple):
    """A share of one segment, with the distribution of its own parties."""

    segment: int
    mix: int
    share: float
    distribution: SegmentDistribution
    needs: np.ndarray  # The numbers of seats for which its parties look, rising.


def has_visits(market: Market) -> bool:
    return any(each.comes_by_game for each in market.distributions)


def party_shares(distribution: SegmentDistribution) -> np.ndarray:
    shares = distribution.party_cumulative.copy()
    shares[1:] -= distribution.party_cumulative[:-1]
    return shares


def strata_of(market: Market) -> list[Stratum]:
    strata, bands = [], _bands(market) if has_visits(market) else None
    for number, whole in enumerate(market.distributions):
        sizes, shares = whole.party_sizes, party_shares(whole)
        is_mixed = whole.party_mixes is not None and whole.listed is None
        if bands is None and not is_mixed:
            strata.append(Stratum(number, 0, 1.0, whole, sizes))
            continue
        mixes = whole.party_mixes if is_mixed else np.zeros(len(sizes), np.int64)
        assert mixes is not None
        needs = np.zeros(len(sizes)) if bands is None else bands[number]
        for mix, need in sorted(set(zip(mixes.tolist(), needs.tolist(), strict=True))):
            own = (mixes == mix) & (needs == need)
            if (cumulative := shares[own].cumsum())[-1] > 0:
                part = whole._replace(
                    party_sizes=sizes[own],
                    party_cumulative=cumulative / cumulative[-1],
                    party_mixes=None,
                )
                looks_for = sizes[own] if bands is None else np.array([need])
                strata.append(Stratum(number, mix, float(cumulative[-1]), part, looks_for))
    return strata


def _bands(market: Market) -> dict[int, np.ndarray]:
    """Give each segment's kinds of party the median size in their band, for plans or for games."""
    seats = market.scenario.seat_categories
    capacity = np.array([each.seats_at(market.products[0]) for each in seats])
    is_roomy = capacity[capacity > ROOMY_SEATS].sum() >= _ROOMY_SHARE * capacity.sum()
    edges, segments = _WIDE_BANDS if is_roomy else _NARROW_BANDS, market.scenario.segments
    needs: dict[int, np.ndarray] = {}
    for buys_plans in (False, True):
        own = {
            number: market.distributions[number]
            for number, segment in enumerate(segments)
            if (segment.channel == SEASON) == buys_plans
        }
        if not own:
            continue
        parties = np.bincount(
            np.concatenate([each.party_sizes for each in own.values()]).astype(np.int64),
            np.concatenate([party_shares(d) * max(segments[n].size, 1) for n, d in own.items()]),
        )
        median = np.empty(len(parties))
        for band in np.split(np.arange(len(parties)), [e for e in edges if e < len(parties)]):
            running = parties[band].cumsum()
            median[band] = band[np.searchsorted(running, running[-1] / 2)]
        needs |= {n: median[each.party_sizes.astype(np.int64)] for n, each in own.items()}
    return needs
