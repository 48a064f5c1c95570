"""Bytes on disk to text, in any common encoding or code page."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from simstadium.errors import InputError, mention
from simstadium.files.archives import open_file, zip_of

# Each language's own letters, the commonest first, and the odds of meeting it.
_WESTERN = {
    "üäöß": 1.0,
    "éèàêçôîâûùëïœ": 1.0,
    "óíáéñúü": 1.0,
    "ãçáéíóêõúâôà": 0.5,
    "àèùòéì": 0.5,
    "äöåé": 0.5,
    "øåæé": 0.5,
    "ëéïèö": 0.3,
    "ðáíóþúæöéý": 0.02,
}
_CENTRAL = {
    "łężąóśćńź": 1.0,
    "íáěéžřýčšůúňťďó": 1.0,
    "áíčžýšéúľťňôóďäĺŕ": 0.5,
    "áéóöőíüúű": 0.5,
    "čšžćđ": 0.5,
    "ăîţşâ": 0.5,
}
_PAGES = {
    "cp1252": ("Western Windows", 1.0, _WESTERN),
    "mac_roman": ("Mac Roman", 0.2, _WESTERN),
    "cp850": ("DOS (cp850)", 0.2, _WESTERN),
    "cp1250": ("Central European Windows (cp1250)", 0.2, _CENTRAL),
    "cp1254": ("Turkish Windows (cp1254)", 0.2, {"ıüşçğöİâî": 1.0}),
}
_USUAL_SIGNS, _JOINING_SIGNS = "€£¥°§–—‘’“”„…·×½®™©«»ºª¿¡•\xa0", "’–—·´\xa0"
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,30}")
_MOST_BYTES, _MOST_WORDS = 200_000, 500
_CLEAR_LEAD = math.log(20)

PathLike = str | os.PathLike[str]

_INPUTS: set[tuple[int, ...]] = set()

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Guess(NamedTuple):
    page: str
    note: str  # Blank where the usual page is clearly the one.


def guess_latin_page(content: bytes) -> Guess | None:
    """Guess the code page, or return None for another script, in which few bytes are ASCII."""
    words = _accented_words(content)
    longer = b"".join(word for word in words if len(word) > 2)
    if sum(byte > 127 for byte in longer) > 0.6 * len(longer):
        return None
    texts = {page: [word.decode(page, "replace") for word in words] for page in _PAGES}
    scores = {page: _plausibility(texts[page], page) for page in _PAGES}
    best = max(scores, key=scores.__getitem__)
    rivals = [scores[page] for page in _PAGES if texts[page] != texts[best]]
    if best == "cp1252" and scores[best] - max(rivals, default=-math.inf) > _CLEAR_LEAD:
        return Guess(best, "")
    return Guess(best, f'{_PAGES[best][0]}, which gives "{max(texts[best][:20], key=len)}"')


def _accented_words(content: bytes) -> list[bytes]:
    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    return list(dict.fromkeys(_WORD.findall(b" ".join(lines)[:_MOST_BYTES])))[:_MOST_WORDS]


def _plausibility(words: list[str], page: str) -> float:
    """Return the log of the rough odds that the words are in this code page."""
    _, odds, languages = _PAGES[page]
    letters, total = [], math.log(odds)
    for word in words:
        padded = f" {word} "
        for before, char, after in zip(padded, word, padded[2:], strict=False):
            if not char.isascii():
                total += math.log(_fit(before, char, after))
                letters += [char if char == "İ" else char.lower()] * _is_letter(char)
    return total + max(
        math.log(share) + sum(math.log(_frequency(letter, own)) for letter in letters)
        for own, share in languages.items()
    )


def _frequency(letter: str, alphabet: str) -> float:
    return 0.7 / (alphabet.index(letter) + 2) if letter in alphabet else 0.004


def _fit(before: str, char: str, after: str) -> float:
    """Score how well a character sits between its neighbours."""
    if char == "\ufffd":
        return 1e-12
    if not _is_letter(char):
        if before.isalpha() and after.isalpha():
            return 0.1 if char in _JOINING_SIGNS else 1e-6
        return 0.1 if char in _USUAL_SIGNS else 1e-5
    if before == after == " ":
        return 0.3 if char in "àèéåÀÈ" else 1e-3
    if char.isupper() and (before.islower() or (before.isalpha() and after.islower())):
        return 1e-4
    if char.islower() and char != "ß" and after.isupper():
        return 1e-3
    is_unspeakable = before.isalpha() and after.isalpha()
    is_unspeakable &= _is_vowel(before) == _is_vowel(char) == _is_vowel(after)
    is_unspeakable |= char == "õ" and after != "e"  # Then it is a Hungarian ő.
    return 0.1 if is_unspeakable or (before == " " and char.islower()) else 1.0


def _is_letter(char: str) -> bool:
    return char.isalpha() and char not in "ºªµƒˆˇ"


def _is_vowel(letter: str) -> bool:
    return unicodedata.normalize("NFD", letter.lower())[0] in "aeiouyıøæœ"


def read_bytes(path: PathLike, most_megabytes: int) -> bytes:
    limit = most_megabytes * 2**20
    try:
        with open_file(Path(path)) as file:
            content = file.read(limit + 1)
            _INPUTS.add(_identity((zip_of(Path(path)) or Path(path)).stat()))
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


def was_read(path: Path) -> bool:
    """Tell whether this process has read the file, as it now is, as an input."""
    return _identity(path.stat()) in _INPUTS


def _identity(file: os.stat_result) -> tuple[int, ...]:
    return file.st_dev, file.st_ino, file.st_size, file.st_mtime_ns


def decode(content: bytes, source: str, may_be_empty: bool = False) -> str:
    """Decode a document, and warn if its encoding is a guess."""
    text, notes = decoded(content, source, may_be_empty=may_be_empty)
    mention(*notes)
    return text


def decoded(
    content: bytes, source: str, any_script: bool = False, may_be_empty: bool = False
) -> tuple[str, list[str]]:
    """Decode bytes, and return the text with a note if its encoding is a guess.

    The text has Unix line ends, plain spaces, composed accents and no byte-order mark.
    """
    notes = []
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 8:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        legacy = _from_code_page(content, any_script) if encoding == "utf-8" else None
        if legacy is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}: line {line}: the encoding is mixed or unknown. Save the file as UTF-8."
            ) from None
        text, guess = legacy
        if guess:
            notes.append(
                f"{source} is not UTF-8, and its encoding was guessed to be {guess}. If names look "
                "wrong, save it as UTF-8."
            )
    if "\0" in text:
        raise InputError(f"{source}: not a text file: it holds zero bytes. Save it as UTF-8 text.")
    text = (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).replace("\xa0", " ")
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a")
    if not (text.strip() or may_be_empty):
        raise InputError(f"{source}: the file is empty. Save or export it again.")
    return text, notes


def _from_code_page(content: bytes, any_script: bool) -> tuple[str, str] | None:
    """Decode from the likeliest code page, and say what was guessed."""
    if (guess := guess_latin_page(content)) is not None:
        return (
            None
            if _is_partly_utf_8(content)
            else (content.decode(guess.page, "replace"), guess.note)
        )
    best = from_bytes(content).best() if any_script else None
    return None if best is None else (str(best), best.encoding)


def _is_partly_utf_8(content: bytes) -> bool:
    """Look for a Western letter or sign in UTF-8, which two accents seldom form by chance."""
    return bool(
        re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]|^\xef\xbb\xbf", content)
    )


def folded(name: str) -> str:
    """Normalise a name for matching, without regard to case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
