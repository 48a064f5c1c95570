import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstadium import InputError
from simstadium.files.clocks import Clock
from simstadium.files.tables import Table
from simstadium.files.times import read_moments, read_times


def table(**columns):
    return Table("t.csv", columns, list(range(2, 2 + len(next(iter(columns.values()))))))


def read(*cells, **settings):
    seconds = read_times(table(time=list(cells)), "time", **settings).seconds
    return [
        None if np.isnan(s) else dt.datetime(1970, 1, 1) + dt.timedelta(seconds=s) for s in seconds
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "2010/9/18 p.m. 11:26:37.",
        "2010/9/18 下午 11:26:37",
        "2010年9月18日 23:26:37",
        "2010-09-18T23:26:37.000Z",
        "2010-09-18 23:26:37+02:00",
        "9/18/10 11:26:37PM",
        "18.09.2010, 23:26:37 Uhr",
        "Saturday, September 18th, 2010 at 11:26:37 pm EDT",
        "18-SEP-10 23:26:37",
        "sam. 18 sept. 2010 23:26:37",
        "23:26:37 18/09/2010",
        "Sat Sep 18 23:26:37 2010",
        "20100918T232637",
        40439 + (23 * 3600 + 26 * 60 + 37) / 86400,
        1284852397,
        "1284852397000",
        dt.datetime(2010, 9, 18, 23, 26, 37),
    ],
)
def test_spellings(cell):
    assert read(cell, "", "NULL") == [dt.datetime(2010, 9, 18, 23, 26, 37), None, None]


@given(
    st.lists(st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2060, 1, 1)), max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%d %B %Y"]),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]),
)
def test_what_strftime_writes_reads_back(moments, date, clock):
    moments = [each.replace(microsecond=0) for each in [*moments, dt.datetime(2025, 1, 13)]]
    assert read(*(each.strftime(f"{date} {clock}") for each in moments)) == moments


def test_day_first_is_settled_by_the_column_or_by_the_user():
    assert read("01/02/2025", "13/02/2025")[0].month == 2
    assert read("01/02/2025", "02/13/2025")[0].month == 1
    assert read("01/02/2025", day_first=True)[0].month == 2


@pytest.mark.parametrize(
    ("cell", "hour"),
    [
        ("9/16/2025 7:30:00 PM -04:00", 19.5),
        ("9/16/2025 7:30 p.m. −0400", 19.5),
        ("9/16/2025 4:30 PM PDT", 19.5),
        ("Tue Sep 16 2025 16:30:00 GMT-0700 (Pacific Daylight Time)", 19.5),
        ("2025-09-16 23:30:00.0000000 +00:00", 19.5),
        ("2025-09-17T01:30+02", 19.5),
        ("20250916T233000Z", 19.5),
        (1758065400, 19.5),
        ("9/16/2025 7:30p", 19.5),
        ("9/16/2025 7:30:00 P", 19.5),
        ("9/16/2025 12:30a", 0.5),
        ("9/16/2025 7pm", 19),
        ("Sep 16, 2025 7p", 19),
        ("16 Sep 2025 7.30 pm", 19.5),
        ("16.09.2025 19.30 Uhr", 19.5),
        ("16/09/2025 a las 7:30", 7.5),
        ("2025-09-16 19:30-21:30", 19.5),
    ],
)
def test_times_on_a_clock_in_new_york(cell, hour):
    times = read_moments(table(time=[cell]), "", "time", clock=lambda: Clock("America/New_York"))
    assert times.seconds[0] == dt.datetime(2025, 9, 16, tzinfo=dt.UTC).timestamp() + hour * 3600


def test_a_databases_words_for_no_date_are_blank():
    cells = ["9999-12-31 23:59:59", "0001-01-01T00:00:00Z", "1900-01-01", "12/30/1899"]
    assert read(*cells, "2025-01-02") == [None] * 4 + [dt.datetime(2025, 1, 2)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2025", "03/04/2025"], "row 2.*ambiguous"),
        (["13/02/2025", "02/13/2025"], "row 3.*another order"),
        ([dt.datetime(2025, 1, 2), "13/02/2025"], "row 2.*swapped"),
        (["2025-02-30"], "not a date"),
        (["2025-02-03 25:00"], "not a date"),
        (["2025-02-03", "0202-02-03"], "row 3.*not in the years"),
        (["3025-02-03 10:00:00"], "not in the years"),
        ([dt.timedelta(days=10**6)], "not a date"),
        (["soon"], "not a date"),
        (["10:30"], "has no date"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        read_moments(table(time=cells), "date", "time")


def test_date_and_time_in_two_columns():
    both = table(date=["1970-01-02", dt.datetime(1970, 1, 3)], time=["1:00 PM", dt.time(0, 1)])
    assert read_moments(both, "date", "time").seconds.tolist() == [
        86400 + 13 * 3600,
        2 * 86400 + 60,
    ]
