"""The forecast's demand model and its updating, against the simulator and exact values."""

import tomllib

import numpy as np
import pytest
from scipy.stats import poisson

import simstadium as ss
from simstadium.forecasting.demand import model_of
from simstadium.forecasting.evidence import Purchases, SaleSoFar
from simstadium.forecasting.updating import (
    _likelihood,
    _periods_of,
    prior_of,
    stated_covariance,
    update,
)
from simstadium.scenario import market_of
from tests import exact
from tests.forecasting.clubs import GAMES, PEAKED, club, surprised
from tests.worlds import DATA, segment, world


def expected_sales(scenario, left=None):
    market = market_of(scenario)
    model = model_of(market)
    left, centre = market.capacity if left is None else left, np.zeros((1, model.places.shape[1]))
    return np.array(
        [
            model.sell(game, model.rest(game, 0), left[game], market.prices[game], centre)[0, 0]
            for game in range(model.shape[0])
        ]
    )


def sale_until(day, scenario, truth, prices=None, seed=0):
    """Return the sale as the office has it, without going through files."""
    market = market_of(scenario)
    events = ss.simulate(truth, prices, runs=1, seed=seed, events=True).events
    bought = events.query("event == 'bought' and time < @day")
    game, seat = (bought[key].cat.codes.to_numpy(int) for key in ("game", "seat_category"))
    sold = np.zeros(market.capacity.shape)
    np.add.at(sold, (game, seat), bought["quantity"])
    columns = bought["time"], game, seat, bought["quantity"].astype(float), bought["price"]
    purchases = Purchases(*(np.asarray(each)[game < len(sold) - 1] for each in columns))
    listed = ss.load_prices(scenario, prices)["price"].to_numpy().reshape(sold.shape[::-1]).T
    left = market.capacity[:-1] - sold[:-1] - sold[-1]
    return SaleSoFar(day, left, purchases, np.array([-np.inf]), listed[None, :-1])


@pytest.mark.parametrize("seats", [1, 3, 12, 40, 400])
def test_one_category_sells_the_lesser_of_a_poisson_count_and_its_seats(seats):
    size = 20 * seats
    fans = segment(size=size, window=[0, 10], utility={"price": 0, "keenness": -np.log(19)})
    sold = expected_sales(world(fans, seats=[("Floor", seats, 10.0)])).item()
    assert sold == pytest.approx(poisson.sf(np.arange(seats), seats).sum(), rel=3e-4)


def test_three_stands_are_near_their_exact_revenue():
    stands = tomllib.loads((DATA / "three-stands.toml").read_text())
    revenue = expected_sales(stands)[0] @ [12, 9, 6]
    assert revenue == pytest.approx(exact.revenue(stands), rel=0.04)


@pytest.mark.parametrize("curve", [None, PEAKED], ids=["even", "peaked"])
def test_expected_sales_match_the_simulator_through_sell_outs_and_scarcity(curve):
    content = club(size=3000 if curve else 4000, seats=700, arrivals=curve)
    content["segments"] = content["segments"][1:]
    content["segments"][0]["utility"]["seats_left"] = {200: -0.7}
    table = ss.simulate(content, runs=60).by_game_and_category.query("game != 'season'")
    simulated = table["tickets"].to_numpy().reshape(3, 3)
    assert simulated.max() > 690 and simulated.min() < 600
    assert expected_sales(content) == pytest.approx(simulated, rel=0.03)


