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
    """One segment's demand with unlimited seats, by its own products and by seat category.

    Each game is a choice of its own, and all plans make one choice together. So private arrays are
    by choice and option, where public ones are by product and category.
    """

    def __init__(self, market: Market, segment: int) -> None:
        utilities, distribution = market.utilities, market.distributions[segment]
        self.products = np.flatnonzero(utilities.allowed[segment].any(axis=1))
        allowed = utilities.allowed[segment, self.products]
        count = _POINTS if _POINTS * allowed.size <= _MOST_NUMBERS else _POINTS // 4
        points = _sobol_points(count, len(distribution.taste_factor))
        tastes, held = distribution.tastes(ndtri(points[:, 2:])), distribution.held(points[:, 1])
        limits = utilities.party_limit[segment, self.products]
        tickets = np.minimum.outer(distribution.parties(points[:, 0]), limits)[:, :, None]
        slope, paid = tastes[:, 0, None, None], market.catalog.by_mix(market.prices)
        mix = distribution.mixes(points[:, 0]) if distribution.party_mixes is not None else [0]
        utility = slope * market.curves.felt(paid)[:, self.products][mix]
        if utilities.per_ticket[segment].any():
            utility += tickets * utilities.per_ticket[segment]
        for term in np.flatnonzero(np.isinf(utilities.random_below) & tastes[:, 1:].any(axis=0)):
            values = tastes[:, 1 + term, None, None] * utilities.random_value[term, self.products]
            utility += values * (tickets if utilities.random_is_per_ticket[term] else 1)
        self.mean_utility = utility.mean(axis=0)  # It leaves out the base utility.
        is_held = self.products == utilities.held_plan[segment]
        own = np.where(is_held, utilities.held[segment], utilities.same_seats[segment])
        utility[held >= 0, :, held[held >= 0]] += own
        is_one_choice = self.products[0] >= market.catalog.game_count
        self._shape = (1, allowed.size) if is_one_choice else allowed.shape
        self._tickets = tickets[:, : self._shape[0], 0]  # [point, choice]
        self._utility = np.where(allowed, utility, -np.inf).reshape(count, *self._shape)
        self._has_outside = bool(utilities.has_outside_option[segment])
        self._nest = float(utilities.nest[segment])
        self._rises = slope, (paid * market.curves.slope(paid))[:, self.products], mix
        self._today: np.ndarray | None = None
        self.prices = market.prices[self.products]
        self.base_utility = utilities.base_utility[segment, self.products]

    def shares(self) -> np.ndarray:
        """Return each seat category's share of the tickets wanted for each product."""
        if self._today is None:
            self._today = self._shares(*self._weights(self.base_utility)).reshape(self.prices.shape)
        return self._today

    def elasticity(self) -> float:
        """Return the elasticity of the segment's tickets when all prices rise in proportion."""
        (inside, outside), (slope, rises, mix) = self._weights(self.base_utility), self._rises
        outside = self._nested(outside, inside.sum(axis=2))
        total = outside + inside.sum(axis=2)
        changes = (slope * rises[mix]).reshape(inside.shape)
        response = (inside * changes).sum(axis=2) * outside / total**2
        tickets = (self._tickets * (1 - outside / total)).sum()
        return float((self._tickets * response).sum() / max(tickets, _TINY))

    def base_utility_for(self, shares: np.ndarray, like: "UnconstrainedDemand") -> np.ndarray:
        """Find the base utilities that give these shares, starting from a demand that is `like`."""
        start = (like.base_utility + like.mean_utility) * (self._nest / like._nest)
        start, shares = start - self.mean_utility, shares.reshape(self._shape)
        (inside, outside), shift = self._weights(start), np.zeros(shares.shape)
        for _ in range(_MOST_ROUNDS):
            found = self._shares(inside, outside, np.exp(shift))
            step = np.log((shares + _TINY) / (found + _TINY))
            if self._has_outside:  # Counting those who stay at home too takes far fewer rounds.
                wanted, got = (s.sum(axis=1, keepdims=True) + _TINY for s in (shares, found))
                staying = np.log(np.maximum(1 - wanted, 1e-6) / np.maximum(1 - got, 1e-6))
                step += (1 / self._nest - 1) * (np.log(wanted / got) - staying) - staying
            shift += step.clip(-5, 5)
            if (np.abs(step) * (shares > 1e-9)).max(initial=0) < _CLOSE:
                break
        return start + self._nest * shift.reshape(start.shape)

    def _weights(self, base_utility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the options' weights and that of not buying, scaled so that none overflows."""
        utility = self._utility + base_utility.reshape(self._shape)
        best = utility.max(axis=2, initial=0 if self._has_outside else -1e300)
        outside = np.exp(-best) if self._has_outside else np.zeros(best.shape)
        utility -= best[:, :, None]
        return np.exp(utility / self._nest if self._nest < 1 else utility), outside

    def _nested(self, outside: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Return the weight of not buying with which a plain logit has the nested shares."""
        return outside * (inside + _TINY) ** (1 - self._nest) if self._nest < 1 else outside

    def _shares(
        self, inside: np.ndarray, outside: np.ndarray, factors: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the options' shares, with their weights multiplied by `factors`."""
        factors = np.ones(self._shape) if factors is None else factors
        by_choice = inside.transpose(1, 0, 2)
        total = (by_choice @ factors[:, :, None])[:, :, 0].T
        each = self._tickets / (self._nested(outside, total) + total + _TINY)
        tickets = (np.ascontiguousarray(each.T)[:, None] @ by_choice)[:, 0]
        return factors * tickets / self._tickets.sum(axis=0)[:, None]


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
