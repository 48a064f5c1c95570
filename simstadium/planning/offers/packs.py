"""Suggesting a pack's games and its price."""

import math
from itertools import combinations

import numpy as np
import pandas as pd

from simstadium.evaluation import evaluator_of
from simstadium.evaluation.evaluator import DEFAULT_SEED
from simstadium.planning.offers.plan import PlanDesign, single_demand, usual_plan_buyers
from simstadium.planning.offers.statement import NewPlan
from simstadium.scenario import Market

FURTHEST = 0.1  # From the discount at which the ranges hold. Beyond it, the response is a guess.

_STEP = 0.02
_FEW_PACKS = 20  # With no more than these, every one is tried.
_WEIGHTS = np.linspace(0, np.pi / 2, 9)  # Angles between a game's margin and its appeal.


def designed_plan(today: Market, stated: NewPlan, place: str) -> tuple[PlanDesign, pd.DataFrame]:
    """Choose what the statement leaves open, and also return the choices that were tried."""
    if stated.games and (stated.prices or stated.discount is not None):
        return PlanDesign(today, stated, place, stated.games), pd.DataFrame()
    trials = []
    for games in [stated.games] if stated.games else _candidates(today, stated):
        design = PlanDesign(today, stated, place, games)
        for discount in _discounts(design) if stated.discount is None else [stated.discount]:
            design.charge(design.list_at(discount))
            outcome = design.outcome(design.middle)
            trials.append((design, discount, design.new_buyers(outcome), outcome.added))
    table = pd.DataFrame(trials, columns=["games", "discount", "new_buyers", "revenue_added"])
    table = table.sort_values("revenue_added", ascending=False, kind="stable", ignore_index=True)
    best = table["games"][0]
    best.charge(best.list_at(table["discount"][0]))
    return best, table.assign(games=[design.games for design in table["games"]])


def _discounts(design: PlanDesign) -> list[float]:
    usual = max(design.usual_discount or 0.0, 0.0)
    steps = np.arange(0, 1, _STEP).round(2)
    return [float(each) for each in steps if abs(each - usual) < FURTHEST + 1e-9]


def _candidates(today: Market, stated: NewPlan) -> list[list[str]]:
    """List the packs that are worth evaluating.

    A pack earns about its games' appeal times their margin over the seats' bid prices. Both are
    sums over games, so the best product is among the packs that are best for some weighted sum.
    """
    games, size = np.array(today.scenario.game_names), stated.size or 1
    if math.comb(len(games), size) <= _FEW_PACKS:
        return [list(pack) for pack in combinations(games.tolist(), size)]
    rows, (_, seats) = today.catalog.games, usual_plan_buyers(today)
    prices = today.prices[rows] @ seats
    bids = evaluator_of(today, DEFAULT_SEED).flow(today.prices).seat_values()[rows] @ seats
    anyway = np.mean(stated.from_singles or (0, 1))
    discount = stated.discount or stated.take_up_at or 0.0
    margin, appeal = (1 - anyway) * (prices - bids) - discount * prices, single_demand(today)
    margin, appeal = (each / (each.std() or 1) for each in (margin, appeal))
    scores = np.outer(np.cos(_WEIGHTS), margin) + np.outer(np.sin(_WEIGHTS), appeal)
    packs = np.unique(np.sort(np.argsort(-scores, kind="stable")[:, :size]), axis=0)
    return [games[pack].tolist() for pack in packs]
