"""A scenario's single-game demand, game by game, with the parameters that a sale can teach us.

The parameters are all zero in the scenario itself. They are each game's appeal, the log of the
response to changes of price, the log of each segment's size, and each seat category's appeal.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.errors import InputError
from simstadium.forecasting.kernels import GameDemand, Workspace, new_workspace, sell_game
from simstadium.numerics import IMPOSSIBLE, WIDTH, aligned
from simstadium.numerics.threads import in_threads, spare_threads
from simstadium.scenario import SEASON, Market
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.population import Applicants
from simstadium.scenario.values import VISIT
from simstadium.simulation import stage_of
from simstadium.simulation.process.arrivals import CustomerDraws

INSTANT = 1e-6
"""A time in days that is too short to matter, by which a moment is put just after another."""

STEPS = 16

_LANES, _FINE_LANES, _MOST_NUMBERS = 128, 2048, 20_000_000
_NODES = 200
_LEAST_THREADED = 10_000_000  # Utilities times steps, draws and cases: a few milliseconds.


class Rest(NamedTuple):
    """The rest of one game's sale, in steps of about equal demand."""

    days: np.ndarray  # [step + 1]
    arrivals: np.ndarray  # [step, segment]
    chance: float = 1.0  # The share of demand's variance that later reviews cannot correct.


