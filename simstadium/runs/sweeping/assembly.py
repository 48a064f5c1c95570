"""The one table of a sweep, with paired differences."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.runs.statistics import mean_interval, paired_gain
from simstadium.runs.sweeping.cells import Cell, Outcome
from simstadium.runs.sweeping.planned import Planned

_FIRST = ["revenue", "revenue_change", "gain", "seats_sold"]
_PRICES = ["cell", "price_point", "seat_category", "game", "price"]
_MOST_NOTES = 8


class Assembled(NamedTuple):
    table: pd.DataFrame
    prices: pd.DataFrame
    notes: list[str]


def assemble(planned: Planned, outcome_of: Callable[[Cell], Outcome]) -> Assembled:
    """`revenue_change` is from the baseline, and `gain` over the first policy at the same point."""
    numbers: dict[str, np.ndarray] = {}
    labels: dict[str, list[Any]] = {"policy": []} | {each.column: [] for each in planned.inputs}
    errors, price_lists = [], []
    notes: dict[str, int] = {}
    for number, row in enumerate(planned.rows()):
        outcome = outcome_of(row.cell)
        if number == 0:
            baseline = outcome
        if row.policy == planned.policies[0]["name"]:
            first_policy = outcome
        point = row.point or [None] * len(planned.inputs)
        for own, value in zip(labels.values(), (row.policy, *point), strict=True):
            own.append(value)
        errors.append(outcome.get("error", ""))
        if "prices" in outcome:
            price_lists.append(pd.DataFrame({"cell": number, **outcome["prices"]})[_PRICES])
        for note in outcome.get("notes", ()) if len(notes) < _MOST_NOTES else ():
            notes.setdefault(note, number)
        values = outcome.get("values", {}) | _paired(outcome, baseline, first_policy)
        for name, value in values.items():
            if name not in numbers:
                numbers[name] = np.full(planned.cells, np.nan)
            numbers[name][number] = value
    leading = [name + end for name in _FIRST for end in ("", "_low", "_high")]
    order = dict.fromkeys(name for name in (*leading, *numbers) if name in (*numbers, *_FIRST))
    table = pd.DataFrame(
        {
            "cell": np.arange(planned.cells),
            **{name: _as_column(values) for name, values in labels.items()},
            **{name: numbers.get(name, np.nan) for name in order},
            "error": errors,
        }
    )
    prices = pd.concat(price_lists or [pd.DataFrame(columns=_PRICES)], ignore_index=True)
    return Assembled(table, prices, [f"From cell {n}: {note}" for note, n in notes.items()])


def _paired(outcome: Outcome, baseline: Outcome, first_policy: Outcome) -> dict[str, float]:
    """Over the runs that both cells have."""
    columns: dict[str, float] = {}
    for name, other in (("revenue_change", baseline), ("gain", first_policy)):
        if "error" in outcome or "error" in other:
            continue
        if "run_revenues" not in outcome:
            ours, theirs = (each["values"]["revenue"] for each in (outcome, other))
            columns[name] = ours - theirs if name != "gain" else ours / (theirs or np.nan) - 1
            continue
        runs = min(len(each["run_revenues"]) for each in (outcome, other))
        ours, theirs = (np.array(each["run_revenues"][:runs]) for each in (outcome, other))
        value, (low, high) = (
            paired_gain(ours, theirs)
            if name == "gain"
            else ((ours - theirs).mean(), mean_interval(ours - theirs))
        )
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return columns


def _as_column(values: list[Any]) -> "pd.Series[Any]":
    """Numbers if all are, and otherwise text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        return pd.Series(values, dtype="Int64" if kinds == {int} else float)
    return pd.Series(
        [
            v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False)
            for v in values
        ]
    )
