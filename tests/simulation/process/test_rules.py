"""Sale rules."""

import pytest

import simstadium as ss
from tests.simulation.process.sales import event, fan, played
from tests.worlds import segment

DAY = 1440


def test_a_rule_sees_the_sale_and_changes_prices_limits_and_releases():
    seen = []

    def rule(sale):
        seen.append([sale.day, *(t.iloc[0, 0] for t in (sale.free, sale.sold, sale.withheld))])
        if sale.day == 0:
            sale.withhold("Late", sale.free.loc["G", "Floor"] - 4)
        if sale.day == 1:
            sale.set_prices(sale.prices * 2)
            sale.set_limit(3)
            sale.release("Late", 2)

    fans = fan("Ann", 1, 3), fan("Bob", DAY + 1, 4), fan("Cy", 2 * DAY + 1)
    bought = played(event(*fans), rules=[rule]).events.query("event == 'bought'")
    assert bought[["quantity", "price"]].to_numpy().tolist() == [[3, 10], [3, 20]]
    assert seen == [[0, 10, 0, 0], [1, 1, 3, 6], [2, 0, 6, 4]]


def test_seats_in_a_cart_keep_their_price():
    scenario = event(fan("Ann", DAY - 1), box_office={"payment_minutes": 5})
    assert played(scenario, rules=[lambda sale: sale.set_prices(sale.prices + 1)]).revenue == 11


@pytest.mark.parametrize(("seats", "last_price"), [(300, 12.5), (10_000, 7.5)])
def test_sales_pace_follows_demand_as_far_as_it_may(seats, last_price):
    fans = segment(size=600, window=[0, 30], utility={"game": {"G": 60}})
    log = played(event(fans, capacity=seats, rules=[{"rule": "sales-pace"}])).events
    assert log.query("event == 'bought'")["price"].iloc[[0, -1]].tolist() == [10, last_price]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def other(sale): ...", "no function rule"),
        ("def rule(sale:\n", "line 1: SyntaxError"),
        ("def rule(sale, step): ...", "does not fit its settings"),
        ("def rule(sale):\n    1 / 0", "line 2: ZeroDivisionError"),
        ("def rule(sale):\n    sale.set_prices(-sale.prices)", "line 2: set_prices"),
        ("def rule(sale):\n    sale.set_limit(2, 'H')", 'line 2: .*"H"'),
    ],
)
def test_a_faulty_rule_is_named_with_its_line(tmp_path, code, message):
    (path := tmp_path / "mine.py").write_text(code)
    with pytest.raises(ss.InputError, match=f"mine.py: .*{message}"):
        played(event(fan("Ann", 1), rules=[{"rule": str(path)}]))
