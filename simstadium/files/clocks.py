"""The venue's clock, on which every time that states a zone is put."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from simstadium.errors import InputError

# Many zones share their offsets. Of those that keep daylight saving, these are tried first.
_USUAL_ZONES = """
    America/New_York America/Chicago America/Los_Angeles America/Denver Europe/Berlin Europe/London
    Europe/Athens Australia/Sydney Australia/Adelaide Pacific/Auckland America/Halifax
    America/Anchorage America/St_Johns
"""
_FIXED = re.compile(r"(?:utc|gmt)? ?(?:([+-])(0?\d|1[0-4])(?::?([0-5]\d))?)?", re.IGNORECASE)
_EPOCH = dt.datetime(1970, 1, 1)

Stamp = tuple[float, float]
"""An instant in seconds since 1970 in UTC, and the offset in seconds with which it was written."""


@dataclass(frozen=True)
class Clock:
    """The clock on the venue's wall, which follows daylight saving.

    Its `name` is a value for `time_zone`, or None where no time states a zone and none was named.
    """

    name: str | None = None

    def local(self, utc: np.ndarray) -> np.ndarray:
        """Turn instants, in seconds since 1970 in UTC, into seconds since 1970 on this clock."""
        whole = np.floor(utc).astype(np.int64)
        instants = pd.DatetimeIndex(whole.astype("datetime64[s]"), tz="UTC")
        shown = instants.tz_convert(zone_named(self.name or "UTC")).tz_localize(None)
        return utc + (shown.to_numpy("datetime64[s]").astype(np.int64) - whole)

    def seconds(self, moment: dt.datetime) -> float:
        """Return a moment on this clock. Without a name, it is taken as it is written."""
        written = (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
        if self.name is None or (offset := moment.utcoffset()) is None:
            return written
        utc = written - offset.total_seconds()
        return utc + _offset(zone_named(self.name), utc)


@cache
def zone_named(name: str) -> dt.tzinfo:
    """Return the zone of a name such as Europe/Berlin, or of an offset such as UTC-07:00."""
    if (given := name.strip()) and (fixed := _FIXED.fullmatch(given)):
        offset = dt.timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return dt.timezone(-offset if fixed[1] == "-" else offset)
    known = _all_zones()
    if (key := given.casefold().replace(" ", "_")) in known:
        return ZoneInfo(known[key])
    by_city = {folded.rpartition("/")[2]: zone for folded, zone in known.items()} | known
    near = get_close_matches(key[:100], by_city, n=1, cutoff=0.87)
    raise InputError(
        f'unknown time zone "{name[:100]}". '
        + (
            f'Did you mean "{by_city[near[0]]}"?'
            if near
            else 'Name a city on the venue\'s clock, such as "America/Chicago" or "Europe/Berlin".'
        )
    )


def checked_zone(name: str) -> str:
    zone_named(name)
    return name


def likeliest_clock(stamps: Sequence[Stamp]) -> Clock:
    """Find the clock that agrees with the most offsets.

    Systems everywhere store UTC, so an offset of 0 only decides between clocks that are level.
    """
    offsets = Counter(offset for _, offset in stamps if offset)
    if not offsets:
        return Clock("UTC" if stamps else None)

    @cache
    def agreement(name: str) -> tuple[int, int]:
        zone = zone_named(name)
        agreed = [offset for utc, offset in stamps if _offset(zone, utc) == offset]
        return len(agreed) - agreed.count(0), agreed.count(0)

    usual = offsets.most_common(1)[0][0]
    hours, minutes = divmod(round(abs(usual) / 60), 60)
    fixed = f"UTC{'-' if usual < 0 else '+'}{hours:02}:{minutes:02}"
    best = max([*_USUAL_ZONES.split(), *([fixed] if hours <= 14 else [])], key=agreement)
    if agreement(best)[0] < 0.9 * offsets.total():
        best = max([best, *_all_zones().values()], key=agreement)
    return Clock(best)


@cache
def _all_zones() -> dict[str, str]:
    # Names such as EST look like a region's, but never change to summer time.
    return {zone.casefold(): zone for zone in sorted(available_timezones()) if "/" in zone}


def _offset(zone: dt.tzinfo, utc: float) -> float:
    # Python cannot convert at the very ends of its calendar.
    instant = _EPOCH + dt.timedelta(seconds=min(max(utc, -6e10), 2.5e11))
    offset = instant.replace(tzinfo=dt.UTC).astimezone(zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
