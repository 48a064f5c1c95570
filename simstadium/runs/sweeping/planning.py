"""From a sweep file to its cells, with all that can be found wrong before any is run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstadium.errors import InputError, listing, placed, unknown
from simstadium.files.bundled import BUNDLED_POLICIES, BUNDLED_SWEEPS, named
from simstadium.files.documents import open_document
from simstadium.files.text import PathLike
from simstadium.progress import silent
from simstadium.runs.sweeping.cells import POLICY, Cell, CellSolver, FileBundle
from simstadium.runs.sweeping.specification import (
    PLAIN_MEASURES,
    Input,
    SweepFile,
    count_cells,
    inputs_of,
    points_of,
)
from simstadium.scenario import Scenario, load_prices, load_scenario, market_of
from simstadium.scenario.changes import changed, flattened, refuse_overridden
from simstadium.scenario.loading import checked_scenario, content_of, scenario_named, with_paths
from simstadium.search import load_policy
from simstadium.search.optimization import Pricing
from simstadium.search.policy import trusting
from simstadium.simulation.process.rules import RuleFile

_PRICE_LISTS = (".csv", ".tsv", ".xlsx", ".parquet")
_VALUES_CHECKED = 25  # Of each input, evenly spread.


class SweepRow(NamedTuple):
    policy: str
    point: tuple[Any, ...] | None  # None for the baseline, in which nothing varies.
    cell: Cell


@dataclass(frozen=True)
class PlannedSweep:
    stated: SweepFile
    scenario: Scenario
    inputs: list[Input]
    policies: list[dict[str, Any]]
    method: CellSolver
    cells: int
    folder: Path

    @property
    def custom_rules(self) -> list[RuleFile]:
        """The custom rules that any cell may run, which are none unless cells are simulated."""
        return list(self.method.bundle.rules.values()) if self.method.is_simulated else []

    def rows(self) -> Iterator[SweepRow]:
        if self.inputs:
            yield SweepRow(self.policies[0]["name"], None, Cell(self.policies[0], {}))
        for point in points_of(self.stated, self.inputs):
            changes = self.changes_at(dict(enumerate(point)))
            for policy in self.policies:
                yield SweepRow(policy["name"], point, cell_of(policy, changes))

    def changes_at(self, values: dict[int, Any]) -> dict[str, Any]:
        return {
            path: self.method.bundle.packing(path, value, self.folder)
            for number, given in values.items()
            for path, value in self.inputs[number].change(given).items()
        }


def is_searched(policy: dict[str, Any]) -> bool:
    return policy.get("prices") == "optimal"


def cell_of(policy: dict[str, Any], changes: dict[str, Any]) -> Cell:
    """Build a cell, dropping changes to the policy if it does not search for prices."""
    keeps = is_searched(policy)
    return Cell(policy, {k: v for k, v in changes.items() if keeps or not k.startswith(POLICY)})


def plan_sweep(sweep: PathLike | Mapping[str, Any], trust_fit: bool = False) -> PlannedSweep:
    stated, source, folder = open_document(
        SweepFile, named(sweep, BUNDLED_SWEEPS, "sweep"), "sweep"
    )
    inputs = list(inputs_of(stated.vary, source))
    cells = count_cells(stated, inputs, source)
    if stated.measure not in stated.measures:
        raise InputError(
            f"{source}: measure: {unknown('measure', stated.measure, stated.measures)}"
        )
    fixed, place = dict(flattened(stated.set)), f"{source}: set"
    of_scenario = {path: value for path, value in fixed.items() if not path.startswith(POLICY)}
    with placed(f"{source}: scenario"):
        base = load_scenario(scenario_named(stated.scenario, folder))
    scenario = checked_scenario(changed(content_of(base), of_scenario, place), place, folder)
    refuse_overridden(content_of(base), scenario, place)
    bundle = FileBundle()
    method = CellSolver(
        content_of(with_paths(scenario, lambda _, path: bundle.pack(path))),
        bundle,
        stated.mode == "simulate",
        stated.mode == "optimize" or stated.reoptimize,
        stated.runs,
        stated.until,
        stated.seed,
    )
    with placed(f"{source}: policies"):
        policies = [_policy(each, scenario, folder, trust_fit) for each in stated.policies]
    for number, policy in enumerate(policies):
        if is_searched(policy):
            checked = method.policy_of(cell_of(policy, fixed), place)
            Pricing(market_of(scenario), checked)
            policies[number] = checked.model_dump(mode="json", exclude_none=True)
    planned = PlannedSweep(stated, scenario, inputs, policies, method, cells, folder)
    check_fit(planned, [*fixed, *(each.path for each in inputs)], source)
    for number in range(len(inputs)):
        check_input(planned, number, source)
    return planned


def _policy(given: Any, scenario: Scenario, folder: Path, trust_fit: bool) -> dict[str, Any]:
    if isinstance(given, str | Path) and Path(given).suffix.lower() in _PRICE_LISTS:
        name, prices = Path(given).stem, load_prices(scenario, folder / given)
    elif isinstance(given, pd.DataFrame):
        name, prices = "given", load_prices(scenario, given)
    elif callable(given):
        pricing = Pricing(market_of(scenario), given)
        name, prices = pricing.policy.name, pricing.solve(1, 0, silent).prices
    else:
        is_path = isinstance(given, str) and not (BUNDLED_POLICIES / f"{given}.toml").exists()
        is_path = is_path and (given.endswith(".toml") or (folder / given).is_file())
        policy = load_policy(trusting(folder / given if is_path else given, trust_fit))
        return {"name": policy.name, "prices": policy.prices} | policy.to_dict()
    return {"name": name, "given": prices.to_dict("list")}


def check_fit(planned: PlannedSweep, paths: list[str], source: str) -> None:
    names = [policy["name"] for policy in planned.policies]
    varied = [each.path for each in planned.inputs]
    for place, listed, fix in (
        ("policies", names, "Give each its own name."),
        ("vary", varied, "Keep one."),
    ):
        if twice := sorted({name for name in listed if listed.count(name) > 1}):
            raise InputError(f"{source}: {place}: {listing(twice)} appears twice. {fix}")
    for first, later in combinations(planned.inputs, 2):
        if not later.operation and fnmatchcase(first.path, later.path):
            raise InputError(
                f"{source}: vary.{later.path}: this overwrites {first.path}. Put it before that."
            )
    for path in paths:
        if path.startswith(POLICY) and not any(map(is_searched, planned.policies)):
            raise InputError(
                f"{source}: {path}: none of the policies searches for prices. Add one such as "
                '"optimal".'
            )
        if path.partition(".")[0] == "sale" and planned.stated.mode != "simulate":
            raise InputError(
                f'{source}: {path}: only the simulator models the sale. Set mode = "simulate".'
            )
    has_sale = planned.scenario.sale or any(path.partition(".")[0] == "sale" for path in varied)
    if planned.stated.measure not in PLAIN_MEASURES and not has_sale:
        raise InputError(
            f"{source}: measure: this measure needs a [sale] table. Set a key such as sale.closes."
        )


def check_input(planned: PlannedSweep, number: int, source: str) -> None:
    """Refuse a value that is valid neither alone nor with the other inputs' first values.

    A value that clashes with only some of the others is left to fail in its cell.
    """
    own, method = planned.inputs[number], planned.method
    others = {n: each.level(0) for n, each in enumerate(planned.inputs)}
    policy = next(filter(is_searched, planned.policies), planned.policies[0])

    def fault(value: Any) -> InputError | None:
        faults = []
        for values in ({number: value}, others | {number: value}):
            cell, place = cell_of(policy, planned.changes_at(values)), f"{source}: vary"
            try:
                with method.bundle.unpacked() as folder:
                    method.scenario_of(cell, folder, place)
                if is_searched(policy):
                    method.policy_of(cell, place)
                return None
            except InputError as error:
                faults.append(error)
        return faults[0]

    if own.span and not own.operation:
        middle = round(own.at(0.5))
        if fault(middle + 0.25) and fault(middle - 0.25) and not fault(middle):
            own = planned.inputs[number] = own.model_copy(update={"is_whole": True})
    planned.changes_at({number: own.values})  # Packs every file that any value names.
    levels = [own.level(n) for n in range(own.count)]
    if planned.stated.design == "grid" and len(set(map(repr, levels))) < own.count:
        raise InputError(
            f"{source}: vary.{own.path}: there are not {own.count} different values from low to "
            "high. Give fewer steps."
        )
    for value in [*levels[:: -(-own.count // _VALUES_CHECKED)], levels[-1]]:
        if error := fault(value):
            raise error
