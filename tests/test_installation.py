"""The package as users get it. Dependencies come from the running environment."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial

import pytest

from simstadium.runs.provenance import versions
from tests.worlds import DATA, ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("simstadium", "policies", "experiments"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(source, scratch):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", scratch, source)
    return next(scratch.glob("*.whl"))


def git_url(source, scratch):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step)
    return f"git+{source.as_uri()}"


def installed(package, site):
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package)
    return site


@pytest.fixture(scope="module")
def site(source, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("wheel")
    return installed(wheel(source, scratch), scratch / "site")


@pytest.fixture
def run_read_only(site, tmp_path):
    """Run a command on the installed copy, which it may not write to, with an empty cache."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    before = sorted(site.rglob("*"))
    folders = [site, *filter(os.path.isdir, before)]
    for folder in folders:
        folder.chmod(0o555)
    yield partial(run, cwd=site, env=environment)
    for folder in folders:
        folder.chmod(0o755)
    assert sorted(site.rglob("*")) == before  # Root ignores permissions.


def test_a_git_url_installs_what_the_wheel_does(source, site, tmp_path):
    ours, theirs = (
        {path.relative_to(each): path.read_bytes() for path in each.glob("simstadium/**/*.*")}
        for each in (site, installed(git_url(source, tmp_path), tmp_path / "site"))
    )
    assert len(ours) > 100 and ours == theirs


@pytest.mark.long
def test_a_read_only_copy_keeps_its_kernels_between_processes(site, run_read_only):
    script = """
import simstadium as ss
from simstadium.simulation.replay import serve_in_turn as replay
ss.simulate("college-football", runs=1)
print(len(replay.stats.cache_misses), len(replay.stats.cache_hits), ss.__path__[0])"""
    outputs = [run_read_only(sys.executable, "-c", script) for _ in range(2)]
    assert outputs == [f"{counts} {site / 'simstadium'}\n" for counts in ("1 0", "0 1")]


def test_an_installed_copy_writes_a_report(site, run_read_only, tmp_path):
    folder = shutil.copytree(DATA / "stored" / "format-1" / "study", tmp_path / "study")
    run_read_only(site / "bin" / "simstadium", "report", folder)
    assert "<table" in (folder / "report.html").read_text(encoding="utf-8")


def test_an_installed_copy_writes_the_tutorials_exports(run_read_only, tmp_path):
    script = sys.executable, "-m", "simstadium.experiments.clubs.club"
    run_read_only(*script, "exports", 0, tmp_path / "exports", "--seasons", 1)
    assert (tmp_path / "exports" / "transactions-2025.csv").stat().st_size > 100_000


@pytest.mark.long
def test_an_installed_copy_runs_the_study(site, run_read_only, tmp_path):
    options = "--policy", "optimal", "--runs", 4, "--out", tmp_path / "out", "--json"
    output = run_read_only(site / "bin" / "simstadium", "study", *options)
    assert json.loads(output)["policies"][1]["gain"] > 0.1
    assert (tmp_path / "out" / "report.html").exists()


def test_an_installed_copy_has_the_bundled_files_and_the_checkouts_digest(site, run_read_only):
    script = """
from simstadium.files.bundled import BUNDLED_PLANS, BUNDLED_POLICIES, BUNDLED_SWEEPS
from simstadium.runs.provenance import versions
print(versions()["source"], BUNDLED_POLICIES, BUNDLED_PLANS, BUNDLED_SWEEPS, sep="\\n")"""
    digest, *folders = run_read_only(sys.executable, "-c", script).splitlines()
    names = ["policies", "experiments/stress", "experiments/sweeps"]
    assert digest == versions()["source"]
    assert folders == [str(site / "simstadium" / name) for name in names]
    for name in names:
        ours, shipped = (
            {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix != ".pyc"}
            for folder in (ROOT / name, site / "simstadium" / name)
        )
        assert ours == shipped


@pytest.mark.long
def test_kernels_stay_inside_their_arrays(tmp_path):
    script = """
import simstadium as ss
from tests.worlds import fluid_evaluator, random_club, random_world
from simstadium.scenario import market_of
for seed in range(150):
    world = random_world(seed, strength=1000 if seed % 3 == 0 else 1)
    ss.evaluate(world).gradient, ss.simulate(world, runs=1)
    fluid_evaluator(market := market_of(world)).slopes(market.prices)
for seed in range(20):
    ss.evaluate(random_club(seed, customers=300, seats=400)).gradient
    ss.evaluate(random_club(seed, customers=30_000, seats=5 + 12 * seed)).gradient
from tests.simulation.process.sales import random_sale
for seed in range(60):
    ss.simulate(random_sale(seed), runs=1)
from tests.choice.panels import simulated_panel
for seed, draws in enumerate([2, 9, 33, 70]):
    table, random = simulated_panel(seed, outside=True), {"x": "normal", "y": "lognormal"}
    for tastes in ({}, random):
        fit = ss.fit_logit(table, ["x", "y", "z"][: 2 + seed % 2], [], tastes, True, True, draws)
        fit.elasticities(table, "x")
print("done")"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "1"}
    environment["NUMBA_OPT"] = "0"  # Quicker to compile.
    assert run(sys.executable, "-c", script, env=environment, cwd=ROOT) == "done\n"
