"""How `forecast` reads a running sale."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.forecasting.prices_charged import _standing_prices
from tests.forecasting.clubs import (
    GAMES,
    OPENS,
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
