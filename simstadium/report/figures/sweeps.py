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
    """Return the tables and the chosen policy, by default the last since the first is the baseline."""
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
    """A column's mean by two inputs, over the others. By default they are the weightiest two; a
    lone input is set against the policies."""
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
    """How far each input moves the sweep's measure from its mean, and at which of its values."""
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
