"""Maps of the stadium, drawn as a bowl from each category's distance, direction and capacity."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.patches import Rectangle, Wedge

from simstadium.report.figures import style
from simstadium.report.figures.policies import change_scale, study_and_policy
from simstadium.report.figures.sale import clock_text, stress_and_case
from simstadium.report.figures.style import Drawn, styled
from simstadium.report.names import Names
from simstadium.report.tables import amount, at_list_price, percent

_COMPASS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")
_MOST_RINGS = 4

INNER_RADIUS = 0.36

_Text = Callable[[float], str]
_share = partial(amount, form=".0%")
_MOST_NAMED = 24


def wedges(seat_categories: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Give each category `inner` and `outer` radii up to 1, and `start` and `end` in degrees."""
    table = pd.DataFrame(
        {
            "distance": [each.get("distance", 0) for each in seat_categories],
            "side": [_side(each) for each in seat_categories],
            "seats": [max(_largest(each["capacity"]), 1) for each in seat_categories],
        },
        [each["name"] for each in seat_categories],
    )
    if not table["distance"].any() and _are_numbered(seat_categories):
        table["distance"] = [int(name) // 100 for name in table.index]
    ring = table["distance"].rank(method="dense") - 1
    rings = min(ring.max() + 1, _MOST_RINGS)
    table["ring"] = ring * rings // (ring.max() + 1)
    middle, width = _arcs(table["side"])
    alike = table.groupby(["ring", "side"])["seats"]
    share, end = table["seats"] / alike.transform("sum"), alike.cumsum() / alike.transform("sum")
    depth = (1 - INNER_RADIUS) / rings
    return pd.DataFrame(
        {
            "inner": INNER_RADIUS + table["ring"] * depth,
            "outer": INNER_RADIUS + (table["ring"] + 1) * depth,
            "start": middle + (end - share - 0.5) * width,
            "end": middle + (end - 0.5) * width,
        }
    )


def has_layout(seat_categories: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether anything says where the seats are. If not, a bowl would be a mere pie chart."""
    places = {(each.get("distance", 0), _side(each)) for each in seat_categories}
    tiers = {each["name"][0] for each in seat_categories if _are_numbered([each])}
    return len(places) > 1 or (len(tiers) > 1 and _are_numbered(seat_categories))


def _are_numbered(seat_categories: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether they are sections such as 101 and 214, whose hundreds are the tiers."""
    return all(re.fullmatch("[0-9]{3}", each["name"]) for each in seat_categories)


def _largest(capacity: int | Mapping[str, int]) -> int:
    return max(capacity.values()) if isinstance(capacity, Mapping) else capacity


def _side(seats: Mapping[str, Any]) -> str:
    """Find a category's side, preferring a corner in its name to its coarser direction."""
    name, direction = (
        re.sub(r"[\s_-]", "", seats.get(k, "").lower()) for k in ("name", "direction")
    )
    corners = [corner for corner in _COMPASS[1::2] if corner in name + direction]
    return corners[0] if corners else direction


def _arcs(sides: "pd.Series[str]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """Return each side's middle and width. Any that are not points of the compass share evenly."""
    if not sides.isin(_COMPASS).all():
        number = pd.Series(pd.factorize(sides)[0], sides.index)
        width = pd.Series(360 / (number.max() + 1), sides.index)
        return 90 + number * width, width
    point = sides.map(_COMPASS.index)
    widths = np.where(point % 2, 34, 56) if (point % 2).any() else 90
    return point * 45.0, pd.Series(widths, sides.index)


@styled
def stadium(
    study: object,
    ax: Axes | None = None,
    *,
    by: str = "price",
    game: str | None = None,
    policy: str | None = None,
    data: bool = False,
) -> Drawn:
    """Draw a schematic map of one game's seat categories.

    If the scenario does not say where they are, each is a bar as long as its number of seats.

    Parameters
    ----------
    study : Study, StudyTables, str or Path
        A study, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    by : str
        What the colours show: "price", its "change" from today's, or the "fill" of the seats.
    game : str, optional
        The game to show. By default it is the first.
    policy : str, optional
        The policy to show. By default it is the recommended one, or else the best.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each seat category's price, change and fill.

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
    >>> ss.plot.stadium(study, policy="tiered", data=True)[["seat_category", "price", "change"]]
      seat_category  price  change
    0          Main   30.0   -0.25
    """
    tables, policy = study_and_policy(study, policy)
    new, today = (at_list_price(tables.prices[name]) for name in (policy, tables.baseline))
    games = tables.games[policy]
    game = style.chosen("game", game, games["game"], games["game"].iloc[0])
    table = (
        new.assign(change=new["price"] / today["price"].where(today["price"] > 0) - 1)
        .merge(tables.fills[policy][["game", "seat_category", "fill"]])
        .query("game == @game")
    )
    names = tables.names
    price = partial(names.money, decimals=None)
    looks: dict[str, tuple[Normalize, _Text, str]] = {
        "price": (Normalize(0, table["price"].max() or 1), price, "Price of a ticket"),
        "change": (change_scale(table["change"]), partial(percent, digits=0), "Change in price"),
        "fill": (Normalize(0, 1), _share, "Seats sold"),
    }
    scale, text, label = looks[style.chosen("by", by, looks, "price")]
    if data:
        return table.reset_index(drop=True)
    colours = ScalarMappable(scale, style.DIVERGING if by == "change" else style.SEQUENTIAL)
    values, content = table.set_index("seat_category")[by], tables.origin["content"]
    if has_layout(content["seat_categories"]):
        ax = ax or style.new_axes(7.4, 6.4)
        _draw(ax, content, values, colours, text)
    else:
        bars = _bars_of(content["seat_categories"], values)
        ax = style.new_axes(6.6, 1 + max(style.rows_height(len(bars)), 1.8), ax)
        _draw_bars(ax, bars, colours, text)
    ax.set_title(style.short(names.label(game), 60), size=10)
    style.colour_bar(ax, colours, text, label=label, shrink=0.8, pad=0.01)
    return ax


@styled
def filling(
    stress: object,
    ax: Axes | None = None,
    *,
    case: str | None = None,
    game: str | None = None,
    data: bool = False,
) -> Drawn:
    """Draw maps of one game's sales at the opening and after each third of the single tickets.

    Parameters
    ----------
    stress : Stress, StressTables, str or Path
        A stress test, or the folder that it was saved in.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    case : str, optional
        The case to show. By default it is the first disturbed one.
    game : str, optional
        The game to show. By default it is the first.
    data : bool
        Whether to return the figure's table instead of drawing it.

    Returns
    -------
    matplotlib.axes.Axes or DataFrame
        The axes or, with `data=True`, each seat category's sales at each moment, in the first run.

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
    >>> ss.plot.filling(stress, data=True)["sold"].tolist()
    [0, 23, 53, 82]
    """
    tables, case = stress_and_case(stress, case)
    fills = tables.fills[case]
    game = style.chosen("game", game, fills["game"], fills["game"].iloc[0])
    table = fills[fills["game"] == game].reset_index(drop=True)
    table["fill"] = table["sold"] / table["capacity"].where(table["capacity"] > 0)
    if data:
        return table
    ax, moments = ax or style.new_axes(8, 2.1), list(table.groupby("moment"))
    colours = ScalarMappable(Normalize(0, 1), style.SEQUENTIAL)
    ax.set_axis_off()
    content = tables.scenarios[case]
    for number, (_, own) in enumerate(moments):
        panel = ax.inset_axes((number / len(moments), 0, 1 / len(moments), 0.9))
        values = own.set_index("seat_category")["fill"]
        if has_layout(content["seat_categories"]):
            _draw(panel, content, values, colours)
        else:
            _draw_bars(panel, _bars_of(content["seat_categories"], values), colours)
        panel.set_title(clock_text(own["day"].iloc[0]), size=10, pad=2)
    ax.set_title(f"Game {style.short(Names(content).label(game), 60)}", size=10)
    style.colour_bar(ax, colours, _share, label="Seats sold", shrink=0.8, pad=0.01)
    return ax


def _bars_of(
    seat_categories: Sequence[Mapping[str, Any]], values: "pd.Series[float]"
) -> pd.DataFrame:
    """Give each seat category's `seats` and `value`, or each price point's if there are many."""
    by = "name" if len(seat_categories) <= _MOST_NAMED else "price_point"
    seats = pd.Series(
        [max(_largest(each["capacity"]), 1) for each in seat_categories],
        [each[by] for each in seat_categories],
    )
    weighted = seats * values[[each["name"] for each in seat_categories]].to_numpy()
    totals = pd.DataFrame({"seats": seats, "value": weighted}).groupby(level=0, sort=False)
    bars = totals.sum(min_count=1)
    return bars.assign(value=bars["value"] / bars["seats"])


def _faces(colours: ScalarMappable, values: "pd.Series[float]") -> np.ndarray:
    faces = np.array(colours.to_rgba(values.to_numpy(float)))
    faces[values.isna()] = to_rgba("#e4e8ec")
    return faces


def _draw_bars(
    ax: Axes, bars: pd.DataFrame, colours: ScalarMappable, text: _Text | None = None
) -> None:
    faces = _faces(colours, bars["value"])
    drawn = ax.barh(range(len(bars)), bars["seats"], 0.8, color=faces, edgecolor=style.GREY, lw=0.4)
    style.name_ticks(ax, "y", bars.index)
    ax.margins(x=0.18)
    if text is None:
        ax.set_axis_off()
        return
    ax.bar_label(drawn, [text(value) for value in bars["value"]], padding=4, size=9)
    style.with_thousands(ax, "x").set_xlabel("Seats")


def _draw(
    ax: Axes,
    content: Mapping[str, Any],
    values: "pd.Series[float]",
    colours: ScalarMappable,
    text: _Text | None = None,
) -> None:
    layout = wedges(content["seat_categories"]).assign(value=values)
    seats = content["seat_categories"]
    numbered = _are_numbered(seats)
    points = [f"#{each['name']}" if numbered else each["price_point"] for each in seats]
    faces = _faces(colours, layout["value"])
    shapes = [Wedge((0, 0), o, a, b, width=o - i) for i, o, a, b, _ in layout.to_numpy()]
    ax.add_collection(PatchCollection(shapes, facecolors=faces, edgecolors="white", lw=0.8))
    field = INNER_RADIUS * np.array([0.9, 1.5])
    ax.add_patch(Rectangle(tuple(-field / 2), *field, fill=False, edgecolor=style.GREY, lw=0.8))
    for (inner, outer, start, end, value), point, face in zip(
        layout.to_numpy(), points, faces, strict=True
    ):
        radius, angle = (inner + outer) / 2, np.radians(start + end) / 2
        room = min(radius * np.radians(end - start), 1.3 * (outer - inner))
        if text is None or room < 0.1:
            continue
        words = [style.short(word, int(room * 46)) for word in point.split(maxsplit=1)]
        is_named = len(points) <= _MOST_NAMED and room > 0.14
        label = "\n".join([*(words if is_named else ()), text(value)])
        place = {"ha": "center", "va": "center", "size": 8, "color": style.ink_on(face)}
        ax.text(radius * np.cos(angle), radius * np.sin(angle), label, place, in_layout=False)
    ax.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), aspect="equal")
    ax.set_axis_off()
