"""One clock for the venue, across columns, tables and files."""

import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import simstadium as ss
from simstadium.exports import open_exports
from simstadium.exports.game_dates import read_dates
from simstadium.exports.transactions import read_lines

START = dt.datetime(2025, 1, 5, 18, 30)
WALL = [START + dt.timedelta(days=17 * n, minutes=n) for n in range(20)]


def seconds(moment):
    return moment.replace(tzinfo=dt.UTC).timestamp()


def sales(path, times, heading="time"):
    frame = {"customer_id": path.stem, "game": "Derby", "price": 10, heading: times}
    pd.DataFrame(frame).to_csv(path, index=False)


def in_utc(moments, zone):
    instants = (each.replace(tzinfo=ZoneInfo(zone)).astimezone(dt.UTC) for each in moments)
    return [f"{each:%Y-%m-%dT%H:%MZ}" for each in instants]


@pytest.mark.parametrize(
    "zone", ["America/Los_Angeles", "America/Phoenix", "Europe/London", "America/Santiago"]
)
def test_files_in_utc_with_offsets_and_without_a_zone_agree(tmp_path, zone):
    sales(tmp_path / "sales-a.csv", in_utc(WALL, zone))
    sales(tmp_path / "sales-b.csv", [t.replace(tzinfo=ZoneInfo(zone)).isoformat() for t in WALL])
    sales(tmp_path / "sales-c.csv", WALL)
    exports = open_exports(tmp_path, None)
    assert read_lines(exports, [])["time"].tolist() == [*map(seconds, WALL)] * 3
    assert sum(exports.clock.name in note for note in exports.audit.assumptions) == 1
    assert not exports.audit.warnings


def test_the_games_table_can_tell_the_zone_of_sales_in_utc(tmp_path):
    sales(tmp_path / "sales.csv", ["2025-09-07T01:30Z"])
    (tmp_path / "games.csv").write_text("game,date\nDerby,2025-09-06T18:30-07:00\n")
    exports = open_exports(tmp_path, None)
    assert read_lines(exports, [])["time"][0] == seconds(dt.datetime(2025, 9, 6, 18, 30))


def test_a_named_zone_holds_for_every_table(tmp_path):
    utc = [text[:-1] for text in in_utc(WALL, "America/Denver")]
    sales(tmp_path / "sales.csv", utc, "Time (UTC)")
    (tmp_path / "games.csv").write_text("game,date\nDerby,2025-12-07T01:30Z\n")
    exports = open_exports(tmp_path, {"time_zone": "america/denver"})
    assert read_lines(exports, [])["time"].tolist() == [*map(seconds, WALL)]
    assert read_dates(exports, exports.read("games"))[0] == seconds(dt.datetime(2025, 12, 6))
    assert exports.clock.seconds(dt.datetime.fromisoformat(utc[9] + "Z")) == seconds(WALL[9])


def test_utc_beside_times_without_a_zone_gets_a_warning(tmp_path):
    def notes():
        read_lines(exports := open_exports(tmp_path, None), [])
        audit = exports.audit
        return ["time_zone" in " ".join(each) for each in (audit.assumptions, audit.warnings)]

    sales(tmp_path / "sales-a.csv", WALL)
    assert notes() == [False, False]
    sales(tmp_path / "sales-b.csv", in_utc(WALL, "Europe/Berlin"))
    assert notes() == [False, True]
    (tmp_path / "sales-a.csv").unlink()
    assert notes() == [True, False]


@pytest.mark.parametrize(
    ("name", "fix"), [("New York", "America/New_York"), ("EST", "a city"), ("../x", "a city")]
)
def test_an_unknown_zone_is_refused(tmp_path, name, fix):
    sales(tmp_path / "sales.csv", WALL)
    with pytest.raises(ss.InputError, match=f"fit.toml: time_zone: unknown time zone.*{fix}"):
        open_exports(tmp_path, {"time_zone": name})
