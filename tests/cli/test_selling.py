import pandas as pd

import simstadium as ss
from tests.forecasting.clubs import GAMES, club, transactions
from tests.worlds import DATA


def test_forecast_writes_prices_and_a_report_and_prints_its_fixed_keys(fields, run, tmp_path):
    ss.save_scenario(club(size=800), "club.toml")
    transactions("club.toml").to_csv("sales.csv", index=False)
    common = "forecast", "club.toml", "sales.csv", "--runs", 20
    found = fields(*common, "--as-of", "2026-05-20", "--out", "week")
    assert [game["name"] for game in found["games"]] == GAMES and found["gain"] > 0
    for game in found["games"]:
        low, high = game["tickets_to_come_interval"]
        assert 0 < low < game["tickets_to_come"] < high and game["sold"] > 0
    assert len(pd.read_csv("week/prices.csv")) == 12
    (tmp_path / "week" / "report.html").unlink()
    assert run("report", "week")[0] == 0 and (tmp_path / "week" / "report.html").is_file()
    code, _, errors = run(*common, "--as-of", "soon", "--out", "week")
    assert code == 2 and errors.endswith('Write 2026-05-25 or "2026-05-25 14:30".\n')


def test_rehearse_prints_each_way(fields):
    found = fields(
        "rehearse", DATA / "three-stands.toml", "--every", 5, "--runs", 2, "--out", "ways"
    )
    assert [way["name"] for way in found["ways"]][2] == "reprice every 5 days"
