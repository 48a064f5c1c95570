import json
from pathlib import Path

from tests.worlds import DATA

TINY = DATA / "tiny.toml"
PLAN = """
runs = 5
limits.at_least.gain = {}
[[cases]]
name = "carts"
sale.carts.abandon = 0.9
"""


def test_stress_exits_with_1_if_a_limit_is_broken(run):
    for limit, expected in ((-0.99, 0), (-0.01, 1)):
        Path("plan.toml").write_text(PLAN.format(limit))
        code, out, _ = run("stress", TINY, "--plan", "plan.toml", "--out", "out", "--json")
        assert code == expected and json.loads(out)["passed"] != expected
    case = json.loads(out)["cases"][1]
    low, high = case["revenue_change_ci"]
    assert case["name"] == "carts" and low < case["revenue_change"] < high < 0 < case["revenue"]
    assert Path("out/results.csv").exists() and "Broken" in Path("out/report.html").read_text()


def test_a_failed_cell_is_reported_and_the_others_finish(run):
    Path("rule.py").write_text("def rule(sale, by):\n    1 / by")
    Path("sweep.toml").write_text(
        f"scenario = '{TINY}'\nmode = 'simulate'\nruns = 2\n"
        "set.sale.rules = [{ rule = 'rule.py', settings.by = 1 }]\n"
        "vary.'sale.rules.1.settings.by' = [0, 2]"
    )
    for reused in (0, 2):
        code, out, errors = run("sweep", "sweep.toml", "--out", "out", "--json")
        assert json.loads(out) == {
            "cells": 3,
            "computed": 2 - reused,
            "reused": reused,
            "failed": 1,
        }
        assert code == 1 and "Cell 1 failed" in errors and "line 2: ZeroDivisionError" in errors
