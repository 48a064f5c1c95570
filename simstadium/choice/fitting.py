"""The `fit_logit` function and its warnings."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from simstadium.choice.draws import SEQUENCES
from simstadium.choice.identification import unidentified_spreads
from simstadium.choice.importance_sampling import least_draws
from simstadium.choice.inference import (
    Estimate,
    named_estimates,
    parameter_covariances,
    taste_covariance,
)
from simstadium.choice.likelihood import DrawSettings, observe
from simstadium.choice.maximization import estimate
from simstadium.choice.panel import LongTable, Sample, check_comparisons, group_rows
from simstadium.choice.results import LogitFit
from simstadium.choice.specification import (
    Specification,
    as_distributions,
    as_names,
    check_specification,
    label,
)
from simstadium.errors import InputError, check_count, check_seed, listing, unknown
from simstadium.numerics import default_threads

MOST_DRAWS = 1_000_000
MOST_THREADS = 1_024


class ConvergenceWarning(UserWarning):
    """The search for the maximum likelihood did not converge, so the fit has no standard errors.

    Examples
    --------
    Silence the warning only where you check `LogitFit.converged` yourself.

    >>> import warnings
    >>> from simstadium.choice import ConvergenceWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ConvergenceWarning)
    ...     warnings.warn("The fit did not converge.", ConvergenceWarning)
    """


class IdentificationWarning(ConvergenceWarning):
    """The data cannot identify a spread or a correlation of tastes.

    `LogitFit.unidentified` names the estimates. Make such a taste fixed, or use more choices for
    each person.

    Examples
    --------
    A filter for `ConvergenceWarning` covers this warning too.

    >>> from simstadium.choice import ConvergenceWarning, IdentificationWarning
    >>> issubclass(IdentificationWarning, ConvergenceWarning)
    True
    """


def fit_logit(
    table: pd.DataFrame,
    variables: Sequence[str] = (),
    constants: Sequence[object] = (),
    random: Mapping[str, str] | None = None,
    correlated: bool = False,
    outside_option: bool = False,
    draws: int = 500,
    sequence: str = "sobol",
    seed: int = 0,
    *,
    weights: str | None = None,
    buyers_only: bool = False,
    adaptive: bool = True,
    threads: int | None = None,
    starts: Sequence[LogitFit] = (),
) -> LogitFit:
    """Fit a multinomial logit or, with random tastes, a panel mixed logit.

    Parameters
    ----------
    table : DataFrame
        A row for each alternative of each situation, with the columns `person`, `situation`,
        `alternative`, `chosen`, optionally `available`, and the variables.
    variables : sequence of str
        The columns that each get a coefficient.
    constants : sequence
        The alternatives that each get a constant, named `asc_NAME`.
    random : dict, optional
        The coefficients that vary between people, each mapped to "normal" or "lognormal".
    correlated : bool
        Whether the random coefficients may be correlated.
    outside_option : bool
        Whether a person may choose nothing, which has utility 0.
    draws : int
        The number of draws of tastes for each person.
    sequence : str
        The quasi-random sequence of the draws, "sobol" or "halton".
    seed : int
        The seed of the draws.
    weights : str, optional
        The name of a column of frequency weights.
    buyers_only : bool
        Whether the table lacks the people who never bought. The likelihood is then conditional on
        buying at least once. This needs `outside_option`.
    adaptive : bool
        Whether Sobol draws move towards each person's likely tastes, by importance sampling.
    threads : int, optional
        The number of threads. The estimates do not depend on it.
    starts : sequence of LogitFit
        Earlier fits of the same variables to similar data, from whose estimates the search is
        shorter. A plain logit serves the first stage, and one with the same random tastes serves
        the rest. Other fits are passed over.

    Returns
    -------
    LogitFit
        The estimates and their standard errors, with methods for prediction.

    Raises
    ------
    NotIdentified
        If a variable is constant, is collinear with others, or predicts choices perfectly.
    InputError
        If the table or an argument is malformed.

    Warns
    -----
    ConvergenceWarning
        If the search does not converge.
    IdentificationWarning
        If the data cannot identify a spread or a correlation of tastes.

    Notes
    -----
    With variables `x` and coefficients `b`, the simulated log-likelihood is maximised by Newton's
    method in a trust region:

    ```
    P(j | b) = exp(x[j] @ b) / sum(exp(x[k] @ b) for each available k)
    L(person) = mean over draws of b of the product of P(chosen | b) over the person's situations
    log-likelihood = sum(log(L(person)))
    ```

    References
    ----------
    Train (2009), *Discrete Choice Methods with Simulation*, chapters 3 and 6.

    Examples
    --------
    Three quarters buy at 20 and one quarter at 40, so the price coefficient is -log(9) / 20.

    >>> import pandas as pd
    >>> import simstadium as ss
    >>> table = pd.DataFrame({
    ...     "person": range(200), "situation": range(200), "alternative": "seat",
    ...     "price": [20] * 100 + [40] * 100,
    ...     "chosen": [1] * 75 + [0] * 25 + [1] * 25 + [0] * 75,
    ... })
    >>> fit = ss.fit_logit(table, ["price"], ["seat"], outside_option=True)
    >>> fit.coefficients.round(4).to_dict()
    {'asc_seat': 3.2958, 'price': -0.1099}
    """
    model = Specification(
        variables=as_names(variables),
        constants=tuple(map(label, as_names(constants))),
        random=as_distributions(random),
        correlated=bool(correlated),
        outside_option=bool(outside_option),
        buyers_only=bool(buyers_only),
        weights=weights,
    )
    check_specification(model)
    threads = default_threads() if threads is None else threads
    check_count("threads", threads, 1, MOST_THREADS)
    check_count("draws", draws, 2, MOST_DRAWS)
    check_seed(seed)
    if sequence not in SEQUENCES:
        raise InputError(f"sequence: {unknown('sequence', str(sequence), SEQUENCES)}")
    if not isinstance(weights, str | None):
        raise InputError("weights: give the name of a column of the table.")
    if not (isinstance(starts, Sequence) and all(isinstance(s, LogitFit) for s in starts)):
        raise InputError("starts: give a list of fits, as fit_logit returns them.")

    adaptive = bool(adaptive) and sequence == "sobol" and draws >= least_draws(len(model.random))
    draw_settings = DrawSettings(int(draws), sequence, int(seed), adaptive)
    long = LongTable(table)
    rows = group_rows(long)
    check_comparisons(long, rows, model.outside_option)
    sample, person_draws = observe(long, rows, model, draw_settings)
    offered = [rows.labels[code] for code in np.unique(rows.alternative[sample.positions])]
    for constant in model.constants:
        if constant not in offered:
            raise InputError(f"constants: {unknown('available alternative', constant, offered)}")
    with without_blas_threads():
        known = [(each._model, each._parameters) for each in starts if each.converged]
        found = estimate(model, sample, person_draws, adaptive, threads, known)
        unidentified = unidentified_spreads(found, sample.panel, person_draws, adaptive, threads)
        fit = _described(found, draw_settings, sample, rows.labels, unidentified)
    if unidentified:
        quoted = listing(f'"{name}"' for name in unidentified)
        warnings.warn(
            f"random: the data cannot identify {quoted}. Do not rely on such an estimate or on "
            "its standard error. Make the taste fixed, or the tastes uncorrelated, or use more "
            "choices for each person.",
            IdentificationWarning,
            stacklevel=2,
        )
    if not fit.converged:
        fix = "Try fewer random tastes, or more draws." if model.random else "Look for outliers."
        warnings.warn(
            f"The fit did not converge, so it has no standard errors. {fix}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return fit


def without_blas_threads() -> AbstractContextManager[object]:
    """Keep BLAS to one thread, since its own threads would vary its sums."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded libraries once. The search is slow, and unsafe beside other threads."""
    return ThreadpoolController()


