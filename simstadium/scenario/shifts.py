"""The ways in which a sale can show single-game demand to differ from a market's.

Each *shift* is zero in the market itself. They are, in order: the log of the response to a change
of price; the log of the nest; the log of each segment's size; each seat category's appeal; and each
game's appeal. The first two leave demand at today's prices as it is.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from simstadium.scenario.checks import doubtful_numbers
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import Market
from simstadium.scenario.population import Applicants
from simstadium.scenario.schema import SEASON, Estimates
from simstadium.scenario.terms import TERMS, term_of
from simstadium.scenario.uncertainty import root_of
from simstadium.scenario.values import LEAST_NEST

PRICE, NEST, RESPONSE = 0, 1, slice(0, 2)

# What a scenario leaves unsaid is assumed to be at least this uncertain, as standard deviations.
_OF_A_GAME, _OF_A_YEAR, _OF_A_SIZE, _OF_A_SEAT, _OF_THE_RESPONSE = 0.1, 0.1, 0.1, 0.05, 0.15
_LARGEST_SHIFT = 3.0  # Of a log.


class Shifts:
    """Where each shift stands in a vector of them all, and what it does to a market."""

    def __init__(self, market: Market) -> None:
        self.market, segments = market, market.scenario.segments
        self.segments = [number for number, each in enumerate(segments) if each.channel != SEASON]
        self.sizes = slice(2, 2 + len(self.segments))
        self.seats = slice(self.sizes.stop, self.sizes.stop + len(market.categories))
        self.games = slice(self.seats.stop, self.seats.stop + market.catalog.game_count)
        self.count = self.games.stop

    @cached_property
    def shares(self) -> np.ndarray:
        """Each single-game segment's share of the tickets wanted at today's prices."""
        sizes = [self.market.scenario.segments[number].size for number in self.segments]
        wanted = [_demand_of(self.market, n).purchases()[1].sum() for n in self.segments]
        tickets = np.multiply(sizes, wanted) + 1e-100
        return tickets / tickets.sum()

    def applied(self, values: np.ndarray, market: Market | None = None) -> Market:
        """Return the market with these shifts, or else another `market` of the same shape."""
        market = market or self.market
        if not values.any():
            return market
        factors = np.exp(values[: self.sizes.stop].clip(-_LARGEST_SHIFT, _LARGEST_SHIFT))
        games, curves = market.catalog.games, market.curves
        base = market.utilities.base_utility.copy()
        base[self.segments, games] += values[self.seats]
        shifted = replace(
            market,
            utilities=market.utilities._replace(base_utility=base),
            curves=curves._replace(
                response=curves.response * factors[PRICE],
                usual=market.catalog.by_mix(market.prices)[:, games],
            ),
        )
        for number in (n for n in self.segments if market.utilities.nest[n] < 1):
            shifted = _with_nest(shifted, number, factors[NEST], _demand_of(market, number))
        shifted.utilities.base_utility[self.segments, games] += values[self.games, None]
        by_segment = np.ones(len(market.distributions))
        by_segment[self.segments] = factors[self.sizes]
        return resized(shifted, by_segment)

    def covariance_of_doubts(self) -> np.ndarray:
        """Return what the scenario's doubts say of the shifts, around zero."""
        scenario, found = self.market.scenario, np.zeros((self.count,) * 2)
        numbers = doubtful_numbers(scenario)
        for doubt in scenario.doubts:
            own = usual = _covariance(doubt)
            for rival in doubt.rivals:
                spread = np.array(rival.covariance) if rival.covariance else usual
                own = own + rival.chance * (spread - usual + np.outer(rival.shifts, rival.shifts))
            named = (numbers.get(name, ("", [])) for name in doubt.names)
            loadings = np.array([self._loading(*each, is_doubt=True) for each in named])
            found += loadings.T @ own @ loadings
        return found

    def covariance_of_estimates(self) -> np.ndarray:
        """Return what the errors of the segments' own estimates say of the shifts."""
        found = np.zeros((self.count,) * 2)
        for number in self.segments:
            if estimates := self.market.scenario.segments[number].estimates:
                names = estimates.names
                loadings = np.array([self._loading(n, [number], is_doubt=False) for n in names])
                found += loadings.T @ _covariance(estimates) @ loadings
        return found

    def least_covariance(self) -> np.ndarray:
        """Return a little for what the scenario leaves unsaid."""
        least = np.full(self.count, _OF_A_GAME)
        least[self.sizes], least[self.seats] = _OF_A_SIZE, _OF_A_SEAT
        # What the scenario states of the response counts towards it.
        stated = self.covariance_of_doubts()[RESPONSE, RESPONSE].sum()
        least[RESPONSE] = np.sqrt(max(_OF_THE_RESPONSE**2 - stated, 1e-4)), 0.01
        found = np.diag(least**2)
        found[self.games, self.games] += _OF_A_YEAR**2
        return found

    def _loading(self, name: str, segments: list[int], is_doubt: bool) -> np.ndarray:
        """Return how one unit of a named number, in these segments, moves the shifts."""
        market, loading = self.market, np.zeros(self.count)
        for place, (number, share) in enumerate(zip(self.segments, self.shares, strict=True)):
            if number not in segments:
                continue
            segment, values = market.scenario.segments[number], np.zeros(1)
            if name == "size":  # A doubt about it leaves today's demand as it is.
                loading[self.sizes.start + place] += (not is_doubt) / max(segment.size, 1)
            elif name in ("price", "nest") and is_doubt:
                loading[PRICE if name == "price" else NEST] += share
            elif name == "price":
                loading[PRICE] += share / segment.utility.price if segment.utility.price < 0 else 0
                values = market.curves.felt(market.prices) / market.scenario.price_unit
            elif (
                name.partition(".")[0] in TERMS and (found := term_of(name))[0].applies == "always"
            ):
                values = found[0].values(found[1], market.scenario.features)
                values = values * (segment.mean_party if found[0].per_ticket else 1.0)
            values = np.broadcast_to(values, market.capacity.shape)[market.catalog.games]
            loading[self.games] += share * values.mean(axis=1)
            loading[self.seats] += share * (values.mean(axis=0) - values.mean())
        return loading


