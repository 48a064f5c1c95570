"""Arrival curves: in the draws, in every engine, and back from a fit."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.population import draw_population
from tests.forecasting.clubs import GAMES, PEAKED, club


def rival_segments():
    """Members come early and the public late, and both want more seats than there are."""
    content = club(size=3000, seats=500, arrivals=PEAKED)
    members = content["segments"][1] | {"name": "Members", "channel": "presale", "size": 1200}
    members |= {
        "window": [0, 20],
        "arrivals": {"after_opening": [[1, 0.7]], "before_game": [[7, 0.3]]},
    }
    members["utility"] = members["utility"] | {"price": -2.0}
    return content | {"segments": [*content["segments"], members]}


def test_customers_come_as_the_curve_says():
    market = market_of(club(size=40_000, arrivals=PEAKED))
    people = draw_population(market, 0, 0)
    public = people.segment == 1
    days = np.where(people.is_late, people.game_time[:, 1], people.time)[public]
    # The Derby closes at day 45: half come once, and half in the fortnight before it.
    expected = {2: 0.25, 31: 0.375, 41: 0.5181, 44: 0.731, 45: 0.9353}
    assert [(days < day).mean() for day in expected] == pytest.approx(
        list(expected.values()), abs=0.007
    )
    arrived = market.distributions[1].arrived(np.array(list(expected), float), market.closes[1])
    assert arrived == pytest.approx(list(expected.values()), abs=1e-4)


def test_late_buyers_of_a_game_just_after_the_opening_all_come():
    content = club(size=2000, arrivals={"before_game": [[1, 0.5], [60, 0.5]]})
    content["games"][0]["date"] = "2026-05-03"
    market = market_of(content)
    people = draw_population(market, 0, 0)
    days = people.game_time[people.segment == 1, 0]
    assert days.min() >= 0 and days.max() < 3
    assert market.distributions[1].arrived(np.array([0, 2, 3.0]), 3) == pytest.approx(
        [0, 0.0328, 1], abs=1e-4
    )


def test_all_three_engines_sell_the_same_tickets_to_late_buyers():
    content = rival_segments()
    runs = [
        ss.simulate(each, runs=1, engine=engine, events=True)
        for each, engine in (
            (content, "compiled"),
            (content, "simpy"),
            (content | {"sale": {}}, "simpy"),
        )
    ]
    keys = ["time", "customer", "game", "seat_category", "quantity"]
    first, *others = (
        run.events.query("event == 'bought'")[keys].reset_index(drop=True) for run in runs
    )
    assert first["time"].is_monotonic_increasing and len(first) > 1000
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_categorical=False, atol=1e-7)


def test_the_evaluator_follows_the_curves():
    content = rival_segments()
    simulated = ss.simulate(content, runs=100).by_segment["revenue"].to_numpy()
    assert ss.evaluate(content).by_segment["revenue"].to_numpy() == pytest.approx(
        simulated, rel=0.02
    )
    even = content | {"segments": [s | {"arrivals": None} for s in content["segments"]]}
    assert ss.evaluate(even).by_segment["revenue"][2] > 1.08 * simulated[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrivals": {"after_opening": [[2, 0.5]]}}, "sum to 0.5"),
        ({"arrivals": {"before_game": [[7, 0.5], [2, 0.5]]}}, "do not rise"),
        ({"arrivals": {"after_opening": [[90, 1]]}}, "past the window"),
        ({"arrivals": PEAKED, "window": None}, "window: arrivals are counted"),
    ],
)
def test_a_bad_curve_is_refused(change, message):
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(club(**change))


@pytest.mark.parametrize("curve", [PEAKED, None], ids=["peaked", "even"])
def test_fit_finds_the_curve_and_invents_none(curve, tmp_path):
    truth = club(size=3000, arrivals=curve)
    ss.simulate_exports(truth, tmp_path)
    (tmp_path / "customers.csv").unlink()
    (tmp_path / "fit.toml").write_text("price_unit = 100")
    fitted = ss.fit(tmp_path, validate=False).scenario
    number = next(n for n, each in enumerate(fitted.segments) if each.channel != "season")
    assert (fitted.segments[number].arrivals is None) == (curve is None)
    days, true, found = np.arange(61.0), market_of(truth), market_of(fitted)
    for game in range(len(GAMES) if curve else 0):
        wanted, got = (
            market.distributions[n].arrived(days, market.closes[game])
            for market, n in ((true, 1), (found, number))
        )
        assert got / got[-1] == pytest.approx(wanted / wanted[-1], abs=0.04)
    tickets = [
        ss.evaluate(each).by_game.set_index("game")["tickets"][GAMES] for each in (truth, fitted)
    ]
    assert tickets[1].to_numpy() == pytest.approx(tickets[0].to_numpy(), rel=0.1)
