"""How a sale may end: its rest, simulated under draws of the belief."""

from typing import NamedTuple

import numpy as np

from simstadium.evaluation.uncertainty import even_normals
from simstadium.learning.pace import end_of_sale
from simstadium.numerics.threads import in_threads
from simstadium.progress import Progress
from simstadium.runs.replications import LEAST_THREADED
from simstadium.scenario.belief import Belief
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.population import draw_population
from simstadium.scenario.sale_state import SaleState
from simstadium.simulation import run_season

_ODD_SEATS = 0.005  # With no more of its seats unsold, a game counts as sold out.


class Endings(NamedTuple):
    """The simulated rests of a sale at unchanged prices."""

    paths: np.ndarray  # [run, game, day]: the tickets sold from now until each day
    tickets: np.ndarray  # [run, type, game]
    revenues: np.ndarray  # [run, type, game]
    sells_out: np.ndarray  # [run, game]


def simulate_rest(
    belief: Belief,
    state: SaleState,
    prices: Calendar,
    days: np.ndarray,
    runs: int,
    seed: int,
    progress: Progress,
) -> Endings:
    """Simulate the customers still to come, once for each draw. `days` are by game, from now on."""
    draws = belief.drawn_shifts(even_normals(runs, belief.shifts.count))
    catalog, end = belief.market.catalog, end_of_sale(belief.market)
    games = catalog.games
    paths, sells_out = np.zeros((runs, *days.shape)), np.zeros((runs, len(days)), bool)
    tickets, revenues = np.zeros((2, runs, len(catalog.price_types), len(days)))
    spans = np.maximum(days[:, -1] - state.day, 1e-12) / (days.shape[1] - 1)
    odd_seats = _ODD_SEATS * belief.market.capacity[games].sum(axis=1)

    def is_ahead(times: np.ndarray) -> np.ndarray:
        return (state.day <= times) & (times < end)

    def simulate(run: int) -> None:
        market = state.remaining(belief.shifts.applied(draws[run]))
        people = draw_population(market, seed, run)
        comes = is_ahead(people.time) | people.is_late
        people = people._replace(
            # One who points to themselves as a holder never comes.
            if_lapsed=np.where(comes, people.if_lapsed, np.arange(len(comes))),
            visits=people.visits[is_ahead(people.game_time.ravel()[people.visits])],
        )
        season = run_season(market, prices, people, "compiled")
        customer, game = np.nonzero(season.choice >= 0)
        limits = market.utilities.party_limit[people.segment[customer], game]
        step = np.ceil((season.days(customer, game) - state.day) / spans[game])
        place = game, step.clip(1, days.shape[1] - 1).astype(int)
        np.add.at(paths[run], place, np.minimum(people.party[customer], limits))
        tickets[run] = season.tickets_by_type[:, games].sum(axis=2)
        revenues[run] = season.takings_by_type[:, games].sum(axis=2)
        is_full = (market.capacity - season.occupied)[games].sum(axis=1) <= odd_seats
        sells_out[run] = is_full | ~np.isnan(season.sold_out_day[games]).any(axis=1)

    threads = None if belief.market.scenario.customers >= LEAST_THREADED else 1
    progress("Simulating the rest of the sale", 0, runs)
    for done, _ in enumerate(in_threads(simulate, range(runs), threads), 1):
        progress("Simulating the rest of the sale", done, runs)
    return Endings(paths.cumsum(axis=2), tickets, revenues, sells_out)
