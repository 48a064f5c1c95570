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
_ARRIVAL, _PARTY, _TASTE, _CHOICE, _HELD, _STAYS = range(6)


class Applicants(NamedTuple):
    """A segment's listed customers, in order of selection time."""

    days: np.ndarray
    parties: np.ndarray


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

    def parties(self, uniforms: np.ndarray) -> np.ndarray:
        return self.party_sizes[np.searchsorted(self.party_cumulative[:-1], uniforms, "right")]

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
            opens, closes = distribution.window
            due[own] = opens + lottery[own] * (closes - opens)
        else:
            due[own] = listed.days
        time[own] = np.maximum(due[own], distribution.not_before)
        normals = stream(seed, *key, _TASTE).standard_normal((size, len(distribution.taste_factor)))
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
    return Population(of_segment, time, party, tastes, choice_draw, order, held, if_lapsed)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
