"""Made-up choices with known parameters, shaped like a stadium's single-game sales."""

import numpy as np
import pandas as pd

GAMES, CATEGORIES = 6, 21


def stadium_choices(
    people: int, covariance: list[list[float]], seed: int, variables: int = 30
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A long table with an outside option, and the true coefficients.

    Price (per $100) and distance are random with this `covariance`. Up to 30 variables are kept.
    """
    rng = np.random.default_rng(seed)
    shape = (people, GAMES, CATEGORIES)
    person, game, seats = np.indices(shape, sparse=True)
    point = seats % 9
    party = rng.choice([2, 3, 4, 6], (people, 1, 1))
    left = rng.integers(0, 1200, shape, dtype=np.int16)
    terms = {
        "price": (-1.3, np.linspace(2.0, 0.5, 9)[point] * np.array([1.4, 1, 0.75])[game // 2]),
        "distance": (-0.45, np.array([0, 1, 2, 1, 2, 1, 2, 1, 2])[point]),
        **{f"game_{n}": (1.5 - 0.6 * n, game == n) for n in range(GAMES)},
        **{f"direction_{n}": (-0.3 * n, seats % 4 == n) for n in (1, 2, 3)},
        **{f"under_{n}": (-0.6, left < n) for n in (400, 200, 100)},
        **{f"party_{n}": (0.08 - 0.02 * n, party * (point == n)) for n in range(9)},
        **{f"other_{n}": (0.2 * (-1) ** n, rng.standard_normal(shape)) for n in range(7)},
    }
    terms = dict(list(terms.items())[:variables])
    utility = sum(coefficient * values for coefficient, values in terms.values()) + rng.gumbel(
        size=shape
    )
    price, distance = rng.multivariate_normal(
        [0, 0], covariance, (people, 1, 1), method="eigh"
    ).transpose(3, 0, 1, 2)
    utility += price * terms["price"][1] + distance * terms["distance"][1]
    available = left >= party
    utility[~available] = -np.inf
    best = np.maximum(utility.max(axis=2, keepdims=True), rng.gumbel(size=(people, GAMES, 1)))
    columns = {
        "person": person,
        "situation": game,
        "alternative": seats,
        "chosen": utility == best,
        "available": available,
    }
    table = pd.DataFrame(
        {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
        | {
            name: np.broadcast_to(values, shape).astype(float).ravel()
            for name, (_, values) in terms.items()
        },
        copy=False,
    )
    return table, {name: coefficient for name, (coefficient, _) in terms.items()}
