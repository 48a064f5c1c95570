"""Headings that we do not know, vendors' own, cents, segments, and settings that do nothing."""

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.calibration.settings import Settings
from tests.exports.sales import PRICES, SEATS, Found, by_ticket, save, season, totals
from tests.worlds import DATA

SALES = season()
TABLES = {"transactions": SALES, "seats": SEATS, "prices": PRICES}


@pytest.mark.parametrize(
    ("table", "column", "others"),
    [
        ("transactions", "quantity", ()),
        ("transactions", "price", ()),
        ("transactions", "price", ("prices",)),
        ("transactions", "section", ()),
        ("transactions", "section", ("seats",)),
        ("transactions", "section", ("prices",)),
        ("seats", "capacity", ()),
        ("seats", "section", ()),
        ("prices", "price", ()),
    ],
)
def test_an_unknown_heading_is_named(tmp_path, table, column, others):
    tables = {name: TABLES[name] for name in ("transactions", table, *others)}
    save(tmp_path, **tables | {table: tables[table].rename(columns={column: "Wert"})})
    with pytest.raises(ss.InputError, match=rf'{table}.csv.*Wert.*heading to "{column}" is enough'):
        Found(tmp_path)


def test_a_manifests_unread_sections_are_not_blamed_on_the_sales(tmp_path):
    seats = SEATS.rename(columns={"section": "Tribüne"}).assign(price_point=["A", "B"])
    with pytest.raises(ss.InputError, match=r'seats.csv: header.*"Tribüne" may be it'):
        Found(save(tmp_path, transactions=SALES, seats=seats))


def test_other_numbers_beside_a_line_for_each_ticket_are_no_quantity(tmp_path):
    lines, rng = by_ticket(SALES), np.random.default_rng(0)
    lines = lines.assign(Lane=rng.integers(1, 4, len(lines)))
    assert Found(save(tmp_path, sales=lines)).totals == totals(SALES)
    bare = lines[["game", "section", "price"]].assign(
        Row=rng.integers(1, 6, len(lines)),
        Seat=rng.integers(1, 9, len(lines)),
        Ref=np.arange(len(lines)) + 7000,
        Stair=lines["section"].str.len(),
        VAT=7,
    )
    assert Found(save(tmp_path, sales=bare)).totals == totals(SALES)


def test_fit_toml_may_name_the_quantity_or_say_that_there_is_none(tmp_path):
    save(tmp_path, sales=SALES.rename(columns={"quantity": "Wert"}))
    assert Found(tmp_path, {"columns": {"transactions": {"quantity": "Wert"}}}).totals == totals(
        SALES
    )
    assert Found(tmp_path, {"columns": {"transactions": {"quantity": ""}}}).totals[0] == len(SALES)


# As pretix 2026.8.0 translates them. An address's state follows the price.
PRETIX = {
    "paid": "Event name,Order code,Status,Order date,Order time,Product,Variation,Price,State",
    "bezahlt": "Veranstaltungstitel,Bestellnummer,Status,Bestelldatum,Bestelluhrzeit,Produkt,"
    "Variante,Preis,Bundesstaat",
    "Payé": "Nom de l'événement,Code de commande,Statut,Date de commande,Heure de commande,Produit,"
    "Variante,Prix,État",
    "pagado": "Nombre del evento,Código del pedido,Estado,Fecha del pedido,Hora del pedido,"
    "Producto,Variacion,Precio,Estado",
}


@pytest.mark.parametrize(("paid", "header"), PRETIX.items(), ids=list(PRETIX))
def test_pretix_variations_are_the_stands(tmp_path, paid, header):
    lines = by_ticket(SALES)
    cells = [lines["game"], lines.index, paid, lines["time"].dt.date, lines["time"].dt.time]
    cells += ["Ticket", lines["section"], lines["price"], "JAL"]
    orders = pd.DataFrame(dict(enumerate(cells))).set_axis(header.split(","), axis=1)
    found = Found(save(tmp_path, orders=orders))
    assert found.totals == totals(SALES) and set(found.venue.categories["name"]) == {"Main", "End"}


