"""The currency of the exports, which is never guessed and never mixed."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError
from simstadium.exports.folder import Exports
from simstadium.files.labels import is_blank, read_labels
from simstadium.files.tables import Table

# The codes that each sign may stand for. A sign that is not here agrees only with itself.
_CODES = {
    "$": "USD CAD AUD NZD MXN SGD HKD TWD ARS CLP COP UYU BRL",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "MX$": "MXN",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP EGP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "₺": "TRY",
    "₪": "ILS",
    "₱": "PHP",
    "₴": "UAH",
    "₽": "RUB",
    "฿": "THB",
    "kr": "SEK NOK DKK ISK",
    "Fr.": "CHF",
    "zł": "PLN",
    "Kč": "CZK",
}
_KNOWN = {*" ".join(_CODES.values()).split(), "HUF", "RON", "ZAR", "AED", "SAR", "QAR"}
_SPELT = {"euro": "EUR", "euros": "EUR", "us dollar": "USD", "us dollars": "USD", "kr.": "kr"}
_IN_CELL = re.compile(r"[A-Z]{1,2}\$|\b[A-Z]{3}\b|kr\.?|Fr\.|zł|Kč")
_IN_HEADING = re.compile(r"[A-Z]{1,2}\$|(?<![A-Za-z])[A-Za-z]{3}(?![A-Za-z])")


class _Sign(NamedTuple):
    text: str
    place: str

    @property
    def codes(self) -> set[str]:
        return set(_CODES.get(self.text, self.text).split())


def read_currency(exports: Exports) -> str | None:
    """Return the currency that fit.toml states, or else the one that the sales and prices show."""
    audit, signs = exports.audit, dict[str, _Sign]()
    for table in (*audit.parts["transactions"], *audit.parts.get("prices", ())):
        for sign in _signs(table):
            for other in (each for each in signs.values() if each.codes.isdisjoint(sign.codes)):
                raise InputError(
                    f"{sign.place}: the money is in {sign.text}, but in {other.text} at "
                    f"{other.place}. Convert it all to one currency."
                )
            signs.setdefault(sign.text, sign)
    # A code says more than a sign that several currencies share.
    shown = min(signs, key=lambda text: (len(signs[text].codes), text in _CODES), default=None)
    return exports.settings.currency or shown


def _signs(table: Table) -> Iterator[_Sign]:
    def place(index: int) -> str:
        return f"{table.source}: row {table.row_numbers[index]}"

    labels = read_labels(table, "currency")
    for label in dict.fromkeys(labels):
        if not (is_blank(label) or label.isdecimal() or len(label) > 30):
            text = label.upper() if re.fullmatch("[a-zA-Z]{3}", label) else label
            yield _Sign(_SPELT.get(text.casefold(), text), place(int(np.argmax(labels == label))))
    for column in (column for column in ("price", "total") if column in table.columns):
        heading = table.headings.get(column, "")
        words = [word.upper() for word in _IN_HEADING.findall(heading)]
        if text := next((w for w in words if w in _KNOWN or w in _CODES), _symbol(heading)):
            yield _Sign(text, f"{table.source}: header")
        cells, first = table.columns[column], dict[str, str]()
        for cell in dict.fromkeys(cells):
            if isinstance(cell, str) and re.search(r"\d", cell):
                code = _IN_CELL.search(re.sub(r"\d", " ", cell))
                first.setdefault(code[0] if code else _symbol(cell), cell)
        for text, cell in first.items():
            if text:
                yield _Sign(_SPELT.get(text, text), place(cells.index(cell)))


def _symbol(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text)
    return next((char for char in plain if unicodedata.category(char) == "Sc"), "")
