"""Where the bundled policies and sale rules are."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel has the policies inside the package, and a checkout beside it.
BUNDLED_POLICIES = (_PACKAGE if (_PACKAGE / "policies").is_dir() else _PACKAGE.parent) / "policies"
