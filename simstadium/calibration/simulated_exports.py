"""A simulated season, written as the exports that `fit` reads."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.files.documents import toml_text
from simstadium.files.tables import TableLike
from simstadium.files.text import PathLike
from simstadium.files.writing import check_folder, write_table, write_text
from simstadium.runs import simulate
from simstadium.scenario import (
    SEASON,
    Market,
    ScenarioLike,
    market_of,
    price_matrix,
    price_table,
    source_of,
)
from simstadium.scenario.checks import thresholds_of

_OPENING = pd.Timestamp("2025-04-28")
_FILES = ("customers.csv", "seats.csv", "prices.csv", "transactions.csv", "games.csv", "fit.toml")


def simulate_exports(
    scenario: ScenarioLike, folder: PathLike, prices: TableLike | None = None, *, seed: int = 0
) -> list[Path]:
    """Simulate one season, and write it as the exports that `fit` reads.

    The season is the first run of `simulate` with the same seed. No file is overwritten.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        The scenario to simulate. It must have no `[sale]` tables.
    folder : str or Path
        The folder to write to, which is created if needed.
    prices : DataFrame, str or Path, optional
        A price list. By default, today's prices are used.
    seed : int
        The seed of the season.

    Returns
    -------
    list of Path
        The files written. They include games.csv only if the scenario says when its sale opens.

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
    market = market_of(scenario)
    events = simulate(scenario, prices, runs=1, seed=seed, events=True).events
    assert events is not None
    # Ids are shuffled, as real ones tell nothing of segment or turn.
    ids = 100_001 + np.random.default_rng(seed).permutation(market.scenario.customers)
    opens = pd.Timestamp(market.scenario.sale_opens or _OPENING)
    when = (opens + pd.to_timedelta(events["time"], "D")).dt.round("s")
    events = events.assign(customer_id=ids[events["customer"]], time=when)
    people = events.drop_duplicates(["customer", "segment"]).sort_values(
        "customer_id", kind="stable"
    )
    customers = people[["customer_id", "segment"]].assign(
        channel=people["phase"],
        selection_time=people["time"].where(people["phase"] != SEASON),
        quantity=people["party"],
    )
    sales = events[events["event"] == "bought"].rename(columns={"seat_category": "section"})
    price_list = price_table(market, price_matrix(market, prices))
    if price_list.groupby(["price_point", "game"])["price"].nunique().max() == 1:
        price_list = price_list.drop(columns="seat_category").drop_duplicates()
    transactions = sales[["customer_id", "game", "section", "quantity", "price", "time"]]
    tables = [customers, _seats(market), price_list, transactions]
    if market.scenario.sale_opens:
        games = market.scenario.games
        rows = [
            {"game": game.name, "date": game.date, "category": game.priced_as} for game in games
        ]
        tables.append(pd.DataFrame(rows))
    for path, table in zip(paths, tables, strict=False):
        write_table(path, table)
    write_text(paths[-1], toml_text(_settings(market, set(customers["segment"]))))
    return paths


def check_exportable(scenario: ScenarioLike, folder: PathLike) -> list[Path]:
    if market_of(scenario).scenario.sale is not None:
        raise InputError(
            f"{source_of(scenario)}: sale: exports can be written only for a sale without "
            "frictions, because fit assumes one. Remove the [sale] tables."
        )
    check_folder(folder)
    is_dated = market_of(scenario).scenario.sale_opens is not None
    paths = [Path(folder, name) for name in _FILES if is_dated or name != "games.csv"]
    if taken := [path.name for path in paths if path.exists()]:
        raise InputError(f"{folder}: it already holds {listing(taken)}. Choose another folder.")
    return paths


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
            largest = max(segment.quantity)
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
        "largest_party": max(20, *(max(segment.quantity) for segment in scenario.segments)),
        "segments": {name: rules for name, rules in segments.items() if rules},
    }
    return {key: value for key, value in settings.items() if value is not None}
