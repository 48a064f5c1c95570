"""The command that reviews a season."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simstadium as ss
from simstadium.cli.options import Json, Out
from simstadium.cli.output import note, note_caveat, progress_bars, show

_TOTALS = ("gain", "elasticity", "promised_gain", "plain_elasticity")
_TABLES = ("bridge", "games", "zones", "plans", "arms", "departures")


def review(
    scenario: Annotated[str, Argument(help="The scenario from before the season.")],
    sales: Annotated[Path, Argument(help="The season's transactions: a file, or a folder.")],
    out: Out,
    prices: Annotated[
        Path | None,
        Option(metavar="FILE", help="The prices or calendar charged. Default: the scenario's."),
    ] = None,
    against: Annotated[
        Path | None, Option(metavar="FILE", help="The old prices. Default: the scenario's.")
    ] = None,
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Use only the sales before this date, time or day of the sale."
        ),
    ] = None,
    opens: Annotated[
        str | None, Option(metavar="TIME", help="Day 0. Default: the first single-game sale.")
    ] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="Default: the fit.toml beside the sales.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what a season's prices earned, and what its price test showed."""
    with progress_bars() as progress:
        result = ss.review(
            scenario,
            sales,
            prices,
            against=against,
            as_of=as_of,
            opens=opens,
            settings=settings,
            out=out,
            progress=progress,
        )
    totals = result.tables.totals
    fields: dict[str, object] = {"revenue": result.revenue}
    for key in (key for key in _TOTALS if key in totals):
        fields |= {
            key: totals[key],
            f"{key}_interval": [totals[f"{key}_low"], totals[f"{key}_high"]],
        }
    fields |= {"rests_on": result.rests_on, "notes": result.notes}
    fields |= {key: getattr(result, key).to_dict("records") for key in _TABLES}
    note(*result.notes)
    show(result, fields | note_caveat(result), as_json)
    note(f"Report: {out / 'report.html'}")
