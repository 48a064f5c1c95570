"""A sweep's heat maps and tornado chart."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from simstadium.errors import InputError
from simstadium.report.figures import style
from simstadium.report.figures.style import BLUE, ORANGE, Drawn, heat, styled
from simstadium.report.results import SweepTables
from simstadium.report.sweep_tables import (
    FRACTIONS,
    brief_names,
    form_for,
    heading_of,
    is_inert,
    levels_of,
)
from simstadium.report.tables import amount

_MOST_BARS = 15


def _sweep_and_policy(result: object, policy: str | None) -> tuple[SweepTables, str]:
    """Return the tables and the chosen policy, which by default is the last."""
    tables = style.tables_of(result, SweepTables)
    names = tables.results["policy"]
    return tables, style.chosen("policy", policy, names, names.iloc[-1])


@styled
def heat_map(
    sweep: object,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    measure: str | None = None,
    policy: str | None = None,
    data: bool = False,
) -> Drawn:
    """Draw a measure's mean by two of a sweep's inputs, averaged over the others.

    Parameters
    ----------
    sweep : Sweep, SweepTables, str or Path
        A sweep, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    x, y : str, optional
        The inputs across and down. By default they are the two most influential, and a lone input
        is set against the policies.
    measure : str, optional
        A numeric column of the results. By default it is the sweep's own measure.
    policy : str, optional
        The policy to show. By default it is the last.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the grid of means.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> vary = {"segments.Fans.size": [50, 100], "segments.Fans.utility.price": [-6.0, -4.0]}
    >>> sweep = ss.sweep({"scenario": scenario, "policies": ["current"], "vary": vary})
    >>> ss.plot.heat_map(sweep, measure="revenue", data=True).round().to_numpy().tolist()
    [[1985.0, 3970.0], [2840.0, 5414.0]]
    """
    tables, policy = _sweep_and_policy(sweep, policy)
    ranked = tables.ranking["input"][tables.ranking["policy"] == policy]
    known = list(dict.fromkeys([*ranked, *tables.inputs, "policy"]))
    if len(known) < 2:
        raise InputError("A heat map needs an input that varies. Add one under [vary].")
    x = style.chosen("input", x, known, next(name for name in known if name != y))
    y = style.chosen("input", y, known, next(name for name in known if name != x))
    if x == y:
        raise InputError(f"x and y are both {x}. Give two different inputs.")
    cells = tables.varied
    measure = style.chosen(
        "measure", measure, cells.select_dtypes("number").columns, tables.measure
    )
    cells = cells if "policy" in (x, y) else cells[cells["policy"] == policy]
    levels = [levels_of(cells[name], tables.is_grid) for name in (y, x)]
    grid = cells[measure].astype(float).groupby(levels, observed=False).mean().unstack()
    if data:
        return grid
    values = grid.to_numpy()[~np.isnan(grid.to_numpy())]
    scale = Normalize(*((values.min(), values.max()) if len(values) else (0, 1)))
    text = partial(amount, form=form_for(measure, values))
    ax = heat(grid, ax, style.SEQUENTIAL, scale, text, heading_of(measure))
    names = brief_names(tables.inputs) | {"policy": "Policy"}
    ax.set(xlabel=style.short(names[x], 60), ylabel=_broken(names[y], 24))
    return ax


@styled
def tornado(
    sweep: object, ax: Axes | None = None, *, policy: str | None = None, data: bool = False
) -> Drawn:
    """Draw how far each input moves the sweep's measure from its mean, and at which values.

    Parameters
    ----------
    sweep : Sweep, SweepTables, str or Path
        A sweep, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    policy : str, optional
        The policy to show. By default it is the last.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each input's lowest and highest mean, from the widest swing
        down.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> vary = {"segments.Fans.size": [50, 100], "segments.Fans.utility.price": [-6.0, -4.0]}
    >>> sweep = ss.sweep({"scenario": scenario, "policies": ["current"], "vary": vary})
    >>> ss.plot.tornado(sweep, data=True)[["input", "least", "most"]].round()
                             input   least    most
    0           segments.Fans.size  2413.0  4692.0
    1  segments.Fans.utility.price  2978.0  4127.0
    """
    tables, policy = _sweep_and_policy(sweep, policy)
    table = tables.ranking[tables.ranking["policy"] == policy]
    if table.empty:
        raise InputError(
            f"No input moves the {tables.measure} of policy {policy}, so there is nothing to rank. "
            "Choose another policy, or add an input under [vary]."
        )
    table = table.assign(
        **{end: table[end].mask(is_inert(table), table["mean"]) for end in ("least", "most")}
    )
    table = table.iloc[np.argsort((table["least"] - table["most"]).to_numpy(), kind="stable")]
    if data:
        return table.reset_index(drop=True)
    table = table[:_MOST_BARS]
    ax, rows = style.new_axes(7.4, 1.3 + 0.5 * len(table), ax), range(len(table))
    for end, colour in (("least", ORANGE), ("most", BLUE)):
        swing = table[end] - table["mean"]
        ax.barh(rows, swing, 0.55, color=colour)
        side = -1 if end == "least" else 1
        for row, (level, reach) in enumerate(zip(table[f"{end}_at"], swing, strict=True)):
            place = {"ha": "right" if side < 0 else "left", "va": "center", "size": 9}
            label = style.short(level, 16) if abs(reach) > 1e-9 * abs(table["mean"].iloc[0]) else ""
            ax.annotate(label, (reach, row), (4 * side, 0), textcoords="offset points", **place)  # type: ignore[arg-type]
    ax.axvline(0, color="black", lw=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.3)
    names = table["input"].map(brief_names(tables.inputs))
    style.name_ticks(ax, "y", names)
    ax.set_yticks(rows, [_broken(name, 28) for name in names], size=9, parse_math=False)
    ax.set_xlabel(f"{heading_of(tables.measure)}, against its mean")
    style.with_thousands(ax, "x")
    return style.with_percents(ax, "x") if tables.measure in FRACTIONS else ax


def _broken(path: str, width: int) -> str:
    """Split a long label over two lines, at the dot or space nearest its middle."""
    dots = [n for n, character in enumerate(path) if character in ". "]
    if len(path) <= width or not dots:
        return style.short(path, width + 8)
    cut = min(dots, key=lambda n: abs(2 * n - len(path))) + 1
    return f"{style.short(path[:cut].rstrip(), width + 8)}\n{style.short(path[cut:], width + 8)}"
