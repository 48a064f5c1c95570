"""Bayes' rule for a sale in progress: from the belief before it, and its sales so far.

As in a fit, the evidence is in separate parts, so that the sharp cannot overrule the weak: how many
ordered, which seats they chose, and how many tickets of each price type they took. Counts have a
quasi-likelihood (Liang and Zeger, 1986), the prior is normal with heavy tails, and the posterior is
Laplace's approximation.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from simstadium.learning.drift import (
    fading,
    other_games_bought,
    own_covariance,
    shared_effects,
    without_spikes,
)
from simstadium.learning.evidence import Evidence, Expected
from simstadium.scenario.belief import Belief
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.forecasting import Drift
from simstadium.scenario.shifts import PRICE, Shifts

# All of these are assumed.
# A season's games may all be further from what was expected, by so much and with such a chance.
_SEASON_SURPRISES = np.array([0.0, 0.15, 0.3, 0.6, 1.2])
_SEASON_CHANCES = np.array([0.6, 0.25, 0.1, 0.04, 0.01])
# Any one game, seat category or segment may be an outlier too, and so may the year.
_OUTLIER, _OUTLIER_CHANCE = 1.0, 0.02
_OF_A_PARTY = 0.1  # The deviation of the log of the mean party's size.
_OF_SWITCHING = 0.1  # Choices among seats show the log of the response to price no better.

_PRIOR_CELLS = 20  # The weight of the prior, under which sales scatter as expected.
_LEAST_SLOPE = 0.25
_MOST_ITERATIONS, _CLOSE, _LONGEST_STEP = 40, 5e-3, 1.0


class Lesson(NamedTuple):
    """What a sale has taught."""

    lasting: Belief  # It leaves out how demand has strayed, and will.
    ahead: Belief  # Of the demand over the rest of the sale.
    to_levels: np.ndarray  # [game, shift]: what each adds to the log of the demand still to come
    to_shifts: np.ndarray  # [shift, game]: those that add 1 to that log
    misfit: float  # The variance of the sales around the fit, over that expected.


class _Normal(NamedTuple):
    """The slope and the curvature of a log-likelihood."""

    score: np.ndarray
    information: np.ndarray


def update(
    prior: Belief, evidence: Evidence, drift: Drift, start: np.ndarray | None = None
) -> Lesson:
    """Find the posterior by Fisher's scoring, from the shifts at `start`.

    The unknowns are the shifts, then the strays that games share, and last the size of a party.
    """
    shifts, counts = prior.shifts, _Counts(evidence, drift, prior.shifts.count)
    before = block_diag(prior.covariance, counts.shared, _OF_A_PARTY**2)
    mean, covariance = np.zeros(len(before)), before
    if evidence.is_seen.any():
        mean[: shifts.count] = 0 if start is None else start
        for iteration in range(_MOST_ITERATIONS):
            expected = evidence.expected(shifts, mean[: shifts.count])
            score, information = counts.likelihood(expected, mean)
            for part in (_seats, _tickets):
                more = part(evidence, expected, shifts, mean, counts.misfit)
                score, information = score + more.score, information + more.information
            pull = score + information @ mean
            covariance = _with_surprises(before, information, pull, shifts)
            covariance = np.linalg.solve(np.eye(len(mean)) + covariance @ information, covariance)
            step = covariance @ pull - mean
            longest = max(np.abs(step).max(), 1e-12)
            # The tails' weights move with the mean, and half steps keep the two from see-sawing.
            mean = mean + step * min(_LONGEST_STEP / longest, 1 if iteration < 12 else 0.5)
            if longest < _CLOSE:
                break
    own = slice(shifts.count)
    lasting = prior.updated(mean[own], covariance[own, own])

    to_levels, to_shifts = levels_of(lasting, evidence.arrivals[:, evidence.is_ahead].sum(axis=1))
    strays, by_unknown, variances = counts.ahead(mean)
    by_unknown[:, -1] = 1
    folding = np.eye(shifts.count, len(mean)) + to_shifts @ by_unknown
    ahead = prior.updated(
        mean[own] + to_shifts @ (strays + mean[-1]),
        folding @ covariance @ folding.T + (to_shifts * variances) @ to_shifts.T,
    )
    return Lesson(lasting, ahead, to_levels, to_shifts, counts.misfit)


class _Counts:
    """The orders by game and span, which stray together as the `drift` says."""

    def __init__(self, evidence: Evidence, drift: Drift, first: int) -> None:
        self._evidence, self._own, self.misfit = evidence, own_covariance(evidence, drift), 1.0
        self._loadings, self.shared = shared_effects(evidence, drift)
        self._places, self._lumps = slice(first, first + len(self.shared)), drift.lumps**2
        spans = np.arange(evidence.orders.shape[1])
        self._typical = -(drift.runs**2) / 2  # A typical week sells less than the mean one.
        # One visit may buy several games, so a busy day is less evidence than its orders suggest.
        busy = evidence.orders.sum(axis=0) + (evidence.usual * evidence.is_seen).sum(axis=0)
        self.shared[spans, spans] += other_games_bought(evidence) / (busy / 2 + 1)
        # What the past says of a game's own strays: from its residuals, and from their slopes.
        self._weights = np.zeros(self._own.shape)
        self._ratios = np.zeros(evidence.orders.shape)
        self._slopes = np.zeros((*evidence.orders.shape, self._places.stop + 1))

    def likelihood(self, expected: Expected, at: np.ndarray) -> _Normal:
        orders, identity = self._evidence.orders, np.eye(self._own.shape[1])
        means = expected.orders.sum(axis=2) * np.exp(
            self._loadings @ at[self._places] + self._typical
        )
        self._slopes[:, :, :-1] = np.dstack([expected.slopes, self._loadings])
        orders = np.where(means > 1e-9, without_spikes(orders, means), orders)
        self._ratios = (orders - means) * (means > 1e-9) / np.maximum(means, 1e-9)
        middle, own = (orders + means) / 2, self._own.diagonal(axis1=1, axis2=2)
        self.misfit = _dispersion(orders - means, (1 + self._lumps) * middle + own * middle**2)
        root = np.sqrt(means)
        scale = root[:, :, None] * root[:, None]
        noise = self.misfit * (identity + self._lumps * fading(self._evidence)) + scale * self._own
        self._weights = scale * np.linalg.inv(noise)  # The precision of the ratios.
        weighted = self._weights @ self._slopes
        return _Normal(
            np.tensordot(self._ratios, weighted, 2),
            np.tensordot(self._slopes, weighted, ((0, 1), (0, 1))),
        )

    def ahead(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each game's stray in the log of its orders to come.

        That is its mean, how it moves with the unknowns, and its variance apart from them.
        """
        to_come = self._evidence.usual * self._evidence.is_ahead
        shares = to_come / (to_come.sum(axis=1, keepdims=True) + 1e-300)
        with_past = shares[:, None] @ self._own
        gain = with_past @ self._weights  # [game, 1, span]: the best linear predictor's
        by_unknown = -(gain @ self._slopes)[:, 0]
        shared = (shares[:, None] @ self._loadings)[:, 0]
        by_unknown[:, self._places] += shared
        # The ratio is kept above zero.
        mean = shared @ at[self._places] + np.arcsinh((gain[:, 0] * self._ratios).sum(axis=1))
        variance = (with_past[:, 0] * (shares - gain[:, 0])).sum(axis=1).clip(0)
        beyond_chance = self.misfit * (1 + self._lumps) - 1
        return mean, by_unknown, variance + beyond_chance / (to_come.sum(axis=1) + 10)


