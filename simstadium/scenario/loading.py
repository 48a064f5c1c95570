"""Loading and saving scenarios."""

import os
from collections.abc import Mapping
from contextlib import suppress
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
        content, source = scenario.model_dump(warnings=False), "the scenario"
    elif isinstance(scenario, Mapping):
        content, source = scenario, "the scenario"
    else:
        path = locate(scenario, BUNDLED_SCENARIOS, "scenario")
        content, source, folder = read_toml(path), str(scenario), path.parent
    loaded = validate(Scenario, content, source)
    check_scenario(loaded, source)
    if loaded.applicants is None:
        return loaded
    if not (listed := (folder / loaded.applicants).absolute()).is_file():
        raise InputError(
            f"{source}: applicants: no such file: {listed}. Mend the path, or remove it."
        )
    return loaded.model_copy(update={"applicants": str(listed)})


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a scenario as TOML."""
    checked = load_scenario(scenario)
    content = {"format": checked.format, **checked.to_dict()}
    if checked.applicants:
        with suppress(ValueError):  # On another drive, the path stays absolute.
            content["applicants"] = os.path.relpath(checked.applicants, Path(path).parent)
    write_text(path, toml_text(content))
