"""The same numbers wherever cells run, and whatever happens on the way."""

import json
import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
import tomli_w

import simstadium as ss
from simstadium.runs import workers as pools
from simstadium.runs.provenance import versions
from tests.worlds import DATA, ROOT

# The file "gate" stops the eighth cell, and "crash" kills the one worker that finds it there.
RULE = """
import os, pathlib, time

def rule(sale, number, folder):
    folder = pathlib.Path(folder)
    while number == 7 and (folder / "gate").exists():
        time.sleep(0.02)
    if number == 3 and (folder / "crash").exists():
        if (folder / "crash").read_text() == "once":
            (folder / "crash").unlink()
        os._exit(1)
    sale.set_prices(sale.prices + number)
"""
assert_same = partial(pd.testing.assert_frame_equal, check_exact=True)


def write_sweep(folder):
    (folder / "rule.py").write_text(RULE)
    rule = {
        "rule": "rule.py",
        "every_minutes": 1e5,
        "settings": {"number": 0, "folder": str(folder)},
    }
    sweep = {"scenario": str(DATA / "tiny.toml"), "mode": "simulate", "runs": 3}
    sweep |= {
        "set": {"sale.rules": [rule]},
        "vary": {"sale.rules.1.settings.number": [*range(1, 9)]},
    }
    (folder / "sweep.toml").write_text(tomli_w.dumps(sweep))
    return folder / "sweep.toml"


@pytest.fixture
def sweep(tmp_path):
    return write_sweep(tmp_path)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    table = ss.sweep(write_sweep(tmp_path_factory.mktemp("serial"))).table
    assert table["revenue"].nunique() == 9
    return table


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def started(*arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], start_new_session=True, text=True, **options
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def stuck(sweep):
    """The command, with every cell but one stored."""
    (gate := sweep.parent / "gate").touch()
    arguments = "sweep", sweep, "--out", sweep.parent, "--workers", 2, "--json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell ignores Ctrl-C for what it runs in the background, and children inherit that.
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with started("simstadium", *arguments, preexec_fn=listen, **pipes) as process:
        wait_for(lambda: len(list(sweep.parent.glob("cells/*/*.json"))) == 8)
        yield process
    gate.unlink(missing_ok=True)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_two_workers_give_the_same_numbers(sweep, serial, method, monkeypatch):
    pool = partial(pools.ProcessPoolExecutor, mp_context=multiprocessing.get_context(method))
    monkeypatch.setattr(pools, "ProcessPoolExecutor", pool)
    assert_same(ss.sweep(sweep, workers=2).table, serial)


@pytest.mark.parametrize(("platform", "size"), [("win32", 61), ("linux", 100)])
def test_windows_gets_no_more_workers_than_it_allows(monkeypatch, platform, size):
    sizes = []
    monkeypatch.setattr(pools, "ProcessPoolExecutor", lambda size, **_: sizes.append(size))
    monkeypatch.setattr(pools, "sys", SimpleNamespace(platform=platform))
    assert [pools.Processes(100, abs).size] == sizes == [size]


@pytest.mark.parametrize("is_ctrl_c", [pytest.param(False, marks=pytest.mark.long), True])
def test_a_stopped_sweep_resumes_to_the_same_table(sweep, serial, is_ctrl_c):
    with stuck(sweep) as process:
        os.killpg(process.pid, signal.SIGINT) if is_ctrl_c else process.kill()
        errors = process.communicate(timeout=60)[1]  # The pipes close once the workers are gone.
    assert process.returncode == (130 if is_ctrl_c else -9)
    assert "Traceback" not in errors and ("Finished cells are kept" in errors) == is_ctrl_c
    resumed = ss.sweep(sweep, out=sweep.parent)
    assert (resumed.reused, resumed.computed) == (8, 1)
    assert_same(resumed.table, serial)


@pytest.mark.long
def test_a_second_sweep_into_one_folder_waits_for_the_first(sweep, serial):
    def open_the_gate(task, *_):
        if task.startswith("Waiting"):
            (sweep.parent / "gate").unlink()

    with stuck(sweep) as first:
        second = ss.sweep(sweep, out=sweep.parent, progress=open_the_gate)
        assert json.loads(first.communicate(timeout=60)[0])["computed"] == second.reused == 9
    assert_same(second.table, serial)
    assert_same(ss.load_results(sweep.parent).results, serial)


