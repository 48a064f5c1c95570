"""The back-test's figures."""

import pandas as pd
from matplotlib.axes import Axes

from simstadium.report.figures.style import BLUE, GREY, ORANGE, new_axes, with_thousands


def plot_backtest(backtest: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Predicted against actual tickets, with a point for each game and seat category."""
    ax = ax or new_axes(6, 4.6)
    cells = backtest.groupby(["game", "seat_category"]).sum(numeric_only=True).reset_index()
    top = 1.05 * max(cells["actual_tickets"].max(), cells["predicted_tickets"].max(), 1)
    ax.plot([0, top], [0, top], color=GREY, lw=1, label="Equal", zorder=1)
    is_season = cells["game"] == "season"
    for own, label, colour, marker in (
        (cells[~is_season], "Single game", BLUE, "o"),
        (cells[is_season], "Season", ORANGE, "s"),
    ):
        if own["actual_tickets"].any():
            ax.scatter(
                own["actual_tickets"],
                own["predicted_tickets"],
                22,
                colour,
                marker=marker,
                label=label,
                alpha=0.8,
                lw=0,
            )
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Tickets sold", ylabel="Tickets predicted")
    ax.legend(frameon=False, loc="upper left")
    return with_thousands(ax, "xy")


def plot_pace(pace: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = ax or new_axes(6, 3.4)
    ax.plot(pace["day"], pace["actual"], color=BLUE, label="Sold")
    ax.plot(pace["day"], pace["predicted"], color=ORANGE, ls="--", label="Predicted")
    ax.set(
        xlabel="Days after single games went on sale", ylabel="Single-game tickets", ylim=(0, None)
    )
    ax.legend(frameon=False, loc="lower right")
    return with_thousands(ax, "y")
