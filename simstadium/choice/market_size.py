"""The number of people behind a sample that holds only buyers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.choice.inference import named_estimates
from simstadium.choice.likelihood import Likelihood
from simstadium.choice.specification import Specification


class MarketSize(NamedTuple):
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
    """Horvitz and Thompson's estimate, whose variance is from sampling and from the parameters."""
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
