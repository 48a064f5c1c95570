"""The whole sample's simulated log-likelihood and its derivatives."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstadium.choice.draws import LONG_PANEL, mirrored_draws, person_draws
from simstadium.choice.importance_sampling import (
    ImportanceSampler,
    Proposals,
    find_normal_moments,
    no_proposals,
    place_draws,
)
from simstadium.choice.panel import (
    LongTable,
    Panel,
    Rows,
    Sample,
    build_sample,
    draw_places,
    read_choices,
    read_weights,
)
from simstadium.choice.probabilities import (
    POSTERIOR,
    Coefficients,
    Layout,
    PersonWorkspace,
    add_hessian,
    coefficients_of,
    find_gradient,
    find_moments,
    find_tastes,
    new_workspace,
    weigh_draws,
    workspace_shapes,
)
from simstadium.choice.specification import Specification
from simstadium.errors import InputError
from simstadium.numerics import dot, kernel, padded_length

# People are summed in the same batches whatever the threads, so results do not depend on them.
_BATCHES = 32
_MOST_REFITS = 25

MOST_TASTES = 20
"""A person's Hessian costs the fourth power of the number of random tastes."""

_TAIL = 0.5  # How fast draws spread out along an axis that the choices pin down.
_MOST_LOG_TASTE = 250.0  # As in `find_tastes`.
_MOST_LOG_DENSITY = 200.0  # Past this a draw has no weight, and its density might overflow.

MOST_NUMBERS = 250_000_000  # 2 GB, in the draws or in one thread's workspace.


class Point(NamedTuple):
    parameters: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    scores: np.ndarray  # [unit, parameter], weighted


class Draws(NamedTuple):
    normals: np.ndarray  # [set, random variable, draw]
    place: np.ndarray  # [unit]: its set
    used: int


class ByUnit(NamedTuple):
    """A pass gives either the scores, or the tastes and moments. The others have no units."""

    unit: np.ndarray
    value: np.ndarray
    scores: np.ndarray  # [unit, part, parameter]: a second part is due to `buyers_only`
    tastes: np.ndarray  # [unit, random variable]: the mean, given the unit's choices
    moments: np.ndarray  # [unit], as `find_normal_moments` has them


def no_draws(panel: Panel) -> Draws:
    return Draws(np.zeros((1, 0, padded_length(1))), np.zeros(len(panel.weight), np.int64), 1)


