"""What is to be fitted, and where each parameter sits in the vector that is searched over."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simstadium.errors import InputError, unknown

DISTRIBUTIONS = ("normal", "lognormal")
MOST_COEFFICIENTS = 500
MOST_RANDOM = 50


@dataclass(frozen=True)
class Specification:
    """Parameters run: fixed coefficients, means of the random ones, then their loadings.

    A random coefficient, or its log, is its mean plus a lower triangle of loadings times normals.
    With `pivots`, the triangle's rows go to the random coefficients in that order.
    """

    variables: tuple[str, ...]
    constants: tuple[str, ...]  # alternatives, as text
    random: dict[str, str]
    correlated: bool
    outside_option: bool
    buyers_only: bool
    weights: str | None
    pivots: tuple[int, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        return [*(f"asc_{alternative}" for alternative in self.constants), *self.variables]

    @cached_property
    def fixed(self) -> list[str]:
        return [name for name in self.names if name not in self.random]

    @cached_property
    def searched(self) -> list[str]:
        """List the coefficients in the order of the parameters."""
        return [*self.fixed, *self.random]

    @cached_property
    def is_lognormal(self) -> np.ndarray:
        return np.array([kind == "lognormal" for kind in self.random.values()], bool)

    @cached_property
    def loading_places(self) -> tuple[np.ndarray, ...]:
        count = len(self.random)
        rows, columns = np.tril_indices(count) if self.correlated else np.diag_indices(count)
        return (np.array(self.pivots)[rows] if self.pivots else rows), columns

    def loadings(self, parameters: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.random),) * 2)
        matrix[self.loading_places] = parameters[len(self.names) :]
        return matrix

    def parameters(self, coefficients: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        return np.concatenate([coefficients[: len(self.names)], loadings[self.loading_places]])

    def triangular(self, loadings: np.ndarray) -> np.ndarray:
        """Return loadings of this model's shape that have the same covariance as the given ones."""
        order = np.array(self.pivots or range(len(self.random)))
        return np.linalg.qr(loadings[order].T).R.T[np.argsort(order)]


def label(value: Any) -> str:
    """Write an alternative as text, so that 1, 1.0 and "1" are the same one."""
    return (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    )


def as_names(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def check_specification(model: Specification) -> None:
    names = model.names
    if not names:
        raise InputError("variables: there is nothing to fit. Name a variable or a constant.")
    for what, count, limit in (
        ("variables", len(names), MOST_COEFFICIENTS),
        ("random", len(model.random), MOST_RANDOM),
    ):
        if count > limit:
            raise InputError(f"{what}: {count:,} is past the limit of {limit}. Use fewer.")
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"variables: {name!r} is not text. Give the columns names.")
        if name.startswith(("sd.", "corr.")) and name.split(".")[1] in model.random:
            raise InputError(f'variables: "{name}" would be mistaken for an estimate. Rename it.')
        if names.count(name) > 1:
            raise InputError(f'variables: "{name}" is named twice. Keep one.')
    for name, kind in model.random.items():
        if name not in names:
            raise InputError(f"random: {unknown('variable', str(name), names)}")
        if kind not in DISTRIBUTIONS:
            raise InputError(f"random: {name}: {unknown('distribution', str(kind), DISTRIBUTIONS)}")
    if model.buyers_only and not model.outside_option:
        raise InputError("buyers_only: it needs a way not to buy. Set outside_option=True.")


def as_distributions(random: Any) -> dict[str, str]:
    if random is not None and not isinstance(random, Mapping):
        raise InputError('random: give each a distribution, as in {"price": "normal"}.')
    return dict(random or {})
