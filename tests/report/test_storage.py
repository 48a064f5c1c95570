import json
import shutil
import sys
import zipfile
from dataclasses import replace

import pytest

import simstadium as ss
from simstadium.cli import main
from tests.report.samples import KINDS, words
from tests.worlds import DATA


@pytest.fixture
def report(monkeypatch, capsys):
    def report(folder):
        monkeypatch.setattr(sys, "argv", ["simstadium", "report", str(folder)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, " ".join(capsys.readouterr().err.split())

    return report


@pytest.mark.parametrize("kind", KINDS)
def test_the_archive_alone_rebuilds_the_same_report(saved, report, kind, tmp_path):
    shutil.copy(saved(kind) / "tables.zip", tmp_path)
    assert report(tmp_path)[0] == 0
    assert (tmp_path / "report.html").read_bytes() == (saved(kind) / "report.html").read_bytes()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "zoning"])
def test_an_archive_of_format_1_still_gives_its_report(kind, text_page):
    tables = ss.load_results(DATA / "stored" / "format-1" / kind)
    column = {"forecast": "revenue_to_come", "rehearsal": "single_game_revenue"}.get(
        kind, "revenue"
    )
    assert f"{tables.results[column].iloc[-1]:,.0f}" in words(text_page(tables))


def test_a_stress_test_without_the_later_measures_still_gives_its_headlines(text_page):
    tables = ss.load_results(DATA / "stored" / "format-1" / "stress")
    slight = replace(tables, results=tables.results.assign(gain=0.0))
    assert "worst_hour_lost" not in tables.results
    assert "Revenue hardly changes" in words(text_page(slight))


def test_an_archive_that_cannot_be_read_gets_a_clear_error(saved, report, tmp_path):
    def refusal():
        code, message = report(tmp_path)
        assert code == 2 and not (tmp_path / "report.html").exists()
        return message

    assert "holds no tables.zip" in refusal()
    whole, path = (saved("frontier") / "tables.zip").read_bytes(), tmp_path / "tables.zip"
    for content in (b"", whole[:-100], whole[:200] + bytes(50) + whole[250:]):
        path.write_bytes(content)
        assert "damaged" in refusal()
    for index, fix in [([], "again"), ({"format": 1}, "again"), ({"format": 2}, "Upgrade")]:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("index.json", json.dumps(index))
        assert fix in refusal()


def test_a_later_run_removes_only_the_price_lists_that_we_left(saved, tiny, tmp_path):
    prices = shutil.copytree(saved("study"), tmp_path / "out") / "prices"
    shutil.copy(prices / "optimal.csv", prices / "mine.csv")
    (prices / "tiered.csv").write_text("edited")
    ss.frontier(tiny, points=2, out=prices.parent)
    assert {path.stem for path in prices.iterdir()} == {"1", "2", "mine", "tiered"}
