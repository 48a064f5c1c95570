"""Finding, by name, the coefficients, spreads and correlations that the data cannot identify."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from simstadium.choice.importance_sampling import least_draws
from simstadium.choice.inference import Estimate, hessian_covariance, taste_covariance
from simstadium.choice.likelihood import Draws, Likelihood
from simstadium.choice.panel import Panel
from simstadium.choice.specification import Specification
from simstadium.errors import InputError, listing

_COLLINEAR = 1e-11  # Share of a variable's variance that the others leave unexplained.
_CONSTANT = 1e-13  # Its spread, as a share of its size: mere rounding.
_CUTS_PER_ROUND = 200
_SLACK = 1e-7

_NOISE = np.pi**2 / 6  # The variance of the logit's own error.
_SEEN_ONCE_SHARE = 0.25  # Of the standard error that is otherwise allowed.
_PROBE_DEVIATION, _PROBE_DRAWS = 0.5, 128
_PEOPLE_PER_PARAMETER = 3  # With fewer, the scores are nearly collinear by chance.
_RIDGE = 1e-12


class NotIdentified(InputError):
    """The data cannot identify some coefficients. This is a kind of `InputError`.

    Attributes
    ----------
    variables : list of str
        The variables at fault.
    cause : str
        "constant" if they never vary within a situation, "collinear" if each is a combination of
        the others, or "separated" if they predict some choices perfectly.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstadium as ss
    >>> from simstadium.choice import NotIdentified
    >>> table = pd.DataFrame({
    ...     "person": [1, 1, 2, 2], "situation": [1, 1, 2, 2], "alternative": ["A", "B"] * 2,
    ...     "age": [30, 30, 50, 50], "chosen": [1, 0, 0, 1],
    ... })
    >>> try:
    ...     ss.fit_logit(table, ["age"])
    ... except NotIdentified as error:
    ...     print(error.variables, error.cause)
    ['age'] constant
    """

    def __init__(self, message: str, variables: Sequence[str] = (), cause: str = "") -> None:
        super().__init__(message)
        self.variables, self.cause = list(variables), cause


def _refusal(names: list[str], picked: np.ndarray, cause: str, problem: str) -> NotIdentified:
    at_fault = [name for name, wanted in zip(names, picked, strict=False) if wanted]
    quoted = listing(f'"{name}"' for name in at_fault)
    return NotIdentified(f"table: {quoted}: {problem}", at_fault, cause)


def check_identified(
    covariance: np.ndarray, names: list[str], magnitude: np.ndarray, panel: Panel
) -> None:
    """Refuse variables that are constant or collinear.

    `covariance` is of the variables within situations, when all alternatives are equally likely.
    """
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    # With an outside option nothing is differenced, so rounding enters the variance itself.
    flat = spread <= (_CONSTANT**0.5 if panel.outside_option else _CONSTANT) * magnitude
    if flat.any():
        raise _refusal(
            names,
            flat,
            "constant",
            "not identified, being constant within every "
            "situation. Remove it, or multiply it by something that varies between alternatives.",
        )
    correlation = covariance / np.outer(spread, spread)
    if np.linalg.eigvalsh(correlation)[0] > _COLLINEAR:
        return
    for count in range(2, len(names) + 1):
        variances, axes = np.linalg.eigh(correlation[:count, :count])
        if variances[0] <= _COLLINEAR:
            raise _refusal(
                names,
                np.abs(axes[:, 0]) > 1e-5,
                "collinear",
                "not identified, since within "
                "every situation each is a combination of the others. Remove one or, if one "
                "is huge and varies little, subtract a typical value from it.",
            )


def check_separation(panel: Panel, names: list[str]) -> None:
    """Look for coefficients under which no chosen alternative is ever beaten."""
    leads = _leads(panel, len(names))
    # Scale by typical sizes, and then row by row, so that an outlier hides no other row.
    for column in leads.T:
        column /= np.median(np.abs(column[column != 0])) if column.any() else 1
    leads /= np.maximum(np.abs(leads).max(axis=1, keepdims=True), 1e-300)
    alone = (leads.min(axis=0) >= 0) ^ (leads.max(axis=0) <= 0)
    at_fault = alone if alone.any() else _separating_direction(leads) != 0
    if at_fault.any():
        culprit = "A combination" if not alone.any() else "Each" if alone.sum() > 1 else "It"
        raise _refusal(
            names,
            at_fault,
            "separated",
            f"separation. {culprit} predicts some choices "
            "perfectly and none wrongly, as does the constant of an alternative that is never "
            "chosen. Its best coefficient is infinite: remove it, or the rows that it settles.",
        )


def _leads(panel: Panel, variables: int) -> np.ndarray:
    """Subtract each rejected alternative's variables from those of the chosen one."""
    values, sizes = panel.values[:, :variables], np.diff(panel.row_start)
    picked = np.where(panel.chosen[:, None] >= 0, values[panel.chosen], 0.0)
    leads = np.repeat(picked, sizes, axis=0) - values
    if not panel.outside_option:
        return leads
    if not panel.buyers_only:
        return np.vstack([leads, picked])
    # A person's sole purchase could not have been dropped, only moved to another situation.
    firsts, situations = panel.situation_start[:-1], np.diff(panel.situation_start)
    is_sole = np.repeat(np.add.reduceat(panel.chosen >= 0, firsts, dtype=np.int64) == 1, situations)
    purchase = np.repeat(np.add.reduceat(picked, firsts), situations, axis=0)
    moved = (np.repeat(purchase, sizes, axis=0) - values)[np.repeat(is_sole, sizes)]
    return np.vstack([leads, picked[~is_sole], moved])


