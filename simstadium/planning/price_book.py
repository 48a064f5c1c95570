"""The price book: a workbook of new prices, with their reasons, to take to a meeting."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xlsxwriter

from simstadium.errors import InputError
from simstadium.evaluation import evaluate
from simstadium.files.text import PathLike
from simstadium.files.writing import MOST_WORKBOOK_ROWS, as_text, check_file, replacing
from simstadium.planning.proposal import Proposal
from simstadium.planning.sheets import Cell, Column, Sheet, Styles, width_for
from simstadium.report.reason_tables import ADDS_AND_SURE, subject_of
from simstadium.report.study_tables import KINDS_OF_DOUBT
from simstadium.report.tables import as_grid, price_changes
from simstadium.runs import caveats_of
from simstadium.scenario import SEASON, ScenarioLike, load_prices, load_scenario, market_of
from simstadium.scenario.price_columns import BOOK_SHEET
from simstadium.scenario.prices import price_matrix
from simstadium.search import Optimum
from simstadium.version import __version__

_MOST_ON_THE_SUMMARY = 12
_PRICES_ACROSS_A_PAGE = 10


class Background(NamedTuple):
    """What a fit and a study add to a book, beyond the scenario and the optimum."""

    sources: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()  # About the prices.
    simulated_gain: float = math.nan


def save_price_book(scenario: ScenarioLike, optimum: Optimum, path: PathLike) -> None:
    """Write a policy's prices as a workbook, with the reason for each and what they gain.

    Its sheets are a summary, every price, a grid to print, the plans and their holders, the
    assumptions and warnings, and a flat list that `load_prices` reads.

    Parameters
    ----------
    scenario : Scenario, str, path or dict
        The scenario for which the prices were found.
    optimum : Optimum
        What `optimize` returned, for any policy.
    path : str or path
        The file to write, whose name ends in .xlsx.

    Returns
    -------
    None

    Examples
    --------
    >>> import simstadium as ss
    >>> club = {
    ...     "games": [{"name": "Final"}],
    ...     "seat_categories": [{"name": "Stand", "price_point": "Stand", "capacity": 500}],
    ...     "prices": {"Stand": {"Final": 30}},
    ...     "segments": [
    ...         {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0},
    ...          "utility": {"price": -0.05, "game": {"Final": 2.0}}}
    ...     ],
    ... }
    >>> best = ss.optimize(club, {"constraints": {"ceiling": 35}})
    >>> ss.save_price_book(club, best, "book.xlsx")
    >>> ss.load_prices(club, "book.xlsx")["price"].tolist()
    [35.0, 35.0]
    """
    if not str(path).lower().endswith(".xlsx"):
        raise InputError(f"{path}: a price book is a workbook. End the name in .xlsx.")
    if not isinstance(optimum, Optimum):
        raise InputError(f"optimum: a {type(optimum).__name__} is not one. Give optimize's result.")
    check_file(path)
    write_book(Proposal(load_scenario(scenario), optimum), Background(), path)


def write_book(proposal: Proposal, background: Background, path: PathLike) -> None:
    if (rows := len(proposal.optimum.prices)) > MOST_WORKBOOK_ROWS:
        raise InputError(f"{path}: {rows:,} prices do not fit in a workbook. Use save_prices.")
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        xlsxwriter.Workbook(file, {"in_memory": True}) as workbook,
    ):
        name = proposal.scenario.name
        workbook.set_properties({"title": f"{name}: price book"})
        styles = Styles(workbook, proposal.scenario.currency)
        _summary(styles, proposal, background).finish(name, pages=(1, 1))
        _prices(styles, proposal).finish(name)
        _grid(styles, proposal)
        _plans(styles, proposal).finish(name)
        _assumptions(styles, proposal, background).finish(name, is_landscape=False)
        _flat_list(styles, proposal).finish(name, is_landscape=False)


def _summary(styles: Styles, proposal: Proposal, background: Background) -> Sheet:
    scenario, verdict = proposal.scenario, proposal.scenario.verdict
    money = 14 + styles.extra_width
    sheet = Sheet(styles, "Summary", [*_subject_widths(proposal, 20), *[money] * 4, 7, 58])
    sheet.title(f"{scenario.name}: price book")
    sheet.paragraphs([proposal.headline], "lead")
    sheet.paragraphs([proposal.side_effects])
    if verdict:
        sheet.paragraphs([verdict.headline], verdict.grade, "bold")
        sheet.paragraphs(map(str, verdict.faults), verdict.grade)
    if count := len(_price_warnings(proposal, background)) + len(
        verdict.warnings if verdict else ()
    ):
        sheet.paragraphs([f"See Assumptions for {count} warning{'s' * (count > 1)}."], "quiet")
    _gain(sheet, proposal, background)
    few = proposal.reasons[proposal.reasons["is_few"]]
    if len(few):
        sheet.heading("The changes that matter most")
        sheet.paragraphs([proposal.few_sentence])
        columns = [*_SUBJECT, *_MOVE, _ADDS, *_WHY]
        shown = few.head(_MOST_ON_THE_SUMMARY).to_dict("records")
        rows = ([*_move(row, proposal), row["adds"], row["sure"], row["reason"]] for row in shown)
        sheet.table(columns, rows)
        rest = f"The other {len(few) - len(shown)} of them are marked on Prices. "
        sheet.paragraphs([rest * (len(few) > len(shown)) + ADDS_AND_SURE], "quiet")
    return sheet


def _gain(sheet: Sheet, proposal: Proposal, background: Background) -> None:
    """Lead from the sums of the Prices sheet to the gain to quote."""
    optimum, today = proposal.optimum, proposal.today
    new = evaluate(proposal.scenario, optimum.prices)
    columns = [
        *(Column("Next season", "text", 2), Column("Today's prices", "money")),
        *(Column("New prices", "money"), Column("Change", "money change")),
        Column("Change, %", "change"),
    ]

    def compared(name: str, before: float, after: float) -> list[Any]:
        return [name, before, after, after - before, after / before - 1 if before else None]

    def of_revenue(name: str, share: float) -> list[Any]:
        return [name, None, None, share * today.revenue, share]

    sheet.heading("The gain")
    singles = (each.revenue - each.season_revenue for each in (today, new))
    plans = compared("Plans and season tickets", today.season_revenue, new.season_revenue)
    sheet.table(columns, [compared("Single games", *singles), plans])
    exact = compared("Revenue, if the model is exactly right", today.revenue, new.revenue)
    sheet.line(columns, exact, "total")
    allowance = of_revenue("Allowance for uncertainty", optimum.mean_gain - optimum.gain)
    sheet.line(columns, [*allowance[:-1], None], "body")  # Rounded, its share would not add up.
    sheet.line(columns, of_revenue("Gain to quote", optimum.mean_gain), "total", "lead")
    low, high = optimum.gain_interval
    for name, share in (
        ("Low end of its 95% interval", low),
        ("High end of its 95% interval", high),
        ("Check: the exact model's gain in the simulator", background.simulated_gain),
    ):
        if not math.isnan(share):
            sheet.line(columns, of_revenue(name, share), "body")
    catalog = market_of(proposal.scenario).catalog
    seats = (
        catalog.seats_filled(each.by_game["tickets"].to_numpy()).sum() for each in (today, new)
    )
    name, *counts, change, share = compared("Attendance, over all games", *seats)
    cells = [*(Cell(count, ("count",)) for count in counts), Cell(change, ("count change",))]
    sheet.line(columns, [name, *cells, share], "body")


_SUBJECT = [Column("Seats", "text"), Column("Games or plan", "text")]
_MOVE = [Column("Today", "price"), Column("New", "price"), Column("Change", "change")]
_ADDS = Column("Adds", "money change")
_WHY = [Column("Sure", "chance"), Column("Reason", "prose")]


def _subject_widths(proposal: Proposal, least: int = 13) -> list[int]:
    subjects = (subject_of(row, proposal.names) for row in proposal.reasons.to_dict("records"))
    return [width_for(texts, least, 26) for texts in zip(*subjects, strict=True)]


def _move(row: dict[Any, Any], proposal: Proposal) -> list[Any]:
    looks = ("fine share",) * (row["kind"] == "discount")
    today, new = Cell(row["today"], looks), Cell(row["new"], (*looks, "bold"))
    return [*subject_of(row, proposal.names), today, new, row["change"]]


def _prices(styles: Styles, proposal: Proposal) -> Sheet:
    reasons, money = proposal.reasons, 13 + styles.extra_width
    sales = {
        "tickets_today": Column("Tickets today", "count"),
        "tickets_new": Column("Tickets, new", "count"),
        "revenue_today": Column("Revenue today", "money"),
        "revenue_new": Column("Revenue, new", "money"),
    }
    # Those tickets are counted under their list prices, and the columns must add up.
    is_discount = reasons["kind"] == "discount"
    reasons = reasons.assign(**{key: reasons[key].mask(is_discount) for key in sales})
    amounts = sales | {"adds": _ADDS, "share": Column("Share of gain", "fine share")}
    columns = [*_SUBJECT, *_MOVE, *amounts.values(), Column("Do first", "prose"), *_WHY]
    widths = [*_subject_widths(proposal), money - 2, money - 2, 8, 8, 8, money, money, money - 1]
    widths += [7, 6, 6, 52]
    sheet = Sheet(styles, "Prices", widths)
    sheet.title("Every price, by what its change adds")
    rows = [
        [
            *_move(row, proposal),
            *(row[key] for key in amounts),
            *("Yes" * row["is_few"], row["sure"], row["reason"]),
        ]
        for row in reasons.to_dict("records")
    ]
    sheet.main_table(columns, rows, frozen=2, sorts=True)
    sheet.row += 1  # Or sorting would move the total.
    totals = [None if key.startswith("tickets") else reasons[key].sum() for key in amounts]
    sheet.line(columns, ["Total", *[None] * 4, *totals, *[None] * 3], "total")
    counted = (
        "A plan counts as one ticket. Discounted tickets are counted under their list price, at "
        "what is paid for them, and a discount's change is in points."
    )
    sheet.paragraphs([ADDS_AND_SURE, counted], "quiet")
    if key := proposal.names.key_to(reasons.loc[reasons["kind"] == "single", "games"]):
        sheet.heading("The games under each name")
        sheet.paragraphs(f"{name}: {games}." for name, games in sorted(key.items()))
    return sheet


def _grid(styles: Styles, proposal: Proposal) -> None:
    scenario = proposal.scenario
    changes = price_changes(proposal.optimum.prices, load_prices(scenario))
    new, today = (as_grid(changes, column) for column in ("price", "today"))
    about: dict[str, list[Any]] = {
        game.name: [game.opponent or game.name, game.date, game.category] for game in scenario.games
    } | {plan: [proposal.names.label(plan), None, None] for plan in scenario.plan_names}
    labels = [Column("Game or plan", "text"), Column("Date", "date"), Column("Category", "text")]
    widths = [width_for((own[0] for own in about.values()), 16, 34), 17, 12]
    kept = [n for n in range(len(labels)) if any(own[n] for own in about.values())]

    def marked(price: float, before: float) -> Any:
        way = "raised" if price > before else "cut"
        return price if math.isclose(price, before) else Cell(price, (way, f"{way} price"))

    across = [13 + styles.extra_width] * len(new)
    sheet = Sheet(styles, "Grid", [*(widths[n] for n in kept), *across])
    sheet.title("New list prices" if scenario.price_types else "New prices")
    columns = [*(labels[n] for n in kept), *(Column(seats, "price") for seats in new.index)]
    rows = [
        [*(own[n] for n in kept), *map(marked, new[product], today[product])]
        for product, own in about.items()
    ]
    sheet.main_table(columns, rows, frozen=len(kept), sorts=False)
    discounts = proposal.reasons[proposal.reasons["kind"] == "discount"]
    terms = "; ".join(
        f"{name} {round(100 * share, 1):g}%"
        for name, share in zip(discounts["price_type"], discounts["new"], strict=True)
    )
    notes = ["▲ is above today's price, and ▼ is below it.", terms and f"Discounts: {terms}."]
    sheet.paragraphs(notes, "quiet")
    sheet.finish(scenario.name, len(new) > 6, (math.ceil(len(new) / _PRICES_ACROSS_A_PAGE), 0))


def _plans(styles: Styles, proposal: Proposal) -> Sheet:
    plans, price = proposal.explanation.plans, 12 + styles.extra_width
    singly = _games_singly(proposal)
    shown = {
        Column("Plan", "text"): plans["plan"].map(proposal.names.label),
        Column("Seats", "text"): plans["price_point"],
        Column("Price today", "price"): plans["today"],
        Column("New price", "price"): plans["new"],
        Column("Change a seat", "price change"): plans["new"] - plans["today"],
        Column("Change", "change"): plans["new"] / plans["today"].where(plans["today"] > 0) - 1,
        Column("Its games singly, new", "price"): singly,
        Column("Saving, new", "share"): 1 - plans["new"] / singly.where(singly > 0),
    }
    counts = {
        Column("Holders", "count"): plans["holders"],
        Column("Lost at today's prices", "count"): plans["lost_today"],
        Column("Lost at the new prices", "count"): plans["lost_new"],
        Column("More lost", "count change"): plans["lost_new"] - plans["lost_today"],
        Column("Seats sold today", "count"): plans["seats_today"],
        Column("Seats sold, new", "count"): plans["seats_new"],
    }
    counts = {column: values for column, values in counts.items() if values.notna().any()}
    widths = [width_for(plans["plan"], 14, 30), width_for(plans["price_point"], 14, 30)]
    sheet = Sheet(styles, "Plans", [*widths, price, price, price, 9, price, 9, *[10] * len(counts)])
    sheet.title("Plans and their holders")
    every = shown | counts
    sheet.main_table(list(every), zip(*every.values(), strict=True), frozen=2, sorts=False)
    totals = [values.sum() for values in counts.values()]
    sheet.line(list(every), ["Total", *[None] * (len(shown) - 1), *totals], "total")
    note = (
        "Holders are accounts, and one is lost if it takes no plan next season. These figures take "
        "the model to be exactly right. The Summary's count of holders allows for uncertainty, and "
        "includes those who would have joined. Seats sold include those of new buyers."
        if plans["holders"].notna().any()
        else "The scenario does not say who holds a plan now, so no renewals are counted."
    )
    sheet.paragraphs([note], "quiet")
    return sheet


def _games_singly(proposal: Proposal) -> "pd.Series[float]":
    """Return what the games of each row of the plans' table would cost at the new list prices."""
    market, reasons = market_of(proposal.scenario), proposal.reasons
    listed = price_matrix(market, proposal.optimum.prices)
    prices = pd.DataFrame(listed, market.products, market.categories)
    sums = {
        (row["product"], row["price_point"]): prices[row["seat_categories"][0]][row["games"]].sum()
        for row in reasons[reasons["kind"] == "plan"].to_dict("records")
    }
    plans = proposal.explanation.plans
    keys = zip(plans["plan"], plans["price_point"], strict=True)
    return pd.Series([sums[key] for key in keys], plans.index, float)


