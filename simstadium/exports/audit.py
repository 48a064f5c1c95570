"""The record of what became of every input row, what was assumed, and what to warn of."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.files.tables import Table, joined

USED = "used"


class Audit:
    """An audit knows rows by their index in the `tables`, each of which joins its `parts`."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.parts: dict[str, list[Table]] = {}
        self.tables: dict[str, Table] = {}
        self.stated: dict[
            str, set[str]
        ] = {}  # By table, the columns that fit.toml names or denies.
        self._rereaders: dict[str, Callable[[str], Table | None]] = {}
        self._outcomes: dict[str, np.ndarray] = {}
        self._emptied: dict[str, list[Table]] = {}  # Parts whose every row is ignored.
        self._labels_of_note: dict[str, list[str]] = {}

    def enter(self, name: str, parts: list[Table], reread: Callable[[str], Table | None]) -> None:
        """Open a table's account. `reread` gives a part's unread columns, from its `source`."""
        self._rereaders[name] = reread
        self._emptied[name] = [part for part in parts if not len(part)]
        self.parts[name] = [part for part in parts if len(part)]
        self.tables[name] = joined(self.parts[name])
        self._outcomes[name] = np.full(len(self.tables[name]), USED, object)

    def unread_cells(self, name: str, rows: Table) -> Table:
        """Read the other columns of some of a part's `rows`, under their headings."""
        if (whole := self._rereaders[name](rows.source)) is not None:
            places = pd.Index(whole.row_numbers).get_indexer(pd.Index(rows.row_numbers))
            if (places >= 0).all():
                return whole.take(places.tolist())
        return replace(rows, columns={})

    def with_offsets(self, name: str) -> Iterator[tuple[Table, int]]:
        """Pair each part of a table with the index of its first row."""
        parts = self.parts[name]
        return zip(parts, np.cumsum([0, *map(len, parts)]).tolist(), strict=False)

    @contextmanager
    def about(self, label: object | None) -> Iterator[None]:
        """Put a year or a file in front of the notes made meanwhile. Equal notes are made once."""
        before = len(self.assumptions), len(self.warnings)
        yield
        for notes, count in zip((self.assumptions, self.warnings), before, strict=True):
            new = notes[count:] if label is not None else []
            del notes[len(notes) - len(new) :]
            for note in dict.fromkeys(new):
                labels = self._labels_of_note.setdefault(note, [])
                if (earlier := f"{listing(labels, 4)}: {note}") in notes:
                    notes.remove(earlier)
                labels.append(str(label))
                notes.append(f"{listing(labels, 4)}: {note}")

    def set_aside(self, name: str, indices: Iterable[int], reason: str | np.ndarray) -> None:
        """Mark rows as not used, keeping the first reason that each was given."""
        if len(rows := np.asarray(indices, int)):
            outcomes = self._outcomes[name]
            outcomes[rows] = np.where(outcomes[rows] == USED, reason, outcomes[rows])

    def error(self, name: str, indices: Iterable[int], problem: str) -> InputError:
        """Build an error that names the rows at fault in the first file or sheet that has any."""
        table, places = self.tables[name], np.sort(np.asarray(indices, int))
        source = table.source_of(places[0]) if len(places) else table.source
        numbers = np.unique([table.row_numbers[n] for n in places if table.source_of(n) == source])
        rows = "rows" if len(numbers) > 1 else "row"
        return InputError(f"{source}: {rows} {listing(numbers)}: {problem}")

    def rows(self) -> pd.DataFrame:
        """List every row below a header, with `table`, `row`, `fate` ("used" or a reason) and
        `source`.
        """
        return pd.concat(self._rows(), ignore_index=True)

    def _rows(self) -> Iterator[pd.DataFrame]:
        for name in self.tables:
            for part, first in [
                *self.with_offsets(name),
                *((part, 0) for part in self._emptied[name]),
            ]:
                blank = np.full(len(part.passed_over), "blank, or the header again", object)
                ignored = np.full(len(part.ignored), "a value that fit.toml ignores", object)
                numbers = np.array([*part.row_numbers, *part.passed_over, *part.ignored], int)
                outcomes = self._outcomes[name][first : first + len(part)]
                outcomes = np.concatenate([outcomes, blank, ignored])
                columns = {"table": name, "row": numbers, "fate": outcomes, "source": part.source}
                yield pd.DataFrame(columns).sort_values("row")


def counted(number: float, thing: str) -> str:
    return f"{number:,.0f} {thing}{'' if number == 1 else 's'}"
