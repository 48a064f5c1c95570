"""Forecasts of a sale that follows a calendar of prices."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.calendar import read_calendar
from tests.forecasting.clubs import OPENS, club, forecast_of, sold_after, surprised, transactions

CALENDAR = pd.DataFrame(
    [
        ("Side", "Derby", 55, "2026-05-08"),
        ("Side", "Late", 90, "2026-05-25"),
        ("End", "Late", 60, "2026-05-25"),
    ],
    columns=["price_point", "game", "price", "from"],
)


@pytest.fixture(scope="module")
def sales():
    return transactions(surprised(club(), Derby=1.0), CALENDAR)


@pytest.mark.parametrize(("key", "opens"), [("list_prices", None), ("prices", "2026-04-30 12:00")])
def test_a_forecast_follows_the_calendar_and_keeps_it(sales, tmp_path, key, opens):
    result = forecast_of(
        club(), sales, tmp_path, as_of="2026-05-21", opens=opens, **{key: CALENDAR}
    )
    late = result.games.iloc[2]
    assert late["tickets_to_come"] == pytest.approx(sold_after(sales, 20)[2], rel=0.15)
    later = sales[(sales["time"] >= OPENS + pd.Timedelta(days=20)) & (sales["game"] == "Late")]
    paid = np.average(later["price"], weights=later["quantity"])
    assert late["revenue_to_come"] / late["tickets_to_come"] == pytest.approx(paid, rel=0.03)
    assert (
        late["revenue_to_come_low"] < paid * later["quantity"].sum() < late["revenue_to_come_high"]
    )
    notes = " ".join(result.notes)
    assert "changes still to come for Late" in notes and "did not pay" not in notes
    changes = result.changes.set_index(["game", "price_point"])
    assert "Late" not in changes.index and changes["price_now"]["Derby", "Side"] == 55
    new = read_calendar(market_of(club()), result.prices)
    assert new.days == [0, 7, 20, 24]
    assert new.lists[-1][1:3, 0].tolist() == [changes["new_price"]["Derby", "Side"], 90]


def test_sales_without_prices_paid_the_calendars(sales, tmp_path):
    result = forecast_of(
        club(), sales.drop(columns="price"), tmp_path, "current", as_of=20, prices=CALENDAR
    )
    so_far = sales[(sales["game"] == "Derby") & (sales["time"] < OPENS + pd.Timedelta(days=20))]
    assert result.games["revenue_so_far"][1] == so_far["price"] @ so_far["quantity"]


def test_a_calendar_that_was_not_followed_is_reported(tmp_path):
    result = forecast_of(
        club(), transactions(club()), tmp_path, "current", as_of=20, prices=CALENDAR
    )
    assert any("of Derby did not pay the calendar's price" in note for note in result.notes)
    with pytest.raises(ss.InputError, match="both have dated rows"):
        ss.forecast(club(), tmp_path, list_prices=CALENDAR, prices=CALENDAR)
