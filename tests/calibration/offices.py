"""Exports for tests: the arena's, edited, and small ones written out by hand."""

import tomllib
from pathlib import Path

import pandas as pd

from simstadium.calibration.replay import replay
from simstadium.calibration.settings import Settings
from simstadium.exports import read_history
from simstadium.exports.folder import open_exports
from tests.worlds import DATA

ARENA = DATA / "arena"
TABLES = ("customers", "seats", "prices", "transactions")

SEATS = """section,seat_category,price_point,distance,direction,capacity
1,West,Main,1,West,10
2,East,Main,1,East,10
3,North,End,2,North,20
"""
PRICES = "price_point,game,price\nMain,G1,50\nMain,G2,30\nEnd,G1,20\nEnd,G2,10\n"
HEADER = "customer_id,game,section,quantity,price,time"


def papers(folder):
    """The folder's own settings, with the paper's model."""
    return tomllib.loads(Path(folder, "fit.toml").read_text(encoding="utf-8")) | {"model": "paper"}


def arena_tables():
    return {name: pd.read_csv(ARENA / "exports" / f"{name}.csv") for name in TABLES}


def write(folder, **tables):
    """Each table is text or a DataFrame. None leaves it out."""
    for name, table in tables.items():
        if table is not None:
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def small(folder, *lines, header=HEADER, **tables):
    transactions = "\n".join([header, *lines]) + "\n"
    return write(
        folder, **{"seats": SEATS, "prices": PRICES, "transactions": transactions, **tables}
    )


class Read:
    """Exports, read and replayed but not fitted."""

    def __init__(self, folder, settings=None, **choices):
        exports = open_exports(folder, settings, Settings)
        self.history, self.audit = read_history(exports, **choices), exports.audit
        self.record = self.history.records[-1]
        self.replays = {
            each.group.name: each for each in replay(self.record, exports.settings, self.audit)
        }
        self.venue, self.totals = self.record.venue, (self.record.tickets, self.record.revenue)
        self.notes = " ".join(self.audit.assumptions + self.audit.warnings)

    def set_aside(self, table="transactions"):
        rows = self.audit.rows().query("table == @table and fate != 'used'")
        return dict(zip(rows["row"], rows["fate"], strict=True))

    def seen(self, segment, sale):
        """For each person, each category's thresholds passed, or -1 where there was no room."""
        choices = self.replays[segment].choices
        return choices.scarcity[choices.choice_set[:, sale]].tolist()

    def essence(self):
        return {
            name: (
                each.choices.chosen.tolist(),
                each.choices.scarcity[each.choices.choice_set].tolist(),
            )
            for name, each in self.replays.items()
        }
