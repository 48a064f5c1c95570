from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from scipy.special import lambertw

import simstadium as ss
from simstadium.evaluation import evaluator_of
from simstadium.scenario import market_of
from tests.worlds import all_large, costly, segment, world, worlds


def cents(prices):
    """By price point and game, after checking that prices are whole cents and shared."""
    assert (prices["price"] == prices["price"].round(2)).all()
    assert (prices.groupby(["price_point", "game"])["price"].nunique() == 1).all()
    return (
        (prices.pivot_table("price", "price_point", "game", sort=False) * 100).round().astype(int)
    )


def assert_section_6_2(scenario, prices, groups):
    new, today = cents(prices), cents(ss.load_prices(scenario))
    assert (new > 0).all(axis=None)
    assert (new.drop(columns="season").sum(axis=1) == new["season"]).all()
    assert (10 * new["season"] <= 11 * today["season"]).all()
    for group in groups:
        assert (new[group].nunique(axis=1) == 1).all()
    for upper, lower in pairwise(groups):
        assert (new[upper[0]] >= new[lower[0]]).all()
    if scenario.price_order is None:
        for game, upper, lower in product(scenario.game_names, new.index, new.index):
            assert (
                today.at[upper, game] <= today.at[lower, game]
                or new.at[upper, game] >= new.at[lower, game]
            )
    for upper, lower in (pair for chain in scenario.price_order or () for pair in pairwise(chain)):
        assert (new.loc[upper] >= new.loc[lower]).all()


@pytest.mark.parametrize(
    ("policy", "groups"),
    [
        ("optimal", [["A1", "A2"], ["B1", "B2"], ["C1", "C2"]]),
        ("optimal-1-2-3", [["A1"], ["A2", "B1"], ["B2", "C1", "C2"]]),
    ],
)
def test_the_bundled_stadiums_prices_meet_every_constraint(stadium, full_study, policy, groups):
    best = full_study.optima[policy]
    assert_section_6_2(stadium, best.prices, groups)
    assert best.revenue == ss.evaluate(stadium, best.prices).revenue
    assert best.gain == best.revenue / ss.evaluate(stadium).revenue - 1


@pytest.mark.parametrize(
    "policy",
    [
        "optimal",
        pytest.param("optimal-1-2-3", marks=pytest.mark.long),
        pytest.param("optimal-1-2-3-asym", marks=pytest.mark.long),
    ],
)
def test_other_seeds_find_the_same_revenue(stadium, policy):
    revenues = [ss.optimize(stadium, policy, seed=seed).revenue for seed in range(5)]
    assert np.ptp(revenues) < 0.0005 * max(revenues)


@costly(25)
@given(worlds(customers=200, seats=100))
def test_any_scenarios_prices_meet_every_constraint(content):
    for prices in content["prices"].values():
        prices.pop("season", None)
    scenario = ss.load_scenario(content)
    groups = [[g.name for g in scenario.games if g.category == c] for c in scenario.game_categories]
    groups.sort(key=lambda group: -cents(ss.load_prices(scenario))[group[0]].sum())
    assert_section_6_2(scenario, ss.optimize(scenario).prices, groups)


def test_one_segment_with_ample_seats_gets_the_closed_form():
    fans = segment(size=1000, utility={"price": -0.05, "distance": -0.7, "game": {"G": 3}})
    scenario = world(fans, seats=[("Near", 5000, 90), ("Far", 5000, 20)])
    best = ss.optimize(scenario, {"constraints": {"ceiling": 500, "price_order": False}})
    w = lambertw((np.exp(3) + np.exp(2.3)) / np.e).real
    assert best.revenue == pytest.approx(1000 * w / 0.05, rel=1e-6)
    assert best.prices["price"].tolist() == pytest.approx([(1 + w) / 0.05] * 4, abs=0.05)


def test_no_point_of_a_grid_is_better(tiny):
    evaluator, best = evaluator_of(market_of(tiny), 0), 0.0
    for lower_a, lower_b, upper_a, upper_b in product(range(10, 250, 10), repeat=4):
        ordered = lower_a >= max(lower_b, upper_a) and min(lower_b, upper_a) >= upper_b
        if ordered and lower_a + lower_b <= 253 and upper_a + upper_b <= 137.5:
            games = np.array([[lower_a, lower_a, upper_a], [lower_b, lower_b, upper_b]])
            best = max(best, evaluator.revenue(np.vstack([games, games.sum(axis=0)])))
    assert best <= ss.optimize(tiny).revenue < 1.03 * best


@all_large()
@costly(25)
@given(worlds(customers=300, seats=200))
def test_a_ceiling_policy_earns_at_least_any_flat_price(scenario):
    best = ss.optimize(scenario, {"constraints": {"ceiling": 600}})
    for price in (50.0, 150.0, 600.0):
        flat = best.prices.query("game != 'season'").assign(price=price)
        assert best.revenue >= 0.9999 * ss.evaluate(scenario, flat).revenue


