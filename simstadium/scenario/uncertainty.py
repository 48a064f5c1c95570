"""Other markets that might be the true one.

They are drawn from the error of the estimates, the scenario's stated doubts, and the rival forms of
the model that every scenario is held against. A change in how customers respond to price leaves
their demand at today's prices as it was. Only the estimates' error and shifts of appeal move that.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from simstadium.scenario import priors
from simstadium.scenario.checks import doubtful_numbers, spread_names
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import Curve, Curves, Market, build_market, random_terms_of
from simstadium.scenario.population import distribution_of
from simstadium.scenario.schema import SEASON, Estimates, RandomTastes, Segment
from simstadium.scenario.terms import TERMS, nested, term_of
from simstadium.scenario.values import LEAST_NEST, MOST_CUSTOMERS

RIVAL_CHANCE = 0.5
"""The probability of each built-in rival form of the model."""

_OF_RESPONSE = ("utility", "random", "nest", "size")  # The keys of a segment that shape it.
_LEAVING, _DISLIKE = "holders who can leave", "no one liking high prices"
_WIDEST_LOG_VARIANCE = 1.0
_MOST_WHO_BUY = 0.95  # Of a market that a draw makes smaller.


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


class DoubtSource(NamedTuple):
    """One source of uncertainty, and how many uniform `numbers` a draw of it takes."""

    name: str
    kind: str
    numbers: int


class Doubts:
    """All of a market's sources of uncertainty, from which other possible markets are drawn."""

    def __init__(self, market: Market) -> None:
        scenario = market.scenario
        self._market, self._stated = market, scenario.doubts
        self._demand: dict[int, UnconstrainedDemand] = {}
        self._numbers = doubtful_numbers(scenario)
        self._roots = [
            [covariance_root(np.array(r.covariance)) if r.covariance else own for r in doubt.rivals]
            + [own]
            for doubt in self._stated
            for own in [root_of(doubt)]
        ]
        segments = scenario.segments
        # The first sources get the most evenly spread of the quasi-random numbers.
        sources = [
            DoubtSource(
                _LEAVING, "form", 2 * any(not each.has_outside_option for each in segments)
            ),
            DoubtSource(_DISLIKE, "form", 2 * any(map(may_like_high_prices, segments))),
        ]
        for doubt, roots in zip(self._stated, self._roots, strict=True):
            form = doubt.name if doubt.kind == "form" else f"the form of {doubt.name}"
            spread = len(doubt.names) * any(root.any() for root in roots)
            sources += [
                DoubtSource(form, "form", bool(doubt.rivals)),
                DoubtSource(doubt.name, doubt.kind, spread),
            ]
        self._all = [
            *sources,
            DoubtSource("the estimates' error", "estimates", uncertain_numbers(market)),
        ]
        self.sources = [source for source in self._all if source.numbers]
        self.count = sum(source.numbers for source in self.sources)

    def markets(self, uniforms: np.ndarray, only: DoubtSource | None = None) -> Iterator[Market]:
        """Yield a market for each row of `count` uniforms, varying all doubts or `only` one."""
        ends = np.cumsum([source.numbers for source in self._all])
        columns = [
            own if only in (None, source) else own[:, :0]
            for source, own in zip(self._all, np.split(uniforms, ends[:-1], axis=1), strict=True)
        ]
        *others, errors = columns
        truths = shifted_markets(self._market, ndtri(errors)) if errors.size else None
        for leaving, dislike, *stated in zip(*others, strict=True):
            truth = next(truths) if truths else self._market
            yield self._drawn(truth, leaving, dislike, self._shifts(stated))

    def _shifts(self, uniforms: list[np.ndarray]) -> dict[int | None, dict[str, float]]:
        """Draw the stated doubts' shifts by segment, with the scenario's own under None."""
        shifts: dict[int | None, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for doubt, roots, form, spread in zip(
            self._stated, self._roots, uniforms[::2], uniforms[1::2], strict=True
        ):
            chances = np.cumsum([rival.chance for rival in doubt.rivals])
            rival = int(np.searchsorted(chances, form[0])) if len(form) else len(chances)
            drawn = ndtri(spread) @ roots[rival] if len(spread) else np.zeros(len(doubt.names))
            if rival < len(chances):
                drawn += doubt.rivals[rival].shifts
            for name, shift in zip(doubt.names, drawn.tolist(), strict=True):
                number, segments = self._numbers[name]
                owners: list[int | None] = [*segments] or [None]
                for segment in owners if shift else ():
                    shifts[segment][number] += shift
        return shifts

    def _drawn(
        self,
        truth: Market,
        leaving: np.ndarray,
        dislike: np.ndarray,
        shifts: dict[int | None, dict[str, float]],
    ) -> Market:
        segments, scales = list(truth.scenario.segments), {}
        curves = truth.curves._replace(
            game=_shifted_curve(truth.curves.game, shifts[None], "game"),
            season=_shifted_curve(truth.curves.season, shifts[None], "season"),
            saving=max(truth.curves.saving + shifts[None]["price_curve.saving"], 0),
        )
        for number, segment in enumerate(truth.scenario.segments):
            new, kind = segment, SEASON if segment.channel == SEASON else "game"
            if _happens(leaving) and not segment.has_outside_option:
                new = _with_outside_option(
                    segment, self._demand_of(truth, number), leaving[1], truth
                )
            elif _happens(dislike) and may_like_high_prices(segment):
                new = _with_negative_price_coefficient(
                    segment, self._demand_of(truth, number), dislike[1], truth
                )
            segments[number] = new = _shifted(new, shifts[number])
            is_same = all(getattr(new, key) == getattr(segment, key) for key in _OF_RESPONSE)
            is_same &= kind != SEASON or curves.saving == truth.curves.saving
            if not is_same or getattr(curves, kind) != getattr(truth.curves, kind):
                scales[number] = segment.size / new.size if new.size else 1.0
        market = _with_responses(truth, segments, curves)
        base_utility, features = market.utilities.base_utility, market.scenario.features
        for number, scale in scales.items():
            old, demand = self._demand_of(truth, number), UnconstrainedDemand(market, number)
            buying = old.shares().sum(axis=1, keepdims=True)
            room = np.maximum(_MOST_WHO_BUY / np.maximum(buying, 1e-9), 1)
            base_utility[number, demand.products] = demand.base_utility_for(
                np.minimum(scale, room) * old.shares(), like=old
            )
        for number in range(len(segments)):
            for name, shift in shifts[number].items():
                if name.partition(".")[0] in TERMS and (found := term_of(name))[0].is_level:
                    base_utility[number] += shift * found[0].values(found[1], features)
        return market

    def _demand_of(self, market: Market, segment: int) -> UnconstrainedDemand:
        if market is not self._market:
            return UnconstrainedDemand(market, segment)
        if segment not in self._demand:
            self._demand[segment] = UnconstrainedDemand(market, segment)
        return self._demand[segment]


def _with_responses(market: Market, segments: list[Segment], curves: Curves) -> Market:
    """Rebuild only what a doubt can change. The base utilities are a copy, yet to be moved."""
    scenario = market.scenario.model_copy(update={"segments": segments})
    terms = random_terms_of(scenario)
    distributions = [
        distribution_of(scenario, segment, terms, old.listed)
        for segment, old in zip(segments, market.distributions, strict=True)
    ]
    utilities = market.utilities._replace(
        base_utility=market.utilities.base_utility.copy(),
        has_outside_option=np.array([each.has_outside_option for each in segments]),
        nest=np.array([each.nest for each in segments]),
    )
    return replace(
        market, scenario=scenario, utilities=utilities, distributions=distributions, curves=curves
    )


def may_like_high_prices(segment: Segment) -> bool:
    """Say whether any of a segment's customers can have a price coefficient of 0 or more."""
    random = segment.random
    is_normal = random is not None and "price" in set(random.names) - set(random.lognormal)
    return segment.utility.price >= 0 or is_normal


def _happens(uniforms: np.ndarray) -> bool:
    return len(uniforms) > 0 and bool(uniforms[0] < RIVAL_CHANCE)


def _shifted_curve(curve: Curve, shifts: dict[str, float], kind: str) -> Curve:
    power = min(max(curve.power + shifts[f"price_curve.{kind}.power"], 0), 2)
    return Curve(power, curve.at, curve.offset + shifts[f"price_curve.{kind}.offset"])


def _shifted(segment: Segment, shifts: dict[str, float]) -> Segment:
    """Apply a doubt's shifts to a segment, moving in logs the numbers that must keep their sign.

    The price coefficient moves with the nest, since the choice among seats shows their ratio.
    """

    def factor(name: str) -> float:
        return math.exp(min(shifts.get(name, 0.0), 10))

    nest = min(max(segment.nest * factor("nest"), LEAST_NEST), 1.0)
    changes: dict[str, object] = {"nest": nest}
    if (scale := factor("price") * (nest / segment.nest)) != 1:
        price = segment.utility.price * scale
        changes["utility"] = segment.utility.model_copy(update={"price": price})
    if shifts.get("size") and segment.size:
        changes["size"] = min(max(round(segment.size * factor("size")), 1), MOST_CUSTOMERS)
    if segment.arrivals and shifts.get("lead_time"):
        spans = [(days * factor("lead_time"), n) for days, n in segment.arrivals.before_game]
        changes["arrivals"] = segment.arrivals.model_copy(update={"before_game": spans})
    if segment.random and any(name.startswith(("var.", "cov.")) for name in shifts):
        changes["random"] = with_spreads_shifted(segment.random, shifts)
    if segment.lapsed and (shift := shifts.get("lapsed.share")):
        share = min(max(segment.lapsed.share + shift, 0), 1)
        changes["lapsed"] = segment.lapsed.model_copy(update={"share": share})
    return segment.model_copy(update=changes)


def _with_outside_option(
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


def _with_negative_price_coefficient(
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
