"""The fit of plans, on clubs that share no code with it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments.clubs.league import League, Prices
from simstadium.calibration import assembly
from simstadium.calibration.plans import fit_plans
from simstadium.calibration.settings import Settings
from simstadium.evaluation.uncertainty import doubted_markets, gain_interval
from simstadium.exports import open_exports, read_history
from simstadium.scenario import market_of
from simstadium.scenario.demand import UnconstrainedDemand
from tests.calibration.offices import write

ZONES, GAME_PRICES = ["Low", "Mid", "Top"], np.array([80.0, 50.0, 20.0])
LENGTHS = {"Full Season": 6, "Trio": 3, "Duo": 2}


def fitted(folder, by_section=False):
    """The fit of plans alone, its scenario of the coming season, and what it assumed."""
    exports = open_exports(folder, None, Settings)
    history = read_history(exports, by_section=by_section)
    plans = fit_plans(history, exports.settings, exports.audit)
    content = assembly.venue_content(history.coming, history.coming.capacity, None) | {
        "segments": plans.content(),
        "price_curve": plans.price_curve,
        "doubts": list(plans.doubts()),
    }
    scenario = assembly.checked_scenario(content, exports.settings, folder)
    return plans, scenario, " ".join(exports.audit.assumptions)


def plan_revenue(market, plans=1.0, games=1.0):
    is_plan = np.arange(len(market.prices))[:, None] >= market.catalog.game_count
    market = replace(market, prices=market.prices * np.where(is_plan, plans, games))
    demands = (UnconstrainedDemand(market, n) for n in range(len(market.scenario.segments)))
    return sum(
        segment.size * segment.mean_party * (own.shares() * own.prices).sum()
        for segment, own in zip(market.scenario.segments, demands, strict=True)
    )


class PlansOnly(League):
    """One ticket sells in each section at each game, which is much quicker."""

    def _sell_game(self, rng, season, game, left, moving):
        name, prices = season.games.game[game], season.prices.single[0, game]
        return [
            (f"{name}-{s}", 1 + s, name, s, "Adult", 1, price, season.day[game] + 0.5)
            for s, price in enumerate(prices)
        ]

    def plan_revenue(self, plans=1.0, games=1.0):
        season = self.seasons[self.coming]
        prices = Prices(season.prices.single * games, season.prices.plan * plans)
        people = np.r_[np.bincount(self.held, minlength=72), 1500]
        return 2 * people @ self._plan_chances(prices, season) @ prices.plan.ravel()


@pytest.mark.long
def test_a_league_clubs_plans_are_forecast(tmp_path):
    (club := PlansOnly(100)).write_exports(tmp_path)
    scenario = fitted(tmp_path, by_section=True)[1]
    held = {each.held_plan: list(each.holders.values()) for each in scenario.segments[:3]}
    assert [held[plan] for plan in ("season", "Half Season 2026", "Weekend Pack 2026")] == (
        2 * np.bincount(club.held).reshape(3, 24)
    ).tolist()
    market = market_of(scenario)
    assert plan_revenue(market) == pytest.approx(club.plan_revenue(), rel=0.04)
    drawn = list(doubted_markets(market))[:40]
    for games in (1.0, 1.1):
        changes = [plan_revenue(each, 1.1, games) / plan_revenue(each) - 1 for each in drawn]
        low, high = gain_interval(np.array(changes))
        assert low < club.plan_revenue(1.1, games) / club.plan_revenue() - 1 < high < low + 0.2


def office(folder, offers, holders=900, spread=0.0, saving=0.0, children=0.0, games=None):
    """Write a club that has these plans in each year, the last of which is to come.

    Its fans' utility falls by 3 for each unit of a plan's log price, and by `saving` times that for
    the log of its price over its games'. Both prices vary by the `spread`, zone by zone.
    Return the last season's sales of plans.
    """
    rng, lines, tables = np.random.default_rng(0), [], {"games": [], "prices": [], "plans": []}
    plan, zone = rng.integers(len(offers[0]), size=holders), rng.integers(3, size=holders)
    who, held = np.arange(holders), np.array(offers[0])[plan]
    for year, names in enumerate(offers, 2027 - len(offers)):
        count = (games or {}).get(year, 6)
        schedule = [f"G{n} {year}" for n in range(count)]
        rise, singly = rng.normal(0, spread, (len(names), 3)), rng.normal(0, spread, 3)
        lengths = np.array([count if n == "Full Season" else LENGTHS[n] for n in names])
        prices = (
            np.outer(lengths - 0.5 * lengths**2 / count / 3, GAME_PRICES) * np.exp(rise)
        ).round(2)
        singles = (GAME_PRICES * np.exp(singly)).round(2)
        tables["games"] += [(game, year) for game in schedule]
        rows = [
            *((g, singles) for g in schedule),
            *zip((f"{n} {year}" for n in names), prices, strict=True),
        ]
        tables["prices"] += [(z, n, p) for n, own in rows for z, p in zip(ZONES, own, strict=True)]
        tables["plans"] += [
            (f"{n} {year}", g) for n, k in zip(names, lengths, strict=True) for g in schedule[:k]
        ]
        if year == 2026:
            break
        who = np.append(who, year * 10**5 + np.arange(holders))
        held, zone = np.append(held, [""] * holders), np.append(zone, [-1] * holders)
        is_own = (held[:, None] == names)[:, :, None]
        is_there = (zone[:, None] == np.arange(3))[:, None]
        utility = np.where(is_there, np.where(is_own, 1.5, -2), -3) - 3 * (
            rise + saving * (rise - singly)
        )
        utility = np.pad(utility.reshape(len(who), -1), [(0, 0), (0, 1)])
        plan, zone = np.divmod((utility + rng.gumbel(size=utility.shape)).argmax(axis=1), 3)
        who, zone, plan = (each[plan < len(names)] for each in (who, zone, plan))
        held, is_child = np.array(names)[plan], who % 100 < 100 * children
        sold = pd.DataFrame(
            {
                "customer_id": who + 1,
                "game": [f"{name} {year}" for name in held],
                "section": np.array(ZONES)[zone],
                "price_type": np.where(is_child, "Youth", "Adult"),
                "price": (prices[plan, zone] * np.where(is_child, 0.5, 1)).round(2),
                "time": f"{year}-06-01",
                "games": lengths[plan],
            }
        )
        few = {"game": schedule, "section": "Top", "price_type": "Adult", "price": singles[2]}
        few = pd.DataFrame(few).assign(customer_id=10**9, time=f"{year}-08-01")
        lines += [sold.drop(columns="games"), few]
    columns = {"games": "game year", "prices": "price_point game price", "plans": "plan game"}
    write(
        folder, **{n: pd.DataFrame(rows, columns=columns[n].split()) for n, rows in tables.items()}
    )
    seats = pd.DataFrame({"section": ZONES, "capacity": 99_999})
    write(folder, seats=seats, transactions=pd.concat(lines).assign(quantity=1))
    return sold


BOTH = ["Full Season", "Trio"]


@pytest.mark.parametrize("saving", [pytest.param(0.0, marks=pytest.mark.long), 1.0])
def test_changes_of_prices_and_discounts_show_both_responses(tmp_path, saving):
    office(tmp_path, [BOTH] * 5, holders=2500, spread=0.12, saving=saving)
    plans, scenario, notes = fitted(tmp_path)
    curve, price = scenario.price_curve, scenario.segments[0].utility.price
    assert curve.season.power <= 0.25 and curve.saving == pytest.approx(saving, abs=0.25)
    assert price * curve.season.at / scenario.price_unit == pytest.approx(-3, rel=0.2)
    assert plans.from_data["Season tickets"] > 0.9 and "rests partly on the sales" in notes


def test_differences_between_plans_zones_and_lengths_of_season_show_nothing(tmp_path):
    office(tmp_path, [["Full Season"]] * 4, holders=300, games={2024: 8, 2025: 5})
    assert fitted(tmp_path)[0].from_data["Season tickets"] < 0.01
    office(tmp_path, [BOTH] * 4, holders=300, children=0.3)
    plans, scenario, notes = fitted(tmp_path)
    assert plans.from_data["Season tickets"] < 0.01 and "That figure is assumed" in notes
    assert scenario.price_curve.saving == pytest.approx(0.4, abs=1e-3)
    assert "price_curve.saving" in scenario.doubts[0].names


@pytest.mark.parametrize(
    ("last", "coming", "note"),
    [
        (BOTH, BOTH, ""),
        (BOTH, ["Full Season"], "Trio 2025 has no like next season"),
        (BOTH, ["Full Season", "Duo"], "taken to hold Duo 2026"),
        (BOTH, [*BOTH, "Duo"], "Duo 2026 had no like last season"),
        (["Full Season"], BOTH, "Trio 2026 had no like last season"),
    ],
)
def test_one_season_is_followed_by_one_like_it(tmp_path, last, coming, note):
    sold = office(tmp_path, [last, coming])
    _, scenario, notes = fitted(tmp_path)
    kept = sold.replace({"games": {3: 2}}) if coming == ["Full Season", "Duo"] else sold
    found = ss.evaluate(scenario)
    assert found.seats_sold == pytest.approx(kept["games"].sum(), rel=0.03) and note in notes
    if last == coming:
        by_plan = found.sales.groupby("game")["tickets"].sum()[["season", "Trio 2026"]]
        assert by_plan.tolist() == pytest.approx(sold.groupby("game").size().tolist(), rel=0.03)


def test_a_childs_rate_adds_nothing_to_todays_sales_of_plans(tmp_path):
    sold = office(tmp_path, [BOTH] * 2, children=0.3)
    found = ss.evaluate(fitted(tmp_path)[1])
    tickets = found.by_price_type.set_index("price_type")["tickets"]
    assert tickets.sum() == pytest.approx(len(sold), rel=0.03)
    assert tickets["Youth"] == pytest.approx((sold["price_type"] == "Youth").sum(), rel=0.12)
    assert found.revenue == pytest.approx(sold["price"].sum(), rel=0.04)
