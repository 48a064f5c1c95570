"""A stress test's cases: revenue, the queue, the seats, and who got what."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstadium.report.figures import style
from simstadium.report.figures.policies import bars_down
from simstadium.report.figures.style import BLUE, GREY, ORANGE, Drawn, styled
from simstadium.report.results import StressTables

_STATES = {
    "sold": ("Sold", BLUE),
    "held": ("In carts", ORANGE),
    "free": ("Free", "#e4e8ec"),
    "withheld": ("Withheld", GREY),
}
_ACCESS = {
    "bought": "Customers who bought",
    "lost": "Customers lost",
    "seat_quality": "Seat quality, as a percentile",
    "tickets": "Tickets for each customer",
    "wait": "Mean wait, in minutes",
}
_HOURS_AROUND_PEAK = 6


def stress_and_case(result: object, case: str | None) -> tuple[StressTables, str]:
    """Return the tables and the chosen case, which by default is the first disturbed one."""
    tables = style.tables_of(result, StressTables)
    return tables, style.chosen("case", case, tables.timelines, list(tables.timelines)[:2][-1])


def clock_text(day: float) -> str:
    if day < 1 / 12:
        return f"Minute {day * 1440:.{int(0 < day < 1 / 144)}f}"
    return f"Hour {day * 24:.1f}" if day < 2 else f"Day {day:.1f}"


@styled
def cases(stress: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw each case's revenue against the undisturbed sale's, with its paired 95% interval.

    Parameters
    ----------
    stress : Stress, StressTables, str or Path
        A stress test, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each case's gain as a fraction, with its interval.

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
    >>> office = {"sessions": 1, "browse_minutes": 30, "patience_minutes": 60}
    >>> plan = {"cases": [{"name": "slow", "sale": {"box_office": office}}]}
    >>> stress = ss.stress(scenario, plan, runs=2)
    >>> ss.plot.cases(stress, data=True)[["name", "gain"]].round(2)
              name  gain
    0  undisturbed  0.00
    1         slow -0.56
    """
    table = style.tables_of(stress, StressTables).results.filter(regex="^name$|^gain")
    label = "Change in revenue, with 95% interval"
    return table if data else bars_down(table.iloc[1:], "gain", ax, label)


@styled
def queue(
    stress: object, ax: Axes | None = None, *, case: str | None = None, data: bool = False
) -> Drawn:
    """Draw the first run's queue in the hours around its peak, beside the undisturbed sale's.

    Parameters
    ----------
    stress : Stress, StressTables, str or Path
        A stress test, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    case : str, optional
        The case to show. By default it is the first disturbed one.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the length of both queues by `day`.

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
    >>> ss.plot.queue(stress, data=True).groupby("name")["queue"].max().to_dict()
    {'slow': 51, 'undisturbed': 0}
    """
    tables, case = stress_and_case(stress, case)
    shown = {name: tables.timelines[name] for name in (next(iter(tables.timelines)), case)}
    if data:
        parts = [own[["day", "queue"]].assign(name=name) for name, own in shown.items()]
        return pd.concat(parts, ignore_index=True)
    longest = max(shown.values(), key=lambda own: own["queue"].max())
    days, lengths = longest["day"].to_numpy(), longest["queue"].to_numpy()
    is_near = np.abs(days - days[lengths.argmax()]) <= _HOURS_AROUND_PEAK / 24
    busy = days[is_near & (lengths >= lengths.max() / 50)]
    pad = max(np.ptp(busy) * 0.1, 1 / 1440)
    ax, lines = style.new_axes(6.6, 3, ax), []
    scale, origin = _time_axis(ax, max(busy[0] - pad, 0), busy[-1] + pad)
    for own, colour, dash in zip(
        list(shown.values())[::-1], (BLUE, GREY), ("-", "--"), strict=False
    ):
        times, heights = np.append(own["day"], busy[-1] + pad), np.append(own["queue"], 0)
        lines += ax.step(
            (times - origin) * scale, heights, where="pre", color=colour, ls=dash, lw=1.2
        )
    style.legend(ax, lines, list(shown)[::-1], beside=False)
    ax.set(ylabel="Customers waiting", ylim=(0, 1.05 * max(lengths.max(), 1)))
    return style.with_thousands(ax, "y")


