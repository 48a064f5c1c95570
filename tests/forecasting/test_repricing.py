"""New prices keep their constraints, and the rule `reprice` earns what it should."""

import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.forecasting.repricing import Repricer
from simstadium.scenario import market_of
from simstadium.scenario.sale_state import SaleSoFar
from tests import exact
from tests.forecasting.clubs import OPENS, club, forecast_of, transactions
from tests.worlds import DATA

MARKET = market_of(club(size=1500, seats=300))
STANDS = tomllib.loads((DATA / "three-stands.toml").read_text())


def advised(constraints, now, appeal, **policy):
    repricer = Repricer(MARKET, {"constraints": constraints, **policy}, MARKET.prices)
    mean = np.append(repricer.prior.mean[:-3], np.broadcast_to(appeal, 3))
    sale = SaleSoFar(10.0, MARKET.capacity[:-1], None, np.array([-np.inf]), now[None])
    belief = repricer.prior.updated(mean, np.zeros((len(mean),) * 2))
    return repricer, repricer.advise(sale, belief), belief


@given(
    st.fixed_dictionaries(
        {
            "max_change": st.sampled_from([0.1, 0.25, 0.6]),
            "grid": st.sampled_from([0.01, 1, 2]),
            "min_change": st.sampled_from([0, 0.05, 0.2]),
            "min_gap": st.sampled_from([0, 10]),
            "only_upwards": st.booleans(),
            "holder_floor": st.booleans(),
            "frozen": st.sampled_from([[], ["Late"]]),
        }
    ),
    st.lists(st.floats(-3, 3), min_size=3, max_size=3),
    st.sampled_from([0, 2]),
)
def test_new_prices_keep_every_constraint(stated, appeal, raised):
    listed = MARKET.prices[:-1]
    now = listed + [[raised], [raised], [0]]  # noqa: RUF005
    new = advised(stated, now, appeal)[1].prices[:-1]
    change = np.abs(new / now - 1)
    assert (np.abs(new / listed - 1) <= stated["max_change"] + 1e-9).all()
    assert (new[:, 0] == new[:, 1]).all() and (
        new[:, 0] - new[:, 2] >= stated["min_gap"] - 1e-9
    ).all()
    assert np.allclose(new / stated["grid"], np.round(new / stated["grid"]))
    assert ((change == 0) | (change >= stated["min_change"] - 1e-9)).all()
    assert not stated["only_upwards"] or (new >= now).all()
    assert not stated["holder_floor"] or (new >= 0.85 * listed - 1e-9).all()
    assert not stated["frozen"] or (new[2] == listed[2]).all()


@pytest.mark.parametrize("appeal", [-2.0, 0.0, 1.5])
def test_the_search_finds_the_best_prices_on_the_grid(appeal):
    stated = {"max_change": 0.4, "grid": 2, "min_change": 0.1}
    repricer, advice, belief = advised(stated, MARKET.prices[:-1], appeal)
    (evaluator,) = repricer.draws(advice.state, belief)

    def revenues(lists):
        flows = (evaluator.flow(np.tile(each, (4, 1))) for each in lists)
        return np.array([flow.takings[:, 2].sum() for flow in flows])

    sides = [p for p in range(30, 71, 2) if p == 50 or abs(p - 50) >= 5]
    ends = [p for p in range(18, 43, 2) if p == 30 or abs(p - 30) >= 3]
    every = np.array(
        [[side, side, end] for side, end in product(sides, ends) if side >= end], float
    )
    assert revenues(advice.prices[2:])[0] == pytest.approx(revenues(every).max(), rel=1e-4)


def test_constraints_that_clash_are_refused_and_a_missing_ceiling_is_noted():
    with pytest.raises(ss.InputError, match="infeasible: no prices for Early"):
        advised({"floor": 100, "max_change": 0.1}, MARKET.prices[:-1], 0)
    repricer, advice, _ = advised({"max_season_increase": 0.1}, MARKET.prices[:-1], 9)
    assert "twice the list" in next(repricer.search.notes)
    assert advice.prices[2].tolist() == [100, 100, 60]


def test_the_rule_gives_what_forecast_gives_from_the_same_sales(tmp_path):
    scenario, seen = club(size=1500, seats=400), {}

    def look(sale):
        seen[sale.day] = sale.prices

    rule = {"rule": "reprice", "every_minutes": 10 * 1440}
    shock = {"appeal": 1.2, "games": ["Derby"]}
    selling = scenario | {"sale": {"rules": [rule], "shocks": [shock]}}
    sales = transactions(selling, rules=[look])
    result = forecast_of(scenario, sales, tmp_path, as_of=OPENS + pd.Timedelta(days=10), runs=2)
    prices = result.prices.pivot(index="game", columns="seat_category", values="price")
    assert not seen[10].equals(seen[9]) and seen[9].equals(seen[1])
    assert (
        prices.loc[seen[10].index, seen[10].columns].to_numpy().tolist()
        == seen[10].to_numpy().tolist()
    )


