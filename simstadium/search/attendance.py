"""Least expected attendance: the one kind of constraint that is not linear in prices."""

from typing import NamedTuple

import numpy as np

from simstadium.errors import InputError, unknown
from simstadium.evaluation import Flow
from simstadium.scenario import Market
from simstadium.search.groupings import games_by_name
from simstadium.search.policy import Policy


class Attendance(NamedTuple):
    """`games @ attendance >= least`."""

    names: list[str]
    games: np.ndarray  # [rule, game]
    least: np.ndarray  # [rule]

    def surplus(self, flow: Flow) -> np.ndarray:
        return self.games @ flow.attendance - self.least

    def gradients(self, flow: Flow) -> np.ndarray:
        """By rule, sale and category. Games are linked only by season tickets, so one pass serves
        all their own prices."""
        own = flow.response(np.ones_like(flow.prices))
        gradients = np.empty((len(self.games), *own.shape))
        for gradient, games in zip(gradients, self.games, strict=True):
            heads = np.append(games, games.sum())[:, None]
            gradient[:] = own * heads
            gradient[-1] = flow.response(np.broadcast_to(heads, own.shape), season_only=True)[-1]
        return gradients


def attendance_of(market: Market, policy: Policy, source: str) -> Attendance:
    constraints, named = policy.constraints, games_by_name(market, policy)
    games, given = market.scenario.game_names, constraints.min_attendance
    least = np.zeros(len(games))
    for name, heads in (
        given if isinstance(given, dict) else dict.fromkeys(games, given or 0)
    ).items():
        if name not in named:
            raise InputError(
                f"{source}: constraints.min_attendance: {unknown('game', name, list(named))}"
            )
        if 0 < heads < 1:
            raise InputError(
                f"{source}: constraints.min_attendance: {heads:g} is under one. Give a number of "
                "people."
            )
        own = named[name]
        least[own] = np.maximum(least[own], heads)
    least = np.append(least, constraints.min_total_attendance or 0)
    names = [
        f"min_attendance ({game}: {heads:,.0f})" for game, heads in zip(games, least, strict=False)
    ]
    names.append(f"min_total_attendance ({least[-1]:,.0f})")
    weights, wanted = np.vstack([np.eye(len(games)), np.ones(len(games))]), np.flatnonzero(least)
    seats = weights @ market.capacity[:-1].sum(axis=1)
    for rule in np.flatnonzero(least > seats):
        raise InputError(
            f"{source}: constraints: infeasible: {names[rule]} is more than the {seats[rule]:,.0f} "
            "seats. Lower it."
        )
    return Attendance([names[rule] for rule in wanted], weights[wanted], least[wanted])
