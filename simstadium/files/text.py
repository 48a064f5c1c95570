"""Bytes on disk to text, in any common encoding."""

import codecs
import os
import re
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


def decode(content: bytes, source: str, guess: bool = False, may_be_empty: bool = False) -> str:
    """Text with Unix line ends, plain spaces, composed accents and no byte-order mark.

    Unicode and Western Windows are recognised. Other code pages can only be guessed at, which is
    safe where the names read are then matched with known ones.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 8:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        legacy = _from_code_page(content, guess) if encoding == "utf-8" else None
        if legacy is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}: line {line}: the encoding is mixed or unknown. Save the file as UTF-8."
            ) from None
        text = legacy
    if "\0" in text:
        raise InputError(f"{source}: not a text file: it holds zero bytes. Save it as UTF-8 text.")
    text = (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).replace("\xa0", " ")
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a")
    if not (text.strip() or may_be_empty):
        raise InputError(f"{source}: the file is empty. Save or export it again.")
    return text


def _from_code_page(content: bytes, guess: bool) -> str | None:
    # A few accents are too little for detection, and Western Windows is by far the likeliest.
    if _looks_western(content):
        partly_utf_8 = not content.decode("utf-8", "ignore").isascii()
        return None if partly_utf_8 else content.decode(_latin_page(content), "replace")
    best = from_bytes(content).best() if guess else None
    return None if best is None else str(best)


def _latin_page(content: bytes) -> str:
    """Polish letters come out as ³, ¹ and the like in the Western page, inside words."""
    return "cp1250" if re.search(rb"[A-Za-z][\xb3\xb9\xbf\xa3\xaf\xa5][a-z]", content) else "cp1252"


def _looks_western(content: bytes) -> bool:
    """Whether non-ASCII bytes come alone or in pairs, as accents do and other scripts do not."""
    return not re.search(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content)


def folded(name: str) -> str:
    """A name as it is matched: without regard to case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