def test_the_rule_finds_its_policy_beside_the_scenario(tmp_path):
    (tmp_path / "upwards.toml").write_text("[constraints]\nmax_change = 0.5\nonly_upwards = true")
    rule = {"rule": "reprice", "settings": {"policy": str(tmp_path / "upwards.toml")}}
    ss.save_scenario(STANDS | {"sale": {"rules": [rule]}}, tmp_path / "stands.toml")
    assert '"upwards.toml"' in (tmp_path / "stands.toml").read_text()
    events = ss.simulate(tmp_path / "stands.toml", runs=2, events=True).events
    steps = (
        events.query("event == 'repriced'")
        .groupby(["run", "seat_category"], observed=True)["price"]
        .diff()
    )
    assert len(steps) > 3 and steps.min() > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"polcy": "repricing"}, 'sale.rules: reprice: unknown setting "polcy"'),
        ({"policy": 5}, "sale.rules: reprice: policy is not a name"),
        ({"policy": "repricng"}, 'sale.rules: reprice: .*Did you mean "repricing"'),
    ],
)
def test_bad_settings_are_blamed_on_the_scenario(settings, message):
    with pytest.raises(ss.InputError, match=message):
        ss.simulate(
            STANDS | {"sale": {"rules": [{"rule": "reprice", "settings": settings}]}}, runs=1
        )


@pytest.mark.parametrize(
    ("every", "only_upwards"), [(20, False), (1, True), (5, False), (1, False)]
)
def test_prices_that_can_be_reviewed_open_between_the_best_fixed_and_the_fluid(every, only_upwards):
    market = market_of(STANDS)
    repricer = Repricer(market, {"constraints": {"only_upwards": only_upwards}}, market.prices)
    sale = SaleSoFar(0.0, market.capacity[:1], None, np.array([-np.inf]), market.prices[None, :1])
    fixed, reviewed = (
        repricer.advise(sale, repricer.prior, every=days).prices[0] for days in (np.inf, every)
    )
    # At the fluid prices, 3, 4 and 5 of the 20 customers buy and 8 do not.
    fluid = np.array([11.75, 9.0, 6.25]) - np.log(np.array([3, 4, 5]) / 8)
    if every == 20 or only_upwards:
        assert reviewed.tolist() == fixed.tolist()
    else:
        assert (fixed + 0.05 < reviewed).all() and (reviewed < fluid).all()


@pytest.mark.long
def test_daily_reviews_beat_the_best_fixed_prices_and_stay_under_the_bound():
    ruled = STANDS | {"sale": {"rules": [{"rule": "reprice", "settings": {"policy": "optimal"}}]}}
    gains = np.subtract(*(ss.simulate(each, runs=1500).run_revenues for each in (ruled, STANDS)))
    assert 101.5 < exact.revenue(STANDS) + gains.mean() < exact.best_dynamic_revenue(STANDS)


def test_a_rehearsal_ranks_the_ways_and_repeats_itself(tmp_path):
    scenario = club(size=1200, seats=300)
    scenario["doubts"] = [
        {"name": "games", "names": ["game.Derby", "game.Late"], "standard_errors": [0.8, 0.8]}
    ]
    result = ss.rehearse(scenario, every_days=[7, 60], runs=6, out=tmp_path)
    gains = result.table.set_index("name")["gain"]
    assert gains.index.tolist() == [
        "fixed prices",
        "sales-pace",
        "reprice every 60 days",
        "reprice weekly",
        "knowing the truth",
    ]
    assert gains["reprice weekly"] > max(gains["reprice every 60 days"], gains["sales-pace"], 0.01)
    assert gains["knowing the truth"] > gains["reprice weekly"]
    assert "Reviewing weekly rather than every 60 days" in (tmp_path / "report.html").read_text()
    again = ss.rehearse(scenario, every_days=[7, 60], runs=2, workers=2)
    pd.testing.assert_frame_equal(again.run_revenues, result.run_revenues[:2])


def test_fixed_prices_in_a_rehearsal_without_doubts_are_the_simulators():
    result, simulated = ss.rehearse(STANDS, every_days=[10], runs=5), ss.simulate(STANDS, runs=5)
    assert result.run_revenues["fixed prices"].tolist() == simulated.run_revenues.tolist()
    assert "no uncertainty" in result.notes[0]
