"""The tables of a forecast and of a rehearsal, in the forms in which people read them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstadium.report.results import ForecastTables, RehearsalTables
from simstadium.report.tables import amount, percent, spans
from simstadium.report.verdicts import verdict_in

MOST_ACTIONS = 6
"""The games that a report opens with."""

_ON_PACE, _LIKELY, _NEARLY_ALL = 0.05, 0.5, 0.95


def _chance(share: float) -> str:
    """Write a share of simulated sales, which are too few to show that anything is certain."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def standing(forecast: ForecastTables) -> str:
    """Say on which day of the sale the forecast stands, and on which date."""
    day = f"day {int(forecast.day + 0.01):,} of the sale"
    if forecast.opens is None or not forecast.day:
        return day if forecast.day else "the opening of the sale"
    now = pd.Timestamp(forecast.opens) + pd.Timedelta(days=forecast.day)
    return f"{day} ({now.round('min'):%Y-%m-%d %H:%M})"


def headline(forecast: ForecastTables) -> tuple[str, str]:
    """Return what to do, and what it gains."""
    totals, count = forecast.totals, len(forecast.to_act_on)
    to_come = (
        f"At unchanged prices, single games bring in {amount(totals['revenue_to_come'])} more (95% "
        f"interval {_span(totals, 'revenue_to_come')})."
    )
    if not forecast.results["is_open"].any():
        return "The sale is over.", "No game is left to price."
    if not count:
        verdict = verdict_in(forecast.origin)
        is_unsound = verdict is not None and verdict.grade == "unsound"
        return "No new prices are advised." if is_unsound else "No price needs to change.", to_come
    games = "1 game" if count == 1 else f"{count} games"
    return (
        f"Change the prices of {games}, for {percent(totals['gain'], 1)} on the rest of the sale.",
        f"That is {amount(totals['revenue_added'], '+z,.0f')}, with a 95% interval of "
        f"{percent(totals['gain_low'], 1)} to {percent(totals['gain_high'], 1)}. {to_come}",
    )


def formatted_actions(forecast: ForecastTables) -> pd.DataFrame:
    """Return each game whose prices change: what to do, why, and what it adds."""
    labels = labels_of(forecast)
    rows = [
        (
            labels[game["name"]],
            _action(forecast.changes[forecast.changes["game"] == game["name"]]),
            _reason(forecast, game),
            amount(game["revenue_added"], "+z,.0f"),
        )
        for game in forecast.to_act_on.to_dict("records")
    ]
    return pd.DataFrame(rows, columns=["Game", "What to do", "Why", "Adds"])


def _action(changes: pd.DataFrame) -> str:
    parts = []
    for verb, own in (
        ("raise", changes[changes["new_price"] > changes["price_now"]]),
        ("cut", changes[changes["new_price"] < changes["price_now"]]),
    ):
        sizes = dict.fromkeys(
            amount(size, ".0%") for size in own["change"].abs().agg(["min", "max"])
        )
        if len(own):
            which = own.iloc[0, -4] if len(own) == 1 else f"{len(own)} prices"
            parts.append(f"{verb} {which!s} by {' to '.join(sizes)}")
    text = ", and ".join(parts)
    return text[0].upper() + text[1:]


def _reason(forecast: ForecastTables, game: dict[Any, Any]) -> str:
    """Say how the game is selling, and then why each way in which its prices move pays."""
    changes = forecast.changes[forecast.changes["game"] == game["name"]]
    own = forecast.bid_prices[forecast.bid_prices["game"] == game["name"]]
    key = changes.columns[-4]
    columns = own.columns.intersection(["seats_left", "tickets_to_come", "tickets_added"])
    seats = own.groupby(key, sort=False)[columns].sum()
    is_rise = changes["new_price"] > changes["price_now"]
    raised, cut = (seats.loc[changes[key][way]] for way in (is_rise, ~is_rise))
    is_short = raised["tickets_to_come"] > _NEARLY_ALL * raised["seats_left"]
    sentences = []
    if not np.isnan(lead := _lead(game)):
        pace = f"{abs(lead):.0%} {'ahead of' if lead > 0 else 'behind'}"
        is_contrary = (lead < 0 and len(raised)) or (lead > 0 and len(cut))
        sentences.append(
            "Sales are on pace."
            if abs(lead) < _ON_PACE
            else f"Sales are {pace} pace{', which the forecast allows for' * bool(is_contrary)}."
        )
    if is_short.any() and game["sell_out_chance"] >= _LIKELY:
        sentences.append(
            f"At today's prices it is {_chance(game['sell_out_chance'])} likely to sell out."
        )
    elif is_short.any():
        sentences.append(f"At today's prices {_names(raised.index[is_short])} would run out.")
    if len(spare := raised[~is_short]):
        sentences.append(_why_raised(spare, seats.drop(raised.index)))
    if len(cut):
        empty = (cut["seats_left"] - cut["tickets_to_come"]).clip(0).sum()
        added = cut["tickets_added"].sum() if "tickets_added" in cut else 0
        sentences.append(
            f"Without a cut, {_names(cut.index)} would leave {empty:,.0f} seats empty"
            + (f"; {added:,.0f} of them now sell." if added >= 1 else ".")
        )
    return " ".join(sentences)


