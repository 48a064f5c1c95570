"""A table of observed choices, made ready for the likelihood."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from simstadium.choice.columns import LongTable
from simstadium.choice.draws import LONG_PANEL, mirrored_draws, person_draws
from simstadium.choice.likelihood import Draws, no_draws
from simstadium.choice.panel import Sample, build_sample, draw_places
from simstadium.choice.person import scratch_shapes
from simstadium.choice.situations import Rows, read_choices, read_weights
from simstadium.choice.specification import Specification
from simstadium.errors import InputError

MOST_NUMBERS = 250_000_000  # 2 GB, in the draws or in one thread's scratch space.


@dataclass(frozen=True)
class Simulator:
    """How the integral over tastes is simulated."""

    draws: int
    sequence: str
    seed: int
    adaptive: bool


class Observations(NamedTuple):
    sample: Sample
    draws: Draws


def observe(
    table: LongTable, rows: Rows, model: Specification, simulator: Simulator
) -> Observations:
    chosen = read_choices(table, rows, model.outside_option, model.buyers_only)
    by_person = bool(model.random) or model.buyers_only
    weights = read_weights(table, rows, model.weights, by_person)
    if not weights.any():
        raise InputError(
            'table: no row is available and has weight. Check "available" and the weights.'
        )
    sample = build_sample(table, rows, model, chosen, weights, by_person)
    if not model.random:
        return Observations(sample, no_draws(sample.panel))

    people, tastes, draws = len(sample.person), len(model.random), simulator.draws
    scratch = sum(map(math.prod, scratch_shapes(sample.panel, model, draws)))
    if (numbers := max(people * tastes * draws, scratch)) > MOST_NUMBERS:
        raise InputError(
            f"draws: {draws:,} would need {numbers:,} numbers in memory, past the limit of "
            f"{MOST_NUMBERS:,}. Use at most {draws * MOST_NUMBERS // numbers:,}."
        )
    if simulator.adaptive and sample.longest_panel >= LONG_PANEL:
        normals = mirrored_draws(people, tastes, draws, simulator.seed)
    else:
        normals = person_draws(people, tastes, draws, simulator.sequence, simulator.seed)
    return Observations(
        sample,
        Draws(normals, draw_places(sample, rows, simulator.sequence, len(model.fixed)), draws),
    )
