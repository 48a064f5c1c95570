"""Stress tests: a plan's cases beside the undisturbed sale."""

from simstadium.runs.stressing.stress_tests import Stress, stress

__all__ = ["Stress", "stress"]
