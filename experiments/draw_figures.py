"""Draw everything in figures/.

python -m experiments.draw_figures [tutorial] [stadium]
"""

import sys
import tempfile
from pathlib import Path

from matplotlib.axes import Axes

import simstadium as ss
from experiments.clubs.club import Club

FIGURES = Path(__file__).parents[1] / "figures"


def tutorial() -> dict[str, Axes]:
    """Draw the made-up club of docs/tutorial.md."""
    with tempfile.TemporaryDirectory() as exports:
        Club(0).write_exports(exports)
        club = ss.fit(exports, validate=False).scenario
    study = ss.study(club, ["recommended"])
    figures = {
        "tutorial-appeal": ss.plot.effects(club),
        "tutorial-changes": ss.plot.price_changes(study),
        "tutorial-revenue": ss.plot.revenue_changes(study),
    }
    figures["tutorial-changes"].set_title("Recommended prices against today's")
    return figures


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


def main() -> None:
    drawers = {"tutorial": tutorial, "stadium": stadium}
    for group in sys.argv[1:] or drawers:
        for name, ax in drawers[group]().items():
            ss.plot.save(ax, FIGURES / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
