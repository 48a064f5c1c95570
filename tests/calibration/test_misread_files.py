"""Exports that can be read, but may not mean what they seem to."""

import pytest

import simstadium as ss
from tests.calibration.offices import ARENA, HEADER, SEATS, Read, small

ROOMY = SEATS.replace(",10\n", ",500\n")
SALE = "a,G1,1,2,50,2025-03-01 10:00"
WARNINGS = "may be it", "game's own date", "walk-up", "taken for a game", "repeated an earlier"


def sales(count=60, *, who="c{n}", price="{each}", time="2025-03-01 {clock}"):
    """Parties of one to four in two games, with each cell from a template."""
    for n in range(count):
        game, party = 1 + n % 2, 1 + n // 2 % 4
        each, clock = 70 - 20 * game, f"{10 + n // 60}:{n % 60:02}"
        line = f"{who},G{game},1,{party},{price},{time}"
        yield line.format(n=n, game=game, each=each, total=each * party, clock=clock)


def office(folder, lines, settings=None, **rest):
    return Read(small(folder, *lines, seats=ROOMY, **rest), settings)


def warnings_of(read):
    return [words for words in WARNINGS if words in read.notes]


def test_clean_exports_raise_no_warning(tmp_path):
    assert not warnings_of(Read(ARENA / "exports", {}))
    assert not warnings_of(office(tmp_path, sales()))


@pytest.mark.parametrize(
    ("ours", "heading", "header", "line"),
    [
        ("status", "Refund flag", HEADER + ",Refund flag", SALE + ",sold"),
        ("time", "Booked on", HEADER.replace("time", "Booked on"), SALE),
    ],
)
def test_an_unread_column_is_pointed_out_until_it_is_mapped(tmp_path, ours, heading, header, line):
    warnings = office(tmp_path, [line], header=header).audit.warnings
    assert any(f'write {ours} = "{heading}"' in warning for warning in warnings)
    assert not warnings_of(Read(tmp_path, {"columns": {"transactions": {ours: heading}}}))


def test_an_unread_column_is_no_concern_if_another_was_read(tmp_path):
    assert not warnings_of(office(tmp_path, [SALE + ",2025-09-01"], header=HEADER + ",Print date"))


def test_totals_are_refused_as_prices_and_the_advice_fixes_it(tmp_path):
    totals = office(tmp_path, sales()).totals
    with pytest.raises(ss.InputError, match=r'grows in step.*total = "price" and price = ""'):
        office(tmp_path, sales(price="{total}"))
    mapped = {"columns": {"transactions": {"total": "price", "price": ""}}}
    assert Read(tmp_path, mapped).totals == totals


def test_an_orders_total_on_each_tickets_line_is_refused(tmp_path):
    orders = [line.split(",") for line in sales(price="{total}")]
    lines = [",".join(cells[:3] + cells[4:]) for cells in orders for _ in range(int(cells[3]))]
    with pytest.raises(ss.InputError, match=r'column "total": it grows.*give a price list'):
        office(tmp_path, lines, header="customer_id,game,section,total,time")


def test_a_games_own_date_is_not_trusted_as_the_time_of_sale(tmp_path):
    assert warnings_of(office(tmp_path, sales(time="2025-09-0{game}"))) == ["game's own date"]


def test_an_account_for_walk_up_buyers_is_named_by_its_row(tmp_path):
    read = office(tmp_path, [*sales(20), *sales(who="door")])
    assert "The account in row 22 bought for one game 30 separate times" in read.notes
    assert not warnings_of(office(tmp_path, [*sales(20), *sales(who="")]))


def test_a_walk_up_account_that_leaves_nothing_to_fit_is_named_in_the_refusal(tmp_path):
    with pytest.raises(ss.InputError, match=r"no paid sale is left.*account in row 2.*walk-up"):
        office(tmp_path, sales(who="door"))


@pytest.mark.parametrize(("price", "is_suspect"), [(140, True), (80, False)])
def test_a_game_that_costs_as_much_as_the_rest_may_be_the_season(tmp_path, price, is_suspect):
    games = {"G1": 50, "G2": 50, "G3": 50, "Gold": price}
    lines = [f"c{game},{game},1,2,{paid},2025-03-01 10:00" for game, paid in games.items()]
    assert ('write "Gold" = "season"' in office(tmp_path, lines, prices=None).notes) == is_suspect
    read = Read(tmp_path, {"values": {"game": {"Gold": "season"}}})
    assert not warnings_of(read) and read.venue.games == ["G1", "G2", "G3"]


def test_repeated_lines_are_counted_and_reported_unless_seats_tell_them_apart(tmp_path):
    read = office(tmp_path, [SALE] * 3)
    assert read.totals == (6, 300) and "2 lines repeated an earlier one" in read.notes
    assert not warnings_of(office(tmp_path, [SALE + ",1", SALE + ",3"], header=HEADER + ",Seat"))


def test_one_line_without_a_time_does_not_hide_repeated_lines(tmp_path):
    read = office(tmp_path, [SALE, SALE, *["b,G1,1,2,50,"] * 2])
    assert "1 line repeated an earlier one" in read.notes


def test_a_few_sales_without_a_game_are_left_out_and_more_are_refused(tmp_path):
    nameless = SALE.replace("G1", "")
    read = office(tmp_path, [nameless, *sales(49)])
    assert any("row 2: seats are named but no game" in each for each in read.audit.warnings)
    assert read.set_aside() == {2: "a total, or names no game"}
    with pytest.raises(ss.InputError, match="row 2: seats are named but no game"):
        office(tmp_path, [nameless, *sales(48)])


def test_a_line_of_totals_is_not_a_sale_without_a_game(tmp_path):
    read = office(tmp_path, [SALE, ",,Total,2,100,"])
    assert read.totals == (2, 100) and "no game" not in read.notes


def test_a_customer_list_that_matches_no_sale_is_refused(tmp_path):
    with pytest.raises(ss.InputError, match=r"customers\.csv: no customer here is in the trans"):
        office(tmp_path, [SALE], customers="customer_id,segment\nx,Fans\ny,Fans\n")


@pytest.mark.parametrize(("returned", "totals"), [(2, (1, 50)), (1, (2, 100))])
def test_a_refund_marked_on_both_lines_counts_once(tmp_path, returned, totals):
    lines = [
        SALE + ",refunded",
        f"a,G1,1,-{returned},50,2025-03-02 10:00,refunded",
        "b,G1,1,1,50,2025-03-03 10:00,sold",
    ]
    assert office(tmp_path, lines, header=HEADER + ",status").totals == totals


@pytest.mark.parametrize(
    "name",
    [
        "Season 2025",
        "2025-26 Season Ticket",
        "Dauerkarte 25/26",
        "Season (2025)",
        "Season 2025–26",
        "SEASON_2025",
    ],
)
def test_a_season_tickets_name_may_hold_a_year(tmp_path, name):
    read = office(tmp_path, [SALE, f"b,{name},1,2,80,2025-02-01 10:00"])
    assert read.venue.games == ["G1", "G2"] and f"to every game: {name}" in read.notes


@pytest.mark.parametrize("text", ["", "\n", "# Nothing yet.\n"])
def test_an_empty_settings_file_changes_nothing(tmp_path, text):
    (tmp_path / "fit.toml").write_text(text)
    assert office(tmp_path, [SALE]).totals == (2, 100)
