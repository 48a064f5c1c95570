"""Running one season, as SimPy agents or as a compiled loop, and the log of its decisions."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import simpy
from simpy.events import NORMAL, EventPriority

from simstadium.errors import InputError, unknown
from simstadium.scenario import Market
from simstadium.scenario.population import PHASES, SEASON_WINDOW, Population
from simstadium.simulation.box_office import NOT_OFFERED, Books, Catalog, open_books, replay, serve
from simstadium.simulation.process.clock import check_simpy

ENGINES = ("simpy", "compiled")


@dataclass(frozen=True, eq=False)
class Season:
    """The books at the close of the sale."""

    sold: np.ndarray  # [segment, product, category]
    takings: np.ndarray  # [segment, product, category]
    occupied: np.ndarray  # [product, category]: by season tickets too
    sold_out_day: np.ndarray  # [product, category]: NaN if it never did
    outcomes: np.ndarray  # [segment, product, 3]: parties that bought, declined, were turned away
    choice: np.ndarray  # [customer, product]
    served_at: np.ndarray  # [customer]


def choose_engine(engine: str, has_frictions: bool) -> str:
    if engine == "auto":
        return "simpy" if has_frictions else "compiled"
    if engine not in ENGINES:
        raise InputError(f"engine: {unknown('engine', str(engine), ['auto', *ENGINES])}")
    if engine == "compiled" and has_frictions:
        raise InputError(
            'engine: "compiled" has no clock, which a [sale] table and sale rules need. Use "auto".'
        )
    return engine


def run_season(market: Market, prices: np.ndarray, population: Population, engine: str) -> Season:
    catalog, books = open_books(market, prices, population)
    (run_agents if engine == "simpy" else replay)(catalog, books, population)
    real = np.s_[..., : prices.shape[1]]
    return Season(
        sold=books.sold[real],
        takings=books.sold[real] * prices,
        occupied=market.capacity - books.left[real],
        sold_out_day=books.sold_out_day[real],
        outcomes=books.outcomes,
        choice=books.choice,
        served_at=books.served_at,
    )


class SelectionTime(simpy.Event):
    """A timeout whose ties go by place in the lottery, and not by which was made first."""

    def __init__(self, env: simpy.Environment, day: float, place: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1 + place), day - env.now)


def run_agents(catalog: Catalog, books: Books, population: Population) -> None:
    check_simpy()
    env = simpy.Environment(initial_time=SEASON_WINDOW[0])

    def customer(number: int, day: float, place: int) -> Generator[simpy.Event, None, None]:
        # Tastes and luck are this customer's rows of the draws, the same under every policy.
        yield SelectionTime(env, day, place)
        serve(catalog, books, population, number, env.now)

    places = population.order.argsort().tolist()
    for number, day in enumerate(population.time.tolist()):
        env.process(customer(number, day, places[number]))
    env.run()


def named(codes: np.ndarray, names: Iterable[str]) -> object:
    """Blank where the code is -1."""
    return pd.Categorical.from_codes(codes, pd.Index(list(names)))


def identities(population: Population) -> np.ndarray:
    """A lapsed holder who buys single games keeps the holder's number."""
    holder = population.if_lapsed
    return np.where(holder >= 0, holder, np.arange(len(holder)))


def event_log(
    market: Market, prices: np.ndarray, population: Population, season: Season
) -> pd.DataFrame:
    turn, product = np.nonzero(season.choice[population.order] != NOT_OFFERED)
    customer = population.order[turn]
    segment, category = population.segment[customer], season.choice[customer, product]
    bought = category >= 0
    seat = np.maximum(category, 0)
    party = population.party[customer].astype(np.int64)
    tickets = (
        np.minimum(party, market.utilities.party_limit[segment, product]).astype(np.int64) * bought
    )
    segments = market.scenario.segments
    phases = np.array([PHASES.index(each.channel) for each in segments])

    return pd.DataFrame(
        {
            # SimPy adds delays to its clock, which blurs the last bits of a time.
            "time": season.served_at[customer].round(8),
            "phase": named(phases[segment], PHASES),
            "customer": identities(population)[customer],
            "segment": named(segment, [each.name for each in segments]),
            "party": party,
            "event": named(np.maximum(-category, 0), ["bought", "declined", "turned_away"]),
            "game": named(product, market.products),
            "seat_category": named(np.where(bought, category, -1), market.categories),
            "quantity": tickets,
            "price": np.where(bought, prices[product, seat], np.nan),
            "revenue": tickets * prices[product, seat],
        }
    )
