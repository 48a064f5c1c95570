"""Season tickets: who came back at what change in price, and who joined.

Holders choose among renewing, moving and lapsing, and new buyers among the categories with room.
Both are logits with one price coefficient for the segment. With one year, all rests on priors.
"""

from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from simstadium.calibration.posterior import BETWEEN_SEGMENTS, Parameters
from simstadium.calibration.replay import NONE, Replay
from simstadium.calibration.settings import Settings
from simstadium.choice.grouped_logit import GroupedChoices, GroupedLikelihood, Mode, posterior_mode
from simstadium.exports.audit import Audit
from simstadium.files.labels import match
from simstadium.scenario.market import Curve
from simstadium.scenario.priors import Normal

PROSPECTS = 4
"""The people assumed to consider joining for each who does, unless a size is stated."""

YEAR = 0.2
"""The assumed deviation of a year's effect on the log odds of renewing, or of joining."""

_SEAT, _VAGUE = 0.3, 1.5  # Prior deviations: of a category's effect on renewal, and of the others.
_MOVING = 0.02  # The share of returning holders that is expected to change seats.
_FEWEST_RETURNING = 0.1  # With fewer, ids are taken to change from year to year.


def holdings(replay: Replay) -> pd.DataFrame:
    """List a season segment's buyers, with `id`, `seat` category, `tickets` and `choice_set`."""
    orders, choices = replay.group.orders, replay.choices
    met = pd.Series(choices.choice_set[:, -1], choices.person)
    return pd.DataFrame(
        {
            "id": replay.group.people["id"].to_numpy(object)[orders["person"]],
            "seat": choices.venue.categories["name"].to_numpy(object)[orders["seat"]],
            "tickets": orders["tickets"].to_numpy(),
            "choice_set": met[orders["person"]].to_numpy(),
        }
    )


class Turnover(NamedTuple):
    """This records who renewed, lapsed and joined in one segment from one year to the next."""

    after: Replay
    holders: (
        pd.DataFrame
    )  # Last year's `holdings`, with the `next` seat, which is blank if they lapsed.
    new: pd.DataFrame


def turnovers(seasons: list[Replay], audit: Audit) -> list[Turnover]:
    """Find the turnover between consecutive years whose customers can be recognised."""
    years: dict[int, dict[str, Replay]] = {}
    for replay in seasons:
        years.setdefault(replay.year, {})[replay.group.name] = replay
    found = []
    for first, second in pairwise(years):
        before, after = ({n: holdings(r) for n, r in years[y].items()} for y in (first, second))
        old, new = (
            pd.concat(t.values()).query("id != ''").drop_duplicates("id") for t in (before, after)
        )
        returning = (match(old["id"], new["id"]) >= 0).sum() / sum(map(len, before.values()))
        if second != first + 1 or returning < _FEWEST_RETURNING:
            cause = "a year is missing" if second != first + 1 else "hardly any holder's id recurs"
            audit.warnings.append(f"Renewals from {first} to {second} are not known, as {cause}.")
            continue
        for name in (name for name in before if name in after):
            holders = before[name].query("id != ''")
            seats = np.append(new["seat"].to_numpy(object), "")[match(holders["id"], new["id"])]
            joined = after[name][match(after[name]["id"], old["id"]) < 0]
            found.append(Turnover(years[second][name], holders.assign(next=seats), joined))
    return found


