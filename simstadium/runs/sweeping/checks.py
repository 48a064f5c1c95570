"""What can be found wrong with a sweep before any cell is run."""

from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any

from simstadium.errors import InputError, listing
from simstadium.runs.sweeping.cells import POLICY
from simstadium.runs.sweeping.planned import Planned, cell_of, is_searched
from simstadium.runs.sweeping.specification import PLAIN_MEASURES

_VALUES_CHECKED = 25  # Of each input, evenly spread.


def check_fit(planned: Planned, paths: list[str], source: str) -> None:
    names, varied = (
        [policy["name"] for policy in planned.policies],
        [i.path for i in planned.inputs],
    )
    for place, listed, mend in (
        ("policies", names, "Give each its own name."),
        ("vary", varied, "Keep one."),
    ):
        if twice := sorted({name for name in listed if listed.count(name) > 1}):
            raise InputError(f"{source}: {place}: {listing(twice)} appears twice. {mend}")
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
                f'{source}: {path}: only the simulator knows the sale. Set mode = "simulate".'
            )
    has_sale = planned.scenario.sale or any(path.partition(".")[0] == "sale" for path in varied)
    if planned.stated.measure not in PLAIN_MEASURES and not has_sale:
        raise InputError(f"{source}: measure: it needs a sale. Set something such as sale.closes.")


def check_input(planned: Planned, number: int, source: str) -> None:
    """Refuse a value that fits neither alone nor beside the other inputs' first values. What only
    clashes with some of the others is left to fail in its cell."""
    own, method = planned.inputs[number], planned.method
    others = {n: each.level(0) for n, each in enumerate(planned.inputs)}
    policy = next(filter(is_searched, planned.policies), planned.policies[0])

    def fault(value: Any) -> InputError | None:
        faults = []
        for values in ({number: value}, others | {number: value}):
            cell, place = cell_of(policy, planned.changes_at(values)), f"{source}: vary"
            try:
                with method.parcel.unpacked() as folder:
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
