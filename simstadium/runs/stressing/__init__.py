"""Stress tests: a plan's cases beside the undisturbed sale."""

from simstadium.runs.stressing.testing import Stress, stress

__all__ = ["Stress", "stress"]
