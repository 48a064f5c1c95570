"""Many seasons: replications, studies, stress tests and sweeps."""

from simstadium.runs.frontiers import Frontier, frontier
from simstadium.runs.replications import Simulation, simulate
from simstadium.runs.stressing import Stress, stress
from simstadium.runs.studies import Study, study
from simstadium.runs.sweeping import Sweep, sweep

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
