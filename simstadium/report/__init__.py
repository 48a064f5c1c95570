"""Figures and the HTML report, made from result tables only."""

from simstadium.report.page import study_page
from simstadium.report.tables import StudyTables, formatted_results, price_changes

__all__ = ["StudyTables", "formatted_results", "price_changes", "study_page"]