def test_the_score_is_the_likelihoods_gradient(monkeypatch):
    scenario = club(seats=600)
    model, dear = (
        model_of(market_of(scenario)),
        ss.load_prices(scenario).eval("price = price * 1.2"),
    )
    periods = _periods_of(model, sale_until(40, scenario, scenario, dear))
    at = np.random.default_rng(0).normal(0, 0.1, model.parameters)

    def means(parameters, game, own):
        """Each period's expected tickets, from the other kernel with seats that never run out."""
        rest = model.rest(game, 0)._replace
        prices = 1.2 * model.market.prices[game]
        draws = parameters[None, model.places[game]]
        return np.array(
            [
                model.sell(game, rest(arrivals=come[None] * 1e-9), left, prices, draws)[0, 0] * 1e9
                for come, left in zip(own.arrivals, own.left, strict=True)
            ]
        )

    def log_likelihood(parameters):
        total = 0.0
        for game, own in periods.items():
            mean = means(parameters, game, own)
            total += own.weights @ (own.sold * np.log(mean + 1e-300) * (mean > 0) - mean).sum(
                axis=1
            )
        return total

    monkeypatch.setattr(model, "other_games_bought", 0.0)
    score, _, misfit = _likelihood(model, periods, at)
    steps = 1e-5 * np.eye(len(at))
    slopes = [(log_likelihood(at + step) - log_likelihood(at - step)) / 2e-5 for step in steps]
    assert any(own.is_new.sum() > 1 for own in periods.values())
    assert score * misfit == pytest.approx(slopes, rel=5e-3, abs=0.02)


def test_the_information_is_the_variance_of_the_score_though_one_visit_buys_several_games():
    scenario = club(size=1000, seats=5000)
    model = model_of(market_of(scenario))
    periods = [_periods_of(model, sale_until(6, scenario, scenario, seed=n)) for n in range(120)]
    found = [_likelihood(model, each, np.zeros(model.parameters)) for each in periods]
    size = model.size_places[0]
    variance = np.var([score[size] * misfit for score, _, misfit in found])
    assert model.other_games_bought > 0.8
    assert variance == pytest.approx(
        np.mean([own[size, size] * misfit for _, own, misfit in found]), rel=0.3
    )


def test_a_games_surprise_is_found_even_far_outside_the_prior():
    scenario = club(size=8000, seats=5000)
    model = model_of(market_of(scenario))
    truth, prior = surprised(scenario, Late=1.5), prior_of(model)
    means = [update(model, prior, sale_until(20, scenario, truth, seed=n)).mean for n in range(6)]

    def to_come(parameters):
        draws = np.array(parameters)[:, model.places[2]]
        return (
            model.sell(2, model.rest(2, 20), np.full(3, 1e6), model.market.prices[2], draws)
            .sum(axis=2)
            .mean()
        )

    true = to_come([1.5 * np.eye(model.parameters)[2]])
    assert prior.covariance[2, 2] ** 0.5 < 0.15 and to_come([prior.mean]) < 0.6 * true
    assert to_come(means) == pytest.approx(true, rel=0.04)


def test_a_sell_out_is_not_taken_for_weak_demand():
    scenario = club(seats=250)
    model, sale = model_of(market_of(scenario)), sale_until(58, scenario, scenario)
    assert sale.left[1:].sum() < 10
    assert update(model, prior_of(model), sale).mean[:3] == pytest.approx(0, abs=0.15)


def test_higher_prices_are_not_taken_for_weak_demand():
    scenario = club(size=8000, seats=5000)
    model, prices = model_of(market_of(scenario)), ss.load_prices(scenario)
    prices.loc[prices["game"] == "Derby", "price"] *= 1.4
    sale = sale_until(25, scenario, scenario, prices)
    blind = sale._replace(price_lists=model.market.prices[None, :-1])
    knowing, ignoring = (update(model, prior_of(model), each).mean[1] for each in (sale, blind))
    assert abs(knowing) < 0.1 and ignoring < -0.4


def test_a_game_that_has_sold_nothing_yet_shares_in_a_good_year():
    scenario = club(size=8000, seats=5000, games=GAMES[:2])
    late = scenario["segments"][1] | {"name": "Later", "games": ["Late"], "window": [40, 60]}
    scenario["segments"].insert(1, late)
    scenario["doubts"] = [{"name": "year", "names": ["keenness"], "standard_errors": [0.5]}]
    model = model_of(market_of(scenario))
    assert stated_covariance(model)[:3, :3] == pytest.approx(np.full((3, 3), 0.25))
    sale = sale_until(20, scenario, surprised(scenario, Early=0.8, Derby=0.8))
    assert 0.4 < update(model, prior_of(model), sale).mean[2] < 0.9
