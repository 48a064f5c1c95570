"""What `fit` returns, and the tables that describe its segments and its input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.backtest import Holdout, SegmentSales
from simstadium.calibration.validation import Validation
from simstadium.exports.audit import Audit
from simstadium.exports.history import Record
from simstadium.files.text import PathLike
from simstadium.files.writing import replacing_together, write_table, write_text
from simstadium.report import FitTables, formatted_segments
from simstadium.report.fit_page import fit_page
from simstadium.report.fit_tables import (
    formatted_forecast_backtest,
    formatted_holdout,
    formatted_responses,
)
from simstadium.runs.provenance import worded
from simstadium.scenario import SEASON, Scenario, Verdict, save_scenario
from simstadium.scenario.forecasting import Forecasting

ESTIMATE_COLUMNS = ["segment", "term", "estimate", "standard_error", "dropped"]


def segment_table(scenario: Scenario, fits: list[SegmentSales]) -> pd.DataFrame:
    """Build the paper's Table 3, with games by buyer, and price and quantity by purchase."""
    rows = []
    channels = {segment.name: segment.channel for segment in scenario.segments}
    for found in fits:
        orders, is_season = found.orders, channels[found.name] == SEASON
        measures = {
            "games": orders.groupby("person")["product"].nunique() * (np.nan if is_season else 1),
            "price": orders["revenue"] / orders["tickets"],
            "quantity": orders["tickets"],
        }
        rows.append(
            {
                "name": found.name,
                "channel": channels[found.name],
                "size": found.size,
                "size_basis": found.size_basis,
                "buyers": orders["person"].nunique(),
                "tickets": int(orders["tickets"].sum()),
                "revenue": round(float(orders["revenue"].sum()), 2),
                "model": found.model,
            }
            | {
                f"{name}_{statistic}": float(values.agg(statistic))
                for name, values in measures.items()
                for statistic in ("mean", "std", "min", "max")
            }
        )
    return pd.DataFrame(rows)


def column_table(audit: Audit) -> pd.DataFrame:
    """List the file that each table came from, and how its columns were read."""
    return pd.DataFrame(
        {
            "table": name,
            "source": table.source,
            "read": ", ".join(
                key
                if key == heading
                else heading
                if key.startswith("where.")
                else f"{heading} as {key}"
                for key, heading in table.headings.items()
            ),
            "unread": ", ".join(table.unread),
        }
        for name, parts in audit.parts.items()
        for table in parts
    )


class Fitted(NamedTuple):
    """This is what either model returns to `fit`."""

    scenario: Scenario
    last_season: Scenario  # For the back-test.
    last_record: Record  # Its list prices are those at which the back-test sells.
    segments: list[SegmentSales]
    sale: tuple[float, float]  # The time of last season's day 0, and the days that its sale took.
    estimates: pd.DataFrame
    validation: Callable[[], Validation]
    responses: pd.DataFrame = pd.DataFrame()
    appeal: pd.DataFrame = pd.DataFrame()
    holdout: Holdout = Holdout()
    from_data: Mapping[str, float] = {}  # The share of each segment's elasticity that sales show.
    converged: bool = True
    tested_games: int = 0  # Those in which a price test showed how many stay at home.


def companions(path: PathLike) -> tuple[Path, Path]:
    """Return the paths of a scenario's fit report and applicant list."""
    scenario = Path(path)
    stem, folder = scenario.stem, scenario.parent
    return folder / f"{stem}-report.html", folder / f"{stem}-applicants.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(FitTables):
    """A fitted scenario and the tables of its report, as `fit` returns them.

    It also has every attribute of `simstadium.report.FitTables`.

    Attributes
    ----------
    scenario : Scenario
        The coming season, ready for `evaluate`, `optimize` and `study`.
    verdict : {"sound", "weak", "unsound"}
        Whether the fit is good enough to set prices by. `scenario.verdict` has the findings.
    reasons : list of str
        What the verdict rests on, from the worst finding down, and what would mend each fault.
    applicants : DataFrame or None
        Next season's applicants, if a list was given. The saved scenario refers to them.
    estimates : DataFrame
        Each segment's coefficients, with standard errors.
    responses : DataFrame
        Price elasticities and renewal rates, with 95% intervals.
    backtest : DataFrame
        Last season's actual and simulated sales.
    warnings : list of str
        What to know before setting prices with this scenario.

    Examples
    --------
    >>> import simstadium as ss
    >>> fans = {
    ...     "name": "Fans", "channel": "presale", "size": 600, "window": [0, 10],
    ...     "quantity": {2: 1.0},
    ...     "utility": {"price": -3.0, "game": {"Derby": 1.5, "Midweek": 0.0}},
    ... }
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby", "category": "A"}, {"name": "Midweek", "category": "B"}],
    ...     "seat_categories": [
    ...         {"name": "Lower", "price_point": "Lower", "capacity": 500},
    ...         {"name": "Upper", "price_point": "Upper", "capacity": 800},
    ...     ],
    ...     "prices": {"Lower": {"A": 80, "B": 30}, "Upper": {"A": 30, "B": 20}},
    ...     "segments": [fans],
    ... }
    >>> files = ss.simulate_exports(scenario, "exports")
    >>> fitted = ss.fit("exports", validate=False)
    >>> fitted.scenario.game_names
    ['Derby', 'Midweek']
    >>> fitted.segments[["name", "size", "buyers"]]
       name  size  buyers
    0  Fans   600     516
    """

    scenario: Scenario
    applicants: pd.DataFrame | None

    @property
    def verdict(self) -> str:
        return self._verdict.grade

    @property
    def reasons(self) -> list[str]:
        return self._verdict.reasons

    @property
    def _verdict(self) -> Verdict:
        assert self.scenario.verdict is not None
        return self.scenario.verdict

    def save(self, path: PathLike, report: PathLike | None = None) -> None:
        """Write the scenario, the fit report and any applicant list.

        Parameters
        ----------
        path : str or Path
            The scenario's TOML file.
        report : str or Path, optional
            The report's HTML file. By default it goes beside the scenario.
        """
        scenario, (usual_report, listed) = self.scenario, companions(path)
        page = fit_page(self, worded(self._verdict), (scenario.forecasting or Forecasting()).note)
        with replacing_together():
            if self.applicants is not None:
                write_table(listed, self.applicants)
                scenario = scenario.model_copy(update={"applicants": str(listed)})
            save_scenario(scenario, path)
            write_text(report or usual_report, page)

    def __repr__(self) -> str:
        findings = (f"- {each.grade.capitalize()}: {each}" for each in self._verdict.findings)
        return (
            f"Read {self.tickets:,} tickets and revenue {self.revenue:,.2f}\n\n"
            f"{formatted_segments(self).to_string(index=False)}\n\n"
            + (
                f"{formatted_responses(self.responses).to_string(index=False)}\n\n"
                if len(self.responses)
                else ""
            )
            + (
                f"{formatted_holdout(self.holdout).to_string(index=False)}\n\n"
                if len(self.holdout)
                else ""
            )
            + (
                f"{formatted_forecast_backtest(self.forecast_backtest).to_string(index=False)}\n\n"
                if len(self.forecast_backtest)
                else ""
            )
            + "\n".join([self._verdict.headline, *findings])
        )
