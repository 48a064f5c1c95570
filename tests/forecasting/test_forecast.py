"""`forecast`, from an office's files."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.forecasting import demand
from simstadium.forecasting.prices_charged import _standing_prices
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
    monkeypatch.setattr(demand, "_LEAST_THREADED", 0)
    monkeypatch.setattr(demand, "spare_threads", lambda: 3)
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
    assert bids["Derby"] > 10 and abs(bids["Late"]) < 1

    def change_on_day_10(sale):
        if sale.day == 10:
            grid = result.prices.pivot(index="game", columns="seat_category", values="price")
            sale.set_prices(grid.loc[GAMES])

    fixed, changed = (
        ss.simulate(truth, runs=8, rules=rules).revenue for rules in ([], [change_on_day_10])
    )
    assert changed - fixed == pytest.approx(result.games["revenue_added"].sum(), rel=0.3)


def test_a_past_as_of_uses_only_the_sales_before_it(sales, tmp_path):
    cut = forecast_of(CLUB, until(sales, 20), tmp_path, as_of="2026-05-21")
    for moment in ("2026-05-21 00:00", 20, "20", pd.Timestamp("2026-05-21").date()):
        whole = forecast_of(CLUB, sales, tmp_path, as_of=moment)
        pd.testing.assert_frame_equal(whole.games, cut.games)


def test_a_return_counts_only_once_it_is_made(sales, tmp_path):
    early = until(sales, 5).assign(return_time=pd.NaT)
    early.loc[early.query("game == 'Late'").index[:9], "return_time"] = OPENS + pd.Timedelta(days=8)
    before, after = (forecast_of(CLUB, early, tmp_path, as_of=day).games for day in (6, 9))
    returned = early["quantity"][early["return_time"].notna()].sum()
    assert (after["seats_left"] - before["seats_left"]).tolist() == [0, 0, returned]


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


def test_prices_that_changed_are_read_from_the_sales(tmp_path):
    def raise_on_day_10(sale):
        if sale.day == 10:
            sale.set_prices(sale.prices.loc[["Derby"]] + 10)

    sales = until(transactions(CLUB, rules=[raise_on_day_10]), 20)
    sales.loc[sales.query("game != 'season'").index[::7], "price"] /= 2  # Concessions.
    result = forecast_of(CLUB, sales, tmp_path, "current")
    assert result.prices.query("seat_category == 'West'")["price"].tolist() == [50, 70, 50, 136]
    assert result.games["appeal_change"].abs().max() < 0.15
    stated = pd.DataFrame({"price_point": ["Side"], "game": ["Late"], "price": [44]})
    with pytest.warns(ss.InputWarning):
        result = forecast_of(CLUB, sales, tmp_path, "current", prices=stated)
    assert result.prices.query("seat_category == 'West'")["price"].tolist() == [50, 70, 44, 136]


@pytest.mark.parametrize(
    ("paid", "standing"),
    [
        ([50, 50, 25, 50, 25, 25, 50, 25], [50]),
        ([50, 50, 55, 57, 60, 60, 70], [50, 55, 57, 60]),
        ([50, 50, 80, 50, 50, 45, 45, 45], [50, 45]),
        ([25, 50, 50, 50, 25, 25], [50]),
        ([*[50] * 9, 40] * 5 + [40] * 9, [50, 40]),
        ([25], []),
        ([50, 50, 45, 45, 45, 50], [50, 45, 50]),
    ],
)
def test_a_concession_is_no_change_of_price(paid, standing):
    runs = _standing_prices(np.arange(len(paid)) + 0.5, np.array(paid, float), 50)
    assert [price for _, price in runs] == standing


def test_day_0_is_the_first_sale_and_not_a_stray_one(sales, tmp_path):
    undated = CLUB | {"sale_opens": None, "games": [{"name": name} for name in GAMES]}
    early = until(sales, 20)
    stray = early.query("game == 'Late'")[:1].assign(time=OPENS - pd.Timedelta(days=25))
    result = forecast_of(undated, pd.concat([stray, early]), tmp_path)
    assert result.day == pytest.approx(20, abs=0.1)
    assert forecast_of(undated, early, tmp_path, opens="2026-04-29").day == pytest.approx(
        22, abs=0.1
    )


def test_dates_without_times_read_about_the_same(sales, tmp_path):
    exact = forecast_of(CLUB, until(sales, 20), tmp_path)
    dated = forecast_of(CLUB, until(sales, 20).assign(time=sales["time"].dt.date), tmp_path)
    assert dated.day == 20
    assert dated.games["tickets_to_come"].to_numpy() == pytest.approx(
        exact.games["tickets_to_come"], rel=0.01
    )


def test_comps_and_groups_take_seats_but_show_no_demand(sales, tmp_path):
    early = until(sales, 20)
    more = early.query("game == 'Late'")[-2:].assign(
        quantity=300, price=[0, 50], customer_id=[-1, -2], section=101
    )
    plain, full = (
        forecast_of(CLUB, each, tmp_path).games for each in (early, pd.concat([early, more]))
    )
    assert (plain["seats_left"] - full["seats_left"]).tolist() == [0, 0, 600]
    assert full["appeal_change"].to_numpy() == pytest.approx(plain["appeal_change"], abs=1e-3)


def test_seats_kept_for_groups_and_allotments_are_counted_once(sales, tmp_path):
    early, seats = until(sales, 20), CLUB["seat_categories"]
    group = early.query("game == 'Late'")[-1:].assign(quantity=150, customer_id=-1, section=104)
    kept = CLUB | {"seat_categories": [*seats[:2], seats[2] | {"capacity": 1300, "set_aside": 200}]}
    away = {"name": "Away", "seats": 300, "games": ["Derby"], "day": 10, "returned": 100}
    plain, fitted, allotted = (
        forecast_of(scenario, pd.concat([early, group]), tmp_path).games
        for scenario in (CLUB, kept, CLUB | {"sale": {"allotments": [away]}})
    )
    assert (plain["seats_left"] - fitted["seats_left"]).tolist() == [200, 200, 50]
    assert (plain["seats_left"] - allotted["seats_left"]).tolist() == [0, 200, 0]
    assert plain["sold_to_groups"].tolist() == [0, 0, 150]


def test_a_game_missing_from_the_sales_is_not_taken_for_dead(sales, tmp_path):
    result = forecast_of(CLUB, until(sales, 20).query("game != 'Early'"), tmp_path)
    assert result.games["tickets_to_come"][0] > 0.5 * sold_after(sales, 20)[0]
    assert any(note.startswith("Early: nothing has sold") for note in result.notes)


def test_impossible_clocks_are_refused_and_a_late_stray_does_not_move_now(sales, tmp_path):
    early = until(sales, 20)
    with pytest.raises(ss.InputError, match="before the opening"):
        forecast_of(CLUB, early, tmp_path, opens="2026-06-01")
    with pytest.raises(ss.InputError, match="one has been played"):
        forecast_of(CLUB, until(sales, 0), tmp_path, as_of="2026-06-05")
    stray = early[-1:].assign(time=OPENS + pd.Timedelta(days=44), game="Late", customer_id=-1)
    result = forecast_of(CLUB, pd.concat([early, stray]), tmp_path)
    assert result.day == pytest.approx(20, abs=0.1) and "long after" in " ".join(result.notes)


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


def test_a_scenario_without_sections_places_sales_by_price_and_says_so(sales, tmp_path):
    bare = CLUB | {"seat_categories": [each | {"sections": []} for each in CLUB["seat_categories"]]}
    plain, guessed = (forecast_of(each, until(sales, 20), tmp_path) for each in (CLUB, bare))
    assert "placed by the price paid" in " ".join(guessed.notes)
    assert guessed.games["seats_left"].tolist() == plain.games["seats_left"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: s.assign(time=s["time"] - pd.Timedelta(days=365)),
            "another season: .* long before",
        ),
        (lambda s: s.assign(time=s["time"] + pd.Timedelta(days=365)), "another season: .* after"),
        (lambda s: s.assign(year=2025), "another season: they are for 2025"),
        (lambda s: s.replace({"game": {"season": "Season 2025"}}), "another season"),
        (lambda s: s.replace({"game": {"Derby": "Darby"}}), 'unknown game "Darby". Did you mean'),
        (lambda s: s.replace({"section": {104: 204}}), 'unknown section "204"'),
        (lambda s: s.assign(quantity=s["quantity"] * 4), r'rows .*: sales above capacity: "West"'),
        (lambda s: s.drop(columns="time"), "no times"),
    ],
)
def test_wrong_sales_are_refused_by_file_and_row(sales, tmp_path, change, message):
    with pytest.raises(ss.InputError, match=f"transactions.csv.*{message}"):
        forecast_of(CLUB, change(until(sales, 20)), tmp_path)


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
