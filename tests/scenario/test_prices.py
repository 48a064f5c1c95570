import pandas as pd
import pytest

import simstadium as ss

ROWS = ["Lower,Derby,100", "Lower,Midweek,60.10", "Upper,Derby,50", "Upper,Midweek,30"]


def load(tiny, tmp_path, rows):
    (path := tmp_path / "prices.csv").write_text(
        "\n".join(["price_point,game,price,seat_category", *rows])
    )
    return ss.load_prices(tiny, path).set_index(["seat_category", "game"])["price"]


def test_todays_prices_have_a_row_for_every_category_and_game(tiny):
    assert ss.load_prices(tiny)["price"].tolist() == [140, 90, 230, 140, 90, 230, 80, 50, 125]


def test_the_season_defaults_to_the_sum_and_a_category_overrides_its_price_point(tiny, tmp_path):
    prices = load(tiny, tmp_path, ["Lower,Derby,90,Lower East", *ROWS, "UPPER,Season,70"])
    assert prices.tolist() == [100, 60.1, 160.1, 90, 60.1, 150.1, 50, 30, 70]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "there are no rows below the header"),
        ([*ROWS, "Lower,Derbi,1"], 'row 6: unknown game "Derbi". Did you mean "Derby"'),
        ([*ROWS, "Attic,Derby,1"], 'row 6: unknown price point "Attic"'),
        ([*ROWS, "Lower,Derby,101"], "row 6: .* 101 here and 100"),
        ([*ROWS, "Lower,season,-1"], "row 6: price -1 is not allowed"),
        ([*ROWS, "Upper,Derby,1,Lower East"], 'row 6: "Lower East" is not in "Upper"'),
        ([*ROWS, "Upper,Derby,1,Upper North"], '.*"Upper" in "Derby" would do nothing'),
        ([*ROWS, "Upper,,1"], "row 6: game is blank"),
    ],
)
def test_bad_price_lists_are_refused(tiny, tmp_path, rows, message):
    with pytest.raises(ss.InputError, match=f"prices.csv: {message}"):
        load(tiny, tmp_path, rows)


def test_a_dataframe_reads_the_same_in_any_order(tiny):
    table = ss.load_prices(tiny).assign(price=[float(n) for n in range(9)])
    for given in (table, table[::-1], table.set_index(["price_point", "game"]), table.astype(str)):
        pd.testing.assert_frame_equal(ss.load_prices(tiny, given), table)


def test_nan_in_a_dataframe_is_refused(tiny):
    table = ss.load_prices(tiny)
    table.loc[3, "price"] = float("nan")
    with pytest.raises(ss.InputError, match="row 4: price is blank"):
        ss.evaluate(tiny, table)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
@pytest.mark.parametrize("name", ["=1+1", "<b>x</b>", 'a, "b"; c', "NA", "007", "Zoë"])
def test_written_lists_read_back_the_same(tiny, tmp_path, suffix, name):
    tiny["seat_categories"][0]["name"] = name
    table = ss.load_prices(tiny)
    table["price"] = 1.125
    ss.save_prices(table, path := tmp_path / f"prices.{suffix}")
    pd.testing.assert_frame_equal(ss.load_prices(tiny, path), table)


FULL = [100, 60, 160, 100, 60, 160, 50, 30, 80]


@pytest.mark.parametrize(
    "text",
    [
        "price_point,Derby,Midweek\nLower,100,60\nUpper,50,30",
        "Prices 2027\n\n;Midweek;Derby;Season Pass\nUpper;30,00 €;50,00 €;80\nLower;60;100;160",
        "season,Midweek,Derby,price_point\n160,60,100,Lower\n80,30,50,Upper",
        "game,Lower,Upper\nDerby,100,50\nMidweek,60,30\nFull Plan,160,80",
        ",,Lower,Upper\n,Derby,100,50\n,Midweek,60,30",
        "seat_category,Derby,Midweek\nLower West,100,60\nLower East,100,60\nUpper North,50,30",
    ],
)
@pytest.mark.filterwarnings("error")
def test_wide_lists_read_in_either_direction(tiny, tmp_path, text):
    (path := tmp_path / "prices.csv").write_text(text, encoding="utf-8")
    assert ss.load_prices(tiny, path)["price"].tolist() == FULL


