"""A sale under a calendar of prices, in which one population is shared out among the stretches."""

from collections.abc import Iterator, Sequence

import numpy as np

from simstadium.evaluation.cohorts import Cohorts
from simstadium.scenario import Market


def cohorts_by_stretch(
    market: Market, cohorts: Cohorts, days: Sequence[float], between: tuple[float, float]
) -> Iterator[Cohorts]:
    """Give each stretch its part of every cohort, by game. All plan buyers are in the first.

    The waves bring each stratum in order of arrival. So a stretch has those between the shares
    that have come by its first day and by the next stretch's. The cohorts are those who come
    `between` two days.
    """
    games, waves = market.catalog.games, len(cohorts.wave_start) - 1
    wave = np.arange(waves).repeat(np.diff(cohorts.wave_start))
    is_open = cohorts.is_open[:, games] & (np.arange(waves) >= cohorts.season_waves)[:, None]
    come = np.zeros((waves + 1, len(cohorts.segment), games.stop))  # [wave + 1, stratum, game]
    customers = cohorts.weight[:, None] * cohorts.presence[:, games] * is_open[wave]
    np.add.at(come, (wave + 1, cohorts.stratum), customers)
    come = come.cumsum(axis=0)
    in_wave = np.maximum(np.diff(come, axis=0), 1e-300)
    bounds = (
        _shares_come(market, np.append(days, np.inf).clip(*between))[:, cohorts.segment] * come[-1]
    )
    for number in range(len(days)):
        part = np.diff(come.clip(bounds[number], bounds[number + 1]), axis=0) / in_wave
        presence, own = cohorts.presence.copy(), cohorts.is_open & (number == 0)
        presence[:, games] *= part[wave, cohorts.stratum]
        own[:, games] = part.any(axis=1)
        yield cohorts._replace(presence=presence, is_open=own)


def _shares_come(market: Market, days: np.ndarray) -> np.ndarray:
    """Return the shares by day, segment and game that have come, from none at first to all."""
    closes = market.closes[market.catalog.games]
    come = np.array(
        [[each.arrived(days, day) for day in closes] for each in market.distributions]
    ).transpose(2, 0, 1)
    shares = (come - come[0]) / np.maximum(come[-1] - come[0], 1e-300)
    shares[-1] = 1.0
    return shares
