"""Price lists with dated rows: how they are read, written and refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.calendar import Calendar, calendar_table, read_calendar
from tests.forecasting.clubs import club
from tests.worlds import costly, random_calendar, random_league, segment, world

CLUB = club() | {"price_types": [{"name": "Youth", "discount": 0.5}]}
CLUB["segments"][1].pop("quantity")
CLUB["segments"][1]["parties"] = [{"tickets": {"List": 1, "Youth": 1}, "share": 1.0}]
MARKET = market_of(CLUB)


def table(*rows):
    return pd.DataFrame(list(rows), columns=["price_point", "game", "price", "from"])


def test_dated_rows_hold_from_their_day_and_types_follow():
    rows = table(("End", "Late", 20, "2026-06-01"), ("Side", "Derby", 70, "2026-05-11"))
    calendar = read_calendar(MARKET, rows)
    assert calendar.days == [0, 10, 31]
    assert [each[1:3, ::2].tolist() for each in calendar.lists] == [
        [[60, 40], [50, 30]],
        [[70, 40], [50, 30]],
        [[70, 40], [50, 20]],
    ]
    assert calendar.on(9.99)[1, 0] == 60 and calendar.on(10)[1, 0] == 70
    written = ss.load_prices(CLUB, rows)
    assert written["from"].value_counts().to_dict() == {"": 21, "2026-05-11": 2, "2026-06-01": 1}


def test_a_type_with_its_own_price_keeps_its_share_of_the_list():
    rows = table(("End", "Late", 10, ""), ("End", "Late", 36, "2026-05-11"))
    with pytest.warns(ss.InputWarning, match="stay as they are"):
        calendar = read_calendar(MARKET, rows.assign(price_type=["Youth", ""]))
    assert calendar.lists[1][:, 2, 2].tolist() == [36, 12]


@pytest.mark.parametrize(
    "day",
    ["2026-06-05", "5 June 2026", "05/06/2026", "46178", dt.date(2026, 6, 5), "2026-06-05 00:00"],
)
@pytest.mark.parametrize("name", ["prices.csv", "prices.xlsx"])
def test_dates_read_the_same_however_they_were_saved(tmp_path, day, name):
    rows = table(
        ("End", "Late", 20, day), ("Side", "Late", 40, "20/06/2026" if "/" in str(day) else day)
    )
    rows = rows.rename(columns={"from": "Valid from"})
    (rows.to_csv if name.endswith("csv") else rows.to_excel)(tmp_path / name, index=False)
    assert read_calendar(MARKET, tmp_path / name).days[:2] == [0, 35]


def test_the_order_of_day_and_month_is_the_one_that_fits_the_sale():
    for day in ("10/05/2026", "05/10/2026"):
        assert read_calendar(MARKET, table(("End", "Late", 20, day))).days == [0, 9]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("End", "Late", 20, "soon")], 'from "soon" is not a date'),
        ([("End", "Late", 20, "12")], 'from "12" is not a date'),
        ([("End", "Late", 20, "05/06/2026")], "is ambiguous"),
        ([("End", "Late", 20, "2026-05-11 09:00")], "is not a plain date"),
        ([("End", "Early", 20, "2026-05-31")], 'the sale of "Early" ends on 2026-05-30'),
        ([("End", "season", 90, "2026-05-11")], '"season" is a plan'),
        (
            [("End", "Late", p, "2026-05-11") for p in (20, 21)],
            "costs 21 here and 20 in an earlier",
        ),
    ],
)
def test_bad_dated_rows_are_refused(rows, message):
    with pytest.raises(ss.InputError, match=message):
        ss.load_prices(CLUB, table(*rows))


def test_whole_lists_under_each_date_are_read_as_their_changes():
    whole = ss.load_prices(CLUB).query("price_type == ''")
    later = whole.assign(price=whole["price"] + (whole["game"] == "Late"), **{"from": "2026-06-20"})
    calendar = read_calendar(MARKET, pd.concat([whole.assign(**{"from": "2026-04-01"}), later]))
    assert calendar.days == [0, 50]
    assert (calendar.lists[1] - MARKET.prices).sum(axis=1).tolist() == [0, 0, 3, 0]


def test_a_category_is_repriced_for_the_games_that_are_still_on_sale():
    games = [game | {"category": "A"} for game in CLUB["games"]]
    market = market_of(CLUB | {"games": games, "prices": {"Side": {"A": 50}, "End": {"A": 30}}})
    rows = table(("End", "A", 35, "2026-06-01"), ("End", "Late", 40, "2026-06-05"))
    assert [each[:3, 2].tolist() for each in read_calendar(market, rows).lists[1:]] == [
        [30, 35, 35],
        [30, 35, 40],
    ]


def test_a_scenario_without_dates_takes_day_numbers():
    market = market_of(world(segment(window=[0, 10])))
    assert read_calendar(market, table(("Floor", "G", 12, 4))).days == [0, 4]
    for day, message in (("2026-05-11", "has no dates"), (2.5, "whole number"), (11, "on day 10")):
        with pytest.raises(ss.InputError, match=message):
            read_calendar(market, table(("Floor", "G", 12, day)))


@pytest.mark.parametrize(("name", "wide"), [("p.csv", False), ("p.csv", True), ("p.xlsx", True)])
def test_a_saved_calendar_reads_back_the_same(tmp_path, name, wide):
    rows = table(("End", "Late", 20, "2026-06-01"), ("Side", "Derby", 70, "2026-05-11"))
    ss.save_prices(prices := ss.load_prices(CLUB, rows), tmp_path / name, wide)
    assert ss.load_prices(CLUB, tmp_path / name).equals(prices)


@costly(10)
@given(st.integers(0, 10**6))
def test_any_calendar_survives_its_table(seed):
    market = market_of(random_league(seed))
    calendar, catalog = random_calendar(market, seed), market.catalog
    again = read_calendar(market, calendar_table(market, calendar))
    for day in calendar.days:
        gaps = catalog.by_type(again.on(day)) - catalog.by_type(calendar.on(day))
        assert abs(gaps[catalog.is_sold & (day < market.closes)]).max() <= 0.0101


def test_what_needs_one_list_refuses_a_calendar(tmp_path):
    rows = table(("End", "Late", 20, "2026-06-01"))
    rows.to_csv(path := tmp_path / "test.csv", index=False)
    for use in (
        lambda: ss.optimize(CLUB, lambda _: rows),
        lambda: ss.study(CLUB, "current", prices=path),
        lambda: ss.rehearse(CLUB, prices=path),
    ):
        with pytest.raises(ss.InputError, match="one fixed list is needed"):
            use()


def test_days_must_rise_from_zero():
    for days in ([1, 2], [0, 0], [0]):
        with pytest.raises(ValueError, match="rise from 0"):
            Calendar(days, [np.ones((2, 1))] * 2)
