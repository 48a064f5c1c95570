"""The best zoning in the quadratic model for each number of price points and of moves.

This is a Pareto local search (Paquete, Chiarandini and Stützle, 2004). It keeps the best zoning met
for each pair of numbers, and tries the neighbours of those that lead until none is left untried.
A good zoning is so reached from both sides: by splitting price points and by merging them.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstadium.numerics.threads import heartbeat
from simstadium.planning.zoning.limits import Limits
from simstadium.planning.zoning.quadratic import Quadratic

FURTHER_POINTS, FURTHER_MOVES = 3, 2  # How far the search looks past the limit, or past the best.

_FEWER_POINTS = 2
_MOST_ROUNDS = 500
_REACH = 2  # A section tries this many dearer price points, and as many cheaper.
_BATCH = 2_000_000  # Cells of an array.


class Entry(NamedTuple):
    zoning: np.ndarray
    points: int
    moves: int
    value: float
    net: float  # The value less what its moves must earn.
    clash: float

    @property
    def merit(self) -> tuple[float, float]:
        return -round(self.clash, 9), self.net


class Frontier:
    """`hurdles` holds what each section's move must earn."""

    def __init__(self, model: Quadratic, limits: Limits, hurdles: np.ndarray) -> None:
        self._model, self._limits, self._hurdles = model, limits, hurdles
        self._blocks = np.arange(limits.block.max() + 1)[:, None] == limits.block
        self._best: dict[tuple[int, int], Entry] = {}
        self._today = int(limits.today.max()) + 1
        self._most_points = max(limits.price_points + FURTHER_POINTS, self._today)

    def search(self) -> None:
        limits, tried = self._limits, set()
        start = limits.today.copy()
        for block in self._blocks:
            pinned = block & limits.is_pinned
            start[block] = np.bincount(limits.today[pinned if pinned.any() else block]).argmax()
        self._keep(self.entries(start[None]))
        for _ in range(_MOST_ROUNDS):
            heartbeat()
            entry = next((e for e in self._leaders() if e.zoning.tobytes() not in tried), None)
            if entry is None:
                return
            tried.add(entry.zoning.tobytes())
            self._keep(self.neighbours(entry.zoning))

    def climb(self, zoning: np.ndarray) -> list[Entry]:
        """Go from neighbour to best neighbour within the limits, and return all that are met."""
        met, best = [], self.entries(zoning[None])[0]
        for _ in range(_MOST_ROUNDS):
            near = [entry for entry in self.neighbours(best.zoning) if not entry.clash]
            met += near
            better = sorted((e for e in near if e.net > best.net + 1e-6), key=lambda e: -e.net)
            if (found := next((e for e in better if self._limits.allow(e.zoning)), None)) is None:
                break
            best = found
        return met

    @property
    def kept(self) -> list[Entry]:
        return [entry for entry in self._best.values() if not entry.clash]

    def entries(self, zonings: np.ndarray) -> list[Entry]:
        size = zonings.size * max(zonings.max() + 1, len(self._model.centre))
        parts = np.array_split(zonings, min(size // _BATCH + 1, len(zonings)))
        values, _, clashes = zip(*map(self._model.priced, parts), strict=True)
        value, moved = np.concatenate(values), zonings != self._limits.today
        points = (np.diff(np.sort(zonings)) > 0).sum(axis=1) + 1
        columns = points, moved.sum(axis=1), value, value - moved @ self._hurdles
        rows = zip(zonings, *(c.tolist() for c in (*columns, np.concatenate(clashes))), strict=True)
        return [Entry(*row) for row in rows]

    def neighbours(self, zoning: np.ndarray) -> list[Entry]:
        limits = self._limits
        spare = min(set(range(self._today, self._today + len(zoning) + 1)) - set(zoning))
        found = np.array([zoning, *self._moves(zoning, spare), *self._regroupings(zoning, spare)])
        found = found[(found == limits.today)[:, limits.is_pinned].all(axis=1)]
        return self.entries(self._with_old_names(found))

    def _with_old_names(self, zonings: np.ndarray) -> np.ndarray:
        """Let a new price point take the place of one that its sections have all left."""
        today, rows = self._limits.today, np.arange(len(zonings))[:, None]
        while True:
            is_kept = np.zeros((len(zonings), max(zonings.max(), today.max()) + 1), bool)
            which, staying = np.nonzero(zonings == today)
            is_kept[which, today[staying]] = True
            if not (is_heir := ~is_kept[rows, zonings] & ~is_kept[rows, today]).any():
                return zonings
            for row in np.flatnonzero(is_heir.any(axis=1)):
                own, section = zonings[row], is_heir[row].argmax()
                new, old = own[section], today[section]
                zonings[row] = np.select([own == new, own == old], [old, new], own)

    def _keep(self, entries: list[Entry]) -> None:
        for entry in entries:
            rival = self._best.get(key := (entry.points, entry.moves))
            if rival is None or entry.merit > (rival.merit[0], rival.net + 1e-6):
                self._best[key] = entry._replace(zoning=entry.zoning.copy())

    def _leaders(self) -> Iterator[Entry]:
        """Yield the best for each number of price points, and then for each number of moves."""
        limits, entries = self._limits, sorted(self._best.values(), key=lambda e: e.merit)[::-1]
        fewest = min(limits.price_points, self._today - _FEWER_POINTS)

        def firsts(own: list[Entry], key: Callable[[Entry], int]) -> list[Entry]:
            return sorted({key(e): e for e in reversed(own)}.values(), key=key)

        near = [e for e in entries if fewest <= e.points <= self._most_points]
        yield from firsts([e for e in near if e.moves <= limits.moves], lambda e: e.points)
        within = [e for e in entries if e.points <= limits.price_points]
        by_moves = firsts(within, lambda e: e.moves)
        yield from (e for e in by_moves if abs(e.moves - limits.moves) <= FURTHER_MOVES)
        yield from firsts(near, lambda e: e.points)
        yield from (e for e in by_moves if e.moves <= within[0].moves + FURTHER_MOVES)

    def _moves(self, zoning: np.ndarray, spare: int) -> Iterator[np.ndarray]:
        """Move one block of sections: back, to a price point near its own, or to a new one."""
        model, used = self._model, np.unique(zoning)
        level = model.priced(zoning[None])[1][0].mean(axis=0)
        ranked = used[np.argsort(level[used], kind="stable")].tolist()
        low, high = (
            ends[0] for ends in model.bounds((zoning[:, None] == np.arange(len(level)))[None])
        )
        for block in self._blocks:
            place = ranked.index(own := zoning[block][0])
            fits = (model.low[:, block].max(axis=1)[:, None] <= high + 1e-9) & (
                model.high[:, block].min(axis=1)[:, None] >= low - 1e-9
            )
            near = ranked[max(place - _REACH, 0) : place + _REACH + 1]
            targets = {*(n for n in near if fits[:, n].all()), *self._limits.today[block], spare}
            yield from (np.where(block, point, zoning) for point in sorted(targets - {own}))

    def _regroupings(self, zoning: np.ndarray, spare: int) -> Iterator[np.ndarray]:
        """Split a price point at any place, merge two, or let two swap their names."""
        model, limits, used = self._model, self._limits, np.unique(zoning).tolist()
        weights = model.stiffness.sum(axis=0)
        wish = (model.stiffness * model.wishes).sum(axis=0)
        wish = ((self._blocks @ wish) / (self._blocks @ weights))[limits.block]
        for point in used:
            is_free = (zoning == point) & ~(self._blocks @ limits.is_pinned)[limits.block]
            for cut in np.unique(wish[zoning == point])[1:]:
                yield np.where(is_free & (wish >= cut), spare, zoning)
                yield np.where(is_free & (wish < cut), spare, zoning)
            for name in set(limits.today[zoning == point].tolist()) - {point}:
                yield np.select([zoning == point, zoning == name], [name, point], zoning)
        ranked = sorted(used, key=lambda point: model.centre[:, zoning == point].mean())
        for (low, one), (high, other) in combinations(enumerate(ranked), 2):
            if high - low <= _REACH:
                yield np.where(zoning == one, other, zoning)
                yield np.where(zoning == other, one, zoning)
