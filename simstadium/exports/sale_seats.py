"""The seats of a running sale: those on sale, and the seat category of each line."""

from collections import defaultdict

import numpy as np
import pandas as pd

from simstadium.errors import listing, unknown
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.remembering import known_exports
from simstadium.exports.seats import (
    Areas,
    areas_of,
    assign_categories,
    place_lines,
    read_manifest,
    seats_taken,
    standing,
)
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.labels import match
from simstadium.files.text import folded
from simstadium.files.words import SOLD
from simstadium.scenario import Market, Scenario

_CLUES = ("ticket_type", "section", "category", "level")  # Without a manifest, the last counts.
_MOST_SET_ASIDE = 0.5  # Of the capacity. It is assumed.


class Seating:
    """The scenario's seats, or those of a manifest beside the sales.

    Its `capacity`, by game and category, includes the seats that the scenario sets aside.
    """

    def __init__(self, exports: Exports, market: Market) -> None:
        self._market, self._known = market, known_exports(scenario := market.scenario)
        self.capacity = market.capacity[market.catalog.games] + seats_set_aside(scenario)
        self._is_counted = self._known.has_manifest
        # An earlier release took comps off a coming season's capacity, and kept no record of it.
        self._lacks_set_aside = bool(scenario.prices_seen) and scenario.exports is None
        # A category that is one section has that section's name.
        is_listed = scenario.exports is not None and self._is_counted
        rows = [
            (name, number)
            for number, own in enumerate(scenario.seat_categories)
            for name in own.sections or [own.name * is_listed]
        ]
        self._sections = self._described(rows)
        self._other_names = self._described(
            [
                (name, number)
                for number, category in enumerate(market.categories)
                for name in self._known.seat_names.get(category, ())
            ]
        )
        self._use_manifest(exports)

    def _described(self, sections: list[tuple[str, int]]) -> pd.DataFrame:
        seats = self._market.scenario.seat_categories
        rows = [(name, n, seats[n].name, seats[n].price_point) for name, n in sections]
        table = pd.DataFrame(rows, columns=["section", "seat", "category", "point"], dtype=object)
        return table.astype({"seat": int})

    @property
    def _areas(self) -> pd.DataFrame:
        return pd.concat([self._sections, self._other_names], ignore_index=True)

    @property
    def names(self) -> list[str]:
        """Return the names of seats that `fit` knew before it read the sales."""
        if not (self._is_counted or self._known.has_price_list):
            return []
        return _names_in(self._areas)

    def _use_manifest(self, exports: Exports) -> None:
        scenario, categories = self._market.scenario, self.capacity.shape[1]
        year = self._known.year or (scenario.sale_opens.year if scenario.sale_opens else 0)
        if (manifest := read_manifest(exports, [year])) is None:
            return
        areas = areas_of(exports, manifest, year, scenario.game_names, self._known.other_games)
        seat, source = self._categories_of(areas.table), exports.audit.tables["seats"].source
        is_used = match(areas.table["section"], self._known.seats_left_out) < 0
        if areas.capacity is None or set(seat[is_used]) != set(range(categories)):
            exports.audit.warnings.append(
                f"{source} was not used, since its seat categories are not the scenario's."
            )
            return
        self._sections = self._described(
            list(zip(areas.table["section"][is_used], seat[is_used], strict=True))
        )
        seats = (areas.capacity - areas.held)[:, is_used]
        self.capacity, self._is_counted = seats @ np.eye(categories)[seat[is_used]], True
        self._lacks_set_aside = False
        exports.audit.assumptions.append(f"The seats on sale are those of {source}.")

    def _categories_of(self, manifest: pd.DataFrame) -> np.ndarray:
        """Return the one category that agrees with each area's known names, or else -1."""
        named: dict[tuple[str, str], set[int]] = defaultdict(set)
        for key in ("section", "category", "point"):
            for name, seat in self._areas[[key, "seat"]].to_numpy():
                named[key, folded(name)] |= {seat} if name else set()
            for name, seat in self._other_names[["section", "seat"]].to_numpy():
                named[key, folded(name)].add(seat)
        found = []
        for area in manifest.to_dict("records"):
            fitting: set[int] = set()
            for key in ("category", "section", "point"):
                own = named[key, folded(area[key])]
                fitting = fitting & own or fitting or own
            found.append(min(fitting) if len(fitting) == 1 else -1)
        return np.array(found)

    def placed(self, lines: pd.DataFrame, audit: Audit) -> pd.DataFrame:
        """Add each line's `seat` category."""
        market, areas = self._market, self._areas
        lines = self._without_left_out(lines.assign(section=self._sections_of(lines)), audit)
        is_named = [match(lines[clue], _names_in(areas)) >= 0 for clue in _CLUES]
        self._report_unknown(lines[~np.any(is_named, axis=0) & (lines["section"] != "")], audit)
        seat, unlimited = areas["seat"].to_numpy(), Areas(areas, None, np.empty(0), pd.Series())
        kind, options = place_lines(lines, unlimited, market.prices[:, seat], audit)
        choices = [sorted(set(seat[list(own)])) for own in options]
        covers = market.catalog.covers
        return lines.assign(
            seat=assign_categories(lines, choices, kind, self.capacity, covers, audit)
        )

    def _sections_of(self, lines: pd.DataFrame) -> pd.Series:
        """Put in place of an unlisted section any name under which `fit` knew the line's seats."""
        sections = lines["section"]
        is_unlisted = match(sections, _names_in(self._sections[["section"]])) < 0
        for clue in _CLUES:
            is_known = match(lines[clue], self._other_names["section"].unique()) >= 0
            sections = sections.mask(is_unlisted & is_known, lines[clue])
        return sections

    def _without_left_out(self, lines: pd.DataFrame, audit: Audit) -> pd.DataFrame:
        is_out = match(lines["section"], self._known.seats_left_out) >= 0
        is_out &= match(lines["section"], _names_in(self._areas)) < 0
        if is_out.any():
            audit.warnings.append(
                f"{counted(is_out.sum(), 'line')} in {listing(lines['section'][is_out].unique())} "
                "were left out. Nothing had sold there when the scenario was fitted, so it lacks "
                "those seats."
            )
        return lines[~is_out].reset_index(drop=True)

    def _report_unknown(self, lines: pd.DataFrame, audit: Audit) -> None:
        if lines.empty:
            return
        sections, known = lines["section"].unique(), _names_in(self._sections[["section"]])
        fix = "a seat category's sections in the scenario"
        if known and self._is_counted:
            raise audit.error(
                TRANSACTIONS,
                lines["origin"],
                f"{unknown('section', sections[0], known)} Add it to {fix}, or rename it in "
                "fit.toml under [values.section].",
            )
        audit.warnings.append(
            f"The scenario does not list {listing(sections, 4)}, so {counted(len(lines), 'line')} "
            f"there were placed by the price paid. Add each to {fix}, or put the seat manifest "
            "beside the sales."
        )

    def capacity_for(self, lines: pd.DataFrame, audit: Audit) -> np.ndarray:
        """Return the capacity, which the paid seats may exceed only if it was a guess."""
        market, capacity, covers = self._market, self.capacity, self._market.catalog.covers
        is_paid = (lines["state"] == SOLD) & (lines["price"] != 0) | (lines["quantity"] < 0)
        paid = standing(lines) * is_paid
        taken = seats_taken(lines, lines["seat"], paid, capacity.shape, covers)
        if not (is_over := taken > capacity).any():
            return capacity
        if not self._is_counted:
            audit.warnings.append(
                f"{listing(np.array(market.categories)[is_over.any(axis=0)], 6)} sold more seats "
                "than the scenario guessed there were, so each now has the most that it sold for "
                "one game. Its sell-outs are a guess too: put the seat manifest beside the sales."
            )
            return np.where(is_over.any(axis=0), np.maximum(capacity, taken.max(axis=0)), capacity)
        if self._lacks_set_aside and (taken <= (1 + _MOST_SET_ASIDE) * capacity).all():
            audit.warnings.append(
                f"{listing(np.array(market.categories)[is_over.any(axis=0)], 6)} sold more seats "
                "for a game than the scenario has, and count as sold out there. It may leave out "
                "seats for comps without saying so: fit it again, or put the seat manifest beside "
                "the sales."
            )
            return np.maximum(capacity, taken)
        game, seat = np.argwhere(is_over)[0]
        own = lines[covers[lines["product"], game] & (lines["seat"] == seat)]
        own = own.sort_values("time", kind="stable", na_position="first")
        raise audit.error(
            TRANSACTIONS,
            own["origin"][paid[own.index].cumsum() > capacity[game, seat]],
            f'sales above capacity: "{market.categories[seat]}" has {capacity[game, seat]:,.0f} '
            f"seats for {market.products[game]}, and {taken[game, seat]:,.0f} were sold. Look for "
            "repeated rows or unmarked returns. If there are more seats, raise its capacity in the "
            "scenario, or put the seat manifest beside the sales.",
        )


def _names_in(areas: pd.DataFrame) -> list[str]:
    names = areas.drop(columns="seat", errors="ignore").to_numpy().ravel()
    return [name for name in dict.fromkeys(names) if name]


def seats_set_aside(scenario: Scenario) -> np.ndarray:
    """Return the seats, by game and category, that exist besides the scenario's capacity."""
    stated = [seats.set_aside for seats in scenario.seat_categories]
    return np.array(
        [
            [own.get(game, 0) if isinstance(own, dict) else own for own in stated]
            for game in scenario.game_names
        ],
        float,
    )
