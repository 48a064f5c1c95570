"""The rehearsal's report: what each way of re-pricing gains over fixed prices."""

from simstadium.report.figures import style
from simstadium.report.figures.policies import bars_down
from simstadium.report.forecast_tables import formatted_rehearsal, rehearsal_sentences
from simstadium.report.rendering import embedded, render
from simstadium.report.results import RehearsalTables


def page(rehearsal: RehearsalTables) -> str:
    label = "Gain in single-game revenue, with 95% interval"
    bars = style.styled(lambda: bars_down(rehearsal.results.iloc[1:], "gain", None, label))()
    return render(
        "rehearsal.html",
        rehearsal=rehearsal,
        origin=rehearsal.origin,
        sentences=list(rehearsal_sentences(rehearsal)),
        gains=embedded(bars, is_narrow=True),
        rows=formatted_rehearsal(rehearsal.results),
    )
