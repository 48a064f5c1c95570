"""Price types and orders, against the terms on which the lines were written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.exports.clubs import HEADER, MAIN, PRICES, SEATS, Club, at, singles
from tests.worlds import DATA

TYPED = f"{HEADER},price_type"


def sales(name, price_of, tickets=1, times=1):
    seats = [(game, *each) for game, price in MAIN.items() for each in ((1, price), (3, price / 2))]
    return [
        f"{name}{n},{game},{section},{tickets},{price_of(price):.2f},{at(100 + n)},{name}"
        for n, (game, section, price) in enumerate(seats * times)
    ]


@pytest.mark.parametrize("heading", ["price_type", "ticket_type", "E_PT", "Variation"])
@pytest.mark.parametrize("tables", [{}, {"prices": None}, {"prices": None, "seats": None}])
def test_types_are_found_under_any_heading_and_tell_no_list_price(tmp_path, heading, tables):
    lines = [*singles("Adult"), *sales("Youth", lambda p: 0.7 * p, times=3), *sales("Web", float)]
    lines += [*sales("Z9", lambda p: 0.8 * p, 12), f"c,G1,1,4,50,{at(9)},Comp"]
    club = Club(tmp_path, lines, f"{HEADER},{heading}", **tables)
    assert club.venue.price_types == ["Adult", "Youth", "Z9"]
    assert club.venue.discounts.tolist() == [0, 0.3, 0.2]
    assert club.venue.group_types.tolist() == [False, False, True]
    assert club.venue.prices[:4, 0].tolist() == list(MAIN.values())
    assert np.isnan(club.venue.type_prices).all() and club.record.comps == 4
    assert club.record.tickets_by_type.sum(axis=0).tolist() == [24, 24, 96]
    assert "Web paid the list price" in club.notes and "another price" not in club.notes


def test_a_flat_price_is_the_types_own_and_carries_over(tmp_path):
    games = "game,year\n" + "".join(f"{game},2025\n" for game in MAIN) + "N1,2026\n"
    club = Club(tmp_path, [*singles(""), *sales("Student", lambda _: 10)], TYPED, games=games)
    assert club.venue.price_types == ["List", "Student"] and "another price" not in club.notes
    assert (club.venue.type_prices[1, :4] == 10).all()
    assert club.coming.type_prices[1, 0].tolist() == [10, 10]


@pytest.mark.parametrize("full", ["", "Adult"])
def test_a_price_lists_rows_for_a_type_are_its_prices(tmp_path, full):
    head, *rows = PRICES.split()
    rows = [f"{head},price_type", *(f"{row},{full}" for row in rows)]
    prices = "\n".join([*rows, "Main,G1,11,Child", "End,G1,5,Senior"])
    club = Club(tmp_path, [*singles("Adult"), f"k,G1,1,1,,{at(9)},Child"], TYPED, prices=prices)
    assert club.venue.prices[0].tolist() == [50, 25] and club.venue.type_prices[1, 0, 0] == 11
    assert club.record.paid_by_type.sum(axis=0).tolist() == [540, 11]
    assert "prices for Senior were not used" in club.notes


def test_a_discount_is_off_the_price_that_held_at_the_time(tmp_path):
    lines = singles("Adult")
    for n in range(40):  # The young come late, after the price has risen.
        kind, price = "Youth" if n > 20 and n % 2 else "Adult", 50 if n < 20 else 70
        lines.append(f"c{n},G1,1,1,{price * (0.5 if kind == 'Youth' else 1)},{at(99 + n)},{kind}")
    club = Club(tmp_path, lines, TYPED)
    assert club.venue.discounts.tolist() == [0, 0.5] and not club.warnings
    assert "Prices moved during the sale: 20 tickets" in club.notes


@pytest.mark.parametrize("off", [lambda n: 7 * n % 11, lambda n: 10 * (n % 6 == 3), lambda _: 5])
def test_scattered_discounts_and_a_stale_list_are_no_move(tmp_path, off):
    lines = [f"c{n},G1,1,1,{50 - off(n)},{at(99 + n)}" for n in range(40)]
    club = Club(tmp_path, [*singles()[1:], *lines])
    assert "sold at another price" in club.warnings and "moved" not in club.notes


def test_rare_types_are_pooled(tmp_path):
    rare = [f"r{n},G1,1,1,{20 + n},{at(n)},Code {n}" for n in range(3)]
    club = Club(tmp_path, [*sales("Adult", float, 4, 20), *rare], TYPED)
    assert club.venue.price_types == ["Adult", "Other"]
    assert club.venue.discounts[1] == pytest.approx(1 - 63 / 150)


@pytest.mark.parametrize("seats", [SEATS, None])
def test_one_label_may_name_both_seats_and_buyer(tmp_path, seats):
    terms = [("Main", 40), ("End", 20), ("Main - Child", 20), ("End (Child)", 10)]
    lines = [f"c{n},G1,2,{price},{at(n)},{name}" for n, (name, price) in enumerate(terms)]
    header = "customer_id,game,quantity,price,time,ticket_type"
    venue = Club(tmp_path, lines, header, seats=seats, prices=None).venue
    assert dict(zip(venue.point_of, venue.prices[0], strict=True)) == {"Main": 40, "End": 20}
    assert (venue.price_types, venue.discounts.tolist()) == (["List", "Child"], [0, 0.5])


def test_the_stands_own_codes_are_no_types(tmp_path):
    lines = [f"{line},{'A' if line.split(',')[2] == '1' else 'B'}" for line in singles()]
    venue = Club(tmp_path, lines, f"{HEADER},price_code", prices=None).venue
    assert venue.price_types == ["List"] and venue.prices[0].tolist() == [50, 25]


def test_small_blocks_at_a_groups_rate_are_groups():
    club = Club(DATA / "inputs" / "group-ticket-type")
    assert club.venue.discounts.tolist() == [0, 0.4] and not club.set_aside()
    assert club.orders["is_group"].sum() == club.orders["is_extra"].sum() == 42


def test_each_purchase_is_an_order_and_only_the_first_is_a_choice(tmp_path):
    lines = [
        f"a,G1,1,2,50,{at(100)},Adult,A1",
        f",G1,1,1,25,{at(100)},Youth,A1",
        f"a,G1,3,1,25,{at(100)},Adult,A1",
        f"a,G1,1,4,50,{at(900)},Adult,A2",
        f"a,G1,1,5,50,{at(910)},Adult,A3",
        f",G1,3,25,25,{at(950)},Adult,B1",
    ]
    club = Club(tmp_path, [*singles("Adult", ""), *lines], f"{TYPED},order_id")
    assert club.orders[["id", "tickets", "is_group", "is_extra"]][8:].to_numpy().tolist() == [
        ["a", 3, False, False],
        ["a", 1, False, True],
        ["a", 4, False, True],
        ["a", 5, False, True],
        ["", 25, True, True],
    ]
    assert club.record.paid_by_type[8].tolist() == [100, 25] and not club.set_aside()


def test_buyers_of_small_segments_stay_in_the_record(tmp_path):
    many = [f"m{n},season,3,4,90,{at(n)}" for n in range(30)]
    lines = [*many, f"t,season,1,1,180,{at(40)}", f"u,G1,1,1,50,{at(41)}", *singles()]
    listed = [*(f"m{n},Members,season" for n in range(30)), "t,Staff,season", "u,Guests,public"]
    club = Club(tmp_path, lines, customers="\n".join(["customer_id,segment,channel", *listed]))
    few = club.orders.set_index("id").loc[["t", "u"], ["segment", "is_extra"]]
    assert few.to_numpy().tolist() == [["Members", False], ["Guests", True]]
    assert len(club.record.groups[0].orders) == 31 and club.orders["tickets"].sum() == 138


LINES = st.tuples(
    st.sampled_from(["a", "b", "c", ""]),
    st.sampled_from([*MAIN, "Duo", "season"]),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([1, 2, 4, 21]),
    st.sampled_from([0, 10, 25, 50]),
    st.sampled_from([20, 30, 500, 9000]).map(at),
    st.sampled_from(["", "Adult", "Youth", "Group", "X"]),
)


@settings(max_examples=12)
@given(st.lists(LINES, max_size=9), st.sampled_from([PRICES, None]))
def test_every_paid_ticket_is_in_one_order(tmp_path_factory, drawn, prices):
    lines = [*singles("Adult"), *(",".join(map(str, line)) for line in drawn)]
    plans = "plan,game\nDuo,G1\nDuo,G3\n"
    record = Club(tmp_path_factory.mktemp("any"), lines, TYPED, prices=prices, plans=plans).record
    orders = record.orders
    assert orders["tickets"].sum() == 16 + sum(line[3] for line in drawn if line[4])
    assert orders["revenue"].sum() == 540 + sum(line[3] * line[4] for line in drawn)
    assert record.tickets_by_type.sum(axis=1).tolist() == orders["tickets"].tolist()
    assert record.paid_by_type.sum(axis=1).tolist() == orders["revenue"].tolist()
    chosen = sorted(row for group in record.groups for row in group.orders["order"])
    assert chosen == orders.index[~orders["is_extra"]].tolist()
    assert orders["time"].is_monotonic_increasing and np.isfinite(record.venue.prices).all()
