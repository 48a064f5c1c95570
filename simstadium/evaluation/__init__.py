"""Expected revenue and its gradient (the paper's Appendix C)."""

from simstadium.evaluation.evaluator import DEFAULT_SEED, Evaluator, Flow, evaluator_of
from simstadium.evaluation.result import Evaluation, evaluate

__all__ = ["DEFAULT_SEED", "Evaluation", "Evaluator", "Flow", "evaluate", "evaluator_of"]
