"""TOML documents: reading them, validating them, and saying what is wrong and where."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StringConstraints,
    Tag,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from simstadium.errors import InputError, unknown
from simstadium.files.text import PathLike, decode, read_bytes

MOST_MEGABYTES = 10
MOST_DEPTH = 30

_TEXT = re.compile(
    r'"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:[^"\\\n]|\\.)*"?|\'[^\'\n]*\'?|#[^\n]*',
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*){{{MOST_DEPTH}}}")


class Section(BaseModel):
    """A section is a table of a document, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, ser_json_inf_nan="constants")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", str(key), cls.model_fields))
        return given

    def to_dict(self) -> dict[str, Any]:
        """Return the same content as the TOML file, to edit and load again."""
        return self.model_dump(mode="json", exclude_defaults=True)


Document = TypeVar("Document", bound=Section)


def _refuse_non_numbers(value: Any) -> Any:
    # Text is refused too: "1.250" could mean two numbers.
    if isinstance(value, bool | str):
        raise ValueError(f"{value!r} is not a number. Write one, without quotes.")
    return value


def _refuse_control_characters(name: str) -> str:
    if re.search(r"[\x00-\x1f\x7f]", name):
        raise ValueError(f"{name!r} holds a line break or another control character. Remove it.")
    return name


OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str | Mapping) else given)
Numeric = BeforeValidator(_refuse_non_numbers)
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    Field(coerce_numbers_to_str=True),
    AfterValidator(_refuse_control_characters),
]

# For a setting that is either one value for all or a table of values by name.
One, ByName = Tag("[one]"), Tag("[by name]")
Either = Discriminator(
    lambda value: "[by name]" if isinstance(value, Mapping | BaseModel) else "[one]"
)


def locate(name_or_path: PathLike, bundled: Path, kind: str) -> Path:
    """Find a bundled document by its name, or else a file."""
    names = sorted(path.stem for path in bundled.glob("*.toml"))
    if isinstance(name_or_path, str) and name_or_path in names:
        return bundled / f"{name_or_path}.toml"
    path = Path(name_or_path)
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise InputError(
            f"{name_or_path}: {unknown(kind, str(name_or_path), names)} "
            "Or give the path of a TOML file."
        )
    return path


def read_toml(path: PathLike, may_be_empty: bool = False) -> dict[str, Any]:
    """Read a TOML file in any usual encoding, and raise an InputError that names a bad line."""
    text = decode(read_bytes(path, MOST_MEGABYTES), str(path), may_be_empty=may_be_empty)
    _refuse_deep_text(text, path)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        fix = f"Fix this line: {line}" if line else "Look for an unclosed quote or bracket."
        if re.search("[“”‘’]", line):
            fix += " (use straight quotes)"
        raise InputError(f"{path}: not valid TOML: {error}. {fix}") from None
    for key, value in content.items():
        _refuse_deep_value(value, f"{path}: {key[:40]}")
    return content


def _refuse_deep_text(text: str, path: PathLike) -> None:
    """Refuse very long keys, on which the parser's time and memory grow quadratically."""
    bare = _TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    depth, found = 0, _LONG_KEY.search(bare)
    for bracket in () if found else re.finditer(r"[\[{}\]]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MOST_DEPTH:
            found = bracket
            break
    if found:
        line = bare.count("\n", 0, found.start()) + 1
        raise _too_deep(f"{path}: line {line}")


def _refuse_deep_value(value: Any, place: str, depth: int = 1) -> None:
    if depth > MOST_DEPTH:
        raise _too_deep(place)
    for inner in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    ):
        if isinstance(inner, dict | list):
            _refuse_deep_value(inner, place, depth + 1)


def _too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: nested past the limit of {MOST_DEPTH} levels. Look for stray dots or brackets."
    )


def open_document(
    model: type[Document], given: PathLike | Mapping[str, Any], kind: str
) -> tuple[Document, str, Path]:
    """Load a file or a dict, and return it with its name for messages and its base folder."""
    if isinstance(given, Mapping):
        return validate(model, given, f"the {kind}"), f"the {kind}", Path()
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is not a {kind}. Give the path of a TOML file, or a dict.")
    content = {"name": Path(given).stem[:100], **read_toml(given)}
    return validate(model, content, str(given)), str(given), Path(given).parent


def toml_text(content: Mapping[str, Any]) -> str:
    """Write TOML with each list of numbers on one line, so that a matrix looks like one."""
    return re.sub(
        r"\[\n((?: +[-\d][\d.e+-]*,\n)+) *\]",
        lambda found: f"[{' '.join(found[1].split())[:-1]}]",
        tomli_w.dumps(content),
    )


def validate(model: type[Document], content: Mapping[str, Any], source: str) -> Document:
    newest = getattr(model.model_fields.get("format"), "default", None)
    if newest and isinstance(stated := content.get("format"), int) and stated > newest:
        raise InputError(
            f"{source}: format: this is format {stated}, and this version of simstadium reads up "
            f"to format {newest}. Upgrade simstadium."
        )
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = _place(first["loc"], content)
        raise InputError(f"{source}: {place or 'top level'}: {_explain(first)}") from None


def _place(steps: Sequence[str | int], content: Any) -> str:
    """Write a path such as `segments["Donors"].utility.price`."""
    place = ""
    for step in steps:
        if step in ("[one]", "[by name]", "[word]", "[key]"):
            continue
        if isinstance(step, int) and isinstance(content, Sequence):
            content = content[step] if step < len(content) else None
            name = content.get("name") if isinstance(content, Mapping) else None
            place += f'["{name}"]' if name and str(name).isprintable() else f"[entry {step + 1}]"
        else:
            content = content.get(step) if isinstance(content, Mapping) else None
            place += f".{step}"
    return place.lstrip(".")


def _explain(error: ErrorDetails) -> str:
    given, context = error["input"], error.get("ctx", {})
    shown = repr(given)[:60]
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this is required but missing. Add it."
        case "finite_number":
            return f"{shown} is not a finite number. Give an ordinary number."
        case "greater_than_equal":
            return f"{shown} is too small. Give {context['ge']:,.12g} or more."
        case "greater_than":
            return f"{shown} is too small. Give more than {context['gt']:,.12g}."
        case "less_than_equal":
            return f"{shown} is past the limit. Give {context['le']:,.12g} or less."
        case "too_long":
            return f"too many entries. Keep to the limit of {context['max_length']:,}."
        case "too_short":
            return f"too few entries. Give at least {context['min_length']}."
        case "literal_error":
            options = re.findall(r"'([^']*)'", context["expected"])
            if options:
                return unknown("value", str(given), options)
        case "model_type" | "dict_type":
            return f"{shown} is not a table. Write it as {{ key = value }}."
        case "list_type" | "tuple_type":
            return f"{shown} is not a list. Write it in [square brackets]."
    return f"{shown} does not fit. {error['msg'].replace('Input should', 'It should')}."
