"""Named estimates with standard errors: coefficients, market size and willingness to pay."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simstadium.choice.likelihood import Likelihood, Point
from simstadium.choice.panel import group_starts
from simstadium.choice.specification import Specification
from simstadium.errors import InputError, unknown

_CRITICAL = float(ndtri(0.975))


class Estimate(NamedTuple):
    point: Point
    converged: bool
    null_value: float  # with every alternative equally likely
    basis: np.ndarray
    model: Specification  # which lays out the parameters


class Derived(NamedTuple):
    """This holds functions of the parameters, and their derivatives along a last axis."""

    values: np.ndarray
    slopes: np.ndarray

    def covariance(self, of_parameters: np.ndarray) -> np.ndarray:
        return self.slopes @ of_parameters @ self.slopes.T

    def errors(self, of_parameters: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(((self.slopes @ of_parameters) * self.slopes).sum(axis=-1), 0))


def hessian_covariance(point: Point, basis: np.ndarray) -> np.ndarray:
    return basis @ np.linalg.solve(-basis.T @ point.hessian @ basis, basis.T)


def parameter_covariances(found: Estimate, person: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hessian covariance and the sandwich clustered by person, or NaN off an optimum."""
    basis, point = found.basis, found.point
    if not found.converged:
        return np.full_like(basis, np.nan), np.full_like(basis, np.nan)
    inverse = hessian_covariance(point, basis)
    influence = np.add.reduceat(point.scores, group_starts(person)[:-1]) @ inverse
    return inverse, influence.T @ influence


def taste_covariance(model: Specification, parameters: np.ndarray) -> Derived:
    loadings = model.loadings(parameters)
    slopes = np.zeros((*loadings.shape, len(parameters)))
    for position, (row, column) in enumerate(
        zip(*model.loading_places, strict=True), len(model.names)
    ):
        slopes[row, :, position] += loadings[:, column]
        slopes[:, row, position] += loadings[:, column]
    return Derived(loadings @ loadings.T, slopes)


def named_estimates(model: Specification, parameters: np.ndarray) -> tuple[pd.Index, Derived]:
    """Name the coefficients in the user's order, then standard deviations, then correlations."""
    places, random = [model.searched.index(name) for name in model.names], list(model.random)
    covariance, slopes = taste_covariance(model, parameters)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    relative = np.einsum("kkp->kp", slopes) / (2 * deviations[:, None] ** 2)
    first, second = np.triu_indices(len(random) if model.correlated else 0, 1)
    scale = deviations[first] * deviations[second]
    correlations = covariance[first, second] / scale
    correlation_slopes = slopes[first, second] / scale[:, None]
    correlation_slopes -= correlations[:, None] * (relative[first] + relative[second])
    names = [
        *model.names,
        *(f"sd.{name}" for name in random),
        *(f"corr.{random[a]}.{random[b]}" for a, b in zip(first, second, strict=True)),
    ]
    return pd.Index(names), Derived(
        np.concatenate([parameters[places], deviations, correlations]),
        np.vstack(
            [np.eye(len(parameters))[places], relative * deviations[:, None], correlation_slopes]
        ),
    )


class MarketSize(NamedTuple):
    """The number of people behind a table of buyers, as `LogitFit.market_size` estimates it.

    Each buyer stands for `1 / P(buying at least once)` people (Horvitz and Thompson, 1952).

    Attributes
    ----------
    size : float
        The buyers and those who never bought.
    standard_error : float
        The size's standard error, from sampling and from the coefficients.
    weights : Series
        The number of people that each buyer stands for.
    covariance : Series
        The covariance of the size with each estimate.

    Examples
    --------
    Of 75 buyers, 25 bought both of two games. Each game then sells to half of 100 people.

    >>> import pandas as pd
    >>> import simstadium as ss
    >>> table = pd.DataFrame({
    ...     "person": [n // 2 for n in range(150)], "situation": range(150), "alternative": "seat",
    ...     "chosen": [1, 1] * 25 + [1, 0] * 25 + [0, 1] * 25,
    ... })
    >>> fit = ss.fit_logit(table, constants=["seat"], outside_option=True, buyers_only=True)
    >>> round(fit.market_size(table).size)
    100
    """

    size: float
    standard_error: float
    weights: pd.Series  # By person: one over the chance of buying at all.
    covariance: pd.Series  # Of the size with each estimate.


def market_size(
    model: Specification,
    never_buying: Likelihood,
    people: pd.Index,
    parameters: np.ndarray,
    covariance: np.ndarray,
) -> MarketSize:
    """Find the Horvitz-Thompson estimate, with variance from sampling and from the parameters."""
    person, distinct = pd.factorize(people)
    never = np.exp(np.bincount(person, never_buying.values(parameters)))
    weights = 1 / np.maximum(1 - never, 1e-12)
    slopes = (never * weights**2)[person] @ never_buying.at(parameters).scores
    names, estimates = named_estimates(model, parameters)
    variance = never @ weights**2 + slopes @ covariance @ slopes
    return MarketSize(
        float(weights.sum()),
        float(np.sqrt(variance)),
        pd.Series(weights, pd.Index(distinct, name="person")),
        pd.Series(estimates.slopes @ covariance @ slopes, names),
    )


def willingness_to_pay(
    model: Specification,
    coefficients: pd.Series,
    covariances: tuple[pd.DataFrame, pd.DataFrame],
    price: str,
    negated: bool | None,
) -> pd.DataFrame:
    """Build the table of `LogitFit.willingness_to_pay` from the Hessian and robust covariances."""
    if not isinstance(price, str) or price not in model.variables:
        raise InputError(f"price: {unknown('variable', str(price), model.variables)}")
    if not isinstance(negated, bool | np.bool_ | None):
        raise InputError("negated: give True if the column holds minus the price, or else False.")
    names, place = model.names, model.names.index(price)
    is_log = np.array([model.random.get(name) == "lognormal" for name in names])
    negated = bool(is_log[place]) if negated is None else negated

    medians = coefficients[names].to_numpy(copy=True)
    medians[is_log] = np.exp(medians[is_log])
    slopes = np.where(is_log, medians, 1.0)
    if not negated:  # From here on, the price's entry is the utility of a unit of money.
        medians[place], slopes[place] = -medians[place], -slopes[place]
    if not (money := medians[place]) > 0:
        fix = "the price itself" if negated else "minus the price"
        raise InputError(
            f'price: by the coefficient of "{price}", people prefer to pay more, so they have no '
            f"willingness to pay. If the column holds {fix}, pass negated={not negated}."
        )
    plain, robust = (
        each.loc[names, names].to_numpy() * np.outer(slopes, slopes) / money**2
        for each in covariances
    )
    ratio = medians / money

    def variances(of: np.ndarray) -> np.ndarray:
        return np.maximum(of.diagonal() - 2 * ratio * of[place] + ratio**2 * of[place, place], 0)

    # Fieller's interval holds each w for which (coefficient - w * money) might be zero.
    square = 1 - _CRITICAL**2 * plain[place, place]
    if square <= 0:
        lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    else:
        centre = (ratio - _CRITICAL**2 * plain[place]) / square
        product = (ratio**2 - _CRITICAL**2 * plain.diagonal()) / square
        half = np.sqrt(np.maximum(centre**2 - product, 0))
        lower, upper = centre - half, centre + half
    columns = {
        "estimate": ratio,
        "se_hessian": np.sqrt(variances(plain)),
        "se_clustered": np.sqrt(variances(robust)),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns, names).drop(index=price)
