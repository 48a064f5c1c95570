"""A long table of choices, checked and turned into the arrays that the kernels read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.choice.specification import Specification, label
from simstadium.errors import InputError, unknown
from simstadium.files.labels import natural_order
from simstadium.numerics import WIDTH, aligned, kernel, padded_length

_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True) | dict.fromkeys(
    ["0", "0.0", "false", "f", "no", "n"], False
)


class LongTable:
    """A long table has a row for each alternative of each situation, counted from 0."""

    def __init__(self, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame):
            raise InputError(
                f"table: a {type(table).__name__} is not a table. Give a DataFrame, as from "
                "pandas.read_csv."
            )
        if table.empty:
            raise InputError(
                "table: it is empty. Give a row for each alternative of each situation."
            )
        levels = [name for name in table.index.names if name and name not in table.columns]
        self._table = table.reset_index(levels) if levels else table

    def __len__(self) -> int:
        return len(self._table)

    def has(self, name: str) -> bool:
        # An optional column is found in any case: passing over "Available" would change the fit.
        return name in self._table.columns or name.casefold() in self._by_folded

    @cached_property
    def _by_folded(self) -> dict[str, object]:
        return {str(name).strip().casefold(): name for name in self._table.columns}

    def column(self, name: str) -> pd.Series:
        if not self.has(name):
            known = map(str, self._table.columns)
            raise InputError(f"table: {unknown('column', str(name), known)}")
        found = self._table[
            name if name in self._table.columns else self._by_folded[name.casefold()]
        ]
        if isinstance(found, pd.DataFrame):
            raise InputError(f'table: two columns are named "{name}". Keep one.')
        return found

    def place(self, position: int) -> str:
        known = [name for name in ("person", "situation") if self.has(name)]
        return ", ".join(f"{name} {label(self.column(name).iloc[position])}" for name in known)

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"table: {self.place(position)} (row {position + 1}): {problem}")

    def codes(self, name: str) -> tuple[np.ndarray, pd.Index]:
        """Number a column's distinct values in order of appearance, and return them too."""
        codes, values = pd.factorize(self.column(name))
        if (codes < 0).any():
            raise self.error(int(codes.argmin()), f'"{name}" is missing (NaN). Fill it in.')
        return codes, pd.Index(values)

    def flags(self, name: str, needed: np.ndarray | bool = True) -> np.ndarray:
        """Read a column of yes or no.

        A missing value is refused where `needed`, and is no elsewhere.
        """
        codes, values = pd.factorize(self.column(name))
        if (missing := (codes < 0) & needed).any():
            raise self.error(int(missing.argmax()), f'"{name}" is missing (NaN). Fill it in.')
        meanings = [_FLAGS.get(str(value).strip().casefold()) for value in values]
        if None in meanings:
            code = meanings.index(None)
            raise self.error(
                int((codes == code).argmax()),
                f'"{name}" is "{values[code]}". Use 1 and 0, true and false, or yes and no.',
            )
        return np.array([*meanings, False], bool)[codes]

    def numbers(self, name: str, positions: np.ndarray) -> np.ndarray:
        column = self.column(name)
        if column.dtype.kind in "mMc":
            raise InputError(f'table: "{name}" holds {column.dtype}. Turn it into plain numbers.')
        numeric = (
            column
            if column.dtype.kind in "biuf"
            else pd.to_numeric(column.astype(object), errors="coerce")
        )
        values = numeric.to_numpy(float, na_value=np.nan).take(positions)
        if not -1e100 < values.min(initial=0) <= values.max(initial=0) < 1e100:
            position = int(positions[(np.abs(values) < 1e100).argmin()])
            cell = column.iloc[position]
            shown = "missing (NaN)" if pd.isna(cell) else f'"{cell}"'
            raise self.error(position, f'"{name}" is {shown}. Give an ordinary number.')
        return values


@dataclass(frozen=True, eq=False)
class Rows:
    """This holds each row's situation, person and alternative, as numbers from 0."""

    situation: np.ndarray
    person: np.ndarray
    alternative: np.ndarray
    available: np.ndarray
    people: pd.Index
    alternatives: pd.Index

    @cached_property
    def labels(self) -> list[str]:
        return [label(alternative) for alternative in self.alternatives]


def group_rows(table: LongTable) -> Rows:
    situation, situations = table.codes("situation")
    person, people = table.codes("person") if table.has("person") else (situation, situations)
    # Situation ids may restart for each person.
    situation = pd.factorize(person * len(situations) + situation)[0]
    alternative, alternatives = table.codes("alternative")
    same = pd.factorize(np.array([label(each) for each in alternatives]))[0]
    alternative, alternatives = (
        same[alternative],
        alternatives[np.unique(same, return_index=True)[1]],
    )
    repeated = pd.Index(situation * len(alternatives) + alternative).duplicated()
    if repeated.any():
        position = int(repeated.argmax())
        raise table.error(
            position,
            f'alternative "{alternatives[alternative[position]]}" appears twice in one situation. '
            'Remove the repeat, or give each choice its own id in "situation".',
        )
    available = table.flags("available") if table.has("available") else np.ones(len(table), bool)
    return Rows(situation, person, alternative, available, people, alternatives)


