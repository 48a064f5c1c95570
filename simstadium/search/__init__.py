"""Pricing policies, their constraints, and the search for their best prices."""

from simstadium.search.optimization import Optimum, optimize
from simstadium.search.policy import (
    STUDY_POLICIES,
    Policy,
    PolicyDoesNotFit,
    PolicyLike,
    load_policy,
)

__all__ = [
    "STUDY_POLICIES",
    "Optimum",
    "Policy",
    "PolicyDoesNotFit",
    "PolicyLike",
    "load_policy",
    "optimize",
]
