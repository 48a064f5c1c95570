"""An applicant list, whose selection times and party sizes take the place of drawn ones."""

import numpy as np

from simstadium.errors import unknown
from simstadium.files.headers import Wanted
from simstadium.files.labels import match, read_labels
from simstadium.files.numbers import read_counts, read_numbers
from simstadium.files.tables import Table, read_wanted
from simstadium.files.times import DAY, read_moments
from simstadium.files.usual_names import USUAL_NAMES
from simstadium.scenario.checks import check_scenario
from simstadium.scenario.population import Applicants, distribution_of
from simstadium.scenario.schema import SEASON, Scenario
from simstadium.scenario.values import LARGEST_PARTY, LAST_DAY, VISIT

_COLUMNS = Wanted(
    ["segment"], ["day", "selection_time", "selection_date", "quantity"], USUAL_NAMES["customers"]
)


def with_applicants(scenario: Scenario) -> tuple[Scenario, dict[str, Applicants]]:
    """Set each listed segment's size, window and party sizes from the applicant list."""
    if scenario.applicants is None:
        return scenario, {}
    table = read_wanted(scenario.applicants, _COLUMNS)
    of_segment, days, parties = _rows(table, scenario)
    segments, listed = list(scenario.segments), {}
    for number in np.unique(of_segment):
        segment, own = segments[number], of_segment == number
        if segment.channel == VISIT or segment.parties:
            raise table.error(
                int(own.argmax()),
                f'"{segment.name}" has {"parties" if segment.parties else "visits"}, which a list '
                "cannot replace. Remove its rows.",
            )
        distribution = distribution_of(scenario, segment.model_copy(update={"random": None}), [])
        day, party = days[own], parties[own]
        party[np.isnan(party)] = distribution.parties(evenly_mixed(int(np.isnan(party).sum())))
        day[np.isnan(day)] = np.linspace(*distribution.window, int(np.isnan(day).sum()))
        order = np.lexsort((party, day))
        listed[segment.name] = Applicants(day[order], party[order])
        sizes, counts = np.unique(party.astype(int), return_counts=True)
        segments[number] = segment.model_copy(
            update={
                "size": len(day),
                "quantity": dict(zip(sizes.tolist(), (counts / len(day)).tolist(), strict=True)),
                "window": None
                if segment.channel == SEASON
                else (float(day.min()), float(day.max())),
            }
        )
    scenario = scenario.model_copy(update={"segments": segments})
    check_scenario(scenario, table.source)
    return scenario, listed


def overridden_keys(scenario: Scenario) -> dict[str, list[str]]:
    """Return each listed segment's keys that the applicant list overrides.

    Blanks in the list are filled from the segment's `window` and `quantity`, which then still
    count.
    """
    if scenario.applicants is None:
        return {}
    of_segment, days, parties = _rows(read_wanted(scenario.applicants, _COLUMNS), scenario)
    overridden = {}
    for number in np.unique(of_segment):
        columns = {"window": days[of_segment == number], "quantity": parties[of_segment == number]}
        complete = [key for key, column in columns.items() if not np.isnan(column).any()]
        overridden[scenario.segments[number].name] = ["size", *complete]
    return overridden


def _rows(table: Table, scenario: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read each applicant's segment number, day and party size, with NaN for a blank."""
    names, labels = [segment.name for segment in scenario.segments], read_labels(table, "segment")
    of_segment = match(labels, names)
    if (of_segment < 0).any():
        index = int(of_segment.argmin())
        raise table.error(index, unknown("segment", labels[index], names))
    in_season = np.array([segment.channel == SEASON for segment in scenario.segments])[of_segment]
    return of_segment, _days(table, in_season), read_counts(table, "quantity", 1, LARGEST_PARTY)


def evenly_mixed(count: int) -> np.ndarray:
    """Return multiples of the golden ratio modulo 1, any run of which is evenly spread."""
    return (0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1


def _days(table: Table, in_season: np.ndarray) -> np.ndarray:
    """Read selection times as days after the first one, with day 0 for season customers."""
    if "day" in table.columns:
        days = np.array(read_numbers(table, "day", blanks=True))
    else:
        days = read_moments(table, "selection_date", "selection_time").seconds / DAY
        days -= np.nanmin(days[~in_season], initial=np.inf)
    days[in_season] = 0
    if (out_of_range := (days < 0) | (days > LAST_DAY)).any():
        index = int(out_of_range.argmax())
        raise table.error(index, f"day {days[index]:,.0f} is not allowed. Give 0 to {LAST_DAY:,}.")
    return days
