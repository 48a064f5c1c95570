"""The visits' part of the club model: the segments of fans who come for one game.

They are all single-game buyers where demand is game by game. Otherwise they are the groups and the
further purchases, which are not a customer's one choice of a game.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simstadium.calibration import assembly
from simstadium.calibration.appeal import AppealForecast, forecast_appeal
from simstadium.calibration.backtest import SegmentSales
from simstadium.calibration.nested_logit import NestedFit, NestedLogit
from simstadium.calibration.party_kinds import kinds_of
from simstadium.calibration.posterior import (
    OUTSIDE_OPTION_SD,
    Evidence,
    basis_of,
    doubt_of,
    sampled,
)
from simstadium.calibration.seat_choice import MASSES
from simstadium.calibration.settings import Settings
from simstadium.calibration.thin_sections import shrunk
from simstadium.calibration.uncertainty import DRAWS_FOR_ERRORS, Response, estimate_table
from simstadium.calibration.visit_replay import replay_visits
from simstadium.errors import listing
from simstadium.exports import History
from simstadium.exports.history import Record
from simstadium.exports.venue import Venue
from simstadium.files.times import DAY
from simstadium.scenario import Market
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.market import Curve
from simstadium.scenario.terms import nested
from simstadium.scenario.values import VISIT

LEAD_TIME_SD = 0.15
"""The assumed deviation of the log of how long before a game fans come, from season to season."""

ZONE_SD = 0.1
"""The assumed deviation of the log of a price point's share of demand, from season to season."""

SWITCHING_SD = 0.1
"""The assumed deviation of the log of how readily price moves fans between seats, against the fit.
Its own error is far smaller, but leaves out the tastes' shape and when prices changed."""

TEST_SD = 0.05
"""The assumed deviation of the log of the lasting response to price from that in a test's weeks."""


