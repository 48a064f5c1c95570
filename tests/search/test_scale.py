"""Searches over many prices, and work that is shared among threads and processes."""

import threading
import time
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

import simstadium as ss
from experiments.benchmarks.arena import arena, priced_by_game
from simstadium.numerics.threads import heartbeat, in_threads
from simstadium.runs import studies
from simstadium.runs.workers import SideProcess
from simstadium.search import local_search
from tests.search.test_constraints import grid
from tests.worlds import all_large

GAMES, STANDS, SLOPE = 40, 30, -0.05
APPEALS = np.linspace(0, 3, GAMES)
CAPPED = {"constraints": {"max_change": 0.25, "max_season_increase": 0.05}}


def roomy_arena():
    """Its stands are alike and never full, so a game's best prices are all equal."""
    games = [f"G{n}" for n in range(GAMES)]
    stands = [f"S{n}" for n in range(STANDS)]
    utility = {"price": SLOPE, "game": dict(zip(games, APPEALS - np.log(STANDS), strict=True))}
    return {
        "games": [{"name": game} for game in games],
        "seat_categories": [{"name": n, "price_point": n, "capacity": 10**5} for n in stands],
        "prices": {stand: dict.fromkeys(games, 30) for stand in stands},
        "segments": [
            {"name": "Fans", "channel": "public", "size": 1000, "quantity": {1: 1.0}}
            | {"utility": utility}
        ],
    }


def best_prices(charge):
    """Maximise each game's revenue less a charge on its price, one game at a time."""

    def loss(price, appeal):
        return charge * price - 1000 * price * expit(appeal + SLOPE * price)

    return np.array(
        [minimize_scalar(loss, bounds=(0, 70), args=(a,), method="bounded").x for a in APPEALS]
    )


def test_1200_prices_under_season_caps_match_the_lagrangian_solution():
    found = ss.optimize(roomy_arena(), {"constraints": {"max_season_increase": 0.1}}, starts=1)
    charge = brentq(lambda charge: best_prices(charge).sum() - 33 * GAMES, 0, 300)
    exact = best_prices(charge)
    assert found.revenue == pytest.approx(1000 * exact @ expit(APPEALS + SLOPE * exact), rel=1e-6)
    prices = grid(found.prices)[[f"G{n}" for n in range(GAMES)]].to_numpy()
    assert prices.sum(axis=1).max() <= 3300 * GAMES
    assert np.abs(prices / 100 - exact).max() < 0.2
    assert found.shadow_prices["shadow_price"].sum() == pytest.approx(charge, rel=0.01)


@all_large()
def test_many_prices_keep_their_order_on_a_coarse_grid():
    scenario = priced_by_game(arena(27, 8, 600))
    constraints = CAPPED["constraints"] | {"grid": 5}
    found = ss.optimize(scenario, {"constraints": constraints, "least_gain": 0.002}, starts=1)
    games = [game["name"] for game in scenario["games"]]
    new, today = (grid(table) for table in (found.prices, ss.load_prices(scenario)))
    assert found.gain > 0.03 and (new["season"] <= 1.05 * today["season"]).all()
    new, today = (each.loc[list(scenario["prices"]), games].to_numpy() for each in (new, today))
    assert ((new % 500 == 0) | (new == today)).all() and (np.abs(new / today - 1) <= 0.25).all()
    tiers = new.reshape(8, 3, 9)
    assert (np.diff(new, axis=0) <= 0).all()
    assert (tiers.min(axis=2)[:, :-1] >= tiers.max(axis=2)[:, 1:]).all()


def test_too_many_prices_are_refused():
    with pytest.raises(ss.InputError, match="10,100 prices to search for is past the limit"):
        ss.optimize(priced_by_game(arena(100, 100, 600)), {"constraints": {"season_is_sum": False}})
    with pytest.raises(ss.InputError, match="nelder-mead takes at most 1,000"):
        ss.optimize(roomy_arena(), CAPPED, method="nelder-mead")


def test_a_thin_population_leads_to_as_much_as_the_full_one(monkeypatch):
    thin = ss.optimize("college-football", starts=3)
    monkeypatch.setattr("simstadium.search.objectives.thin_evaluator", lambda _: None)
    full = ss.optimize("college-football", starts=3)
    assert thin.evaluations != full.evaluations
    assert thin.revenue == pytest.approx(full.revenue, rel=5e-5)


@all_large()
def test_threads_change_nothing_in_a_search_and_progress_stays_on_the_callers(monkeypatch):
    scenario, found, searchers, reporters = arena(24, 8, 600), [], set(), set()

    def watched(*given, search=local_search.local_search, **named):
        searchers.add(threading.get_ident())
        return search(*given, **named)

    monkeypatch.setattr(local_search, "local_search", watched)
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        report = lambda *_: reporters.add(threading.get_ident())  # noqa: E731
        found.append(ss.optimize(scenario, starts=3, progress=report))
    assert len(searchers) > 1 and reporters == {threading.get_ident()}
    assert found[0].prices.equals(found[1].prices)
    assert found[0].evaluations == found[1].evaluations


def test_running_tasks_end_when_their_caller_stops():
    def work(is_endless):
        while is_endless:
            heartbeat()
            time.sleep(0.001)

    before, results = threading.active_count(), in_threads(work, [False, True, True, True], 2)
    next(results)
    results.close()
    assert threading.active_count() == before


def test_a_study_on_every_core_equals_one_on_one(plain, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    monkeypatch.setattr(studies, "_LEAST_REPLAYED_ASIDE", 0)
    monkeypatch.setattr("simstadium.runs.replications.LEAST_THREADED", 0)
    alone = ss.study(plain, ["tiered"], runs=8)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    # The replays can now pass only in the side process.
    monkeypatch.setattr("simstadium.simulation.season.run_agents", None)
    shared = ss.study(plain, ["tiered"], runs=8)
    pd.testing.assert_frame_equal(shared.table, alone.table, check_exact=True)
    assert shared.tables.replays == 2


def test_a_call_is_made_here_if_the_side_process_dies():
    side = SideProcess(is_wanted=True)
    side._process.kill()
    assert side.submit(partial(pow, 2, 5))() == 32
    side.close()
