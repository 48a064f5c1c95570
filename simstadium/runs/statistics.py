"""Means over runs, and their 95% confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from simstadium.search.optimization import gain_over

Interval = tuple[float, float]


def _half_width(variance: np.ndarray | float, count: np.ndarray | int) -> np.ndarray:
    """Return the half-width of Student's t interval, or NaN for fewer than two values."""
    several = np.maximum(count, 2)
    return np.where(
        np.less(count, 2), np.nan, stdtrit(several - 1, 0.975) * np.sqrt(variance / several)
    )


def mean_interval(values: np.ndarray) -> Interval:
    half = float(_half_width(values.var(ddof=1) if len(values) > 1 else 0.0, len(values)))
    return float(values.mean()) - half, float(values.mean()) + half


def paired_gain(revenues: np.ndarray, baseline: np.ndarray) -> tuple[float, Interval]:
    """Return the gain in mean revenue of paired runs, with its interval by the delta method."""
    gain = gain_over(float(revenues.mean()), float(baseline.mean()))
    if np.isnan(gain):
        return gain, (gain, gain)
    low, high = mean_interval((revenues - (1 + gain) * baseline) / baseline.mean())
    return gain, (gain - (high - low) / 2, gain + (high - low) / 2)


class RunningMeans:
    """The running means and variances of a vector, by Welford's method and skipping NaN."""

    def __init__(self, size: int) -> None:
        self._count, self._mean, self._squares = np.zeros((3, size))

    def add(self, values: np.ndarray) -> None:
        seen = ~np.isnan(values)
        values = np.where(seen, values, self._mean)
        step = values - self._mean
        self._count += seen
        self._mean += step / np.maximum(self._count, 1)
        self._squares += step * (values - self._mean)

    def summary(self) -> np.ndarray:
        """Return three rows: the means, and the lower and upper ends of their intervals."""
        mean = np.where(self._count > 0, self._mean, np.nan)
        half = _half_width(self._squares / np.maximum(self._count - 1, 1), self._count)
        return np.array([mean, mean - half, mean + half])
