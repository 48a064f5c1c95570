"""How `forecast` reads a running sale's days, seats and prices."""

import math

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.forecasting.prices_charged import _standing_prices
from tests.forecasting.clubs import GAMES, OPENS, PEAKED, club, surprised, transactions
from tests.forecasting.readings import read, sold_by_game

CLUB, PEAKED_CLUB = club(size=1500), club(size=1500, arrivals=PEAKED)
UNDATED = CLUB | {"sale_opens": None, "games": [{"name": name} for name in GAMES]}
ALL_SEEN = (0, math.inf)


def days(number):
    return pd.Timedelta(days=number)


def until(sales, day):
    return sales[sales["time"] < OPENS + days(day)]


def singles_from(sales, day):
    return sales[(sales["time"] >= OPENS + days(day)) | (sales["game"] == "season")]


def notes(reading):
    return " ".join(reading.notes)


@pytest.fixture(scope="module")
def sales():
    return transactions(surprised(CLUB, Derby=1.2, Late=-0.8))


@pytest.fixture(scope="module")
def early(sales):
    return until(sales, 20)


@pytest.fixture(scope="module")
def peaked():
    return until(transactions(PEAKED_CLUB), 25)


@pytest.fixture
def reading(tmp_path):
    def of(scenario, sales, **moments):
        sales.to_csv(path := tmp_path / "transactions.csv", index=False)
        return read(scenario, path, **moments)

    return of


def test_a_clean_file_needs_no_note(reading, early):
    found, singles = reading(CLUB, early), early.query("game != 'season'")
    assert (found.notes, found.opens, found.sale.seen) == ([], OPENS, ALL_SEEN)
    assert sold_by_game(found) == singles.groupby("game")["quantity"].sum()[GAMES].tolist()
    plans = early.query("game == 'season'")
    assert found.plan_sales.tickets.sum() == plans["quantity"].sum()
    assert found.plan_sales.revenue.sum() == plans["quantity"] @ plans["price"]
    assert found.plans_are_sold and not reading(CLUB, plans).plans_are_sold


def test_a_past_as_of_uses_only_the_sales_before_it(reading, sales, early):
    cut = reading(CLUB, early, as_of="2026-05-21")
    for moment in ("2026-05-21 00:00", 20, "20", pd.Timestamp("2026-05-21").date()):
        whole = reading(CLUB, sales, as_of=moment)
        np.testing.assert_equal(whole.sale, cut.sale)


def test_a_return_counts_only_once_it_is_made(reading, sales):
    few = until(sales, 5).assign(return_time=pd.NaT)
    few.loc[few.query("game == 'Late'").index[:9], "return_time"] = OPENS + days(8)
    before, after = (reading(CLUB, few, as_of=day).sale.left.sum(axis=1) for day in (6, 9))
    assert (after - before).tolist() == [0, 0, few["quantity"][few["return_time"].notna()].sum()]


def test_prices_that_changed_are_read_from_the_sales(reading):
    def raise_on_day_10(sale):
        if sale.day == 10:
            sale.set_prices(sale.prices.loc[["Derby"]] + 10)

    sales = until(transactions(CLUB, rules=[raise_on_day_10]), 20)
    sales.loc[sales.query("game != 'season'").index[::7], "price"] /= 2  # Concessions.
    sale = reading(CLUB, sales).sale
    assert sale.price_days.tolist() == [-math.inf, 10]
    assert sale.price_lists[:, :, 0].tolist() == [[50, 60, 50], [50, 70, 50]]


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
    assert [run.price for run in runs] == standing


