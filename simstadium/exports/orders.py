"""From lines to orders, and from orders to the people who placed them.

An order is the seats that one customer chose in one category of one product. A customer counts
as one person for plans and as another for single games.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import InputError
from simstadium.exports.audit import Audit, counted
from simstadium.exports.transactions import ANONYMOUS, TRANSACTIONS
from simstadium.files.labels import match
from simstadium.files.times import DAY
from simstadium.files.words import COMP, HELD, RETURNED, SOLD
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import LARGEST_PARTY

ONE_VISIT = 3600.0  # Seconds within which a customer's lines are one order.

UNPRICED = "seats whose price is not known"

_UNNAMED = {SEASON: "Season tickets", "presale": "Single games", "public": "Public"}


def settle_lines(lines: pd.DataFrame, due: np.ndarray, audit: Audit) -> pd.DataFrame:
    """Fill in prices, mark comps, and count the seats that each line `kept` after returns.

    The lines must be in order of time. `due` is the listed price of each.
    """
    listed = np.where(lines["seat"] >= 0, due, np.inf)
    if unpriced := int((lines["price"].isna() & (lines["state"] == SOLD)).sum()):
        audit.assumptions.append(
            f"{counted(unpriced, 'line')} had no price, and took the list price."
        )
    lines = lines.assign(price=lines["price"].fillna(pd.Series(np.nan_to_num(listed, posinf=0))))
    # One game of a plan may be free without being a comp.
    in_plan = lines["plan"] != ""
    dearest = lines["price"].copy()
    dearest[in_plan] = lines[in_plan].groupby(["who", "plan", "seat"])["price"].transform("max")
    lines.loc[(lines["state"] == SOLD) & (dearest == 0) & (listed > 0), "state"] = COMP

    quantity = lines["quantity"].where(lines["state"] != RETURNED, 0)
    taken, given_back = quantity.clip(lower=0), -quantity.clip(upper=0)
    block = lines.groupby(["who", "product", "seat"], sort=False).ngroup()
    returned, total = (each.groupby(block).transform("sum") for each in (given_back, taken))
    if (excess := (returned > total) & (given_back > 0)).any():
        raise audit.error(
            TRANSACTIONS,
            lines["origin"][excess],
            "this returns more seats than the customer bought for that game and section. Add the "
            "sale, fix the customer id, or remove the row.",
        )
    lines["kept"] = np.minimum(taken, (taken.groupby(block).cumsum() - returned).clip(lower=0))
    for rows, reason in (
        (lines["kept"] == 0, "returned or cancelled"),
        (lines["state"] == COMP, "a comp"),
        (lines["state"] == HELD, "seats held back"),
    ):
        audit.set_aside(TRANSACTIONS, lines["origin"][rows], reason)
    return lines


class Orders(NamedTuple):
    table: pd.DataFrame
    of_line: np.ndarray  # Each line's order, or -1.
    tickets: np.ndarray  # [order, type]
    paid: np.ndarray  # [order, type]


def gather_orders(
    lines: pd.DataFrame,
    covers: np.ndarray,
    largest_party: int,
    group_types: np.ndarray,
    every_ticket: bool,
) -> Orders:
    """Gather lines into orders, in order of time.

    An order that is not a customer's one choice of its product gets a `reason`. With
    `every_ticket`, a plan's order has none, and each later purchase is an order of its own.
    """
    games = covers.shape[1]
    sold = lines[(lines["state"] == SOLD) & (lines["kept"] > 0)]
    sold = sold[
        ["who", "product", "part_of", "plan", "seat", "price_type", "order_id", "time"]
    ].assign(tickets=sold["kept"], revenue=sold["kept"] * sold["price"], line=sold.index)
    for product in set(sold["part_of"].unique()) - {-1}:
        _join_games(sold, product, covers[product])
    sold["in_part_plan"] = (sold["plan"] != "") & (sold["product"] < games)

    keys = ["who", "product", "in_part_plan"]
    choice, time = sold.groupby(keys, sort=False).ngroup(), sold["time"]
    if every_ticket:
        code = pd.factorize(sold["order_id"].mask(sold["order_id"] == ""))[0]
        time = time.groupby([choice, code]).transform("min").where(code >= 0, time)
    waited = time - time.groupby(choice).transform("min")
    sold["is_later"] = (waited > ONE_VISIT) & (sold["product"] < games)
    visit = np.zeros(len(sold), int)
    if every_ticket:
        pauses = (time.groupby(choice).diff() > ONE_VISIT).groupby(choice).cumsum()
        visit = np.where(sold["is_later"], np.where(code >= 0, -1 - code, pauses), 0)
    groups = sold.assign(visit=visit).groupby([*keys, "is_later", "visit", "seat"], sort=False)
    orders = groups.agg(
        line=("line", "first"),
        time=("time", "first"),
        tickets=("tickets", "sum"),
        revenue=("revenue", "sum"),
    ).reset_index()
    order = groups.ngroup().to_numpy()
    tickets, paid = np.zeros((2, len(orders), len(group_types)))
    for by_type, column in ((tickets, "tickets"), (paid, "revenue")):
        np.add.at(by_type, (order, sold["price_type"].to_numpy()), sold[column].to_numpy())
    has_group_rate = tickets @ group_types > 0
    orders["is_group"] = has_group_rate | (orders["tickets"] > largest_party)
    ranked = orders.sort_values(["is_later", "tickets"], ascending=[True, False], kind="stable")
    reasons = {
        "a plan for part of the season": orders["in_part_plan"],
        UNPRICED: orders["seat"] < 0,
        "": (orders["product"] >= games) & every_ticket,
        "a customer's later purchase for the same game": orders["is_later"],
        "the smaller part of a purchase in two seat categories": ranked.duplicated(
            keys
        ).sort_index(),
        f"a group of more than {largest_party}": orders["tickets"] > largest_party,
        "a group's price type": has_group_rate,
    }
    orders["reason"] = np.select(list(reasons.values()), list(reasons), "").astype(object)
    of_line = np.full(len(lines), -1)
    of_line[sold.index] = order
    found = Orders(orders.drop(columns="visit"), of_line, tickets.astype(int), paid)
    return _in_parties(found, games, largest_party) if every_ticket else found


def _in_parties(orders: Orders, games: int, largest_party: int) -> Orders:
    """Split into even parties each plan order, such as a broker's, that no scenario could hold."""
    table = orders.table
    is_large = (table["product"] >= games) & (table["tickets"] > LARGEST_PARTY)
    if not is_large.any():
        return orders
    parts = np.where(is_large, -(-table["tickets"] // largest_party), 1)
    first, row = np.cumsum(parts) - parts, np.repeat(np.arange(len(table)), parts)
    # Tickets are dealt out in turn, one type after another.
    dealt = np.cumsum(orders.tickets, axis=1)[row] + (np.arange(len(row)) - first[row])[:, None]
    tickets = np.diff(dealt // parts[row, None], prepend=0)
    paid = orders.paid[row] * (tickets / np.maximum(orders.tickets[row], 1))
    table = table.iloc[row].reset_index(drop=True)
    table = table.assign(tickets=tickets.sum(axis=1), revenue=paid.sum(axis=1))
    return Orders(table, np.append(first, -1)[orders.of_line], tickets, paid)


def _join_games(sold: pd.DataFrame, product: int, covers: np.ndarray) -> None:
    """Turn a plan's lines for each game into lines of the plan, the first with its tickets."""
    plan, keys = sold[sold["part_of"] == product], ["who", "seat", "price_type"]
    # Games that were passed on or moved leave the plan as it is in most games.
    by_game = plan.groupby([*keys, "product"])["tickets"].sum().unstack(fill_value=0)
    seats = np.sort(
        by_game.reindex(columns=np.flatnonzero(covers), fill_value=0).to_numpy(), axis=1
    )
    held = pd.Series(seats[:, (covers.sum() - 1) // 2], by_game.index)
    usual = held.reindex(pd.MultiIndex.from_frame(plan[keys])).to_numpy()
    whole, first = plan.index[usual > 0], ~plan.duplicated(keys).to_numpy()
    sold.loc[whole, "product"], sold.loc[whole, "tickets"] = product, (usual * first)[usual > 0]


def with_buyers_of_orders(lines: pd.DataFrame) -> pd.DataFrame:
    """Give an order's lines one customer, where some have none or only an attendee's address."""
    codes, keys = pd.factorize(lines["customer"].to_numpy(object))
    rank = np.array([2 if key.startswith(ANONYMOUS) else int("@" in key) for key in keys], int)[
        codes
    ]
    if not (is_unsure := (rank > 0) & (lines["order_id"] != "")).any():
        return lines
    own = (
        lines[["year", "order_id", "time"]]
        .assign(customer=codes)
        .iloc[np.argsort(rank, kind="stable")]
    )
    buyer = own.groupby(["year", "order_id", "time"], sort=False, dropna=False)[
        "customer"
    ].transform("first")
    return lines.assign(customer=keys[np.where(is_unsure, buyer.reindex(lines.index), codes)])


def number_customers(
    lines: pd.DataFrame, customers: pd.DataFrame | None, ever_ordered: Iterable[str], audit: Audit
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Replace ids with numbers, `who`, in both tables, and return the id of each number.

    An id is blank if it could not be recognised in another year.
    """
    if customers is None:
        blank = {"customer": "", "segment": "", "channel": "", "time": np.nan, "party": np.nan}
        customers = pd.DataFrame([blank]).iloc[:0]
    listed, ids = pd.factorize(customers["customer"])
    who = match(lines["customer"], ids)
    if len(ids) and len(who) and (who < 0).all():
        raise InputError(
            f"{audit.tables['customers'].source}: no customer here is in the transactions. Give "
            "both the same ids, map the right columns in fit.toml, or remove this list."
        )
    unlisted, more = pd.factorize(lines["customer"][who < 0])
    who[who < 0] = len(ids) + unlisted
    lasting = ["" if key.startswith(ANONYMOUS) else key for key in (*ids, *more)]
    return (
        lines.drop(columns="customer").assign(who=who),
        customers.drop(columns="customer").assign(
            who=listed, has_lines=np.isin(listed, match(ever_ordered, ids))
        ),
        np.array(lasting, object),
    )


def in_time_order(
    lines: pd.DataFrame, customers: pd.DataFrame, season: int, audit: Audit
) -> pd.DataFrame:
    """Give every line a time and sort them, keeping the file's order and a customer's lines
    together.
    """
    slots = customers[customers["channel"] != SEASON].set_index("who")["time"]
    single = (lines["product"] < season) & (lines["part_of"] < 0)
    slot, time = lines["who"].map(slots).where(single), lines["time"]
    if untimed := int(time.isna().sum()):
        audit.assumptions.append(
            f"{counted(untimed, 'line')} had no time. Each took its customer's selection time or, "
            "without one, its place in the file; season tickets and comps came first."
        )
    if (unplaced := (single & time.isna() & slot.isna()).sum()) > single.sum() / 5:
        audit.warnings.append(
            f"{counted(unplaced, 'single-game line')} had neither a time of sale nor a selection "
            "time. Unless the file is in order of sale, what each customer saw is misjudged, and "
            "prices set on this fit can lose a tenth of revenue. Export the times."
        )
    time = time.where(~(time.isna() | (time == slot // DAY * DAY)), slot.fillna(time))
    start = np.nan_to_num(time.min())
    is_sale = single & (lines["price"] != 0)
    time = time.fillna(time[is_sale].ffill().bfill().fillna(start)).fillna(start - 1)
    together = lines["origin"].groupby([lines["who"], time]).transform("min")
    order = np.lexsort((lines["origin"], together, time))
    return lines.assign(time=time).iloc[order].reset_index(drop=True)


def gather_people(
    customers: pd.DataFrame, orders: pd.DataFrame, season: int, audit: Audit
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the people, with their row of the list as `origin`, and each order's person.

    Either is -1 where there is none.
    """
    buys = pd.DataFrame({"who": orders["who"], "is_season": orders["product"] >= season})
    choices = buys[orders["reason"] == ""].drop_duplicates()
    listed = customers.assign(channel=_channels(customers, choices, audit), origin=customers.index)
    listed["is_season"] = listed["channel"] == SEASON
    if (listed["segment"] == "").any():
        fallback = listed["channel"].map(_UNNAMED) if (listed["segment"] == "").all() else "Other"
        listed["segment"] = listed["segment"].where(listed["segment"] != "", fallback)
    # A segment is of one channel, so one that spans several is split.
    channels = listed.groupby("segment")["channel"]
    is_main = listed["channel"] == listed["segment"].map(channels.agg(lambda c: c.mode().iloc[0]))
    listed["settings"] = listed["segment"]
    listed.loc[~is_main, "segment"] += " (" + listed["channel"][~is_main] + ")"

    keys = ["who", "is_season"]
    listed = listed.drop_duplicates(keys)
    others = choices[_positions(listed[keys], choices) < 0]
    names = others["is_season"].map({True: _UNNAMED[SEASON], False: _UNNAMED["presale"]})
    if len(listed):
        names = "Other " + names.astype(str).str.lower()
    if len(listed) and len(others):
        audit.assumptions.append(
            f"{counted(len(others), 'buyer')} had not applied for that kind of ticket on the "
            f"customer list, and were put in: {', '.join(names.unique())}."
        )
    channel = np.where(others["is_season"], SEASON, "")
    others = others.assign(
        segment=names, settings=names, channel=channel, origin=-1, has_lines=True
    )
    people = pd.concat(
        [each for each in (listed, others) if len(each)] or [listed], ignore_index=True
    )
    people = people.reindex(columns=listed.columns)
    return people, _positions(people[keys], buys)


def with_further_holders(people: pd.DataFrame, orders: pd.DataFrame, games: int) -> pd.DataFrame:
    """Make a person of each further plan order of a holder, since a person chooses one.

    The orders get their new `person`, whose id is the holder's with a number.
    """
    plans = orders[(orders["product"] >= games) & (orders["reason"] == "")]
    ranked = plans.sort_values(["tickets", "revenue"], ascending=False, kind="stable")
    rank = ranked.groupby("person").cumcount()
    if (rank := rank[rank > 0]).empty:
        return people
    more = people.iloc[orders["person"][rank.index]].assign(origin=-1, party=np.nan)
    more["id"] = [key and f"{key}\t{n + 1}" for key, n in zip(more["id"], rank, strict=True)]
    orders.loc[rank.index, "person"] = len(people) + np.arange(len(more))
    return pd.concat([people, more], ignore_index=True)


def _positions(known: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    known_keys, wanted_keys = (pd.Index(2 * t["who"] + t["is_season"]) for t in (known, wanted))
    return known_keys.get_indexer(wanted_keys)


def _channels(customers: pd.DataFrame, choices: pd.DataFrame, audit: Audit) -> pd.Series:
    """Fill in blank channels: season for holders and for segments where only holders bought."""
    blank = customers["channel"] == ""
    if not blank.any():
        return customers["channel"]
    audit.assumptions.append(
        f"The list gives no channel for {counted(blank.sum(), 'customer')}. Those who bought "
        "season tickets are season customers, and the others are in the pre-sale."
    )
    holds = customers["who"].isin(choices["who"][choices["is_season"]])
    only_single = customers["who"].isin(choices["who"]) & ~holds
    holders, singles = (
        each.groupby(customers["segment"]).transform("any") for each in (holds, only_single)
    )
    guess = np.where(holds | (holders & ~singles), SEASON, "presale")
    return customers["channel"].where(~blank, guess)