class Likelihood:
    def __init__(self, model: Specification, panel: Panel, draws: Draws, threads: int) -> None:
        self._model, self._panel, self._draws = model, panel, draws
        self._sampler: ImportanceSampler | None = None
        self._latest: Point | None = None
        count, (loaded, normals) = len(model.random), model.loading_places
        self._layout = Layout(
            len(model.fixed),
            np.concatenate([np.arange(count), loaded]),
            np.concatenate([np.full(count, -1), normals]),
            model.is_lognormal,
        )
        units, self.mean_weight = len(panel.weight), float(panel.weight.mean())
        self._everyone = np.arange(units)
        shapes = workspace_shapes(panel, model, draws.used)
        self._workspace = [new_workspace(shapes) for _ in range(min(threads, _BATCHES, units))]

    @property
    def has_sharp_people(self) -> bool:
        return self._sampler is not None and bool(self._sampler.proposals.is_sharp.any())

    @property
    def proposals(self) -> Proposals:
        return self._sampler.proposals if self._sampler else no_proposals()

    def adapt(self, parameters: np.ndarray, refit: bool = True) -> None:
        """Move each person's draws to where, at these parameters, their tastes probably lie.

        Without `refit`, sharp people's draws only keep their tastes, which varies smoothly.
        """
        coefficients, (normals, place, used) = coefficients_of(self._model, parameters), self._draws
        if self._sampler is None:
            is_long = np.diff(self._panel.situation_start) >= LONG_PANEL
            self._sampler = ImportanceSampler(normals[:, :, :used], place, is_long, coefficients)
        self._sampler.carry_over(coefficients)
        self._latest = None
        unsettled = self._everyone
        for _ in range(_MOST_REFITS if refit else 0):
            by_unit = self._sweep(parameters, unsettled, differentiate=False)[0]
            usable = np.isfinite(by_unit.moments).all(axis=(1, 2))
            unsettled = self._sampler.refit(unsettled[usable], by_unit.moments[usable])
            if len(unsettled) == 0:
                break

    def tastes(self, parameters: np.ndarray) -> np.ndarray:
        return self._sweep(parameters, self._everyone, differentiate=False)[0].tastes

    def values(self, parameters: np.ndarray) -> np.ndarray:
        """Return each unit's log-likelihood."""
        return self._sweep(parameters, self._everyone, differentiate=False)[0].value

    def at(self, parameters: np.ndarray) -> Point:
        if self._latest is None or not np.array_equal(parameters, self._latest.parameters):
            self._latest = self._differentiate(parameters)
        return self._latest

    def _differentiate(self, parameters: np.ndarray) -> Point:
        weight, size, fixed = self._panel.weight, len(parameters), self._layout.fixed
        by_unit, hessians = self._sweep(parameters, self._everyone, differentiate=True)
        with np.errstate(all="ignore"):  # A wild step may overflow, and is then rejected.
            sums = hessians.sum(axis=0)
            sums[fixed:size, :fixed] += sums[size:, :fixed]
            lower = np.tril(sums[:size, :size])
            hessian = lower + np.tril(lower, -1).T
            weighted = by_unit.scores * weight[:, None, None]
            for part, sign in enumerate((-1, 1)[: weighted.shape[1]]):
                hessian += sign * weighted[:, part].T @ by_unit.scores[:, part]
            scores, value = weighted.sum(axis=1), float(weight @ by_unit.value)
        if not (math.isfinite(value) and np.isfinite(hessian).all()):
            value, scores, hessian = -math.inf, np.zeros_like(scores), -np.eye(size)
        return Point(parameters, value, scores.sum(axis=0), hessian, scores)

    def _sweep(
        self, parameters: np.ndarray, units: np.ndarray, differentiate: bool
    ) -> tuple[ByUnit, np.ndarray]:
        panel, size, count = self._panel, len(parameters), len(self._model.random)
        scored, weighed = (len(units), 0) if differentiate else (0, len(units))
        by_unit = ByUnit(
            units,
            np.empty(len(units)),
            np.empty((scored, 1 + panel.buyers_only, size)),
            np.empty((weighed, count)),
            np.zeros((weighed, count + 1, count + 1)),
        )
        edges = np.linspace(0, len(units), min(_BATCHES, len(units)) + 1).astype(int).tolist()
        rows = size + len(self._layout.variable) if differentiate else 0
        hessians = np.zeros((len(edges) - 1, rows, padded_length(size)))
        given = (
            panel,
            coefficients_of(self._model, parameters),
            self._layout,
            self._draws,
            self.proposals,
        )
        batches = iter(range(len(hessians)))

        def work(workspace: PersonWorkspace) -> None:
            for batch in batches:
                _sum_batch(
                    *given, edges[batch], edges[batch + 1], workspace, by_unit, hessians[batch]
                )

        with ThreadPoolExecutor(len(self._workspace)) as pool:
            list(pool.map(work, self._workspace))
        return by_unit, hessians


@kernel
def weigh_unit(
    panel: Panel, coefficients: Coefficients, unit: int, draws: int, workspace: PersonWorkspace
) -> float:
    """Return one unit's log-likelihood, from the `tastes` and `density` in `workspace`."""
    return weigh_draws(panel, coefficients, unit, draws, workspace)


