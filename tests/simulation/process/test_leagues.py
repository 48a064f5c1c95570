"""Visits, plans, price types and nests in a sale with frictions."""

import pytest
from scipy.special import expit

import simstadium as ss
from tests.simulation.process.sales import endings, opened, played
from tests.worlds import segment, world

FAMILY = {"quantity": {}, "parties": [{"tickets": {"List": 1, "Youth": 1, "Child": 2}, "share": 1}]}


def league(size=400, seats=10_000, sale=None, **fans):
    """Game A closes on day 10 and game B on day 40. Fans come evenly, and buy if there is room."""
    fans = segment("Fans", "visit", size, **{"utility": {"keenness": 60}} | fans)
    content = world(fans, seats=[("Floor", seats, 10.0)], games="AB")
    for game, date in zip(content["games"], ("2026-05-10", "2026-06-09"), strict=True):
        game["date"] = date
    content["price_types"] = [
        {"name": "Youth", "discount": 0.5},
        {"name": "Child", "prices": {"Floor": {"A": 1, "B": 1}}},
    ]
    return content | {"sale_opens": "2026-05-01", "sale": sale or {}}


def bought(result):
    return result.events.query("event == 'bought'")


def test_visits_rush_and_queue_like_the_public():
    office = {"sessions": 1, "browse_minutes": 1, "variation": 0}
    sale = {"rush": {"minutes": 0}, "public_opens": 2, "box_office": office}
    sales = bought(played(league(20, sale=sale)))
    assert ((sales["time"] - 2) * 1440).tolist() == pytest.approx(range(1, len(sales) + 1))
    assert sales["customer"].is_unique and set(sales["game"]) == {"A", "B"}


def test_a_visit_whose_game_is_played_while_it_waits_is_lost():
    result = played(league(20, games=["A"], sale={"outages": [{"minutes": 11 * 1440}]}))
    assert result.revenue == 0 and endings(result)["Fans"][0] == "closed"


def test_shocks_change_the_visits_to_come_and_the_appeal_of_the_nest():
    shocks = [{"day": 20, "market": 2.5}, {"appeal": 1}]
    content = league(
        2000, games=["B"], nest=0.4, utility={"keenness": -0.5}, sale={"shocks": shocks}
    )
    expected = (1000 + 2500) * expit(0.5)  # With one seat category, the nest changes nothing.
    assert len(bought(played(content))) == pytest.approx(expected, abs=3 * expected**0.5)


def test_price_types_follow_a_rules_list_prices_by_their_terms():
    def double(sale):
        if sale.day == 5:
            sale.set_prices(sale.prices * 2)

    content = league(30, **FAMILY)
    sales = bought(played(content, rules=[double]))
    early, late = (sales["time"] < 5).sum(), (sales["time"] >= 5).sum()
    assert sales["revenue"].tolist() == pytest.approx([17] * early + [32] * late)
    assert set(sales["price_types"]) == {"1 List, 1 Youth, 2 Child"}
    by_type = opened(content, rules=[double]).run().season().takings_by_type.sum(axis=(1, 2))
    assert by_type == pytest.approx([10 * early + 20 * late, 5 * early + 10 * late, 2 * len(sales)])


def test_a_party_feels_the_mean_of_the_prices_that_a_rule_sets():
    """Families buy while their mean price is under 6, which it is at a list price of 14."""
    utility = {"price": -100, "keenness": 600}

    def rule(sale):
        sale.set_prices(sale.prices * 0 + (14 if sale.day < 20 else 16))

    log = played(league(40, games=["B"], utility=utility, **FAMILY), rules=[rule]).events
    choices = log.query("event in ['bought', 'declined']")
    assert ((choices["event"] == "bought") == (choices["time"] < 20)).all()
    assert set(choices["event"]) == {"bought", "declined"}


def test_sales_pace_judges_each_game_by_its_own_booking_curve():
    """Both games are on course to just sell out, though A closes four times as soon."""
    seen = {}
    content = league(2000, 2000, sale={"rules": [{"rule": "sales-pace"}]})
    result = played(content, rules=[lambda sale: seen.setdefault(sale.day, sale.elapsed.tolist())])
    assert seen[5] == pytest.approx([0.5, 0.125]) and seen[20] == pytest.approx([1, 0.5])
    assert set(bought(result)["price"]) == {10}


def test_a_stress_test_counts_a_plans_seats_at_its_own_games():
    content = league(0, 10, sale={"seats": {"row_length": 5}})
    content["plans"] = [{"name": "Opener", "games": ["A"]}]
    content["segments"] += [
        segment("Part", "season", 1, plans=["Opener"], **FAMILY),
        segment("Full", "season", 1, party=3, plans=["season"]),
    ]
    result = ss.stress(content, {}, runs=2)
    assert result.table.loc[0, ["revenue", "seats_sold"]].tolist() == pytest.approx([35 + 60, 10])
    assert result.tables.fills["undisturbed"]["sold"].tolist() == [7, 3] * 4
