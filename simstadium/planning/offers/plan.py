"""A new plan, whose buyers are new, or leave another plan, or would have bought single games.

Today's plan buyers get it as one more choice. The rest of its take-up is a segment of its own, and
what they would have bought singly is taken off the demand for its games.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from simstadium.errors import InputError, placed
from simstadium.evaluation import Evaluator
from simstadium.evaluation.evaluator import DEFAULT_SEED
from simstadium.evaluation.flow import Flow
from simstadium.planning.offers.design import (
    Design,
    Effect,
    Outcome,
    Range,
    Values,
    shifted_market,
    shifted_scenario,
    with_name_known,
)
from simstadium.planning.offers.statement import NewPlan
from simstadium.scenario import SEASON, Market, Scenario, market_of, priors
from simstadium.scenario.checks import doubtful_numbers
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.schema import Segment

OTHER_PLAN = (0.5, 1.5)  # Assumed: the multiples of what a like plan draws, between which it will.
LOOKING = 4  # Assumed: those who consider it, as a multiple of the highest take-up.

_CLOSED = -50.0  # A utility at which nobody buys.
_FEW = 1e-6  # As good as no share, with a finite log.
_MOST_SWITCHING = 0.95
_ROUNDS, _CLOSE = 30, 1e-3
_GAME_SHIFTS = np.array([0, -0.03, -0.1, -0.25, -0.5, -1, -2, -4, -8])


class PlanDesign(Design):
    """A plan whose ranges hold at the prices in `market`, and which sells at `prices`."""

    def __init__(self, today: Market, stated: NewPlan, place: str, games: Sequence[str]) -> None:
        self.name, self.games, self._stated, self._today = stated.name, list(games), stated, today
        scenario, self._buyers = today.scenario, f"{stated.name[:80]} (newcomers)"
        self._is_in = np.isin(scenario.game_names, games)
        self.ranges = self._ranges(place)
        self.usual_discount = self._usual_discount()
        usual = stated.prices if self.usual_discount is None else self.list_at(self.usual_discount)
        with placed(place):
            self._adopt(market_of(self._arranged(usual)))
        # Markets are drawn around its own, so that should have about the right buyers.
        start = {n: s for n, s in self._of_plans(self.middle).items() if ": plan." in n}
        self._adopt(market_of(shifted_scenario(self.market.scenario, start)))
        self.charge(
            stated.prices or (usual if stated.discount is None else self.list_at(stated.discount))
        )
        if (self._value_traded(self.middle) > self._single_sales[0])[self._is_in].any():
            raise InputError(
                f"{place}.from_singles: with this take-up, that is more than all the single "
                "tickets for one of its games. Lower it, or lower take_up."
            )
        self.notes = self._notes()

    def list_at(self, discount: float) -> dict[str, float]:
        """Return its price in each price point at this discount, as round as today's prices."""
        sums = _sums(self._today.scenario, self.games)
        digits = 2 if (self._today.prices[self._today.catalog.games] % 1).any() else 0
        return {point: round((1 - discount) * total, digits) for point, total in sums.items()}

    def charge(self, prices: dict[str, float]) -> None:
        """Sell it at these prices by price point, which may differ from those of the ranges."""
        self.price_list, self.prices = prices, self.market.prices.copy()
        self.prices[self._row] = [
            prices[s.price_point] for s in self.market.scenario.seat_categories
        ]
        there = UnconstrainedDemand(replace(self.market, prices=self.prices), -1)
        self._price_effect = there.shares()[0] / self._newcomers.shares().sum()  # [category]

    def withdrawn(self, market: Market) -> Market:
        return shifted_market(market, {f"plan.{self.name}": _CLOSED}, self._numbers)

    def on_sale(self, market: Market, values: Values) -> Market:
        return shifted_market(market, self._shifts(values), self._numbers)

    def responses(self) -> np.ndarray:
        return np.linspace(0, max(2 * self.ranges["take_up"].high, 1), 13)

    def new_buyers(self, outcome: Outcome) -> float:
        return float((self._plan_buyers(outcome.after) - self._plan_buyers(outcome.before)).sum())

    def displaced(self) -> np.ndarray:
        lost = self.outcome(self.middle).before.tickets - self._with_singles_as_today().tickets
        return lost.sum(axis=1)[self.market.catalog.games]

    def effects(self) -> list[Effect]:
        catalog, scenario = self.market.catalog, self.market.scenario
        outcome, crowded = self.outcome(self.middle), self._with_singles_as_today()
        before, after = outcome
        buyers = self._plan_buyers(after) - self._plan_buyers(before)
        seats = (after.tickets - before.tickets).sum(axis=1) * catalog.covers.sum(axis=1)
        revenue = (after.takings - before.takings).sum(axis=(0, 2))
        # Whoever buys it is counted with its mean party and price.
        each = np.array([seats[self._row], revenue[self._row]]) / max(buyers[self._row], 1e-9)
        effects = [Effect("New plan buyers", buyers.sum(), *(buyers.sum() * each))]
        for row in range(catalog.game_count, len(catalog.covers)):
            if row != self._row and before.tickets[row].any():
                name = self.market.products[row]
                way = np.sign(catalog.covers[row].sum() - len(self.games))
                verb = {1: "Trade down", 0: "Switch", -1: "Trade up"}[way]
                label = (scenario.season_name or "the season") if name == SEASON else name
                net = [seats[row], revenue[row]] - buyers[row] * each
                effects.append(Effect(f"{verb} from {label}", -buyers[row], *net))
        for label, first, second in (
            ("Trade up from single games", crowded, after),
            ("Seats taken from or freed for others", before, crowded),
        ):
            tickets = (second.tickets - first.tickets)[catalog.games].sum()
            takings = (second.takings - first.takings)[:, catalog.games].sum()
            effects.append(Effect(label, math.nan, tickets, takings))
        return effects

    def content(self) -> dict[str, Any]:
        shifts = self._shifts(self.middle)
        content = shifted_scenario(self.market.scenario, shifts).to_dict()
        for point, price in self.price_list.items():
            content["prices"][point][self.name] = price
        # Each range moves the numbers as its first standard deviation does, within reason.
        moved = [self._shifts(self.middle | {key: each.at(1)}) for key, each in self.ranges.items()]
        loadings = np.array([[own[name] - shifts[name] for name in shifts] for own in moved])
        loadings = np.pad(loadings.clip(-1, 1), (0, 1))
        loadings[-1, -1] = priors.of_log_size(priors.SEASON_ELASTICITY).sd
        doubt = {
            "name": f"the assumed take-up of {self.name}"[:100],
            "kind": "prior",
            "names": [*shifts, f"{self._buyers}: price"],
            "covariance": (loadings.T @ loadings).tolist(),
        }
        return content | {"doubts": [*content.get("doubts", ()), doubt]}

    # What is assumed.

    def _ranges(self, place: str) -> dict[str, Range]:
        stated, today = self._stated, self._today
        wanted, factor = single_demand(today), 1.0
        if stated.like or stated.size:
            usual = today.catalog.covers[today.products.index(stated.like or SEASON)]
            factor = wanted[self._is_in].mean() / wanted[usual].mean() if wanted[usual].any() else 1
        source = "stated, scaled to its games" if stated.size else "stated"
        ranges = {}
        for key, most in ("take_up", math.inf), ("switching", _MOST_SWITCHING):
            if own := getattr(stated, key):
                ends = np.multiply(sorted(own), factor if stated.size else 1)
            else:
                ends = np.multiply(OTHER_PLAN, factor * self._borrowed(place)[key])
            low, high = np.minimum(ends, most).tolist()
            ranges[key] = Range(low, high, source if own else f"like {stated.like}", most=most)
        low, high = sorted(stated.from_singles or (0.0, 1.0))
        source = "stated" if stated.from_singles else "not stated, so anything"
        return ranges | {"from_singles": Range(low, high, source)}

    def _borrowed(self, place: str) -> dict[str, float]:
        """Return what the plan that it is like draws in a season from those who do not hold it."""
        like, new, left, others = self._stated.like, 0.0, 0.0, 0.0
        for number, segment in enumerate(self._today.scenario.segments):
            if segment.channel == SEASON and not (segment.holders and segment.held_plan == like):
                demand = UnconstrainedDemand(self._today, number)
                is_like = np.array(self._today.products)[demand.products] == like
                without = (
                    segment.size * demand.shares_with(_CLOSED * is_like[:, None])[~is_like].sum()
                )
                sold = segment.size * demand.shares().sum(axis=1)
                new, left = new + sold.sum() - without, left + without - sold[~is_like].sum()
                others += without
        if new + left < _FEW:
            raise InputError(
                f'{place}.like: in the scenario, "{like}" wins no buyers that it does not have. '
                "Remove this, and state take_up, switching and from_singles."
            )
        return {"take_up": max(new, 0.0), "switching": left / max(others, _FEW)}

    def _usual_discount(self) -> float | None:
        """Return the discount at which the ranges hold, or None if that is at its stated prices."""
        stated, today = self._stated, self._today
        if not stated.like:
            return stated.discount if stated.take_up_at is None else stated.take_up_at
        row = today.products.index(stated.like)
        singly = today.catalog.covers[row] @ today.prices[today.catalog.games]
        return float(1 - today.prices[row].sum() / singly.sum())

    def _notes(self) -> list[str]:
        stated, notes = self._stated, []
        if stated.like or stated.size:
            usual = f"those of {stated.like}" if stated.like else "the average game"
            notes.append(
                "Take-up and switching are taken to be in proportion to the single-game demand "
                f"for its games, against {usual}. The ranges that are shown allow for that."
            )
        if (self.prices != self.market.prices).any() or (
            stated.discount is None and not stated.prices
        ):
            notes.append(
                f"The ranges hold at a discount of {self.usual_discount:.0%}. At any other, its "
                "buyers respond to price as the scenario's plan buyers do."
            )
        return [
            *notes,
            "Its newcomers choose seats as other new plan buyers do, in parties of "
            f"{self._parties[-1]:.1f} on average. Those who switch come from every plan alike.",
            "Only next season counts: not what newcomers renew, or what those who trade down "
            "would have renewed.",
        ]

    # The scenario, arranged for the plan.

    def _arranged(self, prices: dict[str, float]) -> dict[str, Any]:
        scenario = self._today.scenario
        content = with_name_known(scenario, self.name)
        content["plans"] = [*content.get("plans", ()), {"name": self.name, "games": self.games}]
        for point, price in prices.items():
            content["prices"][point][self.name] = price
        for segment, own in zip(scenario.segments, content["segments"], strict=True):
            if segment.plans:
                own["plans"].append(self.name)
            if segment.holders and not scenario.plans:  # Those who switch keep their seats.
                own["utility"]["same_seats"] = segment.utility.held
        number, seats = usual_plan_buyers(self._today)
        model = scenario.segments[number]
        market = market_of(content)
        felt_prices = market.curves.felt(market.prices)[-2] / scenario.price_unit
        slope = model.utility.price
        if model.channel != SEASON or slope >= 0:
            size = math.exp(priors.of_log_size(priors.SEASON_ELASTICITY).mean)
            slope = -size / max(seats @ felt_prices, _FEW)
        appeal = np.log(np.maximum(seats, _FEW)) - slope * felt_prices
        newcomers = {
            "name": self._buyers,
            "channel": SEASON,
            "size": max(math.ceil(LOOKING * self.ranges["take_up"].high), LOOKING),
            "quantity": self._stated.quantity or model.party_sizes,
            "plans": [self.name],
            "utility": {
                "price": slope,
                "season": 0.0,
                "seat_category": dict(zip(self._today.categories, appeal.tolist(), strict=True)),
            },
        }
        return content | {"segments": [*content["segments"], newcomers]}

    def _adopt(self, market: Market) -> None:
        self.market, self._row = market, market.products.index(self.name)
        *segments, _ = market.scenario.segments
        self._numbers = doubtful_numbers(market.scenario)
        self._parties = np.array([segment.mean_party for segment in market.scenario.segments])
        self._newcomers = UnconstrainedDemand(market, -1)
        self._choosers = [
            (segment, UnconstrainedDemand(market, number))
            for number, segment in enumerate(segments)
            if segment.channel == SEASON
        ]

    # The shifts of utility that give it the assumed buyers.

    def _shifts(self, values: Values) -> dict[str, float]:
        return self._of_plans(values) | self._of_games(values)

    def _of_plans(self, values: Values) -> dict[str, float]:
        switching = max(values["switching"], _FEW)
        found = [self._switched(segment, demand, switching) for segment, demand in self._choosers]
        won = sum(
            s.size * gained for (s, _), (*_, gained) in zip(self._choosers, found, strict=True)
        )
        if won > values["take_up"]:  # One more choice keeps some who would have had no plan.
            found = [
                self._switched(segment, demand, switching, gained * values["take_up"] / won)
                for (segment, demand), (*_, gained) in zip(self._choosers, found, strict=True)
            ]
        shifts = {}
        for (segment, _), (of_plan, of_all, _) in zip(self._choosers, found, strict=True):
            shifts[f"{segment.name}: plan.{self.name}"] = of_plan
            if segment.has_outside_option:
                shifts[f"{segment.name}: season"] = of_all
        rest = (values["take_up"] - won) / self.market.scenario.segments[-1].size
        odds = logit(np.clip([rest, self._newcomers.shares().sum()], _FEW, 1 - _FEW))
        return shifts | {f"{self._buyers}: plan.{self.name}": float(odds[0] - odds[1])}

    def _switched(
        self,
        segment: Segment,
        demand: UnconstrainedDemand,
        share: float,
        gained: float | None = None,
    ) -> tuple[float, float, float]:
        """Find the plan's utility at which it takes this share of a segment's other plans.

        Also return the utility to add to all plans, so that any stated share of the segment is
        `gained` from buying nothing, and that share.
        """
        is_new = (demand.products == self._row)[:, None]
        today, of_plan, of_all = demand.shares_with(_CLOSED * is_new).sum(), 0.0, 0.0
        for _ in range(_ROUNDS):
            shares = demand.shares_with(of_plan * is_new + of_all)
            new, total = (shares * is_new).sum(), shares.sum()
            more = max(total - today, 0.0) if gained is None else gained
            if gained is None:
                step = logit(share) - logit(np.clip(1 - (total - new) / today, 1e-12, 1 - 1e-12))
                lift = 0.0
            else:
                wanted = (share * today + more) / (today + more)
                step = logit(wanted) - logit(np.clip(new / total, 1e-12, 1 - 1e-12))
                lift = float(np.subtract(*logit(np.clip([today + more, total], _FEW, 1 - _FEW))))
            if max(abs(step), abs(lift)) < _CLOSE:
                break
            of_plan, of_all = of_plan + segment.nest * float(step), of_all + lift
        return of_plan, of_all, float(more)

    def _of_games(self, values: Values) -> dict[str, float]:
        sales, traded = self._single_sales, self._value_traded(values)
        return {
            name: float(np.interp(traded[n] - sales[0, n], -sales[:, n], _GAME_SHIFTS))
            for n in np.flatnonzero(self._is_in & (sales[0] > 0))
            for name in [f"game.{self.market.products[n]}"]
        }

    def _value_traded(self, values: Values) -> np.ndarray:
        """Return by game what the newcomers would have paid singly for the same seats."""
        tickets = values["take_up"] * values["from_singles"] * self._parties[-1]
        return tickets * self.market.prices[self.market.catalog.games] @ self._price_effect

    @cached_property
    def _single_sales(self) -> np.ndarray:
        """The value of the single tickets wanted, by shift of utility and game."""
        return _wanted(self._today, _GAME_SHIFTS, self._today.prices)

    def _with_singles_as_today(self) -> Flow:
        market = self.on_sale(self.market, self.middle | {"from_singles": 0.0})
        return Evaluator(market, DEFAULT_SEED).flow(self.prices)

    def _plan_buyers(self, flow: Flow) -> np.ndarray:
        buyers = flow.sold.sum(axis=2).T @ (1 / self._parties)
        return buyers * (np.arange(len(buyers)) >= self.market.catalog.game_count)


