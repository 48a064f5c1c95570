"""Finding the wanted columns among a table's headings."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from simstadium.errors import InputError, listing, unknown
from simstadium.files.text import folded

_CENTS = re.compile(  # In English, "ct" is as often a count.
    r"(_in|_en)?_(cents?|pence|centimes|centimos|centavos|rappen)$|(?<=preis|etrag)(_in)?_ct$"
)
_UNIT = re.compile(r"[(\[](?:in )?(?:[^\w\s]|[a-z]{3})[)\]]")  # As in "Price (€)" or "[usd]".


_PRICE = re.compile(r"(^|_)(prices?|prix|precio|prezzo)($|_)|preis($|_)")
_NO_PRICE = re.compile(r"(^|_)(code|level|point|zone|type|band|category|id|name|desc|rule)($|_)")
# "years" is often a tenure, "items" a count, and "price_type_id" stands beside other columns.
_NO_TYPOS = (
    "year",
    "item",
    "fee_type",
    "price_type",
    "variation",
    "segment",
    "opponent",
    "currency",
)

_MOST_CACHED = 2048  # The search for a header looks at the same cells several times.

NumberedRow = tuple[int, Sequence[Any]]


class Reshaped(NamedTuple):
    rows: list[NumberedRow]
    unread: list[str]


@dataclass(frozen=True)
class Wanted:
    required: Sequence[str]
    optional: Sequence[str] = ()
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)  # The likeliest first.
    mapped: Mapping[str, str] = field(default_factory=dict)  # The user's word; "" for no column.
    fix: str = ""
    extra: Mapping[str, str] = field(default_factory=dict)  # Headings that may serve twice.
    rest: str = ""  # If given, every other column is read too, as this and its heading.
    stand_ins: Mapping[str, Sequence[str]] = field(default_factory=dict)  # For a required name.
    # Where a header has all of some headings, one of them means something else than it usually
    # does, or the first of two equal ones is meant.
    layouts: Sequence[tuple[Sequence[str], Mapping[str, str]]] = ()
    # Turns rows of another shape into these columns, header first, or else into nothing.
    reshape: Callable[[list[NumberedRow]], "Reshaped | None"] | None = None

    def find(self, header: Sequence[Any]) -> dict[str, list[int]]:
        """Find the positions that match each name. Only `extra` names may share a position."""
        exact = [column_name(cell) for cell in header]
        loose = [_CENTS.sub("", _loosely(name)) for name in exact]
        names = dict.fromkeys([*self.mapped, *self.required, *self.optional])
        spellings = [(name, column_name(given)) for name, given in self.mapped.items() if given]
        free = [name for name in names if name not in self.mapped]
        laid_out = [
            (name, heading)
            for signs, meant in self.layouts
            if set(signs) <= set(loose)
            for name, heading in meant.items()
            if name in free
        ]
        spellings += laid_out
        # A name that is listed among its own aliases takes that place, and otherwise the first.
        spellings += [(name, name) for name in free if name not in self.aliases.get(name, ())]
        spellings += [(name, alias) for name in free for alias in self.aliases.get(name, ())]
        found: dict[str, list[int]] = {}
        taken: set[int] = set()
        present = {*exact, *loose}
        for name, spelling in (each for each in spellings if each[1] in present):
            for forms in (exact, loose):
                if name in found or spelling not in forms:
                    continue
                places = [n for n, form in enumerate(forms) if form == spelling and n not in taken]
                if places:
                    found[name] = places[:1] if (name, spelling) in laid_out else places
                    taken.update(found[name])
        if "price" in free and found.keys().isdisjoint(("price", "total")):
            alike = [n for n, cell in enumerate(header) if n not in taken and is_price(cell)]
            if len(alike) == 1:
                found["price"] = alike
        for name, heading in self.extra.items():
            if places := [n for n, form in enumerate(exact) if form == column_name(heading)]:
                found[name] = places
        return found

    def score(self, header: Sequence[Any]) -> tuple[int, int]:
        found = self.find(header)
        return sum(self._has(name, found) for name in self.required), len(found)

    def _has(self, name: str, found: Mapping[str, object]) -> bool:
        stand_ins = () if self.mapped.get(name) else self.stand_ins.get(name, ())
        return any(each in found for each in (name, *stand_ins))

    def positions(self, header: Sequence[Any], source: str) -> dict[str, int]:
        found, shown = self.find(header), [str(cell).strip() for cell in header]
        stated = {
            name: heading for name, heading in {**self.mapped, **self.extra}.items() if heading
        }
        for name in (*stated, *self.required):
            if not self._has(name, found):
                fix = self.fix or f"Name the columns {listing(self.required)}."
                if self.fix and name not in stated:
                    fix = f'If one of them is it, renaming its heading to "{name}" is enough. {fix}'
                raise InputError(
                    f'{source}: header: no column "{stated.get(name, name)}" among '
                    f"[{listing(filter(None, shown))}]. {fix}"
                )
        for name, places in found.items():
            if len(places) > 1:
                raise InputError(f'{source}: header: two columns are named "{name}". Keep one.')
        positions = {name: places[0] for name, places in found.items()}
        for n, heading in enumerate(shown if self.rest else ()):
            if heading and n not in positions.values():
                positions[self.rest + heading] = n
        others = [column_name(cell) for n, cell in enumerate(header) if n not in positions.values()]
        # Other columns are passed over, but a misspelt optional one would change the meaning.
        for name in self.optional:
            absent = name not in (*found, *self.mapped, *_NO_TYPOS)
            if absent and (typo := get_close_matches(name, others, n=1, cutoff=0.85)):
                problem = unknown("column", typo[0], [name])
                raise InputError(f"{source}: header: {problem} {self.fix}".strip())
        return positions


def is_price(heading: Any) -> bool:
    """Tell whether a heading names a price, as "New price" does and "Price code" does not."""
    name = plain_name(heading)
    return len(name) < 40 and bool(_PRICE.search(name)) and not _NO_PRICE.search(name)


def says_cents(heading: Any) -> bool:
    """Tell whether a heading gives its amounts in hundredths, as "Price (cents)" does."""
    return bool(_CENTS.search(plain_name(heading)))


def plain_name(heading: Any) -> str:
    """Spell a heading in lower case, without units, accents or punctuation."""
    return _loosely(column_name(heading))


def is_one_of(heading: Any, names: Sequence[str]) -> bool:
    return plain_name(heading) in names


def column_name(cell: Any) -> str:
    return _column_name(str(cell))


@lru_cache(maxsize=_MOST_CACHED)
def _column_name(text: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.strip().strip("\ufeff\u200b"))
    return re.sub(r"[\s\-]+", "_", folded(name))


@lru_cache(maxsize=_MOST_CACHED)
def _loosely(name: str) -> str:
    """Strip a heading of units, accents and punctuation."""
    bare = unicodedata.normalize("NFKD", _UNIT.sub("", name.replace("_", " ").replace("(s)", "s")))
    return "_".join(re.findall(r"\w+", "".join(c for c in bare if not unicodedata.combining(c))))
