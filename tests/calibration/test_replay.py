"""Simulated seasons, read back."""

import tempfile
from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax

import simstadium as ss
from simstadium.calibration.parties import party_shares
from simstadium.calibration.validation import share_errors
from tests.calibration.offices import Read, papers, small
from tests.worlds import costly, random_world, segment, world


def choice_sets_of_buyers(content, events, thresholds):
    """What each purchase had on offer, by a plain loop over the event log."""
    games = [game["name"] for game in content["games"]]
    seats = content["seat_categories"]
    left = {
        (g, s["name"]): s["capacity"][g] if isinstance(s["capacity"], dict) else s["capacity"]
        for g in games
        for s in seats
    }
    segments, choice_sets = {s["name"]: s for s in content["segments"]}, {}
    for sale in events[events["event"] == "bought"].itertuples():
        covered = games if sale.game == "season" else [sale.game]
        points = segments[sale.segment].get("price_points")
        free = [min(left[g, s["name"]] for g in covered) for s in seats]
        choice_set = tuple(
            sum(n < t for t in thresholds if sale.game != "season")
            if n >= sale.quantity and (points is None or s["price_point"] in points)
            else -1
            for s, n in zip(seats, free, strict=True)
        )
        choice_sets.setdefault(sale.segment, Counter())[
            sale.game, sale.seat_category, choice_set
        ] += 1
        for game in covered:
            left[game, sale.seat_category] -= sale.quantity
    return choice_sets


@given(st.integers(0, 10**6))
@costly(25)
def test_the_replay_recovers_what_each_buyer_saw(seed):
    content = random_world(seed)
    events = ss.simulate(content, runs=1, seed=seed, events=True).events
    assume(events["quantity"].sum() > 0)
    with tempfile.TemporaryDirectory() as folder:
        ss.simulate_exports(content, folder, seed=seed)
        read = Read(folder, papers(folder))
    assert read.totals == (events["quantity"].sum(), pytest.approx(events["revenue"].sum()))
    for name, replayed in read.replays.items():
        choices = replayed.choices
        found = Counter(
            (
                read.venue.products[sale],
                read.venue.categories["name"][choices.chosen[row, sale]],
                tuple(choices.scarcity[choices.choice_set[row, sale]].tolist()),
            )
            for row, sale in np.argwhere(choices.chosen >= 0)
        )
        assert found == choice_sets_of_buyers(content, events, choices.thresholds)[name]


@given(st.integers(0, 10**6))
@costly(8)
def test_any_small_season_fits_without_a_wild_value(seed):
    content = random_world(seed, customers=150, seats=120)
    assume(ss.simulate(content, runs=1).revenue > 0)
    with tempfile.TemporaryDirectory() as folder:
        ss.simulate_exports(content, folder)
        fit = ss.fit(folder, papers(folder), out=f"{folder}/out/team.toml")
    kept = fit.estimates.query("dropped == '' and term != 'size'")
    assert (kept["estimate"].abs() < 50).all() and np.isfinite(kept["standard_error"]).all()


def test_an_applicant_who_bought_nothing_saw_the_seats_of_that_moment(tmp_path):
    customers = "customer_id,selection_time,quantity\na,2025-05-02,7\nb,2025-05-01,4\n"
    customers += "c,2025-05-03,4\nd,2025-05-03,3\n"
    small(tmp_path, "a,G1,1,7,50,2025-05-02 12:00", customers=customers)
    seen = Read(tmp_path, {"seats_left": [11, 4]}).seen("Single games", 0)
    assert seen == [[1, 1, 0], [1, 1, 0], [-1, 1, 0], [2, 1, 0]]


def test_party_shares_maximise_the_censored_likelihood():
    rng = np.random.default_rng(0)
    wanted, limit = (
        rng.choice([1, 2, 4, 6], 500, p=[0.1, 0.4, 0.3, 0.2]),
        rng.choice([2, 4, 9], 500),
    )
    seen, cut, sizes = np.minimum(wanted, limit), wanted >= limit, np.array([1, 2, 4, 6])
    fits = np.where(cut[:, None], sizes >= seen[:, None], sizes == seen[:, None])
    best = minimize(lambda x: -np.log(fits @ softmax(x)).sum(), np.zeros(4)).x
    assert party_shares(seen, cut, np.ones(500))[sizes] == pytest.approx(softmax(best), abs=1e-4)


