"""`forecast`, from an office's files."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.numerics.threads import on_one_thread
from tests.forecasting.clubs import (
    GAMES,
    OPENS,
    PEAKED,
    club,
    forecast_of,
    sold_after,
    surprised,
    transactions,
)

CLUB = club()


@pytest.fixture(scope="module")
def sales():
    return transactions(surprised(CLUB, Derby=1.2, Late=-0.8))


def until(sales, day):
    return sales[sales["time"] < OPENS + pd.Timedelta(days=day)]


def test_forecasts_are_near_what_then_sells_and_their_intervals_hold_it(tmp_path):
    seasons = [transactions(surprised(CLUB, Derby=1.2, Late=-0.8), seed=n) for n in range(8)]
    games = pd.concat(
        forecast_of(CLUB, until(each, 20), tmp_path, runs=50).games for each in seasons
    )
    later, sold = (np.array([sold_after(each, day) for each in seasons]) for day in (20, -1))
    assert games["sold"].tolist() == (sold - later).ravel().tolist()
    assert games["tickets_to_come"].groupby(level=0).sum().tolist() == pytest.approx(
        later.sum(axis=0), rel=0.06
    )
    low, high = (games[f"tickets_to_come_{end}"] for end in ("low", "high"))
    assert ((low <= later.ravel()) & (later.ravel() <= high)).mean() > 0.85
    assert ((high - low) / games["tickets_to_come"]).mean() < 0.4
    assert (games["sold"] + games["season_seats"] + games["seats_left"] == 4500).all()
    assert (games["sold"] > games["expected_sold_high"])[1].all()


def test_threads_change_no_figure(sales, tmp_path, monkeypatch):
    with on_one_thread():
        alone = forecast_of(CLUB, until(sales, 20), tmp_path, runs=2)
    monkeypatch.setattr("simstadium.evaluation.uncertainty._LEAST_THREADED", 0)
    shared = forecast_of(CLUB, until(sales, 20), tmp_path, runs=2)
    assert len(alone.changes)
    for table in ("results", "prices", "bid_prices", "pace"):
        assert getattr(shared.tables, table).equals(getattr(alone.tables, table))


def test_a_hot_game_goes_up_and_a_cold_one_down_and_the_simulator_agrees(tmp_path):
    scenario = club(seats=1000)
    truth = surprised(scenario, Derby=2, Late=-1)
    result = forecast_of(scenario, until(transactions(truth), 10), tmp_path)
    side = result.changes.query("price_point == 'Side'").set_index("game")["change"]
    assert side["Derby"] > 0.1 and side["Late"] < 0
    assert result.games["sell_out_chance"][1] > 0.5 > result.games["sell_out_chance"][2]
    bids = result.bid_prices.groupby("game")["bid_price"].max()
    assert bids["Derby"] > 10 and abs(bids["Late"]) < 0.05 * 50

    def change_on_day_10(sale):
        if sale.day == 10:
            grid = result.prices.pivot(index="game", columns="seat_category", values="price")
            sale.set_prices(grid.loc[GAMES])

    fixed, changed = (
        ss.simulate(truth, runs=8, rules=rules).revenue for rules in ([], [change_on_day_10])
    )
    assert changed - fixed == pytest.approx(result.games["revenue_added"].sum(), rel=0.3)


def test_a_gap_in_the_data_is_no_lack_of_demand(tmp_path):
    scenario = club(seats=1000)
    early = until(transactions(surprised(scenario, Derby=1.3)), 20)
    plain, gap = (forecast_of(scenario, early, tmp_path, as_of=day) for day in (None, 26))
    for column in ("tickets_to_come", "sell_out_chance"):
        assert gap.games[column].tolist() == pytest.approx(plain.games[column].tolist(), rel=0.01)
    assert (
        gap.day == 26 and 0 < gap.games["revenue_added"].sum() < plain.games["revenue_added"].sum()
    )


def test_a_rise_behind_pace_has_its_reason_and_a_sure_sell_out_has_an_interval(tmp_path):
    scenario = club(seats=2500, utility={"price": -0.8, "keenness": -1.5, "game": {"Derby": 2}})
    scenario["segments"][1]["size"] = 8000
    early = until(transactions(surprised(scenario, Late=-0.4)), 20)
    result = forecast_of(scenario, early, tmp_path)
    derby, lines = (
        result.games.loc[1],
        dict(each.split(": ") for each in str(result).splitlines() if ": " in each),
    )
    assert derby["sell_out_chance"] == 1
    assert derby["tickets_to_come_low"] < derby["tickets_to_come_high"] - 10 < derby["seats_left"]
    assert "behind pace" in lines["Late"] and "the rise costs" in lines["Late"]
    assert "likely to sell out" in lines["Derby"]


def test_a_change_of_price_teaches_the_elasticity(tmp_path):
    doubt = {"name": "response", "names": ["price"], "standard_errors": [0.4]}
    scenario = club(size=9000, seats=9000) | {"doubts": [doubt]}
    truth = ss.load_scenario(scenario).to_dict()
    utility = truth["segments"][1]["utility"]
    utility |= {"price": -6.0, "keenness": 0.1}

    def change(sale):
        if sale.day in (10, 20):
            sale.set_prices(sale.prices.loc[GAMES[1:]] * (1.4 if sale.day == 10 else 1 / 1.4))

    sales = transactions(truth, rules=[change])
    before, after = (
        forecast_of(scenario, until(sales, day), tmp_path, "current", runs=2) for day in (9, 28)
    )
    cheap, dear = (
        ss.evaluate(truth, ss.load_prices(truth).eval(f"price = price * {factor}"))
        .by_game["tickets"][:3]
        .sum()
        for factor in (0.99, 1.01)
    )
    low, high = after.elasticity_interval
    assert low < np.log(dear / cheap) / 0.02 < high and after.elasticity < before.elasticity
    assert high - low < 0.5 * np.ptp(before.elasticity_interval)


def test_a_game_is_over_once_the_days_usual_hours_of_sale_are(sales, tmp_path):
    early = until(sales, 30)
    dates = early["time"].dt.floor("D")
    by_day = early.assign(
        time=(dates + (early["time"] - dates) / 3 + pd.Timedelta(hours=9)).dt.floor("s")
    )
    noon = by_day[by_day["time"] < OPENS + pd.Timedelta(days=29.5)]
    evening, midday = (
        forecast_of(CLUB, each, tmp_path, "current", runs=2) for each in (by_day, noon)
    )
    assert evening.day == 30 and not evening.games["is_open"][0]
    assert midday.games["is_open"][0]


def test_played_games_are_closed(sales, tmp_path):
    result = forecast_of(CLUB, sales, tmp_path, as_of="2026-06-01")
    assert result.games["is_open"].tolist() == [False, True, True]
    assert result.games.filter(like="_to_come").iloc[0].eq(0).all()
    assert "Early" not in result.changes["game"].tolist() and len(result.changes)
    over = forecast_of(CLUB, sales, tmp_path, as_of="2026-08-01", out=tmp_path / "out")
    assert over.gain == 0 and "The sale is over" in str(over)


@pytest.mark.parametrize("kept", ["header", "season tickets", "as_of"])
def test_nothing_sold_gives_the_pre_season_forecast(sales, tmp_path, kept):
    rows = {"header": sales[:0], "season tickets": until(sales, 0), "as_of": sales}[kept]
    result = forecast_of(CLUB, rows, tmp_path, as_of="2026-01-01" if kept == "as_of" else None)
    expected = ss.evaluate(CLUB).by_game["tickets"][:-1].to_numpy()
    assert result.games["tickets_to_come"].to_numpy() == pytest.approx(expected, rel=0.01)
    assert result.games["sold"].sum() == 0 and "pre-season" in result.notes[0]


def test_a_peaked_sale_is_not_called_behind(tmp_path):
    peaked = club(arrivals=PEAKED)
    sales = transactions(peaked)
    knowing, even = (forecast_of(each, sales, tmp_path, as_of=25).games for each in (peaked, CLUB))
    later = sold_after(sales, 25)
    assert knowing["tickets_to_come"].to_numpy() == pytest.approx(later, rel=0.12)
    assert even["tickets_to_come"][0] < 0.5 * later[0]


def test_no_input_is_overwritten(sales, tmp_path):
    ss.save_prices(ss.load_prices(CLUB), listed := tmp_path / "out" / "prices.csv")
    for key in ("prices", "list_prices"):
        with pytest.raises(ss.InputError, match="input"):
            forecast_of(CLUB, until(sales, 3), tmp_path, out=listed.parent, **{key: listed})
    with pytest.raises(ss.InputError, match="holds the sales"):
        ss.forecast(CLUB, tmp_path, out=tmp_path)


def test_the_best_prices_for_the_worst_draws_are_no_mere_cents_from_todays(sales, tmp_path):
    policy = {"worst_share": 0.2, "constraints": {"max_change": 0.25}}
    result = forecast_of(CLUB, until(sales, 20), tmp_path, policy)
    assert result.gain > 0.003 and result.changes["change"].abs().max() > 0.05


def test_bad_arguments_are_refused(sales, tmp_path):
    for settings, message in (
        ({"as_of": "05/06/2026"}, "as_of: .* is not a date"),
        ({"as_of": -3}, "no day of a sale"),
        ({"policy": "tiered"}, "does not search"),
        ({"runs": 1}, "runs"),
    ):
        with pytest.raises(ss.InputError, match=message):
            forecast_of(CLUB, until(sales, 3), tmp_path, **settings)
    with pytest.raises(ss.InputError, match="only during a sale"):
        ss.optimize(CLUB, "repricing")


def test_the_saved_results_rebuild_the_report_and_keep_names_as_text(sales, tmp_path):
    name = "=<b>Derby</b> $1$"
    odd = ss.load_scenario(CLUB).to_dict()
    odd["games"][1]["name"] = name
    for table in (*odd["prices"].values(), odd["segments"][1]["utility"]["game"]):
        table[name] = table.pop("Derby")
    renamed = until(sales, 20).replace({"game": {"Derby": name}})
    result = forecast_of(odd, renamed, tmp_path, out=(out := tmp_path / "out"))
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;Derby" in page and "<b>Derby" not in page
    assert page.index("need action") < page.index("Every game")
    pd.testing.assert_frame_equal(ss.load_prices(odd, out / "prices.csv"), result.prices)
    pd.testing.assert_frame_equal(ss.load_results(out).pace, result.pace)
    curve = ss.plot.pace(out, game=name, data=True)
    assert curve["forecast"].iloc[-1] == pytest.approx(
        result.games["sold"][1] + result.games["tickets_to_come"][1]
    )
