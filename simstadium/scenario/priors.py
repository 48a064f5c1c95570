"""What is believed before any data. docs/method/calibration.md has the published sources."""

import math
from typing import NamedTuple

from scipy.special import logit

_Z = 1.959964


class Normal(NamedTuple):
    mean: float
    sd: float

    @classmethod
    def between(cls, first: float, second: float) -> "Normal":
        """Return the normal distribution whose central 95% interval has these ends."""
        return cls((first + second) / 2, abs(second - first) / (2 * _Z))


GAME_ELASTICITY = (-2.0, -0.3)
SEASON_ELASTICITY = (-1.5, -0.15)
RENEWAL_RATE = (0.6, 0.92)
NEST = (0.25, 1.0)  # Assumed.
BUYING_SHARE = (0.15, 0.7)  # Assumed: of the parties who come for a game.


def of_log_size(ends: tuple[float, float]) -> Normal:
    return Normal.between(*(math.log(abs(end)) for end in ends))


def of_log_odds(ends: tuple[float, float]) -> Normal:
    return Normal.between(*(float(logit(end)) for end in ends))
