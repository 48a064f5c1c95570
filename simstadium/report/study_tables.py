"""A study's tables in the forms in which people read them."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from simstadium.report.results import StudyTables
from simstadium.report.tables import (
    alike_games,
    amount,
    as_grid,
    formatted_grid,
    group_heading,
    percent,
    price_changes,
    spans,
)

_MOST_PRICE_COLUMNS = 9
_KINDS_OF_DOUBT = {
    "estimates": "estimated from the data",
    "prior": "taken from a prior",
    "appeal": "not known until it is sold",
    "form": "an assumption of the model",
}


def formatted_results(study: StudyTables) -> pd.DataFrame:
    """Format the results, with the columns of the paper's Table 12."""
    results = study.results
    return pd.DataFrame(
        {
            "Policy": results["name"],
            "Expected revenue": results["revenue"].map(amount),
            "Expected gain": results["gain"].map(percent),
            "Evaluator error": results["evaluator_error"].map(percent),
            "Simulated gain": results["simulated_gain"].map(percent),
            "95% interval": spans(results["simulated_gain_low"], results["simulated_gain_high"]),
            "From positive coefficients": results["positive_coefficient_gain"].map(percent),
            "Source": ["the paper" if name in study.papers else "-" for name in results["name"]],
        }
    )


def formatted_doubts(results: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Policy": results["name"],
        "Expected gain": results["gain"].map(percent),
        "95% interval": spans(results["gain_low"], results["gain_high"]),
        "Attendance": results["attendance_change"].map(percent),
    }
    if "holders_lost" in results:
        columns["Holders lost"] = [amount(lost, "z,.0f") for lost in results["holders_lost"]]
        columns["Lost in later seasons"] = [
            amount(n, "z,.0f") for n in results["later_revenue_lost"]
        ]
    return pd.DataFrame(columns)


def formatted_ranking(doubts: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Source of uncertainty": [name[:1].upper() + name[1:] for name in doubts["doubt"]],
            "Kind": doubts["kind"].map(_KINDS_OF_DOUBT),
            "Typical effect, points": [f"{100 * effect:.2f}" for effect in doubts["effect"]],
            "Gain, with only this uncertain": spans(doubts["least_gain"], doubts["most_gain"]),
        }
    )


def doubt_sentence(doubts: pd.DataFrame) -> str:
    if doubts.empty or not doubts["effect"].iloc[0] > 0:
        return ""
    name, kind, effect = doubts.iloc[0][["doubt", "kind", "effect"]]
    return (
        f"The largest source of uncertainty is {name} ({_KINDS_OF_DOUBT[kind]}): it typically "
        f"moves the gain by {100 * effect:.1f} points."
    )


def holder_sentence(lost: float, later: float, seasons: int) -> str:
    """Describe the mean number of holders won or lost, or return nothing if there are none."""
    if not abs(lost) >= 0.5:
        return ""
    verb, would = ("lose", "would have paid") if lost > 0 else ("win", "would pay")
    holders = f"{abs(lost):,.0f} season-ticket holder{'s' * (round(abs(lost)) != 1)}"
    if later * lost <= 0:  # Dear seats and cheap ones move in opposite ways.
        return (
            f"The prices {verb} about {holders} on balance, and change what holders pay over the "
            f"following {seasons} seasons by {-later:+,.0f}, which is not in the gain."
        )
    return (
        f"The prices {verb} about {holders}. They {would} {abs(later):,.0f} over the following "
        f"{seasons} seasons, which is not in the gain."
    )


def advice_sentences(study: StudyTables) -> list[str]:
    """Describe the lead policy's largest uncertainty, and its effect on holders."""
    row = study.results.set_index("name").loc[study.lead].to_dict()
    if study.doubts is None:
        return []
    holders = holder_sentence(row["holders_lost"], row["later_revenue_lost"], study.later_seasons)
    return [sentence for sentence in (doubt_sentence(study.doubts), holders) if sentence]


def printed_advice(study: StudyTables) -> str:
    """Write the recommended price list and its gain as plain text."""
    if study.keeps_todays_prices:
        return f"Policy {study.lead}: keep today's prices."
    row = study.results.set_index("name").loc[study.lead].to_dict()
    table, key = policy_prices(study, study.lead)
    table = table.map(lambda cell: re.sub(r"\ntoday (.*)", r" (\1)", cell))
    gain = f"Allowing for uncertainty, it gains {percent(row['mean_gain'], 1)}"
    if pd.notna(row["gain_low"]):
        gain += f" (95% interval {percent(row['gain_low'], 1)} to {percent(row['gain_high'], 1)})"
    has_today = table.iloc[:, 1:].map(lambda cell: "(" in cell).any(axis=None)
    return "\n".join(
        [
            f"Policy {study.lead}" + ", with today's prices in brackets" * bool(has_today),
            table.to_string(index=False),
            *(f"{heading}: {', '.join(games)}." for heading, games in key.items()),
            *filter(None, [discount_sentence(study, study.lead)]),
            "",
            f"{gain}.",
            *advice_sentences(study),
        ]
    )


def formatted_constraints(constraints: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Binding constraint": constraints["constraint"],
            "Relaxed by": constraints["relaxed_by"],
            "Shadow price": constraints["shadow_price"].map(amount),
        }
    )


def formatted_payers(segments: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Segment": segments["segment"],
            "Same seats cost": segments["same_seats_change"].map(partial(percent, digits=1)),
            "Mean price today": segments["mean_price_today"].map(partial(amount, form=",.2f")),
            "New mean price": segments["mean_price"].map(partial(amount, form=",.2f")),
            "Tickets": segments["tickets_change"].map(partial(percent, digits=1)),
            "Revenue": segments["revenue_change"].map(partial(amount, form="+z,.0f")),
        }
    )


