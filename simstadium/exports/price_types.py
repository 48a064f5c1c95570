"""Price types: which labels are types, which of them is the list price, and what the others pay.

A type is compared with the list price that held when it was bought, since prices may move.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstadium.errors import listing
from simstadium.exports.audit import Audit, counted
from simstadium.exports.seats import SAME_PRICE
from simstadium.files.labels import match, natural_order
from simstadium.files.words import BUYERS, COMP, SOLD, meanings
from simstadium.scenario.schema import SEASON
from simstadium.scenario.values import MOST_PRICE_TYPES

LIST = "List"
_MOST_UNLISTED = 5  # Types besides the list price that are not pooled, unless the list prices them.

_MOSTLY = 0.8
_RARE_SHARE, _SOME_SHARE = 0.002, 0.1
_ROUNDING, _NEAR = 0.51, 0.01  # Offices round a discounted price, at most to a whole amount.
_LEAST_LINES, _LEAST_RUN, _LEAST_IN_RUNS = 5, 3, 0.6
_LEAST_GROUP, _TIMES_USUAL_PARTY = 8, 2.5
_OFF_LIST_SHARE = 0.02
_WORDS = re.compile(r"[^\s,:;/()\[\]|\u2013-]+")


class PriceTypes(NamedTuple):
    names: list[str]  # The list price comes first.
    discounts: np.ndarray  # [type]
    are_groups: np.ndarray  # [type]


ONE_TYPE = PriceTypes([LIST], np.zeros(1), np.zeros(1, bool))


def with_type_names(lines: pd.DataFrame, seats: list[str]) -> pd.DataFrame:
    """Move what is not a name of `seats` from `ticket_type` to `type_name`, and mark the comps.

    With no such names, a ticket type names seats unless the line has others or it names a buyer.
    """
    has_seats = (lines[["section", "category", "level"]] != "").any(axis=1).to_numpy()
    clue, name = np.full(len(lines), "", object), lines["type_name"].to_numpy(object)
    for column in ("ticket_type", "variation"):
        codes, labels = pd.factorize(lines[column].to_numpy(object))
        rest, buyer = _split_off_buyers(labels)
        is_seats, rest_is_seats = match(labels, seats) >= 0, match(rest, seats) >= 0
        is_split = (buyer != "") & ~is_seats & (rest_is_seats | (not seats))
        place = np.where(is_split, rest, labels)[codes]
        is_place = (is_seats | (is_split & rest_is_seats))[codes] | (~has_seats & (not seats))
        own = np.where(is_split[codes], buyer[codes], np.where(is_place, "", labels[codes]))
        is_known = pd.notna(meanings(own, BUYERS)) & pd.isna(meanings(name, BUYERS))
        is_varied = len(set(own)) > 1 >= len(set(name))
        is_stated = (lines["type_name"] != "").to_numpy()
        name = np.where((name == "") | (~is_stated & (is_known | is_varied)), own, name)
        both = (clue != "") & (place != "") & (not seats)
        both &= len(set(clue[both])) > 1  # One product's variations need not repeat its name.
        clue = np.where(is_place & (place != ""), np.where(both, clue + " " + place, place), clue)
    is_comp = (meanings(name, BUYERS) == COMP) & (lines["state"] == SOLD)
    return lines.assign(
        ticket_type=clue,
        type_name=name,
        state=lines["state"].mask(is_comp, COMP),
        price=lines["price"].mask(is_comp, 0.0),
    )


def _split_off_buyers(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split labels such as "Main - Child" into the seats and the buyer, either of them blank."""
    rest, buyer = labels.copy(), np.full(len(labels), "", object)
    for n, label in enumerate(labels):
        words = list(_WORDS.finditer(label))
        splits = [("", label)]
        for word, following in pairwise(words):
            left, right = label[: word.end()], label[following.start() :].rstrip(")]")
            splits += [(left, right), (right, left)]
        is_buyer = pd.notna(meanings(np.array([own for _, own in splits], object), BUYERS))
        if is_buyer.any():
            rest[n], buyer[n] = splits[int(is_buyer.argmax())]
    # "Student Corner" names seats, unless there is a "Corner" for others too.
    is_alone = (rest != "") & ~pd.Series(rest).duplicated(keep=False).to_numpy()
    return np.where(is_alone, labels, rest), np.where(is_alone, "", buyer)


def main_type(lines: pd.DataFrame) -> str:
    """Return the name that most likely stands for the full price: by its wording, or its sales."""
    tickets = lines.groupby("type_name")["quantity"].sum()
    kind = meanings(tickets.index.to_numpy(object), BUYERS)
    is_full = ((kind == "full") | (tickets.index == "")) & (tickets >= _SOME_SHARE * tickets.sum())
    for wanted in (is_full, pd.isna(kind), tickets == tickets):
        if wanted.any():
            return str(tickets[wanted].idxmax())
    return ""


