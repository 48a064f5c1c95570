"""The versions that we admit are the ones that we test."""

import tomllib

import pytest
import simpy
from packaging.requirements import Requirement
from packaging.version import Version

import simstadium as ss
from hatch_build import obstacle
from simstadium.simulation.process.clock import check_simpy
from tests.worlds import ROOT


def pins(name):
    lines = (ROOT / name).read_text().splitlines()
    pairs = (line.split(";")[0].split("==") for line in lines if not line.startswith("#"))
    return {library.lower().replace("_", "-"): Version(version) for library, version in pairs}


def test_the_lowest_pins_are_the_lower_bounds_and_the_usual_ones_are_admitted():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [*map(Requirement, project["dependencies"] + project["optional-dependencies"]["dask"])]
    needed = [each for each in needed if "darwin" not in str(each.marker)]
    bounds = {
        each.name.lower(): Version(bound.version)
        for each in needed
        for bound in each.specifier
        if bound.operator == ">="
    }
    assert bounds == pins("constraints-lowest.txt") and len(bounds) == len(needed)
    assert all(pins("constraints.txt")[each.name.lower()] in each.specifier for each in needed)


@pytest.mark.parametrize(
    ("python", "system", "machine", "solver", "newest_numba"),
    [
        ("3.11", "linux", "x86_64", "piqp", True),
        ("3.13", "darwin", "x86_64", "piqp", False),
        ("3.15", "darwin", "arm64", "clarabel", True),
    ],
)
def test_each_platform_asks_for_what_is_built_for_it(python, system, machine, solver, newest_numba):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    where = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    needed = map(Requirement, project["dependencies"])
    needed = [each for each in needed if not each.marker or each.marker.evaluate(where)]
    assert {each.name for each in needed} & {"piqp", "clarabel"} == {solver}
    assert all("0.63" in each.specifier for each in needed if each.name == "numba") == newest_numba


def test_an_install_that_cannot_work_says_why():
    assert "x64" in obstacle("win-arm64", (3, 13))
    assert "numba" in obstacle("darwin-x86_64", (3, 14))
    assert not (obstacle("darwin-x86_64", (3, 13)) or obstacle("win-amd64", (3, 15)))


@pytest.mark.parametrize("more", [{}, {"sale": {"closes": 100}}])
@pytest.mark.parametrize("change", ["queue", "value"])
def test_a_simpy_with_other_private_parts_is_refused(monkeypatch, tiny, more, change):
    if change == "queue":
        monkeypatch.setattr(simpy.Environment, "__init__", lambda *_: None)
    else:
        monkeypatch.setattr(simpy.Event, "triggered", False)
    check_simpy.cache_clear()
    with pytest.raises(ss.InputError, match=r"SimPy .* pip install"):
        ss.simulate(tiny | more, runs=1, engine="simpy")
