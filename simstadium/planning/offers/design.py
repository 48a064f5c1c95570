"""What a new plan and a new price type have in common: ranges that shift a scenario's numbers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simstadium.evaluation import Evaluator
from simstadium.evaluation.cohorts import draw_cohorts
from simstadium.evaluation.evaluator import DEFAULT_SEED
from simstadium.evaluation.flow import Flow
from simstadium.scenario import Market, Scenario
from simstadium.scenario.checks import doubtful_numbers
from simstadium.scenario.priors import Normal
from simstadium.scenario.terms import nested, term_of

Values = Mapping[str, float]
"""A value for each of an offer's ranges, or a shift for each of the numbers that a doubt names."""


class Range(NamedTuple):
    """An assumed number, which is normal with these ends to its 95% interval."""

    low: float
    high: float
    source: str
    least: float = 0.0
    most: float = 1.0

    def at(self, normal: float) -> float:
        mean, sd = Normal.between(self.low, self.high)
        return min(max(mean + sd * normal, self.least), self.most)


class Effect(NamedTuple):
    """One way in which an offer changes revenue, and the buyers and seats that it concerns."""

    effect: str
    buyers: float
    tickets: float
    revenue: float


class Outcome(NamedTuple):
    """A season without the offer and with it, for the same customers."""

    before: Flow
    after: Flow

    @property
    def added(self) -> float:
        return self.after.revenue - self.before.revenue


class Design(ABC):
    """An offer in a scenario.

    Its `market` is arranged for the offer, with nothing yet moved that depends on how well the
    offer does. So other markets that are drawn from it all sell as today once it is withdrawn.
    """

    name: str
    market: Market
    prices: np.ndarray  # With the offer on sale.
    ranges: dict[str, Range]  # The first is the response that must break even.
    notes: list[str]

    @property
    def middle(self) -> dict[str, float]:
        return {key: each.at(0) for key, each in self.ranges.items()}

    def outcome(self, values: Values, market: Market | None = None) -> Outcome:
        """Sell both seasons. A drawn `market` is one of many, and so is sampled thinly."""
        own = market or self.market
        cohorts = draw_cohorts(own, DEFAULT_SEED, is_thin=market is not None)
        return Outcome(
            Evaluator(self.withdrawn(own), DEFAULT_SEED, cohorts).flow(own.prices),
            Evaluator(self.on_sale(own, values), DEFAULT_SEED, cohorts).flow(self.prices),
        )

    @abstractmethod
    def withdrawn(self, market: Market) -> Market: ...

    @abstractmethod
    def on_sale(self, market: Market, values: Values) -> Market: ...

    @abstractmethod
    def responses(self) -> np.ndarray:
        """Return values of the first range from no response to well past the range's end."""

    @abstractmethod
    def new_buyers(self, outcome: Outcome) -> float: ...

    @abstractmethod
    def displaced(self) -> np.ndarray:
        """Return the single tickets at each game that other buyers lose for want of seats."""

    @abstractmethod
    def effects(self) -> list[Effect]:
        """Split the revenue that is added at the middle of the ranges."""

    @abstractmethod
    def content(self) -> dict[str, Any]:
        """Return the scenario with the offer on sale, and a doubt for what is assumed."""


def with_name_known(scenario: Scenario, name: str) -> dict[str, Any]:
    """Return a scenario's content, ready to take an offer of this name."""
    content = scenario.to_dict()
    if scenario.known_offers is not None:
        content["known_offers"] = [*scenario.known_offers, name]
    return content


def shifted_market(market: Market, shifts: Values, numbers: Mapping[str, Any]) -> Market:
    """Add to utilities. `numbers` are the `doubtful_numbers` of the market's scenario."""
    base, features = market.utilities.base_utility.copy(), market.scenario.features
    for name, shift in shifts.items():
        coefficient, segments = numbers[name]
        term, key = term_of(coefficient)
        base[segments] += shift * term.values(key, features)
    return replace(market, utilities=market.utilities._replace(base_utility=base))


def shifted_scenario(scenario: Scenario, shifts: Values) -> Scenario:
    """Add the same to the coefficients of a scenario."""
    numbers = doubtful_numbers(scenario)
    utilities = [segment.utility.coefficients() for segment in scenario.segments]
    for name, shift in shifts.items():
        coefficient, owners = numbers[name]
        for number in owners:
            utilities[number][coefficient] = utilities[number].get(coefficient, 0.0) + shift
    segments = [
        segment.model_copy(update={"utility": segment.utility.model_copy(update=nested(own))})
        for segment, own in zip(scenario.segments, utilities, strict=True)
    ]
    return scenario.model_copy(update={"segments": segments})
