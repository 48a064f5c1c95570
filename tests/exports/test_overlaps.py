"""Files that share sales count them once or are refused, and separate files add up."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.exports import open_exports
from simstadium.exports.overlaps import without_overlaps
from simstadium.exports.sale_in_progress import SaleInProgress
from simstadium.exports.transactions import read_lines
from simstadium.scenario import market_of
from tests.exports.sales import GAMES, STANDS, Found, by_ticket, save, season, totals

SALES = season()
SHAPES = {
    "ids and times": lambda sales: sales,
    "ids and dates": lambda sales: sales.assign(time=sales["time"].dt.date),
    "ids": lambda sales: sales.drop(columns="time"),
    "times": lambda sales: sales.drop(columns="customer_id"),
    "dates": lambda sales: sales.drop(columns="customer_id").assign(time=sales["time"].dt.date),
    "neither": lambda sales: sales.drop(columns=["customer_id", "time"]),
}
EVERY_SHAPE = [
    pytest.param(
        shape,
        id=name,
        marks=[pytest.mark.long] if name in ("ids and dates", "ids", "times") else [],
    )
    for name, shape in SHAPES.items()
]


def tickets(folder, *files, settings=None):
    save(folder, **{f"sales-{name}": file for name, file in zip("abc", files, strict=False)})
    exports = open_exports(folder, settings)
    lines = without_overlaps(exports, read_lines(exports, []))
    return lines["quantity"][lines["took_seats"]].sum()


@pytest.mark.parametrize("shape", EVERY_SHAPE)
def test_common_lines_count_once_in_any_order_of_names(tmp_path, shape):
    sales = shape(SALES)
    for files in ((sales[:70], sales), (sales, sales[:70]), (sales[45:], sales[:80])):
        assert tickets(tmp_path, *files) == SALES["quantity"].sum()


@pytest.mark.parametrize("shape", EVERY_SHAPE)
def test_separate_files_add_up(tmp_path, shape):
    sales = shape(season(600, seed=1))
    is_web = np.random.default_rng(0).random(len(sales)) < 0.8
    for files in ((sales[:300], sales[300:]), (sales[is_web], sales[~is_web])):
        assert tickets(tmp_path, *files) == sales["quantity"].sum()


def test_the_report_says_what_counted_once(tmp_path):
    with pd.ExcelWriter(tmp_path / "sales.xlsx") as book:
        for name, end in {"All": 120, "First": 30, "Second": 60}.items():
            SALES[:end].to_excel(book, sheet_name=name, index=False)
    found = Found(tmp_path)
    assert found.totals == totals(SALES) and "share 60 lines, which counted once" in found.notes
    assert (found.audit.rows()["fate"] == "also in another export").sum() == 90


def test_a_spreadsheet_may_have_dropped_seconds_and_zeros(tmp_path):
    full = SALES.assign(customer_id=SALES["customer_id"].map("{:06}".format))
    saved = SALES[:70].assign(time=SALES["time"].dt.floor("min")).sort_values("game")
    assert tickets(tmp_path, full, saved) == SALES["quantity"].sum()


@pytest.mark.parametrize("shape", ["ids and times", "ids"])
def test_the_later_export_tells_of_refunds_and_changes(tmp_path, shape):
    old, new = SALES[:70].assign(status="paid"), SALES.assign(status="paid")
    new.loc[5, "status"], new.loc[9, "quantity"], new.loc[20, "section"] = "refunded", 6, "Box"
    right = new["quantity"].drop(5).sum()
    assert tickets(tmp_path, SHAPES[shape](new), SHAPES[shape](old)) == right


def test_a_file_of_refunds_undoes_its_sales(tmp_path):
    refunds = SALES[10:13].assign(status="refunded")
    right = SALES["quantity"].drop(refunds.index).sum()
    assert tickets(tmp_path, refunds, SALES.assign(status="paid")) == right
    assert tickets(tmp_path, refunds.assign(quantity=-refunds["quantity"]), SALES) == right


def test_an_order_that_is_cut_between_two_files_is_whole(tmp_path):
    lines = by_ticket(SALES).reset_index()
    cut = lines.index[lines["index"] == SALES.index[SALES["quantity"] == 4][5]][2]
    lines = lines.drop(columns="index")
    assert tickets(tmp_path, lines[:cut], lines[cut:]) == len(lines)


def test_seats_tell_equal_lines_apart(tmp_path):
    lines = SHAPES["neither"](SALES)
    files = [lines.assign(Seat=lines.index + first) for first in (1000, 2000)]
    assert tickets(tmp_path, *files) == 2 * lines["quantity"].sum()


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (SALES[:70].assign(time=SALES["time"] + pd.Timedelta("2h")), "two time zones"),
        (SALES[:70].assign(price=SALES["price"] + 2), "other seats or amounts"),
        (pd.concat([SALES[:70], SALES[30:31].assign(customer_id=999)]), "row 72.*but not these"),
    ],
)
def test_an_overlap_that_is_not_certain_is_refused(tmp_path, other, cause):
    with pytest.raises(ss.InputError, match=cause) as refusal:
        tickets(tmp_path, SALES, other)
    assert "sales-a.csv" in str(refusal.value) and "sales-b.csv" in str(refusal.value)


def test_lines_that_only_look_alike_are_refused_until_fit_toml_says(tmp_path):
    lines = SHAPES["ids"](SALES)
    files = lines[:85].sort_values("customer_id"), lines[35:].sort_values("customer_id")
    with pytest.raises(ss.InputError, match=r"sales-.\.csv and .*sales-.\.csv: 50 lines look"):
        tickets(tmp_path, *files)
    both = sum(file["quantity"].sum() for file in files)
    assert tickets(tmp_path, *files, settings={"files_overlap": False}) == both


def test_a_running_sale_counts_last_weeks_file_once_and_minds_its_cents(tmp_path):
    market = market_of(
        {
            "games": [{"name": game} for game in GAMES],
            "seat_categories": [{"name": s, "price_point": s, "capacity": 900} for s in STANDS],
            "prices": {s: {g: STANDS[s] * GAMES[g] for g in GAMES} for s in STANDS},
            "segments": [
                {
                    "name": "Fans",
                    "size": 100,
                    "channel": "public",
                    "quantity": {"2": 1},
                    "utility": {"price": -1},
                }
            ],
        }
    )
    sales = SALES.assign(price=100 * SALES["price"])
    exports = open_exports(save(tmp_path, sales_new=sales, sales_old=sales[:90]), None)
    lines = SaleInProgress(exports, market).before(np.inf, exports.audit).lines
    assert (lines["tickets"].sum(), lines["tickets"] @ lines["price"]) == totals(SALES)
