"""Dated rows in the exports' price list."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.calibration.visit_replay import list_price_paths
from tests.exports.clubs import HEADER, PRICES, Club, singles
from tests.forecasting.clubs import club

OPENING = PRICES.replace("\n", ",\n").replace("price,\n", "price,from\n")
CHANGES = "Main,G1,55,2025-05-03\nMain,G1,45,2025-05-05\nMain,G1,50,2025-05-07\n"
LATER = ["a,G1,1,2,55,2025-05-04 10:00", "b,G1,2,2,50,2025-05-08 10:00"]


def test_dated_rows_give_the_prices_on_offer_even_where_nobody_bought(tmp_path):
    own = Club(tmp_path, [*singles(), *LATER], prices=OPENING + CHANGES)
    assert not own.warnings and "another price" not in own.notes and not own.set_aside()
    assert own.venue.prices[0].max() == 50
    path = list_price_paths(own.record)[0, "Main"]
    assert path.ratios.tolist() == [1, 1.1, 0.9, 1]
    assert path.at(np.arange(7, 10)).tolist() == [1, 1.1, 1]


def test_a_line_without_a_price_takes_that_of_its_day(tmp_path):
    lines = [*singles(), LATER[0].replace(",55,", ",,")]
    assert Club(tmp_path, lines, prices=OPENING + CHANGES).orders["revenue"].iloc[-1] == 110


def test_a_log_that_dates_every_price_opens_with_the_first(tmp_path):
    log = OPENING.replace(",\n", ",2025-04-01\n").replace("from", "Valid from") + CHANGES
    own = Club(tmp_path, [*singles(), *LATER], prices=log)
    assert own.venue.changes.lists[:, 0].max(axis=1).tolist() == [50, 55, 45, 50]


def test_a_list_with_one_date_for_all_has_no_changes(tmp_path):
    own = Club(tmp_path, singles(), prices=OPENING.replace(",\n", ",01/04/2025\n"))
    assert own.venue.changes is None and not own.warnings


def test_a_change_without_a_year_is_for_the_next_game_of_its_name(tmp_path):
    days = [(n, year) for year in (2025, 2026) for n in range(1, 5)]
    games = "game,date\n" + "".join(f"G{n},{year}-06-0{n}\n" for n, year in days)
    lines = [*singles(), *LATER, *(line.replace("2025", "2026") for line in singles())]
    first, second = Club(tmp_path, lines, prices=OPENING + CHANGES, games=games).history.records
    assert len(first.venue.changes.times) == 3 and second.venue.changes is None


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("Main,G1,60,2025-07-01", "dated after the game"),
        ("Main,season,90,2025-05-03", "for a plan"),
    ],
)
def test_changes_that_cannot_hold_are_reported(tmp_path, row, said):
    games = "game,date\n" + "".join(f"G{n},2025-06-0{n}\n" for n in range(1, 5))
    own = Club(tmp_path, singles(), prices=f"{OPENING}Main,season,150,\n{row}\n", games=games)
    assert f"Not used: 1 change of price {said}" in own.warnings and own.venue.changes is None


def test_dated_rows_need_times_of_sale(tmp_path):
    lines = [line.rpartition(",")[0] for line in singles()]
    own = Club(tmp_path, lines, HEADER.removesuffix(",time"), prices=OPENING + CHANGES)
    assert "only its opening prices were used" in own.warnings


def test_simulated_exports_hold_the_calendar_that_was_charged(tmp_path):
    days = {"from": ["2026-05-11", "2026-05-21"]}
    rows = pd.DataFrame({"price_point": "Side", "game": "Derby", "price": [75, 48], **days})
    ss.simulate_exports(club(size=400), tmp_path, rows)
    (tmp_path / "fit.toml").unlink()
    own = Club(tmp_path)
    assert own.venue.changes.lists[:, 1].max(axis=1).tolist() == [60, 75, 48]
    assert "price" not in own.warnings and "another price" not in own.notes
    assert own.record.revenue == ss.simulate(club(size=400), rows, runs=1).revenue
