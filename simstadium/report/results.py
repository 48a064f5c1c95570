"""The tables and plain values that each kind of report is made from."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simstadium.aliases import with_aliases
from simstadium.report.names import Names

Frames = dict[str, pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    origin: dict[str, Any]  # Where they came from; see runs/provenance.py.
    results: pd.DataFrame

    @property
    def names(self) -> Names:
        """What reports call the scenario's games, and how they write its money."""
        return Names(self.origin["content"])

    def __repr__(self) -> str:
        return f"{type(self).__name__}: {', '.join(vars(self))}\n\n{self.results}"


@with_aliases
@dataclass(frozen=True, eq=False, repr=False)
class StudyTables(Tables):
    """The tables of a study. Dictionaries are by policy, with today's prices first.

    Attributes
    ----------
    origin : dict
        Where the results came from: the scenario, the seed, the runs and the version.
    results : DataFrame
        A row for each policy, with its expected and simulated revenue and gain.
    replays : int
        How many of the seasons were replayed with SimPy agents.
    descriptions : dict of str
        Each policy's description.
    spends : dict of float
        Each policy's `spend_per_head`.
    prices : dict of DataFrame
        The price lists, with the rows of any price types.
    games : dict of DataFrame
        Mean simulated sales by game and plan.
    fills : dict of DataFrame
        The share of seats sold, by game and seat category.
    sell_through : dict of DataFrame
        The share of each game's seats sold, by day.
    shadow_prices : dict of DataFrame
        What relaxing each binding constraint would earn.
    bid_prices : dict of DataFrame
        What one more seat would earn, by game and seat category.
    segments : dict of DataFrame
        How each segment's prices, tickets and revenue change.
    warnings : dict of list
        The warnings about each policy's prices.
    left_out : list of str
        The policies that do not suit this scenario.
    caveats : list of str
        What to know before using any of the prices.
    recommended : str or None
        The name of the recommended policy, if the study has one.
    papers : list of str
        The policies that are the paper's.
    doubts : DataFrame or None
        How far each source of uncertainty moves the gain of the `lead` policy.
    later_seasons : int
        The number of later seasons over which lost holders are valued.
    price_types : dict of DataFrame
        Each price type's mean `discount` and expected `tickets` and `revenue`. It is empty if
        everyone pays the list price.
    reasons, holders : DataFrame or None
        From `advise`, the `prices` and `plans` of the lead policy's `Explanation`. The changes that
        bring most of the gain are marked `is_few`.
    few_gain : dict or None
        The `mean_gain`, `gain_low` and `gain_high` of making only those changes.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> study = ss.study(scenario, ["tiered"], runs=20)
    >>> study.tables.baseline, study.tables.prices["tiered"]["price"].tolist()
    ('current', [30.0, 30.0, 60.0])
    """

    replays: int
    descriptions: dict[str, str]
    spends: dict[str, float]  # spend_per_head
    prices: Frames
    games: Frames
    fills: Frames
    sell_through: Frames
    shadow_prices: Frames
    bid_prices: Frames
    segments: Frames
    warnings: dict[str, list[str]]
    left_out: list[str]
    caveats: list[str]
    # Results that were saved without these still open.
    recommended: str | None = None
    papers: list[str] = field(default_factory=list)  # The policies that are the paper's.
    doubts: pd.DataFrame | None = None  # About the gain of the `lead` policy.
    later_seasons: int = 0
    price_types: Frames = field(default_factory=dict)
    reasons: pd.DataFrame | None = None
    holders: pd.DataFrame | None = None
    few_gain: dict[str, float] | None = None

    @property
    def plans(self) -> dict[str, list[str]]:
        """The games of each plan, with the full season last."""
        content = self.origin["content"]
        parts = {plan["name"]: plan["games"] for plan in content.get("plans", ())}
        return parts | {"season": [game["name"] for game in content["games"]]}

    @property
    def baseline(self) -> str:
        """The name of the policy of today's prices."""
        return next(iter(self.prices))

    @property
    def best(self) -> str:
        """The policy whose tickets earned most in the simulator; among equals, the first."""
        return str(self.results["name"].iloc[self.results["simulated_revenue"].argmax()])

    @property
    def lead(self) -> str:
        """The policy that a report opens with: the recommended one, or else the best."""
        return self.recommended or self.best

    @property
    def keeps_todays_prices(self) -> bool:
        """Whether the lead policy's prices are today's."""
        return self.prices[self.lead]["price"].equals(self.prices[self.baseline]["price"])


