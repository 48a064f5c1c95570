"""`fit_logit`."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.choice.draws import SEQUENCES
from simstadium.choice.identification import unidentified_spreads
from simstadium.choice.importance_sampling import least_draws
from simstadium.choice.inference import (
    Estimate,
    named_estimates,
    parameter_covariances,
    taste_covariance,
)
from simstadium.choice.likelihood import Simulator, observe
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
    """A fit ended somewhere that is not a checked optimum."""


class IdentificationWarning(ConvergenceWarning):
    """The likelihood is too flat along a spread or a correlation for its estimate to count."""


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
) -> LogitFit:
    """Fit a logit or, with `random` tastes, a panel mixed logit. See docs/estimation.md.

    `table` has a row for each alternative of each situation, with the columns `person`,
    `situation`, `alternative`, `chosen`, optionally `available`, and the `variables`.
    `constants` are alternatives, whose coefficients are named `asc_NAME`. `random` maps
    coefficients to "normal" or "lognormal". With `outside_option`, choosing nothing has utility 0;
    `buyers_only` is for such data that lack the people who never bought. `weights` names a column.
    Sobol draws are moved towards each person's likely tastes, unless `adaptive` is false.
    An `IdentificationWarning` names any spread of tastes that the data cannot identify.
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

    adaptive = bool(adaptive) and sequence == "sobol" and draws >= least_draws(len(model.random))
    simulator = Simulator(int(draws), sequence, int(seed), adaptive)
    long = LongTable(table)
    rows = group_rows(long)
    check_comparisons(long, rows, model.outside_option)
    sample, person_draws = observe(long, rows, model, simulator)
    offered = [rows.labels[code] for code in np.unique(rows.alternative[sample.positions])]
    for constant in model.constants:
        if constant not in offered:
            raise InputError(f"constants: {unknown('available alternative', constant, offered)}")
    with threadpool_limits(1):  # BLAS's own threads would vary its sums.
        found = estimate(model, sample, person_draws, adaptive, threads)
        vague = unidentified_spreads(found, sample.panel, person_draws, adaptive, threads)
        fit = _described(found, simulator, sample, rows.labels, vague)
    if vague:
        quoted = listing(f'"{name}"' for name in vague)
        warnings.warn(
            f"random: the data cannot identify {quoted}. Do not rely on such an estimate or on "
            "its standard error. Make the taste fixed, or the tastes uncorrelated, or use more "
            "choices for each person.",
            IdentificationWarning,
            stacklevel=2,
        )
    if not fit.converged:
        mend = "Try fewer random tastes, or more draws." if model.random else "Look for outliers."
        warnings.warn(
            f"The fit did not reach a checked optimum, so it has no standard errors. {mend}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return fit


def _described(
    found: Estimate,
    simulator: Simulator,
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
        _simulator=simulator,
        _parameters=parameters,
        _alternatives=labels,
        _covariance=plain,
        unidentified=unidentified,
    )
