"""The error of a scenario's estimates, and the rival forms that every scenario is held against."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, ndtri

from simstadium.scenario import priors
from simstadium.scenario.checks import spread_names
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import Market, build_market
from simstadium.scenario.schema import SEASON, Estimates, RandomTastes, Segment
from simstadium.scenario.terms import nested
from simstadium.scenario.values import MOST_CUSTOMERS

_WIDEST_LOG_VARIANCE = 1.0


def uncertain_numbers(market: Market) -> int:
    return sum(len(s.estimates.names) for s in market.scenario.segments if s.estimates)


def shifted_markets(market: Market, normals: np.ndarray) -> Iterator[Market]:
    """Yield a market for each row of standard normals, with its estimates shifted by that row."""
    scenario, first, shifts = market.scenario, 0, []
    for segment in scenario.segments:
        root = root_of(segment.estimates) if segment.estimates else np.empty((0, 0))
        shifts.append(normals[:, first : (first := first + len(root))] @ root)
    for draw in zip(*shifts, strict=True):
        segments = [
            _with_estimates_shifted(segment, shift, distribution.listed is not None)
            for segment, shift, distribution in zip(
                scenario.segments, draw, market.distributions, strict=True
            )
        ]
        yield rebuilt(market, segments=segments)


def rebuilt(market: Market, **changes: object) -> Market:
    """Rebuild a market with some scenario keys changed, unchecked and with the same applicants."""
    scenario = market.scenario
    pairs = zip(scenario.segments, market.distributions, strict=True)
    listed = {segment.name: distribution.listed for segment, distribution in pairs}
    return build_market(scenario.model_copy(update=changes), listed)


def root_of(estimates: Estimates) -> np.ndarray:
    """Return R with R'R = covariance, from the unique symmetric root of the correlations."""
    if estimates.covariance is None:
        return np.diag(estimates.standard_errors or [])
    return covariance_root(np.array(estimates.covariance))


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    errors = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
    return _with_eigenvalues_to(covariance / np.outer(errors, errors), 0.5) * errors


def _with_eigenvalues_to(matrix: np.ndarray, power: float) -> np.ndarray:
    """Raise a symmetric matrix to a power, treating negative eigenvalues as 0."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 0) ** power) @ axes.T


def _with_estimates_shifted(segment: Segment, shifts: np.ndarray, is_listed: bool) -> Segment:
    if segment.estimates is None:
        return segment
    utility, size, random = segment.utility.coefficients(), float(segment.size), segment.random
    spreads = spread_names(random.names if random else [])
    named = dict(zip(segment.estimates.names, shifts.tolist(), strict=True))
    for name, shift in named.items():
        if name in spreads:
            continue
        if name == "size":
            size += 0 if is_listed else shift
        elif random and name in random.lognormal:
            utility[name] *= np.exp(np.clip(shift / utility[name], -5, 5))  # It keeps its sign.
        else:
            utility[name] = utility.get(name, 0.0) + shift
    size = min(max(round(size), 0), MOST_CUSTOMERS)
    return segment.model_copy(
        update={
            "utility": segment.utility.model_copy(update=nested(utility)),
            "size": size,
            "random": random and with_spreads_shifted(random, named),
        }
    )


def with_spreads_shifted(random: RandomTastes, shifts: dict[str, float]) -> RandomTastes:
    """Shift entries such as `var.price`, and take the nearest valid covariance."""
    tastes = np.array(random.covariance)
    for name, (row, column) in spread_names(random.names).items():
        tastes[row, column] = tastes[column, row] = tastes[row, column] + shifts.get(name, 0.0)
    return random.model_copy(update={"covariance": _with_eigenvalues_to(tastes, 1).tolist()})


def may_like_high_prices(segment: Segment) -> bool:
    """Say whether any of a segment's customers can have a price coefficient of 0 or more."""
    random = segment.random
    is_normal = random is not None and "price" in set(random.names) - set(random.lognormal)
    return segment.utility.price >= 0 or is_normal


def with_outside_option(
    segment: Segment, demand: UnconstrainedDemand, uniform: float, market: Market
) -> Segment:
    """Let a season segment walk away, with the prior's renewal rate and price elasticity.

    The segment grows so that today's buyers are the prior's share of it.
    """
    buying = float(expit(priors.of_log_odds(priors.RENEWAL_RATE).mean))
    size = max(round(segment.size / buying), segment.size + 1) if segment.size else 0
    staying_away = 1 - segment.size / size if size else 1.0
    new = _with_prior_price(segment, demand, uniform, staying_away, market)
    return new.model_copy(
        update={"size": size, "utility": new.utility.model_copy(update={"season": 0.0})}
    )


def with_negative_price_coefficient(
    segment: Segment, demand: UnconstrainedDemand, uniform: float, market: Market
) -> Segment:
    """Make the price coefficient lognormal, with the same mean and variance.

    If its mean is not negative, the prior's coefficient is used instead.
    """
    mean, random = segment.utility.price, segment.random
    if mean >= 0 or random is None:
        buying = float(demand.shares().sum(axis=1).mean())
        return _with_prior_price(segment, demand, uniform, max(1 - buying, 0.2), market)
    variance = random.covariance[position := random.names.index("price")][position]
    in_logs = min(math.log1p(variance / mean**2), _WIDEST_LOG_VARIANCE)
    random = _with_price_scaled(random, -math.sqrt(in_logs / variance) if variance else 0)
    return segment.model_copy(update={"random": random.model_copy(update={"lognormal": ["price"]})})


def _with_prior_price(
    segment: Segment,
    demand: UnconstrainedDemand,
    uniform: float,
    staying_away: float,
    market: Market,
) -> Segment:
    """Give a segment the price coefficient that matches a draw of the prior's elasticity.

    In a logit, the elasticity is the coefficient times the price times the share who stay away.
    """
    ends = priors.SEASON_ELASTICITY if segment.channel == SEASON else priors.GAME_ELASTICITY
    prior, shares = priors.of_log_size(ends), demand.shares()
    paid = float((shares * demand.prices).sum() / max(shares.sum(), 1e-300)) or 1.0
    slope = -math.exp(prior.mean + prior.sd * ndtri(uniform)) / (paid * staying_away)
    utility = segment.utility.model_copy(update={"price": slope * market.scenario.price_unit})
    random = segment.random and _with_price_scaled(segment.random, 0)
    return segment.model_copy(update={"utility": utility, "random": random})


def _with_price_scaled(random: RandomTastes, factor: float) -> RandomTastes:
    scales = np.where(np.array(random.names) == "price", factor, 1.0)
    covariance = np.array(random.covariance) * np.outer(scales, scales)
    return random.model_copy(update={"covariance": covariance.tolist()})
