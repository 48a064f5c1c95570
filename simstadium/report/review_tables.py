"""A review's figures as people read them."""

import math

import pandas as pd

from simstadium.files.display import day_label
from simstadium.report.results import ReviewTables
from simstadium.report.tables import amount, percent

STEPS = {
    "last season": ("Last season", "What its tickets brought in"),
    "expected": ("Expected", "What the scenario expected at the old prices"),
    "schedule": ("Schedule", "What the new games were expected to add, at last season's prices"),
    "still to sell": ("Still to sell", "What was expected of the rest of the sale"),
    "holders": ("Holders", "More or fewer plans, less the single tickets that they displaced"),
    "demand": ("Demand", "How single games sold against what was expected, prices aside"),
    "earlier prices": (
        "Earlier prices",
        "From last season's prices to the old ones of this review",
    ),
    "prices": ("Prices", "From the old prices to those charged"),
    "unexplained": ("Unexplained", "Chance, and what the model does not describe"),
}
_MOST_PRINTED = 5


def period(review: ReviewTables) -> str:
    return "this season" if review.day is None else f"up to {_day(review, review.day)}"


def headline(review: ReviewTables) -> list[str]:
    totals, money = review.totals, review.names.money
    took = f"Tickets brought in {money(totals['revenue'])} {period(review)}."
    if totals["gain_low"] == totals["gain_high"] == 0:
        return ["The prices charged were the old ones, so they gained nothing over them.", took]
    earned = review.bridge.set_index("step")["amount"]["prices"]
    return [
        f"The prices charged earned {_gain(totals, 'gain')} over the old ones, or about "
        f"{money(earned, signed=True)}.",
        f"{took} Beforehand, the scenario promised {money(totals['promised_revenue'])}, and a gain "
        f"of {_gain(totals, 'promised_gain')}.",
    ]


def sources_sentence(review: ReviewTables) -> str:
    if review.totals["gain_low"] == review.totals["gain_high"] == 0:
        return ""
    shares = review.rests_on
    test = f"{shares['test']:.0%} rests on the test, " * bool(len(review.arms))
    return (
        f"Of what is known of the gain, {test}{shares['other data']:.0%} "
        f"{'on other' if test else 'rests on'} sales and {shares['priors']:.0%} on priors."
    )


def elasticity_sentences(review: ReviewTables) -> list[str]:
    totals = review.totals
    found = [
        f"By the model, the price elasticity of single tickets is {_ranged(totals, 'elasticity')}. "
        f"Before the season it was {_ranged(totals, 'elasticity_before')}."
    ]
    if "plain_elasticity" in totals:
        found.append(
            "With no model, the test's dearer days against its cheaper ones give "
            f"{_ranged(totals, 'plain_elasticity')}."
        )
    return found


def followed_sentence(review: ReviewTables) -> str:
    if math.isnan(followed := review.totals["followed"]):
        return "The sales cannot show whether the prices were charged as planned."
    if review.departures.empty:
        return "The sales show that the prices were charged as planned."
    return (
        f"The prices were not always charged as planned: {max(1 - followed, 0.001):.1%} of the "
        "tickets at the list price sold at another. The review uses the prices that were paid."
    )


def formatted_bridge(review: ReviewTables) -> pd.DataFrame:
    money, totals = review.names.money, review.bridge["total"].round()
    # Differences of rounded totals, so that the column sums as it is shown.
    amounts = [money(totals.iloc[0]), *(money(each, signed=True) for each in totals.diff()[1:])]
    rows = [
        (STEPS[step][0], shown, STEPS[step][1])
        for step, shown in zip(review.bridge["step"], amounts, strict=True)
    ]
    rows.append(("This season" + " so far" * (review.day is not None), money(totals.iloc[-1]), ""))
    return pd.DataFrame(rows, columns=["Step", "Revenue", "What it is"])


def formatted_outcomes(review: ReviewTables, table: pd.DataFrame, heading: str) -> pd.DataFrame:
    names, promised = review.names, table["promised_revenue"]
    ranges = [
        "" if math.isnan(low) else f"\n{names.money(low)} to {names.money(high)}"
        for low, high in zip(table["promised_low"], table["promised_high"], strict=True)
    ]
    columns = {
        heading: table["name"] if heading == "Zone" else table["name"].map(names.label),
        "Tickets promised": table["promised_tickets"].map(amount),
        "Tickets sold": table["tickets"].map(amount),
        "Revenue promised": promised.map(names.money) + ranges,
        "Revenue": table["revenue"].map(names.money),
        "Difference": [percent(x, 1) for x in table["revenue"] / promised.where(promised >= 1) - 1],
    }
    return pd.DataFrame(columns)


def formatted_arms(review: ReviewTables) -> pd.DataFrame:
    arms = review.arms
    columns = {
        "Days": arms["arm"].str.capitalize(),
        "Count, over all games": arms["days"].map(amount),
        "Price": [percent(each, 1) for each in arms["price"]],
        "Orders": arms["orders"].map(amount),
        "Usual for such days": arms["usual_orders"].map(amount),
        "Difference": [percent(each, 1) for each in arms["orders"] / arms["usual_orders"] - 1],
    }
    return pd.DataFrame(columns)


def formatted_departures(review: ReviewTables) -> pd.DataFrame:
    table, names = review.departures.sort_values("tickets", ascending=False), review.names
    days = [
        "-"
        if math.isnan(first)
        else " to ".join(dict.fromkeys(_day(review, d) for d in (first, last)))
        for first, last in zip(table["first_day"], table["last_day"], strict=True)
    ]
    columns = {
        "Game or plan": table["game"].map(names.label),
        "Zone": table["price_point"],
        "When": days,
        "Due": table["due"].map(names.price),
        "Paid": table["paid"].map(names.price),
        "Tickets": table["tickets"].map(amount),
    }
    return pd.DataFrame(columns)


def printed_review(review: ReviewTables) -> str:
    steps = formatted_bridge(review)[["Step", "Revenue"]].to_numpy()
    parts = [
        "\n".join(filter(None, [*headline(review), sources_sentence(review)])),
        "\n".join(f"{step:<20}{shown:>16}" for step, shown in steps),
        "\n".join([*elasticity_sentences(review), followed_sentence(review)]),
    ]
    if count := len(review.departures):
        parts.append(formatted_departures(review)[:_MOST_PRINTED].to_string(index=False))
        if count > _MOST_PRINTED:
            parts[-1] += f"\nThe report has the other {count - _MOST_PRINTED:,}."
    return "\n\n".join(parts)


def _gain(totals: dict[str, float], key: str) -> str:
    low, high = (percent(totals[f"{key}_{end}"], 1) for end in ("low", "high"))
    return percent(totals[key], 1) + f" (95% interval {low} to {high})" * (low != "-")


def _ranged(totals: dict[str, float], key: str) -> str:
    return f"{totals[key]:z.2f} ({totals[f'{key}_low']:z.2f} to {totals[f'{key}_high']:z.2f})"


def _day(review: ReviewTables, day: float) -> str:
    if review.opens is None:
        return f"day {int(day)}"
    return day_label((pd.Timestamp(review.opens) + pd.Timedelta(days=day)).date())
