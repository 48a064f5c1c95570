"""A study's tables in the forms in which people read them."""

import pandas as pd

from simstadium.report.tables import alike_games, amount, as_grid, formatted_grid, percent, spans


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
    games, a key to those comes too."""
    grid, key = as_grid(changes, "price"), {}
    groups = alike_games(grid.iloc[:, :-1])
    headings = [", ".join(games) for games in groups]
    for number, games in enumerate(groups):
        if len(games) > 3:
            headings[number] = f"{games[0]} and {len(games) - 1} more"
            key[headings[number]] = games
    shown = changes[changes["game"].isin([*(games[0] for games in groups), grid.columns[-1]])]
    table = formatted_grid(shown, "price")
    return table.set_axis([table.columns[0], *headings, "Season"], axis=1), key
