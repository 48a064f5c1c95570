"""The format of a sweep file, and its points: a full grid, or Saltelli's quasi-random design."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, model_validator

from simstadium.errors import InputError
from simstadium.files.documents import Name, Numeric, OneOrMore, Section, validate
from simstadium.runs.replications import MOST_RUNS
from simstadium.runs.stressing.plan import MEASURES
from simstadium.scenario.changes import ARITHMETIC
from simstadium.scenario.values import FilePath

MOST_CELLS = 1_000_000
MOST_INPUTS = 50
PLAIN_MEASURES = ("revenue", "seats_sold", "gain")

Runs = Annotated[int, Field(ge=1, le=MOST_RUNS), Numeric]
Number = Annotated[float, Field(ge=-1e15, le=1e15), Numeric]


class Until(Section):
    margin: Annotated[float, Field(gt=0, le=0.5), Numeric]
    most_runs: Runs = 10_000


class SweepFile(Section):
    format: Literal[1] = 1
    name: Name = "Sweep"
    note: str = ""
    scenario: Any = None
    policies: Annotated[list[Any], OneOrMore, Field(min_length=1, max_length=100)] = Field(
        default=["current"]
    )
    mode: Literal["evaluate", "optimize", "simulate"] = "evaluate"
    reoptimize: bool = False
    runs: Runs = 20
    until: Until | None = None
    seed: Annotated[int, Field(ge=0, le=2**63 - 1), Numeric] = 0
    design: Literal["grid", "sobol"] = "grid"
    points: Annotated[int, Field(ge=2, le=MOST_CELLS), Numeric] = 64
    measure: FilePath = "revenue"
    set: dict[str, Any] = Field(default={})
    vary: dict[str, Any] = Field(default={})

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> "SweepFile":
        given = self.model_fields_set
        for key in given & {"runs", "until", "reoptimize"} if self.mode != "simulate" else ():
            raise ValueError(f'{key} is for mode = "simulate". Set that, or remove {key}.')
        if "points" in given and self.design == "grid":
            raise ValueError('points is for design = "sobol". Set that, or remove points.')
        if self.points & (self.points - 1):
            raise ValueError(f"points = {self.points} is not a power of two. Give 32, 64, 128...")
        if self.measure == "gain" and len(self.policies) < 2:
            raise ValueError('measure = "gain" compares policies with the first. Add a second one.')
        if self.until and self.until.most_runs < self.runs:
            raise ValueError("until.most_runs is less than runs, which every cell makes. Raise it.")
        return self

    @property
    def measures(self) -> tuple[str, ...]:
        return (*PLAIN_MEASURES, *MEASURES[2:] * (self.mode == "simulate"))


class Range(Section):
    low: Number
    high: Number
    steps: Annotated[int, Field(ge=2, le=MOST_CELLS), Numeric] = 5


class Input(Section):
    """One setting that varies: over `values` or a `span`, which `operation` applies to it."""

    path: str
    operation: str | None
    values: list[JsonValue] | None
    span: Range | None
    is_whole: bool = False

    @property
    def column(self) -> str:
        return f"{self.path} {self.operation}" if self.operation else self.path

    @property
    def count(self) -> int:
        return self.span.steps if self.span else len(self.values or ())

    def at(self, position: float) -> Any:
        """Return the value at a position from 0 to 1."""
        if self.span is None:
            return (self.values or [])[min(int(position * self.count), self.count - 1)]
        value = self.span.low + position * (self.span.high - self.span.low)
        return round(value) if self.is_whole else float(f"{value:.12g}")

    def level(self, number: int) -> Any:
        return self.at(number / (self.count - 1)) if self.span else (self.values or [])[number]

    def change(self, value: Any) -> dict[str, Any]:
        return {self.path: {self.operation: value} if self.operation else value}


def inputs_of(vary: Mapping[str, Any], source: str, prefix: str = "") -> Iterator[Input]:
    for key, given in vary.items():
        path, operation = f"{prefix}{key}", None
        place = f"{source}: vary.{path}"
        if isinstance(given, Mapping) and len(given) == 1 and next(iter(given)) in ARITHMETIC:
            operation, given = next(iter(given.items()))
        if isinstance(given, Mapping) and (operation or given.keys() & Range.model_fields.keys()):
            yield Input(
                path=path, operation=operation, values=None, span=validate(Range, given, place)
            )
        elif isinstance(given, Mapping) and given:
            yield from inputs_of(given, source, f"{path}.")
        elif hasattr(given, "__len__") and not isinstance(given, str | Mapping) and len(given):
            values = [each.tolist() if hasattr(each, "tolist") else each for each in given]
            content = {"path": path, "operation": operation, "values": values, "span": None}
            if len(set(map(repr, values))) < len(values):
                raise InputError(f"{place}: a value appears twice. Remove one.")
            yield validate(Input, content, place)
        else:
            raise InputError(
                f"{place}: {given!r} does not vary. Give a list, or {{ low = 1, high = 2 }}; a "
                "fixed value belongs under [set]."
            )


def count_cells(stated: SweepFile, inputs: list[Input], source: str) -> int:
    """Count the cells, including the baseline, and refuse too many before any is made."""
    if len(inputs) > MOST_INPUTS:
        raise InputError(
            f"{source}: vary: the limit is {MOST_INPUTS} inputs, and there are more. Vary fewer."
        )
    if stated.design == "sobol" and not inputs:
        raise InputError(f"{source}: vary: a sobol design needs something to vary. Add it.")
    is_grid = stated.design == "grid"
    points = math.prod(i.count for i in inputs) if is_grid else stated.points * (len(inputs) + 2)
    if (cells := points * len(stated.policies)) > MOST_CELLS:
        fix = 'Vary less, or use design = "sobol".' if is_grid else "Use fewer points."
        raise InputError(
            f"{source}: vary: {cells:,} cells are past the limit of {MOST_CELLS:,}. {fix}"
        )
    return cells + bool(inputs)


def points_of(stated: SweepFile, inputs: list[Input]) -> Iterator[tuple[Any, ...]]:
    if stated.design == "grid":
        yield from product(*([each.level(n) for n in range(each.count)] for each in inputs))
        return
    from SALib.sample import sobol

    for row in sobol.sample(
        unit_cube(len(inputs)), stated.points, calc_second_order=False, seed=stated.seed
    ):
        yield tuple(each.at(float(position)) for each, position in zip(inputs, row, strict=True))


def unit_cube(inputs: int) -> dict[str, Any]:
    """Describe the unit cube as a SALib problem."""
    return {"num_vars": inputs, "names": list(map(str, range(inputs))), "bounds": [[0, 1]] * inputs}
