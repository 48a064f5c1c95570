"""The reasons for a policy's prices, in the forms in which people read them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simstadium.report.names import Names
from simstadium.report.tables import amount, percent

ADDS_AND_SURE = (
    "Adds is a change's part of the whole gain if the model is exactly right, counting what it "
    "does to other seats and plans. Sure is the chance that its direction is right."
)


def subject_of(row: Mapping[Any, Any], names: Names) -> tuple[str, str]:
    """Name the seats and the product that a row of reasons is about."""
    if row["kind"] == "discount":
        return "All seats", f"{row['price_type']} discount"
    is_plan = row["kind"] == "plan"
    product = names.label(row["product"]) if is_plan else names.heading(list(row["games"]))
    is_listed = row["price_type"] == names.list_price_type
    return row["price_point"], product if is_listed else f"{product} ({row['price_type']})"


def formatted_reasons(reasons: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Format rows of reasons, with the reason itself last."""
    rows = []
    for row in reasons.to_dict("records"):
        if row["kind"] == "discount":
            today, new = (f"{round(100 * row[key], 1):g}%" for key in ("today", "new"))
            change = f"{round(100 * row['change'], 1):+g} points"
        else:
            today, new = (names.money(row[key], None) for key in ("today", "new"))
            change = percent(row["change"], 0)
        adds = names.money(row["adds"], signed=True)
        sure = ">99%" if row["sure"] >= 0.995 else amount(row["sure"], ".0%")
        rows.append([*subject_of(row, names), today, new, change, adds, sure, row["reason"]])
    headings = ["Seats", "Games or plan", "Today", "New", "Change", "Adds", "Sure", "Reason"]
    return pd.DataFrame(rows, columns=headings)


def gain_words(gain: Mapping[str, float], revenue: float, names: Names) -> str:
    """Write a `mean_gain` on today's `revenue`, with its `gain_low` and `gain_high`."""
    mean, low, high = (gain[key] for key in ("mean_gain", "gain_low", "gain_high"))
    interval = f" (95% interval {percent(low, 1)} to {percent(high, 1)})" * bool(pd.notna(low))
    return f"{percent(mean, 1)}{interval}, or about {names.money(mean * revenue)}"


def few_sentence(
    reasons: pd.DataFrame, gain: Mapping[str, float] | None, revenue: float, names: Names
) -> str:
    """Say what the few changes would gain alone, or nothing if they have no `gain`."""
    if gain is None:
        return ""
    few, changed = reasons["is_few"].sum(), (reasons["change"] != 0).sum()
    these = "this one" if few == 1 else f"these {few}"
    words = gain_words(gain, revenue, names)
    risk = " That could lose money." * bool(gain["gain_low"] < 0)
    return f"Making only {these} of the {changed:,} changes would gain {words}.{risk}"


def formatted_holders(plans: pd.DataFrame, names: Names) -> pd.DataFrame:
    held = plans[plans["holders"] > 0]
    labels = held["plan"].map(names.label)
    return pd.DataFrame(
        {
            "Plan": labels.mask(labels.duplicated(), ""),
            "Seats": held["price_point"],
            "Price today": held["today"].map(names.price),
            "New price": held["new"].map(names.price),
            "Holders": held["holders"].map(amount),
            "Lost at today's": held["lost_today"].map(amount),
            "Lost at the new": held["lost_new"].map(amount),
        }
    )