def _described(
    found: Estimate,
    draw_settings: DrawSettings,
    sample: Sample,
    labels: list[str],
    unidentified: tuple[str, ...],
) -> LogitFit:
    model, parameters, random = found.model, found.point.parameters, list(found.model.random)
    plain, robust = parameter_covariances(found, sample.person)
    names, estimates = named_estimates(model, parameters)
    tastes = taste_covariance(model, parameters)
    return LogitFit(
        log_likelihood=found.point.value,
        null_log_likelihood=found.null_value,
        converged=found.converged,
        people=len(np.unique(sample.person)),
        situations=sample.situations,
        coefficients=pd.Series(estimates.values, names),
        estimate_covariance=pd.DataFrame(estimates.covariance(plain), names, names),
        robust_estimate_covariance=pd.DataFrame(estimates.covariance(robust), names, names),
        taste_covariance=pd.DataFrame(tastes.values, random, random),
        taste_covariance_standard_errors=pd.DataFrame(tastes.errors(plain), random, random),
        taste_covariance_robust_standard_errors=pd.DataFrame(tastes.errors(robust), random, random),
        _model=model,
        _draw_settings=draw_settings,
        _parameters=parameters,
        _alternatives=labels,
        _covariance=plain,
        unidentified=unidentified,
    )
