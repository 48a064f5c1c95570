"""One club's three seasons, which cross New Year, in the many ways that offices list them."""

import time

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.exports import open_exports
from simstadium.exports.history import read_dated
from tests.calibration.offices import write
from tests.exports.clubs import SEATS, Club

OPPONENTS = ["Owls", "Foxes", "Bears", "Hawks", "Lynx", "Wolves"]
DAYS = [0, 30, 65, 100, 135, 190]  # From 6 September to the middle of March.


def one_in_ci(*cases):
    """The first case always runs, and the others with the long tests."""
    first, *others = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*first), *(pytest.param(*c, marks=pytest.mark.long) for c in others)]


def schedule(seed=0):
    """The same opponents come in another order each year. 2026 has not sold."""
    rng, rows = np.random.default_rng(seed), []
    for year in (2024, 2025, 2026):
        for number, (rival, day) in enumerate(zip(rng.permutation(OPPONENTS), DAYS, strict=True)):
            date = pd.Timestamp(year, 9, 6) + pd.Timedelta(days=day + rng.integers(-3, 4))
            rows.append((f"G{year % 100}{number}", rival, year, date, year - 1990 + number))
    return pd.DataFrame(rows, columns=["game", "rival", "year", "date", "price"])


def sales_of(games):
    rows = []
    for game, rival, year, date, price in games.query("year < 2026").to_numpy():
        for n, days in enumerate([0, 1, 3, 9, 20, 45]):
            sold = date - pd.Timedelta(days=days, hours=-10)
            rows.append((f"{game}-{n}", game, rival, year, date, 1 + n % 2 * 2, price, sold))
    for year in (2024, 2025):
        for n in range(8):
            sold, price = pd.Timestamp(year, 4, 1 + n), year - 1850
            rows.append((f"h{n}", "season", "season", year, sold, 1 + n % 2 * 2, price, sold))
    columns = ["customer_id", "game", "rival", "year", "date", "section", "price", "time"]
    return pd.DataFrame(rows, columns=columns).assign(quantity=2).sort_values("time")


def office(seed=0, names="game", **years):
    """Return the tables. Each gives its season, a calendar year, or no year, as `years` say."""
    games = schedule(seed)
    seasons = pd.DataFrame({"game": "season", "rival": "season", "year": [2024, 2025, 2026]})
    seasons = seasons.assign(price=seasons["year"] - 1850, date=games["date"][::6].to_numpy())
    prices = pd.concat([games, seasons]).merge(
        pd.DataFrame({"price_point": ["Main", "End"]}), "cross"
    )
    tables = {
        "games": games.drop(columns="price"),
        "prices": prices,
        "transactions": sales_of(games),
    }
    for name, table in tables.items():
        kind = years.get(name, "season")
        if kind in ("date", "time"):
            table = table.assign(year=table[kind].dt.year)
        unwanted = ["rival", *["year"] * (kind is None), *["date"] * (name != "games")]
        tables[name] = table.assign(game=table[names]).drop(columns=unwanted)
    return tables


def read(folder, tables, settings=None):
    return Club(write(folder, seats=SEATS, **tables), settings=settings)


def assert_right(club, seed=0, names="game", dated=True):
    games = schedule(seed)
    sales, venues = sales_of(games), [*(r.venue for r in club.history.records), club.coming]
    found = [(record.year, record.tickets, record.revenue) for record in club.history.records]
    assert found == [(y, 2 * len(own), 2 * own["price"].sum()) for y, own in sales.groupby("year")]
    for venue, (year, own) in zip(venues, games.groupby("year"), strict=True):
        listed = dict(zip(venue.products, venue.prices[:, 0], strict=True))
        assert listed == dict(zip(own[names], own["price"], strict=True)) | {"season": year - 1850}
        if dated:
            dates = pd.to_datetime(venue.schedule.set_index("game")["date"], unit="s")
            assert dates[own[names]].tolist() == own["date"].tolist()
    assert not club.warnings