def resized(market: Market, factors: np.ndarray) -> Market:
    """Return the market with each segment's customers multiplied by its factor."""
    segments, distributions = list(market.scenario.segments), list(market.distributions)
    for number, factor in enumerate(factors):
        size = round(segments[number].size * factor)
        if (listed := distributions[number].listed) is not None:
            places = np.linspace(0, len(listed.days), size := max(size, 1), endpoint=False)
            kept = Applicants(*(each[places.astype(int)] for each in listed))
            distributions[number] = distributions[number]._replace(listed=kept)
        segments[number] = segments[number].model_copy(update={"size": size})
    scenario = market.scenario.model_copy(update={"segments": segments})
    return replace(market, scenario=scenario, distributions=distributions)


def _with_nest(market: Market, segment: int, factor: float, today: UnconstrainedDemand) -> Market:
    """Scale a segment's nest and all its utilities alike, which keeps its choice among seats."""
    utilities, own = market.utilities, market.distributions[segment]
    factors = np.ones(len(utilities.nest))
    factors[segment] = factor = np.clip(
        factor, *np.divide([LEAST_NEST, 1], utilities.nest[segment])
    )
    base = utilities.base_utility * factors[:, None, None]
    base[segment, today.products] += today.offset_for(factor)[:, None]
    tastes = own.taste_factor * factor
    if own.is_lognormal:
        tastes[:, 0] = own.taste_factor[:, 0]
    distributions = list(market.distributions)
    distributions[segment] = own._replace(price_slope=own.price_slope * factor, taste_factor=tastes)
    scaled = utilities._replace(
        base_utility=base,
        per_ticket=utilities.per_ticket * factors[:, None],
        scarcity=utilities.scarcity * factors[:, None],
        scarcity_per_ticket=utilities.scarcity_per_ticket * factors[:, None],
        nest=np.minimum(utilities.nest * factors, 1),
    )
    return replace(market, utilities=scaled, distributions=distributions)


_demand_of = lru_cache(maxsize=16)(UnconstrainedDemand)


def _covariance(estimates: Estimates) -> np.ndarray:
    root = root_of(estimates)
    return root.T @ root
