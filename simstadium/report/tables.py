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
    left_out: list[str]
    caveats: list[str]


def percent(fraction: float, digits: int = 2) -> str:
    """With its sign, and a dash where there is no value."""
    return "-" if math.isnan(fraction) else f"{fraction:+z.{digits}%}"


def formatted_results(results: pd.DataFrame) -> pd.DataFrame:
    """The results as text, with the columns of the paper's Table 12."""
    ends = zip(results["simulated_gain_low"], results["simulated_gain_high"], strict=True)
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected revenue": results["revenue"].map("{:,.0f}".format),
            "Expected gain": results["gain"].map(percent),
            "Evaluator error": results["evaluator_error"].map(percent),
            "Simulated gain": results["simulated_gain"].map(percent),
            "95% interval": [
                "-" if low == high == 0 or math.isnan(low) else f"{percent(low)} to {percent(high)}"
                for low, high in ends
            ],
        }
    )


def price_changes(prices: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """A row for each price point and game: `price`, `today`, and `change` as a fraction of today.

    A price point whose seat categories differ in price shows their mean.
    """
    both = prices.merge(
        today.rename(columns={"price": "today"}), on=["price_point", "seat_category", "game"]
    )
    means = both.groupby(["price_point", "game"], sort=False)[["price", "today"]].mean()
    return means.assign(
        change=means["price"] / means["today"].where(means["today"] > 0) - 1
    ).reset_index()


def as_grid(changes: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of `price_changes`, with price points down and games across."""
    grid = changes.pivot(index="price_point", columns="game", values=column)
    return grid.loc[changes["price_point"].unique(), changes["game"].unique()]
