"""What is said about a planned price test, so that the report, the sheet and the terminal agree."""

import textwrap

import pandas as pd

from simstadium.report.results import PriceTestTables
from simstadium.report.tables import amount

RULES = (
    "Set each day's prices before its first sale, in every channel.",
    "Make no other change to these prices, however a game is selling.",
    "Do not announce a cut or a rise ahead.",
    "If a change is late or missed, carry on with the next one.",
)
INTERVALS = {
    "elasticity": "Now",
    "without_test": "After the season, without the test",
    "with_test": "After the season, with it",
}


def headline(test: PriceTestTables) -> tuple[str, str]:
    """Return whether to run the test, and why."""
    if test.changes.empty:
        return "There is no test to run.", test.objection
    if test.objection:
        return "This test is not worth running.", test.objection
    totals = test.totals
    if totals["cost"] <= 0:
        return "This test is worth running.", "It is expected to cost nothing."
    seasons = totals["cost"] / totals["worth"]
    repaid = "the next season" if seasons <= 1 else f"about {seasons:.1f} seasons"
    return "This test is worth running.", f"Better prices should repay it within {repaid}."


def findings(test: PriceTestTables) -> list[str]:
    """Say what the test is, what it costs, what it teaches and what that is worth."""
    totals, changes = test.totals, test.changes
    now = "The price elasticity of single tickets is {:.2f}, with a 95% interval of {}.".format(
        totals["elasticity"], _span(test, "elasticity")
    )
    if changes.empty:
        return [now]
    days, games = changes["from"].unique(), changes["game"].nunique()
    every = f"{test.change_day}s" if test.change_day else "days"
    when = f"on {len(days)} {every}, from {day_name(test, days[0])} to {day_name(test, days[-1])}"
    low, high = test.interval("cost")
    cost = f"costs {_share(test, 'cost')}"
    if totals["cost"] < 0:
        cost = f"gains {_share(test, 'cost')}"
        low, high = -high, -low
    lowest = f"{totals['largest_cut']:.0%} below " * (totals["largest_cut"] > 0) + "the list"
    aside = " A new list could gain that without a test." * (test.interval("cost")[1] < 0)
    return [
        f"The prices of {games} game{'s' * (games > 1)} change "
        f"{when if len(days) > 1 else f'once, on {day_name(test, days[0])}'}. That is "
        f"{len(changes):,} price{'s' * (len(changes) > 1)} to set, from {lowest} to "
        f"{totals['largest_rise']:.0%} above it.",
        f"This season it {cost}, with a 95% interval of {low:z.2%} to {high:z.2%}.{aside}",
        f"{now} That is {_width(test, 'elasticity'):.2f} wide. After the season it should be "
        f"{_width(test, 'with_test'):.2f} wide with the test, and "
        f"{_width(test, 'without_test'):.2f} without it.",
        f"Knowing that much more is worth about {_share(test, 'worth')} in each later season.",
    ]


def printed_test(test: PriceTestTables) -> str:
    lines = [textwrap.fill(each, 100) for each in (" ".join(headline(test)), *findings(test))]
    return "\n\n".join(lines)


def day_name(test: PriceTestTables, label: str) -> str:
    return label if test.change_day else f"day {label}"


def changes_by_day(test: PriceTestTables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the new prices and the old, with days and games down, and seats across."""
    changes = test.changes
    seats = "seat_category" if "seat_category" in changes else "price_point"
    rows = pd.MultiIndex.from_frame(changes[["from", "game"]].drop_duplicates())
    dearest = changes.groupby(seats)["price"].mean().sort_values(ascending=False, kind="stable")
    new, old = (
        changes.pivot(index=["from", "game"], columns=seats, values=name).reindex(
            index=rows, columns=dearest.index
        )
        for name in ("price", "price_before")
    )
    return new, old


def formatted_days(test: PriceTestTables) -> dict[str, pd.DataFrame]:
    """Return each day's new prices by game and seats."""
    names, (new, old) = test.names, changes_by_day(test)
    marks = (new > old).map(lambda is_rise: "▲ " if is_rise else "▼ ")
    cells = (marks + new.map(names.price)).where(new.notna(), "").rename_axis(columns=None)
    return {
        day_name(test, str(day)): own.droplevel("from")
        .rename(index=names.label)
        .reset_index(names="Game", allow_duplicates=True)
        for day, own in cells.groupby("from", sort=False)
    }


def formatted_games(test: PriceTestTables) -> pd.DataFrame:
    games = test.results[test.results["changes"] > 0]
    arms = ["high", "low", *["apart"] * bool(games["apart"].any())]
    columns = {
        "Game": games["name"].map(test.names.label),
        "Orders in the test": games["orders"].map(amount),
        **{arm.capitalize(): games[arm].map("{:.0%}".format) for arm in arms},
        "Changes": games["changes"],
    }
    return pd.DataFrame(columns)


def formatted_weeks(test: PriceTestTables) -> pd.DataFrame:
    weeks = test.weeks.sort_values("day", kind="stable")
    orders = weeks.groupby("from", sort=False)["orders"].sum()
    columns = {"Week from": [day_name(test, day) for day in orders.index]}
    columns["Orders in the test"] = orders.map(amount).tolist()
    for arm in ("high", "low"):
        own = (weeks["orders"] * (weeks["arm"] == arm)).groupby(weeks["from"], sort=False).sum()
        columns[arm.capitalize()] = [amount(share, ".0%") for share in own / orders]
    return pd.DataFrame(columns)


def _share(test: PriceTestTables, name: str) -> str:
    share = abs(test.totals[name])
    rough = float(f"{share * test.totals['revenue']:.2g}")
    return f"{share:.2%} of revenue ({test.names.money(rough)})"


def _span(test: PriceTestTables, name: str) -> str:
    return "{:.2f} to {:.2f}".format(*test.interval(name))


def _width(test: PriceTestTables, name: str) -> float:
    low, high = test.interval(name)
    return high - low