def test_a_lost_workers_cells_are_run_again(sweep, serial):
    (sweep.parent / "crash").write_text("once")
    assert_same(ss.sweep(sweep, workers=2).table, serial)
    assert not (sweep.parent / "crash").exists()


def test_a_cell_that_kills_every_worker_fails_alone(sweep, serial):
    (sweep.parent / "crash").write_text("always")
    table = ss.sweep(sweep, workers=2).table
    assert "worker process died" in table["error"][3]
    assert_same(table.drop(3), serial.drop(3))


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_numbers_though_it_loses_a_worker(
    sweep, serial, tiny, tmp_path_factory
):
    from distributed import Client

    elsewhere = tmp_path_factory.mktemp("cluster")
    there = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    common = *loopback, "--scheduler-file", (card := elsewhere / "scheduler.json")
    worker = "distributed.cli.dask_worker", *common, "--nthreads", 1, "--no-nanny"
    with (
        started("distributed.cli.dask_scheduler", *common, "--port", 0, **there),
        started(*worker, **there),
        started(*worker, **there),
        Client(scheduler_file=card, set_as_default=False, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        address = client.scheduler.address
        assert_same(ss.sweep(sweep, scheduler=address).table, serial)
        plan = {"cases": [{"name": "carts", "sale": {"carts": {"abandon": 0.3}}}]}
        for work in (partial(ss.stress, tiny, plan), partial(ss.study, tiny, "tiered")):
            assert_same(work(runs=4, scheduler=address).table, work(runs=4).table)
        (sweep.parent / "crash").write_text("once")
        assert_same(ss.sweep(sweep, scheduler=address).table, serial)
        assert len(client.nthreads()) == 1


def test_a_dask_worker_with_other_code_is_refused_and_nothing_is_kept(sweep, monkeypatch):
    from distributed import Client, LocalCluster

    elsewhere, out = sweep.parent / "elsewhere", sweep.parent / "out"
    for name in ("simstadium", "policies"):
        shutil.copytree(ROOT / name, elsewhere / name, ignore=shutil.ignore_patterns("__pycache__"))
    with (elsewhere / "simstadium" / "scenario" / "population.py").open("a") as file:
        file.write("_ARRIVAL += 1\n")
    there = {"cwd": elsewhere, "env": os.environ | {"PYTHONPATH": str(elsewhere)}}
    loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    worker = "distributed.cli.dask_worker", *loopback, "--nthreads", 1, "--no-nanny"
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        started(*worker, address := cluster.scheduler_address, stderr=subprocess.DEVNULL, **there),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        with pytest.raises(ss.InputError, match=r"the worker at tcp.* has source \w+ \(here"):
            ss.sweep(sweep, scheduler=address, out=out)
        assert not out.exists()
        monkeypatch.setattr(pools.Cluster, "_check_workers", lambda _: None)  # As if it came late.
        with pytest.raises(ss.InputError, match="a worker has source"):
            ss.sweep(sweep, scheduler=address, out=out)
    assert not list(out.glob("cells/*/*.json"))


@pytest.mark.parametrize("name", ["python", "numpy", "scipy", "pandas", "numba", "simpy"])
def test_a_worker_with_another_library_does_no_task(name):
    with pytest.raises(ss.InputError, match=rf"a worker has {name} \S+ \(here 0.1.0\), so"):
        pools._do_sent_work(json.dumps(versions() | {name: "0.1.0"}), b"", None)


def test_a_worker_may_have_another_patch_of_python():
    ours = versions() | {"python": "{}.{}.99".format(*sys.version_info)}
    assert pools._do_sent_work(json.dumps(ours), pickle.dumps(abs), -2) == 2


def test_an_unreachable_scheduler_is_reported_before_any_work(sweep, monkeypatch):
    monkeypatch.setattr(pools, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ss.InputError, match=f"{address}: no Dask scheduler answers"):
            ss.sweep(sweep, scheduler=address, out=sweep.parent / "out")
    assert not (sweep.parent / "out").exists()
