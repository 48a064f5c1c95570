"""The report on revenue against attendance."""

from simstadium.report.figures import policies
from simstadium.report.rendering import embedded, render
from simstadium.report.results import FrontierTables
from simstadium.report.study_tables import formatted_frontier


def page(frontier: FrontierTables) -> str:
    points = frontier.results.iloc[1:]
    gaining = points.iloc[1:].query("gain >= 0")
    return render(
        "frontier.html",
        frontier=frontier,
        origin=frontier.origin,
        richest=points.iloc[0].to_dict(),
        fullest=points.iloc[-1].to_dict(),
        gaining=gaining.iloc[-1].to_dict() if len(gaining) else None,
        curve=embedded(policies.frontier(frontier), is_narrow=True),
        rows=formatted_frontier(frontier.results, frontier.names),
    )
