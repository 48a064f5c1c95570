"""Unconstrained demand: what a segment would buy at today's prices if there were room for everyone.

A rival form of the model must still explain today's sales, so its base utilities are moved until
this demand is what it was. That is the inversion of Berry (1994).
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import qmc

from simstadium.scenario import priors
from simstadium.scenario.market import Market

_POINTS, _MOST_NUMBERS = 256, 400_000
_MOST_ROUNDS, _CLOSE = 40, 2e-3
_TINY = 1e-200
_OFFSET_STEPS = 4

LATER_SEASONS = 5
"""The number of later seasons that reports show when a policy counts none."""


class Orders(NamedTuple):
    """One customer's chances of buying under each of some offers, and their derivatives."""

    chances: np.ndarray  # [offer, category]
    by_response: np.ndarray  # [offer, category]: by the log of the response to changes of price
    by_level: np.ndarray  # [offer]: of any purchase, by the utility of all seats
    by_nest: np.ndarray  # [offer]: of any purchase, by the log of the nest


class UnconstrainedDemand:
    """One segment's demand with unlimited seats, by its own products and by seat category.

    Each game is a choice of its own, and all plans make one choice together. So private arrays are
    by choice and option, where public ones are by product and category.
    """

    def __init__(self, market: Market, segment: int, most_points: int = _POINTS) -> None:
        utilities, distribution = market.utilities, market.distributions[segment]
        self.products = np.flatnonzero(utilities.allowed[segment].any(axis=1))
        allowed = utilities.allowed[segment, self.products]
        count = most_points if most_points * allowed.size <= _MOST_NUMBERS else most_points // 4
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
        self._market, self._segment, self._tastes = market, segment, tastes
        self.prices = market.prices[self.products]
        self.base_utility = utilities.base_utility[segment, self.products]

    def shares(self) -> np.ndarray:
        """Return each seat category's share of the tickets wanted for each product."""
        if self._today is None:
            self._today = self.shares_with(0.0)
        return self._today

    def shares_with(self, utility: np.ndarray | float) -> np.ndarray:
        """Return the same with this utility added, by product and seat category."""
        return self._shares(*self._weights(self.base_utility + utility)).reshape(self.prices.shape)

    def elasticity(self) -> float:
        """Return the elasticity of the segment's tickets when all prices rise in proportion."""
        (inside, outside), (slope, rises, mix) = self._weights(self.base_utility), self._rises
        outside = self._nested(outside, inside.sum(axis=2))
        total = outside + inside.sum(axis=2)
        changes = (slope * rises[mix]).reshape(inside.shape)
        response = (inside * changes).sum(axis=2) * outside / total**2
        tickets = (self._tickets * (1 - outside / total)).sum()
        return float((self._tickets * response).sum() / max(tickets, _TINY))

    def purchases(self) -> tuple[np.ndarray, np.ndarray]:
        """Return by choice one customer's chance of buying, and their tickets by price type."""
        chances, (*_, mix) = expit(self._log_odds), self._rises
        types = self._market.catalog.mixes[np.broadcast_to(mix, len(chances))]
        return chances.mean(axis=0), (chances * self._tickets).T @ types / len(chances)

    def by_level(self) -> np.ndarray:
        """Differentiate the chance of buying, by choice, by the utility of all its seats."""
        chances = expit(self._log_odds)
        return (chances * (1 - chances)).mean(axis=0)

    def offset_for(self, factor: float) -> np.ndarray:
        """Find the utility to add to each choice, to sell as before if all are times a `factor`."""
        wanted = (self._tickets * expit(self._log_odds)).sum(axis=0) + _TINY
        offset = (1 - factor) * self._usual_log_odds
        for _ in range(_OFFSET_STEPS):  # Newton's method, on the log of the tickets.
            chances = expit(factor * self._log_odds + offset)
            found = (self._tickets * chances).sum(axis=0) + _TINY
            slope = (self._tickets * chances * (1 - chances)).sum(axis=0) + _TINY
            offset = offset + (np.log(wanted / found) * found / slope).clip(-1, 1)
        return offset

    def under(self, games: np.ndarray, felt_change: np.ndarray, left: np.ndarray) -> Orders:
        """Work out demand under other offers than today's prices with seats for all.

        An offer is one of the segment's `games`, the change in its felt prices by mix, and its
        seats `left`.
        """
        rows, (slope, _, mix) = np.searchsorted(self.products, games), self._rises
        tickets = self._tickets[:, rows, None]
        change = slope * (self._market.curves.response * felt_change)[mix]  # [point, offer, seat]
        utility = self._utility[:, rows] + self.base_utility[rows] + change
        utility = np.where(tickets <= left, utility + self._of_scarcity(tickets, left), -np.inf)
        log_odds, shares = _nested_choice(utility, self._nest)
        buying, mean_change = expit(log_odds), (shares * change).sum(axis=2)
        by_level, chances = buying * (1 - buying), buying[:, :, None] * shares
        of_all = (1 - buying - 1 / self._nest) * mean_change
        return Orders(
            chances.mean(axis=0),
            (chances * (change / self._nest + of_all[:, :, None])).mean(axis=0),
            by_level.mean(axis=0),
            (by_level * (log_odds - self._usual_log_odds[rows])).mean(axis=0) * (self._nest < 1),
        )

    def _of_scarcity(self, tickets: np.ndarray, left: np.ndarray) -> np.ndarray | float:
        """Return the utility that few seats being left adds, by point, offer and seat category."""
        utilities, own = self._market.utilities, self._segment
        if not len(utilities.thresholds):
            return 0.0
        applies = left[:, :, None] < utilities.thresholds
        added = applies @ utilities.scarcity[own]
        added = added + tickets * (applies @ utilities.scarcity_per_ticket[own])
        for term in np.flatnonzero(np.isfinite(utilities.random_below)):
            counted = tickets if utilities.random_is_per_ticket[term] else 1
            taste = self._tastes[:, 1 + term, None, None]
            added = added + taste * counted * (left < utilities.random_below[term])
        return added

    @cached_property
    def _log_odds(self) -> np.ndarray:
        """The log odds of buying, by point and choice."""
        return _nested_choice(self._utility + self.base_utility.reshape(self._shape), self._nest)[0]

    @cached_property
    def _usual_log_odds(self) -> np.ndarray:
        """The mean log odds of those who are in two minds, by choice."""
        weights = self._tickets * expit(self._log_odds) * expit(-self._log_odds) + _TINY
        return (weights * self._log_odds).sum(axis=0) / weights.sum(axis=0)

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


def _nested_choice(utility: np.ndarray, nest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the inclusive value of the options along the last axis, and each one's share."""
    best = utility.max(axis=-1, initial=-1e6)
    weights = np.exp((utility - best[..., None]) / nest)
    total = weights.sum(axis=-1) + _TINY
    return best + nest * np.log(total), weights / total[..., None]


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
