import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import simstadium as ss
from simstadium.scenario import market_of
from simstadium.scenario.population import draw_population
from tests import exact, reference
from tests.worlds import segment, world, worlds

ENGINES = ["simpy", "compiled"]


@pytest.mark.parametrize(
    ("engine", "runs"),
    [
        pytest.param("simpy", 10_000, marks=pytest.mark.long),
        ("compiled", 10_000),
        pytest.param("compiled", 40_000, marks=pytest.mark.long),
    ],
)
def test_tiny_has_its_exact_revenue(tiny, engine, runs):
    result = ss.simulate(tiny, runs=runs, engine=engine, seed=ENGINES.index(engine))
    assert result.revenue == pytest.approx(exact.revenue(tiny), abs=3 * 578 / runs**0.5)
    assert result.run_revenues.std() == pytest.approx(578, rel=0.03)
    season = result.by_game.iloc[-1]
    assert season.revenue == pytest.approx(
        exact.season_revenue(tiny), abs=1.5 * (season.revenue_high - season.revenue)
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_the_exact_log_of_a_tiny_world(engine):
    keen = {"game": {"Derby": 200, "Friendly": -200}, "distance": -50}
    scenario = world(
        segment("Late", "public", party=3, window=[9, 9], games=["Derby"], utility=keen),
        segment("Pair", party=5, ticket_limit={"Derby": 2}, window=[2, 2], utility=keen),
        segment("Trio", party=3, window=[1, 1], games=["Derby"], utility=keen),
        segment("Member", "season", party=2, utility={"distance": -50}),
        seats=[("Near", 4, 20), ("Far", 5, 10)],
        games=["Derby", "Friendly"],
    )
    result = ss.simulate(scenario, runs=1, engine=engine, events=True)
    log = result.events.astype(object).fillna("")
    assert log[
        ["phase", "segment", "event", "game", "seat_category", "quantity", "revenue"]
    ].to_numpy().tolist() == [
        ["season", "Member", "bought", "season", "Near", 2, 80],
        ["presale", "Trio", "bought", "Derby", "Far", 3, 30],
        ["presale", "Pair", "bought", "Derby", "Near", 2, 40],
        ["presale", "Pair", "declined", "Friendly", "", 0, 0],
        ["public", "Late", "turned_away", "Derby", "", 0, 0],
    ]
    assert log["time"][0] < 0 and log["time"][1:].tolist() == [1, 2, 2, 9]
    cells = result.by_game_and_category.set_index(["game", "seat_category"])
    # The Friendly is open only to a party of five, which Near never had room for.
    sold_out = {("Derby", "Near"): 2, ("Friendly", "Near"): -30}
    assert cells["sold_out_day"].dropna().to_dict() == sold_out
    assert result.by_game["turned_away"].tolist() == [1, 0, 0]
    assert result.by_game["fill"][:2].tolist() == [7 / 9, 2 / 9]
    assert result.by_segment["turned_away"].tolist() == [1, 0, 0, 0]


def test_season_customers_need_room_in_every_game():
    scenario = world(segment(channel="season", size=5, party=2), games=["A", "B"])
    scenario["seat_categories"][0]["capacity"] = {"A": 100, "B": 5}
    row = ss.simulate(scenario, runs=3).by_segment.iloc[0]
    assert (row.tickets, row.turned_away, row.declined) == (4, 3, 0)


@given(worlds() | worlds(strength=1000))
def test_every_choice_matches_the_plain_model(scenario):
    drawn, stock = draw_population(market_of(scenario), 0, 0), reference.opening_stock(scenario)
    named = [
        name for each in scenario["segments"] for name in each.get("random", {}).get("names", [])
    ]
    catalog, games = (
        list(dict.fromkeys(["price", *named])),
        [game["name"] for game in scenario["games"]],
    )
    expected = []
    for customer in drawn.order:
        own = scenario["segments"][drawn.segment[customer]]
        departures = dict(zip(catalog, drawn.tastes[customer], strict=True))
        departures["price"] = departures["price"] * scenario["price_unit"] - own["utility"]["price"]
        for product in reference.products_of(scenario, own):
            tickets = reference.tickets_asked(scenario, own, drawn.party[customer], product)
            chances = reference.probabilities(scenario, own, product, tickets, stock, departures)
            choice_draw = drawn.choice_draw[
                customer, games.index(product) if product in games else 0
            ]
            choice = [*chances, None][np.searchsorted(np.cumsum([*chances.values()]), choice_draw)]
            event = "bought" if choice else "declined" if chances else "turned_away"
            expected.append([customer, product, event, choice or "", tickets if choice else 0])
            for game in reference.games_covered(scenario, product) if choice else ():
                stock[game, choice] -= tickets
    log = ss.simulate(scenario, runs=1, events=True).events.astype(object).fillna("")
    assert (
        log[["customer", "game", "event", "seat_category", "quantity"]].to_numpy().tolist()
        == expected
    )


@given(worlds())
def test_the_engines_sell_the_same_tickets(scenario):
    agents, replay = (ss.simulate(scenario, runs=3, seed=7, engine=e, events=True) for e in ENGINES)
    pd.testing.assert_frame_equal(agents.events, replay.events)
    pd.testing.assert_frame_equal(agents.by_game_and_category, replay.by_game_and_category)
    assert agents.run_revenues.tolist() == replay.run_revenues.tolist()


@given(worlds())
def test_nothing_is_oversold_and_tickets_and_money_add_up(scenario):
    result = ss.simulate(scenario, runs=2, events=True)
    log = result.events
    for run in range(2):
        own = log[log["run"] == run]
        assert own["time"].is_monotonic_increasing
        assert (own["quantity"] * own["price"]).sum() == pytest.approx(result.run_revenues[run])
        assert len(own) == sum(
            s["size"] * len(reference.products_of(scenario, s)) for s in scenario["segments"]
        )
        sold = own.groupby(["game", "seat_category"], observed=False)["quantity"].sum()
        for (game, seats), capacity in reference.opening_stock(scenario).items():
            assert sold[game, seats] + sold["season", seats] <= capacity
    for table in (
        result.by_game,
        result.by_category,
        result.by_segment,
        result.by_game_and_category,
        result.sales,
    ):
        assert table["revenue"].sum() == pytest.approx(result.revenue)
        assert table["tickets"].sum() == pytest.approx(log["quantity"].sum() / 2)
    for table in (result.by_game, result.by_segment):
        assert table["turned_away"].sum() == (log["event"] == "turned_away").sum() / 2