@pytest.mark.parametrize(
    ("seed", "names", "years"),
    one_in_ci(
        (8, "rival", {"games": "date", "transactions": "time"}),
        (0, "game", {}),
        (1, "game", {"games": "date"}),
        (2, "game", {"prices": "date", "transactions": None}),
        (3, "game", {"games": "date", "prices": "date", "transactions": "date"}),
        (4, "game", {"games": None, "transactions": "time"}),
        (5, "rival", {"transactions": None}),
        (6, "rival", {"games": None, "transactions": None}),
        (7, "rival", {"games": "date", "transactions": "date"}),
    ),
)
def test_seasons_read_the_same_whatever_their_years_are(tmp_path, seed, names, years):
    assert_right(read(tmp_path, office(seed, names, **years)), seed, names)


@pytest.mark.parametrize("kind", one_in_ci("date", "time"))
def test_the_times_of_sale_join_a_season_without_a_games_table(tmp_path, kind):
    tables = office(prices="date", transactions=kind) | {"games": None}
    assert_right(read(tmp_path, tables), dated=False)


@pytest.mark.parametrize("has_games", [True, False])
@pytest.mark.long
def test_a_file_for_each_calendar_year_splits_no_season(tmp_path, has_games):
    tables = office(1, "rival", transactions=None)
    sales = tables.pop("transactions")
    tables |= {f"sales-{year}": own for year, own in sales.groupby(sales["time"].dt.year)}
    club = read(tmp_path, tables if has_games else tables | {"games": None})
    assert_right(club, 1, "rival", has_games)


@pytest.mark.long
def test_the_sales_correct_the_calendar_years_of_games_without_dates(tmp_path):
    tables = office(games="date")
    assert_right(
        read(tmp_path, tables | {"games": tables["games"].drop(columns="date")}), dated=False
    )


def test_a_price_for_an_opponent_met_twice_in_a_calendar_year_is_refused(tmp_path):
    with pytest.raises(ss.InputError, match=r"prices.csv: row \d+: .* is played in two seasons"):
        read(tmp_path, office(0, "rival", prices="date"))


@pytest.mark.long
def test_a_late_return_stays_in_its_season(tmp_path):
    tables = office(0, "rival", transactions=None)
    sale = tables["transactions"].query("game != 'season'")[:1]
    back = sale.assign(quantity=-2, time=sale["time"] + pd.Timedelta(days=150))
    tables["transactions"] = pd.concat([tables["transactions"], back])
    assert [record.tickets for record in read(tmp_path, tables).history.records] == [86, 88]


@pytest.mark.parametrize("form", one_in_ci("%a %d %B, 7:30 PM", "%b %d", "%d.%m.", "%m/%d"))
@pytest.mark.parametrize("kind", one_in_ci("season", "date"))
def test_dates_without_a_year_take_their_seasons(tmp_path, form, kind):
    tables = office(games=kind)
    tables["games"]["date"] = tables["games"]["date"].dt.strftime(form)
    assert_right(read(tmp_path, tables))


@pytest.mark.parametrize(
    ("cell", "kind"),
    one_in_ci(
        ("TBD", "season"), ("t.b.a.", "date"), ("", None), ("March 2027", None), ("?", "date")
    ),
)
def test_a_game_whose_date_is_to_come_is_on_sale(tmp_path, cell, kind):
    tables = office(games=kind)
    tables["games"]["date"] = [*tables["games"]["date"].astype(str)[:-1], cell]
    club = read(tmp_path, tables)
    assert_right(club, dated=False)
    assert club.coming.schedule["date"].isna().tolist() == [False] * 5 + [True]
    assert "G265" in club.notes


@pytest.mark.parametrize(
    ("names", "form"), one_in_ci(("rival", "%F"), ("game", "%F"), ("game", "%d %b"))
)
def test_a_games_table_of_the_coming_season_alone_needs_no_year(tmp_path, names, form):
    tables = office(2, names)
    games = tables["games"].query("year == 2026").drop(columns="year")
    club = read(tmp_path, tables | {"games": games.assign(date=games["date"].dt.strftime(form))})
    assert pd.to_datetime(club.coming.schedule["date"], unit="s").tolist() == games["date"].tolist()
    assert club.venue.schedule["date"].isna().all() and club.record.year == 2025


