from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simstadium as ss

BOUNDED = {
    "constraints": {
        "max_change": 0.4,
        "price_order": False,
        "game_order": False,
        "season_is_sum": False,
    }
}
TIGHT = {"constraints": BOUNDED["constraints"] | {"max_change": 0.05}}
APPEAL = {"101": 3.3, "102": 2.4, "103": 2.9, "201": 2.3, "202": 1.4}


def house(appeal=APPEAL, holders=False, **more):
    fans = {"price": -0.07, "seat_category": appeal, "game": {"Derby": 0.6}}
    segments = [
        {"name": "Fans", "channel": "public", "size": 2200, "quantity": {1: 1.0}, "utility": fans}
    ]
    if holders:
        segments += [
            {
                "name": "Holders",
                "channel": "season",
                "size": 40 * len(appeal),
                "quantity": {1: 1.0},
                "holders": dict.fromkeys(appeal, 40),
                "utility": {"price": -0.002, "season": -4, "held": 7},
            }
        ]
    return {
        "games": [{"name": "Derby"}, {"name": "Cup"}],
        "seat_categories": [
            {"name": name, "price_point": "Lower" if name < "2" else "Upper", "capacity": 400}
            for name in appeal
        ],
        "prices": {
            "Lower": {"Derby": 44, "Cup": 36, "season": 64},
            "Upper": {"Derby": 33, "Cup": 27, "season": 48},
        },
        "segments": segments,
    } | more


def revenue_on(zones):
    """Price one zoning with `optimize`, as a scenario whose bounds are those of its sections."""
    club, floor, ceiling = house(), {}, {}
    today = [club["prices"][seats["price_point"]] for seats in club["seat_categories"]]
    for seats, zone in zip(club["seat_categories"], zones, strict=True):
        seats["price_point"] = f"Z{zone}"
    lists = []
    for game in ("Derby", "Cup"):  # Without plans they are independent.
        for zone in set(zones):
            own = [prices[game] for prices, z in zip(today, zones, strict=True) if z == zone]
            floor[f"Z{zone}"], ceiling[f"Z{zone}"] = 0.6 * max(own), 1.4 * min(own)
        alone = club | {"games": [{"name": game}], "prices": {z: {game: 35} for z in floor}}
        fans = club["segments"][0]
        appeal = {game: fans["utility"]["game"].get(game, 0)}
        alone["segments"] = [fans | {"utility": fans["utility"] | {"game": appeal}}]
        limits = {"floor": floor, "ceiling": ceiling, "price_order": False}
        prices = ss.optimize(alone, {"constraints": limits}, starts=1).prices
        lists.append(prices[prices["game"] == game])
    table = pd.concat(lists).drop(columns="price_point")
    return ss.evaluate(house(), table.rename(columns={"seat_category": "section"})).revenue


def zonings(sections, most):
    """Every way to group the sections, each once."""
    every = product(range(most), repeat=sections)
    return [z for z in every if all(z[n] <= max(z[:n], default=-1) + 1 for n in range(sections))]


@pytest.mark.parametrize("points", [2, pytest.param(3, marks=pytest.mark.long)])
def test_it_finds_the_best_of_every_zoning(points):
    revenues = {zones: revenue_on(zones) for zones in zonings(len(APPEAL), points)}
    zoned = ss.rezone(house(), BOUNDED, price_points=points)
    assert tuple(pd.factorize(zoned.seats["price_point"])[0]) == max(revenues, key=revenues.get)
    assert zoned.optimum.revenue > max(revenues.values()) * (1 - 2e-5)
    assert zoned.gain > zoned.gain_without_moves + 0.005


@pytest.fixture(scope="module")
def zoned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zoned")
    policy = {"constraints": BOUNDED["constraints"] | {"max_season_increase": 0.05}}
    return ss.rezone(house(holders=True), policy, out=folder), folder


