"""Changing a document's content by paths such as `segments.Donors.size`."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from difflib import get_close_matches
from numbers import Real
from typing import Any

from simstadium.errors import placed, unknown
from simstadium.files.documents import Section
from simstadium.scenario.sale import Broker

REMOVE = "none"
ARITHMETIC = ("times", "plus")

_EVERY = "*"
_COUNTS = {  # Keys whose numbers stay whole.
    *("size", "capacity", "ticket_limit", "best_categories", "seats", "returned"),
    *("sessions", "room", "most_retries", "accounts", "tickets", "row_length", "section_rows"),
}


def flattened(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables and dotted keys mean the same. Party shares are one value, as they sum to 1."""
    for key, value in changes.items():
        path = f"{prefix}{key}"
        is_shares = path.endswith(".quantity") and not path.endswith(".utility.quantity")
        if isinstance(value, Mapping) and value and not is_shares and not is_arithmetic(value):
            yield from flattened(value, f"{path}.")
        else:
            yield path, value


def is_arithmetic(value: object) -> bool:
    return isinstance(value, Mapping) and len(value) == 1 and next(iter(value)) in ARITHMETIC


def changed(content: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> dict[str, Any]:
    copy = deepcopy(dict(content))
    for path, value in flattened(changes):
        with placed(f"{source}: {path}", ValueError):
            if not _apply(copy, path, value):
                raise ValueError("there is no number here to change. Give a value.")
    return copy


def with_sale(content: Mapping[str, Any], sale: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Tables merge. Lists grow, but an entry with a name that is already there changes that one."""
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
    """Removing a key that is absent does no harm, unless one that is there was meant."""
    if key not in table and get_close_matches(key, table, 1, 0.7) and key not in _keys_of(Section):
        raise ValueError(unknown("key", key, table))


def _keys_of(section: type[Section]) -> set[str]:
    return set(section.model_fields).union(*map(_keys_of, section.__subclasses__()))


def _apply(node: Any, path: str, value: Any, is_count: bool = False) -> bool:
    """Whether anything was changed."""
    if not isinstance(node, dict | list):
        raise ValueError(f'"{path}" goes on past a plain value. Shorten the path.')
    keys, rest = _first_step(node, path)
    done = False
    for key in keys:
        old = node[key] if isinstance(node, list) else node.get(key)
        is_whole = is_count or key in _COUNTS
        if old is None and value == REMOVE and isinstance(node, dict):
            _refuse_misspelling(key, node)
        if rest and old is None and (value == REMOVE or is_arithmetic(value)):
            done |= value == REMOVE
        elif rest:
            node[key] = {} if old is None else old
            done |= _apply(node[key], rest, value, is_whole)
        elif is_arithmetic(value):
            if _is_number(old) or (isinstance(old, dict | list) and old):
                node[key], done = _computed(old, is_whole, *next(iter(value.items()))), True
        elif value == REMOVE:
            done = True
            if isinstance(node, list) or key in node:
                del node[key]
        else:
            node[key], done = _merged(old, value) if value == {} else deepcopy(value), True
    return done


def _first_step(node: dict[str, Any] | list[Any], path: str) -> tuple[list[Any], str]:
    """The keys that the path starts with, and the rest of it. A name may hold dots itself."""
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


def _computed(old: Any, is_count: bool, operation: str, by: Any) -> Any:
    """Of a table or a list, every number in it. A count stays whole."""
    if not _is_number(by) or not abs(by) < 1e15:
        raise ValueError(f"{operation} = {by!r} is not an ordinary number. Give one.")
    if isinstance(old, dict):
        return {k: _computed(v, is_count or k in _COUNTS, operation, by) for k, v in old.items()}
    if isinstance(old, list):
        return [_computed(each, is_count, operation, by) for each in old]
    if not _is_number(old):
        return old
    new = old * by if operation == "times" else old + by
    is_whole = is_count or (isinstance(old, int) and new % 1 == 0)
    return round(new) if is_whole else float(f"{new:.14g}")
