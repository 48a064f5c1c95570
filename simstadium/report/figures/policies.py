"""Figures of a policy's prices (the paper's Figures 5 and 6), and of policies side by side."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from simstadium.report.figures import style
from simstadium.report.figures.style import BLUE, GREY, ORANGE, Drawn, heat, styled
from simstadium.report.results import FrontierTables, StudyTables
from simstadium.report.study_tables import quoted_gains
from simstadium.report.tables import alike_games, as_grid, is_too_fine, percent
from simstadium.report.tables import price_changes as changes_between

_MOST_BARS, _MOST_BARS_LABELLED, _MOST_GAMES_APART = 42, 130, 12

_BACKING = {"color": "white", "pad": 0, "lw": 0}
_MOST_LINES_NAMED = len(style.COLOURS)


def study_and_policy(result: object, policy: str | None) -> tuple[StudyTables, str]:
    study = style.tables_of(result, StudyTables)
    return study, style.chosen("policy", policy, study.prices, study.lead)


def changes_of(study: StudyTables, policy: str) -> pd.DataFrame:
    return changes_between(study.prices[policy], study.prices[study.baseline])


def change_groups(study: StudyTables, policy: str) -> list[list[str]]:
    """Group games with equal changes if there are many, and put the plans last, each alone."""
    grid = as_grid(changes_of(study, policy), "change").round(4) + 0.0  # -0.0 becomes 0.0.
    games = grid.drop(columns=list(study.plans))
    if games.shape[1] <= _MOST_GAMES_APART or is_too_fine(groups := alike_games(games)):
        return [[game] for game in grid.columns]
    totals = as_grid(changes_of(study, policy), "price").sum()
    groups.sort(key=lambda own: -totals[own[0]])  # From the dearest down, as in the price list.
    return [*groups, *([plan] for plan in study.plans)]


def change_scale(changes: "pd.Series[float]") -> TwoSlopeNorm:
    reach = max(0.05, float(changes.abs().fillna(0).max()))
    return TwoSlopeNorm(0, vmin=-min(reach, 1), vmax=reach)  # No price falls by over 100%.


@styled
def price_changes(
    study: object, ax: Axes | None = None, *, policy: str | None = None, data: bool = False
) -> Drawn:
    """Draw a heat map of each price's change from today's, with rises orange and cuts purple.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    policy : str, optional
        The policy to show. By default it is the recommended one, or else the best.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each price beside today's.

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
    >>> ss.plot.price_changes(study, policy="tiered", data=True)[["game", "change"]]
         game  change
    0   Derby   -0.25
    1     Cup    0.50
    2  season    0.00
    """
    tables, policy = study_and_policy(study, policy)
    changes = changes_of(tables, policy)
    if data:
        return changes
    return _change_map(_change_grid(tables, policy), change_scale(changes["change"]), ax)


def _change_grid(study: StudyTables, policy: str) -> pd.DataFrame:
    """Lay out the changes with games across, or down if their names need the room."""
    groups, names = change_groups(study, policy), study.names
    grid = as_grid(changes_of(study, policy), "change")[[games[0] for games in groups]]
    grid = grid.set_axis([names.heading(games) for games in groups], axis=1)
    for laid_out in (grid, grid.T):
        headings = [style.wrapped(name, 10) for name in laid_out.columns]
        if not style.are_crowded(headings):
            return laid_out.set_axis(headings, axis=1)
    return grid.T if len(groups) > len(grid) else grid


def _change_map(grid: pd.DataFrame, scale: TwoSlopeNorm, ax: Axes | None) -> Axes:
    text = partial(percent, digits=0)
    ax = heat(grid, ax, style.DIVERGING, scale, text, "Change from today")
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    return ax


@styled
def price_changes_in_parts(study: StudyTables) -> list[Axes]:
    """Draw the lead policy's `price_changes` as figures that each fit on a sheet of paper."""
    grid = _change_grid(study, study.lead)
    scale = change_scale(changes_of(study, study.lead)["change"])
    return [_change_map(grid.iloc[rows], scale, None) for rows in style.pages_of(len(grid))]


