"""The files that `simstadium init` writes."""

from pathlib import Path

from simstadium.errors import InputError, listing
from simstadium.files.bundled import BUNDLED_POLICIES
from simstadium.files.writing import check_folder, write_text
from simstadium.scenario import load_prices, save_prices
from simstadium.scenario.loading import BUNDLED_SCENARIOS


def write_starter(folder: Path) -> list[Path]:
    """Copy the bundled stadium, its price list and the policies. Nothing is overwritten."""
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
    return [*copies, prices]
