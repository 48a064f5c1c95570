"""One segment's logit and mixed logit, with only the terms that its choices identify."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from statistics import NormalDist
from typing import TypeVar

import numpy as np
import pandas as pd

from simstadium.calibration.replay import (
    NONE,
    Choices,
    FittedSegment,
    Replay,
    market_size,
    report_size,
)
from simstadium.calibration.settings import Settings
from simstadium.choice import ConvergenceWarning, LogitFit, MarketSize, NotIdentified, fit_logit
from simstadium.choice.fitting import without_blas_threads
from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.numerics import padded_length
from simstadium.numerics.threads import in_threads, spare_threads
from simstadium.scenario.checks import spread_names

Result = TypeVar("Result")

RANDOM_TERMS = ("price", "distance")

_VAGUE = 1.5  # A standard error, in utility, past which an insignificant estimate is noise.
_USUAL_PARTY_SHARE = 0.95

_MOST_NUMBERS = 80_000_000  # In one fit's table: 640 MB.
_MOST_RELATIVE_ERROR, _LARGEST_MARKET = 0.5, 20

_LITTLE_VARIATION = 0.05
_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class SegmentLogit:
    fit: LogitFit | None  # None if no term is left, and every option is equally likely.
    terms: list[str]
    buyers_only: bool = False
    dropped: dict[str, str] = field(default_factory=dict)  # Each with its reason.
    stands_for: list[str] = field(default_factory=list)  # Dropped terms that price has absorbed.

    @property
    def random(self) -> list[str]:
        return self.fit.taste_covariance.index.tolist() if self.fit else []


def candidate_terms(choices: Choices, interaction: bool) -> tuple[list[str], dict[str, str]]:
    """List the terms of the paper's Table 4 by priority, and those dropped before fitting."""
    offered = choices.times_offered
    seats = choices.venue.categories[offered.any(axis=0)]
    products = np.unique(choices.product[offered.any(axis=1)])
    directions = sorted(
        seats["direction"].unique(), key=lambda name: name.casefold() not in ("", "west")
    )
    terms = (
        []
        if choices.is_season
        else [f"game.{choices.venue.games[product]}" for product in products]
    )
    terms += ["price", *(f"direction.{name}" for name in directions[1:] if name)]
    terms += ["distance"] * (choices.venue.categories["distance"].nunique() > 1)
    terms += [f"seats_left.{threshold}" for threshold in choices.thresholds]
    by_party = [
        f"quantity.{point}" for point in seats["price_point"].unique()[int(choices.is_season) :]
    ]
    if interaction and choices.thresholds:
        by_party.append(f"quantity_seats_left.{choices.thresholds[-1]}")
    parties = np.bincount(choices.tickets, offered.max(axis=1))
    if parties.max() < _USUAL_PARTY_SHARE * parties.sum():
        return terms + by_party, {}
    return terms, dict.fromkeys(by_party, "nearly all parties are of one size")


def fit_plain(
    choices: Choices, terms: list[str], buyers_only: bool = False, near: Sequence[SegmentLogit] = ()
) -> SegmentLogit:
    """Fit a logit, dropping the last of any terms that cannot be told apart.

    Models that are `near`, having been fitted to similar choices, only shorten the search.
    """
    table = choices.table(terms, "people" if buyers_only else "situations")
    terms, dropped, stands_for = list(terms), {}, []
    if choices.is_season and not table["situation"].duplicated().any():
        return SegmentLogit(
            None, [], dropped=dict.fromkeys(terms, "they had only one category to choose")
        )
    while terms:
        try:
            fit = _fit(table, choices, terms, buyers_only, near, weights="weight")
        except NotIdentified as refusal:
            term = max(refusal.variables, key=terms.index)
            dropped[term] = _reason(term, refusal, table)
            if refusal.cause == "collinear" and "price" in refusal.variables and term != "price":
                stands_for.append(term)
        else:
            if not (imprecise := _imprecise(fit, choices, terms)):
                return SegmentLogit(fit, terms, buyers_only, dropped, stands_for)
            term = imprecise[-1]
            dropped[term] = "too few choices bear on it"
        terms.remove(term)
    return SegmentLogit(None, [], buyers_only, dropped)


def mixed_models(
    choices: Choices, plain: SegmentLogit, draws: int, seed: int, near: Sequence[SegmentLogit] = ()
) -> Iterator[SegmentLogit]:
    """Yield the mixed logits that the choices support, from correlated tastes to price alone."""
    random = [term for term in RANDOM_TERMS if term in plain.terms]
    forms = [(random, True)] * (len(random) > 1) + [(random, False)] * bool(random)
    forms += [(random[:1], False)] * (len(random) > 1)
    table = choices.table(plain.terms) if forms else pd.DataFrame()
    for names, correlated in forms:
        tastes: dict[str, object] = {
            "random": dict.fromkeys(names, "normal"),
            "correlated": correlated,
        }
        tastes |= {"draws": draws, "seed": seed}
        fit = _fit(table, choices, plain.terms, plain.buyers_only, [plain, *near], **tastes)
        spreads = [fit.standard_errors[f"sd.{name}"] * _scale(choices, name) for name in names]
        if fit.converged and max(spreads) < _VAGUE and not _imprecise(fit, choices, plain.terms):
            yield replace(plain, fit=fit)


