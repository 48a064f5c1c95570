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
    """Write run 0 of `simulate` with this seed as a ticket office's exports. Nothing is
    overwritten."""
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
            f"{source_of(scenario)}: sale: exports are written for a sale without frictions, which "
            "is what fit takes them for. Remove the [sale] tables."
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
    """What a ticket office would know of its own rules; no taste is among it."""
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
