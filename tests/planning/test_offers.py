"""New offers, against closed forms and the exact revenue of a small venue."""

import copy
import itertools
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.optimize import brentq
from scipy.special import expit

import simstadium as ss
from simstadium.cli.commands import app
from simstadium.evaluation import Evaluator
from simstadium.scenario import market_of
from simstadium.scenario.belief import Belief
from tests import exact
from tests.worlds import DATA

STUDENT = {"name": "Student", "discount": 0.25, "share_of_buyers": 0.2, "elasticity": [-2.4, -1.6]}
PACK = {
    "name": "Pack",
    "games": ["A", "B"],
    "discount": 0.1,
    "take_up": [60, 100],
    "switching": [0.05, 0.15],
    "from_singles": [0.2, 0.4],
}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("simstadium.planning.offers.comparison.DRAWS", 8)


def club(seats=100_000, fans=2000, holders=400, games="ABC"):
    """Half of the fans who look buy a ticket for 20, so their elasticity is -1."""
    visits = {"name": "Fans", "channel": "visit", "size": fans, "quantity": {"1": 0.5, "2": 0.5}}
    members = {"name": "Members", "channel": "season", "size": holders, "quantity": {"2": 1.0}}
    segments = [
        visits | {"utility": {"price": -0.1, "keenness": 2.0}},
        members | {"holders": {"Main": 1}, "utility": {"price": -0.04, "season": 1.0, "held": 3.0}},
    ]
    return {
        "price_unit": 1,
        "games": [{"name": name} for name in games],
        "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": seats}],
        "prices": {"Main": dict.fromkeys(games, 20) | {"season": 50}},
        "segments": segments[: 1 + bool(holders)],
    }


def added(scenario, without=(), **entry):
    base = PACK if entry.pop("is_plan", False) else STUDENT
    entry = {key: value for key, value in (base | entry).items() if key not in without}
    return ss.offer(scenario, {"plans" if base is PACK else "price_types": [entry]})


def test_a_price_type_against_the_closed_form(monkeypatch):
    monkeypatch.undo()  # An interval's ends need all the draws.
    orders, party = 0.2 * 2000 * 3, 1.5

    def new_buyers(elasticity):
        return orders * (expit(-elasticity * 0.1 * 5) - 0.5)

    def gain(elasticity):
        return party * (new_buyers(elasticity) * 15 - orders * 0.5 * 5)

    found = added(club())
    full_price, new, seats, others = found.effects["revenue"]
    assert full_price == pytest.approx(-orders * 0.5 * party * 5, rel=1e-4)
    assert new == pytest.approx(new_buyers(-2) * party * 15, rel=1e-4)
    assert (seats, others) == pytest.approx((0, 0), abs=0.01)
    assert found.break_even == pytest.approx(new_buyers(brentq(gain, -3, 0)), rel=1e-3)
    assert found.break_even == pytest.approx(orders * 0.5 / 3, rel=1e-3)
    ends = found.assumptions.loc[0, ["added_at_low", "added_at_high"]].tolist()
    assert ends == pytest.approx([gain(-2.4), gain(-1.6)], rel=1e-3)
    assert found.revenue_added_interval == pytest.approx(ends[::-1], abs=0.02 * np.ptp(ends))
    difference = ss.evaluate(found.scenario).revenue - ss.evaluate(club()).revenue
    assert difference == pytest.approx(gain(-2), rel=1e-3)


def test_a_plan_against_its_statement():
    found, renewing = added(club(), is_plan=True), 400 * expit(2)
    expected = [80 * 2 * 36, 0.1 * renewing * 2 * (36 - 50), -0.3 * 80 * 2 * 40, 0]
    assert found.effects["revenue"].tolist() == pytest.approx(expected, rel=0.01, abs=0.01)
    assert found.effects["buyers"][:2].tolist() == pytest.approx([80, 0.1 * renewing], rel=0.01)
    assert found.break_even == pytest.approx(-expected[1] / (72 - 0.3 * 80), rel=0.01)
    difference = ss.evaluate(found.scenario).revenue - ss.evaluate(club()).revenue
    assert difference == pytest.approx(found.effects["revenue"].sum(), rel=1e-3)


def test_seats_that_run_short_against_the_exact_revenue():
    house = club(seats=40, fans=50, holders=0, games="A")
    found = added(house, share_of_buyers=0.5)
    truth = exact.revenue(found.scenario.to_dict() | {"price_unit": 1}) - exact.revenue(house)
    assert truth < -40 < 0 < added(club(fans=50, holders=0, games="A"), share_of_buyers=0.5).gain
    assert found.effects["revenue"].sum() == pytest.approx(truth, abs=0.01 * exact.revenue(house))
    assert found.tables.games["tickets_displaced"][0] > 1 and math.isnan(found.break_even)


