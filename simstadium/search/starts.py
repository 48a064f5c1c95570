"""Where climbs begin. Prices are in cents.

Revenue has several summits, which differ mostly in the games on which each price point spends its
capped season price. So starts tilt that spending, and leaps push it to an extreme.
"""

from collections.abc import Iterator

import numpy as np

from simstadium.choice.draws import sobol_points, standard_normals
from simstadium.search.constraints import Rules
from simstadium.search.feasibility import dearest_allowed, highest_allowed, nearest_allowed
from simstadium.search.variables import Variables

_LEAST_LEAP = 1.1


def starting_prices(
    variables: Variables, rules: Rules, count: int, seed: int
) -> Iterator[np.ndarray]:
    """Today's prices, the dearest allowed, those halfway, then quasi-random tilts of today's."""
    today = np.maximum(variables.today_values() * 100, 1).reshape(-1, len(variables.columns))
    nearest, dearest = nearest_allowed(rules, today.ravel()), dearest_allowed(rules, today.ravel())
    yield from [nearest, dearest, (nearest + dearest) / 2][:count]
    groups, points = len(variables.groups), int(variables.point_of.max()) + 1
    games = np.array([len(members) for members in variables.groups.values()])
    height = np.linspace(-1, 1, groups)[np.argsort(np.argsort(variables.standing))]
    for draw in standard_normals(
        sobol_points(max(count - 3, 0), 3 + points, np.random.default_rng(seed))
    ):
        tilt, bulge, level = (
            0.6 * draw[0] + draw[3:][variables.point_of],
            0.4 * draw[1],
            1.1 * np.exp(0.1 * draw[2]),
        )
        start = today.copy()
        start[:groups] *= np.exp(np.outer(height, tilt) + bulge * (1 - height[:, None] ** 2))
        start[:groups] *= (games @ today[:groups]) / (games @ start[:groups])
        yield nearest_allowed(rules, level * start.ravel())


def leaps(variables: Variables, rules: Rules, cents: np.ndarray) -> Iterator[np.ndarray]:
    """Each price raised as far as it goes, at the cost of its own price point's other games."""
    point = np.resize(variables.point_of, len(cents))
    for variable in range(len(cents)):
        leap = highest_allowed(rules, cents, variable, free=point == point[variable])
        if leap[variable] > _LEAST_LEAP * cents[variable]:
            yield leap
