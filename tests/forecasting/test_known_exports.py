"""A fitted scenario reads a running sale as `fit` read the files."""

import shutil

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments.clubs.league import League
from simstadium.calibration import assembly
from simstadium.exports import open_exports, read_history
from simstadium.exports.remembering import remembered
from tests.forecasting.readings import read, sold_by_game
from tests.worlds import DATA

INPUTS = DATA / "inputs"
GROUPED = INPUTS / "forecast-grouped-levels"
QUICK = ["forecast-grouped-levels", "two-prices-in-a-section", "two-years-in-one-file"]
OTHERS = {path.name for path in INPUTS.iterdir() if path.is_dir()} - {*QUICK, "price-lists"}


def described(folder, settings=None, by_section=False):
    """Return the scenario that `fit` would, but for its customers, and the history."""
    history = read_history(exports := open_exports(folder, settings), by_section=by_section)
    last, coming = history.records[-1], history.coming
    venue, for_sale = (coming, coming.capacity) if coming else (last.venue, last.for_sale)
    content = assembly.venue_content(venue, for_sale, None)
    assembly.add_seat_details(content["seat_categories"], venue, for_sale)
    fans = {"name": "Fans", "channel": "visit", "size": 20, "window": [0, 200]}
    fans |= {"quantity": {2: 0.99, 30: 0.01}, "utility": {"price": -0.01}}
    known = remembered(exports, history, True).to_dict()
    return ss.load_scenario(content | {"segments": [fans], "exports": known}), history


def alone(folder, tmp_path):
    """Copy a folder's sales, without its other tables or its fit.toml."""
    (bare := tmp_path / "sales").mkdir()
    for place in open_exports(folder, None).places["transactions"]:
        shutil.copyfile(place.path, bare / place.path.name)
    return bare


def test_the_file_that_was_fitted_is_forecast(tmp_path):
    ss.fit(GROUPED, validate=False, out=tmp_path / "club.toml")
    found = read(tmp_path / "club.toml", GROUPED / "transactions.csv")
    assert sum(sold_by_game(found)) == 766
    assert (found.sale.price_lists == found.market.prices[:3]).all()


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.long) for name in sorted(OTHERS))]
)
def test_a_folders_own_sales_read_as_fit_read_them(name, tmp_path):
    scenario, history = described(INPUTS / name)
    record = history.records[-1]
    if history.coming:
        sales = pd.read_csv(max((INPUTS / name).glob("transactions*")))
        sold = sales.groupby("game")["quantity"].sum()[scenario.game_names].tolist()
        assert sold_by_game(read(scenario, INPUTS / name)) == sold
        return
    sold = np.zeros(record.venue.prices.shape)
    np.add.at(sold, (record.orders["product"], record.orders["seat"]), record.orders["tickets"])
    clock = {} if record.has_times else {"opens": "2025-01-01", "as_of": 9}
    for folder in (INPUTS / name, alone(INPUTS / name, tmp_path)):
        found = read(scenario, folder, **clock)
        assert sold_by_game(found) == sold[: len(scenario.games)].sum(axis=1).tolist()
        assert (found.sale.left == record.for_sale - record.venue.covers.T @ sold).all()
        assert not any("placed by" in note or "not used" in note for note in found.notes)


@pytest.fixture
def office(tmp_path):
    """An office with its own headings, codes and dates, which gives ten seats a game away."""
    sales = pd.DataFrame({"Wer": range(60), "Partie": ["D", "Cup"] * 30, "Wo": "Nord"})
    sales = sales.assign(Stk=2, Betrag=40, Tarif="Adult")
    sales["Wann"] = pd.date_range("2025-03-01 10:00", periods=60).strftime("%d/%m/%Y %H:%M")
    sales.loc[50:53, "Tarif"], sales.loc[54:55, ["Stk", "Betrag"]] = "Web", [10, 0]
    sales.to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "seats.csv").write_text("section,capacity\nNorth,100\n")
    (tmp_path / "games.csv").write_text("game,year\nDerby,2025\nCup,2025\nDerby,2026\nCup,2026\n")
    ours = ["customer_id", "game", "section", "quantity", "total", "price_type", "time"]
    settings = {
        "columns": {"transactions": dict(zip(ours, sales.columns, strict=True))},
        "values": {"game": {"D": "Derby"}, "section": {"Nord": "North"}},
        "time_zone": "Europe/Berlin",
        "files": {"seats": "seats.csv", "games": "games.csv"},
    }
    week = sales[[n < 4 or 52 <= n < 55 for n in range(60)]].assign(Wann="02/03/2026 10:00")
    week.to_csv(path := tmp_path / "week.txt", index=False)
    return described(tmp_path / "sales.csv", settings)[0], path


