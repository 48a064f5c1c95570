"""The places of the bundled policies, sale rules, stress plans and sweeps."""

import os
from pathlib import Path
from typing import TypeVar

from simstadium.errors import InputError
from simstadium.files.documents import locate

Given = TypeVar("Given")

_PACKAGE = Path(__file__).parents[1]
# A wheel has these folders inside the package, and a checkout beside it.
_ROOT = _PACKAGE if (_PACKAGE / "policies").is_dir() else _PACKAGE.parent
BUNDLED_POLICIES = _ROOT / "policies"
BUNDLED_PLANS = _ROOT / "experiments" / "stress"
BUNDLED_SWEEPS = _ROOT / "experiments" / "sweeps"


def named(given: Given, bundled: Path, kind: str) -> Given | Path:
    """Return the path of a bundled plan or sweep, unless a file of that name exists."""
    if not isinstance(given, str | os.PathLike) or os.path.isfile(given):  # noqa: PTH113
        return given
    path = locate(given, bundled, kind)
    if path.parent != bundled and path.name in [each.name for each in bundled.glob("*.toml")]:
        raise InputError(
            f'{given}: no such file. Check the path, or give "{path.stem}" for the bundled {kind}.'
        )
    return path
