"""So many seats at or under a price. Which seats is a choice, made by an integer program."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from simstadium.errors import InputError, unknown
from simstadium.scenario import Market
from simstadium.search.constraints import exact_cents
from simstadium.search.feasibility import can_meet, solve_linear
from simstadium.search.groupings import games_by_name
from simstadium.search.policy import Policy
from simstadium.search.rules import Rule, Rules
from simstadium.search.variables import Variables

_MOST_WAYS = 50


class Quota(NamedTuple):
    """In one game, the `seats` of the `variables` that cost at most `cents` come to `least`."""

    name: str
    variables: np.ndarray
    seats: np.ndarray
    cents: int
    least: int


def quotas_of(market: Market, variables: Variables, policy: Policy, source: str) -> list[Quota]:
    quotas, games = {}, market.scenario.game_names
    named = games_by_name(market, policy)
    for entry in policy.constraints.affordable:
        name = f"affordable ({entry.seats:,} seats at {entry.price:,.2f} or less)"
        for given in entry.games or games:
            if given not in named:
                raise InputError(
                    f"{source}: constraints.affordable: {unknown('game', given, list(named))}"
                )
            for game in named[given]:
                seats = np.bincount(variables.column_of, market.capacity[game])
                if entry.seats > seats.sum():
                    raise InputError(
                        f"{source}: constraints: infeasible: {name} is more than the "
                        f"{seats.sum():,.0f} seats of {games[game]}. Lower it."
                    )
                quota = Quota(
                    name, variables.index[game], seats, int(exact_cents(entry.price)), entry.seats
                )
                quotas[name, variables.index[game, 0], seats.tobytes()] = quota
    return list(quotas.values())


def with_quotas(quotas: list[Quota], rules: Rules, cents: np.ndarray) -> Iterator[Rules]:
    """The rules plus ceilings that meet every quota, for each way that prices on the grid allow."""
    ways = islice(_ways_to_meet(quotas, rules, cents), _MOST_WAYS)
    return filter(can_meet, map(rules.plus, ways))


def _ways_to_meet(quotas: list[Quota], rules: Rules, cents: np.ndarray) -> Iterator[list[Rule]]:
    """Sets of ceilings that meet every quota, those that move `cents` least first."""
    picks = list(dict.fromkeys((int(v), q.cents) for q in quotas for v in q.variables))
    names = {(int(v), q.cents): q.name for q in quotas for v in q.variables}
    variable, ceiling = np.array(picks).T
    count, unit = len(cents), float(max(cents.max(), ceiling.max(), 1))
    ceiling = ceiling // rules.step[variable] * rules.step[variable]
    room, same = 20.0, sparse.eye_array(count, format="csr")  # No price need be so many units.
    covers = np.zeros((len(quotas), len(picks)))
    for cover, quota in zip(covers, quotas, strict=True):
        cover[[picks.index((int(v), quota.cents)) for v in quota.variables]] = -quota.seats
    # The unknowns are the prices, their distances from `cents`, and whether each pick is taken.
    blocks = [
        [rules.matrix, None, None],
        [same, -same, None],
        [-same, -same, None],
        [same[variable], None, room * sparse.eye_array(len(picks))],
    ]
    limits = [rules.limits / unit, cents / unit, -cents / unit, ceiling / unit + room]
    needs, is_change = [-float(quota.least) for quota in quotas], cents[variable] > ceiling + 1e-6
    cost = np.concatenate([np.zeros(count), np.ones(count), np.full(len(picks), 1e-4)])
    lowest = np.append(rules.least / unit, np.zeros(count + len(picks)))
    highest = np.append(np.full(2 * count, np.inf), np.ones(len(picks)))
    while (
        found := solve_linear(
            cost,
            sparse.block_array([*blocks, [None, None, sparse.csr_array(covers)]]),
            np.concatenate([*limits, needs]),
            Bounds(lowest, highest),
            np.arange(len(cost)) >= 2 * count,
        )
    ).success:
        taken = found.x[2 * count :] > 0.5
        yield [Rule(names[picks[n]], {picks[n][0]: 1}, picks[n][1]) for n in np.flatnonzero(taken)]
        if not (changed := taken & is_change).any():
            return
        covers, needs = np.vstack([covers, changed]), [*needs, changed.sum() - 1.0]
