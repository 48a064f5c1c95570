"""Demand game by game: at a league club that shares no code with us, and in small known worlds."""

import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import simstadium as ss
from experiments.clubs.league import League
from simstadium.calibration.party_kinds import Kinds
from simstadium.calibration.visit_replay import list_price_paths
from tests.calibration.offices import Read, small, write
from tests.report.samples import words
from tests.worlds import costly, random_league, segment, world


@pytest.fixture(scope="module")
def league():
    return League(1000)


@pytest.fixture(scope="module")
def fit(league, tmp_path_factory):
    league.write_exports(folder := tmp_path_factory.mktemp("league"), seasons=3)
    return ss.fit(folder, out=folder.parent / "league.toml")


def elasticities(fit):
    return fit.responses.query("measure == 'elasticity'").set_index("segment")


def test_every_paid_ticket_of_a_league_club_is_in_the_model(league, fit):
    paid = pd.concat(league.history[year] for year in (2023, 2024, 2025)).query("price > 0")
    scenario, last = fit.scenario, league.history[2025].query("price > 0")
    assert fit.demand == "game by game" and fit.tickets == paid["quantity"].sum()
    assert fit.segments["revenue"].sum() == pytest.approx(last.eval("quantity * price").sum())
    assert set(fit.rows["fate"]) == {"used", "a comp"}
    assert scenario.plan_names == ["Half Season 2026", "Weekend Pack 2026", "season"]
    assert {each.name: each.discount for each in scenario.price_types} == {
        "Youth": 0.3,
        "Group": 0.2,
    }
    assert len(scenario.seat_categories) == 24 and len(scenario.price_points) == 5
    assert not any(each.utility.seats_left for each in scenario.segments)
    today = league.revenue(league.seasons[2026].prices)
    assert ss.evaluate(scenario).revenue == pytest.approx(today, rel=0.06)
    assert not fit.warnings and fit.verdict != "unsound"


def test_the_interval_holds_the_league_clubs_true_elasticity(league, fit):
    prices, room = league.seasons[2026].prices.single, np.full((20, 24), 1e9)
    dearer, cheaper = (league._expected(prices * n, room).sum() for n in (1.01, 0.99))
    row = elasticities(fit).loc["Single games"]
    assert row["low"] < np.log(dearer / cheaper) / 0.02 < row["high"] and row["basis"] == "data"
    doubted = {name.partition(": ")[2] for doubt in fit.scenario.doubts for name in doubt.names}
    assert {"nest", "size", "lead_time"} <= doubted


def test_the_recommended_prices_earn_most_of_a_league_clubs_best_gain(league, fit, tmp_path):
    advice = ss.optimize(fit.scenario, "recommended")
    ss.save_prices(advice.prices, tmp_path / "prices.csv")
    now, advised = league.seasons[2026].prices, league.read_prices(tmp_path / "prices.csv")
    gain, best = (league.revenue(p) / league.revenue(now) - 1 for p in (advised, league.best()))
    assert gain > 0.6 * best > 0
    low, high = advice.gain_interval
    assert low < gain < high
    assert (advised.plan != now.plan).any() and (
        advised.plan <= league.seasons[2026].covers @ advised.single[0]
    ).all()


def test_the_report_says_which_form_was_chosen_and_why(fit, tmp_path):
    fit.save(tmp_path / "league.toml")
    assert ss.load_scenario(tmp_path / "league.toml") == fit.scenario
    page = words((tmp_path / "league-report.html").read_text(encoding="utf-8"))
    assert "game by game, because only" in page and "the mean prices on offer" in page
    assert abs(fit.holdout.set_index("measure").loc["revenue", "forecast_error"]) < 0.1