def check_comparisons(table: LongTable, rows: Rows, outside_option: bool) -> None:
    if rows.situation.max() + 1 == len(table) and (
        len(rows.alternatives) > 1 or not outside_option
    ):
        raise InputError(
            'table: "situation" has a new id on every row, so nothing is compared. Give the '
            "alternatives of one choice the same id."
        )


def read_choices(
    table: LongTable, rows: Rows, outside_option: bool, buyers_only: bool
) -> np.ndarray:
    """Read whether each row was chosen."""
    chosen = table.flags("chosen", needed=rows.available)
    in_situation = np.bincount(rows.situation, chosen)[rows.situation]
    faults = [
        (
            chosen & ~rows.available,
            'the chosen alternative is not available. Fix "chosen" or "available".',
        ),
        (
            chosen & (in_situation > 1),
            'more than one alternative is chosen. Mark just one in "chosen".',
        ),
    ]
    if not outside_option:
        faults.append(
            (
                in_situation == 0,
                'nothing is chosen. Mark one in "chosen", or set outside_option=True.',
            )
        )
    if buyers_only:
        never = np.bincount(rows.person, chosen)[rows.person] == 0
        faults.append(
            (
                never,
                "this person never bought, which buyers_only rules out. Remove one or the other.",
            )
        )
    for faulty, problem in faults:
        if faulty.any():
            raise table.error(int(faulty.argmax()), problem)
    return chosen


def read_weights(table: LongTable, rows: Rows, name: str | None, by_person: bool) -> np.ndarray:
    """Read each row's weight, which is 0 if it is not available."""
    weights = rows.available.astype(float)
    if name is None:
        return weights
    positions = np.flatnonzero(rows.available)
    weights[positions] = stated = table.numbers(name, positions)
    if (stated < 0).any():
        raise table.error(
            int(weights.argmin()), f'the weight "{name}" is negative. Give 0 or more.'
        )
    unit, group = ("person", rows.person) if by_person else ("situation", rows.situation)
    of_group = np.zeros(group.max() + 1)
    of_group[group[positions]] = stated
    if (uneven := stated != of_group[group[positions]]).any():
        raise table.error(
            int(positions[uneven.argmax()]),
            f'the weight "{name}" varies within a {unit}. Give all its rows the same one.',
        )
    return weights


class Panel(NamedTuple):
    """Rows are sorted by situation, and situations by unit: a person, or one situation."""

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
        """Count the situations by weight."""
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
    values = aligned(len(positions), padded_length(len(model.names)))
    columns, magnitude = _variables(table, rows, model, positions), []
    # A vector's worth of columns is turned at once, since each alone would touch every cache line.
    block = np.empty((WIDTH, len(positions)))
    for first in range(0, values.shape[1], WIDTH):
        block[len(model.names) - first :] = 0.0
        for target, column in zip(block, columns, strict=False):
            magnitude.append(max(column.max(initial=0), -column.min(initial=0)))
            # Only differences matter, and a large common offset would drown them.
            target[:] = column if model.outside_option else column - column[origin]
        values[:, first : first + WIDTH] = block.T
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
    """Return where each run of equal numbers starts, and then where the last one ends."""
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
    """Assign draws to people so that the order of the rows matters as little as it can."""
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
    """Order people by a hash of what they saw and chose, ignoring ids, row order and units.

    Fixed variables only break ties, so that models that differ in them mostly share their draws.
    """
    panel = sample.panel
    starts = panel.row_start[:-1]
    is_chosen = np.zeros(len(panel.values), np.uint64)
    is_chosen[panel.chosen[panel.chosen >= 0]] = 1

    def hashed(columns: slice, start: np.ndarray) -> np.ndarray:
        # An irrational step keeps round numbers away from the edges of rounding.
        magnitudes = sample.magnitude[columns]
        scales, keys = 1e5 * np.pi / np.where(magnitudes > 0, magnitudes, 1), start.copy()
        _mix_rows(panel.values, columns.start, scales, keys)
        return keys

    def by_person(by_row: np.ndarray) -> np.ndarray:
        by_situation = np.add.reduceat(pd.util.hash_array(by_row), starts)
        return np.add.reduceat(pd.util.hash_array(by_situation), panel.situation_start[:-1])

    of_random = hashed(slice(fixed, None), is_chosen)
    keys = [by_person(of_random)]
    if len(np.unique(keys[0])) < len(keys[0]):
        keys += [
            by_person(hashed(slice(0, fixed), of_random)),
            panel.weight,
        ]
    return np.lexsort(keys[::-1])


@kernel
def _mix_rows(values: np.ndarray, first: int, scales: np.ndarray, keys: np.ndarray) -> None:
    """Mix each row's rounded values, from the `first` column on, into its key."""
    for row in range(len(keys)):
        for column in range(len(scales)):
            steps = np.int64(np.rint(values[row, first + column] * scales[column]))
            keys[row] = keys[row] * np.uint64(0x9E3779B97F4A7C15) + np.uint64(steps)
