"""Formulas without results, merged cells and the 1904 date system."""

import datetime as dt
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import simstadium as ss
from simstadium.exports import open_exports, read_history
from simstadium.files.headers import Wanted
from simstadium.files.tables import read_parts
from simstadium.files.times import read_times
from tests.worlds import DATA

XLS = DATA / "workbooks" / "from-xlwt.xls"


def book(folder, rows, merged=(), results=None, **options):
    """Write with XlsxWriter, which gives a formula the result 0 unless it is told another."""
    with xlsxwriter.Workbook(path := folder / "t.xlsx", options) as workbook:
        sheet, dated = workbook.add_worksheet(), workbook.add_format({"num_format": "yyyy-mm-dd"})
        for cells in merged:
            sheet.merge_range(cells, "")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if str(cell).startswith("="):
                    style = dated if "DATE" in cell else None
                    sheet.write_formula(row, column, cell, style, (results or {}).get(cell, 0))
                elif cell != "":
                    sheet.write(row, column, cell)
    return path


def without_results(folder, rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    workbook.save(path := folder / "t.xlsx")
    return path


def ods(folder, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )

    def cell(value):
        if isinstance(value, int | float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        if value.startswith("="):
            return f"<table:table-cell table:formula='of:{value}'/>"
        if value.startswith("<"):
            return value
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path := folder / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def read(path, *names):
    return read_parts(path, Wanted(names or ["name", "price"]))[0]


@pytest.mark.parametrize("write", [book, without_results, ods])
def test_plain_arithmetic_is_worked_out(tmp_path, write):
    formulas = ["=100*1.05", "=$B$2-5", "=-(B3+B2)/-2*10%", "=B2-105"]
    table = read(write(tmp_path, [["name", "price"], *(["a", each] for each in formulas)]))
    assert table.columns["price"] == [105, 100, 10.25, 0]
    assert "never calculated" in table.notes[0]


@pytest.mark.parametrize("write", [book, without_results, ods])
@pytest.mark.parametrize(
    "formula", ['=IF(A3="b","refunded","sold")', "=DATE(2025,1,1)", "=Other!B2", "=B3", "=1/0"]
)
def test_any_other_formula_without_a_result_is_refused_where_it_is_read(tmp_path, write, formula):
    path = write(tmp_path, [["name", "status", "price"], ["a", "sold", 5], ["b", formula, 6]])
    assert read(path).columns["price"] == [5, 6]
    with pytest.raises(ss.InputError, match="row 3: status is a formula that was never calculated"):
        read(path, "name", "status")


def test_a_heading_or_a_last_row_of_formulas_is_not_passed_over(tmp_path):
    with pytest.raises(ss.InputError, match=r"row 1: .*formula"):
        read(book(tmp_path, [["name", '="pri"&"ce"'], ["a", 1]]))
    with pytest.raises(ss.InputError, match="row 3: name is a formula"):
        read(without_results(tmp_path, [["name", "price"], ["a", 1], ["=Z!A1", "=Z!B1"]]))


def test_a_true_zero_is_read(tmp_path):
    rows = [["name", "price"], ["a", "=MAX(0,-5)"], ["b", "=MAX(0,5)"], ["c", "=5-5"]]
    table = read(book(tmp_path, rows, results={"=MAX(0,5)": 5}))
    assert (table.columns["price"], table.notes) == ([0, 5, 0], [])
    # A spreadsheet that has calculated no longer asks for that on opening.
    with (
        zipfile.ZipFile(book(tmp_path, rows[:2])) as raw,
        zipfile.ZipFile(saved := tmp_path / "saved.xlsx", "w") as archive,
    ):
        for name in raw.namelist():
            archive.writestr(name, raw.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert read(saved).columns["price"] == [0]


def test_a_row_of_totals_needs_no_result(tmp_path):
    rows = [["name", "price"], ["a", 1], ["b", 2]]
    assert read(book(tmp_path, [*rows, ["Total", "=SUM(B2:B3)"]])).columns["price"] == [1, 2, ""]
    with pytest.raises(ss.InputError, match="formula"):
        read(book(tmp_path, [*rows, ["season", "=SUM(B2:B3)"]]))


def test_an_xls_file_from_a_library():
    table = read(XLS, "name", "time")
    assert table.columns["name"] == ["a", "a"]
    assert pd.Timestamp(read_times(table, "time").seconds[0], unit="s") == dt.datetime(
        2025, 9, 9, 12
    )
    with pytest.raises(ss.InputError, match="row 3: share is a formula"):
        read(XLS, "name", "share")


@pytest.mark.parametrize(("is_1904", "serial"), [(False, 45909.75), (True, 44447.75)])
def test_unformatted_dates_follow_the_workbooks_date_system(tmp_path, is_1904, serial):
    table = read(book(tmp_path, [["time"], [serial]], date_1904=is_1904), "time")
    assert pd.Timestamp(read_times(table, "time").seconds[0], unit="s") == dt.datetime(
        2025, 9, 9, 18
    )


def test_merged_titles_headings_and_rows(tmp_path):
    rows = [
        ["Price"],
        ["name", "Ticket", "", "Note"],
        ["", "game", "price", ""],
        ["a", "G1", 5, ""],
        ["", "G2", "", ""],
        ["b", "G1", 7, "tall"],
        [],
        ["", "G3", 8],
    ]
    merged = ["A1:D1", "A2:A3", "B2:C2", "D2:D3", "A4:A5", "C4:C5", "A6:A7", "B6:B7", "C6:C7"]
    path = book(tmp_path, rows, merged)
    assert read(path, "name", "game", "price").columns == {
        "name": ["a", "a", "b", ""],
        "game": ["G1", "G2", "G1", "G3"],
        "price": [5, 5, 7, 8],
    }
    assert read(path, "name").columns == {"name": ["a", "a", "b"]}


def test_merged_cells_in_an_ods_file(tmp_path):
    spanning = '<table:table-cell office:value-type="float" office:value="5" '
    spanning += 'table:number-rows-spanned="2"/>'
    rows = [["name", "price"], ["a", spanning], ["b", "<table:covered-table-cell/>"]]
    assert read(ods(tmp_path, rows)).columns["price"] == [5, 5]


def test_a_merged_amount_that_may_be_a_sum_is_refused(tmp_path):
    rows = [["name", "quantity", "total"], ["a", 2, 90], ["b", "", ""]]
    path = book(tmp_path, rows, ["B2:B3", "C2:C3"])
    assert read(path, "name", "quantity").columns["quantity"] == [2, 2]
    for column in ("total", "quantity"):
        with pytest.raises(ss.InputError, match=f"row 3: {column} is merged"):
            read(path, column)


@pytest.mark.parametrize("turned", [False, True])
def test_one_price_merged_over_several_games(tmp_path, turned):
    scenario = ss.load_scenario()
    games, point = scenario.game_names[:3], scenario.price_points[0]
    grid = [["price_point", *games], [point, 123, "", "=100+11"]]
    rows = [["New prices"], *(map(list, zip(*grid, strict=True)) if turned else grid)]
    path = book(tmp_path, rows, ["A1:D1", "B3:B4" if turned else "B3:C3"])
    with pytest.warns(ss.InputWarning):
        prices = ss.load_prices(scenario, path).query("price_point == @point").groupby("game")
    assert prices["price"].max()[games].tolist() == [123, 123, 111]


@pytest.mark.filterwarnings("ignore::simstadium.InputWarning")
def test_a_grid_with_a_merged_band_over_its_games_and_plans(tmp_path):
    rows = [["price_point", "Autumn"], ["", "Opener", "Derby", "Pair"], ["Main", 41, 42, 70]]
    prices = ss.load_prices(DATA / "catalog.toml", book(tmp_path, rows, ["A1:A2", "B1:D1"]))
    assert prices["price"].tolist()[:4] == [41, 30, 42, 70]


@pytest.mark.parametrize("folder", ["formula-zeros", "merged-cells"])
def test_an_offices_workbook_reads_as_its_clean_copy(folder):
    (record,) = read_history(open_exports(DATA / "workbooks" / folder, None)).records
    assert (record.tickets, record.revenue) == (1075, 139_383)


@pytest.mark.parametrize("piece", ["Club,G1,210,", "x", "1;"])
def test_a_table_on_one_endless_line_is_refused(tmp_path, piece):
    (path := tmp_path / "t.csv").write_text("name,price\n" + piece * (200_000 // len(piece)))
    with pytest.raises(ss.InputError, match="line 2: it is past the limit of 5,000 columns"):
        read(path)
