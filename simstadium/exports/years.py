"""Years in columns and names. A season is known by the year in which it starts."""

import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from simstadium.exports.audit import Audit
from simstadium.files.labels import read_labels
from simstadium.files.tables import Table
from simstadium.files.times import names_a_month

UNKNOWN = 0
"""Stands for the year of a season that nothing dates."""

_YEAR = re.compile(r"(?<!\d)(199\d|20\d\d)(?!\d)")
_SPAN = re.compile(r"(?<!\d)(\d\d) ?[/_\-\u2013] ?(\d\d)(?!\d)")  # 24/25
_CODE = re.compile(r"[A-Za-z]{1,4} ?(\d\d)")  # FB24
_DATED = re.compile(r"\d{4}[-_.]?(\d\d?)(?!\d)|(?<!\d)\d\d?[-_.]\d{4}|[qQ][1-4]")


def year_in(text: str) -> float:
    """Return the first year that a name gives, or NaN."""
    if found := _YEAR.search(text):
        return float(found[1])
    if (found := _SPAN.search(text)) and int(found[2]) == int(found[1]) + 1:
        return 2000.0 + int(found[1])
    return np.nan


def years_in(labels: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(labels)
    return np.array([year_in(label) for label in distinct], float)[codes]


def moved_on(name: str, gap: int) -> str:
    """Move the years in a name on by a `gap`."""

    def moved(found: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda digits: str(int(digits[0]) + gap), found[0])

    return re.sub(r"(?<!\d)(19|20)\d\d( ?[/-] ?(19|20)?\d\d)?(?!\d)", moved, name)


def stated_years(table: Table) -> np.ndarray:
    """Read the year column, unless it holds something else, such as "yes"."""
    labels = read_labels(table, "year")
    codes, distinct = pd.factorize(labels)
    spelt = [f"20{code[1]}" if (code := _CODE.fullmatch(each)) else each for each in distinct]
    years = np.array([year_in(label) for label in spelt], float)[codes]
    if (is_unknown := np.isnan(years) & (labels != "")).any():
        if is_unknown.mean() < 0.5:
            index = int(is_unknown.argmax())
            raise table.error(
                index, f'year "{labels[index]}" is not a year. Write 2025 or 2025/26.'
            )
        return pass_over_years(table)
    return years


def pass_over_years(table: Table) -> np.ndarray:
    if "year" in table.headings:
        table.unread.append(table.headings.pop("year"))
    return np.full(len(table), np.nan)


def year_of_source(source: str) -> float:
    """Read the year in the name of a sheet, its file or its zip, but not in a month or a day."""
    file, _, sheet = source.partition(', sheet "')
    folders = PurePath(file).parts[:-1]
    packed = next((n for n, name in enumerate(folders) if name.lower().endswith(".zip")), None)
    inner = () if packed is None else folders[packed:][::-1]
    for name in (sheet, PurePath(file).stem, *inner):
        if not np.isnan(year := year_in(name)):
            dated = _DATED.search(name)
            is_span = dated and dated[1] and int(dated[1]) == (year + 1) % 100
            return np.nan if (dated and not is_span) or names_a_month(name) else year
    return np.nan


def years_of_rows(audit: Audit, name: str, sold: list[int], is_strict: bool = False) -> np.ndarray:
    """Date another table's rows by its year column or its file's name, or else give NaN. Years that
    include none of those `sold` mean something else.

    If `is_strict`, so does a column with years far from them, such as those of graduation.
    """
    parts = audit.parts[name]
    by_column = [stated_years(part) for part in parts]
    years = np.concatenate(by_column)
    is_far = (years < min(sold) - 3) | (years > max(sold) + 1)
    is_foreign = not np.isin(years, sold).any() or (is_strict and is_far.any())
    if is_foreign and (len(parts) == 1 or is_far.any()):
        years = np.concatenate([pass_over_years(part) for part in parts])
    by_name = np.concatenate([np.full(len(part), year_of_source(part.source)) for part in parts])
    return np.where(np.isnan(years) & (len(parts) > 1), by_name, years)
