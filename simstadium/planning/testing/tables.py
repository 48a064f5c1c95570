"""A planned test's figures: in total, by change, by game and by week; and what is said of it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.evaluation.uncertainty import gain_interval
from simstadium.learning.elasticity import elasticity_of, fitted_interval, learned_interval
from simstadium.planning.testing.design import ARMS, HIGH, LIST, LOW
from simstadium.planning.testing.planner import LATER_SEASONS, REHEARSALS, Planner, Test
from simstadium.planning.testing.setting import Setting
from simstadium.scenario import Market, price_table
from simstadium.scenario.price_dates import day_label
from simstadium.search.during_sale import Repricing, unapplied

_NOTABLY_NARROWER = 0.9  # Of the interval that the season would leave without a test.


def is_split(market: Market, prices: np.ndarray) -> bool:
    """Say whether the seat categories of any price point differ in a game's price."""
    points = [seats.price_point for seats in market.scenario.seat_categories]
    games = prices[market.catalog.games]
    return bool((games != games[:, [points.index(point) for point in points]]).any())


def totals_of(
    setting: Setting, planner: Planner, test: Test, costs: np.ndarray
) -> dict[str, float]:
    foresight, now = planner.foresight, planner.foresight.now
    without = foresight.after(setting.base, REHEARSALS)
    after = foresight.after(test.calendar, REHEARSALS) if test.arms.any() else without
    has_sales = len(setting.so_far.purchases.day)
    widest = learned_interval(now) if has_sales else fitted_interval(now.market)
    intervals = {"cost": gain_interval(costs), "elasticity": widest}
    for name, belief in {"without_test": without, "with_test": after}.items():
        # Where next to nothing is learned, the intervals' shapes must not make it seem a loss.
        intervals[name] = widest = min(widest, learned_interval(belief), key=np.ptp)
    listed, lists = setting.base.lists[-1], _lists_in(setting, test)
    moves = np.divide(lists, listed, np.ones(lists.shape), where=listed > 0) - 1
    added = planner.later_season.value(after) - planner.later_season.value(without)
    totals = {
        "revenue": setting.revenue,
        "cost": costs.mean(),
        "elasticity": elasticity_of(now.centre),
        "worth": max(added, 0) / max(setting.revenue, 1e-9),
        "later_seasons": LATER_SEASONS,
        "largest_cut": -moves.min(),
        "largest_rise": moves.max(),
    }
    for name, (low, high) in intervals.items():
        totals |= {f"{name}_low": low, f"{name}_high": high}
    return {name: float(value) for name, value in totals.items()}


def _lists_in(setting: Setting, test: Test) -> np.ndarray:
    """Return the list that the test is around, and then the one in each of its weeks."""
    return np.array([setting.base.lists[-1], *map(test.calendar.on, test.weeks.days[1:])])


def objection_to(totals: dict[str, float], changes: pd.DataFrame, was_too_dear: bool) -> str:
    """Say why the test is not worth running, or nothing if it is."""
    if changes.empty and was_too_dear:
        return "No test costs as little as the limit allows. Raise --max-cost to see one."
    if changes.empty:
        return (
            "No price can change. Either the sale will be over or sold out before the first "
            "change, or the policy, --leave-out and --max-change allow no round price but the "
            "list's."
        )
    after, anyway = (
        totals[f"{n}_high"] - totals[f"{n}_low"] for n in ("with_test", "without_test")
    )
    if after >= _NOTABLY_NARROWER * anyway:
        return "It would teach little that the season's sales would not show anyway."
    if LATER_SEASONS * totals["worth"] <= totals["cost"]:
        return f"Better prices in the next {LATER_SEASONS} seasons would not repay its cost."
    return ""


def changes_of(setting: Setting, test: Test) -> pd.DataFrame:
    """List the test's changes by day and game, by price point unless its seats' prices differ."""
    market, days, games = setting.market, test.weeks.days, np.arange(len(test.arms))
    seats = price_table(market, market.prices).drop_duplicates("seat_category")
    lists = _lists_in(setting, test)[:, games]
    week, game, seat = np.nonzero(lists[1:] != lists[:-1])
    columns = {
        "from": [day_label(market, day) for day in days[week + 1]],
        "game": np.array(market.products)[game],
        "price_point": seats["price_point"].to_numpy()[seat],
        "seat_category": seats["seat_category"].to_numpy()[seat],
        "arm": np.array(ARMS)[test.arms[game, week + 1]],
        "price_before": lists[week, game, seat],
        "price": lists[week + 1, game, seat],
    }
    table = pd.DataFrame(columns)
    if any(is_split(market, each) for each in test.calendar.lists):
        return table
    return table.drop(columns="seat_category").drop_duplicates(ignore_index=True)


def games_of(market: Market, test: Test, changes: pd.DataFrame) -> pd.DataFrame:
    arms, orders = test.arms, test.weeks.orders * (test.arms != LIST)
    shares = orders / np.maximum(orders.sum(axis=1, keepdims=True), 1e-100)
    names = market.scenario.game_names
    columns = {
        "name": names,
        "orders": orders.sum(axis=1),
        "high": (shares * (arms == HIGH)).sum(axis=1),
        "low": (shares * (arms == LOW)).sum(axis=1),
        "apart": (shares * (arms > LOW)).sum(axis=1),
        "changes": changes.groupby("game")["from"].nunique().reindex(names, fill_value=0).array,
    }
    return pd.DataFrame(columns)


def weeks_of(market: Market, test: Test) -> pd.DataFrame:
    game, week = np.nonzero(test.arms != LIST)
    columns = {
        "game": np.array(market.products)[game],
        "day": test.weeks.days[week],
        "from": [day_label(market, day) for day in test.weeks.days[week]],
        "arm": np.array(ARMS)[test.arms[game, week]],
        "orders": test.weeks.orders[game, week],
    }
    return pd.DataFrame(columns)


def notes_on(
    setting: Setting, rules: Repricing, test: Test, max_change: float, max_cost: float
) -> Iterator[str]:
    scenario, policy, listed = setting.market.scenario, rules.policy, setting.base.lists[-1]
    if not test.arms.any():
        return
    if test.reach < max_change:
        yield (
            f"To cost no more than {max_cost * 100:g}% of revenue, prices move by up to "
            f"{test.reach:.1%}, and not {max_change:.1%}."
        )
    lists = _lists_in(setting, test)
    if not (lists < listed).any():
        why = "holder_floor" if policy.constraints.holder_floor else "its bounds"
        why = "only_upwards" if policy.constraints.only_upwards else why
        yield (
            f"Policy {policy.name} allows no cut, because of {why}. So the low arm is the list "
            "price, and the test teaches about a quarter as much as under a policy that allows one."
        )
    if unused := [key for key in unapplied(policy) if key != "affordable"]:
        yield f"Policy {policy.name} has {listing(unused)}, which a test does not apply."
    levels = lists[:, setting.market.catalog.games].sum(axis=2)
    is_dearer = levels[:, :, None] > levels[:, None]  # [week, game, other game]
    if policy.constraints.game_order and (is_dearer & is_dearer[0].T).any():
        yield (
            "As in any re-pricing, game_order holds only for the list. In some weeks a game costs "
            "more than one that is dearer on the list."
        )
    if scenario.price_types:
        yield "Prices are list prices. Each price type follows them by its terms."
    if not scenario.doubts:
        yield (
            "The scenario states no doubts, so how little is known of the elasticity is assumed. A "
            "fit to past sales measures that."
        )
