"""The stress test's report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from simstadium.report import stress_tables
from simstadium.report.figures import sale, stadium
from simstadium.report.rendering import embedded, render
from simstadium.report.results import StressTables

_MOST_CASES_DRAWN, _MOST_HEADLINES = 12, 3
_SLIGHT_GAIN, _INVISIBLE_GAIN, _NOTABLE_SHARE = 0.005, 0.00005, 0.1
# By importance: the words, the form, and the least change worth a headline.
_HEADLINES = {
    "lost": ("number of customers lost", ",.0f", 1),
    "wait_95": ("95th percentile wait, in minutes,", ",.1f", 0.5),
    "worst_hour_wait_95": ("worst hour's 95th percentile wait, in minutes,", ",.1f", 0.5),
    "broker_share": ("brokers' share of single tickets", ".1%", 0.01),
    "falsely_sold_out": ("time falsely sold out, in minutes,", ",.1f", 0.5),
    "peak_queue": ("longest queue", ",.0f", 10),
    "lost_sold_out": ("number who find no seats", ",.0f", 1),
    "sell_out_minutes": ("minute of the first sell-out", ",.0f", 1),
    "stranded_singles": ("number of stranded single seats", ",.0f", 1),
}


def page(stress: StressTables) -> str:
    results = stress.results
    disturbed = results.iloc[1:].sort_values("revenue", kind="stable")
    drawn = {results["name"].iloc[0], *disturbed["name"][: _MOST_CASES_DRAWN - 1]}
    reach = disturbed["gain"].abs().max()
    return render(
        "stress.html",
        stress=stress,
        origin=stress.origin,
        broken=int((~stress.limits["is_met"].astype(bool)).sum()),
        sentences=list(stress_tables.limit_sentences(stress)),
        worst=disturbed.iloc[0].to_dict() if len(disturbed) else None,
        headlines=list(_headlines(results))[:_MOST_HEADLINES] if reach < _SLIGHT_GAIN else [],
        changes=embedded(sale.cases(stress), is_narrow=True) if reach >= _INVISIBLE_GAIN else "",
        results=stress_tables.formatted_cases(results),
        limits=stress_tables.formatted_limits(stress.limits),
        cases=[_section(stress, n, name, name in drawn) for n, name in enumerate(results["name"])],
    )


def _headlines(results: pd.DataFrame) -> Iterator[str]:
    """Name the case that moves each measure furthest, for the measures that move at all."""
    named = None
    for measure, (words, form, least) in _HEADLINES.items():
        if measure not in results:  # They were saved by an earlier release.
            continue
        before = results[measure].iloc[0]
        moves = (results[measure] - before).abs().fillna(0)
        if moves.max() >= max(least, _NOTABLE_SHARE * before):
            case = results.iloc[moves.argmax()]
            ends = f"from {before:{form}} to {case[measure]:{form}}"
            start = "The" if case["name"] == named else f"In case {case['name']}, the"
            named = case["name"]
            yield f"{start} {words} goes {ends}."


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
        "game": stress.fills[name]["game"].iloc[0],
        "figures": {
            k: embedded(draw(stress, case=name), is_narrow=True)
            for k, draw in wanted.items()
            if is_drawn
        },
    }
