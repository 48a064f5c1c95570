"""Build the parts of a scenario that both models share: the venue and the segments."""

from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from simstadium.calibration.parties import party_shares
from simstadium.calibration.replay import FittedSegment
from simstadium.calibration.settings import Settings
from simstadium.errors import listing
from simstadium.exports.audit import Audit
from simstadium.exports.venue import Venue
from simstadium.files.documents import validate
from simstadium.files.text import folded
from simstadium.files.times import DAY
from simstadium.scenario import Scenario
from simstadium.scenario.checks import check_scenario
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import LAST_DAY

_TRIMMED = 0.02


def checked_scenario(content: dict[str, Any], settings: Settings, source: Path) -> Scenario:
    """Build and validate a scenario, named after the exports' `source` unless fit.toml names it."""
    path = source.resolve()
    folder = path.parent.name if path.name.casefold() == "exports" else path.stem
    content = content | {
        "name": settings.name or folder.strip()[:100] or "Fitted stadium",
        "currency": settings.currency,
        "price_unit": settings.price_unit,
        "price_order": settings.price_order,
    }
    place = f"{source}: the scenario made from it"
    check_scenario(scenario := validate(Scenario, content, place), place)
    return scenario


def venue_content(venue: Venue, for_sale: np.ndarray, opens: float | None) -> dict[str, Any]:
    """Describe the games, plans, seats, prices and price types.

    Games get dates only if the time at which the sale `opens` is known.
    """
    categories = _game_categories(venue)
    columns = {point: list(venue.point_of).index(point) for point in dict.fromkeys(venue.point_of)}
    games = [{"name": g, "category": c} for g, c in zip(venue.games, categories, strict=True)]
    for entry, opponent in zip(games, venue.schedule["opponent"], strict=True):
        entry.update({"opponent": opponent} if opponent else {})
    dates = venue.schedule["date"].dropna()
    for game, date in dates.items() if opens is not None else ():
        games[game]["date"] = _date(date)  # type: ignore[call-overload]
    taken = {folded(name) for name in ("", SEASON, *venue.games, *categories, *venue.plans)}

    def price_table(prices: np.ndarray) -> dict[str, dict[str, float]]:
        table = {}
        for point, column in columns.items():
            named = list(zip([*categories, *venue.plans, SEASON], prices[:, column], strict=True))
            named = [*sorted(named[: len(games)]), *named[len(games) :]]
            table[point] = {name: float(price) for name, price in named if not np.isnan(price)}
        return {point: own for point, own in table.items() if own}

    return {
        "games": games,
        "sale_opens": _date(min(opens, dates.min())) if opens is not None and len(dates) else None,
        "seat_categories": [
            {key: value for key, value in row.items() if value != ""}
            | {"capacity": by_game(venue.games, seats)}
            for row, seats in zip(venue.categories.to_dict("records"), for_sale.T, strict=True)
        ],
        "prices": price_table(venue.prices),
        "plans": [
            {"name": name, "games": np.array(venue.games, object)[own].tolist()}
            for name, own in zip(venue.plans, venue.covers[len(games) :], strict=False)
        ],
        "season_name": None if folded(venue.season_name) in taken else venue.season_name,
        "list_price_type": venue.price_types[0],
        "price_types": [
            {"name": name, "discount": float(discount), "prices": price_table(own)}
            for name, discount, own in zip(
                venue.price_types, venue.discounts, venue.type_prices, strict=True
            )
        ][1:],
    }


def add_seat_details(
    seat_categories: list[dict[str, Any]], venue: Venue, for_sale: np.ndarray
) -> None:
    """Add what a forecast needs: each category's sections, and the seats that are not for sale."""
    outside = venue.capacity - for_sale + venue.set_aside
    for number, category in enumerate(seat_categories):
        if (set_aside := outside[:, number]).any():
            category["set_aside"] = by_game(venue.games, set_aside.clip(0))
        own = venue.areas["section"][venue.areas["seat"] == number].unique()
        names = [name for name in own if 0 < len(name) <= 100 and name.isprintable()]
        if names not in ([], [category["name"]]):
            category["sections"] = names


def _date(seconds: float) -> str:
    return str(pd.Timestamp(seconds, unit="s").date())


def prices_seen(venue: Venue, past: list[Venue], sold_seasons: bool) -> dict[str, Any]:
    """Return the range of each price point's list prices in the `past` years.

    A plan's range is that of its kind's price a game, over the games that it now has.
    """
    seen = {}
    for point, seats in venue.categories.groupby("price_point", sort=False)["name"]:
        games, plans = [], {kind: list[float]() for kind in venue.plan_kinds}
        for each in past:
            own, count = each.prices[:, each.categories["name"].isin(seats)], len(each.games)
            games += own[:count].ravel().tolist()
            for product, kind in enumerate(each.plan_kinds, count):
                if kind in plans:
                    now = venue.covers[len(venue.games) + venue.plan_kinds.index(kind)].sum()
                    stretch = now / each.covers[product].sum()
                    plans[kind] += (own[product] * stretch).round(6).tolist()
        ranges = {
            name: [min(prices), max(prices)]
            for name, prices in zip([*venue.plans, SEASON], plans.values(), strict=True)
            if prices and sold_seasons
        }
        seen[str(point)] = {
            "game": [min(games), max(games)],
            SEASON: ranges.pop(SEASON, None),
            "plans": ranges,
        }
    return seen


