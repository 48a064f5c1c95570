"""Choice probabilities averaged over the population's tastes, and their elasticities."""

from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import person_draws
from simstadium.choice.panel import Panel
from simstadium.choice.probabilities import Coefficients, find_probabilities, find_tastes
from simstadium.numerics import WIDTH, aligned, dot, kernel, multiply

DRAWS = 2048


class Probe(NamedTuple):
    """A variable whose effect on the shares is wanted."""

    taste: int  # which random variable it is, or -1
    coefficient: float  # if it is fixed
    weighted_value: np.ndarray  # [row]
    alternative: np.ndarray  # [row]
    response: np.ndarray  # [alternative, alternative]: filled with d demand / d log value


def mean_probabilities(
    panel: Panel, coefficients: Coefficients, seed: int, probe: Probe | None = None
) -> np.ndarray:
    """By row. Everyone gets the same draws, so a prediction does not depend on the other rows."""
    count = len(coefficients.means)
    draws = DRAWS if count else WIDTH
    probe = probe or Probe(-1, 0.0, np.empty(0), np.empty(0, np.int64), np.empty((0, 0)))
    means = np.empty(len(panel.values))
    _predict(
        panel,
        coefficients,
        person_draws(1, count, draws, "sobol", seed)[0],
        probe,
        aligned(count, draws),
        aligned(int(np.diff(panel.row_start).max(initial=0)), draws),
        aligned(5, draws),
        means,
    )
    return means


@kernel
def _predict(
    panel: Panel,
    coefficients: Coefficients,
    normals: np.ndarray,
    probe: Probe,
    tastes: np.ndarray,
    chances: np.ndarray,
    by_draw: np.ndarray,
    means: np.ndarray,
) -> None:
    find_tastes(coefficients, normals, tastes)
    draws = by_draw.shape[1]
    for situation in range(len(panel.chosen)):
        first, end = panel.row_start[situation], panel.row_start[situation + 1]
        find_probabilities(panel, coefficients, situation, tastes, chances[: end - first], by_draw)
        evenly, slopes, pull = by_draw[0], by_draw[1], by_draw[2]
        evenly[:] = 1 / draws
        for row in range(first, end):
            means[row] = dot(chances[row - first], evenly)
        if len(probe.response) == 0:
            continue
        for draw in range(draws):
            slopes[draw] = (
                tastes[probe.taste, draw] if probe.taste >= 0 else probe.coefficient
            ) / draws
        for changed in range(first, end):
            multiply(pull, chances[changed - first], slopes)
            response = probe.response[:, probe.alternative[changed]]
            value = probe.weighted_value[changed]
            response[probe.alternative[changed]] += value * dot(chances[changed - first], slopes)
            for row in range(first, end):
                response[probe.alternative[row]] -= value * dot(chances[row - first], pull)
