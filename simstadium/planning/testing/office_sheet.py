"""The ticket office's sheet of a price test: what to change on which day."""

import datetime

import xlsxwriter

from simstadium.files.text import PathLike
from simstadium.files.writing import replacing
from simstadium.planning.sheets import Cell, Column, Sheet, Styles, width_for
from simstadium.report import PriceTestTables
from simstadium.report.price_test_tables import RULES, changes_by_day, headline

_PRICES_ACROSS_A_PAGE = 10


def write_office_sheet(test: PriceTestTables, path: PathLike) -> None:
    """Write a row for each game on each day that its prices change, with room to sign it off."""
    names, (new, old) = test.names, changes_by_day(test)
    rows = [
        [
            int(day) if test.change_day is None else datetime.date.fromisoformat(day),
            names.label(game),
            game,
            *map(_marked, prices, before),
            "",
        ]
        for (day, game), prices, before in zip(new.index, new.values, old.values, strict=True)
    ]
    columns = [
        Column("Day of the sale", "count") if test.change_day is None else Column("From", "date"),
        Column("Game", "text"),
        Column("Its name in the sales", "text"),
        *(Column(seats, "price") for seats in new.columns),
        Column("Done by", "prose"),
    ]
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        xlsxwriter.Workbook(file, {"in_memory": True}) as workbook,
    ):
        styles, title = Styles(workbook, names.currency), test.origin["scenario"]
        games = (width_for((str(row[n]) for row in rows), 14, 32) for n in (1, 2))
        sheet = Sheet(
            styles, "Changes", [17, *games, *[13 + styles.extra_width] * new.shape[1], 12]
        )
        sheet.title(f"{title}: price test")
        sheet.paragraphs([" ".join(headline(test)) if test.objection else ""], "weak")
        sheet.paragraphs([" ".join(RULES), "▲ is a rise and ▼ a cut. A blank price stays."])
        sheet.main_table(columns, rows, frozen=2, sorts=True)
        sheet.finish(title, pages=(1 + new.shape[1] // _PRICES_ACROSS_A_PAGE, 0))


def _marked(price: float, before: float) -> Cell:
    if price > before:
        return Cell(price, ("raised price", "raised"))
    return Cell(price, ("cut price", "cut") if price < before else ())
