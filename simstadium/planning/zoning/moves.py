"""Each move with its facts, and the gain against the number of price points and of moves."""

import numpy as np
import pandas as pd

from simstadium.evaluation import DEFAULT_SEED, evaluator_of
from simstadium.evaluation.uncertainty import doubt_draws, threads_for
from simstadium.numerics.threads import in_threads
from simstadium.planning.zoning.choosing import Choice
from simstadium.planning.zoning.frontier import FURTHER_MOVES, FURTHER_POINTS, Entry
from simstadium.planning.zoning.limits import Limits
from simstadium.planning.zoning.worth import worth_of
from simstadium.scenario import Market
from simstadium.scenario.catalog import list_prices

_WORK, _FEWEST_DRAWS = 2_000_000, 20  # Many moves in a large house are judged on fewer draws.
_MOST_SCALING = 4


def section_table(
    market: Market, limits: Limits, names: list[str], prices: np.ndarray, unmoved: np.ndarray
) -> pd.DataFrame:
    """Describe every section before and after. Those that move also have their `gain`."""
    catalog, seats, prices = market.catalog, market.scenario.seat_categories, list_prices(prices)
    flow, today = evaluator_of(market, DEFAULT_SEED).flow(market.prices), market.prices
    old = [each.price_point for each in seats]
    capacity = np.maximum(market.capacity[catalog.games].sum(axis=0), 1e-9)
    filled = catalog.seats_filled(flow.tickets).sum(axis=0)
    is_beside = limits.today[:, None] == limits.today
    moves = np.array(names) != np.array(old)
    others = (is_beside & ~moves & ~np.eye(len(seats), dtype=bool)) * capacity  # Those that stay.

    def of_the_rest(values: np.ndarray) -> np.ndarray:
        return np.asarray(
            others @ values / np.where(others.any(axis=1), others.sum(axis=1), np.nan)
        )

    worth = worth_of(market)
    plans = np.where(today > 0, today, np.nan)[catalog.plans]
    gains = _gains(market, prices, unmoved, moves, is_beside)
    return pd.DataFrame(
        {
            "section": market.categories,
            "from": old,
            "to": names,
            "price_today": today[catalog.games].mean(axis=0),
            "price": prices[catalog.games].mean(axis=0),
            "gain": gains.mean(axis=1),
            "chance": np.where(moves & (gains.shape[1] > 1), (gains > 0).mean(axis=1), np.nan),
            "holders": _holders(market, flow.tickets),
            "plan_change": pd.DataFrame(prices[catalog.plans] / plans - 1).max().to_numpy(),
            "worth": worth - of_the_rest(worth),
            "fill": filled / capacity,
            "fill_of_rest": of_the_rest(filled / capacity),
        }
    )


def _holders(market: Market, tickets: np.ndarray) -> np.ndarray:
    """Count the seats held on plans, or else those that plans would take at today's prices."""
    held = [segment.holders for segment in market.scenario.segments if segment.holders]
    stated = [sum(own.get(name, 0) for own in held) for name in market.categories]
    return np.rint(stated if held else tickets[market.catalog.plans].sum(axis=0)).astype(int)


def _gains(
    market: Market,
    prices: np.ndarray,
    unmoved: np.ndarray,
    moves: np.ndarray,
    is_beside: np.ndarray,
) -> np.ndarray:
    """Return, by section and draw, what would be lost if it alone stayed where it is."""
    if not moves.any():
        return np.full((len(moves), 1), np.nan)
    most = max(_WORK // (prices.size * moves.sum()) // 2 * 2, _FEWEST_DRAWS)
    evaluators = [draw.evaluator for draw in doubt_draws(market)[:most]]
    evaluators = evaluators or [evaluator_of(market, DEFAULT_SEED)]

    def revenues(at: np.ndarray) -> np.ndarray:
        return np.array(list(in_threads(lambda e: e.revenue(at), evaluators, threads_for(at))))

    whole, found = revenues(prices), np.full((len(moves), len(evaluators)), np.nan)
    for section in np.flatnonzero(moves):
        undone, staying = prices.copy(), np.flatnonzero(is_beside[section] & ~moves)
        undone[:, section] = prices[:, staying[0]] if len(staying) else unmoved[:, section]
        found[section] = whole - revenues(undone)
    return found


def curves(
    choice: Choice, limits: Limits, gain: float, gain_without_moves: float, revenue: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Estimate the gain with at most so many price points, and with at most so many moves.

    The model's gains are scaled so that they agree with the two that were found in full.
    """
    points, moves = len(set(choice.zoning)), int(limits.moves_in(choice.zoning))

    def best(most_points: int, most_moves: int) -> Entry | None:
        allowed = [e for e in choice.entries if e.points <= most_points and e.moves <= most_moves]
        return max(allowed, key=lambda entry: entry.net, default=None)

    top = best(limits.price_points, limits.moves)
    promised = (top.value - choice.value_today) / revenue if top else 0
    scale = (gain - gain_without_moves) / promised if promised else 1
    scale = scale if 0 < scale < _MOST_SCALING else 1

    def table(column: str, entries: dict[int, Entry | None]) -> pd.DataFrame:
        rows = [
            (count, gain_without_moves + scale * (entry.value - choice.value_today) / revenue)
            for count, entry in entries.items()
            if entry is not None
        ]
        return pd.DataFrame(rows, columns=[column, "gain"])

    fewest = min(points, max(len(set(limits.today)) - 1, 1))
    most_points = min(max(limits.price_points + FURTHER_POINTS, points), len(limits.today))
    free = best(limits.price_points, len(limits.today))
    most_moves = min(max(moves, free.moves if free else 0) + FURTHER_MOVES, len(limits.today))
    return (
        table("price_points", {n: best(n, limits.moves) for n in range(fewest, most_points + 1)}),
        table("moves", {n: best(limits.price_points, n) for n in range(most_moves + 1)}),
    )
