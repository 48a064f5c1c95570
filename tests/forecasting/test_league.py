"""Forecasts with visits, nests, price types and part plans, against the simulator."""

import numpy as np
import pytest

import simstadium as ss
from simstadium.forecasting.demand import model_of
from simstadium.forecasting.kernels import score_periods
from simstadium.forecasting.opening import opened_at
from simstadium.scenario import market_of
from tests.worlds import DATA


def league(scale=150):
    """The tiny league made large, with groups that pay 20% less and a curved price."""
    content = ss.load_scenario(DATA / "catalog.toml").to_dict()
    for seats, capacity in zip(content["seat_categories"], (9, 17), strict=True):
        seats["capacity"] = capacity * scale
    for segment in content["segments"]:
        segment["size"] *= scale
    content["segments"][0]["holders"] = {"Main": 2 * scale, "End": 2 * scale}
    content["price_types"].append({"name": "Group", "discount": 0.2})
    parties = [{"tickets": {"Group": 25}, "share": 1.0}]
    groups = {"name": "Groups", "size": scale // 15, "parties": parties, "nest": 0.8}
    content["segments"].append(content["segments"][2] | groups)
    content["price_curve"]["game"] = {"power": 0.6, "at": 30}
    return content


def test_expected_tickets_and_takings_at_new_prices_match_the_simulator():
    content = league()
    content["segments"], content["seat_categories"][0]["capacity"] = content["segments"][2:], 600
    market, prices = market_of(content), ss.load_prices(content).query("price_type == ''")
    simulated = ss.simulate(content, prices.eval("price = 0.8 * price"), runs=150)
    model, found = model_of(market), []
    for game in range(3):
        case = (
            market.capacity[game],
            0.8 * market.prices[game],
            np.zeros((1, model.places.shape[1])),
        )
        sold, paid = model.sell_at(game, model.rest(game, 0), *case)[:, 0, 0]
        found += zip(sold, sold * paid, strict=True)
    table = simulated.by_game_and_category.iloc[:6]
    assert table["fill"].max() > 0.99 and table["fill"].min() < 0.5
    assert np.array(found) == pytest.approx(table[["tickets", "revenue"]].to_numpy(), rel=0.03)


def test_the_slopes_in_a_nest_are_those_of_the_sales():
    model = model_of(market := market_of(league()))
    at = np.random.default_rng(0).normal(0, 0.2, model.places.shape[1])
    prices, left, arrivals = market.prices[0] * [1.3, 0.9], np.full(2, 1e7), np.array([[90.0, 4]])
    rest = model.rest(0, 0)._replace(arrivals=arrivals)
    nudged = at + 1e-6 * np.eye(len(at) + 1, len(at), -1)
    mean, *moved = model.sell(0, rest, left, prices, nudged)[0]
    sold, score = np.array([[70.0, 20.0]]), np.zeros(len(at))
    period = arrivals, left[None], model.felt_change(0, prices[None]), np.ones(1, bool), sold
    outputs = np.zeros((1, len(at))), score, np.zeros((len(at), len(at)))
    score_periods(model.games[0], model.workspace, *period, np.ones(1), at, *outputs)
    assert score == pytest.approx((moved - mean) / 1e-6 @ (sold[0] / mean - 1), rel=1e-3)


def test_a_forecast_finds_what_the_rest_of_a_surprising_sale_brings(tmp_path):
    content, truth = league(900), league(900)  # So large that a few groups hide nothing.
    for segment in truth["segments"][2:]:
        segment["utility"] = segment["utility"] | {"game": {"Derby": 0.0, "Midweek": 0.2}}
    ss.simulate_exports(truth, tmp_path / "sales", seed=1)
    result = ss.forecast(content, tmp_path / "sales", as_of=12, runs=40)
    sold = ss.simulate(truth, runs=1, seed=1).by_game.set_index("game")["tickets"]
    games = result.tables.results.set_index("name")
    for game in ("Midweek", "Derby"):
        tickets = sold[game] - games.loc[game, "sold"]
        assert games.loc[game, "tickets_to_come"] == pytest.approx(tickets, rel=0.15)
        low, mean, high = games.loc[
            game, [f"revenue_to_come{end}" for end in ("_low", "", "_high")]
        ]
        assert 0.6 * mean < low < mean < high < 1.4 * mean
    both = sold["Pair"] + sold["season"]
    assert games["season_seats"].tolist() == [both, sold["season"], both]
    assert games.loc["Midweek", "appeal_change"] > 0.4 > -0.4 > games.loc["Derby", "appeal_change"]
    new, today = result.prices, ss.load_prices(content)
    is_plan = new["game"].isin(["Pair", "season"])
    assert new[is_plan].equals(today[is_plan]) and len(result.changes)
    assert not any("other than the list's" in note for note in result.notes)


def test_an_opening_list_may_change_a_discount_but_not_set_odd_prices():
    market, content = market_of(league()), league()
    content["price_types"][1]["discount"] = 0.35
    prices = ss.load_prices(content)
    assert opened_at(market, prices)[0].scenario.price_types[1].discount == 0.35
    prices.loc[len(prices) - 1, "price"] = 1.0
    with pytest.raises(ss.InputError, match='"Group" are not one discount'):
        opened_at(market, prices)
