"""Sweeps: policies crossed with changes to any setting, resumable cell by cell."""

from simstadium.runs.sweeping.running import Sweep, sweep

__all__ = ["Sweep", "sweep"]
