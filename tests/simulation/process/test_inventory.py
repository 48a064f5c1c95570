"""Carts, allotments, shocks and real seats."""

import numpy as np
import pytest

import simstadium as ss
from tests.simulation.process.sales import endings, event, fan, played
from tests.worlds import segment, world


def places(result):
    bought = result.events.query("event == 'bought'")
    return [(row.section, row.row, row.seat) for row in bought.itertuples()]


def parties(*sizes):
    return [fan(str(number), number, size) for number, size in enumerate(sizes)]


def seated(*sizes, capacity=12, **seating):
    return event(*parties(*sizes), capacity=capacity, seats={"row_length": 4} | seating)


def test_a_left_cart_hides_its_seats_until_it_expires():
    fans = fan("Ann"), fan("Bob", 14), fan("Cy", 16)
    result = played(event(*fans, capacity=1, carts={"abandon": 1, "hold_minutes": 15}))
    assert [outcome for outcome, _ in endings(result).values()] == [
        "abandoned",
        "sold_out",
        "abandoned",
    ]
    for measure in ("falsely_sold_out", "category_falsely_sold_out"):
        assert result.service.loc[measure, "mean"] == pytest.approx(30)


def test_a_game_is_not_falsely_sold_out_while_another_category_has_room():
    seats = ("Floor", 1, 10.0), ("Balcony", 1, 10.0)
    sale = {"carts": {"abandon": 1, "hold_minutes": 15}}
    service = played(world(fan("Ann"), fan("Bob", 11), seats=seats) | {"sale": sale}).service
    assert service.loc["falsely_sold_out", "mean"] == pytest.approx(4)
    assert service.loc["category_falsely_sold_out", "mean"] == pytest.approx(30)


@pytest.mark.parametrize("seating", [{}, {"seats": {}}])
def test_an_odd_seat_is_room_only_for_those_who_come_alone(seating):
    fans = fan("Pairs", party=2, size=9), fan("Alone", 60)
    carts = {"abandon": 1, "hold_minutes": 20}
    service = played(event(*fans, capacity=11, carts=carts, **seating)).service
    assert service.loc["falsely_sold_out", "mean"] == pytest.approx(0.9 * 20)


def test_the_public_sale_opens_with_its_first_window():
    public = segment("Public", "public", window=[10, 11])
    for sale, day in (({}, 10), ({"public_opens": 4}, 4)):
        result = played(event(fan("Ann"), public, rush={"minutes": 0}, **sale))
        assert endings(result)["Public"][1] == day * 1440


def test_seats_whose_hold_expires_in_payment_go_to_the_next_customer():
    office, carts = {"payment_minutes": 20}, {"hold_minutes": 15}
    log = played(
        event(fan("Ann"), fan("Bob", 16), capacity=1, box_office=office, carts=carts)
    ).events
    moves = log.query("event in ['held', 'released']")
    assert (moves["time"] * 1440).tolist() == pytest.approx([0, 15, 16, 31])


def test_allotments_and_the_publics_share_go_on_sale_on_their_days():
    public = segment("Public", "public", 20, utility={"game": {"G": 60}})
    fans = fan("Early", size=20), fan("Late", 3 * 1440, size=20), public
    allotments = [{"name": "Visitors", "seats": 10, "day": 2, "returned": 3}]
    result = played(
        event(*fans, capacity=18, allotments=allotments, public_share=0.25, public_opens=5)
    )
    assert result.by_segment["tickets"].tolist() == [6, 3, 2]


def test_a_season_ticket_cannot_take_seats_that_one_game_keeps_back():
    scenario = world(segment(channel="season", size=10), seats=(("Floor", 10, 5.0),), games="GH")
    sale = {"allotments": [{"name": "Visitors", "seats": 4, "games": ["H"]}], "seats": {}}
    assert played(scenario | {"sale": sale}).by_segment["tickets"].tolist() == [6]


@pytest.mark.parametrize(
    ("shock", "share"),
    [({"market": 0.3}, 0.15), ({"market": 2.5}, 1.25), ({"appeal": np.log(3)}, 0.75)],
)
def test_a_shock_changes_only_what_comes_after_it(shock, share):
    fans = [fan(name, minute, size=2_000, utility={}) for name, minute in (("A", 0), ("B", 9))]
    calm, shocked = (
        played(event(*fans, capacity=10_000, shocks=shocks)).by_segment["tickets"]
        for shocks in ([], [shock | {"minute": 5}])
    )
    assert shocked[0] == calm[0] and shocked[1] / 2_000 == pytest.approx(share, abs=0.06)


def test_parties_sit_together_in_the_best_row_that_fits():
    result = played(seated(3, 3, 1, 2, 3))
    assert [place[1:] for place in places(result)] == [("1", 1), ("2", 1), ("1", 4), ("3", 1)]
    assert endings(result)["4"][0] == "sold_out"  # Three seats are free, but not side by side.
    assert result.service.loc["stranded_singles", "mean"] == 1


def test_no_single_seat_is_left_if_that_is_asked_for():
    result = played(seated(3, 2, 1, 2, leave_no_single_seat=True))
    assert endings(result)["0"][0] == "sold_out"
    assert [place[1:] for place in places(result)] == [("1", 1), ("2", 1), ("1", 3)]


def test_choosing_ones_own_seats_strands_more_unless_single_seats_are_forbidden():
    def stranded(**seating):
        scenario = seated(*[2] * 60, capacity=120, row_length=12, **seating)
        return ss.simulate(scenario, runs=3).service.loc["stranded_singles", "mean"]

    assert stranded() == 0 < stranded(best_available=False)
    assert stranded(best_available=False, leave_no_single_seat=True) == 0


MANIFEST = """Section,Seat category,Row,Seat
A,Floor,10,1
A,Floor,10,3
A,Floor,10,5
A,Floor,2,1
A,Floor,2,2
A,Floor,2,6
A,Floor,2,7
"""


def test_a_manifest_gives_rows_aisles_and_odd_numbering(tmp_path):
    (path := tmp_path / "seats.csv").write_text(MANIFEST)
    result = played(seated(3, 2, 2, capacity=7, manifest=str(path)))
    assert places(result) == [("A", "10", 1), ("A", "2", 1), ("A", "2", 6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MANIFEST + "A,Floor,2,7\n", "row 9.*listed twice"),
        (MANIFEST + "B,Flor,1,1\n", 'row 9.*"Flor"'),
        (MANIFEST.replace("A,Floor,2,7\n", ""), "6 seats here and 7 in the scenario"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, text, message):
    (path := tmp_path / "seats.csv").write_text(text)
    with pytest.raises(ss.InputError, match=f"seats.csv.*{message}"):
        played(seated(2, capacity=7, manifest=str(path)))
