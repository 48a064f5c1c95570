"""The one style of all figures, the parts that they share, and saving them as files."""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter, StrMethodFormatter

from simstadium.errors import InputError, check_count, unknown
from simstadium.files.display import currency_sign
from simstadium.files.text import PathLike
from simstadium.files.writing import replacing
from simstadium.report.results import Tables
from simstadium.report.storage import load_results

# Okabe and Ito's, for colour-blind readers. Series also differ in marker or dash.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000")
BLUE, ORANGE, GREY = *COLOURS[:2], "#8c959f"
MARKERS, DASHES = "osD^vPXh", ("-", "--", "-.", ":")
SEQUENTIAL, DIVERGING = "cividis_r", "PuOr_r"

Drawn = Any
"""The axes, or with `data=True` the table that they would show."""

Arguments = ParamSpec("Arguments")
Kind = TypeVar("Kind", bound=Tables)

_MOST_TICKS, _LONGEST_NAME, _LONGEST_ROW_NAME = 42, 26, 34
_MOST_NAMED_ROWS, _CHARACTERS_ACROSS = 130, 72
_ROWS_ON_A_PAGE = 44
_INCHES_A_CHARACTER = 0.08

_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS = {"svg.hashsalt": "simstadium", "svg.fonttype": "none", "pdf.fonttype": 42}


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    @wraps(draw)
    def in_style(*arguments: Arguments.args, **settings: Arguments.kwargs) -> Drawn:
        given: Any = arguments
        if len(given) > 1:
            given = (given[0], _axes_of(given[1], draw), *given[2:])
        elif "ax" in settings:
            settings["ax"] = _axes_of(settings["ax"], draw)
        # Otherwise a name with dollar signs would be read as a formula.
        with matplotlib.rc_context({"text.parse_math": False, "legend.frameon": False}):
            return draw(*given, **settings)

    return in_style


def _axes_of(given: object, draw: Callable[..., Drawn]) -> Axes | None:
    if given is None or isinstance(given, Axes):
        return given
    if isinstance(given, FigureBase) and not given.axes:
        return given.add_subplot()
    if isinstance(given, str):
        options = ", ".join(f"{name}=" for name in list(signature(draw).parameters)[2:])
        raise InputError(
            f'ax: "{given}" is not matplotlib axes. Give options by name; {draw.__name__} '
            f"has {options}."
        )
    raise InputError(
        f"ax: this {type(given).__name__} is not one set of matplotlib axes. Give one, such as "
        "figure.axes[0], or leave it out."
    )


def tables_of(result: object, kind: type[Kind]) -> Kind:
    """Return the tables of a result, or of the folder that it was saved in."""
    found = load_results(result) if isinstance(result, str | os.PathLike) else result
    if not isinstance(found := getattr(found, "tables", found), kind):
        wanted = kind.__name__.removesuffix("Tables").lower()
        raise InputError(f"This figure is of a {wanted} result. Give one, or its folder.")
    return found


def chosen(kind: str, name: str | None, known: Iterable[str], default: str) -> str:
    if name is not None and name not in (names := list(known)):
        raise InputError(f"{kind}: {unknown(kind, str(name), names)}")
    return default if name is None else name


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def new_axes(width: float = 6.6, height: float = 3.4, given: Axes | None = None) -> Axes:
    ax = given or new_figure(width, height).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def with_thousands(ax: Axes, axes: str) -> Axes:
    for name in axes:
        getattr(ax, f"{name}axis").set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if "x" in axes:
        ax.locator_params("x", nbins=5)
    return ax


def with_money(ax: Axes, axis: str, currency: str | None) -> Axes:
    sign = currency_sign(currency)
    getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{sign}{value:,.10g}")
    return ax


def with_percents(ax: Axes, axes: str) -> Axes:
    for name in axes:
        getattr(ax, f"{name}axis").set_major_formatter(PercentFormatter(1))
    return ax


def short(name: str, most: int = _LONGEST_NAME) -> str:
    return name if len(name) <= most else f"{name[: most * 3 // 5 - 1]}…{name[-(most * 2 // 5) :]}"


def wrapped(name: str, width: int) -> str:
    """Break a heading into lines. What follows a comma, such as a date, starts a new one."""
    parts = short(name, _LONGEST_ROW_NAME).replace(", ", ",\n").splitlines()
    return "\n".join(textwrap.fill(part, width, break_long_words=False) for part in parts)


def pages_of(rows: int) -> list[slice]:
    """Split a figure's rows into even parts, each of which fits on a sheet of paper."""
    each = math.ceil(rows / math.ceil(rows / _ROWS_ON_A_PAGE))
    return [slice(start, start + each) for start in range(0, rows, each)]


def rows_height(rows: int) -> float:
    """Return the inches that rows with names need. The more there are, the closer they stand."""
    return min(0.3 * rows, 4.8 + 0.18 * max(min(rows, _MOST_NAMED_ROWS) - 26, 0))


def _widest(texts: Iterable[str]) -> int:
    return max((len(line) for text in texts for line in text.splitlines()), default=0)


def _tick_texts(axis: str, names: Iterable[object]) -> list[str]:
    most = _LONGEST_NAME if axis == "x" else _LONGEST_ROW_NAME
    return ["\n".join(short(line, most) for line in str(name).splitlines()) for name in names]


def are_crowded(texts: Sequence[str]) -> bool:
    return len(texts) * (_widest(texts) + 1) > _CHARACTERS_ACROSS


