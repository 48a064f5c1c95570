"""`rezone`: which sections should share a price, and what they should cost."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from simstadium.errors import InputError, check_seed, listing
from simstadium.evaluation import evaluation_of
from simstadium.evaluation.uncertainty import gain_interval
from simstadium.files.text import PathLike
from simstadium.files.writing import check_file, replacing_together, write_table
from simstadium.planning.zoning import house
from simstadium.planning.zoning.choosing import Choice, Chooser
from simstadium.planning.zoning.limits import Limits, Sections, limits_of
from simstadium.planning.zoning.moves import curves, section_table
from simstadium.progress import Progress, silent
from simstadium.report import ZoningTables, save_results
from simstadium.report.names import Names
from simstadium.report.verdicts import Judged
from simstadium.report.zoning_tables import headline, move_lines, reasons
from simstadium.runs.provenance import origin_of
from simstadium.scenario import (
    Market,
    Scenario,
    ScenarioLike,
    full_price_table,
    load_scenario,
    market_of,
    read_prices,
    save_prices,
    save_scenario,
)
from simstadium.scenario.catalog import list_prices
from simstadium.search import Optimum, PolicyLike, load_policy, optimize
from simstadium.search.optimization import beyond_the_data
from simstadium.search.policy import as_applied, source_of, trusting

FILES = {
    "seats": "seats.csv",
    "prices": "prices.csv",
    "scenario": "scenario.toml",
    "report": "report.html",
}
_MOST_PRINTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Rezoning(Judged):
    """A zoning with its prices, as `rezone` returns it.

    Gains are fractions of the revenue at today's zoning and prices, and allow for uncertainty.

    Attributes
    ----------
    gain : float
        The mean gain of the new zoning at its prices.
    gain_interval : tuple of float
        Its 95% interval, or NaN if nothing is uncertain.
    gain_without_moves : float
        The mean gain of the policy's prices on today's zoning.
    moves : DataFrame
        Each `section` that moves `from` one price point `to` another, with its `gain` in money,
        the `chance` that it gains, its `holders`' seats and the `reason`.
    by_price_points, by_moves : DataFrame
        The estimated `gain` with at most so many `price_points`, and with at most so many `moves`.
    seats : DataFrame
        The new manifest: `section`, `price_point` and `capacity`.
    prices : DataFrame
        The new price list by `section`, which the old scenario and the new one both read.
    scenario : Scenario
        The scenario with the new zoning and prices as today's.
    optimum : Optimum
        The new prices in the old scenario, with their effects on attendance and holders.
    verdict : str or None
        The grade of the scenario's fit.
    notes : list of str
        What to know before using the result.
    tables : ZoningTables
        Everything from which the report and the figures are made.
    """

    scenario: Scenario
    seats: pd.DataFrame
    optimum: Optimum
    tables: ZoningTables

    @property
    def gain(self) -> float:
        return self.optimum.mean_gain

    @property
    def gain_interval(self) -> tuple[float, float]:
        return self.optimum.gain_interval

    @property
    def gain_without_moves(self) -> float:
        return self.tables.without_moves["mean_gain"]

    @property
    def prices(self) -> pd.DataFrame:
        return house.by_section(self.optimum.prices)

    @property
    def moves(self) -> pd.DataFrame:
        return self.tables.moves

    @property
    def by_price_points(self) -> pd.DataFrame:
        return self.tables.by_price_points

    @property
    def by_moves(self) -> pd.DataFrame:
        return self.tables.by_moves

    @property
    def notes(self) -> list[str]:
        return self.tables.notes

    def save(self, folder: PathLike) -> None:
        """Write the manifest, the prices, the scenario and the report, all together."""
        with replacing_together(folder):
            write_table(Path(folder, FILES["seats"]), self.seats)
            save_prices(self.prices, Path(folder, FILES["prices"]))
            save_scenario(self.scenario, Path(folder, FILES["scenario"]))
            save_results(self.tables, folder)

    def __repr__(self) -> str:
        lines, moves = (
            [textwrap.fill(" ".join(headline(self.tables)), 100)],
            move_lines(self.tables),
        )
        for move, reason in moves[:_MOST_PRINTED]:
            lines += [f"\n  {move}", textwrap.indent(textwrap.fill(reason, 94), "      ")]
        if len(moves) > _MOST_PRINTED:
            lines.append(f"\n  The report has the other {len(moves) - _MOST_PRINTED}.")
        return self._with_verdict("\n".join(lines))


def rezone(
    scenario: ScenarioLike,
    policy: PolicyLike = "recommended",
    *,
    price_points: int | None = None,
    max_moves: int | None = None,
    pin: Sections = (),
    match: Iterable[Sections] = (),
    mirror: bool = False,
    seed: int = 0,
    trust_fit: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Rezoning:
    """Choose which sections share a price point, together with the prices.

    A section is one of the scenario's seat categories. Each of the policy's limits holds for a
    section's own price today, wherever it moves.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        A scenario, or anything that `load_scenario` accepts.
    policy : Policy, str, path or dict, default "recommended"
        A policy that searches for prices by price point.
    price_points : int, optional
        The most price points. The default is as many as today.
    max_moves : int, optional
        The most sections that may change their price point.
    pin : list of str, optional
        The sections that must stay where they are. A price point's name stands for all of its
        sections, and "101-104" for a run of numbers.
    match : list of list of str, optional
        Groups of sections, such as neighbours, that must each share a price point.
    mirror : bool, default False
        Whether sections that face each other must share a price point, if they do today. They are
        numbers halfway round a tier, or names that differ by East and West, or North and South.
    seed : int, default 0
        The seed of the search's starting points. It barely moves the result.
    trust_fit : bool, default False
        Whether a cautious policy, such as "recommended", changes anything on an unsound fit.
    out : str or Path, optional
        A folder for seats.csv, prices.csv, scenario.toml and report.html.
    progress : callable, optional
        Called with a task's name, the steps done and the total number of steps.

    Returns
    -------
    Rezoning
        The zoning, its prices and their gain, and each move with its reason.

    Raises
    ------
    InputError
        If the policy does not set prices by price point, or no zoning meets the limits.

    Examples
    --------
    >>> import simstadium as ss
    >>> appeal = {"101": 2.5, "102": 1.0, "103": 1.1}
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [
    ...         {"name": name, "price_point": "Lower", "capacity": 300} for name in appeal
    ...     ],
    ...     "prices": {"Lower": {"Final": 40}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1500, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.06, "seat_category": appeal}}
    ...     ],
    ... }
    >>> zoned = ss.rezone(club, {"constraints": {"max_change": 0.5}}, price_points=2)
    >>> zoned.seats
      section price_point  capacity
    0     101  Lower Plus       300
    1     102       Lower       300
    2     103       Lower       300
    >>> zoned.gain > zoned.gain_without_moves
    True
    """
    check_seed(seed)
    loaded, source = load_scenario(scenario), source_of(policy)
    market, limits = (
        market_of(loaded),
        limits_of(loaded, price_points, max_moves, pin, match, mirror),
    )
    _check_policy(policy, source)
    for name in FILES.values() if out is not None else ():
        check_file(Path(out or "", name), [scenario] if isinstance(scenario, str | Path) else [])
    unmoved = optimize(loaded, trusting(policy, trust_fit), seed=seed, progress=progress)
    before = read_prices(market, unmoved.prices)
    choice = Choice(limits.today, before, [], [], 0.0, 0.0)
    with threadpool_limits(1):
        if (solution := unmoved._solution) is not None:  # Else the policy holds every price.
            applied = as_applied(unmoved.policy, loaded)
            choice = Chooser(market, applied, source, limits, solution, seed, progress).choose()
        is_same = (choice.zoning == limits.today).all()
        optimum = unmoved if is_same else _optimum(market, unmoved, choice)
        prices = before if is_same else choice.prices
        names = house.point_names(market, choice.zoning, prices)
        sections = section_table(market, limits, names, prices, list_prices(before))
    new, revenue = house.rezoned(loaded, market, names, prices), evaluation_of(market).revenue
    by_points, by_moves = curves(choice, limits, optimum.mean_gain, unmoved.mean_gain, revenue or 1)
    is_forced = np.bincount(limits.block)[limits.block] > 1
    tables = ZoningTables(
        origin_of(loaded, 0, seed),
        sections.assign(reason=reasons(sections, is_forced, Names(loaded.to_dict()))),
        policy=unmoved.policy.name,
        revenue=revenue,
        with_moves=_quoted(optimum.mean_gain, optimum.gain_draws),
        without_moves=_quoted(unmoved.mean_gain, unmoved.gain_draws),
        added=_quoted(
            optimum.mean_gain - unmoved.mean_gain, optimum.gain_draws - unmoved.gain_draws
        ),
        attendance_change=optimum.attendance_change,
        by_price_points=by_points,
        by_moves=by_moves,
        prices=full_price_table(market_of(new), market_of(new).prices),
        prices_today=full_price_table(market, market.prices),
        notes=[*optimum.notes, *_notes(loaded, new, names, limits)],
    )
    result = Rezoning(new, house.manifest(loaded, names), optimum, tables)
    if out is not None:
        result.save(out)
    return result


def _check_policy(policy: PolicyLike, source: str) -> None:
    loaded = load_policy(policy)
    if callable(policy) or loaded.prices != "optimal":
        raise InputError(
            f"{source}: it does not search for prices, so it cannot price a new zoning. Give a "
            "policy that does, such as recommended."
        )
    if loaded.asymmetric:
        raise InputError(
            f"{source}: asymmetric: every section has a price of its own, so a zoning would do "
            "nothing. Remove that, or use optimize."
        )


def _optimum(market: Market, unmoved: Optimum, choice: Choice) -> Optimum:
    table = full_price_table(market, choice.prices)
    notes = [*beyond_the_data(market, table, unmoved.policy.name), *choice.notes]
    found = optimize(market.scenario, lambda _: table)
    return replace(found, policy=unmoved.policy, notes=notes + evaluation_of(market).notes)


def _quoted(mean: float, draws: np.ndarray) -> dict[str, float]:
    low, high = gain_interval(draws)
    return {"mean_gain": mean, "gain_low": low, "gain_high": high}


def _notes(old: Scenario, new: Scenario, names: list[str], limits: Limits) -> Iterator[str]:
    if merged := [seats.name for seats in old.seat_categories if len(seats.sections) > 1]:
        yield (
            f"The fit joined several sections in each of {listing(merged, 4)}, so they move as one "
            'and are listed under that name. To tell them apart, fit with sections = "each".'
        )
    if apart := [name for name in new.price_points if name not in names]:
        yield (
            "Plans keep within the policy's limits on their own prices, so they can differ within "
            f"a price point. The scenario lists those seats apart, as {listing(apart, 4)}."
        )
    if len(set(names)) > limits.price_points:
        yield "Today's zoning is kept although it has more price points, since no price may change."
