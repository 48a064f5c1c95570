"""Many seasons: replications and studies."""

from simstadium.runs.replications import simulate
from simstadium.runs.result import Simulation
from simstadium.runs.studies import Study, study

__all__ = ["Simulation", "Study", "simulate", "study"]
