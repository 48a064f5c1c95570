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
from simstadium.simulation.box_office import (
    ALL_GAMES,
    NOT_OFFERED,
    Books,
    Catalog,
    open_books,
    serve,
)
from simstadium.simulation.process.clock import check_simpy, collector_paused
from simstadium.simulation.replay import replay

ENGINES = ("simpy", "compiled")


@dataclass(frozen=True, eq=False)
class Season:
    """The books at the close of one simulated sale.

    Attributes
    ----------
    sold, takings : ndarray
        Tickets and revenue by segment, product and seat category.
    occupied : ndarray
        Seats filled by product and seat category, including those of season tickets.
    sold_out_day : ndarray
        The day on which each product and seat category sold out, or NaN if it never did.
    outcomes : ndarray
        The parties that bought, declined and were turned away, by segment and product.
    choice : ndarray
        The seat category chosen, by customer and product. It is -1 if they declined, -2 if they
        were turned away, and -3 if the product was not offered to them.
    served_at : ndarray
        The day on which each customer was served.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.scenario.population import draw_population
    >>> from simstadium.simulation import run_season
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> people = draw_population(market, seed=1, run=0)
    >>> season = run_season(market, market.prices, people, "compiled")
    >>> season.sold.shape, bool((season.occupied <= market.capacity).all())
    ((6, 7, 21), True)
    """

    sold: np.ndarray  # [segment, product, category]
    takings: np.ndarray  # [segment, product, category]
    occupied: np.ndarray  # [product, category]: by season tickets too
    sold_out_day: np.ndarray  # [product, category]: NaN if it never did
    outcomes: np.ndarray  # [segment, product, 3]: parties that bought, declined, were turned away
    choice: np.ndarray  # [customer, product]
    served_at: np.ndarray  # [customer]
    game_time: np.ndarray | None = None  # [customer, game], as the population has it

    def days(self, customer: np.ndarray, product: np.ndarray) -> np.ndarray:
        """Return the day on which each of these customers decided about a product."""
        days = self.served_at[customer]
        if self.game_time is None or not len(self.game_time):
            return days
        late = self.game_time[customer, np.minimum(product, self.game_time.shape[1] - 1)]
        return np.where(np.isnan(late), days, late)


def choose_engine(engine: str, has_frictions: bool) -> str:
    """Decide which engine runs a simulation.

    Parameters
    ----------
    engine : {"auto", "simpy", "compiled"}
        The engine asked for. "auto" takes the compiled engine wherever it can run.
    has_frictions : bool
        Whether there is a `[sale]` table or a sale rule, either of which needs SimPy's clock.

    Returns
    -------
    str
        "simpy" or "compiled".

    Raises
    ------
    InputError
        If the engine is unknown, or is "compiled" for a sale with frictions.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.simulation import choose_engine
    >>> choose_engine("auto", has_frictions=ss.load_scenario().sale is not None)
    'compiled'
    """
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
    """Sell one season without frictions, serving each customer at their selection time.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : ndarray
        Prices by product and seat category.
    population : Population
        One replication's customers, from `draw_population`.
    engine : {"simpy", "compiled"}
        Whether customers are SimPy processes or turns of a compiled loop. Both use the same choice
        draws, so they sell the same tickets.

    Returns
    -------
    Season
        The books at the close of the sale.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.scenario.population import draw_population
    >>> from simstadium.simulation import run_season
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> people = draw_population(market, seed=1, run=0)
    >>> season = run_season(market, market.prices, people, "compiled")
    >>> round(float(season.takings.sum()) / 1e6, 1)
    23.4
    """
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
        game_time=population.game_time,
    )


class SelectionTime(simpy.Event):
    """A timeout whose ties are broken by place in the lottery, and not by order of creation."""

    def __init__(self, env: simpy.Environment, day: float, place: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1 + place), day - env.now)


@collector_paused()
def run_agents(catalog: Catalog, books: Books, population: Population) -> None:
    check_simpy()
    env = simpy.Environment(initial_time=SEASON_WINDOW[0])

    def customer(number: int, day: float, place: int) -> Generator[simpy.Event, None, None]:
        # A customer's tastes and choice draws are the same under every policy.
        yield SelectionTime(env, day, place)
        serve(catalog, books, population, number, env.now, ALL_GAMES)

    def late_buyers() -> Generator[simpy.Event, None, None]:
        # One process makes all their visits, which may be a million.
        times, games = population.game_time.ravel(), population.game_time.shape[1]
        for visit in population.visits.tolist():
            yield SelectionTime(env, max(times[visit], env.now), len(places))
            serve(catalog, books, population, visit // games, env.now, visit % games)

    places = population.order.argsort().tolist()
    for number, day in enumerate(population.time.tolist()):
        env.process(customer(number, day, places[number]))
    env.process(late_buyers())
    env.run()


def named(codes: np.ndarray, names: Iterable[str]) -> object:
    """Turn codes into a categorical column of names, which is blank where the code is -1."""
    return pd.Categorical.from_codes(codes, pd.Index(list(names)))


def identities(population: Population) -> np.ndarray:
    """Number the customers so that a lapsed holder who buys single games keeps one number."""
    holder = population.if_lapsed
    return np.where(holder >= 0, holder, np.arange(len(holder)))


def event_log(
    market: Market, prices: np.ndarray, population: Population, season: Season
) -> pd.DataFrame:
    """List every decision of a season without frictions, in the order in which they were made.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : ndarray
        Prices by product and seat category.
    population : Population
        One replication's customers, from `draw_population`.
    season : Season
        What `run_season` returned for these arguments.

    Returns
    -------
    DataFrame
        One row for each customer and product offered, with the columns `time`, `phase`, `customer`,
        `segment`, `party`, `event`, `game`, `seat_category`, `quantity`, `price` and `revenue`.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import market_of
    >>> from simstadium.scenario.population import draw_population
    >>> from simstadium.simulation import event_log, run_season
    >>> market = market_of(ss.load_scenario("college-football"))
    >>> people = draw_population(market, seed=1, run=0)
    >>> season = run_season(market, market.prices, people, "compiled")
    >>> events = event_log(market, market.prices, people, season)
    >>> events.loc[0, ["phase", "event", "game"]].tolist()
    ['season', 'bought', 'season']
    """
    turn, product = np.nonzero(season.choice[population.order] != NOT_OFFERED)
    customer = population.order[turn]
    days = season.days(customer, product)
    if len(population.visits):
        order = days.argsort(kind="stable")
        customer, product, days = customer[order], product[order], days[order]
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
            "time": days.round(8),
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
