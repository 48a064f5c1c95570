"""Exports that hold some of the same sales, such as last week's beside this week's.

Two files are compared over the games and days that both have. Their common lines count once where
that is certain. Where they agree more than chance allows, but not surely, they are refused.
"""

import re
from functools import cached_property
from itertools import combinations
from pathlib import PurePath

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.transactions import TRANSACTIONS
from simstadium.files.headers import plain_name
from simstadium.files.labels import loosely, read_labels
from simstadium.files.times import DAY
from simstadium.files.words import RETURNED

_NAMES = ["customer", "order_id", "plan", "section", "category", "level"]
_NAMES += ["ticket_type", "variation", "type_name"]
# Unread headings that tell two tickets apart.
_MARKS = re.compile(
    r"(seat|row|sitz|sitzplatz|platz)(_(num|number|nummer|no|nr|id|name))?|(sitz)?reihe|barcode"
    r"|(ticket|attendee|position|trans|transaction)_(id|no|num|number|code|secret)"
    r"|(sales_)?channel|(verkaufs)?kanal|canal(_de_vent[ae])?"
)
_NEARLY_ALL, _MOSTLY, _FEW, _NOTABLE = 0.9, 0.5, 0.2, 0.02
_LEAST_KINDS, _LEAST_LINES = 5, 10  # For an agreement to be more than a coincidence.
_STANDARD_ERRORS = 3
_QUARTER_HOUR, _FURTHEST_ZONE = 900, 14 * 3600

_KEEP_ONE = "Keep one, or name those to read in fit.toml, under [files]."
_IF_SEPARATE = (
    "If they are of different years, give each a year column. If their sales are all different, "
    "write files_overlap = false in fit.toml."
)


def without_overlaps(exports: Exports, lines: pd.DataFrame) -> pd.DataFrame:
    """Drop the lines that another file or sheet has too, and keep the later export's."""
    if lines["part"].nunique() < 2 or not exports.settings.files_overlap:
        return lines
    audit, comparable = exports.audit, _comparable(lines)
    files = [_Export(audit, rows) for _, rows in comparable.groupby("part")]
    files.sort(key=lambda file: (file.ends, len(file.rows), len(file.told)), reverse=True)
    is_repeat = np.zeros(len(lines), bool)
    for new, old in combinations(files, 2):
        if new.may_meet(old) and not any(is_repeat[each.rows.index].all() for each in (new, old)):
            is_repeat[_Pair(audit, old, new).repeats()] = True
    audit.set_aside(TRANSACTIONS, lines["origin"][is_repeat], "also in another export")
    return lines[~is_repeat].reset_index(drop=True)


def _comparable(lines: pd.DataFrame) -> pd.DataFrame:
    """Number the lines' names, however each file spells them. A blank is -1."""
    lines = lines.reset_index(drop=True)
    game = lines["sold_as"].fillna(lines["game"]) if "sold_as" in lines else lines["game"]
    names = lines[_NAMES].assign(game=game, plan=lines["plan"].mask(lines["plan"] == game, ""))
    numbers = {key: _numbered(names[key]) for key in [*_NAMES, "game"]}
    return lines[["part", "origin", "year", "time", "returned_at", "state"]].assign(
        **numbers,
        quantity=lines["quantity"],
        price=lines["price"].round(2),
        gives_back=lines["quantity"] < 0,
    )