def _why_raised(raised: pd.DataFrame, others: pd.DataFrame) -> str:
    """Say why a rise pays where seats will be left over."""
    names, to_come = _names(raised.index), raised["tickets_to_come"].sum()
    if "tickets_added" not in raised:  # The forecast was saved without it.
        return f"In {names}, too few buyers would be put off to outweigh the higher price."
    lost, moved = -raised["tickets_added"].sum(), others["tickets_added"].sum()
    if lost < 1:
        return f"Just as many would sell in {names}, since other seats go up or run out too."
    if moved >= lost / 2:
        return (
            f"The rise in {names} sends buyers to other seats, which sell {moved:,.0f} more for "
            f"the {lost:,.0f} that it loses."
        )
    return (
        f"In {names} the rise costs {lost:,.0f} of {to_come:,.0f} tickets, and the rest pay more."
    )


def _names(points: Any) -> str:
    return " and ".join(map(str, points)) if len(points) <= 2 else f"{len(points)} price points"


def is_mostly_on_pace(forecast: ForecastTables) -> bool:
    """Return whether the changes correct the price list more than they answer any surprise."""
    games = forecast.to_act_on.to_dict("records")
    return sum(not abs(_lead(game)) >= _ON_PACE for game in games) > len(games) / 2


def _lead(game: dict[Any, Any]) -> float:
    """Return how far sales are ahead of those expected, if enough were expected to tell."""
    sold = game["sold"] - game["sold_to_groups"]
    return sold / game["expected_sold"] - 1 if game["expected_sold"] >= 10 else np.nan


def _span(row: dict[Any, Any], name: str) -> str:
    return f"{amount(row[f'{name}_low'])} to {amount(row[f'{name}_high'])}"


def _to_come(row: dict[Any, Any], name: str, gap: str) -> str:
    """Write a figure with its interval, unless it is too small for the two ends to differ."""
    is_point = amount(row[f"{name}_low"]) == amount(row[f"{name}_high"])
    return amount(row[name]) + ("" if is_point else f"{gap}({_span(row, name)})")


def formatted_games(forecast: ForecastTables, gap: str = "\n") -> pd.DataFrame:
    """Return every game's forecast at unchanged prices. The `gap` comes before each interval."""

    def to_come(game: dict[Any, Any], name: str) -> str:
        if not (game["is_open"] or game[name] >= 1):
            return "closed"
        return _to_come(game, name, gap) if game["seats_left"] else "sold out"

    results = forecast.results
    games = results.to_dict("records")
    table = pd.DataFrame(
        {
            "Game": results["name"].map(labels_of(forecast)),
            "Sold": results["sold"].map(amount),
            "Against pace": [percent(_lead(game), 0) for game in games],
            "Seats left": results["seats_left"].map(amount),
            "Tickets to come": [to_come(game, "tickets_to_come") for game in games],
            "Pick-up": results.get("pick_up", np.nan * results["sold"])
            .where(results["is_open"])
            .map(amount),
            "Revenue to come": [to_come(game, "revenue_to_come") for game in games],
            "Sell-out chance": results["sell_out_chance"]
            .map(_chance)
            .where(results["is_open"], "-"),
        }
    )
    return table.drop(columns="Pick-up") if (table["Pick-up"] == "-").all() else table


def formatted_products(table: pd.DataFrame, gap: str = "\n") -> pd.DataFrame:
    """Return the forecast of each plan, or of each price type."""
    rows, kind = table.to_dict("records"), table.columns[0]
    expected = {"Expected in all": table["expected"].map(amount)} if "expected" in table else {}
    return pd.DataFrame(
        {
            kind.replace("_", " ").capitalize(): table[kind],
            "Sold": table["sold"].map(amount),
            **expected,
            "Revenue so far": table["revenue_so_far"].map(amount),
            "Tickets to come": [_to_come(row, "tickets_to_come", gap) for row in rows],
            "Revenue to come": [_to_come(row, "revenue_to_come", gap) for row in rows],
        }
    )


