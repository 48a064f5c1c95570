"""Exports as different systems write them."""

import pandas as pd
import pytest

import simstadium as ss
from tests.calibration.offices import ARENA, HEADER, SEATS, Read, arena_tables, small, write


@pytest.fixture(scope="module")
def plain():
    return Read(ARENA / "exports", {})


def test_a_workbook_with_a_sheet_for_each_table(plain, tmp_path):
    tables = arena_tables()
    tables["transactions"]["time"] = pd.to_datetime(tables["transactions"]["time"])
    with pd.ExcelWriter(tmp_path / "season.xlsx") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name.title(), index=False, startrow=2)
    for given in (tmp_path, tmp_path / "season.xlsx"):
        assert Read(given).essence() == plain.essence()


def test_parquet_and_utf_16_with_other_names(plain, tmp_path):
    tables = arena_tables()
    tables["transactions"].to_parquet(tmp_path / "Sales 2025.parquet")
    tables["customers"].to_csv(tmp_path / "CUSTOMERS.TXT", sep="\t", index=False, encoding="utf-16")
    write(tmp_path, manifest=tables["seats"], price_list=tables["prices"], notes="Hello")
    read = Read(tmp_path)
    assert read.essence() == plain.essence() and "Not read: notes.csv" in read.notes


def test_columns_and_values_map(plain, tmp_path):
    tables = arena_tables()
    odd = (
        tables["transactions"]
        .replace({"game": {"season": "Årskort"}})
        .set_axis(list("abcdef"), axis=1)
    )
    write(tmp_path, **tables | {"transactions": odd})
    with pytest.raises(ss.InputError, match=r'no column "game".*\[columns.transactions\]'):
        Read(tmp_path)
    columns = {"transactions": dict(zip(HEADER.split(","), "abcdef", strict=True))}
    read = Read(tmp_path, {"columns": columns, "values": {"game": {"årskort": "season"}}})
    assert read.essence() == plain.essence()


def test_paciolan_sales_that_name_only_a_price_level(tmp_path):
    tables = arena_tables()
    sales = tables["transactions"].merge(tables["seats"][["section", "price_point"]])
    sales = sales[["customer_id", "game", "price_point", "price", "quantity", "time"]]
    sales.columns = ["CUSTOMER", "EVENT", "E_PL", "E_PRICE", "E_OQTY", "ORIGTS_DATETIME"]
    read = Read(write(tmp_path, **tables | {"transactions": sales}))
    assert read.totals == (17_874, 2_375_141) and "name only a price level" in read.notes
    assert read.venue.categories["name"].tolist() == ["Club", "Sideline", "Corner", "End"]
    assert read.venue.capacity[0].tolist() == [778 + 806, 1070 + 948, 1141 + 965, 1371 + 1289]


def test_without_manifest_or_price_list_sales_tell_them(plain, tmp_path):
    read = Read(write(tmp_path, transactions=arena_tables()["transactions"]))
    assert read.venue.categories["name"].tolist() == ["101/102", "103/104", "105/106", "107/108"]
    assert (read.venue.prices == plain.venue.prices[:, ::2]).all()
    assert read.venue.capacity[0, 0] == 350 + 290 + 228 + 162 and "no seat manifest" in read.notes


def test_without_a_manifest_sales_that_stop_early_are_a_sell_out(tmp_path):
    sections = ["1", "3"] * 15 + ["3"] * 30
    lines = [
        f"{n},G1,{s},1,{50 if s == '1' else 20},2025-05-01 10:{n:02}"
        for n, s in enumerate(sections)
    ]
    seen = Read(small(tmp_path, *lines, seats=None, prices=None)).seen("Single games", 0)
    assert seen == [[0, 0]] * 29 + [[-1, 0]] * 31


