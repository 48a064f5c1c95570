"""Draw everything in figures/.

python -m experiments.draw_figures [tutorial] [forecast] [stadium] [offers]
"""

import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from matplotlib.axes import Axes
from playwright.sync_api import sync_playwright

import simstadium as ss
from experiments.clubs.club import Club
from experiments.clubs.league import League

FIGURES = Path(__file__).parents[1] / "figures"


def photograph(report: Path, name: str, height: int = 1200) -> None:
    """Take a picture of the top of a report."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": height})
        page.goto(report.as_uri())
        page.screenshot(path=FIGURES / f"{name}.png")


def tutorial() -> dict[str, Axes]:
    """Draw the made-up club of docs/tutorial.md."""
    with tempfile.TemporaryDirectory() as folder:
        Club(0).write_exports(exports := Path(folder, "Made-up club", "exports"))
        advice = ss.advise(exports, currency="USD", out=folder)
        photograph(Path(folder, "report.html"), "advice-report")
    figures = {
        "tutorial-appeal": ss.plot.effects(advice.scenario),
        "tutorial-changes": ss.plot.price_changes(advice),
        "tutorial-revenue": ss.plot.revenue_changes(advice),
    }
    figures["tutorial-changes"].set_title("Recommended prices against today's")
    return figures


def forecast_report() -> dict[str, Axes]:
    """Take a picture of the top of docs/how-to/weekly-routine.md's report."""
    with tempfile.TemporaryDirectory() as folder:
        Club(0).write_exports(exports := Path(folder, "Made-up club", "exports"))
        Club(0, surprise=0.6).sales_so_far().to_csv(sales := Path(folder, "sales.csv"), index=False)
        ss.forecast(ss.fit(exports, validate=False).scenario, sales, out=folder)
        photograph(Path(folder, "report.html"), "forecast-report")
    return {}


def offers() -> dict[str, Axes]:
    """Photograph the reports of the offers on their how-to page."""
    page = (FIGURES.parent / "docs" / "how-to" / "new-offers.md").read_text(encoding="utf-8")
    entries = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    for name, entry in zip(["offer-discount", "offer-pack"], entries, strict=True):
        with tempfile.TemporaryDirectory() as folder:
            ss.offer("professional-club", tomllib.loads(entry), out=folder)
            photograph(Path(folder, "report.html"), name, height=1850)
    return {}


def stadium() -> dict[str, Axes]:
    """Draw the bundled stadium."""
    scenario = ss.load_scenario("college-football")
    study = ss.study(scenario)
    stress = ss.stress(None, "opening-day", runs=1)
    quick = ss.sweep("quick")
    sobol = ss.sweep("what-matters")
    figures = {
        "price-changes": ss.plot.price_changes(study, policy="recommended"),
        "prices": ss.plot.prices(study, policy="optimal"),
        "game-effects": ss.plot.effects(scenario),
        "gains": ss.plot.gains(study),
        "stadium": ss.plot.stadium(study, policy="optimal", by="fill", game="C2"),
        "frontier": ss.plot.frontier(ss.frontier(scenario)),
        "queue": ss.plot.queue(stress, case="outage"),
        "heat-map": ss.plot.heat_map(quick),
        "tornado": ss.plot.tornado(sobol),
    }
    figures["price-changes"].set_title("Recommended prices against today's")
    return figures


def zoning() -> dict[str, Axes]:
    """Draw docs/how-to/rezone.md's club."""
    with tempfile.TemporaryDirectory() as folder:
        League(101).write_exports(folder)
        zoned = ss.rezone(ss.fit(folder).scenario, price_points=9)
    return {"zoning": ss.plot.zoning(zoned), "zoning-gains": ss.plot.zoning_gains(zoned)}


def main() -> None:
    drawers = {
        "tutorial": tutorial,
        "forecast": forecast_report,
        "stadium": stadium,
        "offers": offers,
        "zoning": zoning,
    }
    for group in sys.argv[1:] or drawers:
        for name, ax in drawers[group]().items():
            ss.plot.save(ax, FIGURES / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