def test_what_a_wide_list_holds_besides_is_named(tiny, tmp_path):
    text = "game,Lower,Upper,Remark\nDerby,100,50,big\nMidweek,60,30,\nTotal,160,80,"
    (path := tmp_path / "prices.csv").write_text(text)
    with pytest.warns(ss.InputWarning, match='not read: "Total", "Remark"'):
        assert ss.load_prices(tiny, path)["price"].tolist() == FULL


def test_a_total_row_is_named_and_not_read(tiny, tmp_path):
    with pytest.warns(ss.InputWarning, match="row 6 is a total"):
        assert load(tiny, tmp_path, [*ROWS, "Total,,240.10"]).iloc[0] == 100


def test_a_pivot_table_is_a_price_list(tiny):
    wide = pd.DataFrame({"Derby": [100, 50], "Midweek": [60, 30]}, ["Lower", "Upper"])
    for given in (wide, wide.T, wide.rename_axis("price_point")):
        assert ss.load_prices(tiny, given)["price"].tolist() == FULL


def test_a_misspelt_game_in_a_wide_list_is_refused(tiny, tmp_path):
    (path := tmp_path / "prices.csv").write_text("zone,Derby,Midwek\nLower,100,60\nUpper,50,30")
    with pytest.raises(ss.InputError, match='row 2: unknown game "Midwek"'):
        ss.load_prices(tiny, path)


def test_a_category_prices_its_games_unless_one_has_its_own(tiny, tmp_path):
    for game in tiny["games"]:
        game["category"] = "A"
    tiny["prices"] = {"Lower": {"A": 10}, "Upper": {"A": 5}}
    prices = load(tiny, tmp_path, ["Lower,a,60", "Upper,A,30", "Lower,Derby,100", "Upper,Derby,50"])
    assert prices.tolist() == FULL


def test_what_a_list_omits_stays_as_today(tiny, tmp_path):
    with pytest.warns(ss.InputWarning, match="2 of the 9 prices.*season tickets too"):
        prices = load(tiny, tmp_path, ["Lower,Derby,150"])
    assert prices.tolist() == [150, 90, 230, 150, 90, 230, 80, 50, 125]


def test_an_unknown_game_at_the_price_of_all_is_the_season_ticket(tiny, tmp_path):
    with pytest.warns(ss.InputWarning, match='"Gold Card".*season ticket'):
        prices = load(tiny, tmp_path, [*ROWS, "Lower,Gold Card,150", "Upper,Gold Card,70"])
    assert prices.xs("season", level="game").tolist() == [150, 150, 70]
    with pytest.raises(ss.InputError, match='unknown game "Cup"'):
        load(tiny, tmp_path, [*ROWS, "Lower,Cup,110", "Upper,Cup,55"])


@pytest.mark.parametrize("suffix", ["xlsx", "csv", "parquet"])
@pytest.mark.parametrize("name", ["Lower West", "=1+1", "007"])
def test_wide_lists_read_back_the_same(tiny, tmp_path, suffix, name):
    tiny["seat_categories"][0]["name"] = name
    table = ss.load_prices(tiny).assign(price=[n + 0.125 for n in range(9)])
    ss.save_prices(table, path := tmp_path / f"prices.{suffix}", wide=True)
    pd.testing.assert_frame_equal(ss.load_prices(tiny, path), table)
    if suffix == "xlsx":
        sheet = pd.read_excel(path, engine="calamine")
        assert list(sheet) == ["price_point", "seat_category", "Derby", "Midweek", "season"]
