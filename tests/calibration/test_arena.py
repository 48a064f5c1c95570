"""The paper's model, as a whole chain, on exports that were made from known tastes by other code
than ours."""

import base64
import re

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments.round_trip import errors_in_standard_errors, loss
from tests.calibration.offices import ARENA, arena_tables, write

PAPER = {"model": "paper"}
ALUMNI = PAPER | {"segments": {"Alumni": {"games": ["G1", "G2", "G3"]}}}


@pytest.fixture(scope="module")
def truth():
    return ss.load_scenario(ARENA / "truth.toml")


@pytest.fixture(scope="module")
def fit():
    return ss.fit(ARENA / "exports", ALUMNI)


def test_totals_and_layout_are_as_read(fit, truth):
    assert (fit.tickets, fit.revenue) == (17_874, 2_375_141)
    assert fit.scenario.games == truth.games
    seats = [each.model_copy(update={"sections": []}) for each in fit.scenario.seat_categories]
    assert seats == truth.seat_categories
    pd.testing.assert_frame_equal(ss.load_prices(fit.scenario), ss.load_prices(truth))
    assert (fit.rows["fate"] == "used").all() and len(fit.rows) == 3600 + 8 + 20 + 6051


def test_segments_have_their_true_sizes_windows_and_parties(fit, truth):
    fitted = {segment.name: segment for segment in fit.scenario.segments}
    for true in truth.segments:
        found = fitted[true.name]
        assert (found.size, found.channel, found.games) == (true.size, true.channel, true.games)
        assert found.window == pytest.approx(true.window, abs=0.5)
        assert found.quantity == pytest.approx(true.quantity, abs=3 * 0.5 / true.size**0.5)


def test_the_summary_is_that_of_the_raw_sales(fit):
    tables = arena_tables()
    sales = tables["transactions"].merge(tables["customers"][["customer_id", "segment"]])
    donors, row = sales[sales["segment"] == "Donors"], fit.segments.set_index("name").loc["Donors"]
    assert row["price_std"] == pytest.approx(donors["price"].std())
    assert row["quantity_mean"] == pytest.approx(donors["quantity"].mean())
    assert row["games_mean"] == pytest.approx(donors.groupby("customer_id").size().mean())


def test_single_game_estimates_are_within_three_standard_errors(fit, truth):
    errors = errors_in_standard_errors(fit.estimates, truth)[["Donors", "Alumni"]]
    assert len(errors) == 35 and errors.abs().max() < 3


def test_members_estimates_match_what_the_truth_implies_without_distance(fit):
    # Their prices are exactly 7.2 - 1.68 (distance - 1) - 3.36 (north or south), in hundreds.
    implied = {
        "price": -0.2 + 0.5 / 1.68,
        "direction.East": -0.3,
        "direction.North": 0.5,
        "direction.South": 0.2,
    }
    found = fit.estimates.query("segment == 'Members'").set_index("term").loc[list(implied)]
    assert ((found["estimate"] - pd.Series(implied)).abs() < 3 * found["standard_error"]).all()


def test_what_cannot_be_identified_is_dropped_and_said(fit):
    dropped = fit.estimates.query("dropped != ''").set_index(["segment", "term"])["dropped"]
    assert set(dropped.index) == {
        ("Members", "distance"),
        ("Donors", "seats_left.200"),
        ("Donors", "seats_left.100"),
    }
    assert "never met" in dropped["Donors", "seats_left.100"]
    warnings = " ".join(fit.warnings)
    assert "Members: the price coefficient is positive" in warnings
    assert "Donors: price is identified by little variation" in warnings


def test_prices_from_the_fit_lose_under_half_a_percent(fit, truth):
    assert -1e-4 < loss(fit.scenario, truth) < 0.005


def test_the_scenario_keeps_covariances_and_prices_seen(fit):
    donors = next(segment for segment in fit.scenario.segments if segment.name == "Donors")
    table = fit.estimates.query("segment == 'Donors' and dropped == ''")
    assert donors.estimates.names == table["term"].tolist()
    assert np.diagonal(donors.estimates.covariance) ** 0.5 == pytest.approx(
        table["standard_error"], rel=1e-5
    )
    assert fit.scenario.prices_seen["Club"].to_dict() == {"game": [150, 210], "season": [720, 720]}


def test_richer_models_fit_and_predict_better(fit):
    for table in (fit.comparison, fit.cross_validation):
        for _, values in table.groupby("segment")["log_likelihood"]:
            assert len(values) == 3 and values.is_monotonic_increasing
    in_sample = fit.comparison.set_index(["segment", "model"])["log_likelihood"]
    held_out = fit.cross_validation.set_index(["segment", "model"])["log_likelihood"]
    assert (held_out - in_sample).dropna().between(-100, 0).all()
    assert len(fit.game_validation) == 3 * (3 + 4)


