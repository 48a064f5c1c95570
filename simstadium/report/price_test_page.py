"""A planned price test's report: whether to run it, what it teaches, and what to change when."""

from simstadium.report import price_test_tables
from simstadium.report.figures.price_tests import arms, intervals
from simstadium.report.rendering import embedded, render
from simstadium.report.results import PriceTestTables


def page(test: PriceTestTables) -> str:
    calendar = not test.changes.empty and {
        "intervals": embedded(intervals(test), is_narrow=True),
        "arms": embedded(arms(test)),
        "games": price_test_tables.formatted_games(test),
        "weeks": price_test_tables.formatted_weeks(test),
        "days": price_test_tables.formatted_days(test),
    }
    return render(
        "price_test.html",
        test=test,
        origin=test.origin,
        headline=price_test_tables.headline(test),
        findings=price_test_tables.findings(test),
        rules=price_test_tables.RULES,
        calendar=calendar,
    )
