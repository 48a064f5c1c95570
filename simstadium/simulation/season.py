"""Running one season, as SimPy agents or as a compiled loop, and the log of its decisions."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import simpy
from simpy.events import NORMAL, EventPriority

from simstadium.errors import InputError, unknown
from simstadium.scenario import Market
from simstadium.scenario.calendar import Calendar
from simstadium.scenario.catalog import Catalog, list_prices
from simstadium.scenario.population import PHASES, SEASON_WINDOW, Population
from simstadium.scenario.values import VISIT
from simstadium.simulation.box_office import (
    ALL_GAMES,
    NOT_OFFERED,
    Books,
    Offer,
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
        Seats filled by product and seat category. A game's include those of the plans that cover
        it, and a plan's are its own tickets.
    sold_out_day : ndarray
        The day on which each product and seat category sold out, or NaN if it never did. A plan
        sells out when plans, of whatever kind, leave no room at one of its games.
    outcomes : ndarray
        The parties that bought, declined and were turned away, by segment and product.
    choice : ndarray
        The seat category chosen, by customer and product. It is -1 if they declined, -2 if they
        were turned away, and -3 if the product was not offered to them. A choice among plans stands
        under the plan bought, or else under the plan held or the last on offer.
    served_at : ndarray
        The day on which each customer was served.
    tickets_by_type, takings_by_type : ndarray
        Tickets and revenue by price type, product and seat category.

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
    occupied: np.ndarray  # [product, category]: a game's by plans too
    sold_out_day: np.ndarray  # [product, category]: NaN if it never did
    outcomes: np.ndarray  # [segment, product, 3]: parties that bought, declined, were turned away
    choice: np.ndarray  # [customer, product]
    served_at: np.ndarray  # [customer]
    tickets_by_type: np.ndarray  # [type, product, category]
    takings_by_type: np.ndarray  # [type, product, category]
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


def run_season(
    market: Market, prices: np.ndarray | Calendar, population: Population, engine: str
) -> Season:
    """Sell one season without frictions, serving each customer at their selection time.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : ndarray or Calendar
        List prices by product and seat category, or all prices with an axis of price types first,
        or a calendar of either.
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
    calendar, real = Calendar.of(prices), np.s_[..., : len(market.categories)]
    offer, books = open_books(market, calendar.opening, population)
    sales, before = list[Sales](), np.zeros(books.sold.shape)
    for listed, people in zip(calendar.lists, _by_stretch(calendar, population), strict=True):
        if sales:
            offer.price[real] = list_prices(listed)
            offer.felt_price[real] = market.curves.felt(market.catalog.by_mix(listed))
        (run_agents if engine == "simpy" else replay)(offer, books, people)
        sold, before = books.sold - before, books.sold.copy()
        sales.append(Sales(terms_of(market.catalog, listed), sold, sold * offer.price))
    return close_books(sales, books, population)


def _by_stretch(calendar: Calendar, people: Population) -> Iterator[Population]:
    """Yield the population with only each stretch's turns and visits."""
    if calendar.is_fixed:
        yield people
        return
    of_turn = calendar.stretches(people.time[people.order])
    of_visit = calendar.stretches(people.game_time.ravel()[people.visits])
    for number in range(len(calendar.days)):
        yield people._replace(
            order=people.order[of_turn == number], visits=people.visits[of_visit == number]
        )


def terms_of(catalog: Catalog, prices: np.ndarray) -> Catalog:
    """Return the catalog with the terms by which these prices follow from their list prices.

    What was a discount stays one, at its new rate, and a price of its own stays its own.
    """
    if prices.ndim == 2:
        return catalog
    listed = list_prices(prices)
    is_discount = (catalog.share_of_list > 0) & (listed > 0)
    share = np.where(is_discount, prices / np.where(listed > 0, listed, 1), 0.0)
    share = np.where((listed == 0) & (prices == 0), catalog.share_of_list, share)
    return replace(catalog, share_of_list=share, own_prices=np.where(is_discount, 0.0, prices))


class Sales(NamedTuple):
    """The tickets that sold while the price types had one set of terms."""

    terms: Catalog
    sold: np.ndarray  # [mix, segment, product, category]
    at_list: np.ndarray  # What they would cost at list prices.

    def takings(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what was paid by segment, and by price type."""
        terms, real = self.terms, np.s_[..., : self.terms.share_of_list.shape[2]]
        sold, at_list = self.sold[real], self.at_list[real]
        by_type = terms.of_types(at_list.sum(axis=1))
        if len(terms.price_types) == 1:
            return at_list[0], by_type
        share, own = _terms_by_mix(terms)
        return (
            (share[:, None] * at_list + own[:, None] * sold).sum(axis=0),
            terms.share_of_list * by_type + terms.own_prices * terms.of_types(sold.sum(axis=1)),
        )


def close_books(sales: Sequence[Sales], books: Books, people: Population) -> Season:
    """Sum up a sale, whose `sales` add up to the tickets in the books."""
    terms = sales[0].terms
    real = np.s_[..., : terms.share_of_list.shape[2]]
    sold, tickets_by_type = (
        books.sold[real].sum(axis=0),
        terms.of_types(books.sold[real].sum(axis=1)),
    )
    takings, takings_by_type = (
        sum(parts[1:], parts[0]) for parts in zip(*map(Sales.takings, sales), strict=True)
    )
    occupied = sold.sum(axis=0)
    occupied[terms.games] = terms.seats_filled(occupied)
    return Season(
        sold=sold,
        takings=takings,
        occupied=occupied,
        sold_out_day=books.sold_out_day[real],
        outcomes=books.outcomes,
        choice=books.choice,
        served_at=books.served_at,
        tickets_by_type=tickets_by_type,
        takings_by_type=takings_by_type,
        game_time=people.game_time,
    )


def mean_prices(
    terms: Sequence[Catalog], cells: tuple[np.ndarray, ...], listed: np.ndarray
) -> np.ndarray:
    """Return what parties pay a ticket, in cells of stretch, mix, product and category."""
    share, own = np.swapaxes([_terms_by_mix(each) for each in terms], 0, 1)
    return share[cells] * listed + own[cells]


def _terms_by_mix(terms: Catalog) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of the list price in each mix's mean price, and the amount added to it."""
    return (
        np.tensordot(terms.mixes, terms.share_of_list, 1),
        np.tensordot(terms.mixes, terms.own_prices, 1),
    )


class SelectionTime(simpy.Event):
    """A timeout whose ties are broken by place in the lottery, and not by order of creation."""

    def __init__(self, env: simpy.Environment, day: float, place: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + 1 + place), day - env.now)


