"""Grouping a long table's rows into situations and people, and checking the choices made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from simstadium.choice.columns import LongTable
from simstadium.choice.specification import label
from simstadium.errors import InputError


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's situation, person and alternative, as numbers from 0."""

    situation: np.ndarray
    person: np.ndarray
    alternative: np.ndarray
    available: np.ndarray
    people: pd.Index
    alternatives: pd.Index

    @cached_property
    def labels(self) -> list[str]:
        return [label(alternative) for alternative in self.alternatives]


def group_rows(table: LongTable) -> Rows:
    situation, situations = table.codes("situation")
    person, people = table.codes("person") if table.has("person") else (situation, situations)
    # Situation ids may restart for each person.
    situation = pd.factorize(person * len(situations) + situation)[0]
    alternative, alternatives = table.codes("alternative")
    same = pd.factorize(np.array([label(each) for each in alternatives]))[0]
    alternative, alternatives = (
        same[alternative],
        alternatives[np.unique(same, return_index=True)[1]],
    )
    repeated = pd.Index(situation * len(alternatives) + alternative).duplicated()
    if repeated.any():
        position = int(repeated.argmax())
        raise table.error(
            position,
            f'alternative "{alternatives[alternative[position]]}" appears twice in one situation. '
            'Remove the repeat, or give each choice its own id in "situation".',
        )
    available = table.flags("available") if table.has("available") else np.ones(len(table), bool)
    return Rows(situation, person, alternative, available, people, alternatives)


def check_comparisons(table: LongTable, rows: Rows, outside_option: bool) -> None:
    if rows.situation.max() + 1 == len(table) and (
        len(rows.alternatives) > 1 or not outside_option
    ):
        raise InputError(
            'table: "situation" has a new id on every row, so nothing is compared. Give the '
            "alternatives of one choice the same id."
        )


def read_choices(
    table: LongTable, rows: Rows, outside_option: bool, buyers_only: bool
) -> np.ndarray:
    """Whether each row was chosen."""
    chosen = table.flags("chosen", needed=rows.available)
    in_situation = np.bincount(rows.situation, chosen)[rows.situation]
    faults = [
        (
            chosen & ~rows.available,
            'the chosen alternative is not available. Mend "chosen" or "available".',
        ),
        (
            chosen & (in_situation > 1),
            'more than one alternative is chosen. Mark just one in "chosen".',
        ),
    ]
    if not outside_option:
        faults.append(
            (
                in_situation == 0,
                'nothing is chosen. Mark one in "chosen", or set outside_option=True.',
            )
        )
    if buyers_only:
        never = np.bincount(rows.person, chosen)[rows.person] == 0
        faults.append(
            (
                never,
                "this person never bought, which buyers_only rules out. Remove one or the other.",
            )
        )
    for faulty, problem in faults:
        if faulty.any():
            raise table.error(int(faulty.argmax()), problem)
    return chosen


def read_weights(table: LongTable, rows: Rows, name: str | None, by_person: bool) -> np.ndarray:
    """Each row's weight, which is 0 if it is not available."""
    weights = rows.available.astype(float)
    if name is None:
        return weights
    positions = np.flatnonzero(rows.available)
    weights[positions] = stated = table.numbers(name, positions)
    if (stated < 0).any():
        raise table.error(
            int(weights.argmin()), f'the weight "{name}" is negative. Give 0 or more.'
        )
    unit, group = ("person", rows.person) if by_person else ("situation", rows.situation)
    of_group = np.zeros(group.max() + 1)
    of_group[group[positions]] = stated
    if (uneven := stated != of_group[group[positions]]).any():
        raise table.error(
            int(positions[uneven.argmax()]),
            f'the weight "{name}" varies within a {unit}. Give all its rows the same one.',
        )
    return weights
