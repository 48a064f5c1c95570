"""Numbers and price tables in the forms in which people read them."""

import math

import pandas as pd

from simstadium.report.names import NO_NAMES, Names

_FEW_GROUPS = 9


def percent(fraction: float, digits: int = 2) -> str:
    """Format a fraction as a signed percentage, or as a dash where there is no value."""
    return "-" if math.isnan(fraction) else f"{fraction:+z.{digits}%}"


def amount(value: float, form: str = ",.0f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def spans(lows: pd.Series, highs: pd.Series) -> list[str]:
    """Format intervals of fractions as text."""
    return [
        "-" if low == high == 0 or math.isnan(low) else f"{percent(low)} to {percent(high)}"
        for low, high in zip(lows, highs, strict=True)
    ]


def formatted_grid(table: pd.DataFrame, column: str, names: Names = NO_NAMES) -> pd.DataFrame:
    """Format amounts of money with seats down, as the first column, and games across."""
    grid = as_grid(table, column).map(names.price)
    heading = str(grid.index.name).replace("_", " ").capitalize()
    return grid.rename_axis(columns=None).reset_index(names=heading, allow_duplicates=True)


def at_list_price(prices: pd.DataFrame) -> pd.DataFrame:
    """Leave the rows of any price types out of a price list."""
    if "price_type" not in prices:
        return prices
    return prices[prices["price_type"] == ""].drop(columns="price_type")


def price_changes(prices: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """List each price point's list `price` by game, with `today` and the fractional `change`.

    If the seat categories of a price point differ in price, the rows are by seat category.
    """
    both = at_list_price(prices).merge(
        at_list_price(today).rename(columns={"price": "today"}),
        on=["price_point", "seat_category", "game"],
    )
    if both.groupby(["price_point", "game"])["price"].nunique().max() == 1:
        both = both.drop_duplicates(["price_point", "game"]).drop(columns="seat_category")
    change = both["price"] / both["today"].where(both["today"] > 0) - 1
    return both.assign(change=change).reset_index(drop=True)


def as_grid(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Pivot one column, with seat categories or else price points down, and games across."""
    seats = "seat_category" if "seat_category" in table else "price_point"
    grid = table.pivot(index=seats, columns="game", values=column)
    return grid.loc[table[seats].unique(), table["game"].unique()]


def alike_games(grid: pd.DataFrame) -> list[list[str]]:
    """Group the columns of a grid of prices that are the same."""
    groups: dict[bytes, list[str]] = {}
    for game, prices in grid.items():
        groups.setdefault(prices.to_numpy().tobytes(), []).append(str(game))
    return list(groups.values())


def is_too_fine(groups: list[list[str]]) -> bool:
    """Tell whether groups are so many and so small that a list of all games reads better."""
    return len(groups) > max(_FEW_GROUPS, sum(map(len, groups)) / 3)


def with_margin(table: pd.DataFrame, column: str, form: str) -> list[str]:
    """Format each mean, with half the width of its interval if that would show."""
    margins = table.get(f"{column}_high", table[column]) - table[column]
    halves = [amount(margin, form.lstrip("+")) for margin in margins]
    return [
        amount(value, form) + (f" ± {half}" if half.strip("-0.,%") else "")
        for value, half in zip(table[column], halves, strict=True)
    ]
