"""Limits on discounted season prices, the names that constraints know, and what refusals say."""

import pytest

import simstadium as ss
from tests.search.test_constraints import grid

KEEP_IT = 'season_discount = "today"'
OWN = {"Top": ["G1"], "A": ["G2", "G3"], "Low": ["G4"]}


def prices(scenario, constraints, **policy):
    return grid(ss.optimize(scenario, {"constraints": constraints, **policy}, starts=1).prices)


def refusal(scenario, constraints, **policy):
    with pytest.raises(ss.InputError) as caught:
        prices(scenario, constraints, **policy)
    return str(caught.value)


@pytest.mark.parametrize("key", ["max_increase", "max_change"])
def test_a_discounted_season_price_rises_no_more_than_the_limit(tiny, key):
    assert prices(tiny, {key: 0.15}).at["Upper", "season"] == 14375


@pytest.mark.parametrize("key", ["max_decrease", "max_change"])
def test_a_season_price_above_the_sum_falls_no_more_than_the_limit(tiny, key):
    tiny["prices"]["Upper"]["season"] = 150
    tiny["segments"][0]["price_points"] = ["Lower"]
    new = prices(tiny, {key: 0.1, "ceiling": 200}, spend_per_head=1000)
    assert new.at["Upper", "season"] == 13500


def test_a_season_price_that_nobody_pays_keeps_its_limit(tiny):
    del tiny["segments"][0]
    assert prices(tiny, {"max_change": 0, "season_is_sum": False}).at["Upper", "season"] == 12500


@pytest.mark.parametrize("policy", [{}, {"best_categories": 2}, {"asymmetric": True}])
@pytest.mark.parametrize(
    "constraints",
    [
        {"frozen": ["Upper"], "max_change": 0.1},
        {"max_change": 0},
        {"max_change": 0, "season_discount": 0.2},
    ],
)
def test_a_limit_that_needs_todays_discount_says_so(tiny, constraints, policy):
    assert KEEP_IT in refusal(tiny, constraints, **policy)
    new = prices(tiny, constraints | {"season_discount": "today"}, **policy)
    assert new.loc["Upper"].tolist() == [8000, 5000, 12500]


def test_a_clash_that_the_discount_would_not_fix_does_not_mention_it(tiny):
    assert "season_discount" not in refusal(tiny, {"frozen": ["Lower"], "ceiling": 100})


def test_a_grouping_with_unbounded_prices_is_refused(plain):
    message = refusal(plain, {"frozen": ["G1"]}, best_categories=2)
    assert "nothing bounds" in message and "best_categories" in message


def test_constraints_know_the_policys_own_categories(plain):
    plain["games"][2]["category"] = "A"
    today = grid(ss.load_prices(plain))
    constraints = {"max_change": 0.1, "game_order": False}
    for name in ("Top", "A"):
        new = prices(plain, constraints | {"frozen": [name]}, game_categories=OWN)
        assert new.columns[(new == today).all()].tolist() == OWN[name]
    for constraint, named in (
        ({"min_attendance": {"Low": 10**6}}, "min_attendance (G4"),
        ({"affordable": {"seats": 99_999, "price": 40, "games": ["Low"]}}, "8,123 seats of G4"),
    ):
        assert named in refusal(plain, constraints | constraint, game_categories=OWN)


def test_a_frozen_entry_must_name_something(tiny):
    assert "frozen: an entry names nothing" in refusal(tiny, {"frozen": [{}]})


@pytest.mark.parametrize("policy", [{}, {"best_categories": 2}])
def test_affordable_is_refused_with_just_the_constraints_that_clash(tiny, policy):
    wanted = [{"seats": 20, "price": 60}, {"seats": 5, "price": 100}]
    message = refusal(
        tiny, {"affordable": wanted, "floor": {"Lower": 70}, "ceiling": 300}, **policy
    )
    assert (
        "all of floor (Lower: 70.00) and affordable (20 seats at 60.00 or less). Relax" in message
    )
