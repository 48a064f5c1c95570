"""Loading and saving scenarios, with the files that they refer to."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simstadium.errors import InputError
from simstadium.files.documents import locate, read_toml, toml_text, validate
from simstadium.files.text import PathLike
from simstadium.files.writing import write_text
from simstadium.scenario.checks import check_scenario
from simstadium.scenario.schema import Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any]


BUNDLED_SCENARIOS = Path(__file__).parent / "bundled"


def load_scenario(scenario: ScenarioLike = "college-football") -> Scenario:
    """Read and check a scenario: a bundled name, a TOML file, or the same content as a dict."""
    content: Mapping[str, Any]
    folder = Path()
    if isinstance(scenario, Scenario):
        content = scenario.model_dump(warnings=False)
    elif isinstance(scenario, Mapping):
        content = scenario
    elif isinstance(scenario, str | os.PathLike):
        path = locate(scenario, BUNDLED_SCENARIOS, "scenario")
        content, folder = read_toml(path), path.parent
    else:
        raise InputError(f"{scenario!r} is not a scenario. Give a name, a path or a dict.")
    return checked_scenario(content, source_of(scenario), folder)


def source_of(scenario: ScenarioLike) -> str:
    """What to call a scenario in an error message."""
    return "the scenario" if isinstance(scenario, Scenario | Mapping) else str(scenario)


def scenario_named(given: ScenarioLike | None, folder: Path) -> ScenarioLike:
    """The scenario of a plan or sweep in `folder`: by default the bundled one."""
    if isinstance(given, str) and not (BUNDLED_SCENARIOS / f"{given}.toml").exists():
        return folder / given if Path(given).suffix or (folder / given).is_file() else given
    return "college-football" if given is None else given


def content_of(scenario: Scenario) -> dict[str, Any]:
    """With every default spelt out, so that it can be changed by a factor."""
    return scenario.model_dump(mode="json", exclude_none=True)


def checked_scenario(content: Mapping[str, Any], source: str, folder: Path) -> Scenario:
    """The files that it refers to are looked for from `folder`."""
    loaded = validate(Scenario, content, source)
    check_scenario(loaded, source)

    def found(place: str, path: str) -> str:
        if not (file := (folder / path).absolute()).is_file():
            raise InputError(
                f"{source}: {place}: no such file: {file}. Mend the path, or remove it."
            )
        return str(file)

    return with_paths(loaded, found)


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a scenario as TOML."""

    def relative(_: str, file: str) -> str:
        try:
            return os.path.relpath(file, Path(path).parent)
        except ValueError:  # On another drive, the path stays absolute.
            return file

    checked = with_paths(load_scenario(scenario), relative)
    write_text(path, toml_text({"format": checked.format, **checked.to_dict()}))


def with_paths(scenario: Scenario, moved: Callable[[str, str], str]) -> Scenario:
    """With each path replaced by `moved`, which is given its place in the scenario and the path."""
    changes: dict[str, object] = {}
    if scenario.applicants:
        changes["applicants"] = moved("applicants", scenario.applicants)
    if sale := scenario.sale:
        rules = [
            rule.model_copy(update={"rule": moved("sale.rules", rule.rule)})
            if rule.is_file
            else rule
            for rule in sale.rules
        ]
        if (seats := sale.seats) and seats.manifest:
            seats = seats.model_copy(
                update={"manifest": moved("sale.seats.manifest", seats.manifest)}
            )
        changes["sale"] = sale.model_copy(update={"rules": rules, "seats": seats})
    return scenario.model_copy(update=changes)
