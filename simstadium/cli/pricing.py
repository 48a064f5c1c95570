"""The commands that find and check prices."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import simstadium as ss
from simstadium.cli.options import (
    Json,
    NoCustomRules,
    Out,
    Policy,
    Prices,
    Runs,
    Scenario,
    Scheduler,
    Seed,
    TrustFit,
    Workers,
)
from simstadium.cli.output import note, note_caveat, note_verdict, progress_bars, show


def study(
    out: Out,
    scenario: Scenario = "college-football",
    policy: Annotated[
        list[str] | None,
        Option(help="A policy, or a folder of them; may be repeated. Default: the bundled ones."),
    ] = None,
    prices: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A price list to study as it is; may be repeated."),
    ] = None,
    runs: Runs = 200,
    seed: Seed = 0,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    trust_fit: TrustFit = False,
    no_custom_rules: NoCustomRules = False,
    as_json: Json = False,
) -> None:
    """Optimise each policy, simulate it, and write a report."""
    from simstadium.cli.consent import custom_rules

    with custom_rules(no_custom_rules), progress_bars() as progress:
        result = ss.study(
            scenario,
            policy or None,
            prices=prices or (),
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    keys = ("name", "revenue", "gain", "simulated_revenue", "simulated_gain")
    policies = [
        {key: row[key] for key in keys}
        | {"simulated_gain_ci": [row["simulated_gain_low"], row["simulated_gain_high"]]}
        for row in result.table.to_dict("records")
    ]
    note(*result.tables.warnings[result.tables.lead])
    judged = note_caveat(result)
    for name in result.tables.left_out:
        note(f"Left out {name}, which is for another kind of scenario.")
    show(result, {"policies": policies} | judged, as_json)
    note(f"Prices and caveats: {out / 'report.html'}")


def evaluate(scenario: Scenario, prices: Prices = None, as_json: Json = False) -> None:
    """Compute the expected revenue of a price list."""
    with progress_bars():
        result = ss.evaluate(scenario, prices)
    note(*result.notes)
    fields = {"revenue": result.revenue, "season_revenue": result.season_revenue}
    _show_with_verdict(result, fields, scenario, as_json)


def _show_with_verdict(result: object, fields: dict[str, Any], source: str, as_json: bool) -> None:
    """Show a result that does not itself say how far its scenario's fit can be trusted."""
    verdict = ss.load_scenario(source).verdict
    text = f"{result}\n\n{verdict.headline}" if verdict else result
    show(text, fields | note_verdict(verdict), as_json)


def simulate(
    scenario: Scenario,
    prices: Prices = None,
    runs: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of seasons. Default: 200, or 1 with --events or --exports.",
        ),
    ] = None,
    seed: Seed = 0,
    workers: Workers = 1,
    engine: Annotated[
        str, Option(metavar="auto|simpy|compiled", help="Every engine gives the same sales.")
    ] = "auto",
    events: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write every decision to this CSV or Parquet file."),
    ] = None,
    exports: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the first season as exports, which fit reads."),
    ] = None,
    no_custom_rules: NoCustomRules = False,
    as_json: Json = False,
) -> None:
    """Simulate seasons, customer by customer."""
    from simstadium.cli.consent import custom_rules
    from simstadium.files.writing import check_table_file, write_table

    if events:
        check_table_file(events, inputs=[scenario, prices])
    if runs is None:
        runs = 1 if events or exports else 200
    if exports:
        from simstadium.calibration.simulated_exports import check_exportable

        check_exportable(scenario, exports)
    with custom_rules(no_custom_rules), progress_bars() as progress:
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
    _show_with_verdict(result, fields, scenario, as_json)


def optimize(
    scenario: Scenario,
    policy: Policy = "optimal",
    method: Annotated[
        str,
        Option(metavar="gradient|nelder-mead", help="Nelder-Mead is the paper's slower method."),
    ] = "gradient",
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the price list here.")] = None,
    explain: Annotated[
        bool,
        Option(
            "--explain",
            help="Add each price's reason, shadow and bid prices, who pays more and the doubts.",
        ),
    ] = False,
    as_json: Json = False,
    wide: Annotated[
        bool, Option("--wide", help="Write the price list with a column for each game.")
    ] = False,
    trust_fit: TrustFit = False,
) -> None:
    """Find the best prices that a policy allows."""
    from simstadium.files.writing import check_table_file

    if out:
        check_table_file(out, inputs=[scenario, policy])
    with progress_bars() as progress:
        result = ss.optimize(
            scenario, policy, method=method, seed=seed, trust_fit=trust_fit, progress=progress
        )
    note(*result.notes, *filter(None, [result.caveat]))
    judged = note_verdict(ss.load_scenario(scenario).verdict)
    if out:
        ss.save_prices(result.prices, out, wide)
        note(f"Prices: {out}")
    fields: dict[str, object] = {
        "revenue": result.revenue,
        "gain": result.gain,
        "evaluations": result.evaluations,
        **judged,
    }
    from simstadium.cli.explanations import explanation, explanation_fields, gain_range

    fields["gain_interval"] = result.gain_interval
    if not explain:
        return show(f"{result}\n\n{gain_range(result)}", fields, as_json)
    show(f"{result}\n\n{explanation(result)}", fields | explanation_fields(result), as_json)


def frontier(
    scenario: Scenario,
    policy: Policy = "optimal",
    points: Annotated[int, Option(metavar="N", help="The number of attendance levels.")] = 8,
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the results, prices and report.html here.")
    ] = None,
    trust_fit: TrustFit = False,
    as_json: Json = False,
) -> None:
    """Find the highest revenue at each level of attendance."""
    with progress_bars() as progress:
        result = ss.frontier(
            scenario,
            policy,
            points=points,
            seed=seed,
            trust_fit=trust_fit,
            out=out,
            progress=progress,
        )
    note(*result.optima[0].notes)
    judged = note_caveat(result)
    show(result, {"points": result.table.to_dict("records")} | judged, as_json)
