"""Plans and games priced together, checked on the returned list by the tests' own arithmetic."""

import tomllib
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.evaluation import evaluator_of
from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.scenario import market_of
from simstadium.search import PolicyDoesNotFit, broken_constraints
from simstadium.search.constraints import attendance_of, game_limits
from simstadium.search.objectives import MeanOverDoubts, Objective
from tests.worlds import DATA, costly

APART = {"max_change": 0.25, "plans_apart": True}


def tiny_league(scale=1):
    content = tomllib.loads((DATA / "catalog.toml").read_text())
    for seats, capacity in zip(content["seat_categories"], (7, 6), strict=True):
        seats["capacity"] = seats["capacity"] if scale == 1 else scale * capacity
    for each in content["segments"]:
        each["size"] *= scale
    content["segments"][0]["holders"] = {"Main": 2 * scale, "End": 2 * scale}
    return content


@pytest.fixture
def league():
    return tiny_league(scale=60)


def random_league(rng):
    """Four games, one to three part plans, and plans that may cost more than their games."""
    content, names = tiny_league(scale=60), ["Opener", "Midweek", "Derby", "Finale"]
    content["games"].append({"name": "Finale", "category": "B", "date": "2026-09-30"})
    parts = [["Opener", "Derby"], ["Midweek", "Derby", "Finale"], ["Opener", "Finale"]]
    content["plans"] = [
        {"name": name, "games": games}
        for name, games in list(zip(["Pair", "Trio", "Ends"], parts, strict=True))[
            : rng.integers(1, 4)
        ]
    ]
    covers = {plan["name"]: plan["games"] for plan in content["plans"]} | {"season": names}
    for prices in content["prices"].values():
        prices |= {tier: round(prices[tier] * rng.uniform(0.9, 1.1), 1) for tier in "AB"}
        for plan, games in covers.items():
            singly = sum(prices["A" if game in ("Opener", "Derby") else "B"] for game in games)
            prices[plan] = round(singly * rng.uniform(0.8, 1.05))
    for each in content["segments"]:
        each["utility"]["price"] *= rng.uniform(0.3, 1.5)
    return content, covers


def listed(prices):
    rows = prices[prices["price_type"].fillna("") == ""]
    return rows.pivot_table("price", "price_point", "game", sort=False)


def best(scenario, starts=2, **constraints):
    return ss.optimize(scenario, {"constraints": constraints}, starts=starts)


@costly(30)
@given(st.integers(0, 10**6))
def test_every_constraint_holds_for_every_plan(seed):
    rng = np.random.default_rng(seed)
    content, covers = random_league(rng)
    tie = [{"plans_apart": True}, {"season_discount": 0.1}, {"season_discount": "today"}, {}]
    options = {
        "max_season_increase": 0.08,
        "grid": 1,
        "frozen": [{"price_point": "End", "game": "Pair"}],
        "locked": {"Main": {"Full Season": 120}},
        "min_gap": 6,
        "min_attendance": 200,
    }
    stated = {key: value for key, value in options.items() if rng.random() < 0.3}
    stated |= {"max_change": 0.3} | tie[rng.choice([0, 0, 1, 2, 3])]
    policy = {"constraints": stated, "least_gain": float(rng.choice([0, 0.01]))}
    try:
        found = ss.optimize(content, policy, starts=2)
    except ss.InputError as error:
        assert "infeasible" in str(error)
        assert not stated.get("plans_apart") or stated.keys() & {"locked", "min_attendance"}
        return
    new, today, step = (
        listed(found.prices),
        listed(ss.load_prices(content)),
        stated.get("grid", 0.01),
    )
    change = new / today - 1
    if "locked" in stated:
        assert new.at["Main", "season"] == 120
        change.at["Main", "season"] = 0
    assert change.abs().max(axis=None) <= 0.3 + 1e-9
    assert change[list(covers)].max(axis=None) <= stated.get("max_season_increase", 1) + 1e-9
    assert "frozen" not in stated or new.at["End", "Pair"] == today.at["End", "Pair"]
    assert (new.loc["Main"] - new.loc["End"]).min() >= stated.get("min_gap", 0) - 1e-9
    assert ((np.abs(new / step - (new / step).round()) < 1e-6) | (new == today)).all(axis=None)
    assert found.attendance.min() >= stated.get("min_attendance", 0)
    for plan, games in covers.items():
        singly, before = new[games].sum(axis=1), today[games].sum(axis=1)
        if (discount := stated.get("season_discount")) == "today":
            assert (new[plan] - singly * today[plan] / before).abs().max() <= step / 2 + 1e-6
            continue
        assert (new[plan] - singly <= np.maximum(today[plan] - before, 0) + 1e-6).all()
        if not stated.get("plans_apart"):
            assert (new[plan] - singly * (1 - (discount or 0))).abs().max() <= step / 2 + 1e-6
    assert broken_constraints(content, policy, found.prices).empty


