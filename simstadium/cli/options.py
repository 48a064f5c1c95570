"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Scenario = Annotated[str, Argument(help="A scenario's TOML file, or college-football.")]
Prices = Annotated[
    Path | None, Option(metavar="FILE", help="A price list. Default: today's prices.")
]
Policy = Annotated[
    str, Option(help="A policy's TOML file, or a bundled name such as optimal or robust.")
]
Runs = Annotated[int, Option(metavar="N", help="Seasons to simulate.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Workers = Annotated[int, Option(metavar="N", help="Processes that share the seasons.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