def test_holders_in_a_moved_section_keep_the_limit_on_their_own_plan(zoned):
    result, _ = zoned
    assert result.moves[["section", "from", "to", "holders"]].to_numpy().tolist() == [
        ["102", "Lower", "Upper", 40]
    ]
    prices = result.prices.pivot(index="section", columns="game", values="price")
    assert prices.loc["102", "Derby"] == prices.loc["201", "Derby"]
    assert prices["season"].tolist() == [67.2, 67.2, 67.2, 50.4, 50.4]
    assert result.scenario.price_points == ["Lower", "Upper (was Lower)", "Upper"]
    assert result.seats["price_point"].tolist() == ["Lower", "Upper", "Lower", "Upper", "Upper"]


def test_a_moves_gain_is_what_undoing_it_loses(zoned):
    result, _ = zoned
    prices = result.prices.set_index(["section", "game"])
    prices.loc["102", "price"] = prices.loc["101", "price"].to_numpy()
    undone = ss.evaluate(house(holders=True), prices.reset_index()).revenue
    (move,) = result.moves.to_dict("records")
    assert move["gain"] == pytest.approx(result.optimum.revenue - undone)
    # Its appeal is 0.7 below the mean of those that stay, and a unit of money costs 0.07.
    assert "about 10" in move["reason"] and "less than in the rest of Lower" in move["reason"]


def test_the_files_agree_with_the_result(zoned):
    result, folder = zoned
    for scenario in (house(holders=True), folder / "scenario.toml"):
        revenue = ss.evaluate(scenario, folder / "prices.csv").revenue
        assert revenue == pytest.approx(result.optimum.revenue)
    assert ss.evaluate(folder / "scenario.toml").revenue == pytest.approx(result.optimum.revenue)
    assert list(pd.read_csv(folder / "seats.csv")) == ["section", "price_point", "capacity"]
    assert list(pd.read_csv(folder / "prices.csv")) == ["section", "game", "price"]
    assert result.moves["reason"][0] in (folder / "report.html").read_text(encoding="utf-8")
    assert ss.load_results(folder).moves["section"].tolist() == ["102"]
    assert result.by_moves["gain"][0] == pytest.approx(result.gain_without_moves)
    assert result.by_price_points.set_index("price_points")["gain"][2] == pytest.approx(result.gain)


@pytest.mark.long
@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.integers(0, 1000),
    st.integers(2, 4),
    st.integers(1, 3),
    st.sampled_from(list(APPEAL)),
    st.sampled_from([["101", "103"], ["201", "202"]]),
)
def test_every_limit_holds(seed, points, moves, pin, match):
    appeal = dict(zip(APPEAL, np.random.default_rng(seed).normal(2.4, 0.7, 5), strict=True))
    club = house(appeal, holders=True)
    limits = {"price_points": points, "max_moves": moves, "pin": [pin], "match": [match]}
    result = ss.rezone(club, "recommended", **limits)
    seats = result.seats.set_index("section")["price_point"]
    assert seats.nunique() <= points and seats[match].nunique() == 1
    assert len(result.moves) <= moves and pin not in set(result.moves["section"])
    prices = result.prices.assign(point=seats[result.prices["section"]].to_numpy())
    change, is_plan = (
        prices["price"] / ss.load_prices(club)["price"] - 1,
        prices["game"] == "season",
    )
    assert change.abs().max() <= 0.25 + 1e-9 and change[is_plan].max() <= 0.1 + 1e-9
    assert prices[~is_plan].groupby(["point", "game"])["price"].nunique().max() == 1
    assert result.gain >= result.gain_without_moves


@pytest.mark.long
def test_a_move_must_stand_out_from_the_doubt_about_its_section():
    appeal = {"101": 2.9, "102": 2.3, "103": 2.9, "201": 1.8, "202": 1.8}

    def moves(error):
        doubt = {"name": "seats", "names": ["seat_category.102"], "standard_errors": [error]}
        club = house(appeal, doubts=[doubt])
        policy = BOUNDED | {"no_loss_share": 0.5}
        return ss.rezone(club, policy, price_points=3, pin="101,103-202").moves["section"].tolist()

    assert (moves(0.05), moves(0.6)) == (["102"], [])


