"""Plans, price types, visits and nests in a scenario, and in the markets drawn around it."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.belief import Belief
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.population import draw_population
from tests.worlds import DATA


@pytest.fixture
def content():
    return tomllib.loads((DATA / "catalog.toml").read_text())


def arena(**keys):
    fans = {
        "name": "Fans",
        "channel": "visit",
        "size": 400,
        "window": [0, 60],
        "nest": 0.5,
        "parties": [{"tickets": {"List": 1, "Youth": 1}, "share": 1}],
        "arrivals": {"after_opening": [[2, 0.25]], "before_game": [[1, 0.25], [41, 0.5]]},
        "utility": {"price": -0.05, "keenness": 0.5, "seat_category": {"Main": 0.8}},
    }
    return {
        "sale_opens": "2026-09-01",
        "games": [{"name": "Soon", "date": "2026-09-21"}, {"name": "Late", "date": "2026-10-30"}],
        "price_types": [{"name": "Youth", "discount": 0.5}],
        "seat_categories": [{"name": n, "price_point": n, "capacity": 99} for n in ("Main", "End")],
        "prices": {"Main": {"Soon": 40, "Late": 60}, "End": {"Soon": 20, "Late": 24}},
        "segments": [fans],
    } | keys


def test_a_plan_has_the_seats_of_its_fullest_game_and_costs_their_sum_by_default():
    content = arena(plans=[{"name": "Opening", "games": ["Soon"]}])
    content["seat_categories"][0]["capacity"] = {"Soon": 70, "Late": 50}
    market = market_of(content)
    assert market.products == ["Soon", "Late", "Opening", "season"]
    assert market.capacity[:, 0].tolist() == [70, 50, 70, 50]
    assert market.prices[:, 0].tolist() == [40, 60, 40, 100]
    assert market.catalog.seats_filled(np.array([1, 2, 30, 400])).tolist() == [431, 402]


def test_a_type_follows_the_list_price_unless_it_has_a_price_of_its_own():
    youth = {"name": "Youth", "discount": 0.5, "prices": {"End": {"Late": 5}}}
    market = market_of(arena(price_types=[youth]))
    assert market.catalog.by_type(2 * market.prices)[1, :2].tolist() == [[40, 20], [60, 5]]


def test_visits_are_poisson_and_keep_to_each_games_booking_curve():
    market = market_of(arena())
    runs = [draw_population(market, 3, run) for run in range(200)]
    counts = np.array([np.bincount(people.game + 1, minlength=3)[1:] for people in runs])
    assert counts.mean(axis=0) == pytest.approx([400, 400], abs=5)
    assert counts.var(axis=0) == pytest.approx([400, 400], rel=0.3)
    soon, late = (np.concatenate([p.time[p.game == game] for p in runs]) for game in (0, 1))
    assert soon.max() <= 21 and late.max() <= 60
    assert [(late > 59).mean(), (late < 19).mean()] == pytest.approx([0.25, 0.25], abs=0.01)
    # Half of the longest span is before the opening, so the game's day has a larger share.
    assert (soon > 20).mean() == pytest.approx(0.75 * 0.25 / 0.5, abs=0.01)


def test_demand_is_that_of_the_textbook_nested_logit():
    utility = np.array([0.5 + 0.8 - 0.05 * 30, 0.5 - 0.05 * 15])  # Each party has one child.
    weights = np.exp(utility / 0.5)
    buying = weights.sum() ** 0.5 / (1 + weights.sum() ** 0.5)
    shares = UnconstrainedDemand(market_of(arena()), 0).shares()
    assert shares[0] == pytest.approx(buying * weights / weights.sum())


@given(st.sampled_from(["nest", "size", "price"]), st.floats(0.05, 0.95))
def test_a_doubt_about_the_response_leaves_todays_demand(name, uniform):
    market = market_of(arena(doubts=[{"name": "it", "names": [name], "standard_errors": [0.25]}]))
    (drawn,) = Belief(market).markets(np.array([[uniform]]))
    before, after = (
        each.scenario.segments[0].size * UnconstrainedDemand(each, 0).shares()
        for each in (market, drawn)
    )
    assert after == pytest.approx(before, rel=0.01)
    stronger = (
        UnconstrainedDemand(drawn, 0).elasticity() / UnconstrainedDemand(market, 0).elasticity()
    )
    assert (stronger - 1) * (uniform - 0.5) >= -1e-3 and (
        abs(stronger - 1) > 0.01 or abs(uniform - 0.5) < 0.2
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["plans"][0].update(games=["Opener", "Derbby"]), r'plans\["Pair"\].*Derby'),
        (lambda c: c["plans"][0].update(name="derby"), "also a game"),
        (lambda c: c["plans"].append({"name": "Season", "games": ["Derby"]}), "appears twice"),
        (lambda c: c["price_types"][0].update(name="adult"), "price_types: .*appears twice"),
        (lambda c: c["segments"][0].update(held_plan="Trio"), "held_plan"),
        (lambda c: c["segments"][0].update(plans=["season"]), "cannot renew"),
        (lambda c: c["segments"][2].update(quantity={"2": 1}), "either quantity, or parties"),
        (lambda c: c["segments"][2]["parties"][0].update(tickets={"Yuoth": 1}), "Youth"),
        (lambda c: c["segments"][2]["parties"][0].update(tickets={"Youth": 0}), "0 tickets"),
        (lambda c: c["segments"][2].update(nest=1.5), "nest"),
    ],
)
def test_a_fault_in_the_catalog_is_named(content, change, message):
    change(content)
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(content)