def _game_categories(venue: Venue) -> list[str]:
    """Return the office's own game categories, if each has one set of prices.

    Otherwise games with equal prices share a letter, from A for the dearest.
    """
    games, stated = len(venue.games), venue.schedule["category"]
    own = np.nan_to_num(venue.type_prices[:, :games], nan=-1e-9)  # Types' own prices differ too.
    prices = np.hstack([venue.prices[:games], *own])
    distinct, kind = np.unique(prices, axis=0, return_inverse=True)
    plans = [folded(name) for name in (SEASON, *venue.plans)]
    is_usable = not stated.map(folded).isin(plans).any() and stated.str.len().between(1, 100).all()
    if is_usable and pd.Series(kind.ravel()).groupby(stated).nunique().max() == 1:
        return stated.tolist()
    rank = np.argsort(np.argsort(-distinct.sum(axis=1), kind="stable"))[kind.ravel()]
    return [ascii_uppercase[n % 26] + (str(n // 26 + 1) if n >= 26 else "") for n in rank]


def by_game(games: list[str], values: np.ndarray) -> int | dict[str, int]:
    if len(set(values)) == 1 and np.isfinite(values[0]):
        return int(values[0])
    return {
        game: int(value) for game, value in zip(games, values, strict=True) if np.isfinite(value)
    }


def sale_windows(
    fits: list[FittedSegment], by_date: bool = False
) -> tuple[dict[str, list[float]], float]:
    """Return each single-game segment's first and last day, and the time of day 0.

    The ends are extrapolated from the middle of the arrivals, so that outliers do not stretch them.
    With `by_date`, day 0 starts at midnight.
    """
    ends = {}
    for found in (found for found in fits if not found.is_season):
        people, weights = found.people, found.weights
        times = found.replay.time[people]
        low, high = np.quantile(
            times, [_TRIMMED, 1 - _TRIMMED], weights=weights, method="inverted_cdf"
        )
        margin = (high - low) * _TRIMMED / (1 - 2 * _TRIMMED)
        ends[found.name] = np.clip([low - margin, high + margin], times.min(), times.max())
    opening = min((first for first, _ in ends.values()), default=0.0)
    opening = opening // DAY * DAY if by_date else opening
    days = {
        name: ((own - opening) / DAY).clip(0, LAST_DAY).round(4).tolist()
        for name, own in ends.items()
    }
    return days, opening


def segment_content(
    found: FittedSegment,
    venue: Venue,
    window: list[float] | None,
    allowed: np.ndarray,
    limit: np.ndarray,
) -> dict[str, Any]:
    """Describe a segment, apart from its tastes. `allowed` and `limit` are by product."""
    replay = found.replay
    products, seats = allowed.max(axis=1), allowed.max(axis=0)
    limits = by_game(np.array(venue.products)[products].tolist(), limit[products])
    content = {
        "name": found.name,
        "channel": replay.group.channel,
        "size": found.size,
        "window": window,
        "quantity": party_sizes(found),
        "ticket_limit": limits or None,
    }
    if not (replay.group.is_season or products[: len(venue.games)].all()):
        content["games"] = np.array(venue.products)[products].tolist()
    if not seats.all():
        content["price_points"] = list(dict.fromkeys(venue.point_of[seats]))
    return content


def party_sizes(found: FittedSegment) -> dict[int, float]:
    parties, people = found.replay.parties, found.people
    shares = party_shares(parties.seen[people], parties.is_at_least[people], found.weights)
    return {size: round(float(share), 6) for size, share in enumerate(shares) if share >= 1e-6}


def rounded(number: float) -> float:
    return float(f"{number:.7g}")


def rounded_matrix(values: np.ndarray) -> list[list[float]]:
    return [[rounded(value) for value in row] for row in (values + values.T) / 2]


def settle_channels(segments: list[dict[str, Any]], audit: Audit) -> None:
    """Make unlisted buyers public customers only if most came after the pre-sale closed."""
    closes = max((s["window"][1] for s in segments if s["channel"] == "presale"), default=-1)
    for segment in (segment for segment in segments if segment["channel"] in ("", "public")):
        first, last = segment["window"]
        waited = closes - first <= 0.1 * (last - first) + 1
        if segment["channel"] and not waited:
            audit.warnings.append(
                f"{segment['name']}: many came before the pre-sale closed, but in the scenario "
                'they wait for that. To let them in, set their channel to "presale" in fit.toml.'
            )
        segment["channel"] = segment["channel"] or ("public" if waited else "presale")


def assumptions_note(singles: list[FittedSegment], venue: Venue) -> str:
    """List a scenario's main assumptions for its note, with a space before each sentence."""
    note = ""
    if guessed := [found.name for found in singles if found.size_basis == "assumed"]:
        note += f" The market size of {listing(guessed)} is assumed."
    if not venue.has_manifest:
        note += (
            " There was no seat manifest, so capacities are guesses and best prices can be far off."
        )
    if venue.is_grouped:
        note += " There was no price list, so today's prices are means of those that were paid."
    return note
