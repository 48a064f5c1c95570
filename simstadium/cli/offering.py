"""The command that tries a new plan or price type."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simstadium as ss
from simstadium.cli.options import Json, Scenario
from simstadium.cli.output import note, note_caveat, progress_bars, show


def offer(
    scenario: Scenario,
    offer: Annotated[
        Path, Argument(help="A TOML file with one entry under [[plans]] or [[price_types]].")
    ],
    out: Annotated[
        Path, Option(metavar="DIR", help="Write the new scenario, its prices and report.html here.")
    ],
    as_json: Json = False,
) -> None:
    """Add a plan or a price type, and see what it would gain."""
    from simstadium.planning.offers.comparison import FILES

    with progress_bars() as progress:
        result = ss.offer(scenario, offer, out=out, progress=progress)
    files = {key: str(out / name) for key, name in FILES.items()}
    keys = ("gain", "gain_interval", "revenue_added", "revenue_added_interval", "chance_of_gain")
    fields = {key: getattr(result, key) for key in (*keys, "new_buyers", "break_even", "notes")}
    fields |= {key: getattr(result, key).to_dict("records") for key in ("effects", "assumptions")}
    show(result, fields | {"files": files} | note_caveat(result), as_json)
    note(f"Scenario: {files['scenario']}", f"Report: {files['report']}")
