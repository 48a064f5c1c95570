"""Sweeps: policies crossed with changes to any setting, resumable cell by cell."""

from simstadium.runs.sweeping.sweeps import Sweep, sweep

__all__ = ["Sweep", "sweep"]
