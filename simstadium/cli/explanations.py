"""What `optimize --explain` adds."""

import math
from typing import Any

from simstadium.aliases import ALIASES
from simstadium.report.study_tables import (
    doubt_sentence,
    formatted_constraints,
    formatted_payers,
    formatted_ranking,
    holder_sentence,
)
from simstadium.report.tables import formatted_grid, percent
from simstadium.search import Optimum


def gain_range(optimum: Optimum) -> str:
    low, high = optimum.gain_interval
    if math.isnan(low):
        return "The scenario has no source of uncertainty, so the gain has no interval."
    holders = holder_sentence(
        optimum.holders_lost, optimum.later_revenue_lost, optimum.later_seasons
    )
    return (
        f"Allowing for uncertainty, the gain is {percent(optimum.mean_gain)} (95% interval "
        f"{percent(low)} to {percent(high)}).\n{holders}"
    ).strip()


def explanation(optimum: Optimum) -> str:
    doubts, artefact = optimum.doubts, optimum.positive_coefficient_gain
    parts = [
        f"{gain_range(optimum)}\n"
        + f"Of the gain, {percent(artefact)} is paid by customers who prefer higher prices.\n"
        * bool(artefact)
        + f"Attendance changes by {percent(optimum.attendance_change)}.",
        repr(optimum.explanation),
        *[f"{doubt_sentence(doubts)}\n{formatted_ranking(doubts).to_string(index=False)}"]
        * (len(doubts) > 0),
        formatted_constraints(optimum.shadow_prices).to_string(index=False)
        if len(optimum.shadow_prices)
        else "No constraint binds.",
        "Who pays more\n" + formatted_payers(optimum.by_segment).to_string(index=False),
        "Bid prices: what one more seat would earn\n"
        + formatted_grid(optimum.bid_prices, "bid_price").to_string(index=False),
    ]
    return "\n\n".join(parts)


def explanation_fields(optimum: Optimum) -> dict[str, Any]:
    numbers = (
        "gain_interval",
        "positive_coefficient_gain",
        "attendance_change",
        "mean_gain",
        "holders_lost",
        "later_revenue_lost",
    )
    tables = ("shadow_prices", "by_segment", "bid_prices", "doubts", *ALIASES["Optimum"])
    fields = {name: getattr(optimum, name) for name in numbers}
    fields |= {name: getattr(optimum, name).to_dict("records") for name in tables}
    why = optimum.explanation
    reasons = why.prices.assign(is_among_few=why.prices.index.isin(why.few.index))
    return fields | {"price_reasons": reasons.to_dict("records"), "few_gain": why.few_gain}
