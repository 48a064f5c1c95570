"""The forecast of the coming games' appeal, from the effects that past games were found to have."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from simstadium.calibration.assembly import rounded_matrix
from simstadium.exports.folder import FEATURE
from simstadium.exports.venue import Venue

# The scales' assumed medians, in utility. Each is as likely to be twice as large as half as large.
_OF_A_FEATURE, _OF_A_YEAR, _UNEXPLAINED = 0.25, 0.12, 0.25
_LOG_STEPS, _LOG_SPREAD = np.linspace(-1.5, 1.5, 7), 0.7
_LEVEL = 10.0  # The deviation of the games' common level, whose prior is flat.


class AppealForecast(NamedTuple):
    weights: np.ndarray  # [coming game, past game]: its appeal is their effects times these
    covariance: np.ndarray  # [coming game, coming game]
    features: list[str]

    def doubt(self, games: list[str]) -> dict[str, Any]:
        return {
            "name": "the coming games' appeal",
            "kind": "appeal",
            "names": list(self.variances(games)),
            "covariance": rounded_matrix(self.covariance),
        }

    def variances(self, games: list[str]) -> dict[str, float]:
        """Return the variance of each coming game's effect, by its term."""
        terms = (f"game.{game}" for game in games)
        return dict(zip(terms, self.covariance.diagonal(), strict=True))


def forecast_appeal(
    past: list[Venue], effects: np.ndarray, errors: np.ndarray, coming: Venue | None
) -> AppealForecast:
    """Forecast the coming games' appeal from past effects, by Gaussian process regression.

    The `effects` are those of all `past` venues' games in turn, and `errors` is their covariance.
    A game whose variance is infinite tells nothing. Without a `coming` schedule, the last season's
    games are played again a year later, and each keeps its effect if that is known.
    """
    games = pd.concat([_described(venue) for venue in past], ignore_index=True)
    again = _described(past[-1]).assign(year=games["year"].max() + 1)
    games = pd.concat([games, again if coming is None else _described(coming)], ignore_index=True)
    columns = _feature_columns(games, count := len(effects))
    known = np.flatnonzero(np.isfinite(errors.diagonal()))
    features = np.column_stack([np.zeros(len(games)), *columns.values()])
    years = (games["year"] - games["year"].min()).to_numpy(float)
    kernels = np.array([features @ features.T, np.minimum.outer(years, years), np.eye(len(games))])
    noise, centred = errors[np.ix_(known, known)], effects[known] - effects[known].mean()
    logs, found = [], []
    for steps in product(_LOG_STEPS, repeat=3):
        scales = np.exp(steps) * [_OF_A_FEATURE, _OF_A_YEAR, _UNEXPLAINED]
        prior = _LEVEL**2 + np.tensordot(scales**2, kernels, 1)
        root = cho_factor(prior[np.ix_(known, known)] + noise)
        weights = cho_solve(root, prior[known, count:]).T
        misfit = centred @ cho_solve(root, centred) + np.square(steps).sum() / _LOG_SPREAD**2
        logs.append(-misfit / 2 - np.log(root[0].diagonal()).sum())
        rest = prior[count:, count:] - weights @ prior[known, count:]
        found.append((weights, rest + np.outer(*[weights @ centred] * 2)))
    chances = softmax(logs)
    weights, second_moment = (np.tensordot(chances, part, 1) for part in zip(*found, strict=True))
    covariance = second_moment - np.outer(*[weights @ centred] * 2)
    spread = np.zeros((len(weights), count))
    spread[:, known] = weights + (1 - weights.sum(axis=1, keepdims=True)) / len(known)
    if coming is None:
        own = np.eye(count)[-len(again) :]
        spread = np.where(own[:, known].any(axis=1, keepdims=True), own, spread)
    return AppealForecast(spread, covariance, list(dict.fromkeys(name for name, _ in columns)))


def _described(venue: Venue) -> pd.DataFrame:
    """Return the schedule with each game's price level in its year, which is the office's own
    ranking.
    """
    level = pd.Series(np.log(venue.prices[: len(venue.games)].mean(axis=1) + 0.01))
    return venue.schedule.assign(level=level - level.mean())


def _feature_columns(games: pd.DataFrame, past: int) -> dict[tuple[str, str], np.ndarray]:
    """Standardise numeric features, and give an indicator to each label that recurs."""
    has_category = games["category"] != ""
    # Within a category, this year's mark-up says nothing of the game.
    rank = (
        games["level"]
        .groupby(games["category"])
        .transform("mean")
        .where(has_category, games["level"])
    )
    table = games.filter(like=FEATURE).rename(columns=lambda name: name.removeprefix(FEATURE))
    described = [
        *table.items(),
        ("category", games["category"]),
        ("category", rank),
        ("name", games["game"]),
    ]
    columns = {}
    for name, values in described:
        if pd.api.types.is_numeric_dtype(values):
            if values[:past].std() > 1e-9 and values[past:].notna().any():
                standard = (values - values[:past].mean()) / values[:past].std()
                # A value far outside those seen is taken to be no more than very high or low.
                columns[str(name), ""] = standard.fillna(0).clip(-3, 3).to_numpy(float)
            continue
        text = values.fillna("").astype(str).str.casefold()
        for label in text[:past].unique():
            if label and 1 < (text == label).sum() < len(text):
                columns[str(name), label] = (text == label).to_numpy(float)
    return columns
