"""The tables that report a fit's estimates and responses with their uncertainty."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.appeal import AppealForecast
from simstadium.calibration.posterior import basis_of
from simstadium.calibration.results import ESTIMATE_COLUMNS
from simstadium.errors import listing
from simstadium.evaluation.uncertainty import doubted_markets, gain_interval
from simstadium.scenario import Market, Scenario, market_of

DRAWS_FOR_ERRORS = 60


class Response(NamedTuple):
    """This is one measure of a segment, such as its elasticity, in one market."""

    segment: str
    measure: str
    basis: str
    value: float


def estimate_table(
    coefficients: Callable[[np.ndarray], Iterable[tuple[str, dict[str, float]]]],
    mode: np.ndarray,
    draws: np.ndarray,
    unknown: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """List each segment's `coefficients` at the `mode`, with their deviations over the `draws`.

    `unknown` has any further variance, by term.
    """
    rows = [(name, term, v) for name, own in coefficients(mode) for term, v in own.items()]
    drawn = [[v for _, own in coefficients(each) for v in own.values()] for each in draws]
    variances = np.var(drawn, axis=0, ddof=1) + [(unknown or {}).get(row[1], 0) for row in rows]
    found = pd.DataFrame(rows).assign(standard_error=variances**0.5, dropped="")
    return found.set_axis(ESTIMATE_COLUMNS, axis=1)


def response_table(
    scenario: Scenario, measures: Sequence[Callable[[Market], Iterable[Response]]]
) -> pd.DataFrame:
    """List some `measures` at today's prices, with their 95% intervals over the doubts."""

    def measured(market: Market) -> list[Response]:
        return [response for measure in measures for response in measure(market)]

    market = market_of(scenario)
    drawn = np.array([[own.value for own in measured(each)] for each in doubted_markets(market)])
    rows = [
        (own.segment, own.measure, own.value, *gain_interval(values), own.basis)
        for own, values in zip(measured(market), drawn.T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["segment", "measure", "estimate", "low", "high", "basis"])


def prior_warnings(from_data: dict[str, float], kind: str) -> Iterator[str]:
    """Warn of the segments whose elasticity is the prior's. `kind` is "game" or "season"."""
    if names := [name for name, share in from_data.items() if basis_of(share) == "prior"]:
        yield (
            f"{listing(names)}: the sales hardly show how they respond to price, so the "
            "elasticity comes from the prior, which rests on other clubs' published figures. "
            f"If you know better, set {kind}_elasticity under [priors] in fit.toml."
        )


def appeal_table(scenario: Scenario, appeal: AppealForecast) -> pd.DataFrame:
    """List each coming game's effect against the mean game, over the single-game customers."""
    singles = [segment for segment in scenario.segments if segment.channel != "season"]
    effects = [[segment.utility.game[game] for game in scenario.game_names] for segment in singles]
    mean = np.average(effects, 0, [segment.size + 1 for segment in singles])
    mean, margin = mean - mean.mean(), 1.96 * np.sqrt(appeal.covariance.diagonal())
    return pd.DataFrame(
        {
            "game": scenario.game_names,
            "category": [game.priced_as for game in scenario.games],
            "appeal": mean,
            "low": mean - margin,
            "high": mean + margin,
        }
    )
