"""What it takes to draw the stadium elsewhere with the look of the reports."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

_STEPS = 33


def stadium_layout(seat_categories: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Lay out the seat categories as the wedges of a schematic bowl, as `plot.stadium` does.

    Parameters
    ----------
    seat_categories : list of dict
        As in a scenario's file: each has a `name` and a `capacity`, and may have a `distance` and
        a `direction`.

    Returns
    -------
    pandas.DataFrame
        By seat category, the `inner` and `outer` radius, up to 1, and the `start` and `end` in
        degrees, anticlockwise from the east.

    Examples
    --------
    >>> from simstadium.report import stadium_layout
    >>> stands = [{"name": side, "capacity": 100, "direction": side} for side in ("East", "North")]
    >>> stadium_layout(stands).loc["North", ["start", "end"]].tolist()
    [45.0, 135.0]
    """
    from simstadium.report.figures.stadium import wedges

    return wedges([{k: v for k, v in each.items() if v is not None} for each in seat_categories])


def colour_scales() -> dict[str, list[str]]:
    """Give the colour scales of the reports' figures, which suit colour-blind readers.

    Returns
    -------
    dict
        The `sequential` and the `diverging` scale, each as hex colours from low to high.

    Examples
    --------
    >>> from simstadium.report import colour_scales
    >>> colour_scales()["sequential"][-1]
    '#00224e'
    """
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    from simstadium.report.figures.style import DIVERGING, SEQUENTIAL

    return {
        kind: [to_hex(colormaps[name](step / (_STEPS - 1))) for step in range(_STEPS)]
        for kind, name in (("sequential", SEQUENTIAL), ("diverging", DIVERGING))
    }
