"""The files that `simstadium init` writes."""

import re
from pathlib import Path

from simstadium.errors import InputError, listing
from simstadium.files.bundled import BUNDLED_PLANS, BUNDLED_POLICIES, BUNDLED_SWEEPS
from simstadium.files.writing import check_folder, write_text
from simstadium.scenario import load_prices, save_prices
from simstadium.scenario.loading import BUNDLED_SCENARIOS

_EXAMPLES = {  # Each file's original, and the command that runs the copy.
    "plan.toml": (
        BUNDLED_PLANS / "opening-day.toml",
        "stress --plan plan.toml --out results/stress",
    ),
    "sweep.toml": (BUNDLED_SWEEPS / "quick.toml", "sweep sweep.toml --out results/sweep"),
}


def write_starter(folder: Path) -> list[Path]:
    """Copy the bundled stadium, prices, policies, a plan and a sweep, overwriting nothing."""
    stadium, prices = BUNDLED_SCENARIOS / "college-football.toml", folder / "prices.csv"
    copies = {folder / "scenario.toml": stadium}
    bundled = sorted(path for path in BUNDLED_POLICIES.iterdir() if path.is_file())
    copies |= {folder / "policies" / path.name: path for path in bundled}
    check_folder(folder / "policies")
    if taken := [path.relative_to(folder) for path in (*copies, prices) if path.exists()]:
        raise InputError(f"{folder}: it already holds {listing(taken)}. Choose another folder.")
    for path, original in copies.items():
        write_text(path, original.read_text(encoding="utf-8"))
    save_prices(load_prices(stadium), prices)
    # A plan or a sweep that is there already is the user's own, and stays.
    examples = [folder / name for name in _EXAMPLES if not (folder / name).exists()]
    for path in examples:
        write_text(path, _for_the_copies(*_EXAMPLES[path.name]))
    return [*copies, prices, *examples]


def _for_the_copies(original: Path, command: str) -> str:
    """Return a plan's or sweep's text, pointed at the scenario and policies beside it."""
    text = original.read_text(encoding="utf-8")
    text = re.sub(r"(?m)^# simstadium .*", f"# simstadium {command}", text)
    text = text.replace('"college-football"', '"scenario.toml"')
    return text.replace('"optimal"', '"policies/optimal.toml"')