def counter(folder, nest, moves=True, until=np.inf, seed=0):
    """Sell twelve games to nameless fans, by a nested logit that is written out here.

    Better games cost more, and each game's prices change on a day of its own if they `move`. This
    returns the true ratio of the tickets at a tenth over the list prices to those at them.
    """
    rng, lines, listed = np.random.default_rng(seed), [], []
    start, quality = pd.Timestamp("2025-09-01"), np.array([1.6, 0.6])
    buying = np.zeros(2)
    for game in range(12):
        appeal, last = rng.normal(0, 0.3) * moves, 30 + 7 * game
        prices = (np.array([50, 25]) * np.exp(appeal + rng.normal(0, 0.1 * moves, 2))).round()
        listed += [(name, f"G{game}", p) for name, p in zip(("Main", "End"), prices, strict=True)]
        inclusive = np.exp((quality - 0.04 * np.outer([1, 1.1], prices)) / nest).sum(axis=1) ** nest
        buying += 1 / (1 + np.exp(0.4 - appeal) / inclusive)
        to_go = rng.exponential(9, 3000)
        day = np.sort(last + 1 - to_go[to_go < last + 1])
        factor = rng.choice([0.7, 1.3]) if moves else 1
        paid = np.outer(np.where(day > last - rng.integers(3, 12), factor, 1), prices)
        weights = np.exp((quality - 0.04 * paid) / nest)
        odds = np.exp(appeal - 0.4) * weights.sum(axis=1) ** nest
        seat = (rng.random(len(day)) > weights[:, 0] / weights.sum(axis=1)).astype(int)
        for n in np.flatnonzero((rng.random(len(day)) < odds / (1 + odds)) & (day < until)):
            lines.append((f"G{game}", ("Main", "End")[seat[n]], 2, paid[n, seat[n]], day[n]))
    sales = pd.DataFrame(lines, columns=["game", "section", "quantity", "price", "time"])
    sales["time"] = (start + pd.to_timedelta(sales["time"], "D")).dt.floor("s")
    dates = [(f"G{n}", (start + pd.Timedelta(days=30 + 7 * n)).date()) for n in range(12)]
    write(
        folder,
        transactions=sales.sort_values("time"),
        prices=pd.DataFrame(listed, columns=["price_point", "game", "price"]),
        games=pd.DataFrame(dates, columns=["game", "date"]),
        seats="section,price_point,capacity\nMain,Main,9999\nEnd,End,9999\n",
    )
    return buying[1] / buying[0]


@pytest.mark.parametrize("nest", [0.3, 0.9])
def test_the_response_among_seats_is_not_taken_for_that_of_staying_at_home(tmp_path, nest):
    true, found = counter(tmp_path, nest), ss.fit(tmp_path, {"tastes": "fixed"})
    (fans,) = found.scenario.segments
    assert found.demand == "game by game" and "name no customer" in " ".join(found.assumptions)
    assert fans.utility.price / fans.nest == pytest.approx(-4 / nest, rel=0.12)
    dearer = ss.evaluate(found.scenario, ss.load_prices(found.scenario).eval("price = 1.1 * price"))
    change = dearer.seats_sold / ss.evaluate(found.scenario).seats_sold - 1
    assert change == pytest.approx(true - 1, rel=0.25)
    within_a_week = sum(share for days, share in fans.arrivals.before_game if days <= 7)
    assert within_a_week == pytest.approx(1 - np.exp(-7 / 9), abs=0.05)


def test_prices_that_never_vary_leave_the_elasticity_to_the_prior(tmp_path):
    counter(tmp_path, 0.3, moves=False)
    found = ss.fit(tmp_path, {"priors": {"game_elasticity": -1.5}})
    row = elasticities(found).loc["Single games"]
    assert row["basis"] == "prior" and row["estimate"] == pytest.approx(-1.5, rel=0.1)
    assert row["low"] < -2.5 and row["high"] > -0.9


def test_games_that_have_not_been_played_are_unfinished_and_not_weak(tmp_path):
    counter(tmp_path, 0.5, moves=False, until=88)
    found = ss.fit(tmp_path)
    assert "not been played" in " ".join(found.warnings)
    tickets = ss.evaluate(found.scenario).by_game["tickets"].to_numpy()
    assert tickets[9:12] == pytest.approx(tickets[1:8].mean(), rel=0.25)