@collector_paused()
def run_agents(offer: Offer, books: Books, population: Population) -> None:
    check_simpy()
    env = simpy.Environment(initial_time=SEASON_WINDOW[0])

    def customer(number: int, day: float, place: int) -> Generator[simpy.Event, None, None]:
        # A customer's tastes and choice draws are the same under every policy.
        yield SelectionTime(env, day, place)
        serve(offer, books, population, number, env.now, ALL_GAMES)

    def late_buyers() -> Generator[simpy.Event, None, None]:
        # One process makes all their visits, which may be a million.
        times, games = population.game_time.ravel(), population.game_time.shape[1]
        for visit in population.visits.tolist():
            yield SelectionTime(env, max(times[visit], env.now), len(population.order))
            serve(offer, books, population, visit // games, env.now, visit % games)

    days = population.time[population.order].tolist()
    for place, number in enumerate(population.order.tolist()):
        env.process(customer(number, days[place], place))
    env.process(late_buyers())
    env.run()


def named(codes: np.ndarray, names: Iterable[str]) -> object:
    """Turn codes into a categorical column of names, which is blank where the code is -1."""
    return pd.Categorical.from_codes(codes, pd.Index(list(names)))


def phases_of(market: Market, segment: np.ndarray) -> object:
    """Return the column of these segments' channels, which is blank where the segment is -1."""
    channels = [each.channel for each in market.scenario.segments]
    phases = [phase for phase in PHASES if phase != VISIT or VISIT in channels]
    return named(np.array([*map(phases.index, channels), -1])[segment], phases)


def price_types_of(catalog: Catalog, mix: np.ndarray, tickets: np.ndarray) -> dict[str, object]:
    """Return the column that spells out each order, as "2 Adult, 1 Youth", if types differ."""
    if len(catalog.price_types) == 1:
        return {}
    mixes = len(catalog.mixes)
    orders, code = np.unique(tickets * mixes + mix, return_inverse=True)
    counts = (orders // mixes)[:, None] * catalog.mixes[orders % mixes]
    labels = [
        ", ".join(f"{n:g} {name}" for n, name in zip(row, catalog.price_types, strict=True) if n)
        for row in counts.round(2)
    ]
    label, names = pd.factorize(np.array([each or None for each in labels], object))
    return {"price_types": named(label[code], names)}


def identities(population: Population) -> np.ndarray:
    """Number the customers so that a lapsed holder who buys single games keeps one number."""
    holder = population.if_lapsed
    return np.where(holder >= 0, holder, np.arange(len(holder)))


def event_log(
    market: Market, prices: np.ndarray | Calendar, population: Population, season: Season
) -> pd.DataFrame:
    """List every decision of a season without frictions, in the order in which they were made.

    Parameters
    ----------
    market : Market
        The scenario's arrays, from `market_of`.
    prices : ndarray or Calendar
        List prices by product and seat category, or all prices with an axis of price types first,
        or a calendar of either.
    population : Population
        One replication's customers, from `draw_population`.
    season : Season
        What `run_season` returned for these arguments.

    Returns
    -------
    DataFrame
        One row for each game offered to a customer and for each choice among plans, with the
        columns `time`, `phase`, `customer`, `segment`, `party`, `event`, `game`, `seat_category`,
        `quantity`, `price` and `revenue`. The price is the mean that the party paid. A scenario
        with price types adds `price_types`, such as "2 Adult, 1 Youth".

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
    segments, mix = market.scenario.segments, population.mix[customer]
    calendar = Calendar.of(prices)
    # SimPy's clock blurs the last bits of a day, which must not decide the price.
    stretch = calendar.stretches(replace(season, served_at=population.time).days(customer, product))
    listed = np.array([list_prices(each) for each in calendar.lists])[stretch, product, seat]
    terms = [terms_of(market.catalog, each) for each in calendar.lists]
    paid = mean_prices(terms, (stretch, mix, product, seat), listed)
    return pd.DataFrame(
        {
            # SimPy adds delays to its clock, which blurs the last bits of a time.
            "time": days.round(8),
            "phase": phases_of(market, segment),
            "customer": identities(population)[customer],
            "segment": named(segment, [each.name for each in segments]),
            "party": party,
            "event": named(np.maximum(-category, 0), ["bought", "declined", "turned_away"]),
            "game": named(product, market.products),
            "seat_category": named(np.where(bought, category, -1), market.categories),
            "quantity": tickets,
            "price": np.where(bought, paid, np.nan),
            "revenue": tickets * paid,
            **price_types_of(market.catalog, mix, tickets),
        }
    )