@dataclass(frozen=True, eq=False, repr=False)
class FrontierTables(Tables):
    """The tables of a frontier of revenue against attendance.

    Attributes
    ----------
    origin : dict
        Where the results came from: the scenario, the seed, the runs and the version.
    results : DataFrame
        Expected attendance, revenue and gain, for today's prices and then for each point.
    policy : str
        The name of the policy whose constraints every point obeys.
    caveats : list of str
        What to know before using any of the prices.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> frontier = ss.frontier(scenario, points=2)
    >>> frontier.tables.policy, frontier.tables.results["point"].tolist()
    ('optimal', ['today', '1', '2'])
    """

    policy: str
    caveats: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class StressTables(Tables):
    """The tables of a stress test. Dictionaries are by case, with the undisturbed sale first.

    Attributes
    ----------
    origin : dict
        Where the results came from: the scenario, the seed, the runs and the version.
    results : DataFrame
        A row for each case, with revenue, waits and lost customers, and their 95% intervals.
    title : str
        The report's title.
    notes : list of str
        Notes on how to read the results.
    descriptions : dict of str
        Each case's description.
    scenarios : dict of dict
        The content of each case's scenario.
    limits : DataFrame
        The plan's limits, and how each case stands against them.
    access : DataFrame
        Who got which seats, by segment and by decile of priority.
    timelines : dict of DataFrame
        The queue and the seats over time, in the first run.
    fills : dict of DataFrame
        Each seat category's sales at four moments of the first run.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> office = {"sessions": 1, "browse_minutes": 30}
    >>> plan = {"cases": [{"name": "slow", "sale": {"box_office": office}}]}
    >>> stress = ss.stress(scenario, plan, runs=2)
    >>> list(stress.tables.timelines)
    ['undisturbed', 'slow']
    """

    title: str
    notes: list[str]
    descriptions: dict[str, str]
    scenarios: dict[str, dict[str, Any]]
    limits: pd.DataFrame
    access: pd.DataFrame
    timelines: Frames
    fills: Frames


@dataclass(frozen=True, eq=False, repr=False)
class SweepTables(Tables):
    """The tables of a sweep.

    Attributes
    ----------
    origin : dict
        Where the results came from: the scenario, the seed, the runs and the version.
    results : DataFrame
        A row for each cell, with its inputs and measures. The first is the baseline.
    title : str
        The report's title.
    notes : list of str
        Notes on how to read the results.
    inputs : list of str
        The paths of the settings that vary.
    is_grid : bool
        Whether the cells are a full grid, and not a quasi-random design.
    is_searched_anew : bool
        Whether prices were optimised again in each cell.
    measure : str
        The column of `results` by which inputs are ranked.
    ranking : DataFrame
        Each input's share of the measure's variance, by policy.

    Examples
    --------
    >>> import simstadium as ss
    >>> scenario = {
    ...     "name": "Small ground", "price_unit": 100,
    ...     "games": [{"name": "Derby"}, {"name": "Cup"}],
    ...     "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 100}],
    ...     "prices": {"Main": {"Derby": 40, "Cup": 20}},
    ...     "segments": [{
    ...         "name": "Fans", "channel": "presale", "size": 100, "window": [0, 1],
    ...         "quantity": {1: 0.25, 2: 0.75},
    ...         "utility": {"price": -5.0, "game": {"Derby": 2.0, "Cup": 0.5}},
    ...     }],
    ... }
    >>> vary = {"segments.Fans.size": [50, 100], "segments.Fans.utility.price": [-6.0, -4.0]}
    >>> sweep = ss.sweep({"scenario": scenario, "policies": ["current"], "vary": vary})
    >>> sweep.tables.measure, len(sweep.tables.varied)
    ('revenue', 4)
    """

    title: str
    notes: list[str]
    inputs: list[str]
    is_grid: bool
    is_searched_anew: bool
    measure: str
    ranking: pd.DataFrame

    @property
    def varied(self) -> pd.DataFrame:
        """The cells other than the baseline."""
        return self.results.iloc[1 if self.inputs else 0 :]


