"""The workbook, as a spreadsheet program reads it."""

import datetime
import tomllib

import openpyxl
import pandas as pd
import pytest

import simstadium as ss
from tests.worlds import DATA

NAMES = {"Opener": "=1+1", "Midweek": "<r>x</r>", "Pair": "http://a.b/&P", "End": "007"}
POLICY = {"name": "near", "constraints": {"max_change": 0.2, "season_is_sum": False, "grid": 1}}
SHEETS = ["Summary", "Prices", "Grid", "Plans", "Assumptions", "Prices to load"]
WARNING = "Not read: notes.csv."


@pytest.fixture(scope="module")
def club():
    text = (DATA / "catalog.toml").read_text()
    for old, new in NAMES.items():
        text = text.replace(f'"{old}"', f'"{new}"').replace(f"{old} =", f'"{new}" =')
    content = tomllib.loads(text)
    content["games"][2]["opponent"] = "Rovers"
    content["segments"][2]["estimates"] = {"names": ["price"], "standard_errors": [0.1]}
    fault = {"grade": "weak", "reason": "There is one season.", "remedy": "Add another."}
    verdict = {"grade": "weak", "findings": [fault], "warnings": [WARNING]}
    return ss.load_scenario(content | {"currency": "EUR", "verdict": verdict})


@pytest.fixture(scope="module")
def best(club):
    return ss.optimize(club, POLICY, starts=1)


@pytest.fixture(scope="module")
def path(club, best, tmp_path_factory):
    ss.save_price_book(club, best, path := tmp_path_factory.mktemp("book") / "book.xlsx")
    return path


@pytest.fixture(scope="module")
def book(path):
    return openpyxl.load_workbook(path)


def rows_by_label(sheet):
    return {row[0]: [cell for cell in row[1:] if cell is not None] for row in sheet.values}


def table_of(sheet):
    """The rows between a sheet's headings and the first that is blank or a total."""
    _, headings, *rows = sheet.values
    end = next(n for n, row in enumerate(rows) if row[0] in (None, "Total") or row[-1] is None)
    return pd.DataFrame(rows[:end], columns=headings)


def test_the_sums_tie_out_to_the_evaluator_and_the_gain_to_quote(club, best, book):
    today, new = (ss.evaluate(club, prices).revenue for prices in (None, best.prices))
    prices, summary = table_of(book["Prices"]), rows_by_label(book["Summary"])
    sums = prices[["Revenue today", "Revenue, new", "Adds", "Share of gain"]].sum().tolist()
    assert new > 1.01 * today and sums == pytest.approx([today, new, new - today, 1])
    assert rows_by_label(book["Prices"])["Total"] == pytest.approx(sums)
    assert summary["Revenue, if the model is exactly right"][:3] == pytest.approx(sums[:3])
    parts = summary["Single games"][2] + summary["Plans and season tickets"][2]
    assert parts + summary["Allowance for uncertainty"][0] == pytest.approx(best.mean_gain * today)
    assert summary["Gain to quote"] == pytest.approx([best.mean_gain * today, best.mean_gain])
    ends = [summary[f"{end} end of its 95% interval"][1] for end in ("Low", "High")]
    assert ends == pytest.approx(best.gain_interval)
    assert prices["Reason"].str.len().min() > 20


def test_the_grid_and_the_plans_hold_the_new_prices(best, book):
    listed = best.prices.query("price_type == ''").set_index(["game", "price_point"])["price"]
    grid = table_of(book["Grid"]).set_index("Game or plan")
    assert grid.loc["Rovers", "Date"] == datetime.datetime(2026, 9, 30)
    assert grid["Main"].tolist() == listed[:, "Main"].tolist()
    assert list(grid.index[-2:]) == [NAMES["Pair"], "Full Season"]
    pair = table_of(book["Plans"]).iloc[0]
    assert pair["New price"] == listed[NAMES["Pair"], "Main"] and pair["Holders"] == 1
    assert pair["Its games singly, new"] == listed["=1+1", "Main"] + listed["Derby", "Main"]


def test_names_stay_text_and_money_has_its_currency(book):
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert not any(cell.hyperlink for cell in cells)
    assert set(NAMES.values()) <= {cell for row in book["Prices to load"].values for cell in row}
    assert all(cell.number_format != "General" for cell in cells if cell.data_type == "n")
    assert '"€"' in book["Prices"]["C3"].number_format


def test_every_sheet_is_set_up_to_print_and_the_verdict_comes_first(book):
    assert book.sheetnames == SHEETS and all(sheet.print_area for sheet in book)
    for name in ("Prices", "Grid", "Plans", "Prices to load"):
        assert book[name].freeze_panes and book[name].print_title_rows
    top = " ".join(list(rows_by_label(book["Summary"]))[:5])
    assert "The fit is weak" in top and "Add another." in top
    assert WARNING in rows_by_label(book["Assumptions"])


def test_the_book_is_a_price_list_whose_flat_sheet_alone_counts(club, best, path, tmp_path):
    with pytest.warns(ss.InputWarning, match="only the sheet") as notes:
        pd.testing.assert_frame_equal(ss.load_prices(club, path), best.prices)
    assert len(notes) == 1
    edited = openpyxl.load_workbook(path)
    edited["Prices to load"]["E2"] = 55
    edited.save(tmp_path / "edited.xlsx")
    with pytest.warns(ss.InputWarning):
        assert ss.load_prices(club, tmp_path / "edited.xlsx")["price"][0] == 55


def test_a_book_needs_no_dates_plans_doubts_or_changes(tmp_path):
    scenario = DATA / "three-stands.toml"
    ss.save_price_book(scenario, ss.optimize(scenario, "current"), tmp_path / "book.xlsx")
    summary = rows_by_label(openpyxl.load_workbook(tmp_path / "book.xlsx")["Summary"])
    assert "Keep today's prices." in summary and summary["Gain to quote"] == [0, 0]


def test_a_book_for_other_prices_or_of_another_kind_is_refused(club, best, tiny, tmp_path):
    with pytest.raises(ss.InputError, match=r"End the name in \.xlsx"):
        ss.save_price_book(club, best, tmp_path / "book.csv")
    with pytest.raises(ss.InputError, match="other games"):
        ss.save_price_book(tiny, best, tmp_path / "book.xlsx")
    assert list(tmp_path.iterdir()) == []
