"""The choice between the two forms of single-game demand.

Either each customer comes once and decides on all games, or fans come for one game at a time.
"""

from typing import NamedTuple

import pandas as pd

from simstadium.calibration.settings import ALL_AT_ONCE, GAME_BY_GAME, Settings
from simstadium.exports.orders import ONE_VISIT

_TOGETHER = 0.2  # The share of purchases made along with another game's that shows all at once.


class Form(NamedTuple):
    name: str
    reason: str

    @property
    def note(self) -> str:
        other = ALL_AT_ONCE if self.name == GAME_BY_GAME else GAME_BY_GAME
        return (
            f"Single games are taken to sell {self.name}, because {self.reason}. To overrule "
            f'that, set demand = "{other}" in fit.toml.'
        )


def form_of(lines: pd.DataFrame, settings: Settings, has_applicants: bool) -> Form:
    """Choose the form from the paid single-game lines, as `read_history` describes them."""
    if settings.demand is not None:
        return Form(settings.demand, "fit.toml says so")
    if has_applicants or settings.segments:
        source = "there is an applicant list" if has_applicants else "fit.toml has segments"
        return Form(ALL_AT_ONCE, f"{source}, whose customers each come once")
    if lines.groupby("year")["game"].nunique().reindex(lines["year"].tail(1)).sum() < 2:
        return Form(ALL_AT_ONCE, "fewer than two games were sold singly")
    if lines["time"].nunique() < 2:
        return Form(ALL_AT_ONCE, "the sales have no times, which a booking curve needs")
    known = lines[lines["customer"] != ""].dropna(subset="time")
    if len(known) < len(lines) / 2:
        return Form(GAME_BY_GAME, "most orders name no customer, so each stands on its own")
    known = known.sort_values("time").drop_duplicates(["customer", "year", "game"])
    times = known.groupby(["customer", "year"])["time"]
    together = float(((times.diff() <= ONE_VISIT) | (times.diff(-1) >= -ONE_VISIT)).mean())
    found = "of purchases were made along with another game's"
    if together >= _TOGETHER:
        return Form(ALL_AT_ONCE, f"{together:.0%} {found}")
    if lines["is_listed"].mean() > 0.5 and not _follow_their_games(lines):
        return Form(ALL_AT_ONCE, "the buyers are on a customer list, and came when it said")
    return Form(GAME_BY_GAME, f"only {together:.1%} {found}")


def _follow_their_games(lines: pd.DataFrame) -> bool:
    """Say whether the days to go tell when a ticket sold better than the date does."""
    dated = lines.dropna(subset=["time", "game_date"])
    by_date = dated["time"] - dated.groupby("year")["time"].transform("median")
    to_go = dated["game_date"] - dated["time"]
    return bool((to_go - to_go.median()).abs().mean() < by_date.abs().mean())