class DemandModel:
    """Its segments are the market's single-game ones that have customers."""

    def __init__(self, market: Market) -> None:
        self.market = market = _with_timing_of_sale(market)
        sizes, sale = _sizes_with_lapsed(market), market.scenario.sale
        self.segments = np.flatnonzero(sizes).tolist()
        if not self.segments:
            raise InputError(
                f'"{market.scenario.name}" has no single-game customers, so there is no sale to '
                "forecast. Add a segment whose channel is presale, public or visit."
            )
        singles = market.catalog.games
        self.sizes, self.shape = sizes[self.segments], market.capacity[singles].shape
        self.ends = np.minimum(market.closes[singles], (sale and sale.closes) or np.inf)
        self._distributions = [market.distributions[number] for number in self.segments]
        self._felt = market.curves.game.felt(market.prices[singles])

        games, categories = self.shape
        self.size_places = games + 1 + np.arange(len(self.segments))
        self.seat_places = games + 1 + len(self.segments) + np.arange(categories)
        self.parameters = int(self.seat_places[-1]) + 1
        shared = np.arange(games, self.parameters)
        self.places = np.array([[game, *shared] for game in range(games)])

        self.games, self.rates, self.other_games_bought = self._games()
        self.workspace = new_workspace(self.games[0])
        self._nodes = [self._nodes_of(game) for game in range(games)]
        self._arrived = [self.arrived(game, days) for game, days in enumerate(self._nodes)]

    @property
    def first_day(self) -> float:
        return min(float(each.turns(np.inf).min()) for each in self._distributions)

    def last_day(self, game: int) -> float:
        return float(self._nodes[game][-1])

    def arrived(self, game: int, days: np.ndarray) -> np.ndarray:
        """Return the customers, by day and segment, who have come for a game before each day."""
        days, played = np.minimum(days, self.ends[game]), self.market.closes[game]
        return np.array([each.arrived(days, played) for each in self._distributions]).T * self.sizes

    def expected_purchases(self, day: float) -> np.ndarray:
        """Return each game's purchases before a day, as expected with room for everyone."""
        tickets = [self.arrived(n, np.array([day]))[0] @ own for n, own in enumerate(self.rates)]
        return np.divide(tickets, [game.dispersion[-1] for game in self.games])

    def rest(self, game: int, now: float, steps: int = STEPS, every: float = np.inf) -> Rest | None:
        """Return the rest of a game's sale, or None if nobody is still to come for it.

        Its prices are reviewed `every` so many days. If that cuts demand into n equal parts, one
        nth of its variance is left to chance.
        """
        is_later = self._nodes[game] > now
        days = np.append(now, self._nodes[game][is_later])
        arrived = np.vstack([self.arrived(game, days[:1]), self._arrived[game][is_later]])
        demand = (arrived - arrived[0]) @ self.rates[game]
        if not demand[-1] > 1e-9:
            return None
        order = np.arange(len(days))
        # The slight rise makes the inverse unique where nobody comes.
        rising = demand / demand[-1] + 1e-12 * order
        places = np.interp(np.linspace(0, 1, steps + 1), rising, order)
        ends = np.array([np.interp(places, order, each) for each in (days, *arrived.T)])
        span = days[-1] - now
        reviews = np.arange(now, days[-1], np.clip(every, span / _NODES, span))
        shares = np.diff(np.interp(reviews, days, demand), append=demand[-1]) / demand[-1]
        return Rest(ends[0], np.ascontiguousarray(np.diff(ends[1:]).T), shares @ shares)

    def felt_change(self, game: int, prices: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.market.curves.game.felt(prices) - self._felt[game])

    def sell(
        self,
        game: int,
        rest: Rest,
        left: np.ndarray,
        prices: np.ndarray,
        draws: np.ndarray,
        paths: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the expected tickets by case, draw of the game's own parameters and category.

        `left` and the list `prices` are each one row, or one for each case.
        """
        return self.sell_at(game, rest, left, prices, draws, paths)[0]

    def sell_at(
        self,
        game: int,
        rest: Rest,
        left: np.ndarray,
        prices: np.ndarray,
        draws: np.ndarray,
        paths: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the tickets that `sell` does, and the mean price that is paid for them."""
        shape = max(left.size, prices.size) // self.shape[1], self.shape[1]
        seats, listed, change = np.empty((3, *shape))
        seats[:], listed[:], change[:] = left, prices, self.felt_change(game, prices)
        own = self.games[game]._replace(dispersion=self.games[game].dispersion * rest.chance)
        draws = np.ascontiguousarray(draws)

        def sell_part(part: slice, workspace: Workspace | None = None) -> np.ndarray:
            sold, paid = both = np.empty((2, shape[0], len(draws[part]), shape[1]))
            paid[:] = listed[:, None]
            path = np.empty((0, 0)) if paths is None else paths[part]
            workspace = workspace or new_workspace(own)
            sell_game(
                own, workspace, rest.arrivals, seats, listed, change, draws[part], sold, paid, path
            )
            return both

        is_long = own.utility.size * len(rest.arrivals) * len(draws) * shape[0] >= _LEAST_THREADED
        if (threads := min(spare_threads(), len(draws)) if is_long else 1) == 1:
            return sell_part(slice(None), self.workspace)
        ends = np.linspace(0, len(draws), threads + 1).astype(int)
        return np.concatenate(list(in_threads(sell_part, map(slice, ends, ends[1:]))), axis=2)

    def _nodes_of(self, game: int) -> np.ndarray:
        """Return days between which every segment comes for a game about evenly."""
        turns = np.concatenate([d.turns(self.market.closes[game]) for d in self._distributions])
        last = min(turns.max() + INSTANT, self.ends[game])
        days = np.concatenate([turns, turns + INSTANT, np.linspace(0, last, _NODES)])
        return np.unique(days[days <= last])

    def _games(self) -> tuple[list[GameDemand], np.ndarray, float]:
        """Return each game's demand, and one customer's unconstrained tickets by segment.

        The last figure is how many other games a purchase's visit buys too, on average.
        """
        is_alike = all(
            len(each.party_sizes) == 1 and not each.taste_factor.any()
            for each in self._distributions
        )
        numbers = _LANES * len(self.segments) * np.prod(self.shape)
        lanes = WIDTH if is_alike else _LANES if numbers <= _MOST_NUMBERS else _LANES // 4
        few, many = (self._sample(count) for count in (lanes, lanes if is_alike else _FINE_LANES))
        games, rates, moments = [], [], np.zeros((3, *many[0].shape))
        for number in range(self.shape[0]):
            game, fine = self._game(number, *few), self._game(number, *many)
            rough, exact = _tickets(game).sum(axis=1), _tickets(fine)
            # A small sample misses part of the keenest fans, so it is scaled to a large one.
            game.weight[:] *= ((exact.sum(axis=1) + 1e-200) / (rough + 1e-200))[:, None]
            by_party = np.bincount(
                fine.tickets.astype(int).ravel(), (exact * self.sizes[:, None] + 1e-200).ravel()
            )
            squares = (by_party * np.arange(len(by_party))).cumsum()
            games.append(
                game._replace(dispersion=(squares + 1e-250) / (by_party.cumsum() + 1e-250))
            )
            rates.append(exact.sum(axis=1))
            each = exact * exact.shape[1]
            moments += [each, each**2, each * fine.tickets]
        once = self.sizes * [
            0 if own.comes_by_game else 1 - own.late_share for own in self._distributions
        ]
        pairs = once @ (moments[0] ** 2 - moments[1]).sum(axis=1)
        return games, np.array(rates), float(pairs / (self.sizes @ moments[2].sum(axis=1) + 1e-200))

    def _sample(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return quasi-random parties, their mixes of price types, and their tastes.

        All are by segment and lane, and the tastes have an axis of their own between those.
        """
        parties, mixes, tastes = [], [], []
        for number, each in enumerate(self._distributions):
            points = sobol_points(count, 1 + len(each.taste_factor), np.random.default_rng(number))
            points = (points.argsort(axis=0).argsort(axis=0) + 0.5) / count
            parties.append(each.parties(points[:, 0]))
            mixes.append(each.mixes(points[:, 0]))
            tastes.append(each.tastes(standard_normals(points[:, 1:])).T)
        return np.array(parties), np.array(mixes), np.array(tastes)

    def _game(
        self, game: int, parties: np.ndarray, mixes: np.ndarray, tastes: np.ndarray
    ) -> GameDemand:
        terms, own, catalog = self.market.utilities, self.segments, self.market.catalog
        curve, listed = self.market.curves.game, self.market.prices[game, :, None]
        share, fixed = (
            (catalog.mixes @ each[:, game])[mixes].transpose(0, 2, 1)
            for each in (catalog.share_of_list, catalog.own_prices)
        )
        paid, nest = share * listed + fixed, terms.nest[own, None, None]
        # How a party's felt price follows the list's: exact for discounts, and else a tangent.
        steepness = np.where(
            paid == listed, 1.0, curve.slope(paid) / curve.slope(listed).clip(1e-9)
        )
        tickets = np.minimum(parties, terms.party_limit[own, game, None])
        utility = (
            terms.base_utility[own, game, :, None]
            + tastes[:, :1] * curve.felt(paid)
            + terms.per_ticket[own, :, None] * tickets[:, None]
        )
        least_left = np.append(terms.thresholds, 1.0)
        applies = np.tri(len(least_left), len(terms.thresholds), -1).T  # [threshold, level]
        scarcity = (terms.scarcity[own] @ applies)[:, :, None]
        scarcity = (
            scarcity + (terms.scarcity_per_ticket[own] @ applies)[:, :, None] * tickets[:, None]
        )
        for term, below in enumerate(terms.random_below):
            taste = (tastes[:, 1 + term] * tickets ** terms.random_is_per_ticket[term])[:, None]
            if np.isinf(below):
                utility += taste * terms.random_value[term, game, :, None]
            else:
                scarcity += taste * applies[terms.thresholds == below][0, :, None]
        arrays = (
            np.where(terms.allowed[own, game, :, None], utility / nest, IMPOSSIBLE),
            tastes[:, :1] * share * steepness / nest,
            tickets,
            tickets / tickets.shape[1],
            np.exp((scarcity / nest).clip(-100, 100)),
        )
        utility, slope, tickets, weight, scarcity = map(_aligned, arrays)
        share, fixed = (
            _aligned(each) if len(catalog.mixes) > 1 else np.empty((0, 0, 0))
            for each in (share, fixed)
        )
        return GameDemand(
            utility,
            slope,
            tickets,
            weight,
            scarcity,
            least_left,
            np.ones(1),
            terms.nest[own],
            share,
            fixed,
        )


@lru_cache(maxsize=2)
def model_of(market: Market) -> DemandModel:
    return DemandModel(market)


def _aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned(*values.shape)
    copy[:] = values
    return copy


def _tickets(game: GameDemand) -> np.ndarray:
    """Return each lane's part of one customer's expected tickets, with room for everyone."""
    odds = np.exp(game.utility.clip(-700, 300)).sum(axis=1) * (game.utility > -700).any(axis=1)
    odds = odds ** game.nest[:, None]
    return game.weight * odds / (1 + odds)


def _sizes_with_lapsed(market: Market) -> np.ndarray:
    """Return each single-game segment's size, with the holders who are expected to join it."""
    segments = market.scenario.segments
    names = [segment.name for segment in segments]
    sizes = np.array([float(each.size * (each.channel != SEASON)) for each in segments])
    for number, segment in enumerate(segments):
        if segment.lapsed:
            lapsing = 1 - UnconstrainedDemand(market, number).shares().sum()
            sizes[names.index(segment.lapsed.segment)] += (
                segment.size * lapsing * segment.lapsed.share
            )
    return sizes


def _with_timing_of_sale(market: Market) -> Market:
    """Move the segments' arrivals to where the sale's slots, rush and opening day put them."""
    sale = market.scenario.sale
    if sale is None or not (sale.slots or sale.rush or sale.public_opens is not None):
        return market
    known = sale.model_copy(update={"rules": [], "shocks": [], "brokers": [], "seats": None})
    scenario = market.scenario.model_copy(update={"sale": known})
    stage = stage_of(replace(market, scenario=scenario), scenario.name)
    people, distributions = CustomerDraws(stage, 0, 0).arrivals.people, list(market.distributions)
    for number, segment in enumerate(scenario.segments):
        own = people.order[people.segment[people.order] == number]
        if (
            segment.channel not in (SEASON, VISIT)
            and len(own)
            and not distributions[number].late_share
        ):
            distributions[number] = distributions[number]._replace(
                listed=Applicants(people.time[own], people.party[own]), not_before=0.0, curve=None
            )
    return replace(market, distributions=distributions)
