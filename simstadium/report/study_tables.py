"""A study's tables in the forms in which people read them."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import pandas as pd

from simstadium.report.names import NO_NAMES, Names
from simstadium.report.results import StudyTables
from simstadium.report.tables import (
    alike_games,
    amount,
    as_grid,
    formatted_grid,
    is_too_fine,
    percent,
    price_changes,
    spans,
)

_MOST_PRICE_COLUMNS = 9
_MOST_BID_COLUMNS, _SCARCEST = 10, 15
KINDS_OF_DOUBT = {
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
            "Expected revenue": results["revenue"].map(study.names.money),
            "Expected gain": results["gain"].map(percent),
            "Evaluator error": results["evaluator_error"].map(percent),
            "Simulated gain": results["simulated_gain"].map(percent),
            "95% interval": spans(results["simulated_gain_low"], results["simulated_gain_high"]),
            "From positive coefficients": results["positive_coefficient_gain"].map(percent),
            "Source": ["the paper" if name in study.papers else "-" for name in results["name"]],
        }
    )


def quoted_gains(results: pd.DataFrame) -> "pd.Series[float]":
    """Return each gain allowing for uncertainty. Early results hold only the expected gain."""
    return results["mean_gain" if "mean_gain" in results else "gain"]


def formatted_doubts(results: pd.DataFrame, names: Names) -> pd.DataFrame:
    columns = {
        "Policy": results["name"],
        "Gain": quoted_gains(results).map(percent),
        "95% interval": spans(results["gain_low"], results["gain_high"]),
        "Attendance": results["attendance_change"].map(percent),
    }
    if "holders_lost" in results:
        columns["Holders lost"] = [amount(lost, "z,.0f") for lost in results["holders_lost"]]
        columns["Lost in later seasons"] = results["later_revenue_lost"].map(names.money)
    return pd.DataFrame(columns)


def formatted_ranking(doubts: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Source of uncertainty": [name[:1].upper() + name[1:] for name in doubts["doubt"]],
            "Kind": doubts["kind"].map(KINDS_OF_DOUBT),
            "Typical effect, points": [f"{100 * effect:.2f}" for effect in doubts["effect"]],
            "Gain, with only this uncertain": spans(doubts["least_gain"], doubts["most_gain"]),
        }
    )


def doubt_sentence(doubts: pd.DataFrame) -> str:
    if doubts.empty or not doubts["effect"].iloc[0] > 0:
        return ""
    name, kind, effect = doubts.iloc[0][["doubt", "kind", "effect"]]
    return (
        f"The largest source of uncertainty is {name} ({KINDS_OF_DOUBT[kind]}): it typically "
        f"moves the gain by {100 * effect:.1f} points."
    )


def holder_sentence(lost: float, later: float, seasons: int, names: Names = NO_NAMES) -> str:
    """Describe the mean number of holders won or lost, or return nothing if there are none."""
    if not abs(lost) >= 0.5:
        return ""
    verb, would = ("lose", "would have paid") if lost > 0 else ("win", "would pay")
    holders = f"{abs(lost):,.0f} season-ticket holder{'s' * (round(abs(lost)) != 1)}"
    if later * lost <= 0:  # Dear seats and cheap ones move in opposite ways.
        return (
            f"The prices {verb} about {holders} on balance, and change what holders pay over the "
            f"following {seasons} seasons by {names.money(-later, signed=True)}, which is not in "
            "the gain."
        )
    return (
        f"The prices {verb} about {holders}. They {would} {names.money(abs(later))} over the "
        f"following {seasons} seasons, which is not in the gain."
    )


def advice_sentences(study: StudyTables) -> list[str]:
    """Describe the lead policy's largest uncertainty, and its effect on holders."""
    row = study.results.set_index("name").loc[study.lead].to_dict()
    if study.doubts is None:
        return []
    lost, later = row["holders_lost"], row["later_revenue_lost"]
    holders = holder_sentence(lost, later, study.later_seasons, study.names)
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
            *(f"{heading}: {games}." for heading, games in key.items()),
            *filter(None, [discount_sentence(study, study.lead)]),
            "",
            f"{gain}.",
            *advice_sentences(study),
        ]
    )


def formatted_constraints(constraints: pd.DataFrame, names: Names = NO_NAMES) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Binding constraint": constraints["constraint"],
            "Relaxed by": constraints["relaxed_by"],
            "Shadow price": constraints["shadow_price"].map(names.money),
        }
    )


def formatted_payers(segments: pd.DataFrame, names: Names = NO_NAMES) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Segment": segments["segment"],
            "Same seats cost": segments["same_seats_change"].map(partial(percent, digits=1)),
            "Mean price today": segments["mean_price_today"].map(names.price),
            "New mean price": segments["mean_price"].map(names.price),
            "Tickets": segments["tickets_change"].map(partial(percent, digits=1)),
            "Revenue": segments["revenue_change"].map(partial(names.money, signed=True)),
        }
    )


