"""Loading and saving scenarios, with the files that they refer to."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simstadium.errors import InputError
from simstadium.files.documents import locate, read_toml, toml_text, validate
from simstadium.files.text import PathLike
from simstadium.files.writing import is_waiting, write_text
from simstadium.scenario.checks import check_scenario
from simstadium.scenario.sale import Rule
from simstadium.scenario.schema import Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any]
"""A Scenario, a bundled name, the path of a TOML file, or that file's content as a dict."""

BUNDLED_SCENARIOS = Path(__file__).parent / "bundled"


def load_scenario(scenario: ScenarioLike = "college-football") -> Scenario:
    """Read a scenario and check it.

    Parameters
    ----------
    scenario : str, path, dict or Scenario, default "college-football"
        The name of a bundled scenario ("college-football" or "professional-club"), the path of a
        TOML file, or the same content as a dict. A `Scenario` is checked again and copied.

    Returns
    -------
    Scenario
        The checked scenario. The paths of any files that it refers to are made absolute.

    Raises
    ------
    InputError
        If the scenario cannot be read or is not valid.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = ss.load_scenario("college-football")
    >>> len(scenario.games), len(scenario.seat_categories), scenario.customers
    (6, 21, 24484)
    """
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
    """Return the name by which error messages refer to a scenario.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.

    Returns
    -------
    str
        The name or path as given, or "the scenario" if it has none.

    Examples
    --------
    >>> import simstadium as ss
    >>> from simstadium.scenario import source_of
    >>> source_of("stadium.toml"), source_of(ss.load_scenario())
    ('stadium.toml', 'the scenario')
    """
    return "the scenario" if isinstance(scenario, Scenario | Mapping) else str(scenario)


def scenario_named(given: ScenarioLike | None, folder: Path) -> ScenarioLike:
    """Resolve the scenario that a plan or sweep in `folder` names, by default the bundled one."""
    if isinstance(given, str) and not (BUNDLED_SCENARIOS / f"{given}.toml").exists():
        return folder / given if Path(given).suffix or (folder / given).is_file() else given
    return "college-football" if given is None else given


def content_of(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's content with every default spelt out, so that a change can scale it."""
    return scenario.model_dump(mode="json", exclude_none=True)


def checked_scenario(content: Mapping[str, Any], source: str, folder: Path) -> Scenario:
    """Validate a scenario's content, and resolve the paths in it from `folder`."""
    loaded = validate(Scenario, content, source)
    check_scenario(loaded, source)

    def found(place: str, path: str) -> str:
        if not ((file := (folder / path).absolute()).is_file() or is_waiting(file)):
            raise InputError(
                f"{source}: {place}: no such file: {file}. Fix the path, or remove it."
            )
        return str(file)

    return with_paths(loaded, found)


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Check a scenario and write it as a TOML file.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    path : str or path
        The file to write. Paths inside the scenario are written relative to it.

    Returns
    -------
    None

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = ss.load_scenario("college-football")
    >>> ss.save_scenario(scenario, "stadium.toml")
    >>> ss.load_scenario("stadium.toml") == scenario
    True
    """

    def relative(_: str, file: str) -> str:
        try:
            return os.path.relpath(file, Path(path).parent)
        except ValueError:  # On another drive, the path stays absolute.
            return file

    checked = with_paths(load_scenario(scenario), relative)
    write_text(path, toml_text({"format": checked.format, **checked.to_dict()}))


def with_paths(scenario: Scenario, moved: Callable[[str, str], str]) -> Scenario:
    """Return the scenario with each path replaced by `moved(place, path)`."""
    changes: dict[str, object] = {}
    if scenario.applicants:
        changes["applicants"] = moved("applicants", scenario.applicants)
    if sale := scenario.sale:
        rules = [_with_rule_paths(rule, moved) for rule in sale.rules]
        if (seats := sale.seats) and seats.manifest:
            seats = seats.model_copy(
                update={"manifest": moved("sale.seats.manifest", seats.manifest)}
            )
        changes["sale"] = sale.model_copy(update={"rules": rules, "seats": seats})
    return scenario.model_copy(update=changes)


def _with_rule_paths(rule: Rule, moved: Callable[[str, str], str]) -> Rule:
    if rule.is_file:
        return rule.model_copy(update={"rule": moved("sale.rules", rule.rule)})
    policy = rule.settings.get("policy")
    if isinstance(policy, str) and Path(policy).suffix:
        settings = rule.settings | {"policy": moved("sale.rules: settings.policy", policy)}
        return rule.model_copy(update={"settings": settings})
    return rule
