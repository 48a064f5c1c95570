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
        (ROWS[1:], 'no price for "Lower" .* "Derby"'),
        ([], "no price"),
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
