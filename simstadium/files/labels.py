"""Columns of names and ids, and matching them between files."""

import datetime
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from simstadium.files.tables import Table
from simstadium.files.text import folded

_NUMBER = re.compile(r"0*(\d+)(?:\.0)?")
_BLANKS = {"", "-", "–", "—", "null", "nan", "nat", "none", "n/a", "#n/a", "na", "\\n"}


def is_blank(cell: object) -> bool:
    """Tell whether the cell is one of the ways in which databases write no value."""
    return isinstance(cell, str) and cell.casefold() in _BLANKS


def as_label(cell: object) -> str:
    """Undo what a spreadsheet does: it turns the name 101 into 101.0, and some names into dates."""
    if isinstance(cell, str) and cell.isalnum() and cell != "NULL":  # Most ids need nothing.
        return cell
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    text = " ".join(str(cell).split())
    if text.startswith('="') and text.endswith('"'):  # An export's way to keep leading zeros.
        return text[2:-1]
    return "" if text in ("NULL", "\\N", "#N/A") else text


def read_labels(
    table: Table, column: str, renamed: Mapping[str, str] | None = None, exact: bool = False
) -> np.ndarray:
    """Read a column as text, which is all blank if there is no such column.

    Unless `exact`, spellings that differ only in case become the first of them.
    """
    if column not in table.columns:
        return np.full(len(table), "", object)
    codes, cells = pd.factorize(np.array(table.columns[column], object))
    labels = [as_label(cell) for cell in cells]
    if renamed:
        new = {folded(old): name for old, name in renamed.items()}
        labels = [new.get(folded(label), label) for label in labels]
    if not exact:
        first: dict[str, str] = {}
        labels = [first.setdefault(folded(label), label) for label in labels]
    return np.array(labels, object)[codes]


def match(labels: Iterable[str], known: Iterable[str]) -> np.ndarray:
    """Return each label's index among the distinct `known` ones, or -1.

    Case and leading zeros, which spreadsheets lose, count only where they tell two labels apart.
    """
    if not isinstance(labels, np.ndarray | pd.Series):
        labels = np.array(list(labels), object)
    if not len(index := pd.Index(list(known), dtype=object)):
        return np.full(len(labels), -1)
    # A column of text is much quicker to number than to turn into Python's strings.
    codes, found = pd.factorize(labels if labels.dtype.kind == "O" else labels.astype(object))
    distinct = np.asarray(found, object)
    places = index.get_indexer(pd.Index(distinct, dtype=object))
    if (places < 0).any():
        spare: dict[str, int] = {}
        for place, name in enumerate(index):
            spare[loosely(name)] = -1 if loosely(name) in spare else place
        keys = pd.Series([loosely(label) for label in distinct])
        for n in np.flatnonzero((places < 0) & ~keys.duplicated(keep=False).to_numpy()):
            places[n] = spare.get(keys.iat[int(n)], -1)
    return places[codes]


def loosely(label: str) -> str:
    """Strip a label of its case and its leading zeros."""
    number = _NUMBER.fullmatch(plain := folded(label))
    return number[1] if number else plain


def natural_order(label: str) -> str:
    """Return a sort key under which G2 comes before G10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(30), label)
