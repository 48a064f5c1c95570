"""Figures. None touches pyplot or the user's matplotlib settings."""

import io
import math
import warnings

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from simstadium.report.tables import as_grid, percent

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8c959f"  # Okabe and Ito's, for colour-blind readers.

_MOST_LABELLED_GAMES, _MOST_LABELLED_ROWS, _MOST_TICKS = 13, 30, 42


def new_axes(width: float, height: float) -> Axes:
    ax = Figure(figsize=(width, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def with_thousands(ax: Axes, axes: str) -> Axes:
    for name in axes:
        getattr(ax, f"{name}axis").set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return ax


def plot_price_changes(
    changes: pd.DataFrame, ax: Axes | None = None, reach: float | None = None
) -> Axes:
    """A map of `price_changes`: orange for dearer and purple for cheaper, darkest at `reach`."""
    grid = as_grid(changes, "change")
    rows, columns = grid.shape
    if ax is None:
        size = (min(max(3.6 + 0.62 * columns, 6), 11), min(1.3 + 0.36 * rows, 12))
        ax = new_axes(*size)
    reach = reach or colour_reach([changes])
    scale = TwoSlopeNorm(0, vmin=-min(reach, 1), vmax=reach)  # No price falls by over 100%.
    mesh = ax.pcolormesh(grid.to_numpy(), cmap="PuOr_r", norm=scale, edgecolors="white", lw=0.5)
    labelled = columns <= _MOST_LABELLED_GAMES and rows <= _MOST_LABELLED_ROWS
    for (row, column), change in np.ndenumerate(grid.to_numpy() if labelled else np.empty((0, 0))):
        colour = "white" if abs(scale(change) - 0.5) > 0.3 else "black"
        ax.text(
            column + 0.5,
            row + 0.5,
            percent(change, 0),
            ha="center",
            va="center",
            color=colour,
            size=9,
        )
    games, points = _ticks(grid.columns), _ticks(grid.index)
    crowded = not labelled or max(map(len, games.values())) > 7
    # Without parse_math, a name with dollar signs would be read as a formula.
    ax.set_xticks(list(games), games.values(), rotation=90 if crowded else 0, parse_math=False)
    ax.set_yticks(list(points), points.values(), parse_math=False)
    ax.set(ylim=(rows, 0), xlabel="Game")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(mesh, ax=ax, format=PercentFormatter(1), label="Price change")
    return ax


def colour_reach(all_changes: list[pd.DataFrame]) -> float:
    """One colour scale for several maps, so that they can be compared."""
    return max(0.05, *(float(changes["change"].abs().fillna(0).max()) for changes in all_changes))


def _ticks(names: pd.Index) -> dict[float, str]:
    """Shortened names by position; of very many, every few, counted from the last."""
    positions = range(len(names) - 1, -1, -math.ceil(len(names) / _MOST_TICKS))
    return {
        n + 0.5: names[n] if len(names[n]) <= 24 else f"{names[n][:15]}…{names[n][-8:]}"
        for n in positions
    }


def as_svg(ax: Axes) -> bytes:
    """The same bytes for the same figure. Text stays text, for the viewer's fonts to draw."""
    buffer, figure = io.BytesIO(), ax.get_figure(root=True)
    assert figure is not None
    with (
        matplotlib.rc_context({"svg.hashsalt": "simstadium", "svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()
