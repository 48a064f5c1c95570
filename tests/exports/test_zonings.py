from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.calibration.thin_sections import shrunk
from simstadium.exports import open_exports, read_history

OLD = {"101": "Lower", "102": "Lower", "103": "Lower", "201": "Upper", "202": "Upper"}
NEW = OLD | {"101": "Lower Plus", "102": "Upper"}
GAME = {"Lower Plus": 50, "Lower": 40, "Upper": 30}


def history(folder, zonings, by_section, settings=None, category=None):
    """Write two seasons of sales and a third to come. A plan costs 1.5 games at the old prices."""
    sales, prices, seats = [], [], []
    for year, zoning in zip((2024, 2025, 2026), zonings, strict=True):
        games = [f"{year} A", f"{year} B"]
        for section, point in zoning.items():
            seats.append((year, section, point, 100, category and OLD[section]))
            place = section if year in by_section else point
            prices += [(year, place, game, GAME[point]) for game in games]
            prices += [
                (year, place, "season", 1.5 * GAME[OLD[section] if place == section else point])
            ]
            if year < 2026:
                sales += [(year, f"c{section}{g}", g, section, 2, GAME[point]) for g in games]
    tables = {
        "transactions": (sales, "year customer_id game section quantity price"),
        "prices": (dict.fromkeys(prices), "year price_point game price"),
        "seats": (seats, "year section price_point capacity seat_category"),
    }
    for name, (rows, columns) in tables.items():
        table = pd.DataFrame(list(rows), columns=columns.split()).dropna(axis=1)
        table.to_csv(folder / f"{name}.csv", index=False)
    return read_history(open_exports(folder, settings))


def zoning_of(venue):
    return dict(venue.categories[["name", "price_point"]].to_numpy())


def test_each_year_has_the_zoning_of_its_own_manifest(tmp_path):
    read = history(tmp_path, [OLD, NEW, OLD], ())
    assert [zoning_of(record.venue) for record in read.records] == [OLD, NEW]
    assert zoning_of(read.coming) == OLD
    assert read.coming.prices[0].tolist() == [40, 40, 40, 30, 30]


@pytest.mark.parametrize("zonings", [[OLD, OLD, NEW], [OLD, NEW, NEW]])
def test_a_list_by_section_gives_a_moved_section_its_own_plan_price(tmp_path, zonings):
    years = [year for year, own in enumerate(zonings, 2024) if own == NEW]
    coming = history(tmp_path, zonings, years).coming
    assert coming.prices[[0, -1]].tolist() == [[50, 30, 40, 30, 30], [60, 60, 60, 45, 45]]
    assert zoning_of(coming) == NEW | {"102": "102"}


def test_sections_are_kept_apart_only_when_that_is_asked_for_or_needed(tmp_path):
    assert list(zoning_of(history(tmp_path, [OLD] * 3, ()).coming)) == ["Lower", "Upper"]
    assert zoning_of(history(tmp_path, [OLD] * 3, (), {"sections": "each"}).coming) == OLD


def test_a_named_category_cannot_be_split_by_the_coming_zoning(tmp_path):
    with pytest.raises(ss.InputError, match="sections of Lower are in different price points"):
        history(tmp_path, [OLD, OLD, NEW], (), category=True)


def test_rows_split_a_section_front_from_back(tmp_path):
    rows = {"section": [101] * 4 + ["Pit"], "row": ["A", "b", "C", "AA", ""]}
    seats = pd.DataFrame(rows).assign(price_point="Lower", capacity=10)
    seats.to_csv(tmp_path / "seats.csv", index=False)
    sales = pd.DataFrame(rows).assign(customer_id=range(5), game="Cup", price=40)
    sales.assign(quantity=[1, 2, 3, 4, 5]).to_csv(tmp_path / "transactions.csv", index=False)
    (record,) = read_history(open_exports(tmp_path, {"front_rows": 2})).records
    assert record.venue.categories["name"].tolist() == ["101 front", "101 back", "Pit"]
    assert record.venue.capacity.tolist() == [[20, 20, 10]]
    assert record.orders.groupby("seat")["tickets"].sum().tolist() == [3, 7, 5]
    sales.drop(columns="row").to_csv(tmp_path / "transactions.csv", index=False)
    with pytest.raises(ss.InputError, match="has no column of rows"):
        read_history(open_exports(tmp_path, {"front_rows": 2}))


def test_a_section_with_few_sales_is_shrunk_towards_its_price_point():
    capacity = np.array([[100, 100, 200, 100, 100]])
    venue = SimpleNamespace(point_of=np.array(list("aaaab")), capacity=capacity)
    effects = np.array([[0.0, 0.0, np.log(2) + 1, -1, 3]])
    found = shrunk(effects, venue, np.array([900, 900, 0, 0, 0]))[0]
    kept = 0.04 / 1.04  # The least spread, against the error of no sales.
    assert found == pytest.approx([0, 0, np.log(2) + kept, -kept, 3])
