"""Locked prices, and the constraints that a given price list breaks."""

import pytest

import simstadium as ss
from simstadium.runs import simulate_gain
from simstadium.search import broken_constraints
from tests.worlds import ground


def listed(scenario, **changes):
    """Today's prices, but for changes such as Lower_Derby=100."""
    table = ss.load_prices(scenario)
    for name, price in changes.items():
        table.loc[table["price_point"] + "_" + table["game"] == name, "price"] = price
    return table


def by_name(optimum):
    return optimum.prices.groupby(["price_point", "game"])["price"].first()


@pytest.mark.parametrize("price", [0, 33.33])
def test_a_lock_overrules_the_limits_on_its_own_price_and_no_others(tiny, price):
    stated = {"max_change": 0.1, "floor": 40, "grid": 5, "season_is_sum": False}
    policy = {"constraints": stated | {"locked": {"Upper": {"B": price}}}}
    prices = by_name(ss.optimize(tiny, policy, starts=2))
    assert prices["Upper", "Midweek"] == price
    assert prices["Upper", "Derby"] in (75, 80, 85) and prices["Lower", "Midweek"] in (85, 90, 95)


def test_a_lock_that_clashes_with_a_free_price_is_named(tiny):
    stated = {"max_change": 0.1, "season_is_sum": False, "locked": {"Lower": {"Midweek": 30}}}
    with pytest.raises(ss.InputError, match=r"infeasible.*locked \(Lower in Midweek: 30.00\)"):
        ss.optimize(tiny, {"constraints": stated})


@pytest.mark.parametrize("locked", [{"Lowr": {"A": 1}}, {"Lower": {"Derbi": 1}}])
def test_a_lock_on_an_unknown_name_is_refused(tiny, locked):
    with pytest.raises(ss.InputError, match=r"constraints\.locked.*Did you mean"):
        ss.optimize(tiny, {"constraints": {"max_change": 0.1, "locked": locked}})


@pytest.mark.parametrize("grid", ["round", 5])
def test_a_cautious_policy_keeps_its_least_attendance_on_the_grid(grid):
    policy, least = ss.load_policy("recommended").to_dict(), 1045
    policy["constraints"] |= {"min_total_attendance": least, "grid": grid}
    optimum = ss.optimize(ground(), policy, starts=1)
    assert least <= ss.evaluate(ground(), optimum.prices).seats_sold < 1.02 * least
    assert optimum.gain > 0.01


def test_a_saved_policy_that_locks_every_price_gives_those_prices(tiny, tmp_path):
    tiny["games"][1]["category"] = "A"
    tiny["prices"] = {"Lower": {"A": 100}, "Upper": {"A": 50}}
    locked = {"Lower": {"Derby": 9, "A": 7, "season": 1}, "Upper": {"A": 8, "season": 2}}
    ss.save_policy({"constraints": {"locked": locked}}, tmp_path / "all.toml")
    assert by_name(ss.optimize(tiny, tmp_path / "all.toml")).tolist() == [9, 7, 1, 8, 8, 2]


@pytest.mark.parametrize(
    ("stated", "changes", "broken"),
    [
        ({"max_change": 0.1}, {"Lower_Derby": 154, "Upper_Midweek": 44}, ["Upper_Midweek"]),
        ({"max_increase": 0.0625}, {"Upper_Midweek": 53.13}, []),  # 53.125, to the cent.
        ({"ceiling": {"Lower": 100}}, {}, ["Lower_Derby"]),
        ({"max_season_increase": 0.1}, {"Upper_season": 137.51}, []),
        ({"max_season_increase": 0.1}, {"Lower_season": 253.1}, ["Lower_season"]),
        ({"price_order": True}, {"Upper_Midweek": 91}, ["Upper_Midweek"]),
        ({"game_order": True}, {"Lower_Derby": 89}, ["Lower_Derby"]),
        ({"season_is_sum": True}, {}, ["Upper_season"]),
        ({"season_is_sum": True, "season_discount": "today"}, {}, []),
        (
            {"season_is_sum": True, "season_discount": "today"},
            {"Upper_Derby": 81},
            ["Upper_season"],
        ),
        ({"frozen": ["Lower"]}, {"Lower_Midweek": 91, "Upper_Derby": 1}, ["Lower_Midweek"]),
        ({"affordable": {"seats": 12, "price": 80}}, {}, []),
        ({"affordable": {"seats": 12, "price": 80}}, {"Upper_Derby": 81}, ["_"]),
        ({"min_total_attendance": 30}, {}, []),
        ({"min_total_attendance": 30}, {"Lower_Derby": 900, "Upper_Midweek": 900}, ["_"]),
    ],
)
def test_broken_constraints_are_found_at_their_prices(tiny, stated, changes, broken):
    loose = {"season_is_sum": False, "price_order": False, "game_order": False}
    table = broken_constraints(tiny, {"constraints": loose | stated}, listed(tiny, **changes))
    assert (table["price_point"] + "_" + table["game"]).tolist() == broken
    assert set(table["key"]) <= set(stated)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_the_searchs_own_prices_break_nothing(tiny, asymmetric):
    stated = {"max_change": 0.2, "max_season_increase": 0.05, "season_discount": "today", "grid": 1}
    policy = {"asymmetric": asymmetric, "constraints": stated}
    prices = ss.optimize(tiny, policy, starts=2).prices
    assert broken_constraints(tiny, policy, prices).empty
    assert len(broken_constraints(tiny, policy, prices.eval("price = price * 1.05")))


def test_a_price_list_is_simulated_against_todays_on_the_same_customers(tiny):
    prices = listed(tiny, Lower_Derby=150)
    found = simulate_gain(tiny, prices, runs=30, seed=3)
    new, today = (ss.simulate(tiny, each, 30, 3) for each in (prices, None))
    assert found.gain == pytest.approx(new.revenue / today.revenue - 1)
    width, unpaired = (high - low for low, high in (found.gain_ci, new.revenue_ci))
    assert 0 < width < unpaired / today.revenue