class Visits:
    """The fitted demand of fans who come for one game.

    Last season's sale ran from the time `opens` to `closes`. `from_data` is the share of each
    segment's elasticity that the sales show.
    """

    def __init__(
        self, model: NestedLogit, coming: Venue | None, settings: Settings, are_extras: bool
    ) -> None:
        self._model, self._fit, self._replay = model, model.own, model.replay
        self._price_unit, self._are_extras = settings.price_unit, are_extras
        self._last, games = self._replay.records[-1], self._replay.games
        self._is_last = (games["year"] == games["year"].max()).to_numpy()
        self._venue, self.appeal = coming or self._last.venue, _appeal(model, coming)
        self.names, self.curve = self._replay.kinds.names, self._fit.choice.curve
        own = games[self._is_last]
        self.opens, self.closes = float(own["opens"].min()) * DAY, float(own["closes"].max()) * DAY
        self.from_data = dict(zip(self.names, model.share_from_data().tolist(), strict=True))
        self.converged = self._fit.mode.converged
        self.tested_games = int(self._replay.is_tested.sum())

    @property
    def sales(self) -> list[SegmentSales]:
        """What each segment bought in the last season."""
        orders, model = self._replay.kinds.orders[-1], self._model
        orders = orders.assign(order=orders.index, person=orders["who"]).drop_duplicates("order")
        label = "mixed nested logit" if model.has_tastes else "nested logit"
        return [
            SegmentSales(name, orders[orders["kind"] == kind], int(size), "assumed", label, [name])
            for kind, (name, size) in enumerate(
                zip(self.names, self._fit.buying.visitors, strict=True)
            )
        ]

    def as_sold(self, record: Record) -> Record:
        """Return a record whose list prices are the means of those that its buyers were offered."""
        replay, prices = self._replay, record.venue.prices.copy()
        if self._are_extras or record not in replay.records:
            return record
        zone = replay.zone[replay.places(record.venue)]
        games = replay.games.index[replay.games["year"] == replay.records.index(record)]
        weights = self._fit.choice.bought[:, None] * replay.open_zones
        for product, own in enumerate(replay.situations["game"] == game for game in games):
            total, seen = (weights * replay.list_prices)[own].sum(axis=0), weights[own].sum(axis=0)
            np.divide(total[zone], seen[zone], prices[product], where=seen[zone] > 0)
        return replace(record, venue=replace(record.venue, prices=prices.round(2)))

    def widen(self, prices_seen: dict[str, Any]) -> None:
        """Add to each price point's range the prices to which it moved during a sale."""
        replay, seats = self._replay, self._venue.categories
        for point, zone in zip(
            seats["price_point"], replay.zone[replay.places(self._venue)], strict=True
        ):
            prices = [
                *prices_seen[point]["game"],
                *replay.list_prices[replay.open_zones[:, zone], zone].round(2),
            ]
            prices_seen[point]["game"] = [float(min(prices)), float(max(prices))]

    def content(self, is_past: bool, day_0: float) -> list[dict[str, Any]]:
        """Describe the segments of the coming season or, with `is_past`, of the last one.

        `day_0` is the time from which the scenario counts last season's days.
        """
        venue = self._last.venue if is_past else self._venue
        games, described = self._replay.games[self._is_last], []
        first = round(max(self.opens - day_0, 0) / DAY, 4)
        days = games["closes"] - games["opens"]
        is_dated = self._last.has_times and venue.schedule["date"].notna().any()
        length = float(days.max() if is_dated else days.median())
        for kind, (name, own) in enumerate(self._coefficients(is_past, self._fit.mode.parameters)):
            arrivals, spread = self._fit.arrivals[kind], own.pop("var.price", 0)
            end = max([length, *(day for day, _ in arrivals["after_opening"])])
            segment = {
                "name": name,
                "channel": VISIT,
                "size": int(self._fit.buying.visitors[kind]),
                "window": [first, round(first + end, 4)],
                "arrivals": arrivals if self._last.has_times else None,
                "nest": assembly.rounded(own.pop("nest")),
                "utility": nested({term: assembly.rounded(value) for term, value in own.items()}),
            }
            if spread:
                variance = [[assembly.rounded(spread)]]
                segment["random"] = {
                    "names": ["price"],
                    "covariance": variance,
                    "lognormal": ["price"],
                }
            parties = self._replay.kinds.parties(kind, self._fit.class_shares, venue.price_types)
            described.append(segment | parties)
        return described

    def doubts(self) -> Iterator[dict[str, Any]]:
        venue, appeal = self._venue, self.appeal
        model, names = self._model, self.names
        who = "groups and further buyers" if self._are_extras else "single-game buyers"

        def numbers(power: float, values: np.ndarray) -> dict[str, float]:
            curve = {} if self._are_extras else {"price_curve.game.power": power}
            return curve | self._numbers(model.fits[power], values)

        def together(name: str, kind: str, **deviations: float) -> dict[str, Any]:
            shifts = np.repeat(list(deviations.values()), len(names))
            return {
                "name": name,
                "kind": kind,
                "names": [f"{segment}: {key}" for key in deviations for segment in names],
                "covariance": assembly.rounded_matrix(np.outer(shifts, shifts)),
            }

        kind = Evidence(model.curves, self.from_data).kind
        yield doubt_of(f"{who}' choice among seats", kind, model.curves, numbers)
        # After a test, the posterior already allows for the bias of the other evidence.
        assumed = TEST_SD if self.tested_games else OUTSIDE_OPTION_SD
        nest = float(np.hypot(self._fit.nest.sd, assumed / max(self._fit.growth, 0.5)))
        yield together(f"how far higher prices keep {who} at home", kind, nest=nest)
        if self._are_extras:  # The other buyers' doubts about appeal apply to them too.
            return
        yield together(
            "how readily buyers change seats", "form", price=SWITCHING_SD, nest=-SWITCHING_SD
        )
        yield self._doubt_of_size()
        if self._last.has_times:
            yield together("the booking curve", "appeal", lead_time=LEAD_TIME_SD)
        yield appeal.doubt(venue.games)
        seats = venue.categories["name"]
        zones = np.equal.outer(venue.point_of, venue.point_of) * ZONE_SD**2
        shares = zones + np.diag(1 / (self._replay.orders_in(venue) + 1))
        yield {
            "name": "the seats' appeal",
            "names": [f"seat_category.{seat}" for seat in seats],
            "covariance": assembly.rounded_matrix(self._fit.buying.nest**2 * shares),
        }

    def estimates(self) -> pd.DataFrame:
        """List the coming season's coefficients, with their standard errors."""
        fit, venue, appeal = self._fit, self._venue, self.appeal

        def named(values: np.ndarray) -> Iterator[tuple[str, dict[str, float]]]:
            return self._coefficients(False, values[:-1], float(np.exp(values[-1])))

        draws = sampled(fit.mode, DRAWS_FOR_ERRORS)
        moved = (draws - fit.mode.parameters)[:, fit.choice.price_places] @ self._model.weights
        nests = fit.nest_by_price * moved + fit.nest.sd * np.resize([1, -1], len(draws))
        unknown = appeal.variances(venue.games)
        return estimate_table(
            named, np.append(fit.mode.parameters, 0), np.column_stack([draws, nests]), unknown
        )

    def responses(self, market: Market) -> Iterator[Response]:
        """Measure each segment's elasticity in a market of the coming season."""
        names = [segment.name for segment in market.scenario.segments]
        for name in self.names:
            elasticity = UnconstrainedDemand(market, names.index(name)).elasticity()
            yield Response(name, "elasticity", basis_of(self.from_data[name]), elasticity)

    def notes(self) -> Iterator[str]:
        """Yield what the fit assumes."""
        model, names = self._model, listing(self.names)
        if self._are_extras:
            yield (
                f"{names}: these purchases are not a customer's one choice of a game, so they are "
                "fitted as fans who come for one game."
            )
        yield (
            f"{names}: sales do not show who came and bought nothing. About "
            f"{np.exp(model.buying_share.mean):.0%} are assumed to buy, and fewer where the "
            "busiest game needs a larger market. If you know better, set buying_share under "
            "[priors] in fit.toml."
        )
        if not model.prices_varied:
            yield (
                f"{names}: no price varied enough for the same people and the same seats to show "
                "their response. Differences between zones and between price types do not count."
            )
        if not self._are_extras:
            yield (
                "Each order is fitted at the prices and the seats that it faced. Few seats being "
                "left is given no effect of its own, since that cannot be told from buying late."
            )

    def warnings(self) -> Iterator[str]:
        if not self.converged:
            yield (
                f"{listing(self.names)}: the fit did not converge. Look at the back-test before "
                "trusting it."
            )

    def _numbers(self, fit: NestedFit, values: np.ndarray) -> dict[str, float]:
        """Return what shapes the response to price, on the scales on which doubts shift it."""
        _, _, coefficients, spread = fit.choice.parts(values)
        moved = (values - fit.mode.parameters)[fit.choice.price_places] @ self._model.weights
        found = {}
        for name, coefficient in zip(self.names, coefficients, strict=True):
            found[f"{name}: price"] = float(np.log(coefficient))
            found[f"{name}: nest"] = fit.nest.mean + fit.nest_by_price * moved
            found |= {f"{name}: var.price": spread**2} if spread else {}
        return found

    def _doubt_of_size(self) -> dict[str, Any]:
        """Describe markets of other sizes, each with the tastes that then explain the sales."""

        def numbers(fit: NestedFit) -> pd.Series:
            sizes = zip(self.names, np.log(fit.buying.visitors), strict=True)
            own = {f"{name}: size": size for name, size in sizes}
            return pd.Series(own | self._numbers(fit, fit.mode.parameters))

        usual = numbers(self._fit)
        return {
            "name": "how many come and do not buy",
            "kind": "form",
            "names": usual.index.tolist(),
            "standard_errors": [0.0] * len(usual),
            "rivals": [
                {
                    "name": f"{share:.0%} buy",
                    "chance": 0.3333,
                    "shifts": (numbers(fit) - usual).map(assembly.rounded).tolist(),
                }
                for share, fit in self._model.other_markets().items()
            ],
        }

    def _coefficients(
        self, is_past: bool, values: np.ndarray, factor: float = 1.0
    ) -> Iterator[tuple[str, dict[str, float]]]:
        """Yield each segment's numbers, with the nest at a multiple of its estimate."""
        venue = self._last.venue if is_past else self._venue
        choice, buying, names = self._fit.choice, self._fit.buying, venue.categories["name"]
        seats, zones, coefficients, spread = choice.parts(values)
        place, nest = self._replay.places(venue), buying.nest * factor
        effects = (
            seats[place]
            + (zones + coefficients[:, None] * choice.anchors)[:, self._replay.zone[place]]
        )
        if not self._are_extras:
            effects = shrunk(effects, venue, self._replay.orders_in(venue))
        for name, own, coefficient, past in zip(
            self.names, nest * effects, coefficients, buying.appeal, strict=True
        ):
            games = past[self._is_last] if is_past else self.appeal.weights @ past
            yield (
                name,
                (
                    {"price": -nest * coefficient * self._price_unit, "nest": nest}
                    | ({"var.price": spread**2} if spread else {})
                    | {"keenness": own.mean() + games.mean()}
                    | {
                        f"game.{g}": e
                        for g, e in zip(venue.games, games - games.mean(), strict=True)
                    }
                    | {
                        f"seat_category.{s}": e
                        for s, e in zip(names, own - own.mean(), strict=True)
                    }
                ),
            )


