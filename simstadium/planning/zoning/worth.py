"""What a seat in each section is worth to single-game buyers, in money, and how sure that is."""

import numpy as np

from simstadium.scenario import Market
from simstadium.scenario.shifts import Shifts


def worth_of(market: Market) -> np.ndarray:
    """Return each section's worth, up to a constant, or NaN if nobody minds the price.

    A section that is twice as large draws twice the buyers if its seats are no better.
    """
    utilities, games = market.utilities, market.catalog.games
    size = np.log(np.maximum(market.capacity[games].mean(axis=0), 1))
    worth = np.zeros(len(size))
    for number, money in (weights := _money_per_utility(Shifts(market))).items():
        party = market.scenario.segments[number].mean_party
        appeal = utilities.base_utility[number, games].mean(axis=0)
        appeal = appeal + party * utilities.per_ticket[number]
        worth += money * (appeal - utilities.nest[number] * size)
    return worth if weights else worth * np.nan


def worth_errors(market: Market, zoning: np.ndarray) -> np.ndarray:
    """Return the standard error of each section's worth against the others in its price point."""
    shifts, is_beside = Shifts(market), zoning[:, None] == zoning
    doubt = shifts.covariance_of_doubts() + shifts.covariance_of_estimates()
    others = is_beside & ~np.eye(len(zoning), dtype=bool)
    against = np.eye(len(zoning)) - others / np.maximum(others.sum(axis=1, keepdims=True), 1)
    variances = np.einsum("as,st,at->a", against, doubt[shifts.seats, shifts.seats], against)
    return np.asarray(np.sqrt(variances.clip(0)) * sum(_money_per_utility(shifts).values()))


def _money_per_utility(shifts: Shifts) -> dict[int, float]:
    """Weight each single-game segment that minds the price by its share of their tickets."""
    slopes = [-shifts.market.distributions[number].price_slope for number in shifts.segments]
    minding = [
        row for row in zip(shifts.segments, shifts.shares, slopes, strict=True) if row[2] > 0
    ]
    total = sum(share for _, share, _ in minding)
    return {number: share / total / slope for number, share, slope in minding}
