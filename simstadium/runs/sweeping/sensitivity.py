"""Which inputs matter most: Sobol's shares of the variance, and the swing from end to end."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstadium.report.sweep_tables import levels_of
from simstadium.runs.sweeping.design import unit_cube
from simstadium.runs.sweeping.planned import Planned

_SHARES = ["first_order", "first_order_margin", "total", "total_margin"]
_COLUMNS = ["policy", "input", *_SHARES, "least_at", "least", "most_at", "most", "mean"]


def ranking(planned: Planned, table: pd.DataFrame) -> pd.DataFrame:
    """By policy and input, the weightiest first.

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


def _shares(planned: Planned, values: np.ndarray) -> Iterator[tuple[float, ...]]:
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
