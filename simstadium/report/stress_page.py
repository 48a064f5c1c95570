"""The stress test's report."""

from typing import Any

from simstadium.report import stress_tables
from simstadium.report.figures import sale, stadium
from simstadium.report.rendering import embedded, render
from simstadium.report.results import StressTables

_MOST_CASES_DRAWN = 12


def page(stress: StressTables) -> str:
    results = stress.results
    disturbed = results.iloc[1:].sort_values("revenue", kind="stable")
    drawn = {results["name"].iloc[0], *disturbed["name"][: _MOST_CASES_DRAWN - 1]}
    return render(
        "stress.html",
        stress=stress,
        origin=stress.origin,
        broken=int((~stress.limits["is_met"].astype(bool)).sum()),
        sentences=list(stress_tables.limit_sentences(stress)),
        worst=disturbed.iloc[0].to_dict() if len(disturbed) else None,
        changes=embedded(sale.cases(stress)) if len(disturbed) else "",
        results=stress_tables.formatted_cases(results),
        limits=stress_tables.formatted_limits(stress.limits),
        cases=[_section(stress, n, name, name in drawn) for n, name in enumerate(results["name"])],
    )


def _section(stress: StressTables, number: int, name: str, is_drawn: bool) -> dict[str, Any]:
    wanted = {"inventory": sale.inventory, "filling": stadium.filling}
    if stress.timelines[name]["queue"].any():
        wanted["queue"] = sale.queue
    access = stress.access[stress.access["name"] == name]
    return {
        "name": name,
        "description": stress.descriptions[name],
        "measures": stress_tables.formatted_case(stress.results, number),
        "access": stress_tables.formatted_access(access, number == 0),
        "figures": {k: embedded(draw(stress, case=name)) for k, draw in wanted.items() if is_drawn},
    }
