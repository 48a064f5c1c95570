"""Many seasons: replications, studies, stress tests and sweeps."""

from simstadium.runs.caveats import caveats_of
from simstadium.runs.frontiers import Frontier, frontier
from simstadium.runs.gains import SimulatedGain, simulate_gain
from simstadium.runs.replications import Simulation, simulate
from simstadium.runs.stressing import Stress, stress
from simstadium.runs.studies import Study, study
from simstadium.runs.sweeping import Sweep, sweep

__all__ = [
    "Frontier",
    "SimulatedGain",
    "Simulation",
    "Stress",
    "Study",
    "Sweep",
    "caveats_of",
    "frontier",
    "simulate",
    "simulate_gain",
    "stress",
    "study",
    "sweep",
]
