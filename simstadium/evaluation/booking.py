"""Waves on each game's own booking curve, for a market in which fans come for one game.

At fixed prices only the order of arrival matters. As time passes, the shares of the segments that
have come for a game trace a path, and a wave is a stretch of it that is nearly straight. The path
is cut by the method of Douglas and Peucker (1973).
"""

import numpy as np

from simstadium.scenario import Market

INSTANT = 1e-9
"""In days. It gives those who all come at one moment a stretch of their own."""

_MOST_WAVES = 32
_MOST_OUT_OF_TURN = 0.02  # The share of a segment that a wave may bring too early or too late.


def booking_shares(market: Market, segments: list[int], days: tuple[float, float]) -> np.ndarray:
    """Return the share of each segment that comes between these days, by wave, segment and game."""
    games = market.catalog.games
    paths = [_path(market, segments, closes, days) for closes in market.closes[games]]
    steps = np.arange(max(map(len, paths)))
    path = np.array([each[np.minimum(steps, len(each) - 1)] for each in paths])
    path *= market.utilities.allowed[segments, games].max(axis=2).T[:, None]
    game, is_cut = np.arange(len(path))[:, None], np.zeros(path.shape[:2], bool)
    is_cut[:, [0, -1]], length = True, path.sum(axis=2, keepdims=True)
    for _ in range(_MOST_WAVES - 1):
        before = game, np.maximum.accumulate(steps * is_cut, axis=1)
        later = np.where(is_cut, steps, steps[-1])[:, ::-1]
        after = game, np.minimum.accumulate(later, axis=1)[:, ::-1]
        along = (length - length[before]) / np.maximum(length[after] - length[before], 1e-300)
        astray = np.abs(path - path[before] - along * (path[after] - path[before])).max(axis=2)
        is_bent = astray.max(axis=1) > _MOST_OUT_OF_TURN
        if not is_bent.any():
            break
        is_cut[is_bent, astray.argmax(axis=1)[is_bent]] = True
    cuts = np.sort(np.where(is_cut, steps, steps[-1]), axis=1)[:, : is_cut.sum(axis=1).max()]
    return np.diff(path[game, cuts], axis=1).clip(0).transpose(1, 2, 0)


def _path(
    market: Market, segments: list[int], closes: float, days: tuple[float, float]
) -> np.ndarray:
    """Return the shares who have come for a game, by segment, whenever a rate changes."""
    own = [market.distributions[number] for number in segments]
    curves = [each.booking_curve(closes) if each.comes_by_game else None for each in own]
    turns = [curve[0] for curve in curves if curve]
    for each in (each for each in own if not each.comes_by_game):
        turns += [np.minimum(each.turns(closes) + shift, closes) for shift in (0, INSTANT)]
    when = np.sort(np.concatenate(turns)).clip(*days)
    return np.transpose(
        [
            np.interp(when, *curve) if curve else each.arrived(when, closes)
            for each, curve in zip(own, curves, strict=True)
        ]
    )
