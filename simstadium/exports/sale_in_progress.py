"""The exports of a sale that is still running, placed in the games and seats of its scenario."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing, unknown
from simstadium.exports.audit import counted
from simstadium.exports.cents import in_whole_units, priced_in
from simstadium.exports.folder import Exports, NoRows
from simstadium.exports.orders import gather_orders, in_time_order, number_customers, settle_lines
from simstadium.exports.overlaps import without_overlaps
from simstadium.exports.plan_codes import with_plan_codes
from simstadium.exports.plans import (
    Catalog,
    find_plans,
    plan_kinds,
    read_plans,
    stated_plans,
    with_games_apart,
    with_plans_only,
    with_products,
    without_repeated_plans,
)
from simstadium.exports.seats import (
    Areas,
    areas_of,
    assign_categories,
    place_lines,
    read_manifest,
    seats_taken,
    standing,
)
from simstadium.exports.transactions import TRANSACTIONS, read_lines
from simstadium.files.labels import match
from simstadium.files.times import DAY
from simstadium.files.words import RETURNED, SOLD
from simstadium.scenario import SEASON, Market

_LONGEST_SALE, _EARLIEST = 500 * DAY, 180 * DAY
_MOST_TOO_LATE = 0.2  # Of the single-game lines. A few may be entered after their game.
_LINES = ["time", "game", "seat", "tickets", "price", "price_type", "who", "order", "is_demand"]


class PlanSales(NamedTuple):
    """What has sold of the scenario's plans, by plan and seat category. The season is last."""

    tickets: np.ndarray
    revenue: np.ndarray


class SalesRecord(NamedTuple):
    """What has sold so far. Matrices are of games by seat categories."""

    lines: pd.DataFrame  # The paid single-game lines in order of time, with the columns `_LINES`.
    season_seats: np.ndarray  # Those of the season ticket and of the scenario's other plans.
    taken: np.ndarray  # All seats that are gone: paid, given away or held back.
    others: np.ndarray  # Those of them that went to groups, unknown plans, comps and holds.
    capacity: np.ndarray
    has_times: bool
    plan_sales: PlanSales


def read_sale_in_progress(exports: Exports, market: Market, before: float) -> SalesRecord:
    """Read the transactions made `before` a time in seconds, as `fit` reads a past season's."""
    audit, games = exports.audit, market.scenario.game_names
    areas, capacity = _areas(exports, market)
    if others := [
        p for name in ("customers", "prices", "games") for p in exports.places.get(name, ())
    ]:
        audit.assumptions.append(
            f"Not read: {listing(others)}. The scenario has the customers, games and list prices."
        )
    plans = read_plans(exports)
    try:
        lines = read_lines(
            exports, list(dict.fromkeys([*plans["plan"], *market.products[len(games) : -1]])), games
        )
    except NoRows:
        lines = None
    if lines is not None:
        lines = without_overlaps(exports, with_plan_codes(audit, lines, games))
        lines = in_whole_units(audit, lines, priced_in(market), "the scenario")
        lines = _as_of(lines[lines["took_seats"]], before)
    if lines is None or lines.empty:
        nothing = np.zeros(capacity.shape)
        lines = pd.DataFrame(columns=_LINES, dtype=int)
        no_plans = PlanSales(*np.zeros((2, *market.prices[len(games) :].shape)))
        return SalesRecord(lines, nothing, nothing, nothing, capacity, True, no_plans)

    _refuse_other_seasons(exports, market, lines)
    catalog, lines = _with_catalog(exports, market, lines, plans)
    covers = catalog.covers
    is_single = (lines["product"] < len(games)) & (lines["part_of"] < 0)
    has_times = bool(lines["time"][is_single].notna().any() or not is_single.any())
    lines = _seated(exports, market, lines, areas, capacity, covers)
    _refuse_overselling(exports, market, lines, capacity)

    lines, customers, _ = number_customers(lines, None, (), audit)
    lines = in_time_order(lines, customers, len(games), audit)
    lines = settle_lines(lines, market.catalog.by_type(market.prices), audit)
    no_groups = np.zeros(len(market.catalog.price_types), bool)
    orders, order_of_line, *_ = gather_orders(
        lines, covers, exports.settings.largest_party, no_groups, True
    )
    lines["order"] = order_of_line
    # Groups and other plans take seats, but say nothing of the customers whom the scenario has.
    is_ordinary = ~orders["in_part_plan"] & (orders["tickets"] <= exports.settings.largest_party)
    lines["is_demand"] = np.append(is_ordinary, False)[order_of_line]
    is_season = np.append(orders["product"] >= len(games), False)[order_of_line]
    season, paid = lines[is_season], lines[(order_of_line >= 0) & ~is_season]
    others = lines[np.append(orders["reason"] != "", True)[order_of_line]]
    taken = seats_taken(lines, lines["seat"], lines["kept"], capacity.shape, covers)
    return SalesRecord(
        paid.assign(game=paid["product"], tickets=paid["kept"])[_LINES].reset_index(drop=True),
        seats_taken(season, season["seat"], season["kept"], capacity.shape, covers),
        np.minimum(taken, capacity),
        seats_taken(others, others["seat"], others["kept"], capacity.shape, covers),
        capacity,
        has_times,
        _plan_sales(market, orders),
    )


