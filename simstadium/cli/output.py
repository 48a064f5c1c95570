"""Results to standard output; progress and notes to standard error."""

import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

from simstadium.progress import Progress

if TYPE_CHECKING:
    from simstadium.scenario import Verdict

_SECONDS_BETWEEN_FRAMES = 0.1


def show(result: object, fields: dict[str, Any], as_json: bool) -> None:
    print(json.dumps(_without_nan(fields), allow_nan=False) if as_json else result)


def note(*messages: str) -> None:
    for message in messages:
        print(message, file=sys.stderr)


def note_caveat(result: Any) -> dict[str, Any]:
    """Print what a result's figures rest on, and return the JSON fields of its verdict."""
    from simstadium.scenario import Verdict

    content = result.tables.origin["content"]
    note(*filter(None, [content.get("note")]))
    return note_verdict(Verdict(**content["verdict"]) if "verdict" in content else None)


def note_verdict(verdict: "Verdict | None") -> dict[str, Any]:
    """Print a fit's faults and warnings, and return the JSON fields of its verdict."""
    if verdict is None:
        return {}
    note(*(f"{fault.grade.capitalize()} fit: {fault}" for fault in verdict.faults))
    note(*(f"The fit warned: {warning}" for warning in verdict.warnings))
    return {"verdict": verdict.grade, "verdict_reasons": verdict.reasons}


def _without_nan(value: Any) -> Any:
    """Replace NaN with None, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Show progress as bars on a terminal, or as each task's name once in a log."""
    from simstadium.numerics.compiling import on_first_compilation

    console = Console(stderr=True)
    bars = Bars(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=False,  # Its thread would not be safe to fork workers from.
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    tasks: dict[str, TaskID] = {}
    drawn_at = 0.0

    def advance(task: str, done: int, total: int) -> None:
        nonlocal drawn_at
        if not tasks:  # Until then the terminal is free for a question.
            stack.enter_context(bars)
        if task not in tasks:
            tasks[task] = bars.add_task(task, total=total)
            if not console.is_terminal:
                note(f"{task}...")
        bars.update(tasks[task], completed=done)
        if done == total or time.monotonic() - drawn_at > _SECONDS_BETWEEN_FRAMES:
            bars.refresh()
            drawn_at = time.monotonic()

    with (
        ExitStack() as stack,
        on_first_compilation(lambda: note("Compiling code for this step. Later runs reuse it...")),
    ):
        yield advance
