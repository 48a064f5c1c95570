"""The mean gain over the doubts, from all the draws at one price list and from a few around it.

Near those prices, a draw's gain is its gain and slopes there, plus the bend that is found in a draw
like it. Errors are then of second order, so a search that starts again from each answer ends close
to where one on all the draws would.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from simstadium.evaluation import DEFAULT_SEED, Flow, evaluator_of
from simstadium.evaluation.uncertainty import doubt_draws
from simstadium.scenario import Market
from simstadium.scenario.values import VISIT
from simstadium.search.objectives import MeanOverDoubts
from simstadium.search.policy import Policy

_STRATA_OF_WORST, _STRATA_OF_REST = 2, 8
REACH = 0.1  # Of each price: how far from all the draws an estimate may stand in for them.


def mean_over_doubts(market: Market, policy: Policy) -> MeanOverDoubts:
    """Build the mean gain, sampled where each draw is slow to run.

    Visits and part plans make it so, and so does chance in the inventory of a small house.
    """
    has_visits = any(segment.channel == VISIT for segment in market.scenario.segments)
    has_chance = evaluator_of(market, DEFAULT_SEED).is_mean_field
    is_slow = has_visits or market.catalog.has_part_plans or has_chance
    return (SampledMean if is_slow and doubt_draws(market) else MeanOverDoubts)(market, policy)


class _Anchor(NamedTuple):
    prices: np.ndarray
    gains: np.ndarray  # [draw]
    slopes: np.ndarray  # [draw, product, category]
    sample: np.ndarray  # [stratum]: the draw that is run for it
    stratum: np.ndarray  # [draw]
    exact_at: np.ndarray  # The prices at which the slopes of all the draws were last found.


class SampledMean(MeanOverDoubts):
    """The mean gain, which is exact except inside `near`."""

    is_sampled = True
    _is_near = False
    _anchor: _Anchor | None = None
    _sampled: tuple[np.ndarray, list[Flow], np.ndarray] | None = None

    @contextmanager
    def near(self, prices: np.ndarray) -> Iterator[None]:
        if self._anchor is None or not np.array_equal(prices, self._anchor.prices):
            self._anchor, self._sampled = self._anchored(prices), None
        self._is_near = True
        try:
            yield
        finally:
            self._is_near = False

    def gains(self, prices: np.ndarray) -> np.ndarray:
        if (anchor := self._anchor) is not None and np.array_equal(prices, anchor.prices):
            return anchor.gains
        if anchor is None or not self._is_near:
            return super().gains(prices)
        return self._from_sample(anchor, prices)[1]

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        if (anchor := self._anchor) is not None and np.array_equal(prices, anchor.prices):
            return np.tensordot(self._weights(anchor.gains), anchor.slopes, 1)
        if anchor is None or not self._is_near:
            return super().gradient(prices)
        flows, gains = self._from_sample(anchor, prices)
        weights = self._weights(gains)
        by_stratum = np.bincount(anchor.stratum, weights)
        counted = np.flatnonzero(by_stratum)
        draws = anchor.sample[counted]
        slopes = self._scales[draws, None, None] * self._all_slopes([flows[n] for n in counted])
        bend = np.tensordot(by_stratum[counted], slopes - anchor.slopes[draws], 1)
        return np.tensordot(weights, anchor.slopes, 1) + bend

    def _anchored(self, prices: np.ndarray) -> _Anchor:
        """Run every draw, and sort them by gain into strata, with narrow ones for the worst."""
        flows, gains = self._at(prices)
        worst, rest = np.split(
            np.argsort(gains, kind="stable"), [min(self._count, len(gains) // 5)]
        )
        strata = [*np.array_split(worst, _STRATA_OF_WORST), *np.array_split(rest, _STRATA_OF_REST)]
        strata, stratum = [draws for draws in strata if len(draws)], np.empty(len(gains), int)
        for number, draws in enumerate(strata):
            stratum[draws] = number
        sample = np.array([draws[len(draws) // 2] for draws in strata])
        last = self._anchor if self._evaluator.is_mean_field else None
        if last is None or not np.allclose(prices, last.exact_at, rtol=REACH):
            slopes = self._scales[:, None, None] * self._all_slopes(flows)
            return _Anchor(prices, gains, slopes, sample, stratum, prices)
        # A mean field's slopes are dear, and over a short way they change alike within a stratum.
        own = self._scales[sample, None, None] * self._all_slopes([flows[n] for n in sample])
        slopes = last.slopes + (own - last.slopes[sample])[stratum]
        return _Anchor(prices, gains, slopes, sample, stratum, last.exact_at)

    def _from_sample(self, anchor: _Anchor, prices: np.ndarray) -> tuple[list[Flow], np.ndarray]:
        if self._sampled is None or not np.array_equal(prices, self._sampled[0]):
            flows = self._run_all([self._draws[n] for n in anchor.sample], prices)
            straight = anchor.gains + np.tensordot(anchor.slopes, prices - anchor.prices)
            bend = self._gains_of(anchor.sample, flows) - straight[anchor.sample]
            self._sampled = prices, flows, straight + bend[anchor.stratum]
        return self._sampled[1:]

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_anchor": None, "_sampled": None}
