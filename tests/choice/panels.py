"""Small simulated panels, and the mixed logit likelihood in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri


def simulated_panel(seed=0, people=120, situations=(2, 6), outside=False, spread=0.8):
    """Unbalanced, with 3 to 5 alternatives. The taste for x is normal, and that for y lognormal."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(1, people + 1):
        tastes = [-1 + spread * rng.normal(), np.exp(-0.3 + spread / 2 * rng.normal()), 0.5]
        for _ in range(rng.integers(*situations)):
            values = rng.normal(size=(rng.integers(3, 6), 3))
            utility = np.append(values @ tastes - outside, 0 if outside else -np.inf)
            best, situation = np.argmax(utility + rng.gumbel(size=len(utility))), len(rows)
            rows += [
                (person, situation, "abcde"[n], int(n == best), *row)
                for n, row in enumerate(values)
            ]
    return pd.DataFrame(
        rows, columns=["person", "situation", "alternative", "chosen", "x", "y", "z"]
    )


def halton_normals(people, tastes, draws):
    """mlogit's draws by person, draw and taste, from the definition of the radical inverse."""
    points = np.zeros((people * draws, tastes))
    for taste, prime in enumerate([2, 3, 5][:tastes]):
        index, unit = 100 + np.arange(people * draws), 1.0
        while index.any():
            unit /= prime
            index, digit = np.divmod(index, prime)
            points[:, taste] += digit * unit
    return ndtri(points).reshape(people, draws, tastes)


def person_likelihoods(table, coefficients, outside, buyers_only=False, mass=None):
    """Each person's log-likelihood, and the posterior weight of each of their draws.

    `coefficients` are by person, draw and variable, for the variables x, y and z.
    Draws have equal `mass` by default.
    """
    person = pd.factorize(table["person"])[0]
    situation = pd.factorize(table["situation"])[0]
    utility = np.einsum("rdv,rv->rd", coefficients[person], table[["x", "y", "z"]].to_numpy())
    starts = np.unique(situation, return_index=True)[1]
    totals = np.logaddexp.reduceat(utility, starts)
    totals = np.logaddexp(totals, 0) if outside else totals
    never = -np.add.reduceat(totals, np.unique(person[starts], return_index=True)[1])
    firsts = np.unique(person, return_index=True)[1]
    by_draw = never + np.add.reduceat(utility * table[["chosen"]].to_numpy(), firsts)
    mass = np.full(by_draw.shape[1], 1 / by_draw.shape[1]) if mass is None else mass
    value = logsumexp(by_draw, axis=1, b=mass)
    weights = mass * np.exp(by_draw - value[:, None])
    return (value - np.log1p(-np.exp(never) @ mass) if buyers_only else value), weights
