"""The yardsticks: Appendix C as a plain scalar loop, and SimPy with nothing to do."""

import math
from collections.abc import Callable, Generator

import numba
import numpy as np
import simpy

import simstadium as ss


@numba.njit
def _appendix_c(
    segment: np.ndarray,
    party: np.ndarray,
    tastes: np.ndarray,
    appeal: np.ndarray,
    per_ticket: np.ndarray,
    scarcity: np.ndarray,
    distance: np.ndarray,
    price: np.ndarray,
    capacity: np.ndarray,
) -> float:
    left, weight, revenue = capacity.copy(), np.empty(len(distance)), 0.0
    season = len(price) - 1
    for i in range(len(segment)):
        s, tickets = segment[i], party[i]
        for g in range(len(price)):
            if appeal[s, g, -1] == -np.inf and appeal[s, g].max() == -np.inf:
                continue
            total = 0.0 if g == season else 1.0
            for j in range(len(distance)):
                weight[j] = 0.0
                if appeal[s, g, j] > -np.inf and left[g, j] >= tickets:
                    utility = appeal[s, g, j] + tickets * per_ticket[s, j]
                    utility += tastes[i, 0] * price[g, j] + tastes[i, 1] * distance[j]
                    utility += scarcity[s, min(int(left[g, j]), 400)]
                    weight[j] = math.exp(utility)
                    total += weight[j]
            share = tickets / total
            for j in range(len(distance)):
                left[g, j] -= share * weight[j]
                revenue += share * weight[j] * price[g, j]
            if g == season:
                for game in range(season):
                    for j in range(len(distance)):
                        left[game, j] = left[g, j]
    return revenue


def baseline_pass(stadium: ss.Scenario) -> Callable[[], float]:
    """One pass over the bundled stadium, with its customers drawn beforehand."""
    rng = np.random.default_rng(0)
    seats = stadium.seat_categories
    sales = [*stadium.game_names, "season"]
    appeal = np.full((len(stadium.segments), len(sales), len(seats)), -np.inf)
    scarcity = np.zeros((len(stadium.segments), 401))
    day, party, tastes = [], [], []
    for s, segment in enumerate(stadium.segments):
        utility = segment.utility
        offered = ["season"] if segment.channel == "season" else segment.games or sales[:-1]
        for g, j in np.ndindex(appeal.shape[1:]):
            if sales[g] in offered and seats[j].price_point in (
                segment.price_points or stadium.price_points
            ):
                appeal[s, g, j] = utility.game.get(sales[g], 0) + utility.direction.get(
                    seats[j].direction, 0
                )
        for below, effect in utility.seats_left.items():
            scarcity[s, :below] += effect
        day.append(rng.uniform(*segment.window or (-1, 0), segment.size))
        party.append(
            rng.choice(list(segment.quantity), segment.size, p=list(segment.quantity.values()))
        )
        covariance = segment.random.covariance if segment.random else np.zeros((2, 2))
        tastes.append(
            rng.multivariate_normal([utility.price, utility.distance], covariance, segment.size)
        )
    order = np.concatenate(day).argsort()
    arguments = (
        np.repeat(range(len(stadium.segments)), [s.size for s in stadium.segments])[order],
        np.concatenate(party)[order].astype(float),
        np.concatenate(tastes)[order] / [stadium.price_unit, 1],
        appeal,
        np.array(
            [[s.utility.quantity.get(c.price_point, 0) for c in seats] for s in stadium.segments]
        ),
        scarcity,
        np.array([c.distance for c in seats]),
        ss.load_prices(stadium)["price"].to_numpy().reshape(len(seats), -1).T.copy(),
        np.array([[float(c.capacity) for c in seats]] * len(sales)),
    )
    return lambda: _appendix_c(*arguments)


def idle_simpy(processes: int) -> Callable[[], None]:
    """A SimPy run of processes that each wait once."""
    delays = np.random.default_rng(0).random(processes).tolist()

    def wait(env: simpy.Environment, delay: float) -> Generator[simpy.Event, None, None]:
        yield env.timeout(delay)

    def run() -> None:
        env = simpy.Environment()
        for delay in delays:
            env.process(wait(env, delay))
        env.run()

    return run
