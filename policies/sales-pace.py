"""A sale rule: raise a game's prices while it sells ahead of pace, and lower them while behind."""

from typing import Any


def rule(
    sale: Any, step: float = 0.03, band: float = 0.05, reach: float = 0.25, target: float = 1.0
) -> None:
    """On pace, a game sells `target` of its single seats as evenly as its sale elapses.

    More than `band` off that, all its prices move by `step`, and at most `reach` from the first.
    """
    sold = sale.sold.sum(axis=1)
    first_prices, plan_seats = sale.memory.setdefault("opening", (sale.prices, sold))
    singles = sold - plan_seats
    on_offer = singles + (sale.free + sale.held).sum(axis=1)
    lead = singles / on_offer - target * sale.elapsed
    factor = sale.memory.get("factor", 1.0) + step * ((lead > band) * 1 - (lead < -band) * 1)
    sale.memory["factor"] = factor = factor.clip(1 - reach, 1 + reach)
    sale.set_prices(first_prices.mul(factor, axis=0).round(2))
