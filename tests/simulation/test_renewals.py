"""Walking away, holders and played games, in both engines and in the evaluator."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, special, stats

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.population import draw_population
from tests import exact, reference
from tests.worlds import clubs, random_club, segment, world


@pytest.mark.parametrize(
    ("engine", "runs"), [pytest.param("simpy", 4_000, marks=pytest.mark.long), ("compiled", 12_000)]
)
def test_tiny_has_its_exact_revenue_when_members_may_walk_away(tiny, engine, runs):
    tiny["segments"][0]["utility"]["season"] = 1
    result = ss.simulate(tiny, runs=runs, engine=engine, seed=runs)
    assert result.revenue == pytest.approx(
        exact.revenue(tiny), abs=3 * result.run_revenues.std() / runs**0.5
    )
    season = result.by_game.iloc[-1]
    assert season.revenue == pytest.approx(
        exact.season_revenue(tiny), abs=1.5 * (season.revenue_high - season.revenue)
    )


def test_the_evaluator_has_tinys_exact_season_revenue(tiny):
    tiny["segments"][0]["utility"]["season"] = 1
    assert ss.evaluate(tiny).season_revenue == pytest.approx(exact.season_revenue(tiny), abs=0.2)


@given(clubs())
def test_every_choice_matches_the_plain_model(scenario):
    market = market_of(scenario)
    drawn, stock = draw_population(market, 0, 0), reference.opening_stock(scenario)
    segments, games = scenario["segments"], market.products[:-1]
    named = [name for each in segments for name in each.get("random", {}).get("names", [])]
    unclaimed, lapsed, expected = Counter(), set(), []
    for holder in np.flatnonzero(drawn.held >= 0):
        own, party = segments[drawn.segment[holder]], drawn.party[holder]
        seats = reference.tickets_asked(scenario, own, party, "season")
        unclaimed[market.categories[drawn.held[holder]]] += seats
    for customer in drawn.order:
        own, holder = segments[drawn.segment[customer]], drawn.if_lapsed[customer]
        if holder >= 0 and holder not in lapsed:
            continue
        held = market.categories[drawn.held[customer]] if drawn.held[customer] >= 0 else None
        tastes = dict(zip(dict.fromkeys(["price", *named]), drawn.tastes[customer], strict=True))
        tastes["price"] = tastes["price"] * scenario["price_unit"] - own["utility"]["price"]
        for product in reference.products_of(scenario, own):
            if reference.is_played(scenario, product, drawn.time[customer]):
                continue
            tickets = reference.tickets_asked(scenario, own, drawn.party[customer], product)
            seen = {
                (game, name): left - unclaimed[name] * (held not in (None, name))
                for (game, name), left in stock.items()
            }
            chances = reference.probabilities(
                scenario, own, product, tickets, seen, tastes, held=held
            )
            choice_draw = drawn.choice_draw[
                customer, games.index(product) if product in games else 0
            ]
            choice = [*chances, None][np.searchsorted(np.cumsum([*chances.values()]), choice_draw)]
            expected.append([customer if holder < 0 else holder, product, choice or ""])
            if held and chances and not choice:
                lapsed.add(customer)
            unclaimed[held] -= tickets * (choice == held)
            for game in reference.games_covered(scenario, product) if choice else ():
                stock[game, choice] -= tickets
    columns = ["customer", "game", "seat_category"]
    for engine in ("compiled", "simpy"):
        log = ss.simulate(scenario, runs=1, engine=engine, events=True).events
        assert log[columns].astype(object).fillna("").to_numpy().tolist() == expected


@given(clubs())
def test_a_sale_without_frictions_sells_the_same(scenario):
    plain, staged = (ss.simulate(s, runs=2) for s in (scenario, scenario | {"sale": {}}))
    assert staged.run_revenues == pytest.approx(plain.run_revenues)


@pytest.mark.parametrize("seed", range(20))
def test_the_evaluator_matches_the_simulator_when_categories_are_large(seed):
    scenario = random_club(seed, customers=6000, seats=4000)
    simulated = ss.simulate(scenario, runs=40)
    margin = 2 * (simulated.revenue_ci[1] - simulated.revenue) + 0.002 * simulated.revenue
    assert ss.evaluate(scenario).revenue == pytest.approx(simulated.revenue, abs=margin)


def renewing(**changes):
    """Half of 100 holders renew, and 300 newcomers would take any seat."""
    utility = {"season": -50, "held": 50}
    holders = segment("Holders", "season", 100, holders={"Floor": 100}, utility=utility) | changes
    return world(holders, segment("New", "season", 300, utility={"season": 50}))


def test_holders_have_first_right_and_new_buyers_get_what_they_leave():
    assert ss.evaluate(renewing()).by_segment["tickets"].tolist() == pytest.approx([50, 50])
    seasons = ss.simulate(renewing(), runs=100).by_segment
    assert seasons["tickets"].tolist() == pytest.approx([50, 50], abs=1.5)
    assert seasons["turned_away"][0] == 0


def test_a_share_of_the_lapsed_buy_single_games():
    content = renewing(lapsed={"share": 0.4, "segment": "Lapsed"})
    content["segments"][1] = segment("Lapsed", size=0, utility={"keenness": 50})
    assert ss.evaluate(content).by_segment["tickets"].tolist() == pytest.approx([50, 20])
    assert ss.simulate(content, runs=100).by_segment["tickets"][1] == pytest.approx(20, abs=1.2)


def test_a_game_sells_until_the_end_of_its_day():
    fans = segment(size=100, window=[0, 10], utility={"keenness": 50})
    content = world(fans, games="AB") | {"sale_opens": "2026-05-01"}
    content["games"][0]["date"] = "2026-05-03"
    assert ss.evaluate(content).by_game["tickets"].tolist() == pytest.approx([30, 100, 0])
    assert ss.simulate(content, runs=100).by_game["tickets"][0] == pytest.approx(30, abs=1.4)


def test_a_lognormal_taste_has_the_stated_mean_and_gives_its_integral():
    random = {"names": ["price"], "covariance": [[0.81]], "lognormal": ["price"]}
    content = world(segment(size=100, utility={"price": -0.1}, random=random))
    taste = stats.lognorm(0.9, scale=0.1 * math.exp(-0.405))
    assert taste.mean() == pytest.approx(0.1)
    share = integrate.quad(lambda b: special.expit(-10 * b) * taste.pdf(b), 0, 10)[0]
    assert ss.evaluate(content).revenue == pytest.approx(1000 * share, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"holders": {"Flor": 5}}, 'holders: unknown seat category "Flor"'),
        ({"holders": {"Floor": 0}}, "no seats are held"),
        ({"size": 120}, "holders have 120 seats here, and there are 100"),
        ({"utility": {"price": 0}}, "utility.season: this is needed"),
        ({"holders": None}, "utility.held: this is for the seats that holders have"),
        ({"channel": "public"}, "utility.season: this is for segments whose channel"),
        ({"lapsed": {"share": 1, "segment": "New"}}, 'unknown single-game segment "New"'),
        ({"random": {"names": ["held"], "covariance": [[1]]}}, 'unknown term "held"'),
        (
            {"random": {"names": ["price"], "covariance": [[1]], "lognormal": ["price"]}},
            "always negative",
        ),
    ],
)
def test_what_cannot_be_is_refused(changes, message):
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(renewing(**changes))
