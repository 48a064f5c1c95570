"""Each explanation is checked by experiment: relaxing a constraint, adding a seat."""

from copy import deepcopy

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import simstadium as ss
from tests.worlds import segment, world


def charging(price):
    return lambda scenario: ss.load_prices(scenario).assign(price=price)


def test_a_shadow_price_is_what_relaxing_the_constraint_earns(plain):
    constraints = {"max_season_increase": 0.1, "ceiling": {"Club": 150}}
    found = ss.optimize(plain, {"constraints": constraints})
    shadow_price = found.shadow_prices.set_index("constraint")["shadow_price"]
    relaxed = ss.optimize(plain, {"constraints": constraints | {"ceiling": {"Club": 151}}})
    assert shadow_price["ceiling (Club: 150.00)"] == pytest.approx(
        relaxed.revenue - found.revenue, rel=0.05
    )
    slack = ss.optimize(plain, {"constraints": constraints | {"ceiling": 5000}}).shadow_prices
    assert not slack["constraint"].str.startswith("ceiling").any()


def test_so_it_is_for_attendance(plain):
    least = ss.optimize(plain).attendance["G3"] + 150
    found, relaxed = (
        ss.optimize(
            plain, {"constraints": {"max_season_increase": 0.1, "min_attendance": {"G3": n}}}
        )
        for n in (least, least - 10)
    )
    shadow_price = found.shadow_prices.query("relaxed_by == '10 people'")["shadow_price"].item()
    assert shadow_price == pytest.approx(relaxed.revenue - found.revenue, rel=0.1)


@pytest.mark.parametrize("least", [9, 10])
def test_a_minimum_of_ten_people_or_fewer_is_relaxed_to_none(least):
    box = world(segment(size=30, utility={"price": -0.1}), seats=[("Box", 12, 10)])
    found, free = (
        ss.optimize(box, {"constraints": {"ceiling": 200, "min_attendance": n}}, starts=1)
        for n in (least, 0)
    )
    shadow_price = found.shadow_prices["shadow_price"].item()
    assert shadow_price == pytest.approx(free.revenue - found.revenue, abs=0.1)


def test_attendance_has_its_shadow_price_where_the_best_prices_lie_on_a_ridge(plain):
    limits = {"max_change": 0.3, "frozen": ["Club"], "game_order": False, "price_order": False}
    found, relaxed = (
        ss.optimize(plain, {"constraints": limits | {"min_attendance": {"G2": n, "G3": 5335}}})
        for n in (5480, 5470)
    )
    shadow_prices = found.shadow_prices.set_index("constraint")["shadow_price"]
    gain = relaxed.revenue - found.revenue
    assert shadow_prices["min_attendance (G2: 5,480)"] == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize("game", ["G1", "G3", "season"])
def test_a_bid_price_is_what_adding_seats_earns(plain, game):
    value = ss.evaluate(plain).bid_prices.set_index(["seat_category", "game"])["bid_price"]
    games = [each["name"] for each in plain["games"]]
    earned = {}
    for number, seats in enumerate(plain["seat_categories"]):
        larger = deepcopy(plain)
        today = seats["capacity"]
        today = today if isinstance(today, dict) else dict.fromkeys(games, today)
        more = {g: today[g] + (game in (g, "season")) for g in games}
        larger["seat_categories"][number]["capacity"] = more
        earned[seats["name"], game] = ss.evaluate(larger).revenue - ss.evaluate(plain).revenue
    assert value[list(earned)].to_dict() == pytest.approx(earned, rel=0.03, abs=0.5)
    assert game == "G3" or max(earned.values()) > 20


def test_the_gains_interval_is_exact_for_one_uncertain_coefficient():
    estimates = {"names": ["price"], "standard_errors": [0.005]}
    fans = segment(size=1000, utility={"price": -0.05, "game": {"G": 3}}, estimates=estimates)
    found = ss.optimize(world(fans, seats=[("Floor", 5000, 30)]), charging(50.0))
    slopes = -0.05 + 0.005 * norm.ppf([0.025, 0.975])
    exact = 50 * expit(3 + slopes * 50) / (30 * expit(3 + slopes * 30)) - 1
    assert found.gain_interval == pytest.approx(exact, abs=0.03 * np.ptp(exact))


def test_the_gain_from_positive_coefficients_matches_an_integral():
    random = {"names": ["price"], "covariance": [[0.03**2]]}
    fans = segment(size=20_000, utility={"price": -0.02}, random=random)
    found = ss.optimize(world(fans, seats=[("Floor", 50_000, 30)]), charging(50.0))
    slopes = -0.02 + 0.03 * norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    new, today = (price * expit(slopes * price) for price in (50, 30))
    exact = (new - today)[slopes > 0].sum() / today.sum()
    assert found.positive_coefficient_gain == pytest.approx(exact, rel=0.005)


def test_who_pays_more_adds_up(plain):
    def dearer(scenario):
        prices = ss.load_prices(scenario)
        return prices.assign(price=prices["price"] * np.where(prices["game"] == "season", 1.2, 1))

    found = ss.optimize(plain, dearer)
    table = found.by_segment
    assert table["same_seats_change"].tolist() == pytest.approx([0.2] + [0] * (len(table) - 1))
    assert table["revenue_change"].sum() == pytest.approx(
        found.revenue - ss.evaluate(plain).revenue
    )


def test_prices_outside_those_seen_are_named():
    scenario = world(segment(size=100), seats=[("Floor", 5000, 30)])
    scenario["prices_seen"] = {"Floor": {"game": [20, 40]}}
    assert ss.optimize(scenario, charging(40.0)).notes == []
    assert (
        "Floor in G at 40.01 (seen: 20.00 to 40.00)"
        in ss.optimize(scenario, charging(40.01)).notes[0]
    )