@dataclass(frozen=True, eq=False, repr=False)
class ForecastTables(Tables):
    """All that a forecast's report is made from. `results` has a row for each game.

    Attributes
    ----------
    day : float
        The day of the sale at which the forecast stands.
    opens : str or None
        The time of day 0, if it is known.
    policy : str
        The name of the policy behind the new prices.
    totals : dict
        The `revenue_to_come`, the `gain`, the `elasticity` and the `elasticity_before` the sale,
        with their intervals, and the `revenue_added`.
    prices, changes, bid_prices, segments, pace, plans, price_types : DataFrame
        The tables of the same names in a `Forecast`.
    notes : list of str
        What was assumed, and reasons for care.

    Examples
    --------
    >>> from dataclasses import fields
    >>> from simstadium.report import ForecastTables
    >>> [each.name for each in fields(ForecastTables)][:3]
    ['origin', 'results', 'day']
    """

    day: float
    opens: str | None
    policy: str
    totals: dict[str, float]
    prices: pd.DataFrame
    changes: pd.DataFrame
    bid_prices: pd.DataFrame
    segments: pd.DataFrame
    pace: pd.DataFrame
    notes: list[str]
    # Forecasts that were saved without these still open.
    plans: pd.DataFrame = field(default_factory=pd.DataFrame)
    price_types: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def to_act_on(self) -> pd.DataFrame:
        """The games whose prices change, from the one that gains most down."""
        games = self.results[self.results["name"].isin(self.changes["game"])]
        return games.sort_values("revenue_added", ascending=False, kind="stable")


@dataclass(frozen=True, eq=False, repr=False)
class PriceTestTables(Tables):
    """All that a planned price test's report is made from. `results` has a row for each game.

    Attributes
    ----------
    policy : str
        The name of the policy that the prices keep to.
    change_day : str or None
        The day of the week on which prices change, if the scenario has dates.
    totals : dict
        The season's `revenue`; the test's `cost` and its `worth` to each of the `later_seasons`;
        its `largest_cut` and `largest_rise`; the `elasticity`; and the ends of intervals.
    objection : str
        Why the test is not worth running, or nothing if it is.
    prices, changes : DataFrame
        The tables of the same names in a `PriceTest`.
    weeks : DataFrame
        Each game's `arm` and expected `orders` in each week of the test.
    notes : list of str
        What was assumed, and reasons for care.

    Examples
    --------
    >>> from dataclasses import fields
    >>> from simstadium.report import PriceTestTables
    >>> [each.name for each in fields(PriceTestTables)][:3]
    ['origin', 'results', 'policy']
    """

    policy: str
    change_day: str | None
    totals: dict[str, float]
    objection: str
    prices: pd.DataFrame
    changes: pd.DataFrame
    weeks: pd.DataFrame
    notes: list[str]

    def interval(self, name: str) -> tuple[float, float]:
        """Return that of the "cost", the "elasticity", or it "with_test" or "without_test"."""
        return self.totals[f"{name}_low"], self.totals[f"{name}_high"]


