"""The event log of a sale with frictions: one flat record for everything that happens."""

from array import array
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstadium.scenario.calendar import Calendar
from simstadium.scenario.catalog import Catalog
from simstadium.scenario.population import Population
from simstadium.simulation.box_office import DECLINED, TURNED_AWAY
from simstadium.simulation.process.carts import Office
from simstadium.simulation.process.clock import Clock
from simstadium.simulation.process.outcomes import OUTCOMES
from simstadium.simulation.process.staging import Stage
from simstadium.simulation.season import identities, mean_prices, named, phases_of, price_types_of

_OF_SEATS = ("bought", "declined", "turned_away", "held", "released")
_OF_STOCK = ("stocked", "withheld", "opened", "repriced")
_OF_VISITS = ("arrived", "queued", "unqueued", "entered", "exited", "done")
_EVENTS = {name: code for code, name in enumerate(_OF_SEATS + _OF_STOCK + _OF_VISITS)}
_FIELDS = (
    *("time", "event", "customer", "detail"),
    *("product", "category", "quantity", "price", "seat"),
)


class Log:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._records = clock, array("d")
        self._details = {name: code for code, name in enumerate(OUTCOMES)}

    def add(self, event: str, customer: int, outcome: int | None = None) -> None:
        self._add(event, customer, -1 if outcome is None else outcome, -1, -1, 0, np.nan, -1)

    def add_cart(
        self, event: str, office: Office, customer: int, outcome: int | None = None
    ) -> None:
        ledger = office.ledger
        for product, category in enumerate(office.books.choice[customer].tolist()):
            if category >= 0:
                order = (
                    f[customer, product] for f in (ledger.tickets, ledger.price, ledger.first_seat)
                )
                self._add(
                    event, customer, -1 if outcome is None else outcome, product, category, *order
                )
            elif event == "held" and category in (DECLINED, TURNED_AWAY):
                self._add(_OF_SEATS[-category], customer, -1, product, -1, 0, np.nan, -1)

    def add_purchases(self, office: Office, purchases: np.ndarray) -> None:
        """Record late buyers' purchases, which are made ahead of the clock."""
        for day, game, category, tickets, price, customer in purchases.tolist():
            seat = office.ledger.first_seat[int(customer), int(game)]
            for event in ("held", "bought"):
                self._records.extend(
                    (day, _EVENTS[event], customer, -1, game, category, tickets, price, seat)
                )

    def add_seats(self, event: str, seats: np.ndarray, pool: str | None = None) -> None:
        detail = self._details.setdefault(pool, len(self._details)) if pool else -1
        for product, category in np.argwhere(seats):
            self._add(event, -1, detail, product, category, seats[product, category], np.nan, -1)

    def add_prices(self, prices: np.ndarray, is_new: np.ndarray) -> None:
        for product, category in np.argwhere(is_new):
            self._add("repriced", -1, -1, product, category, 0, prices[product, category], -1)

    def _add(self, event: str, *fields: float) -> None:
        self._records.extend((self._clock.now, _EVENTS[event], *fields))

    def table(
        self, stage: Stage, people: Population, terms: Sequence[Catalog], calendar: Calendar
    ) -> pd.DataFrame:
        """Lay out the records. `terms` are those of each of the calendar's stretches."""
        raw = dict(
            zip(_FIELDS, np.frombuffer(self._records).reshape(-1, len(_FIELDS)).T, strict=True)
        )
        code = {
            name: raw[name].astype(np.int64) for name in _FIELDS if name not in ("time", "price")
        }
        market, rows, customer = stage.market, stage.rows, code["customer"]
        segments = market.scenario.segments

        def picked(values: object, index: np.ndarray, blank: int = -1) -> np.ndarray:
            return np.append(np.asarray(values, np.int64), blank)[index]

        segment = picked(people.segment, customer)
        first_seat = np.append(0, np.cumsum(rows["length"].to_numpy(np.int64)))
        row = np.searchsorted(first_seat, code["seat"], "right") - 1
        along = code["seat"] - first_seat[row]
        number = picked(rows["first_seat"], row) + picked(rows["step"], row) * along
        labels = {name: pd.factorize(rows[name]) for name in ("section", "row")}
        is_purchase = code["event"] == _EVENTS["bought"]
        # The records have list prices, and a party pays the mean price of its tickets.
        mix = picked(people.mix, customer, 0)
        cells = calendar.stretches(raw["time"]), mix, code["product"], code["category"]
        price = mean_prices(terms, cells, raw["price"])
        return pd.DataFrame(
            {
                "time": raw["time"],
                "phase": phases_of(market, segment),
                "customer": picked(identities(people), customer),
                "segment": named(segment, [each.name for each in segments]),
                "party": picked(people.party, customer, 0),
                "event": named(code["event"], _EVENTS),
                "game": named(code["product"], market.products),
                "seat_category": named(code["category"], market.categories),
                "quantity": code["quantity"],
                "price": price,
                "revenue": np.where(is_purchase, code["quantity"] * price, 0.0),
                **price_types_of(market.catalog, mix, code["quantity"] * (customer >= 0)),
                "detail": named(code["detail"], self._details),
                **{name: named(picked(of, row), names) for name, (of, names) in labels.items()},
                "seat": pd.arrays.IntegerArray(number, row < 0),
            }
        )
