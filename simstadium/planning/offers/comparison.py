"""`offer`: a scenario with a new plan or price type, and what that adds."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from simstadium.errors import InputError, placed
from simstadium.evaluation import evaluation_of
from simstadium.evaluation.uncertainty import DRAWS, even_normals, gain_interval
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, check_folder, replacing_together
from simstadium.planning.offers.design import Design, Outcome
from simstadium.planning.offers.packs import designed_plan
from simstadium.planning.offers.plan import PlanDesign
from simstadium.planning.offers.price_type import PriceTypeDesign
from simstadium.planning.offers.statement import NewPlan, OfferLike, read_offer
from simstadium.progress import Progress, silent
from simstadium.report import OfferTables, save_results
from simstadium.report.offer_tables import printed_offer
from simstadium.report.verdicts import Judged
from simstadium.runs.provenance import origin_of
from simstadium.scenario import (
    Scenario,
    ScenarioLike,
    load_prices,
    load_scenario,
    market_of,
    save_prices,
    save_scenario,
)
from simstadium.scenario.belief import Belief

FILES = {"scenario": "scenario.toml", "prices": "prices.csv", "report": "report.html"}

_NOTHING = 0.005  # A smaller loss than this is none.


@dataclass(frozen=True, eq=False, repr=False)
class Offer(Judged):
    """A new plan or price type and what it adds, as `offer` returns them.

    Attributes
    ----------
    scenario : Scenario
        The scenario with the offer on sale and a doubt for what is assumed.
    gain, revenue_added : float
        The mean gain over the scenario's doubts and the offer's ranges, as a fraction of the
        revenue without the offer, and as money.
    gain_interval, revenue_added_interval : tuple of float
        Their 95% intervals.
    chance_of_gain : float
        The share of the draws in which the offer adds revenue.
    new_buyers : float
        The orders, or for a plan the plan buyers, that it adds at the middle of the ranges.
    break_even : float
        The new buyers that it needs to lose nothing. It is NaN if none that was tried is enough.
    effects : DataFrame
        The `buyers`, `tickets` and `revenue` of each `effect`, at the middle of the ranges.
    assumptions : DataFrame
        Each `assumption` with its `low` and `high` ends, its `source`, and the revenue added at
        each end.
    notes : list of str
        What else is assumed.
    verdict : str or None
        The grade of the scenario's fit, if it was fitted.
    tables : OfferTables
        Everything from which the report is made.
    """

    scenario: Scenario
    tables: OfferTables

    @property
    def gain(self) -> float:
        return self.revenue_added / self.tables.totals["revenue_today"]

    @property
    def gain_interval(self) -> tuple[float, float]:
        (low, high), today = self.revenue_added_interval, self.tables.totals["revenue_today"]
        return low / today, high / today

    @property
    def revenue_added(self) -> float:
        return self.tables.totals["revenue_added"]

    @property
    def revenue_added_interval(self) -> tuple[float, float]:
        return self.tables.totals["revenue_added_low"], self.tables.totals["revenue_added_high"]

    @property
    def chance_of_gain(self) -> float:
        return self.tables.totals["chance_of_gain"]

    @property
    def new_buyers(self) -> float:
        return self.tables.totals["new_buyers"]

    @property
    def break_even(self) -> float:
        return self.tables.totals["break_even"]

    @property
    def effects(self) -> pd.DataFrame:
        return self.tables.results

    @property
    def assumptions(self) -> pd.DataFrame:
        return self.tables.assumptions

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write the scenario, its price list and the report, all together."""
        with replacing_together(folder):
            save_scenario(self.scenario, Path(folder, FILES["scenario"]))
            save_prices(load_prices(self.scenario), Path(folder, FILES["prices"]))
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        return self._with_verdict(printed_offer(self.tables))