def test_the_simulator_and_the_gradient_know_a_types_response():
    world = tomllib.loads((DATA / "catalog.toml").read_text())
    world["price_types"][0]["response"] = 2.5
    world["segments"][1].pop("quantity", None)
    world["segments"][1]["parties"] = [{"tickets": {"Adult": 1, "Youth": 1}, "share": 1.0}]
    market = market_of(world)
    evaluator, step = Evaluator(market, 0), np.random.default_rng(0).normal(size=(5, 2)) * 1e-4
    rise = evaluator.revenue(market.prices + step) - evaluator.revenue(market.prices - step)
    assert rise == pytest.approx(2 * (evaluator.slopes(market.prices).gradient * step).sum(), 1e-3)
    house = club(seats=12, fans=12, holders=0, games="A")
    house = added(house, share_of_buyers=0.9, elasticity=[-4, -4]).scenario.to_dict()
    low, high = ss.simulate(house, runs=1000).revenue_ci
    assert low < exact.revenue(house | {"price_unit": 1}) < high


@pytest.mark.parametrize("seed", range(3))
def test_an_offer_that_gives_nothing_changes_nothing(seed):
    rng, world = np.random.default_rng(seed), club(seats=2000)
    world["segments"][0] |= {"nest": rng.uniform(0.3, 1), "quantity": {"1": 0.2, "3": 0.8}}
    world["segments"][0]["random"] = {"names": ["price"], "covariance": [[0.3]]}
    world["segments"][0]["random"]["lognormal"] = ["price"]
    parties = [{"tickets": {"List": 2, "Student": 1}, "share": 1}]
    share, ends = rng.uniform(0.1, 0.7), sorted(rng.uniform(-3, 0, 2))
    found = added(
        world,
        ["share_of_buyers"],
        discount=0,
        parties=parties,
        share_of_tickets=share,
        elasticity=ends,
    )
    before, after = ss.evaluate(world), ss.evaluate(found.scenario)
    assert found.revenue_added_interval == pytest.approx((0, 0), abs=1e-6)
    assert after.sales["tickets"].tolist() == pytest.approx(before.sales["tickets"].tolist(), 1e-3)
    singles = before.by_segment["tickets"][0]
    assert after.by_price_type["tickets"][1] == pytest.approx(share * singles / 3, rel=1e-3)


def test_the_new_scenario_doubts_the_response_to_the_discount():
    found = added(club())
    belief = Belief(market_of(found.scenario))
    markets = belief.markets(np.array([[0.025], [0.975]]))
    revenues = [Evaluator(each, 0).revenue(each.prices) for each in markets]
    ends = found.assumptions.loc[0, ["added_at_high", "added_at_low"]].tolist()
    assert np.subtract(revenues, ss.evaluate(club()).revenue) == pytest.approx(ends, rel=1e-3)


def test_a_second_offer_borrows_from_the_first():
    parties = [{"tickets": {"List": 1, "Student": 1}, "share": 1}]
    first = added(club(), parties=parties, discount=0).scenario
    second = added(first, ["elasticity"], name="Senior", like="Student", share_of_buyers=0.1)
    low, high, source = second.assumptions.loc[0, ["low", "high", "source"]]
    assert low < -2.4 and high > -1.6 and (low + high) / 2 == pytest.approx(-2, rel=1e-3)
    assert source == "like Student"
    assert second.scenario.segments[0].parties[-1].tickets == {"List": 1, "Senior": 1}


def test_a_plan_borrows_from_a_like_one():
    first = added(club(), is_plan=True, from_singles=[0, 0]).scenario
    ranges = ["take_up", "switching", "from_singles"]
    second = added(first, ranges, is_plan=True, name="Late", games=["B", "C"], like="Pack")
    ends = second.assumptions[["low", "high"]].to_numpy()
    assert ends.ravel() == pytest.approx([40, 120, 0.05, 0.15, 0, 1], rel=0.01)


