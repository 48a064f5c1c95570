"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Scenario = Annotated[
    str,
    Argument(
        help="A scenario's TOML file, or a bundled name: college-football or professional-club."
    ),
]
Exports = Annotated[
    Path, Argument(help="A folder, zip or workbook of exports, or the transactions alone.")
]
FitSettings = Annotated[
    Path | None,
    Option(metavar="FILE", help="The fit's settings. Default: the fit.toml among the exports."),
]
Prices = Annotated[
    Path | None, Option(metavar="FILE", help="A price list. Default: today's prices.")
]
Policy = Annotated[
    str, Option(help="A policy's TOML file, or a bundled name such as recommended or optimal.")
]
Runs = Annotated[int, Option(metavar="N", help="The number of seasons to simulate.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Workers = Annotated[int, Option(metavar="N", help="The number of processes that share the work.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path, Option(metavar="DIR", help="Write the results and report.html here.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:8786.")
]
NoCustomRules = Annotated[
    bool, Option("--no-custom-rules", help="Refuse any sale rule but the bundled ones.")
]
TrustFit = Annotated[
    bool, Option("--trust-fit", help="Let a cautious policy change prices even on an unsound fit.")
]
