"""The `from` column of a price list: the day of the sale on which each row starts to hold."""

import datetime as dt
from contextlib import suppress

import numpy as np

from simstadium.errors import InputError
from simstadium.files.labels import as_label, is_blank
from simstadium.files.tables import Table
from simstadium.files.times import DAY, read_times
from simstadium.scenario.market import Market

_LAST_DAY = 10_000  # A larger number is a spreadsheet's date.


def starting_days(market: Market, table: Table) -> np.ndarray:
    """Return each row's first day, counted from the opening. It is minus infinity if blank."""
    is_dated = np.array([not is_blank(cell) for cell in table.columns.get("from", ())], bool)
    days = np.full(len(table), -np.inf)
    if is_dated.any():
        rows, opens = table.only(is_dated.tolist()), market.scenario.sale_opens
        days[is_dated] = _numbered(rows) if opens is None else _dated(rows, opens, _end(market))
    return days


def day_label(market: Market, day: float) -> str:
    """Spell a day of the sale as the `from` column has it."""
    opens = market.scenario.sale_opens
    return str(int(day) if opens is None else opens + dt.timedelta(int(day)))


def day_in_words(market: Market, day: float) -> str:
    """Spell a day of the sale for a sentence, where a bare number would not read as a day."""
    return f"{'' if market.scenario.sale_opens else 'day '}{day_label(market, day)}"


def _end(market: Market) -> float:
    return float(np.minimum(market.closes, market.last_day).max())


def _numbered(rows: Table) -> list[float]:
    days = {}
    for cell in dict.fromkeys(cells := rows.columns["from"]):
        with suppress(TypeError, ValueError):
            if 0 <= float(cell) < _LAST_DAY and float(cell).is_integer():
                days[cell] = float(cell)
        if cell not in days:
            raise rows.error(
                cells.index(cell),
                f'from "{as_label(cell)}" is not a day of the sale. This scenario has no dates, so '
                "give a whole number of days since the sale opened, or add sale_opens to it.",
            )
    return [days[cell] for cell in cells]


def _dated(rows: Table, opens: dt.date, end: float) -> np.ndarray:
    def days(day_first: bool | None) -> np.ndarray:
        times = read_times(rows, "from", day_first)
        for index in np.flatnonzero(~times.has_date | (times.seconds % DAY != 0))[:1]:
            raise rows.error(
                index,
                f'from "{rows.columns["from"][index]}" is not a plain date. A price holds from the '
                f"start of a day, so write it as {opens}, or leave it blank for the opening list.",
            )
        return times.seconds // DAY - (opens - dt.date(1970, 1, 1)).days

    # Where the dates do not show whether the day comes first, only one order may fit the sale.
    with suppress(InputError):
        fitting = [own for own in map(days, (True, False)) if ((own >= 0) & (own < end)).all()]
        if len(fitting) == 1:
            return fitting[0]
    return days(None)
