"""The cross-validation of the demand of customers who decide on all games at once.

It compares a pooled logit, a logit by segment and the mixed logit, by likelihood and by the paper's
measure of error.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.replay import NONE, Choices
from simstadium.calibration.segment_logits import SegmentLogit
from simstadium.exports.venue import Venue
from simstadium.progress import Progress

_LARGE_SHARE = 0.05

MODELS = ("pooled MNL", "segment MNL", "mixed logit")
ALL_SEGMENTS = "(all)"
FEWEST_CUSTOMERS = 100


class Score(NamedTuple):
    """A score's arrays are by product and option: each seat category, and then not buying."""

    log_likelihood: float
    predicted: np.ndarray
    observed: np.ndarray
    predicted_tickets: np.ndarray
    observed_tickets: np.ndarray
    offered: np.ndarray


def score(model: SegmentLogit, choices: Choices, buyers_only: bool) -> Score:
    """Score one of the paper's models on some choices."""
    chances = _chances(model, choices)
    row, product = np.nonzero(choices.choice_set != NONE)
    choice_set, chosen = choices.choice_set[row, product], choices.chosen[row, product]
    weights = np.ones(len(choices))
    if model.random and model.fit is not None:
        table = choices.table(model.terms)
        value = float(model.fit.log_likelihoods(table).sum())
        if buyers_only:
            weights = model.fit.market_size(table).weights.sort_index().to_numpy()
    else:
        logs = np.log(np.maximum(chances, 1e-300))
        if buyers_only:
            weights = 1 / np.maximum(-np.expm1(np.bincount(row, logs[choice_set, -1])), 1e-300)
        value = float(logs[choice_set, chosen].sum() + np.log(weights).sum())
    return score_of(choices, value, chances, weights)


def score_of(choices: Choices, value: float, chances: np.ndarray, weights: np.ndarray) -> Score:
    """Build a score from a log-likelihood, the options' probabilities and each row's weight."""
    row, product = np.nonzero(choices.choice_set != NONE)
    choice_set, chosen = choices.choice_set[row, product], choices.chosen[row, product]
    # Among buyers, each purchase is likelier by one over the chance of buying at all.
    expected = np.bincount(choice_set, weights[row], len(chances))[:, None] * chances
    counts = np.zeros_like(expected)
    np.add.at(counts, (choice_set, chosen), 1)
    expected[:, -1] = counts.sum(axis=1) - expected[:, :-1].sum(axis=1)
    of_product = np.equal.outer(np.arange(len(choices.venue.products)), choices.product).astype(
        float
    )
    offered = np.column_stack([choices.times_offered, counts.sum(axis=1)])
    by_ticket = of_product * choices.tickets
    return Score(
        value,
        of_product @ expected,
        of_product @ counts,
        by_ticket @ expected,
        by_ticket @ counts,
        of_product @ offered > 0,
    )


def _chances(model: SegmentLogit, choices: Choices) -> np.ndarray:
    """Return the model's probabilities, by choice set and option."""
    offered = choices.times_offered > 0
    chances = offered / (offered.sum(axis=1, keepdims=True) + 1)
    if model.fit is not None:
        table = choices.choice_set_table(model.terms, np.flatnonzero(offered.any(axis=1)))
        chances[offered] = model.fit.predict(table)
    return np.column_stack([chances, 1 - chances.sum(axis=1)])


def share_errors(
    predicted: np.ndarray, observed: np.ndarray, offered: np.ndarray
) -> dict[str, float]:
    """Compare predicted and observed shares of the options, of which the last is not buying."""
    guess, truth = predicted[offered] / observed.sum(), observed[offered] / observed.sum()
    error = np.abs(guess - truth)
    large = np.flatnonzero(truth[:-1] > _LARGE_SHARE * truth[:-1].sum())
    return {
        "mae": error.mean(),
        "smape": (error / np.maximum((np.abs(guess) + truth) / 2, 1e-300)).mean(),
        "mape_half": (error / (truth + 0.5)).mean(),
        "mape_large": (error[large] / truth[large]).mean() if len(large) else np.nan,
    }


def game_errors(scored: Score, venue: Venue) -> pd.DataFrame:
    def relative(guess: float, truth: float) -> float:
        return abs(guess / truth - 1) if truth else np.nan

    rows = []
    for game in np.flatnonzero(scored.offered.any(axis=1)):
        predicted, observed = scored.predicted[game], scored.observed[game]
        tickets = scored.predicted_tickets[game, :-1], scored.observed_tickets[game, :-1]
        rows.append(
            {"game": venue.games[game]}
            | share_errors(predicted, observed, scored.offered[game])
            | {
                "ape_no_purchase": relative(predicted[-1], observed[-1]),
                "ape_revenue": relative(*(each @ venue.prices[game] for each in tickets)),
            }
        )
    return pd.DataFrame(rows)


