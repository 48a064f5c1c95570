from functools import partial

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.runs.sweeping.planning import plan_sweep
from tests.worlds import DATA, ROOT, segment, world

TINY = DATA / "tiny.toml"
CERTAIN = world(segment(size=10, utility={"game": {"G": 60}}))  # Revenue is size times price.


def resized(scenario, size):
    first, second, *rest = scenario["segments"]
    return scenario | {"segments": [first, second | {"size": size}, *rest]}


def sizes_of(scenario, *sizes):
    return {f"segments.{scenario['segments'][1]['name']}.size": list(sizes)}


def test_evaluated_cells_hold_prices_and_optimised_ones_search_anew(tiny):
    sweep = {"scenario": tiny, "policies": ["current", "optimal"], "vary": sizes_of(tiny, 3, 30)}
    held, anew = (ss.sweep(sweep | {"mode": mode}) for mode in ("evaluate", "optimize"))
    larger = resized(tiny, 30)
    today, best = ss.evaluate(larger).revenue, ss.optimize(larger)
    assert held.table["revenue"].iloc[[0, 3, 4]].tolist() == pytest.approx(
        [ss.evaluate(tiny).revenue, today, ss.evaluate(larger, ss.optimize(tiny).prices).revenue]
    )
    assert anew.table["gain"][4] == pytest.approx(best.gain)
    assert anew.prices.query("cell == 4")["price"].tolist() == best.prices["price"].tolist()
    assert held.prices.empty


def test_simulated_cells_are_paired_with_the_baseline(tiny):
    sweep = {"scenario": tiny, "mode": "simulate", "runs": 30, "vary": sizes_of(tiny, 30)}
    cell = ss.sweep(sweep).table.iloc[1]
    ours, baseline = (ss.simulate(each, runs=30) for each in (resized(tiny, 30), tiny))
    assert [cell["revenue_low"], cell["revenue_high"]] == pytest.approx(ours.revenue_ci)
    differences = pd.Series(ours.run_revenues - baseline.run_revenues)
    high = differences.mean() + 2.04523 * differences.sem()
    assert cell["revenue_change_high"] == pytest.approx(high, rel=1e-5)


def test_a_cell_runs_until_its_interval_is_narrow_and_no_longer(tiny):
    sweep = {"scenario": tiny, "mode": "simulate", "runs": 10, "until": {"margin": 0.03}}
    runs = int(ss.sweep(sweep).table["runs"][0])
    before, after = (ss.simulate(tiny, runs=count) for count in (runs - 10, runs))
    assert after.revenue_ci[1] / after.revenue < 1.03 < before.revenue_ci[1] / before.revenue


@pytest.mark.parametrize(
    ("design", "error"), [({}, 1e-6), ({"design": "sobol", "points": 64}, 0.06)]
)
def test_shares_of_the_variance_of_a_product(design, error):
    sizes, prices = np.array([10, 20, 30, 40]), np.array([10, 20])
    vary = {"segments.Fans.size": sizes, "prices.Floor.G": list(prices), "note": ["a", "b"]}
    ranking = ss.sweep({"scenario": CERTAIN, "vary": vary} | design).ranking
    alone = np.array([sizes.var() * prices.mean() ** 2, prices.var() * sizes.mean() ** 2, 0])
    together = sizes.var() * prices.var() * np.array([1, 1, 0])
    variance = alone.sum() + together[0]
    assert ranking["input"].tolist() == list(vary)
    assert ranking["first_order"].tolist() == pytest.approx(alone / variance, abs=error)
    assert ranking["total"].tolist() == pytest.approx((alone + together) / variance, abs=error)


def test_only_counts_are_rounded():
    fixed = {"prices.Floor.G": 3, "prices.*.G": {"times": 1.5}}
    sweep = {"scenario": CERTAIN, "set": fixed, "vary": {"segments.*.size": {"times": [1.26]}}}
    assert ss.sweep(sweep).table["revenue"].tolist() == pytest.approx([45, 13 * 4.5])


def test_a_second_run_computes_only_what_is_new_changed_or_damaged(tmp_path):
    (rule := tmp_path / "rule.py").write_text("def rule(sale): pass")
    sweep = {"scenario": CERTAIN, "mode": "simulate", "runs": 1}
    sweep["set"] = {"sale.rules": [{"rule": str(rule)}]}

    def again(*sizes):
        result = ss.sweep(sweep | {"vary": {"segments.Fans.size": sizes}}, out=tmp_path)
        return result.computed, result.table["revenue"].tolist()

    assert again(1, 2) == (3, [100, 10, 20])
    first, second, _ = tmp_path.glob("cells/*/*.json")
    first.write_bytes(first.read_bytes()[:40])
    second.write_text(second.read_text().replace('"revenue": ', '"revenue": 9'))
    assert again(1, 2, 3) == (3, [100, 10, 20, 30])
    rule.write_text("def rule(sale): sale.set_prices(sale.prices * 0 + 1)")
    assert again(1, 2, 3) == (4, [10, 1, 2, 3])


def test_the_three_files_hold_one_table_and_its_origin(tmp_path):
    table = ss.sweep({"scenario": TINY, "policies": ["current", "tiered"]}, out=tmp_path).table
    for suffix, read in {
        "csv": pd.read_csv,
        "parquet": pd.read_parquet,
        "xlsx": partial(pd.read_excel, engine="openpyxl"),
    }.items():
        saved = read(tmp_path / f"results.{suffix}")
        assert saved["revenue"].tolist() == pytest.approx(table["revenue"].tolist(), rel=1e-14)
        assert saved.loc[0, ["scenario", "seed", "version"]].tolist() == ["Tiny", 0, ss.__version__]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": {f"k{n}": [0, 1, 2] for n in range(40)}}, "past the limit of 1,000,000"),
        ({"vary": {"segments.Fan.size": [1, 2]}}, '"Fan".*"Fans"'),
        ({"vary": {"segments.Fans.size": [1, -2]}}, "vary.*size"),
        ({"vary": {"segments.Fans.size": 3}}, "does not vary"),
        ({"vary": {"segments.Fans.size": [1, 2], "segments.*.size": [3, 4]}}, "overwrites"),
        ({"set": {"sale.closes": 2}}, 'mode = "simulate"'),
        ({"vary": {"policy.constraints.floor": [1, 2]}}, "none of the policies searches"),
        ({"policies": ["optimum"]}, "policies: .*optimum"),
        ({"runs": 5}, 'mode = "simulate"'),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, keys, message):
    with pytest.raises(ss.InputError, match=f"the sweep.*{message}"):
        ss.sweep({"scenario": CERTAIN} | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("path", sorted(ROOT.glob("experiments/sweeps/*")), ids=lambda p: p.name)
def test_the_examples_can_be_planned(path):
    assert plan_sweep(path).cells >= 17