def test_the_search_finds_the_best_of_a_coarse_grid():
    content = tiny_league()
    market, revenues = market_of(content), {}
    evaluator = evaluator_of(market, 0)
    for a, b, pair, season in product(
        (30, 40, 50), (20, 30, 40), range(50, 91, 10), range(60, 121, 10)
    ):
        if a >= b and pair <= 2 * a and season <= 2 * a + b:
            prices = market.prices.copy()
            prices[:, 0] = a, b, a, pair, season
            revenues[a, b, pair, season] = evaluator.revenue(prices)
    wide = {"max_change": 0.35, "plans_apart": True, "grid": 10, "frozen": ["End"]}
    found = ss.optimize(content, {"constraints": wide | {"price_order": False}})
    main = listed(found.prices).loc["Main", ["Opener", "Midweek", "Pair", "season"]]
    assert found.revenue == pytest.approx(max(revenues.values()), rel=1e-9)
    assert revenues[tuple(main)] == max(revenues.values())


@pytest.mark.parametrize("name", sorted(path.stem for path in BUNDLED_POLICIES.glob("*.toml")))
def test_every_bundled_policy_prices_the_plans_or_says_why_not(league, name):
    if name in ("optimal-1-2-3", "optimal-1-2-3-asym", "repricing", "robust"):
        with pytest.raises(PolicyDoesNotFit):
            ss.optimize(league, name)
        return
    found = ss.optimize(league, name, starts=1)
    new = listed(found.prices)
    assert (new["Pair"] <= new["Opener"] + new["Derby"] + 1e-9).all()
    assert found.prices.equals(ss.load_prices(league, found.prices))
    assert found.revenue == pytest.approx(ss.evaluate(league, found.prices).revenue)
    assert "Pair" in repr(found) and sum(map(len, found.game_categories)) == 3


def test_plans_apart_beats_the_tie_and_leaves_a_lone_season_ticket_tied(league, tiny):
    tied = {"max_change": 0.25, "season_discount": "today"}
    apart, together = best(league, **tied, plans_apart=True), best(league, **tied)
    for found, is_tied in (apart, False), (together, True):
        main = listed(found.prices).loc["Main"]
        kept = main["season"] / main[["Opener", "Midweek", "Derby"]].sum()
        assert (kept == pytest.approx(90 / 110, abs=1e-3)) == is_tied
    assert apart.revenue > together.revenue
    assert best(tiny, **tied, plans_apart=True).prices.equals(best(tiny, **tied).prices)


def test_averaged_prices_keep_each_plans_saving(league):
    main = listed(ss.optimize(league, "tiered").prices).loc["Main"]
    assert main.tolist() == pytest.approx([36.67, 36.67, 36.67, 73.34 - 8, 110.01 - 20])


def test_a_plan_that_costs_more_than_its_games_is_marked(league):
    prices = ss.load_prices(league).query("price_type.isna() or price_type == ''").copy()
    prices.loc[prices.eval("price_point == 'Main' and game == 'Pair'"), "price"] = 81.0
    broken = broken_constraints(
        league, {"constraints": APART | {"max_season_increase": 0.1}}, prices
    )
    assert broken[["key", "price_point", "game"]].to_numpy().tolist() == [
        ["max_season_increase", "Main", "Pair"],
        ["plan_cap", "Main", "Pair"],
    ]


def test_a_plans_shadow_price_is_what_one_more_unit_earns(league):
    league["segments"][0]["utility"]["price"] = league["segments"][1]["utility"]["price"] = -0.02
    stated = {"plans_apart": True, "max_season_increase": 0, "max_change": 0.25}
    found = best(league, **stated)
    dearer = best(league, **stated, locked={"Main": {"Pair": 73}})
    shadow = found.shadow_prices.set_index("constraint")["shadow_price"]
    assert shadow["max_season_increase (Main: Pair price at most 72.00)"] == pytest.approx(
        dearer.revenue - found.revenue, rel=0.05
    )


