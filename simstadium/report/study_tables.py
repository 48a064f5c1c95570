"""A study's tables in the forms in which people read them."""

from collections.abc import Iterator

import pandas as pd

from simstadium.report.results import StudyTables
from simstadium.report.tables import (
    alike_games,
    amount,
    as_grid,
    formatted_grid,
    group_heading,
    percent,
    spans,
)

_MOST_PRICE_COLUMNS = 9


def formatted_results(results: pd.DataFrame) -> pd.DataFrame:
    """The results as text, with the columns of the paper's Table 12."""
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected revenue": results["revenue"].map(amount),
            "Expected gain": results["gain"].map(percent),
            "Evaluator error": results["evaluator_error"].map(percent),
            "Simulated gain": results["simulated_gain"].map(percent),
            "95% interval": spans(results["simulated_gain_low"], results["simulated_gain_high"]),
        }
    )


def formatted_doubts(results: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected gain": results["gain"].map(percent),
            "95% range under the estimates": spans(results["gain_low"], results["gain_high"]),
            "From positive price coefficients": results["positive_coefficient_gain"].map(percent),
            "Attendance": results["attendance_change"].map(percent),
        }
    )


def formatted_constraints(constraints: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Constraint that binds": constraints["constraint"],
            "Relaxed by": constraints["relaxed_by"],
            "Earns": constraints["earns"].map(amount),
        }
    )


def formatted_payers(segments: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Segment": segments["segment"],
            "Same seats cost": segments["same_seats_change"].map(percent, digits=1),
            "Mean price today": segments["mean_price_today"].map(amount, form=",.2f"),
            "New mean price": segments["mean_price"].map(amount, form=",.2f"),
            "Tickets": segments["tickets_change"].map(percent, digits=1),
            "Revenue": segments["revenue_change"].map(amount, form="+z,.0f"),
        }
    )


def formatted_games(games: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Game": games["game"],
            "Revenue": games["revenue"].map(amount),
            "95% margin": (games["revenue_high"] - games["revenue"]).map(amount),
            "Tickets": games["tickets"].map(amount),
            "Seats filled": games["fill"].map(amount, form=".1%"),
            "Turned away": games["turned_away"].map(amount),
        }
    )


def formatted_frontier(points: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Point": points["point"],
            "Attendance": points["attendance"].map(amount),
            "Revenue": points["revenue"].map(amount),
            "Gain": points["gain"].map(percent),
        }
    )


def price_list(changes: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Games with the same prices share a column. If some headings are too long to list their
    games, a key to those comes too. Today's prices go under the new, unless that would split the
    games into too many columns."""
    new, today = (as_grid(changes, column) for column in ("price", "today"))
    groups, finer = (alike_games(grid.iloc[:, :-1]) for grid in (new, pd.concat([new, today])))
    has_today = len(finer) <= max(len(groups), _MOST_PRICE_COLUMNS) and not new.equals(today)
    groups = finer if has_today else groups
    shown = changes[changes["game"].isin([*(games[0] for games in groups), new.columns[-1]])]
    table = formatted_grid(shown, "price")
    if has_today:
        table.iloc[:, 1:] += "\ntoday " + formatted_grid(shown, "today").iloc[:, 1:]
    headings = [table.columns[0], *map(group_heading, groups), "Season"]
    return table.set_axis(headings, axis=1), key_to(groups)


def key_to(groups: list[list[str]]) -> dict[str, list[str]]:
    return {group_heading(games): games for games in groups if len(games) > 3}


def spend_sentences(study: StudyTables) -> Iterator[str]:
    """What each policy with a spend_per_head gains by it, and what the best rival would."""
    revenue = study.results.set_index("name")["simulated_revenue"]
    seats = pd.Series({name: _seats_filled(games) for name, games in study.games.items()})
    tickets, seats = (each - each[study.baseline] for each in (revenue, seats))
    for name, spend in study.spends.items():
        if not spend or name == study.baseline:
            continue
        total = tickets + spend * seats
        yield (
            f"Counting {spend:,.2f} spent for each seat filled, policy {name} "
            f"{'gains' if total[name] >= 0 else 'loses'} {abs(total[name]):,.0f} a season: "
            f"{tickets[name]:+z,.0f} in tickets and {spend * seats[name]:+z,.0f} in spending."
        )
        for rival in dict.fromkeys([study.best, str(total.idxmax())]):
            if rival not in (name, study.baseline):
                yield f"Counted the same way, policy {rival} comes to {total[rival]:+z,.0f}."


def _seats_filled(games: pd.DataFrame) -> float:
    """The last row is of season tickets, each of which fills a seat at every game."""
    return float((games["tickets"].iloc[:-1] + games["tickets"].iloc[-1]).sum())
