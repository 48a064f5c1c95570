"""From exports to a price book."""

from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import simstadium as ss
from simstadium.planning import advice
from simstadium.report import rendering
from simstadium.scenario import Verdict
from tests.report.samples import figure_texts, lead, words

CLUB = {
    "games": [{"name": "Derby", "category": "A"}, {"name": "Midweek", "category": "B"}],
    "seat_categories": [
        {"name": "Lower", "price_point": "Lower", "capacity": 300},
        {"name": "Upper", "price_point": "Upper", "capacity": 400},
    ],
    "prices": {"Lower": {"A": 50, "B": 30}, "Upper": {"A": 20, "B": 15}},
    "segments": [
        {
            **{"name": "Fans", "channel": "presale", "size": 600, "window": [0, 10]},
            **{"quantity": {2: 1.0}, "utility": {"price": -0.03, "game": {"Derby": 1.5}}},
        }
    ],
}


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    ss.simulate_exports(CLUB, folder := tmp_path_factory.mktemp("exports"))
    return folder


def test_every_output_quotes_the_gain_of_the_saved_prices(fields, exports, text_page):
    Path("near.toml").write_text("constraints = { max_change = 0.2, season_is_sum = false }")
    options = ["--policy", "near.toml", "--runs", 2, "--currency", "GBP"]
    found = fields("advise", exports, "--out", "out", *options)
    scenario = ss.load_scenario("out/scenario.toml")
    saved = ss.optimize(scenario, lambda _: "out/prices.csv")
    assert found["verdict"] == scenario.verdict.grade and found["gain"] > 0.01
    assert [found["gain"], *found["gain_interval"]] == pytest.approx(
        [saved.mean_gain, *saved.gain_interval]
    )
    gain, low, high = (f"{each:+.1%}" for each in (found["gain"], *found["gain_interval"]))
    sum_of_money = f"£{saved.mean_gain * ss.evaluate(scenario).revenue:,.0f}"
    page = Path("out/report.html").read_text("utf-8")
    for text in (lead(page), openpyxl.load_workbook("out/price-book.xlsx")["Summary"]["A2"].value):
        assert gain in text and f"{low} to {high}" in text and sum_of_money in text
    assert f"{gain} ({low} to {high})" in figure_texts(page[: page.index("</figure>")])
    before_the_prices = words(page.partition("<h2>The prices")[0])
    assert "£" in " ".join(found["verdict_reasons"])
    assert scenario.verdict.headline in before_the_prices
    few = ss.optimize(scenario, lambda _: "out/first-changes.csv")
    assert 0 < few.gain < saved.gain and f"would gain {few.mean_gain:+.1%}" in before_the_prices
    assert words(text_page(ss.load_results("out"))) == words(page)
    assert all(Path(file).exists() for file in found["files"].values())


def test_an_unsound_fit_keeps_todays_prices_unless_it_is_trusted(exports, monkeypatch, tmp_path):
    monkeypatch.setattr(rendering, "rendered", lambda *_: b"")
    fitted = ss.fit(exports, validate=False)
    scenario = fitted.scenario.model_copy(update={"verdict": Verdict(grade="unsound")})
    monkeypatch.setattr(advice, "fit", lambda *_, **__: replace(fitted, scenario=scenario))
    held = ss.advise(exports, runs=2, out=tmp_path)
    assert (held.verdict, held.gain) == ("unsound", 0)
    assert held.prices.equals(ss.load_prices(scenario))
    for text in (str(held), lead((tmp_path / "report.html").read_text("utf-8"))):
        assert "Keep today's prices. The fit is" in text
    cautious = {"no_loss_share": 0.05, "constraints": {"max_change": 0.05}}
    trusted = ss.advise(exports, cautious, runs=2, trust_fit=True)
    assert trusted.gain > 0 and f"gain {trusted.gain:+.1%}" in str(trusted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "out", "--policy", "recomended"], "recommended"),
        (["--out", "out", "--runs", 0], "runs: 0"),
        (["--out", "taken/out"], "cannot be written"),
        (["--out", "exports/."], "holds the exports"),
    ],
)
def test_bad_options_are_refused_before_the_fit(run, monkeypatch, options, message):
    monkeypatch.setattr(advice, "fit", lambda *_, **__: pytest.fail("It began to fit."))
    Path("taken").touch()
    Path("exports").mkdir()
    code, _, errors = run("advise", "exports", *options)
    assert code == 2 and message in errors and not Path("out").exists()


def test_a_blank_currency_is_refused(exports):
    with pytest.raises(ss.InputError, match="currency"):
        ss.advise(exports, currency=" ")
