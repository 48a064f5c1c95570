"""A panel mixed logit with normal priors, for many people who met few distinct choice sets."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.special import eval_hermitenorm, softmax
from threadpoolctl import threadpool_limits

from simstadium.numerics import default_threads

TILTS = ((3, 0), (4, 0), (0, 3), (0, 4), (2, 1), (1, 2), (2, 2))
"""The degrees, in the two tastes, of the products of Hermite polynomials that tilt their
density."""

_REACH = 3.6  # Of the grid, in standard deviations.
_BEND = 3.0  # Tilts level off around so many deviations, so that the tails stay tails.
_MOST_SCORED = 200_000  # Situations of one panel that its information is estimated from.
_MOST_ROUNDS, _STEPS_IN_A_ROUND = 12, 25


class GroupedChoices(NamedTuple):
    offered: np.ndarray  # [choice_set, option]
    design: sparse.csr_array  # [choice_set * option, parameter]
    price: np.ndarray  # [choice_set, option]
    anchor: np.ndarray  # [choice_set, option]
    choice_set: np.ndarray  # [person, situation]: -1 where there was none
    chosen: np.ndarray  # [person, situation]: -1 for nothing
    weight: np.ndarray  # [person]
    # The parameters that are log b and, if tastes vary, the deviation of the multiple's log, and
    # the loadings of keenness on that taste and on one of its own, the offset, and any `TILTS`.
    # Where keenness alone varies, they are log b and its deviation.
    tastes: list[int]
    buyers_only: bool = False


class _Grid(NamedTuple):
    """Axes are [choice set, option, multiple, keenness], as far as each array has them."""

    sensitivity: float
    slope: np.ndarray
    keenness: np.ndarray
    mass: np.ndarray  # [multiple * keenness]
    common: np.ndarray  # [choice_set, option]: the utility that is the same for everyone
    shares: np.ndarray  # of the options, among those who choose one
    buying: np.ndarray
    not_buying: np.ndarray  # [sequence, multiple * keenness]: the log of never choosing


class GroupedLikelihood:
    """This likelihood is worked out once for all who met the same *sequence* of choice sets."""

    def __init__(self, choices: GroupedChoices, side: int) -> None:
        self._choices, choice_set, chosen = choices, choices.choice_set, choices.chosen
        self._nodes = np.linspace(-_REACH, _REACH, side) if len(choices.tastes) > 1 else np.zeros(1)
        nodes, degrees = self._nodes, TILTS[: max(len(choices.tastes) - 5, 0)]
        self._log_density = -np.add.outer(nodes**2, nodes**2).ravel() / 2
        bent = _BEND * np.tanh(nodes / _BEND)
        tilts = [np.outer(*(eval_hermitenorm(n, bent) for n in pair)).ravel() for pair in degrees]
        self._tilts = np.reshape(tilts, (len(degrees), len(nodes) ** 2))
        self._sequence, first = distinct_rows(choice_set)
        row, slot = np.nonzero(choice_set[first] >= 0)
        shape = len(first), len(choices.offered)
        self._met = sparse.csr_array(
            (np.ones(len(row)), (row, choice_set[first][row, slot])), shape
        )
        self._people = np.bincount(self._sequence, choices.weight)
        person, slot = np.nonzero(chosen >= 0)
        cell = (
            choice_set[person, slot].astype(np.int64) * choices.offered.shape[1]
            + chosen[person, slot]
        )
        self._times_chosen = np.bincount(cell, choices.weight[person], choices.offered.size)
        # A person's tastes show only in how often they chose, and in the prices' sum.
        paid = np.bincount(person, choices.price.ravel()[cell], len(choice_set))
        count = np.bincount(person, minlength=len(choice_set))
        keys = np.column_stack([self._sequence, count, pd.factorize(paid.round(9))[0]])
        self._kind, first = distinct_rows(keys)
        self._totals = np.column_stack([paid[first], count[first]])
        self._kind_weight, self._kind_sequence = (
            np.bincount(self._kind, choices.weight),
            self._sequence[first],
        )

    def at(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient."""
        choices, grid, side = self._choices, self._grid(parameters), len(self._nodes)
        logs, posterior = self._posterior(grid)
        value = self._kind_weight @ logs + self._times_chosen @ grid.common.ravel()
        kinds = np.arange(len(logs))
        summing = sparse.csr_array((self._kind_weight, (self._kind_sequence, kinds)))
        met = summing @ posterior
        if choices.buyers_only:
            unseen, buys = self._unseen(grid)
            value -= self._people @ np.log(buys)
            met += self._people[:, None] * unseen
        buyers = (self._met.T @ met).reshape(grid.buying.shape) * grid.buying
        expected = grid.shares * buyers.sum(axis=2)[:, None]
        surplus = self._times_chosen - expected.sum(axis=2).ravel()
        paid, count = ((self._totals.T * self._kind_weight) @ posterior).reshape(2, side, side)
        by_slope = paid.sum(axis=1) - np.einsum("mci,mc->i", expected, choices.price)
        by_keenness = count - buyers.sum(axis=0)
        gradient = choices.design.T @ surplus
        gradient[choices.tastes] += self._by_tastes(
            parameters,
            grid,
            by_slope,
            by_keenness,
            choices.anchor.ravel() @ surplus,
            met.sum(axis=0),
        )
        return float(value), gradient

    def information(self, parameters: np.ndarray) -> np.ndarray:
        """Return the outer product of people's scores (Berndt, Hall, Hall and Hausman, 1974)."""
        choices, grid, side = self._choices, self._grid(parameters), len(self._nodes)
        count = min(
            len(choices.choice_set), max(_MOST_SCORED // choices.choice_set.shape[1], 5_000)
        )
        people = np.random.default_rng(0).permutation(len(choices.choice_set))[:count]
        kind, first = distinct_rows(np.hstack([choices.choice_set[people], choices.chosen[people]]))
        weight = np.bincount(kind, choices.weight[people])
        people, weight = people[first], weight * choices.weight.sum() / weight.sum()
        own = self._posterior(grid)[1][self._kind[people]]
        met = own + self._unseen(grid)[0][self._sequence[people]] if choices.buyers_only else own
        own, met = (each.reshape(-1, side, side) for each in (own, met))
        paid, count = self._totals[self._kind[people]].T
        by_slope, by_keenness = own.sum(axis=2) * paid[:, None], own * count[:, None, None]
        mean_price, options = (
            np.einsum("mci,mc->mi", grid.shares, choices.price),
            grid.shares.shape[1],
        )
        used = np.setdiff1d(choices.design.indices, choices.tastes)
        design = sparse.hstack([choices.design[:, used], choices.anchor.reshape(-1, 1)], "csr")
        scores = np.zeros((len(people), design.shape[1]))
        for choice_set, chosen in zip(
            choices.choice_set[people].T, choices.chosen[people].T, strict=True
        ):
            buying = met * grid.buying[choice_set] * (choice_set >= 0)[:, None, None]
            by_keenness -= buying
            by_slope -= (buying := buying.sum(axis=2)) * mean_price[choice_set]
            surplus = -np.einsum("pci,pi->pc", grid.shares[choice_set], buying)
            surplus[chosen >= 0, chosen[chosen >= 0]] += 1
            cells = np.add.outer(
                np.maximum(choice_set, 0).astype(np.int64) * options, np.arange(options)
            )
            rows = surplus.ravel(), cells.ravel(), np.arange(len(people) + 1) * options
            scores += (sparse.csr_array(rows, (len(people), design.shape[0])) @ design).toarray()
        tastes = self._by_tastes(
            parameters, grid, by_slope, by_keenness, scores[:, -1], met.reshape(len(met), -1)
        )
        scores, places = np.column_stack([scores[:, :-1], tastes.T]), [*used, *choices.tastes]
        information = np.zeros((len(parameters),) * 2)
        information[np.ix_(places, places)] = (scores.T * weight) @ scores
        return information

    def chances(self, parameters: np.ndarray) -> np.ndarray:
        """Return the probabilities by choice set and option, averaged over tastes."""
        grid = self._grid(parameters)
        buying = (grid.buying * grid.mass.reshape(grid.keenness.shape)).sum(axis=2)
        return np.einsum("mci,mi->mc", grid.shares, buying)

    def chances_of_buying(self, parameters: np.ndarray) -> np.ndarray:
        """Return each person's probability of choosing something at least once."""
        return self._unseen(self._grid(parameters))[1][self._sequence]

    def response(self, parameters: np.ndarray, rise: np.ndarray) -> tuple[float, float]:
        """Return the expected number of choices, and its derivative as prices `rise` by option."""
        grid = self._grid(parameters)
        mass = (self._people @ self._met)[:, None, None] * grid.mass.reshape(grid.keenness.shape)
        change = np.einsum("mci,mc->mi", grid.shares, rise) * grid.slope
        buying = mass * grid.buying
        return float(buying.sum()), float(((buying * (1 - grid.buying)).sum(axis=2) * change).sum())

    def _grid(self, parameters: np.ndarray) -> _Grid:
        choices, nodes = self._choices, self._nodes
        log_sensitivity, spread, shared, own, offset = [*parameters[choices.tastes], 0, 0, 0, 0][:5]
        if len(choices.tastes) == 2:
            spread, own = 0, spread
        sensitivity = float(np.exp(min(log_sensitivity, 50)))
        slope = -sensitivity * np.exp(spread * nodes - spread**2 / 2)
        keenness = np.add.outer(shared * nodes + offset * (slope + sensitivity), own * nodes)
        mass = softmax(self._log_density + parameters[choices.tastes[5:]] @ self._tilts)
        common = (choices.design @ parameters).reshape(
            choices.offered.shape
        ) + sensitivity * choices.anchor
        utility = (
            np.where(choices.offered, common, -1e100)[:, :, None]
            + choices.price[:, :, None] * slope
        )
        best = utility.max(axis=1)
        weights = np.exp(utility - best[:, None])
        total = weights.sum(axis=1)
        log_odds = (best + np.log(total))[:, :, None] + keenness
        # The usual softplus and logistic functions, from one exponential.
        smaller = np.exp(-np.abs(log_odds))
        declining = np.maximum(log_odds, 0) + np.log1p(smaller)
        buying = np.where(log_odds > 0, 1, smaller) / (1 + smaller)
        not_buying = -(self._met @ declining.reshape(len(best), -1))
        return _Grid(
            sensitivity, slope, keenness, mass, common, weights / total[:, None], buying, not_buying
        )

    def _posterior(self, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
        """Return each kind of person's log-likelihood without `common`, and taste posterior."""
        tastes = np.array([grid.slope.repeat(len(self._nodes)), grid.keenness.ravel()])
        logs = self._totals @ tastes
        logs += (grid.not_buying + np.log(grid.mass + 1e-300))[self._kind_sequence]
        best = logs.max(axis=1)
        logs -= best[:, None]
        # Exponentials that would underflow are slow to work out, and count for nothing.
        total = np.exp(np.maximum(logs, -100, out=logs), out=logs).sum(axis=1)
        logs /= total[:, None]
        return best + np.log(total), logs

    def _unseen(self, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
        """Return, by sequence, each taste's non-buyers per buyer and the chance of buying."""
        buys = np.maximum(-np.expm1(grid.not_buying) @ grid.mass, 1e-12)
        return np.exp(grid.not_buying) * grid.mass / buys[:, None], buys

    def _by_tastes(
        self,
        parameters: np.ndarray,
        grid: _Grid,
        by_slope: np.ndarray,
        by_keenness: np.ndarray,
        by_anchor: np.ndarray | float,
        people: np.ndarray,
    ) -> np.ndarray:
        """Turn derivatives by the grid's values into derivatives by the `tastes` parameters."""
        tastes, nodes = self._choices.tastes, self._nodes
        by_sensitivity = by_slope @ grid.slope + grid.sensitivity * by_anchor
        if len(tastes) == 1:
            return np.array([by_sensitivity])
        if len(tastes) == 2:
            return np.array([by_sensitivity, by_keenness.sum(axis=-2) @ nodes])
        spread, offset, by_multiple = (
            parameters[tastes[1]],
            parameters[tastes[4]],
            by_keenness.sum(axis=-1),
        )
        by_offset = by_multiple @ (grid.slope + grid.sensitivity)
        by_spread = (by_slope + offset * by_multiple) @ (grid.slope * (nodes - spread))
        loadings = by_multiple @ nodes, by_keenness.sum(axis=-2) @ nodes
        by_tilts = (self._tilts - (self._tilts @ grid.mass)[:, None]) @ people.T
        return np.array(
            [by_sensitivity + offset * by_offset, by_spread, *loadings, by_offset, *by_tilts]
        )


class Mode(NamedTuple):
    """This is the mode of a posterior, with Laplace's normal approximation around it."""

    parameters: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    log_evidence: float  # but for a constant that depends on the prior's covariance alone
    converged: bool


def posterior_mode(
    panels: Sequence[GroupedLikelihood],
    start: np.ndarray,
    prior_mean: Callable[[np.ndarray], np.ndarray],
    precision: np.ndarray,
    tolerance: float = 0.02,
) -> Mode:
    """Find the mode by rounds of L-BFGS, each preconditioned by the information at its start.

    The prior's mean may depend a little on the parameters, and is renewed for each round. The
    rounds end once less than `tolerance` seems left to gain in the log posterior.
    """

    def posterior(parameters: np.ndarray) -> tuple[float, np.ndarray, float]:
        parts, pull = (
            list(pool.map(lambda p: p.at(parameters), panels)),
            precision @ (mean - parameters),
        )
        fit = sum(value for value, _ in parts)
        return fit - pull @ (mean - parameters) / 2, sum((g for _, g in parts), pull), fit

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        found, slopes, _ = posterior(parameters + solve_triangular(root, step))
        return value - found, -solve_triangular(root, slopes, trans="T")

    parameters = start.copy()
    options = {"maxiter": _STEPS_IN_A_ROUND, "gtol": tolerance, "ftol": 0, "maxcor": 25}
    # The panels share the cores. BLAS's own threads would vary its sums.
    with threadpool_limits(1), ThreadPoolExecutor(default_threads()) as pool:
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            mean = prior_mean(parameters)
            parts = pool.map(GroupedLikelihood.information, panels, repeat(parameters))
            root = cholesky(sum(parts, precision))
            value, gradient, fit = posterior(parameters)
            left = gradient @ cho_solve((root, False), gradient) / 2
            if left < tolerance or not rounds_left:
                break
            step = minimize(loss, 0 * parameters, jac=True, method="L-BFGS-B", options=options).x
            parameters = parameters + solve_triangular(root, step)
    covariance = cho_solve((root, False), np.eye(len(root)))
    return Mode(parameters, covariance, fit, value - np.log(root.diagonal()).sum(), bool(left < 1))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give equal rows the same number, and return the first row of each number too."""
    kind = np.zeros(len(rows), np.int64)
    for column in rows.T:
        kind = kind * (int(column.max(initial=0)) + 2) + column + 1
        if kind.max(initial=0) > 2**31:
            kind = pd.factorize(kind)[0]
    kind = pd.factorize(kind)[0]
    return kind, np.flatnonzero(~pd.Index(kind).duplicated())
