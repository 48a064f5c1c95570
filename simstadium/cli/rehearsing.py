"""The commands that run many variants of a sale, and the one that rebuilds a report."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import simstadium as ss
from simstadium.cli.options import (
    Json,
    NoCustomRules,
    Out,
    Prices,
    Scheduler,
    Seed,
    TrustFit,
    Workers,
)
from simstadium.cli.output import note, note_caveat, progress_bars, show

_FAILURES_SHOWN = 5
_CASE_KEYS = (
    "name",
    "revenue",
    "revenue_change",
    "gain",
    "wait_95",
    "lost",
    "worst_hour_wait_95",
    "worst_hour_lost",
)


def stress(
    plan: Annotated[str, Option(help="A plan's TOML file, or a bundled name such as opening-day.")],
    out: Out,
    scenario: Annotated[
        str | None, Argument(help="A scenario's TOML file or bundled name. Default: the plan's.")
    ] = None,
    prices: Prices = None,
    runs: Annotated[
        int | None,
        Option(
            metavar="N", help="The number of seasons for each case. Default: the plan's, or 20."
        ),
    ] = None,
    seed: Seed = 0,
    find_capacity: Annotated[
        bool, Option("--find-capacity", help="Find the fewest sessions that meet the limits.")
    ] = False,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    no_custom_rules: NoCustomRules = False,
    as_json: Json = False,
) -> None:
    """Run a plan's cases beside the undisturbed sale. Exits 1 if a limit is broken."""
    from simstadium.cli.consent import custom_rules

    with custom_rules(no_custom_rules), progress_bars() as progress:
        result = ss.stress(
            scenario,
            plan,
            prices=prices,
            runs=runs,
            seed=seed,
            find_capacity=find_capacity,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    cases = [
        {key: row[key] for key in row if key in _CASE_KEYS or str(key).startswith("least_sessions")}
        | {"revenue_change_ci": [row["revenue_change_low"], row["revenue_change_high"]]}
        for row in result.table.to_dict("records")
    ]
    limits = result.limits.to_dict("records")
    show(result, {"cases": cases, "passed": result.passed, "limits": limits}, as_json)
    note(*result.notes, f"Report: {out / 'report.html'}")
    if not result.passed:
        raise typer.Exit(1)


def sweep(
    file: Annotated[str, Argument(help="A sweep's TOML file, or a bundled name such as quick.")],
    out: Out,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    trust_fit: TrustFit = False,
    no_custom_rules: NoCustomRules = False,
    as_json: Json = False,
) -> None:
    """Compare policies as any settings vary. A rerun computes only what is missing."""
    from simstadium.cli.consent import custom_rules

    try:
        with custom_rules(no_custom_rules), progress_bars() as progress:
            result = ss.sweep(
                file,
                workers=workers,
                scheduler=scheduler,
                trust_fit=trust_fit,
                out=out,
                progress=progress,
            )
    except KeyboardInterrupt:
        note(f"Stopped. Finished cells are kept in {out}; run the same command to go on.")
        raise
    counts = ("cells", "computed", "reused", "failed")
    judged = note_caveat(result)
    show(result, {name: getattr(result, name) for name in counts} | judged, as_json)
    failures = result.table.query("error != ''").drop_duplicates("error")[:_FAILURES_SHOWN]
    note(
        *(f"Cell {cell} failed: {error}" for cell, error in failures[["cell", "error"]].to_numpy())
    )
    note(f"Report: {out / 'report.html'}")
    if result.failed:
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, Argument(help="The --out folder of study, frontier, stress or sweep.")],
    as_json: Json = False,
) -> None:
    """Rebuild report.html from stored results."""
    from simstadium.report.storage import write_report

    path = write_report(ss.load_results(folder), folder)
    show(path, {"report": str(path)}, as_json)
