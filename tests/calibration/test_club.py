"""The club model, on a club that shares no code with us and on worlds whose truth is known."""

import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import simstadium as ss
from experiments.clubs.club import Club
from tests.calibration.offices import write
from tests.report.samples import words
from tests.worlds import costly, random_club, segment, world


@pytest.fixture(scope="module")
def club():
    return Club(1000)


@pytest.fixture(scope="module")
def fit(club, tmp_path_factory):
    club.write_exports(folder := tmp_path_factory.mktemp("club"), seasons=2)
    return ss.fit(folder, validate=False)


def responses(fit):
    return fit.responses.set_index(["segment", "measure"])


def test_the_scenario_is_of_the_coming_season(club, fit):
    coming, scenario = club.seasons[2026], fit.scenario
    sold = pd.concat(club.history[year][0] for year in (2024, 2025))
    assert fit.years == [2024, 2025] and fit.tickets == sold["quantity"].sum()
    assert [(g.name, g.date, g.category) for g in scenario.games] == list(
        coming.games[["game", "date", "category"]].itertuples(index=False)
    )
    assert list(scenario.segments[0].holders.values()) == club.holders[0].tolist()
    truth = club.revenue(coming.price, coming.season_price)
    assert ss.evaluate(scenario).revenue == pytest.approx(truth, rel=0.08)


def test_intervals_hold_the_clubs_true_rates_and_appeal(club, fit):
    coming, found = club.seasons[2026], responses(fit)
    renewing = club._season_chances(coming.season_price)[:10].sum(axis=1)
    for measure, truth in (
        ("renewal_rate", np.average(renewing, weights=club.holders[0])),
        ("lapsed_share", 0.4),
    ):
        row = found.loc["Members", measure]
        assert row["low"] < truth < row["high"] and row["basis"] == "data"
    assert np.corrcoef(fit.appeal["appeal"], coming.appeal)[0, 1] > 0.85
    assert found.loc[("Public", "elasticity"), "basis"] == "data"


def test_the_recommended_prices_earn_most_of_the_best_gain(club, fit, tmp_path):
    advice = ss.optimize(fit.scenario, "recommended")
    ss.save_prices(advice.prices, tmp_path / "prices.csv")
    score = club.score(*club.read_prices(tmp_path / "prices.csv"))
    assert score["gain"] > 0.6 * score["best_bounded_gain"] > 0
    assert advice.gain_interval[0] < score["gain"] < advice.gain_interval[1]


def test_the_last_season_is_forecast_from_the_one_before(club, fit, tmp_path):
    before, last = (club.history[year][0].eval("quantity * price").sum() for year in (2024, 2025))
    revenue = fit.holdout.set_index("measure").loc["revenue"]
    assert revenue[["actual", "last_year"]].tolist() == [last, before]
    assert revenue["last_year_error"] == pytest.approx(before / last - 1)
    assert abs(revenue["forecast_error"]) < 0.15 and fit.verdict != "unsound"
    fit.save(tmp_path / "club.toml")
    assert ss.load_scenario(tmp_path / "club.toml") == fit.scenario
    page = words((tmp_path / "club-report.html").read_text(encoding="utf-8"))
    assert "the same as last year" in page and "Renewal rate" in page


def one_price(folder):
    fans = segment(size=1500, utility={"price": -0.02})
    members = segment("Members", "season", 200)
    ss.simulate_exports(world(fans, members, seats=[("All", 9999, 40.0)], games="AB"), folder)
    return folder


@pytest.mark.parametrize(
    ("priors", "game", "season", "renewal"),
    [
        ({}, -(0.6**0.5), -(0.225**0.5), 0.806),
        (
            {"game_elasticity": -1.6, "season_elasticity": [-1, -0.81], "renewal_rate": 0.9},
            -1.6,
            -0.9,
            0.9,
        ),
    ],
)
def test_where_the_data_cannot_tell_the_prior_does(tmp_path, priors, game, season, renewal):
    fit = ss.fit(one_price(tmp_path), {"priors": priors, "tastes": "fixed"}, validate=False)
    found = responses(fit)
    wanted = [("Fans", "elasticity"), ("Members", "elasticity"), ("Members", "renewal_rate")]
    assert found["estimate"][wanted].tolist() == pytest.approx([game, season, renewal], rel=0.05)
    assert set(found["basis"]) == {"prior"} and "rests on a prior" in fit.scenario.note
    assert found["low"]["Fans", "elasticity"] < 2 * game
    assert ss.evaluate(fit.scenario).revenue == pytest.approx(fit.revenue, rel=0.02)


