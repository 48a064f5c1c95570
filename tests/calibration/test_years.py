"""Several years of exports, the games table, and sales that show no price list."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.exports.years import year_of_source
from tests.calibration.offices import HEADER, SEATS, Read, small, write

YEARS = (2024, 2025)
GAMES = """game,year,date,category,rating
G1,2024,2024-09-01,A,7
G2,2024,2024-09-08,B,2
G1,2025,2025-09-01,A,8
G2,2025,2025-09-08,B,3
Final,2026,2026-09-06,A,9
Friendly,2026,2026-08-30,B,
"""


def sales(year):
    """In 2025 everything costs 10 more, and one more party comes."""
    more = 10 * (year - 2024)
    rows = [
        ("a", "season", 1, 2, 72 + more, f"{year}-02-01 10:00"),
        ("b", "G1", 1, 2, 50 + more, f"{year}-05-01 10:00"),
        ("b", "G2", 3, 2, 10 + more, f"{year}-05-01 10:00"),
        ("c", "G1", 3, 1, 20 + more, f"{year}-05-02 10:00"),
        ("c", "G2", 1, 1, 30 + more, f"{year}-05-02 10:00"),
        ("d", "G1", 3, 4, 20 + more, f"{year}-05-03 10:00"),
    ]
    return pd.DataFrame(rows[: 5 + (year == 2025)], columns=HEADER.split(","))


def in_files(folder):
    write(folder, **{f"sales {year}-{year - 1999}": sales(year) for year in YEARS})


def in_sheets(folder):
    with pd.ExcelWriter(folder / "transactions.xlsx") as book:
        sales(2024).to_excel(book, sheet_name="2024", index=False)
        sales(2025).iloc[:, ::-1].to_excel(book, sheet_name="2025", index=False)


def in_a_column(folder):
    write(folder, transactions=pd.concat(sales(y).assign(Season=f"FB{y - 2000}") for y in YEARS))


def in_the_names(folder):
    named = (sales(year).replace({"game": {"season": f"Season {year}"}}) for year in YEARS)
    write(folder, transactions=pd.concat(named))


@pytest.mark.parametrize("layout", [in_files, in_sheets, in_a_column, in_the_names])
def test_years_read_the_same_however_they_are_kept(tmp_path, layout):
    layout(write(tmp_path, seats=SEATS))
    read = Read(tmp_path)
    found = [(each.year, each.tickets, each.revenue) for each in read.history.records]
    assert found == [(2024, 8, 314), (2025, 12, 514)]
    assert read.venue.prices[:, 0].tolist() == [60, 40, 82] and read.history.coming is None
    assert not read.set_aside()


@pytest.mark.parametrize(
    ("name", "year"),
    [
        ("sales-2024.csv", 2024),
        ("sales 2024-25.csv", 2024),
        ("sales 24-25.csv", 2024),
        ('all-2026.xlsx, sheet "2024"', 2024),
        ("sales-2024-12.csv", None),
        ("export-20250412.csv", None),
        ('sales.xlsx, sheet "Jan 2025"', None),
    ],
)
def test_a_name_gives_a_year_unless_it_is_a_months(name, year):
    assert year_of_source(name) == year or (year is None and np.isnan(year_of_source(name)))


def test_a_year_without_sales_is_the_coming_season(tmp_path):
    prices = "price_point,game,year,price\nMain,Final,2026,70\nEnd,Final,2026,35\n"
    prices += "".join(
        f"{point},{game},{year},{price + 10 * (year - 2024)}\n"
        for year in YEARS
        for point, game, price in [
            ("Main", "G1", 50),
            ("Main", "G2", 30),
            ("End", "G1", 20),
            ("End", "G2", 10),
        ]
    )
    in_files(write(tmp_path, seats=SEATS, games=GAMES, prices=prices))
    read = Read(tmp_path)
    coming = read.history.coming
    assert coming.games == ["Final", "Friendly"]
    # The Friendly costs what last year's B game did, and the season keeps its 18% off.
    assert coming.prices[:, 0].tolist() == [70, 40, 90.2]
    assert "No prices are listed for Friendly" in read.notes
    assert coming.schedule["feature.rating"].fillna(-1).tolist() == [9, -1]


def test_a_later_manifest_sets_the_coming_capacity(tmp_path):
    manifests = {"seats-2024": SEATS, "seats-2026": SEATS.replace(",20\n", ",35\n")}
    in_files(write(tmp_path, games=GAMES, **manifests))
    history = Read(tmp_path).history
    assert history.records[1].venue.capacity[0].tolist() == [10, 10, 20]
    assert history.coming.capacity[0].tolist() == [10, 10, 35]


def test_early_renewals_are_no_season_of_their_own(tmp_path):
    in_files(write(tmp_path, seats=SEATS, **{"sales 2026": sales(2026)[:1]}))
    read = Read(tmp_path)
    assert [each.year for each in read.history.records] == [2024, 2025]
    assert read.set_aside() == {2: "for the coming season"} and "were left out" in read.notes


def test_a_year_of_graduation_is_not_a_season(tmp_path):
    customers = "customer_id,segment,year\nb,Alumni,1998\nc,Alumni,2025\nd,Alumni,2011\n"
    read = Read(write(tmp_path, seats=SEATS, transactions=sales(2025), customers=customers))
    assert len(read.replays["Alumni"].group.people) == 3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"games": GAMES + "G2,2025,2025-10-01,B,1\n"}, r'games.csv: row 8: "G2" is listed twice'),
        ({"games": GAMES.replace(",7\n", ",7..\n")}, "games.csv: row 2: feature.rating"),
        ({"games": GAMES.replace("G2,2024", "G2,soon")}, 'row 3: year "soon" is not a year'),
        ({"sales 2025-26": sales(2025).replace({"section": {3: 9}})}, "2025-26.csv: rows 4, 5, 7"),
    ],
)
def test_bad_years_name_their_file_and_row(tmp_path, tables, message):
    in_files(write(tmp_path, seats=SEATS))
    with pytest.raises(ss.InputError, match=message):
        Read(write(tmp_path, **tables))


@pytest.mark.parametrize("date", ["45809", "2025-06-01 00:00:00", "2025-06-01"])
def test_a_date_without_a_time_is_not_one_instant(tmp_path, date):
    small(tmp_path, *[f"G1,3,1,20,{date}"] * 3, header="game,section,quantity,price,date")
    assert len(Read(tmp_path).record.groups[0].people) == 3


def order_lines(count=1500):
    """Three kinds of section and two of game, with discounts and no ids."""
    rng = np.random.default_rng(0)
    section, game = rng.integers(30, size=count), rng.integers(8, size=count)
    price = np.array([30, 60, 120])[section % 3] * np.where(game < 3, 1.4, 1)
    price = (price * rng.choice([1, 0.7, 0.9, 1.15], count, p=[0.5, 0.15, 0.2, 0.15])).round()
    return pd.DataFrame(
        {
            "event_name": [f"HOME{n}" for n in game],
            "section_name": 100 + section,
            "num_seats": rng.integers(1, 5, count),
            "add_datetime": np.sort(rng.integers(45800, 45880, count)),
            "purchase_price": price,
        }
    )


def test_sales_at_many_prices_form_a_few_levels_and_keep_their_revenue(tmp_path):
    lines = order_lines()
    fit = ss.fit(write(tmp_path, transactions=lines), validate=False)
    scenario, paid = fit.scenario, lines["num_seats"] @ lines["purchase_price"]
    assert (fit.tickets, fit.revenue) == (lines["num_seats"].sum(), paid)
    assert len(scenario.price_points) == 3 and (fit.rows["fate"] == "used").all()
    assert [game.category for game in scenario.games] == list("AAABBBBB")
    assert ss.evaluate(scenario).revenue == pytest.approx(paid, rel=0.05)
    assert "grouped into 3 price levels" in " ".join(fit.warnings)
    assert "means of those that were paid" in scenario.note
    stated = Read(tmp_path, {"price_levels": 2, "game_categories": 1}).venue
    assert np.unique(stated.prices[:-1], axis=0).shape == (1, 2)
