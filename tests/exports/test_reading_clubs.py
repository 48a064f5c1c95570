"""Whole clubs' exports: against what the made-up clubs did, and cut off while still on sale."""

import shutil

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments.clubs.league import League
from simstadium.exports import open_exports
from simstadium.exports.sale_in_progress import SaleInProgress
from simstadium.scenario import market_of
from tests.calibration.offices import write
from tests.exports.clubs import HEADER, MAIN, PLANS, SEATS, Club, at, singles
from tests.worlds import DATA


class SmallLeague(League):
    """A tenth of the single-game fans, to keep the files small."""

    def play(self, prices, moving=False):
        self.visitors = np.array([190, 75, 4])
        super().play(prices, moving)


@pytest.fixture(scope="module")
def league(tmp_path_factory):
    club, folder = SmallLeague(105), tmp_path_factory.mktemp("league")
    club.write_exports(folder, seasons=2)
    return club, folder


def test_a_league_club_reads_as_it_sold(league):
    (truth, folder), asked = league, []
    club = Club(folder, choices={"by_section": lambda lines: asked.append(lines) or True})
    sales, venue, coming = truth.history[2025], club.venue, club.coming
    assert venue.categories["name"].tolist() == list(map(str, truth.sections))
    for found, season in ((venue, truth.seasons[2025]), (coming, truth.seasons[2026])):
        assert (found.covers[20:] == season.covers[[1, 2, 0]]).all()
        prices = np.vstack([season.prices.single[0], season.prices.plan[[1, 2, 0]]])
        assert (found.prices == prices).all()
        assert found.plan_kinds == ["Half Season", "Weekend Pack", "season"]
        assert found.price_types == ["Adult", "Group", "Youth"]
        assert found.discounts.tolist() == [0, 0.2, 0.3]
    assert coming.season_name == "Full Season 2026"
    paid = (sales["price"] * sales["quantity"]).groupby(sales["price_type"]).sum()
    assert club.record.paid_by_type.sum(axis=0) == pytest.approx(paid[venue.price_types].tolist())
    assert set(club.set_aside()) == {"a comp"} and not club.warnings
    assert club.record.is_played.all() and "Prices moved" in club.notes

    comps = sales[sales["price_type"] == "Comp"].groupby("game")["quantity"].sum()
    by_tier = comps.groupby(truth.seasons[2025].games.set_index("game")["category"]).mean()
    expected = truth.capacity.sum() - truth.seasons[2026].games["category"].map(by_tier)
    assert coming.capacity.sum(axis=1) == pytest.approx(expected.tolist(), abs=12)  # Rounding.

    (lines,) = asked
    assert set(lines) == {"customer", "year", "game", "time", "game_date", "is_listed"}
    own = sales[sales["game"].str.contains(" G") & (sales["price"] > 0)]
    assert (lines.query("year == 2025")["customer"] == "").sum() == own["customer_id"].isna().sum()
    assert (lines["game_date"] + 86_400 > lines["time"]).all()


@pytest.mark.parametrize(
    ("day", "is_alone"), [("2025-09-20", False), ("2025-12-10", False), ("2025-12-10", True)]
)
def test_a_league_season_on_sale_is_unfinished(league, tmp_path, day, is_alone):
    truth, folder = league
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    sales = truth.history[2025]
    write(tmp_path, **{"transactions-2025": sales[sales["time"] < day]})
    if is_alone:
        (tmp_path / "transactions-2024.csv").unlink()
    club, games = Club(tmp_path), truth.seasons[2025].games
    assert "not been played" in club.warnings and "forecast" in club.warnings
    assert "nothing tells" not in club.warnings
    if is_alone:
        assert club.record.is_played.tolist() == (games["date"].astype(str) < day).tolist()
    else:
        assert club.record.year == 2024 and club.record.is_played.all()
        assert club.coming.products[:-1] == [
            *games["game"],
            "Half Season 2025",
            "Weekend Pack 2025",
        ]


def test_games_not_yet_played_are_named():
    club = Club(DATA / "inputs" / "unplayed-games")
    assert club.record.is_played.tolist() == [True] * 2 + [False] * 4
    assert club.record.ends == pd.Timestamp("2025-03-24 17:13:18").timestamp()
    assert "Match 3, Match 4, Match 5, Match 6 had not been played" in club.warnings


def test_a_presale_is_running_only_if_it_stops_sooner_than_before(tmp_path):
    club = Club(DATA / "inputs" / "running-sale")
    assert [record.year for record in club.history.records] == [2024, 2025]
    assert club.coming.games[0] == "2026 G1" and "not been played" in club.warnings
    shutil.copytree(DATA / "inputs" / "running-sale", tmp_path, dirs_exist_ok=True)
    for year in (2026, 2024):
        (tmp_path / f"transactions-{year}.csv").unlink()
        club = Club(tmp_path)
        assert club.record.year == 2025 and club.record.is_played.all()


@pytest.mark.parametrize(
    ("seats", "names"),
    [
        (SEATS, ["1", "2", "3"]),
        (SEATS + "".join(f"E{n},End,9\n" for n in range(60)), ["1", "2", "End"]),
        ("section,seat_category,capacity\n1,Main,9\n2,Main,9\n3,End,9\n", ["Main", "End"]),
        (None, ["Main", "End"]),
    ],
)
def test_sections_are_categories_as_far_as_they_can_be(tmp_path, seats, names):
    venue = Club(tmp_path, singles(), seats=seats, choices={"by_section": True}).venue
    assert venue.categories["name"].tolist() == names and set(venue.point_of) == {"Main", "End"}


def test_a_sale_in_progress_takes_its_plans_from_the_scenario(tmp_path):
    scenario = ss.load_scenario(
        {
            "name": "Club",
            "games": [{"name": game, "category": "A"} for game in MAIN],
            "plans": [{"name": "Duo 2025", "games": ["G1", "G3"]}],
            "seat_categories": [{"name": "1", "price_point": "Main", "capacity": 20}],
            "prices": {"Main": {"A": 50, "Duo 2025": 90}},
            "segments": [
                {
                    "name": "Fans",
                    "channel": "public",
                    "size": 9,
                    "quantity": {2: 1.0},
                    "utility": {"price": -1},
                }
            ],
        }
    )
    lines = [HEADER, f"h,Duo 2025,1,3,90,{at(0)}", f"a,G2,1,2,50,{at(1)}", f"b,Two,1,1,80,{at(2)}"]
    write(tmp_path, transactions="\n".join(lines), plans=PLANS.replace("Duo", "Two"))
    exports = open_exports(tmp_path, None)
    sold = SaleInProgress(exports, market_of(scenario)).before(np.inf, exports.audit)
    assert sold.season_seats[:, 0].tolist() == [3, 0, 3, 0]
    assert sold.taken[:, 0].tolist() == [4, 2, 4, 0] and sold.others[:, 0].tolist() == [1, 0, 1, 0]
