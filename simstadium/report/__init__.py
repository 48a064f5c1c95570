"""Figures and the HTML report, made from result tables only."""

from simstadium.report.fit_page import fit_page
from simstadium.report.fit_tables import FitTables, formatted_segments
from simstadium.report.page import study_page
from simstadium.report.tables import StudyTables, formatted_results, price_changes

__all__ = [
    "FitTables",
    "StudyTables",
    "fit_page",
    "formatted_results",
    "formatted_segments",
    "price_changes",
    "study_page",
]