def test_a_prior_that_likes_high_prices_is_refused(tmp_path):
    with pytest.raises(ss.InputError, match=r"priors.game_elasticity: 0.5 is past the limit"):
        ss.fit(one_price(tmp_path), {"priors": {"game_elasticity": 0.5}})


def test_price_does_not_stand_in_for_quality(tmp_path):
    """The dear seats sell best, and only the games' differing mark-ups show the response to
    price."""
    utility = {"price": -0.03, "seat_category": {"Dear": 3.5}, "game": {"A": 0.5, "B": -0.5}}
    content = world(
        segment(size=6000, utility=utility),
        seats=[("Dear", 9999, 0), ("Cheap", 9999, 0)],
        games="AB",
    )
    content["prices"] = {"Dear": {"A": 130, "B": 80}, "Cheap": {"A": 26, "B": 16}}
    ss.simulate_exports(content, tmp_path)
    fit = ss.fit(tmp_path, {"tastes": "fixed"})
    dearer = ss.load_prices(content).eval("price = price * 1.1")
    true, found = (
        ss.evaluate(s, dearer).seats_sold / ss.evaluate(s).seats_sold - 1
        for s in (content, fit.scenario)
    )
    assert found == pytest.approx(true, rel=0.4) and len(fit.cross_validation) == 2


def test_a_change_of_price_during_the_sale_identifies_the_response(tmp_path):
    rng, count = np.random.default_rng(0), 6000
    price = np.where(np.arange(count) < count / 2, 40, 52)
    buys = rng.random(count) < 1 / (1 + np.exp(0.05 * price - 1.5))
    times = pd.Timestamp("2025-05-01") + pd.to_timedelta(np.arange(count), "min")
    people = pd.DataFrame({"customer_id": np.arange(1, count + 1), "selection_time": times})
    # One in twenty has a voucher, which tells nothing of what the others were asked.
    paid = np.where(rng.random(count) < 0.05, 0.5, 1) * price
    lines = people.rename(columns={"selection_time": "time"}).assign(
        game="G", section="All", price=paid
    )
    write(
        tmp_path,
        customers=people,
        transactions=lines[buys],
        prices="price_point,game,price\nAll,G,40\n",
    )
    write(tmp_path, seats="section,capacity\nAll,9999\n")
    fit = ss.fit(tmp_path, validate=False)
    row = fit.estimates.set_index("term").loc["price"]
    assert abs(row["estimate"] + 5) < 3 * row["standard_error"] < 2
    assert "100% to 130% of the list" in " ".join(fit.assumptions)
    assert fit.responses["basis"].tolist() == ["data"]


def test_a_game_that_was_played_is_not_taken_for_one_passed_over(tmp_path):
    fans = segment(size=4000, window=[0, 20], utility={"price": -0.02})
    content = world(fans, seats=[("All", 9999, 40.0)], games="AB") | {"sale_opens": "2026-05-01"}
    content["games"][0]["date"], content["games"][1]["date"] = "2026-05-05", "2026-05-30"
    ss.simulate_exports(content, tmp_path)
    scenario = ss.fit(tmp_path, validate=False).scenario
    effects = scenario.segments[0].utility.game
    assert effects["A"] == pytest.approx(effects["B"], abs=0.25)
    true, found = (ss.evaluate(each).by_game["tickets"].tolist() for each in (content, scenario))
    assert found == pytest.approx(true, rel=0.15)


@given(st.integers(0, 10**6))
@costly(6)
def test_any_small_season_fits_and_nobody_likes_high_prices(seed):
    content = random_club(seed, customers=150, seats=120)
    assume(ss.simulate(content, runs=1).revenue > 0)
    with tempfile.TemporaryDirectory() as folder:
        ss.simulate_exports(content, folder)
        fit = ss.fit(folder, validate=False)
    assert all(each.utility.price < 0 for each in fit.scenario.segments)
    tastes = [each.random for each in fit.scenario.segments if each.random]
    assert all(each.lognormal == ["price"] for each in tastes if "price" in each.names)
    assert np.isfinite(fit.estimates[["estimate", "standard_error"]]).all(axis=None)
