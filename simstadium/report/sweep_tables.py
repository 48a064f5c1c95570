"""A sweep's tables in the forms in which people read them."""

from typing import Any

import numpy as np
import pandas as pd

from simstadium.report.results import SweepTables
from simstadium.report.stress_tables import HEADINGS
from simstadium.report.tables import amount, with_margin

_BINS = 5


def level_text(value: Any) -> str:
    if pd.isna(value):
        return "as it is"
    return (
        value
        if isinstance(value, str)
        else f"{value:,.6g}"
        if abs(value) < 1e6
        else f"{value:,.0f}"
    )


def levels_of(column: "pd.Series[Any]", is_grid: bool) -> "pd.Series[Any]":
    """An input's values as ordered labels. Those of a quasi-random design fall into fifths."""
    is_number = pd.api.types.is_numeric_dtype(column)
    if is_number and not is_grid and column.nunique() > 2 * _BINS:
        fifth = pd.qcut(column.astype(float), _BINS, labels=False, duplicates="drop")
        middles = column.astype(float).groupby(fifth).transform("mean")
        column = middles.map(lambda middle: float(f"{middle:.3g}"))
    values = column.sort_values() if is_number else column
    labels = list(dict.fromkeys(map(level_text, values.unique())))
    return column.astype(object).map(level_text).astype(pd.CategoricalDtype(labels, ordered=True))


def heading_of(measure: str) -> str:
    own = {"revenue_change": "Change from baseline", "gain": "Gain over first policy"}
    return (HEADINGS | own).get(measure, measure)


def form_for(measure: str, values: Any) -> str:
    if measure in ("gain", "broker_share"):
        return "+z.2%" if measure == "gain" else ".1%"
    digits = 0 if np.nanmax(np.abs(np.asarray(values, float)), initial=0) >= 100 else 2
    return f"{'+' * measure.endswith('_change')}z,.{digits}f"


def formatted_cells(sweep: SweepTables, most: int) -> pd.DataFrame:
    """Those with most revenue."""
    done = sweep.results[sweep.results["error"] == ""]
    cells = done.sort_values("revenue", ascending=False, kind="stable")[:most]
    measures = ["revenue", "revenue_change", *["gain"] * (sweep.results["policy"].nunique() > 1)]
    columns = {
        "Cell": cells["cell"].astype(str),
        "Policy": cells["policy"],
        **{name: cells[name].astype(object).map(level_text) for name in sweep.inputs},
        **{
            heading_of(name): with_margin(cells, name, form_for(name, cells[name]))
            for name in dict.fromkeys([*measures, sweep.measure])
            if name in cells
        },
    }
    return pd.DataFrame(columns)


def formatted_ranking(sweep: SweepTables) -> pd.DataFrame:
    table, swing = sweep.ranking, sweep.ranking["most"] - sweep.ranking["least"]
    shares = table.assign(
        **{f"{n}_high": table[n] + table[f"{n}_margin"] for n in ("first_order", "total")}
    )
    return pd.DataFrame(
        {
            "Input": table["input"],
            "Policy": table["policy"],
            "Share alone": with_margin(shares, "first_order", "z.1%"),
            "With the others": with_margin(shares, "total", "z.1%"),
            "Swing": swing.map(amount, form=form_for(sweep.measure, swing)),
        }
    )