def test_the_backtest_reproduces_last_season(fit):
    games = fit.backtest.groupby("game").sum(numeric_only=True)
    assert games["actual_revenue"].sum() == 2_375_141
    assert games["predicted_revenue"].to_numpy() == pytest.approx(games["actual_revenue"], rel=0.03)
    assert (fit.pace["predicted"] - fit.pace["actual"]).abs().max() < 0.04 * fit.pace[
        "actual"
    ].max()


def test_what_is_saved_runs_a_study_and_names_no_customer(fit, tmp_path):
    fit.save(tmp_path / "team.toml")
    assert ss.load_scenario(tmp_path / "team.toml") == fit.scenario
    assert ss.study(tmp_path / "team.toml", "optimal", runs=5).optima["optimal"].gain > 0.03
    page = (tmp_path / "team-report.html").read_text(encoding="utf-8")
    figures = re.findall(r"base64,([^\"]+)", page)
    assert len(figures) == 2 and b"Tickets predicted" in base64.b64decode(figures[0])
    ids = set(arena_tables()["customers"]["customer_id"].astype(str))
    for text in (re.sub(r"base64,[^\"]+", "", page), (tmp_path / "team.toml").read_text()):
        assert ids.isdisjoint(re.findall(r"(?<![\d.])\d{6}(?![\d.])", text))


@pytest.mark.parametrize("shape", ["block", "ticket"])
def test_other_shapes_give_the_very_same_scenario(fit, shape):
    settings = ALUMNI | {"files": {"transactions": f"../other-shapes/transactions-by-{shape}.csv"}}
    if shape == "ticket":
        german = {"customer_id": "Kunde", "game": "Veranstaltung", "section": "Block"}
        german |= {"price": "Preis (€)", "date": "Datum", "time": "Uhrzeit"}
        settings |= {
            "columns": {"transactions": german},
            "values": {"game": {"Dauerkarte": "season"}},
        }
    other = ss.fit(ARENA / "exports", settings, validate=False)
    assert (other.tickets, other.revenue) == (17_874, 2_375_141)
    # Only what tells of the files themselves may differ, as the verdict's warnings do.
    own = ("season_name", "currency", "exports", "verdict")
    alike = {key: getattr(fit.scenario, key) for key in own}
    assert other.scenario.model_copy(update=alike) == fit.scenario


def test_from_buyers_alone_the_market_size_is_estimated(truth, tmp_path):
    tables = arena_tables()
    bought = tables["customers"]["customer_id"].isin(tables["transactions"]["customer_id"])
    fit = ss.fit(write(tmp_path, **tables | {"customers": tables["customers"][bought]}), ALUMNI)
    sizes = fit.estimates.query("term == 'size'").set_index("segment")
    assert (
        (sizes["estimate"] - pd.Series({"Donors": 1350, "Alumni": 1650})).abs()
        < 3 * sizes["standard_error"]
    ).all()
    assert (sizes["standard_error"] < 0.1 * sizes["estimate"]).all()
    assert sum("buyers only" in warning for warning in fit.warnings) == 2
    assert fit.cross_validation["mae"].max() < 0.03
    assert loss(fit.scenario, truth) < 0.005


@pytest.mark.long
def test_with_one_game_an_order_the_market_size_is_assumed_or_stated(tmp_path):
    tables = arena_tables()
    orders = (
        tables["transactions"].drop(columns="customer_id").rename_axis("Order code").reset_index()
    )
    write(tmp_path, **tables | {"customers": None, "transactions": orders})
    assumed = ss.fit(tmp_path, PAPER, validate=False)
    assert assumed.segments["size_basis"].tolist() == ["listed", "assumed"]
    assert "is assumed" in assumed.scenario.note
    stated = ss.fit(
        tmp_path, PAPER | {"segments": {"Single games": {"size": 30_000}}}, validate=False
    )
    assert stated.scenario.segments[1].size == 30_000
    for fit in (assumed, stated):
        assert fit.backtest["predicted_revenue"].sum() == pytest.approx(2_375_141, rel=0.03)


@pytest.mark.parametrize("model", ["paper", "club"])
def test_next_seasons_list_sets_sizes_and_loses_its_ids(tmp_path, model):
    listed = arena_tables()["customers"].iloc[:2000]
    listed.to_csv(tmp_path / "next.csv", index=False)
    ss.fit(
        ARENA / "exports",
        ALUMNI | {"model": model, "tastes": "fixed"},
        applicants=tmp_path / "next.csv",
        validate=False,
        out=tmp_path / "a" / "team.toml",
    )
    (tmp_path / "a").rename(tmp_path / "moved")
    assert pd.read_csv(tmp_path / "moved" / "team-applicants.csv").columns.tolist() == [
        "segment",
        "day",
        "quantity",
    ]
    people = ss.simulate(
        tmp_path / "moved" / "team.toml", runs=1, events=True
    ).events.drop_duplicates("customer")
    if model == "club":  # Holders come from the sales, and keep their ids if they lapse.
        people, listed = people.query("phase != 'season'"), listed.query("channel != 'season'")
    assert (
        people.groupby("segment", observed=True)["party"].sum().to_dict()
        == listed.groupby("segment")["quantity"].sum().to_dict()
    )
