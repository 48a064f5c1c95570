"""How each segment's customers are distributed, and the draw of one replication's customers."""

import math
import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simstadium.scenario.catalog import mix_of, mixes_of
from simstadium.scenario.schema import SEASON, Scenario, Segment
from simstadium.scenario.values import VISIT

if TYPE_CHECKING:
    from simstadium.scenario.market import Market

SEASON_WINDOW = (-30.0, 0.0)
RENEWALS_CLOSE = -15.0  # Holders decide before this day, and new buyers come after it.
DEFAULT_SALE_DAYS = 30.0

PHASES = (SEASON, "presale", "public", VISIT)
_ARRIVAL, _PARTY, _TASTE, _CHOICE, _HELD, _STAYS, _VISITS = range(7)
_TURNS_OF_A_LIST = 25
_SPARE_DEVIATIONS = 7  # A Poisson count passes its mean by so many about once in a billion runs.


class Applicants(NamedTuple):
    """A segment's listed customers, in order of selection time."""

    days: np.ndarray
    parties: np.ndarray


class ArrivalCurve(NamedTuple):
    """Running shares of a segment, which start at 0 and whose two last values sum to 1."""

    days: np.ndarray
    come_once: np.ndarray  # those who have come by each of the `days`
    days_before: np.ndarray
    come_late: np.ndarray  # those who come for a game within each of the `days_before` it


class SegmentDistribution(NamedTuple):
    """The distribution of one segment's party sizes, tastes, arrival times and held seats."""

    party_sizes: np.ndarray  # [kind of party], rising
    party_cumulative: np.ndarray
    price_slope: float  # mean utility of one unit of money
    taste_factor: np.ndarray  # [normal draw, taste]: taste 0 is price, then the random terms
    window: tuple[float, float]
    not_before: float  # when the segment's phase opens
    listed: Applicants | None = None
    is_lognormal: bool = False  # Taste 0 is then the log of a multiple of `price_slope`.
    held_shares: np.ndarray | None = None  # [category], for holders
    curve: ArrivalCurve | None = None  # Without one, customers come evenly over the window.
    party_mixes: np.ndarray | None = None  # [kind of party]; without it, all pay the list price
    comes_by_game: bool = False  # Whether its customers are visits, each for one game.

    @property
    def opens(self) -> float:
        return max(self.window[0], self.not_before)

    @property
    def late_share(self) -> float:
        """The share of late buyers, who come for each game on its own."""
        return float(self.curve.come_late[-1]) if self.curve and not self.comes_by_game else 0.0

    def booking_curve(self, closes: float) -> tuple[np.ndarray, np.ndarray]:
        """Return rising days, and the share of a game's visits that has come by each.

        Each part of the curve keeps its share within the days for which the game is on sale. A game
        that is played before the sale opens has no visits.
        """
        opens, end = self.opens, self._game_day(closes)
        if end < opens or closes == opens:
            return np.array([opens, opens + 1]), np.zeros(2)
        end = max(end, opens + 1e-9)
        if (curve := self.curve) is None:
            return np.array([opens, max(min(end, self.window[1]), opens + 1e-9)]), np.array(
                [0, 1.0]
            )
        days = np.unique(np.append(curve.days, end - curve.days_before).clip(opens, end))
        early = np.interp(days, curve.days, curve.come_once)
        late = -np.interp(end - days, curve.days_before, curve.come_late)
        shares = np.zeros(len(days))
        for come, share in ((early, curve.come_once[-1]), (late, curve.come_late[-1])):
            if come[-1] > come[0]:
                shares += share * (come - come[0]) / (come[-1] - come[0])
            else:  # All of this part falls outside the sale, so it is spread over the sale.
                shares += share * (days - opens) / (end - opens)
        return days, shares

    def arrived(self, days: np.ndarray, closes: float) -> np.ndarray:
        """Return the share who have come before each day, for a game that `closes` then."""
        if self.comes_by_game:
            return np.interp(days, *self.booking_curve(closes))
        days, (first, last) = np.minimum(days, closes), self.window
        if self.listed is not None:
            shares = np.searchsorted(self.listed.days, days) / len(self.listed.days)
        elif self.curve:
            shares = np.interp(days, self.curve.days, self.curve.come_once)
        else:
            shares = ((days - first) / max(last - first, 1e-12)).clip(0, 1)
        shares = shares * (days > self.not_before)
        if self.curve and self.late_share and (end := self._game_day(closes)) > self.opens:
            # Late buyers of a game soon after the opening keep to the part of the curve that fits.
            within = np.interp(end - np.append(self.opens, days), *self.curve[2:])
            late = 1 - within[1:] / within[0] if within[0] else 1.0 * (days > self.opens)
            shares = shares + self.late_share * late.clip(0)
        return shares

    def turns(self, closes: float) -> np.ndarray:
        """Return the days on which the rate of arrivals for a game may change."""
        if self.comes_by_game:
            return self.booking_curve(closes)[0]
        if self.listed is not None:
            days = np.quantile(
                self.listed.days, np.linspace(0, 1, _TURNS_OF_A_LIST), method="lower"
            )
        else:
            days = self.curve.days if self.curve else np.array(self.window)
        if self.curve and self.late_share:
            days = np.append(
                days, (self._game_day(closes) - self.curve.days_before).clip(self.opens)
            )
        return np.maximum(days, self.not_before)

    def due(self, lottery: np.ndarray) -> np.ndarray:
        """Return the days of those who come once, from uniform draws."""
        if self.curve is None:
            return self.window[0] + lottery * (self.window[1] - self.window[0])
        return np.interp(lottery, self.curve.come_once, self.curve.days)

    def game_days(self, uniforms: np.ndarray, closes: np.ndarray) -> np.ndarray:
        """Return late buyers' days, by customer and game; infinite if a game is played too soon."""
        assert self.curve is not None
        ends = np.array([self._game_day(each) for each in closes])
        within = np.interp(ends - self.opens, self.curve.days_before, self.curve.come_late)
        before = np.interp((1 - uniforms) * within, self.curve.come_late, self.curve.days_before)
        days = np.where(within > 0, np.maximum(ends - before, self.opens), self.opens)
        return np.where(ends > self.opens, days, np.inf)

    def _game_day(self, closes: float) -> float:
        """Return when a game's sale ends, which without a date is when the window does."""
        return closes if closes < np.inf else self.window[1]

    def parties(self, uniforms: np.ndarray) -> np.ndarray:
        return self.party_sizes.take(self._kinds(uniforms))

    def mixes(self, uniforms: np.ndarray) -> np.ndarray:
        """Return each party's mix of price types, from the draws that gave its size."""
        if self.party_mixes is None:
            return np.zeros(uniforms.shape, np.int64)
        return self.party_mixes.take(self._kinds(uniforms))

    def _kinds(self, uniforms: np.ndarray) -> np.ndarray:
        # Counting the steps passed is several times as fast as a search, whose branches are random.
        passed = np.zeros(uniforms.shape, np.uint16)
        for step in self.party_cumulative[:-1]:
            passed += uniforms >= step
        return passed

    def tastes(self, normals: np.ndarray) -> np.ndarray:
        """Return each customer's price slope, then their deviation in each random term."""
        tastes = np.dot(normals, self.taste_factor)
        if self.is_lognormal:
            variance = np.square(self.taste_factor[:, 0]).sum()
            tastes[:, 0] = self.price_slope * np.exp(tastes[:, 0] - variance / 2)
        else:
            tastes[:, 0] += self.price_slope
        return tastes

    def held(self, uniforms: np.ndarray) -> np.ndarray:
        """Return the seat category that each customer holds, or -1 for none."""
        if self.held_shares is None:
            return np.full(len(uniforms), -1)
        categories = np.flatnonzero(self.held_shares)
        return categories[np.searchsorted(self.held_shares[categories].cumsum()[:-1], uniforms)]


