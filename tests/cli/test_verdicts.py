"""A fit's verdict stands beside every gain, and an unsound one holds the cautious policies back."""

from pathlib import Path

import pytest

import simstadium as ss
from tests.forecasting.clubs import club, transactions
from tests.report.samples import words
from tests.worlds import ground, judged

HEADLINE = "The fit is unsound: do not set prices by it."


@pytest.mark.long
def test_only_an_unsound_fit_keeps_todays_prices():
    free = ss.optimize(ground(), "recommended", starts=1)
    weak = ss.optimize(judged(ground(), "weak"), "recommended", starts=1)
    assert free.gain > 0 and free.verdict is None
    assert weak.prices.equals(free.prices) and weak.verdict == "weak"
    held = ss.optimize(unsound := judged(ground()), "recommended")
    assert held.prices.equals(ss.load_prices(unsound)) and "--trust-fit" in held.notes[0]
    own = ss.load_policy("recommended").to_dict() | {"name": "ours"}
    assert ss.optimize(unsound, own).gain == 0
    assert ss.optimize(unsound, own | {"trust_fit": True}, starts=1).prices.equals(free.prices)


def test_the_search_is_overruled_by_a_flag(run, fields):
    ss.save_scenario(judged(ground()), "club.toml")
    _, out, errors = run("optimize", "club.toml", "--policy", "recommended")
    assert HEADLINE in out and "+0.00% against" in out
    assert all(
        text in errors for text in ("Sales <halved>. Look.", "A file is odd.", "--trust-fit")
    )
    trusted = fields("optimize", "club.toml", "--policy", "recommended", "--trust-fit")
    assert trusted["gain"] > 0 and trusted["verdict"] == "unsound"


@pytest.mark.parametrize(
    "command",
    [
        "evaluate club.toml",
        "simulate club.toml --runs 2",
        "frontier club.toml --policy recommended --points 2 --out out",
        "sweep sweep.toml --out out",
        *(
            pytest.param(each, marks=pytest.mark.long)
            for each in (
                "study club.toml --policy recommended --runs 2 --out out",
                "rehearse club.toml --runs 2 --every 30 --out out",
            )
        ),
    ],
)
def test_every_gain_comes_with_the_verdict(fields, command):
    ss.save_scenario(judged(club(400, 150)), "club.toml")
    Path("sweep.toml").write_text('scenario = "club.toml"\npolicies = ["current", "recommended"]')
    found = fields(*command.split())
    assert found["verdict"] == "unsound" and found["verdict_reasons"] == ["Sales <halved>. Look."]
    if "--out" in command:
        page = Path("out/report.html").read_text(encoding="utf-8")
        assert "<halved>" not in page
        assert all(text in words(page) for text in (HEADLINE, "A file is odd.", "today's prices"))


def test_a_running_sale_keeps_its_prices_unless_the_fit_is_trusted(tmp_path):
    scenario = judged(club(1000, 150))
    transactions(club(1000, 1500)).query("time < '2026-05-04'").to_csv(tmp_path / "sales.csv")
    held, trusted = (
        ss.forecast(scenario, tmp_path / "sales.csv", runs=2, trust_fit=trust) for trust in (0, 1)
    )
    assert held.changes.empty and any("--trust-fit" in note for note in held.notes)
    assert len(trusted.changes) and trusted.verdict == "unsound" and HEADLINE in str(trusted)