@pytest.mark.parametrize("unit", [1e3, 3e5, 3e6])
def test_the_currency_does_not_change_the_gain(plain, unit):
    gain = ss.optimize(plain).gain
    plain["price_unit"] *= unit
    plain["prices"] = {p: {c: v * unit for c, v in by.items()} for p, by in plain["prices"].items()}
    assert ss.optimize(plain).gain == pytest.approx(gain, abs=1e-4)
    with pytest.raises(ss.InputError, match="infeasible"):
        ss.optimize(plain, {"constraints": {"floor": 200 * unit, "max_season_increase": 0}})


def test_a_free_stand_stays_free(tiny):
    tiny["prices"]["Upper"] = {"A": 0, "B": 0}
    best = ss.optimize(tiny)
    assert cents(best.prices).loc["Upper"].tolist() == [0, 0, 0] and best.gain > 0


def test_notes_say_when_a_policy_does_not_allow_todays_prices(plain):
    assert ss.optimize(plain).notes == []
    assert (
        "ceiling (Club: 200.00)" in ss.optimize(plain, {"constraints": {"ceiling": 200}}).notes[0]
    )
    plain["prices"]["Club"]["season"] = 500
    assert 'season_discount = "today"' in ss.optimize(plain).notes[0]
    del plain["segments"][0]
    assert ss.optimize(plain, {"constraints": {"ceiling": 900, "season_is_sum": False}}).notes == []


def test_a_season_price_that_nobody_pays_needs_no_bound(plain):
    del plain["segments"][0]
    assert ss.optimize(plain, {"constraints": {"ceiling": 300, "season_is_sum": False}}).gain > 0


def test_tiered_is_the_mean_and_keeps_the_season_discount(tiny):
    assert cents(ss.optimize(tiny, "tiered").prices).to_numpy().tolist() == [
        [11500, 11500, 23000],
        [6500, 6500, 12500],
    ]
    assert ss.optimize(tiny, "current").gain == 0


def test_floors_ceilings_and_a_free_season_price_hold_to_the_cent(tiny):
    limits = {
        "floor": {"Upper": 90.001},
        "ceiling": 120.009,
        "season_is_sum": False,
        "max_season_increase": 0.07,
    }
    new = cents(ss.optimize(tiny, {"constraints": limits}).prices)
    assert new.at["Upper", "Midweek"] == 9001 and new.at["Lower", "Derby"] == 12000
    assert new["season"].tolist() == [24610, 13375]


def test_game_categories_can_be_named(plain):
    policy = {
        "game_categories": {"Top": ["G1"], "Rest": ["G2", "G3", "G4"]},
        "constraints": {"max_season_increase": 0.1},
    }
    scenario = ss.load_scenario(plain)
    assert_section_6_2(scenario, ss.optimize(scenario, policy).prices, [["G1"], ["G2", "G3", "G4"]])


def test_games_are_ranked_by_price_and_appeal_and_not_by_listing(plain):
    plain["games"].reverse()
    best = ss.optimize(
        plain, {"game_categories": [1, 3], "constraints": {"max_season_increase": 0.1}}
    )
    assert_section_6_2(ss.load_scenario(plain), best.prices, [["G1"], ["G2", "G3", "G4"]])


def test_an_infeasible_policy_is_refused_with_just_the_clashing_constraints(tiny):
    limits = {
        "max_season_increase": 0.1,
        "floor": {"Upper": 60},
        "ceiling": {"Lower": 50, "Upper": 900},
    }
    with pytest.raises(ss.InputError, match="infeasible") as caught:
        ss.optimize(tiny, {"constraints": limits})
    message = str(caught.value)
    assert (
        "floor (Upper: 60.00) and ceiling (Lower: 50.00) and price_order (Lower >= Upper)."
        in message
    )
    assert "season" not in message and "900" not in message


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({}, "nothing bounds the price of Lower in A.*max_season_increase"),
        ({"constraints": {"ceiling": {"Upper": 99}}}, "price of Lower in A, Lower in B, so"),
        ({"constraints": {"ceiling": 99, "season_is_sum": False}}, "price of Lower in season"),
        ({"constraints": {"floor": 10.001, "ceiling": 10.009}}, "infeasible"),
        (
            {"constraints": {"floor": 70, "max_season_increase": 0.1}},
            "floor .* and max_season_increase .*137.50",
        ),
        ({"constraints": {"max_season_increase": -1}}, "infeasible"),
        ({"constraints": {"max_season_increase": 10}}, "0.1 for 10%"),
        ({"constraints": {"celing": 9}}, 'Did you mean "ceiling"'),
        ({"constraints": {"ceiling": {"Uper": 9}}}, 'Did you mean "Upper"'),
        ({"game_categories": {"A": ["Derby"]}}, "put Midweek in exactly one"),
        ({"game_categories": {"A": ["Derbi"]}}, 'Did you mean "Derby"'),
        ({"prices": "average", "constraints": {"floor": 5}}, "would do nothing"),
        ("optimum", 'Did you mean "optimal"'),
    ],
)
def test_bad_policies_are_refused(tiny, policy, message):
    with pytest.raises(ss.InputError, match=message):
        ss.optimize(tiny, policy)
