"""`sweep`: working out every cell that is missing, and saving the results."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder, write_table
from simstadium.progress import Progress, silent
from simstadium.report import SweepTables, save_results
from simstadium.report.sweep_tables import findings, formatted_cells, formatted_ranking
from simstadium.runs.provenance import origin_of
from simstadium.runs.sweeping.cells import Cell, CellResult, CellStore
from simstadium.runs.sweeping.planning import PlannedSweep, plan_sweep
from simstadium.runs.sweeping.tables import Assembled, assemble, ranking
from simstadium.runs.workers import Executor, WorkerLost
from simstadium.scenario.changes import flattened
from simstadium.simulation.process.rules import screen_rule

_CELLS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Of its `cells`, some were `reused` from the folder, some `computed`, and some `failed`.

    `prices` has those of each cell that searched anew.
    """

    tables: SweepTables
    prices: pd.DataFrame
    reused: int

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cell, the baseline first. See docs/sweeps.md for the columns."""
        return self.tables.results

    @property
    def ranking(self) -> pd.DataFrame:
        return self.tables.ranking

    @property
    def cells(self) -> int:
        return len(self.table)

    @property
    def failed(self) -> int:
        return int((self.table["error"] != "").sum())

    @property
    def computed(self) -> int:
        return self.cells - self.reused - self.failed

    def save(self, folder: PathLike) -> None:
        """Write the tables and report.html. See docs/sweeps.md."""
        if self.tables.is_searched_anew:
            write_table(Path(folder, "cell-prices.csv"), self.prices)
        write_table(Path(folder, "ranking.csv"), self.ranking)
        save_results(self.tables, folder, (".csv", ".parquet", ".xlsx"))

    def __repr__(self) -> str:
        lines = [
            f"{self.cells:,} cells: {self.computed:,} computed, {self.reused:,} reused, "
            f"{self.failed:,} failed.",
            *findings(self.tables),
        ]
        parts = ["\n".join(lines)]
        if len(best := formatted_cells(self.tables, _CELLS_SHOWN)):
            parts.append(f"The best cells:\n{best.to_string(index=False)}")
        if len(self.ranking):
            parts.append(formatted_ranking(self.tables).to_string(index=False))
        return "\n\n".join(parts)


def sweep(
    sweep: PathLike | Mapping[str, Any],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Sweep:
    """Work out every cell of a sweep: a bundled name, a TOML file, or the same content as a dict.

    With `out`, each finished cell is kept there, and a later call computes only what is missing.
    """
    executor, planned = Executor(workers, scheduler), plan_sweep(sweep)
    for file in planned.custom_rules:  # Here, since a worker has nobody to ask.
        screen_rule(file)
    executor.check()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        check_folder(folder)
        store = CellStore(folder)
        stack.enter_context(store.locked(progress))
        stack.enter_context(threadpool_limits(1))  # As in a worker: threads vary the last digits.
        reused, failures = _complete(planned, store, executor, progress)

        def outcome_of(cell: Cell) -> CellResult:
            key = planned.method.key(cell)
            lost = {"error": f"{folder}: its file vanished during the sweep. Run it again."}
            return failures.get(key) or store.read(key) or lost

        assembled = assemble(planned, outcome_of)
        result = Sweep(_tables(planned, assembled), assembled.prices, reused)
        if out is not None:
            result.save(out)
    return result


def _complete(
    planned: PlannedSweep, store: CellStore, executor: Executor, progress: Progress
) -> tuple[int, dict[str, CellResult]]:
    """Store the missing cells. Returns how many were there already, and the failures by key."""
    method, started, failures = planned.method, set(), {}
    reused = repeats = 0

    def missing() -> Iterator[Cell]:
        nonlocal reused, repeats
        for row in planned.rows():
            if (key := method.key(row.cell)) in started:
                repeats += 1
            elif store.read(key):
                reused += 1
            else:
                started.add(key)
                yield row.cell

    progress("Sweeping", 0, planned.cells)
    for done, (_, cell, outcome) in enumerate(executor.as_finished(method, missing()), 1):
        outcome = {"error": str(outcome)} if isinstance(outcome, WorkerLost) else outcome
        if "error" in outcome:
            failures[method.key(cell)] = outcome
        else:
            store.write(method.key(cell), outcome)
        progress("Sweeping", done + reused + repeats, planned.cells)
    progress("Sweeping", planned.cells, planned.cells)
    return reused, failures


def _tables(planned: PlannedSweep, assembled: Assembled) -> SweepTables:
    stated, method, table = planned.stated, planned.method, assembled.table
    notes = [note for note in (stated.note, planned.scenario.note, *assembled.notes) if note]
    if fixed := [f"{path} = {value}" for path, value in flattened(stated.set)]:
        notes.append(f"In every cell, {'; '.join(fixed)}.")
    if stated.until and "runs" in table:
        margin = table["revenue_high"] / table["revenue"] - 1
        if wide := int((margin > stated.until.margin * (1 + 1e-9)).sum()):
            notes.append(
                f"{wide:,} cells reached most_runs before their interval was narrow enough."
            )
    return SweepTables(
        origin=origin_of(
            planned.scenario, stated.runs * method.is_simulated, stated.seed, planned.custom_rules
        ),
        results=table,
        title=stated.name,
        notes=notes,
        inputs=[each.column for each in planned.inputs],
        is_grid=stated.design == "grid",
        is_searched_anew=method.is_searched_anew,
        measure=stated.measure,
        ranking=ranking(planned, table),
    )
