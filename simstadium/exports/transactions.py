"""The transactions as lines of one shape, whatever system wrote them.

Rows that sell no seat are set aside, and signs of a misread file are reported.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePath

import numpy as np
import pandas as pd

from simstadium.errors import InputError, listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.folder import Exports
from simstadium.exports.game_files import read_sales
from simstadium.exports.places import FACTS
from simstadium.exports.unread import refuse_unread_sales
from simstadium.exports.years import stated_years, years_in
from simstadium.files.headers import column_name, says_cents
from simstadium.files.labels import match, read_labels
from simstadium.files.numbers import read_counts, read_numbers
from simstadium.files.tables import Table
from simstadium.files.text import folded
from simstadium.files.times import DAY, Times, read_moments
from simstadium.files.words import (
    EXTRAS,
    MOVED,
    PASSED_ON,
    RETURNED,
    SOLD,
    STATES,
    TOTALS,
    is_part_plan,
    meanings,
    with_season,
)
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import HIGHEST_PRICE, MOST_SEATS

_LEAST_OF_GAMES, _LEAST_OF_BUYERS = 0.75, 0.6

TRANSACTIONS = "transactions"

_SEATS = FACTS["seats"]
_PARTICULARS = (FACTS["customers"], _SEATS, FACTS["times"], ("price",))
_MOST_NAMELESS = 0.02

_MAPPING = "in fit.toml, under [columns.transactions]"
_LOOKS_LIKE = {
    "status": "status|refund|cancel|void|return",
    "quantity": "qty|quant|(?<!ac)(?<!dis)count$|num.*(seat|ticket)|(seats|tickets)_",
    "time": "date|time|_on$|_at$",
}
_ENOUGH_LINES = 50

ANONYMOUS = ("\t", "\n")
"""What starts a customer's key if it is good for one order only."""