class Renewals:
    def __init__(self, seasons: list[Replay], changes: list[Turnover], settings: Settings) -> None:
        self._settings, self.parameters = settings, Parameters()
        last = max(replay.year for replay in seasons)
        self.last = {replay.group.name: replay for replay in seasons if replay.year == last}
        self.changes = [change for change in changes if change.after.group.name in self.last]
        orders = pd.concat(replay.group.orders for replay in self.last.values())
        self.usual_price = float(f"{orders['revenue'].sum() / orders['tickets'].sum():.3g}") or 1.0
        self._first_price: dict[str, float] = {}
        for venue in (replay.choices.venue for replay in seasons[::-1]):
            self._first_price |= dict(zip(venue.categories["name"], venue.prices[-1], strict=True))
        self.prospects: dict[str, int] = {}
        self._elasticity_per_unit: dict[
            str, float
        ] = {}  # The elasticity for each unit of the coefficient.
        for name, replay in self.last.items():
            self._add_segment(name, replay, [c for c in self.changes if c.after.group.name == name])

    def fit(self, power: float, start: np.ndarray | None = None) -> Mode:
        grouped = [each for change in self.changes for each in self._grouped_choices(change, power)]
        panels, means = [GroupedLikelihood(each, 1) for each in grouped], self.parameters.means
        for name, per_unit in self._elasticity_per_unit.items():
            means[self.parameters.place["price", name]] -= np.log(per_unit)
        precision = np.linalg.inv(self.parameters.covariance)
        return posterior_mode(panels, means if start is None else start, lambda _: means, precision)

    def log_sensitivity(self, values: np.ndarray, name: str) -> float:
        return self.parameters.value(values, ("price", name))

    def is_seen(self, name: str) -> bool:
        return any(change.after.group.name == name for change in self.changes)

    def coefficients(
        self, values: np.ndarray, power: float, name: str, year: int | None = None
    ) -> tuple[dict[str, float], dict[str, float]]:
        """Return the coefficients of holders and of new buyers, in a past `year` or a usual one."""
        seats, sensitivity = (
            self._seats(self.last[name]),
            float(np.exp(self.log_sensitivity(values, name))),
        )
        anchors = sensitivity * self._anchors(seats, power)

        def value(*key: Hashable) -> float:
            return self.parameters.value(values, key)

        def with_seats(kind: str, level: float) -> dict[str, float]:
            effects = anchors + [value(kind, name, seat) for seat in seats]
            named = zip(seats, effects - effects.mean(), strict=True)
            return {"price": -sensitivity, "season": level + effects.mean()} | {
                f"seat_category.{seat}": effect for seat, effect in named
            }

        staying = value("renewing", name) + value("renewal year", year)
        holders = with_seats("renewal seat", staying + value("moving", name))
        new = with_seats("joining seat", value("joining", name) + value("joining year", year))
        return holders | {"held": -value("moving", name)}, new

    def _seats(self, replay: Replay) -> list[str]:
        return replay.choices.venue.categories["name"][replay.allowed[-1]].tolist()

    def _anchors(self, seats: list[str], power: float) -> np.ndarray:
        return self._felt(np.array([self._first_price[seat] for seat in seats]), power)

    def _felt(self, prices: np.ndarray, power: float) -> np.ndarray:
        return Curve(power, self.usual_price).felt(prices) / self._settings.price_unit

    def _add_segment(self, name: str, last: Replay, changes: list[Turnover]) -> None:
        """Add a segment's priors, under which new buyers replace those who lapse, seat by seat."""
        priors, add, held = self._settings.priors, self.parameters.add, holdings(last)
        renewing = priors.normal("renewal_rate")
        rate, holders = float(expit(renewing.mean)), len(held)
        joining = (1 - rate) * holders
        if changes:
            returned = pd.concat(change.holders for change in changes)["next"] != ""
            rate = float(returned.sum() + rate) / (len(returned) + 1)
            joining = float(np.mean([len(change.new) for change in changes])) + 0.5
        most = max([joining, *(len(change.new) for change in changes)])
        stated = (last.group.stated.size or 0) - rate * holders
        self.prospects[name] = round(
            max(stated if stated > most else PROSPECTS * joining, most + 1)
        )
        passing = 1 - joining / self.prospects[name]
        paid = last.group.orders["revenue"].sum() / last.group.orders["tickets"].sum()
        leaving = (rate * (1 - rate) * holders + joining * passing) / (rate * holders + joining)
        self._elasticity_per_unit[name] = leaving * max(paid, 0.01) / self._settings.price_unit
        prior = priors.normal("season_elasticity")
        self.parameters.add_alike("price", name, prior, min(BETWEEN_SEGMENTS, prior.sd))
        add(("renewing", name), renewing)
        add(("moving", name), Normal(np.log(_MOVING / max(len(self._seats(last)) - 1, 1)), _VAGUE))
        add(("joining", name), Normal(np.log(1 / passing - 1), _VAGUE))
        counts = held["seat"].value_counts()
        for replay in (last, *(change.after for change in changes)):
            for seat in self._seats(replay):
                add(("renewal seat", name, seat), Normal(0, _SEAT))
                share = (counts.get(seat, 0) + 0.1) / (holders + 0.1 * len(self._seats(last)))
                add(("joining seat", name, seat), Normal(np.log(share), _VAGUE))
        for change in changes:
            for kind in ("renewal year", "joining year"):
                add((kind, change.after.year), Normal(0, YEAR))

    def _grouped_choices(self, change: Turnover, power: float) -> Iterator[GroupedChoices]:
        after, name, year = change.after, change.after.group.name, change.after.year
        seats, is_open = self._seats(after), after.allowed[-1]
        price = self._felt(after.choices.venue.prices[-1, is_open], power)

        def grouped(
            offered: np.ndarray, terms: list[tuple[list[Hashable], object]], *people: np.ndarray
        ) -> GroupedChoices:
            cells, (choice_set, chosen, weight) = np.arange(offered.size), people
            places = [
                np.tile([self.parameters.place[key] for key in keys], offered.size // len(keys))
                for keys, _ in terms
            ]
            values = [np.broadcast_to(value, offered.shape).ravel() for _, value in terms]  # type: ignore[call-overload]
            entries = np.concatenate(values), (np.tile(cells, len(terms)), np.concatenate(places))
            return GroupedChoices(
                offered,
                sparse.csr_array(entries, (offered.size, len(self.parameters)), float),
                np.tile(price, (len(offered), 1)),
                np.tile(self._anchors(seats, power), (len(offered), 1)),
                choice_set[:, None],
                chosen[:, None],
                weight,
                [self.parameters.place["price", name]],
            )

        # Whoever came back to seats that this segment may not buy has not lapsed.
        held, moved = (match(change.holders[key], seats) for key in ("seat", "next"))
        moved = np.where((moved < 0) & (change.holders["next"] != ""), held, moved)[held >= 0]
        if len(moved):
            yield grouped(
                np.ones((len(seats), len(seats)), bool),
                [
                    ([("renewing", name)], 1),
                    ([("renewal year", year)], 1),
                    ([("moving", name)], 1 - np.eye(len(seats))),
                    ([("renewal seat", name, seat) for seat in seats], 1),
                ],
                held[held >= 0],
                moved,
                np.ones(len(moved)),
            )
        # Those who passed saw what those who joined did.
        offered = after.choices.scarcity[:, is_open] != NONE
        met = (
            change.new["choice_set"].to_numpy()
            if len(change.new)
            else offered.sum(axis=1).argmax()[None]
        )
        passed = np.full(len(met), (self.prospects[name] - len(change.new)) / len(met))
        yield grouped(
            offered,
            [
                ([("joining", name)], 1),
                ([("joining year", year)], 1),
                ([("joining seat", name, seat) for seat in seats], 1),
            ],
            np.append(met[: len(change.new)], met),
            np.append(match(change.new["seat"], seats), np.full(len(met), NONE)),
            np.append(np.ones(len(change.new)), passed),
        )
