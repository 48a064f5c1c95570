"""Each fit back-tests `forecast`, at an arena whose sales our model does not describe."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from tests.forecasting.clubs import arena, uneven_sale


def fitted(folder, seasons):
    """Fit seasons that end in 2025, with 2026 to come."""
    folder.mkdir()
    years = range(2026 - len(seasons), 2027)
    games = [
        {"game": f"{year} {game['name']}", "year": year, "date": in_year(game["date"], year)}
        for year in years
        for game in arena()["games"]
    ]
    pd.DataFrame(games).to_csv(folder / "games.csv", index=False)
    pd.DataFrame({"section": ["Bowl"], "capacity": 9000}).to_csv(folder / "seats.csv", index=False)
    sales = pd.concat(map(exported, seasons, years))
    sales.to_csv(folder / "transactions.csv", index=False)
    return ss.fit(folder, validate=False)


def in_year(time, year):
    return pd.to_datetime(time) - pd.Timedelta(days=364 * (2026 - year))


def exported(sales, year):
    time = pd.Timestamp(arena()["sale_opens"]) + pd.to_timedelta(sales["day"], "D").dt.floor("s")
    columns = {"order_id": [f"{year}-{n}" for n in range(len(sales))], "time": in_year(time, year)}
    table = sales.assign(game=f"{year} " + sales["game"], section="Bowl", price=50, **columns)
    return table.drop(columns=["day", "number"])


def forecast_and_sold(fit, sales, folder, day=50):
    exported(sales[sales["day"] < day], 2026).to_csv(path := folder / "sales.csv", index=False)
    result = ss.forecast(fit.scenario, path, "current", runs=20)
    later = sales[sales["day"] >= day]
    return result, np.bincount(later["number"], later["quantity"], len(result.games))


def test_a_fit_learns_to_distrust_early_sales_and_follows_a_weak_season(tmp_path):
    fit = fitted(tmp_path / "past", [uneven_sale(0, timing=0.8, swings=0.2)])
    sales = uneven_sale(1, timing=0.8, swings=0.2, level=0.55)
    result, sold = forecast_and_sold(fit, sales, tmp_path)
    games = result.games
    ours, picked = ((games[key] - sold).abs().sum() for key in ("tickets_to_come", "pick_up"))
    assert ours < 0.5 * picked and ours < 0.35 * sold.sum()
    assert (
        (games["tickets_to_come_low"] <= sold) & (sold <= games["tickets_to_come_high"])
    ).mean() > 0.85
    assert fit.scenario.forecasting.pick_up.in_total == 0  # One season cannot test that.
    assert any("pick-up" in note and "larger misses" in note for note in result.notes)

    fit.save(path := tmp_path / "arena.toml")
    assert ss.load_scenario(path).forecasting == fit.scenario.forecasting
    assert "All these days" in (tmp_path / "arena-report.html").read_text()


def test_the_backtests_pick_up_is_that_of_a_spreadsheet(tmp_path):
    before, last = uneven_sale(2), uneven_sale(3, level=0.6)
    table = fitted(tmp_path / "past", [before, last]).forecast_backtest
    ends = before["day"].groupby(before["number"]).max().apply(np.ceil)
    for cut in table[:-1].itertuples():
        day = (pd.Timestamp(cut.date) - in_year(arena()["sale_opens"], 2025)).days
        later = last[last["day"] >= day].groupby("number")["quantity"].sum()
        to_go = before["number"].map(ends) - before["day"]
        picked = [before["quantity"][to_go <= ends[n] - day].sum() / len(ends) for n in later.index]
        assert (cut.games, cut.sold) == (len(later), later.sum())
        assert cut.pick_up_error == pytest.approx(
            (later - picked).abs().sum() / later.sum(), abs=0.03
        )
    assert table["error"].iloc[-1] < table["pick_up_error"].iloc[-1] / 3


def test_where_early_sales_mislead_it_leans_on_pick_up_and_widens_its_intervals(tmp_path):
    seasons = [uneven_sale(4), uneven_sale(5, early_rush=4.0)]
    learned = fitted(tmp_path / "past", seasons).scenario.forecasting
    assert learned.pick_up.in_total >= 0.5 and learned.widening > 1.2
    assert "Leaning on pick-up" in learned.note and "times as wide" in learned.note


def test_a_pick_up_whose_days_and_tickets_do_not_match_is_refused():
    stated = {"pick_up": {"days": [0, 7], "tickets": [0]}}
    with pytest.raises(ss.InputError, match=r"forecasting\.pick_up: give rising days"):
        ss.load_scenario(arena() | {"forecasting": stated})
