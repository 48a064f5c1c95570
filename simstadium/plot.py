"""Figures of results. See docs/figures.md.

Each function takes a result or the folder that it was saved in, draws on `ax` or on new axes, and
returns those. With `data=True` it returns the table instead.
"""

from simstadium.report.figures.demand import effects, party_sizes
from simstadium.report.figures.policies import evaluator_check, frontier, gains, sell_through
from simstadium.report.figures.prices import price_changes, prices, revenue_changes
from simstadium.report.figures.sale import access, cases, inventory, queue
from simstadium.report.figures.saving import save
from simstadium.report.figures.stadium import filling, stadium
from simstadium.report.figures.sweeps import heat_map, tornado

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