def offer(
    scenario: ScenarioLike,
    offer: OfferLike,
    *,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Offer:
    """Add a plan or a price type to a scenario, and compare that with the scenario without it.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    offer : path or dict
        A TOML file, or its content, with one entry under `plans` or `price_types`. The entry gives
        the offer's terms, who qualifies and ranges for their response, or what it is `like`.
    out : str or Path, optional
        A folder for scenario.toml, prices.csv and report.html.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Offer
        The new scenario, the gain with its interval, where it comes from, and the break-even.

    Raises
    ------
    InputError
        If the offer does not suit the scenario, or leaves out what the sales cannot show.

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Derby"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 5000}],
    ...     "prices": {"Main": {"Derby": 20}},
    ...     "segments": [{"name": "Fans", "channel": "public", "size": 2000, "quantity": {1: 1.0},
    ...                   "utility": {"price": -0.1, "keenness": 2.0}}],
    ... }
    >>> terms = {"name": "Student", "discount": 0.25}
    >>> who = {"share_of_buyers": 0.2, "elasticity": [-1.5, -0.5]}
    >>> student = ss.offer(club, {"price_types": [terms | who]})
    >>> round(student.new_buyers), round(student.break_even), student.gain < 0
    (49, 67, True)
    """
    today = market_of(load_scenario(scenario))
    stated, place = read_offer(offer, today.scenario)
    if out is not None:
        _check_out(out, scenario, offer)
    if not (without := evaluation_of(today)).revenue:
        raise InputError(f"{place}: the scenario sells nothing, so there is nothing to compare.")
    progress("Adding the offer", 0, 1)
    design: Design
    if isinstance(stated, NewPlan):
        design, trials = designed_plan(today, stated, place)
    else:
        design, trials = PriceTypeDesign(today, stated, place), pd.DataFrame()
    note = f"{design.name} has not been sold, so the demand for it is assumed."
    with placed(place):
        new = load_scenario(design.content() | {"note": f"{today.scenario.note} {note}".strip()})
    progress("Adding the offer", 1, 1)
    middle, added = design.outcome(design.middle), _drawn_gains(design, progress)
    curve, (low, high) = _curve(design), gain_interval(added)
    needed, response = _break_even(design, curve)
    tables = OfferTables(
        origin=origin_of(new, runs=0, seed=0),
        results=pd.DataFrame(design.effects()),
        name=design.name,
        kind="plan" if isinstance(design, PlanDesign) else "price type",
        totals={
            "revenue_today": without.revenue,
            "revenue_added": float(added.mean()),
            "revenue_added_low": low,
            "revenue_added_high": high,
            "chance_of_gain": float((added > _NOTHING).mean()),
            "new_buyers": design.new_buyers(middle),
            "break_even": needed,
            "break_even_response": response,
        },
        assumptions=_assumptions(design),
        notes=[*design.notes, *without.notes],
        curve=curve,
        games=_games(design, middle),
        trials=trials,
    )
    result = Offer(new, tables)
    if out is not None:
        result.save(out)
    return result


def _check_out(out: PathLike, *inputs: object) -> None:
    check_folder(out)
    given = {Path(each).resolve() for each in inputs if isinstance(each, str | Path)}
    for path in (Path(out, name) for name in FILES.values()):
        check_file(path)
        if path.resolve() in given:
            raise InputError(f"{path}: the results would replace this input. Give another folder.")


def _drawn_gains(design: Design, progress: Progress) -> np.ndarray:
    """Return the revenue added in each draw of the scenario's doubts and of the offer's ranges."""
    belief, count, gains = Belief(design.market), len(design.ranges), []
    normals = even_normals(DRAWS, count + belief.count)
    for own, market in zip(normals, belief.markets(ndtr(normals[:, count:])), strict=True):
        values = {key: each.at(own[n]) for n, (key, each) in enumerate(design.ranges.items())}
        gains.append(design.outcome(values, market).added)
        progress("Allowing for uncertainty", len(gains), DRAWS)
    return np.array(gains)


def _at_response(design: Design, response: float) -> Outcome:
    return design.outcome(design.middle | {next(iter(design.ranges)): response})


def _curve(design: Design) -> pd.DataFrame:
    """Trace the revenue added as the response grows, with the other ranges at their middles."""
    first, rows = next(iter(design.ranges.values())), []
    for response in sorted({*design.responses().tolist(), first.low, first.high}, key=abs):
        outcome, is_in = _at_response(design, response), first.low <= response <= first.high
        rows.append((response, design.new_buyers(outcome), outcome.added, is_in))
    return pd.DataFrame(rows, columns=["response", "new_buyers", "revenue_added", "is_in_range"])


def _break_even(design: Design, curve: pd.DataFrame) -> tuple[float, float]:
    """Return the fewest new buyers with which the offer loses nothing, and their response."""
    if curve["revenue_added"][0] > -_NOTHING:
        return 0.0, 0.0
    for (weaker, _), (stronger, added) in pairwise(curve[["response", "revenue_added"]].to_numpy()):
        if added >= 0:
            root = brentq(lambda at: _at_response(design, at).added, weaker, stronger, rtol=1e-4)
            return design.new_buyers(_at_response(design, root)), float(root)
    return math.nan, math.nan


def _assumptions(design: Design) -> pd.DataFrame:
    rows = []
    for key, own in design.ranges.items():
        added = [design.outcome(design.middle | {key: end}).added for end in (own.low, own.high)]
        rows.append((key, own.low, own.high, own.source, *added))
    columns = ["assumption", "low", "high", "source", "added_at_low", "added_at_high"]
    return pd.DataFrame(rows, columns=columns)


def _games(design: Design, outcome: Outcome) -> pd.DataFrame:
    market = design.market
    seats = np.maximum(market.capacity[market.catalog.games].sum(axis=1), 1)
    return pd.DataFrame(
        {
            "game": market.scenario.game_names,
            "fill_before": outcome.before.attendance / seats,
            "fill": outcome.after.attendance / seats,
            "tickets_displaced": design.displaced(),
        }
    )
