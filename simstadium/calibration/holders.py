"""Who held which plan and seats in each year, and who renewed, lapsed and joined between years.

A plan goes by its *kind*, which is the same in every year.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.calibration.replay import Replay
from simstadium.exports.audit import Audit
from simstadium.exports.venue import Venue
from simstadium.files.labels import match

_FEWEST_RETURNING = 0.1  # With fewer, ids are taken to change from year to year.


def holdings(replay: Replay) -> pd.DataFrame:
    """List a season segment's orders, with `person`, `id`, `plan`, `seat` and `tickets`."""
    orders, venue = replay.group.orders, replay.choices.venue
    return pd.DataFrame(
        {
            "person": orders["person"].to_numpy(),
            "id": replay.group.people["id"].to_numpy(object)[orders["person"]],
            "plan": np.array(venue.plan_kinds, object)[orders["product"] - len(venue.games)],
            "seat": venue.categories["name"].to_numpy(object)[orders["seat"]],
            "tickets": orders["tickets"].to_numpy(),
        }
    )


def plan_lengths(venue: Venue) -> dict[str, float]:
    """Return the share of the season's games that each kind of plan covers."""
    return dict(zip(venue.plan_kinds, venue.covers[len(venue.games) :].mean(axis=1), strict=True))


def successors(before: Venue, after: Venue) -> dict[str, str]:
    """Return the plan that each plan's holders are asked to renew.

    A withdrawn plan is followed by the new one that is nearest in length, or else by any.
    """
    old, new = plan_lengths(before), plan_lengths(after)
    others = [kind for kind in new if kind not in old] or list(new)
    return {
        kind: kind if kind in new else min(others, key=lambda other: abs(new[other] - old[kind]))
        for kind in old
    }


def seats_held(held: pd.DataFrame, venue: Venue) -> np.ndarray:
    """Add up some holdings' tickets by a venue's plans and seat categories."""
    plan = pd.Index(venue.plan_kinds).get_indexer(pd.Index(held["plan"]))
    seat = pd.Index(venue.categories["name"]).get_indexer(pd.Index(held["seat"]))
    seats, is_there = np.zeros((len(venue.plan_kinds), len(venue.categories))), seat >= 0
    np.add.at(seats, (plan[is_there], seat[is_there]), held["tickets"].to_numpy()[is_there])
    return seats


class Turnover(NamedTuple):
    """This records who renewed, lapsed and joined in one segment from one year to the next."""

    after: Replay
    # Last year's `holdings` under this year's plans, with the `next_plan` and the `next` seat,
    # which are blank if they lapsed, and whether they `could_renew`.
    holders: pd.DataFrame
    new: pd.DataFrame
    has_room: np.ndarray  # [plan, category]: whether any seats were held by nobody


def turnovers(seasons: list[Replay], audit: Audit) -> list[Turnover]:
    """Find the turnover between consecutive years whose customers can be recognised."""
    years: dict[int, dict[str, Replay]] = {}
    for replay in seasons:
        years.setdefault(replay.year, {})[replay.group.name] = replay
    found = []
    for first, second in pairwise(years):
        before, after = (next(iter(years[y].values())).choices.venue for y in (first, second))
        old, new = (
            pd.concat(
                [holdings(replay).assign(segment=name) for name, replay in years[year].items()],
                ignore_index=True,
            )
            for year in (first, second)
        )
        following = old["plan"].map(successors(before, after))
        could_renew = (following == old["plan"]) | ~following.isin(before.plan_kinds)
        old = old.assign(plan=following, could_renew=could_renew)
        known = new["id"][new["id"] != ""].drop_duplicates()
        renewal = np.append(known.index, -1)[match(old["id"], known)]
        if second != first + 1 or (renewal >= 0).mean() < _FEWEST_RETURNING:
            cause = "a year is missing" if second != first + 1 else "hardly any holder's id recurs"
            audit.warnings.append(f"Renewals from {first} to {second} are not known, as {cause}.")
            continue
        for column, key in (("next_plan", "plan"), ("next", "seat")):
            old[column] = np.append(new[key].to_numpy(object), "")[renewal]
        has_room, joined = _has_room(old[could_renew], after), new.drop(renewal[renewal >= 0])
        for name in (name for name in years[first] if name in years[second]):
            holders = old[(old["segment"] == name) & (old["id"] != "")]
            own = joined[joined["segment"] == name]
            found.append(Turnover(years[second][name], holders, own, has_room))
    return found


def _has_room(held: pd.DataFrame, venue: Venue) -> np.ndarray:
    covers = venue.covers[len(venue.games) :]
    is_full = venue.has_manifest & (covers.T @ seats_held(held, venue) >= venue.capacity)
    return ~(covers @ is_full)
