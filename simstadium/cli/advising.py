"""The command that goes from exports to a price book."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simstadium as ss
from simstadium.cli.options import Exports, FitSettings, Json, Policy, Runs, Seed, TrustFit
from simstadium.cli.output import note, note_verdict, progress_bars, show


def advise(
    exports: Exports,
    out: Annotated[
        Path, Option(metavar="DIR", help="Write the price book, the prices and the reports here.")
    ],
    policy: Policy = "recommended",
    settings: FitSettings = None,
    currency: Annotated[
        str | None,
        Option(metavar="SIGN", help="A sign or ISO code, such as EUR. Default: the exports' own."),
    ] = None,
    runs: Runs = 50,
    seed: Seed = 0,
    trust_fit: TrustFit = False,
    as_json: Json = False,
) -> None:
    """Go from past seasons' exports to next season's price book."""
    from simstadium.planning.advice import FILES

    with progress_bars() as progress:
        advice = ss.advise(
            exports,
            policy,
            settings=settings,
            currency=currency,
            runs=runs,
            seed=seed,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    tables, files = advice.tables, {key: str(out / name) for key, name in FILES.items()}
    fields = note_verdict(advice.scenario.verdict)
    note(*tables.warnings[tables.lead])
    fields |= {
        "gain": advice.gain,
        "gain_interval": advice.gain_interval,
        "revenue_today": tables.results["revenue"].iloc[0],
        "expected_gain": advice.optimum.gain,
        "simulated_gain": tables.results["simulated_gain"].iloc[-1],
        "warnings": [*advice.calibration.warnings, *tables.warnings[tables.lead]],
        "files": files,
    }
    show(advice, fields, as_json)
    note(f"Price book: {files['price_book']}", f"Report: {files['report']}")
