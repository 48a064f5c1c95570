"""Shrinking the appeal of sections with few sales towards that of their price point."""

import numpy as np

from simstadium.exports.venue import Venue

FEW_ORDERS = 50
"""With more, a section's own sales all but outweigh what its neighbours say."""

_LEAST_SPREAD = 0.2  # Assumed: of the log of the buyers that a seat draws, within a price point.


def shrunk(effects: np.ndarray, venue: Venue, orders: np.ndarray) -> np.ndarray:
    """Return effects by kind of party and section, as empirical Bayes estimates for the thin.

    Per seat, sections are taken to be normal around the others in their price point, with the
    spread that the well-sold ones show (Morris, 1983). An effect's error is 1 / sqrt(orders + 1).
    """
    is_thin = orders < FEW_ORDERS
    others = np.equal.outer(venue.point_of, venue.point_of) & ~np.eye(len(orders), dtype=bool)
    weights = others * np.minimum(orders, FEW_ORDERS)
    has_others = weights.any(axis=1)
    if not (is_thin & has_others).any():
        return effects
    per_seat = effects - np.log(np.maximum(venue.capacity.mean(axis=0), 1))
    gaps = per_seat - per_seat @ weights.T / np.maximum(weights.sum(axis=1), 1)
    noise, is_telling = 1 / (orders + 1), ~is_thin & has_others
    excess = (gaps.mean(axis=0) ** 2 - noise)[is_telling].sum() / max(is_telling.sum(), 1)
    spread = max(excess, _LEAST_SPREAD**2)
    return np.asarray(effects - (is_thin & has_others) * noise / (noise + spread) * gaps)
