"""From a ticket office's exports to a scenario, and from a scenario to made-up exports."""

from simstadium.calibration.exporting import simulate_exports
from simstadium.calibration.pipeline import fit
from simstadium.calibration.result import Calibration

__all__ = ["Calibration", "fit", "simulate_exports"]
