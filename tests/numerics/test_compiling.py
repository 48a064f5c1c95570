"""Compiled code is never stale, and what we use of numba's private parts is still there."""

import os
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from simstadium.numerics import compiling, kernel
from tests.worlds import ROOT

PACKAGE = ROOT / "simstadium"
PROBE = """
from simstadium import constants
from simstadium.numerics import kernel

@kernel
def answer():
    return constants.ANSWER
"""


def test_a_digest_covers_the_imports_that_an_import_graph_finds():
    graph = pytest.importorskip("grimp").build_graph("simstadium", cache_dir=None)

    def module_of(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")

    files = [p for p in PACKAGE.rglob("*.py") if re.search(rb"(?m)^@kernel", p.read_bytes())]
    assert PACKAGE / "evaluation" / "draining.py" in files
    for file in files:
        upstream = graph.find_upstream_modules(module_of(file))
        assert upstream <= set(map(module_of, compiling.sources_of(file)))
    process = PACKAGE / "simulation" / "process"
    sources = compiling.sources_of(process / "carts.py")
    assert process / "outcomes.py" in sources and PACKAGE / "cli" / "output.py" not in sources


def test_a_changed_constant_is_compiled_anew_though_the_cache_folder_is_unwritable(tmp_path):
    package = tmp_path / "simstadium"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(PROBE)
    (tmp_path / "file").touch()  # Even root can make no folder inside a file.
    places = {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"), "PYTHONPATH": str(tmp_path)}
    script = "from simstadium.probe import answer; print(answer())"

    def answer(value):
        (package / "constants.py").write_text(f"ANSWER = {value}")
        command = [sys.executable, "-B", "-c", script]
        return int(subprocess.check_output(command, env=os.environ | places, cwd=tmp_path))

    assert [answer(1), answer(2)] == [1, 2]
    assert len(list(package.glob("__pycache__/*/*/probe.answer*.nbi"))) == 2


def first(values):
    return values[0]


def test_a_kernel_is_not_cached_where_no_digest_names_the_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiling, "_cache_folders", lambda _: [tmp_path / "file" / "cache"])
    compiled = kernel(first)
    assert compiled(np.ones(1)) == 1 and compiled.stats.cache_path is None


def test_reference_counting_is_off_so_a_kernel_cannot_allocate():
    with pytest.raises(numba.core.errors.NumbaError, match="NRT"):
        numba.njit(**compiling._OPTIONS)(lambda: np.empty(1))()


def test_kernels_compile_with_a_numba_that_lacks_the_private_switch(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("numba.core.cpu.CPUTargetOptions")
        options = compiling._options()
    assert "_nrt" not in options and numba.njit(**options)(first)(np.ones(1)) == 1