def test_this_weeks_file_needs_no_settings_and_its_comps_count_once(office):
    found = read(*office)
    assert found.opens == pd.Timestamp("2026-03-02 10:00") and sold_by_game(found) == [6, 6]
    assert found.sale.left.ravel().tolist() == [84, 84] and found.lines["is_typed"].all()


def test_given_settings_win_and_the_usual_headings_still_read(office):
    scenario, path = office
    swapped = {"day_first": False, "values": {"game": {"D": "Cup"}}}
    found = read(scenario, path, settings=swapped)
    assert found.opens == pd.Timestamp("2026-02-03 10:00") and sold_by_game(found) == [0, 12]
    path.write_text("game,section,quantity,price,time\nDerby,North,3,20,2026-03-02 10:00\n")
    assert sold_by_game(read(scenario, path)) == [3, 0]


def test_a_wrong_key_is_blamed_on_the_scenario(office):
    scenario, path = office
    with pytest.raises(ss.InputError, match=r"stadium\": exports.time_zone: .*Berlin"):
        read(scenario.to_dict() | {"exports": {"time_zone": "Berlin"}}, path)


def test_guessed_seats_and_mean_prices_give_way_to_the_sales(tmp_path):
    sales, scenario = pd.read_csv(GROUPED / "transactions.csv"), described(GROUPED)[0]
    busier = sales.assign(quantity=2 * sales["quantity"], price=1.3 * sales["price"])
    busier.to_csv(path := tmp_path / "sales.csv", index=False)
    found = read(scenario, path)
    assert sum(sold_by_game(found)) == 2 * 766 and "sold more seats" in found.notes[0]
    assert found.sale.price_lists[0] == pytest.approx(1.3 * found.market.prices[:3], rel=0.03)


def test_an_office_that_takes_up_the_grouped_prices_is_followed(tmp_path):
    scenario = described(GROUPED)[0]
    listed = scenario.prices["Level 1"][scenario.games[0].priced_as]
    sales = pd.DataFrame({"game": scenario.games[0].name, "section": 101, "quantity": [1] * 12})
    sales["price"] = [listed] * 8 + [listed + 5] * 4
    sales["time"] = pd.date_range("2026-03-01 10:00", periods=12)
    sales.to_csv(path := tmp_path / "sales.csv", index=False)
    assert read(scenario, path).sale.price_lists[:, 0, 0].tolist() == [listed, listed + 5]


class WatchedLeague(League):
    """It keeps each game's list prices by day, and its seats left."""

    def _sell_game(self, rng, season, game, left, moving):
        self.lists = getattr(self, "lists", {}) | {game: []}
        self.game, self.left = game, getattr(self, "left", {}) | {game: left}
        return super()._sell_game(rng, season, game, left, moving)

    def _weights(self, party, multiple, single):
        self.lists[self.game].append(single[0])
        return super()._weights(party, multiple, single)


@pytest.mark.long
@pytest.mark.parametrize("moving", [False, True])
def test_a_league_clubs_sale_reads_as_the_club_has_it(tmp_path, moving):
    (club := WatchedLeague(100)).write_exports(tmp_path / "past", 1)
    scenario = described(tmp_path / "past", by_section=True)[0]
    club.play(club.seasons[2026].prices, moving)
    (sales := club.history[2026]).to_csv(path := tmp_path / "sales.csv", index=False)
    found = read(scenario, path, opens="2026-09-01")
    order = [found.market.categories.index(str(section)) for section in club.sections]
    singles = sales[sales["game"].isin(scenario.game_names) & (sales["price"] > 0)]
    assert sold_by_game(found) == singles.groupby("game")["quantity"].sum().tolist()
    assert len(found.sale.purchases.day) == singles["order_id"].nunique()

    # Seats that the scenario keeps for comps are not left, whether or not they were given yet.
    comps = sales.query("price == 0").pivot_table("quantity", "game", "section", "sum")
    comps = comps.reindex(index=scenario.game_names, columns=club.sections).fillna(0).to_numpy()
    kept = club.capacity - found.market.capacity[:20, order]
    left = np.array([club.left[game] for game in range(20)])
    assert (found.sale.left[:, order] == (left - (kept - comps).clip(0)).clip(0)).all()

    day, game, seat, *_ = found.sale.purchases
    lists = found.sale.price_lists[np.searchsorted(found.sale.price_days, day, "right") - 1]
    true = [club.lists[g][int(d)][order.index(s)] for d, g, s in zip(day, game, seat, strict=True)]
    assert lists[np.arange(len(day)), game, seat] == pytest.approx(true, abs=0.011)
    assert (len(found.sale.price_days) > 20) == moving
