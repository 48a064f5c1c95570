"""Faults in lists of names."""

from collections.abc import Iterable, Iterator

from simstadium.errors import unknown
from simstadium.files.text import folded

Faults = Iterator[tuple[str, str]]
"""Places, each with what is wrong there and its mend."""


def strangers(place: str, kind: str, given: Iterable[str], known: list[str]) -> Faults:
    return ((place, unknown(kind, name, known)) for name in given if name not in known)


def absentees(place: str, kind: str, given: Iterable[str], needed: list[str]) -> Faults:
    return ((place, f'nothing for {kind} "{n}". Add it.') for n in needed if n not in given)


def repeats(place: str, names: Iterable[str]) -> Faults:
    seen = set()
    for name in names:
        if folded(name) in seen:
            yield place, f'"{name}" appears twice, ignoring case. Rename or remove one.'
        seen.add(folded(name))
