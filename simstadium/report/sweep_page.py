"""The sweep's report."""

from simstadium.report import sweep_tables
from simstadium.report.figures import sweeps
from simstadium.report.rendering import embedded, render
from simstadium.report.results import SweepTables

_CELLS_SHOWN, _FAILURES_SHOWN, _MOST_POLICIES_DRAWN = 30, 20, 4


def page(sweep: SweepTables) -> str:
    results = sweep.results
    ranked = sweep.ranking["policy"].unique()[-_MOST_POLICIES_DRAWN:]
    failures = results[results["error"] != ""].groupby("error", sort=False)["cell"]
    return render(
        "sweep.html",
        sweep=sweep,
        origin=sweep.origin,
        findings=list(sweep_tables.findings(sweep)),
        measure=sweep_tables.heading_of(sweep.measure),
        cells=sweep_tables.formatted_cells(sweep, _CELLS_SHOWN),
        ranking=sweep_tables.formatted_ranking(sweep),
        tornadoes={
            p: embedded(sweeps.tornado(sweep, policy=p)) for p in ranked if sweep.inputs[1:]
        },
        maps={
            policy: embedded(sweeps.heat_map(sweep, policy=policy))
            for policy in (ranked if sweep.inputs[1:] else ranked[:1])
        },
        failed=int((results["error"] != "").sum()),
        failures=[
            f"Cell {cells.iloc[0]}{f' and {len(cells) - 1:,} more' * (len(cells) > 1)}: {error}"
            for error, cells in list(failures)[:_FAILURES_SHOWN]
        ],
    )
