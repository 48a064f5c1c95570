"""The tables and plain values that each kind of report is made from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simstadium.aliases import with_aliases

Frames = dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    origin: dict[str, Any]  # Where they came from; see runs/provenance.py.
    results: pd.DataFrame

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {', '.join(vars(self))}\n\n{self.results}"


@with_aliases
@dataclass(frozen=True, eq=False, repr=False)
class StudyTables(Tables):
    """Dictionaries are by policy, with today's prices first."""

    replays: int
    descriptions: dict[str, str]
    spends: dict[str, float]  # spend_per_head
    prices: Frames
    games: Frames
    fills: Frames
    sell_through: Frames
    shadow_prices: Frames
    bid_prices: Frames
    segments: Frames
    warnings: dict[str, list[str]]
    left_out: list[str]
    caveats: list[str]
    # Results that were saved without these still open.
    recommended: str | None = None
    papers: list[str] = field(default_factory=list)  # The policies that are the paper's.
    doubts: pd.DataFrame | None = None  # About the gain of the `lead` policy.
    later_seasons: int = 0

    @property
    def baseline(self) -> str:
        """The name of the policy of today's prices."""
        return next(iter(self.prices))

    @property
    def best(self) -> str:
        """The policy whose tickets earned most in the simulator; among equals, the first."""
        return str(self.results["name"].iloc[self.results["simulated_revenue"].argmax()])

    @property
    def lead(self) -> str:
        """The policy that a report opens with: the recommended one, or else the best."""
        return self.recommended or self.best

    @property
    def keeps_todays_prices(self) -> bool:
        """Whether the lead policy's prices are today's."""
        return self.prices[self.lead]["price"].equals(self.prices[self.baseline]["price"])


@dataclass(frozen=True, eq=False, repr=False)
class FrontierTables(Tables):
    policy: str
    caveats: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class StressTables(Tables):
    """Dictionaries are by case, with the undisturbed sale first. Histories are of the first run."""

    title: str
    notes: list[str]
    descriptions: dict[str, str]
    scenarios: dict[str, dict[str, Any]]
    limits: pd.DataFrame
    access: pd.DataFrame
    timelines: Frames
    fills: Frames


@dataclass(frozen=True, eq=False, repr=False)
class SweepTables(Tables):
    title: str
    notes: list[str]
    inputs: list[str]
    is_grid: bool
    is_searched_anew: bool
    measure: str
    ranking: pd.DataFrame

    @property
    def varied(self) -> pd.DataFrame:
        """The cells other than the baseline."""
        return self.results.iloc[1 if self.inputs else 0 :]