@kernel
def differentiate_unit(
    panel: Panel,
    layout: Layout,
    unit: int,
    workspace: PersonWorkspace,
    scores: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Find one unit's derivatives, after `weigh_unit`.

    This leaves each draw's score in `moments`, times the root of its weight.
    """
    find_moments(panel, layout, unit, workspace)
    find_gradient(layout, workspace, scores)
    add_hessian(panel, layout, unit, workspace, hessian)


@kernel
def _sum_batch(
    panel: Panel,
    coefficients: Coefficients,
    layout: Layout,
    draws: Draws,
    proposals: Proposals,
    first: int,
    end: int,
    workspace: PersonWorkspace,
    by_unit: ByUnit,
    hessian: np.ndarray,
) -> None:
    normals, posterior, spare = workspace.normals, workspace.weights[POSTERIOR], workspace.spare[0]
    for n in range(first, end):
        unit = by_unit.unit[n]
        source = draws.normals[draws.place[unit]]
        place_draws(proposals, unit, draws.used, source, normals, workspace.density)
        find_tastes(coefficients, normals, workspace.tastes)
        by_unit.value[n] = weigh_unit(panel, coefficients, unit, draws.used, workspace)
        if len(by_unit.scores):
            differentiate_unit(panel, layout, unit, workspace, by_unit.scores[n], hessian)
        else:
            find_normal_moments(normals, posterior, spare, by_unit.moments[n])
            for variable in range(len(normals)):
                by_unit.tastes[n, variable] = dot(posterior, workspace.tastes[variable])


@dataclass(frozen=True)
class _Path:
    """This says where one person's draws are at the anchor, and how they move from there."""

    mean: np.ndarray  # [taste]
    axes: np.ndarray  # [taste, axis]: the principal axes of likely z, each a deviation long
    response: np.ndarray  # [taste, variable]: of z to a change in a coefficient
    covariance: np.ndarray  # [taste, taste]: the inverse of I + L' C L
    slope: np.ndarray  # [taste]: s


class TransportedLikelihood:
    """This log-likelihood moves its draws with the parameters, and is precise near its anchor."""

    def __init__(self, model: Specification, panel: Panel, draws: Draws, threads: int) -> None:
        self._model, self._draws, self._weight = model, draws, panel.weight
        self._panel = panel._replace(weight=np.ones_like(panel.weight), buyers_only=False)
        self._rough = Likelihood(model, self._panel, draws, threads)
        self.mean_weight = float(panel.weight.mean())
        self._conditioning = [
            Likelihood(model, panel._replace(buyers_only=conditional), draws, threads)
            for conditional in (True, False)
            if panel.buyers_only
        ]
        # A person's tastes move by a full matrix times (1, z0), and each entry is a lever.
        count, fixed, (loaded, normals) = len(model.random), len(model.fixed), model.loading_places
        variable, column = np.divmod(np.arange(count * (count + 1)), count + 1)
        self._layout = Layout(fixed, variable, column - 1, model.is_lognormal)
        self._is_lower = np.tri(fixed + len(variable), dtype=bool)
        self._workspace = new_workspace(workspace_shapes(panel, model, draws.used, len(variable)))
        # The kernels also read the padding after the last draw, where a stray NaN would spread.
        self._workspace.normals[:], self._workspace.tastes[:] = 0.0, 0.0
        # Each parameter's coefficient, and the entry of (1, z) that it multiplies there.
        self._row = np.concatenate([np.arange(len(model.names)), fixed + loaded])
        self._column = np.concatenate([np.zeros(len(model.names), int), normals + 1])
        self._anchor, self._paths = np.empty(0), list[_Path]()

    def anchor(self, parameters: np.ndarray) -> None:
        """Fit each person's draws, and their paths, to their likely tastes at these parameters."""
        self._rough.adapt(parameters)
        proposals, coefficients = self._rough.proposals, coefficients_of(self._model, parameters)
        factors = np.linalg.inv(proposals.inverse)
        self._anchor = parameters
        with np.errstate(all="ignore"):  # Draws whose curvature overflows are held still.
            self._paths = [
                self._fit_path(unit, coefficients, mean, factor @ factor.T)
                for unit, (mean, factor) in enumerate(zip(proposals.mean, factors, strict=True))
            ]

    def at(self, parameters: np.ndarray) -> Point:
        """Find the value and its derivatives, with the draws moved along their paths."""
        coefficients, size = coefficients_of(self._model, parameters), len(parameters)
        value, scores, hessian = 0.0, np.zeros((len(self._paths), size)), np.zeros((size, size))
        with np.errstate(all="ignore"):  # A wild step may overflow, and is then rejected.
            for unit, weight in enumerate(self._weight):
                own = self._person(unit, coefficients, parameters - self._anchor)
                value += float(weight * own[0])
                scores[unit] = weight * own[1]
                hessian += weight * own[2]
            # The chance of buying at all is over the population's tastes, so plain draws suit it.
            for sign, likelihood in zip((1, -1), self._conditioning, strict=False):
                point = likelihood.at(parameters)
                value += sign * point.value
                scores += sign * point.scores
                hessian += sign * point.hessian
        if not (math.isfinite(value) and np.isfinite(hessian).all()):
            value, scores, hessian = -math.inf, np.zeros_like(scores), -np.eye(size)
        return Point(parameters, value, scores.sum(axis=0), hessian, scores)

    def _fit_path(
        self, unit: int, coefficients: Coefficients, mean: np.ndarray, covariance: np.ndarray
    ) -> _Path:
        # The pilot is another person's draws: a fit to one's own would bias the likelihood low.
        start, log_density = self._place(
            self._draws.place[unit] - 1, mean, _principal_axes(covariance)
        )
        _, roots, scores, expected = self._simulate(unit, coefficients, start, start, log_density)
        fixed, count, loadings = self._layout.fixed, len(mean), coefficients.loadings
        of_means = np.append(np.arange(fixed), fixed + np.flatnonzero(self._layout.normal < 0))
        curvature = (scores @ scores.T - expected[np.ix_(of_means, of_means)])[fixed:]
        if not np.isfinite(curvature).all():
            still = np.zeros_like(curvature), np.zeros_like(covariance), np.zeros(count)
            return _Path(mean, _principal_axes(covariance), *still)
        # A lognormal taste's likelihood may curve up, which must not cancel the population's.
        added, axes = np.linalg.eigh(loadings.T @ curvature[:, fixed:] @ loadings)
        inverse = axes / (1 + np.abs(added)) @ axes.T
        mean = start @ roots**2
        centred, effective_draws = (start - mean[:, None]) * roots, 1 / (roots**4).sum()
        trust = effective_draws / (effective_draws + count + 1)
        covariance = trust * centred @ centred.T + (1 - trust) * covariance
        response = -inverse @ loadings.T @ curvature
        return _Path(mean, _principal_axes(covariance), response, inverse, scores[fixed:] @ roots)

    def _place(
        self, place: int, mean: np.ndarray, axes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of z0, and the log of their density without the normal's constant."""
        normals = self._draws.normals[place, :, : self._draws.used]
        lengths = np.linalg.norm(axes, axis=0)
        # Someone who never buys a brand has a taste bounded on one side only, so tails are long.
        bend = _TAIL * np.sqrt(np.maximum(1 - lengths**2, 0.01))[:, None]
        log_density = -(normals**2 / 2 + np.log(np.cosh(bend * normals))).sum(axis=0)
        points = mean[:, None] + axes @ (np.sinh(bend * normals) / bend)
        return points, log_density - np.log(lengths).sum()

    def _simulate(
        self,
        unit: int,
        coefficients: Coefficients,
        start: np.ndarray,
        moved: np.ndarray,
        log_density: np.ndarray,
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Run the kernels for one person, whose draws have moved from `start`.

        This returns the log-likelihood; the root of each draw's weight; each draw's score by
        coefficient, times that root; and the expectation in `derivatives`, which is over the
        fixed coefficients and then the levers.
        """
        workspace, layout, used = self._workspace, self._layout, self._draws.used
        fixed, logs = layout.fixed, layout.is_lognormal
        tastes = coefficients.means[:, None] + coefficients.loadings @ moved
        if logs.any():
            tastes[logs] = np.exp(np.minimum(tastes[logs], _MOST_LOG_TASTE))
        relative = log_density + (moved**2).sum(axis=0) / 2
        least = relative.min()
        workspace.normals[:, :used], workspace.tastes[:, :used], workspace.density[:] = (
            start,
            tastes,
            1,
        )
        workspace.density[0, :used] = np.exp(np.minimum(relative - least, _MOST_LOG_DENSITY))
        value = weigh_unit(self._panel, coefficients, unit, used, workspace) - least

        levers = len(layout.variable)
        size = fixed + levers
        sums = np.zeros((size + levers, padded_length(size)))
        differentiate_unit(self._panel, layout, unit, workspace, np.empty((1, size)), sums)
        sums[fixed:size, :fixed] += sums[size:, :fixed]
        lower = sums[:size, :size]
        scores = workspace.moments[:, POSTERIOR, :used].copy()
        if logs.any():
            scores[fixed:][logs] *= tastes[logs]
        roots = np.sqrt(workspace.weights[POSTERIOR, :used])
        return value, roots, scores, np.where(self._is_lower, lower, lower.T)

    def _person(
        self, unit: int, coefficients: Coefficients, change: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return one person's log-likelihood, gradient and Hessian after a `change` from the
        anchor.
        """
        path, row, column = self._paths[unit], self._row, self._column
        fixed, size, count = self._layout.fixed, len(change), len(path.mean)
        every, loaded = np.arange(size), slice(fixed + count, size)
        taste, normal = row[loaded] - fixed, column[loaded] - 1

        # [parameter, taste, entry of (1, z0)]: how fast z moves, and then the tastes themselves.
        velocity = np.zeros((size, count, count + 1))
        velocity[every, :, column] = path.response.T[row]
        velocity[loaded, :, 0] = path.covariance[normal] * path.slope[taste, None]
        flat = velocity.reshape(size, -1)
        mapping = np.eye(count, count + 1, 1) + (change @ flat).reshape(count, -1)
        sign, log_volume = np.linalg.slogdet(mapping[:, 1:])
        if not sign > 0:  # So long a step turns the draws inside out.
            return -math.inf, np.zeros(size), np.zeros((size, size))
        of_tastes = coefficients.loadings @ velocity
        of_tastes[every[fixed : fixed + count], every[:count], 0] += 1
        of_tastes[every[loaded], taste] += mapping[normal]
        chain = np.hstack([np.eye(size, fixed), of_tastes.reshape(size, -1)])

        start, log_density = self._place(self._draws.place[unit], path.mean, path.axes)
        bordered = np.vstack([np.ones(start.shape[1]), start])
        moved = mapping @ bordered
        value, roots, scores, expected = self._simulate(
            unit, coefficients, start, moved, log_density
        )
        # Each draw's score has a part from the choices, and one from the normal density of z.
        by_lever = (scores[fixed:, None] * bordered).reshape(flat.shape[1], -1)
        of_choices = chain[:, fixed:] @ by_lever
        of_choices[:fixed] += scores[:fixed]
        weighted = bordered * roots
        of_density = -flat @ (moved[:, None] * weighted).reshape(flat.shape[1], -1)
        gradient = (of_choices + of_density) @ roots

        # These terms count with their transposes. The second is from L and z moving together.
        half = (of_choices + of_density / 2) @ of_density.T
        half[loaded] += (velocity @ (weighted @ scores[fixed:].T))[:, normal, taste].T
        hessian = chain @ expected @ chain.T + half + half.T - np.outer(gradient, gradient)
        hessian -= (velocity @ (weighted @ weighted.T)).reshape(size, -1) @ flat.T
        # The rest is from the volume that the draws fill.
        growth = np.linalg.inv(mapping[:, 1:]) @ velocity[:, :, 1:]
        hessian -= growth.reshape(size, -1) @ growth.mT.reshape(size, -1).T
        return value + log_volume, gradient + growth.trace(axis1=1, axis2=2), hessian


def _principal_axes(covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 1e-12))


@dataclass(frozen=True)
class DrawSettings:
    """These settings say how the integral over tastes is simulated."""

    draws: int
    sequence: str
    seed: int
    adaptive: bool


class Observations(NamedTuple):
    sample: Sample
    draws: Draws


def observe(
    table: LongTable, rows: Rows, model: Specification, draw_settings: DrawSettings
) -> Observations:
    chosen = read_choices(table, rows, model.outside_option, model.buyers_only)
    by_person = bool(model.random) or model.buyers_only
    weights = read_weights(table, rows, model.weights, by_person)
    if not weights.any():
        raise InputError(
            'table: no row is available and has weight. Check "available" and the weights.'
        )
    sample = build_sample(table, rows, model, chosen, weights, by_person)
    if not model.random:
        return Observations(sample, no_draws(sample.panel))

    people, tastes, draws = len(sample.person), len(model.random), draw_settings.draws
    workspace = sum(map(math.prod, workspace_shapes(sample.panel, model, draws)))
    if (numbers := max(people * tastes * draws, workspace)) > MOST_NUMBERS:
        raise InputError(
            f"draws: {draws:,} would need {numbers:,} numbers in memory, past the limit of "
            f"{MOST_NUMBERS:,}. Use at most {draws * MOST_NUMBERS // numbers:,}."
        )
    if draw_settings.adaptive and sample.longest_panel >= LONG_PANEL:
        normals = mirrored_draws(people, tastes, draws, draw_settings.seed)
    else:
        normals = person_draws(people, tastes, draws, draw_settings.sequence, draw_settings.seed)
    return Observations(
        sample,
        Draws(normals, draw_places(sample, rows, draw_settings.sequence, len(model.fixed)), draws),
    )
