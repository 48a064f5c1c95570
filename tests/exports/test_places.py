"""A file for each game, and exports in a zip."""

import zipfile

import pandas as pd
import pytest

import simstadium as ss
from simstadium.files import archives
from tests.exports.sales import GAMES, PRICES, SEATS, Found, save, season, totals

SALES = season(40)
BY_GAME = {game: own.drop(columns="game") for game, own in SALES.groupby("game")}
FILES = {"sales.csv": SALES.to_csv(index=False), "seats.csv": SEATS.to_csv(index=False)}


@pytest.mark.parametrize(
    ("name", "others"),
    [("sales_{}", {}), ("{}", {"seats": SEATS}), ("Orders 2025 Town v {}", {"prices": PRICES})],
)
def test_a_file_for_each_game(tmp_path, name, others):
    found = Found(save(tmp_path, **{name.format(g): own for g, own in BY_GAME.items()}, **others))
    assert found.totals == totals(SALES) and set(found.venue.games) == set(GAMES)


def test_a_sheet_for_each_game(tmp_path):
    with pd.ExcelWriter(tmp_path / "club.xlsx") as book:
        for name, table in (BY_GAME | {"Seats": SEATS}).items():
            table.to_excel(book, sheet_name=name, index=False)
    found = Found(tmp_path / "club.xlsx")
    assert found.totals == totals(SALES) and set(found.venue.games) == set(GAMES)


@pytest.mark.parametrize("names", [("June", "July"), ("2024", "2025"), ("web", "box office")])
def test_other_names_of_files_are_no_games(tmp_path, names):
    save(tmp_path, **{f"sales {name}": BY_GAME["Otters"] for name in names})
    with pytest.raises(ss.InputError, match='no column "game"'):
        Found(tmp_path)


def test_an_unread_game_column_is_not_overruled_by_the_files_name(tmp_path):
    sales = SALES.rename(columns={"game": "Partie"})
    with pytest.raises(ss.InputError, match='"Partie" may be it'):
        Found(save(tmp_path, sales_north=sales[:20], sales_south=sales[20:], prices=PRICES))


def packed(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_a_zip_reads_as_its_folder(tmp_path):
    files = {f"club/{name}": text for name, text in FILES.items()}
    files |= {"__MACOSX/club/._sales.csv": "\0", "club/fit.toml": 'values.game.Otters = "Derby"'}
    for path in (packed(tmp_path / "exports.zip", files), tmp_path):
        found = Found(path)
        assert found.totals == totals(SALES) and found.venue.has_manifest
        assert "Derby" in found.venue.games and "Not read" not in found.notes


def test_a_zip_beside_its_unpacked_files_adds_nothing(tmp_path):
    packed(tmp_path / "exports.zip", FILES)
    found = Found(save(tmp_path, sales=SALES, seats=SEATS))
    assert found.totals == totals(SALES) and found.venue.capacity.max() == 5000
    assert "exports.zip/sales.csv" in found.notes


def test_folders_in_a_zip_tell_the_years(tmp_path):
    sales = SALES.drop(columns="time").to_csv(index=False)
    found = Found(packed(tmp_path / "all.zip", {f"{y}/sales.csv": sales for y in (2024, 2025)}))
    assert [record.year for record in found.records] == [2024, 2025]


def with_password(content):
    flags = content.index(b"PK\x01\x02") + 8
    return content[:flags] + b"\x01" + content[flags + 1 :]


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda content: content[:200], "exports.zip: the zip is damaged"),
        (lambda content: content.replace(b"Otters", b"Ottars"), "sales.csv: the zip is damaged"),
        (with_password, "sales.csv: the zip has a password"),
    ],
)
def test_a_zip_that_cannot_be_read_is_refused(tmp_path, spoil, problem):
    path = packed(tmp_path / "exports.zip", FILES)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ss.InputError, match=problem):
        Found(path)


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"seats.csv": "section,capacity\nMain,many"}, r"exports.zip.seats.csv: row 2"),
        ({"fit.toml": 'files.seats = "../seats.csv"'}, "lies outside the zip"),
        ({"notes.txt": " " * 2**20}, "past the limit of 1 MB"),
    ],
)
def test_faults_in_a_zip_are_named(tmp_path, monkeypatch, files, problem):
    monkeypatch.setattr(archives, "MOST_UNPACKED_MEGABYTES", 1)
    with pytest.raises(ss.InputError, match=problem):
        Found(packed(tmp_path / "exports.zip", FILES | files))
