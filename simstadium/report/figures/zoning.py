"""The house before and after a rezoning, and the gain against how much is changed."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle, Wedge
from matplotlib.ticker import MaxNLocator

from simstadium.report.figures import style
from simstadium.report.figures.stadium import INNER_RADIUS, has_layout, wedges
from simstadium.report.figures.style import Drawn, styled
from simstadium.report.results import ZoningTables

_INCHES_A_LINE = 0.19
_MOST_NAMED = 200


@styled
def zoning(rezoning: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw the sections by price point, today and as proposed.

    If the scenario does not say where they are, they are tiles in the order of the manifest.

    Parameters
    ----------
    rezoning : Rezoning, ZoningTables, str or Path
        A result of `rezone`, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each section's price point and mean price, before and after.

    Examples
    --------
    >>> import simstadium as ss
    >>> appeal = {"101": 2.5, "102": 1.0}
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [
    ...         {"name": name, "price_point": "Lower", "capacity": 300} for name in appeal
    ...     ],
    ...     "prices": {"Lower": {"Final": 40}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1500, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.06, "seat_category": appeal}}
    ...     ],
    ... }
    >>> zoned = ss.rezone(club, {"constraints": {"max_change": 0.5}}, price_points=2, pin=["102"])
    >>> ss.plot.zoning(zoned, data=True)["to"].tolist()
    ['Lower Plus', 'Lower']
    """
    tables = style.tables_of(rezoning, ZoningTables)
    table = tables.results[["section", "from", "to", "price_today", "price"]]
    if data:
        return table
    lines = max(table["from"].nunique(), table["to"].nunique())
    height = 4.2 + (below := _INCHES_A_LINE * lines + 0.2)
    ax = ax or style.new_axes(8.2, height)
    ax.set_axis_off()
    # Colours go by rank, so that price points that are close in price can still be told apart.
    levels = np.unique(table[["price_today", "price"]])
    colours = colormaps[style.SEQUENTIAL](np.linspace(0.02, 0.95, len(levels)))
    seats = tables.origin["content"]["seat_categories"]
    sides = ("Today", "from", "price_today"), ("Proposed", "to", "price")
    for number, (title, point, price) in enumerate(sides):
        panel = ax.inset_axes((number / 2, below / height, 0.5, 0.95 - below / height))
        faces = colours[np.searchsorted(levels, table[price])]
        prices = [tables.names.money(each, 0 if each >= 10 else 2) for each in table[price]]
        _draw(panel, seats, faces, table["from"] != table["to"], prices)
        panel.set_title(title, size=11, pad=2)
        ranked = table.drop_duplicates(point).sort_values(price, ascending=False, kind="stable")
        panel.legend(
            [Patch(facecolor=face) for face in faces[ranked.index]],
            [
                f"{style.short(n, 34)}: {tables.names.price(p)}"
                for n, p in ranked[[point, price]].to_numpy()
            ],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            fontsize=9,
            labelspacing=0.3,
        ).set_in_layout(False)
    return ax


def _draw(
    ax: Axes, seats: list[dict[str, Any]], faces: np.ndarray, moves: pd.Series, prices: list[str]
) -> None:
    shapes = _bowl(ax, seats) if has_layout(seats) else _tiles(len(seats))
    for (shape, place, room), own, face, is_moved, price in zip(
        shapes, seats, faces, moves, prices, strict=True
    ):
        edge = (
            {"edgecolor": style.ORANGE, "lw": 2, "zorder": 2}
            if is_moved
            else {"edgecolor": "white"}
        )
        shape.set(facecolor=face, **edge)
        ax.add_patch(shape)
        if len(seats) <= _MOST_NAMED:
            words = "\n".join(
                style.short(word, max(int(room * 36), 5)) for word in own["name"].split()[:3]
            )
            words += f"\n{price}" * bool(room > 0.17)
            ink = {"ha": "center", "va": "center", "color": style.ink_on(face)}
            ax.text(
                *place[:2], words, ink, size=min(8, 90 * room), rotation=place[2], in_layout=False
            )
    ax.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), aspect="equal")
    ax.set_axis_off()


