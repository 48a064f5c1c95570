"""Named parameters with normal priors, and a fit for each rival curve of the response to price."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from simstadium.calibration.assembly import rounded, rounded_matrix
from simstadium.choice.grouped_logit import Mode
from simstadium.scenario.priors import Normal

POWERS = {0.0: 0.12, 0.25: 0.12, 0.5: 0.14, 0.75: 0.16, 1.0: 0.3, 1.25: 0.1, 1.5: 0.06}
"""The price curves that are tried, each with its assumed prior chance. At 1, equal amounts of money
count alike; at 0, equal percentages do."""

BETWEEN_SEGMENTS = 0.3
"""The assumed deviation of the log of a segment's elasticity from the club's."""

OUTSIDE_OPTION_SD = 0.15
"""The assumed deviation of the log of how much price keeps fans at home, against what a fit
makes of their sales. A logit ties it to the choice among seats, which real fans need not do."""

MOST_EVIDENCE_GAP = 15.0
"""A curve whose log evidence is this far below the best is dropped."""

_LEAST_CHANCE = 0.005
_MOSTLY = 0.75
_SHORT = 1e-3


class Parameters:
    def __init__(self) -> None:
        self.place: dict[Hashable, int] = {}
        self._priors: list[Normal] = []
        self._starts: list[float] = []
        self._shared: dict[Hashable, tuple[float, list[int]]] = {}

    def add(self, key: Hashable, prior: Normal, start: float | None = None) -> int:
        """Add a parameter unless it is already there, and return its index."""
        if key not in self.place:
            self.place[key] = len(self._priors)
            self._priors.append(prior)
            self._starts.append(prior.mean if start is None else start)
        return self.place[key]

    def add_alike(self, kind: str, name: str, common: Normal, apart: float) -> int:
        """Add one of several parameters that share a `common` value and deviate `apart` from it."""
        if (kind, name) not in self.place:
            own = self.add((kind, name), Normal(common.mean, apart))
            self._shared.setdefault(kind, (common.sd, []))[1].append(own)
        return self.place[kind, name]

    def __len__(self) -> int:
        return len(self._priors)

    @property
    def means(self) -> np.ndarray:
        return np.array([prior.mean for prior in self._priors], float)

    @property
    def starts(self) -> np.ndarray:
        return np.array(self._starts, float)

    @property
    def covariance(self) -> np.ndarray:
        covariance = np.diag([float(prior.sd) ** 2 for prior in self._priors])
        for deviation, places in self._shared.values():
            covariance[np.ix_(places, places)] += deviation**2
        return covariance

    def value(self, values: np.ndarray, key: Hashable) -> float:
        """Return a parameter's value, or 0 if the model does not have it."""
        return float(values[self.place[key]]) if key in self.place else 0.0


class CurveFit(NamedTuple):
    """This is the fit under one price curve, with the curve's posterior probability."""

    power: float
    chance: float
    mode: Mode


class Evidence(NamedTuple):
    """This holds the rival curves, and the share of each elasticity's prior variance that data
    removed.
    """

    curves: list[CurveFit]
    from_data: dict[str, float]

    @property
    def kind(self) -> str:
        return "estimates" if np.mean(list(self.from_data.values())) >= 0.5 else "prior"


def basis_of(share: float) -> str:
    return "data" if share >= _MOSTLY else "prior" if share < 1 - _MOSTLY else "data and prior"


def fits_by_power(fit: Callable[[float, np.ndarray], Mode], straight: Mode) -> dict[float, Mode]:
    """Fit the powers outwards from the `straight` fit at 1, until they become unlikely."""
    modes = {1.0: straight}
    for powers in ([p for p in POWERS if p < 1][::-1], [p for p in POWERS if p > 1]):
        mode = straight
        for power in powers:
            modes[power] = mode = fit(power, mode.parameters)
            if (
                mode.log_evidence
                < max(each.log_evidence for each in modes.values()) - MOST_EVIDENCE_GAP
            ):
                break
    return {power: mode for power, mode in modes.items() if mode.converged} or modes


def weighted_curves(
    modes: dict[float, Mode], log_evidence: dict[float, float], prior: dict[float, float] = POWERS
) -> list[CurveFit]:
    """Give each curve its posterior probability, and drop the negligible ones."""
    chances = softmax([value + np.log(prior[power]) for power, value in log_evidence.items()])
    chances = np.where(chances < _LEAST_CHANCE, 0, chances)
    curves = zip(log_evidence, (chances / chances.sum()).tolist(), strict=True)
    return [CurveFit(power, chance, modes[power]) for power, chance in sorted(curves) if chance]


def median_curve(curves: Sequence[CurveFit]) -> CurveFit:
    """Return the curve of median power, which the scenario uses."""
    return curves[int(np.searchsorted(np.cumsum([curve.chance for curve in curves]), 0.5))]


def share_from_data(
    curves: Sequence[CurveFit], logs: Sequence[float], place: int, prior: float
) -> float:
    """Return the share of a log elasticity's `prior` variance that the data removed.

    `logs` are its values under the curves, and `place` is the index of the log price coefficient.
    """
    chances = np.array([curve.chance for curve in curves])
    within = chances @ [curve.mode.covariance[place, place] for curve in curves]
    between = chances @ (np.array(logs) - chances @ logs) ** 2
    return float(np.clip(1 - (within + between) / prior, 0, 1))


def doubt_of(
    name: str,
    kind: str,
    curves: Sequence[CurveFit],
    numbers: Callable[[float, np.ndarray], dict[str, float]],
) -> dict[str, Any]:
    """Describe the uncertainty of some `numbers`, which follow from a power and the parameters."""
    own = median_curve(curves)
    usual = pd.Series(numbers(own.power, own.mode.parameters))

    def covariance(curve: CurveFit) -> list[list[float]]:
        # By the delta method, with a short step along each axis of the posterior.
        steps = _SHORT * np.linalg.cholesky(curve.mode.covariance).T
        values = [numbers(curve.power, curve.mode.parameters + step) for step in [0, *steps]]
        table = np.array([list(each.values()) for each in values])
        slopes = (table[1:] - table[0]) / _SHORT
        return rounded_matrix(slopes.T @ slopes)

    rivals = [
        {
            "name": f"power {curve.power:g}",
            "chance": round(curve.chance, 4),
            "shifts": (pd.Series(numbers(curve.power, curve.mode.parameters)) - usual)
            .map(rounded)
            .tolist(),
            "covariance": covariance(curve),
        }
        for curve in curves
        if curve is not own
    ]
    names = usual.index.tolist()
    return {
        "name": name,
        "kind": kind,
        "names": names,
        "covariance": covariance(own),
        "rivals": rivals,
    }


def sampled(mode: Mode, count: int = 200) -> np.ndarray:
    """Draw parameters from the posterior, in antithetic pairs."""
    normals = np.random.default_rng(0).standard_normal((count // 2, len(mode.parameters)))
    shifts = normals @ np.linalg.cholesky(mode.covariance).T
    return mode.parameters + np.vstack([shifts, -shifts])
