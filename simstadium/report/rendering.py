"""Filling a template. Every value is escaped, and figures are part of the page."""

import base64
import math
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstadium.report.figures.style import rendered
from simstadium.report.tables import amount, percent
from simstadium.report.verdicts import verdict_in
from simstadium.version import __version__

_COLUMNS_ON_PAPER, _CHARACTERS_ON_PAPER = 10, 104
_NARROW_INCHES = 5  # Its text is still legible when it is shrunk to a phone's width.


class Picture(NamedTuple):
    svg: str  # in base64
    points_wide: int


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstadium.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, amount=amount, parts=_parts, verdict=verdict_in)
    return environment.get_template(template).render(version=__version__, **values)


def embedded(ax: Axes, is_narrow: bool = False) -> Picture:
    """Embed a figure in a page. On a phone a narrow one fits, and any other scrolls sideways."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    if is_narrow:
        figure.set_figwidth(_NARROW_INCHES)
    svg = base64.b64encode(rendered(figure, "svg")).decode()
    return Picture(svg, round(72 * figure.get_figwidth()))


def _parts(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a wide table into parts that fit on paper, each with its first column."""
    others = np.arange(1, table.shape[1])
    # A cell's second line, such as today's price, cannot wrap.
    lower = table.iloc[:, 1:].map(lambda cell: len(str(cell).partition("\n")[2]))
    characters = sum(widest + 2 for widest in lower.to_numpy(int).max(axis=0, initial=0) if widest)
    count = math.ceil(max(len(others) / _COLUMNS_ON_PAPER, characters / _CHARACTERS_ON_PAPER))
    count = max(min(count, len(others)), 1)
    return [table.iloc[:, [0, *part]] for part in np.array_split(others, count)]
