"""A rezoning in words, and its tables as people read them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstadium.report.names import Names
from simstadium.report.reason_tables import gain_words
from simstadium.report.results import ZoningTables
from simstadium.report.tables import alike_games, amount, as_grid, at_list_price, percent

_NOTABLE_WORTH, _NOTABLE_FILL = 0.02, 0.02  # Of the price, and of the seats.


def headline(zoning: ZoningTables) -> Iterator[str]:
    names, count, points = zoning.names, len(zoning.moves), zoning.results["to"].nunique()
    gain = gain_words(zoning.with_moves, zoning.revenue, names)
    if not count:
        yield f"Keep today's zoning: policy {zoning.policy} found no move worth making."
        if zoning.with_moves["mean_gain"]:
            yield f"New prices on it gain {gain}."
        return
    yield (
        f"Moving {count} section{'s' * (count > 1)} and setting new prices, with {points} price "
        f"point{'s' * (points > 1)} in all, gains {gain}."
    )
    yield (
        f"New prices alone would gain {percent(zoning.without_moves['mean_gain'], 1)}, so the "
        f"zoning adds {gain_words(zoning.added, zoning.revenue, names)}."
    )
    if holders := zoning.moves["holders"].sum():
        yield f"The moves touch {holders:,} seats held on plans."


def reasons(sections: pd.DataFrame, is_matched: np.ndarray, names: Names) -> list[str]:
    """Say why each section moves, or nothing if it stays."""
    staying = sections[sections["from"] == sections["to"]].groupby("from")["price"].first()
    return [
        "" if row["from"] == row["to"] else " ".join(_reason(row, staying, matched, names))
        for row, matched in zip(sections.to_dict("records"), is_matched, strict=True)
    ]


def _reason(
    row: dict[Any, Any], staying: pd.Series, is_matched: bool, names: Names
) -> Iterator[str]:
    zone, worth, fuller = row["from"], row["worth"], row["fill"] - row["fill_of_rest"]
    if zone not in staying:
        yield f"{zone} is given up, so its sections join other price points."
    way = np.sign(row["price"] - staying.get(zone, row["price"]))
    is_worth = abs(worth) > _NOTABLE_WORTH * row["price_today"] and worth * way >= 0
    is_fill = abs(fuller) > _NOTABLE_FILL and fuller * way >= 0
    if is_worth:
        gap = f"{names.money(abs(worth), 2 * (abs(worth) < 10))} {'more' if worth > 0 else 'less'}"
        yield f"To single-game buyers, a seat here is worth about {gap} than in the rest of {zone}."
    if is_fill:
        yield (
            f"At today's prices it fills {row['fill']:.0%} of its seats, against "
            f"{row['fill_of_rest']:.0%} in the rest{f' of {zone}' * (not is_worth)}."
        )
    if is_matched:
        yield "It must share a price point with the sections that it matches."
    elif not (is_worth or is_fill) and zone in staying:
        yield f"It earns more at the prices of {row['to']} than at the new ones of {zone}."


def formatted_moves(zoning: ZoningTables) -> pd.DataFrame:
    moves, names = zoning.moves, zoning.names
    prices = zip(moves["price_today"], moves["price"], strict=True)
    table = {
        "Section": moves["section"],
        "Move": moves["from"] + " to " + moves["to"],
        "Mean price": [f"{names.price(was)} to {names.price(new)}" for was, new in prices],
        "Adds": [names.money(gain, signed=True) for gain in moves["gain"]],
        "Chance": [amount(chance, ".0%") for chance in moves["chance"]],
        "Seats held": moves["holders"].map(amount),
        "Plans, at most": [
            percent(change, 1) for change in moves["plan_change"].where(moves["holders"] > 0)
        ],
        "Reason": moves["reason"],
    }
    return pd.DataFrame(table)


def move_lines(zoning: ZoningTables) -> list[tuple[str, str]]:
    return [
        (f"{section}: {move} ({price}), adds {adds}, {held} seats held", reason)
        for section, move, price, adds, _, held, _, reason in formatted_moves(zoning).to_numpy()
    ]


def formatted_prices(zoning: ZoningTables) -> tuple[pd.DataFrame, dict[str, str]]:
    """Give the list prices over today's, by group of sections, and the games of each heading."""
    new, today = (as_grid(at_list_price(p), "price") for p in (zoning.prices, zoning.prices_today))
    names, games = zoning.names, [game["name"] for game in zoning.origin["content"]["games"]]
    groups = sorted(alike_games(pd.concat([new, today])[games]), key=lambda g: -new[g[0]].sum())
    key = names.key_to(groups)
    groups += [[plan] for plan in new.columns if plan not in games]
    ranked = zoning.results.sort_values(["price", "price_today"], ascending=False, kind="stable")

    def cell(section: str, game: str) -> str:
        return f"{names.price(new[game][section])}\nwas {names.price(today[game][section])}"

    rows = [
        [
            point,
            ", ".join(own),
            *(cell(own.iloc[0], group[0]) for group in groups),
        ]
        for (point, _), own in ranked.groupby(["to", "from"], sort=False)["section"]
    ]
    headings = [names.heading(g) if g[0] in games else names.label(g[0]) for g in groups]
    return pd.DataFrame(rows, columns=["Price point", "Sections", *headings]), key