def elasticity_sentence(forecast: ForecastTables) -> str:
    """Say how single tickets respond to price, before the sale and now, if that was saved."""
    if "elasticity" not in (totals := forecast.totals):
        return ""
    now, before = (
        f"{totals[name]:z.2f} ({totals[f'{name}_low']:z.2f} to {totals[f'{name}_high']:z.2f})"
        for name in ("elasticity", "elasticity_before")
    )
    return (
        f"The price elasticity of single tickets is now {now}, against {before} before the sale. "
        "Its interval narrows only where prices have moved or seats have run out."
    )


def labels_of(forecast: ForecastTables) -> dict[str, str]:
    """Return each game's name, with its opponent if the name does not have that."""
    games = forecast.origin["content"]["games"]
    return {
        game["name"]: f"{game['name']} ({game['opponent']})"
        if game.get("opponent", "").casefold() not in game["name"].casefold()
        else game["name"]
        for game in games
    }


def formatted_changes(forecast: ForecastTables) -> pd.DataFrame:
    """Return the changes with games down and seats across, each as the new price over the old."""
    changes, seats = forecast.changes, forecast.changes.columns[-4]
    cells = [
        f"{new:,.2f}\nwas {old:,.2f}"
        for new, old in zip(changes["new_price"], changes["price_now"], strict=True)
    ]
    grid = changes.assign(cell=cells).pivot(index="game", columns=seats, values="cell")
    columns = [name for name in forecast.prices[seats].unique() if name in grid]
    grid = grid.loc[changes["game"].unique(), columns].fillna("").rename_axis(columns=None)
    return grid.reset_index(names="Game", allow_duplicates=True)


def formatted_bid_prices(forecast: ForecastTables) -> pd.DataFrame:
    table = forecast.bid_prices
    grid = table.pivot(index="game", columns="seat_category", values="bid_price")
    games = forecast.results.query("is_open")["name"].tolist()
    grid = grid.loc[games, table["seat_category"].unique()].map(amount, form="z,.2f")
    return grid.rename_axis(columns=None).reset_index(names="Game", allow_duplicates=True)


def formatted_segments(forecast: ForecastTables) -> pd.DataFrame:
    table = forecast.segments
    return pd.DataFrame(
        {
            "Segment": table["segment"],
            "Expected": table["expected_size"].map(amount),
            "Now thought to be": table["size"].map(amount),
            "95% interval": [_span(row, "size") for row in table.to_dict("records")],
        }
    )


def printed_forecast(forecast: ForecastTables) -> str:
    actions = formatted_actions(forecast)
    lines = [f"{game}: {what}. {why}" for game, what, why, _ in actions.to_numpy()[:MOST_ACTIONS]]
    if (more := len(actions) - MOST_ACTIONS) > 0:
        lines.append(f"And {more} more, which add less.")
    parts = (
        "\n".join([f"At {standing(forecast)}", *headline(forecast)]),
        "\n".join(lines),
        formatted_games(forecast, " ").to_string(index=False),
        *(
            formatted_products(table, " ").to_string(index=False)
            for table, least in ((forecast.plans, 1), (forecast.price_types, 2))
            if len(table) >= least
        ),
        elasticity_sentence(forecast),
    )
    return "\n\n".join(filter(None, parts))


def formatted_rehearsal(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Way": table["name"],
            "Single-game revenue": table["single_game_revenue"].map(amount),
            "Gain": table["gain"].map(percent),
            "95% interval": spans(table["gain_low"], table["gain_high"]),
            "Seasons that lose": table["seasons_lost"].map("{:.0%}".format),
            "Seats filled": table["seats_filled"].map(amount),
            "Price changes": table["price_changes"].map(amount),
        }
    )


def rehearsal_sentences(rehearsal: RehearsalTables) -> Iterator[str]:
    """Yield what re-pricing gains, what more frequent reviews add, and what the truth would."""
    _, pace, *reviews, truth = rehearsal.results.to_dict("records")
    best, slowest = reviews[-1], reviews[0]
    interval = spans(pd.Series([best["gain_low"]]), pd.Series([best["gain_high"]]))[0]
    yield (
        f"The rule {best['name']} changes single-game revenue by {percent(best['gain'])}"
        + (f" (95% interval {interval})." if interval != "-" else ".")
    )
    yield f"The simple sales-pace rule changes it by {percent(pace['gain'])}."
    if slowest is not best:
        often, seldom = (each["name"].removeprefix("reprice ") for each in (best, slowest))
        difference = 100 * (best["gain"] - slowest["gain"])
        yield f"Reviewing {often} rather than {seldom} is worth {difference:+z.2f} points."
    yield f"Knowing each season's truth in advance would give {percent(truth['gain'])}."
