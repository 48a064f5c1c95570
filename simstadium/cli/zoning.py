"""The command that chooses which sections share a price."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simstadium as ss
from simstadium.cli.options import Json, Policy, Scenario, Seed, TrustFit
from simstadium.cli.output import note, note_caveat, progress_bars, show


def rezone(
    scenario: Scenario,
    out: Annotated[
        Path,
        Option(metavar="DIR", help="Write the seats, the prices, the scenario and a report here."),
    ],
    policy: Policy = "recommended",
    price_points: Annotated[
        int | None, Option(metavar="N", help="The most price points. Default: as many as today.")
    ] = None,
    max_moves: Annotated[
        int | None, Option(metavar="N", help="The most sections that may move. Default: any.")
    ] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="SECTIONS", help="Sections that stay, as in 101,105-108. Can be repeated."),
    ] = None,
    match: Annotated[
        list[str] | None,
        Option(
            metavar="SECTIONS", help="Sections that share a price point. Repeat for each group."
        ),
    ] = None,
    mirror: Annotated[
        bool, Option("--mirror", help="Keep sections that face each other in one price point.")
    ] = False,
    seed: Seed = 0,
    trust_fit: TrustFit = False,
    as_json: Json = False,
) -> None:
    """Choose which sections share a price, together with the prices."""
    from simstadium.planning.zoning.rezoning import FILES

    with progress_bars() as progress:
        result = ss.rezone(
            scenario,
            policy,
            price_points=price_points,
            max_moves=max_moves,
            pin=pin or (),
            match=match or (),
            mirror=mirror,
            seed=seed,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    files = {key: str(out / name) for key, name in FILES.items()}
    fields = note_caveat(result) | {
        "gain": result.gain,
        "gain_interval": result.gain_interval,
        "gain_without_moves": result.gain_without_moves,
        "price_points": int(result.seats["price_point"].nunique()),
        "moves": result.moves.to_dict("records"),
        "by_price_points": result.by_price_points.to_dict("records"),
        "by_moves": result.by_moves.to_dict("records"),
        "warnings": result.notes,
        "files": files,
    }
    note(*result.notes)
    show(result, fields, as_json)
    note(f"Report: {files['report']}")