@styled
def inventory(
    stress: object, ax: Axes | None = None, *, case: str | None = None, data: bool = False
) -> Drawn:
    """Draw the first run's seats over time, for all games: sold, in carts, free and withheld.

    Parameters
    ----------
    stress : Stress, StressTables, str or Path
        A stress test, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    case : str, optional
        The case to show. By default it is the first disturbed one.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the seats in each state by `day`.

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
    >>> ss.plot.inventory(stress, data=True)[["sold", "free"]].iloc[-1].to_dict()
    {'sold': 153, 'free': 47}
    """
    tables, case = stress_and_case(stress, case)
    table = tables.timelines[case].drop(columns="queue")
    if data:
        return table
    ax, states = style.new_axes(6.6, 3, ax), table[list(_STATES)].to_numpy(float)
    moves = table["day"][np.append(True, np.diff(states, axis=0).any(axis=1))]
    end = max(moves.iloc[-1] * 1.05, 1 / 1440)
    scale, _ = _time_axis(ax, 0, end)
    names, colours = zip(*_STATES.values(), strict=True)
    days = np.append(table["day"], max(end, table["day"].iloc[-1])) * scale
    areas = ax.stackplot(days, np.vstack([states, states[-1]]).T, colors=colours, step="post", lw=0)
    style.legend(ax, areas, names, beside=False)
    ax.set(ylabel="Seats, over all games", ylim=(0, max(states[0].sum(), 1)))
    return style.with_thousands(ax, "y")


@styled
def access(
    stress: object,
    ax: Axes | None = None,
    *,
    case: str | None = None,
    measure: str = "seat_quality",
    data: bool = False,
) -> Drawn:
    """Draw a measure of access by decile of priority, beside the undisturbed sale's.

    Parameters
    ----------
    stress : Stress, StressTables, str or Path
        A stress test, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    case : str, optional
        The case to show. By default it is the first disturbed one.
    measure : str
        One of "seat_quality", "bought", "lost", "tickets" and "wait".
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, the measure by decile, with its interval.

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
    >>> waits = ss.plot.access(stress, measure="wait", data=True)
    >>> waits.groupby("name")["wait"].max().round().to_dict()
    {'slow': 1389.0, 'undisturbed': 0.0}
    """
    tables, case = stress_and_case(stress, case)
    measure = style.chosen("measure", measure, _ACCESS, "seat_quality")
    names = list(dict.fromkeys([case, next(iter(tables.timelines))]))
    table = tables.access[tables.access["name"].isin(names) & (tables.access["by"] == "decile")]
    table = table[["name", "group", *(measure + end for end in ("", "_low", "_high"))]]
    if data:
        return table.reset_index(drop=True)
    ax, lines = style.new_axes(6.6, 3, ax), []
    for name, colour, form in zip(names, (BLUE, GREY), ("o-", "s--"), strict=False):
        own = table[table["name"] == name]
        deciles, margins = own["group"].astype(int), style.margins(own, measure)
        lines.append(ax.errorbar(deciles, own[measure], margins, fmt=form, c=colour, ms=4).lines[0])
    style.legend(ax, lines, names, beside=False)
    ax.set(
        xlabel="Decile of priority; 1 chooses first", ylabel=_ACCESS[measure], xticks=range(1, 11)
    )
    return ax if measure in ("tickets", "wait") else style.with_percents(ax, "y")


def _time_axis(ax: Axes, first: float, last: float) -> tuple[float, float]:
    """Set up a time axis in a suitable unit, and return the units in a day and its zero's day."""
    span = last - first
    unit, scale = ("Minutes", 1440) if span < 0.2 else ("Hours", 24) if span < 3 else ("Days", 1)
    origin = 0 if scale == 1 else int(first + span / 2)
    since = f"the start of day {origin}" if origin else "the sale opens"
    ax.set(xlabel=f"{unit} after {since}", xlim=((first - origin) * scale, (last - origin) * scale))
    return scale, origin
