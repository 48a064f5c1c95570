"""The study's report: one HTML file that needs nothing else."""

from typing import Any

import pandas as pd

from simstadium.report.figures import colour_reach, plot_price_changes
from simstadium.report.rendering import embedded, render
from simstadium.report.tables import (
    StudyTables,
    amount,
    formatted_constraints,
    formatted_doubts,
    formatted_grid,
    formatted_payers,
    formatted_results,
    price_changes,
)


def study_page(study: StudyTables) -> str:
    baseline = next(iter(study.prices))
    changes = {
        name: price_changes(prices, study.prices[baseline]) for name, prices in study.prices.items()
    }
    reach = colour_reach(list(changes.values()))
    ranked = study.results.sort_values("simulated_revenue", ascending=False, kind="stable")
    return render(
        "study.html",
        study=study,
        seed=study.seed,
        baseline=baseline,
        best=ranked.iloc[0].to_dict(),
        results=formatted_results(study.results),
        doubts=formatted_doubts(study.results.iloc[1:]),
        policies=[_section(study, n, changes[n], reach, n == baseline) for n in ranked["name"]],
    )


def _section(
    study: StudyTables, name: str, changes: pd.DataFrame, reach: float, is_baseline: bool
) -> dict[str, Any]:
    games = study.games[name]
    return {
        "name": name,
        "description": study.descriptions[name],
        "warnings": study.warnings[name],
        "figure": "" if is_baseline else embedded(plot_price_changes(changes, reach=reach)),
        "prices": formatted_grid(changes, "price"),
        "constraints": formatted_constraints(study.constraints[name]),
        "payers": formatted_payers(study.segments[name]),
        "worth": formatted_grid(study.seat_worth[name], "worth"),
        "games": pd.DataFrame(
            {
                "Game": games["game"],
                "Revenue": games["revenue"].map(amount),
                "95% margin": (games["revenue_high"] - games["revenue"]).map(amount),
                "Tickets": games["tickets"].map(amount),
                "Seats filled": games["fill"].map(amount, form=".1%"),
                "Turned away": games["turned_away"].map(amount),
            }
        ),
    }