def name_ticks(ax: Axes, axis: str, names: Iterable[object], offset: float = 0) -> None:
    """Label an axis with shortened names, or with every few of very many. A y axis runs down."""
    texts, most = _tick_texts(axis, names), _MOST_TICKS
    if axis == "y" and isinstance(figure := ax.get_figure(root=True), Figure):
        most = max(most, int(figure.get_figheight() / 0.15))
    kept = range(len(texts) - 1, -1, -math.ceil(max(len(texts), 1) / most))
    getattr(ax, f"set_{axis}ticks")(
        [n + offset for n in kept],
        [texts[n] for n in kept],
        rotation=90 * (axis == "x" and are_crowded(texts)),
        size=8 if len(kept) > 25 else 9,
        parse_math=False,
    )
    ends = offset - 0.5, max(len(texts), 1) + offset - 0.5
    ax.set(**{f"{axis}lim": ends if axis == "x" else ends[::-1]})


def legend(ax: Axes, artists: Sequence[Artist], names: Iterable[str], beside: bool = True) -> None:
    """Put the legend beside the axes or above them, where it hides nothing."""
    labels = [short(name, _LONGEST_NAME if beside else 50) for name in names]
    if beside:
        columns = math.ceil(max(len(labels), 1) / 14)
        ax.legend(
            artists, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, ncols=columns
        )
    else:
        ax.legend(artists, labels, loc="lower right", bbox_to_anchor=(1, 1), fontsize=9, ncols=4)


def colour_bar(
    ax: Axes, colours: ScalarMappable, text: Callable[[float], str], **more: Any
) -> None:
    bar = ax.figure.colorbar(colours, ax=ax, format=FuncFormatter(lambda v, _: text(v)), **more)
    if isinstance(scale := colours.norm, TwoSlopeNorm):  # Each half has a scale of its own.
        low, high = scale.vmin or 0, scale.vmax or 0
        locator = MaxNLocator(3, steps=[1, 2, 5, 10])
        ticks = np.concatenate([locator.tick_values(0, end) for end in (low, high)])
        bar.set_ticks(np.unique(ticks[(low <= ticks) & (ticks <= high)]).tolist())
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")


def margins(table: pd.DataFrame, column: str) -> np.ndarray:
    """Return the lengths of error bars, from the `_low` and `_high` columns."""
    ends = [table[column] - table[f"{column}_low"], table[f"{column}_high"] - table[column]]
    return np.nan_to_num(np.array(ends, float)).clip(0)


def ink_on(colour: Sequence[float]) -> str:
    return "white" if np.dot(colour[:3], (0.3, 0.59, 0.11)) < 0.5 else "black"


def heat(
    grid: pd.DataFrame,
    ax: Axes | None,
    colours: str,
    scale: Normalize,
    text: Callable[[float], str],
    label: str,
) -> Axes:
    """Draw a heat map, whose cells show their values where there is room."""
    (rows, columns), values = grid.shape, grid.to_numpy(float)
    height = max(rows_height(rows), 1.8)  # The colour bar needs that much for its own labels.
    if ax is None:
        headings, names = _tick_texts("x", grid.columns), _tick_texts("y", grid.index)
        lines = max(heading.count("\n") + 1 for heading in headings)
        below = _INCHES_A_CHARACTER * _widest(headings) if are_crowded(headings) else 0.16 * lines
        across = columns * max(0.6, _INCHES_A_CHARACTER * (_widest(headings) + 1))
        width = 1.6 + _INCHES_A_CHARACTER * _widest(names) + across
        ax = new_axes(min(max(width, 6), 8.6), height + below + 0.5)
    mesh = ax.pcolormesh(values, cmap=colours, norm=scale, edgecolors="white", lw=0.5)
    widest = max(len(text(value)) + 1 for value in values.flat)
    if columns * widest <= _CHARACTERS_ACROSS and rows <= _MOST_NAMED_ROWS:
        for (row, column), value in np.ndenumerate(values):
            ink = "black" if np.isnan(value) else ink_on(mesh.cmap(scale(value)))
            place = {"ha": "center", "va": "center", "color": ink, "size": 8 + (rows < 26)}
            ax.text(column + 0.5, row + 0.5, text(value), place, in_layout=False)
    name_ticks(ax, "x", grid.columns, 0.5)
    name_ticks(ax, "y", grid.index, 0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    colour_bar(ax, mesh, text, label=label, shrink=min(3 / height, 1), aspect=14)
    return ax


def save(ax: Axes | FigureBase, path: PathLike, dpi: int = 150) -> None:
    """Save a figure as PNG, SVG or PDF. The same figure always gives the same bytes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes or matplotlib.figure.Figure
        The figure, or any axes in it.
    path : str or Path
        The file to write, whose ending chooses the format.
    dpi : int
        The dots per inch of a PNG.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> import simstadium as ss
    >>> ss.plot.save(ss.plot.party_sizes("college-football"), "parties.pdf")
    >>> Path("parties.pdf").read_bytes()[:4]
    b'%PDF'
    """
    figure = ax.get_figure(root=True) if isinstance(ax, Axes | FigureBase) else None
    if not isinstance(figure, Figure) or not isinstance(path, str | os.PathLike):
        raise InputError(
            'save takes axes and then a file name, as in save(ss.plot.gains(study), "gains.png").'
        )
    check_count("dpi", dpi, 10, 1200)
    if (kind := Path(path).suffix.lower()[1:]) not in _UNDATED:
        raise InputError(f"{path}: not a kind of figure. End the name in .png, .svg or .pdf.")
    with replacing(path) as draft:
        draft.write_bytes(rendered(figure, kind, dpi))


def rendered(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        if kind == "svg":  # Its text stays text, for the viewer's fonts to draw.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return buffer.getvalue()
