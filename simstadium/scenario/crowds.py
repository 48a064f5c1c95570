"""How a segment's customers are spread over party sizes, tastes and times."""

from typing import NamedTuple

import numpy as np

from simstadium.scenario.schema import SEASON, Scenario, Segment

SEASON_WINDOW = (-30.0, 0.0)
DEFAULT_SALE_DAYS = 30.0


class Applicants(NamedTuple):
    """A segment's listed customers, in order of selection time."""

    days: np.ndarray
    parties: np.ndarray


class Crowd(NamedTuple):
    party_sizes: np.ndarray
    party_cumulative: np.ndarray
    price_slope: float  # mean utility of one unit of money
    taste_factor: np.ndarray  # [normal draw, taste]: taste 0 is price, then the random terms
    window: tuple[float, float]
    not_before: float  # when the segment's phase opens
    listed: Applicants | None = None

    def parties(self, uniforms: np.ndarray) -> np.ndarray:
        return self.party_sizes[np.searchsorted(self.party_cumulative[:-1], uniforms, "right")]

    def tastes(self, normals: np.ndarray) -> np.ndarray:
        """Each customer's price slope, then their departure from the mean in each random term."""
        tastes = np.dot(normals, self.taste_factor)
        tastes[:, 0] += self.price_slope
        return tastes


def crowd_of(
    scenario: Scenario, segment: Segment, random_terms: list[str], listed: Applicants | None = None
) -> Crowd:
    sizes = sorted(size for size, share in segment.quantity.items() if share > 0)
    cumulative = np.cumsum([segment.quantity[size] for size in sizes])
    tastes = ["price", *random_terms]
    factor = np.zeros((len(segment.random.names) if segment.random else 0, len(tastes)))
    if segment.random:
        columns = [tastes.index(name) for name in segment.random.names]
        factor[:, columns] = _principal_factor(np.array(segment.random.covariance))
        factor[:, 0] /= scenario.price_unit
    return Crowd(
        np.array(sizes, float),
        cumulative / cumulative[-1],
        segment.utility.price / scenario.price_unit,
        factor,
        *_timing(scenario, segment),
        listed,
    )


def _principal_factor(covariance: np.ndarray) -> np.ndarray:
    """F with F'F = covariance, widest direction first. Unlike Cholesky's, it may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    axes *= np.sign(axes[np.argmax(np.abs(axes) > 1e-6, axis=0), np.arange(len(axes))])
    return (axes * np.sqrt(np.maximum(variances, 0))).T[::-1]


def end_of_presale(scenario: Scenario) -> float:
    presales = [s for s in scenario.segments if s.channel == "presale"]
    ends = [s.window[1] for s in presales if s.window]
    return max(ends, default=DEFAULT_SALE_DAYS if presales else 0.0)


def _timing(scenario: Scenario, segment: Segment) -> tuple[tuple[float, float], float]:
    if segment.channel == SEASON:
        return SEASON_WINDOW, SEASON_WINDOW[0]
    presale_end = end_of_presale(scenario)
    if segment.channel == "presale":
        return segment.window or (0.0, presale_end), 0.0
    return segment.window or (presale_end, presale_end + DEFAULT_SALE_DAYS), presale_end
