"""Reasons for prices, on small venues where the cause is known."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import simstadium as ss
from simstadium.search import broken_constraints
from simstadium.search.reasons import shares
from tests.worlds import all_large, random_league, segment, world

ROOMY = 100_000
APART = {"season_is_sum": False}


def fans(price=-0.05, size=1000, channel="public", likes=(), **rest):
    utility = {"price": price, "seat_category": dict(likes), **rest.pop("utility", {})}
    return segment(rest.pop("name", channel), channel, size, utility=utility, **rest)


def stand(price, seats=ROOMY, liking=2.0, **rest):
    return world(fans(likes={"Stand": liking}, **rest), seats=[("Stand", seats, price)])


def explained(club, least_gain=0, **constraints):
    policy = {"least_gain": least_gain, "constraints": constraints}
    return ss.optimize(club, policy, starts=2).explanation


def row(explanation, point, product="G"):
    return explanation.prices.set_index(["price_point", "product"]).loc[point, product]


def test_a_zone_that_sells_out_is_given_its_day():
    club = stand(30.0, seats=500, size=2000, window=[0, 100])
    day = 0.98 * 500 / (2000 * expit(2 - 0.05 * 30)) * 100
    found = row(explained(club, ceiling=35), "Stand")
    assert found["cause"] == "sells_out"
    assert f"sells out by day {np.ceil(day):.0f} of the sale" in found["reason"]
    assert found["adds"] == pytest.approx(5 * 500)

    club |= {"sale_opens": "2030-01-01", "currency": "EUR"}
    club["games"][0]["date"] = "2030-04-15"
    reason = row(explained(club, ceiling=35), "Stand")["reason"]
    assert np.ceil(day) == 40
    assert "by 9 Feb 2030, 65 days ahead" in reason
    assert "the ceiling of €35" in reason


def test_no_day_is_given_where_the_scenario_has_no_times():
    found = row(explained(stand(30.0, seats=500, size=2000), ceiling=35), "Stand")
    assert found["reason"].startswith("At today's price it sells out, and ")


def test_few_leave_where_demand_is_inelastic():
    found = row(explained(stand(10.0, liking=3.0), max_change=0.2), "Stand")
    lost = 1 - expit(3 - 0.05 * 12) / expit(3 - 0.05 * 10)
    assert (found["cause"], found["limit"]) == ("few_leave", "max_change (Stand: 20%)")
    assert found["reason"] == (
        f"Few fans leave: the 20% rise loses {lost:.1%} of its tickets. It would go higher but for "
        "the 20% limit on any change."
    )


def test_a_cut_fills_empty_seats_where_demand_is_elastic():
    found = row(explained(stand(80.0, seats=1000), ceiling=200), "Stand")
    assert (found["cause"], found["limit"]) == ("fills_seats", "")
    assert f"at 80, {1 - expit(2 - 4):.0%} of them would go unsold" in found["reason"]


def two_zones(front, back, likings, seats=(ROOMY, ROOMY)):
    crowd = fans(likes=dict(zip(("Front", "Back"), likings, strict=True)))
    return world(crowd, seats=[("Front", seats[0], front), ("Back", seats[1], back)])


def test_fans_who_leave_take_a_dearer_seat():
    found = explained(two_zones(60.0, 20.0, (9, 5.5)), max_change=0.25, frozen=["Front"], **APART)
    assert row(found, "Back")["cause"] == "to_dearer_seats"
    assert "dearer seats, chiefly Front" in row(found, "Back")["reason"]
    assert row(found, "Front")["reason"].startswith("It is held by the policy's freeze")


def test_a_zone_is_cheap_for_its_quality():
    club = two_zones(42.0, 40.0, (8, 6), seats=(1000, 1000))
    found = row(explained(club, max_change=0.25, frozen=["Back"], **APART), "Front")
    front, back = (weights := np.exp([8 - 2.1, 6 - 2])) / (1 + weights.sum())
    assert found["cause"] == "cheap_for_quality"
    assert f"at 42 it would be {front:.0%} full, against {back:.0%} for Back" in found["reason"]


def test_a_zone_is_dear_for_its_quality():
    club = two_zones(100.0, 20.0, (6.5, 6), seats=(1000, 1000))
    found = row(explained(club, max_change=0.25, frozen=["Back"], **APART), "Front")
    assert (found["cause"], found["new"]) == ("dear_for_quality", 75)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ({"ceiling": 10}, "the ceiling of 10"),
        ({"max_increase": 0.0}, "the 0% limit on any rise"),
        ({"max_season_increase": 0.0}, "the 0% limit on a rise in the season ticket"),
        ({"ceiling": 99, "min_attendance": 1000 * expit(2.5) - 1e-3}, "the least attendance"),
        ({"ceiling": 99, "affordable": {"seats": 9, "price": 10}}, "the promise of 9 seats"),
        ({"locked": {"Stand": {"G": 10}}}, "the policy's lock"),
    ],
)
def test_a_price_that_is_held_names_its_limit(constraints, words):
    found = row(explained(stand(10.0, liking=3.0), **constraints), "Stand")
    assert (found["cause"], found["change"], found["adds"]) == ("limit", 0, 0)
    assert found["reason"].startswith(f"It is held by {words}")


def test_a_change_that_a_floor_forces_says_so():
    found = explained(stand(60.0), floor=70, ceiling=99)
    assert row(found, "Stand")["cause"] == "limit"
    assert "the floor of 70" in row(found, "Stand")["reason"]
    assert found.few.empty


def test_a_price_that_is_pushed_by_the_next_zone_says_so():
    keen = fans(-0.01, 5000, likes={"Back": 3}, price_points=["Back"], name="Keen")
    others = fans(size=100, price_points=["Front"])
    club = world(keen, others, seats=[("Front", ROOMY, 41.0), ("Back", ROOMY, 40.0)])
    found = explained(club, max_change=0.25)
    assert row(found, "Front")["cause"] == "follows_neighbour"
    assert "Front costs no less than Back" in row(found, "Front")["reason"]
    assert set(found.few.query("kind == 'single'")["price_point"]) == {"Front", "Back"}


def test_games_follow_a_plan_that_earns_more_and_the_plan_follows_its_games():
    holders = fans(-0.001, 5000, "season", utility={"season": 3.0})
    club = world(holders, fans(size=100), seats=[("Stand", ROOMY, 50.0)])
    found = explained(club, max_season_increase=0.1)
    game, plan = row(found, "Stand"), row(found, "Stand", "season")
    assert (game["cause"], plan["cause"]) == ("follows_plan", "follows_games")
    assert game["adds"] < 0 < plan["adds"]
    assert "the sum of their prices, which goes from 50 to 55" in plan["reason"]


def test_a_plan_whose_seats_sell_singly_is_raised():
    holders = fans(-0.2, 400, "season", utility={"season": 4.0})
    club = world(holders, fans(size=9000, likes={"Stand": 3}), seats=[("Stand", 600, 60.0)])
    club["prices"]["Stand"]["season"] = 20.0
    found = explained(club, max_change=0.25, frozen=["G"], **APART)
    assert row(found, "Stand", "season")["cause"] == "to_singles"


def test_a_price_at_its_best_stays_and_says_so():
    found = explained(stand(40.0), least_gain=0.0025, max_change=0.25)
    assert row(found, "Stand")["cause"] == "near_best"
    assert (found.few_gain, found.prices["share"].sum(), len(found.few)) == (0, 0, 0)
    assert "stays at 40.00" in repr(found)


def test_a_cut_for_the_sake_of_other_income_says_so():
    policy = {"spend_per_head": 20, "constraints": {"ceiling": 99}}
    assert row(ss.optimize(stand(40.0), policy).explanation, "Stand")["cause"] == "other_income"


def test_an_unsound_fit_is_the_reason_for_every_price():
    club = stand(10.0) | {"verdict": {"grade": "unsound"}}
    assert set(ss.optimize(club, "recommended").explanation.prices["cause"]) == {"unsound_fit"}


def test_what_each_change_adds_is_its_aumann_shapley_value():
    club, likings = two_zones(60.0, 20.0, (4, 1)), np.array([4, 1])
    table = explained(club, max_change=0.25).prices.query("kind == 'single'")
    today, new = (
        table.set_index("price_point").loc[["Front", "Back"], k] for k in ("today", "new")
    )

    def slope(along, zone):
        prices = (today + along * (new - today)).to_numpy()
        chance = (weights := np.exp(likings - 0.05 * prices)) / (1 + weights.sum())
        return 1000 * chance[zone] * (1 - 0.05 * (prices[zone] - chance @ prices))

    exact = [quad(slope, 0, 1, (zone,))[0] for zone in (0, 1)] * (new - today)
    assert table.set_index("price_point")["adds"].to_dict() == pytest.approx(exact.to_dict(), 1e-4)


@pytest.mark.parametrize(("most_alone", "within"), [(60, 0.02), (0, 0.06)])
def test_sure_is_the_chance_that_the_best_price_lies_that_way(most_alone, within, monkeypatch):
    # With a liking of 2, the best price is above 36 if the coefficient is less steep than 2 / 36.
    club = stand(36.0, estimates={"names": ["price"], "standard_errors": [0.012]})
    best = ss.optimize(club, {"constraints": {"ceiling": 99}})
    monkeypatch.setattr(shares, "_MOST_ALONE", most_alone)
    assert row(best.explanation, "Stand")["sure"] == pytest.approx(
        norm.cdf((2 / 36 - 0.05) / 0.012), abs=within
    )


def test_holders_lost_are_counted_by_zone():
    utility = {"season": 1.0, "held": 3.0}
    holders = fans(-0.02, 300, "season", party=2, utility=utility, holders={"Front": 1, "Back": 2})
    club = world(holders, seats=[("Front", ROOMY, 120.0), ("Back", ROOMY, 60.0)])
    plans = explained(club, max_change=0.1).plans.set_index("price_point")
    assert plans["holders"].to_dict() == pytest.approx({"Front": 100, "Back": 200})
    for prices, lost in (("today", "lost_today"), ("new", "lost_new")):
        weights = np.exp(1 - 0.02 * plans[prices].to_numpy() + 3 * np.eye(2))
        assert plans[lost].tolist() == pytest.approx([100, 200] / (1 + weights.sum(axis=1)), 1e-3)


TODAYS_ORDER = {"price_order": "today", "game_order": "today"}
POLICIES = [
    {"constraints": {"max_change": 0.2, "season_discount": "today", **TODAYS_ORDER}},
    {"constraints": {"max_change": 0.2, **TODAYS_ORDER, **APART}},
    {"asymmetric": True, "best_categories": 1, "constraints": {"ceiling": 80}},
    {"prices": "average"},
    "current",
]


@all_large()
@pytest.mark.parametrize("seed", range(5))
def test_any_policy_is_accounted_for_in_full(seed):
    club, policy = random_league(seed), POLICIES[seed % len(POLICIES)]
    best, today = ss.optimize(club, policy, starts=1), ss.evaluate(club).revenue
    found = ss.explain(club, best, seed=seed % 2)
    table, listed = found.prices, found.prices.query("kind != 'discount'")
    assert table["adds"].sum() == pytest.approx(best.revenue - today, abs=1e-6)
    assert table["adds"].is_monotonic_decreasing
    assert (table.loc[table["change"] == 0, "adds"] == 0).all()
    assert listed["revenue_today"].sum() == pytest.approx(today)
    assert listed["revenue_new"].sum() == pytest.approx(best.revenue)
    assert table["reason"].str.fullmatch(r"[A-Z][^$]*\.").all()
    assert not table["reason"].str.contains(r"\bnan\b|\binf\b").any()
    assert found.few_gain == pytest.approx(ss.evaluate(club, found.few_prices).revenue / today - 1)
    if best.gain > 1e-6:
        assert table["share"].sum() == pytest.approx(1)
        assert found.few_gain > 0.66 * best.gain
        if "constraints" in policy and broken_constraints(club, policy, best.prices).empty:
            assert broken_constraints(club, policy, found.few_prices).empty


def test_a_changed_discount_and_a_types_own_price_have_their_rows():
    parties = [{"tickets": {name: 1}, "share": 0.5} for name in ("Youth", "Staff")]
    club = stand(30.0, liking=4.0, parties=parties, quantity={})
    own = {"name": "Staff", "prices": {"Stand": {"G": 5}}}
    club["price_types"] = [{"name": "Youth", "discount": 0.3}, own]
    policy = {"max_discount_change": 0.1, "constraints": {"frozen": [], "ceiling": 30}}
    table = ss.optimize(club, policy).explanation.prices.set_index("price_type")
    youth = table.loc["Youth"]
    assert (youth["kind"], youth["today"], youth["new"]) == ("discount", 0.3, 0.2)
    assert youth["adds"] == pytest.approx(500 * (24 * expit(4 - 1.2) - 21 * expit(4 - 1.05)), 1e-3)
    assert table.loc["Staff", ["kind", "today", "cause"]].tolist() == ["single", 5, "policy"]


def test_another_scenarios_optimum_is_refused():
    best = ss.optimize(stand(10.0), "current")
    with pytest.raises(ss.InputError, match="other games, seats or prices"):
        ss.explain(stand(11.0), best)
