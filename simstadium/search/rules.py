"""Linear rules on prices in cents, each with a name that a manager knows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

_ROUNDING = 1e-4


class Rule(NamedTuple):
    name: str
    terms: dict[int, float]  # by variable
    most: float  # that the terms may come to
    prices: int = 1  # whose mean it limits, so that a cent's leeway adds so much to `most`


@dataclass(frozen=True, eq=False)
class Rules:
    """`matrix @ cents <= limits` and `cents >= least`. Final prices are multiples of `step`."""

    rules: list[Rule]
    matrix: sparse.csr_array
    limits: np.ndarray
    least: np.ndarray  # one step, or nothing for a price that is free today
    step: np.ndarray

    @classmethod
    def of(cls, given: Iterable[Rule], least: np.ndarray, step: np.ndarray) -> "Rules":
        distinct = {(r.name, tuple(sorted(r.terms.items())), r.most): r for r in given}
        rules = list(distinct.values())
        cells = [(row, *term) for row, rule in enumerate(rules) for term in rule.terms.items()]
        rows, variables, values = np.array(cells).reshape(-1, 3).T
        places = rows.astype(np.int32), variables.astype(np.int32)
        matrix = sparse.csr_array((values, places), (len(rules), len(step)))
        return cls(rules, matrix, np.array([_tight(rule, step) for rule in rules]), least, step)

    @property
    def names(self) -> list[str]:
        return [rule.name for rule in self.rules]

    def allow(self, cents: np.ndarray) -> bool:
        return bool(
            (self.matrix @ cents <= self.limits + _ROUNDING).all() and (cents >= self.least).all()
        )

    def broken_by(self, cents: np.ndarray) -> list[str]:
        rows = np.flatnonzero(self.matrix @ cents > self.limits + 1e-3)
        return list(dict.fromkeys(self.rules[row].name for row in rows))

    def only(self, names: list[str]) -> "Rules":
        rows = np.flatnonzero(np.isin(self.names, names))
        kept = [self.rules[row] for row in rows]
        return replace(self, rules=kept, matrix=self.matrix[rows], limits=self.limits[rows])

    def plus(self, rules: Iterable[Rule]) -> "Rules":
        more = Rules.of(rules, self.least, self.step)
        matrix = sparse.vstack([self.matrix, more.matrix], format="csr")
        return replace(
            self,
            rules=self.rules + more.rules,
            matrix=matrix,
            limits=np.append(self.limits, more.limits),
        )


def _tight(rule: Rule, step: np.ndarray) -> float:
    """The most that the terms can come to on the grid, so that the search aims at what it can
    reach."""
    if not all(float(value).is_integer() for value in rule.terms.values()):
        return rule.most
    unit = math.gcd(*(int(value * step[variable]) for variable, value in rule.terms.items())) or 1
    return float(rule.most // unit * unit)
