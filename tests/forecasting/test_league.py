"""Forecasts with visits, nests, price types and part plans, against the simulator."""

import pandas as pd
import pytest

import simstadium as ss
from simstadium.forecasting.opening import opened_at
from simstadium.scenario import market_of
from tests.forecasting.clubs import league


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
        low, high = games.loc[game, ["tickets_to_come_low", "tickets_to_come_high"]]
        assert low < tickets < high
        low, mean, high = games.loc[
            game, [f"revenue_to_come{end}" for end in ("_low", "", "_high")]
        ]
        assert 0.6 * mean < low < mean < high < 1.4 * mean
    both = sold["Pair"] + sold["season"]
    assert games["season_seats"].tolist() == [both, sold["season"], both]
    assert games.loc["Midweek", "appeal_change"] > 0.4 > -0.4 > games.loc["Derby", "appeal_change"]
    types = result.price_types.set_index("price_type")
    assert types[["sold", "tickets_to_come"]].sum().tolist() == pytest.approx(
        games[["sold", "tickets_to_come"]].sum().tolist()
    )
    by_type = ss.simulate(truth, runs=1, seed=1).by_price_type.set_index("price_type")["tickets"]
    later = by_type["Group"] - types.loc["Group", "sold"]
    assert (
        types.loc["Group", "tickets_to_come_low"]
        < later
        < types.loc["Group", "tickets_to_come_high"]
    )
    assert result.plans["sold"].tolist() == [sold["Pair"], sold["season"]]
    assert not result.plans["tickets_to_come"].any()
    new, today = result.prices, ss.load_prices(content)
    is_plan = new["game"].isin(["Pair", "season"])
    assert new[is_plan].equals(today[is_plan]) and len(result.changes)
    assert not any("other than the list's" in note for note in result.notes)


def test_before_single_games_open_plans_are_still_to_come(tmp_path):
    ss.simulate_exports(league(), tmp_path / "sales", seed=1)
    opens = pd.Timestamp(league()["sale_opens"])
    early = ss.forecast(
        league(), tmp_path / "sales", "current", as_of=opens - pd.Timedelta(days=20), runs=2
    )
    sold = ss.simulate(league(), runs=1, seed=1).by_game.set_index("game")["tickets"]
    plans, later = early.plans, sold[["Pair", "season"]].to_numpy() - early.plans["sold"]
    assert (plans["sold"] > 0).all() and (later > 0).all()
    assert later.between(plans["tickets_to_come_low"], plans["tickets_to_come_high"]).all()


def test_an_opening_list_may_change_a_discount_but_not_set_odd_prices():
    market, content = market_of(league()), league()
    content["price_types"][1]["discount"] = 0.35
    prices = ss.load_prices(content)
    assert opened_at(market, prices)[0].scenario.price_types[1].discount == 0.35
    prices.loc[len(prices) - 1, "price"] = 1.0
    with pytest.raises(ss.InputError, match='"Group" are not one discount'):
        opened_at(market, prices)
