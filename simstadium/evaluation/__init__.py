"""Expected revenue and its gradient (the paper's Appendix C)."""

from simstadium.evaluation.evaluator import (
    DEFAULT_SEED,
    Evaluation,
    Evaluator,
    evaluate,
    evaluation_of,
    evaluator_of,
    flows_of,
)
from simstadium.evaluation.flow import Flow

__all__ = [
    "DEFAULT_SEED",
    "Evaluation",
    "Evaluator",
    "Flow",
    "evaluate",
    "evaluation_of",
    "evaluator_of",
    "flows_of",
]
