"""A segment's estimates and their covariance, under the names that a scenario gives them."""

import numpy as np
import pandas as pd

from simstadium.calibration.estimation import SegmentFit
from simstadium.scenario.checks import spread_names


def estimates_of(found: SegmentFit) -> tuple[pd.Series, pd.DataFrame]:
    """Deviations and correlations become variances and covariances, by the delta method."""
    fit, random = found.best.fit, found.best.random
    if fit is None:
        return pd.Series(dtype=float), pd.DataFrame()
    values, covariance = fit.coefficients.copy(), fit.estimate_covariance.copy()
    if found.market is not None:
        values["size"] = found.market.size
        covariance["size"] = found.market.covariance
        covariance.loc["size"] = [*found.market.covariance, found.market.standard_error**2]
    slopes = pd.DataFrame(np.eye(len(values)), values.index, values.index)
    restated, names = values.copy(), {}
    for name, (first, second) in spread_names(random).items():
        one, other = f"sd.{random[first]}", f"sd.{random[second]}"
        if first == second:
            names[one], restated[one] = name, values[one] ** 2
            slopes.loc[one, one] = 2 * values[one]
        elif (both := f"corr.{random[first]}.{random[second]}") in values:
            a, b, correlation = values[one], values[other], values[both]
            names[both], restated[both] = name, a * b * correlation
            slopes.loc[both, [one, other, both]] = [b * correlation, a * correlation, a * b]
    return restated.rename(names), (slopes @ covariance @ slopes.T).rename(
        index=names, columns=names
    )