def games_and_plans(exports: Exports, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's game and plan, using the plan's name where there is no game."""
    game, plan, item = (exports.labels(table, key) for key in ("game", "plan", "item"))
    if "game_in_series" in table.columns:
        name, start = exports.labels(table, "game_in_series"), read_labels(table, "start_in_series")
        is_shared = pd.Series(start).groupby([game, name]).transform("nunique") > 1
        day = np.array([each[:10] for each in start], object)
        game = np.where(name == "", game, np.where(is_shared, name + " " + day, name))
    if "game" not in table.columns:
        game = np.where(plan == "", item, game)
    elif item.any():
        plan = np.where(
            (plan == "") & (_are_plans(exports, table, item, game) | is_part_plan(item)), item, plan
        )
    return np.where(game == "", plan, game), plan


def _are_plans(exports: Exports, table: Table, item: np.ndarray, game: np.ndarray) -> np.ndarray:
    """Find the items that span games, and whose buyers mostly get nearly all of them."""
    who = read_labels(table, "customer_id") + "\t" + read_labels(table, "email")
    who = np.where(who == "\t", read_labels(table, "order_id"), who)
    rows = pd.DataFrame(
        {"item": item, "year": read_labels(table, "year"), "who": who, "game": game}
    )
    rows = rows[(item != "") & (game != "") & (who != "")]
    spans = rows.groupby(["item", "year"])["game"].nunique()
    held = rows.groupby(["item", "year", "who"])["game"].nunique()
    is_whole = (held.div(spans) >= _LEAST_OF_GAMES) & (held > 1)
    shares = is_whole.groupby("item").mean()
    if plans := shares.index[shares >= _LEAST_OF_BUYERS].tolist():
        exports.audit.assumptions.append(
            "These items were taken for plans, since their buyers get several games: "
            f"{listing(plans)}."
        )
    return pd.Series(item).isin(plans).to_numpy()


def with_plans(exports: Exports, lines: pd.DataFrame, stated: list[str]) -> pd.DataFrame:
    """Give a plan on one line "season" as its game, and keep the name that it was `sold_as`.

    Which games it covers is settled year by year. The `stated` plans have theirs listed.
    """
    names, plan = lines["game"].to_numpy(object), lines["plan"].to_numpy(object)
    is_known = (match(names, stated) >= 0) | is_part_plan(names, stated)
    game = np.where(is_known, SEASON, with_season(names, set(plan) - {""}))
    on_one = game == SEASON
    if named := sorted(set(names[on_one & ~is_known]) - {SEASON} - set(plan[~on_one])):
        exports.audit.assumptions.append(
            f"These were taken for season tickets to every game: {listing(named)}."
        )
    is_named = is_known | ((plan == "") & on_one & (match(names, set(plan) - {""}) >= 0))
    lines = lines.assign(game=game, plan=np.where(is_named, names, plan), sold_as=names)
    return lines.reset_index(drop=True)


def rows_of_sales(exports: Exports, table: Table, game: np.ndarray, first: int) -> np.ndarray:
    """Return the rows that sell seats, and set the others aside.

    `game` names each row's game or plan, and `first` is the first row's index.
    """
    seats = [exports.labels(table, key) for key in _SEATS]
    is_total = _totals(table, game)
    is_extra = ~is_total & _extras(exports, table, [game, *seats])
    is_nameless = (game == "") & ~is_total & ~is_extra
    if (has_seats := is_nameless & (np.array(seats) != "").any(axis=0)).any():
        _check_nameless(exports, first + np.flatnonzero(has_seats), len(table))
    for rows, reason in (
        (is_total | is_nameless, "a total, or names no game"),
        (is_extra, "a fee or an add-on"),
    ):
        exports.audit.set_aside(TRANSACTIONS, first + np.flatnonzero(rows), reason)
    return np.flatnonzero(~(is_total | is_nameless | is_extra))


def are_extras(*names: np.ndarray) -> np.ndarray:
    """Tell whether any of a row's names is that of a fee, parking or the like."""
    return np.logical_or.reduce([meanings(each, EXTRAS) == "extra" for each in names])


def _extras(exports: Exports, table: Table, names: list[np.ndarray]) -> np.ndarray:
    names = [*names, exports.labels(table, "item"), exports.labels(table, "plan")]
    by_name = are_extras(*names)
    is_add_on = (read_labels(table, "add_on_to") != "") & (exports.labels(table, "section") == "")
    if (by_name | is_add_on).any():
        named = {name for each in names for name in each[by_name][are_extras(each[by_name])]}
        named |= set(exports.labels(table, "product")[is_add_on]) - {""}
        exports.audit.warnings.append(
            f"{counted((by_name | is_add_on).sum(), 'line')} of "
            f"{listing(sorted(named)) or 'add-ons'} sold no seats, and so were left out. If they "
            "did, give them another name in fit.toml, under [values]."
        )
    return by_name | is_add_on | (read_labels(table, "fee_type") != "")


def _totals(table: Table, game: np.ndarray) -> np.ndarray:
    """Find totals by their wording, or because they lack a sale's details and add other rows up."""
    lacks, is_priced_seat = np.zeros(len(table), int), np.ones(len(table), bool)
    for columns in _PARTICULARS:
        cells = [np.array(table.columns[key], object) for key in columns if key in table.columns]
        if cells and (is_blank := np.all([each == "" for each in cells], axis=0)).mean() < 0.5:
            lacks += is_blank
            is_priced_seat &= ~is_blank | (columns not in (_SEATS, ("price",)))
    is_total = np.zeros(len(table), bool)
    for key in ("game", "customer_id", *_SEATS):
        labels = read_labels(table, key, exact=True)
        worded = [label for label in set(labels) if not label[-1:].isdigit()]
        found = np.array(worded, object)[meanings(np.array(worded, object), TOTALS) == "total"]
        is_total |= pd.Series(labels, dtype=object).isin(found).to_numpy()
    for key in (key for key in table.columns if key != "email" and lacks.any()):
        # A word that whole sales have too is part of a name.
        column = pd.Series(table.columns[key], dtype=object)
        bare = np.flatnonzero(~column.isin(column[lacks == 0]))
        words = np.array([str(table.columns[key][n]) for n in bare], object)
        is_total[bare] |= pd.notna(meanings(words, TOTALS))
    if ((is_bare := (lacks > 1) & ~is_priced_seat) & ~is_total).any():
        for key in {"quantity", "total", "price"} & table.columns.keys():
            with suppress(InputError):  # Reading the lines will say what is wrong.
                amounts = pd.Series(read_numbers(table, key, blanks=True))
                is_total |= _adds_up(amounts, game, is_bare | is_total, lacks > 2)
    return is_total


def _adds_up(
    amounts: pd.Series, game: np.ndarray, is_bare: np.ndarray, is_very_bare: np.ndarray
) -> np.ndarray:
    """Tell whether a bare row sums the rows above or below it, those of its game, or all."""
    sales, run, found = amounts.mask(is_bare), np.cumsum(is_bare), np.zeros(len(game), bool)
    for groups in (run - is_bare, run, game, np.zeros(len(game))):
        own = sales.groupby(groups)
        is_sum = np.isclose(own.transform("sum"), amounts, 0, 0.011)
        found |= (
            is_bare & is_sum & (own.transform("count").to_numpy() > np.where(is_very_bare, 0, 3))
        )
    return found


def _check_nameless(exports: Exports, rows: np.ndarray, among: int) -> None:
    """Report rows that name seats but no game, since they are sales and not totals."""
    problem = "seats are named but no game. Fill it in, with season for a season ticket."
    error = exports.audit.error(TRANSACTIONS, rows, problem)
    if len(rows) > _MOST_NAMELESS * among:
        raise error
    exports.audit.warnings.append(f"Left out {error}")


def check_lines(table: Table, lines: pd.DataFrame, audit: Audit) -> None:
    """Warn of signs that the transactions were misread."""
    sold = lines[(lines["state"] == SOLD) & (lines["quantity"] > 0)]
    single = sold[(sold["game"] != SEASON) & (sold["plan"] == "")]
    _check_unread_columns(table, audit)
    if len(single) >= _ENOUGH_LINES:
        _refuse_totals_as_prices(table, single[single["price"] > 0])
        _check_times(table, single, audit)
        _check_accounts(single, audit)
    _check_games(single, audit)
    if "quantity" in table.columns:
        # Without their times, two purchases may well look the same.
        timed = sold[sold["time"].notna() & sold["time"].duplicated(keep=False)]
        repeats = int(timed.drop(columns=["origin", "order_id"]).duplicated().sum())
        if repeats and not any(re.search("seat|row", column_name(c)) for c in table.unread):
            audit.assumptions.append(
                f"{counted(repeats, 'line')} repeated an earlier one, and counted as more tickets."
            )


def _check_unread_columns(table: Table, audit: Audit) -> None:
    read = {*table.columns, *["time"] * ("date" in table.columns)}
    read |= {"status"} if "return_time" in read else set()
    for ours, pattern in _LOOKS_LIKE.items():
        alike = [heading for heading in table.unread if re.search(pattern, column_name(heading))]
        if alike and ours not in read and ours not in audit.stated.get(TRANSACTIONS, ()):
            audit.warnings.append(
                f"No column was read as the {ours}, but {listing(alike)} may be it. If so, write "
                f'{ours} = "{alike[0]}" {_MAPPING}.'
            )


def _refuse_totals_as_prices(table: Table, single: pd.DataFrame) -> None:
    """Refuse a price column that grows with the party size, as an order's total would."""
    seats = single.groupby(["game", "section", "category", "level"], sort=False).ngroup()
    party = single["quantity"].groupby([single["customer"], seats], sort=False).transform("sum")
    logs = pd.DataFrame({"party": np.log(party.astype(float)), "price": np.log(single["price"])})
    logs -= logs.groupby(seats).transform("mean")
    spread = (logs["party"] ** 2).sum()
    if spread > 2 and (logs["party"] * logs["price"]).sum() > 0.7 * spread:
        column = "price" if "price" in table.columns else "total"
        heading = table.headings[column]
        fix = (
            f'If it is each line\'s total, write total = "{heading}" and price = "" {_MAPPING}.'
            if column == "price" and "quantity" in table.columns
            else f"Map the column of one ticket's price, or of the quantity, {_MAPPING}; or write "
            f'{column} = "" there and give a price list.'
        )
        raise InputError(
            f'{table.source}: column "{heading}": it grows in step with the tickets in an order, '
            f"so it is not what one ticket cost. {fix}"
        )


def _check_times(table: Table, single: pd.DataFrame, audit: Audit) -> None:
    times = single.groupby("game")["time"].nunique()
    if len(times) > 1 and (times == 1).all() and single["time"].nunique() > 1:
        headings = [table.headings[key] for key in ("date", "time") if key in table.headings]
        audit.warnings.append(
            f"{listing(headings)} is the same for all of a game's sales, so it looks like the "
            f"game's own date. The estimates need the time of sale: map it {_MAPPING}."
        )


def _check_accounts(single: pd.DataFrame, audit: Audit) -> None:
    customer = pd.factorize(single["customer"])[0]
    single = single[np.bincount(customer)[customer] >= _ENOUGH_LINES / 2]
    lines = single.groupby(["customer", "game"])["time"].nunique().groupby("customer").max()
    if len(busy := lines.index[lines >= _ENOUGH_LINES / 2]):
        rows = single["origin"][single["customer"].isin(busy)]
        number = audit.tables["transactions"].row_numbers[rows.iloc[0]]
        audit.warnings.append(
            f"The account in row {number} bought for one game {lines[busy].max():,} separate "
            "times. If it stands for walk-up buyers, leave its id blank so that each is a customer."
        )


def _check_games(single: pd.DataFrame, audit: Audit) -> None:
    prices = single[single["price"] > 0].groupby("game")["price"].median()
    for name in prices.index[prices > 1.8 * prices.median()]:
        if re.search(r"\b(plan|pack|package|pass|bundle|abo)\b", folded(name)):
            audit.warnings.append(
                f'"{name}" was taken for a game, but its name and price are those of a plan. If it '
                "is one, list its games in a plans table, with the columns plan and game."
            )
            prices = prices.drop(name)
    if len(prices) > 3 and prices.max() > 0.6 * (prices.sum() - prices.max()):
        dearest = prices.idxmax()
        if prices.max() > 1.8 * prices.drop(dearest).max():
            audit.warnings.append(
                f'"{dearest}" was taken for a game, but costs about as much as all the others. If '
                f'it is the season ticket, write "{dearest}" = "season" in fit.toml, under '
                "[values.game]. If it is a plan for some games, list them in a plans table."
            )


def read_lines(exports: Exports, plans: list[str], games: Sequence[str] = ()) -> pd.DataFrame:
    """Read the lines of all files and sheets.

    Those that `took_seats` took them or gave them back. `origin` is a line's index in the table,
    `quantity` is negative for a return, and `price` is of one ticket. Times are NaN where not
    known. So are the `year` that a column gives, and the `named_year` in the name of the game or
    the plan. `plans` are the names whose games are stated.
    `games` are a scenario's, if the sales are read for one, which then has their prices too.
    """
    read_sales(exports, [*games, *plans])
    parts = list(exports.audit.with_offsets(TRANSACTIONS))
    has_list = bool(games) or "prices" in exports.places
    day_first, frames = _order_of_dates(exports, [part for part, _ in parts]), []
    for number, (part, first) in enumerate(parts):
        with exports.audit.about(PurePath(part.source).name if len(parts) > 1 else None):
            frames.append(
                _read_part(exports, part, first, day_first, plans, has_list).assign(part=number)
            )
    return pd.concat(frames, ignore_index=True)


def _order_of_dates(exports: Exports, parts: list[Table]) -> bool | None:
    """Find whether days come first, from any file whose dates show it."""
    for part in parts if exports.settings.day_first is None and len(parts) > 1 else ():
        try:
            if (told := read_moments(part, "date", "time").day_first) is not None:
                return told
        except InputError:
            continue  # Reading its lines will say what is wrong, if anything still is.
    return exports.settings.day_first


def _read_part(
    exports: Exports,
    table: Table,
    first: int,
    day_first: bool | None,
    plans: list[str],
    has_list: bool,
) -> pd.DataFrame:
    audit, (game, plan) = exports.audit, games_and_plans(exports, table)
    origin = rows_of_sales(exports, table, game, first)
    if len(origin) < len(table):
        table, game, plan = table.take(origin.tolist()), game[origin], plan[origin]
    origin = origin + first
    times = exports.times(table, "date", "time", day_first)
    returned_at = exports.times(table, "", "return_time", times.day_first).seconds
    quantity, price = _amounts(exports, table)
    if (
        column_name(table.headings.get("price", "")) == "i_price"
    ):  # Of the item, on each of its rows.
        games = pd.Series(game).groupby([plan, read_labels(table, "year")]).transform("nunique")
        price = price / games.where(plan != "", 1).to_numpy()
    lines = pd.DataFrame(
        {
            "origin": origin,
            "customer": _customers(exports, table, _instants(times), origin),
            "game": game,
            "plan": plan,
            "section": exports.labels(table, "section"),
            "category": exports.labels(table, "seat_category"),
            "level": exports.labels(table, "price_point"),
            "ticket_type": exports.labels(table, "product"),
            "variation": exports.labels(table, "variation"),
            "type_name": exports.labels(table, "price_type"),
            "order_id": exports.labels(table, "order_id"),
            "quantity": quantity,
            "price": price,
            "time": times.seconds,
            "returned_at": returned_at,
            "state": _states(exports, table, returned_at),
        }
    )
    refuse_unread_sales(audit, table, lines, has_list, "seats" in exports.places)
    is_moved = lines["state"] == MOVED
    audit.set_aside(TRANSACTIONS, lines["origin"][is_moved], "a transfer or exchange, and no sale")
    # A negative line does the returning, so neither it nor the sale that it undoes is void.
    is_marked = lines["state"] == RETURNED
    if (undoes := is_marked & (lines["quantity"] < 0)).any():
        blocks = [lines[key] for key in ("customer", "game", "section", "category", "level")]
        lines.loc[is_marked & undoes.groupby(blocks).transform("any"), "state"] = SOLD
    returned = lines["state"] == RETURNED
    audit.set_aside(TRANSACTIONS, lines["origin"][returned], "returned or cancelled")
    audit.set_aside(TRANSACTIONS, lines["origin"][lines["quantity"] == 0], "no tickets")
    if untimed := int((returned & lines["returned_at"].isna()).sum()):
        audit.assumptions.append(
            f"{counted(untimed, 'returned line')} had no time of return, and held no seats."
        )
    held_seats = (~returned | (lines["returned_at"] > lines["time"])) & (lines["quantity"] != 0)
    held_seats &= ~is_moved
    standing = with_plans(exports, lines[held_seats], plans)
    check_lines(table, standing, audit)
    names = read_labels(table, "game") + " " + read_labels(table, "plan")
    years = pd.DataFrame({"year": stated_years(table), "named_year": years_in(names)}, origin)
    kinds = [standing.assign(took_seats=True), lines[~held_seats].assign(took_seats=False)]
    return pd.concat([kind for kind in kinds if len(kind)] or kinds[:1]).join(years, on="origin")


def _instants(times: Times) -> np.ndarray:
    """Return the times, with NaN for mere dates, which fall at midnight or always at one hour."""
    seconds = np.where(times.has_clock, times.seconds, np.nan)
    known = np.unique(seconds[times.has_clock])
    if len(known) > 5 and len(np.unique(known % DAY)) <= 2 and not (known % 1800).any():
        return np.full(len(seconds), np.nan)
    return np.where(seconds % DAY == 0, np.nan, seconds)


def _amounts(exports: Exports, table: Table) -> tuple[np.ndarray, np.ndarray]:
    quantity = read_counts(table, "quantity", -MOST_SEATS, MOST_SEATS)
    if "quantity" not in table.columns:
        quantity[:] = 1
        others = f" Not read: {listing(table.unread)}." if table.unread else ""
        exports.audit.assumptions.append(
            f"No column gives a quantity, so each line is one ticket.{others}"
        )
    elif np.isnan(quantity).any():
        raise table.error(int(np.isnan(quantity).argmax()), "quantity is blank. Fill it in.")
    column = "price" if "price" in table.columns else "total"
    if column not in table.columns:
        return quantity.astype(int), np.full(len(table), np.nan)
    amount = np.array(read_numbers(table, column, blanks=True))
    less = "price_less" if column == "price" else "fees_in_total"
    net = np.abs(amount)
    if less in table.columns:
        net = (net - np.abs(np.nan_to_num(read_numbers(table, less, blanks=True)))).round(6)
        if (net < 0).any():
            raise table.error(
                int((net < 0).argmax()),
                f"{table.headings[less]} is more than the {column}. Fix one of them.",
            )
    if says_cents(table.headings[column]):
        net = net / 100
        exports.audit.assumptions.append(f'"{table.headings[column]}" was divided by 100.')
    price = net / (np.maximum(np.abs(quantity), 1) if column == "total" else 1)
    if (price > HIGHEST_PRICE).any():
        raise table.error(
            int(np.nanargmax(price)),
            f"{column} is above the limit of {HIGHEST_PRICE:,.0f}. Fix it.",
        )
    return np.where(amount < 0, -np.abs(quantity), quantity).astype(int), price


def _states(exports: Exports, table: Table, returned_at: np.ndarray) -> np.ndarray:
    if "status" not in table.columns:
        return np.where(np.isnan(returned_at), SOLD, RETURNED)
    labels = exports.labels(table, "status")
    states = meanings(labels, STATES)
    is_archtics = any(folded(label) == "a" for label in set(labels))
    for label in dict.fromkeys(labels[pd.isna(states)]):
        if not (is_archtics and len(label) == 1):
            raise table.error(
                int((labels == label).argmax()),
                f'unknown status "{label}". In fit.toml, under [values.status], write "{label}" = '
                '"sold", "returned", "comp", "held" or "ignore".',
            )
        states[labels == label] = RETURNED
        exports.audit.assumptions.append(f'Status "{label}" is not A, so it counts as returned.')
    if (is_passed_on := states == PASSED_ON).any():
        states[is_passed_on] = SOLD
        exports.audit.warnings.append(
            f"{counted(is_passed_on.sum(), 'line')} of status "
            f"{listing(pd.unique(labels[is_passed_on]))} counted as sold, at the amount given. If "
            "other lines hold the same seats, write "
            f'"{labels[is_passed_on][0]}" = "ignore" in fit.toml, under [values.status].'
        )
    return np.where((labels == "") & ~np.isnan(returned_at), RETURNED, states)


def _customers(exports: Exports, table: Table, clock: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Identify each line's customer by id, e-mail address, order code or time, in that order."""
    keys = exports.labels(table, "customer_id")
    keys[keys == "0"] = ""  # The usual stand-in for a buyer without an account.
    for column, kind in (("email", "e-mail address"), ("order_id", "order code")):
        labels = exports.labels(table, column)
        if column == "email":  # Such as Eventbrite's "Info Requested".
            labels[np.array(["@" not in label for label in labels], bool)] = ""
        if (filled := (keys == "") & (labels != "")).any():
            # The mark keeps an order code apart from an equal customer id.
            keys[filled] = labels[filled] if column == "email" else "\t" + labels[filled]
            exports.audit.assumptions.append(
                f"{counted(filled.sum(), 'line')} had no customer id, so each {kind} is a customer."
            )
    if (nameless := np.flatnonzero(keys == "")).size:
        keys[nameless] = [
            f"\n{origin[n]}" if np.isnan(clock[n]) else f"\n@{clock[n]}" for n in nameless
        ]
        exports.audit.assumptions.append(
            f"{counted(len(nameless), 'line')} had no customer id or order code. Those made at one "
            "instant are one customer's, and any other is a customer of its own."
        )
    return keys
