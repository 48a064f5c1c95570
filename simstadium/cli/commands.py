"""The program and its commands, each a thin call of the public API."""

from typing import Annotated

import typer
from typer import Option

import simstadium as ss
from simstadium.cli.advising import advise
from simstadium.cli.offering import offer
from simstadium.cli.pricing import evaluate, frontier, optimize, simulate, study
from simstadium.cli.rehearsing import report, stress, sweep
from simstadium.cli.reviewing import review
from simstadium.cli.scenarios import fit, init
from simstadium.cli.selling import forecast, rehearse
from simstadium.cli.serving import serve
from simstadium.cli.testing import plan_test
from simstadium.cli.zoning import rezone

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    advise,
    init,
    fit,
    study,
    evaluate,
    simulate,
    optimize,
    frontier,
    offer,
    rezone,
    forecast,
    rehearse,
    plan_test,
    review,
    stress,
    sweep,
    report,
    serve,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"simstadium {ss.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Price a stadium's season, then check the prices in a simulator."""
