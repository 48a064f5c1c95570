"""The evaluator allows for chance in the inventory of boxes, suites and theatres."""

import tomllib

import numpy as np
import pytest
from scipy import stats

import simstadium as ss
from experiments.benchmarks.arena import arena
from simstadium.evaluation import Evaluator, tapers
from simstadium.scenario import market_of
from tests import exact
from tests.evaluation.test_gradient import differences
from tests.worlds import DATA, fluid_evaluator, random_club, segment, world


@pytest.fixture
def stands():
    return tomllib.loads((DATA / "three-stands.toml").read_text())


@pytest.mark.parametrize("season", [{}, {"season": 1}])
def test_tiny_is_near_its_exact_revenue(tiny, season):
    tiny["segments"][0]["utility"] |= season
    assert ss.evaluate(tiny).revenue == pytest.approx(exact.revenue(tiny), rel=0.005)


@pytest.mark.parametrize("factor", [0.7, 0.9, 1, 1.1, 1.3])
def test_three_stands_is_near_its_exact_revenue(stands, factor):
    for prices in stands["prices"].values():
        prices["Final"] *= factor
    assert ss.evaluate(stands).revenue == pytest.approx(exact.revenue(stands), rel=0.01)


def test_the_prices_found_earn_nearly_as_much_as_the_best(stands):
    found = ss.optimize(stands, starts=1).prices.query("game == 'Final'")
    best = exact.best_fixed_prices(stands)[1]
    for prices, price in zip(stands["prices"].values(), found["price"], strict=True):
        prices["Final"] = price
    assert exact.revenue(stands) > 0.99 * best


@pytest.mark.parametrize(("size", "seats"), [(1, 1), (7, 3), (200, 100), (60_000, 20)])
def test_one_category_sells_a_binomial_number_up_to_its_capacity(size, seats):
    chance, buyers = min(seats / size, 0.8), np.arange(size + 1)
    fans = segment(size=size, party=2, utility={"keenness": np.log(chance / (1 - chance))})
    result = ss.evaluate(world(fans, seats=[("Box", 2 * seats + 1, 10)]))
    chances = stats.binom.pmf(buyers, size, chance)
    assert result.revenue == pytest.approx(20 * chances @ np.minimum(buyers, seats), rel=1e-8)
    # The odd seat is of no use to a pair, and one more would seat another.
    worth = 20 * chances[seats + 1 :].sum()
    assert result.bid_prices["bid_price"].tolist() == pytest.approx([worth, worth], abs=1e-7)


def test_a_small_segment_keeps_its_size_among_a_crowd():
    firms = segment("Firms", size=4, party=8, price_points=["Box"])
    crowd = segment("Crowd", size=2000, price_points=["Floor"])
    result = ss.evaluate(world(firms, crowd, seats=[("Box", 16, 500), ("Floor", 3000, 10)]))
    boxes = stats.binom.pmf(range(5), 4, 0.5) @ [0, 8, 16, 16, 16]
    assert result.by_category["tickets"].tolist() == pytest.approx([boxes, 1000])


def test_a_box_is_sold_again_only_if_its_holder_leaves():
    utility = {"season": 0, "held": np.log(3)}
    holder = segment("Holder", "season", party=12, holders={"Box": 12}, utility=utility)
    result = ss.evaluate(world(holder, segment(size=2, party=12), seats=[("Box", 12, 10)]))
    assert result.by_segment["tickets"].tolist() == pytest.approx([12 * 0.75, 12 * 0.25 * 0.75])


@pytest.mark.parametrize("seed", [0, 7, 13])
def test_it_matches_the_simulator_where_the_fluid_model_does_not(seed):
    """These clubs have mixed parties and season tickets, and the first two have holders."""
    market = market_of(scenario := random_club(seed))
    simulated = ss.simulate(scenario, runs=1000)
    allowed = simulated.revenue_ci[1] - simulated.revenue + 0.005 * simulated.revenue
    assert abs(ss.evaluate(scenario).revenue - simulated.revenue) < allowed
    assert abs(fluid_evaluator(market).revenue(market.prices) - simulated.revenue) > allowed


