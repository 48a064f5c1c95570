import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simstadium as ss
from simstadium.runs.statistics import RunningMeans, paired_gain
from tests.worlds import costly, worlds

# Forking beside BLAS's idle threads is harmless, but newer Pythons warn of it.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@costly(8)
@given(worlds(), st.integers(0, 2**64 - 1), st.integers(1, 45))
def test_one_worker_and_two_give_the_same(scenario, seed, runs):
    one, two = (ss.simulate(scenario, runs=runs, seed=seed, workers=n, events=True) for n in (1, 2))
    assert one.run_revenues.tolist() == two.run_revenues.tolist()
    for table in ("by_game", "by_segment", "by_game_and_category", "events"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)


def test_more_runs_extend_fewer_and_another_seed_differs(plain):
    few, more, other = (
        ss.simulate(plain, runs=n, seed=s).run_revenues for n, s in [(3, 0), (6, 0), (6, 1)]
    )
    assert few.tolist() == more[:3].tolist()
    assert len({*more, *other}) == 12


def test_prices_share_random_numbers(plain):
    dearer = ss.load_prices(plain).assign(price=lambda table: table["price"] * 1.01)
    today, changed = (ss.simulate(plain, prices, runs=30).run_revenues for prices in (None, dearer))
    assert (changed - today).std() < 0.3 * today.std()


def test_intervals_are_students(tiny):
    result = ss.simulate(tiny, runs=12, events=True)
    assert result.revenue_ci == pytest.approx(
        stats.ttest_1samp(result.run_revenues, 0).confidence_interval()
    )
    derby = result.events.query("game == 'Derby'").groupby("run")["revenue"].sum()
    ours = result.by_game.loc[0, ["revenue_low", "revenue_high"]].tolist()
    assert ours == pytest.approx(stats.ttest_1samp(derby, 0).confidence_interval())
    assert np.isnan(ss.simulate(tiny, runs=1).revenue_ci).all()


def test_running_means_skip_what_did_not_happen():
    means = RunningMeans(2)
    for row in ([np.nan, np.nan], [1, np.nan], [3, np.nan]):
        means.add(np.array(row))
    np.testing.assert_array_equal(means.summary()[0], [2, np.nan])


def test_the_paired_interval_covers_the_true_gain_95_times_in_100():
    rng, covered = np.random.default_rng(0), []
    for _ in range(2000):
        baseline = rng.normal(100, 10, 30)
        _, (low, high) = paired_gain(baseline + rng.normal(50, 2, 30), baseline)
        covered.append(low < 0.5 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"runs": 0}, "runs: 0"),
        ({"runs": 10**9}, "1,000,000"),
        ({"runs": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"engine": "simp"}, 'Did you mean "simpy"'),
        ({"runs": 10**6, "events": True}, "log's limit"),
        ({"prices": 5}, "not a table"),
    ],
)
def test_bad_settings_are_refused(plain, setting, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(plain, **setting)
