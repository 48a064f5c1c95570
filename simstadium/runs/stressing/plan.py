"""The format of a stress plan, and the cases that it makes of a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from simstadium.errors import InputError, unknown
from simstadium.files.documents import Name, Numeric, OneOrMore, Section
from simstadium.files.tables import TableLike
from simstadium.runs.measures import SERVICE
from simstadium.runs.replications import MOST_RUNS
from simstadium.scenario import Scenario, market_of
from simstadium.scenario.calendar import Calendar, read_calendar
from simstadium.scenario.changes import changed, flattened, refuse_overridden, with_sale
from simstadium.scenario.checks import repeated_names
from simstadium.scenario.loading import checked_scenario, content_of
from simstadium.scenario.values import FilePath
from simstadium.simulation import Stage, stage_of

UNDISTURBED = "undisturbed"
MEASURES = ("revenue", *SERVICE)
LIMITED = (*MEASURES, *(f"{measure}_change" for measure in MEASURES), "gain")
MOST_CASES = 100


def is_paired(measure: str) -> bool:
    return measure == "gain" or measure.endswith("_change")


def _known_measures(bounds: dict[str, float]) -> dict[str, float]:
    for name in (name for name in bounds if name not in LIMITED):
        raise ValueError(unknown("measure", name, LIMITED))
    if not 0 <= bounds.get("broker_share", 0) <= 1:
        raise ValueError("broker_share is a fraction. Give 0.05 for 5%.")
    return bounds


Bounds = Annotated[dict[str, Annotated[float, Numeric]], AfterValidator(_known_measures)]


class Limits(Section):
    at_most: Bounds = Field(default={})
    at_least: Bounds = Field(default={})

    def without_improvements(self) -> "Limits":
        """Drop the limits that would require the undisturbed sale to beat itself."""
        return Limits(
            at_most={k: v for k, v in self.at_most.items() if v >= 0 or not is_paired(k)},
            at_least={k: v for k, v in self.at_least.items() if v <= 0 or not is_paired(k)},
        )


class Changes(Section):
    set: dict[str, Any] = Field(default={})
    sale: dict[str, Any] = Field(default={})
    limits: Limits = Limits()


class PlannedCase(Changes):
    name: Name
    description: str = ""


class Plan(Changes):
    format: Literal[1] = 1
    name: Name = "Stress test"
    note: str = ""
    scenario: FilePath | None = None
    runs: Annotated[int, Field(ge=1, le=MOST_RUNS), Numeric] = 20
    cases: Annotated[list[PlannedCase], OneOrMore, Field(max_length=MOST_CASES)] = Field(default=[])


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    description: str
    stage: Stage
    prices: Calendar
    limits: Limits

    def with_sessions(self, sessions: int | None) -> "Case":
        sale = self.stage.sale
        office = sale.box_office.model_copy(update={"sessions": sessions})
        stage = replace(self.stage, sale=sale.model_copy(update={"box_office": office}))
        return replace(self, stage=stage)


def cases_of(
    plan: Plan, scenario: Scenario, prices: TableLike | None, source: str, folder: Path
) -> list[Case]:
    """Build and check every case, undisturbed first, with the plan's own changes in each."""
    for _, problem in repeated_names("cases", [UNDISTURBED, *(case.name for case in plan.cases)]):
        raise InputError(f'{source}: cases: {problem} ("{UNDISTURBED}" is always the first.)')
    before = content_of(scenario)
    common = _applied(before, plan, source, prices)
    cases: list[Case] = []
    for planned in (PlannedCase(name=UNDISTURBED), *plan.cases):
        place = f'{source}: cases["{planned.name}"]' if cases else source
        own = checked_scenario(_applied(common, planned, place, prices), place, folder)
        refuse_overridden(before, own, f"{place}: set")
        before = before if cases else content_of(own)  # Cases differ from the undisturbed sale.
        market = market_of(own)
        limits = Limits(
            at_most=plan.limits.at_most | planned.limits.at_most,
            at_least=plan.limits.at_least | planned.limits.at_least,
        )
        stage = stage_of(market, place)
        limited, first = limits.at_most | limits.at_least, cases[0].stage if cases else stage
        if ("stranded_singles" in limited and not stage.sale.seats) or (
            "stranded_singles_change" in limited and not (stage.sale.seats and first.sale.seats)
        ):
            raise InputError(f"{place}: limits: stranded_singles needs seats. Add [sale.seats].")
        limits = limits if cases else limits.without_improvements()
        cases.append(
            Case(planned.name, planned.description, stage, read_calendar(market, prices), limits)
        )
    return cases


def _applied(
    content: Mapping[str, Any], changes: Changes, place: str, prices: TableLike | None
) -> dict[str, Any]:
    for path, _ in flattened(changes.set) if prices is not None else ():
        if path.partition(".")[0] == "prices":
            raise InputError(
                f"{place}: set.{path}: the given price list overrides this. Leave one of them out."
            )
    return changed(with_sale(content, changes.sale, place), changes.set, f"{place}: set")
