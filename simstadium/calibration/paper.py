"""The paper's model, which fits each segment on its own, from one season."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.calibration import assembly
from simstadium.calibration.backtest import SegmentSales
from simstadium.calibration.replay import Choices, pooled, replay
from simstadium.calibration.results import ESTIMATE_COLUMNS, Fitted
from simstadium.calibration.segment_logits import (
    SegmentFit,
    SegmentLogit,
    candidate_terms,
    estimate_segment,
    estimates_of,
    fit_plain,
    in_pairs,
    mixed_models,
    price_warnings,
    taste_assumptions,
    within_memory,
)
from simstadium.calibration.settings import Settings
from simstadium.calibration.validation import (
    FEWEST_CUSTOMERS,
    ComparedSegment,
    InSample,
    Score,
    score,
    validate,
)
from simstadium.errors import listing
from simstadium.exports import History
from simstadium.exports.audit import Audit
from simstadium.exports.history import Record
from simstadium.progress import Progress
from simstadium.scenario.terms import nested

_FOLD_DRAWS = 128


def fit_paper(
    history: History,
    settings: Settings,
    seed: int,
    audit: Audit,
    source: Path,
    progress: Progress,
) -> Fitted:
    """Fit each segment of the last season, and build the scenario of that season."""
    record = _with_seats_told_apart(history.records[-1], audit)
    if len(history.records) > 1 or history.coming is not None:
        audit.warnings.append(
            f'With model = "paper", only the season of {record.year} is fitted and described.'
        )
    replays = replay(record, settings, audit)
    fits: list[SegmentFit] = []
    own_notes = [Audit() for _ in replays]  # They are joined in order, whichever fit ends first.
    progress("Fitting", 0, len(replays))
    for found in in_pairs(
        partial(estimate_segment, each, settings, seed, notes)
        for each, notes in zip(replays, own_notes, strict=True)
    ):
        audit.assumptions += own_notes[len(fits)].assumptions
        audit.warnings += own_notes[len(fits)].warnings
        fits.append(found)
        audit.warnings += price_warnings(found)
        if settings.tastes == "random":
            audit.assumptions += taste_assumptions(found)
        progress("Fitting", len(fits), len(replays))
    scenario = assembly.checked_scenario(_content(record, fits, audit), settings, source)
    estimates = pd.DataFrame([row for f in fits for row in _estimates(f)], columns=ESTIMATE_COLUMNS)
    large = [f for f in fits if not f.sample.is_season and len(f.sample) >= FEWEST_CUSTOMERS]
    overall = cache(partial(_fit_pooled, [found.sample for found in large], large, settings, seed))
    validation = partial(
        validate,
        [ComparedSegment(found.name, found.sample, found.plain.buyers_only) for found in large],
        partial(_fold, large, overall, settings, seed),
        partial(_in_sample, large, overall),
        seed,
        progress,
    )
    segments = [found.segment for found in fits]
    days, opening = assembly.sale_windows(segments)
    sale = opening, max((last for _, last in days.values()), default=0.0)
    return Fitted(
        scenario,
        scenario,
        history.records[-1],
        [*map(SegmentSales.of, segments)],
        sale,
        estimates,
        validation,
    )


def _with_seats_told_apart(record: Record, audit: Audit) -> Record:
    seats = record.venue.categories
    alike = seats["distance"].nunique() == 1 and seats["direction"].nunique() == 1
    if not (alike and seats["price_point"].nunique() > 1):
        return record
    audit.assumptions.append(
        "No distance or direction tells good seats from poor ones, and price would be credited "
        "with the difference. So each price point has an effect of its own, kept as a direction."
    )
    seats = seats.assign(direction=seats["price_point"])
    return replace(record, venue=replace(record.venue, categories=seats))


def _content(record: Record, fits: list[SegmentFit], audit: Audit) -> dict[str, Any]:
    venue, windows = record.venue, assembly.sale_windows([found.segment for found in fits])[0]
    segments = [
        assembly.segment_content(
            f.segment, venue, windows.get(f.name), f.replay.allowed, f.replay.parties.limit
        )
        | _tastes(f)
        for f in fits
    ]
    assembly.settle_channels(segments, audit)
    note = f"Fitted to {record.tickets:,} tickets of one season."
    singles = [found for found in fits if not found.sample.is_season]
    if unidentified := [found.name for found in singles if "price" not in found.best.terms]:
        note += (
            f" The data gave no price coefficient for {listing(unidentified)}: any gain from them "
            "is not real."
        )
    content = assembly.venue_content(venue, record.for_sale, None)
    assembly.add_seat_details(content["seat_categories"], venue, record.for_sale)
    return content | {
        "note": note + assembly.assumptions_note([found.segment for found in singles], venue),
        "prices_seen": assembly.prices_seen(venue, [venue], len(singles) < len(fits)),
        "segments": segments,
    }


def _tastes(found: SegmentFit) -> dict[str, Any]:
    if (fit := found.best.fit) is None:
        return {"utility": {"price": 0.0}}
    fitted = {term: assembly.rounded(fit.coefficients[term]) for term in found.best.terms}
    errors = estimates_of(found)[1]
    content = {
        "utility": nested({"price": 0.0} | fitted),
        "estimates": {
            "names": errors.index.tolist(),
            "covariance": assembly.rounded_matrix(errors.to_numpy()),
        },
    }
    if found.best.random:
        covariance = assembly.rounded_matrix(fit.taste_covariance.to_numpy())
        content["random"] = {"names": found.best.random, "covariance": covariance}
    return content


def _estimates(found: SegmentFit) -> Iterator[tuple[str, str, float, float, str]]:
    values, covariance = estimates_of(found)
    errors = np.sqrt(np.diagonal(covariance).clip(0))
    for term, value, error in zip(values.index, values, errors, strict=True):
        yield found.name, term, value, error, ""
    for term, reason in found.best.dropped.items():
        yield found.name, term, np.nan, np.nan, reason


def _fold(
    fits: list[SegmentFit],
    overall: Callable[[], SegmentLogit],
    settings: Settings,
    seed: int,
    known: list[Choices],
    held: list[Choices],
) -> Iterator[list[Score]]:
    def scores(found: SegmentFit, own: Choices, other: Choices) -> list[Score]:
        buyers_only = found.plain.buyers_only
        models = [plain := fit_plain(own, found.plain.terms, buyers_only, [found.plain])]
        if found.best.random:
            draws = min(settings.draws, _FOLD_DRAWS)
            models.append(next(mixed_models(own, plain, draws, seed, [found.best]), plain))
        return [score(model, other, buyers_only) for model in models]

    def pooled_scores() -> list[Score]:
        common = _fit_pooled(known, fits, settings, seed, [overall()])
        return [score(common, o, f.plain.buyers_only) for f, o in zip(fits, held, strict=True)]

    segments = [partial(scores, *each) for each in zip(fits, known, held, strict=True)]
    *own, common = in_pairs([*segments, partial(pooled_scores)])
    for first, others in zip(common, own, strict=True):
        yield [first, *others]


def _fit_pooled(
    parts: list[Choices],
    fits: list[SegmentFit],
    settings: Settings,
    seed: int,
    near: Sequence[SegmentLogit] = (),
) -> SegmentLogit:
    """Fit one logit to all segments, using buyers alone if any segment records only buyers."""
    everyone, buyers_only = pooled(parts), any(found.plain.buyers_only for found in fits)
    terms = candidate_terms(everyone, settings.quantity_seats_left)[0]
    if buyers_only:
        everyone = everyone.take(np.flatnonzero(everyone.bought))
    return fit_plain(within_memory(everyone, len(terms), 0, seed), terms, buyers_only, near)


def _in_sample(fits: list[SegmentFit], overall: Callable[[], SegmentLogit]) -> InSample:
    common = overall()

    def scored(model: SegmentLogit, found: SegmentFit) -> float:
        if model is not common and model.fit is not None:
            return model.fit.log_likelihood
        return score(model, found.sample, found.plain.buyers_only).log_likelihood

    counts = [[len(m.fit.coefficients) if m.fit else 0 for m in (f.plain, f.best)] for f in fits]
    return InSample(
        [[scored(model, f) for model in (common, f.plain, f.best)] for f in fits],
        [[np.nan, *(count or np.nan for count in own)] for own in counts],
        [len(common.terms), *np.sum(counts, axis=0)],
        [bool(found.best.random) for found in fits],
    )