def test_a_suggested_pack_avoids_the_game_that_sells_out(monkeypatch):
    world = club(seats=2600, games="ABCD")
    world["segments"][0]["utility"]["game"] = {"A": 1.5, "B": 0.2, "C": 0.1, "D": -1}
    asked = {"is_plan": True, "size": 2, "take_up_at": 0.1, "from_singles": [0, 0]}
    every = added(world, ["games"], **asked).tables.trials
    assert sorted(every["games"]) == [list(each) for each in itertools.combinations("ABCD", 2)]
    monkeypatch.setattr("simstadium.planning.offers.packs._FEW_PACKS", 0)
    found = added(world, ["games", "discount"], **asked)
    assert found.scenario.plans[0].games == every["games"][0] == ["B", "C"]
    assert found.effects["revenue"].sum() == pytest.approx(
        found.tables.trials["revenue_added"].max()
    )
    assert found.scenario.prices["Main"]["Pack"] == round(
        40 * (1 - found.tables.trials["discount"][0])
    )


@pytest.mark.parametrize(
    ("without", "entry", "message"),
    [
        (
            ["elasticity", "share_of_buyers"],
            {},
            "(?s)share_of_buyers: the share.*elasticity: a range",
        ),
        (["discount"], {}, "discount: the share taken off"),
        ([], {"discount": 25}, "For 25%, write 0.25"),
        ([], {"elasticity": -1}, r"not a range. Write \[lowest, highest\]"),
        ([], {"elasticity": [0.5, 1]}, "Write -0.5"),
        ([], {"share_of_buyers": {"Fan": 0.1}}, 'Did you mean "Fans"'),
        ([], {"share_of_buyers": 0}, "nobody qualifies"),
        ([], {"like": "Youth"}, 'unknown price type "Youth"'),
        ([], {"name": "list"}, "already uses this name"),
        (
            [],
            {"share_of_buyers": 0.6, "parties": [{"tickets": {"Student": 2}, "share": 1}]},
            "only 50.0% of these buyers come in parties of 2.*Give 0.5 or less",
        ),
        (["take_up", "switching"], {"is_plan": True}, "(?s)take_up: a range.*switching: a range"),
        (["discount"], {"is_plan": True}, "give take_up_at"),
        ([], {"is_plan": True, "games": ["A", "B", "C"]}, "the full season has 3 games"),
        ([], {"is_plan": True, "size": 2}, "but they are given"),
        ([], {"is_plan": True, "take_up": [5000, 9000]}, "more than all the single tickets"),
    ],
)
def test_a_bad_statement_says_what_to_state(without, entry, message):
    with pytest.raises(ss.InputError, match=message):
        added(club(), without, **entry)


@pytest.mark.parametrize(
    "by_hand",
    [
        {"plans": [{"name": "Pack", "games": ["A", "B"]}]},
        {"price_types": [{"name": "Student", "discount": 0.25}]},
    ],
)
def test_an_entry_added_to_a_fit_by_hand_is_refused(by_hand):
    fitted = club() | {"known_offers": []}
    with pytest.raises(ss.InputError, match=r"the fit has not seen this.*simstadium offer"):
        ss.evaluate(copy.deepcopy(fitted) | by_hand)
    new = added(fitted, is_plan="plans" in by_hand).scenario
    assert new.known_offers == [next(iter(by_hand.values()))[0]["name"]]


@pytest.mark.long
def test_a_fit_says_which_offers_it_saw(tmp_path):
    ss.simulate_exports(added(club(seats=5000)).scenario, tmp_path)
    assert ss.fit(tmp_path, validate=False).scenario.known_offers == ["Student"]


def test_the_folder(tmp_path):
    entry = STUDENT | {"name": "<b>$5 off$"}
    found = ss.offer(club(), {"price_types": entry}, out=tmp_path)
    assert ss.load_scenario(tmp_path / "scenario.toml") == found.scenario
    assert ss.load_results(tmp_path).totals == found.tables.totals
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$5 off$ changes" in page and "<b>$5" not in page
    with pytest.raises(ss.InputError, match="would replace this input"):
        ss.offer(tmp_path / "scenario.toml", {"plans": PACK}, out=tmp_path)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ss.save_scenario(club(), "club.toml")
    Path("pack.toml").write_text(tomli_w.dumps({"plans": [PACK]}), encoding="utf-8")
    app(["offer", "club.toml", "pack.toml", "--out", "pack", "--json"], standalone_mode=False)
    fields = json.loads(capsys.readouterr().out)
    assert fields["new_buyers"] == pytest.approx(80, rel=0.01)
    assert fields["gain_interval"][0] < fields["gain"] < fields["gain_interval"][1]
    assert ss.load_scenario(fields["files"]["scenario"]).plan_names == ["Pack", "season"]
