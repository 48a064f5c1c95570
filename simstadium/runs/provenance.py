"""What results record of where they came from."""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.report.verdicts import WordedVerdict
from simstadium.scenario import Scenario, Verdict
from simstadium.scenario.loading import with_paths
from simstadium.simulation.process.rules import RuleFile
from simstadium.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "simpy")


def origin_of(
    scenario: Scenario, runs: int, seed: int, rules: Iterable[RuleFile] = ()
) -> dict[str, Any]:
    named = dict.fromkeys((Path(file.path).name, file.digest) for file in rules)
    return {
        "scenario": scenario.name,
        "customers": scenario.customers,
        "runs": int(runs),
        "seed": int(seed),
        "version": __version__,
        "versions": versions(),
        "content": with_paths(scenario, lambda _, path: Path(path).name).to_dict(),
        "custom_rules": [{"file": name, "sha256": digest} for name, digest in named],
    } | ({"verdict": worded(scenario.verdict)._asdict()} if scenario.verdict else {})


def worded(verdict: Verdict) -> WordedVerdict:
    faults = [str(finding) for finding in verdict.faults]
    passed = [str(finding) for finding in verdict.findings if finding.grade == "sound"]
    return WordedVerdict(verdict.grade, verdict.headline, faults, passed, verdict.warnings)


@cache
def versions() -> dict[str, str]:
    """Return the versions of everything that results depend on, with a digest of our source."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    # A wheel and a checkout of one commit must agree, on any system.
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    # Only a wheel has the made-up clubs' scripts.
    files = {name: path for name, path in files.items() if not name.startswith("experiments/")}
    files |= {f"policies/{path.name}": path for path in BUNDLED_POLICIES.glob("*.py")}
    for name in sorted(files):
        digest.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    own = {"source": digest.hexdigest()[:12], "python": platform.python_version()}
    return {"simstadium": __version__, **own, **{name: version(name) for name in _LIBRARIES}}
