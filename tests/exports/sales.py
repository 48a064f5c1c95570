"""A small season's sales as a table, to be saved in the shapes that offices have."""

import numpy as np
import pandas as pd

from simstadium.exports import open_exports, read_history

GAMES = {"Otters": 1.0, "Herons": 1.5, "Red Foxes": 2.0}
STANDS = {"Main": 40, "End": 20}
SEATS = pd.DataFrame({"section": list(STANDS), "capacity": 5000})
PRICES = pd.DataFrame(
    [(stand, game, price * GAMES[game]) for stand, price in STANDS.items() for game in GAMES],
    columns=["price_point", "game", "price"],
)


def season(lines=120, seed=0, year=2025):
    """Orders in order of time, over thirty days."""
    rng = np.random.default_rng(seed)
    game, section = rng.choice(list(GAMES), lines), rng.choice(list(STANDS), lines)
    seconds = pd.to_timedelta(np.sort(rng.integers(0, 30 * 86400, lines)), "s")
    return pd.DataFrame(
        {
            "customer_id": rng.integers(1, 3 * lines, lines),
            "game": game,
            "section": section,
            "quantity": rng.choice([1, 2, 2, 3, 4], lines),
            "price": [GAMES[g] * STANDS[s] for g, s in zip(game, section, strict=True)],
            "time": pd.Timestamp(year, 6, 1) + seconds,
        }
    )


def by_ticket(sales):
    return sales.loc[sales.index.repeat(sales["quantity"])].drop(columns="quantity")


def totals(sales):
    return sales["quantity"].sum(), sales["quantity"] @ sales["price"]


def save(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


class Found:
    def __init__(self, path, settings=None):
        exports = open_exports(path, settings)
        self.records, self.audit = read_history(exports).records, exports.audit
        self.totals = tuple(
            sum(getattr(record, key) for record in self.records) for key in ("tickets", "revenue")
        )
        self.venue = self.records[-1].venue
        self.notes = " ".join(self.audit.assumptions + self.audit.warnings)
