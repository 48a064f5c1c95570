"""The sale in SimPy: a clock in days, and a process for each customer."""

from collections.abc import Generator

import simpy
from simpy.events import NORMAL, EventPriority

from simstadium.scenario.market import SEASON_WINDOW
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import Books, Terms, serve


class SelectionTime(simpy.Event):
    """A timeout whose ties go by place in the lottery, and not by which was made first."""

    def __init__(self, env: simpy.Environment, day: float, place: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1 + place), day - env.now)


def run_agents(terms: Terms, books: Books, population: Population) -> None:
    env = simpy.Environment(initial_time=SEASON_WINDOW[0])

    def customer(
        number: int, segment: int, party: float, day: float, place: int
    ) -> Generator[simpy.Event, None, None]:
        # Draws come from the customer's own rows, so they are the same under every policy.
        tastes, luck = population.tastes[number], population.luck[number]
        yield SelectionTime(env, day, place)
        serve(terms, books, number, segment, party, tastes, luck, env.now)

    columns = (population.segment, population.party, population.time, population.order.argsort())
    for number, traits in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        env.process(customer(number, *traits))
    env.run()
