"""The commands for a sale in progress: forecasting it, and rehearsing its re-pricing."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simstadium as ss
from simstadium.cli.options import (
    Json,
    NoCustomRules,
    Out,
    Prices,
    Runs,
    Scenario,
    Scheduler,
    Seed,
    TrustFit,
    Workers,
)
from simstadium.cli.output import note, note_caveat, progress_bars, show

_Policy = Annotated[str, Option(help="A policy's TOML file, or a bundled name.")]
_INTERVALS = ("tickets_to_come", "revenue_to_come")
_FIELDS = ("gain", "gain_interval", "elasticity", "elasticity_interval", "day", "notes")
_TABLES = ("changes", "bid_prices", "plans", "price_types")


def forecast(
    scenario: Scenario,
    sales: Annotated[Path, Argument(help="This season's transactions: a file, or a folder.")],
    out: Out,
    policy: _Policy = "repricing",
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Use only the sales before this date, time or day of the sale."
        ),
    ] = None,
    opens: Annotated[
        str | None, Option(metavar="TIME", help="Day 0. Default: the first single-game sale.")
    ] = None,
    list_prices: Annotated[
        Path | None,
        Option(metavar="FILE", help="The opening prices, or a calendar. Default: the scenario's."),
    ] = None,
    prices: Annotated[
        Path | None,
        Option(metavar="FILE", help="The prices now on sale. Default: those last paid."),
    ] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="Default: the fit.toml beside the sales.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="How often to simulate the rest.")] = 200,
    seed: Seed = 0,
    trust_fit: TrustFit = False,
    as_json: Json = False,
) -> None:
    """Forecast a running sale, and advise prices for the rest of it."""
    with progress_bars() as progress:
        result = ss.forecast(
            scenario,
            sales,
            policy,
            as_of=as_of,
            opens=opens,
            list_prices=list_prices,
            prices=prices,
            settings=settings,
            runs=runs,
            seed=seed,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    games = [
        game | {f"{key}_interval": [game[f"{key}_low"], game[f"{key}_high"]] for key in _INTERVALS}
        for game in result.games.to_dict("records")
    ]
    fields = {key: getattr(result, key) for key in _FIELDS}
    tables = {key: getattr(result, key).to_dict("records") for key in _TABLES}
    note(*result.notes)
    fields |= note_caveat(result)
    show(result, fields | {"games": games} | tables, as_json)
    note(f"Prices: {out / 'prices.csv'}", f"Report: {out / 'report.html'}")


def rehearse(
    scenario: Scenario,
    out: Out,
    policy: _Policy = "repricing",
    prices: Prices = None,
    every: Annotated[
        list[float] | None,
        Option(metavar="DAYS", help="The days between reviews; may be repeated. Default: 7 and 1."),
    ] = None,
    surprise: Annotated[
        float, Option(metavar="SD", help="How much more than stated the games' appeal strays.")
    ] = 0.0,
    runs: Runs = 20,
    seed: Seed = 0,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    trust_fit: TrustFit = False,
    no_custom_rules: NoCustomRules = False,
    as_json: Json = False,
) -> None:
    """Compare ways to re-price a sale, on the same customers."""
    from simstadium.cli.consent import custom_rules

    with custom_rules(no_custom_rules), progress_bars() as progress:
        result = ss.rehearse(
            scenario,
            policy,
            prices=prices,
            every_days=every or (7, 1),
            surprise=surprise,
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    note(*result.notes)
    judged = note_caveat(result)
    show(result, {"ways": result.table.to_dict("records")} | judged, as_json)
    note(f"Report: {out / 'report.html'}")
