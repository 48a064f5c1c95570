"""The uncertainty of a gain, found by evaluating it in other markets that might be true."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.evaluation.cohorts import draw_cohorts
from simstadium.evaluation.evaluator import DEFAULT_SEED, Evaluator
from simstadium.evaluation.flow import Flow
from simstadium.evaluation.stock import of_segments
from simstadium.numerics import aligned
from simstadium.numerics.threads import in_threads
from simstadium.scenario import Market
from simstadium.scenario.belief import Belief, DoubtSource
from simstadium.scenario.catalog import Catalog
from simstadium.scenario.uncertainty import shifted_markets, uncertain_numbers

DRAWS = 100

_DRAWS_OF_ONE_DOUBT = 16
_LEAST_THINNING = 2
_LEAST_THREADED = 200  # With fewer prices in the matrix, a flow is too short to repay a thread.
_MOST_DIMENSIONS = 20_000  # Of Sobol's sequence.


class Draw(NamedTuple):
    """A market that might be the true one, and how it sells at today's prices."""

    evaluator: Evaluator
    revenue: float
    holders: float
    plan_sales: float
    parties: np.ndarray  # [segment]: the mean size of each
    catalog: Catalog

    @classmethod
    def of(cls, market: Market, is_thin: bool) -> "Draw":
        evaluator = Evaluator(market, DEFAULT_SEED, draw_cohorts(market, DEFAULT_SEED, is_thin))
        today = evaluator.flow(market.prices)
        parties = np.array([segment.mean_party for segment in market.scenario.segments])
        plans = market.catalog.plans
        paid = market.catalog.by_type(market.prices)[:, plans]
        holders, sales = _holders(today, plans, parties), _plan_sales(today, plans, paid)
        return cls(evaluator, today.revenue, holders, sales, parties, market.catalog)


class DrawnEffects(NamedTuple):
    """The effects of one price list against today's, in each drawn market."""

    gains: np.ndarray
    holders_lost: np.ndarray
    season_sales_lost: np.ndarray  # at today's prices


@lru_cache(maxsize=1)
def thin_evaluator(market: Market) -> Evaluator | None:
    """Build an evaluator on a thin population, unless the full one is hardly larger."""
    cohorts = draw_cohorts(market, DEFAULT_SEED, is_thin=True)
    if market.scenario.customers < _LEAST_THINNING * cohorts.party.size:
        return None
    return Evaluator(market, DEFAULT_SEED, cohorts)


def threads_for(prices: np.ndarray) -> int | None:
    """Say how many threads should share flows at such prices, or None for all that are spare."""
    return None if prices.size >= _LEAST_THREADED else 1


def _draws_of(markets: Iterable[Market], like: Market, is_thin: bool) -> list[Draw]:
    return list(in_threads(partial(Draw.of, is_thin=is_thin), markets, threads_for(like.prices)))


def mirrored_points(draws: int, count: int) -> np.ndarray:
    """Return a row of quasi-random uniforms for each draw, in antithetic pairs."""
    rng, pairs = np.random.default_rng(DEFAULT_SEED), (draws + 1) // 2
    points = (
        sobol_points(pairs, count, rng) if count <= _MOST_DIMENSIONS else rng.random((pairs, count))
    )
    return np.hstack([points, 1 - points]).reshape(-1, count)[:draws]


def _even_points(draws: int, count: int) -> np.ndarray:
    """Put one draw in each equal slice of every column, which steadies an interval's ends."""
    return (mirrored_points(draws, count).argsort(axis=0).argsort(axis=0) + 0.5) / draws


@lru_cache(maxsize=8)
def even_normals(draws: int, count: int) -> np.ndarray:
    """Return standard normals by draw, in mirrored pairs, with each column's variance exact."""
    normals = standard_normals(_even_points(draws, count))
    return normals / np.maximum(normals.std(axis=0), 1e-9)


def estimate_draws(market: Market) -> list[Draw]:
    """Draw markets from the uncertainty that the scenario itself states."""
    if market.scenario.doubts:
        return doubt_draws(market)
    normals = standard_normals(mirrored_points(DRAWS, uncertain_numbers(market)))
    return _draws_of(shifted_markets(market, normals), market, is_thin=False)


@lru_cache(maxsize=1)
def doubt_draws(market: Market) -> list[Draw]:
    """Draw markets with every doubt varied at once, or none if there are no doubts."""
    return _draws_of(doubted_markets(market), market, is_thin=True)


def doubted_markets(market: Market, only: DoubtSource | None = None) -> Iterator[Market]:
    return drawn_markets(Belief(market), DRAWS if only is None else _DRAWS_OF_ONE_DOUBT, only)


