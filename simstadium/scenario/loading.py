"""Loading and saving scenarios."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from simstadium.files.documents import locate, read_toml, validate
from simstadium.files.text import PathLike
from simstadium.files.writing import write_text
from simstadium.scenario.checks import check_scenario
from simstadium.scenario.schema import Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any]

BUNDLED_SCENARIOS = Path(__file__).parent / "bundled"


def load_scenario(scenario: ScenarioLike = "college-football") -> Scenario:
    """Read and check a scenario: a bundled name, a TOML file, or the same content as a dict."""
    content: Mapping[str, Any]
    if isinstance(scenario, Scenario):
        content, source = scenario.model_dump(warnings=False), "the scenario"
    elif isinstance(scenario, Mapping):
        content, source = scenario, "the scenario"
    else:
        content, source = read_toml(locate(scenario, BUNDLED_SCENARIOS, "scenario")), str(scenario)
    loaded = validate(Scenario, content, source)
    check_scenario(loaded, source)
    return loaded


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a scenario as TOML."""
    checked = load_scenario(scenario)
    write_text(path, tomli_w.dumps({"format": checked.format, **checked.to_dict()}))