@styled
def prices(
    study: object, ax: Axes | None = None, *, policy: str | None = None, data: bool = False
) -> Drawn:
    """Draw today's prices and a policy's, for as many groups of like-priced games as fit.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    policy : str, optional
        The policy to show. By default it is the recommended one, or else the best.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each price beside today's.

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
    >>> ss.plot.prices(study, policy="tiered", data=True)[["game", "today", "price"]]
         game  today  price
    0   Derby   40.0   30.0
    1     Cup   20.0   30.0
    2  season   60.0   60.0
    """
    tables, policy = study_and_policy(study, policy)
    changes = changes_of(tables, policy)
    if data:
        return changes
    new, today = (as_grid(changes, column)[tables.plans["season"]] for column in ("price", "today"))
    groups = alike_games(pd.concat([new, today]))
    picks = np.linspace(0, len(groups) - 1, max(min(len(groups), _MOST_BARS // len(new), 5), 1))
    groups = [groups[round(pick)] for pick in picks]
    after, before = (grid[[g[0] for g in groups]].to_numpy().T.ravel() for grid in (new, today))
    ax, places = style.new_axes(8, 4.6, ax), np.arange(len(after))
    bars = ax.bar(places, before, 0.75, color=GREY, alpha=0.55)
    ax.vlines(places, before, after, color=np.where(after > before, ORANGE, BLUE).tolist())
    marks = [
        ax.plot(places[own], after[own], marker, color=colour, ms=5)[0]
        for own, marker, colour in ((after > before, "^", ORANGE), (after < before, "v", BLUE))
    ]
    for number, games in enumerate(groups):
        middle, name = (number + 0.5) / len(groups), tables.names.heading(games)
        ax.text(middle, 1.01, style.wrapped(name, 16), ha="center", transform=ax.transAxes)
        ax.axvline(number * len(new) - 0.5, color=GREY, lw=0.6)
    style.name_ticks(ax, "x", list(new.index) * len(groups))
    style.legend(ax, [bars, *marks], ["Today", "Raised", "Lowered"])  # type: ignore[list-item]
    ax.set_ylabel("Price of a ticket")
    return style.with_money(ax, "y", tables.names.currency)


@styled
def revenue_changes(
    study: object, ax: Axes | None = None, *, policy: str | None = None, data: bool = False
) -> Drawn:
    """Draw each game's change in simulated revenue from today's, with paired 95% intervals.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    policy : str, optional
        The policy to show. By default it is the recommended one, or else the best.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each game's `change` as a fraction, with its interval.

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
    >>> ss.plot.revenue_changes(study, policy="tiered", data=True).round(2).head(2)
        game  change  change_low  change_high
    0  Derby   -0.16       -0.21        -0.12
    1    Cup    0.05       -0.01         0.11
    """
    tables, policy = study_and_policy(study, policy)
    games, today = tables.games[policy], tables.games[tables.baseline]["revenue"]
    table = games[["game"]].assign(
        **{
            f"change{end}": games[f"revenue_change{end}"] / today.where(today > 0)
            for end in ("", "_low", "_high")
        }
    )
    return table if data else _revenue_bars(tables, table, ax)


def _revenue_bars(study: StudyTables, table: pd.DataFrame, ax: Axes | None) -> Axes:
    named = table.assign(name=table["game"].map(study.names.label))
    return bars_down(named, "change", ax, "Change in revenue", digits=0)


@styled
def revenue_changes_in_parts(study: StudyTables) -> list[Axes]:
    """Draw the lead policy's `revenue_changes` on one scale, a sheet of paper at a time."""
    table = revenue_changes(study, data=True)
    parts = [_revenue_bars(study, table[rows], None) for rows in style.pages_of(len(table))]
    ends = [end for ax in parts for end in ax.get_xlim()]
    for ax in parts:
        ax.set_xlim(min(ends), max(ends))
    return parts


def bars_down(
    table: pd.DataFrame, column: str, ax: Axes | None, label: str, digits: int = 2
) -> Axes:
    """Draw a horizontal bar for each `name`, of a fraction with its interval."""
    ax, values = style.new_axes(6.6, 1 + style.rows_height(len(table)), ax), table[column].fillna(0)
    colours, margins = np.where(values < 0, ORANGE, BLUE), style.margins(table, column)
    ax.barh(range(len(table)), values, 0.6, color=colours, xerr=margins, capsize=2)
    # A loss is labelled to the right of zero too: on the left, the axis could hide its minus sign.
    ends = np.maximum(values + margins[1], 0)
    for row, (value, end) in enumerate(zip(table[column], ends, strict=True)):
        if len(table) <= _MOST_BARS_LABELLED:
            text = percent(value, digits)
            ax.annotate(text, (end, row), (5, 0), textcoords="offset points", va="center", size=9)
    ax.axvline(0, color="black", lw=0.8)
    ax.use_sticky_edges = False
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + 0.22 * (right - left))
    style.name_ticks(ax, "y", table["name"])
    ax.set_xlabel(label)
    ax.locator_params("x", nbins=6)
    return style.with_percents(ax, "x")


@styled
def gains(study: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw each policy's gain over today's prices, with the 95% interval to quote.

    That interval allows for uncertainty. If the scenario has none, the figure shows the simulated
    gain and its paired interval, which covers only chance in the sale.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each policy's simulated gain and its `mean_gain` as
        fractions, with their intervals.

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
    >>> ss.plot.gains(study, data=True)[["name", "simulated_gain"]].round(2)
          name  simulated_gain
    0  current            0.00
    1   tiered           -0.11
    """
    tables = style.tables_of(study, StudyTables)
    results = tables.results
    table = results.filter(regex="^name$|^simulated_gain").assign(
        mean_gain=quoted_gains(results),
        gain_low=results["gain_low"],
        gain_high=results["gain_high"],
    )
    if data:
        return table
    if table["gain_low"].isna().all():
        label = "Simulated gain in revenue, with 95% interval"
        return bars_down(table.iloc[1:], "simulated_gain", ax, label)
    shown = table.iloc[1:]
    if tables.few_gain:
        few = {"name": "The first changes", **tables.few_gain}
        shown = pd.concat([shown.assign(name="All changes"), pd.DataFrame([few])])
    return _gain_intervals(shown, ax)


def _gain_intervals(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, rows = style.new_axes(6.6, min(1.2 + 0.46 * len(table), 11), ax), np.arange(len(table))
    gain, low, high = (table[column] for column in ("mean_gain", "gain_low", "gain_high"))
    ax.axvline(0, color="black", lw=0.8)
    band = ax.barh(rows + 0.18, high - low, 0.3, low, color=BLUE, alpha=0.3)
    (mean,) = ax.plot(gain, rows + 0.18, "o", color=BLUE)
    ax.use_sticky_edges = False
    left, right = ax.get_xlim()
    for row, *own in zip(rows, gain, low, high, strict=True):
        text = "{} ({} to {})".format(*(percent(each, 1) for each in own))
        # The text slides along with its point, so that it never leaves the axes.
        across = np.nan_to_num((own[0] - left) / (right - left))
        side = "left" if across < 0.3 else "right" if across > 0.7 else "center"
        ax.text(own[0], row - 0.04, text, ha=side, size=9, bbox=_BACKING, in_layout=False)
    style.name_ticks(ax, "y", table["name"])
    style.legend(ax, [mean, band], ["Mean gain", "95% interval"], False)  # type: ignore[list-item]
    ax.set_xlabel("Gain in revenue, allowing for uncertainty")
    ax.locator_params("x", nbins=6)
    return style.with_percents(ax, "x")


@styled
def evaluator_check(study: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw how far each policy's expected revenue is from its simulated mean.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, both revenues, the evaluator's error and the simulator's
        margin.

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
    >>> ss.plot.evaluator_check(study, data=True).round().iloc[:, :3]
          name  revenue  simulated_revenue
    0  current   4805.0             4847.0
    1   tiered   4385.0             4334.0
    """
    results = style.tables_of(study, StudyTables).results
    simulated = results["simulated_revenue"]
    margin = results["simulated_revenue_high"] / simulated.where(simulated > 0) - 1
    table = results[["name", "revenue", "simulated_revenue", "evaluator_error"]].assign(
        margin=margin
    )
    if data:
        return table
    ax, rows = style.new_axes(6.6, min(1.6 + 0.3 * len(table), 11), ax), range(len(table))
    margin = margin.fillna(0)
    band = ax.barh(rows, 2 * margin, 0.6, -margin, color=GREY, alpha=0.4)
    (points,) = ax.plot(table["evaluator_error"], rows, "o", color=BLUE)
    ax.axvline(0, color="black", lw=0.8)
    ax.use_sticky_edges = False
    style.name_ticks(ax, "y", table["name"])
    style.legend(ax, [band, points], ["Simulator's 95% interval", "Evaluator"], False)  # type: ignore[list-item]
    ax.set_xlabel("Revenue, against the simulated mean")
    ax.locator_params("x", nbins=4)
    return style.with_percents(ax, "x")


@styled
def sell_through(
    study: object, ax: Axes | None = None, *, policy: str | None = None, data: bool = False
) -> Drawn:
    """Draw each game's share of seats sold over time, with a 95% band.

    Among many games, only the fullest, the median and the emptiest are named.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    policy : str, optional
        The policy to show. By default it is the recommended one, or else the best.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each game's `fill` by `day`.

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
    >>> ss.plot.sell_through(study, data=True).groupby("game")["fill"].last().round(1).to_dict()
    {'Cup': 0.6, 'Derby': 0.8}
    """
    tables, policy = study_and_policy(study, policy)
    table = tables.sell_through[policy]
    table = table[~table["game"].isin(list(tables.plans))]
    if data:
        return table
    ax, lines = style.new_axes(given=ax), []
    named = table.groupby("game", sort=False)["fill"].last().sort_values(ascending=False).index
    if len(named) > _MOST_LINES_NAMED:
        every = (
            table.pivot(index="day", columns="game", values="fill") if table["day"].any() else None
        )
        if every is not None:
            ax.plot(every.index, every.to_numpy(), color=GREY, lw=0.5, alpha=0.6)
        named = named[[0, len(named) // 2, -1]]
    for number, game in enumerate(named):
        own, colour = table[table["game"] == game], style.COLOURS[number]
        dash = style.DASHES[number % len(style.DASHES)]
        lines += ax.plot(own["day"], own["fill"], color=colour, ls=dash)
        ax.fill_between(
            own["day"], own["fill_low"], own["fill_high"], color=colour, alpha=0.2, lw=0
        )
    style.legend(ax, lines, map(tables.names.label, named))
    has_visits = any(each["channel"] == "visit" for each in tables.origin["content"]["segments"])
    ax.set(
        xlabel=f"Days after the {'sale' if has_visits else 'pre-sale'} opens",
        ylabel="Seats sold",
        ylim=(0, 1.02),
    )
    return style.with_percents(ax, "y")


@styled
def frontier(frontier: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw the highest expected revenue at each level of attendance, and today's.

    Parameters
    ----------
    frontier : Frontier, FrontierTables, str or Path
        A frontier, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each point's attendance and revenue.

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
    >>> ss.plot.frontier(frontier, data=True).loc[0, ["attendance", "revenue"]].map(round).tolist()
    [153, 4805]
    """
    tables = style.tables_of(frontier, FrontierTables)
    table = tables.results
    if data:
        return table
    ax = style.new_axes(6.6, 3.8, ax)
    ax.plot(table["attendance"][1:], table["revenue"][1:], "o-", color=BLUE)
    ax.plot(table["attendance"][:1], table["revenue"][:1], "s", color=ORANGE)
    shown = table.iloc[[0, *range(1, len(table), 1 + len(table) // 15)]]
    for point, *place in shown[["point", "attendance", "revenue"]].to_numpy():
        ax.annotate(point, (place[0], place[1]), (5, 4), textcoords="offset points", size=9)
    ax.margins(0.08)
    ax.set(xlabel="Expected attendance, over all games", ylabel="Expected revenue")
    return style.with_money(style.with_thousands(ax, "x"), "y", tables.names.currency)
