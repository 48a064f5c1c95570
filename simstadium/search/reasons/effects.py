"""Where a change of one price takes its buyers, and the money with them."""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation import Flow
from simstadium.search.reasons.trials import Trials


class Part(NamedTuple):
    """The change in the sales of some of the products and seats."""

    seats: float  # A plan counts once for each of its games.
    revenue: float
    chief: int  # The line whose seats change most against those of the line that moved.


class Effect(NamedTuple):
    """What one change does, against today's value of that line and the new values of the rest.

    The revenues of `own`, `elsewhere` and `tied` add up to `revenue`.
    """

    values: np.ndarray  # without the change
    before: Flow  # at those values
    revenue: float
    value: float  # Revenue, with any other income that the policy counts.
    seats: float  # The line's own, without the change.
    price: float  # What each of its seats brings in after it.
    premium: float  # What those who buy it at either price pay more.
    rise: float  # The change in what a seat costs, as a fraction.
    own: Part
    elsewhere: dict[str, Part]  # in "dearer" and "cheaper" seats, in "plans" and in "singles"
    tied: float  # The revenue from moving the plans whose prices are made from this one.

    @property
    def response(self) -> float:
        """The change in the line's own tickets, as a fraction."""
        return self.own.seats / max(self.seats, 1e-9)

    @property
    def new_seats(self) -> float:
        """The change in the seats sold in the whole house."""
        return self.own.seats + sum(part.seats for part in self.elsewhere.values())

    def share_of(self, seats: float) -> float:
        """Return seats as a share of those that the line wins or loses."""
        return min(abs(seats) / max(abs(self.own.seats), 1e-12), 1.0)


def effect_of(trials: Trials, number: int) -> Effect:
    """Make one change last of all, and then move any plans that are tied to it."""
    lines, catalog = trials.lines, trials.market.catalog
    line, without = lines.all[number], trials.moved(number, lines.today[number])
    values = without.copy()
    values[number] = lines.new[number]
    before = trials.flow(without)
    after = trials.flow(values) if number in trials.ties else trials.new
    games = catalog.covers.sum(axis=1)[:, None]
    seats = (after.tickets_by_type - before.tickets_by_type) * games
    prices, old_prices = lines.prices(values), lines.prices(without)
    takings = after.tickets_by_type * prices
    revenue = takings - before.tickets_by_type * old_prices

    owner = np.where(lines.line_of < 0, lines.line_of[0], lines.line_of)
    is_own, is_alike, is_plan = np.zeros((3, *owner.shape), bool)
    if line.kind == "discount":
        is_own[line.price_type] = lines.line_of[line.price_type] < 0
    else:
        is_own = owner == number
    is_alike[:, line.products], is_plan[:, catalog.plans] = True, True
    is_dearer = lines.new[lines.line_of[0]] >= lines.new[lines.line_of[0][line.cells]].min()
    way = -np.sign(seats[is_own].sum())

    def part(cells: np.ndarray) -> Part:
        by_line = np.bincount(owner[cells], way * seats[cells], len(lines.all))
        return Part(float(seats[cells].sum()), float(revenue[cells].sum()), int(by_line.argmax()))

    places = {
        "dearer": is_alike & is_dearer,
        "cheaper": is_alike & ~is_dearer,
        "plans": ~is_alike & is_plan,
        "singles": ~is_alike & ~is_plan,
    }
    sold = [float((flow.tickets_by_type * games)[is_own].sum()) for flow in (before, after)]
    kept = np.minimum(before.tickets_by_type, after.tickets_by_type)[is_own]
    premium = float(kept @ (prices - old_prices)[is_own])
    return Effect(
        without,
        before,
        trials.new.revenue - before.revenue,
        trials.value(trials.new) - trials.value(before),
        sold[0],
        float(takings[is_own].sum()) / max(sold[1], 1e-12),
        premium,
        premium / max(float(kept @ old_prices[is_own]), 1e-12),
        part(is_own),
        {name: part(cells & ~is_own) for name, cells in places.items()},
        trials.new.revenue - after.revenue,
    )
