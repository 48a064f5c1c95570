"""Compiler options and the disk cache, the same for every kernel."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# A plain whole number in a kernel has a type of its own, for which numba compiles callees anew.
# Unsigned indices spare its checks for negative ones.
signed: Any = np.int64
unsigned: Any = np.uint64

_PACKAGE = Path(__file__).parents[1]
# Parsing every module would slow each start. ruff allows only these forms of import.
_IMPORT = re.compile(
    r"^[ \t]*(?:from|import) simstadium\b([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def _options() -> dict[str, Any]:
    # Nothing calls a kernel from C, and a wrapper for that is a second copy to optimise.
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    # Kernels never allocate, and counting references to their arrays would dominate short loops.
    # The switch is private to numba. Without it, kernels are slower and give the same numbers.
    try:
        has_switch = hasattr(import_module("numba.core.cpu").CPUTargetOptions, "_nrt")
    except (ImportError, AttributeError):
        has_switch = False
    return options | {"_nrt": False} if has_switch else options


_OPTIONS = _options()


def sources_of(file: Path) -> set[Path]:
    """Return the file and every module of simstadium that it imports, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        new = _imports_of(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imports_of(file: Path) -> set[Path]:
    places = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        place = _PACKAGE.joinpath(*module.split("."))
        # A name that is imported from a package may be a module itself.
        inside = re.findall(r"\w+", names) if place.is_dir() else []
        places += [place, *(place / name for name in inside)]
    files = (p / "__init__.py" if p.is_dir() else p.with_suffix(".py") for p in places)
    return {each for each in files if each.is_file()}


@cache
def _cache_folders(file: Path) -> list[Path]:
    """Name the folders for this file's kernels after all the source that they can depend on.

    The cache of numba watches only a kernel's own file, and would keep stale code when a callee, a
    constant or the fields of a tuple change.
    """
    if not file.is_file():
        return []
    # Two versions of numba would overwrite each other's files in one folder.
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(sources_of(file)):
        digest.update(path.read_bytes())
    users = numba.config.CACHE_DIR or platformdirs.user_cache_dir("simstadium")
    return [Path(root, digest.hexdigest()[:16]) for root in (users, file.parent / "__pycache__")]


def default_threads() -> int:
    """Count the cores that this process may use, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    class Listener(event.Listener):
        announced = False

        def on_start(self, _: Any) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    for folder in _cache_folders(Path(function.__code__.co_filename)):
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
            # If it cannot write there, numba silently takes a folder that no digest names.
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                return compiled
        except (RuntimeError, AttributeError):  # It found no folder, or does not say which.
            pass
        finally:
            numba.config.CACHE_DIR = users_folder
    return numba.njit(**_OPTIONS)(function)  # Each process compiles for itself.


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