@pytest.mark.long
def test_a_games_table_of_the_last_season_alone_dates_no_other(tmp_path):
    tables = office(2, "rival", transactions=None)
    club = read(tmp_path, tables | {"games": tables["games"][6:12].drop(columns="year")})
    dated = [record.venue.schedule["date"].notna().sum() for record in club.history.records]
    assert dated == [0, 6] and [record.tickets for record in club.history.records] == [88, 88]


@pytest.mark.parametrize(
    ("row", "years", "kind"),
    one_in_ci(
        (2, 1, "season"),
        (10, -1, "season"),
        (14, 36, "season"),
        (17, -1, "season"),
        (8, 1, None),
        (17, 36, None),
        (14, -1, None),
        (9, 1, "date"),
    ),
)
def test_a_mistyped_year_of_a_game_is_refused(tmp_path, row, years, kind):
    tables = office(games=kind)
    tables["games"].loc[row, "date"] += pd.DateOffset(years=years)
    with pytest.raises(ss.InputError, match=rf"games.csv: row {row + 2}: .* Correct its year"):
        read(tmp_path, tables)


def test_last_years_dates_under_the_coming_year_are_refused(tmp_path):
    tables = office()
    tables["games"].loc[12:, "date"] -= pd.DateOffset(years=1)
    with pytest.raises(ss.InputError, match=r"rows 14, 15, .* 2026 are dated no later"):
        read(tmp_path, tables)


@pytest.mark.parametrize(
    ("line", "year", "names", "kind"),
    [
        (20, 2062, "game", "season"),
        (2, 2062, "rival", None),
        (60, 1970, "rival", None),
        (30, 2022, "game", "season"),
        (70, 1900, "game", None),
        (70, 2027, "game", None),
    ],
)
def test_a_sale_in_a_mistyped_year_is_named_alone(tmp_path, line, year, names, kind):
    tables = office(0, names, transactions=kind)
    times = tables["transactions"]["time"].tolist()
    times[line] = times[line].replace(year=year)
    with pytest.raises(ss.InputError, match=rf"transactions.csv: row {line + 2}: .*{year}"):
        read(tmp_path, tables | {"transactions": tables["transactions"].assign(time=times)})


AWAY = {
    "words": lambda games, away: games.assign(home_away=np.where(away, "Away", "Home")),
    "letters": lambda games, away: games.assign(Site=np.where(away, "A", "H")),
    "flag": lambda games, away: games.assign(is_home=~away),
    "sign": lambda games, away: games.assign(where=np.where(away, "@", "")),
    "at": lambda games, away: games.assign(game=np.where(away, "at ", "") + games["game"]),
    "brackets": lambda games, away: games.assign(game=games["game"] + np.where(away, " (A)", "")),
    "venue": lambda games, away: games.assign(
        Venue=np.where(away, games["game"] + " Park", np.where(games["year"] < 2026, "Old", "New"))
    ),
}


@pytest.mark.parametrize("marking", one_in_ci(*AWAY))
def test_away_games_are_not_on_sale(tmp_path, marking):
    tables = office(3, "rival")
    visits = tables["games"].assign(date=tables["games"]["date"] + pd.Timedelta(days=7))
    games = pd.concat([tables["games"], visits], ignore_index=True)
    club = read(tmp_path, tables | {"games": AWAY[marking](games, games.index >= 18)})
    assert_right(club, 3, "rival")
    assert club.set_aside() == ["an away game"] * 18