def _plan_sales(market: Market, orders: pd.DataFrame) -> PlanSales:
    sold = np.zeros((2, *market.prices.shape))
    for total, column in zip(sold, PlanSales._fields, strict=True):
        np.add.at(total, (orders["product"], orders["seat"]), orders[column])
    return PlanSales(*sold[:, market.catalog.plans])


def _with_catalog(
    exports: Exports, market: Market, lines: pd.DataFrame, plans: pd.DataFrame
) -> tuple[Catalog, pd.DataFrame]:
    """Give the lines the scenario's products. A plan that it lacks takes seats game by game."""
    games = market.scenario.game_names
    own = {plan.name: sorted(map(games.index, plan.games)) for plan in market.scenario.plans}
    # The scenario may have had to guess what a plan would be called this year.
    sold = [plan for plan in lines["plan"].unique() if plan and match([plan], own)[0] < 0]
    alike = zip(sold, match(plan_kinds(sold), plan_kinds(list(own))), strict=True)
    lines = lines.assign(plan=lines["plan"].replace({p: list(own)[n] for p, n in alike if n >= 0}))
    stated = stated_plans(with_games_apart(plans, games).assign(year=np.nan), 0, games, [], [])
    stated = {plan: each for plan, each in stated.items() if match([plan], own)[0] < 0}
    catalog = find_plans(exports, lines, games, stated | own)
    lines, catalog = with_plans_only(without_repeated_plans(exports, lines, catalog), catalog, own)
    lines = with_products(exports, lines, catalog, "Add it to the scenario")
    return catalog, lines.assign(
        price_type=match(lines["type_name"], market.catalog.price_types).clip(0)
    )


def seats_set_aside(market: Market) -> np.ndarray:
    """Return the seats, by game and category, that exist besides the scenario's capacity."""
    stated = [seats.set_aside for seats in market.scenario.seat_categories]
    return np.array(
        [
            [own.get(game, 0) if isinstance(own, dict) else own for own in stated]
            for game in market.scenario.game_names
        ],
        float,
    )


def _as_of(lines: pd.DataFrame, before: float) -> pd.DataFrame:
    """Keep the lines that the office had by then, when a later return had not yet been made."""
    lines = lines[~(lines["time"] >= before)].reset_index(drop=True)
    lines.loc[(lines["state"] == RETURNED) & (lines["returned_at"] >= before), "state"] = SOLD
    return lines