def _price_warnings(proposal: Proposal, background: Background) -> list[str]:
    return list(dict.fromkeys([*proposal.optimum.notes, *background.warnings]))


def _assumptions(styles: Styles, proposal: Proposal, background: Background) -> Sheet:
    scenario, optimum, verdict = proposal.scenario, proposal.optimum, proposal.scenario.verdict
    sheet = Sheet(styles, "Assumptions", [12, 40, 30, 16])
    sheet.title("Assumptions and warnings")
    if verdict:
        sheet.heading(verdict.headline)
        sheet.table(
            [Column("Grade", "text"), Column("What each check found", "text", 3)],
            (
                [Cell(each.grade.capitalize(), (each.grade,)), str(each)]
                for each in verdict.findings
            ),
        )
    policy = optimum.policy
    parts = {
        "Warnings about the prices": _price_warnings(proposal, background),
        "Warnings from the fit": verdict.warnings if verdict else [],
        "What the figures rest on": [*background.sources, *caveats_of(scenario)],
        "What the fit assumed": background.assumptions,
        f"Policy {policy.name}": [policy.description, "; ".join(_settings_of(policy.to_dict()))],
    }
    for heading, texts in parts.items():
        if any(texts):
            sheet.heading(heading)
            sheet.paragraphs(texts, "body")
    if not proposal.changes_nothing and len(doubts := optimum.doubts):
        sheet.heading("What the gain depends on")
        columns = [Column("Source of uncertainty", "text", 2), Column("Kind", "text")]
        rows = (
            [name[:1].upper() + name[1:], KINDS_OF_DOUBT[kind], 100 * effect]
            for name, kind, effect in doubts[["doubt", "kind", "effect"]].to_numpy()
        )
        sheet.table([*columns, Column("Typical effect, in points", "points")], rows)
    sheet.row += 1
    sheet.paragraphs([f"Written by simstadium {__version__}."], "quiet")
    return sheet