@pytest.mark.parametrize("listed", [True, False])
def test_ticket_limits_are_seen_through(tmp_path, listed):
    fans = segment(size=2000, quantity={2: 0.5, 6: 0.5}, ticket_limit={"A": 4})
    ss.simulate_exports(world(fans, seats=[("Floor", 9999, 10.0)], games="AB"), tmp_path)
    if listed:  # The limit then shows by itself.
        (tmp_path / "fit.toml").unlink()
    else:
        (tmp_path / "customers.csv").write_text(
            (tmp_path / "customers.csv").read_text().replace("quantity", "x")
        )
    found = ss.fit(tmp_path, validate=False).scenario.segments[0]
    assert found.ticket_limit == {"A": 4}
    assert found.quantity == pytest.approx({2: 0.5, 6: 0.5}, abs=0.04)


def test_a_two_price_segment_keeps_price_and_drops_distance(tmp_path):
    members = segment("Members", "season", 400, price_points=["A", "B"], utility={"price": -0.01})
    seats = [("A", 500, 90.0), ("B", 500, 50.0), ("C", 500, 20.0)]
    ss.simulate_exports(world(members, seats=seats), tmp_path)
    fit = ss.fit(tmp_path, {"model": "paper"})  # The restriction is not even stated.
    found, tickets = fit.scenario.segments[0], fit.backtest["actual_tickets"].to_numpy()[-3:]
    assert found.price_points == ["A", "B"] and found.utility.distance == 0
    assert found.utility.price == pytest.approx(np.log(tickets[0] / tickets[1]) / 0.4, abs=1e-5)


def test_one_price_for_each_game_identifies_no_price_coefficient(tmp_path):
    content = world(
        segment(size=300, utility={"price": -0.02}), seats=[("All", 999, 10.0)], games="AB"
    )
    content["prices"]["All"]["A"] = 30.0
    ss.simulate_exports(content, tmp_path)
    fit = ss.fit(tmp_path, papers(tmp_path))
    assert fit.scenario.segments[0].utility.price == 0
    assert "not identified" in fit.warnings[0] and "no price coefficient" in fit.scenario.note


@pytest.mark.parametrize("model", ["paper", "club"])
def test_the_interaction_of_party_size_and_few_seats_is_recovered(tmp_path, model):
    utility = {"price": -0.02, "seats_left": {2000: -0.3}, "quantity_seats_left": {2000: -0.25}}
    fans = segment(size=5000, quantity={1: 0.5, 5: 0.5}, utility=utility)
    ss.simulate_exports(
        world(fans, seats=[("A", 3500, 30.0), ("B", 9000, 20.0)], games="AB"), tmp_path
    )
    row = (
        ss.fit(tmp_path, papers(tmp_path) | {"model": model}, validate=False)
        .estimates.set_index("term")
        .loc["quantity_seats_left.2000"]
    )
    assert abs(row["estimate"] + 0.25) < 3 * row["standard_error"] < 0.2


def test_error_measures_by_hand():
    errors = share_errors(
        np.array([30, 2, 0, 68.0]), np.array([20, 1, 0, 79.0]), np.array([1, 1, 0, 1], bool)
    )
    assert errors == pytest.approx(
        {
            "mae": 0.22 / 3,
            "smape": (0.1 / 0.25 + 0.01 / 0.015 + 0.11 / 0.735) / 3,
            "mape_half": (0.1 / 0.7 + 0.01 / 0.51 + 0.11 / 1.29) / 3,
            "mape_large": 0.5,
        }
    )


def test_names_stay_text_in_the_report(tmp_path):
    name = "<b>x</b> $a$"
    ss.simulate_exports(
        world(segment(name, size=150), seats=[("=1+1", 999, 10.0)], games=[name, "B"]), tmp_path
    )
    fit = ss.fit(tmp_path, out=tmp_path / "team.toml")
    page = (tmp_path / "team-report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;x" in page
    assert fit.scenario.seat_categories[0].name == "=1+1"
