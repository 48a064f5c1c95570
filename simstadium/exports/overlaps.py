"""Exports that hold some of the same sales."""

import pandas as pd

from simstadium.errors import InputError
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.words import SOLD

_MOST_OVERLAP = 0.5


def without_overlaps(exports: Exports, lines: pd.DataFrame) -> pd.DataFrame:
    """Refuse a copy of an export beside the original, which would count its sales twice."""
    if lines["part"].nunique() < 2:
        return lines
    is_anonymous = lines["customer"].str.startswith("\n")
    purchase = lines[["year", "game", "section"]].assign(
        customer=lines["customer"].where(~is_anonymous, ""),
        **{key: lines[key].where(is_anonymous, 0) for key in ("time", "quantity", "price")},
    )
    first = (
        lines["part"].groupby([purchase[key] for key in purchase], dropna=False).transform("min")
    )
    is_known = lines["time"].notna() | ~is_anonymous
    is_repeat = (
        (first < lines["part"]) & is_known & (lines["state"] == SOLD) & (lines["quantity"] > 0)
    )
    shares = is_repeat.groupby(lines["part"]).mean()
    if shares.max() > _MOST_OVERLAP:
        parts, later = exports.audit.parts[TRANSACTIONS], shares.index[int(shares.argmax())]
        earlier = int(first[is_repeat & (lines["part"] == later)].iloc[0])
        raise InputError(
            f"{parts[later].source}: {shares.max():.0%} of its sales are also in "
            f"{parts[earlier].source}. Keep one, or name those to read in fit.toml, under [files]. "
            "If they are of different years, give each a year column."
        )
    return lines
