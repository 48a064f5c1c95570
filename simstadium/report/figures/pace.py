"""The pace curves of a sale in progress."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from simstadium.report.figures import style
from simstadium.report.figures.style import BLUE, GREY, ORANGE, Drawn, styled
from simstadium.report.results import ForecastTables

_COLUMNS = 3
_KEY = ("Sold so far", "Forecast at unchanged prices", "Expected before the sale")


@styled
def pace(
    forecast: object, ax: Axes | None = None, *, game: str | None = None, data: bool = False
) -> Drawn:
    """Draw a game's tickets sold so far against the expected band, and its forecast.

    Parameters
    ----------
    forecast : Forecast, ForecastTables, str or Path
        A forecast, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    game : str, optional
        The game. By default it is the one whose new prices gain most.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the tickets by day, with their 95% bands.

    Examples
    --------
    >>> import simstadium as ss
    >>> _ = ss.simulate_exports("college-football", "sales")
    >>> result = ss.forecast("college-football", "sales", "current", as_of=10, runs=10)
    >>> ss.plot.pace(result, game="A1").get_title()
    'A1'
    """
    tables = style.tables_of(forecast, ForecastTables)
    first = [*tables.to_act_on["name"], *tables.results["name"]][0]
    name = style.chosen("game", game, tables.results["name"], first)
    curve = tables.pace[tables.pace["game"] == name].reset_index(drop=True)
    if data:
        return curve
    ax = style.new_axes(given=ax)
    _draw(ax, tables, name)
    ax.set(xlabel="Day of the sale", ylabel="Single-game tickets")
    ax.legend(ax.lines[:3], _KEY, loc="best", fontsize=9)
    return ax


@styled
def pace_grid(forecast: ForecastTables, *, games: Sequence[str]) -> Drawn:
    """Draw several games' pace curves side by side."""
    columns = min(len(games), _COLUMNS)
    rows = math.ceil(len(games) / columns)
    figure = style.new_figure(max(2.9 * columns, 7), 2.1 * rows + 0.8)
    for number, name in enumerate(games, 1):
        ax = style.new_axes(given=figure.add_subplot(rows, columns, number))
        _draw(ax, forecast, name)
        ax.tick_params(labelsize=9)
    figure.legend(ax.lines[:3], _KEY, loc="outside upper center", ncols=3, fontsize=9)
    figure.supxlabel("Day of the sale", size=10)
    figure.supylabel("Single-game tickets", size=10)
    return ax


def _draw(ax: Axes, forecast: ForecastTables, name: str) -> None:
    curve: pd.DataFrame = forecast.pace[forecast.pace["game"] == name]
    ax.plot(curve["day"], curve["sold"], color=BLUE, linewidth=2.2, zorder=4)
    for column, colour, dash, zorder in (("forecast", ORANGE, "--", 3), ("expected", GREY, ":", 2)):
        ax.plot(curve["day"], curve[column], color=colour, linestyle=dash, zorder=zorder)
        band = curve[f"{column}_low"], curve[f"{column}_high"]
        ax.fill_between(curve["day"], *band, color=colour, alpha=0.2, linewidth=0)
    ax.set_title(style.short(name), size=10)
    ax.set(xlim=(0, max(curve["day"].max(), 1)), ylim=(0, max(ax.get_ylim()[1], 1)))
    ax.locator_params(nbins=4)
    style.with_thousands(ax, "y")
