"""The times that a user gives to `forecast`."""

import datetime
from numbers import Real

from simstadium.errors import InputError
from simstadium.exports import Exports

Moment = str | datetime.date | float
"""A date or a time, in ISO 8601 if it is text. For `as_of`, a number is a day of the sale."""

LONGEST_SALE = 1900
"""In days. A larger number is more likely a year."""

_YEARS = range(1970, 2200)


def day_of(moment: Moment | None) -> float | None:
    """Return a moment that is given as a day of the sale, and None for any other."""
    if isinstance(moment, str):
        is_number = moment.strip().replace(".", "", 1).isdecimal()
        return float(moment) if is_number and float(moment) < LONGEST_SALE else None
    if isinstance(moment, bool) or not isinstance(moment, Real):
        return None
    if not 0 <= moment < LONGEST_SALE:
        raise InputError(
            f"as_of: that number is no day of a sale. Give a date, or a day from 0 to "
            f"{LONGEST_SALE - 1:,}."
        )
    return float(moment)


def seconds_of(moment: Moment, name: str, exports: Exports) -> float:
    """Return a time as the sales have theirs: in seconds, on the venue's clock."""
    text, fix = str(moment).strip()[:60], 'Write 2026-05-25 or "2026-05-25 14:30".'
    try:
        parsed = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'{name}: "{text}" is not a date. {fix}') from None
    if parsed.year not in _YEARS:
        raise InputError(f'{name}: "{text}" is not a date of any sale. Check its year. {fix}')
    if parsed.tzinfo and exports.clock.name is None:
        exports.audit.warnings.append(
            f"{name} is read as it is written, without its zone, since nothing tells the venue's. "
            "Name that as time_zone in fit.toml."
        )
    return exports.clock.seconds(parsed)