def test_sections_that_are_alike_stay():
    alike = {name: 2.9 if name < "2" else 1.8 for name in APPEAL}
    result = ss.rezone(house(alike), price_points=5)
    assert result.moves.empty and result.gain == result.gain_without_moves
    assert "Keep today's zoning" in str(result)


def test_a_zoning_changes_no_taste_and_no_right_to_buy():
    club = house(price_types=[{"name": "Youth", "prices": {"Upper": {"Cup": 9}}}])
    fans = club["segments"][0]
    fans["utility"]["quantity"] = {"Lower": 0.1, "Upper": -0.1}
    youth = {"parties": [{"tickets": {"Youth": 1}, "share": 1}], "quantity": {}, "size": 100}
    club["segments"].append(fans | youth | {"name": "Students", "price_points": ["Upper"]})
    result = ss.rezone(club, BOUNDED, price_points=3)
    old, new = ss.evaluate(club, result.prices), ss.evaluate(result.scenario)
    assert len(result.moves)
    pd.testing.assert_frame_equal(old.sales, new.sales)


def test_mirror_sections_move_together_and_matches_can_force_a_move():
    appeal = {"101": 3.4, "102": 2.3, "103": 3.0, "104": 2.6, "201": 1.8, "202": 1.8}
    seats = ss.rezone(house(appeal), BOUNDED, price_points=4, mirror=True).seats["price_point"]
    assert seats[0] == seats[2] != seats[1] == seats[3]
    seats = ss.rezone(house(), BOUNDED, match=["101,201"]).seats["price_point"]
    assert seats[0] == seats[3]


def test_an_unsound_fit_moves_nothing():
    result = ss.rezone(house(verdict={"grade": "unsound"}), price_points=4)
    assert result.moves.empty and result.gain == 0 and "unsound" in result.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pin": ["110"]}, 'pin: unknown section "110"'),
        ({"match": ["101", "102"]}, "is not a group of sections"),
        ({"match": ["101,201"], "pin": "Lower,201"}, "pinned in different ones"),
        ({"price_points": 0}, "price_points: 0 is not allowed"),
        ({"max_moves": -1}, "max_moves: -1 is not allowed"),
        ({"mirror": True, "scenario": house({"101": 2, "201": 1})}, "do not show which face"),
        ({"policy": "tiered"}, "does not search for prices"),
        ({"policy": {"asymmetric": True}}, "a zoning would do nothing"),
        ({"price_points": 1, "max_moves": 1}, "No zoning was found"),
        ({"price_points": 1, "policy": TIGHT}, "No zoning was found"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, message):
    with pytest.raises(ss.InputError, match=message):
        ss.rezone(**{"scenario": house(), "policy": BOUNDED} | arguments)


def test_a_price_list_may_name_sections():
    club = house()
    club["seat_categories"][0]["sections"] = ["A", "B"]
    club["seat_categories"][3]["sections"] = club["seat_categories"][4]["sections"] = ["C"]

    def read(sections, prices):
        table = pd.DataFrame({"Section": sections, "game": "Cup", "price": prices})
        found = ss.load_prices(club, table)
        return found[found["game"] == "Cup"]["price"].tolist()

    with pytest.warns(ss.InputWarning, match="stay as they are"):
        assert read(["a", "B", 102, "Upper"], [50, 50, 41, 20]) == [50, 41, 36, 20, 20]
    with pytest.raises(ss.InputError, match="costs 51 here and 50"):
        read(["A", "B"], [50, 51])
    with pytest.raises(ss.InputError, match="several seat categories"):
        read(["C"], [50])
