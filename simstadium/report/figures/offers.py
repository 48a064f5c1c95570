"""Figures of a new offer."""

import math

from matplotlib.axes import Axes

from simstadium.report.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    new_axes,
    rows_height,
    short,
    styled,
    with_money,
    with_thousands,
)
from simstadium.report.offer_tables import buyers_word
from simstadium.report.results import OfferTables


@styled
def break_even(tables: OfferTables) -> Axes:
    """Draw the revenue that an offer adds against the new buyers that it brings."""
    ax, curve, assumed = new_axes(), tables.curve, tables.curve.query("is_in_range")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(curve["new_buyers"], curve["revenue_added"], color=BLUE, linewidth=1)
    ax.plot(
        assumed["new_buyers"],
        assumed["revenue_added"],
        color=BLUE,
        linewidth=4,
        solid_capstyle="butt",
        marker="o" if len(assumed) == 1 else "",
        label="Assumed range",
    )
    if not math.isnan(needed := tables.totals["break_even"]) and needed:
        ax.plot(needed, 0, "D", color=ORANGE, label=f"Break-even: {needed:,.0f}")
    ax.set(xlabel=buyers_word(tables).capitalize(), ylabel="Revenue added")
    ax.legend()
    return with_money(with_thousands(ax, "x"), "y", tables.names.currency)


@styled
def effects(tables: OfferTables) -> Axes:
    """Draw what each effect of an offer adds to revenue, or takes from it."""
    labels = [*(short(each, 44) for each in tables.results["effect"]), "In all"]
    sums = [*tables.results["revenue"], tables.results["revenue"].sum()]
    ax = new_axes(height=0.8 + rows_height(len(sums)))
    colours = [*(BLUE if each > 0 else ORANGE for each in sums[:-1]), GREY]
    bars = ax.barh(range(len(sums)), sums, color=colours)
    ax.bar_label(bars, [tables.names.money(each, signed=True) for each in sums], padding=3)
    ax.axvline(0, color=GREY, linewidth=0.8)
    reach = 0.3 * (max(*sums, 0) - min(*sums, 0)) or 1
    ax.set(xlim=(min(*sums, 0) - reach, max(*sums, 0) + reach), xticks=[], xlabel="Revenue added")
    ax.set_yticks(range(len(sums)), labels)
    ax.invert_yaxis()
    return ax