def fit_visits(
    history: History, settings: Settings, are_extras: bool, curve: Curve | None = None
) -> Visits | None:
    """Fit all single-game orders or only the extra ones, or return None if there were none lately.

    With a `curve`, no other is tried.
    """
    chosen = [
        (
            r.orders["is_extra"] if are_extras else r.orders["product"] < len(r.venue.games)
        ).to_numpy()
        for r in history.records
    ]
    if not chosen[-1].any():
        return None
    years = [n for n, own in enumerate(chosen) if own.any()]
    records, chosen = [history.records[n] for n in years], [chosen[n] for n in years]
    replay = replay_visits(records, kinds_of(records, chosen, are_extras))
    return Visits(NestedLogit(replay, settings, curve), history.coming, settings, are_extras)


def _appeal(model: NestedLogit, coming: Venue | None) -> AppealForecast:
    replay, buying = model.replay, model.own.buying
    orders, change = (
        np.bincount(replay.situations["game"], buying.met * each, len(replay.games)) + 1e-9
        for each in (buying.chances @ MASSES, buying.change(1))
    )
    errors = np.diag(np.minimum((orders + 0.5) / change**2, 1e6))  # A Poisson count's, in log odds.
    past = [record.venue for record in replay.records]
    return forecast_appeal(past, model.weights @ buying.appeal, errors, coming)