def test_archtics_blocks_plans_and_returns(tmp_path):
    header = "acct_id,event_name,plan_event_name,section_name,num_seats,"
    header += "purchase_price,ticket_status,add_datetime,return_datetime"
    read = Read(
        small(
            tmp_path,
            "1,FULL,FULL,1,2,$80.00,A,1/20/2025,",
            "2,G1,FULL,2,3,$50.00,A,1/21/2025,",
            "2,G2,FULL,2,1,$30.00,A,1/21/2025,",
            "2,G2,FULL,2,2,$30.00,A,1/21/2025,",
            "3,G1,,1,8,$50.00,R,5/1/2025 9:00 AM,5/3/2025",
            "4,G1,,3,2,$20.00,A,5/2/2025 9:00 AM,",
            "4,G1,,3,1,$20.00,A,5/2/2025 9:00 AM,",
            "5,G1,,3,2,$20.00,A,5/4/2025 9:00 AM,",
            "6,G2,MINI,3,2,$8.00,A,5/4/2025 9:00 AM,",
            "7,G2,,3,2,$10.00,Q,5/4/2025 9:00 AM,",
            header=header,
        ),
        {"seats_left": []},
        every_ticket=False,
    )
    assert read.totals == (2 + 3 + 3 + 2 + 2, 160 + 240 + 60 + 40 + 16)
    assert read.set_aside() == {
        6: "returned or cancelled",
        10: "a plan for part of the season",
        11: "returned or cancelled",
    }
    # The eight seats were gone for customer 4, and back for customer 5.
    assert read.seen("Single games", 0) == [[-1, 0, 0], [0, 0, 0]]
    assert read.record.for_sale.tolist() == [[10, 10, 20], [10, 10, 18]]


def test_a_plan_listed_both_ways_counts_once(tmp_path):
    lines = [
        "1,FULL,1,2,80,2025-01-01,FULL",
        "1,G1,1,2,0,2025-01-01,FULL",
        "1,G2,1,2,0,2025-01-01,FULL",
    ]
    read = Read(small(tmp_path, *lines, header=f"{HEADER},plan"))
    assert read.totals == (2, 160) and set(read.set_aside()) == {3, 4}


def test_a_part_plan_on_one_line_takes_seats_in_its_games_only(tmp_path):
    small(tmp_path, "1,Duo,1,2,25,2025-01-01", "2,G1,3,1,20,2025-05-01")
    read = Read(tmp_path, {"plans": {"Duo": ["G2"]}}, every_ticket=False)
    assert read.totals == (3, 70) and read.record.for_sale[:, 0].tolist() == [10, 8]


def test_a_section_with_several_prices_and_a_standing_area(tmp_path):
    seats = "section,row,seat,price_point,capacity\n1,A,1,Main,\n1,A,2,Main,\n"
    seats += "1,B,1,End,\nTerrace,,,End,50\n"
    lines = ["a,G1,1,2,50,2025-05-01", "b,G1,1,1,20,2025-05-02", "c,G1,terrace,4,20,2025-05-03"]
    read = Read(small(tmp_path, *lines, seats=seats))
    assert read.venue.capacity[0].tolist() == [2, 51]
    assert read.replays["Single games"].choices.chosen[:, 0].tolist() == [0, 1, 1]


def test_comps_holds_groups_and_second_purchases_leave_the_model_with_their_seats(tmp_path):
    read = Read(
        small(
            tmp_path,
            "a,G1,1,2,50,2025-05-01 10:00,",
            "a,G1,1,1,50,2025-05-01 10:05,",
            "a,G1,3,2,20,2025-05-09 10:00,",
            "b,G1,2,3,0,,",
            "c,G2,2,4,30,2025-05-01 10:00,held",
            "d,G2,3,9,10,2025-05-02 10:00,",
            "e,G2,1,4,30,2025-05-03 10:00,",
            "e,G2,1,-1,30,2025-05-04 10:00,",
            "",
            "Total,,,24,,,",
            header=f"{HEADER},status",
            seats=SEATS.replace("capacity", "capacity,held").replace("West,10", "West,10,2"),
        ),
        {"largest_party": 8},
        every_ticket=False,
    )
    assert read.totals == (3 + 2 + 9 + 3, 150 + 40 + 90 + 90)
    assert (read.record.comps, read.record.held) == (3, 4 + 2 * 2)
    assert read.record.for_sale.tolist() == [[8, 7, 18], [8, 6, 11]]
    assert list(read.set_aside()) == [4, 5, 6, 7, 9, 10, 11]
    assert read.replays["Single games"].parties.size.tolist() == [3, 3]