def formatted_plans(study: StudyTables, policy: str) -> pd.DataFrame:
    """Format each plan's list prices beside the sum of its games', today and under the policy."""
    changes = price_changes(study.prices[policy], study.prices[study.baseline])
    when = {"price": ""} if policy == study.baseline else {"today": " today", "price": ", new"}
    parts, names = [], study.names
    for plan, games in study.plans.items():
        columns: dict[str, pd.Series] = {}
        for column, ending in when.items():
            grid = as_grid(changes, column)
            singly = grid[games].sum(axis=1)
            saving = 1 - grid[plan] / singly.where(singly > 0)
            columns[f"Price{ending}"] = grid[plan].map(names.price)
            columns[f"Its games{ending}"] = singly.map(names.price)
            columns[f"Saving{ending}"] = saving.map(partial(amount, form="z.0%"))
        part = pd.DataFrame(columns).reset_index(names="Seats")
        part.insert(0, "Plan", [names.label(plan), *[""] * (len(part) - 1)])
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def formatted_price_types(study: StudyTables, policy: str) -> pd.DataFrame:
    today, new = study.price_types[study.baseline], study.price_types[policy]
    when = {"": new} if policy == study.baseline else {" today": today, ", new": new}
    forms: dict[str, Callable[[float], str]] = {
        "discount": partial(amount, form="z.1%"),
        "tickets": amount,
        "revenue": study.names.money,
    }
    columns = {
        f"{column.capitalize()}{ending}": table[column].map(form)
        for column, form in forms.items()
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


def formatted_bid_prices(study: StudyTables, policy: str) -> pd.DataFrame:
    """Format the bid prices as a grid, or only the highest if the grid would be too wide."""
    bids, names = study.bid_prices[policy], study.names
    if bids["game"].nunique() <= _MOST_BID_COLUMNS:
        grid = formatted_grid(bids, "bid_price", names)
        return grid.set_axis([grid.columns[0], *map(names.label, grid.columns[1:])], axis=1)
    singles = bids[~bids["game"].isin(list(study.plans)) & (bids["bid_price"] >= 0.005)]
    top = singles.nlargest(_SCARCEST, "bid_price")
    return pd.DataFrame(
        {
            "Game": top["game"].map(names.label),
            "Scarcest seats": top["seat_category"],
            "Bid price": top["bid_price"].map(names.price),
        }
    )


def formatted_games(games: pd.DataFrame, names: Names) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Game": games["game"].map(names.label),
            "Revenue": games["revenue"].map(names.money),
            "95% margin": (games["revenue_high"] - games["revenue"]).map(names.money),
            "Tickets": games["tickets"].map(amount),
            "Seats filled": games["fill"].map(partial(amount, form=".1%")),
            "Turned away": games["turned_away"].map(amount),
        }
    )


def formatted_frontier(points: pd.DataFrame, names: Names = NO_NAMES) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Point": points["point"],
            "Attendance": points["attendance"].map(amount),
            "Revenue": points["revenue"].map(names.money),
            "Gain": points["gain"].map(percent),
        }
    )


def policy_prices(study: StudyTables, policy: str) -> tuple[pd.DataFrame, dict[str, str]]:
    changes = price_changes(study.prices[policy], study.prices[study.baseline])
    return price_list(changes, study.names, list(study.plans))


def price_list(
    changes: pd.DataFrame, names: Names = NO_NAMES, plans: Sequence[str] = ("season",)
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Format a price list, in which games with the same prices share a heading.

    A key comes too, for headings that do not list their games. Today's prices go under the new,
    unless that would split the games into too many groups. Many groups run down the page.
    """
    new, today = (as_grid(changes, column) for column in ("price", "today"))
    groups, finer = (
        alike_games(grid.drop(columns=list(plans))) for grid in (new, pd.concat([new, today]))
    )
    has_today = len(finer) <= max(len(groups), _MOST_PRICE_COLUMNS) and not new.equals(today)
    groups = finer if has_today else groups
    if is_too_fine(groups):
        groups, has_today = (
            [[game] for game in new.columns.drop(list(plans))],
            not new.equals(today),
        )
    if names.key_to(groups) and len(groups) <= _MOST_PRICE_COLUMNS:
        groups = sorted(groups, key=lambda own: -new[own[0]].sum())
    shown = [*(own[0] for own in groups), *plans]
    grid = new[shown].map(names.price)
    if has_today:
        grid += "\ntoday " + today[shown].map(names.price)
    grid = grid.set_axis([*map(names.heading, groups), *map(names.label, plans)], axis=1)
    corner = str(grid.index.name).replace("_", " ").capitalize()
    if len(shown) > max(len(grid), _MOST_PRICE_COLUMNS):
        grid, corner = grid.T, "Game or plan"
    table = grid.rename_axis(columns=None).reset_index(names=corner, allow_duplicates=True)
    return table, names.key_to(groups)


def spend_sentences(study: StudyTables) -> Iterator[str]:
    """Describe what each policy with a spend_per_head gains, and what its best rival would."""
    revenue = study.results.set_index("name")["simulated_revenue"]
    seats = pd.Series({name: _seats_filled(study, games) for name, games in study.games.items()})
    tickets, seats = (each - each[study.baseline] for each in (revenue, seats))
    names, change = study.names, partial(study.names.money, signed=True)
    for name, spend in study.spends.items():
        if not spend or name == study.baseline:
            continue
        total = tickets + spend * seats
        yield (
            f"Counting {names.price(spend)} spent for each seat filled, policy {name} "
            f"{'gains' if total[name] >= 0 else 'loses'} {names.money(abs(total[name]))} a season: "
            f"{change(tickets[name])} in tickets and {change(spend * seats[name])} in spending."
        )
        for rival in dict.fromkeys([study.lead, str(total.idxmax())]):
            if rival not in (name, study.baseline):
                yield f"Counted the same way, policy {rival} comes to {change(total[rival])}."


def _seats_filled(study: StudyTables, games: pd.DataFrame) -> float:
    lengths = {plan: len(own) for plan, own in study.plans.items()}
    return float(games["tickets"] @ games["game"].map(lengths).fillna(1))
