"""The club model, which fits all years at once, with renewals, and describes the coming season."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.calibration import assembly, uncertainty
from simstadium.calibration.backtest import Holdout, SegmentSales, SoldSeason, holdout_of
from simstadium.calibration.coming_season import Demand
from simstadium.calibration.plans import fit_plans
from simstadium.calibration.posterior import CurveFit, basis_of, median_curve, sampled
from simstadium.calibration.replay import Choices, replay, report_size
from simstadium.calibration.results import ESTIMATE_COLUMNS, Fitted
from simstadium.calibration.settings import ALL_AT_ONCE, Settings
from simstadium.calibration.single_game_doubts import (
    lapse_doubts,
    single_game_doubts,
    single_game_estimates,
    single_game_evidence,
    single_game_responses,
)
from simstadium.calibration.single_games import (
    SingleGameData,
    SingleGames,
    Variant,
    fit_single_games,
    rival_curves,
    single_game_data,
)
from simstadium.calibration.validation import (
    FEWEST_CUSTOMERS,
    ComparedSegment,
    InSample,
    Score,
    score_of,
    validate,
)
from simstadium.calibration.visits import Visits, fit_visits
from simstadium.errors import InputError, listing
from simstadium.exports import History
from simstadium.exports.audit import Audit, counted
from simstadium.progress import Progress
from simstadium.scenario.market import Curve

Singles = tuple[SingleGames, CurveFit] | None

_STEPS = 5
_EFFECTS = {
    "own seats": "each segment's own liking for seat categories",
    "own games": "each segment's own liking for games",
    "seats_left": "scarcity of seats",
    "quantity": "party size by price point",
}


def fit_club(
    form: str,
    history: History,
    settings: Settings,
    seed: int,
    audit: Audit,
    source: Path,
    progress: Progress,
) -> Fitted:
    """Fit plans, and single games in this `form`, and build the scenario with its doubts."""
    records, last, coming = history.records, history.records[-1], history.coming
    progress("Fitting", 0, _STEPS)
    samples: list[SingleGameData] = []
    for record in records if form == ALL_AT_ONCE else ():
        with audit.about(record.year if len(records) > 1 else None):
            own = replay(record, settings, audit, [g for g in record.groups if not g.is_season])
            samples += [single_game_data(each, seed, audit) for each in own]
    game_curves: list[CurveFit] = []
    singles = None
    if any(sample.replay.year == last.year for sample in samples):
        model, straight = fit_single_games(samples, settings)
        progress("Fitting", 1, _STEPS)
        singles = model, median_curve(game_curves := rival_curves(model, straight, settings))
    visits = _fit_visits(history, settings, form, singles)
    progress("Fitting", 2, _STEPS)
    plans = fit_plans(history, settings, audit)
    demand = Demand(history, singles, plans, visits, settings.priors.lapsed_share)

    venue, appeal = coming or last.venue, demand.appeal
    content = demand.content(False, audit)
    doubts: list[dict[str, Any]] = []
    from_data: dict[str, float] = {}
    tables, measures = ([plans.estimates()], [plans.responses]) if plans else ([], [])
    if singles and appeal is not None:
        evidence = single_game_evidence(demand, game_curves)
        doubts += single_game_doubts(demand, evidence, venue, appeal)
        from_data |= evidence.from_data
        tables.append(single_game_estimates(demand, venue, appeal))
        measures.append(partial(single_game_responses, evidence))
        audit.assumptions += _single_game_notes(demand)
        if not singles[1].mode.converged:
            audit.warnings.append(
                "The fit did not converge. Look at the back-test before trusting it."
            )
    if visits:
        doubts += visits.doubts()
        from_data |= visits.from_data
        tables.append(visits.estimates())
        measures.append(visits.responses)
        audit.assumptions += visits.notes()
        audit.warnings += visits.warnings()
        appeal = appeal or visits.appeal
    audit.warnings += uncertainty.prior_warnings(from_data, "game")
    if appeal is not None:
        audit.assumptions.append(_appeal_note(history, appeal.features))
    if plans:
        doubts += [*plans.doubts(), *lapse_doubts(demand, content)]
        from_data |= plans.from_data
    if sizes := list(_estimated_sizes(demand, audit)):
        tables.append(pd.DataFrame(sizes, columns=ESTIMATE_COLUMNS))
    prices_seen = assembly.prices_seen(venue, [r.venue for r in records], bool(plans))
    if visits and not singles:
        visits.widen(prices_seen)
    content |= {
        "note": _note(history, demand, from_data),
        "prices_seen": prices_seen,
        "doubts": doubts,
    }
    scenario = assembly.checked_scenario(content, settings, source)
    progress("Fitting", 3, _STEPS)
    responses = uncertainty.response_table(scenario, measures)
    progress("Fitting", 4, _STEPS)
    holdout = _holdout(demand, form, samples, settings, source)
    progress("Fitting", _STEPS, _STEPS)
    large = [
        s for s in samples if s.replay.year == last.year and len(s.choices) >= FEWEST_CUSTOMERS
    ]
    return Fitted(
        scenario,
        assembly.checked_scenario(demand.content(True, Audit()), settings, source),
        visits.as_sold(last) if visits else last,
        [*map(SegmentSales.of, demand.segments), *(visits.sales if visits else ())],
        demand.last_sale,
        pd.concat(tables, ignore_index=True),
        partial(
            validate,
            [ComparedSegment(each.name, each.choices, each.buyers_only) for each in large],
            partial(_fold, large, singles, settings),
            partial(_in_sample, large, singles, settings),
            seed,
            progress,
        ),
        responses,
        pd.DataFrame() if appeal is None else uncertainty.appeal_table(scenario, appeal),
        holdout,
        from_data,
        all([not singles or singles[1].mode.converged, not visits or visits.converged]),
        visits.tested_games if visits and not singles else 0,
    )


def _fit_visits(
    history: History, settings: Settings, form: str, singles: Singles, curve: Curve | None = None
) -> Visits | None:
    """Fit the fans who come for one game, on the price curve of any who decide all at once."""
    if singles:
        model, found = singles
        curve = Curve(found.power, model.usual_price, model.offset(found.mode.parameters))
    return fit_visits(history, settings, form == ALL_AT_ONCE, curve)


def _holdout(
    fitted: Demand,
    form: str,
    samples: list[SingleGameData],
    settings: Settings,
    source: Path,
) -> Holdout:
    """Forecast the last season from the earlier ones, given only its games, seats and prices."""
    *earlier, last = fitted.records
    if not earlier or not last.is_played.all():
        return Holdout()
    before, discarded_notes, singles = earlier[-1], Audit(), None
    known = [sample for sample in samples if sample.replay.year < last.year]
    if any(sample.replay.year == before.year for sample in known):
        model = SingleGames(known, settings, Variant(frozenset()))
        singles = model, CurveFit(1.0, 1.0, model.fit(1.0))
    seats = pd.Index(last.venue.categories["name"]).get_indexer(
        pd.Index(before.venue.categories["name"])
    )
    if (seats >= 0).all():  # Otherwise the seats have changed too much to be compared.
        coming = replace(
            last.venue,
            categories=last.venue.categories.iloc[seats].reset_index(drop=True),
            capacity=last.for_sale[:, seats],
            prices=last.venue.prices[:, seats],
            type_prices=last.venue.type_prices[:, :, seats],
        )
        history, curve = (
            History(earlier, coming),
            Curve(at=fitted.visits.curve.at) if fitted.visits else None,
        )
        plans = fit_plans(history, settings, discarded_notes)
        visits = _fit_visits(history, settings, form, singles, curve)
        demand = Demand(history, singles, plans, visits, settings.priors.lapsed_share)
        with suppress(InputError):
            content = demand.content(False, discarded_notes)
            if appeal := demand.appeal or (visits and visits.appeal):
                content["doubts"] = [appeal.doubt(coming.games)]
            scenario, past = (
                assembly.checked_scenario(each, settings, source)
                for each in (content, demand.content(True, discarded_notes))
            )
            sold = SoldSeason(before, past, demand.last_sale[0])
            if fitted.visits:
                before, last = map(fitted.visits.as_sold, (before, last))
            return holdout_of(scenario, before, last)._replace(scenario=scenario, earlier=sold)
    return Holdout()


def _estimated_sizes(demand: Demand, audit: Audit) -> Iterator[tuple[str, str, float, float, str]]:
    if demand.singles is None:
        return
    model, curve = demand.singles
    for found in (each for each in demand.segments if not each.is_season):
        error = None
        if found.size_basis == "estimated":
            sample = next(each for each in model.samples if each.replay is found.replay)
            panel = model.likelihood(sample, sample.choices, curve.power)
            drawn = [(1 / panel.chances_of_buying(each)).mean() for each in sampled(curve.mode, 40)]
            # From the parameters, and from the chance in who bought (Horvitz and Thompson).
            variance = np.var(drawn) * sample.size**2 + found.weights @ (found.weights - 1)
            yield found.name, "size", found.size, (error := float(np.sqrt(variance))), ""
        report_size(found, error, audit)


def _single_game_notes(demand: Demand) -> Iterator[str]:
    assert demand.singles is not None
    model = demand.singles[0]
    names = [found.name for found in demand.segments if not found.is_season]
    has_thresholds = any(sample.choices.thresholds for sample in model.samples)
    late = [name for name in names if has_thresholds and not model.shows_scarcity(name)]
    kept = model.variant.optional | ({"seats_left"} if late == names else set())
    if left_out := [words for kind, words in _EFFECTS.items() if kind not in kept]:
        yield f"The data do not support these effects, so they are left out: {'; '.join(left_out)}."
    if late:
        yield (
            f"{listing(late)}: some buy late, when fewer seats are left. An effect of scarcity "
            "cannot be told from that, so it is left out."
        )
    if loyal := [name for name in names if name in model.variant.one_price_taste]:
        yield (
            f"{listing(loyal)}: their choice between dear and cheap seats may be a liking for "
            "their own seats. So all are taken to mind price alike, and only real differences in "
            "price count."
        )
    last = demand.records[-1]
    if unplayed := np.array(last.venue.games, object)[~last.is_played].tolist():
        yield (
            f"{listing(unplayed, 6)} had not been played, so their appeal is that of the played "
            "games, unless their sales so far show more."
        )
    if alike := [f.name for f in demand.segments if not f.is_season and f.model == "MNL"]:
        yield f"{listing(alike)}: everyone is taken to have the same tastes."


def _appeal_note(history: History, features: list[str]) -> str:
    if history.coming is None:
        return (
            "No coming schedule was given, so the scenario repeats the last season's games. List "
            "the coming ones in a games table, and their prices in the price list."
        )
    source = f"their {listing(features)}" if features else "nothing but the past games' mean"
    return f"The coming games' appeal is forecast from {source}."


def _note(history: History, demand: Demand, from_data: dict[str, float]) -> str:
    records, singles = history.records, [found for found in demand.segments if not found.is_season]
    seasons = "one season" if len(records) == 1 else counted(len(records), "season")
    note = f"Fitted to {sum(record.tickets for record in records):,} tickets of {seasons}."
    if guessed := [name for name, share in from_data.items() if basis_of(share) == "prior"]:
        note += (
            f" The sales cannot tell how {listing(guessed)} respond to price: any gain from them "
            "rests on a prior, from other clubs' published figures."
        )
    return note + assembly.assumptions_note(singles, records[-1].venue)


def _variants(
    samples: list[SingleGameData], singles: Singles, settings: Settings
) -> list[tuple[SingleGames, np.ndarray]]:
    """Fit the pooled logit, the logit by segment and, if tastes vary, the mixed logit."""
    assert singles is not None
    (whole, curve), plain = singles, replace(singles[0].variant, has_tastes=False)
    found = []
    for variant in (replace(plain, is_pooled=True), plain, whole.variant):
        model = SingleGames(samples, settings, variant)
        start = model.start_from(whole, curve.mode.parameters) if variant.has_tastes else None
        found.append((model, model.fit(curve.power, start).parameters))
    return found[: 2 + (found[-1][0].has_tastes)]


def _scored(
    model: SingleGames, values: np.ndarray, sample: SingleGameData, choices: Choices, power: float
) -> Score:
    panel = model.likelihood(sample, choices, power)
    chances = panel.chances(values) * (choices.times_offered > 0)
    weights = 1 / panel.chances_of_buying(values) if sample.buyers_only else np.ones(len(choices))
    return score_of(
        choices, panel.at(values)[0], np.column_stack([chances, 1 - chances.sum(axis=1)]), weights
    )


def _fold(
    samples: list[SingleGameData],
    singles: Singles,
    settings: Settings,
    known: list[Choices],
    held: list[Choices],
) -> Iterator[list[Score]]:
    assert singles is not None
    halves = [sample._replace(choices=own) for sample, own in zip(samples, known, strict=True)]
    variants = _variants(halves, singles, settings)
    for sample, other in zip(samples, held, strict=True):
        own = variants[: 2 + sample.shows_tastes]
        yield [_scored(model, values, sample, other, singles[1].power) for model, values in own]


def _in_sample(samples: list[SingleGameData], singles: Singles, settings: Settings) -> InSample:
    assert singles is not None
    variants = _variants(samples, singles, settings)
    return InSample(
        [
            [_scored(*fit, s, s.choices, singles[1].power).log_likelihood for fit in variants]
            for s in samples
        ],
        [[np.nan] * len(variants)] * len(samples),
        [len(values) for _, values in variants],
        [len(variants) > 2 and sample.shows_tastes for sample in samples],
    )