def distribution_of(
    scenario: Scenario, segment: Segment, random_terms: list[str], listed: Applicants | None = None
) -> SegmentDistribution:
    kinds = [(size, 0, share) for size, share in segment.quantity.items()]
    if segment.parties:
        every = mixes_of(scenario)
        kinds = [
            (p.size, every.index(mix_of(scenario, p.tickets)), p.share) for p in segment.parties
        ]
    sizes, mixes, shares = zip(*sorted(kind for kind in kinds if kind[2] > 0), strict=True)
    cumulative = np.cumsum(shares)
    tastes = ["price", *random_terms]
    factor = np.zeros((len(segment.random.names) if segment.random else 0, len(tastes)))
    is_lognormal = segment.random is not None and "price" in segment.random.lognormal
    if segment.random:
        columns = [tastes.index(name) for name in segment.random.names]
        factor[:, columns] = _principal_factor(np.array(segment.random.covariance))
        factor[:, 0] /= 1 if is_lognormal else scenario.price_unit
    held = np.array([(segment.holders or {}).get(s.name, 0) for s in scenario.seat_categories])
    return SegmentDistribution(
        np.array(sizes, float),
        cumulative / cumulative[-1],
        segment.utility.price / scenario.price_unit,
        factor,
        *_timing(scenario, segment),
        listed,
        is_lognormal,
        held / held.sum() if segment.holders else None,
        _curve_of(segment) if listed is None else None,
        np.array(mixes) if any(mixes) else None,
        segment.channel == VISIT,
    )