def test_each_plan_is_held_against_its_own_prices_seen(league):
    league["prices_seen"] = {"Main": {"game": [1, 60], "plans": {"Pair": [70, 72]}}}
    within, beyond = (best(league, **APART, locked={"Main": {"Pair": n}}) for n in (71, 75))
    assert not any("range" in note for note in within.notes)
    assert any("Main in Pair at 75.00 (seen: 70.00 to 72.00)." in note for note in beyond.notes)


def test_during_a_sale_the_plans_limit_no_game(league):
    market = market_of(league)
    _, limits = game_limits(market, market.prices, ss.load_policy("repricing"), "the policy")
    assert [each.low[0] for each in limits] == [3000, 2250, 3000]
    assert all(each.order == [(1, 0, 0)] for each in limits)


def differences(value, prices, step=1e-3):
    moves = step * np.eye(prices.size).reshape(-1, *prices.shape)
    slopes = np.array([value(prices + move) - value(prices - move) for move in moves]) / (2 * step)
    return np.moveaxis(slopes, 0, -1).reshape(*slopes.shape[1:], *prices.shape)


@pytest.mark.parametrize("saving", [0, 0.3])
def test_the_gradients_of_value_and_attendance_are_exact(league, saving):
    league["price_curve"]["saving"] = saving
    market = market_of(league)
    stated = {"spend_per_head": 4, "later_seasons": 2, "constraints": {"min_attendance": 10}}
    policy, prices = ss.load_policy(stated), 1.6 * market.prices
    objective, attendance = Objective(market, policy), attendance_of(market, policy, "")
    assert objective.gradient(prices) == pytest.approx(
        differences(objective.value, prices), rel=1e-3, abs=1e-3
    )
    assert attendance.gradients(objective.flow(prices)) == pytest.approx(
        differences(lambda each: objective.flow(each).attendance, prices), rel=1e-3, abs=1e-4
    )


def test_spending_counts_each_seat_filled_and_takings_each_price_paid(league):
    market, today = market_of(league), ss.evaluate(league)
    objective = Objective(market, ss.load_policy({"spend_per_head": 4}))
    assert objective.value(market.prices) == pytest.approx(today.revenue + 4 * today.seats_sold)


def test_under_the_single_game_objective_plans_sell_as_today(league):
    """Fans of single games are gone, so nothing may answer to any price."""
    del league["segments"][2]
    market = market_of(league)
    objective = Objective(market, ss.load_policy({"objective": "single-game"}))
    assert objective.value(1.2 * market.prices) == pytest.approx(ss.evaluate(league).revenue)
    assert not objective.gradient(1.2 * market.prices).any()


def test_the_same_seats_cost_each_segment_what_its_own_price_types_pay(league):
    def dearer_youth(scenario):
        prices = ss.load_prices(scenario)
        return prices.assign(price=prices["price"].mask(prices["price_type"] == "Youth", 1000.0))

    change = ss.optimize(league, dearer_youth).by_segment.set_index("segment")["same_seats_change"]
    today = ss.evaluate(league)
    youth = today.by_price_type.set_index("price_type").loc["Youth"]
    assert change["Pair holders"] == pytest.approx(0)
    assert change.to_numpy() @ today.by_segment["revenue"].to_numpy() == pytest.approx(
        1000 * youth["tickets"] - youth["revenue"]
    )


@pytest.mark.parametrize("spread", [pytest.param(0.15, marks=pytest.mark.long), 0.5])
def test_a_sample_of_the_draws_finds_what_all_of_them_find(league, monkeypatch, spread):
    names = ["Fans: price", "New buyers: price", "Pair holders: price", "game.Derby"]
    league["doubts"] = [{"name": "tastes", "names": names, "standard_errors": [spread] * 4}]
    policy = {"no_loss_share": 0.05, "constraints": APART | {"max_change": 0.6}}
    sampled = ss.optimize(league, policy, starts=1)
    monkeypatch.setattr("simstadium.search.solver.mean_over_doubts", MeanOverDoubts)
    whole = ss.optimize(league, policy, starts=1)
    assert sampled.mean_gain > whole.mean_gain - 3e-4 > 0
    assert np.sort(sampled.gain_draws)[:5].mean() >= 0
