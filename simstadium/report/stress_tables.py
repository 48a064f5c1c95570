"""A stress test's tables in the forms in which people read them."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from simstadium.report.results import StressTables
from simstadium.report.tables import amount, percent, with_margin

HEADINGS = {
    "revenue": "Revenue",
    "seats_sold": "Seats sold",
    "wait_mean": "Mean wait, minutes",
    "wait_median": "Median wait, minutes",
    "wait_95": "95th percentile wait, minutes",
    "worst_hour_wait_95": "Worst hour's 95th percentile wait, minutes",
    "peak_queue": "Longest queue",
    "lost": "Customers lost",
    "worst_hour_lost": "Customers lost in the worst hour",
    "lost_gave_up": "Lost: gave up waiting",
    "lost_outage": "Lost: outage",
    "lost_room_full": "Lost: waiting room full",
    "lost_hold_expired": "Lost: hold expired",
    "lost_payment_failed": "Lost: payment failed",
    "lost_abandoned": "Lost: left the cart",
    "lost_missed_slot": "Lost: missed the slot",
    "lost_closed": "Lost: sale closed",
    "lost_sold_out": "Found no seats",
    "lost_stayed_away": "Stayed away",
    "sell_out_minutes": "First game sold out, minute",
    "falsely_sold_out": "Games falsely sold out, minutes",
    "category_falsely_sold_out": "Categories falsely sold out, minutes",
    "stranded_singles": "Stranded single seats",
    "broker_share": "Brokers' share of single tickets",
}
_OVERVIEW = {
    "wait_95": ("95% wait, min", ",.1f"),
    "worst_hour_wait_95": ("In the worst hour", ",.1f"),
    "peak_queue": ("Longest queue", ",.0f"),
    "lost": ("Lost", ",.0f"),
    "lost_sold_out": ("No seats", ",.0f"),
    "sell_out_minutes": ("Sold out at minute", ",.0f"),
    "falsely_sold_out": ("Falsely sold out, min", ",.1f"),
    "broker_share": ("Brokers", ".1%"),
}


def _form(measure: str) -> str:
    sign = "+" * (measure == "gain" or measure.endswith("_change"))
    if measure == "gain" or measure.startswith("broker_share"):
        return f"{sign}z.2%"
    return f"{sign}z,.{0 if measure.startswith(('revenue', 'seats_sold')) else 1}f"


def _is_shown(results: pd.DataFrame, measure: str) -> bool:
    """Tell whether to show a measure, which results saved by an earlier release may lack."""
    return measure in results and bool(results[measure].fillna(0).any())


def formatted_cases(results: pd.DataFrame) -> pd.DataFrame:
    """Format the cases, leaving out the columns that are zero in all of them."""
    columns: dict[str, Any] = {
        "Case": results["name"],
        "Revenue": results["revenue"].map(amount),
        "Change": ["", *with_margin(results, "gain", "+z.2%")[1:]],
    }
    for measure, (heading, form) in _OVERVIEW.items():
        if _is_shown(results, measure):
            columns[heading] = results[measure].map(partial(amount, form=form))
    return pd.DataFrame(columns)


def formatted_case(results: pd.DataFrame, number: int) -> pd.DataFrame:
    """Format every measure that is not zero both in this case and in the undisturbed sale."""
    both, own = results.iloc[[0, number]], results.iloc[[number]]
    rows = [
        [heading, *(with_margin(own, m, _form(m))[0] for m in (measure, f"{measure}_change"))]
        for measure, heading in HEADINGS.items()
        if _is_shown(both, measure)
    ]
    table = pd.DataFrame(rows, columns=["Measure", "Mean", "Change from undisturbed"])
    return table if number else table.iloc[:, :2]


def formatted_access(access: pd.DataFrame, is_baseline: bool) -> pd.DataFrame:
    def with_change(measure: str) -> Any:
        shares = access[measure].map(partial(amount, form=".1%"))
        changes = with_margin(access, f"{measure}_change", "+z.1%")
        return shares if is_baseline else shares + "\n" + changes

    columns: dict[str, Any] = {
        "Group": access["group"].where(access["by"] == "segment", "Decile " + access["group"]),
        "Bought": with_change("bought"),
        "Lost": access["lost"].map(partial(amount, form=".1%")),
        "Mean wait, min": access["wait"].map(partial(amount, form=",.1f")),
        "Seat quality": with_change("seat_quality"),
    }
    return pd.DataFrame(columns)


def formatted_limits(limits: pd.DataFrame) -> pd.DataFrame:
    rows = [
        [
            row["name"],
            f"{row['measure']} {row['side']} {row['limit']:,.10g}",
            with_margin(limits.iloc[[number]], "value", _form(row["measure"]))[0],
            ("Met" if row["is_met"] else "Broken") + ", within chance" * row["is_close"],
        ]
        for number, row in enumerate(limits.to_dict("records"))
    ]
    return pd.DataFrame(rows, columns=["Case", "Limit", "Mean", "Verdict"])


def limit_sentences(stress: StressTables) -> Iterator[str]:
    limits = formatted_limits(stress.limits)[~stress.limits["is_met"].to_numpy(bool)]
    for case, limit, mean, verdict in limits.to_numpy():
        yield f"{verdict}: {limit}. Case {case} has {mean}."
    if len(stress.limits) and limits.empty:
        yield "Every limit is met."
    for case in stress.results[stress.results["name"].isin(stress.limits["name"])].to_dict(
        "records"
    ):
        if "least_sessions" in case:
            yield _capacity_sentence(case)


def _capacity_sentence(case: dict[Any, Any]) -> str:
    name, least = case["name"], case["least_sessions"]
    if pd.isna(least):
        return f"Case {name} breaks a limit however many sessions there are."
    sessions = f"{least:,} concurrent sessions" if least != 1 else "1 session"
    costs = []
    if pd.notna(lost := case.get("least_sessions_lost", math.nan)):
        costs.append(f"{lost:,.0f} {'customer is' if round(lost) == 1 else 'customers are'} lost")
    if pd.notna(gain := case.get("least_sessions_gain", math.nan)):
        costs.append(f"revenue is {percent(gain)} against no limit on sessions")
    cost = f" At that size {', and '.join(costs)}." if costs else ""
    return f"Case {name} meets its limits with {sessions} or more.{cost}"
