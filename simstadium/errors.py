"""The error that bad input raises, and the wording that all such errors share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the fix.

    Examples
    --------
    >>> import simstadium as ss
    >>> try:
    ...     ss.evaluate("college-football", seed=-1)
    ... except ss.InputError as error:
    ...     print(str(error).split(". ")[0])
    seed: -1 is not allowed
    """


class InputWarning(UserWarning):
    """Input that was read, with something guessed or left out that its owner should know of."""


def mention(*notes: str) -> None:
    """Issue each note as an InputWarning."""
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)


@contextmanager
def placed(place: str, kind: type[ValueError] = InputError) -> Iterator[None]:
    """Put the place in front of an error from code that does not know it."""
    try:
        yield
    except kind as error:
        raise InputError(f"{place}: {error}") from None


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, and count those past the first `most`."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a `kind`, and suggest the nearest that is."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    shown = name[:100] if name.isprintable() else repr(name[:100])[1:-1]
    problem = f'unknown {kind} "{shown}".'
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f'{problem} Did you mean "{by_folded[nearest[0]]}"?'
    if by_folded:
        return f"{problem} Use one of: {listing(by_folded.values())}."
    return f"{problem} None is defined; remove it."


def check_count(name: str, value: object, least: int, most: int) -> None:
    """Refuse an argument that is not a whole number in the range."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and least <= int(value) <= most):  # type: ignore[call-overload]
        raise InputError(
            f"{name}: {value!r} is not allowed. Give a whole number from {least:,} to {most:,}."
        )


def check_seed(seed: object) -> None:
    check_count("seed", seed, 0, 2**64 - 1)
