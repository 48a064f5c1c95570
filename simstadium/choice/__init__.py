"""Logit and mixed logit: draws, likelihood, fitting and prediction. Knows nothing of stadiums."""

from simstadium.choice.fitting import ConvergenceWarning, IdentificationWarning, fit_logit
from simstadium.choice.identification import NotIdentified
from simstadium.choice.inference import MarketSize
from simstadium.choice.results import LogitFit

__all__ = [
    "ConvergenceWarning",
    "IdentificationWarning",
    "LogitFit",
    "MarketSize",
    "NotIdentified",
    "fit_logit",
]