def _numbered(labels: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(labels.to_numpy(object))
    # A customer's key that was made up from an order, a time or a row names nobody.
    plain = [None if label[:1] in ("", "\t", "\n") else loosely(label) for label in distinct]
    return pd.factorize(np.array(plain, object))[0][codes]


class _Export:
    """One file's or sheet's lines, in its own order."""

    def __init__(self, audit: Audit, rows: pd.DataFrame) -> None:
        self._audit, self.rows = audit, rows.sort_values("origin")
        self.table, self._first = list(audit.with_offsets(TRANSACTIONS))[rows["part"].iloc[0]]
        self.name = PurePath(self.table.source).name
        self.games = set(rows["game"].unique())
        self.told = {key for key in _NAMES if (rows[key] >= 0).any()}
        times = rows["time"].dropna()
        self.ends = max([-np.inf, *rows[["time", "returned_at"]].max().dropna()])
        self.span = (times.min(), times.max()) if len(times) else (-np.inf, np.inf)
        # A spreadsheet may have saved the times without their seconds.
        steps = (step for step in (DAY, 60) if not (times % step).any())
        self.step = next(steps, 1) if len(times) else np.inf

    def may_meet(self, other: "_Export") -> bool:
        gap = max(self.span[0], other.span[0]) - min(self.span[1], other.span[1])
        return bool(self.games & other.games) and gap < DAY

    @cached_property
    def marks(self) -> pd.DataFrame:
        """Read the seat numbers, ticket ids and the like, by line."""
        marks = pd.DataFrame(index=self.rows.index)
        if headings := [each for each in self.table.unread if _MARKS.fullmatch(plain_name(each))]:
            unread = self._audit.unread_cells(TRANSACTIONS, self.table)
            for heading in headings:
                labels = pd.Series(read_labels(unread, heading)).map(loosely)
                is_row_number = (labels == (labels.index + 1).astype(str)).all()
                is_rounded = labels.str.contains(r"\de\+\d").any()  # By a spreadsheet.
                if (labels != "").mean() > _NEARLY_ALL and not (is_row_number or is_rounded):
                    own = labels.to_numpy(object)[self.rows["origin"] - self._first]
                    marks[f"mark.{plain_name(heading)}"] = own
        return marks


class _Pair:
    """Two exports side by side, of which the `new` one ends no earlier than the `old`."""

    def __init__(self, audit: Audit, old: _Export, new: _Export) -> None:
        self._audit, self._old, self._new = audit, old, new
        self._told, self._step = old.told & new.told, max(old.step, new.step)
        self._is_timed = bool(np.isfinite(self._step))
        rows = pd.concat([old.rows.assign(is_new=False), new.rows.assign(is_new=True)])
        rows = rows[rows["game"].isin(old.games & new.games)]
        rows["when"] = rows["time"] // self._step if self._is_timed else np.nan
        rows["year"] = rows["year"].where(rows["when"].isna())  # A time says more than a year.
        self._buyer = [key for key in ("customer", "order_id") if key in self._told]
        self._keys = ["game", "when", "year", "gives_back", *sorted(self._told)]
        has_prices = all(each.rows["price"].notna().any() for each in (old, new))
        self._amounts = ["quantity", "price"] if has_prices else ["quantity"]
        self._all, when = rows, rows.groupby("is_new")["when"]
        self._from, self._to = when.min().max(), when.max().min()
        self._rows = rows[~((rows["when"] < self._from) | (rows["when"] > self._to))]
        # One buyer does not make the same purchase twice in a second, nor in two orders of one id.
        self._is_identified = len(self._buyer) + (self._step == 1) >= 2

    def repeats(self) -> np.ndarray:
        """Return the places of the lines to drop, or refuse the two files."""
        self._refuse_other_clock()
        if len(_paired(self._rows, self._keys)):
            self._add_marks()
        rows = self._rows
        if not len(alike := _paired(rows, self._keys)):
            return np.empty(0, int)
        same = _paired(rows, [*self._keys, *self._amounts])
        fewer = min(rows["is_new"].sum(), (~rows["is_new"]).sum())
        if self._is_cut_order(alike):
            return self._as_separate(same)
        if self._is_identified and len(alike) <= _MOSTLY * fewer:
            return self._once(same, same.iloc[:0])
        if self._is_identified:
            return self._as_one_sale(same)
        if (run := self._common_run()) is not None:
            return self._once(run, run.iloc[:0])
        if self._is_same_stretch():
            return self._once(same, same.iloc[:0])
        has_names = bool(self._buyer) or self._step == 1
        if len(same) >= _NEARLY_ALL * fewer and self._are_distinctive(same, has_names):
            return self._as_one_sale(same)
        is_suspect = has_names and len(same) > _MOSTLY * fewer and fewer < _LEAST_LINES
        if is_suspect or self._is_beyond_chance(len(same), fewer):
            raise self._refusal(
                f"{counted(len(same), 'line')} look the same in both, and nothing tells whether "
                f"they are the same sales. {_KEEP_ONE} {_IF_SEPARATE}"
            )
        return self._as_separate(same)

    def _add_marks(self) -> None:
        marks = pd.concat([self._old.marks, self._new.marks], join="inner")
        self._rows, self._keys = self._rows.join(marks), [*self._keys, *marks.columns]

    def _refuse_other_clock(self) -> None:
        """Refuse the same sales in two time zones, which no line would show to be the same."""
        if not self._buyer or self._step >= DAY:
            return
        pairs = _paired(self._all, [key for key in self._keys if key != "when"])
        times = self._all["when"] * self._step
        gaps = np.abs(times[pairs["old"]].to_numpy() - times[pairs["new"]].to_numpy())
        is_shifted = (gaps > 0) & (gaps <= _FURTHEST_ZONE) & (gaps % _QUARTER_HOUR == 0)
        if is_shifted.sum() >= max(_LEAST_LINES, _MOSTLY * len(gaps)):
            raise self._refusal(
                f"{counted(is_shifted.sum(), 'line')} differ only in their time, as if exported in "
                f"two time zones. {_KEEP_ONE} {_IF_SEPARATE}"
            )

    def _is_cut_order(self, alike: pd.DataFrame) -> bool:
        """Tell whether a list of single tickets was cut in two in the middle of an order."""
        purchases = self._rows.loc[alike["old"], [*self._buyer, "when"]].drop_duplicates()
        files = self._old, self._new
        return (
            len(purchases) == 1
            and all(len(each.rows) > len(alike) for each in files)
            and all((each.rows["quantity"].abs() <= 1).all() for each in files)
            and not any(key.startswith("mark.") for key in self._keys)
            and bool(self._all.duplicated(["is_new", "game", "when", *self._buyer]).any())
        )

    def _common_run(self) -> pd.DataFrame | None:
        """Without times, pair the lines with which one file ends and the other begins.

        Failing that, see whether each game's lines in one file begin or end those in the other.
        """
        if self._is_timed:
            return None
        rows = self._rows.assign(kind=_kinds(self._rows, [*self._keys, *self._amounts]))
        kinds, lines = (3, 3) if self._buyer else (_LEAST_KINDS, _LEAST_LINES)

        def is_telling(run: pd.DataFrame) -> bool:
            return len(run) >= lines and rows["kind"][run["old"]].nunique() >= kinds

        if is_telling(run := _run(rows)):
            return run
        runs = [(_run(own), own["is_new"].value_counts().min()) for _, own in rows.groupby("game")]
        is_sure = [is_telling(run) for run, _ in runs]
        is_whole = [len(run) == fewer for run, fewer in runs]
        if np.mean(is_sure) > _MOSTLY and np.logical_or(is_sure, is_whole).all():
            return pd.concat(run for run, _ in runs)
        return None

    def _is_same_stretch(self) -> bool:
        """Tell whether the files agree in every line of the days that they share.

        Either may have been cut within the first or the last of those days.
        """
        rows = self._rows
        inner = rows[(rows["when"] > self._from) & (rows["when"] < self._to)]
        rows, keys = inner if len(inner) >= 2 * _LEAST_LINES else rows, self._keys + self._amounts
        is_telling = len(rows) >= 2 * _LEAST_LINES and _kinds(rows, keys).nunique() >= _LEAST_KINDS
        return is_telling and 2 * len(_paired(rows, keys)) == len(rows) and not self._has_changes()

    def _has_changes(self) -> bool:
        """Tell whether a named buyer's line has other amounts in one file than in the other."""
        alike, same = (len(_paired(self._rows, self._keys + own)) for own in ([], self._amounts))
        return bool(self._buyer) and alike > same

    def _are_distinctive(self, same: pd.DataFrame, has_names: bool) -> bool:
        """Tell whether enough lines agree, of a sort that seldom occurs twice in one file."""
        kinds = _kinds(self._rows, [*self._keys, *self._amounts])
        purchases = kinds[kinds != kinds.shift()]  # An order's tickets follow each other.
        by_file = purchases.groupby(self._rows["is_new"])
        least = _LEAST_KINDS if has_names else 2 * _LEAST_LINES
        is_varied = by_file.nunique() > (_MOSTLY if has_names else _NEARLY_ALL) * by_file.size()
        return kinds[same["old"]].nunique() >= least and bool(is_varied.all())

    def _is_beyond_chance(self, agreeing: int, fewer: int) -> bool:
        """Compare the lines that agree with those that would, if dealt to the files at random."""
        dealt = np.random.default_rng(0).permutation(self._rows["is_new"])
        by_chance = len(_paired(self._rows.assign(is_new=dealt), [*self._keys, *self._amounts]))
        error = np.sqrt(max(min(by_chance, fewer - by_chance), 1))
        return agreeing - by_chance > _STANDARD_ERRORS * error

    def _as_one_sale(self, same: pd.DataFrame) -> np.ndarray:
        """Take the files for two exports of one sale, in which some lines may have changed."""
        rest, changed = self._rows.drop(same.to_numpy().ravel()), same.iloc[:0]
        purchase = [*self._buyer, "game", "gives_back", "year", "when"]
        if self._buyer or self._step == 1:
            changed = _paired(rest, self._keys)
            moved = _paired(rest.drop(changed.to_numpy().ravel()), purchase)
            changed = pd.concat([changed, moved])
        rest = rest.drop(changed.to_numpy().ravel())
        few = max(_FEW * len(same), min(len(same), 2))
        if len(changed) > few or (len(changed) and not self._is_later()):
            raise self._error_at(changed["old"], "has these sales with other seats or amounts")
        # A later export that lacks many lines is of some sales only, such as one channel's.
        gone = rest[~rest["is_new"] & ~(rest["when"] <= self._from)]
        may_be_later = self._is_later() or not self._is_timed
        if may_be_later and 0 < len(gone) <= few:
            raise self._error_at(gone.index, "has the other sales of those days, but not these")
        return self._once(same, changed)

    def _is_later(self) -> bool:
        if self._is_timed:
            return self._new.ends > self._old.ends
        return len(self._new.rows) > len(self._old.rows)

    def _once(self, same: pd.DataFrame, changed: pd.DataFrame) -> np.ndarray:
        """Return the places of the lines that give way, and say how many there are."""
        if not len(pairs := pd.concat([same, changed])):
            return np.empty(0, int)
        before, after = (self._all["state"][pairs[key]].to_numpy() for key in ("old", "new"))
        is_refunds = (self._old.rows["state"] == RETURNED).mean() > _MOSTLY
        stands = (before == RETURNED) & (after != RETURNED) & (is_refunds or not self._is_later())
        differs = before != after
        if not self._is_later() and (unsure := differs & ~stands & (after != RETURNED)).any():
            raise self._error_at(pairs["old"][unsure], "has these sales with another status")
        note = (
            f"{self._old.name} and {self._new.name} share {counted(len(pairs), 'line')}, which "
            "counted once."
        )
        if differing := differs[: len(same)].sum() + len(changed):
            holds = "the refund" if stands.any() else self._new.name
            note += f" They differ in {differing:,} of those, where {holds} was followed."
        self._audit.warnings.append(note)
        return np.where(stands, pairs["new"], pairs["old"]).astype(int)

    def _as_separate(self, same: pd.DataFrame) -> np.ndarray:
        """Keep every line, and say so if one file could be part of the other."""
        if len(same) == min(len(self._old.rows), len(self._new.rows)):
            self._audit.warnings.append(
                f"Every line of one of {listing([self._old.name, self._new.name])} looks like one "
                "in the other, and all counted as separate sales. If they are the same, keep one "
                "file."
            )
        elif self._buyer and len(same) > _NOTABLE * len(self._rows):
            self._audit.assumptions.append(
                f"{self._old.name} and {self._new.name} have {counted(len(same), 'line')} alike, "
                "which counted as separate sales."
            )
        return np.empty(0, int)

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"{self._old.table.source} and {self._new.table.source}: {problem}")

    def _error_at(self, places: pd.Series | pd.Index, problem: str) -> InputError:
        return self._audit.error(
            TRANSACTIONS,
            self._all["origin"][places],
            f"the file overlaps {self._new.table.source}, which {problem}. Nothing tells which is "
            f"right. {_KEEP_ONE} {_IF_SEPARATE}",
        )


