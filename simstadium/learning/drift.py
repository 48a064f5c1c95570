"""How orders stray from a market's expectation, and how much of that past seasons showed.

Some strays are shared by all games on sale: a level that drifts by date, runs of busy or quiet
days, and a season whose fans book earlier or later than the last's. The others are one game's own.
Above all it may sell earlier or later than usual, and the more games do, the less their early sales
say about their later ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from simstadium.learning.evidence import Evidence
from simstadium.scenario.forecasting import Drift
from simstadium.scenario.shifts import Shifts

# All of these are assumed.
_LONG, _SHORT = 90.0, 7.0  # The days in which the level, and a run or a lump, fade to 1/e.
_OF_A_SEASON = 0.5  # Whole seasons differ by at least this share of what their weeks do.
_OF_A_MONTH = 0.04  # The deviation of a lasting change in one game's demand.
_OF_A_STAGE, _OF_THE_RUSH = 0.1, 0.3  # From season to season, in the log of the visits' orders.
_RUSH_DAYS, _RUSH_IN_TIMING = 7.0, 2.0
_SPIKE = 1.0  # Orders beyond the usual count in full up to about this multiple of it.
_PRIOR_SPREAD = 1.0  # Of the log of each deviation, around its default.

_STAGES = np.arange(5.0)  # Values of the log of 1 plus the weeks to go.
_ROUNDS = 20
_FREE = 10.0  # The variance of an effect that the counts alone are to settle.


class _Times(NamedTuple):
    """Where each game stands in each span."""

    day: np.ndarray
    stage: np.ndarray  # The log of 1 plus the weeks to go.
    rush: np.ndarray  # It is 1 at the opening, and fades.

    @classmethod
    def of(cls, evidence: Evidence) -> "_Times":
        last = evidence.pace.last_days[:, None]
        edges = np.minimum(evidence.edges, last)
        day = (edges[:, :-1] + edges[:, 1:]) / 2
        return cls(day, np.log1p((last - day) / 7), np.exp(-day.clip(0) / _RUSH_DAYS))


def shared_effects(evidence: Evidence, drift: Drift) -> tuple[np.ndarray, np.ndarray]:
    """Return how the shared strays load on log orders, by game and span, and their covariance.

    There is one for each span, then one for each stage of a game's sale, and one for the opening.
    """
    times, pace = _Times.of(evidence), evidence.pace
    is_visit = [each.comes_by_game for each in pace.market.distributions]
    visits = (evidence.arrivals * pace.chances[:, None]) @ is_visit / (evidence.usual + 1e-300)
    stages = (1 - np.abs(times.stage.clip(max=_STAGES[-1])[:, :, None] - _STAGES)).clip(0)
    by_span = np.eye(len(evidence.edges) - 1)[None].repeat(len(visits), axis=0)
    loadings = np.dstack([by_span, visits[:, :, None] * stages, visits * times.rush])
    variances = np.square([drift.level, drift.runs])
    by_date = (
        np.tensordot(variances, _date_kernels(evidence), 1) + _OF_A_SEASON**2 * variances.sum()
    )
    by_stage = _OF_A_STAGE**2 * np.exp(-np.abs(np.subtract.outer(_STAGES, _STAGES)))
    return loadings, block_diag(by_date, by_stage, _OF_THE_RUSH**2)


def own_covariance(evidence: Evidence, drift: Drift) -> np.ndarray:
    """Return the covariance of each game's own strays, by game, span and span."""
    day = _Times.of(evidence).day[:, :, None].clip(0)
    learned = np.tensordot(np.square([drift.timing, drift.own]), _own_kernels(evidence), 1)
    return learned + _OF_A_MONTH**2 * np.minimum(day, day.mT) / 30


def fading(evidence: Evidence, memory: float = _SHORT) -> np.ndarray:
    """Return the correlation between spans of what fades over so many days."""
    days = (evidence.edges[:-1] + evidence.edges[1:]) / 2
    return np.exp(-np.abs(np.subtract.outer(days, days)) / memory)


def _date_kernels(evidence: Evidence) -> np.ndarray:
    return np.array([fading(evidence, _LONG), fading(evidence)])


def _own_kernels(evidence: Evidence) -> np.ndarray:
    _, stage, rush = (each[:, :, None] for each in _Times.of(evidence))
    # A random walk back from the game, less its mean over the sale, so that the total stays.
    timing = np.minimum(stage, stage.mT) + _RUSH_IN_TIMING**2 * rush * rush.mT
    weights = evidence.usual / (evidence.usual.sum(axis=1, keepdims=True) + 1e-300)
    centring = np.eye(weights.shape[1]) - weights[:, None]
    runs = np.broadcast_to(fading(evidence), timing.shape)
    return np.array([centring @ timing @ centring.mT, runs])


class _Block(NamedTuple):
    """Independent normal vectors, whose covariance is `known` plus multiples of the `kernels`."""

    values: np.ndarray  # [vector, entry]
    known: np.ndarray  # [vector, entry, entry]
    kernels: np.ndarray  # [kernel, vector, entry, entry]