def find_types(
    lines: pd.DataFrame,
    place: np.ndarray,
    listed: np.ndarray | None,
    priced: list[str],
    audit: Audit,
) -> tuple[PriceTypes, pd.DataFrame]:
    """Return the types, and the lines with their `price_type` and the `list_price` of the time.

    Lines of one product and `place` share a list price, and `listed` is the price list's for each.
    Types that are `priced` there are kept apart. `list_price` is NaN where nothing tells it.
    """
    is_paid = (lines["state"] == SOLD) & (lines["quantity"] > 0) & (lines["price"] != 0)
    columns = ["type_name", "product", "part_of", "quantity", "price", "time", "origin", "customer"]
    paid = lines[columns].assign(place=place, listed=1.0 if listed is None else listed)[is_paid]
    if (paid["type_name"] == "").all():
        return ONE_TYPE, lines.assign(price_type=0, list_price=lines["price"])
    paid["cell"] = paid.groupby(["product", "part_of", "place"]).ngroup()
    paid["turn"] = paid["time"].fillna(paid["origin"]).astype(float)
    paid["listed"] = paid["listed"].where(paid["listed"] > 0, 1.0 if listed is None else np.nan)
    paid = paid.sort_values("turn", kind="stable")
    tickets = (
        paid.groupby("type_name")["quantity"].sum().sort_values(ascending=False, kind="stable")
    )
    is_own = match(tickets.index, priced) >= 0
    at_list = _list_names(paid, tickets.index[~is_own].tolist(), listed is not None)
    paid["list_price"] = _list_prices(paid, paid["type_name"].isin(at_list), listed is not None)

    names: dict[str, str] = {}
    pooled: dict[str, str] = {}
    by_name = dict(list(paid.groupby("type_name")))
    are_groups = _are_groups(paid, at_list)
    for name, is_priced in zip(tickets.index, is_own, strict=True):
        own = by_name[name].dropna(subset=["price", "list_price"])
        pays_list = own.empty or _is_near(own["price"], own["list_price"], 0).mean() >= _MOSTLY
        if name in at_list or (pays_list and not is_priced and name not in are_groups):
            at_list += [name] * (name not in at_list)
        elif len(names) < (MOST_PRICE_TYPES - 3 if is_priced else _MOST_UNLISTED) and (
            is_priced or tickets[name] >= _RARE_SHARE * tickets.sum()
        ):
            names[name] = name or "Other"
        else:
            pooled[name] = "Other groups" if name in are_groups else "Other"
    for pool in set(pooled.values()):
        members = [name for name in pooled if pooled[name] == pool]
        if len(members) == 1:
            names[members[0]] = members[0] or "Other"
        else:
            names |= dict.fromkeys(members, pool)
            audit.assumptions.append(f'The rare price types {listing(members)} count as "{pool}".')
    first = _name_of_list(at_list, paid)
    if merged := [name for name in at_list if name not in ("", first)]:
        audit.assumptions.append(f"{listing(merged)} paid the list price, and so count as {first}.")
    ordered = [first, *sorted(set(names.values()) - {first}, key=natural_order)]
    number = {name: ordered.index(own) for name, own in names.items()}
    lines = lines.assign(
        price_type=lines["type_name"].map(number).fillna(0).astype(int),
        list_price=paid["list_price"],
    )
    sold = lines[is_paid]
    discounts = [_discount(sold[sold["price_type"] == n]) for n in range(1, len(ordered))]
    groups = np.isin(
        range(len(ordered)), [n for name, n in number.items() if n and name in are_groups]
    )
    return PriceTypes(ordered, np.array([0, *discounts], float), groups), lines


def _list_names(paid: pd.DataFrame, names: list[str], has_list: bool) -> list[str]:
    """Choose, among `names` by falling sales, the types whose prices are the list prices."""
    if not (paid := paid[paid["type_name"].isin(names)]).size:
        return []
    if has_list:
        is_listed = (paid["price"] - paid["listed"]).abs() < SAME_PRICE
        shares = is_listed.groupby(paid["type_name"]).mean()
        matching = paid[paid["type_name"].map(shares) >= max(shares.max() / 2, _SOME_SHARE)]
        if len(matching) or paid["listed"].isna().all() or paid["price"].isna().all():
            return [main_type(matching if len(matching) else paid)]
        main = main_type(paid)
        return [main] if meanings(np.array([main], object), BUYERS)[0] in ("full", None) else []
    # A name that is never sold beside the others, such as a stand's own code, is a list price too.
    found = [main_type(paid)]
    cells = paid.groupby("type_name")["cell"].unique()
    places = paid.groupby("type_name")["place"].unique()
    seen, seen_places = set(cells[found[0]]), set(places[found[0]])
    for name in (name for name in names if name != found[0]):
        if seen.isdisjoint(cells[name]) or seen_places.isdisjoint(places[name]):
            found.append(name)
            seen, seen_places = seen | set(cells[name]), seen_places | set(places[name])
    return found


