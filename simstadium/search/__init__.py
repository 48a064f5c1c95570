"""Pricing policies, their constraints, and the search for their best prices."""

from simstadium.search.checking import broken_constraints
from simstadium.search.optimization import Optimum, optimize
from simstadium.search.policy import (
    STUDY_POLICIES,
    Policy,
    PolicyDoesNotFit,
    PolicyLike,
    load_policy,
    save_policy,
)
from simstadium.search.reasons import Explanation, explain

__all__ = [
    "STUDY_POLICIES",
    "Explanation",
    "Optimum",
    "Policy",
    "PolicyDoesNotFit",
    "PolicyLike",
    "broken_constraints",
    "explain",
    "load_policy",
    "optimize",
    "save_policy",
]