def learned_drift(seasons: list[Evidence]) -> Drift:
    """Estimate the deviations from whole past seasons, at the mode of their posterior."""
    usual, seasons = Drift(), [each for each in seasons if each.orders.any()]
    # Step 1: each span's own factor, and what is then left in each game.
    fits = [_fitted_by_game_and_span(each) for each in seasons]
    by_game = [_of_games(each, fitted) for each, (fitted, _) in zip(seasons, fits, strict=True)]
    timing, own, lumps = _likeliest(by_game, [usual.timing, usual.own, usual.lumps])
    # Step 2: the spans' factors, which the games' own strays blur. That is weighted least squares.
    by_date = []
    for evidence, (fitted, of_span), games in zip(seasons, fits, by_game, strict=True):
        noise = games.known + np.tensordot(np.square([timing, own, lumps]), games.kernels, 1)
        root = np.sqrt(fitted)
        weighted = root[:, :, None] * np.linalg.inv(noise)
        information = (weighted * root[:, None]).sum(axis=0) + np.eye(len(of_span)) / _FREE**2
        blur = np.linalg.inv(information)
        logs = np.log(of_span) + blur @ np.einsum("gst,gt->s", weighted, games.values)
        together = np.diag(other_games_bought(evidence) / (fitted.sum(axis=0) + 1))
        known = blur + together + _FREE
        by_date.append(_Block(logs[None], known[None], _date_kernels(evidence)[:, None]))
    level, runs = _likeliest(by_date, [usual.level, usual.runs])
    return Drift(level=level, runs=runs, timing=timing, own=own, lumps=lumps)


def _fitted_by_game_and_span(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Fit the orders by iterative proportional scaling, and return the spans' factors too."""
    shifts = Shifts(evidence.pace.market)
    expected = evidence.expected(shifts, np.zeros(shifts.count)).orders.sum(axis=2)
    orders, of_span = evidence.orders * (expected > 1e-9), np.ones(expected.shape[1])
    for _ in range(_ROUNDS):
        of_game = (orders.sum(axis=1) + 0.5) / (expected @ of_span + 0.5)
        of_span = (orders.sum(axis=0) + 0.5) / (of_game @ expected + 0.5)
    return expected * np.outer(of_game, of_span), of_span


def _of_games(evidence: Evidence, fitted: np.ndarray) -> _Block:
    """Describe each game's misses, in units of a Poisson count's deviation."""
    root = np.sqrt(fitted)
    scale, counted = root[:, :, None] * root[:, None], np.minimum(root, 1)
    lumps = fading(evidence) * counted[:, :, None] * counted[:, None]
    return _Block(
        (without_spikes(evidence.orders, fitted) - fitted) / np.maximum(root, 1),
        np.eye(root.shape[1]) + _FREE * scale,
        np.concatenate([_own_kernels(evidence) * scale, lumps[None]]),
    )


def without_spikes(orders: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Share out each span's orders among its games, with any one game's spike cut down.

    One promotion or block booking would otherwise outweigh months of a game's ordinary sales.
    """
    level = (orders * (expected > 0)).sum(axis=0) / (expected.sum(axis=0) + 1e-300)
    usual = expected * level
    scale = np.maximum(_SPIKE * usual, 3 * np.sqrt(usual + 1))
    damped = usual + np.where(
        orders > usual, scale * np.arcsinh((orders - usual) / scale), orders - usual
    )
    damped *= expected > 0
    return damped * usual.sum(axis=0) / (damped.sum(axis=0) + 1e-300)


def other_games_bought(evidence: Evidence) -> np.ndarray:
    """Return, by span, how many other games a purchase's customer buys at the same time."""
    pace = evidence.pace
    once = [0 if own.comes_by_game else 1 - own.late_share for own in pace.market.distributions]
    orders = evidence.arrivals * pace.chances[:, None] * evidence.is_seen[:, :, None]
    chances = pace.chances[:, None] * (orders > 0)
    pairs = (orders * (chances.sum(axis=0) - chances)) @ once
    return pairs.sum(axis=0) / (orders.sum(axis=(0, 2)) + 1e-300)


def _likeliest(blocks: list[_Block], medians: list[float]) -> list[float]:
    """Return the deviations that multiply the kernels, under lognormal priors."""

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        away, variances = (logs - np.log(medians)) / _PRIOR_SPREAD, np.exp(2 * logs)
        value, slopes = away @ away / 2, away / _PRIOR_SPREAD
        for values, known, kernels in blocks:
            covariance = known + np.tensordot(variances, kernels, 1)
            inverse = np.linalg.inv(covariance)
            weighted = inverse @ values[:, :, None]
            value += (np.linalg.slogdet(covariance)[1].sum() + np.vdot(values, weighted)) / 2
            slopes = slopes + variances * np.tensordot(kernels, inverse - weighted * weighted.mT, 3)
        return value, slopes

    bounds = [(np.log(1e-3), np.log(30))] * len(medians)
    found = minimize(loss, np.log(medians), jac=True, bounds=bounds, options={"ftol": 1e-5})
    return np.exp(found.x).round(4).tolist()
