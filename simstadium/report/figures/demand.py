"""Figures of a scenario's demand (the paper's Figures 4 and 7) and of its back-test."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstadium.errors import InputError
from simstadium.report.figures import style
from simstadium.report.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    Drawn,
    new_axes,
    styled,
    with_thousands,
)
from simstadium.report.names import Names
from simstadium.report.results import Tables

_LABELS = {
    "game": ("Game", "Utility, against not buying"),
    "direction": ("Direction", "Utility"),
    "quantity": ("Price point", "Utility of each ticket in the party"),
}


def content_of(result: Any) -> Mapping[str, Any]:
    """Return the scenario's content from a scenario, a fit or a result."""
    if isinstance(result, str | os.PathLike | Tables) or hasattr(
        getattr(result, "tables", None), "origin"
    ):
        return style.tables_of(result, Tables).origin["content"]
    if not hasattr(scenario := getattr(result, "scenario", result), "seat_categories"):
        raise InputError(
            f"This figure is of a scenario, and this {type(result).__name__} holds none. Give the "
            "scenario itself, a fit, or a study, frontier, stress test or sweep."
        )
    return scenario.to_dict()


@styled
def effects(
    scenario: object, ax: Axes | None = None, *, kind: str = "game", data: bool = False
) -> Drawn:
    """Draw each segment's effects of one `kind`, with 95% intervals where they are known."""
    content, kind = content_of(scenario), style.chosen("kind", kind, _LABELS, "game")
    seats, rows = content["seat_categories"], []
    names = {
        "game": [game["name"] for game in content["games"]],
        "direction": [each["direction"] for each in seats if "direction" in each],
        "quantity": [each["price_point"] for each in seats],
    }
    for segment in content["segments"]:
        known = segment.get("estimates", {"names": []})
        errors = known.get("standard_errors") or np.diag(known.get("covariance", [])) ** 0.5
        margins = dict(zip(known["names"], 1.96 * np.ravel(errors), strict=True))
        for name, value in segment["utility"].get(kind, {}).items():
            half = margins.get(f"{kind}.{name}", np.nan)
            rows.append((segment["name"], name, value, value - half, value + half))
    table = pd.DataFrame(rows, columns=["segment", kind, "effect", "effect_low", "effect_high"])
    if data:
        return table
    ax = _by_segment(table, kind, "effect", list(dict.fromkeys(names[kind])), ax, "none")
    if kind == "game":
        style.name_ticks(ax, "x", map(Names(content).label, names[kind]))
    ax.axhline(0, color=style.GREY, lw=0.8, zorder=0)
    ax.set(xlabel=_LABELS[kind][0], ylabel=_LABELS[kind][1])
    return ax


@styled
def party_sizes(scenario: object, ax: Axes | None = None, *, data: bool = False) -> Drawn:
    """Draw each segment's customers by the number of tickets that they want."""
    shares = {each["name"]: _party_shares(each) for each in content_of(scenario)["segments"]}
    sizes = range(1, max(map(max, shares.values())) + 1)
    rows = [(name, n, own.get(n, 0.0)) for name, own in shares.items() for n in sizes]
    table = pd.DataFrame(rows, columns=["segment", "tickets", "share"])
    if data:
        return table
    ax = _by_segment(table, "tickets", "share", list(sizes), ax, "-")
    ax.set(xlabel="Tickets wanted", ylabel="Share of the segment")
    return style.with_percents(ax, "y")


def _party_shares(segment: Mapping[str, Any]) -> dict[int, float]:
    shares = {int(size): share for size, share in segment.get("quantity", {}).items()}
    for party in segment.get("parties", ()):
        size = sum(party["tickets"].values())
        shares[size] = shares.get(size, 0.0) + party["share"]
    return shares


def _by_segment(
    table: pd.DataFrame, x: str, y: str, names: list[Any], ax: Axes | None, line: str
) -> Axes:
    ax, groups = style.new_axes(7.4, 3.8, ax), dict(list(table.groupby("segment", sort=False)))
    series = [
        ax.errorbar(
            own[x].map(names.index) + 0.4 * ((number + 0.5) / len(groups) - 0.5),
            own[y],
            style.margins(own, y) if f"{y}_low" in own else None,
            color=style.COLOURS[number % len(style.COLOURS)],
            marker=style.MARKERS[number % len(style.MARKERS)],
            ls=line,
            lw=1,
            ms=3.5 if len(names) > 20 else 5,
        )
        for number, own in enumerate(groups.values())
    ]
    style.name_ticks(ax, "x", names)
    style.legend(ax, [each.lines[0] for each in series], map(str, groups))
    return ax


def plot_backtest(backtest: pd.DataFrame, plans: list[str], ax: Axes | None = None) -> Axes:
    """Plot predicted against actual tickets, with a point for each game and seat category."""
    ax = ax or new_axes(6, 4.6)
    cells = backtest.groupby(["game", "seat_category"]).sum(numeric_only=True).reset_index()
    top = 1.05 * max(cells["actual_tickets"].max(), cells["predicted_tickets"].max(), 1)
    ax.plot([0, top], [0, top], color=GREY, lw=1, label="Equal", zorder=1)
    is_season = cells["game"].isin(plans)
    for own, label, colour, marker in (
        (cells[~is_season], "Single game", BLUE, "o"),
        (cells[is_season], "Plan" if len(plans) > 1 else "Season", ORANGE, "s"),
    ):
        if own["actual_tickets"].any():
            ax.scatter(
                own["actual_tickets"],
                own["predicted_tickets"],
                22,
                colour,
                marker=marker,
                label=label,
                alpha=0.8,
                lw=0,
            )
    ax.set(xlim=(0, top), ylim=(0, top), xlabel="Tickets sold", ylabel="Tickets predicted")
    ax.legend(frameon=False, loc="upper left")
    return with_thousands(ax, "xy")


def plot_pace(pace: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = ax or new_axes(6, 3.4)
    ax.plot(pace["day"], pace["actual"], color=BLUE, label="Sold")
    ax.plot(pace["day"], pace["predicted"], color=ORANGE, ls="--", label="Predicted")
    ax.set(
        xlabel="Days after single games went on sale", ylabel="Single-game tickets", ylim=(0, None)
    )
    ax.legend(frameon=False, loc="lower right")
    return with_thousands(ax, "y")
