"""A reason for every price, worked out by trying other prices in the model."""

from simstadium.search.reasons.explanation import Explanation, explain

__all__ = ["Explanation", "explain"]
