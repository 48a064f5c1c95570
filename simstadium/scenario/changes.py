"""Changing a document's content by paths such as `segments.Donors.size`."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from simstadium.errors import InputError, placed, unknown
from simstadium.files.documents import Section
from simstadium.scenario.applicants import overridden_keys
from simstadium.scenario.sale import Broker
from simstadium.scenario.schema import Scenario

REMOVE = "none"
ARITHMETIC = ("times", "plus")

_EVERY = "*"
_LISTED = ("size", "window", "quantity")  # What an applicant list can give instead.


def flattened(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each change under its dotted path, whether it was written nested or dotted.

    Party shares stay one value, because they must sum to 1.
    """
    for key, value in changes.items():
        path = f"{prefix}{key}"
        is_shares = path.endswith(".quantity") and not path.endswith(".utility.quantity")
        if isinstance(value, Mapping) and value and not is_shares and not is_arithmetic(value):
            yield from flattened(value, f"{path}.")
        else:
            yield path, value


def is_arithmetic(value: object) -> bool:
    return isinstance(value, Mapping) and len(value) == 1 and next(iter(value)) in ARITHMETIC


def changed(
    content: Mapping[str, Any],
    changes: Mapping[str, Any],
    source: str,
    model: type[Section] = Scenario,
) -> dict[str, Any]:
    """Return a copy with the changes made, keeping whole the numbers that are counts in `model`."""
    copy = deepcopy(dict(content))
    for path, value in flattened(changes):
        with placed(f"{source}: {path}", ValueError):
            if not _apply(copy, path, value, [model]):
                raise ValueError("there is no number here to change. Give a value.")
    return copy


def refuse_overridden(before: Mapping[str, Any], after: Scenario, source: str) -> None:
    """Refuse a change to a segment that its applicant list would silently undo.

    `before` is the scenario's content without the changes.
    """
    if after.applicants is None:
        return
    old = {segment["name"]: segment for segment in before["segments"]}
    differences = [
        (segment.name, key)
        for segment in after.segments
        for key, value in segment.model_dump(mode="json", include=set(_LISTED)).items()
        if segment.name in old and value != old[segment.name].get(key)
    ]
    overridden = overridden_keys(after) if differences else {}
    for name, key in differences:
        if key in overridden.get(name, ()):
            raise InputError(
                f"{source}: segments.{name}.{key}: the applicant list "
                f"{Path(after.applicants).name} determines this, so the change would do nothing. "
                f'Set applicants = "{REMOVE}" to draw customers instead, or give another list.'
            )


def with_sale(content: Mapping[str, Any], sale: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Merge a `sale` table into a scenario's content.

    Tables merge and lists grow, but an entry whose name is already there changes that entry.
    """
    with placed(f"{source}: sale", ValueError):
        return _merged(dict(content), {"sale": sale}) if sale else dict(content)


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, Mapping):
        for key in (key for key, value in new.items() if value == REMOVE):
            _refuse_misspelling(key, old)
        merged = old | {key: _merged(old.get(key), value) for key, value in new.items()}
        return {key: value for key, value in merged.items() if new.get(key) != REMOVE}
    added = [new] if isinstance(new, Mapping) else new
    if not (isinstance(old, list) and isinstance(added, list) and old and added):
        return _merged({}, new) if isinstance(new, Mapping) else new
    if not all(isinstance(entry, Mapping) for entry in (*old, *added)):
        return new
    entries, names = list(old), list(map(_name_of, old))
    for entry in added:
        if (name := _name_of(entry)) is not None and name in names:
            number = names.index(name)
            entries[number] = _merged(entries[number], entry)
        else:
            entries.append(entry)
    return entries


def _name_of(entry: Mapping[str, Any]) -> Any:
    return entry.get("name", Broker.model_fields["name"].default if "accounts" in entry else None)


def _refuse_misspelling(key: str, table: Mapping[str, Any]) -> None:
    """Refuse to remove an absent key if it looks like a misspelling of one that is there."""
    if key not in table and get_close_matches(key, table, 1, 0.7) and key not in _keys_of(Section):
        raise ValueError(unknown("key", key, table))


def _keys_of(section: type[Section]) -> set[str]:
    return set(section.model_fields).union(*map(_keys_of, section.__subclasses__()))


def _apply(node: Any, path: str, value: Any, kinds: list[Any]) -> bool:
    """Make one change in `node`, whose allowed types are `kinds`, and say if anything changed."""
    if not isinstance(node, dict | list):
        raise ValueError(f'"{path}" goes past a value that has no keys. Shorten the path.')
    keys, rest = _first_step(node, path)
    done = False
    for key in keys:
        old = node[key] if isinstance(node, list) else node.get(key)
        inner = _kinds_at(kinds, key)
        if old is None and value == REMOVE and isinstance(node, dict):
            _refuse_misspelling(key, node)
        if rest and old is None and (value == REMOVE or is_arithmetic(value)):
            done |= value == REMOVE
        elif rest:
            node[key] = {} if old is None else old
            done |= _apply(node[key], rest, value, inner)
        elif is_arithmetic(value):
            if _is_number(old) or (isinstance(old, dict | list) and old):
                node[key], done = _computed(old, inner, *next(iter(value.items()))), True
        elif value == REMOVE:
            done = True
            if isinstance(node, list) or key in node:
                del node[key]
        else:
            node[key], done = _merged(old, value) if value == {} else deepcopy(value), True
    return done


def _first_step(node: dict[str, Any] | list[Any], path: str) -> tuple[list[Any], str]:
    """Split a path into its first keys and the rest, allowing for dots in names."""
    places: dict[str, Any] = (
        {key: key for key in node}
        if isinstance(node, dict)
        else {
            str(entry.get("name", n + 1) if isinstance(entry, dict) else n + 1): n
            for n, entry in enumerate(node)
        }
    )
    first, _, rest = path.partition(".")
    for name in sorted(places, key=len, reverse=True):
        if path == name or path.startswith(f"{name}."):
            return [places[name]], path[len(name) + 1 :]
    if first == _EVERY and places:
        return list(places.values())[::-1], rest
    if isinstance(node, list):
        raise ValueError(unknown("entry", first, places))
    return [first], rest


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _kinds_at(kinds: list[Any], key: str | int) -> list[Any]:
    """Return the types that the format allows under a key, or none inside a rule's settings."""
    inner = []
    for kind in kinds:
        if key in getattr(kind, "model_fields", ()):
            inner += _alternatives(kind.model_fields[key].annotation)
        elif get_origin(kind) in (dict, list, tuple):
            inner += _alternatives(get_args(kind)[-1])
    return inner


def _alternatives(kind: Any) -> list[Any]:
    if get_origin(kind) is Annotated:
        return _alternatives(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return [each for option in get_args(kind) for each in _alternatives(option)]
    return [kind]


def _computed(old: Any, kinds: list[Any], operation: str, by: Any) -> Any:
    """Apply `times` or `plus` to every number in a value, keeping counts whole."""
    if not _is_number(by) or not abs(by) < 1e15:
        raise ValueError(f"{operation} = {by!r} is not an ordinary number. Give one below 1e15.")
    if isinstance(old, dict):
        return {k: _computed(v, _kinds_at(kinds, k), operation, by) for k, v in old.items()}
    if isinstance(old, list):
        return [_computed(each, _kinds_at(kinds, 0), operation, by) for each in old]
    if not _is_number(old):
        return old
    new = old * by if operation == "times" else old + by
    tidy = float(f"{new:.14g}")
    return round(new) if int in kinds or (isinstance(old, int) and tidy % 1 == 0) else tidy