def usual_plan_buyers(market: Market) -> tuple[int, np.ndarray]:
    """Return the segment most like a new plan's buyers, and its shares of the seat categories."""
    ranks = [
        (segment.size > 0, segment.channel == SEASON, not segment.holders, segment.size)
        for segment in market.scenario.segments
    ]
    number = ranks.index(max(ranks))
    seats = UnconstrainedDemand(market, number).shares().sum(axis=0)
    return number, seats / seats.sum()


def single_demand(market: Market) -> np.ndarray:
    """Return the single tickets wanted for each game, if there were seats for all."""
    return _wanted(market, np.zeros(1), np.ones(market.prices.shape))[0]


def _wanted(market: Market, shifts: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """Add up the `worth` of the single tickets wanted, by shift of utility and game."""
    total = np.zeros((len(shifts), market.catalog.game_count))
    for number, segment in enumerate(market.scenario.segments):
        if segment.channel != SEASON:
            demand, tickets = UnconstrainedDemand(market, number), segment.size * segment.mean_party
            for row, shift in zip(total, shifts, strict=True):
                own = demand.shares_with(shift) * worth[demand.products]
                row[demand.products] += tickets * own.sum(axis=1)
    return total


def _sums(scenario: Scenario, games: Sequence[str]) -> dict[str, float]:
    chosen = [game.priced_as for game in scenario.games if game.name in games]
    return {point: sum(own[name] for name in chosen) for point, own in scenario.prices.items()}
