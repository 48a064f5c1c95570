"""Reading the columns of a long table, with errors that name the column and the situation."""

from functools import cached_property

import numpy as np
import pandas as pd

from simstadium.choice.specification import label
from simstadium.errors import InputError, unknown

_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True) | dict.fromkeys(
    ["0", "0.0", "false", "f", "no", "n"], False
)


class LongTable:
    """A row for each alternative of each situation. Positions count rows from 0."""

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
        """A number for each distinct value, in order of appearance, and those values."""
        codes, values = pd.factorize(self.column(name))
        if (codes < 0).any():
            raise self.error(int(codes.argmin()), f'"{name}" is missing (NaN). Fill it in.')
        return codes, pd.Index(values)

    def flags(self, name: str, needed: np.ndarray | bool = True) -> np.ndarray:
        """Yes or no. A missing value is refused where `needed`, and is no elsewhere."""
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
        values = numeric.to_numpy(float, na_value=np.nan)[positions]
        if not (usable := np.abs(values) < 1e100).all():
            position = int(positions[usable.argmin()])
            cell = column.iloc[position]
            shown = "missing (NaN)" if pd.isna(cell) else f'"{cell}"'
            raise self.error(position, f'"{name}" is {shown}. Give an ordinary number.')
        return values
