"""A sweep's table of paired differences, and the ranking of its inputs by Sobol's indices."""

import json
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.report.sweep_tables import levels_of
from simstadium.runs.statistics import mean_interval, paired_gain
from simstadium.runs.sweeping.cells import Cell, CellResult
from simstadium.runs.sweeping.planning import PlannedSweep
from simstadium.runs.sweeping.specification import unit_cube

_FIRST = ["revenue", "revenue_change", "gain", "seats_sold"]
_PRICES = ["cell", "price_point", "seat_category", "game", "price"]
_MOST_NOTES = 8
_SHARES = ["first_order", "first_order_margin", "total", "total_margin"]
_COLUMNS = ["policy", "input", *_SHARES, "least_at", "least", "most_at", "most", "mean"]


class Assembled(NamedTuple):
    table: pd.DataFrame
    prices: pd.DataFrame
    notes: list[str]


def assemble(planned: PlannedSweep, result_of: Callable[[Cell], CellResult]) -> Assembled:
    """Build the table of cells, comparing each with the baseline and with the first policy."""
    numbers: dict[str, np.ndarray] = {}
    labels: dict[str, list[Any]] = {"policy": []} | {each.column: [] for each in planned.inputs}
    errors, price_lists = [], []
    notes: dict[str, int] = {}
    for number, row in enumerate(planned.rows()):
        result = result_of(row.cell)
        if number == 0:
            baseline = result
        if row.policy == planned.policies[0]["name"]:
            first_policy = result
        point = row.point or [None] * len(planned.inputs)
        for own, value in zip(labels.values(), (row.policy, *point), strict=True):
            own.append(value)
        errors.append(result.get("error", ""))
        if "prices" in result:
            price_lists.append(pd.DataFrame({"cell": number, **result["prices"]})[_PRICES])
        for note in result.get("notes", ()) if len(notes) < _MOST_NOTES else ():
            notes.setdefault(note, number)
        values = result.get("values", {}) | _paired(result, baseline, first_policy)
        for name, value in values.items():
            if name not in numbers:
                numbers[name] = np.full(planned.cells, np.nan)
            numbers[name][number] = value
    leading = [name + end for name in _FIRST for end in ("", "_low", "_high")]
    order = dict.fromkeys(name for name in (*leading, *numbers) if name in (*numbers, *_FIRST))
    table = pd.DataFrame(
        {
            "cell": np.arange(planned.cells),
            **{name: _as_column(values) for name, values in labels.items()},
            **{name: numbers.get(name, np.nan) for name in order},
            "error": errors,
        }
    )
    prices = pd.concat(price_lists or [pd.DataFrame(columns=_PRICES)], ignore_index=True)
    return Assembled(table, prices, [f"From cell {n}: {note}" for note, n in notes.items()])


def _paired(result: CellResult, baseline: CellResult, first_policy: CellResult) -> dict[str, float]:
    """Compare a cell with the baseline and the first policy, over the runs that both have."""
    columns: dict[str, float] = {}
    for name, other in (("revenue_change", baseline), ("gain", first_policy)):
        if "error" in result or "error" in other:
            continue
        if "run_revenues" not in result:
            ours, theirs = (each["values"]["revenue"] for each in (result, other))
            columns[name] = ours - theirs if name != "gain" else ours / (theirs or np.nan) - 1
            continue
        runs = min(len(each["run_revenues"]) for each in (result, other))
        ours, theirs = (np.array(each["run_revenues"][:runs]) for each in (result, other))
        value, (low, high) = (
            paired_gain(ours, theirs)
            if name == "gain"
            else ((ours - theirs).mean(), mean_interval(ours - theirs))
        )
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return columns


def _as_column(values: list[Any]) -> "pd.Series[Any]":
    """Make a column of numbers if all the values are numbers, and otherwise of text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        return pd.Series(values, dtype="Int64" if kinds == {int} else float)
    return pd.Series(
        [
            v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False)
            for v in values
        ]
    )


def ranking(planned: PlannedSweep, table: pd.DataFrame) -> pd.DataFrame:
    """Rank the inputs for each policy, most influential first.

    A policy that no input moves is left out, and one with a failed cell has no shares.
    """
    rows, measure = [], planned.stated.measure
    varied = table.iloc[1:] if planned.inputs and measure in table else table.iloc[:0]
    for policy, own in varied.groupby("policy", sort=False):
        values = own[measure].to_numpy()
        if np.isnan(values).all() or np.ptp(values) <= 1e-12 * np.abs(values).max():
            continue
        found: list[list[Any]] = []
        for each, shares in zip(planned.inputs, _shares(planned, values), strict=True):
            levels = levels_of(own[each.column], planned.stated.design == "grid")
            means = own[measure].groupby(levels, observed=True).mean().dropna()
            ends = str(means.idxmin()), means.min(), str(means.idxmax()), means.max()
            found.append([policy, each.column, *shares, *ends, np.nanmean(values)])
        rows += sorted(found, key=lambda row: (-np.nan_to_num(row[4]), row[7] - row[9]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _shares(planned: PlannedSweep, values: np.ndarray) -> Iterator[tuple[float, ...]]:
    count, stated = len(planned.inputs), planned.stated
    if np.isnan(values).any():
        yield from [(np.nan,) * len(_SHARES)] * count
    elif stated.design == "grid":  # Every combination is there, so nothing need be estimated.
        grid = values.reshape([each.count for each in planned.inputs])
        for axis in range(count):
            alone = np.moveaxis(grid, axis, 0).reshape(grid.shape[axis], -1).mean(axis=1).var()
            yield alone / grid.var(), np.nan, grid.var(axis=axis).mean() / grid.var(), np.nan
    else:
        from SALib.analyze import sobol

        with warnings.catch_warnings(action="ignore"):
            found = sobol.analyze(
                unit_cube(count), values, calc_second_order=False, seed=stated.seed % 2**31 + 1
            )
        yield from zip(*(found[key] for key in ("S1", "S1_conf", "ST", "ST_conf")), strict=True)
