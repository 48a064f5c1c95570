"""One season, customer by customer: as SimPy agents, or as a compiled replay of the same."""

from simstadium.simulation.process.rules import refusing_custom_rules
from simstadium.simulation.process.sale import RunningSale
from simstadium.simulation.process.staging import Stage, stage_of
from simstadium.simulation.season import Season, choose_engine, event_log, run_season

__all__ = [
    "RunningSale",
    "Season",
    "Stage",
    "choose_engine",
    "event_log",
    "refusing_custom_rules",
    "run_season",
    "stage_of",
]
