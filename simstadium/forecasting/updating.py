"""Bayes' rule for a sale in progress: from the scenario's uncertainty and the sales so far.

The prior is normal, with heavy tails. The likelihood is that of a Poisson process of purchases at
the prices charged and among the seats then left. The posterior is Laplace's approximation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from simstadium.forecasting.demand import INSTANT, DemandModel
from simstadium.forecasting.evidence import SaleSoFar
from simstadium.forecasting.kernels import FIRST_SIZE, score_periods
from simstadium.scenario.checks import doubtful_numbers
from simstadium.scenario.schema import Estimates
from simstadium.scenario.terms import TERMS, term_of
from simstadium.scenario.uncertainty import root_of

# All of these are assumed. Each is a standard deviation, in utility or in the log of a size.
_LEAST_OF_A_GAME, _LEAST_OF_A_YEAR, _LEAST_OF_A_SIZE = 0.1, 0.1, 0.1
_LEAST_OF_A_SEAT, _LEAST_OF_SENSITIVITY = 0.05, 0.15

# A season's games may all be further from what was expected, by so much and with such a chance.
_SEASON_SURPRISES = np.array([0.0, 0.15, 0.3, 0.6, 1.2])
_SEASON_CHANCES = np.array([0.6, 0.25, 0.1, 0.04, 0.01])
# Any one parameter may be an outlier too, and so may the year.
_OUTLIER, _OUTLIER_CHANCE = 1.0, 0.02

DRIFT = 0.07**2 / 30
"""The variance that a day adds to a game's own appeal, and also to that of all games alike."""

_BINS, _PRIOR_CELLS = 24, 20
_MOST_ITERATIONS, _CLOSE, _LONGEST_STEP = 40, 2e-3, 1.0