@pytest.mark.parametrize(
    ("home", "away"), [("Town v {}", "{} v Town"), ("{} at Town", "Town at {}")]
)
@pytest.mark.long
def test_a_pairing_tells_who_is_at_home(tmp_path, home, away):
    tables = office(3, "rival")
    visits = tables["games"].assign(game=tables["games"]["game"].map(away.format))
    for table in tables.values():
        table["game"] = table["game"].replace({name: home.format(name) for name in OPPONENTS})
    club = read(tmp_path, tables | {"games": pd.concat([tables["games"], visits])})
    assert sorted(club.coming.games) == sorted(map(home.format, OPPONENTS))


@pytest.mark.long
def test_grades_kits_and_a_second_ground_are_no_away_games(tmp_path):
    tables = office()
    tables["games"] = tables["games"].assign(
        grade="A", kit=["Home", "Away"] * 9, venue=["Park", "Park", "Dome"] * 6
    )
    assert_right(read(tmp_path, tables))


@pytest.mark.long
def test_tickets_and_prices_for_an_away_game_are_left_out(tmp_path):
    tables = office()
    tables["games"]["home_away"] = np.where(tables["games"]["game"] == "G251", "away", "home")
    club = read(tmp_path, tables)
    assert club.record.tickets == 76 and "6 lines of G251 were left out" in club.warnings


@pytest.mark.parametrize("has_prices", one_in_ci(True, False))
def test_a_season_whose_sales_are_missing_is_not_the_coming_one(tmp_path, monkeypatch, has_prices):
    monkeypatch.setattr(time, "time", pd.Timestamp("2026-06-01").timestamp)
    tables = office() | ({} if has_prices else {"prices": None})
    tables["transactions"] = tables["transactions"].query("year == 2024")
    club = read(tmp_path, tables)
    assert club.coming.games[0] == "G260" and "The sales of 2025 are missing" in club.warnings
    assert read(tmp_path, {}, {"coming_season": 2025}).coming.games[0] == "G250"
    with pytest.raises(ss.InputError, match=r"coming_season: 2024 is no .* one of 2025, 2026"):
        read(tmp_path, {}, {"coming_season": 2024})
    monkeypatch.setattr(time, "time", pd.Timestamp("2025-06-01").timestamp)
    assert read(tmp_path, {}).coming.games[0] == "G250"


@pytest.mark.long
def test_renewals_are_not_read_across_a_missing_season(tmp_path):
    first = office()["transactions"].query("year == 2024")
    third = first.assign(year=2026, time=first["time"] + pd.DateOffset(years=2))
    fit = ss.fit(write(tmp_path, seats=SEATS, sales=pd.concat([first, third])), validate=False)
    warnings = " ".join(fit.warnings)
    assert "no sales for 2025" in warnings and "Renewals from 2024 to 2026 are not" in warnings


@pytest.mark.parametrize("priced_as", one_in_ci("OT{}FS", "Full Season", "Founders Club 20{}"))
def test_a_plan_may_sell_under_a_code(tmp_path, priced_as):
    tables = office()
    sales, prices = tables["transactions"], tables["prices"]
    is_plan, years = sales["game"] == "season", sales["year"] % 100
    name = "Founders Club 20{}" if "Club" in priced_as else "Full Season"
    sales["plan"] = years.map(name.format).where(is_plan, "")
    sales["game"] = sales["game"].mask(is_plan, years.map("OT{}FS".format))
    listed = (prices["year"] % 100).map(priced_as.format)
    prices["game"] = prices["game"].mask(prices["game"] == "season", listed)
    if priced_as.startswith("OT"):
        tables |= {
            "prices": prices.drop(columns="year"),
            "transactions": sales.drop(columns="year"),
        }
    assert_right(read(tmp_path, tables))


def test_a_plan_on_a_line_for_each_game_is_no_code(tmp_path):
    lines = [f"h{n},G{game},1,2,20,Full Season" for n in range(3) for game in (1, 2, 3, 4)]
    club = Club(tmp_path, lines, "customer_id,game,section,quantity,price,plan")
    assert club.record.tickets == 6 and "code" not in club.notes