def _fit(
    table: pd.DataFrame,
    choices: Choices,
    terms: list[str],
    buyers_only: bool,
    near: Sequence[SegmentLogit],
    **settings: object,
) -> LogitFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The callers look at `converged`.
        return fit_logit(
            table,
            terms,
            outside_option=not choices.is_season,
            buyers_only=buyers_only,
            starts=[model.fit for model in near if model.fit],
            **settings,  # type: ignore[arg-type]
        )


def in_pairs(fits: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Run two fits at a time, so that one's kernels use the cores while the other builds tables.

    More would only take memory.
    """
    # Each fit sets and restores these for the whole process, so they must already be in force.
    with warnings.catch_warnings(), without_blas_threads():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield from in_threads(lambda fit: fit(), fits, min(spare_threads(), 2))


def _reason(term: str, refusal: NotIdentified, table: pd.DataFrame) -> str:
    if refusal.cause == "separated":
        return "it predicts some choices perfectly, so its estimate would be infinite"
    if refusal.cause == "collinear":
        others = [name for name in refusal.variables if name != term]
        return f"it cannot be told apart from {listing(others, 6)}"
    if "seats_left" in term and not table[term].any():
        return "they never met this threshold"
    return "it is the same for all the seats that they were offered"


def _scale(choices: Choices, term: str) -> float:
    """Return a typical difference that the term makes between two options."""
    weights, values = choices.times_offered, choices.values(term).astype(float)
    if term not in RANDOM_TERMS:
        return float(np.average(values[values != 0], weights=weights[values != 0] + 1e-9))
    return float(np.sqrt(np.cov(values.ravel(), aweights=weights.ravel(), ddof=0)))


def _imprecise(fit: LogitFit, choices: Choices, terms: list[str]) -> list[str]:
    """List the terms whose estimates are mere noise.

    Game effects always stay, since without one half of the customers would buy whatever the game.
    """
    if not fit.converged:
        return terms
    errors, estimates = fit.standard_errors, fit.coefficients
    return [
        term
        for term in terms
        if not term.startswith("game.")
        and abs(estimates[term]) < 2 * errors[term]
        and errors[term] * _scale(choices, term) > _VAGUE
    ]


def all_bought_some_game(choices: Choices) -> bool:
    offered = choices.choice_set != NONE
    return bool((offered.any(axis=0) & (offered == (choices.chosen != NONE)).all(axis=0)).any())


@dataclass(frozen=True, eq=False)
class SegmentFit:
    replay: Replay
    sample: Choices  # What the models were fitted to.
    plain: SegmentLogit
    best: SegmentLogit
    size: int
    size_basis: str  # "listed", "stated", "estimated" or "assumed"
    market: MarketSize | None = None

    @property
    def name(self) -> str:
        return self.replay.group.name

    @property
    def segment(self) -> FittedSegment:
        people, weights = self.replay.choices.person, np.ones(len(self.replay.choices))
        if self.market is not None:
            people = self.sample.person[self.market.weights.index]
            weights = self.market.weights.to_numpy()
        model = "mixed logit" if self.best.random else "MNL"
        return FittedSegment(self.replay, self.size, self.size_basis, model, people, weights)


def within_memory(choices: Choices, terms: int, draws: int, seed: int) -> Choices:
    """Take a random sample of the people, if all of them would not fit in memory."""
    numbers = choices.times_offered.sum() * padded_length(terms) + len(choices) * 4 * draws
    if numbers <= _MOST_NUMBERS:
        return choices
    count = max(int(len(choices) * _MOST_NUMBERS / numbers), 1)
    return choices.take(np.sort(np.random.default_rng(seed).permutation(len(choices))[:count]))


def estimate_segment(replay: Replay, settings: Settings, seed: int, audit: Audit) -> SegmentFit:
    group, choices = replay.group, replay.choices
    terms, dropped = candidate_terms(choices, settings.quantity_seats_left)
    size, basis = market_size(replay, audit)
    if not group.is_season:
        # One who declines keeps the effect of a game that everyone bought from being infinite.
        choices = choices.with_non_buyers(max(size - len(choices), all_bought_some_game(choices)))
    draws = 0 if group.is_season or settings.tastes == "fixed" else settings.draws
    sample = within_memory(choices, len(terms), draws, seed)
    if len(sample) < len(choices):
        audit.assumptions.append(
            f"{group.name}: fitted on a random {len(sample) / len(choices):.0%} of its customers, "
            "to stay within memory."
        )
    plain = fit_plain(sample, terms)
    plain = replace(plain, dropped=dropped | plain.dropped)
    found = SegmentFit(replay, sample, plain, plain, size, basis)
    if basis == "assumed":
        found = next(_conditional_fits(found, settings, seed), found)
    elif draws:
        found = replace(found, best=next(mixed_models(sample, plain, draws, seed), plain))
    report_size(found.segment, found.market and found.market.standard_error, audit)
    return found


def _conditional_fits(assumed: SegmentFit, settings: Settings, seed: int) -> Iterator[SegmentFit]:
    """Yield the fits to buyers alone that identify the market size.

    The size shows in how many of them bought more than one game.
    """
    sample, terms = assumed.sample.take(np.flatnonzero(assumed.sample.bought)), assumed.plain.terms
    plain = fit_plain(sample, terms, buyers_only=True)
    if plain.fit is None or any(t == "price" or t.startswith("game.") for t in plain.dropped):
        return
    plain = replace(
        plain, dropped=assumed.plain.dropped | plain.dropped, stands_for=assumed.plain.stands_for
    )
    mixed = mixed_models(sample, plain, settings.draws, seed) if settings.tastes == "random" else ()
    for model in chain(mixed, [plain]):
        assert model.fit is not None
        market = model.fit.market_size(sample.table(model.terms))
        is_sure = market.standard_error < _MOST_RELATIVE_ERROR * market.size
        if is_sure and market.size < _LARGEST_MARKET * len(sample):
            scale = len(assumed.replay.choices) / len(sample)
            size, error = market.size * scale, market.standard_error * scale
            market = MarketSize(size, error, market.weights, market.covariance * scale)
            yield SegmentFit(assumed.replay, sample, plain, model, round(size), "estimated", market)


def price_warnings(found: SegmentFit) -> Iterator[str]:
    model, name, is_season = found.best, found.name, found.replay.group.is_season
    if model.fit is None or "price" not in model.terms:
        harm = (
            "" if is_season else " They will pay any price: set a coefficient before you optimise."
        )
        yield (
            f"{name}: the price coefficient is not identified and is set to 0, as "
            f"{model.dropped['price']}.{harm}"
        )
        return
    mean, error = model.fit.coefficients["price"], model.fit.standard_errors["price"]
    if mean > 0:
        yield (
            f"{name}: the price coefficient is positive ({mean:.3g}, standard error {error:.2g}), "
            "so dearer seats attract them. Price probably stands in for the seats' quality."
        )
    elif "price" in model.random:
        share = NormalDist().cdf(mean / max(model.fit.coefficients["sd.price"], 1e-12))
        if share >= _NOTABLE_SHARE:
            yield f"{name}: {share:.0%} of customers draw a positive price coefficient."
    if model.stands_for:
        yield (
            f"{name}: price cannot be told apart from {listing(model.stands_for)}, so its "
            "coefficient stands for that too."
        )
    elif (share := _variation_left(found.plain)) < _LITTLE_VARIATION or abs(mean) < 2 * error:
        yield (
            f"{name}: price is identified by little variation: the other terms leave {share:.1%} "
            f"of it. The coefficient ({mean:.3g}, standard error {error:.2g}) depends on the "
            "model's functional form."
        )


def taste_assumptions(found: SegmentFit) -> Iterator[str]:
    wanted = [term for term in RANDOM_TERMS if term in found.best.terms]
    if found.replay.group.is_season or found.best.fit is None:
        return
    if fixed := [term for term in wanted if term not in found.best.random]:
        yield (
            f"{found.name}: the data do not show how tastes for {' and '.join(fixed)} vary, so "
            "everyone has the same."
        )
    elif len(wanted) > 1 and "corr.price.distance" not in found.best.fit.coefficients:
        yield f"{found.name}: the data do not show how tastes correlate, so they are independent."


def _variation_left(plain: SegmentLogit) -> float:
    """Return the share of the information on price that the other seat terms leave."""
    assert plain.fit is not None
    covariance = plain.fit.estimate_covariance
    basic = [n for n, term in enumerate(plain.terms) if term == "price" or term.startswith("game.")]
    alone = np.linalg.inv(np.linalg.inv(covariance.to_numpy())[np.ix_(basic, basic)])
    return float(alone[-1, -1] / covariance["price"]["price"])


def estimates_of(found: SegmentFit) -> tuple[pd.Series, pd.DataFrame]:
    """Restate deviations and correlations as variances and covariances, by the delta method."""
    fit, random = found.best.fit, found.best.random
    if fit is None:
        return pd.Series(dtype=float), pd.DataFrame()
    values, covariance = fit.coefficients.copy(), fit.estimate_covariance.copy()
    if found.market is not None:
        values["size"] = found.market.size
        covariance["size"] = found.market.covariance
        covariance.loc["size"] = [*found.market.covariance, found.market.standard_error**2]
    slopes = pd.DataFrame(np.eye(len(values)), values.index, values.index)
    restated, names = values.copy(), {}
    for name, (first, second) in spread_names(random).items():
        one, other = f"sd.{random[first]}", f"sd.{random[second]}"
        if first == second:
            names[one], restated[one] = name, values[one] ** 2
            slopes.loc[one, one] = 2 * values[one]
        elif (both := f"corr.{random[first]}.{random[second]}") in values:
            a, b, correlation = values[one], values[other], values[both]
            names[both], restated[both] = name, a * b * correlation
            slopes.loc[both, [one, other, both]] = [b * correlation, a * correlation, a * b]
    return restated.rename(names), (slopes @ covariance @ slopes.T).rename(
        index=names, columns=names
    )
