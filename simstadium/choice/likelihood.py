"""The whole sample's simulated log-likelihood and its derivatives, across threads."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from simstadium.choice.derivatives import Layout, add_hessian, find_gradient, find_moments
from simstadium.choice.panel import Panel
from simstadium.choice.person import POSTERIOR, Scratch, new_scratch, scratch_shapes, weigh_draws
from simstadium.choice.probabilities import Coefficients, coefficients_of, find_tastes
from simstadium.choice.specification import Specification
from simstadium.numerics import dot, kernel, padded_length

# People are summed in the same batches whatever the threads, so results do not depend on them.
_BATCHES = 32


class Point(NamedTuple):
    parameters: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    scores: np.ndarray  # [unit, parameter], weighted
    tastes: np.ndarray  # [unit, random variable]: the mean, given the unit's choices


class Draws(NamedTuple):
    normals: np.ndarray  # [set, random variable, draw]
    place: np.ndarray  # [unit]: its set
    used: int


class ByUnit(NamedTuple):
    value: np.ndarray
    scores: np.ndarray  # [unit, part, parameter]: a second part is due to `buyers_only`
    tastes: np.ndarray


def no_draws(panel: Panel) -> Draws:
    return Draws(np.zeros((1, 0, padded_length(1))), np.zeros(len(panel.weight), np.int64), 1)


class Likelihood:
    def __init__(self, model: Specification, panel: Panel, draws: Draws, threads: int) -> None:
        self.model, self._panel, self._draws = model, panel, draws
        count, (loaded, normals) = len(model.random), model.loading_places
        self._layout = Layout(
            len(model.fixed),
            np.concatenate([np.arange(count), loaded]),
            np.concatenate([np.full(count, -1), normals]),
            model.is_lognormal,
        )
        self._size = len(model.names) + len(loaded)
        units = len(panel.weight)
        self._edges = np.linspace(0, units, min(_BATCHES, units) + 1).astype(np.int64).tolist()
        shapes = scratch_shapes(panel, len(model.names), self._size, draws.used)
        self._scratch = [new_scratch(shapes) for _ in range(min(threads, _BATCHES, units))]

    def at(self, parameters: np.ndarray) -> Point:
        panel, size, units = self._panel, self._size, len(self._panel.weight)
        coefficients = coefficients_of(self.model, parameters)
        by_unit = ByUnit(
            np.empty(units),
            np.empty((units, 1 + panel.buyers_only, size)),
            np.empty((units, len(self.model.random))),
        )
        hessians = np.zeros((len(self._edges) - 1, size, padded_length(size)))
        batches = iter(range(len(hessians)))

        def work(scratch: Scratch) -> None:
            for batch in batches:
                first, end = self._edges[batch : batch + 2]
                _sum_batch(
                    panel,
                    coefficients,
                    self._layout,
                    self._draws,
                    first,
                    end,
                    scratch,
                    by_unit,
                    hessians[batch],
                )

        with ThreadPoolExecutor(len(self._scratch)) as pool:
            list(pool.map(work, self._scratch))

        with np.errstate(all="ignore"):  # A wild step may overflow, and is then rejected.
            lower = np.tril(hessians.sum(axis=0)[:, :size])
            hessian = lower + np.tril(lower, -1).T
            weighted = by_unit.scores * panel.weight[:, None, None]
            for part, sign in enumerate((-1, 1)[: weighted.shape[1]]):
                hessian += sign * weighted[:, part].T @ by_unit.scores[:, part]
            scores, value = weighted.sum(axis=1), float(panel.weight @ by_unit.value)
        if not (math.isfinite(value) and np.isfinite(hessian).all()):
            value, scores, hessian = -math.inf, np.zeros_like(scores), -np.eye(size)
        return Point(parameters, value, scores.sum(axis=0), hessian, scores, by_unit.tastes)


@kernel
def _sum_batch(
    panel: Panel,
    coefficients: Coefficients,
    layout: Layout,
    draws: Draws,
    first: int,
    end: int,
    scratch: Scratch,
    by_unit: ByUnit,
    hessian: np.ndarray,
) -> None:
    for unit in range(first, end):
        normals = draws.normals[draws.place[unit]]
        find_tastes(coefficients, normals, scratch.tastes)
        by_unit.value[unit] = weigh_draws(panel, coefficients, unit, draws.used, scratch)
        for variable in range(len(scratch.tastes)):
            taste = scratch.tastes[variable]
            by_unit.tastes[unit, variable] = dot(scratch.weights[POSTERIOR], taste)
        find_moments(panel, layout, unit, scratch)
        find_gradient(layout, normals, scratch, by_unit.scores[unit])
        add_hessian(panel, layout, unit, scratch, hessian)