def test_price_types_show_the_list_price_and_an_order_is_one_purchase(reading, early):
    typed = CLUB | {"list_price_type": "Adult", "price_types": [{"name": "Youth", "discount": 0.3}]}
    adults = early.assign(price_type="Adult")
    families = adults.query("game != 'season'")[::2]
    youths = families.assign(price_type="youth", price=families["price"] * 0.7)
    seniors = youths[:20].assign(price_type="Senior", price=families["price"] * 0.75)
    # The last to buy are three youths by themselves, after a rise to 55.
    last = youths[-1:].assign(game="Late", section=101, customer_id=-1, price=38.5, quantity=3)
    last["time"] = early["time"].max()
    found = reading(typed, pd.concat([adults, youths, seniors, last]))
    assert len(found.sale.purchases.day) == len(early.query("game != 'season'")) + 1
    assert found.lines["price_type"].sum() == len(youths) + len(seniors) + 1
    assert found.sale.price_lists[-1].tolist() == [[50, 50, 30], [60, 60, 40], [55, 55, 30]]
    assert "Senior as Youth" in notes(found)


def test_day_0_is_the_first_sale_and_not_a_stray_one(reading, early):
    stray = early.query("game == 'Late'")[:1].assign(time=OPENS - days(25))
    assert reading(UNDATED, pd.concat([stray, early])).sale.now == pytest.approx(20, abs=0.1)
    assert reading(UNDATED, early, opens="2026-04-29").sale.now == pytest.approx(22, abs=0.1)


@pytest.mark.parametrize("scenario", [CLUB, UNDATED], ids=["dated", "undated"])
def test_plans_and_groups_do_not_open_the_sale(reading, early, scenario):
    first = early.query("game == 'Late'")[:60].assign(customer_id=lambda s: -1 - s.index)
    first["time"] = OPENS - days(30) + pd.to_timedelta(np.arange(60) // 20, "D")
    packs = pd.concat(first[:40].assign(game=game, plan="Two-game pack") for game in GAMES[1:])
    found = reading(scenario, pd.concat([packs, first[40:].assign(quantity=25), early]))
    assert found.opens == reading(scenario, early).opens


def test_a_trickle_of_presales_does_not_open_the_sale(reading, peaked):
    trickle = peaked.query("game == 'Late'")[:42].assign(customer_id=lambda s: -1 - s.index)
    trickle["time"] = OPENS - pd.to_timedelta(np.arange(42) / 2 + 0.3, "D")
    found = reading(PEAKED_CLUB, pd.concat([trickle, peaked]))
    assert found.opens == OPENS and "42 purchases came before" in notes(found)
    so_far = reading(PEAKED_CLUB, trickle[6:])
    assert (so_far.opens, so_far.sale.now, so_far.plans_are_sold) == (OPENS, 0, False)


@pytest.mark.parametrize("shift", [-6, 1, 12])
def test_a_sale_that_opens_on_another_day_leaves_the_games_on_their_dates(reading, peaked, shift):
    found = reading(PEAKED_CLUB, until(peaked, 10).assign(time=lambda s: s["time"] + days(shift)))
    assert (found.opens, found.sale.seen) == (OPENS + days(shift), ALL_SEEN)
    assert found.opens + days(found.market.closes[0]) == pd.Timestamp("2026-05-31")


@pytest.mark.parametrize(("scenario", "first"), [(CLUB, 8), (PEAKED_CLUB, 2), (PEAKED_CLUB, 12)])
def test_a_file_that_starts_late_is_named(reading, early, peaked, scenario, first):
    late = singles_from(early if scenario is CLUB else peaked, first)
    for found in (reading(scenario, late), reading(scenario, late, opens="2026-05-01")):
        assert found.opens == OPENS and first <= found.sale.seen[0] == found.sale.purchases.day[0]
        assert "seats left are overstated" in found.notes[0]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 6))]
)
def test_coarser_times_do_not_move_the_forecast_by_a_day(reading, sales, seed):
    rng, scenario = np.random.default_rng(seed), UNDATED if seed % 2 else CLUB
    cut = until(sales, rng.uniform(8, 20))
    times = cut["time"] + days(rng.random() * (scenario is UNDATED))
    exact, minutes, dates = (
        reading(scenario, cut.assign(time=times.dt.floor(unit))).sale.now
        for unit in ("s", "min", "D")
    )
    assert minutes == pytest.approx(exact, abs=0.001) and dates == pytest.approx(exact, abs=0.75)


