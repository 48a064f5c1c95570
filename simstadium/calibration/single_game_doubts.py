"""The uncertainty of single games under the all-at-once form, as doubts and as rows of tables."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstadium.calibration.appeal import AppealForecast
from simstadium.calibration.assembly import rounded, rounded_matrix
from simstadium.calibration.coming_season import Demand
from simstadium.calibration.posterior import (
    OUTSIDE_OPTION_SD,
    CurveFit,
    Evidence,
    basis_of,
    doubt_of,
    sampled,
    share_from_data,
)
from simstadium.calibration.uncertainty import DRAWS_FOR_ERRORS, Response, estimate_table
from simstadium.exports.venue import Venue
from simstadium.scenario import Market
from simstadium.scenario.demand import UnconstrainedDemand

_MOST_SEGMENTS_IN_FULL = 10  # With more, the spreads of their tastes would swell the file.


def single_game_evidence(demand: Demand, curves: list[CurveFit]) -> Evidence:
    assert demand.singles is not None
    model, shares = demand.singles[0], {}
    found = [model.elasticities(curve.power, curve.mode.parameters) for curve in curves]
    for name in (each.name for each in demand.segments if not each.is_season):
        place, logs = model.parameters.place["price", name], [np.log(-each[name]) for each in found]
        shares[name] = share_from_data(
            curves, logs, place, model.parameters.covariance[place, place]
        )
    return Evidence(curves, shares)


def single_game_doubts(
    demand: Demand, evidence: Evidence, venue: Venue, appeal: AppealForecast
) -> Iterator[dict[str, Any]]:
    assert demand.singles is not None
    model, names = demand.singles[0], list(evidence.from_data)

    def numbers(power: float, values: np.ndarray) -> dict[str, float]:
        found = {"price_curve.game.power": power}
        is_in_full = len(names) <= _MOST_SEGMENTS_IN_FULL
        for name in names:
            tastes = model.tastes(values, name)
            tastes = (tastes if is_in_full else {}) | {"price": float(np.log(-tastes["price"]))}
            found |= {f"{name}: {key}": value for key, value in tastes.items()}
        return found | ({"price_curve.game.offset": model.offset(values)} if is_in_full else {})

    yield doubt_of("single-game buyers' response to price", evidence.kind, evidence.curves, numbers)
    yield {
        "name": "how far higher prices keep fans at home",
        "kind": "form",
        "names": [f"{name}: price" for name in names],
        "covariance": rounded_matrix(np.full((len(names),) * 2, OUTSIDE_OPTION_SD**2)),
    }
    yield appeal.doubt(venue.games)
    seats = venue.categories["name"]
    chosen = pd.concat(
        sample.choices.venue.categories["name"].iloc[sample.replay.group.orders["seat"]]
        for sample in model.samples
    )
    yield {
        "name": "the seats' appeal",
        "names": [f"seat_category.{seat}" for seat in seats],
        "standard_errors": [
            rounded(e) for e in (chosen.value_counts().reindex(seats, fill_value=0) + 1) ** -0.5
        ],
    }


def lapse_doubts(demand: Demand, content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if demand.plans is None:
        return
    stated = {segment["name"] for segment in content["segments"] if segment.get("lapsed")}
    lapsing = [
        (holders, name, own.standard_error)
        for name, own in demand.lapsing().items()
        for holders in demand.plans.holders_of(name)
        if holders in stated
    ]
    if lapsing:
        holders, segments, errors = map(np.array, zip(*lapsing, strict=True))
        doubt = {
            "name": "how many who lapse buy single games",
            "kind": "estimates" if demand.plans.renewals.changes else "prior",
            "names": [f"{name}: lapsed.share" for name in holders],
        }
        if len(set(segments)) == len(segments):
            yield doubt | {"standard_errors": [rounded(error) for error in errors]}
        else:  # One share serves the holders of all plans.
            shared = np.equal.outer(segments, segments) * np.outer(errors, errors)
            yield doubt | {"covariance": rounded_matrix(shared)}


def single_game_estimates(demand: Demand, venue: Venue, appeal: AppealForecast) -> pd.DataFrame:
    assert demand.singles is not None
    mode = demand.singles[1].mode
    return estimate_table(
        partial(demand.coefficients, venue, appeal),
        mode.parameters,
        sampled(mode, DRAWS_FOR_ERRORS),
        appeal.variances(venue.games),
    )


def single_game_responses(evidence: Evidence, market: Market) -> Iterator[Response]:
    names = [segment.name for segment in market.scenario.segments]
    for name, share in evidence.from_data.items():
        elasticity = UnconstrainedDemand(market, names.index(name)).elasticity()
        yield Response(name, "elasticity", basis_of(share), elasticity)