def _dispersion(misses: np.ndarray, variances: np.ndarray) -> float:
    """Return Pearson's measure of how far counts miss beyond their variances, and at least 1."""
    squares, cells = ((each / (variances + 0.5)).sum() for each in (misses**2, variances))
    return max(float(squares + _PRIOR_CELLS) / (cells + _PRIOR_CELLS), 1.0)


def _seats(
    evidence: Evidence, expected: Expected, shifts: Shifts, at: np.ndarray, _: float
) -> _Normal:
    """Return the likelihood of the seats chosen, given how many orders each offer had."""
    shares = expected.seat_shares
    chosen = evidence.chosen * (shares > 0)
    means = shares * chosen.sum(axis=1, keepdims=True)
    by_price = expected.seat_slopes - (shares * expected.seat_slopes).sum(axis=1, keepdims=True)
    scale, seats = expected.seat_scale, shifts.seats
    score, information = np.zeros(len(at)), np.zeros((len(at),) * 2)
    score[PRICE], score[seats] = np.vdot(chosen, by_price), scale * (chosen - means).sum(axis=0)
    information[PRICE, PRICE] = np.vdot(means, by_price**2)
    information[PRICE, seats] = information[seats, PRICE] = scale * (means * by_price).sum(axis=0)
    information[seats, seats] = scale**2 * (np.diag(means.sum(axis=0)) - means.T @ shares)

    # Games differ in the seats that their buyers like, and one customer may choose for several.
    of_game = np.unique(evidence.game_of_offer)[:, None] == evidence.game_of_offer
    seen, usual = of_game @ chosen, of_game @ means
    dispersion = _dispersion(seen - usual, (seen + usual) / 2)
    dispersion *= 1 + other_games_bought(evidence).max()
    score, information = score / dispersion, information / dispersion
    blurring = information[PRICE] / (information[PRICE, PRICE] + _OF_SWITCHING**-2)
    return _Normal(
        score - blurring * score[PRICE], information - np.outer(blurring, information[PRICE])
    )


