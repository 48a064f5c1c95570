"""The club model's scenario of the coming season, with a forecast of each game's appeal.

The back-test builds the last season again in the same way.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration import assembly
from simstadium.calibration.appeal import AppealForecast, forecast_appeal
from simstadium.calibration.arrivals import Year, fit_arrivals
from simstadium.calibration.discounts import Discounted, at_discounts
from simstadium.calibration.parties import typed_parties
from simstadium.calibration.plans import Plans
from simstadium.calibration.posterior import CurveFit
from simstadium.calibration.replay import NONE, FittedSegment, Replay
from simstadium.calibration.single_games import SingleGames
from simstadium.calibration.visits import Visits
from simstadium.exports import History
from simstadium.exports.audit import Audit
from simstadium.exports.history import Record
from simstadium.exports.venue import Venue
from simstadium.files.labels import match
from simstadium.files.times import DAY
from simstadium.scenario.market import Curve
from simstadium.scenario.schema import ArrivalShares
from simstadium.scenario.terms import nested

_WEEK = 7 * DAY
_LAPSED_PRIOR_WEIGHT = 4  # In holders.
_LEAST_ARRIVED = 0.02


class Lapsing(NamedTuple):
    """This describes the holders of a season segment who lapse and then buy single games."""

    segment: str
    share: float
    standard_error: float
    last_year: float  # How many did, and so are in that segment's size.


class Demand:
    """This holds the fitted plans, visits, and customers who decide on all games at once."""

    def __init__(
        self,
        history: History,
        singles: tuple[SingleGames, CurveFit] | None,
        plans: Plans | None,
        visits: Visits | None,
        lapsed_share: float,
    ) -> None:
        records, self._coming = history.records, history.coming
        self.records, self.singles, self.plans, self.visits = records, singles, plans, visits
        self._last, self._lapsed_share = records[-1], lapsed_share
        self._by_year: dict[int, list[FittedSegment]] = {record.year: [] for record in records}
        if plans:
            self._by_year[self._last.year] += plans.segments
        if singles:
            model, curve = singles
            for sample in model.samples:
                found = model.fitted_segment(sample, curve.power, curve.mode.parameters)
                self._by_year[sample.replay.year].append(found)
        self._arrival_curves: dict[str, tuple[ArrivalShares, float] | None] = {}
        self._arrival_shifts: dict[tuple[int, str], np.ndarray] = {}
        self._discounts: dict[tuple[str, Venue, bool], Discounted | None] = {}
        self.segments = self._by_year[self._last.year]
        self._singles = [found for found in self.segments if not found.is_season]

    @cached_property
    def appeal(self) -> AppealForecast | None:
        """The forecast for the customers who decide on all games at once.

        A game that has not been played shows only the least that its appeal can be, so it counts
        only if that is more than the played games lead one to expect.
        """
        if self.singles is None:
            return None
        curve = self.singles[1]
        purchases = np.concatenate(
            [
                sum(
                    (found.replay.choices.chosen[:, : len(record.venue.games)] != NONE).sum(axis=0)
                    for found in self._by_year[record.year]
                    if not found.is_season
                )
                for record in self._played()
            ]
        )
        sizes = [found.size for found in self._singles]
        effects = [self._past_games(curve.mode.parameters, found.name) for found in self._singles]
        past = [record.venue for record in self._played()]
        mean, variances = np.average(effects, 0, sizes), 1 / (purchases + 0.5)
        is_known = np.concatenate([record.is_played for record in self._played()])
        if is_known.any() and not is_known.all():
            errors = np.diag(np.where(is_known, variances, np.inf))
            expected = forecast_appeal(past, mean, errors, None).weights @ mean
            is_known[-len(expected) :] |= mean[-len(expected) :] > expected
            variances[~is_known] = np.inf
        return forecast_appeal(past, mean, np.diag(variances), self._coming)

    def coefficients(
        self, venue: Venue, appeal: AppealForecast | None, values: np.ndarray | None = None
    ) -> Iterator[tuple[str, dict[str, float]]]:
        """Yield each single-game segment's coefficients, at the mode or at other `values`.

        Without `appeal`, the games are last season's own.
        """
        for found in self._singles:
            own = self._at_list_prices(found.name, venue, appeal, values)
            if (discounted := self._discounted(found, venue, appeal)) is not None:
                own |= {term: own[term] + shift for term, shift in discounted.shifts.items()}
            yield found.name, own

    def _at_list_prices(
        self, name: str, venue: Venue, appeal: AppealForecast | None, values: np.ndarray | None
    ) -> dict[str, float]:
        assert self.singles is not None
        model, curve = self.singles
        values = curve.mode.parameters if values is None else values
        effects = model.effects(values, curve.power, name, self._last.year)
        past = self._past_games(values, name)
        games = past[-len(venue.games) :] if appeal is None else appeal.weights @ past
        return (
            model.tastes(values, name)
            | dict(_at_price_points(effects, self._last.venue, venue))
            | {f"game.{game}": effect for game, effect in zip(venue.games, games, strict=True)}
        )

    def _discounted(
        self, found: FittedSegment, venue: Venue, appeal: AppealForecast | None
    ) -> Discounted | None:
        """Return how price types change a segment, if any of it pays other than the list price."""
        assert self.singles is not None
        if (key := (found.name, venue, appeal is None)) not in self._discounts:
            orders, sizes = found.replay.group.orders, assembly.party_sizes(found)
            parties = typed_parties(self._last, orders, sizes, venue)
            self._discounts[key] = parties and at_discounts(
                self._at_list_prices(found.name, venue, appeal, None),
                parties,
                venue,
                _restrictions(found.replay, venue)[0],
                Curve(**self._curves()["game"]),
                found.replay.choices.price_unit,
            )
        return self._discounts[key]

    @property
    def last_sale(self) -> tuple[float, float]:
        """The time of last season's day 0, and the days for which its single games sold."""
        windows, opens = self._windows(self._last.venue)
        ends = [(self.visits.closes - opens) / DAY] if self.visits else []
        return opens, max([*ends, *(last for _, last in windows.values())], default=0.0)

    def content(self, is_past: bool, audit: Audit) -> dict[str, Any]:
        """Describe the coming season or, without one, a season with the last schedule.

        With `is_past`, it is the last season itself, for the back-test.
        """
        last, coming = self._last, None if is_past else self._coming
        venue, for_sale = (
            (last.venue, last.for_sale) if coming is None else (coming, coming.capacity)
        )
        is_dated, (windows, opens) = self._is_dated(venue), self._windows(venue)
        appeal = None if is_past else self.appeal
        named = dict(self.coefficients(venue, appeal))
        segments = {
            found.name: assembly.segment_content(
                found, venue, windows.get(found.name), *_restrictions(found.replay, venue)
            )
            | _tastes(named[found.name])
            for found in self._singles
        }
        for found in self._singles:
            if (discounted := self._discounted(found, venue, appeal)) is not None:
                segments[found.name] |= discounted.parties.content()
        for name in windows:
            if (curve := self._arrival_curve(name)) is not None:
                first = windows[name][0]
                segments[name] |= {
                    "window": [first, round(first + curve[1], 4)],
                    "arrivals": curve[0].to_dict(),
                }
                audit.assumptions.append(_arrival_note(name, curve[0]))
        assembly.settle_channels(list(segments.values()), audit)
        if self.visits:
            segments |= {each["name"]: each for each in self.visits.content(is_past, opens)}
        if self.plans:
            own = {each["name"]: each for each in self.plans.content(is_past)}
            # The exports' own segments come first.
            segments = {found.name: {} for found in self.segments} | segments | own
        for name, lapsing in ({} if is_past else self.lapsing()).items():
            assert self.plans is not None
            for holders in (segments[each] for each in self.plans.holders_of(name)):
                if holders.get("holders"):
                    share = round(lapsing.share, 4)
                    holders["lapsed"] = {"share": share, "segment": lapsing.segment}
            joined = segments[lapsing.segment]
            joined["size"] = max(joined["size"] - round(lapsing.last_year), joined["size"] // 2)
        opening = _opening(opens, last.venue, venue) if is_dated else None
        content = assembly.venue_content(venue, for_sale, opening)
        assembly.add_seat_details(content["seat_categories"], venue, for_sale)
        return content | {
            "price_curve": self._curves(),
            "segments": list(segments.values()),
        }

    def lapsing(self) -> dict[str, Lapsing]:
        """Estimate each season segment's share of lapsed holders who buy single games.

        Where no lapse was seen, the share comes from the prior.
        """
        if not (self.plans and self._singles):
            return {}
        renewals, curve, found = self.plans.renewals, self.plans.curve, {}
        largest = max(self._singles, key=lambda each: each.size).name
        for name, last in renewals.last.items():
            changes = [change for change in renewals.changes if change.after.group.name == name]
            came = [
                self._lapsed_buyers(change.holders.query("next == ''")["id"], change.after.year)
                for change in changes
            ]
            totals = pd.DataFrame(came, columns=[each.name for each in self._singles]).sum()
            count = (
                sum((change.holders["next"] == "").sum() for change in changes)
                + _LAPSED_PRIOR_WEIGHT
            )
            share = min((totals.sum() + _LAPSED_PRIOR_WEIGHT * self._lapsed_share) / count, 1.0)
            odds = np.exp(renewals.parameters.value(curve.mode.parameters, ("renewing", name)))
            is_recent = bool(changes) and changes[-1].after.year == self._last.year
            last_year = (
                sum(came[-1].values()) if is_recent else share * len(last.group.orders) / (1 + odds)
            )
            segment = str(totals.idxmax()) if totals.any() else largest
            found[name] = Lapsing(
                segment, share, (share * (1 - share) / (count + 1)) ** 0.5, last_year
            )
        return found

    def _lapsed_buyers(self, lapsed: pd.Series, year: int) -> dict[str, float]:
        """Count the lapsed holders who joined each single-game segment.

        Where only buyers are recorded, each stands for several customers.
        """
        earlier = [
            i
            for f in self._by_year.get(year - 1, [])
            if not f.is_season
            for i in f.replay.group.people["id"]
        ]
        known = lapsed[~lapsed.isin(earlier)].unique()
        return {
            found.name: float(
                found.weights
                @ (match(found.replay.group.people["id"].iloc[found.people], known) >= 0)
            )
            for found in self._by_year[year]
            if not found.is_season
        }

    def _is_dated(self, venue: Venue) -> bool:
        has_dates = self._last.has_times and venue.schedule["date"].notna().any()
        return bool(has_dates and (self._singles or self.visits))

    def _windows(self, venue: Venue) -> tuple[dict[str, list[float]], float]:
        """Return the windows of those who come once, and the time of last season's day 0."""
        if self.visits and not self._singles:
            return {}, self.visits.opens
        return assembly.sale_windows(self.segments, self._is_dated(venue))

    def _played(self) -> list[Record]:
        return [r for r in self.records if any(not f.is_season for f in self._by_year[r.year])]

    def _past_games(self, values: np.ndarray, name: str) -> np.ndarray:
        """Return a segment's effect for each past game, had it arrived as in the scenario."""
        assert self.singles is not None
        model, curve = self.singles
        effects = []
        for record in self._played():
            own = model.effects(values, curve.power, name, record.year)
            effects.append(
                [own[f"game.{game}"] for game in record.venue.games]
                + self._arrival_shift(record, name)
            )
        return np.concatenate(effects)

    def _arrival_curve(self, name: str) -> tuple[ArrivalShares, float] | None:
        """Return a segment's arrival curve over all years and its length, if it has one."""
        if name not in self._arrival_curves:
            years = []
            for record in (record for record in self.records if record.has_times):
                segments = self._by_year[record.year]
                windows, opens = assembly.sale_windows(segments)
                for found in (each for each in segments if each.name == name and name in windows):
                    first, last = np.array(windows[name]) * DAY + opens
                    times = found.replay.time[found.people]
                    years.append(
                        Year(record, found.replay.group, first, last, times, found.weights)
                    )
            is_timed = self._last.has_times and bool(years)
            self._arrival_curves[name] = fit_arrivals(years) if is_timed else None
        return self._arrival_curves[name]

    def _arrival_shift(self, record: Record, name: str) -> np.ndarray:
        """Return, by game, the log of the arrivals by its date over those in the scenario."""
        if (record.year, name) not in self._arrival_shifts:
            segments, shift = self._by_year[record.year], np.zeros(len(record.venue.games))
            found = next((each for each in segments if each.name == name), None)
            if found is not None and record.has_times:
                windows, opens = assembly.sale_windows(segments)
                first, last = np.array(windows[name]) * DAY + opens
                closes = record.venue.schedule["date"].fillna(np.inf).to_numpy(float) + DAY
                came = np.greater.outer(closes, found.replay.time[found.people]) @ found.weights
                if found.replay.has_late_buyers:
                    came[:] = found.weights.sum()
                evenly = (closes - first) / max(last - first, 1)
                if (curve := self._arrival_curve(name)) is not None:
                    days, shares = np.array([(0, 0), *curve[0].after_opening]).T
                    evenly = (
                        1 - shares.sum() + np.interp((closes - first) / DAY, days, shares.cumsum())
                    )
                evenly = np.clip(evenly, _LEAST_ARRIVED, 1)
                shift = np.log(np.maximum(came / found.weights.sum(), _LEAST_ARRIVED) / evenly)
            self._arrival_shifts[record.year, name] = shift
        return self._arrival_shifts[record.year, name]

    def _curves(self) -> dict[str, Any]:
        curves = {}
        if self.singles:
            model, curve = self.singles
            offset = assembly.rounded(model.offset(curve.mode.parameters))
            curves["game"] = {"power": curve.power, "at": model.usual_price, "offset": offset}
        elif self.visits:
            curves["game"] = {"power": self.visits.curve.power, "at": self.visits.curve.at}
        return curves | (self.plans.price_curve if self.plans else {})


def _arrival_note(name: str, curve: ArrivalShares) -> str:
    early, late = (sum(share for day, share in pairs if day <= 7) for _, pairs in curve)
    return (
        f"{name}: they do not come evenly, so the scenario has their arrival curve. {early:.0%} "
        "come in their first week"
        + (f", and {late:.0%} wait for the week before a game." if late else ".")
    )


def _tastes(coefficients: dict[str, float]) -> dict[str, Any]:
    spreads = {
        name: value for name, value in coefficients.items() if name.startswith(("var.", "cov."))
    }
    rounded = {n: assembly.rounded(v) for n, v in coefficients.items() if n not in spreads}
    content: dict[str, Any] = {"utility": nested(rounded)}
    if list(spreads) == ["var.keenness"]:
        variance = assembly.rounded(spreads["var.keenness"])
        content["random"] = {"names": ["keenness"], "covariance": [[variance]]}
    elif spreads:
        both = spreads["cov.price.keenness"]
        covariance = np.array(
            [[min(spreads["var.price"], 9), both], [both, spreads["var.keenness"]]]
        )
        content["random"] = {
            "names": ["price", "keenness"],
            "covariance": assembly.rounded_matrix(covariance),
            "lognormal": ["price"],
        }
    return content


def _at_price_points(
    effects: dict[str, float], last: Venue, venue: Venue
) -> Iterator[tuple[str, float]]:
    """Yield last season's effects, apart from its games', under this season's price points."""
    for name, value in effects.items():
        kind, _, key = name.partition(".")
        if kind == "quantity":
            yield from ((f"quantity.{p}", value) for p in venue.point_of[last.point_of == key])
        elif kind != "game":
            yield name, value


def _restrictions(replay: Replay, venue: Venue) -> tuple[np.ndarray, np.ndarray]:
    """Return what a segment may buy, and its ticket limits.

    A new game is treated like last season's of the same name, or else like the least restricted of
    its category, or of all.
    """
    last = replay.choices.venue
    rows, limit = [], np.where(replay.allowed.any(axis=1), replay.parties.limit, 0)
    for name, category in venue.schedule[["game", "category"]].to_numpy():
        alike = (
            np.array(last.games) == name,
            (last.schedule["category"] == category) & bool(category),
            True,
        )
        games = next(
            np.flatnonzero(np.broadcast_to(each, len(last.games))) for each in alike if np.any(each)
        )
        rows.append(games[limit[games].argmax()])
    products = [*rows, *(-1 for _ in venue.plan_kinds)]
    allowed, limit = replay.allowed[products], replay.parties.limit[products]
    stated = replay.group.stated
    if venue is not last:
        seats, named = replay.allowed.any(axis=0), match(venue.products, stated.games or ()) >= 0
        if named.any() or not allowed.any():
            allowed = np.outer(named if named.any() else np.arange(len(named)) < len(rows), seats)
        if isinstance(stated.ticket_limit, dict):
            given = match(venue.products, stated.ticket_limit)
            limit = np.where(given >= 0, np.array([*stated.ticket_limit.values(), 0])[given], limit)
    return allowed, limit


def _opening(last_opened: float, last: Venue, venue: Venue) -> float:
    """Open the sale as long before the first game as last season, or else in the same week."""
    if venue is last:
        return last_opened
    first, before = (each.schedule["date"].min() for each in (venue, last))
    if np.isnan(before):
        return last_opened + (first - last_opened) // (52 * _WEEK) * 52 * _WEEK
    return float(last_opened + first - before)
