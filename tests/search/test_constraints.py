"""Each constraint is checked on the returned price list, by arithmetic of the test's own."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from tests.worlds import costly, random_world, segment, world


def grid(prices):
    return (prices.pivot_table("price", "price_point", "game", sort=False) * 100).round()


def best(scenario, **constraints):
    return ss.optimize(scenario, {"constraints": {"max_season_increase": 0.1, **constraints}})


def seats_under(scenario, prices, game, price):
    cheap = set(prices[(prices["game"] == game) & (prices["price"] <= price)]["seat_category"])
    return sum(
        s["capacity"][game] if isinstance(s["capacity"], dict) else s["capacity"]
        for s in scenario["seat_categories"]
        if s["name"] in cheap
    )


def test_changes_are_limited_each_way(plain):
    today = grid(ss.load_prices(plain))
    change = grid(best(plain, max_increase=0.04, max_decrease=0.02).prices) / today - 1
    assert change.min(axis=None) >= -0.02 - 1e-12 and 0.039 < change.max(axis=None) <= 0.04 + 1e-12
    change = grid(best(plain, max_change={"Club": 0.01}).prices) / today - 1
    assert change.loc["Club"].abs().max() <= 0.01 + 1e-12 < change.abs().max(axis=None)


@pytest.mark.parametrize(
    ("entry", "cells"),
    [
        ("Club", ("Club", slice(None))),
        ("G1", (slice(None), "G1")),
        ("season", (slice(None), "season")),
        ({"price_point": "Club", "game": "G4"}, (["Club"], "G4")),
    ],
)
def test_frozen_prices_stay_and_others_move(plain, entry, cells):
    today, new = grid(ss.load_prices(plain)), grid(best(plain, frozen=[entry]).prices)
    assert new.loc[cells].equals(today.loc[cells]) and not new.equals(today)


def test_price_points_keep_their_gap(plain):
    order = grid(ss.load_prices(plain)).sort_values("G1").index
    gaps = grid(best(plain, min_gap=12.5).prices).loc[order].diff().dropna()
    assert gaps.min(axis=None) == 1250


@pytest.mark.parametrize("step", [0.01, 1, 5])
def test_a_season_ticket_keeps_its_discount(plain, step):
    new = grid(best(plain, season_discount=0.15, grid=step).prices)
    assert (new["season"] - 0.85 * new.drop(columns="season").sum(axis=1)).abs().max() <= 50 * step
    assert not (new % (100 * step)).any(axis=None)


def test_todays_discount_can_be_kept(tiny):
    new = grid(best(tiny, season_discount="today").prices).loc["Upper"]
    assert new["season"] == pytest.approx((new["Derby"] + new["Midweek"]) * 125 / 130, abs=0.5)


def test_least_attendance_gives_the_closed_form():
    fans = segment(size=1000, utility={"price": -0.05, "game": {"G": 3}})
    policy = {"constraints": {"ceiling": 500, "min_attendance": 900}}
    found = ss.optimize(world(fans, seats=[("Floor", 5000, 50)]), policy)
    assert found.prices["price"][0] == pytest.approx((3 - np.log(9)) / 0.05, abs=0.02)
    assert 900 <= found.attendance["G"] < 900.2


def test_least_attendance_holds_in_each_game_and_in_the_simulator(plain):
    free = best(plain)
    wanted = {"G3": free.attendance["G3"] + 150, "G1": 10}
    found = best(plain, min_attendance=wanted)
    assert wanted["G3"] <= found.attendance["G3"] < wanted["G3"] + 2
    assert found.revenue < free.revenue
    tickets = ss.simulate(plain, found.prices).by_game.set_index("game")["tickets"]
    assert tickets["G3"] + tickets["season"] == pytest.approx(wanted["G3"], rel=0.005)


def test_affordable_seats_are_chosen_as_well_as_by_trying_every_choice(plain):
    found = best(plain, affordable={"seats": 2000, "price": 45})
    assert all(seats_under(plain, found.prices, g["name"], 45) >= 2000 for g in plain["games"])
    assert seats_under(plain, best(plain).prices, "G1", 45) < 2000
    rivals = []
    for point in plain["prices"]:
        rival = best(plain, ceiling={point: 45})
        if seats_under(plain, rival.prices, "G1", 45) >= 2000:
            rivals.append(rival.revenue)
    assert found.revenue >= 0.9999 * max(rivals)


def test_prices_in_tens_are_the_best_of_the_full_grid():
    fans = segment(size=900, utility={"price": -0.04, "distance": -0.6, "game": {"G": 3}})
    scenario = ss.load_scenario(world(fans, seats=[("Near", 150, 90), ("Far", 500, 20)]))
    prices = ss.load_prices(scenario).query("game == 'G'")
    revenues = {
        pair: ss.evaluate(scenario, prices.assign(price=pair)).revenue
        for pair in product(range(10, 160, 10), repeat=2)
        if pair[0] >= pair[1] + 30
    }
    found = ss.optimize(scenario, {"constraints": {"ceiling": 150, "grid": 10, "min_gap": 30}})
    assert tuple(found.prices.query("game == 'G'")["price"]) == max(revenues, key=revenues.get)


@costly(30)
@given(st.integers(0, 10**6))
def test_any_mix_of_constraints_is_met_or_refused(seed):
    content, rng = random_world(seed, customers=200, seats=100), np.random.default_rng(seed)
    options = {
        "floor": 25,
        "ceiling": 140,
        "grid": int(rng.choice([1, 5])),
        "min_gap": 3,
        "frozen": ["G0"],
        "season_discount": 0.1,
        "min_attendance": 5,
        "affordable": {"seats": 20, "price": 60},
    }
    constraints = {key: value for key, value in options.items() if rng.random() < 0.35}
    constraints["max_increase"] = 0.6
    try:
        found = ss.optimize(content, {"constraints": constraints}, starts=3)
    except ss.InputError as error:
        assert "infeasible" in str(error)
        return
    new, today = grid(found.prices), grid(ss.load_prices(content))
    games, old = new.drop(columns="season"), today.drop(columns="season")
    assert (games <= 1.6 * old + 1e-6).all(axis=None)
    assert games.min(axis=None) >= 100 * constraints.get("floor", 0)
    assert games.max(axis=None) <= 100 * constraints.get("ceiling", np.inf)
    assert found.attendance.min() >= constraints.get("min_attendance", 0)
    step = 100 * constraints.get("grid", 0.01)
    discounted = games.sum(axis=1) * (1 - constraints.get("season_discount", 0))
    assert (new["season"] - discounted).abs().max() <= step / 2 + 1e-6
    assert ((games % step == 0) | (games == old)).all(axis=None)
    if "frozen" in constraints:
        assert games["G0"].equals(old["G0"])
    for game in games:
        assert "affordable" not in constraints or seats_under(content, found.prices, game, 60) >= 20
        for upper, lower in product(games.index, repeat=2):
            if old.at[upper, game] > old.at[lower, game]:
                assert games.at[upper, game] >= games.at[lower, game] + 100 * constraints.get(
                    "min_gap", 0
                )


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"frozen": ["Clubb"]}, 'Did you mean "Club"'),
        ({"frozen": ["Club"], "ceiling": 50}, "ceiling .* and frozen"),
        ({"min_attendance": 10**6}, "more than the"),
        ({"min_attendance": 0.9}, "number of people"),
        ({"min_attendance": 8000, "max_change": 0.01}, "closest prices found miss"),
        ({"affordable": {"seats": 8000, "price": 5}, "floor": 6}, "all of floor .* and affordable"),
        ({"grid": 0.015}, "whole number of cents"),
        ({"grid": 50, "max_change": 0.01}, "on a grid of 50"),
        ({"max_change": 20}, "0.1 for 10%"),
        ({"season_discount": "some"}, "today"),
        ({"min_gap": 5, "price_order": False}, "Set price_order = true"),
    ],
)
def test_bad_constraints_are_refused(plain, constraints, message):
    with pytest.raises(ss.InputError, match=message):
        best(plain, **constraints)


@pytest.mark.parametrize(("size", "seats"), [(1500, (500, 400)), (300, (100, 80))])
def test_a_sell_out_can_be_required(size, seats):
    """The larger house is fluid, and in the smaller one a seat may always stay empty by chance."""
    fans = segment(size=size, utility={"price": -0.05, "distance": -0.4, "game": {"G": 2, "H": 3}})
    house = world(fans, seats=[("Near", seats[0], 60), ("Far", seats[1], 50)], games=("G", "H"))
    full, nearly = (
        ss.optimize(house, {"constraints": {"ceiling": 200, "min_attendance": least}}, starts=2)
        for least in (sum(seats), sum(seats) - 0.06)
    )
    assert full.attendance.min() >= sum(seats) - 0.05
    assert full.revenue == pytest.approx(nearly.revenue, rel=0.01)
