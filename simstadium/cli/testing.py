"""The command that plans a price test."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simstadium as ss
from simstadium.cli.options import Json, Out, Policy, Prices, Scenario, Seed
from simstadium.cli.output import note, note_caveat, progress_bars, show

_FIELDS = (
    *("cost", "cost_interval", "elasticity", "elasticity_interval", "expected_interval"),
    *("interval_without_test", "worth", "is_worth_running", "notes"),
)


def plan_test(
    scenario: Scenario,
    out: Out,
    prices: Prices = None,
    policy: Policy = "repricing",
    max_change: Annotated[
        float, Option(metavar="SHARE", help="The most by which a price leaves the list.")
    ] = 0.1,
    max_cost: Annotated[
        float, Option(metavar="SHARE", help="The most of the season's revenue to give up.")
    ] = 0.005,
    change_day: Annotated[
        str | None,
        Option(metavar="DAY", help="Such as Tuesday. Default: that of --from, or else the best."),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A game, game category or price point. Repeat it for more."),
    ] = None,
    start: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="Start on this date, or on this day of the sale."),
    ] = None,
    sales: Annotated[
        Path | None, Option(metavar="PATH", help="This season's transactions so far.")
    ] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="Default: the fit.toml beside the sales.")
    ] = None,
    as_of: Annotated[
        str | None, Option(metavar="TIME", help="Use only the sales before this date or time.")
    ] = None,
    opens: Annotated[
        str | None, Option(metavar="TIME", help="The sales' day 0. Default: their first.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Plan a price test, and say what it will cost and teach."""
    from simstadium.planning.testing.plans import FILES

    with progress_bars() as progress:
        test = ss.plan_test(
            scenario,
            prices,
            policy=policy,
            max_change=max_change,
            max_cost=max_cost,
            change_day=change_day,
            leave_out=leave_out or (),
            start=start,
            sales=sales,
            settings=settings,
            as_of=as_of,
            opens=opens,
            seed=seed,
            out=out,
            progress=progress,
        )
    files = {key: str(out / name) for key, name in FILES.items()}
    note(*test.notes)
    fields = {key: getattr(test, key) for key in _FIELDS} | note_caveat(test)
    show(test, fields | {"files": files}, as_json)
    note(f"Calendar: {files['prices']}", f"For the office: {files['sheet']}")
    note(f"Report: {files['report']}")
