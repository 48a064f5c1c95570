"""Price lists with plans and price types."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.scenario import full_price_table, market_of, price_matrix, read_prices
from simstadium.scenario.prices import list_rows
from tests.worlds import DATA

CATALOG = DATA / "catalog.toml"
GAMES = ["Main,A,50", "Main,B,20", "End,A,30", "End,B,10"]
PLANS = ["Main,Pair,80", "End,Pair,55", "Main,Full Season,100", "End,season,60"]
LISTED = [[50, 30], [20, 10], [50, 30], [80, 55], [100, 60]]


@pytest.fixture
def read(tmp_path):
    def read(*rows, more="", scenario=CATALOG):
        (path := tmp_path / "prices.csv").write_text(
            "\n".join([f"price_point,game,price{more}", *rows])
        )
        return read_prices(market_of(scenario), path)

    return read


def test_the_full_season_alone_is_still_the_sum_of_its_games_under_its_own_name(tiny):
    games = ss.load_prices(tiny).query("game != 'season'").eval("price = 2 * price")
    named, plain = (ss.load_prices(each, games) for each in (tiny | {"season_name": "Pass"}, tiny))
    assert named.equals(plain) and named["price"].sum() == pytest.approx(2 * games["price"].sum())


def test_plans_go_by_name_and_omitted_types_keep_their_terms(read):
    assert read(*GAMES, *PLANS).tolist() == LISTED
    table = full_price_table(market_of(CATALOG), np.array(LISTED, float))
    youth = table[table["price_type"] == "Youth"]
    assert youth["price"].tolist() == [30, 12, 30, 48, 60, 18, 5, 18, 33, 36]
    assert list(list_rows(table)) == ["price_point", "seat_category", "game", "price"]


def test_an_omitted_plan_keeps_todays_price(read):
    with pytest.warns(ss.InputWarning, match='leaves out prices of "Pair", "season"'):
        assert read(*GAMES, "End,Pair,55")[3:].tolist() == [[72, 55], [90, 52]]


@pytest.mark.parametrize("heading", ["price_type", "segment", "Ticket type", "Who"])
def test_a_column_of_price_types_sets_their_prices(read, heading):
    rows = *GAMES, *PLANS[1:], "Main,Pair,80,adult", "Main,A,25,youth", "Main,Derby,28,Youth"
    adult, youth = read(*rows, more=f",{heading}")
    assert adult.tolist() == LISTED
    assert youth == pytest.approx(np.array([[25, 18], [12, 5], [28, 18], [48, 33], [60, 36]]))


@pytest.mark.parametrize(
    ("more", "row", "message"),
    [
        (",price_type", "Main,A,25,Yuth", 'row 6: unknown price type "Yuth". Did you mean "Youth"'),
        (",segment", "Main,A,25,Student", 'row 6: column "segment" says whom a price is for'),
        (",for", "Main,A,25,Fans", 'row 6: column "for" says whom a price is for'),
        (",from", "Main,Derby,25,2026-09-15", "row 6: .* one fixed list is needed here"),
        ("", "Main,Pairs,95", 'row 6: unknown game or plan "Pairs". Did you mean "Pair"'),
    ],
)
def test_what_would_change_the_meaning_is_refused(read, more, row, message):
    with pytest.raises(ss.InputError, match=message):
        read(*GAMES, row, more=more)


def test_a_students_price_is_not_given_to_everyone(read, tiny):
    with pytest.raises(ss.InputError, match='"segment" gives a price for "Student" only'):
        read("Lower,Derby,10,Student", more=",segment", scenario=tiny)
    wide = pd.DataFrame({"price_point": ["Lower"], "segment": "Student", "Derby": 9, "Midweek": 8})
    with pytest.raises(ss.InputError, match='"segment" gives a price for "Student" only'):
        ss.load_prices(tiny, wide)


@pytest.mark.parametrize("name", ["Half Season", "Weekend Pack", "1-Game Plan"])
def test_a_part_plan_is_not_taken_for_the_season_ticket(read, tiny, name):
    with pytest.raises(ss.InputError, match=f'unknown game "{name}"'):
        read("Lower,Derby,100", "Lower,Midweek,60", f"Lower,{name},140", scenario=tiny)


@pytest.mark.parametrize("wide", [False, True])
def test_unused_columns_are_named(tmp_path, wide):
    ss.save_prices(ss.load_prices(CATALOG), path := tmp_path / "prices.csv", wide)
    table = pd.read_csv(path).assign(Remark="agreed", Empty="")
    with pytest.warns(ss.InputWarning, match=r'not read: column "Remark"\.'):
        assert ss.load_prices(CATALOG, table).equals(ss.load_prices(CATALOG))


@pytest.mark.parametrize("seed", range(6))
def test_any_list_reads_back_the_same(tmp_path, seed):
    market, rng = market_of(CATALOG), np.random.default_rng(seed)
    listed = rng.uniform(1, 200, market.prices.shape).round(2)
    changed = market.catalog.by_type(listed)
    changed[1, rng.integers(5), rng.integers(2)] = 0.25
    path = tmp_path / ("prices.csv", "prices.xlsx", "prices.parquet")[seed % 3]
    for prices in (listed, changed):
        ss.save_prices(table := full_price_table(market, prices), path, wide=seed % 2)
        for source in (table, path):
            assert np.array_equal(read_prices(market, source), prices)
        assert np.array_equal(price_matrix(market, path), listed)
