"""Figures and the HTML reports, made from result tables only."""

from simstadium.report.fit_tables import FitTables, formatted_segments
from simstadium.report.results import FrontierTables, StressTables, StudyTables, SweepTables
from simstadium.report.storage import load_results, save_results

__all__ = [
    "FitTables",
    "FrontierTables",
    "StressTables",
    "StudyTables",
    "SweepTables",
    "formatted_segments",
    "load_results",
    "save_results",
]