@pytest.mark.long
def test_whole_dates_end_at_midnight(reading, early):
    found = reading(CLUB, early.assign(time=early["time"].dt.date), as_of="2026-05-21")
    assert (found.sale.now, found.sale.seen) == (20, ALL_SEEN)
    assert reading(CLUB, early.assign(time=early["time"].dt.date)).sale.now == 20


def test_a_gap_before_as_of_is_no_lack_of_demand(reading, sales, early):
    found = reading(CLUB, early, as_of=23)
    assert found.sale.now == 23 and found.sale.seen[1] == pytest.approx(20, abs=0.1)
    assert "gap in the data" in found.notes[0]
    assert "gap in the data" in notes(reading(CLUB, until(sales, 0), as_of=9))
    on_weekdays = until(sales, 22)[lambda s: s["time"].dt.day_of_week < 5]
    resumed = pd.concat([early, singles_from(sales, 24).query("game != 'season'")])
    for lull, as_of in ((early, 20.6), (on_weekdays, 24.3), (resumed, 23)):
        assert reading(CLUB, lull, as_of=as_of).sale.seen == ALL_SEEN


@pytest.mark.long
def test_a_sold_out_sale_is_silent_without_a_gap(reading):
    small = club(size=1500, seats=60)
    assert reading(small, transactions(small), as_of=28).sale.seen == ALL_SEEN


def test_a_game_that_keeps_selling_is_named_as_perhaps_postponed(reading, sales):
    games = [{"name": "Derby", "date": "2026-05-10"}]
    moved = CLUB | {"games": [CLUB["games"][0], *games, CLUB["games"][2]]}
    assert "Derby (2026-05-10) kept selling" in reading(moved, until(sales, 28)).notes[0]
    window = sales.query("game == 'Early'")[-30:].assign(time=OPENS + days(31.4))
    assert "postponed" not in notes(reading(CLUB, pd.concat([until(sales, 32), window])))


def test_comps_and_groups_take_seats_but_show_no_demand(reading, early):
    more = early.query("game == 'Late'")[-2:].assign(
        quantity=300, price=[0, 50], customer_id=[-1, -2], section=101
    )
    plain, full = (reading(CLUB, each).sale for each in (early, pd.concat([early, more])))
    assert (plain.left - full.left).sum(axis=1).tolist() == [0, 0, 600]
    np.testing.assert_equal(full.purchases, plain.purchases)


def test_seats_kept_for_groups_and_allotments_are_counted_once(reading, early):
    seats = CLUB["seat_categories"]
    group = early.query("game == 'Late'")[-1:].assign(quantity=150, customer_id=-1, section=104)
    kept = CLUB | {"seat_categories": [*seats[:2], seats[2] | {"capacity": 1300, "set_aside": 200}]}
    away = {"name": "Away", "seats": 300, "games": ["Derby"], "day": 10, "returned": 100}
    plain, fitted, allotted = (
        reading(scenario, pd.concat([early, group])).sale.left.sum(axis=1)
        for scenario in (CLUB, kept, CLUB | {"sale": {"allotments": [away]}})
    )
    assert (plain - fitted).tolist() == [200, 200, 50]
    assert (plain - allotted).tolist() == [0, 200, 0]


def test_a_game_without_sales_is_called_missing_only_if_its_neighbours_sell(reading, early):
    found = reading(CLUB, early.query("game != 'Early'"))
    assert found.sale.unseen == {0} and found.notes[0].startswith("Early: nothing has sold, where")
    # These fans book far later than the scenario has it.
    slow = early[(early["game"] == "season") | (early["game"] == "Early") & (early.index % 20 == 0)]
    found = reading(CLUB, slow)
    assert found.sale.unseen == {1, 2} and "missing" not in notes(found)


def test_a_game_that_went_on_sale_late_is_no_evidence(reading, early):
    found = reading(CLUB, early[(early["game"] != "Derby") | (early["time"] > OPENS + days(15))])
    assert found.sale.unseen == {1} and "gone on sale late" in notes(found)


