"""Released names that have since changed, which programs and stored results may still use."""

from functools import wraps
from typing import Any, NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)


class Alias(NamedTuple):
    """An attribute's name today and, if it holds tables, a column's name then and today."""

    name: str
    column: tuple[str, str] | None = None


_BID_PRICES = Alias("bid_prices", ("worth", "bid_price"))
_SHADOW_PRICES = Alias("shadow_prices", ("earns", "shadow_price"))

ALIASES = {
    "Evaluation": {"seat_worth": _BID_PRICES},
    "Flow": {"seat_worth": Alias("bid_prices")},
    "Market": {"sales": Alias("products"), "crowds": Alias("distributions")},
    "Optimum": {"constraints": _SHADOW_PRICES, "seat_worth": _BID_PRICES},
    "Stage": {"plugins": Alias("rules")},
    "StudyTables": {"constraints": _SHADOW_PRICES, "seat_worth": _BID_PRICES},
}


def with_aliases(cls: Class) -> Class:
    """Let a class answer to its released names, as attributes and as keyword arguments."""
    aliases, initialize = ALIASES[cls.__name__], cls.__init__  # type: ignore[misc]

    @wraps(initialize)
    def initialize_with_aliases(self: object, *arguments: Any, **keywords: Any) -> None:
        for old in aliases.keys() & keywords.keys():
            keywords[aliases[old].name] = _renamed(keywords.pop(old), aliases[old].column)
        initialize(self, *arguments, **keywords)

    cls.__init__ = initialize_with_aliases  # type: ignore[misc]
    for old, alias in aliases.items():
        setattr(cls, old, _released_attribute(alias))
    return cls


def under_released_names(instance: object) -> dict[str, Any]:
    """Return an instance's fields under the names with which format 1 stores them."""
    aliases = ALIASES.get(type(instance).__name__, {})
    released = {alias.name: old for old, alias in aliases.items()}
    names = (released.get(name, name) for name in vars(instance))
    return {name: getattr(instance, name) for name in names}


def _released_attribute(alias: Alias) -> property:
    column = alias.column and alias.column[::-1]
    return property(lambda self: _renamed(getattr(self, alias.name), column))


def _renamed(value: Any, column: tuple[str, str] | None) -> Any:
    """Rename a column in a table, or in each of a dictionary's tables."""
    if column is None:
        return value
    if isinstance(value, dict):
        return {key: _renamed(table, column) for key, table in value.items()}
    return value.rename(columns=dict([column]))
