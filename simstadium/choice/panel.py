"""A checked table as the arrays that the kernels read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.choice.columns import LongTable
from simstadium.choice.situations import Rows
from simstadium.choice.specification import Specification
from simstadium.files.labels import natural_order
from simstadium.numerics import padded_length


class Panel(NamedTuple):
    """Rows in order of situation, and situations in order of unit: a person, or one situation."""

    values: np.ndarray  # [row, variable as searched], padded with zeros to whole vectors
    row_start: np.ndarray  # [situation + 1]
    chosen: np.ndarray  # [situation]: a row, or -1 for the outside option
    situation_start: np.ndarray  # [unit + 1]
    weight: np.ndarray  # [unit]
    outside_option: bool
    buyers_only: bool


@dataclass(frozen=True, eq=False)
class Sample:
    panel: Panel
    positions: np.ndarray  # [row]: where it is in the table
    person: np.ndarray  # [unit]
    magnitude: np.ndarray  # [variable, as searched]: its largest size in the table

    @property
    def situations(self) -> float:
        """How many there are, counted by weight."""
        return float(self.panel.weight @ np.diff(self.panel.situation_start))

    @property
    def longest_panel(self) -> int:
        return int(np.diff(self.panel.situation_start).max())


def build_sample(
    table: LongTable,
    rows: Rows,
    model: Specification,
    chosen: np.ndarray,
    weights: np.ndarray,
    by_person: bool,
) -> Sample:
    """Keep the rows that have weight."""
    positions = np.flatnonzero(weights)
    positions = positions[np.lexsort((rows.situation[positions], rows.person[positions]))]
    row_start = group_starts(rows.situation[positions])
    firsts = positions[row_start[:-1]]
    situation_start = group_starts((rows.person if by_person else rows.situation)[firsts])
    situation_of_row = np.repeat(np.arange(len(firsts)), np.diff(row_start))
    picked = np.full(len(firsts), -1)
    picked[situation_of_row[chosen[positions]]] = np.flatnonzero(chosen[positions])

    origin = np.where(picked >= 0, picked, row_start[:-1])[situation_of_row]
    values, magnitude = np.zeros((len(positions), padded_length(len(model.names)))), []
    for target, column in zip(values.T, _variables(table, rows, model, positions), strict=False):
        magnitude.append(np.abs(column).max(initial=0))
        # Only differences matter, and a large common offset would drown them.
        target[:] = column if model.outside_option else column - column[origin]
    leaders = firsts[situation_start[:-1]]
    panel = Panel(
        values,
        row_start,
        picked,
        situation_start,
        weights[leaders],
        model.outside_option,
        model.buyers_only,
    )
    return Sample(panel, positions, rows.person[leaders], np.array(magnitude))


def group_starts(groups: np.ndarray) -> np.ndarray:
    """Where each run of equal numbers starts, and then where the last one ends."""
    return np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups))


def _variables(
    table: LongTable, rows: Rows, model: Specification, positions: np.ndarray
) -> Iterator[np.ndarray]:
    for name in model.searched:
        if name in model.variables:
            yield table.numbers(name, positions)
        else:
            is_own = np.array(rows.labels) == name.removeprefix("asc_")
            yield is_own[rows.alternative[positions]].astype(float)


def draw_places(sample: Sample, rows: Rows, sequence: str, fixed: int) -> np.ndarray:
    """Which person gets which draws, so that the order of the rows matters as little as it can."""
    if sequence == "sobol":
        order = _order_by_content(sample, fixed)
    elif (np.diff(rows.person) >= 0).all():
        order = np.arange(len(sample.person))  # mlogit's convention: the order of the file.
    else:
        order = _order_by_id(rows.people[sample.person])
    return np.argsort(order)


def _order_by_id(ids: pd.Index) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(ids):
        return np.argsort(ids.to_numpy())
    return np.argsort([natural_order(str(each)) for each in ids])


def _order_by_content(sample: Sample, fixed: int) -> np.ndarray:
    """By a hash of what each person saw and chose, blind to ids, row order and units.

    Fixed variables only break ties, so that models that differ in them mostly share their draws.
    """
    panel = sample.panel
    starts = panel.row_start[:-1]
    is_chosen = np.zeros(len(panel.values), np.uint64)
    is_chosen[panel.chosen[panel.chosen >= 0]] = 1

    def hashed(columns: np.ndarray, magnitudes: np.ndarray, start: np.ndarray) -> np.ndarray:
        for column, magnitude in zip(columns, magnitudes, strict=False):
            # An irrational step keeps round numbers away from the edges of rounding.
            steps = np.rint(column * (1e5 * np.pi / (magnitude or 1))).astype(np.int64)
            start = start * np.uint64(0x9E3779B97F4A7C15) + steps.view(np.uint64)
        return start

    def by_person(by_row: np.ndarray) -> np.ndarray:
        by_situation = np.add.reduceat(pd.util.hash_array(by_row), starts)
        return np.add.reduceat(pd.util.hash_array(by_situation), panel.situation_start[:-1])

    of_random = hashed(panel.values.T[fixed:], sample.magnitude[fixed:], is_chosen)
    keys = [by_person(of_random)]
    if len(np.unique(keys[0])) < len(keys[0]):
        keys += [
            by_person(hashed(panel.values.T, sample.magnitude[:fixed], of_random)),
            panel.weight,
        ]
    return np.lexsort(keys[::-1])