def test_ids_keep_their_leading_zeros_unless_a_spreadsheet_lost_them(tmp_path):
    customers = "customer_id,segment\n007,A\n7,B\n0042,C\n"
    lines = ["007,G1,1,1,50,2025-05-01", "7,G1,1,2,50,2025-05-01", "42,G1,1,3,50,2025-05-01"]
    groups = Read(small(tmp_path, *lines, customers=customers)).record.groups
    assert {group.name: group.orders["tickets"].sum() for group in groups} == {
        "A": 1,
        "B": 2,
        "C": 3,
    }


def test_segments_follow_the_first_rule_met(tmp_path):
    customers = 'id,Gift,Alum\na,"$1,500.00",yes\nb,20,Y\nc,,no\n'
    lines = [f"{who},G1,3,{n},20,2025-05-01" for n, who in enumerate("abc", 1)]
    rules = {"Donors": {"where": {"gift": {"min": 1000}}}, "Alumni": {"where": {"alum": True}}}
    groups = Read(small(tmp_path, *lines, customers=customers), {"segments": rules}).record.groups
    assert {g.name: g.orders["tickets"].sum() for g in groups} == {
        "Donors": 1,
        "Alumni": 2,
        "Other": 3,
    }


GOOD = "a,G1,1,2,50,2025-05-01"


@pytest.mark.parametrize(
    ("lines", "settings", "message"),
    [
        (
            [GOOD, "b,G1,9,1,50,2025-05-01", "c,G2,9,1,30,2025-05-01"],
            {},
            'rows 3, 4: unknown section "9"',
        ),
        (
            ["b,G1,1,9,50,2025-05-02", GOOD, "c,G1,1,1,50,2025-05-03"],
            {},
            'rows 2, 4: sales above capacity: section "1"',
        ),
        (["b,season,1,9,80,2025-01-02", GOOD], {}, "row 3: sales above capacity"),
        ([GOOD, "b,Concert,1,1,5,2025-05-01"], {}, 'row 3: unknown game "Concert"'),
        (["a,G1,1,2,50,01/02/2025"], {}, 'row 2: time "01/02/2025" is ambiguous.*day_first'),
        (["a,G1,1,two,50,2025-05-01"], {}, 'row 2: quantity "two" is not a whole number'),
        ([GOOD, "b,G1,1,-2,50,2025-05-01"], {}, "row 3: this returns more seats"),
        (["a,G1,1,2,0,2025-05-01"], {}, "no paid sale"),
        ([], {}, "no rows below the header"),
        ([GOOD], {"segments": {"Fans": {"size": 5}}}, 'segments: unknown segment "Fans"'),
        ([GOOD], {"segments": {"Single games": {"games": ["G9"]}}}, 'games: unknown game "G9"'),
        ([GOOD], {"columns": {"transactions": {"Kunde": "customer_id"}}}, "our name first"),
        ([GOOD], {"price_order": [["Main", "Box"]]}, 'price_order: unknown price point "Box"'),
    ],
)
def test_bad_input_names_its_place(tmp_path, lines, settings, message):
    with pytest.raises(ss.InputError, match=message):
        ss.fit(small(tmp_path, *lines), settings)


def test_an_input_is_never_overwritten(tmp_path):
    small(tmp_path, GOOD)
    for name in ("seats.csv", "fit.toml"):
        with pytest.raises(ss.InputError, match="Choose another"):
            ss.fit(tmp_path, out=tmp_path / name)
    with pytest.raises(ss.InputError, match="already holds"):
        ss.simulate_exports(ARENA / "truth.toml", tmp_path)
    assert (tmp_path / "seats.csv").read_text() == SEATS
