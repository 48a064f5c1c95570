"""How games and sums of money are written for people to read."""

import datetime
from collections import Counter
from collections.abc import Iterable
from typing import Protocol

# Only where the sign alone is understood. Any other code is written out, as in "CAD 40".
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


class Fixture(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def opponent(self) -> str | None: ...
    @property
    def date(self) -> datetime.date | None: ...


def day_label(date: datetime.date) -> str:
    """Write a day as "7 Oct", which reads the same on both sides of the Atlantic."""
    return f"{date.day} {_MONTHS[date.month - 1]}"


def game_labels(games: Iterable[Fixture]) -> dict[str, str]:
    """Label each game by its opponent, or else its name, and its date. No two labels are alike."""
    games = list(games)
    labels = [
        (game.opponent or game.name) + (f", {day_label(game.date)}" if game.date else "")
        for game in games
    ]
    uses = Counter(labels)
    return {
        game.name: label if uses[label] == 1 else f"{label} ({game.name})"
        for game, label in zip(games, labels, strict=True)
    }


def currency_sign(currency: str | None) -> str:
    """Return what stands before an amount: a sign, a code and a space, or nothing."""
    sign = _SIGNS.get((currency or "").upper(), currency or "")
    return f"{sign}\N{NO-BREAK SPACE}" if sign[-1:].isalpha() or sign.endswith(".") else sign


def money(
    amount: float, currency: str | None, decimals: int | None = 0, signed: bool = False
) -> str:
    """Write a sum of money. With `decimals` of None, as for a price, it has cents if needed.

    Examples
    --------
    >>> from simstadium.files.display import money
    >>> money(1234.4, "USD"), money(-12.5, "€", None), money(3, None, signed=True)
    ('$1,234', '-€12.50', '+3')
    """
    if decimals is None:
        decimals = 0 if round(amount, 2) % 1 == 0 else 2
    rounded = round(amount, decimals)
    sign = "-" if rounded < 0 else "+" if signed and rounded > 0 else ""
    return f"{sign}{currency_sign(currency)}{abs(rounded):,.{decimals}f}"