def _curve_of(segment: Segment) -> ArrivalCurve | None:
    if segment.arrivals is None or segment.window is None:
        return None
    once, late = (np.array([(0.0, 0.0), *pairs]).T for _, pairs in segment.arrivals)
    total = once[1].sum() + late[1].sum()
    return ArrivalCurve(
        segment.window[0] + once[0], once[1].cumsum() / total, late[0], late[1].cumsum() / total
    )


def _principal_factor(covariance: np.ndarray) -> np.ndarray:
    """Return F with F'F = covariance, widest direction first.

    Unlike Cholesky's factor, it exists for a singular covariance.
    """
    variances, axes = np.linalg.eigh(covariance)
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    axes *= np.sign(axes[np.argmax(np.abs(axes) > 1e-6, axis=0), np.arange(len(axes))])
    return (axes * np.sqrt(np.maximum(variances, 0))).T[::-1]


def end_of_presale(scenario: Scenario) -> float:
    presales = [s for s in scenario.segments if s.channel == "presale"]
    ends = [s.window[1] for s in presales if s.window]
    return max(ends, default=DEFAULT_SALE_DAYS if presales else 0.0)


def _timing(scenario: Scenario, segment: Segment) -> tuple[tuple[float, float], float]:
    if segment.channel == SEASON:
        first, last = SEASON_WINDOW
        if segment.holders:
            return (first, RENEWALS_CLOSE), first
        has_holders = any(each.holders for each in scenario.segments)
        return (RENEWALS_CLOSE if has_holders else first, last), first
    if segment.channel == VISIT:
        opens = scenario.sale_opens
        days = [(game.date - opens).days + 1.0 for game in scenario.games if game.date and opens]
        return segment.window or (0.0, max(days, default=DEFAULT_SALE_DAYS)), 0.0
    presale_end = end_of_presale(scenario)
    if segment.channel == "presale":
        return segment.window or (0.0, presale_end), 0.0
    return segment.window or (presale_end, presale_end + DEFAULT_SALE_DAYS), presale_end


class Population(NamedTuple):
    """One replication's customers, numbered block by block and then in order of arrival."""

    segment: np.ndarray
    time: np.ndarray  # days after the pre-sale opens
    party: np.ndarray
    tastes: np.ndarray  # [customer, taste], as `SegmentDistribution.tastes` gives them
    choice_draw: np.ndarray  # [customer, game]: the uniform draw that settles each choice
    order: np.ndarray  # customers in the order in which they are served
    held: np.ndarray  # the seat category that a holder has, or -1
    if_lapsed: np.ndarray  # they come only if this holder lapses; -1 if they come anyway
    # [customer, game]: when a late buyer comes, and NaN for others. It has no rows without any.
    game_time: np.ndarray = np.empty((0, 1))
    visits: np.ndarray = np.empty(0, np.int64)  # flat places in `game_time`, in order of time
    game: np.ndarray = np.empty(0, np.int64)  # [customer]: the one game of a visit, or else -1
    mix: np.ndarray = np.empty(0, np.int64)  # [customer]: of price types, as the catalog has them

    @property
    def is_late(self) -> np.ndarray:
        """Whether each customer comes for each game on its own, and not once at their `time`."""
        if not len(self.game_time):
            return np.zeros(len(self.time), bool)
        return ~np.isnan(self.game_time[:, 0])

    def with_visits(self, game_time: np.ndarray) -> "Population":
        """Return the population with these times for its late buyers, who skip infinite ones."""
        places = np.flatnonzero(np.isfinite(game_time))
        return self._replace(
            game_time=game_time, visits=places[game_time.ravel()[places].argsort()]
        )


class Block(NamedTuple):
    """A group of customers who share random streams.

    It is either a segment, or a segment's holders drawn again as the single-game customers that
    they become if they lapse. A block of visits has room for more than ever come.
    """

    key: int
    size: int
    segment: int
    holders: int | None = None  # the segment that they would have lapsed from


def blocks_of(market: "Market") -> list[Block]:
    segments = market.scenario.segments
    names = [segment.name for segment in segments]
    return [
        Block(zlib.crc32(s.name.encode()), _room_for(market.scenario, s), n)
        for n, s in enumerate(segments)
    ] + [
        Block(zlib.crc32(f"{s.name}\n".encode()), s.size, names.index(s.lapsed.segment), n)
        for n, s in enumerate(segments)
        if s.lapsed
    ]


def _room_for(scenario: Scenario, segment: Segment) -> int:
    mean = scenario.customers_in(segment)
    if segment.channel != VISIT or not mean:
        return mean
    return math.ceil(mean + _SPARE_DEVIATIONS * (math.sqrt(mean) + 1))


