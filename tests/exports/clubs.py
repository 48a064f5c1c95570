"""A small club's exports, written out by hand: four games, two stands and a part plan."""

from simstadium.exports import open_exports, read_history
from tests.calibration.offices import write

HEADER = "customer_id,game,section,quantity,price,time"
SEATS = "section,price_point,capacity\n1,Main,200\n2,Main,200\n3,End,400\n"
MAIN = {"G1": 50, "G2": 40, "G3": 60, "G4": 30}
PRICES = "price_point,game,price\n" + "".join(
    f"Main,{game},{price}\nEnd,{game},{price / 2}\n" for game, price in MAIN.items()
)
PLANS = "plan,game\nDuo,G1\nDuo,G3\n"


def at(minutes):
    return f"2025-05-{1 + minutes // 1440:02} {minutes // 60 % 24:02}:{minutes % 60:02}"


def singles(*more):
    """Return a sale at the list price for each game and stand, each with `more` cells."""
    seats = [(game, *each) for game, price in MAIN.items() for each in ((1, price), (3, price / 2))]
    return [
        ",".join([f"s{n},{game},{section},2,{price},{at(n)}", *more])
        for n, (game, section, price) in enumerate(seats)
    ]


class Club:
    def __init__(self, folder, lines=None, header=HEADER, settings=None, choices=None, **tables):
        if lines is not None:
            sales = "\n".join([header, *lines]) + "\n"
            write(folder, **{"seats": SEATS, "prices": PRICES, "transactions": sales, **tables})
        exports = open_exports(folder, settings)
        self.history, self.audit = read_history(exports, **choices or {}), exports.audit
        self.record, self.coming = self.history.records[-1], self.history.coming
        self.venue, self.orders = self.record.venue, self.record.orders
        self.warnings = " ".join(self.audit.warnings)
        self.notes = " ".join([self.warnings, *self.audit.assumptions])

    def games_of(self, plan, venue=None):
        venue = venue or self.venue
        covered = venue.covers[venue.products.index(plan)]
        return [game for game, is_in in zip(venue.games, covered, strict=True) if is_in]

    def set_aside(self):
        return self.audit.rows().query("fate != 'used'")["fate"].tolist()
