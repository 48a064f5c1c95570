"""Writing files whole or not at all."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import pandas as pd

from simstadium.errors import InputError, mention
from simstadium.files.drafts import Drafts
from simstadium.files.text import PathLike

# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_FORMULA_START = r"'*[=+\-@\t\r]"
MOST_WORKBOOK_ROWS = 1_048_575

_WAITING: ContextVar[Drafts | None] = ContextVar("drafts", default=None)


def as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA_START, cell) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and re.match(_FORMULA_START, cell) else cell


@contextmanager
def reporting_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose a place that you can write to."
        ) from None


def check_folder(folder: PathLike) -> None:
    """Refuse a folder that could not be made or written to, before long work and not after."""
    with reporting_failure(folder):
        path = Path(folder).absolute()
        nearest = next(place for place in (path, *path.parents) if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def check_file(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a path that could not be written, or that is one of the `inputs`."""
    check_folder(Path(path).parent)
    if any(given and Path(given).resolve() == Path(path).resolve() for given in inputs):
        raise InputError(f"{path}: this is also an input, and would be lost. Choose another name.")
    if Path(path).is_dir():
        raise InputError(f"{path}: this is a folder. Give the name of a file.")


def check_table_file(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    check_file(path, inputs)
    if Path(path).suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: that kind of workbook is not written. End the name in .xlsx.")


@contextmanager
def replacing_together(folder: PathLike | None = None, is_whole: bool = True) -> Iterator[Drafts]:
    """Hold back every file written in the block, and put all in place at its end, or none.

    Write the report last. Nothing written in the block can be read back in it, and a block inside
    another joins the outer one.

    If the files are the results in a `folder`, they replace the last run's as a whole: those that
    are not written again go, unless not `is_whole`. A file that the user made or edited, or that
    was read as an input, is never lost: if a result needs its name, it moves to `kept/`.
    """
    if (outer := _WAITING.get()) is not None:
        yield outer
        return
    drafts = Drafts(None if folder is None else Path(folder).resolve(), is_whole)
    token = _WAITING.set(drafts)
    try:
        yield drafts
        try:
            notes = drafts.put_in_place()
        except OSError as error:
            names = [str(name) for name in (error.filename, error.filename2) if name]
            place = next((name for name in names if not name.endswith(".part")), folder or ".")
            raise InputError(
                f"{place}: cannot be written ({error.strerror}), so nothing was replaced. Close it "
                "if another program has it open, or choose a place that you can write to."
            ) from None
    finally:
        _WAITING.reset(token)
        drafts.close()
    mention(*notes)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file that takes the place of `path` once it is complete."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: not an ordinary file. Give the name of one.")
    with replacing_together() as drafts, reporting_failure(path):
        draft = drafts.start(target)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise
        drafts.by_target[target] = draft


def is_waiting(path: PathLike) -> bool:
    """Tell whether the file is written, but held back by `replacing_together`."""
    return (drafts := _WAITING.get()) is not None and Path(path).resolve() in drafts.by_target


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, whole or not at all, and make any folder that is missing."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def _unambiguous(number: object) -> str:
    """Write a number so that 1.125 cannot be read as 1,125."""
    return re.sub(r"\.\d{3}$", r"\g<0>0", str(number))


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """Write Parquet, xlsx or TSV if the name ends so, and otherwise CSV."""
    check_table_file(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
            return
        if suffix == ".xlsx":
            _write_workbook(draft, table, path)
            return
        labels = table.select_dtypes(exclude=["number", "bool", "datetime"])
        safe = table.assign(**{name: labels[name].map(as_text) for name in labels.columns})
        safe = safe.rename(columns=as_text)
        # Without a byte-order mark, Excel garbles accents.
        plain = all(str(cell).isascii() for name in labels for cell in labels[name].unique())
        plain = plain and str(list(table.columns)).isascii()
        safe.to_csv(
            draft,
            index=False,
            sep="\t" if suffix == ".tsv" else ",",
            float_format=_unambiguous if suffix == ".tsv" else None,
            lineterminator="\n",
            encoding="utf-8" if plain else "utf-8-sig",
        )


def _write_workbook(draft: Path, table: pd.DataFrame, path: PathLike) -> None:
    """Write text into text cells, which a spreadsheet never runs."""
    import xlsxwriter

    if len(table) > MOST_WORKBOOK_ROWS:
        raise InputError(
            f"{path}: {len(table):,} rows do not fit in a workbook. End the name in .csv or "
            ".parquet."
        )
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with draft.open("wb") as file, xlsxwriter.Workbook(file, options) as workbook:
        sheet, bold = workbook.add_worksheet(), workbook.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for column, name in enumerate(map(str, table.columns)):
            sheet.set_column(column, column, min(max(len(name) + 2, 14), 40))
            sheet.write_string(0, column, name, bold)
        for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
            for column, cell in enumerate(cells):
                if isinstance(cell, str) and cell:
                    # Reading takes one apostrophe off whatever looks guarded.
                    sheet.write_string(row, column, as_text(cell) if cell[0] == "'" else cell)
                elif not pd.isna(cell):
                    sheet.write(row, column, cell)
