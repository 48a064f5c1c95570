"""A study's result tables, and the forms in which people read them."""

import math
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class StudyTables:
    """All that a report needs. Dictionaries are by policy, with today's prices first."""

    scenario: str
    customers: int
    runs: int
    seed: int
    replays: int
    results: pd.DataFrame
    descriptions: dict[str, str]
    prices: dict[str, pd.DataFrame]
    games: dict[str, pd.DataFrame]
    constraints: dict[str, pd.DataFrame]
    seat_worth: dict[str, pd.DataFrame]
    segments: dict[str, pd.DataFrame]
    warnings: dict[str, list[str]]
    left_out: list[str]
    caveats: list[str]


def percent(fraction: float, digits: int = 2) -> str:
    """With its sign, and a dash where there is no value."""
    return "-" if math.isnan(fraction) else f"{fraction:+z.{digits}%}"


def amount(value: float, form: str = ",.0f") -> str:
    return "-" if math.isnan(value) else format(value, form)


def spans(lows: pd.Series, highs: pd.Series) -> list[str]:
    """Intervals of fractions, as text."""
    return [
        "-" if low == high == 0 or math.isnan(low) else f"{percent(low)} to {percent(high)}"
        for low, high in zip(lows, highs, strict=True)
    ]


def formatted_results(results: pd.DataFrame) -> pd.DataFrame:
    """The results as text, with the columns of the paper's Table 12."""
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected revenue": results["revenue"].map(amount),
            "Expected gain": results["gain"].map(percent),
            "Evaluator error": results["evaluator_error"].map(percent),
            "Simulated gain": results["simulated_gain"].map(percent),
            "95% interval": spans(results["simulated_gain_low"], results["simulated_gain_high"]),
        }
    )


def formatted_doubts(results: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected gain": results["gain"].map(percent),
            "95% range under the estimates": spans(results["gain_low"], results["gain_high"]),
            "From positive price coefficients": results["positive_coefficient_gain"].map(percent),
            "Attendance": results["attendance_change"].map(percent),
        }
    )


def formatted_constraints(constraints: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Constraint that binds": constraints["constraint"],
            "Relaxed by": constraints["relaxed_by"],
            "Earns": constraints["earns"].map(amount),
        }
    )


def formatted_payers(segments: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Segment": segments["segment"],
            "Same seats cost": segments["same_seats_change"].map(percent, digits=1),
            "Mean price today": segments["mean_price_today"].map(amount, form=",.2f"),
            "New mean price": segments["mean_price"].map(amount, form=",.2f"),
            "Tickets": segments["tickets_change"].map(percent, digits=1),
            "Revenue": segments["revenue_change"].map(amount, form="+z,.0f"),
        }
    )


def formatted_grid(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Amounts of money with seats down, as the first column, and games across."""
    grid = as_grid(table, column).map(amount, form="z,.2f")
    heading = str(grid.index.name).replace("_", " ").capitalize()
    return grid.rename_axis(columns=None).reset_index(names=heading, allow_duplicates=True)


def price_changes(prices: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """A row for each price point and game: `price`, `today`, and `change` as a fraction of today.

    If the seat categories of a price point differ in price, the rows are by seat category.
    """
    both = prices.merge(
        today.rename(columns={"price": "today"}), on=["price_point", "seat_category", "game"]
    )
    if both.groupby(["price_point", "game"])["price"].nunique().max() == 1:
        both = both.drop_duplicates(["price_point", "game"]).drop(columns="seat_category")
    change = both["price"] / both["today"].where(both["today"] > 0) - 1
    return both.assign(change=change).reset_index(drop=True)


def as_grid(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column, with seat categories or else price points down, and games across."""
    seats = "seat_category" if "seat_category" in table else "price_point"
    grid = table.pivot(index=seats, columns="game", values=column)
    return grid.loc[table[seats].unique(), table["game"].unique()]
