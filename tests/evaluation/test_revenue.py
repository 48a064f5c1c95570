import math

import numpy as np
import pytest
from hypothesis import example, given
from scipy import integrate, special, stats

import simstadium as ss
from simstadium.scenario import market_of
from tests import exact, reference
from tests.worlds import costly, fluid_evaluator, random_world, segment, world, worlds


def test_plain_matches_appendix_c(plain):
    assert ss.evaluate(plain).revenue == pytest.approx(2_040_995, rel=0.0005)


def test_tiny_has_the_exact_season_revenue(tiny):
    assert ss.evaluate(tiny).season_revenue == pytest.approx(exact.season_revenue(tiny), abs=0.5)


def test_ample_seats_give_the_logit_formula():
    fans = segment(size=50, party=2, utility={"price": -0.1, "distance": -1, "game": {"G": 2}})
    result = ss.evaluate(world(fans, seats=[("Near", 1000, 20), ("Far", 1000, 5)]))
    near, far = math.exp(2 - 2), math.exp(2 - 0.5 - 1)
    assert result.revenue == pytest.approx(
        100 * (20 * near + 5 * far) / (1 + near + far), rel=1e-12
    )


def test_a_random_price_taste_gives_its_integral():
    fans = segment(
        size=100, utility={"price": -0.1}, random={"names": ["price"], "covariance": [[0.04]]}
    )
    share, _ = integrate.quad(lambda b: special.expit(10 * b) * stats.norm.pdf(b, -0.1, 0.2), -3, 3)
    assert ss.evaluate(world(fans)).revenue == pytest.approx(1000 * share, rel=1e-3)


@costly(15)
@example(random_world(183, mixed=False, customers=300, seats=150))
@given(worlds(mixed=False, customers=300, seats=150))
def test_it_matches_a_plain_loop_over_slivers_of_customers(scenario):
    arrivals = []
    for each in scenario["segments"]:
        if each["channel"] != "season":
            each.setdefault("window", [1, 3])
        opens, closes = each.get("window", [0, 0])
        phase = ["season", "presale", "public"].index(each["channel"])
        # A sliver must want few seats, or it overshoots the last ones.
        slivers = 2000 if each["channel"] == "season" else 400
        for turn in (np.arange(slivers) + 0.5) / slivers:
            arrivals.append(
                ((phase, opens + turn * (closes - opens), turn), each, each["size"] / slivers)
            )
    arrivals.sort(key=lambda arrival: arrival[0])
    expected = reference.appendix_c(scenario, [arrival[1:] for arrival in arrivals])
    market = market_of(scenario)
    assert fluid_evaluator(market).revenue(market.prices) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("seed", range(25))
def test_it_matches_the_simulator_when_categories_are_large(seed):
    scenario = random_world(seed, customers=6000, seats=4000)
    simulated = ss.simulate(scenario, runs=40)
    error = simulated.revenue_ci[1] - simulated.revenue
    assert (
        abs(ss.evaluate(scenario).revenue - simulated.revenue)
        <= 2 * error + 0.001 * simulated.revenue
    )


@given(worlds())
def test_it_never_oversells_and_its_tables_add_up(scenario):
    result = ss.evaluate(scenario)
    sold = result.sales.groupby(["game", "seat_category"])["tickets"].sum()
    for (game, seats), capacity in reference.opening_stock(scenario).items():
        assert sold[game, seats] + sold["season", seats] <= capacity + 1e-9
    assert result.sales["tickets"].min() >= 0
    for table in (result.by_game, result.by_category, result.by_segment):
        assert table["revenue"].sum() == pytest.approx(result.revenue)


def test_a_full_category_drops_out_for_season_customers():
    members = segment(channel="season", size=100, utility={"distance": -50})
    result = ss.evaluate(world(members, seats=[("Near", 30, 20), ("Far", 50, 5)]))
    assert result.by_category["tickets"].tolist() == pytest.approx([30, 50])


@pytest.mark.parametrize("channel", ["season", "presale"])
@pytest.mark.parametrize(("party", "seats", "sold"), [(12, 12, 12), (12, 30, 24), (2, 101, 100)])
def test_equal_parties_fill_a_category_exactly(channel, party, seats, sold):
    scenario = world(segment(channel=channel, size=500, party=party), seats=[("Box", seats, 10)])
    result = ss.evaluate(scenario)
    assert result.revenue == pytest.approx(10 * sold)
    assert bool(result.notes) == (party == 12)
    market = market_of(scenario)
    assert fluid_evaluator(market).revenue(market.prices) == pytest.approx(10 * sold)


def test_a_party_larger_than_the_category_buys_nothing():
    assert ss.evaluate(world(segment(size=9, party=4), seats=[("Box", 3, 10)])).revenue == 0


@pytest.mark.parametrize("engine", [ss.evaluate, ss.simulate])
@pytest.mark.parametrize(
    ("channel", "utility", "tickets"),
    [
        ("presale", {"game": {"G": 1000}, "distance": -900}, [8, 0]),
        ("presale", {"game": {"G": 1000}, "distance": 100}, [0, 8]),
        ("presale", {"game": {"G": -1000}}, [0, 0]),
        ("presale", {"game": {"G": 1500}, "price": -100}, [0, 8]),
        ("presale", {"quantity": {"Near": 1000, "Far": 900}}, [8, 0]),
        ("presale", {"game": {"G": 1000}, "distance": -99, "seats_left": {200: -2000}}, [0, 0]),
        ("season", {"price": -100}, [0, 8]),
        ("season", {"price": 100}, [8, 0]),
    ],
)
def test_utilities_of_a_thousand_give_the_right_choice(engine, channel, utility, tickets):
    fans = segment(channel=channel, size=8, utility=utility)
    result = engine(world(fans, seats=[("Near", 100, 20), ("Far", 100, 10)]))
    assert result.by_category["tickets"].tolist() == pytest.approx(tickets, abs=1e-9)


@given(worlds(strength=1000))
def test_huge_utilities_give_no_nan(scenario):
    result = ss.evaluate(scenario)
    assert np.isfinite([result.revenue, *result.gradient["gradient"]]).all()
    market = market_of(scenario)
    assert np.isfinite(fluid_evaluator(market).slopes(market.prices).gradient).all()
    assert np.isfinite(ss.simulate(scenario, runs=1).revenue)
