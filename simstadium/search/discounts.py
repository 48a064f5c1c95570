"""Price types' discounts, which change only where nearly every draw of the doubts gains by it."""

import math
from typing import NamedTuple

import numpy as np

from simstadium.errors import listing
from simstadium.numerics.threads import heartbeat
from simstadium.scenario import Market
from simstadium.search.constraints import Attendance, frozen_prices, locked_prices
from simstadium.search.objectives import MeanOverDoubts
from simstadium.search.policy import Policy

_STEPS = 20  # A new discount is a multiple of 5%.
MOST_LOSING = 0.05  # Of the draws.
_BATCH = 6  # Draws. Most trials have failed after a batch or two.


class Discount(NamedTuple):
    """A price type that is a discount on the list price, and where a policy may change that."""

    name: str
    number: int
    today: float
    cells: np.ndarray  # [product, category]

    def rivals(self, most_change: float) -> list[float]:
        """Return the round discounts that are allowed in its place, nearest first."""
        changes = {n / _STEPS: abs(n / _STEPS - self.today) for n in range(_STEPS)}
        allowed = [each for each, change in changes.items() if 1e-9 < change < most_change + 1e-9]
        return sorted(allowed, key=changes.__getitem__)


def open_discounts(market: Market, policy: Policy, source: str) -> list[Discount]:
    """List the discounts that a policy may change.

    Free tickets, surcharges and a type's own prices stay. So do the terms wherever the list price
    is frozen or locked.
    """
    if not policy.max_discount_change:
        return []
    catalog, is_open = market.catalog, market.prices > 0
    points = np.array([seats.price_point for seats in market.scenario.seat_categories])
    frozen = [each[:2] for each in frozen_prices(market, policy, source)]
    for product, point in [*frozen, *locked_prices(market, policy, source)]:
        is_open[product, points == point] = False
    found = []
    for number, each in enumerate(market.scenario.price_types, 1):
        cells = is_open & catalog.is_sold[number, :, None] & (catalog.share_of_list[number] > 0)
        if cells.any() and (each.discount > 0 or (each.discount == 0 and not each.prices)):
            found.append(Discount(each.name, number, each.discount, cells))
    return found


def with_best_discounts(
    prices: np.ndarray,
    discounts: list[Discount],
    policy: Policy,
    objective: MeanOverDoubts,
    attendance: Attendance,
) -> tuple[np.ndarray, dict[str, float]]:
    """Try each discount in turn at these list prices, and return the prices and the changes made.

    Of the rivals that gain in 95% of the draws, add `least_gain` and keep the policy's other
    promises, the one with the best mean gain is taken.
    """
    market, catalog = objective.market, objective.market.catalog
    takings = objective.flow(market.prices).tickets_by_type * catalog.by_type(market.prices)
    best, gains, changes = catalog.by_type(prices), objective.gains(prices), {}

    def is_allowed(trial: np.ndarray, before: np.ndarray) -> bool:
        if (_over_games(market, trial) > _over_games(market, before) + 1e-9).any():
            return False
        return not attendance.names or attendance.surplus(objective.flow(trial)).min() >= 0

    for discount in discounts:
        start, before = best, gains
        least = before.mean() + policy.least_gain * takings[discount.number].sum()
        for rival in discount.rivals(policy.max_discount_change):
            heartbeat()
            trial = start.copy()
            trial[discount.number, discount.cells] = ((1 - rival) * prices[discount.cells]).round(2)
            after = _if_supported(objective, trial, before) if is_allowed(trial, start) else None
            if after is None or after.mean() < least:
                continue
            if not policy.no_loss_share or objective.cvar_of(after) >= 0:
                best, gains, least, changes[discount.name] = trial, after, after.mean(), rival
    return best if changes else prices, changes


def _if_supported(
    objective: MeanOverDoubts, trial: np.ndarray, before: np.ndarray
) -> np.ndarray | None:
    """Return the gain in each draw, or None as soon as too many have failed to beat `before`."""
    gains, most = np.full(len(before), np.inf), math.floor(MOST_LOSING * len(before) + 1e-9)
    for draws in np.split(np.arange(len(before)), range(_BATCH, len(before), _BATCH)):
        gains[draws] = objective.gains_in(draws, trial)
        if (gains <= before).sum() > most:
            return None
    return gains


def _over_games(market: Market, by_type: np.ndarray) -> np.ndarray:
    """Return by how much each type's plans cost more than its games, beyond rounding to cents."""
    catalog = market.catalog
    over = by_type - catalog.covers @ (by_type[:, catalog.games] + 0.01)
    return np.maximum(over, 0) * catalog.is_sold[:, :, None] * catalog.has_part_plans


def discount_note(
    name: str, discounts: list[Discount], changes: dict[str, float], is_judged: bool
) -> str:
    """Say which discounts a policy changed, and which it kept and why."""

    def percent(share: float) -> str:
        return f"{round(100 * share, 1):g}%"

    moved = [
        f"{each.name} from {percent(each.today)} to {percent(changes[each.name])}"
        for each in discounts
        if each.name in changes
    ]
    kept = [
        f"{each.name} ({percent(each.today)})" for each in discounts if each.name not in changes
    ]
    reason = (
        "no change that it allows is sure to gain enough"
        if is_judged
        else "the scenario does not say how uncertain it is, so nothing supports a change"
    )
    sentences = [f"changes the discount for {listing(moved, len(moved))}."] if moved else []
    if kept:
        sentences.append(f"keeps today's discount for {listing(kept, len(kept))}: {reason}.")
    return f"Policy {name} {' It '.join(sentences)}"
