"""From a ticket office's exports to a scenario, and from a scenario to made-up exports."""

from simstadium.calibration.fitting import fit
from simstadium.calibration.results import Calibration
from simstadium.calibration.simulated_exports import simulate_exports

__all__ = ["Calibration", "fit", "simulate_exports"]