def _kinds(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    return rows.groupby(keys, sort=False, dropna=False).ngroup()


def _paired(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Pair `old` and `new` lines that agree in the keys, each at most once and in turn."""
    kind = _kinds(rows, keys)
    turn = kind.groupby([kind, rows["is_new"]]).cumcount()
    places = pd.Series(rows.index, kind * len(rows) + turn)
    is_new = rows["is_new"].to_numpy(bool)
    return pd.concat({"old": places[~is_new], "new": places[is_new]}, axis=1, join="inner")


def _run(rows: pd.DataFrame) -> pd.DataFrame:
    """Pair the longest stretch that ends one file and begins the other, or is all of one."""
    old, new = rows["kind"][~rows["is_new"]], rows["kind"][rows["is_new"]]
    starts = [(0, n, size) for n, size in _stretches(new.to_numpy(), old.to_numpy())]
    starts += [(n, 0, size) for n, size in _stretches(old.to_numpy(), new.to_numpy())]
    in_old, in_new, size = max(starts, key=lambda start: start[2], default=(0, 0, 0))
    return pd.DataFrame({"old": old.index[in_old:][:size], "new": new.index[in_new:][:size]})


def _stretches(first: np.ndarray, second: np.ndarray) -> list[tuple[int, int]]:
    """Find the first place from which `second` repeats `first` to either's end, and how far."""
    places = np.arange(len(first) if len(second) else 0)
    for n, kind in enumerate(second[: 5 * _LEAST_LINES]):  # Few places survive so many.
        places = places[(places + n >= len(first)) | (first.take(places + n, mode="clip") == kind)]
    for place in places[: 5 * _LEAST_LINES]:
        size = min(len(first) - place, len(second))
        if np.array_equal(first[place : place + size], second[:size]):
            return [(int(place), int(size))]
    return []
