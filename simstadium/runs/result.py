"""What `simulate` returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from simstadium.runs.measures import Summary
from simstadium.runs.statistics import Interval, mean_interval


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Means over simulated seasons.

    In the tables `season` stands among the games, and each measure has `_low` and `_high` columns,
    the ends of its 95% confidence interval.
    """

    run_revenues: np.ndarray
    seed: int
    engine: str
    events: pd.DataFrame | None
    _summary: Summary

    @property
    def revenue(self) -> float:
        return float(self.run_revenues.mean())

    @property
    def revenue_ci(self) -> Interval:
        """The 95% confidence interval of `revenue`; NaN after a single run."""
        return mean_interval(self.run_revenues)

    @property
    def season_revenue(self) -> float:
        return float(self.by_game["revenue"].iloc[-1])

    @cached_property
    def by_game(self) -> pd.DataFrame:
        return self._summary.table("by_game")

    @cached_property
    def by_category(self) -> pd.DataFrame:
        return self._summary.table("by_category")

    @cached_property
    def by_segment(self) -> pd.DataFrame:
        return self._summary.table("by_segment")

    @cached_property
    def by_game_and_category(self) -> pd.DataFrame:
        return self._summary.table("by_game_and_category")

    @cached_property
    def sales(self) -> pd.DataFrame:
        return self._summary.table("sales")

    @cached_property
    def sell_through(self) -> pd.DataFrame:
        """Each game's `fill` by `day`. Only a study traces it."""
        table = self._summary.table("sell_through")
        return table.filter(["game", "day", "fill", "fill_low", "fill_high"])

    @cached_property
    def service(self) -> pd.DataFrame:
        """Waits, losses and the like, by `measure`. Empty for a sale without frictions."""
        row = self._summary.table("service").iloc[0, 1:]
        cells = row.to_numpy(float).reshape(-1, 3)
        names = pd.Index(row.index[::3], name="measure")
        return pd.DataFrame(cells, names, ["mean", "low", "high"])

    def __repr__(self) -> str:
        runs, (low, high) = len(self.run_revenues), self.revenue_ci
        basis = f"95% interval {low:,.2f} to {high:,.2f}, {runs:,} runs" if runs > 1 else "one run"
        amount, share = "{:,.1f}".format, "{:.1%}".format
        formats = {
            "revenue": amount,
            "tickets": amount,
            "turned_away": amount,
            "fill": share,
            "sold_out": share,
        }
        table = self.by_game[["game", *formats]].to_string(
            index=False, formatters=formats, na_rep="-"
        )
        service = self.service[self.service["mean"] > 0]
        table += f"\n\n{service.to_string(float_format='{:,.2f}'.format)}" if len(service) else ""
        return f"Mean revenue {self.revenue:,.2f} ({basis})\n\n{table}"