@pytest.mark.long
def test_impossible_clocks_are_refused_and_a_late_stray_does_not_move_now(reading, sales, early):
    with pytest.raises(ss.InputError, match="before the opening"):
        reading(CLUB, early, opens="2026-06-01")
    with pytest.raises(ss.InputError, match="one has been played"):
        reading(CLUB, until(sales, 0), as_of="2026-06-05")
    stray = early[-1:].assign(time=OPENS + days(44), game="Late", customer_id=-1)
    found = reading(CLUB, pd.concat([early, stray]))
    assert found.sale.now == pytest.approx(20, abs=0.1) and "long after" in notes(found)


@pytest.mark.parametrize("scenario", [CLUB, UNDATED], ids=["dated", "undated"])
@pytest.mark.parametrize("name", ["as_of", "opens"])
def test_a_moment_that_no_sale_has_is_refused(reading, early, scenario, name):
    odd = ["9999-12-31", "0001-01-01T00:00+14:00", "2126-05-01", "nan", "9" * 400]
    for moment in (*odd, 10**400, 1e300, math.inf, math.nan, pd.NaT, True):
        with pytest.raises(ss.InputError, match=name.replace("_", ".")):
            reading(scenario, early[-9:], **{name: moment})


def test_moments_with_a_zone_are_put_on_the_venues_clock(reading, sales):
    chicago = CLUB | {"exports": {"time_zone": "America/Chicago"}}
    found = reading(chicago, sales, as_of="2026-05-21T17:00Z", opens="2026-05-01T07:00+02:00")
    assert (found.opens, found.sale.now, found.notes) == (OPENS, 20.5, [])
    assert "without its zone" in notes(reading(CLUB, sales, as_of="2026-05-21T17:00Z"))


@pytest.mark.long
def test_a_scenario_without_sections_places_sales_by_price_and_says_so(reading, early):
    bare = CLUB | {"seat_categories": [each | {"sections": []} for each in CLUB["seat_categories"]]}
    plain, guessed = (reading(each, early) for each in (CLUB, bare))
    assert "placed by the price paid" in notes(guessed)
    assert guessed.sale.left.sum(axis=1).tolist() == plain.sale.left.sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.assign(time=s["time"] - days(365)), "another season: .* long before"),
        (lambda s: s.assign(time=s["time"] + days(365)), "another season: .* after"),
        (lambda s: s.assign(year=2025), "another season: they are for 2025"),
        (lambda s: s.replace({"game": {"season": "Season 2025"}}), "another season"),
        (lambda s: s.replace({"game": {"Derby": "Darby"}}), 'unknown game "Darby". Did you mean'),
        (lambda s: s.replace({"section": {104: 204}}), 'unknown section "204"'),
        (lambda s: s.assign(quantity=s["quantity"] * 12), r'rows .*: sales above capacity: "'),
        (lambda s: s.drop(columns="time"), "no times"),
    ],
)
def test_wrong_sales_are_refused_by_file_and_row(reading, early, change, message):
    with pytest.raises(ss.InputError, match=f"transactions.csv.*{message}"):
        reading(CLUB, change(early))


@pytest.mark.long
def test_last_seasons_sales_of_the_same_games_are_left_out(reading, sales, early):
    both = reading(UNDATED, pd.concat([sales.assign(time=sales["time"] - days(365)), early]))
    np.testing.assert_equal(both.sale, reading(UNDATED, early).sale)
    assert f"{len(sales):,} lines of other seasons" in notes(both)


@pytest.mark.parametrize("year", [2062, 2006])
def test_a_mistyped_year_is_refused_by_its_own_row(reading, early, year):
    wrong = early.reset_index(drop=True)
    wrong.loc[400, "time"] = pd.Timestamp(year, 5, 9)
    with pytest.raises(ss.InputError, match=f"row 402: dated {year}-05-09, though the other"):
        reading(CLUB, wrong)
