"""A schematic bowl, from each seat category's distance, direction and capacity."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

_COMPASS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")
_MOST_RINGS = 4

INNER_RADIUS = 0.36


def wedges(seat_categories: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """By seat category: `inner` and `outer` radius, up to 1, and `start` and `end` in degrees."""
    table = pd.DataFrame(
        {
            "distance": [each.get("distance", 0) for each in seat_categories],
            "side": [_side(each) for each in seat_categories],
            "seats": [max(_largest(each["capacity"]), 1) for each in seat_categories],
        },
        [each["name"] for each in seat_categories],
    )
    ring = table["distance"].rank(method="dense") - 1
    rings = min(ring.max() + 1, _MOST_RINGS)
    table["ring"] = ring * rings // (ring.max() + 1)
    middle, width = _arcs(table["side"])
    alike = table.groupby(["ring", "side"])["seats"]
    share, end = table["seats"] / alike.transform("sum"), alike.cumsum() / alike.transform("sum")
    depth = (1 - INNER_RADIUS) / rings
    return pd.DataFrame(
        {
            "inner": INNER_RADIUS + table["ring"] * depth,
            "outer": INNER_RADIUS + (table["ring"] + 1) * depth,
            "start": middle + (end - share - 0.5) * width,
            "end": middle + (end - 0.5) * width,
        }
    )


def _largest(capacity: int | Mapping[str, int]) -> int:
    return max(capacity.values()) if isinstance(capacity, Mapping) else capacity


def _side(seats: Mapping[str, Any]) -> str:
    """A corner in the name counts for more than the direction, which may lump corners with ends."""
    name, direction = (
        re.sub(r"[\s_-]", "", seats.get(k, "").lower()) for k in ("name", "direction")
    )
    corners = [corner for corner in _COMPASS[1::2] if corner in name + direction]
    return corners[0] if corners else direction


def _arcs(sides: "pd.Series[str]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The middle and width of each side. Any that are not points of the compass share evenly."""
    if not sides.isin(_COMPASS).all():
        number = pd.Series(pd.factorize(sides)[0], sides.index)
        width = pd.Series(360 / (number.max() + 1), sides.index)
        return 90 + number * width, width
    point = sides.map(_COMPASS.index)
    widths = np.where(point % 2, 34, 56) if (point % 2).any() else 90
    return point * 45.0, pd.Series(widths, sides.index)
