"""Heat maps."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from simstadium.report.figures.style import colour_bar, ink_on, name_ticks, new_axes

_MOST_LABELLED_ROWS, _CHARACTERS_ACROSS = 30, 72


def heat(
    grid: pd.DataFrame,
    ax: Axes | None,
    colours: str,
    scale: Normalize,
    text: Callable[[float], str],
    label: str,
) -> Axes:
    """Cells show their values where there is room."""
    (rows, columns), values = grid.shape, grid.to_numpy(float)
    ax = ax or new_axes(min(max(3.6 + 0.62 * columns, 6), 8.6), min(1.6 + 0.3 * rows, 9))
    mesh = ax.pcolormesh(values, cmap=colours, norm=scale, edgecolors="white", lw=0.5)
    widest = max(len(text(value)) + 1 for value in values.flat)
    if columns * widest <= _CHARACTERS_ACROSS and rows <= _MOST_LABELLED_ROWS:
        for (row, column), value in np.ndenumerate(values):
            ink = "black" if np.isnan(value) else ink_on(mesh.cmap(scale(value)))
            place = {"ha": "center", "va": "center", "color": ink, "size": 9}
            ax.text(column + 0.5, row + 0.5, text(value), place, in_layout=False)
    name_ticks(ax, "x", grid.columns, 0.5)
    name_ticks(ax, "y", grid.index, 0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    colour_bar(ax, mesh, text, label=label)
    return ax
