"""How each segment's customers are distributed, and the draw of one replication's customers."""

import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simstadium.scenario.schema import SEASON, Scenario, Segment

if TYPE_CHECKING:
    from simstadium.scenario.market import Market

SEASON_WINDOW = (-30.0, 0.0)
RENEWALS_CLOSE = -15.0  # Holders decide before this day, and new buyers come after it.
DEFAULT_SALE_DAYS = 30.0

PHASES = (SEASON, "presale", "public")
_ARRIVAL, _PARTY, _TASTE, _CHOICE, _HELD, _STAYS, _VISITS = range(7)
_TURNS_OF_A_LIST = 25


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

    party_sizes: np.ndarray
    party_cumulative: np.ndarray
    price_slope: float  # mean utility of one unit of money
    taste_factor: np.ndarray  # [normal draw, taste]: taste 0 is price, then the random terms
    window: tuple[float, float]
    not_before: float  # when the segment's phase opens
    listed: Applicants | None = None
    is_lognormal: bool = False  # Taste 0 is then the log of a multiple of `price_slope`.
    held_shares: np.ndarray | None = None  # [category], for holders
    curve: ArrivalCurve | None = None  # Without one, customers come evenly over the window.

    @property
    def opens(self) -> float:
        return max(self.window[0], self.not_before)

    @property
    def late_share(self) -> float:
        """The share of late buyers, who come for each game on its own."""
        return float(self.curve.come_late[-1]) if self.curve else 0.0

    def arrived(self, days: np.ndarray, closes: float) -> np.ndarray:
        """Return the share who have come before each day, for a game that `closes` then."""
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
        # Counting the steps passed is several times as fast as a search, whose branches are random.
        passed = np.zeros(uniforms.shape, np.uint16)
        for step in self.party_cumulative[:-1]:
            passed += uniforms >= step
        return self.party_sizes.take(passed)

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
    sizes = sorted(size for size, share in segment.quantity.items() if share > 0)
    cumulative = np.cumsum([segment.quantity[size] for size in sizes])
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
    they become if they lapse.
    """

    key: int
    size: int
    segment: int
    holders: int | None = None  # the segment that they would have lapsed from


def blocks_of(market: "Market") -> list[Block]:
    segments = market.scenario.segments
    names = [segment.name for segment in segments]
    return [Block(zlib.crc32(s.name.encode()), s.size, n) for n, s in enumerate(segments)] + [
        Block(zlib.crc32(f"{s.name}\n".encode()), s.size, names.index(s.lapsed.segment), n)
        for n, s in enumerate(segments)
        if s.lapsed
    ]


def draw_population(market: "Market", seed: int, run: int, extra: int = 0) -> Population:
    """Draw one replication's customers, independently of prices and of other segments.

    Each value of `extra` gives further customers for the same run, for a market that grows.
    """
    segments, blocks = market.scenario.segments, blocks_of(market)
    sizes = [block.size for block in blocks]
    count, games, starts = sum(sizes), len(market.products) - 1, np.cumsum([0, *sizes])
    lottery, due, time, party = np.empty((4, count))
    tastes = np.empty((count, 1 + len(market.utilities.random_value)))
    choice_draw, (held, if_lapsed) = np.zeros((count, games)), np.full((2, count), -1)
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
            party[own] = distribution.parties(stream(seed, *key, _PARTY).random(size))
        else:
            turn = np.lexsort((lottery[own], listed.days))
            lottery[own], party[own] = lottery[own][turn], listed.parties[turn]
        if listed is None or segment.channel == SEASON:
            due[own] = distribution.due(lottery[own])
        else:
            due[own] = listed.days
        time[own] = np.maximum(due[own], distribution.not_before)
        if distribution.late_share:
            late = first + np.flatnonzero(lottery[own] >= 1 - distribution.late_share)
            uniforms = stream(seed, *key, _VISITS).random((len(late), games))
            days = distribution.game_days(uniforms, market.closes[:-1])
            is_allowed = market.utilities.allowed[block.segment, :-1].any(axis=1)
            game_time[late] = np.where(is_allowed, days, np.inf)
        normals = np.empty((size, len(distribution.taste_factor)))
        if normals.size:
            stream(seed, *key, _TASTE).standard_normal(out=normals)
        tastes[own] = distribution.tastes(normals)
        if segment.channel == SEASON:
            choice_draw[own, 0] = stream(seed, *key, _CHOICE).random(size)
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
    people = Population(of_segment, time, party, tastes, choice_draw, order, held, if_lapsed)
    return people.with_visits(game_time) if has_late else people


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
