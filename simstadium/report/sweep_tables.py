"""A sweep's tables in the forms in which people read them."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstadium.report.results import SweepTables
from simstadium.report.stress_tables import HEADINGS
from simstadium.report.tables import amount, with_margin

FRACTIONS = ("gain", "broker_share")

_BINS = 5
_MORE_IS_BETTER = ("revenue", "seats_sold", "gain")
_NO_SHARE = 0.0005  # Shown as 0.0%.
_WORDINGS = {
    r"utility\.price times$": "price sensitivity times",
    r"utility\.price\b": "price coefficient",
    r"^segments\.\*\.": "All segments: ",
    r"^segments\.([^.]+)\.": r"\1: ",
    r"^(seat_categories|sale|policy(\.constraints)?)\.": "",
}


def level_text(value: Any, digits: int = 6) -> str:
    if pd.isna(value):
        return "as it is"
    if isinstance(value, str):
        return value
    return f"{value:,.{digits}g}" if abs(value) < 10**digits - 1 else f"{value:,.0f}"


def levels_of(column: "pd.Series[Any]", is_grid: bool) -> "pd.Series[Any]":
    """Turn an input's values into ordered labels, or into fifths in a quasi-random design."""
    is_number = pd.api.types.is_numeric_dtype(column)
    if is_number and not is_grid and column.nunique() > 2 * _BINS:
        fifth = pd.qcut(column.astype(float), _BINS, labels=False, duplicates="drop")
        middles = column.astype(float).groupby(fifth).transform("mean")
        column = middles.map(lambda middle: float(f"{middle:.3g}"))
    values = column.sort_values() if is_number else column
    labels = list(dict.fromkeys(map(level_text, values.unique())))
    return column.astype(object).map(level_text).astype(pd.CategoricalDtype(labels, ordered=True))


def heading_of(measure: str) -> str:
    own = {"revenue_change": "Change from baseline", "gain": "Gain"}
    return (HEADINGS | own).get(measure, measure)


def form_for(measure: str, values: Any) -> str:
    if measure in FRACTIONS:
        return "+z.2%" if measure == "gain" else ".1%"
    digits = 0 if np.nanmax(np.abs(np.asarray(values, float)), initial=0) >= 100 else 2
    return f"{'+' * measure.endswith('_change')}z,.{digits}f"


def brief_names(inputs: list[str]) -> dict[str, str]:
    """Shorten the inputs' paths to plainer words, if the names still differ."""
    brief = inputs
    for pattern, words in _WORDINGS.items():
        brief = [re.sub(pattern, words, name) for name in brief]
    return dict(zip(inputs, brief if len(set(brief)) == len(inputs) else inputs, strict=True))


def is_inert(ranking: pd.DataFrame) -> "pd.Series[bool]":
    """Find the inputs with no share of the variance, whose swing is all sampling noise."""
    return ranking["total_margin"].notna() & (ranking["total"].abs() < _NO_SHARE)


def best_first(sweep: SweepTables) -> pd.DataFrame:
    """Sort the cells that have a value of the sweep's measure, from the best."""
    measure = sweep.measure if sweep.measure in sweep.results else "revenue"
    cells = sweep.results.dropna(subset=measure)
    return cells.sort_values(measure, ascending=measure not in _MORE_IS_BETTER, kind="stable")


def formatted_cells(sweep: SweepTables, most: int) -> pd.DataFrame:
    cells = best_first(sweep)[:most]
    has_rivals = sweep.results["policy"].nunique() > 1
    measures = ["revenue", "gain" if has_rivals else "revenue_change", sweep.measure]
    text = partial(level_text, digits=6 if sweep.is_grid else 3)
    columns = [
        ("Cell", cells["cell"].astype(str)),
        *[("Policy", cells["policy"])] * has_rivals,
        *(
            (heading_of(name), with_margin(cells, name, form_for(name, cells[name])))
            for name in dict.fromkeys(measures)
            if name in cells
        ),
        *((b, cells[n].astype(object).map(text)) for n, b in brief_names(sweep.inputs).items()),
    ]
    return pd.DataFrame(
        zip(*(values for _, values in columns), strict=True), columns=[n for n, _ in columns]
    )


def findings(sweep: SweepTables) -> Iterator[str]:
    """Describe the range of each policy's gain, and that of the sweep's measure."""
    cells, first = sweep.varied, sweep.results["policy"].iloc[0]
    for policy, own in cells.dropna(subset="gain").groupby("policy", sort=False):
        if policy != first:
            yield f"Policy {policy} gains {_range_of(own, 'gain')} over {first}."
    if sweep.measure != "gain" and sweep.measure in cells and cells[sweep.measure].notna().any():
        yield f"{heading_of(sweep.measure)}: {_range_of(cells, sweep.measure)}."
    if len(sweep.inputs) > 1 and len(ranked := sweep.ranking):
        own = ranked[ranked["policy"] == ranked["policy"].iloc[-1]]
        name = re.sub(" (times|plus)$", "", brief_names(sweep.inputs)[own["input"].iloc[0]])
        yield f'The input that matters most is "{name}".'


def _range_of(cells: pd.DataFrame, measure: str) -> str:
    """Describe the lowest and highest values, each with its interval if it has one."""
    text, ends = partial(amount, form=form_for(measure, cells[measure])), {}
    for _, cell in cells.loc[[cells[measure].idxmin(), cells[measure].idxmax()]].iterrows():
        low, high = (text(cell.get(measure + end, np.nan)) for end in ("_low", "_high"))
        ends[text(cell[measure])] = f" (95% interval {low} to {high})" * (low != high)
    return "from " * (len(ends) > 1) + " to ".join(
        value + interval for value, interval in ends.items()
    )


def formatted_ranking(sweep: SweepTables) -> pd.DataFrame:
    table, swing = sweep.ranking, sweep.ranking["most"] - sweep.ranking["least"]
    shares = table.assign(
        **{f"{n}_high": table[n] + table[f"{n}_margin"] for n in ("first_order", "total")}
    )
    return pd.DataFrame(
        {
            "Input": table["input"].map(brief_names(sweep.inputs)),
            "Policy": table["policy"],
            "Share alone": with_margin(shares, "first_order", "z.1%"),
            "With the others": with_margin(shares, "total", "z.1%"),
            "Swing": swing.mask(is_inert(table)).map(
                partial(amount, form=form_for(sweep.measure, swing))
            ),
        }
    )
