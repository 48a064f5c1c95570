"""The booking curves of fans who come for one game.

A curve is a mixture of even spans: some after the sale opens, some before the game, and the whole
sale. It is fitted by expectation and maximisation, with a free total for each game, and with days
of the week that differ.
"""

import numpy as np
import pandas as pd

from simstadium.calibration.visit_replay import VisitReplay

_AFTER_OPENING = np.array([0, 1, 2, 4, 7, 11, 16, 22, 30, 42], float)
_BEFORE_GAME = np.array(
    [0, 1, 2, 3, 5, 7, 10, 14, 21, 28, 35, 42, 49, 56, 70, 84, 112, 168, 252, 400], float
)
_EARLY, _LATE = len(_AFTER_OPENING) - 1, len(_BEFORE_GAME) - 1
_ITERATIONS = 40  # Of each fit, which starts from the one before.
_PRIOR_ORDERS = 3.0  # The weight of the prior, under which each span has as many fans.
_ORDERS_FOR_A_WEEKDAY = 50.0  # With so many, its own factor counts as much as that of all days.
_LEAST_SHARE = 2e-4


class BookingCurves:
    """`rates` is the share of a game's fans of one kind who come on each spell's day."""

    def __init__(self, replay: VisitReplay, game: np.ndarray, kind: np.ndarray) -> None:
        self._games, day = replay.games, replay.spells["day"].to_numpy()
        self._cell, cells = pd.factorize(game + len(self._games) * day)
        self._day, game_of_cell = np.divmod(cells, len(self._games))
        self._game, self._kind = game_of_cell.astype(int), kind
        until_tomorrow, until_today = (self._come(self._game, self._day + n) for n in (1, 0))
        self._spans = until_tomorrow - until_today  # [cell, span]
        self._whole = self._come(np.arange(len(self._games)), self._games["closes"].to_numpy())
        self._weights = np.ones((len(replay.kinds.names), self._spans.shape[1]))
        self._weekdays = np.ones((len(self._weights), 7))
        shares = replay.kinds.classes["orders"].to_numpy()
        party_class = replay.situations["party_class"].to_numpy()[replay.spells["situation"]]
        exposure = replay.spells["exposure"].to_numpy() * shares[party_class]
        self.fit(replay.spells["count"].to_numpy(), exposure)

    def fit(self, count: np.ndarray, exposure: np.ndarray) -> None:
        """Fit to the spells' orders, given the share of each one's day's fans who would buy."""
        cells, game, weekday = len(self._game), self._game, (self._day % 7).astype(int)
        rates = np.empty((len(self._weights), cells))
        for kind, (weights, weekdays) in enumerate(zip(self._weights, self._weekdays, strict=True)):
            own = self._kind == kind
            seen, could = (np.bincount(self._cell[own], v[own], cells) for v in (count, exposure))
            totals, prior = np.bincount(game, seen), _PRIOR_ORDERS / len(weights)
            for _ in range(_ITERATIONS):
                curve, chance = self._spans @ weights + 1e-300, could * weekdays[weekday]
                scale = (totals / (np.bincount(game, chance * curve) + 1e-300))[game]
                credited = weights * ((seen / curve) @ self._spans)
                weights[:] = (credited + prior) / ((scale * chance) @ self._spans + _PRIOR_ORDERS)
                weights /= weights.sum()
                usual = np.bincount(weekday, scale * could * curve, 7) + _ORDERS_FOR_A_WEEKDAY
                weekdays[:] = (np.bincount(weekday, seen, 7) + _ORDERS_FOR_A_WEEKDAY) / usual
                weekdays /= weekdays.mean()
            rates[kind] = self._spans @ weights * weekdays[weekday] / (self._whole @ weights)[game]
        self.rates = rates[self._kind, self._cell]

    def seen(self, days: np.ndarray) -> np.ndarray:
        """Return the share of each kind's fans who come for each game before its one of `days`."""
        come = self._come(np.arange(len(days)), days)
        return self._weights @ come.T / (self._weights @ self._whole.T)

    def content(self, kind: int) -> dict[str, list[list[float]]]:
        """Describe a kind's curve for a scenario, with the whole sale as spans before the game."""
        weights, length = self._weights[kind], (self._games["closes"] - self._games["opens"])
        # Of each span, the share that falls within the sale of a mean game.
        early, late, whole = np.split(weights * self._whole.mean(axis=0), [_EARLY, _EARLY + _LATE])
        spread = np.diff(np.minimum(_BEFORE_GAME / length.to_numpy()[:, None], 1)).mean(axis=0)
        fits = self._whole.mean(axis=0)[_EARLY:-1]
        # The scenario cuts each span short again, and then restores the total.
        uncut = (late + whole * spread) / np.maximum(fits, 0.2) * (fits > 0)
        late = uncut / uncut.sum() * (late.sum() + whole[0])
        total = early.sum() + late.sum()
        return {
            "after_opening": _pairs(_AFTER_OPENING, early / total),
            "before_game": _pairs(_BEFORE_GAME, late / total),
        }

    def _come(self, game: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Return the share of each span that has come for a game, from its opening to a day."""
        opens, closes = (self._games[key].to_numpy()[game, None] for key in ("opens", "closes"))
        day = day[:, None]

        def passed(days: np.ndarray, edges: np.ndarray) -> np.ndarray:
            return ((days - edges[:-1]) / np.diff(edges)).clip(0, 1)

        late = passed(closes - opens, _BEFORE_GAME) - passed(closes - day, _BEFORE_GAME)
        whole = (day - opens) / (closes - opens)
        return np.hstack([passed(day - opens, _AFTER_OPENING), late, whole])


def _pairs(edges: np.ndarray, shares: np.ndarray) -> list[list[float]]:
    """Pair each span's last day with its share, up to the last span that anyone comes in."""
    count = int(np.flatnonzero(shares >= _LEAST_SHARE / len(shares)).max(initial=-1)) + 1
    return np.column_stack([edges[1:], shares.round(6)])[:count].tolist()
