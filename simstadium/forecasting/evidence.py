"""What an office knows of its running sale."""

import math
from typing import NamedTuple

import numpy as np


class Purchases(NamedTuple):
    """Each party's purchase of one game in one seat category, in order of time.

    Games and seat categories are by their positions.
    """

    day: np.ndarray
    game: np.ndarray
    seat_category: np.ndarray
    tickets: np.ndarray
    price: np.ndarray  # The mean of the party's tickets, whatever their price types.


class SaleSoFar(NamedTuple):
    """All that an office knows of its sale. Matrices are of games by seat categories."""

    now: float
    left: np.ndarray  # As the data ends.
    purchases: Purchases
    price_days: np.ndarray  # [change]: the first is before the opening
    price_lists: np.ndarray  # [change, game, category]: the last is in force now
    unseen: frozenset[int] = frozenset()  # The games whose sales are missing, and so no evidence.
    seen: tuple[float, float] = (0.0, math.inf)  # The first and last day that the data covers.