def test_fit_toml_overrules_the_form(tmp_path):
    fans = segment(size=500, window=[0, 20], utility={"price": -0.02, "keenness": 1.5})
    ss.simulate_exports(world(fans, seats=[("All", 9999, 40.0)], games="ABC"), tmp_path)
    for stated, form, channel in (
        ({}, "all at once", "presale"),
        ({"demand": "game by game"}, "game by game", "visit"),
    ):
        found = ss.fit(tmp_path, stated, validate=False)
        assert (found.demand, found.scenario.segments[0].channel) == (form, channel)
        assert ss.evaluate(found.scenario).revenue == pytest.approx(found.revenue, rel=0.03)
    with pytest.raises(ss.InputError, match="demand: with the paper's model"):
        ss.fit(tmp_path, {"demand": "game by game", "model": "paper"})


def test_groups_and_later_purchases_count_where_demand_is_all_at_once(tmp_path):
    fans = segment(size=500, window=[0, 20], utility={"price": -0.02, "keenness": 1.5})
    ss.simulate_exports(world(fans, seats=[("All", 9999, 40.0)], games="ABC"), tmp_path)
    sales = pd.read_csv(tmp_path / "transactions.csv", parse_dates=["time"])
    again = sales[::5].assign(time=sales["time"] + pd.Timedelta(days=1))
    groups = sales[::40].assign(customer_id="Coach " + sales.index[::40].astype(str), quantity=30)
    write(tmp_path, transactions=pd.concat([sales, again, groups]))
    found = ss.fit(tmp_path, {"demand": "all at once"}, validate=False)
    tickets = ss.evaluate(found.scenario).by_segment.set_index("segment")["tickets"]
    assert tickets[["Further purchases", "Groups"]].tolist() == pytest.approx(
        [again["quantity"].sum(), groups["quantity"].sum()], rel=0.05
    )
    assert set(found.rows["fate"]) == {"used"}


def test_a_price_moves_between_two_sales_and_one_voucher_does_not_move_it(tmp_path):
    paid = [20] * 4 + [10] + [20] * 5 + [25] * 6
    lines = [f"C{n},G1,3,1,{price},2025-05-01 10:{n:02}" for n, price in enumerate(paid)]
    (path,) = list_price_paths(Read(small(tmp_path, *lines)).record).values()
    assert path.ratios.tolist() == [1, 1.25] and path.turns.tolist() == [9.5]


@given(st.lists(st.tuples(*[st.integers(0, 30)] * 3).filter(any), min_size=1, max_size=60))
def test_a_segments_parties_keep_its_tickets_of_each_type(parties):
    tickets, types = np.array(parties, float), ["Adult", "Youth", "Senior"]
    orders = pd.DataFrame({"kind": 0, "party_class": 0}, range(len(tickets)))
    kinds = Kinds(["Fans"], types, [orders], tickets, pd.DataFrame(), tickets[:1])
    content = kinds.parties(0, np.ones(1), types)
    stated = content.get("parties") or [
        {"tickets": {"Adult": size}, "share": share} for size, share in content["quantity"].items()
    ]
    found = [sum(p["tickets"].get(name, 0) * p["share"] for p in stated) for name in types]
    assert found == pytest.approx(tickets.mean(axis=0), abs=1e-3)


@given(st.integers(0, 10**6))
@costly(9)
def test_any_small_league_fits_with_every_paid_ticket(seed):
    content = random_league(seed)
    assume(ss.simulate(content, runs=1).revenue > 0)
    with tempfile.TemporaryDirectory() as folder:
        ss.simulate_exports(content, folder)
        found = ss.fit(folder, {"demand": "game by game"})
    assert found.segments["tickets"].sum() == found.tickets
    assert all(each.utility.price < 0 for each in found.scenario.segments)
    assert np.isfinite(found.responses[["estimate", "low", "high"]]).all(axis=None)
