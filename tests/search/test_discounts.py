"""Discounts change only where the draws support it."""

import numpy as np
import pytest

import simstadium as ss
from tests.worlds import segment, world

POLICY = {
    "name": "careful",
    "no_loss_share": 0.05,
    "least_gain": 0.0025,
    "max_discount_change": 0.1,
    "constraints": {"max_change": 0},
}


def club(best_price, doubt=0.02, discount=0.3, **youth):
    """Few children buy, so their best price is nearly one over their slope. Adults pay 40."""
    utility = {"price": -1 / best_price, "keenness": -5}
    children = segment("Children", size=1_000, utility=utility)
    children |= {"quantity": {}, "parties": [{"tickets": {"Youth": 1}, "share": 1}]}
    adults = segment("Adults", size=1_000, utility={"price": -1 / 40, "keenness": -5})
    content = world(adults, children, seats=[("Floor", 10_000, 40.0)], games=("G", "H"))
    content["price_types"] = [{"name": "Youth", "discount": discount, **youth}]
    if doubt:
        names = ["Children: price"]
        content["doubts"] = [{"name": "the slope", "names": names, "standard_errors": [doubt]}]
    return content


def youth_prices(optimum):
    return optimum.prices.query("price_type == 'Youth' and game != 'season'")["price"].tolist()


@pytest.mark.parametrize(
    ("best_price", "today", "price"),
    [(60, 0.3, 32), (12, 0.3, 24), (60, 0.33, 30), (80, 0.05, 40), (22, 0.37, 22)],
)
def test_a_plainly_wrong_discount_moves_by_round_steps_within_its_limit(best_price, today, price):
    found = ss.optimize(club(best_price, discount=today), POLICY)
    assert youth_prices(found) == [price] * 2
    assert found.notes == [
        f"Policy careful changes the discount for Youth from {today:.0%} to {1 - price / 40:.0%}."
    ]


def test_the_gain_and_its_draws_are_those_of_the_new_discount():
    found = ss.optimize(club(60), POLICY)
    adults, before, after = 40 * np.exp(-1), 28 * np.exp(-28 / 60), 32 * np.exp(-32 / 60)
    gain = (after - before) / (adults + before)
    assert (found.gain, found.mean_gain) == pytest.approx((gain, gain), rel=0.02)
    assert 0 < found.gain_interval[0] < found.gain < found.gain_interval[1]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (club(45, doubt=0.5), "no change that it allows is sure to gain enough"),
        (club(29), "no change that it allows is sure to gain enough"),
        (club(60, doubt=0), "the scenario does not say how uncertain it is"),
    ],
    ids=["wide doubts", "too little to gain", "no doubts"],
)
def test_a_discount_stays_without_support(content, reason):
    found = ss.optimize(content, POLICY)
    assert youth_prices(found) == [28, 28] and found.gain == 0
    assert f"keeps today's discount for Youth (30%): {reason}" in found.notes[1]


def test_a_policy_without_caution_takes_a_sure_scenario_at_its_word():
    bold = {"max_discount_change": 0.1, "constraints": {"max_change": 0}}
    assert youth_prices(ss.optimize(club(60, doubt=0), bold)) == [32, 32]
    assert (
        youth_prices(ss.optimize(club(60, doubt=0), bold | {"max_discount_change": 0})) == [28] * 2
    )


def test_own_and_frozen_prices_stay():
    assert youth_prices(ss.optimize(club(60, prices={"Floor": {"H": 15}}), POLICY)) == [32, 15]
    frozen = POLICY | {"constraints": {"max_change": 0, "frozen": ["G"]}}
    assert youth_prices(ss.optimize(club(60), frozen)) == [28, 32]


def test_a_smaller_discount_may_not_cost_the_least_attendance():
    today = ss.optimize(club(60), "current").attendance.min()
    limited = POLICY | {"constraints": {"max_change": 0, "min_attendance": 0.97 * today}}
    found = ss.optimize(club(60), limited)
    assert youth_prices(found) == [30, 30] and found.attendance.min() >= 0.97 * today
