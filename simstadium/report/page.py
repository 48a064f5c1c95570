"""The study's report: one HTML file that needs nothing else."""

import base64
from typing import Any

import jinja2
import pandas as pd

from simstadium.report.figures import as_svg, colour_reach, plot_price_changes
from simstadium.report.tables import StudyTables, as_grid, formatted_results, percent, price_changes
from simstadium.version import __version__


def study_page(study: StudyTables) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstadium.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = percent
    baseline = next(iter(study.prices))
    changes = {
        name: price_changes(prices, study.prices[baseline]) for name, prices in study.prices.items()
    }
    reach = colour_reach(list(changes.values()))
    ranked = study.results.sort_values("simulated_revenue", ascending=False, kind="stable")
    order = [*(name for name in ranked["name"] if name != baseline), baseline]
    return environment.get_template("study.html").render(
        study=study,
        version=__version__,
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
    svg = b"" if is_baseline else as_svg(plot_price_changes(changes, reach=reach))
    return {
        "name": name,
        "description": study.descriptions[name],
        "figure": base64.b64encode(svg).decode(),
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