def _name_of_list(names: list[str], paid: pd.DataFrame) -> str:
    """Name the list price as the exports do, unless their names are those of seats."""
    named = [name for name in names if name]
    if not named:
        return LIST
    own = paid[paid["type_name"] == named[0]]
    is_everywhere = own["place"].nunique() > paid["place"].nunique() / 2
    kind = meanings(np.array(named[:1], object), BUYERS)[0]
    return named[0] if kind == "full" or (is_everywhere and names[0] == named[0]) else LIST


def _list_prices(paid: pd.DataFrame, is_list: pd.Series, has_list: bool) -> pd.Series:
    """Return the list price that was paid nearest in time to each line, or else the listed one."""
    # A plan that the price list lacks is compared by what was paid alone.
    base = paid["listed"].fillna(1.0)
    known = paid[["turn", "cell"]].assign(level=paid["price"] / base)[is_list].dropna()
    nearest = pd.merge_asof(paid[["turn", "cell"]], known, "turn", by="cell", direction="nearest")
    found = base * nearest["level"].to_numpy()
    if has_list:
        found = found.fillna(paid["listed"].where(paid["part_of"] < 0))
    return found.mask(is_list, paid["price"])


def _are_groups(paid: pd.DataFrame, at_list: list[str]) -> set[str]:
    """Find the names that are groups' rates, by their wording or the size of their parties."""
    parties = paid.groupby(["type_name", "customer", "product", "time"], sort=False, dropna=False)[
        "quantity"
    ]
    sizes = parties.sum().groupby("type_name").median()
    usual = sizes[at_list[0]] if at_list else 0
    is_large = sizes >= max(_LEAST_GROUP, _TIMES_USUAL_PARTY * usual)
    return set(sizes.index[is_large | (meanings(sizes.index.to_numpy(object), BUYERS) == "group")])


def _is_near(paid: pd.Series, due: pd.Series, rounding: float = _ROUNDING) -> pd.Series:
    return (paid - due).abs() <= np.maximum(np.minimum(rounding, 5 * _NEAR * due), SAME_PRICE)


def _discount(lines: pd.DataFrame) -> float:
    """Return the share off that most lines had, or else the one that keeps their revenue."""
    lines = lines[(lines["list_price"] > 0) & lines["price"].notna()]
    if (is_single := lines["plan"].eq("") & lines["game"].ne(SEASON)).any():
        lines = lines[is_single]
    if lines.empty:
        return 0.0
    usual = round(float((lines["price"] / lines["list_price"]).median()), 3)
    if _is_near(lines["price"], usual * lines["list_price"], 0.011).mean() < _MOSTLY:
        usual = lines["quantity"] @ lines["price"] / (lines["quantity"] @ lines["list_price"])
    return round(1 - usual, 3)


def at_list_prices(lines: pd.DataFrame, place: np.ndarray, types: PriceTypes) -> pd.DataFrame:
    """Blank out the prices of other types than the list's, so that they tell no list price.

    Where a product and place sold no list ticket, their prices before the discount stand in.
    """
    is_list = (lines["price_type"] == 0) & (lines["price"] > 0) & (lines["state"] == SOLD)
    is_told = is_list.groupby([lines["product"], lines["part_of"], place]).transform("any")
    full = (lines["price"] / (1 - types.discounts[lines["price_type"]])).round(2)
    return lines.assign(price=lines["price"].where(lines["price_type"] == 0, full.mask(is_told)))