def test_eventbrites_orders_report(tmp_path):
    worth = SALES["quantity"] * SALES["price"]
    report = {
        "Order ID": SALES.index,
        "Order date": SALES["time"],
        "Event name": SALES["game"],
        "Ticket quantity": SALES["quantity"],
        "Add-ons quantity": 0,
        "Payment status": "Eventbrite Completed",
        "Gross sales": worth * 1.08,
        "Ticket revenue": worth,
        "Net sales": worth,
    }
    assert Found(save(tmp_path, orders=pd.DataFrame(report))).totals == totals(SALES)


def in_cents(table, heading="price"):
    return table.assign(price=100 * table["price"]).rename(columns={"price": heading})


def test_sales_in_cents_are_told_by_the_price_list(tmp_path):
    found = Found(save(tmp_path, sales=in_cents(SALES), prices=PRICES))
    assert found.totals == totals(SALES) and "taken for cents" in found.notes


@pytest.mark.parametrize("heading", ["price_cents", "Price (in cents)", "Preis (ct)"])
def test_a_heading_may_say_cents(tmp_path, heading):
    found = Found(save(tmp_path, sales=in_cents(SALES, heading), prices=in_cents(PRICES, heading)))
    assert found.totals == totals(SALES) and found.venue.prices[:-1].max() == 80


@pytest.mark.parametrize(
    ("tables", "file"),
    [
        ({"sales": SALES, "prices": in_cents(PRICES)}, "prices"),
        ({"sales-a": SALES[:60], "sales-b": in_cents(SALES[60:])}, "sales-b"),
    ],
)
def test_a_file_in_another_unit_is_refused(tmp_path, tables, file):
    with pytest.raises(ss.InputError, match=rf'^\S*{file}.csv: .*"price in cents" is enough'):
        Found(save(tmp_path, **tables))


def test_a_price_list_to_try_may_say_cents_too():
    prices = ss.load_prices(DATA / "plain.toml", DATA / "inputs/price-lists/wide.csv")
    assert ss.load_prices(DATA / "plain.toml", in_cents(prices, "Price (cents)")).equals(prices)


def kind_of(sales):
    return np.where(sales["customer_id"] % 3, "Public", "Alumni")


def segments(record):
    return {group.name: group.orders["tickets"].sum() for group in record.groups}


def test_an_account_type_in_the_sales_gives_segments(tmp_path):
    sales = SALES.drop_duplicates("customer_id").assign(acct_type_desc=kind_of)
    found = Found(save(tmp_path, sales=sales))
    assert segments(found.records[0]) == sales.groupby("acct_type_desc")["quantity"].sum().to_dict()


def test_a_year_without_a_customer_list_keeps_the_segments(tmp_path):
    first = SALES.drop_duplicates("customer_id")
    second = first.assign(time=first["time"] + pd.Timedelta("365D"))
    listed = first[["customer_id"]].assign(segment=kind_of(first), channel="presale")
    found = Found(save(tmp_path, sales_2025=first, sales_2026=second, customers_2025=listed))
    assert segments(found.records[1]) == segments(found.records[0]) != {}
    assert "no customer list for 2026" in found.notes


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"files": {"sales": "sales.csv"}}, 'unknown table "sales". Use one of: transactions'),
        ({"files": {"day_first": True}}, "move this key above"),
        ({"files": {"transactions": {"file": "sales.csv", "sheet": "All"}}}, "has no sheets"),
    ],
)
def test_a_wrong_key_under_files_is_refused(tmp_path, settings, problem):
    with pytest.raises(ss.InputError, match=problem):
        Found(save(tmp_path, sales=SALES), settings)


def test_settings_that_do_nothing_are_named(tmp_path):
    settings = {
        "columns": {"seats": {"capacity": "Size"}},
        "values": {"game": {"otters": "Derby", "Concrt": "ignore"}},
    }
    warnings = Found(save(tmp_path, sales=SALES), settings).audit.warnings
    assert [each for each in warnings if "not used" in each] == [
        "fit.toml: not used: columns.seats, since there is no such table.",
        'fit.toml: not used: "Concrt" under values.game, since no game is so named.',
    ]
    stated = Settings.model_validate({"priors": {"nest": 0.5}, "seats_left": [50]})
    assert stated.unused("all at once") == ["priors.nest, as games sell all at once"]
    assert stated.unused("game by game") == ["seats_left, as games sell game by game"]
