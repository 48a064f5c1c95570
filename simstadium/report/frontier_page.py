"""The report on revenue against attendance."""

from simstadium.report.figures import policies
from simstadium.report.rendering import embedded, render
from simstadium.report.results import FrontierTables
from simstadium.report.study_tables import formatted_frontier


def page(frontier: FrontierTables) -> str:
    return render(
        "frontier.html",
        frontier=frontier,
        origin=frontier.origin,
        richest=frontier.results.iloc[1].to_dict(),
        fullest=frontier.results.iloc[-1].to_dict(),
        curve=embedded(policies.frontier(frontier)),
        rows=formatted_frontier(frontier.results),
    )