@pytest.mark.parametrize(("customers", "seats"), [(30, 25), (500, 500)])
@pytest.mark.parametrize("seed", [0, 1, 3, 7])
def test_its_gradient_matches_differences(seed, customers, seats):
    market = market_of(random_club(seed, customers=customers, seats=seats))
    evaluator = Evaluator(market, 0)
    assert evaluator.allows_for_chance
    prices = market.prices + np.random.default_rng(0).random(market.prices.shape)
    expected = differences(evaluator, prices)
    np.testing.assert_allclose(evaluator.slopes(prices).gradient, expected, rtol=1e-5, atol=1e-4)


@pytest.fixture
def tapered(monkeypatch):
    """Treat every house as large."""
    monkeypatch.setattr(tapers, "MOST_CHOICES", 0)
    monkeypatch.setattr(tapers, "_LEAST_CUSTOMERS", 0)
    return lambda scenario: Evaluator(market_of(scenario), 0)


@pytest.mark.parametrize("pressure", [0.5, 0.9, 1, 1.2, 3])
@pytest.mark.parametrize(("party", "seats"), [(1, 5), (2, 21), (4, 100), (1, 250), (12, 12)])
def test_a_taper_sells_what_whole_parties_would(tapered, party, seats, pressure):
    size, room = 50_000, seats // party
    chance, buyers = pressure * room / size, np.arange(2000)
    fans = segment(size=size, party=party, utility={"keenness": np.log(chance / (1 - chance))})
    sold = tapered(world(fans, seats=[("Box", seats, 10)])).sales(np.full((2, 1), 10.0)).sum()
    right = party * stats.binom.pmf(buyers, size, chance) @ np.minimum(buyers, room)
    assert sold == pytest.approx(right, rel=0.02 / room**0.5)


def test_a_taper_sells_nothing_to_a_party_that_is_too_large(tapered):
    firms, fans = segment("Firms", size=900, party=8), segment(size=16, party=1)
    sold = tapered(world(firms, fans, seats=[("Box", 6, 10)])).sales(np.full((2, 1), 10.0))
    assert sold[0].sum() == 0
    right = stats.binom(16, 0.5).expect(lambda buyers: np.minimum(buyers, 6))
    assert sold[1].sum() == pytest.approx(right, rel=0.01)


def test_a_tapered_box_is_sold_again_only_if_its_holder_leaves(tapered):
    utility = {"season": 0, "held": np.log(3)}
    holder = segment("Holder", "season", party=12, holders={"Box": 12}, utility=utility)
    scenario = world(holder, segment(size=100, party=12), seats=[("Box", 12, 10)])
    sold = tapered(scenario).sales(np.full((2, 1), 10.0)).sum(axis=(1, 2))
    assert sold == pytest.approx([12 * 0.75, 12 * 0.25], abs=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 3, 7])
def test_the_gradient_with_tapers_matches_differences(tapered, seed):
    evaluator = tapered(scenario := random_club(seed, customers=500, seats=100))
    assert evaluator.allows_for_chance
    today = market_of(scenario).prices
    prices = today + np.random.default_rng(0).random(today.shape)
    expected = differences(evaluator, prices)
    np.testing.assert_allclose(evaluator.slopes(prices).gradient, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("seed", range(15))
def test_tapers_never_oversell(tapered, seed):
    seats, strength = [3, 25, 300][seed % 3], 1 if seed % 5 else 1000
    market = market_of(club := random_club(seed, customers=600, seats=seats, strength=strength))
    flow = tapered(club).flow(market.prices)
    assert flow.sold.min() >= 0 and np.isfinite(flow.response(flow.prices)).all()
    assert (flow.tickets[:-1] + flow.tickets[-1] <= market.capacity[:-1] + 1e-9).all()


def test_a_large_house_of_small_categories_matches_the_simulator():
    market = market_of(scenario := arena(20, 15, 3000))
    assert tapers.is_large_house(market)
    simulated = ss.simulate(scenario, runs=300).revenue
    assert ss.evaluate(scenario).revenue == pytest.approx(simulated, rel=0.007)
    assert fluid_evaluator(market).revenue(market.prices) > 1.02 * simulated


def test_a_lone_box_in_a_stadium_is_left_to_the_fluid_model_with_a_note(stadium):
    content = stadium.to_dict()
    assert not ss.evaluate(content).notes
    content["seat_categories"].append(content["seat_categories"][0] | {"name": "B", "capacity": 12})
    (note,) = ss.evaluate(content).notes
    assert "too small a part of this house" in note
