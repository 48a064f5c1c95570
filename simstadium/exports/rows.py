"""Splitting each section front from back, by the rows of its seats."""

import re

import numpy as np

from simstadium.files.labels import is_blank
from simstadium.files.tables import Table

_ROW = re.compile(r"(?:row\s*)?(?:(\d+)[a-z]?|([a-z])(\2*))", re.IGNORECASE)


def front_or_back(table: Table, sections: np.ndarray, rows: np.ndarray, front: int) -> np.ndarray:
    """Add "front" or "back" to the section of each line that has a row."""
    ends = {}
    for row in dict.fromkeys(rows):
        if is_blank(row) or row.upper() == "GA":
            ends[row] = ""
        elif (found := _ROW.fullmatch(row)) is None:
            raise table.error(
                int((rows == row).argmax()),
                f'row "{row}" is neither a number nor a letter, so front_rows cannot place it. '
                "Rename it in fit.toml under [values.row].",
            )
        else:
            number, letter, again = found.groups()  # AA and BB follow Z.
            place = int(number) if number else ord(letter.upper()) - ord("A") + 1 + 26 * len(again)
            ends[row] = " front" if place <= front else " back"
    return np.array(
        [name and name + ends[row] for name, row in zip(sections, rows, strict=True)], object
    )
