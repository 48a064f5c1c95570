"""Figures of results.

Each function takes a result or the folder that it was saved in, draws on `ax` or on new axes, and
returns those. With `data=True` it returns the table instead.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from simstadium.report.figures import demand
from simstadium.report.figures.pace import pace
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
from simstadium.report.figures.style import Drawn, save
from simstadium.report.figures.sweeps import heat_map, tornado
from simstadium.report.figures.zoning import zoning, zoning_gains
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
    "pace",
    "party_sizes",
    "price_changes",
    "prices",
    "queue",
    "revenue_changes",
    "save",
    "sell_through",
    "stadium",
    "tornado",
    "zoning",
    "zoning_gains",
]


def effects(
    scenario: object, ax: Axes | None = None, *, kind: str = "game", data: bool = False
) -> Drawn:
    """Draw each segment's effects on utility, with 95% intervals where they are known.

    Parameters
    ----------
    scenario : Scenario, str, Path, dict or a result
        A scenario as `load_scenario` takes it, a fit, or a result or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    kind : str
        Which effects to show: "game", "direction" or "quantity".
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each segment's effects with their intervals.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> ss.plot.effects(scenario, data=True)[["game", "effect"]]
        game  effect
    0  Derby     2.0
    1    Cup     0.5
    """
    return demand.effects(_loaded(scenario), ax, kind=kind, data=data)


def party_sizes(scenario: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw each segment's customers by the number of tickets that they want.

    Parameters
    ----------
    scenario : Scenario, str, Path, dict or a result
        A scenario as `load_scenario` takes it, a fit, or a result or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each segment's share of each party size.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> ss.plot.party_sizes(scenario, data=True)
      segment  tickets  share
    0    Fans        1   0.25
    1    Fans        2   0.75
    """
    return demand.party_sizes(_loaded(scenario), ax, data=data)


def _loaded(scenario: Any) -> object:
    """Load a scenario from its name, file or dict, which the report's layer may not do."""
    is_name = isinstance(scenario, str | os.PathLike) and not Path(scenario).is_dir()
    return load_scenario(scenario) if is_name or isinstance(scenario, Mapping) else scenario
