"""Logit and mixed logit: draws, likelihood, fitting and prediction. Knows nothing of stadiums."""

from simstadium.choice.fitting import ConvergenceWarning, fit_logit
from simstadium.choice.result import LogitFit

__all__ = ["ConvergenceWarning", "LogitFit", "fit_logit"]
