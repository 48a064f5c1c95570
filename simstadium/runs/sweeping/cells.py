"""A sweep's cells: the files that one needs, working it out, and keeping it on disk."""

import hashlib
import json
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from simstadium.errors import InputError
from simstadium.evaluation import evaluate
from simstadium.files.tables import MOST_MEGABYTES
from simstadium.files.text import read_bytes
from simstadium.files.writing import reporting_failure, write_text
from simstadium.progress import Progress, silent
from simstadium.runs.provenance import versions
from simstadium.runs.replications import Replications, stage_if_needed
from simstadium.runs.statistics import RunningMeans, mean_interval
from simstadium.runs.sweeping.specification import Until
from simstadium.scenario import Market, Scenario, market_of
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.changes import REMOVE, changed, refuse_overridden
from simstadium.scenario.loading import checked_scenario
from simstadium.search import Policy
from simstadium.search.optimization import DEFAULT_STARTS, Pricing
from simstadium.search.policy import checked_policy
from simstadium.simulation import choose_engine
from simstadium.simulation.process.rules import RuleFile, screening_rules

POLICY = "policy."
_LEAST_RUNS_TO_STOP = 5  # Fewer can look steady by chance.
_MOST_PRICE_LISTS_KEPT = 256
_FORMAT = 1

CellResult = dict[str, Any]
"""A cell's result holds `values` by column and, if simulated, `run_revenues`, or else an `error`.
A search adds its `notes` and, if it was made for this cell, its `prices`."""


@dataclass
class FileBundle:
    """The files that a sweep's cells need, each packed under a digest and its own name."""

    files: dict[str, bytes] = field(default_factory=dict)
    rules: dict[str, RuleFile] = field(default_factory=dict)  # The Python files among them.

    def pack(self, path: str | Path) -> str:
        content = read_bytes(path, MOST_MEGABYTES)
        packed = f"{hashlib.sha256(content).hexdigest()[:16]}/{Path(path).name}"
        self.files[packed] = content
        if packed.endswith(".py"):
            self.rules.setdefault(packed, RuleFile(str(Path(path).absolute()), content))
        return packed

    def check_rule(self, file: RuleFile) -> None:
        """Refuse a rule that was not packed, and so screened, before the sweep began."""
        if all(file.content != packed.content for packed in self.rules.values()):
            raise InputError(
                f"{file.shown}: the sweep does not name this as a rule. Give it under a path that "
                "ends in .rule."
            )

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """Write the files to a temporary folder, and yield that folder."""
        if not self.files:
            yield Path()
            return
        with tempfile.TemporaryDirectory(prefix="simstadium-") as folder:
            for packed, content in self.files.items():
                Path(folder, packed).parent.mkdir(exist_ok=True)
                Path(folder, packed).write_bytes(content)
            yield Path(folder)

    def packing(self, path: str, value: Any, folder: Path) -> Any:
        """Return a changed setting's value, with any file that it names packed."""
        if "settings" in path.split("."):  # A rule's own settings may have any names.
            return value
        if isinstance(value, Mapping):
            return {key: self.packing(str(key), each, folder) for key, each in value.items()}
        if isinstance(value, list):
            return [self.packing(path, each, folder) for each in value]
        key = path.rpartition(".")[2]
        is_file = key in ("applicants", "manifest") or (
            key == "rule" and str(value).endswith(".py")
        )
        is_named = isinstance(value, str) and value != REMOVE
        return self.pack(folder / value) if is_file and is_named else value


class FoundPrices(NamedTuple):
    prices: pd.DataFrame | None
    notes: list[str]


class Cell(NamedTuple):
    policy: dict[str, Any]  # As in its file, or {"name": ..., "given": a price list's rows}.
    changes: dict[str, Any]  # Those to the policy start with POLICY.