@dataclass(frozen=True, eq=False, repr=False)
class RehearsalTables(Tables):
    """All that a rehearsal's report is made from. `results` has a row for each way to re-price.

    Attributes
    ----------
    policy : str
        The name of the policy under which `reprice` worked.
    deviation : float
        The standard deviation of a game's true appeal around the scenario's, in utility.
    run_revenues : DataFrame
        Each season's single-game revenue, with a column for each way.
    notes : list of str
        What the figures rest on.

    Examples
    --------
    >>> from dataclasses import fields
    >>> from simstadium.report import RehearsalTables
    >>> [each.name for each in fields(RehearsalTables)][:3]
    ['origin', 'results', 'policy']
    """

    policy: str
    deviation: float
    run_revenues: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class ReviewTables(Tables):
    """All that a review's report is made from. `results` has a row for each game.

    Attributes
    ----------
    totals : dict of float
        The revenue, the gain and the elasticity, with their intervals and what was promised.
    rests_on : dict of float
        The shares of what is known of the gain that come from each source.
    bridge, zones, plans, arms, departures : DataFrame
        The tables of the same names in `Review`.
    day : float or None
        The day of the sale on which the sales end, if the season is not over.
    opens : str or None
        The time of day 0.
    notes : list of str
        What was assumed, and reasons for care.

    Examples
    --------
    >>> from dataclasses import fields
    >>> from simstadium.report import ReviewTables
    >>> [each.name for each in fields(ReviewTables)][:3]
    ['origin', 'results', 'totals']
    """

    totals: dict[str, float]
    rests_on: dict[str, float]
    bridge: pd.DataFrame
    zones: pd.DataFrame
    plans: pd.DataFrame
    arms: pd.DataFrame
    departures: pd.DataFrame
    day: float | None
    opens: str | None
    notes: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class OfferTables(Tables):
    """All that the report on a new offer is made from. `results` has a row for each effect.

    Attributes
    ----------
    name, kind : str
        The offer's name, and whether it is a "plan" or a "price type".
    totals : dict
        The `revenue_today`, the `revenue_added` with its interval, the `chance_of_gain`, the
        `new_buyers`, and the `break_even` with its `break_even_response`.
    assumptions : DataFrame
        Each assumed range, and the revenue added at its ends.
    notes : list of str
        What else is assumed.
    curve : DataFrame
        The `new_buyers` and `revenue_added` as the `response` grows.
    games : DataFrame
        Each game's `fill_before` and `fill`, and other buyers' `tickets_displaced`.
    trials : DataFrame
        The `games` and `discount` of each pack that was tried, from the best down.
    """

    name: str
    kind: str
    totals: dict[str, float]
    assumptions: pd.DataFrame
    notes: list[str]
    curve: pd.DataFrame
    games: pd.DataFrame
    trials: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ZoningTables(Tables):
    """All that a rezoning's report is made from. `results` has a row for each section.

    Attributes
    ----------
    policy : str
        The name of the policy that set the prices.
    revenue : float
        The expected revenue at today's zoning and prices.
    with_moves, without_moves, added : dict
        The `mean_gain`, `gain_low` and `gain_high` of the new zoning, of new prices on today's, and
        of the one over the other.
    attendance_change : float
        The change in attendance, as a fraction of today's.
    by_price_points, by_moves : DataFrame
        The estimated `gain` under each limit on the `price_points`, and on the `moves`.
    prices, prices_today : DataFrame
        The price lists after and before.
    notes : list of str
        What to know before using the result.

    Examples
    --------
    >>> from dataclasses import fields
    >>> from simstadium.report import ZoningTables
    >>> [each.name for each in fields(ZoningTables)][:3]
    ['origin', 'results', 'policy']
    """

    policy: str
    revenue: float
    with_moves: dict[str, float]
    without_moves: dict[str, float]
    added: dict[str, float]
    attendance_change: float
    by_price_points: pd.DataFrame
    by_moves: pd.DataFrame
    prices: pd.DataFrame
    prices_today: pd.DataFrame
    notes: list[str]

    @property
    def moves(self) -> pd.DataFrame:
        """The sections that move, from the largest gain down."""
        moved = self.results[self.results["from"] != self.results["to"]]
        return moved.sort_values("gain", ascending=False, kind="stable", ignore_index=True)
