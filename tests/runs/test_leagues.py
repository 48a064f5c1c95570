"""Studies and sweeps of a scenario with a part plan and a price type."""

import re

import pytest

import simstadium as ss
from tests.worlds import DATA

CATALOG = DATA / "catalog.toml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds a list that raises the Pair to 80 and gives children half off in Main."""
    prices, folder = ss.load_prices(CATALOG), tmp_path_factory.mktemp("league")
    is_main, is_youth = prices["price_point"] == "Main", prices["price_type"] == "Youth"
    prices.loc[is_main & ~is_youth, "price"] = [40, 30, 40, 80, 90]
    prices.loc[is_main & is_youth, "price"] = [20, 15, 20, 40, 45]
    ss.save_prices(prices, folder / "half.csv")
    return folder


def test_a_study_keeps_plans_and_price_types_apart(folder):
    ss.study(CATALOG, prices=folder / "half.csv", runs=5, out=folder / "out")
    tables, expected = ss.load_results(folder / "out"), ss.evaluate(CATALOG, folder / "half.csv")
    assert (folder / "out/prices/half.csv").read_text() == (folder / "half.csv").read_text()
    types = tables.price_types["half"]
    assert types["revenue"].tolist() == pytest.approx(expected.by_price_type["revenue"].tolist())
    assert (
        types["discount"][0] == 0
        and types["discount"][1] > tables.price_types["current"]["discount"][1]
    )
    assert tables.results["revenue"][1] == pytest.approx(expected.revenue)

    changes = ss.plot.price_changes(tables, policy="half", data=True).query("change != 0")
    assert changes[["game", "today", "price"]].to_numpy().tolist() == [["Pair", 72, 80]]
    assert set(ss.plot.sell_through(tables, data=True)["game"]) == {"Opener", "Midweek", "Derby"}
    assert ss.plot.stadium(tables, policy="half", data=True)["price"].tolist() == [40, 24]
    assert ss.plot.party_sizes(tables, data=True)["share"].tolist()[-3:] == [0.3, 0.4, 0.3]
    text = " ".join(re.sub("<.*?>", " ", (folder / "out/report.html").read_text("utf-8")).split())
    assert "Pair Main 72.00 80.00 10% 80.00 80.00 0%" in text


def test_a_simulated_sweep_counts_a_plans_own_games_and_a_lists_own_terms(folder):
    stated = {"scenario": str(CATALOG), "policies": [str(folder / "half.csv")], "mode": "simulate"}
    row = ss.sweep(stated | {"runs": 8}).table.iloc[0]
    simulated = ss.simulate(CATALOG, folder / "half.csv", runs=8)
    assert row["revenue"] == pytest.approx(simulated.revenue)
    assert row["seats_sold"] == pytest.approx(simulated.by_game["tickets"] @ [1, 1, 1, 2, 3])
