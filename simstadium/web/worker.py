"""The process that does the page's long work. It reads orders and answers in lines of JSON."""

import json
import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any

import simstadium as ss
from simstadium.runs import simulate_gain
from simstadium.simulation import refusing_custom_rules
from simstadium.web.drafts import Draft, split_by_locks
from simstadium.web.figures import Stadium, finite
from simstadium.web.uploads import check_settings, dropped_scenario, is_plain_name, noting

RUNS = 200
_TABLES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_NO_CUSTOM_RULES = (
    "the page never runs one. Remove it from sale.rules, or download the prices and use "
    "simstadium study."
)

Progress = Callable[[str, int, int], None]
Result = dict[str, Any]


def optimise(folder: Path, progress: Progress, scenario: Any, draft: Any) -> Result:
    stadium, own = Stadium(ss.load_scenario(scenario)), Draft.model_validate(draft)
    groups = split_by_locks(own)
    policy = stadium.policies.for_the_search(own, groups)
    optimum = ss.optimize(stadium.scenario, policy, progress=progress)
    categories = [{"name": name, "games": games} for name, games in groups.items()]
    return stadium.grid(optimum.prices) | {"categories": categories}


def check(folder: Path, progress: Progress, scenario: Any, draft: Any) -> Result:
    stadium = Stadium(ss.load_scenario(scenario))
    prices = stadium.price_list(Draft.model_validate(draft))
    found = simulate_gain(stadium.scenario, prices, runs=RUNS, progress=progress)
    low, high = map(finite, found.gain_ci)
    return {"check": {"runs": RUNS, "gain": finite(found.gain), "low": low, "high": high}}


def report(folder: Path, progress: Progress, scenario: Any, draft: Any) -> Result:
    """Just as `simstadium study --prices` makes it from the downloaded price list."""
    stadium, own = Stadium(ss.load_scenario(scenario)), Draft.model_validate(draft)
    ss.save_prices(stadium.price_list(own), file := folder / f"{own.file_stem}.csv")
    ss.study(stadium.scenario, prices=file, runs=RUNS, out=folder / "out", progress=progress)
    return {"name": f"{own.file_stem}-report.html"}


def fit(folder: Path, progress: Progress, label: str) -> Result:
    """A scenario that is dropped alone needs no fit."""
    out, files = folder / "out", list((folder / "in").iterdir())
    if len(files) == 1 and files[0].suffix.lower() == ".toml" and files[0].stem.lower() != "fit":
        with chdir(folder / "in"):
            ss.save_scenario(dropped_scenario(Path(files[0].name)), out / "scenario.toml")
        return {"fitted": False}
    # A fit names its scenario after the folder that holds "exports".
    home = folder / "in" / (label if is_plain_name(label) else "Your stadium")
    with chdir(_moved(folder / "in", home / "exports").parent):
        result = ss.fit(
            _dropped(Path("exports")),
            out=out / "scenario.toml",
            report=out / "report.html",
            progress=progress,
        )
    dropped = result.estimates.query("dropped != ''")[["segment", "term", "dropped"]].to_numpy()
    return {
        "fitted": True,
        "name": result.scenario.name,
        "tickets": int(result.tickets),
        "revenue": float(result.revenue),
        "verdict": result.verdict,
        "warnings": result.warnings,
        "assumptions": [
            *result.assumptions,
            *(f"{segment}: {term} was dropped, as {why}." for segment, term, why in dropped),
        ],
    }


def forecast(
    folder: Path, progress: Progress, scenario: Any, draft: Any, trust_fit: bool
) -> Result:
    loaded = ss.load_scenario(scenario)
    listed = Stadium(loaded).price_list(Draft.model_validate(draft)) if draft else None
    with chdir(_moved(folder / "in", folder / "in" / "sales").parent):
        sales, out = _dropped(Path("sales")), folder / "out"
        result = ss.forecast(
            loaded, sales, list_prices=listed, trust_fit=trust_fit, out=out, progress=progress
        )
    return {
        "gain": finite(result.gain),
        **dict(zip(("low", "high"), map(finite, result.gain_interval), strict=True)),
        "changes": len(result.changes),
        "held": result.verdict == "unsound" and not trust_fit,
        "notes": result.notes,
    }


def _moved(source: Path, target: Path) -> Path:
    """The target may lie inside the source."""
    aside = source.rename(source.with_name("moving"))
    target.parent.mkdir(parents=True)
    return aside.rename(target)


def _dropped(folder: Path) -> Path:
    """A lone file of an unknown kind is read as it is, so that the message is about that file."""
    check_settings(folder)
    files = list(folder.iterdir())
    return files[0] if len(files) == 1 and files[0].suffix.lower() not in _TABLES else folder


_TASKS: dict[str, Callable[..., Result]] = {
    task.__name__: task for task in (optimise, check, report, fit, forecast)
}


def answer(order: dict[str, Any], progress: Progress) -> dict[str, Any]:
    try:
        with refusing_custom_rules(_NO_CUSTOM_RULES), noting() as notes:
            result = _TASKS[order["kind"]](Path(order["folder"]), progress, **order["arguments"])
    except ss.InputError as error:
        return {"problem": str(error)}
    except Exception as error:
        traceback.print_exc()
        return {"problem": f"This is a fault in simstadium: {error!r}. The terminal has details."}
    return {"result": result | {"notes": list(dict.fromkeys(result.get("notes", []) + notes))}}


def main() -> None:
    # Libraries may print, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin.buffer:
            orders.put(line)
        os._exit(0)  # The server has gone, so any work is for nobody.

    def progress(task: str, done: int, total: int) -> None:
        print(json.dumps({"progress": [task, int(done), int(total)]}), file=answers)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(json.dumps(answer(json.loads(orders.get()), progress)), file=answers)


if __name__ == "__main__":
    main()