class Validation(NamedTuple):
    comparison: pd.DataFrame  # Table 9
    cross_validation: pd.DataFrame  # Table 10
    by_game: pd.DataFrame  # Table 13, whose means are Table 11


NO_VALIDATION = Validation(pd.DataFrame(), pd.DataFrame(), pd.DataFrame())


class ComparedSegment(NamedTuple):
    """This is a segment whose models are compared."""

    name: str
    sample: Choices
    buyers_only: bool


class InSample(NamedTuple):
    """These figures are by segment and model.

    A segment without a mixed logit has its MNL's figures twice.
    """

    log_likelihoods: list[list[float]]
    parameters: list[list[float]]  # NaN for a model whose parameters serve every segment
    totals: list[int]  # [model]: its parameters over all segments
    is_mixed: list[bool]


FoldScorer = Callable[[list[Choices], list[Choices]], Iterator[list[Score]]]
"""It fits to each segment's first half, and gives the segments' scores on the second, by model."""


def validate(
    compared: Sequence[ComparedSegment],
    fold: FoldScorer,
    in_sample: Callable[[], InSample],
    seed: int,
    progress: Progress,
) -> Validation:
    if not compared:
        return NO_VALIDATION
    rng = np.random.default_rng(seed)
    halves = [
        [e.sample.take(np.sort(half)) for half in np.array_split(rng.permutation(len(e.sample)), 2)]
        for e in compared
    ]
    held_out: dict[tuple[str, str], list[Score]] = {}
    progress("Cross-validating", 0, 2 * len(compared))
    for turn in range(2):
        folds = fold([own[turn] for own in halves], [own[1 - turn] for own in halves])
        for number, (segment_data, scores) in enumerate(zip(compared, folds, strict=True), 1):
            for name, scored in zip(MODELS, scores, strict=False):
                held_out.setdefault((segment_data.name, name), []).append(scored)
            progress("Cross-validating", turn * len(compared) + number, 2 * len(compared))
    overall = [
        {"segment": segment, "model": name, "log_likelihood": sum(s.log_likelihood for s in folds)}
        | pd.DataFrame(
            [share_errors(s.predicted.sum(0), s.observed.sum(0), s.offered.max(0)) for s in folds]
        )
        .mean()
        .to_dict()
        for (segment, name), folds in held_out.items()
    ]
    games = [
        pd.concat([game_errors(s, compared[0].sample.venue) for s in folds])
        .groupby("game", sort=False)
        .mean()
        .reset_index()
        .assign(segment=segment, model=name)
        for (segment, name), folds in held_out.items()
    ]
    by_game = pd.concat(games, ignore_index=True).set_index(["segment", "model"]).reset_index()
    comparison = pd.DataFrame(_comparison(compared, in_sample()))
    return Validation(comparison, pd.DataFrame(overall), by_game)


def _comparison(
    compared: Sequence[ComparedSegment], fitted: InSample
) -> Iterator[dict[str, object]]:
    """Yield the paper's Table 9.

    A model whose parameters serve every segment has AIC and BIC only in total.
    """
    nulls = [
        score(SegmentLogit(None, []), e.sample, e.buyers_only).log_likelihood for e in compared
    ]
    situations = [int((segment_data.sample.choice_set != NONE).sum()) for segment_data in compared]
    for n, segment_data in enumerate(compared):
        for model, name in enumerate(MODELS[: 2 + fitted.is_mixed[n]]):
            value, count = fitted.log_likelihoods[n][model], fitted.parameters[n][model]
            yield _row(segment_data.name, name, value, nulls[n], count, situations[n])
    for model, name in enumerate(MODELS[: 2 + any(fitted.is_mixed)]):
        value = sum(values[model] for values in fitted.log_likelihoods)
        yield _row(ALL_SEGMENTS, name, value, sum(nulls), fitted.totals[model], sum(situations))


def _row(
    segment: str, model: str, value: float, null: float, parameters: float, situations: float
) -> dict[str, object]:
    return {
        "segment": segment,
        "model": model,
        "log_likelihood": value,
        "mcfadden_r2": 1 - value / null if null else np.nan,
        "aic": 2 * parameters - 2 * value,
        "bic": parameters * np.log(situations) - 2 * value,
    }
