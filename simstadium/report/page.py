"""The study's report: one HTML file that needs nothing else."""

from typing import Any

import pandas as pd

from simstadium.report.figures import colour_reach, plot_price_changes
from simstadium.report.rendering import embedded, render
from simstadium.report.tables import StudyTables, as_grid, formatted_results, price_changes


def study_page(study: StudyTables) -> str:
    baseline = next(iter(study.prices))
    changes = {
        name: price_changes(prices, study.prices[baseline]) for name, prices in study.prices.items()
    }
    reach = colour_reach(list(changes.values()))
    ranked = study.results.sort_values("simulated_revenue", ascending=False, kind="stable")
    order = [*(name for name in ranked["name"] if name != baseline), baseline]
    return render(
        "study.html",
        study=study,
        seed=study.seed,
        baseline=baseline,
        best=ranked.iloc[0].to_dict(),
        results=formatted_results(study.results),
        policies=[_section(study, name, changes[name], reach, name == baseline) for name in order],
    )


def _section(
    study: StudyTables, name: str, changes: pd.DataFrame, reach: float, is_baseline: bool
) -> dict[str, Any]:
    games = study.games[name]
    margin = (games["revenue_high"] - games["revenue"]).map("± {:,.0f}".format, na_action="ignore")
    return {
        "name": name,
        "description": study.descriptions[name],
        "figure": "" if is_baseline else embedded(plot_price_changes(changes, reach=reach)),
        "prices": as_grid(changes, "price")
        .map("{:,.2f}".format)
        .reset_index(names="Price point", allow_duplicates=True),
        "games": pd.DataFrame(
            {
                "Game": games["game"],
                "Revenue": games["revenue"].map("{:,.0f}".format),
                "95% margin": margin,
                "Tickets": games["tickets"].map("{:,.0f}".format),
                "Seats filled": games["fill"].map("{:.1%}".format, na_action="ignore"),
                "Turned away": games["turned_away"].map("{:,.0f}".format),
            }
        )
        .astype(object)
        .fillna("-"),
    }
