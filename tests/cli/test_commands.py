import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import simstadium as ss
from tests.worlds import DATA

TINY = DATA / "tiny.toml"


def test_optimised_prices_evaluate_and_simulate(fields):
    best = fields("optimize", TINY, "--out", "new/prices.csv")
    assert set(best) == {"revenue", "gain", "evaluations", "gain_interval"}
    expected = fields("evaluate", TINY, "--prices", "new/prices.csv")
    assert set(expected) == {"revenue", "season_revenue"} and expected["revenue"] == best["revenue"]
    simulated = fields(
        "simulate",
        TINY,
        "--prices",
        "new/prices.csv",
        "--runs",
        5,
        "--seed",
        3,
        "--engine",
        "simpy",
    )
    assert (
        simulated["run_revenues"] == ss.simulate(TINY, "new/prices.csv", 5, 3).run_revenues.tolist()
    )
    assert simulated["revenue_ci"][0] < simulated["revenue"] < simulated["revenue_ci"][1]


def test_optimize_explains_itself_and_has_the_papers_method(run, fields):
    explained = fields("optimize", TINY, "--explain")
    low, high = explained["gain_interval"]
    assert low < explained["mean_gain"] < high and len(explained["seat_worth"]) == 9
    assert explained["constraints"][0]["constraint"] in run("optimize", TINY, "--explain")[1]
    assert sum(row["share"] for row in explained["price_reasons"]) == pytest.approx(1)
    simplex = fields("optimize", TINY, "--method", "nelder-mead")
    assert simplex["revenue"] == pytest.approx(explained["revenue"], rel=0.002)


def test_the_frontiers_prices_earn_what_it_says(fields):
    last = fields("frontier", DATA / "plain.toml", "--points", 3, "--out", "out")["points"][-1]
    prices = f"out/prices/{last['point']}.csv"
    assert fields("evaluate", DATA / "plain.toml", "--prices", prices)["revenue"] == last["revenue"]


def test_events_default_to_one_run_whose_interval_is_null(fields):
    result = fields("simulate", TINY, "--events", "log.csv")
    assert result["revenue_ci"] == [None, None]
    assert [pd.read_csv("log.csv")["revenue"].sum()] == result["run_revenues"]


def test_a_study_prints_and_writes_its_table(run, fields):
    policies = fields("study", TINY, "--runs", 10, "--out", "out")["policies"]
    assert list(policies[2]) == [
        "name",
        "revenue",
        "gain",
        "simulated_revenue",
        "simulated_gain",
        "simulated_gain_ci",
    ]
    assert pd.read_csv("out/results.csv")["gain"].tolist() == pytest.approx(
        [p["gain"] for p in policies]
    )
    assert Path("out/report.html").exists()
    _, out, errors = run("study", TINY, "--runs", 10, "--out", "out")
    assert f"{policies[2]['gain']:+.2%}" in out and "Left out optimal-1-2-3" in errors


def test_init_writes_a_working_copy_and_never_overwrites(run, fields, stadium):
    assert all(Path(file).is_file() for file in fields("init", "mine")["files"])
    assert ss.load_scenario("mine/scenario.toml") == stadium
    assert ss.load_policy("mine/policies/optimal.toml") == ss.load_policy("optimal")
    assert ss.evaluate(stadium, "mine/prices.csv").revenue == ss.evaluate(stadium).revenue
    Path("mine/scenario.toml").write_text("edited")
    assert run("init", "mine")[0] == 2
    assert Path("mine/scenario.toml").read_text() == "edited"


def test_a_study_uses_the_edited_policies_in_a_folder(fields):
    fields("init", "mine")
    optimal = Path("mine/policies/optimal.toml")
    optimal.write_text(optimal.read_text().replace("0.10", "0.02"))
    policies = fields("study", TINY, "--policy", "mine/policies", "--runs", 2, "--out", "out")
    names = [policy["name"] for policy in policies["policies"]]
    assert names == [
        "current",
        "optimal",
        "recommended",
        "season-blind",
        "season-frozen",
        "tiered",
    ]
    assert pd.read_csv("out/prices/optimal.csv")["price"].iloc[-1] == 127.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["evaluate", "bad.toml"],
            'bad.toml: seat_categories["Lower East"].capacity: -8 is too small',
        ),
        (["evaluate", "absent.toml"], "absent.toml: no such file"),
        (["evaluate", TINY, "--prices", "."], "cannot be read"),
        (["simulate", TINY, "--runs", "0"], "runs: 0"),
        (["simulate", TINY, "--events", "."], "this is a folder"),
        (["optimize", TINY, "--method", "magic"], "unknown method"),
        (["optimize", "bad.toml", "--out", "bad.toml"], "also an input"),
        (["optimize", TINY, "--policy", "bad.toml"], "bad.toml: top level: unknown key"),
        (["study", TINY, "--out", "bad.toml"], "cannot be written"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, arguments, message):
    Path("bad.toml").write_text(TINY.read_text().replace("capacity = 8", "capacity = -8"))
    code, out, errors = run(*arguments, "--json")
    assert (code, out) == (2, "")
    assert message in errors and errors.count("\n") == 1


@pytest.mark.parametrize("command", [[], ["study"]])
def test_help_imports_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "simstadium", *command, "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "Usage" in done.stdout and "typer" in done.stderr
    assert [name for name in ("numba", "pandas", "scipy") if name in done.stderr] == []


def test_a_simulated_season_fits_and_then_studies(fields, plain):
    ss.save_scenario(plain, "truth.toml")
    season = fields("simulate", "truth.toml", "--exports", "exports")
    fit = fields("fit", "exports", "--out", "team.toml", "--no-validate")
    assert fit["years"] == [2025]
    assert fit["revenue"] == pytest.approx(season["revenue"]) and Path(fit["report"]).is_file()
    assert {s["name"]: s["size"] for s in fit["segments"]} == {
        s["name"]: s["size"] for s in plain["segments"]
    }
    study = fields("study", "team.toml", "--policy", "tiered", "--runs", 3, "--out", "results")
    today = study["policies"][0]
    assert today["revenue"] == pytest.approx(season["revenue"], rel=0.02)


@pytest.mark.parametrize(
    "arguments",
    [
        ["optimize", "noted.toml"],
        ["study", "noted.toml", "--policy", "tiered", "--runs", 2, "--out", "out"],
        ["frontier", "noted.toml", "--points", 2],
        ["stress", "noted.toml", "--plan", "plan.toml", "--runs", 1, "--out", "out"],
        ["sweep", "sweep.toml", "--out", "out"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_whatever_prints_a_gain_prints_the_scenarios_caveat(run, tiny, arguments):
    ss.save_scenario(tiny | {"note": "Nobody counted the seats."}, "noted.toml")
    Path("plan.toml").write_text("format = 1")
    Path("sweep.toml").write_text('scenario = "noted.toml"')
    code, _, errors = run(*arguments, "--json")
    assert code == 0 and errors.count("Nobody counted the seats.") == 1