class Belief(NamedTuple):
    """A normal distribution of a `DemandModel`'s parameters."""

    mean: np.ndarray
    covariance: np.ndarray
    misfit: float = 1.0  # The variance of the sales around the fit, over that from chance.

    def draws(self, normals: np.ndarray, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return a draw of the parameters at `places` for each row of standard normals."""
        own = self.covariance[places][:, places]
        root = np.linalg.cholesky(own + 1e-10 * np.eye(len(own)))
        return self.mean[places] + normals @ root.T


class _Periods(NamedTuple):
    """One game's past, cut wherever its prices or choice sets changed, and at regular times."""

    arrivals: np.ndarray  # [period, segment]
    left: np.ndarray  # [period, category]
    felt_change: np.ndarray  # [period, category]
    is_new: np.ndarray  # [period]
    sold: np.ndarray  # [period, category]
    weights: np.ndarray  # [period]
    bin: np.ndarray  # [period]


def stated_covariance(model: DemandModel) -> np.ndarray:
    """Return what the scenario's doubts and estimates say of the model's parameters."""
    covariance = np.zeros((model.parameters,) * 2)
    for own, loadings in _stated(model):
        covariance += loadings.T @ own @ loadings
    return covariance


def prior_of(model: DemandModel) -> Belief:
    """Return the scenario's own uncertainty, plus a little for what it leaves unsaid."""
    games, least = model.shape[0], np.full(model.parameters, _LEAST_OF_A_GAME)
    least[games], least[model.size_places] = _LEAST_OF_SENSITIVITY, _LEAST_OF_A_SIZE
    least[model.seat_places] = _LEAST_OF_A_SEAT
    covariance = stated_covariance(model) + np.diag(least**2)
    covariance[:games, :games] += _LEAST_OF_A_YEAR**2
    return Belief(np.zeros(model.parameters), covariance)


def update(
    model: DemandModel, prior: Belief, sale: SaleSoFar, start: np.ndarray | None = None
) -> Belief:
    """Return the posterior, by Fisher scoring from `start`."""
    periods = _periods_of(model, sale)
    mean = prior.mean if start is None else start
    for iteration in range(_MOST_ITERATIONS):
        score, information, misfit = _likelihood(model, periods, mean)
        evidence = score + information @ mean
        covariance = _with_surprises(prior.covariance, information, evidence, model.shape[0])
        covariance = np.linalg.solve(np.eye(len(mean)) + covariance @ information, covariance)
        step = covariance @ evidence - mean
        longest = np.abs(step).max()
        # The tails' weights move with the mean, and half steps keep the two from see-sawing.
        mean = mean + step * min(_LONGEST_STEP / max(longest, 1e-12), 1 if iteration < 12 else 0.5)
        if longest < _CLOSE:
            break
    return Belief(mean, (covariance + covariance.T) / 2, misfit)


def with_drift(model: DemandModel, belief: Belief, days_left: np.ndarray) -> Belief:
    """Allow for appeal to wander. A random walk's mean over a span has a third of its variance."""
    games, covariance = model.shape[0], belief.covariance.copy()
    deviation = np.sqrt(DRIFT * days_left / 3)
    covariance[:games, :games] += np.outer(deviation, deviation) + np.diag(deviation**2)
    return belief._replace(covariance=covariance)


def _stated(model: DemandModel) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each stated covariance, with how each of its numbers moves the parameters."""
    scenario = model.market.scenario
    numbers = doubtful_numbers(scenario)
    for doubt in scenario.doubts:
        own = usual = _covariance(doubt)
        for rival in doubt.rivals:
            spread = np.array(rival.covariance) if rival.covariance else usual
            own = own + rival.chance * (spread - usual + np.outer(rival.shifts, rival.shifts))
        yield own, np.array([_loading(model, *numbers[name], True) for name in doubt.names])
    for number in model.segments:
        if estimates := scenario.segments[number].estimates:
            loadings = [_loading(model, name, [number], False) for name in estimates.names]
            yield _covariance(estimates), np.array(loadings)


def _covariance(estimates: Estimates) -> np.ndarray:
    root = root_of(estimates)
    return root.T @ root


def _loading(model: DemandModel, name: str, segments: list[int], is_doubt: bool) -> np.ndarray:
    """Return how one unit of a named number, in these segments, moves the parameters."""
    market, games, loading = model.market, model.shape[0], np.zeros(model.parameters)
    tickets = model.rates.sum(axis=0) * model.sizes + 1e-100
    for place, number in enumerate(model.segments):
        if number not in segments:
            continue
        segment, share = market.scenario.segments[number], tickets[place] / tickets.sum()
        values = np.zeros(1)
        if name == "size":  # A doubt about it leaves today's demand as it is.
            loading[model.size_places[place]] += (not is_doubt) / model.sizes[place]
        elif name in ("price", "nest") and is_doubt:  # Each scales the total response, in logs.
            loading[games] += share
        elif name == "price":
            loading[games] += (
                share / min(segment.utility.price, -1e-9) * (segment.utility.price < 0)
            )
            values = market.curves.felt(market.prices) / market.scenario.price_unit
        elif name.partition(".")[0] in TERMS and (found := term_of(name))[0].applies == "always":
            values = found[0].values(found[1], market.scenario.features)
            values = values * (segment.mean_party if found[0].per_ticket else 1.0)
        values = np.broadcast_to(values, market.capacity.shape)[:games]
        loading[:games] += share * values.mean(axis=1)
        loading[model.seat_places] += share * (values.mean(axis=0) - values.mean())
    return loading


def _with_surprises(
    covariance: np.ndarray, information: np.ndarray, evidence: np.ndarray, games: int
) -> np.ndarray:
    """Widen the prior by the surprises that the evidence points to, each by its chance."""
    identity, of_games = np.eye(len(evidence)), np.arange(len(evidence)) < games
    directions = np.vstack([identity, of_games])
    usual = covariance + _OUTLIER_CHANCE * _OUTLIER**2 * directions.T @ directions
    seasons = usual + _SEASON_SURPRISES[:, None, None] ** 2 * np.diag(of_games)
    systems = identity + seasons @ information
    means = np.linalg.solve(systems, (seasons @ evidence)[:, :, None])[:, :, 0]
    logs = (means @ evidence - np.linalg.slogdet(systems)[1]) / 2
    chances = _SEASON_CHANCES * np.exp(logs - logs.max())
    covariance = covariance + chances @ _SEASON_SURPRISES**2 / chances.sum() * np.diag(of_games)

    # More variance along one direction changes the evidence in closed form.
    inverse = directions @ np.linalg.inv(identity + information @ covariance)
    precision = 1 + _OUTLIER**2 * ((inverse @ information) * directions).sum(axis=1)
    logs = ((_OUTLIER * inverse @ evidence) ** 2 / precision - np.log(precision)) / 2
    variances = expit(logs + logit(_OUTLIER_CHANCE)) * _OUTLIER**2
    return covariance + (directions.T * variances) @ directions


def _likelihood(
    model: DemandModel, periods: dict[int, _Periods], parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the score, the information and the misfit by which both are scaled down."""
    score, information = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
    squares = cells = float(_PRIOR_CELLS)
    bins = max((int(own.bin[-1]) + 1 for own in periods.values()), default=0)
    slopes, (surplus, level, games) = np.zeros((bins, len(parameters))), np.zeros((3, bins))
    for game, own in periods.items():
        places, demand = model.places[game], model.games[game]
        part, square = np.zeros(len(places)), np.zeros((len(places),) * 2)
        totals = np.empty((len(own.bin), len(places)))
        score_periods(demand, model.workspace, *own[:-1], parameters[places], totals, part, square)
        score[places] += part
        information[places[:, None], places] += square

        starts = np.searchsorted(own.bin, np.arange(bins))
        totals, sold = (np.add.reduceat(each, starts) for each in (totals, own.sold.sum(axis=1)))
        expected, weights = (
            totals[:, FIRST_SIZE : FIRST_SIZE + len(model.sizes)].sum(axis=1),
            own.weights[starts],
        )
        slopes[:, places] += weights[:, None] * totals
        surplus += weights * (sold - expected) * (expected > 0)
        level += weights * expected
        games += expected > 0
        mean = (sold + expected) / (2 * demand.dispersion[-1])
        squares += (((sold - expected) / demand.dispersion[-1]) ** 2 / (mean + 0.5)).sum()
        cells += (mean / (mean + 0.5)).sum()
    # One visit may buy several games, so a busy day is less evidence than its purchases suggest.
    together = model.other_games_bought * (games - 1).clip(0) / max(model.shape[0] - 1, 1)
    shared = slopes.T * (together / (1 + together) / np.maximum(level, 1e-100))
    score, information = score - shared @ surplus, information - shared @ slopes
    misfit = max(squares / cells, 1.0)
    return score / misfit, information / misfit, misfit


def _periods_of(model: DemandModel, sale: SaleSoFar) -> dict[int, _Periods]:
    if sale.now <= 0:
        return {}
    width = np.ceil(sale.now / _BINS)  # Whole days, since fewer people buy at night.
    bins, purchases = np.arange(0, sale.now, width), sale.purchases
    counts = np.zeros((len(bins), model.shape[0]))
    np.add.at(
        counts,
        ((purchases.day // width).astype(int).clip(0, len(bins) - 1), purchases.game),
        purchases.tickets,
    )
    counts /= [game.dispersion[-1] for game in model.games]
    weights, order = _weights(counts, width), np.argsort(purchases.game, kind="stable")
    ends = np.searchsorted(purchases.game[order], np.arange(model.shape[0] + 1))
    return {
        game: _game_periods(model, game, sale, order[ends[game] : ends[game + 1]], bins, own)
        for game, own in enumerate(weights.T)
        if game not in sale.unseen
    }


def _weights(purchases: np.ndarray, days: float) -> np.ndarray:
    """Return the weights, by bin and game, that a Kalman filter gives a drifting level's past."""
    known, kept = np.zeros(purchases.shape[1]), np.ones(purchases.shape)
    for number in range(len(purchases) - 1):
        known = known + purchases[number]
        kept[number] = 1 / (1 + known * DRIFT * days)
        known *= kept[number]
    return kept[::-1].cumprod(axis=0)[::-1]


def _game_periods(
    model: DemandModel,
    game: int,
    sale: SaleSoFar,
    own: np.ndarray,
    bins: np.ndarray,
    weights: np.ndarray,
) -> _Periods:
    demand, purchases, lists = model.games[game], sale.purchases, sale.price_lists[:, game]
    day, category, tickets = (
        purchases.day[own],
        purchases.seat_category[own],
        purchases.tickets[own],
    )
    taken = np.zeros((len(own) + 1, model.shape[1]))
    taken[np.arange(len(own)), category] = tickets
    left = sale.left[game] + taken[::-1].cumsum(axis=0)[::-1]  # Before each purchase, and now.

    # Seats left matter only through their level and the largest party that fits.
    largest, after = len(demand.dispersion) - 1, left[np.arange(len(own)) + 1, category]
    limits = demand.least_left[:, None]
    is_turn = (after < largest) | ((after < limits) & (limits <= after + tickets)).any(axis=0)
    repriced = sale.price_days[1:][(lists[1:] != lists[:-1]).any(axis=1)]
    turns = np.concatenate([[0.0], day[is_turn] + INSTANT, repriced]).clip(0)
    starts = np.union1d(bins, turns[turns < sale.now])

    sold = np.zeros((len(starts), model.shape[1]))
    np.add.at(sold, (np.searchsorted(starts, day, "right") - 1, category), tickets)
    bin_of = np.searchsorted(bins, starts, "right") - 1
    return _Periods(
        np.ascontiguousarray(np.diff(model.arrived(game, np.append(starts, sale.now)), axis=0)),
        left[np.searchsorted(day, starts)],
        model.felt_change(game, lists[np.searchsorted(sale.price_days, starts, "right") - 1]),
        np.bincount(np.searchsorted(starts, turns), minlength=len(starts))[: len(starts)] > 0,
        sold,
        weights[bin_of] / demand.dispersion[-1],
        bin_of,
    )
