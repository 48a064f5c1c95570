"""How the fluid model allows for chance in the small seat categories of a large house.

Among many customers, the parties that ask for one category come as a Poisson process. Its expected
seats left then fall together with its *availability*, the share of the tickets asked for that find
room. A *taper* gives the availability as a step function of the seats left, and scales the
category's attraction by it. So the category closes little by little, and not at one moment.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from simstadium.evaluation.stock import FluidModel, Levels, Tapers
from simstadium.evaluation.strata import party_shares
from simstadium.scenario import Market

MOST_CHOICES = 200_000
"""The mean-field model is slow where customers times products times seat categories exceed this."""

_LEAST_CUSTOMERS = 500  # Fewer would not come as a Poisson process.
# A taper's steps end at so many standard deviations from the demand that would just fill the
# seats. The last ones are for the small parties that go on taking odd seats.
_DEVIATIONS = np.array([-2.4, -1.6, -1.1, -0.7, -0.35, 0, 0.35, 0.75, 1.2, 1.8, 2.7, 4.5, 9])
_RENEWAL_RATE = 0.85  # Assumed. It only sets how much chance there is in the holders' seats.
_LEAST_PACE = 0.1  # The rest of a stronger `seats_left` effect sets in at one moment.


def is_large_house(market: Market) -> bool:
    """Say whether the fluid model with tapers should stand in for the mean-field model."""
    customers = market.scenario.customers
    return customers >= _LEAST_CUSTOMERS and customers * market.capacity.size > MOST_CHOICES


def find_tapers(market: Market, model: FluidModel, is_small: np.ndarray) -> Tapers:
    """Give a taper to each small pool."""
    levels, capacity, reserved = model.levels, model.capacity, model.reserved
    sizes, shares, scarcity = _crowds(market, model)
    shares *= sizes <= capacity[:, :, None]  # The fluid model itself turns the others away.
    is_tapered, asked = is_small & shares.any(axis=2), sizes * (shares > 0)
    if not is_tapered.any():
        return model.tapers
    # Of r holders' seats, r (1 - p) come free on average, with a variance of r p (1 - p). That
    # adds to the variance of the demand for them, as if r p^2 seats were not there. What remains
    # must hold the same parties, and leave the same odd seats.
    settled = np.minimum(reserved * _RENEWAL_RATE**2, capacity - asked.max(axis=2, initial=0))
    multiple = np.maximum(np.gcd.reduce(asked, axis=2), 1)
    at_stake = (capacity - settled // multiple * multiple).astype(np.int64)
    row, count, parts = np.full(is_small.shape, -1), 0, []
    crowds = np.dstack([shares, scarcity])[is_tapered].round(9)
    distinct, crowd_of = np.unique(crowds, axis=0, return_inverse=True)
    for number, crowd in enumerate(distinct):
        own = tuple(np.argwhere(is_tapered)[crowd_of.ravel() == number].T)
        seats, place = np.unique(at_stake[own], return_inverse=True)
        row[own], count = count + place, count + len(seats)
        parts.append(_tapers_of(seats, levels, sizes, *np.split(crowd, [len(sizes)])))
    return Tapers(row, *map(np.concatenate, zip(*parts, strict=True)))


def _crowds(market: Market, model: FluidModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Describe the customers who may buy from each pool.

    This returns the sizes of party, the share of each, and the mean utility of each level.
    """
    levels, reach = model.levels, model.blocks.reach(market.utilities)
    sizes = levels.parties[levels.parties > 0]
    asked = np.array(  # [segment, row, size]
        [
            (np.minimum.outer(limits, each.party_sizes)[:, None] == sizes[:, None])
            @ party_shares(each)
            for each, limits in zip(market.distributions, reach.max(axis=2), strict=True)
        ]
    )
    # A segment of no stated size may still have lapsed holders.
    customers = np.resize([max(each.size, 1) for each in market.scenario.segments], len(asked))
    weights = customers[:, None, None] * (reach > 0)
    weights = weights / np.maximum(weights.sum(axis=0), 1)
    stratum = np.unique(model.cohorts.segment, return_index=True)[1]  # One for each segment.
    per_ticket = (asked @ sizes)[:, :, None] * levels.scarcity_per_ticket[stratum, None]
    return (
        sizes.astype(np.int64),
        np.einsum("spc,spq->pcq", weights, asked),
        np.einsum("spc,spl->pcl", weights, levels.scarcity[stratum, None] + per_ticket),
    )


def _tapers_of(
    seats: np.ndarray, levels: Levels, sizes: np.ndarray, shares: np.ndarray, scarcity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `floor` and `availability` for each number of seats, among one crowd."""
    states, shares = np.arange(seats.max() + 1), shares / shares.sum()
    level = (states <= levels.floor[:, None]).sum(axis=0)
    pace = np.exp((scarcity - scarcity[level].max()).clip(np.log(_LEAST_PACE), 0))
    mean, at_state = sizes @ shares, pace[level]

    # The root of a Poisson count has the same spread at any mean.
    spread = np.sqrt(sizes**2 @ shares / mean) / 2
    wanted = np.square((np.sqrt(seats)[:, None] + spread * _DEVIATIONS).clip(0))
    # Where few seats left put buyers off, more must be asked for to sell as many.
    clock, unsold = np.cumsum(1 / at_state), seats[:, None] - wanted
    asked = clock[seats, None] - np.interp(unsold, states, clock) - unsold.clip(max=0) / at_state[0]

    # Each party that comes buys at the state's pace, if it fits. This starts from every state.
    parties = asked / mean
    counts = np.arange(int(parties.max() + 8 * np.sqrt(parties.max())) + 8)
    after = np.where(states >= sizes[:, None], states - sizes[:, None], states)
    expected, left_after = states.astype(float), np.empty((len(seats), len(counts)))
    for count in counts:
        left_after[:, count] = expected[seats]
        expected += at_state * (shares @ expected[after] - expected)
    chances = np.exp(xlogy(counts, parties[..., None]) - parties[..., None] - gammaln(counts + 1))
    left = np.einsum("tsn,tn->ts", chances, left_after)

    floor = np.pad(left, ((0, 0), (0, 1)), constant_values=-np.inf)
    sold = (-np.diff(left) / np.maximum(np.diff(asked), 1e-9)).clip(0, 1)
    # The fluid model applies the level's own pace again.
    return floor, np.pad(
        sold[:, :, None] / pace, ((0, 0), (1, 1), (0, 0)), constant_values=((0, 0), (1, 0), (0, 0))
    )
