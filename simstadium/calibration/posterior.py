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

HOPELESS = 15.0
"""A form whose log evidence is so far below the best is given up."""

_LEAST_CHANCE = 0.005
_SHORT = 1e-3


class Parameters:
    def __init__(self) -> None:
        self.place: dict[Hashable, int] = {}
        self._priors: list[Normal] = []
        self._starts: list[float] = []
        self._shared: dict[Hashable, tuple[float, list[int]]] = {}

    def add(self, key: Hashable, prior: Normal, start: float | None = None) -> int:
        """Its place. A key that is already there stays as it is."""
        if key not in self.place:
            self.place[key] = len(self._priors)
            self._priors.append(prior)
            self._starts.append(prior.mean if start is None else start)
        return self.place[key]

    def add_alike(self, kind: str, name: str, common: Normal, apart: float) -> int:
        """One of several that share a `common` value, and lie `apart` from it."""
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
        """0 for a parameter that the model does not have."""
        return float(values[self.place[key]]) if key in self.place else 0.0


class Form(NamedTuple):
    power: float
    chance: float
    mode: Mode


def fits_by_power(fit: Callable[[float, np.ndarray], Mode], straight: Mode) -> dict[float, Mode]:
    """Outwards from the `straight` fit at power 1, each from its neighbour's, while any is
    likely."""
    modes = {1.0: straight}
    for powers in ([p for p in POWERS if p < 1][::-1], [p for p in POWERS if p > 1]):
        mode = straight
        for power in powers:
            modes[power] = mode = fit(power, mode.parameters)
            if mode.log_evidence < max(each.log_evidence for each in modes.values()) - HOPELESS:
                break
    return {power: mode for power, mode in modes.items() if mode.converged} or modes


def weighed(modes: dict[float, Mode], log_evidence: dict[float, float]) -> list[Form]:
    """Those with a chance worth keeping, by power."""
    chances = softmax([value + np.log(POWERS[power]) for power, value in log_evidence.items()])
    chances = np.where(chances < _LEAST_CHANCE, 0, chances)
    forms = zip(log_evidence, (chances / chances.sum()).tolist(), strict=True)
    return [Form(power, chance, modes[power]) for power, chance in sorted(forms) if chance]


def middle_form(forms: Sequence[Form]) -> Form:
    """The one of median power, which the scenario takes."""
    return forms[int(np.searchsorted(np.cumsum([form.chance for form in forms]), 0.5))]


def share_from_data(
    forms: Sequence[Form], logs: Sequence[float], place: int, prior: float
) -> float:
    """The part of the `prior` variance of a log elasticity that the data took away.

    `logs` are its values under the forms, and `place` is that of the log of the price coefficient.
    """
    chances = np.array([form.chance for form in forms])
    within = chances @ [form.mode.covariance[place, place] for form in forms]
    between = chances @ (np.array(logs) - chances @ logs) ** 2
    return float(np.clip(1 - (within + between) / prior, 0, 1))


def doubt_of(
    name: str,
    kind: str,
    forms: Sequence[Form],
    numbers: Callable[[float, np.ndarray], dict[str, float]],
) -> dict[str, Any]:
    """A scenario's doubt about some `numbers`, which follow from a power and the parameters."""
    own = middle_form(forms)
    usual = pd.Series(numbers(own.power, own.mode.parameters))

    def covariance(form: Form) -> list[list[float]]:
        # By the delta method, with a short step along each axis of the posterior.
        steps = _SHORT * np.linalg.cholesky(form.mode.covariance).T
        values = [numbers(form.power, form.mode.parameters + step) for step in [0, *steps]]
        table = pd.DataFrame(values).to_numpy()
        slopes = (table[1:] - table[0]) / _SHORT
        return rounded_matrix(slopes.T @ slopes)

    rivals = [
        {
            "name": f"power {form.power:g}",
            "chance": round(form.chance, 4),
            "shifts": (pd.Series(numbers(form.power, form.mode.parameters)) - usual)
            .map(rounded)
            .tolist(),
            "covariance": covariance(form),
        }
        for form in forms
        if form is not own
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
    """Draws of the parameters, in mirrored pairs."""
    normals = np.random.default_rng(0).standard_normal((count // 2, len(mode.parameters)))
    shifts = normals @ np.linalg.cholesky(mode.covariance).T
    return mode.parameters + np.vstack([shifts, -shifts])
