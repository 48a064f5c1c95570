import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments import paper
from simstadium.runs.statistics import paired_gain
from simstadium.search import STUDY_POLICIES
from simstadium.simulation import season


def test_the_evaluator_is_within_15_basis_points_for_every_policy(full_study):
    table = full_study.table
    assert table["name"].tolist() == list(STUDY_POLICIES)
    assert (table["revenue"] / table["simulated_revenue"] - 1).abs().max() < 0.0015


@pytest.mark.parametrize(("policy", "figure"), [("optimal", 5), ("optimal-1-2-3", 6)])
def test_our_prices_beat_the_papers_in_the_simulator(stadium, full_study, policy, figure):
    theirs = ss.simulate(stadium, paper.figure_prices(figure)).run_revenues
    _, (low, _) = paired_gain(full_study.simulations[policy].run_revenues, theirs)
    assert low > 0


def test_more_freedom_never_earns_less(full_study):
    revenue = full_study.table.set_index("name")["revenue"]
    assert (
        revenue["optimal"] >= revenue[["current", "tiered", "season-frozen", "season-blind"]].max()
    )
    assert revenue["season-frozen"] >= revenue["current"]
    assert revenue["optimal-1-2-3-asym"] >= revenue["optimal-1-2-3"]


def test_a_function_is_a_policy(tiny):
    def dearer(scenario):
        """Everything a tenth dearer."""
        prices = ss.load_prices(scenario)
        return prices.assign(price=prices["price"] * 1.1)

    result = ss.study(tiny, dearer, runs=2)
    assert result.tables.descriptions == {"current": "Today's prices.", "dearer": dearer.__doc__}
    expected = ss.evaluate(tiny, dearer(ss.load_scenario(tiny))).revenue
    assert result.table["revenue"].iloc[1] == pytest.approx(expected)


def test_saved_prices_give_the_saved_results(tiny, tmp_path):
    result = ss.study(tiny, runs=20, seed=4, out=tmp_path)
    assert result.tables.left_out == ["optimal-1-2-3", "optimal-1-2-3-asym"]
    saved = pd.read_csv(tmp_path / "results.csv")
    assert saved["name"].tolist() == [
        "current",
        "tiered",
        "optimal",
        "season-frozen",
        "season-blind",
        "recommended",
    ]
    for row in saved.itertuples():
        prices = tmp_path / "prices" / f"{row.name}.csv"
        assert ss.evaluate(tiny, prices).revenue == pytest.approx(row.revenue)
        assert ss.simulate(tiny, prices, runs=20, seed=4).revenue == pytest.approx(
            row.simulated_revenue
        )
        assert row.simulated_gain == pytest.approx(
            row.simulated_revenue / saved["simulated_revenue"][0] - 1
        )


def test_own_policies_are_compared_with_today_and_stay_in_the_folder(tiny, tmp_path):
    result = ss.study(
        tiny, [{"name": "../up", "constraints": {"ceiling": 150}}], runs=2, out=tmp_path
    )
    assert list(result.optima) == ["current", "../up"]
    assert sorted(path.name for path in (tmp_path / "prices").iterdir()) == [
        "___up.csv",
        "current.csv",
    ]


@pytest.mark.parametrize(
    ("policies", "message"),
    [(["optimal-1-2-3"], "for 6 games"), (["tiered", "tiered"], "own name")],
)
def test_bad_policies_are_refused_before_anything_is_written(tiny, tmp_path, policies, message):
    with pytest.raises(ss.InputError, match=message):
        ss.study(tiny, policies, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_simpy_check_notices_a_difference(plain, monkeypatch):
    def backwards(catalog, books, population):
        season.replay(catalog, books, population._replace(order=population.order[::-1].copy()))

    monkeypatch.setattr(season, "run_agents", backwards)
    with pytest.raises(RuntimeError, match="disagree"):
        ss.study(plain, ["current"], runs=2)


def test_a_stadium_without_customers_has_no_gain_to_report(tiny, tmp_path):
    for each in tiny["segments"]:
        each["size"] = 0
    table = ss.study(tiny, runs=2, out=tmp_path).table
    assert (table["revenue"] == 0).all() and np.isnan(table["simulated_gain"]).all()
