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
from simstadium.files.writing import check_folder, replacing_together, write_table
from simstadium.progress import Progress, silent
from simstadium.report import SweepTables, save_results
from simstadium.report.sweep_tables import findings, formatted_cells, formatted_ranking
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.runs.sweeping.cells import Cell, CellResult, CellStore
from simstadium.runs.sweeping.planning import PlannedSweep, plan_sweep
from simstadium.runs.sweeping.tables import Assembled, assemble, ranking
from simstadium.runs.workers import Executor, WorkerLost
from simstadium.scenario.changes import flattened
from simstadium.simulation.process.rules import screen_rule

_CELLS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Judged):
    """The results of a sweep, as `sweep` returns them.

    Attributes
    ----------
    table : DataFrame
        A row for each cell, with the baseline first. `revenue_change` is from the baseline, `gain`
        is over the first policy at the same settings, and `error` says why a cell failed.
    ranking : DataFrame
        Each input's `first_order` and `total` Sobol index, by policy.
    prices : DataFrame
        The prices of each cell that searched for its own.
    cells : int
        The number of cells.
    reused, computed, failed : int
        How many of them were found in the folder, were computed now, and failed.
    tables : SweepTables
        Everything from which the report and the figures are made.
    verdict : str or None
        The grade of the scenario's fit: "sound", "weak" or "unsound".

    Examples
    --------
    >>> import simstadium as ss
    >>> sizes = {"vary": {"segments.Alumni.size": {"times": [0.8, 1.2]}}}
    >>> result = ss.sweep({"scenario": "college-football", **sizes})
    >>> result.cells, result.failed, result.ranking["input"].tolist()
    (3, 0, ['segments.Alumni.size times'])
    """

    tables: SweepTables
    prices: pd.DataFrame
    reused: int

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cell, with the baseline first."""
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
        """Write the results, the ranking, any cells' prices and report.html."""
        with replacing_together(folder):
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
        return self._with_verdict("\n\n".join(parts))


def sweep(
    sweep: PathLike | Mapping[str, Any],
    *,
    workers: int = 1,
    scheduler: str | None = None,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Sweep:
    """Evaluate, optimise or simulate policies while any settings vary.

    Parameters
    ----------
    sweep : str, path or dict
        The name of a bundled sweep, the path of a TOML file, or the same content as a dict.
    workers : int, default 1
        The number of processes that share the work. It does not change the result.
    scheduler : str, optional
        The address of a Dask scheduler to use instead of `workers`, such as "tcp://HOST:8786".
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes prices even on an unsound fit.
    out : str or path, optional
        A folder in which to save the results and report.html. Each finished cell is kept there, so
        a later call computes only what is missing.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Sweep
        A row for each cell, and a ranking of the inputs.

    Notes
    -----
    A cell is one policy at one combination of the inputs. Inputs are ranked by Sobol's indices of
    the chosen measure Y:

    ```text
    first_order = Var(E[Y | input]) / Var(Y)
    total       = E[Var(Y | all other inputs)] / Var(Y)
    ```

    They are exact on a grid, and are estimated by SALib for `design = "sobol"`.

    Examples
    --------
    >>> import simstadium as ss
    >>> sizes = {"vary": {"segments.Alumni.size": {"times": [0.8, 1.2]}}}
    >>> result = ss.sweep({"scenario": "college-football", **sizes})
    >>> (result.table["revenue"] / 1e6).round(2).tolist()
    [23.45, 22.76, 23.96]
    """
    executor, planned = Executor(workers, scheduler), plan_sweep(sweep, trust_fit)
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

        def result_of(cell: Cell) -> CellResult:
            key = planned.method.key(cell)
            lost = {"error": f"{folder}: a cell's file was lost during the sweep. Run it again."}
            return failures.get(key) or store.read(key) or lost

        assembled = assemble(planned, result_of)
        result = Sweep(_tables(planned, assembled), assembled.prices, reused)
        if out is not None:
            result.save(out)
    return result


def _complete(
    planned: PlannedSweep, store: CellStore, executor: Executor, progress: Progress
) -> tuple[int, dict[str, CellResult]]:
    """Compute and store the missing cells, and return the number reused and the failures."""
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
    for done, (_, cell, found) in enumerate(executor.as_finished(method, missing()), 1):
        found = {"error": str(found)} if isinstance(found, WorkerLost) else found
        if "error" in found:
            failures[method.key(cell)] = found
        else:
            store.write(method.key(cell), found)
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
