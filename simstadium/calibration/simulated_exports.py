"""A simulated season, written as the exports that `fit` reads."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, check_seed, listing
from simstadium.files.documents import toml_text
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.times import DAY
from simstadium.files.writing import check_folder, write_table, write_text
from simstadium.scenario import (
    SEASON,
    Market,
    ScenarioLike,
    market_of,
    source_of,
)
from simstadium.scenario.allotments import apportioned
from simstadium.scenario.calendar import Calendar, calendar_table, read_calendar
from simstadium.scenario.catalog import list_prices
from simstadium.scenario.checks import thresholds_of
from simstadium.scenario.population import Population, draw_population
from simstadium.scenario.prices import list_rows
from simstadium.scenario.values import VISIT
from simstadium.simulation import event_log, run_season
from simstadium.simulation.season import identities

_OPENING = pd.Timestamp("2025-04-28")
_SOLD = ["customer_id", "game", "section", "quantity", "price", "time"]


def simulate_exports(
    scenario: ScenarioLike, folder: PathLike, prices: TableLike | None = None, *, seed: int = 0
) -> list[Path]:
    """Simulate one season, and write it as the exports that `fit` reads.

    The season is the first run of `simulate` with the same seed. No file is overwritten.

    With price types, an order has a line for each type. A mixed party that a ticket limit cut gets
    whole tickets there, so its lines may not add up to exactly the mean price that it paid.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        The scenario to simulate. It must have no `[sale]` tables.
    folder : str or Path
        The folder to write to, which is created if needed.
    prices : DataFrame, str or Path, optional
        A price list, with or without dated rows. By default, today's prices are used.
    seed : int
        The seed of the season.

    Returns
    -------
    list of Path
        The files written. They include games.csv only if the scenario says when its sale opens,
        and plans.csv only if it names plans. A scenario with visits has no customers.csv, because
        an office does not know who looked and left.

    Examples
    --------
    >>> import simstadium as ss
    >>> fans = {
    ...     "name": "Fans", "channel": "presale", "size": 600, "window": [0, 10],
    ...     "quantity": {2: 1.0},
    ...     "utility": {"price": -3.0, "game": {"Derby": 1.5, "Midweek": 0.0}},
    ... }
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby", "category": "A"}, {"name": "Midweek", "category": "B"}],
    ...     "seat_categories": [
    ...         {"name": "Lower", "price_point": "Lower", "capacity": 500},
    ...         {"name": "Upper", "price_point": "Upper", "capacity": 800},
    ...     ],
    ...     "prices": {"Lower": {"A": 80, "B": 30}, "Upper": {"A": 30, "B": 20}},
    ...     "segments": [fans],
    ... }
    >>> [path.name for path in ss.simulate_exports(scenario, "exports")]
    ['customers.csv', 'seats.csv', 'prices.csv', 'transactions.csv', 'fit.toml']
    """
    paths = check_exportable(scenario, folder)
    check_seed(seed)
    market = market_of(scenario)
    stated, people = read_calendar(market, prices), draw_population(market, seed, 0)
    events = _events(market, stated, people, seed)
    names = {SEASON: market.scenario.season_name or SEASON}
    customers = _customers(events)
    tables = {
        "customers": customers,
        "seats": _seats(market),
        "prices": _price_list(market, stated).replace({"game": names}),
        "transactions": _transactions(market, stated, people, events).replace({"game": names}),
        "games": pd.DataFrame(
            {"game": game.name, "date": game.date, "category": game.priced_as}
            for game in market.scenario.games
        ),
        "plans": _plans(market).replace({"plan": names}),
    }
    for path in paths[:-1]:
        write_table(path, tables[path.stem])
    listed = set() if _has_visits(market) else set(customers["segment"])
    write_text(paths[-1], toml_text(_settings(market, listed)))
    return paths


def check_exportable(scenario: ScenarioLike, folder: PathLike) -> list[Path]:
    if market_of(scenario).scenario.sale is not None:
        raise InputError(
            f"{source_of(scenario)}: sale: exports can be written only for a sale without "
            "frictions, because fit assumes one. Remove the [sale] tables."
        )
    check_folder(folder)
    market = market_of(scenario)
    is_written = {
        "customers.csv": not _has_visits(market),
        "seats.csv": True,
        "prices.csv": True,
        "transactions.csv": True,
        "games.csv": market.scenario.sale_opens,
        "plans.csv": market.scenario.plans or market.scenario.season_name,
        "fit.toml": True,
    }
    paths = [Path(folder, name) for name in is_written if is_written[name]]
    if taken := [path.name for path in paths if path.exists()]:
        raise InputError(f"{folder}: it already holds {listing(taken)}. Choose another folder.")
    return paths


def _has_visits(market: Market) -> bool:
    return any(segment.channel == VISIT for segment in market.scenario.segments)


def _events(market: Market, prices: Calendar, people: Population, seed: int) -> pd.DataFrame:
    """Return the season's log, in which `customer` is a place in the population."""
    season = run_season(market, prices, people, "compiled")
    apart = people._replace(if_lapsed=np.full(len(people.order), -1))
    events = event_log(market, prices, apart, season)
    person = identities(people)[events["customer"]]
    # Ids are shuffled, as real ones tell nothing of segment or turn.
    count = max(market.scenario.customers, person.max(initial=0) + 1)
    ids = 100_001 + np.random.default_rng(seed).permutation(count)
    opens = pd.Timestamp(market.scenario.sale_opens or _OPENING)
    when = (opens + pd.to_timedelta(events["time"], "D")).dt.round("s")
    stretch = prices.stretches(events["time"].to_numpy())
    # Rounding to the second must not carry a purchase past a change of price.
    last = np.append(np.multiply(prices.days[1:], DAY) - 1, np.inf)[stretch]
    when = opens + pd.to_timedelta(np.minimum((when - opens).dt.total_seconds(), last), "s")
    return events.assign(customer_id=ids[person], time=when, stretch=stretch)


