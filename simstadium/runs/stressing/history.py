"""A season's course over time, rebuilt from its event log."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.products import seats_filled

_POINTS = 250
_SHARES_MAPPED = (0, 1 / 3, 2 / 3, 1)
_MOVES = {  # What each event adds to the free, held, sold and withheld seats.
    "stocked": (1, 0, 0, 0),
    "held": (-1, 1, 0, 0),
    "released": (1, -1, 0, 0),
    "bought": (0, -1, 1, 0),
    "withheld": (-1, 0, 0, 1),
    "opened": (1, 0, 0, -1),
}
STATES = ["free", "held", "sold", "withheld"]


class SaleHistory(NamedTuple):
    timeline: pd.DataFrame  # day, queue (the longest since the row before), and the STATES
    fills: pd.DataFrame  # moment, day, game, seat_category, sold, capacity


def running_totals(events: pd.DataFrame, covers: np.ndarray) -> pd.DataFrame:
    """Return the queue, and the seats of all games in each state, after every event."""
    kinds, code = events["event"].cat.categories, events["event"].cat.codes.to_numpy()
    seats = events["quantity"].to_numpy() * covers.sum(axis=1)[events["game"].cat.codes]
    moves = np.array([_MOVES.get(kind, (0, 0, 0, 0)) for kind in kinds])
    totals = {state: (moves[code, n] * seats).cumsum() for n, state in enumerate(STATES)}
    queue = ((kinds == "queued") * 1 - (kinds == "unqueued"))[code].cumsum()
    return pd.DataFrame({"day": events["time"].to_numpy(), "queue": queue, **totals})


def history_of(events: pd.DataFrame, covers: np.ndarray) -> SaleHistory:
    """Trace a sale, in which `covers` says by product and game where a ticket fills a seat."""
    totals = running_totals(events, covers)
    totals = totals if len(totals) else totals.reindex([0], fill_value=0)
    times = totals["day"].to_numpy()
    open_times = np.append(0.0, times[times >= 0])
    queue_times = np.append(0.0, times[totals["queue"].diff().fillna(0) != 0])
    # Points lie close together wherever much happens, and around the longest queue.
    peak = times[totals["queue"].argmax()]
    picks = (open_times, queue_times, np.append(0.0, queue_times[abs(queue_times - peak) < 0.25]))
    steps = np.linspace(0, 1, _POINTS)
    busy = [np.quantile(each, steps, method="lower") for each in picks]
    days = np.unique([*busy, steps * open_times[-1]])
    last = np.searchsorted(times, days, "right") - 1
    timeline = totals.iloc[last].assign(day=days).reset_index(drop=True)
    longest = np.maximum.reduceat(totals["queue"].to_numpy(), np.append(0, last[:-1]))
    return SaleHistory(
        timeline.assign(queue=np.maximum(longest, timeline["queue"])), _fills(events, covers)
    )


def _fills(events: pd.DataFrame, covers: np.ndarray) -> pd.DataFrame:
    """Count the seats sold as single games go on sale, and after each third of their tickets."""
    keys, bought = ["game", "seat_category"], events[events["event"] == "bought"]
    capacity = events[events["event"] == "stocked"].groupby(keys, observed=False)["quantity"].sum()
    products, games = covers.shape
    capacity = capacity.iloc[: len(capacity) // products * games]
    singles = (bought["quantity"] * (bought["game"].cat.codes < games)).cumsum().to_numpy()
    frames = []
    for moment, share in enumerate(_SHARES_MAPPED):
        so_far = bought[singles <= share * singles.max(initial=0)]
        sold = so_far.groupby(keys, observed=False)["quantity"].sum()
        filled = seats_filled(sold.to_numpy().reshape(products, -1), covers)
        frame = pd.DataFrame({"sold": filled.ravel(), "capacity": capacity})
        day = so_far["time"].to_numpy().max(initial=0)
        frames.append(frame.reset_index().assign(moment=moment, day=day))
    return pd.concat(frames, ignore_index=True).astype(dict.fromkeys(keys, str))
