"""The club model's uncertainty: the scenario's doubts, and the tables that report them."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.assembly import rounded, rounded_matrix
from simstadium.calibration.coming_season import AppealForecast, Demand
from simstadium.calibration.posterior import CurveFit, doubt_of, sampled, share_from_data
from simstadium.calibration.renewals import YEAR
from simstadium.calibration.results import ESTIMATE_COLUMNS
from simstadium.evaluation.uncertainty import doubted_markets, gain_interval
from simstadium.exports.venue import Venue
from simstadium.scenario import Market, Scenario, market_of
from simstadium.scenario.demand import UnconstrainedDemand

OUTSIDE_OPTION_SD = 0.15
"""The assumed deviation of the log of how much price keeps fans at home, against what their choice
among seats implies. In a logit the two are tied; among real fans they need not be."""

NEW_BUYERS_SD = 0.3
"""The same for new season buyers against holders, since those who did not join are not seen."""

_MOSTLY = 0.75
_MOST_SEGMENTS_IN_FULL = 10  # With more, the spreads of their tastes would swell the file.
_DRAWS_FOR_ERRORS = 60


class Evidence(NamedTuple):
    """This holds the rival curves, and the share of each elasticity's prior variance that data
    removed.
    """

    curves: list[CurveFit]
    from_data: dict[str, float]

    @property
    def kind(self) -> str:
        return "estimates" if np.mean(list(self.from_data.values())) >= 0.5 else "prior"


def basis_of(share: float) -> str:
    return "data" if share >= _MOSTLY else "prior" if share < 1 - _MOSTLY else "data and prior"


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


def season_evidence(demand: Demand, curves: list[CurveFit]) -> Evidence:
    assert demand.renewals is not None
    model, shares = demand.renewals[0], {}
    for name in model.last:
        place = model.parameters.place["price", name]
        logs = [curve.mode.parameters[place] for curve in curves]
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
    yield {
        "name": "the coming games' appeal",
        "kind": "appeal",
        "names": [f"game.{game}" for game in venue.games],
        "covariance": rounded_matrix(appeal.covariance),
    }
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


def season_doubts(demand: Demand, evidence: Evidence) -> Iterator[dict[str, Any]]:
    assert demand.renewals is not None
    model, curve = demand.renewals
    new = {name: demand.new_buyers(name) for name in model.last}

    def numbers(power: float, values: np.ndarray) -> dict[str, float]:
        sensitivities = {
            f"{own}: price": model.log_sensitivity(values, n) for n in new for own in (n, new[n])
        }
        return {"price_curve.season.power": power} | sensitivities

    yield doubt_of("season customers' response to price", evidence.kind, evidence.curves, numbers)
    yield {
        "name": "new season buyers' response to price",
        "kind": "prior",
        "names": [f"{name}: price" for name in new.values()],
        "covariance": rounded_matrix(np.full((len(new),) * 2, NEW_BUYERS_SD**2)),
    }
    years = len({change.after.year for change in model.changes})
    places = [model.parameters.place["renewing", name] for name in new]
    unknown = YEAR**2 / years if years else curve.mode.covariance[places[0], places[0]]
    yield {
        "name": "how many renew and join next season",
        "kind": "appeal" if years else "prior",
        "names": [f"{name}: season" for name in (*new, *new.values())],
        "covariance": rounded_matrix(
            np.kron(np.eye(2), np.full((len(new),) * 2, YEAR**2 + unknown))
        ),
    }


def lapse_doubts(demand: Demand, content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    stated = {segment["name"] for segment in content["segments"] if segment.get("lapsed")}
    if lapsing := {name: own for name, own in demand.lapsing().items() if name in stated}:
        assert demand.renewals is not None
        yield {
            "name": "how many who lapse buy single games",
            "kind": "estimates" if demand.renewals[0].changes else "prior",
            "names": [f"{name}: lapsed.share" for name in lapsing],
            "standard_errors": [rounded(each.standard_error) for each in lapsing.values()],
        }


def estimate_table(demand: Demand, venue: Venue, appeal: AppealForecast | None) -> pd.DataFrame:
    """List the scenario's coefficients, with their deviations over draws from the posterior."""

    def table(*draws: np.ndarray | None) -> pd.Series:
        named = demand.coefficients(venue, appeal, False, draws)
        return pd.Series(
            {(name, term): value for name, own in named for term, value in own.items()}
        )

    draws: list[Any] = [
        sampled(fit[1].mode, _DRAWS_FOR_ERRORS) if fit else []
        for fit in (demand.renewals, demand.singles)
    ]
    values, variances = (
        table(None, None),
        pd.concat([table(*pair) for pair in zip_longest(*draws)], axis=1).var(axis=1),
    )
    if appeal is not None:
        unknown = dict(
            zip((f"game.{game}" for game in venue.games), appeal.covariance.diagonal(), strict=True)
        )
        variances += [unknown.get(term, 0) for _, term in variances.index]
    found = pd.concat([values, variances**0.5], axis=1).reset_index().assign(dropped="")
    return found.set_axis(ESTIMATE_COLUMNS, axis=1)


def response_table(scenario: Scenario, demand: Demand, from_data: dict[str, float]) -> pd.DataFrame:
    """List elasticities and renewal rates at today's prices, with their 95% intervals."""
    market, names = market_of(scenario), [segment.name for segment in scenario.segments]
    renewals = demand.renewals[0] if demand.renewals else None

    def measured(market: Market) -> Iterator[tuple[tuple[str, str, str], float]]:
        for found in demand.segments:
            name, own = found.name, [names.index(found.name)]
            own += [names.index(demand.new_buyers(name))] if found.is_season else []
            parts = [UnconstrainedDemand(market, number) for number in own]
            tickets = [
                market.scenario.segments[n].size * p.shares().sum() + 1e-9
                for n, p in zip(own, parts, strict=True)
            ]
            elasticity = float(np.average([part.elasticity() for part in parts], weights=tickets))
            yield (name, "elasticity", basis_of(from_data[name])), elasticity
            if found.is_season and renewals is not None:
                basis = "data" if renewals.is_seen(name) else "prior"
                yield (name, "renewal_rate", basis), float(parts[0].shares().sum())
                if lapsed := market.scenario.segments[own[0]].lapsed:
                    yield (name, "lapsed_share", basis), lapsed.share

    drawn = pd.DataFrame([dict(measured(each)) for each in doubted_markets(market)])
    rows = [
        (name, measure, value, *gain_interval(drawn[name, measure, basis].to_numpy()), basis)
        for (name, measure, basis), value in measured(market)
    ]
    return pd.DataFrame(rows, columns=["segment", "measure", "estimate", "low", "high", "basis"])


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
