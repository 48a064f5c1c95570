"""What a reader should know before acting on a study's prices."""

from collections.abc import Iterator
from statistics import NormalDist

import pandas as pd

from simstadium.errors import listing
from simstadium.report.tables import price_changes
from simstadium.runs.replications import Simulation
from simstadium.scenario import Scenario
from simstadium.scenario.schema import Segment
from simstadium.scenario.uncertainty import may_like_high_prices
from simstadium.search import Optimum

_LARGE_CHANGE = 0.5
_LARGE_ERROR = 0.005


def caveats_of(scenario: Scenario, has_intervals: bool = True) -> Iterator[str]:
    """Yield the caveats that hold for any prices in this scenario, as the reports word them.

    Parameters
    ----------
    scenario : Scenario
        A loaded scenario.
    has_intervals : bool, default True
        Whether to say what a gain's 95% interval covers.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.runs import caveats_of
    >>> next(caveats_of(ss.load_scenario("professional-club")))[:21]
    'This club is made up.'
    """
    if scenario.note:
        yield scenario.note
    if has_intervals:
        yield _reach_of_intervals(scenario)
    if any(not segment.has_outside_option and segment.size for segment in scenario.segments):
        yield "In this model, season customers change seats when prices rise but never walk away."
    yield from positive_coefficient_caveats(scenario)


def positive_coefficient_caveats(scenario: Scenario) -> Iterator[str]:
    shares = {segment.name: _share_drawn_to_high_prices(segment) for segment in scenario.segments}
    if attracted := [f"{name} ({share:.0%})" for name, share in shares.items() if share >= 0.01]:
        yield (
            "Some customers have a positive price coefficient, so a higher price attracts them: "
            f"{listing(attracted)}. Only a policy's constraints hold their prices down."
        )


def warnings_of(optimum: Optimum, simulation: Simulation, today: pd.DataFrame) -> Iterator[str]:
    """Yield the warnings about one policy's prices."""
    yield from optimum.notes
    name, (low, high) = optimum.policy.name, simulation.revenue_ci
    change = _changes(optimum, today)
    if optimum.policy.prices == "optimal" and change.abs().max() > _LARGE_CHANGE:
        yield _extrapolation(f"Policy {name} moves", change)
    if (
        simulation.engine == "compiled"
        and max(low - optimum.revenue, optimum.revenue - high) > _LARGE_ERROR * simulation.revenue
    ):
        yield (
            f"For policy {name}, the evaluator is more than {_LARGE_ERROR:.1%} from the "
            "simulator's interval. Trust the simulated figure."
        )


def frontier_warnings(points: list[Optimum], today: pd.DataFrame) -> Iterator[str]:
    """Yield a frontier's warnings, treating the first point separately as the one recommended."""
    yield from points[0].notes
    changes = {str(n): _changes(point, today) for n, point in enumerate(points, 1)}
    large = {n: change for n, change in changes.items() if change.abs().max() > _LARGE_CHANGE}
    if "1" in large:
        yield _extrapolation("Point 1 moves", large.pop("1"))
    if large:
        subject = "Points {} move" if len(large) > 1 else "Point {} moves"
        yield _extrapolation(subject.format(", ".join(large)), pd.concat(list(large.values())))


def _changes(optimum: Optimum, today: pd.DataFrame) -> "pd.Series[float]":
    return price_changes(optimum.prices, today)["change"].dropna()


def _extrapolation(subject: str, change: "pd.Series[float]") -> str:
    return (
        f"{subject} prices by {change.min():+.0%} to {change.max():+.0%}. "
        "Demand that far from today's is an extrapolation; max_change limits it."
    )


def _reach_of_intervals(scenario: Scenario) -> str:
    known = [segment.name for segment in scenario.segments if segment.estimates]
    covered = [doubt.name for doubt in scenario.doubts]
    covered += [f"the standard errors of {listing(known)}"] * bool(known)
    has_rivals = any(may_like_high_prices(s) or not s.has_outside_option for s in scenario.segments)
    if not covered and not has_rivals:
        return "The scenario states no uncertainty, so any interval covers only chance in the sale."
    if not covered:
        return (
            "The gain's 95% interval covers rival forms of the model. It does not cover error in "
            "the scenario's own coefficients, for which the scenario gives no figures."
        )
    return (
        f"The gain's 95% interval covers rival forms of the model, and {'; '.join(covered)}. It "
        "cannot cover what none of these describes, such as a resale market or a title run."
    )


def _share_drawn_to_high_prices(segment: Segment) -> float:
    mean, random = segment.utility.price, segment.random
    if random and "price" in random.names and "price" not in random.lognormal:
        position = random.names.index("price")
        if variance := random.covariance[position][position]:
            return NormalDist().cdf(mean / variance**0.5)
    return float(mean > 0)
