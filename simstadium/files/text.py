"""Bytes on disk to text, in any common encoding."""

import codecs
import os
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from simstadium.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, most_megabytes: int) -> bytes:
    limit = most_megabytes * 2**20
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give a readable file."
        ) from None
    if len(content) > limit:
        raise InputError(
            f"{path}: larger than the limit of {most_megabytes} MB. Is it the right file?"
        )
    return content


def decode(content: bytes, source: str) -> str:
    """Text with Unix line ends, composed accents and no byte-order mark."""
    text = _decoded(content)
    if text is None or "\0" in text:
        raise InputError(f"{source}: not a text file in a known encoding. Save it as UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a")


def _decoded(content: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            return None
    # A few accents are too little for detection, and Western Windows is by far the likeliest.
    if _looks_western(content):
        return content.decode("cp1252")
    guess = from_bytes(content).best()
    return None if guess is None else str(guess)


def _looks_western(content: bytes) -> bool:
    """Whether non-ASCII bytes come alone or in pairs, as accents do and other scripts do not."""
    run = 0
    for byte in content:
        run = run + 1 if byte > 127 else 0
        if run > 2 or byte in b"\x81\x8d\x8f\x90\x9d":
            return False
    return True


def folded(name: str) -> str:
    """A name as it is matched: without regard to case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
