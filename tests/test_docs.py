"""The manual's examples run."""

import re
import tomllib

import numpy as np
import pytest
import typer

import simstadium as ss
from simstadium.cli.commands import app
from tests.worlds import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_print_results(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_scenario_and_price_list_examples_load(tmp_path):
    page = ROOT / "docs" / "reference" / "scenario.md"
    (tmp_path / "prices.csv").write_text(blocks(page, "csv")[0])
    prices = ss.load_prices(tomllib.loads(blocks(page, "toml")[0]), tmp_path / "prices.csv")
    assert prices["price"].tolist() == [65, 38, 103, 35, 18, 48]


def test_the_doubt_example_widens_the_gains_interval():
    scenario, doubts = map(
        tomllib.loads, blocks(ROOT / "docs" / "reference" / "scenario.md", "toml")
    )
    plain, doubted = (ss.optimize(each).gain_interval for each in (scenario, scenario | doubts))
    assert np.ptp(doubted) > np.ptp(plain)


def test_the_policy_example_keeps_its_bounds(stadium):
    policy = tomllib.loads(blocks(ROOT / "docs" / "reference" / "policies.md", "toml")[0])
    prices = ss.optimize(stadium, policy).prices.query("game != 'season'")["price"]
    assert prices.between(30, 300).all()


def test_the_plan_example_runs_and_its_outage_breaks_the_limit_on_waits(stadium):
    plan = tomllib.loads(blocks(ROOT / "docs" / "reference" / "stress.md", "toml")[0])
    result = ss.stress(stadium, plan, runs=1)
    broken = result.limits.query("not is_met")[["name", "measure"]]
    assert broken.to_numpy().tolist() == [["outage", "worst_hour_wait_95"]]
    assert result.table["revenue_change"].map(np.sign).tolist() == [0, -1, 1]


def test_the_sweep_example_runs():
    result = ss.sweep(tomllib.loads(blocks(ROOT / "docs" / "reference" / "sweeps.md", "toml")[0]))
    assert (result.cells, result.failed) == (13, 0)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_commands_name_real_options_and_files(page):
    commands = typer.main.get_command(app).commands
    for line in re.findall(r"^simstadium [^#\n]*", "".join(blocks(page, "sh")), re.MULTILINE):
        _, name, *words = line.split()
        commands[name].make_context(name, list(words))
        assert all((ROOT / word).exists() for word in words if word.startswith("experiments/"))


def test_the_readmes_gains_are_todays(full_study):
    shown = [line.split() for line in blocks(PAGES[0], "text")[0].splitlines()[1:]]
    gains = {row[0]: float(row[2].rstrip("%")) / 100 for row in shown}
    assert gains == pytest.approx(full_study.table.set_index("name")["gain"].to_dict(), abs=2e-4)


def test_links_between_pages_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 8 and [link for link in links if not link.exists()] == []