@dataclass(frozen=True)
class CellSolver:
    """The settings that a sweep's cells share, which computes a cell when called."""

    content: dict[str, Any]
    bundle: FileBundle
    is_simulated: bool
    is_searched_anew: bool
    runs: int
    until: Until | None
    seed: int
    _found: dict[str, FoundPrices] = field(default_factory=dict)

    def key(self, cell: Cell) -> str:
        own = {k: v for k, v in cell.policy.items() if k != "description"}
        text = json.dumps([self._digest, own, list(cell.changes.items())], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @cached_property
    def _digest(self) -> str:
        content = {k: v for k, v in self.content.items() if k not in ("name", "note")}
        how = self.is_simulated, self.is_searched_anew, self.runs, self.until, self.seed
        return hashlib.sha256(
            json.dumps([versions(), content, how], default=str).encode()
        ).hexdigest()

    def __call__(self, cell: Cell) -> CellResult:
        try:
            with self.bundle.unpacked() as folder, screening_rules(self.bundle.check_rule):
                return self._work_out(cell, folder)
        except Exception as error:  # One cell's failure, of any kind, must not end the sweep.
            return {"error": str(error) if isinstance(error, InputError) else repr(error)}

    def scenario_of(self, cell: Cell, folder: Path, source: str = "the scenario") -> Scenario:
        changes = {k: v for k, v in cell.changes.items() if not k.startswith(POLICY)}
        scenario = checked_scenario(changed(self.content, changes, source), source, folder)
        refuse_overridden(self.content, scenario, source)
        return scenario

    def policy_of(self, cell: Cell, source: str = "the policy") -> Policy:
        changes = {k[len(POLICY) :]: v for k, v in cell.changes.items() if k.startswith(POLICY)}
        return checked_policy(changed(cell.policy, changes, source, Policy), source)

    def _work_out(self, cell: Cell, folder: Path) -> CellResult:
        market = market_of(scenario := self.scenario_of(cell, folder))
        prices, notes = self._prices(cell, market, folder)
        more: CellResult = {"notes": notes} if notes else {}
        if self.is_searched_anew and prices is not None and "given" not in cell.policy:
            more["prices"] = prices.to_dict("list")
        if self.is_simulated:
            return self._simulated(market, read_calendar(market, prices)) | more
        # The market's own scenario would fill an applicant list's blanks in another way.
        expected = evaluate(scenario, prices)
        return {"values": {"revenue": expected.revenue, "seats_sold": expected.seats_sold}} | more

    def _prices(self, cell: Cell, market: Market, folder: Path) -> FoundPrices:
        if "given" in cell.policy:
            return FoundPrices(pd.DataFrame(cell.policy["given"]), [])
        if (policy := self.policy_of(cell)).prices == "current":
            return FoundPrices(None, [])
        if self.is_searched_anew or policy.prices != "optimal":
            return self._search(market, policy)
        if (name := policy.model_dump_json()) not in self._found:
            if len(self._found) == _MOST_PRICE_LISTS_KEPT:
                self._found.clear()
            unchanged = market_of(self.scenario_of(Cell({}, {}), folder))
            self._found[name] = self._search(unchanged, policy)
        return self._found[name]

    def _search(self, market: Market, policy: Policy) -> FoundPrices:
        optimum = Pricing(market, policy).solve(DEFAULT_STARTS, self.seed, silent)
        return FoundPrices(optimum.prices, list(optimum.notes))

    def _simulated(self, market: Market, prices: Calendar) -> CellResult:
        stage = stage_if_needed(market, "the scenario")
        plan = Replications(market, [prices], self.seed, choose_engine("auto", bool(stage)), stage)
        revenues: list[float] = []
        means = None
        while not self._is_enough(revenues):
            revenue, measures, _ = next(plan.run_once(len(revenues)))
            tickets = measures["by_game", "tickets"]
            values = {"revenue": revenue, "seats_sold": market.catalog.seats_filled(tickets).sum()}
            values |= {name: v[0] for (table, name), v in measures.items() if table == "service"}
            means = means or RunningMeans(len(values))
            means.add(np.array(list(values.values())))
            revenues.append(revenue)
        assert means is not None
        columns = {
            name + end: value
            for name, own in zip(values, means.summary().T.tolist(), strict=True)
            for end, value in zip(("", "_low", "_high"), own, strict=True)
        }
        return {"values": {"runs": len(revenues), **columns}, "run_revenues": revenues}

    def _is_enough(self, revenues: list[float]) -> bool:
        """Say whether to stop, checking the interval after every `runs` seasons."""
        count = len(revenues)
        if self.until is None or count >= self.until.most_runs:
            return count >= self.runs
        if count % self.runs or count < _LEAST_RUNS_TO_STOP:
            return False
        low, high = mean_interval(np.array(revenues))
        return high - low <= self.until.margin * (high + low)


class CellStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / "cells"

    @contextmanager
    def locked(self, progress: Progress) -> Iterator[None]:
        """Hold the folder's lock, which the system frees however its holder ends."""
        with reporting_failure(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self._folder / "lock")
            try:
                lock.acquire(timeout=0)
            except Timeout:
                progress("Waiting for another sweep in this folder", 0, 1)
                lock.acquire()
        try:
            for draft in self._folder.glob("*/.*.part"):  # Left by a sweep that was killed.
                draft.unlink()
            yield
        finally:
            lock.release()

    def read(self, key: str) -> CellResult | None:
        """Return a stored cell, or None if it is missing or damaged."""
        try:
            stored = json.loads(self._path(key).read_bytes())
            return stored["cell"] if stored["check"] == _check(key, stored["cell"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, key: str, result: CellResult) -> None:
        stored = {"format": _FORMAT, "check": _check(key, result), "cell": result}
        write_text(self._path(key), json.dumps(stored))

    def _path(self, key: str) -> Path:
        return self._folder / key[:2] / f"{key}.json"


def _check(key: str, result: CellResult) -> int:
    return zlib.crc32(json.dumps([key, result]).encode())