def _draw_visits(
    market: "Market", segment: int, lottery: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the game and the day for each draw of the lottery, with game -1 for spare places."""
    distribution, games = market.distributions[segment], market.catalog.games
    curves = [distribution.booking_curve(closes) for closes in market.closes[games]]
    is_on_sale = np.array([shares[-1] > 0 for _, shares in curves])
    is_visited = market.utilities.allowed[segment, games].any(axis=1) & is_on_sale
    counts = rng.poisson(market.scenario.segments[segment].size * is_visited)
    wanted = np.repeat(np.arange(len(counts)), counts)[: len(lottery)]
    game = rng.permutation(np.pad(wanted, (0, len(lottery) - len(wanted)), constant_values=-1))
    day = np.full(len(lottery), distribution.opens)
    for number in np.flatnonzero(counts):
        (days, shares), own = curves[number], game == number
        day[own] = np.interp(lottery[own], shares, days)
    return game, day


def draw_population(market: "Market", seed: int, run: int, extra: int = 0) -> Population:
    """Draw one replication's customers, independently of prices and of other segments.

    Each value of `extra` gives further customers for the same run, for a market that grows.
    """
    segments, blocks = market.scenario.segments, blocks_of(market)
    sizes = [block.size for block in blocks]
    count, games, starts = sum(sizes), market.catalog.game_count, np.cumsum([0, *sizes])
    lottery, due, time, party = np.empty((4, count))
    tastes = np.empty((count, 1 + len(market.utilities.random_value)))
    choice_draw, (held, if_lapsed, game) = np.zeros((count, games)), np.full((3, count), -1)
    mix = np.zeros(count, np.int64)
    has_late = any(distribution.late_share for distribution in market.distributions)
    game_time = np.full((count * has_late, games), np.nan)
    for block, first in zip(blocks, starts, strict=False):
        segment, size = segments[block.segment], block.size
        distribution = market.distributions[block.segment]
        own, key = slice(first, first + size), (run, block.key, *[extra][:extra])
        listed = distribution.listed if block.holders is None else None
        stream(seed, *key, _ARRIVAL).random(out=lottery[own])
        if listed is None:
            lottery[own].sort()  # The engines then read memory in order, which is a third faster.
            party[own] = distribution.parties(kinds := stream(seed, *key, _PARTY).random(size))
            if distribution.party_mixes is not None:
                mix[own] = distribution.mixes(kinds)
        else:
            turn = np.lexsort((lottery[own], listed.days))
            lottery[own], party[own] = lottery[own][turn], listed.parties[turn]
        if distribution.comes_by_game:
            rng = stream(seed, *key, _VISITS)
            game[own], due[own] = _draw_visits(market, block.segment, lottery[own], rng)
            spare = first + np.flatnonzero(game[own] < 0)
            if_lapsed[spare] = spare  # They hold nothing, so they never lapse or come.
        elif listed is None or segment.channel == SEASON:
            due[own] = distribution.due(lottery[own])
        else:
            due[own] = listed.days
        time[own] = np.maximum(due[own], distribution.not_before)
        if distribution.late_share:
            late = first + np.flatnonzero(lottery[own] >= 1 - distribution.late_share)
            uniforms = stream(seed, *key, _VISITS).random((len(late), games))
            days = distribution.game_days(uniforms, market.closes[:games])
            is_allowed = market.utilities.allowed[block.segment, :games].any(axis=1)
            game_time[late] = np.where(is_allowed, days, np.inf)
        normals = np.empty((size, len(distribution.taste_factor)))
        if normals.size:
            stream(seed, *key, _TASTE).standard_normal(out=normals)
        tastes[own] = distribution.tastes(normals)
        if segment.channel in (SEASON, VISIT):  # They make one choice.
            column = np.maximum(game[own], 0)
            choice_draw[np.arange(first, first + size), column] = stream(
                seed, *key, _CHOICE
            ).random(size)
        else:
            stream(seed, *key, _CHOICE).random(out=choice_draw[own])
        if segment.holders and not extra:
            rng = stream(seed, *key, _HELD)
            held[own] = distribution.held((rng.permutation(size) + rng.random()) / max(size, 1))
        if block.holders is not None and (lapsed := segments[block.holders].lapsed):
            rng = stream(seed, *key, _STAYS)
            holder = starts[block.holders] + rng.permutation(size)
            stays = rng.random(size) < (0 if extra else lapsed.share)
            # The others point to themselves. They hold nothing, so they never lapse or come.
            if_lapsed[own] = np.where(stays, holder, np.arange(first, first + size))
    of_segment = np.repeat([block.segment for block in blocks], sizes)
    order = np.argsort(time, kind="stable")
    if (np.diff(time[order]) == 0).any():
        phase = np.array([PHASES.index(segment.channel) for segment in segments])[of_segment]
        order = np.lexsort((lottery, due, phase, time))
    people = Population(
        of_segment, time, party, tastes, choice_draw, order, held, if_lapsed, game=game, mix=mix
    )
    return people.with_visits(game_time) if has_late else people


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
