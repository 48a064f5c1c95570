"""Many seasons: replications, studies, stress tests and sweeps."""

from simstadium.runs.replications import simulate
from simstadium.runs.result import Simulation
from simstadium.runs.stressing import Stress, stress
from simstadium.runs.studies import Study, study
from simstadium.runs.sweeping import Sweep, sweep
from simstadium.runs.tradeoff import Frontier, frontier

__all__ = [
    "Frontier",
    "Simulation",
    "Stress",
    "Study",
    "Sweep",
    "frontier",
    "simulate",
    "stress",
    "study",
    "sweep",
]
