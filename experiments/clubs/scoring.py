"""The table of how advice did at made-up clubs of either kind."""

from collections.abc import Sequence

import pandas as pd


def summary(
    rows: pd.DataFrame, by: list[str], loss: float = -1e-9, means: Sequence[str] = ()
) -> pd.DataFrame:
    """Sum up the clubs. A true gain under `loss` is a loss, and `means` are further columns."""
    rows = rows.assign(
        # Today's prices gain nothing, but for rounding.
        holds=rows["true"].between(rows["low"] - 1e-9, rows["high"] + 1e-9),
        width=rows["high"] - rows["low"],
        loses=rows["true"] < loss,
    )
    groups = rows.groupby(by, sort=False)
    table = groups[["best", "promised", "true", "width", *means]].mean().map("{:.1%}".format)
    return table.assign(
        share=(groups["true"].sum() / groups["best"].sum()).map("{:.0%}".format),
        worst=groups["true"].min().map("{:+.1%}".format),
        losing=groups["loses"].sum(),
        holding=groups["holds"].sum(),
        **{
            grade: groups["verdict"].agg(lambda own, grade=grade: own.eq(grade).sum())
            for grade in ("sound", "weak", "unsound")
        },
        of=groups.size(),
    )
