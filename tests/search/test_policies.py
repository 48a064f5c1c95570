"""Objectives, groupings, and the paper's optimiser."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize_scalar
from scipy.special import expit, lambertw

import simstadium as ss
from tests.worlds import segment, world, worlds

CAPPED = {"max_season_increase": 0.1}


def one_stand(**rest):
    fans = segment(size=1000, utility={"price": -0.05, "game": {"G": 3}}, **rest)
    return world(fans, seats=[("Floor", 5000, 50)])


def test_spend_per_head_lowers_the_price_to_the_closed_form():
    found = ss.optimize(one_stand(), {"spend_per_head": 20, "constraints": {"ceiling": 500}})
    price = (1 + lambertw(np.exp(3 + 0.05 * 20 - 1)).real) / 0.05 - 20
    assert found.prices["price"][0] == pytest.approx(price, abs=0.05)


def test_the_frontier_follows_the_demand_curve():
    table = ss.frontier(one_stand(), {"constraints": {"ceiling": 500}}, points=5).table[1:]
    share = table["attendance"] / 1000
    assert len(table) == 5 and np.ptp(np.diff(share)) < 0.001
    price = (3 - np.log(share / (1 - share))) / 0.05
    assert table["revenue"].tolist() == pytest.approx((1000 * share * price).tolist(), abs=0.1)
    assert table["revenue"].is_monotonic_decreasing


def test_the_robust_price_is_best_for_the_worst_fifth_of_an_uncertain_coefficient():
    scenario = one_stand(estimates={"names": ["price"], "standard_errors": [0.012]})
    scenario["prices"]["Floor"]["G"] = 30
    constraints = {"constraints": {"ceiling": 500}}
    slopes = -0.05 + 0.012 * np.random.default_rng(0).standard_normal(50_000)

    def worst(price):
        gains = price * expit(3 + slopes * price) / (30 * expit(3 + slopes * 30)) - 1
        return np.sort(gains)[:10_000].mean()

    exact = minimize_scalar(lambda price: -worst(price), bounds=(30, 80)).x
    robust, plain = (
        ss.optimize(scenario, {"worst_share": 0.2, **constraints}),
        ss.optimize(scenario, constraints),
    )
    assert robust.prices["price"][0] == pytest.approx(exact, abs=0.3)
    assert plain.prices["price"][0] > exact + 5
    assert np.sort(robust.gain_draws)[:20].mean() > np.sort(plain.gain_draws)[:20].mean()


def test_robust_needs_estimates(tiny):
    with pytest.raises(ss.InputError, match="how uncertain"):
        ss.optimize(tiny, "robust")


def test_the_blind_policy_prices_single_games_as_if_season_tickets_did_not_matter():
    scenario = one_stand()
    scenario["segments"].append(segment("Members", "season", 500))
    constraints = {"constraints": {"ceiling": 500}}
    blind = ss.optimize(scenario, {"objective": "single-game", **constraints})
    assert blind.prices["price"].tolist() == pytest.approx(
        [(1 + lambertw(np.exp(2)).real) / 0.05] * 2, abs=0.05
    )
    assert ss.optimize(scenario, constraints).prices["price"][0] == 500


def test_opposite_sides_differ_and_their_mean_season_price_is_capped(full_study):
    new, today = (
        full_study.optima[name].prices.query("game == 'season'").groupby("price_point")["price"]
        for name in ("optimal-1-2-3-asym", "current")
    )
    assert (new.mean() <= 1.1 * today.mean() + 1e-9).all() and (new.max() > 1.1 * today.max()).any()


def test_best_categories_match_the_best_of_every_grouping(plain):
    games = [game["name"] for game in plain["games"]]
    tops = [top for size in (1, 2, 3) for top in combinations(games, size)]
    revenues = {
        top: ss.optimize(
            plain,
            {
                "game_categories": {"Top": list(top), "Rest": [g for g in games if g not in top]},
                "constraints": CAPPED,
            },
            starts=3,
        ).revenue
        for top in tops
    }
    found = ss.optimize(plain, {"best_categories": 2, "constraints": CAPPED})
    assert found.revenue >= max(revenues.values()) * (1 - 1e-5)
    assert tuple(found.game_categories[0]) == max(revenues, key=revenues.get)


@pytest.mark.parametrize("count", [41, 81])
def test_many_games_fall_into_their_true_tiers(count):
    tier = np.random.default_rng(count).choice(3, count, p=[0.15, 0.35, 0.5])
    games = [f"G{n}" for n in range(count)]
    effects = dict(zip(games, (5.0 - 2 * tier).tolist(), strict=True))
    fans = segment(size=300, utility={"price": -0.05, "game": effects})
    scenario = world(fans, seats=[("Floor", 5000, 50)], games=games)
    found = ss.optimize(scenario, {"best_categories": 3, "constraints": {"ceiling": 500}})
    assert found.game_categories == [np.array(games)[tier == n].tolist() for n in range(3)]


@pytest.mark.long
@settings(max_examples=15)
@given(worlds(customers=200, seats=100))
def test_more_freedom_never_earns_less(scenario):
    for prices in scenario["prices"].values():
        prices.pop("season", None)
    policies = {
        "frozen": {"constraints": {"frozen": ["season"]}},
        "capped": {"constraints": CAPPED},
        "apart": {"asymmetric": True, "constraints": CAPPED},
        "regrouped": {"best_categories": min(3, len(scenario["games"])), "constraints": CAPPED},
    }
    table = ss.study(scenario, [{"name": n, **p} for n, p in policies.items()], runs=1).table
    revenue = table.set_index("name")["revenue"]
    for free, bound in (("capped", "frozen"), ("apart", "capped"), ("regrouped", "capped")):
        assert revenue[free] >= revenue[bound] * (1 - 1e-12)


@pytest.mark.parametrize("constraints", [CAPPED, {"frozen": ["season"]}, {**CAPPED, "grid": 1}])
def test_nelder_mead_keeps_the_constraints_and_the_gradient_does_as_well(plain, constraints):
    policy = {"constraints": constraints}
    simplex = ss.optimize(plain, policy, method="nelder-mead", evaluations=600)
    new, today = (
        p.query("game == 'season'")["price"] for p in (simplex.prices, ss.load_prices(plain))
    )
    assert (new <= 1.1 * today + 1e-9).all() and ("frozen" not in constraints or new.equals(today))
    assert 0 < simplex.gain <= ss.optimize(plain, policy).gain + 1e-5


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda scenario: None, "returned nothing"),
        (lambda scenario: ss.load_prices(scenario).assign(price=-1), 'policy "custom"'),
        ({"best_categories": 3}, "best_categories: 3 .* has 2. Give 2 or fewer"),
        ({"best_categories": 2, "game_categories": [1, 1]}, "Keep one"),
        (42, "not a policy"),
    ],
)
def test_bad_policies_are_refused(tiny, policy, message):
    with pytest.raises(ss.InputError, match=message):
        ss.optimize(tiny, policy)