def _settings_of(policy: dict[str, Any]) -> Iterator[str]:
    for key, value in (policy | policy.get("constraints", {})).items():
        if key not in ("format", "name", "description", "constraints"):
            yield f"{key} = {str(value).lower() if isinstance(value, bool) else value}"


def _flat_list(styles: Styles, proposal: Proposal) -> Sheet:
    """Write every price under the office's own names, with nothing above or beside the table."""
    scenario, prices = proposal.scenario, proposal.optimum.prices
    prices = prices.replace(
        {
            "game": {SEASON: scenario.season_name or SEASON},
            "price_type": {"": scenario.list_price_type},
        }
    )
    labels = [name for name in prices.columns if name != "price"]
    widths = [width_for([name, *prices[name].unique()], 12, 40) + 2 for name in labels]
    sheet = Sheet(styles, BOOK_SHEET, [*widths, 12])
    # Reading takes one apostrophe off whatever looks guarded.
    texts = prices[labels].map(lambda text: as_text(text) if text.startswith("'") else text)
    rows = np.column_stack([texts.to_numpy(object), prices["price"].to_numpy()])
    columns = [*(Column(name, "name") for name in labels), Column("price", "plain price")]
    sheet.main_table(columns, rows.tolist(), frozen=0, sorts=True)
    return sheet
