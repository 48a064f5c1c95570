"""Expected sales in plain Python, as a flow of customers day by day.

It shares no code with the package. Tastes are fixed, rates of arrival change only at midnight, and
a seat category is open to all until it has no seats left.
"""

import datetime
import math
from collections import Counter

from tests import reference


def takings(world):
    """Return the revenue by segment and product."""
    seats = {each["name"]: each for each in world["seat_categories"]}
    stock, found, joined = reference.opening_stock(world), Counter(), Counter()
    terms = [
        s["utility"].get(k, {})
        for s in world["segments"]
        for k in ("seats_left", "quantity_seats_left")
    ]
    marks = {0} | {threshold - 0.5 for term in terms for threshold in term}

    def cells(product, name):
        return {(game, name) for game in reference.games_covered(world, product)}

    def sell(comers, free):
        """`comers` are (segment, products, customers, held category), and draw on `free` seats."""
        remaining = 1.0
        while remaining > 0:
            flows, drain = [], Counter()
            for segment, products, customers, held in comers:
                own = cells(segment.get("held_plan", "season"), held) if held else set()
                for party, share in parties(segment):
                    size = reference.tickets_asked(world, segment, sum(party.values()), products[0])
                    options = {}
                    for product, name in ((p, name) for p in products for name in seats):
                        points = segment.get("price_points", world["prices"])
                        is_open = all(free[cell] > 1e-9 for cell in cells(product, name) - own)
                        if is_open and seats[name]["price_point"] in points:
                            left = min(stock[cell] for cell in cells(product, name)) + 0.5 - 1e-6
                            term = "held" if product == segment.get("held_plan") else "same_seats"
                            options[product, name] = reference.utility(
                                world, segment, seats[name], product, size, left, {}, party
                            ) + (segment["utility"].get(term, 0) if name == held else 0)
                    for option, chance in reference.nested_logit(segment, options).items():
                        flows.append((segment, party, option, customers * share * chance, size))
                        for cell in cells(*option) - own if option else ():
                            drain[cell] += customers * share * chance * size
            step = remaining
            for cell, rate in drain.items():
                mark = max((mark for mark in marks if mark < free[cell] - 1e-9), default=0)
                step = min(step, (free[cell] - mark) / rate if rate else step)
            for segment, party, option, customers, size in flows:
                if option:
                    paid = reference.price(world, seats[option[1]], option[0], party)
                    found[segment["name"], option[0]] += step * customers * size * paid
                    for cell in cells(*option):
                        stock[cell] -= step * customers * size
                elif lapsed := segment.get("lapsed"):
                    joined[lapsed["segment"]] += step * customers * lapsed["share"]
            for cell, rate in drain.items() if free is not stock else ():
                free[cell] -= step * rate
            remaining -= step

    planners = [each for each in world["segments"] if each["channel"] == "season"]
    holders, unheld = [], dict(stock)
    for segment in (each for each in planners if "holders" in each):
        mean = sum(
            share * reference.tickets_asked(world, segment, sum(party.values()), "season")
            for party, share in parties(segment)
        )
        for name, held in segment["holders"].items():
            customers = segment["size"] * held / sum(segment["holders"].values())
            holders.append((segment, reference.products_of(world, segment), customers, name))
            for cell in cells(segment.get("held_plan", "season"), name):
                unheld[cell] -= customers * mean
    sell(holders, unheld)
    new = [each for each in planners if "holders" not in each]
    sell([(s, reference.products_of(world, s), s["size"], None) for s in new], stock)
    for game in world["games"]:
        name, end = game["name"], closing_day(world, game)
        own = [s for s in world["segments"] if name in reference.products_of(world, s)]
        for day in range(end):
            shares = [come_by(s, day + 1, end) - come_by(s, day, end) for s in own]
            sizes = [s["size"] + joined[s["name"]] for s in own]
            sell(
                [(s, [name], n * x, None) for s, n, x in zip(own, sizes, shares, strict=True)],
                stock,
            )
    return found


def parties(segment):
    stated = [(party["tickets"], party["share"]) for party in segment.get("parties", [])]
    return stated or [({"List": size}, share) for size, share in segment["quantity"].items()]


def closing_day(world, game):
    played, opens = map(datetime.date.fromisoformat, (game["date"], world["sale_opens"]))
    return (played - opens).days + 1


def come_by(segment, day, end):
    """The share who have come by a day, for a game that ends after all parts of the curve fit."""

    def within(days, pairs):
        starts = [0, *(last for last, _ in pairs)]
        spans = zip(starts, pairs, strict=False)
        return sum(
            n * min(max((days - first) / (last - first), 0), 1) for first, (last, n) in spans
        )

    first, last = segment["window"]
    if "arrivals" not in segment:
        last = min(last, end if segment["channel"] == "visit" else math.inf)
        return within(day - first, [(last - first, 1.0)])
    early, late = (segment["arrivals"][key] for key in ("after_opening", "before_game"))
    return within(day - first, early) + within(math.inf, late) - within(end - day, late)
