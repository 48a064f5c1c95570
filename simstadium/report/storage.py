"""Saving and loading a results folder, whose tables.zip holds all that its report needs."""

import io
import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from simstadium.aliases import under_released_names
from simstadium.errors import InputError
from simstadium.files.drafts import digest
from simstadium.files.text import PathLike
from simstadium.files.writing import replacing, replacing_together, write_table, write_text
from simstadium.report.results import (
    ForecastTables,
    Frames,
    FrontierTables,
    OfferTables,
    PriceTestTables,
    RehearsalTables,
    ReviewTables,
    StressTables,
    StudyTables,
    SweepTables,
    Tables,
    ZoningTables,
)

FORMAT = 1

_KINDS = {
    "study": StudyTables,
    "frontier": FrontierTables,
    "stress": StressTables,
    "sweep": SweepTables,
    "offer": OfferTables,
    "forecast": ForecastTables,
    "price_test": PriceTestTables,
    "rehearsal": RehearsalTables,
    "review": ReviewTables,
    "zoning": ZoningTables,
}
_ARCHIVE, _INDEX, _FRAME = "tables.zip", "index.json", "\0table"  # No name can hold that.
_DAMAGE = (zipfile.BadZipFile, OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError)


def save_results(
    tables: Tables,
    folder: PathLike,
    suffixes: Sequence[str] = (".csv",),
    price_lists: Frames | None = None,
) -> None:
    """Save a result's tables and its report in place of the folder's earlier results.

    Parameters
    ----------
    tables : StudyTables, FrontierTables, StressTables or SweepTables
        The `tables` of a result.
    folder : str or Path
        The folder to write to, which is created if needed.
    suffixes : sequence of str
        The formats of the main table: any of ".csv", ".xlsx" and ".parquet".
    price_lists : dict of DataFrame, optional
        Price lists to write to the folder `prices`, by file name without its ending.

    Examples
    --------
    >>> import os
    >>> from simstadium.report import save_results
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> frontier = ss.frontier(scenario, points=2)
    >>> save_results(frontier.tables, "saved")
    >>> sorted(name for name in os.listdir("saved") if not name.startswith("."))
    ['report.html', 'results.csv', 'tables.zip']
    """
    origin = {key: tables.origin[key] for key in ("scenario", "runs", "seed", "version")}
    stamps = {key: value for key, value in origin.items() if key not in tables.results}
    with replacing_together(folder) as drafts:
        drafts.claimed = _known_from_archive(folder)
        for stem, prices in (price_lists or {}).items():
            write_table(Path(folder, "prices", f"{stem}.csv"), prices)
        _write_archive(tables, folder)
        for suffix in suffixes:
            write_table(
                Path(folder, f"results{suffix}"), tables.results.assign(**stamps, format=FORMAT)
            )
        write_report(tables, folder)


def _write_archive(tables: Tables, folder: PathLike) -> None:
    with replacing(Path(folder, _ARCHIVE)) as draft, zipfile.ZipFile(draft, "w") as archive:

        def put(frame: pd.DataFrame) -> dict[str, str]:
            name = f"{len(archive.namelist())}.parquet"
            archive.writestr(zipfile.ZipInfo(name), frame.to_parquet(index=False))
            return {_FRAME: name}

        index = {"format": FORMAT, "kind": _kind(tables), "tables": under_released_names(tables)}
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, default=put))


def _known_from_archive(folder: PathLike) -> dict[str, str]:
    """Return the digests of our files in a folder from a release that wrote no manifest."""
    with suppress(*_DAMAGE), zipfile.ZipFile(Path(folder, _ARCHIVE)) as archive:
        lists = dict(dict(json.loads(archive.read(_INDEX))).get("price_lists", {}))
        usual = (Path(folder, name) for name in (_ARCHIVE, "results.csv", "report.html"))
        known = {path.name: digest(path) for path in usual if path.is_file()}
        return known | {f"prices/{stem}.csv": found for stem, found in lists.items()}
    return {}


def load_results(folder: PathLike) -> Tables:
    """Load the tables that a study, frontier, stress test or sweep saved.

    Parameters
    ----------
    folder : str or Path
        The folder that was given as `out`.

    Returns
    -------
    StudyTables, FrontierTables, StressTables or SweepTables
        The tables, which every function of `simstadium.plot` for that kind of result accepts.

    Raises
    ------
    InputError
        If the folder holds no results, or they are damaged or of a newer format.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> study = ss.study(scenario, ["tiered"], runs=20, out="study")
    >>> ss.load_results("study").results["name"].tolist()
    ['current', 'tiered']
    """
    path = Path(folder, _ARCHIVE)
    if not path.is_file():
        raise InputError(
            f"{folder}: it holds no {_ARCHIVE}. Give the --out folder of study, frontier, stress, "
            "sweep, forecast or rehearse."
        )
    try:
        with zipfile.ZipFile(path) as archive:

            def get(entry: dict[str, Any]) -> Any:
                if _FRAME not in entry:
                    return entry
                return pd.read_parquet(io.BytesIO(archive.read(entry[_FRAME])))

            if (stated := json.loads(text := archive.read(_INDEX))["format"]) <= FORMAT:
                index = json.loads(text, object_hook=get)
                return _KINDS[index["kind"]](**index["tables"])
    except _DAMAGE as error:
        raise InputError(f"{path}: damaged ({error}). Run its command again.") from None
    raise InputError(
        f"{path}: this is format {stated}, and this version of simstadium reads up to format "
        f"{FORMAT}. Upgrade simstadium."
    )


def write_report(tables: Tables, folder: PathLike) -> Path:
    with replacing_together(folder, is_whole=False) as drafts:
        drafts.claimed = drafts.claimed or _known_from_archive(folder)
        write_text(path := Path(folder, "report.html"), page_of(tables))
    return path


def page_of(tables: Tables) -> str:
    # Imported late, so that a worker never loads matplotlib.
    return str(import_module(f"simstadium.report.{_kind(tables)}_page").page(tables))


def _kind(tables: Tables) -> str:
    return next(kind for kind, own in _KINDS.items() if isinstance(tables, own))