def _tickets(
    evidence: Evidence, expected: Expected, shifts: Shifts, at: np.ndarray, misfit: float
) -> _Normal:
    """Return the likelihood of the tickets in a mean order, by price type where that is known."""
    pace, orders, sold = evidence.pace, expected.orders.sum(axis=1), evidence.sale.tickets_by_type
    tickets = np.einsum("gs,gst->ts", orders / (pace.chances + 1e-300), pace.tickets)
    if sold is None:
        sold, tickets = np.array([evidence.tickets]), tickets.sum(axis=0, keepdims=True)
    else:
        sold = sold * evidence.tickets / max(sold.sum(), 1)
    tickets *= evidence.orders.sum() / (orders.sum() + 1e-300) * np.exp(at[-1])
    means, slopes = tickets.sum(axis=1), np.zeros((len(tickets), len(at)))
    slopes[:, shifts.sizes] = tickets / (means[:, None] + 1e-300)
    slopes[:, shifts.sizes] -= orders.sum(axis=0) / (orders.sum() + 1e-300)
    slopes[:, -1] = 1
    # A price type comes in lots about as large as the parties that buy it.
    parties = pace.tickets.sum(axis=(0, 2)) / (pace.chances.sum(axis=0) + 1e-300)
    lots = np.maximum(tickets @ parties / (means + 1e-300), pace.dispersion) * misfit
    weights = (means > 1e-9) / lots
    return _Normal(slopes.T @ (weights * (sold - means)), (slopes.T * weights * means) @ slopes)


def levels_of(belief: Belief, arrivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a `Lesson`'s `to_levels` and `to_shifts`, for these arrivals by game and segment.

    What all games share goes to the segments' sizes, where it can grow without bound.
    """
    shifts, games = belief.shifts, len(arrivals)
    come = arrivals * np.exp(belief.mean[shifts.sizes])
    orders, by_level, by_seat = *np.zeros((2, *come.shape)), np.zeros(belief.market.prices.shape)
    for segment in range(come.shape[1]):
        demand = UnconstrainedDemand(belief.centre, segment)
        own = demand.products
        orders[own, segment] = come[own, segment] * demand.purchases()[0]
        by_level[own, segment] = come[own, segment] * demand.by_level()
        by_seat[own] += come[own, segment, None] * demand.shares()
    to_come = orders.sum(axis=1) + 1e-300
    slopes = (by_level.sum(axis=1) / to_come).clip(_LEAST_SLOPE)
    to_levels, to_shifts = np.zeros((games, shifts.count)), np.zeros((shifts.count, games))
    to_levels[:, shifts.sizes], to_levels[:, shifts.games] = (
        orders / to_come[:, None],
        np.diag(slopes),
    )
    by_seat = by_seat[:games] + 1e-300
    to_levels[:, shifts.seats] = slopes[:, None] * by_seat / by_seat.sum(axis=1, keepdims=True)
    to_shifts[shifts.sizes] = shares = to_come / to_come.sum()
    to_shifts[shifts.games] = (np.eye(games) - shares) * ((to_come > 1e-9) / slopes)[:, None]
    return to_levels, to_shifts


def _with_surprises(
    covariance: np.ndarray, information: np.ndarray, pull: np.ndarray, shifts: Shifts
) -> np.ndarray:
    """Widen the prior by the surprises that the evidence points to, each by its chance."""
    identity = np.eye(len(pull))
    of_games = identity[shifts.games].sum(axis=0)
    directions = np.vstack([identity[shifts.sizes.start : shifts.count], of_games])
    usual = covariance + _OUTLIER_CHANCE * _OUTLIER**2 * directions.T @ directions
    seasons = usual + _SEASON_SURPRISES[:, None, None] ** 2 * np.diag(of_games)
    systems = identity + seasons @ information
    means = np.linalg.solve(systems, (seasons @ pull)[:, :, None])[:, :, 0]
    logs = (means @ pull - np.linalg.slogdet(systems)[1]) / 2
    chances = _SEASON_CHANCES * np.exp(logs - logs.max())
    covariance = covariance + chances @ _SEASON_SURPRISES**2 / chances.sum() * np.diag(of_games)

    # More variance along one direction changes the evidence in closed form.
    inverse = directions @ np.linalg.inv(identity + information @ covariance)
    precision = 1 + _OUTLIER**2 * ((inverse @ information) * directions).sum(axis=1)
    logs = ((_OUTLIER * inverse @ pull) ** 2 / precision - np.log(precision)) / 2
    variances = expit(logs + logit(_OUTLIER_CHANCE)) * _OUTLIER**2
    return covariance + (directions.T * variances) @ directions
