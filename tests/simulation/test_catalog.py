"""Plans, price types, nests and visits, in both engines."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import simstadium as ss
from simstadium.runs import simulate_gain
from simstadium.scenario import market_of
from simstadium.scenario.population import draw_population
from simstadium.simulation import event_log, run_season
from tests import exact, reference
from tests.worlds import DATA, leagues, segment, world

ENGINES = ["simpy", "compiled"]


def tiny_league():
    return tomllib.loads((DATA / "catalog.toml").read_text())


def crowded_league():
    """Holders of three plans, who often want seats that others hold."""
    content = tiny_league()
    content["plans"].append({"name": "Early", "games": ["Opener", "Midweek"]})
    pair, new, _ = content["segments"]
    pair["utility"] |= {"held": 0.5, "season": 2.5}
    early = {"name": "Early holders", "size": 1, "held_plan": "Early", "holders": {"End": 1}}
    full = {"name": "Members", "size": 1, "held_plan": "season", "holders": {"Main": 1}}
    mixed = [
        {"tickets": {"Adult": 1, "Youth": 2}, "share": 0.5},
        {"tickets": {"Adult": 1}, "share": 0.5},
    ]
    content["segments"] += [
        pair | early | {"quantity": {}, "parties": mixed, "nest": 0.4},
        pair | full,
    ]
    new |= {"size": 2, "plans": ["Pair", "Early"]}
    content["seat_categories"][0]["capacity"] = {"Opener": 5, "Midweek": 3, "Derby": 6}
    return content


@pytest.mark.parametrize(
    ("content", "engine", "runs"),
    [
        (tiny_league(), "compiled", 2_000),
        pytest.param(tiny_league(), "simpy", 10_000, marks=pytest.mark.long),
        pytest.param(tiny_league(), "compiled", 40_000, marks=pytest.mark.long),
        pytest.param(crowded_league(), "compiled", 20_000, marks=pytest.mark.long),
    ],
)
def test_a_tiny_league_has_its_exact_sales(content, engine, runs):
    result = ss.simulate(content, runs=runs, engine=engine, seed=ENGINES.index(engine))
    tickets, revenue = exact.sales(content)
    error = result.run_revenues.std() / runs**0.5
    assert result.revenue == pytest.approx(revenue.sum(), abs=3 * error)
    for table, axis in ((result.by_game, 0), (result.by_price_type, 1)):
        for column, expected in (("tickets", tickets), ("revenue", revenue)):
            errors = (table[f"{column}_high"] - table[column]) / 1.96
            assert (abs(table[column] - expected.sum(axis)) < 3.5 * errors).all()
    assert result.season_revenue == pytest.approx(result.by_game["revenue"][3:].sum())


def customers_of(scenario, market, drawn):
    """Spell out a population for the plain model."""
    named = [n for each in scenario["segments"] for n in each.get("random", {}).get("names", [])]
    customers = []
    for number in drawn.order.tolist():
        own = scenario["segments"][drawn.segment[number]]
        tastes = dict(zip(dict.fromkeys(["price", *named]), drawn.tastes[number], strict=True))
        tastes["price"] = tastes["price"] * scenario["price_unit"] - own["utility"]["price"]
        tickets = (market.catalog.mixes[drawn.mix[number]] * drawn.party[number]).round()
        party = {k: int(n) for k, n in zip(market.catalog.price_types, tickets, strict=True) if n}
        assert "parties" not in own or party in [each["tickets"] for each in own["parties"]]
        customer = {"number": number, "segment": own, "party": party, "departures": tastes}
        customer |= {"day": drawn.time[number], "draws": drawn.choice_draw[number]}
        for key, names in (("held", market.categories), ("game", market.products)):
            code = getattr(drawn, key)[number]
            customer |= {key: names[code]} if code >= 0 else {}
        holder = drawn.if_lapsed[number]
        customers.append(customer | ({"if_lapsed": holder} if holder >= 0 else {}))
    return customers


@given(leagues() | leagues(strength=1000))
def test_every_choice_matches_the_plain_model(scenario):
    market = market_of(scenario)
    drawn = draw_population(market, 0, 0)
    expected = reference.sale(scenario, customers_of(scenario, market, drawn))
    columns = ["customer", "game", "event", "seat_category", "quantity"]
    for engine in ENGINES:
        season = run_season(market, market.prices, drawn, engine)
        log = event_log(market, market.prices, drawn, season)
        rows = log[columns].astype(object).fillna("").to_numpy().tolist()
        assert rows == [list(decision[:-1]) for decision in expected]
        assert log["price"].fillna(0).tolist() == pytest.approx([each[-1] for each in expected])
        revenue = sum(tickets * price for *_, tickets, price in expected)
        for takings in (log["revenue"], season.takings, season.takings_by_type):
            assert takings.sum() == pytest.approx(revenue)
        assert season.tickets_by_type.sum(axis=0) == pytest.approx(season.sold.sum(axis=0))
        assert (season.occupied <= market.capacity).all()


@given(leagues())
def test_the_engines_and_an_empty_sale_give_the_same_tables(scenario):
    agents, replay = (ss.simulate(scenario, runs=2, engine=engine) for engine in ENGINES)
    staged = ss.simulate(scenario | {"sale": {}}, runs=2)
    for table in ("by_game_and_category", "by_segment", "by_price_type"):
        for other in (agents, staged):
            pd.testing.assert_frame_equal(getattr(other, table), getattr(replay, table))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_price_list_may_set_other_terms(engine):
    content = tiny_league()
    market = market_of(content)
    content["price_types"] = [{"name": "Youth", "discount": 0.1, "prices": {"Main": {"A": 3}}}]
    other = market_of(content)
    for run in range(20):
        drawn = draw_population(market, 0, run)
        listed = run_season(market, other.catalog.by_type(other.prices), drawn, engine)
        stated = run_season(other, other.prices, drawn, engine)
        assert (listed.choice == stated.choice).all()
        assert listed.takings == pytest.approx(stated.takings)
        assert listed.takings_by_type == pytest.approx(stated.takings_by_type)


def test_plans_share_the_seats_of_the_games_that_they_cover():
    family = {"quantity": {}, "parties": [{"tickets": {"List": 2, "Youth": 1}, "share": 1}]}
    content = world(
        segment("Early", "season", 2, plans=["Early"], **family),
        segment("Late", "season", 1, party=2, plans=["Late"]),
        seats=[("Floor", 7, 10)],
        games="ABC",
    )
    content["plans"] = [{"name": "Early", "games": ["A", "B"]}, {"name": "Late", "games": ["C"]}]
    content["price_types"] = [{"name": "Youth", "discount": 0.6}]
    result = ss.simulate(content, runs=1, events=True)
    assert (result.by_game["fill"] * 7).tolist() == pytest.approx([6, 6, 2, 6, 2, 0])
    assert result.by_game["sold_out"].tolist() == [0, 0, 0, 1, 0, 0]
    assert result.season_revenue == pytest.approx(116)
    types = result.by_price_type[["tickets", "revenue"]].to_numpy()
    assert types == pytest.approx(np.array([[6, 100], [2, 16]]))
    orders = result.events.sort_values("quantity")
    assert orders["price_types"].tolist() == ["2 List", "2 List, 1 Youth", "2 List, 1 Youth"]
    assert orders["price"].tolist() == pytest.approx([10, 16, 16])


@pytest.mark.parametrize("sale", [{}, {"sale": {}}])
def test_a_log_names_only_what_the_scenario_uses(tiny, sale):
    plain, league = (
        ss.simulate(s | sale, runs=1, events=True).events for s in (tiny, tiny_league())
    )
    assert list(plain["phase"].cat.categories) == ["season", "presale", "public"]
    assert set(league.columns) - set(plain.columns) == {"price_types"}
    assert set(league["phase"].dropna()) == {"season", "visit"}


def test_runs_take_a_price_lists_own_terms():
    content, changed = tiny_league(), tiny_league()
    changed["price_types"][0]["discount"] = 0.25
    prices, stated = ss.load_prices(changed), ss.simulate(changed, runs=20)
    gain = simulate_gain(content, prices, runs=20)
    assert gain.new.run_revenues == pytest.approx(stated.run_revenues)
    assert gain.today.revenue != pytest.approx(stated.revenue)
    staged = ss.simulate(content | {"sale": {}}, prices, runs=20)
    pd.testing.assert_frame_equal(staged.by_price_type, stated.by_price_type)
    stress = ss.stress(content, {}, prices=prices, runs=20)
    assert stress.table["revenue"][0] == pytest.approx(stated.revenue)


def test_exports_have_plans_and_a_line_for_each_price_type(tmp_path):
    content = tiny_league()
    for seats in content["seat_categories"]:
        seats["capacity"] = 300
    for each in content["segments"]:
        each["size"] *= 20
    files = ss.simulate_exports(content, tmp_path, seed=3)
    tables = {path.stem: pd.read_csv(path) for path in files[:-1]}
    assert set(tables) == {"seats", "prices", "transactions", "games", "plans"}
    assert tables["plans"].groupby("plan")["game"].agg(list).to_dict() == {
        "Pair": ["Opener", "Derby"],
        "Full Season": ["Opener", "Midweek", "Derby"],
    }
    lines, season = tables["transactions"], ss.simulate(content, runs=1, seed=3, events=True)
    assert set(lines["game"]) == set(tables["prices"]["game"])
    sums = lines.eval("revenue = quantity * price").groupby("price_type")[["quantity", "revenue"]]
    expected = season.by_price_type[["tickets", "revenue"]].to_numpy()
    assert sums.sum().to_numpy() == pytest.approx(expected)
    spelt = lines["quantity"].astype(str) + " " + lines["price_type"]
    orders = spelt.groupby(lines["order_id"]).agg(", ".join)
    assert orders.tolist() == season.events["price_types"].dropna().tolist()
