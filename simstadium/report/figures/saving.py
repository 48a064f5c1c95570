"""Figures as files: the same bytes for the same figure."""

import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes

from simstadium.errors import InputError
from simstadium.files.text import PathLike
from simstadium.files.writing import replacing

_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS = {"svg.hashsalt": "simstadium", "svg.fonttype": "none", "pdf.fonttype": 42}


def save(ax: Axes, path: PathLike, dpi: int = 150) -> None:
    """Write the figure that the axes are in: PNG, SVG or PDF, as the name ends."""
    if (kind := Path(path).suffix.lower()[1:]) not in _UNDATED:
        raise InputError(f"{path}: not a kind of figure. End the name in .png, .svg or .pdf.")
    with replacing(path) as draft:
        draft.write_bytes(rendered(ax, kind, dpi))


def rendered(ax: Axes, kind: str, dpi: int = 150) -> bytes:
    buffer, figure = io.BytesIO(), ax.get_figure(root=True)
    assert figure is not None
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        if kind == "svg":  # Its text stays text, for the viewer's fonts to draw.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return buffer.getvalue()
