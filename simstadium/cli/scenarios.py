"""The commands that make a scenario."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simstadium as ss
from simstadium.cli.options import Exports, FitSettings, Json, Seed
from simstadium.cli.output import note, progress_bars, show


def fit(
    exports: Exports,
    out: Annotated[Path, Option(metavar="FILE", help="Write the scenario here.")],
    settings: FitSettings = None,
    applicants: Annotated[
        Path | None, Option(metavar="FILE", help="Next season's customer list.")
    ] = None,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the fit report here. Default: beside the scenario."),
    ] = None,
    validate: Annotated[bool, Option(help="Compare and cross-validate the models.")] = True,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Fit a scenario of the coming season to past seasons' exports."""
    from simstadium.calibration.results import companions

    with progress_bars() as progress:
        result = ss.fit(
            exports,
            settings,
            applicants=applicants,
            validate=validate,
            seed=seed,
            out=out,
            report=report,
            progress=progress,
        )
    dropped = result.estimates.query("dropped != ''")
    note(*(f"Assumed: {each}" for each in result.assumptions))
    note(
        *(
            f"Dropped: {s}: {term}, as {why}."
            for s, term, why in dropped[["segment", "term", "dropped"]].to_numpy()
        )
    )
    note(*(f"Warning: {each}" for each in result.warnings))
    fields = {"verdict": result.verdict, "reasons": result.reasons} | {
        key: getattr(result, key)
        for key in ("tickets", "revenue", "comps", "warnings", "assumptions", "years", "demand")
    }
    report = report or companions(out)[0]
    show(
        result,
        fields
        | {
            key: getattr(result, key).to_dict("records")
            for key in ("segments", "responses", "holdout")
        }
        | {"report": str(report)},
        as_json,
    )
    note(f"Scenario: {out}", f"Fit report: {report}")


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write the files in.")],
    as_json: Json = False,
) -> None:
    """Write a scenario, prices, policies, a plan and a sweep to edit."""
    from simstadium.cli.starter import write_starter

    files = [str(path) for path in write_starter(folder)]
    show("\n".join(files), {"files": files}, as_json)
    command = f"simstadium study {files[0]} --policy {folder / 'policies'} --out results"
    note(f"Edit them, then run: {command}")
