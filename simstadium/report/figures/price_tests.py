"""The figures of a planned price test: its arms by game and week, and what it should teach."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from simstadium.report.figures import style
from simstadium.report.figures.style import BLUE, GREY, ORANGE, styled
from simstadium.report.price_test_tables import INTERVALS
from simstadium.report.results import PriceTestTables

_ARMS = {"high": ("High", ORANGE), "low": ("Low", BLUE), "apart": ("Zones apart", GREY)}
_THINNEST, _THICKEST, _MOST_DATES = 0.15, 0.9, 16


@styled
def arms(test: PriceTestTables) -> Axes:
    """Draw each game's arm in each week, as a bar that is thicker where more orders are due."""
    weeks = test.weeks.assign(arm=test.weeks["arm"].str.partition(",")[0])
    games = weeks["game"].unique().tolist()
    ax = style.new_axes(7.6, 1.5 + style.rows_height(len(games)))
    size = _THINNEST + (_THICKEST - _THINNEST) * np.sqrt(weeks["orders"] / weeks["orders"].max())
    shown = {arm: look for arm, look in _ARMS.items() if (weeks["arm"] == arm).any()}
    for arm, (_, colour) in shown.items():
        own = weeks[weeks["arm"] == arm]
        ax.barh(own["game"].map(games.index), 7, size[own.index], own["day"], color=colour)
    style.name_ticks(ax, "y", map(test.names.label, games))
    days = weeks.drop_duplicates("day").sort_values("day")
    days = days[:: 1 + len(days) // _MOST_DATES]
    ax.set_xticks(days["day"], days["from"], rotation=90 * bool(test.change_day), size=8)
    ax.set_xlabel("" if test.change_day else "Day of the sale")
    patches = [Patch(color=colour) for _, colour in shown.values()]
    style.legend(ax, patches, (name for name, _ in shown.values()), beside=False)
    return ax


@styled
def intervals(test: PriceTestTables) -> Axes:
    """Draw the elasticity's interval now, and after the season with the test and without."""
    ax, estimate = style.new_axes(6.6, 2), test.totals["elasticity"]
    for row, name in enumerate(INTERVALS):
        (low, high), colour = test.interval(name), BLUE if name == "with_test" else GREY
        ax.plot([low, high], [row, row], color=colour, lw=4, solid_capstyle="butt")
        ax.plot(estimate, row, "o", color="black", ms=4)
        ax.text(estimate, row - 0.15, f"{low:.2f} to {high:.2f}", ha="center", size=8)
    style.name_ticks(ax, "y", (label.replace(", ", ",\n") for label in INTERVALS.values()))
    ax.set_xlabel("Price elasticity of single tickets")
    return ax