def _separating_direction(leads: np.ndarray) -> np.ndarray:
    """Find the shortest d with `leads @ d` never negative and positive in sum, or else zeros.

    Rows enter the linear program only once they are violated, since few of them ever matter.
    """
    count, total = leads.shape[1], leads.sum(axis=0)
    cuts, limits = -total[None] / max(np.abs(total).max(), 1e-300), np.array([-1.0])
    while (found := linprog(np.ones(2 * count), np.hstack([cuts, -cuts]), limits)).success:
        direction = found.x[:count] - found.x[count:]
        direction /= np.abs(direction).max()
        margins = leads @ direction
        worst = np.argsort(margins)[:_CUTS_PER_ROUND]
        if margins[worst[0]] > -2 * _SLACK:
            return np.where(np.abs(direction) > 1e-6, direction, 0.0)
        cuts, limits = np.vstack([cuts, -leads[worst]]), np.append(limits, np.zeros(len(worst)))
    return np.zeros(count)


def unidentified_spreads(
    found: Estimate, panel: Panel, draws: Draws, adaptive: bool, threads: int
) -> tuple[str, ...]:
    """Name the `sd.` and `corr.` estimates about which the data say next to nothing.

    In terms of utility, their variance or covariance has a standard error that exceeds both its
    own size and the logit's noise. So a spread that is known to be small is not among them.
    """
    model = found.model
    if not model.random:
        return ()
    names, parameters = list(model.random), found.point.parameters
    sizes = np.abs(panel.values[:, len(model.fixed) : len(model.names)].T)
    # A logarithm has no units. Other tastes count by the typical difference between alternatives.
    scale = np.where(model.is_lognormal, 1.0, [np.median(each[each > 0]) for each in sizes])
    tastes, errors = taste_covariance(model, parameters), np.zeros((len(names),) * 2)
    if found.converged:
        errors = tastes.errors(hessian_covariance(found.point, found.basis))
    if len(panel.weight) >= _PEOPLE_PER_PARAMETER * len(parameters):
        used = min(draws.used, max(_PROBE_DRAWS, least_draws(len(names))))
        likelihood = Likelihood(model, panel, draws._replace(used=used), threads)
        probe = _widened(model, parameters, scale)
        if adaptive:
            likelihood.adapt(probe)
        scores = likelihood.at(probe).scores / np.sqrt(panel.weight)[:, None]
        errors = np.fmax(errors, _score_errors(model, probe, scores, found.basis))
    # Weights that are shares of one do not make the sample any smaller.
    errors *= np.outer(scale, scale) * np.sqrt(min(panel.weight.mean(), 1))

    deviations = np.sqrt(tastes.values.diagonal()) * scale
    allowed = np.maximum(np.outer(deviations, deviations), _NOISE)
    shares = [_SEEN_ONCE_SHARE if _is_constant_seen_once(each, panel) else 1 for each in sizes]
    is_vague = errors.diagonal() > allowed.diagonal() * shares
    pairs = np.triu(errors > allowed, 1) & np.outer(~is_vague, ~is_vague)
    return (
        *(f"sd.{names[taste]}" for taste in np.flatnonzero(is_vague)),
        *(f"corr.{names[first]}.{names[second]}" for first, second in np.argwhere(pairs)),
    )


def _widened(model: Specification, parameters: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Add some spread to every taste, since at none its scores hold only simulation noise."""
    both = np.hstack([model.loadings(parameters), np.diag(_PROBE_DEVIATION / scale)])
    return model.parameters(parameters, model.triangular(both))


def _score_errors(
    model: Specification, parameters: np.ndarray, scores: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Find the taste covariance's errors from the outer product of the scores.

    Where the likelihood is flat, simulation noise enters this squared, but enters the Hessian in
    full.
    """
    amounts, axes = np.linalg.eigh(basis.T @ scores.T @ scores @ basis)
    axes = basis @ axes
    covariance = axes / np.maximum(amounts, _RIDGE * max(amounts[-1], 1)) @ axes.T
    return taste_covariance(model, parameters).errors(covariance)


def _is_constant_seen_once(sizes: np.ndarray, panel: Panel) -> bool:
    """Tell whether this is a constant that people meet once, which the logit's error mimics."""
    matters = np.maximum.reduceat(sizes, panel.row_start[:-1]) > 0
    times = np.add.reduceat(matters, panel.situation_start[:-1], dtype=np.int64)
    return bool(times.max() <= 1 and np.ptp(sizes[sizes > 0]) == 0)
