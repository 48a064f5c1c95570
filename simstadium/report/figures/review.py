"""The figures of a season's review."""

import numpy as np
from matplotlib.axes import Axes

from simstadium.report.figures import style
from simstadium.report.figures.style import BLUE, GREY, ORANGE, styled
from simstadium.report.results import ReviewTables
from simstadium.report.review_tables import STEPS

_ESTIMATES = {
    "elasticity_before": "Before the season",
    "elasticity": "After it, by the model",
    "plain_elasticity": "The test's arms alone",
}


@styled
def bridge(review: ReviewTables) -> Axes:
    """Draw each step from last season's revenue to this one's as a bar."""
    steps, money = review.bridge[1:], review.names.money
    totals, amounts = review.bridge["total"].to_numpy(), steps["amount"].to_numpy()
    ax, rows = (
        style.new_axes(height=1 + style.rows_height(len(steps) + 2)),
        np.arange(len(steps)) + 1,
    )
    bars = ax.barh(rows, amounts, 0.6, totals[:-1], color=np.where(amounts < 0, ORANGE, BLUE))
    ax.bar_label(
        bars, [money(each, signed=True) for each in np.diff(totals.round())], padding=3, size=8
    )
    ax.vlines(totals, np.arange(len(totals)), np.arange(len(totals)) + 1, GREY, lw=0.8)
    for row, total in ((0, totals[0]), (len(totals), totals[-1])):
        ax.plot(total, row, "o", color="black")
        ax.annotate(money(total), (total, row), (6, -3), textcoords="offset points", size=8)
    style.name_ticks(ax, "y", [*(STEPS[step][0] for step in review.bridge["step"]), "This season"])
    margin = 0.25 * np.ptp(totals) + 1
    ax.set_xlim(totals.min() - margin, totals.max() + margin)
    ax.locator_params("x", nbins=4)
    return style.with_money(ax, "x", review.names.currency)


@styled
def elasticities(review: ReviewTables) -> Axes:
    """Draw each estimate of the elasticity with its interval."""
    totals, keys = review.totals, [key for key in _ESTIMATES if key in review.totals]
    ax = style.new_axes(height=0.9 + style.rows_height(len(keys)))
    for row, key in enumerate(keys):
        colour = BLUE if row else GREY
        ax.plot([totals[f"{key}_low"], totals[f"{key}_high"]], [row, row], color=colour, lw=2)
        ax.plot(totals[key], row, "o", color=colour)
    style.name_ticks(ax, "y", [_ESTIMATES[key] for key in keys])
    ax.set_xlabel("Price elasticity of single tickets")
    return ax
