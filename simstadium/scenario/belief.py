"""`Belief`: other markets that might be the true one, before a sale or in the light of it.

They are drawn from the error of the estimates, the scenario's stated doubts, and the rival forms of
the model that every scenario is held against. A change in how customers respond to price leaves
their demand at today's prices as it was. Only the estimates' error and shifts of appeal move that.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simstadium.scenario.checks import doubtful_numbers
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import Curve, Curves, Market, random_terms_of, with_type_responses
from simstadium.scenario.population import distribution_of
from simstadium.scenario.schema import SEASON, Segment
from simstadium.scenario.shifts import NEST, PRICE, RESPONSE, Shifts
from simstadium.scenario.terms import TERMS, term_of
from simstadium.scenario.uncertainty import (
    covariance_root,
    may_like_high_prices,
    root_of,
    shifted_markets,
    uncertain_numbers,
    with_negative_price_coefficient,
    with_outside_option,
    with_spreads_shifted,
)
from simstadium.scenario.values import LEAST_NEST, MOST_CUSTOMERS

RIVAL_CHANCE = 0.5
"""The probability of each built-in rival form of the model."""

_OF_RESPONSE = ("utility", "random", "nest", "size")  # The keys of a segment that shape it.
_LEAVING, _DISLIKE = "holders who can leave", "no one liking high prices"
_MOST_WHO_BUY = 0.95  # Of a market that a draw makes smaller.


class DoubtSource(NamedTuple):
    """One source of uncertainty, and how many uniform `numbers` a draw of it takes."""

    name: str
    kind: str
    numbers: int


class Belief:
    """All that is not known of a market, from which other markets that might be true are drawn.

    Part of it is what a sale can teach: the `shifts` of single-game demand. They are taken to be
    normal, with a `mean` and a `covariance`, and `updated` gives them new ones.
    """

    def __init__(self, market: Market) -> None:
        scenario = market.scenario
        self.market, self._stated, self._is_updated = market, scenario.doubts, False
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
        self._forms: dict[bytes, tuple[Market, np.ndarray]] = {}  # Its updates share them.

    @cached_property
    def shifts(self) -> Shifts:
        return Shifts(self.market)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.zeros(self.shifts.count)

    @cached_property
    def covariance(self) -> np.ndarray:
        return self._prior_covariance

    @cached_property
    def centre(self) -> Market:
        """The market at the mean of the shifts."""
        return self.shifts.applied(self.mean)

    def updated(self, mean: np.ndarray, covariance: np.ndarray) -> "Belief":
        """Return the belief with another distribution of the shifts, and its other doubts kept."""
        new = copy(self)
        new.shifts, new._prior_covariance = self.shifts, self._prior_covariance
        new.mean, new.covariance, new._is_updated = mean, (covariance + covariance.T) / 2, True
        new.count = sum(each.numbers for each in self._all[:-1]) + self.shifts.count
        vars(new).pop("centre", None)
        return new

    def drawn_shifts(self, normals: np.ndarray) -> np.ndarray:
        """Return a draw of the shifts for each row of standard normals."""
        return self.mean + normals @ _cholesky(self.covariance).T

    def drawn_by_game(self, normals: np.ndarray) -> np.ndarray:
        """Return draws of the shifts that are right for each game on its own, and not for several.

        The first column of `normals` moves all games, so that a few rows cover each one evenly.
        """
        shared = self.shifts.games.start
        root = _cholesky(self.covariance)
        own = np.sqrt(np.square(root[:, shared:]).sum(axis=1))
        return self.mean + np.outer(normals[:, 0], own) + normals[:, 1:] @ root[:, :shared].T

    def markets(self, uniforms: np.ndarray, only: DoubtSource | None = None) -> Iterator[Market]:
        """Yield a market for each row of `count` uniforms, varying all doubts or `only` one."""
        if self._is_updated:
            yield from map(self._after_the_sale, uniforms)
            return
        ends = np.cumsum([source.numbers for source in self._all])
        columns = [
            own if only in (None, source) else own[:, :0]
            for source, own in zip(self._all, np.split(uniforms, ends[:-1], axis=1), strict=True)
        ]
        *others, errors = columns
        truths = shifted_markets(self.market, ndtri(errors)) if errors.size else None
        for leaving, dislike, *stated in zip(*others, strict=True):
            truth = next(truths) if truths else self.market
            yield self._drawn(truth, leaving, dislike, self._shifts(stated))

    def _after_the_sale(self, uniforms: np.ndarray) -> Market:
        """Draw a form of the model as before the sale, and then shift it as the sale has taught.

        A draw that responded to price more than others still does, by as much as remains in doubt.
        """
        of_form, fresh = np.split(uniforms, [self.count - self.shifts.count])
        if (key := of_form.tobytes()) not in self._forms:
            self._forms[key] = self._form(of_form)
        (form, response), normals = self._forms[key], ndtri(fresh)
        prior = self._prior_covariance[RESPONSE, RESPONSE]
        unstated = _cholesky(prior - self._of_doubts[RESPONSE, RESPONSE]) @ normals[RESPONSE]
        normals[RESPONSE] = np.linalg.solve(_cholesky(prior), response + unstated)
        return self.shifts.applied(self.drawn_shifts(normals), form)

    def _form(self, uniforms: np.ndarray) -> tuple[Market, np.ndarray]:
        """Draw all but what the shifts describe, and say how far the response would have moved."""
        ends = np.cumsum([source.numbers for source in self._all[:-1]])
        leaving, dislike, *stated = np.split(uniforms, ends[:-1])
        shifts, singles = self._shifts(stated), self.shifts.segments
        response = self.shifts.shares @ [[shifts[n]["price"], shifts[n]["nest"]] for n in singles]
        for number in singles:
            own = shifts[number]
            own["price"] -= response[PRICE]
            own["nest"] -= response[NEST] * (self.market.utilities.nest[number] < 1)
            for name in [name for name in own if _is_level(name)]:
                del own[name]
        return self._drawn(self.market, leaving, dislike, shifts), response

    @cached_property
    def _of_doubts(self) -> np.ndarray:
        return self.shifts.covariance_of_doubts()

    @cached_property
    def _prior_covariance(self) -> np.ndarray:
        shifts = self.shifts
        return self._of_doubts + shifts.covariance_of_estimates() + shifts.least_covariance()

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
                number, segments = self._numbers.get(name, ("", []))  # Its segment may be left out.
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
                new = with_outside_option(
                    segment, self._demand_of(truth, number), leaving[1], truth
                )
            elif _happens(dislike) and may_like_high_prices(segment):
                new = with_negative_price_coefficient(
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
                if _is_level(name):
                    term, key = term_of(name)
                    base_utility[number] += shift * term.values(key, features)
        # This comes last because it leaves demand as it is at the list price, not at the discount.
        return with_type_responses(market, shifts[None])

    def _demand_of(self, market: Market, segment: int) -> UnconstrainedDemand:
        if market is not self.market:
            return UnconstrainedDemand(market, segment)
        if segment not in self._demand:
            self._demand[segment] = UnconstrainedDemand(market, segment)
        return self._demand[segment]


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))


def _is_level(name: str) -> bool:
    return name.partition(".")[0] in TERMS and term_of(name)[0].is_level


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