def formatted_plans(study: StudyTables, policy: str) -> pd.DataFrame:
    """Format each plan's list prices beside the sum of its games', today and under the policy."""
    changes = price_changes(study.prices[policy], study.prices[study.baseline])
    when = {"price": ""} if policy == study.baseline else {"today": " today", "price": ", new"}
    parts = []
    for plan, games in study.plans.items():
        columns: dict[str, pd.Series] = {}
        for column, ending in when.items():
            grid = as_grid(changes, column)
            singly = grid[games].sum(axis=1)
            saving = 1 - grid[plan] / singly.where(singly > 0)
            columns[f"Price{ending}"] = grid[plan].map(partial(amount, form=",.2f"))
            columns[f"Its games{ending}"] = singly.map(partial(amount, form=",.2f"))
            columns[f"Saving{ending}"] = saving.map(partial(amount, form="z.0%"))
        part = pd.DataFrame(columns).reset_index(names="Seats")
        part.insert(0, "Plan", [_plan_heading(plan), *[""] * (len(part) - 1)])
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def formatted_price_types(study: StudyTables, policy: str) -> pd.DataFrame:
    today, new = study.price_types[study.baseline], study.price_types[policy]
    when = {"": new} if policy == study.baseline else {" today": today, ", new": new}
    columns = {
        f"{column.capitalize()}{ending}": table[column].map(partial(amount, form=form))
        for column, form in (("discount", "z.1%"), ("tickets", ",.0f"), ("revenue", ",.0f"))
        for ending, table in when.items()
    }
    return pd.DataFrame({"Price type": new["price_type"], **columns})


def discount_sentence(study: StudyTables, policy: str) -> str:
    """Say what the price types pay, or nothing if there are none."""
    if not study.price_types:
        return ""
    today, new = (study.price_types[name].iloc[1:] for name in (study.baseline, policy))
    parts = [
        f"{name} {after:z.0%}" + f" (today {before:z.0%})" * (f"{before:z.0%}" != f"{after:z.0%}")
        for name, after, before in zip(
            new["price_type"], new["discount"], today["discount"], strict=True
        )
        if pd.notna(after)
    ]
    return f"These are list prices. The mean discounts are: {', '.join(parts)}." * bool(parts)


def _plan_heading(plan: str) -> str:
    return "Season" if plan == "season" else plan


def formatted_games(games: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Game": games["game"],
            "Revenue": games["revenue"].map(amount),
            "95% margin": (games["revenue_high"] - games["revenue"]).map(amount),
            "Tickets": games["tickets"].map(amount),
            "Seats filled": games["fill"].map(partial(amount, form=".1%")),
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


def policy_prices(study: StudyTables, policy: str) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    changes = price_changes(study.prices[policy], study.prices[study.baseline])
    return price_list(changes, study.origin["content"]["games"], list(study.plans))


def price_list(
    changes: pd.DataFrame, games: Sequence[dict[str, str]] = (), plans: Sequence[str] = ("season",)
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Format a price list, in which games with the same prices share a column.

    A key comes too, for headings that are too long to list their games. Today's prices go under the
    new, unless that would split the games into too many columns. The scenario's `games` name the
    categories.
    """
    new, today = (as_grid(changes, column) for column in ("price", "today"))
    groups, finer = (
        alike_games(grid.drop(columns=list(plans))) for grid in (new, pd.concat([new, today]))
    )
    has_today = len(finer) <= max(len(groups), _MOST_PRICE_COLUMNS) and not new.equals(today)
    groups = finer if has_today else groups
    category = {game["name"]: game.get("category") for game in games}
    members = {
        name: [game for game in category if category[game] == name] for name in category.values()
    }
    headings = {own[0]: group_heading(own) for own in groups}
    for own in (own for own in groups if len(own) > 3 and own == members.get(category.get(own[0]))):
        headings[own[0]] = f"Category {category[own[0]]}"
    if key_to(groups):
        groups = sorted(groups, key=lambda own: -new[own[0]].sum())
    shown = changes.set_index("game").loc[[*(own[0] for own in groups), *plans]].reset_index()
    table = formatted_grid(shown, "price")
    if has_today:
        table.iloc[:, 1:] += "\ntoday " + formatted_grid(shown, "today").iloc[:, 1:]
    names = [table.columns[0], *(headings[own[0]] for own in groups), *map(_plan_heading, plans)]
    return table.set_axis(names, axis=1), {headings[own[0]]: own for own in groups if len(own) > 3}


def key_to(groups: list[list[str]]) -> dict[str, list[str]]:
    return {group_heading(games): games for games in groups if len(games) > 3}


def spend_sentences(study: StudyTables) -> Iterator[str]:
    """Describe what each policy with a spend_per_head gains, and what its best rival would."""
    revenue = study.results.set_index("name")["simulated_revenue"]
    seats = pd.Series({name: _seats_filled(study, games) for name, games in study.games.items()})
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
        for rival in dict.fromkeys([study.lead, str(total.idxmax())]):
            if rival not in (name, study.baseline):
                yield f"Counted the same way, policy {rival} comes to {total[rival]:+z,.0f}."


def _seats_filled(study: StudyTables, games: pd.DataFrame) -> float:
    lengths = {plan: len(own) for plan, own in study.plans.items()}
    return float(games["tickets"] @ games["game"].map(lengths).fillna(1))
