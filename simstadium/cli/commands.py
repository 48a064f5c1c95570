"""The commands: each is a thin call of the public API."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import simstadium as ss
from simstadium.cli.output import note, progress_bars, show

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str, Argument(help="A scenario's TOML file, or college-football.")]
Prices = Annotated[
    Path | None, Option(metavar="FILE", help="A price list. Default: today's prices.")
]
Runs = Annotated[int, Option(metavar="N", help="Seasons to simulate.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Workers = Annotated[int, Option(metavar="N", help="Processes that share the seasons.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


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
    """Price a stadium's season, then prove the prices in a simulator."""


@app.command()
def study(
    out: Annotated[
        Path, Option(metavar="DIR", help="For results.csv, the prices and report.html.")
    ],
    scenario: Scenario = "college-football",
    policy: Annotated[
        list[str] | None,
        Option(help="A policy, or a folder of them; may be repeated. Default: the bundled ones."),
    ] = None,
    runs: Runs = 200,
    seed: Seed = 0,
    workers: Workers = 1,
    as_json: Json = False,
) -> None:
    """Optimise each policy, simulate it, and write a report."""
    with progress_bars() as progress:
        result = ss.study(
            scenario,
            policy or None,
            runs=runs,
            seed=seed,
            workers=workers,
            out=out,
            progress=progress,
        )
    keys = ("name", "revenue", "gain", "simulated_revenue", "simulated_gain")
    policies = [
        {key: row[key] for key in keys}
        | {"simulated_gain_ci": [row["simulated_gain_low"], row["simulated_gain_high"]]}
        for row in result.table.to_dict("records")
    ]
    note(*dict.fromkeys(each for optimum in result.optima.values() for each in optimum.notes))
    for name in result.tables.left_out:
        note(f"Left out {name}, which is for another number of games.")
    show(result, {"policies": policies}, as_json)
    note(f"Prices and caveats: {out / 'report.html'}")


@app.command()
def evaluate(scenario: Scenario, prices: Prices = None, as_json: Json = False) -> None:
    """Work out the expected revenue of a price list."""
    with progress_bars():
        result = ss.evaluate(scenario, prices)
    note(*result.notes)
    show(result, {"revenue": result.revenue, "season_revenue": result.season_revenue}, as_json)


@app.command()
def simulate(
    scenario: Scenario,
    prices: Prices = None,
    runs: Annotated[
        int | None,
        Option(
            metavar="N", help="Seasons to simulate. Default: 200, or 1 with --events or --exports."
        ),
    ] = None,
    seed: Seed = 0,
    workers: Workers = 1,
    engine: Annotated[
        str, Option(metavar="auto|simpy|compiled", help="All give the same sales.")
    ] = "auto",
    events: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write every decision to this CSV or Parquet file."),
    ] = None,
    exports: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the first season as exports, which fit reads."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate seasons, customer by customer."""
    from simstadium.files.writing import check_table_file, write_table

    if events:
        check_table_file(events, inputs=[scenario, prices])
    if runs is None:
        runs = 1 if events or exports else 200
    if exports:
        from simstadium.calibration.exporting import check_exports_folder

        check_exports_folder(exports)
    with progress_bars() as progress:
        result = ss.simulate(
            scenario, prices, runs, seed, engine, workers, events=bool(events), progress=progress
        )
    if events and result.events is not None:
        write_table(events, result.events)
        note(f"Events: {events}")
    if exports:
        ss.simulate_exports(scenario, exports, prices, seed=seed)
        note(f"Exports: {exports}")
    fields = {
        "revenue": result.revenue,
        "revenue_ci": result.revenue_ci,
        "run_revenues": result.run_revenues.tolist(),
    }
    show(result, fields, as_json)


@app.command()
def optimize(
    scenario: Scenario,
    policy: Annotated[
        str, Option(help="A policy's TOML file, or current, tiered, optimal or optimal-1-2-3.")
    ] = "optimal",
    method: Annotated[str, Option(metavar="gradient", help="How to search.")] = "gradient",
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the price list here.")] = None,
    as_json: Json = False,
) -> None:
    """Find the best prices that a policy allows."""
    from simstadium.files.writing import check_table_file

    if out:
        check_table_file(out, inputs=[scenario, policy])
    with progress_bars() as progress:
        result = ss.optimize(scenario, policy, method=method, seed=seed, progress=progress)
    note(*result.notes)
    if out:
        ss.save_prices(result.prices, out)
        note(f"Prices: {out}")
    show(
        result,
        {"revenue": result.revenue, "gain": result.gain, "evaluations": result.evaluations},
        as_json,
    )


@app.command()
def fit(
    exports: Annotated[
        Path, Argument(help="A folder of exports, a workbook of them, or the transactions alone.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="Write the scenario here.")],
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="Default: the fit.toml among the exports.")
    ] = None,
    applicants: Annotated[
        Path | None, Option(metavar="FILE", help="Next season's customer list.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="The fit report. Default: beside the scenario.")
    ] = None,
    validate: Annotated[bool, Option(help="Compare and cross-validate the models.")] = True,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Calibrate a scenario from last season's exports."""
    from simstadium.calibration.result import companions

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
    fields = {
        key: getattr(result, key)
        for key in ("tickets", "revenue", "comps", "warnings", "assumptions")
    }
    report = report or companions(out)[0]
    show(
        result,
        fields | {"segments": result.segments.to_dict("records"), "report": str(report)},
        as_json,
    )
    note(f"Scenario: {out}", f"Fit report: {report}")


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write.")], as_json: Json = False
) -> None:
    """Write a scenario, a price list and policies to edit."""
    from simstadium.cli.starter import write_starter

    files = [str(path) for path in write_starter(folder)]
    show("\n".join(files), {"files": files}, as_json)
    command = f"simstadium study {files[0]} --policy {folder / 'policies'} --out results"
    note(f"Edit them, then run: {command}")
