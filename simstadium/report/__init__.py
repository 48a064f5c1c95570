"""Figures and the HTML reports, made from result tables only."""

from simstadium.report.fit_tables import FitTables, formatted_segments
from simstadium.report.maps import colour_scales, stadium_layout
from simstadium.report.results import (
    ForecastTables,
    FrontierTables,
    OfferTables,
    PriceTestTables,
    RehearsalTables,
    ReviewTables,
    StressTables,
    StudyTables,
    SweepTables,
    ZoningTables,
)
from simstadium.report.storage import load_results, save_results

__all__ = [
    "FitTables",
    "ForecastTables",
    "FrontierTables",
    "OfferTables",
    "PriceTestTables",
    "RehearsalTables",
    "ReviewTables",
    "StressTables",
    "StudyTables",
    "SweepTables",
    "ZoningTables",
    "colour_scales",
    "formatted_segments",
    "load_results",
    "save_results",
    "stadium_layout",
]