def _areas(exports: Exports, market: Market) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the sections, each with the number of its `seat` category, and the seats on sale."""
    seats, games = market.scenario.seat_categories, market.scenario.game_names
    rows = [(name, n) for n, own in enumerate(seats) for name in own.sections or [""]]
    table, capacity = (
        pd.DataFrame(rows, columns=["section", "seat"]),
        market.capacity[: len(games)] + seats_set_aside(market),
    )
    year = market.scenario.sale_opens.year if market.scenario.sale_opens else 0
    if (manifest := read_manifest(exports, [year])) is not None:
        areas = areas_of(exports, manifest, year, games, [])
        stated = match(areas.table["category"], market.categories)
        known = table.drop_duplicates("section", keep=False).query("section != ''")
        by_section = np.append(known["seat"], -1)[match(areas.table["section"], known["section"])]
        seat = np.where(stated >= 0, stated, by_section)
        source = exports.audit.tables["seats"].source
        if areas.capacity is not None and set(seat) == set(range(len(seats))):
            table = pd.DataFrame({"section": areas.table["section"], "seat": seat})
            capacity = (areas.capacity - areas.held) @ np.eye(len(seats))[seat]
            exports.audit.assumptions.append(f"The seats on sale are those of {source}.")
        else:
            exports.audit.warnings.append(
                f"{source} was not used, since its seat categories are not the scenario's."
            )
    return table.assign(
        category=[seats[n].name for n in table["seat"]],
        point=[seats[n].price_point for n in table["seat"]],
    ), capacity


def _seated(
    exports: Exports,
    market: Market,
    lines: pd.DataFrame,
    areas: pd.DataFrame,
    capacity: np.ndarray,
    covers: np.ndarray,
) -> pd.DataFrame:
    """Add each line's `seat` category."""
    audit, seat = exports.audit, areas["seat"].to_numpy()
    names = dict.fromkeys(filter(None, areas[["section", "category", "point"]].to_numpy().ravel()))
    is_named = [
        match(lines[key], names) >= 0 for key in ("section", "category", "level", "ticket_type")
    ]
    is_unknown = ~np.any(is_named, axis=0) & (lines["section"] != "")
    if is_unknown.any():
        sections = lines["section"][is_unknown].unique()
        if areas["section"].any():
            raise audit.error(
                TRANSACTIONS,
                lines["origin"][is_unknown],
                f"{unknown('section', sections[0], filter(None, areas['section']))} Add it to a "
                "seat category's sections in the scenario, or rename it in fit.toml under "
                "[values.section].",
            )
        audit.warnings.append(
            f"The scenario does not list its sections, so {counted(is_unknown.sum(), 'line')} in "
            f"{listing(sections, 4)} were placed by the price paid. Fit it again, or put the seat "
            "manifest beside the sales."
        )
    unlimited = Areas(areas, None, np.empty(0), pd.Series(dtype=int))
    kind, options = place_lines(lines, unlimited, market.prices[:, seat], audit)
    choices = [sorted(set(seat[list(own)])) for own in options]
    return lines.assign(seat=assign_categories(lines, choices, kind, capacity, covers, audit))


def _refuse_other_seasons(exports: Exports, market: Market, lines: pd.DataFrame) -> None:
    scenario, fix = market.scenario, "Export this season's sales only, or give that one's scenario."

    def refuse(is_wrong: "pd.Series[bool]", problem: str) -> InputError:
        return exports.audit.error(
            TRANSACTIONS, lines["origin"][is_wrong], f"sales for another season: {problem}. {fix}"
        )

    game = match(lines["game"], scenario.game_names)
    years = lines["year"].fillna(lines["named_year"].where(game < 0))
    dates = [each for each in (scenario.sale_opens, *(g.date for g in scenario.games)) if each]
    own = sorted({date.year for date in dates}) or years.dropna().nlargest(1).tolist()
    if (is_other := years.notna() & ~years.isin(own)).any():
        found = listing(np.unique(years[is_other]).astype(int))
        raise refuse(is_other, f"they are for {found}, and the forecast is for {own[0]:.0f}")
    time = lines["time"].where((lines["game"] != SEASON) & (lines["plan"] == ""))
    if (is_early := time < time.max() - _LONGEST_SALE).any():
        raise refuse(is_early, "they were made well over a year before the last")
    if scenario.sale_opens is None:
        return
    opens = pd.Timestamp(scenario.sale_opens).timestamp()
    if (is_early := time < opens - _EARLIEST).sum() > time.count() / 2:
        raise refuse(
            is_early, f"they were made long before this one opens, on {scenario.sale_opens}"
        )
    is_late = time > opens + (market.closes[game] + 1) * DAY
    if is_late.sum() > _MOST_TOO_LATE * time.count():
        raise refuse(is_late, "they were made after the scenario's date of their game")


def _refuse_overselling(
    exports: Exports, market: Market, lines: pd.DataFrame, capacity: np.ndarray
) -> None:
    """Refuse paid seats above capacity. A fitted capacity may already leave out comps and holds."""
    paid = standing(lines) * (
        (lines["state"] == SOLD) & (lines["price"] != 0) | (lines["quantity"] < 0)
    )
    covers = market.catalog.covers
    taken = seats_taken(lines, lines["seat"], paid, capacity.shape, covers)
    for game, seat in np.argwhere(taken > capacity):
        own = lines[covers[lines["product"], game] & (lines["seat"] == seat)]
        own = own.sort_values("time", kind="stable", na_position="first")
        raise exports.audit.error(
            TRANSACTIONS,
            own["origin"][paid[own.index].cumsum() > capacity[game, seat]],
            f'sales above capacity: "{market.categories[seat]}" has {capacity[game, seat]:,.0f} '
            f"seats for {market.products[game]}, and {taken[game, seat]:,.0f} were sold. Look for "
            "repeated rows or unmarked returns. If there are more seats, raise its capacity in the "
            "scenario, or put the seat manifest beside the sales.",
        )
