"""A name is text wherever it goes."""

import openpyxl
import pandas as pd
import pytest

import simstadium as ss
from tests.report.samples import KINDS, NAMES, figure_texts, scenario, words

IN_TEXT = {"frontier": NAMES[:1], "stress": NAMES[:2], "sweep": NAMES[::2], "rehearsal": NAMES[:1]}
IN_FIGURES = {"study": NAMES, "stress": NAMES[:2], "sweep": NAMES[2:]}


@pytest.mark.parametrize("kind", [*KINDS, "fit"])
def test_in_a_report_and_its_figures(saved, kind):
    page = (saved(kind) / "report.html").read_text()
    assert "<b>" not in page
    for name in IN_TEXT.get(kind, NAMES):
        assert name in words(page)
    for name in IN_FIGURES.get(kind, ()):
        assert any(name in (text or "") for text in figure_texts(page))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "rehearsal"])
def test_no_csv_cell_is_a_formula(saved, kind):
    files = saved(kind).rglob("*.csv")
    cells = {c for f in files for c in pd.read_csv(f, header=None, dtype=str).to_numpy().flat}
    assert not any(str(cell).startswith("=") for cell in cells)
    assert "'=1+1" in cells


def test_no_cell_of_a_sweeps_workbook_is_a_formula(saved):
    cells = [
        c for row in openpyxl.load_workbook(saved("sweep") / "results.xlsx").active for c in row
    ]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {*NAMES[:2], f"segments.Donors.utility.game.{NAMES[2]}"} <= {c.value for c in cells}


def test_a_price_list_reads_back_the_same(saved, tmp_path):
    prices = ss.load_results(saved("study")).prices["optimal"]
    ss.save_prices(prices, workbook := tmp_path / "prices.xlsx")
    cells = [cell for row in openpyxl.load_workbook(workbook).active for cell in row]
    assert set(NAMES) <= {cell.value for cell in cells if cell.data_type == "s"}
    for path in (saved("study") / "prices" / "optimal.csv", workbook):
        pd.testing.assert_frame_equal(ss.load_prices(scenario(), path), prices, check_exact=True)
