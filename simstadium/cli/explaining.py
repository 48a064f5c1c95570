"""What `optimize --explain` adds."""

import math
from typing import Any

from simstadium.report.study_tables import formatted_constraints, formatted_payers
from simstadium.report.tables import formatted_grid, percent
from simstadium.search import Optimum


def explanation(optimum: Optimum) -> str:
    low, high = optimum.gain_interval
    doubt = (
        "The scenario gives no standard errors, so the gain has no range."
        if math.isnan(low)
        else f"Under the estimates, the gain is {percent(low)} to {percent(high)} (95%)."
    )
    parts = [
        f"{doubt}\nOf the gain, {percent(optimum.positive_coefficient_gain)} is paid by customers "
        f"whose price coefficient is positive.\nAttendance: {percent(optimum.attendance_change)}.",
        formatted_constraints(optimum.constraints).to_string(index=False)
        if len(optimum.constraints)
        else "No constraint binds.",
        "Who pays more\n" + formatted_payers(optimum.by_segment).to_string(index=False),
        "The worth of one more seat\n"
        + formatted_grid(optimum.seat_worth, "worth").to_string(index=False),
    ]
    return "\n\n".join(parts)


def explanation_fields(optimum: Optimum) -> dict[str, Any]:
    numbers = ("gain_interval", "positive_coefficient_gain", "attendance_change")
    tables = ("constraints", "by_segment", "seat_worth")
    return {name: getattr(optimum, name) for name in numbers} | {
        name: getattr(optimum, name).to_dict("records") for name in tables
    }