_Shape = tuple[
    Patch, tuple[float, float, float], float
]  # Its label's x, y and angle, and its room.


def _bowl(ax: Axes, seats: list[dict[str, Any]]) -> list[_Shape]:
    field = INNER_RADIUS * np.array([0.9, 1.5])
    ax.add_patch(Rectangle(tuple(-field / 2), *field, fill=False, edgecolor=style.GREY, lw=0.8))
    shapes: list[_Shape] = []
    for inner, outer, start, end in wedges(seats).to_numpy():
        radius, middle = (inner + outer) / 2, (start + end) / 2
        room = min(radius * np.radians(end - start), outer - inner)
        turn = (middle + 90) % 180 - 90 if room < 0.14 else 0  # A narrow wedge reads along itself.
        place = radius * np.cos(np.radians(middle)), radius * np.sin(np.radians(middle)), turn
        shapes.append((Wedge((0, 0), outer, start, end, width=outer - inner), place, room))
    return shapes


def _tiles(count: int) -> list[_Shape]:
    side = 2 / (across := math.ceil(math.sqrt(count)))
    corners = [(-1 + side * (n % across), 1 - side * (n // across + 1)) for n in range(count)]
    return [
        (Rectangle((x, y), side, side), (x + side / 2, y + side / 2, 0), min(side, 0.5))
        for x, y in corners
    ]


@styled
def zoning_gains(rezoning: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw the gain against the most price points, and against the most moves.

    Parameters
    ----------
    rezoning : Rezoning, ZoningTables, str or Path
        A result of `rezone`, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the `gain` at each `count` of each `limit`.

    Examples
    --------
    >>> import simstadium as ss
    >>> appeal = {"101": 2.5, "102": 1.0}
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [
    ...         {"name": name, "price_point": "Lower", "capacity": 300} for name in appeal
    ...     ],
    ...     "prices": {"Lower": {"Final": 40}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1500, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.06, "seat_category": appeal}}
    ...     ],
    ... }
    >>> zoned = ss.rezone(club, {"constraints": {"max_change": 0.5}})
    >>> ss.plot.zoning_gains(zoned, data=True).query("limit == 'price_points'")["count"].tolist()
    [1, 2]
    """
    tables = style.tables_of(rezoning, ZoningTables)
    curves = {"price_points": tables.by_price_points, "moves": tables.by_moves}
    if data:
        parts = [own.rename(columns={k: "count"}).assign(limit=k) for k, own in curves.items()]
        return pd.concat(parts, ignore_index=True)[["limit", "count", "gain"]]
    ax = ax or style.new_axes(8.2, 3.2)
    ax.set_axis_off()
    chosen = {"price_points": tables.results["to"].nunique(), "moves": len(tables.moves)}
    labels = {"price_points": "Price points, at most", "moves": "Sections moved, at most"}
    first = None
    for number, (key, own) in enumerate(curves.items()):
        panel = style.new_axes(given=ax.inset_axes((0.52 * number, 0, 0.46, 1), sharey=first))
        flat = panel.axhline(tables.without_moves["mean_gain"], color=style.GREY, ls="--", lw=1)
        panel.plot(own[key], own["gain"], color=style.BLUE, marker=".")
        dot = panel.plot(chosen[key], tables.with_moves["mean_gain"], "o", color=style.ORANGE)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        style.with_percents(panel, "y").set_xlabel(labels[key])
        first = first or panel
    panel.legend([*dot, flat], ["Proposed", "New prices alone"], fontsize=9, loc="center right")
    panel.tick_params(labelleft=False)
    assert first is not None
    first.set_ylabel("Gain in revenue")
    return ax
