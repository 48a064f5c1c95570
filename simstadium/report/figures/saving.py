"""Figures as files: the same bytes for the same figure."""

import io
import os
import warnings
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from simstadium.errors import InputError, check_count
from simstadium.files.text import PathLike
from simstadium.files.writing import replacing

_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS = {"svg.hashsalt": "simstadium", "svg.fonttype": "none", "pdf.fonttype": 42}


def save(ax: Axes | FigureBase, path: PathLike, dpi: int = 150) -> None:
    """Write the figure that the axes are in: PNG, SVG or PDF, as the name ends."""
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
