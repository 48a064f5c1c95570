"""Many seasons: replications and studies."""

from simstadium.runs.replications import simulate
from simstadium.runs.result import Simulation
from simstadium.runs.studies import Study, study
from simstadium.runs.tradeoff import Frontier, frontier

__all__ = ["Frontier", "Simulation", "Study", "frontier", "simulate", "study"]