def own_prices(
    lines: pd.DataFrame, types: PriceTypes, shape: tuple[int, int], games: int
) -> np.ndarray:
    """Find the prices, by type, product and category, that no discount explains. Others are NaN."""
    prices = np.full((len(types.names), *shape), np.nan)
    sold = lines[(lines["price_type"] > 0) & (lines["state"] == SOLD) & (lines["quantity"] > 0)]
    sold = sold[(sold["price"] > 0) & (sold["seat"] >= 0) & (sold["part_of"] < 0)]
    # A type's games are judged together, and each plan alone.
    cells = sold.groupby(["price_type", sold["product"].clip(lower=games - 1)]).indices
    for rows in cells.values():
        own = sold.iloc[rows]
        number, price = own["price_type"].iloc[0], own["price"].round(2)
        known = own["list_price"].notna()
        due = own["list_price"][known] * (1 - types.discounts[number])
        by_discount = _is_near(price[known], due).mean() if known.any() else 1
        if by_discount >= _MOSTLY:
            continue
        products = slice(games) if own["product"].iloc[0] < games else own["product"].iloc[0]
        for keys in ([own["seat"]], [own["seat"], own["product"]]):
            usual = price.groupby(keys).transform("median")
            is_usual, sizes = (price - usual).abs() < SAME_PRICE, price.groupby(keys).size()
            # One line of each seat and game agrees with itself, whatever it paid.
            if is_usual.sum() - len(sizes) >= max(
                _MOSTLY * (len(own) - len(sizes)), _LEAST_LINES / 2
            ):
                if len(keys) == 1:
                    flat = usual.groupby(own["seat"]).first()
                    prices[number, products][..., flat.index.to_numpy()] = flat.to_numpy()
                else:
                    prices[number, own["product"], own["seat"]] = usual
                break
    return prices


def with_listed_types(
    types: PriceTypes, own: np.ndarray, listed: dict[str, np.ndarray], prices: np.ndarray
) -> tuple[PriceTypes, np.ndarray, list[str]]:
    """Put in the price list's rows for each type, and name those for types that never sold."""
    own, discounts, unsold = own.copy(), types.discounts.copy(), []
    for (name, stated), number in zip(listed.items(), match(listed, types.names), strict=True):
        if number <= 0:
            unsold.append(name)
            continue
        own[number] = np.where(np.isnan(stated), own[number], stated)
        if discounts[number] == 0 and (known := ~np.isnan(stated) & (prices > 0)).any():
            discounts[number] = round(1 - float(np.median(stated[known] / prices[known])), 3)
    return types._replace(discounts=discounts), own, unsold


def check_prices_paid(
    lines: pd.DataFrame, due: np.ndarray, knows_types: bool, audit: Audit
) -> None:
    """Report the tickets that did not pay what was `due`. The lines are in order of time."""
    tickets, price = lines["kept"].to_numpy(), lines["price"]
    rounding = np.where(lines["price_type"] > 0, np.minimum(_ROUNDING, 5 * _NEAR * due), 0)
    is_off = ((price - due).abs() > np.maximum(rounding, SAME_PRICE)).to_numpy()
    if knows_types and is_off.any():
        level = price / np.where(due > 0, due, np.nan)
        has_moved = is_off & _in_steps(lines, level)
        # A few lines may fall between two steps, or look like a step by chance.
        share = tickets @ has_moved / (tickets @ is_off)
        has_moved = is_off if share >= _MOSTLY else has_moved & (share >= 1 - _MOSTLY)
        if moved := int(tickets @ has_moved):
            audit.assumptions.append(
                f"Prices moved during the sale: {counted(moved, 'ticket')} "
                f"({moved / tickets.sum():.1%}) sold at {level[has_moved].min():.0%} to "
                f"{level[has_moved].max():.0%} of the listed price for their type."
            )
        is_off, due = is_off & ~has_moved, np.where(has_moved, price, due)
    if off_list := int(tickets @ is_off):
        notes = audit.warnings if off_list > _OFF_LIST_SHARE * tickets.sum() else audit.assumptions
        notes.append(
            f"{counted(off_list, 'ticket')} ({off_list / tickets.sum():.1%}) sold at another price "
            f"than the listed one{' for their type' * knows_types}: {tickets @ price:,.0f} was "
            f"paid in all, against {tickets @ due:,.0f} at list prices. The scenario has everyone "
            + ("pay their type's price." if knows_types else "pay list prices.")
        )


def _in_steps(lines: pd.DataFrame, level: pd.Series) -> np.ndarray:
    """Mark the lines whose price is one of several that followed each other for the same seats."""
    cell = lines.groupby(["product", "point"]).ngroup()
    run = (level.groupby(cell).diff().abs() > _NEAR).groupby(cell).cumsum()
    runs = lines.assign(level=level).groupby([cell, run])
    levels, sizes = runs["level"].first(), runs["who"].nunique()
    before, after = (levels.groupby(level=0).shift(step) for step in (1, -1))
    # A short run after which the price goes back is someone's discount.
    is_long = sizes >= _LEAST_RUN
    is_step = is_long | ~((before - after).abs() <= _NEAR)
    steps, in_long, in_all = (
        each.groupby(level=0) for each in (levels.where(is_step), sizes * is_long, sizes)
    )
    is_step &= steps.transform("max") - steps.transform("min") > _NEAR
    is_step &= in_long.transform("sum") >= _LEAST_IN_RUNS * in_all.transform("sum")
    return is_step.to_numpy()[runs.ngroup()]