def drawn_markets(
    belief: Belief, draws: int = DRAWS, only: DoubtSource | None = None
) -> Iterator[Market]:
    return belief.markets(_even_points(draws, belief.count), only) if belief.count else iter(())


def drawn_effects(draws: list[Draw], prices: np.ndarray, today: np.ndarray) -> DrawnEffects:
    rows = []
    flows = in_threads(lambda draw: draw.evaluator.flow(prices), draws, threads_for(prices))
    for draw, flow in zip(draws, flows, strict=True):
        plans = draw.catalog.plans
        rows.append(
            [
                flow.revenue / (draw.revenue or np.nan) - 1,
                draw.holders - _holders(flow, plans, draw.parties),
                draw.plan_sales - _plan_sales(flow, plans, draw.catalog.by_type(today)[:, plans]),
            ]
        )
    return DrawnEffects(*np.reshape(rows, (-1, 3)).T)


def _holders(flow: Flow, plans: slice, parties: np.ndarray) -> float:
    return float(flow.sold[:, plans].sum(axis=(1, 2)) @ (1 / parties))


def _plan_sales(flow: Flow, plans: slice, prices: np.ndarray) -> float:
    """Value a flow's plans at these prices, which are by price type, plan and seat category."""
    return float((flow.tickets_by_type[:, plans] * prices).sum())


def doubt_ranking(market: Market, prices: np.ndarray) -> pd.DataFrame:
    """Rank the doubts by the root mean square of the `effect` that each alone has on the gain."""
    own = drawn_effects([Draw.of(market, is_thin=True)], prices, market.prices).gains
    rows = []
    for source, draws in _draws_by_doubt(market).items():
        gains = drawn_effects(draws, prices, market.prices).gains
        effect = float(np.sqrt(np.mean((gains - own) ** 2)))
        rows.append((source.name, source.kind, effect, gains.min(), gains.max()))
    table = pd.DataFrame(rows, columns=["doubt", "kind", "effect", "least_gain", "most_gain"])
    return table.sort_values("effect", ascending=False, kind="stable", ignore_index=True)


@lru_cache(maxsize=1)
def _draws_by_doubt(market: Market) -> dict[DoubtSource, list[Draw]]:
    return {
        source: _draws_of(doubted_markets(market, source), market, is_thin=True)
        for source in Belief(market).sources
    }


def gain_interval(gains: np.ndarray) -> tuple[float, float]:
    """Return the central 95% interval of the gains, or NaN if there are none."""
    low, high = np.quantile(
        gains if len(gains) else [np.nan], [0.025, 0.975], method="median_unbiased"
    )
    return float(low), float(high)


def revenue_from_positive_coefficients(market: Market, prices: np.ndarray) -> float:
    """Return the revenue from customers whose drawn price coefficient is positive."""
    return float(_split_evaluator(market).flow(prices).takings[len(market.distributions) :].sum())


@lru_cache(maxsize=1)
def _split_evaluator(market: Market) -> Evaluator:
    """Build an evaluator that counts customers with positive price coefficients separately.

    Each segment appears twice, and those customers want tickets only in the second copy.
    """
    cohorts, count = draw_cohorts(market, DEFAULT_SEED), len(market.distributions)
    party, tastes = (
        aligned(2 * len(each), *each.shape[1:]) for each in (cohorts.party, cohorts.tastes)
    )
    is_positive = cohorts.tastes[:, 0] > 0
    party[0::2], party[1::2] = cohorts.party * ~is_positive, cohorts.party * is_positive
    tastes[:] = cohorts.tastes.repeat(2, axis=0)
    doubled = cohorts._replace(
        wave_start=2 * cohorts.wave_start,
        stratum=np.add.outer(cohorts.stratum, [0, len(cohorts.segment)]).ravel(),
        sample=np.add.outer(2 * cohorts.sample, [0, 1]).ravel(),
        segment=np.append(cohorts.segment, cohorts.segment + count),
        mix=np.tile(cohorts.mix, 2),
        needs=np.tile(cohorts.needs, (2, 1)),
        held=cohorts.held.repeat(2),
        turnout=np.tile(cohorts.turnout, 2),
        joining=np.tile(cohorts.joining, (2, 2)),
        weight=cohorts.weight.repeat(2),
        presence=cohorts.presence.repeat(2, axis=0),
        share=cohorts.share.repeat(2, axis=0),
        party=party,
        tastes=tastes,
    )
    twice = of_segments(market.utilities, np.tile(np.arange(count), 2))
    split = replace(market, utilities=twice, distributions=market.distributions * 2)
    return Evaluator(split, DEFAULT_SEED, doubled)
