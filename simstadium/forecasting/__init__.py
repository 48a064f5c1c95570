"""A sale in progress: updated demand, forecasts, new prices, and rehearsals of re-pricing."""

from simstadium.forecasting.forecasts import Forecast, forecast
from simstadium.forecasting.rehearsals import Rehearsal, rehearse

__all__ = ["Forecast", "Rehearsal", "forecast", "rehearse"]
