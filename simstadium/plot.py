"""Figures of results. See docs/figures.md.

Each function takes a result or the folder that it was saved in, draws on `ax` or on new axes, and
returns those. With `data=True` it returns the table instead.
"""

import os
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any

from simstadium.report.figures import demand
from simstadium.report.figures.policies import (
    evaluator_check,
    frontier,
    gains,
    price_changes,
    prices,
    revenue_changes,
    sell_through,
)
from simstadium.report.figures.sale import access, cases, inventory, queue
from simstadium.report.figures.stadium import filling, stadium
from simstadium.report.figures.style import save
from simstadium.report.figures.sweeps import heat_map, tornado
from simstadium.scenario import load_scenario

__all__ = [
    "access",
    "cases",
    "effects",
    "evaluator_check",
    "filling",
    "frontier",
    "gains",
    "heat_map",
    "inventory",
    "party_sizes",
    "price_changes",
    "prices",
    "queue",
    "revenue_changes",
    "save",
    "sell_through",
    "stadium",
    "tornado",
]


def _loading(draw: Callable[..., Any]) -> Callable[..., Any]:
    """Take a scenario's name, file or dict too, which the report's layer may not load."""

    @wraps(draw)
    def loaded(scenario: Any, *arguments: Any, **settings: Any) -> Any:
        is_name = isinstance(scenario, str | os.PathLike) and not Path(scenario).is_dir()
        is_scenario = is_name or isinstance(scenario, Mapping)
        return draw(load_scenario(scenario) if is_scenario else scenario, *arguments, **settings)

    return loaded


effects, party_sizes = _loading(demand.effects), _loading(demand.party_sizes)