def test_years_of_season_tickets_alone_have_the_price_lists_games(tmp_path):
    lines = [f"h{n},season,1,2,180,{year}" for year in (2023, 2024) for n in range(year - 2020)]
    club = Club(tmp_path, lines, "customer_id,game,section,quantity,price,year")
    assert [(r.tickets, len(r.venue.games)) for r in club.history.records] == [(6, 4), (8, 4)]


@pytest.mark.long
def test_years_of_season_tickets_alone_fit_and_can_be_studied(tmp_path):
    holders = [
        (year, n) for year, first in ((2023, 0), (2024, 12)) for n in range(first, first + 60)
    ]
    lines = [f"h{n},season,{1 + n % 2 * 2},2,{180 / (1 + n % 2)},{year}" for year, n in holders]
    Club(tmp_path, lines, "customer_id,game,section,quantity,price,year")
    fit = ss.fit(tmp_path, validate=False)
    renewal = fit.responses.set_index("measure")["estimate"].filter(regex="(?i)renewal")
    assert fit.years == [2023, 2024] and renewal.item() == pytest.approx(48 / 60, abs=0.03)
    ss.study(fit.scenario, ["recommended"], out=tmp_path / "results", runs=4)
    assert (tmp_path / "results" / "report.html").exists()


def dated(folder, **tables):
    return read_dated(open_exports(write(folder, **tables), None))


def test_a_label_for_single_tickets_is_no_plan_with_codes(tmp_path):
    sales = office()["transactions"].query("game != 'season'").assign(plan="Single game")
    assert dated(tmp_path, sales=sales).lines["game"].nunique() == 12


def test_last_years_visitor_may_be_the_host_in_the_coming_season(tmp_path):
    tables = office(0, "rival")
    games = tables["games"][12:].drop(columns="year")
    games["venue"] = ["Park", "Park", "Lane", "Park", "Road End", "Park"]
    found = dated(tmp_path, sales=tables["transactions"], games=games).games
    assert found["game"].tolist() == games["game"][games["venue"] == "Park"].tolist()


@pytest.mark.parametrize("cell", ["Oct 3/4", "3-4 October 2026", "Oct-04-26", "Sun 4 Oct, 3pm"])
def test_a_game_on_one_of_two_days_sells_until_the_later(tmp_path, cell):
    games = f'game,year,date\nG1,2026,2026-09-01\nG2,2026,"{cell}"\n'
    found = dated(tmp_path, sales="game,year\nG0,2025\n", games=games).games
    assert pd.Timestamp(found["date"][1], unit="s") == pd.Timestamp("2026-10-04")


@pytest.mark.parametrize("seed", one_in_ci(*range(120)))
def test_any_leagues_calendar_gives_each_sale_its_season(tmp_path, seed):
    rng = np.random.default_rng(seed)
    opens, length, count = rng.integers(10, 330), rng.integers(60, 250), rng.integers(8, 16)
    lead, is_recurring, games, sales = rng.choice([10, 60, 100]), rng.random() < 0.5, [], []
    for year in (2023, 2024, 2025):
        days = opens + np.linspace(0, length, count).round() + rng.integers(-5, 6, count)
        for day, rival in zip(days, rng.permutation(count), strict=True):
            name = f"Team {rival + 100 * (year - 2023) * (not is_recurring)}"
            games.append((name, year, date := pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day)))
            for ahead in (0, *rng.integers(lead, size=5)) if year < 2025 else ():
                sales.append((name, year, date, date - pd.Timedelta(days=ahead)))
    games = pd.DataFrame(games, columns=["game", "year", "date"])
    sales = pd.DataFrame(sales, columns=["game", "year", "date", "time"])

    def relabelled(table, kinds):
        kind = rng.choice(["season", "none", *kinds])
        table = table.assign(year=table[kind].dt.year) if kind in kinds else table
        return table.drop(columns="year") if kind == "none" else table

    written = relabelled(sales, ["date", "time"]).drop(columns="date")
    found = dated(tmp_path, sales=written, games=relabelled(games, ["date"]))
    assert found.games["year"].tolist() == games["year"].tolist()
    assert found.lines["year"].tolist() == sales["year"].tolist()
