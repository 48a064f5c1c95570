"""Unconstrained demand: what a segment would buy at today's prices if there were room for everyone.

A rival form of the model must still explain today's sales, so its base utilities are moved until
this demand is what it was. That is the inversion of Berry (1994).
"""

from functools import lru_cache

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import qmc

from simstadium.scenario import priors
from simstadium.scenario.market import Market

_POINTS, _MOST_NUMBERS = 256, 400_000
_MOST_ROUNDS, _CLOSE = 40, 2e-3
_TINY = 1e-200

LATER_SEASONS = 5
"""The number of later seasons that reports show when a policy counts none."""


class UnconstrainedDemand:
    """One segment's demand with unlimited seats, by its own products and by seat category."""

    def __init__(self, market: Market, segment: int) -> None:
        utilities, distribution = market.utilities, market.distributions[segment]
        self.products = np.flatnonzero(utilities.allowed[segment].any(axis=1))
        allowed, prices = utilities.allowed[segment, self.products], market.prices
        count = _POINTS if _POINTS * allowed.size <= _MOST_NUMBERS else _POINTS // 4
        points = _sobol_points(count, len(distribution.taste_factor))
        tastes, held = distribution.tastes(ndtri(points[:, 2:])), distribution.held(points[:, 1])
        limits = utilities.party_limit[segment, self.products]
        parties = distribution.parties(points[:, 0])
        self._tickets = np.minimum.outer(parties, limits)  # [point, product]
        tickets, slope = self._tickets[:, :, None], tastes[:, 0, None, None]
        utility = slope * market.curves.felt(prices)[self.products]
        utility = utility + tickets * utilities.per_ticket[segment]
        for term in np.flatnonzero(np.isinf(utilities.random_below) & tastes[:, 1:].any(axis=0)):
            values = tastes[:, 1 + term, None, None] * utilities.random_value[term, self.products]
            utility += values * (tickets if utilities.random_is_per_ticket[term] else 1)
        self.mean_utility = utility.mean(axis=0)  # It leaves out the base utility.
        utility[held >= 0, :, held[held >= 0]] += utilities.held[segment]
        self._utility = np.where(allowed, utility, -np.inf)
        self._has_outside = bool(utilities.has_outside_option[segment])
        self._response = slope * (prices * market.curves.slope(prices))[self.products]
        self.prices = prices[self.products]
        self.base_utility = utilities.base_utility[segment, self.products]

    def shares(self) -> np.ndarray:
        """Return each seat category's share of the tickets wanted for each product."""
        return self._shares(*self._weights(self.base_utility))

    def elasticity(self) -> float:
        """Return the elasticity of the segment's tickets when all prices rise in proportion."""
        inside, outside = self._weights(self.base_utility)
        total = outside + inside.sum(axis=2)
        response = (inside * self._response).sum(axis=2) * outside / total**2
        tickets = (self._tickets * (1 - outside / total)).sum()
        return float((self._tickets * response).sum() / max(tickets, _TINY))

    def base_utility_for(self, shares: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Find the base utilities that give these shares, iterating from `start`."""
        (inside, outside), shift = self._weights(start), np.zeros(shares.shape)
        for _ in range(_MOST_ROUNDS):
            found = self._shares(inside * np.exp(shift), outside)
            step = np.log((shares + _TINY) / (found + _TINY))
            if self._has_outside:  # Counting those who stay at home too takes far fewer rounds.
                wanted, got = (np.maximum(1 - s.sum(axis=1), 1e-6) for s in (shares, found))
                step -= np.log(wanted / got)[:, None]
            shift += step.clip(-5, 5)
            if (np.abs(step) * (shares > 1e-9)).max(initial=0) < _CLOSE:
                break
        return start + shift

    def _weights(self, base_utility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        utility = self._utility + base_utility
        best = utility.max(axis=2, initial=0 if self._has_outside else -1e300)
        outside = np.exp(-best) if self._has_outside else np.zeros(best.shape)
        return np.exp(utility - best[:, :, None]), outside

    def _shares(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        each = self._tickets / (outside + inside.sum(axis=2) + _TINY)
        return np.einsum("ps,psc->sc", each, inside) / self._tickets.sum(axis=0)[:, None]


@lru_cache(maxsize=8)
def _sobol_points(count: int, tastes: int) -> np.ndarray:
    return qmc.Sobol(2 + tastes, rng=np.random.default_rng(0)).random(count).clip(1e-9, 1 - 1e-9)


def renewal_rate(market: Market) -> float:
    """Return the share of holders who renew at today's prices, or the prior's if there are none."""
    holders = {n: s.size for n, s in enumerate(market.scenario.segments) if s.holders and s.size}
    if not holders:
        return float(expit(priors.of_log_odds(priors.RENEWAL_RATE).mean))
    rates = [UnconstrainedDemand(market, number).shares().sum() for number in holders]
    return float(np.average(rates, weights=list(holders.values())))


def later_payments(market: Market, seasons: int) -> float:
    """Return the expected renewals of one season ticket over later `seasons`, undiscounted."""
    return float((renewal_rate(market) ** np.arange(1, seasons + 1)).sum()) if seasons else 0.0
