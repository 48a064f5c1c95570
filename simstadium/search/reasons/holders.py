"""What each zone's holders will pay, and how many of them are expected not to renew."""

import numpy as np
import pandas as pd

from simstadium.evaluation import DEFAULT_SEED, Evaluator, Flow
from simstadium.scenario import Market
from simstadium.scenario.market import build_market
from simstadium.scenario.schema import Segment
from simstadium.search.reasons.lines import Lines


def plan_table(market: Market, lines: Lines, today: Flow, new: Flow) -> pd.DataFrame:
    """Return a row for each plan and price point. Holders are accounts, or NaN if unknown."""
    own = [n for n, line in enumerate(lines.all) if line.kind == "plan" and not line.price_type]
    own.sort(key=lambda number: lines.all[number].products)
    plans = [lines.all[number] for number in own]
    holders, lost_today, lost_new = _renewals(market, lines, today, new)[:, own]
    columns = {
        "plan": [line.product for line in plans],
        "price_point": [line.zone for line in plans],
        "today": lines.today[own],
        "new": lines.new[own],
        "holders": holders,
        "lost_today": lost_today,
        "lost_new": lost_new,
        "seats_today": [today.tickets[line.cells].sum() for line in plans],
        "seats_new": [new.tickets[line.cells].sum() for line in plans],
    }
    return pd.DataFrame(columns)


def _renewals(market: Market, lines: Lines, today: Flow, new: Flow) -> np.ndarray:
    """Return by line the accounts that hold it, and those lost at today's and at the new prices.

    The model counts lapses by segment. So renewals are run again with a segment for each zone's
    holders, and those lapses are scaled to the model's own.
    """
    parts: list[Segment] = []
    sources, owners = [], []
    for number, segment in enumerate(market.scenario.segments):
        if (shares := market.distributions[number].held_shares) is None or not segment.size:
            continue
        line_of = lines.line_of[0, market.utilities.held_plan[number]]
        for owner in np.unique(line_of[shares > 0]).tolist():
            held = {market.categories[n]: shares[n] for n in np.flatnonzero(line_of == owner)}
            size = segment.size * sum(held.values())
            changes = {"name": str(len(parts)), "size": size, "holders": held, "lapsed": None}
            parts.append(segment.model_copy(update=changes))
            sources.append(number)
            owners.append(owner)
    if not parts:
        return np.full((3, len(lines.all)), np.nan)
    # The others stay, with nobody in them, so that the parties' mixes and the terms are the same.
    idle = {"size": 0, "holders": None, "lapsed": None}
    others = [segment.model_copy(update=idle) for segment in market.scenario.segments]
    split = build_market(market.scenario.model_copy(update={"segments": parts + others}), {})
    evaluator, counts = Evaluator(split, DEFAULT_SEED), [np.array([each.size for each in parts])]
    for values, flow in ((lines.today, today), (lines.new, new)):
        lapsed = evaluator.flow(lines.prices(values)).lapsed[: len(parts)]
        totals = np.maximum(np.bincount(sources, lapsed), 1e-12)
        counts.append(np.minimum(lapsed * flow.lapsed[sources] / totals[sources], counts[0]))
    return np.array([np.bincount(owners, each, len(lines.all)) for each in counts])
