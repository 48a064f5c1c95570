"""A scenario that is open on the page, and the figures of its drafts."""

import hashlib
import math
import threading
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import simstadium as ss
from simstadium.evaluation import DEFAULT_SEED, Evaluator, Flow
from simstadium.report import colour_scales, stadium_layout
from simstadium.runs import caveats_of
from simstadium.scenario import SEASON, full_price_table, market_of, read_prices
from simstadium.search import broken_constraints
from simstadium.web.drafts import Draft, Policies, sells_season_tickets, todays_draft

_HALF_A_CENT = 0.005 + 1e-9


class Stadium:
    """The page's prices are by product and price point, and the engines' by seat category."""

    def __init__(self, scenario: ss.Scenario) -> None:
        self.scenario, self.market = scenario, market_of(scenario)
        self.fingerprint = fingerprint_of(scenario)
        points = scenario.price_points
        self._point_of = [points.index(seats.price_point) for seats in scenario.seat_categories]
        self._first = np.unique(self._point_of, return_index=True)[1]
        # The interval takes a hundred times as long as the other figures, and must not hold them
        # up. So they have an evaluator and a lock of their own.
        self._evaluator = Evaluator(self.market, DEFAULT_SEED)
        self._fast, self._slow = threading.Lock(), threading.Lock()
        self._today = self._evaluator.flow(self.market.prices)
        self.today = todays_draft(scenario, self.market.prices[:, self._first])
        self.policies = Policies(scenario, float(self._today.attendance.sum()))
        self._figures_today = self.figures(self.today)

    def price_list(self, draft: Draft) -> pd.DataFrame:
        return full_price_table(self.market, self._prices(draft))

    def grid(self, price_list: pd.DataFrame) -> dict[str, Any]:
        """A price list as a draft's `prices` and `discounts`."""
        catalog, given = self.market.catalog, read_prices(self.market, price_list)
        by_type = catalog.by_type(given)
        grid = by_type[..., self._first]
        is_changed = by_type != catalog.by_type(by_type[0])
        is_split = grid[..., self._point_of] != by_type
        for _, product, category in np.argwhere(is_split):
            seats = self.scenario.seat_categories[category]
            raise ss.InputError(
                f'The seat categories of "{seats.price_point}" differ in price in '
                f'"{self.market.products[product]}", and this page has one price for each price '
                "point. Give them one price, or use simstadium evaluate."
            )
        for number, product, _ in np.argwhere(is_changed & (by_type[0] == 0)):
            raise ss.InputError(
                f'"{catalog.price_types[number]}" has a price for "{self.market.products[product]}"'
                " where the list price is 0, and on this page a price type follows the list price. "
                "Use simstadium evaluate."
            )
        exact = 1 - grid / np.where(grid[0] > 0, grid[0], 1)
        is_round = abs((1 - exact.round(2)) * grid[0] - grid) < _HALF_A_CENT
        found = np.where(is_round, exact.round(2), exact).astype(object)
        found[~is_changed[..., self._first]] = None
        by_name = zip(catalog.price_types, found.tolist(), is_changed, strict=True)
        discounts = {name: own for name, own, cells in by_name if cells.any()}
        return {"prices": grid[0].tolist(), "discounts": discounts}

    def figures(self, draft: Draft) -> dict[str, Any]:
        prices, changed = self._prices(draft), self._discounts(draft)
        shares = np.where(np.isnan(changed), self.market.catalog.share_of_list, 1 - changed)
        with self._fast:
            flow = self._evaluator.flow(prices)
            gradient = (flow.slopes_by_type() * shares).sum(axis=0)
        today = self._today.revenue
        return {
            "revenue": flow.revenue,
            "gain": flow.revenue / today - 1 if today else None,
            "attendance": flow.attendance.tolist(),
            "holders": self._holders(flow),
            "tickets": flow.tickets.round(3).tolist(),
            "gradient": gradient.round(3).tolist(),
            "segments": self._segments(flow, prices),
            "broken": self._broken(draft),
        }

    def interval(self, draft: Draft) -> dict[str, Any]:
        """The gain's 95% interval, allowing for the scenario's uncertainty."""
        with self._slow:
            optimum = ss.optimize(self.scenario, lambda _: self.price_list(draft))
            low, high = optimum.gain_interval
        return {"low": finite(low), "high": finite(high)}

    def description(self) -> dict[str, Any]:
        """All that the page needs to know of the scenario."""
        scenario, seen, catalog = self.scenario, self.scenario.prices_seen, self.market.catalog
        layout = stadium_layout([seats.model_dump() for seats in scenario.seat_categories])
        return {
            "name": scenario.name,
            "fingerprint": self.fingerprint,
            "isUnsound": bool(scenario.verdict and scenario.verdict.grade == "unsound"),
            "games": scenario.game_names,
            "plans": [
                {"name": name, "games": np.flatnonzero(games).tolist()}
                for name, games in zip(
                    scenario.plan_names, catalog.covers[catalog.plans], strict=True
                )
            ],
            "priceTypes": [
                {"name": each.name, "discount": each.discount, "hasPrices": bool(each.prices)}
                for each in scenario.price_types
            ],
            "points": scenario.price_points,
            "seats": [
                {"name": name, "point": point, **wedge}
                for name, point, wedge in zip(
                    self.market.categories, self._point_of, layout.to_dict("records"), strict=True
                )
            ],
            "capacity": self.market.capacity.tolist(),
            "seen": [seen[p].model_dump() if p in seen else None for p in scenario.price_points],
            "segments": [segment.name for segment in scenario.segments],
            "hasSeason": sells_season_tickets(scenario),
            "holdersMayLeave": any(
                each.channel == SEASON and each.has_outside_option for each in scenario.segments
            ),
            "today": self.today.model_dump(),
            "figuresToday": self._figures_today,
            "colours": colour_scales(),
        }

    @cached_property
    def caveats(self) -> list[str]:
        with self._slow:
            return [*caveats_of(self.scenario), *ss.evaluate(self.scenario).notes]

    def _prices(self, draft: Draft) -> np.ndarray:
        """List prices by product and seat category, or every type's if a discount has changed."""
        listed, changed = np.array(draft.prices, float)[:, self._point_of], self._discounts(draft)
        if not draft.discounts:
            return listed
        own = ((1 - changed) * listed).round(2)
        return np.where(np.isnan(changed), self.market.catalog.by_type(listed), own)

    def _discounts(self, draft: Draft) -> np.ndarray:
        """By price type, product and seat category, with NaN where the terms are today's."""
        types = self.market.catalog.price_types
        changed = np.full((len(types), *self.market.prices.shape), np.nan)
        for name, grid in draft.discounts.items():
            changed[types.index(name)] = np.array(grid, float)[:, self._point_of]
        return changed

    def _holders(self, flow: Flow) -> float:
        """Today's holders who buy any plan or, if the scenario names none, all season customers."""
        segments = self.market.scenario.segments
        tickets = flow.sold[:, self.market.catalog.plans].sum(axis=(1, 2))
        customers = tickets / [segment.mean_party for segment in segments]
        holds = [bool(segment.holders) for segment in segments]
        return float(customers[holds].sum() if any(holds) else customers.sum())

    def _segments(self, flow: Flow, prices: np.ndarray) -> list[dict[str, float | None]]:
        """`same_seats` is the change in the cost of what a segment buys at today's prices."""
        before, after = self._today.sold, flow.sold
        paid = self._today.takings.sum(axis=(1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "same_seats": self._today.takings_at(prices).sum(axis=(1, 2)) / paid - 1,
                "tickets": after.sum(axis=(1, 2)) / before.sum(axis=(1, 2)) - 1,
                "revenue": flow.takings.sum(axis=(1, 2)) - paid,
            }
        return [
            {key: finite(values[n]) for key, values in columns.items()} for n in range(len(paid))
        ]

    def _broken(self, draft: Draft) -> list[dict[str, Any]]:
        """Each broken constraint, with its cells as pairs of product and price point."""
        policy = self.policies.of_the_form(draft)
        # Attendance is at hand, and checking it again would need the shared evaluator.
        policy["constraints"].pop("min_total_attendance", None)
        table = broken_constraints(self.scenario, policy, self.price_list(draft))
        shown = (
            self.market.products
            if sells_season_tickets(self.scenario)
            else self.scenario.game_names
        )
        products = {name: number for number, name in enumerate(shown)}
        points = {name: number for number, name in enumerate(self.scenario.price_points)}
        found: dict[str, dict[str, Any]] = {}
        for name, key, point, game in table.to_numpy().tolist():
            if game in products:
                entry = found.setdefault(name, {"key": key, "name": name, "cells": []})
                entry["cells"].append([products[game], points[point]])
        return list(found.values())


def fingerprint_of(scenario: ss.Scenario) -> str:
    return digest(ss.__version__ + scenario.model_dump_json())


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def finite(value: float) -> float | None:
    """JSON has no NaN, so a figure that does not exist is null."""
    return float(value) if math.isfinite(value) else None