def _customers(events: pd.DataFrame) -> pd.DataFrame:
    people = events.drop_duplicates("customer").sort_values("customer_id", kind="stable")
    return people[["customer_id", "segment"]].assign(
        channel=people["phase"],
        selection_time=people["time"].where(people["phase"] != SEASON),
        quantity=people["party"],
    )


def _transactions(
    market: Market, prices: Calendar, people: Population, events: pd.DataFrame
) -> pd.DataFrame:
    catalog = market.catalog
    sales = events[events["event"] == "bought"].rename(columns={"seat_category": "section"})
    product, category = (sales[name].cat.codes.to_numpy() for name in ("game", "section"))
    lines = sales[_SOLD].astype({"game": str})
    if len(catalog.price_types) == 1 and not _has_visits(market):
        return lines
    lines.insert(0, "order_id", sales.groupby(["customer", "time"], sort=False).ngroup() + 1)
    if len(catalog.price_types) == 1:
        return lines
    asked = (catalog.mixes[people.mix[sales["customer"]]] * sales[["party"]].to_numpy()).round()
    tickets, bought = asked.astype(np.int64), sales["quantity"].to_numpy()
    for cut in np.flatnonzero(bought < tickets.sum(axis=1)):
        tickets[cut] = apportioned(bought[cut], tickets[cut])
    sale, kind = np.nonzero(tickets)
    cells = sales["stretch"].to_numpy()[sale], kind, product[sale], category[sale]
    price = np.array([catalog.by_type(each) for each in prices.lists])[cells]
    lines = lines.iloc[sale].assign(
        quantity=tickets[sale, kind], price=np.where(kind > 0, price.round(2), price)
    )
    lines.insert(4, "price_type", np.array(catalog.price_types, object)[kind])
    return lines


def _price_list(market: Market, prices: Calendar) -> pd.DataFrame:
    """Return the list prices, by price point if those say it all, and with changes by date."""
    opens = market.scenario.sale_opens or _OPENING.date()
    dated = replace(market, scenario=market.scenario.model_copy(update={"sale_opens": opens}))
    lists = [list_prices(each) for each in prices.lists]
    table = list_rows(calendar_table(dated, Calendar(prices.days, lists)))
    points = [seats.price_point for seats in market.scenario.seat_categories]
    if all((own == own[:, [points.index(point) for point in points]]).all() for own in lists):
        return table.drop(columns="seat_category").drop_duplicates()
    return table


def _plans(market: Market) -> pd.DataFrame:
    plan, game = np.nonzero(market.catalog.covers[market.catalog.plans])
    names = np.array(market.products, object)
    return pd.DataFrame({"plan": names[market.catalog.plans][plan], "game": names[game]})


def _seats(market: Market) -> pd.DataFrame:
    rows = [
        {
            "section": seats.name,
            "seat_category": seats.name,
            "price_point": seats.price_point,
            "distance": seats.distance,
            "direction": seats.direction,
            "capacity": capacity,
            "game": game,
        }
        for seats in market.scenario.seat_categories
        for game, capacity in (
            seats.capacity if isinstance(seats.capacity, dict) else {"": seats.capacity}
        ).items()
    ]
    table = pd.DataFrame(rows)
    return table if table["game"].any() else table.drop(columns="game")


def _settings(market: Market, listed: set[str]) -> dict[str, Any]:
    """Write the restrictions that a ticket office would know, and nothing about tastes."""
    scenario = market.scenario
    segments = {}
    for segment in (segment for segment in scenario.segments if segment.name in listed):
        stated = segment.to_dict()
        rules = {
            key: stated[key] for key in ("games", "price_points", "ticket_limit") if key in stated
        }
        if segment.channel != SEASON and any(game.ticket_limit for game in scenario.games):
            limits = market.utilities.party_limit[scenario.segments.index(segment)]
            largest = max(segment.party_sizes)
            rules["ticket_limit"] = {
                g: int(n) for g, n in zip(scenario.game_names, limits, strict=False) if n < largest
            }
        segments[segment.name] = {key: value for key, value in rules.items() if value}
    settings = {
        "format": 1,
        "name": scenario.name,
        "price_unit": scenario.price_unit,
        "price_order": scenario.price_order,
        "seats_left": thresholds_of(scenario),
        "quantity_seats_left": any(s.utility.quantity_seats_left for s in scenario.segments),
        "largest_party": max(20, *(max(segment.party_sizes) for segment in scenario.segments)),
        "segments": {name: rules for name, rules in segments.items() if rules},
    }
    return {key: value for key, value in settings.items() if value is not None}
