"""One season, customer by customer: as SimPy agents, or as a compiled replay of the same."""

from simstadium.simulation.events import event_log
from simstadium.simulation.season import ENGINES, Season, choose_engine, run_season

__all__ = ["ENGINES", "Season", "choose_engine", "event_log", "run_season"]
