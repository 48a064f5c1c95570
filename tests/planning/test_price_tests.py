import datetime
import itertools
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import simstadium as ss
from experiments.clubs.league import League
from simstadium.cli import main
from simstadium.planning.testing.design import APART, HIGH, LIST, LOW, Designer, Weeks
from simstadium.report.storage import page_of
from simstadium.scenario import market_of
from simstadium.scenario.calendar import read_calendar
from simstadium.search.during_sale import Repricing

OPENS, DAYS, FANS, SLOPE = datetime.date(2026, 8, 3), 63, 20_000, -0.04
APPEAL = {"=Derby": 1.6, "Cup <b>": 1.3, "Away": 1.0, "Final": 1.9}
PRICE = 40


def stand(size=FANS, days=DAYS, slope=SLOPE, **more):
    """One stand with room for all, where a plain logit gives every figure."""
    return {
        "name": "Stand",
        "price_unit": 1,
        "games": [{"name": name} for name in APPEAL],
        "seat_categories": [{"name": "Main", "price_point": "Main", "capacity": 30_000}],
        "prices": {"Main": dict.fromkeys(APPEAL, PRICE)},
        "segments": [
            {"name": "Fans", "channel": "presale", "size": size, "window": [0, days],
             "quantity": {1: 1.0}, "utility": {"price": slope, "game": APPEAL}}
        ],
    } | more  # fmt: skip


def ground():
    """Three price points, dates, and holders who pay 95% of the games' prices."""
    levels = {"Lower": 63, "Middle": 58, "Upper": 31}
    club = stand(3000, sale_opens=str(OPENS), currency="EUR")
    club["seat_categories"] = [{"name": p, "price_point": p, "capacity": 3000} for p in levels]
    club["prices"] = {p: dict.fromkeys(APPEAL, v) | {"season": 3.8 * v} for p, v in levels.items()}
    club["segments"].append(
        {"name": "Holders", "channel": "season", "size": 100, "quantity": {1: 1.0},
         "utility": {"price": -0.01}}
    )  # fmt: skip
    return club


def daily_prices(club, prices):
    """Return prices by day, game and seat category."""
    calendar = read_calendar(market_of(club), prices)
    return np.array([calendar.on(day)[:-1] for day in range(DAYS)])


@pytest.fixture(scope="module")
def plain():
    return ss.plan_test(stand(), start=7, max_cost=0.02)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    options = {"change_day": "thu", "leave_out": ["away", "Middle"], "start": "2026-08-15"}
    return ss.plan_test(ground(), out=folder, **options), folder


def test_the_cost_is_what_a_plain_logit_loses(plain):
    def revenue(prices):
        return (prices * expit(np.array([*APPEAL.values()]) + SLOPE * prices)).sum()

    prices = daily_prices(stand(), plain.prices)[:, :, 0]
    exact = 1 - revenue(prices) / revenue(0 * prices + PRICE)
    assert exact > 0.002
    assert plain.cost == pytest.approx(exact, rel=0.15)
    assert plain.cost_interval[0] < exact < plain.cost_interval[1]


def test_the_expected_interval_is_near_what_counting_orders_allows(plain):
    buying = expit(np.array([*APPEAL.values()]) + SLOPE * PRICE)
    information = FANS * (DAYS - 7) / DAYS * buying @ (0.1 * SLOPE * PRICE * (1 - buying)) ** 2
    now, after = (
        np.log(np.divide(*ends)) / 3.92
        for ends in (plain.elasticity_interval, plain.expected_interval)
    )
    least = (now**-2 + information) ** -0.5
    assert least < after < 2 * least < now
    assert plain.interval_without_test == pytest.approx(plain.elasticity_interval, abs=0.03)


def test_the_worth_is_that_of_pricing_a_plain_logit_after_the_news(plain):
    before, after = (
        np.log(np.divide(*ends)) / 3.92
        for ends in (plain.interval_without_test, plain.expected_interval)
    )
    normals = norm.ppf((np.arange(101) + 0.5) / 101)
    response = np.exp(np.add.outer((before**2 - after**2) ** 0.5 * normals, after * normals))
    prices, gain = PRICE * np.linspace(0.75, 1.25, 101), 0
    today = np.array([*APPEAL.values()]) + SLOPE * PRICE
    for odds in today:
        by_news = (prices * expit(odds + SLOPE * response[..., None] * (prices - PRICE))).mean(1)
        gain += by_news.max(axis=1).mean() - by_news.mean(axis=0).max()
    assert plain.worth == pytest.approx(gain / (PRICE * expit(today).sum()), rel=0.3)
    assert plain.is_worth_running


def test_no_good_game_or_good_week_can_pass_for_a_price(plain):
    prices = daily_prices(stand(), plain.prices)[:, :, 0]
    assert (prices[:7] == PRICE).all() and set(prices[7:].ravel()) == {36, 44}
    assert prices.mean(axis=0) == pytest.approx(PRICE)
    assert prices.mean(axis=1) == pytest.approx(PRICE)
    assert {int(day) % 7 for day in plain.changes["from"]} == {0}


def test_it_keeps_to_the_day_the_holders_and_what_is_left_out(saved):
    test, folder = saved
    prices = daily_prices(ground(), folder / "prices.csv")
    days = [OPENS + datetime.timedelta(int(d) + 1) for d in np.diff(prices, axis=0).nonzero()[0]]
    assert min(days) == datetime.date(2026, 8, 20) and {day.weekday() for day in days} == {3}
    assert (prices[:, 2] == prices[0, 2]).all() and (prices[:, :, 1] == 58).all()
    assert set(prices[:, :, 0].ravel()) == {60, 63, 69}  # Holders paid 59.85.
    assert set(prices[:, :, 2].ravel()) == {30, 31, 34}
    assert ss.load_prices(ground(), folder / "prices.csv").equals(test.prices)


def test_an_office_that_follows_the_sheet_charges_the_calendar(saved):
    _, folder = saved
    rows = list(openpyxl.load_workbook(folder / "changes.xlsx").active.iter_rows())
    (top,) = (n for n, row in enumerate(rows) if row[0].value == "From")
    seats = [["Lower", "Middle", "Upper"].index(cell.value) for cell in rows[top][3:-1]]
    prices = daily_prices(ground(), None)
    for day, _, game, *cells, _ in rows[top + 1 :]:
        assert game.data_type == "s"
        for seat, cell in zip(seats, cells, strict=True):
            since = (day.value.date() - OPENS).days
            prices[since:, [*APPEAL].index(game.value), seat] = cell.value
    assert (prices == daily_prices(ground(), folder / "prices.csv")).all()


def test_the_report_is_rebuilt_from_its_folder_and_escapes_names(saved):
    page = (saved[1] / "report.html").read_text(encoding="utf-8")
    assert page_of(ss.load_results(saved[1])) == page
    assert "Cup &lt;b&gt;" in page and "Cup <b>" not in page and "Thursdays" in page


def test_a_limit_on_the_cost_makes_the_steps_smaller(plain):
    test = ss.plan_test(stand(), start=7, max_cost=plain.cost / 3)
    assert 0 < test.cost <= plain.cost / 3
    assert set(test.changes["price"]) == {38, 42}
    assert np.ptp(test.expected_interval) > np.ptp(plain.expected_interval)
    assert "To cost no more than" in test.notes[0]


@pytest.mark.parametrize(
    ("club", "options", "said"),
    [
        (stand(size=60), {}, "not worth running. It would teach little"),
        (stand(days=0.5), {}, "no test to run. No price can change"),
        (stand(), {"leave_out": "Main"}, "no test to run. No price can change"),
        (stand(), {"max_cost": 0}, "no test to run. No test costs as little"),
    ],
)
def test_it_says_when_a_test_is_not_worth_running(club, options, said, tmp_path):
    test = ss.plan_test(club, out=tmp_path, **options)
    assert not test.is_worth_running and said in str(test)
    assert ("from" in test.prices) == ("not worth" in said)


def test_the_command_starts_in_mid_sale_around_the_prices_last_paid(tmp_path, monkeypatch, capfd):
    club = stand(size=2000, sale_opens=str(OPENS))
    raised = (
        ss.load_prices(club).query("game == 'Final'").assign(price=44, **{"from": "2026-08-13"})
    )
    ss.simulate_exports(club, tmp_path / "sales", pd.concat([ss.load_prices(club), raised]))
    ss.save_scenario(club, tmp_path / "club.toml")
    monkeypatch.chdir(tmp_path)
    words = "simstadium plan-test club.toml --sales sales --as-of 2026-08-31 --out test --json"
    monkeypatch.setattr(sys, "argv", [*words.split(), "--from", "2026-09-01", "--max-cost", "0.02"])
    with pytest.raises(SystemExit) as ended:
        main()
    output, errors = capfd.readouterr()
    assert ended.value.code == 0, errors
    fields, prices = json.loads(output), daily_prices(club, "test/prices.csv")[:, :, 0]
    assert (prices[:29, :3] == PRICE).all() and set(prices[29:, 3]) == {40, 48}
    assert np.ptp(fields["expected_interval"]) < np.ptp(fields["elasticity_interval"])
    assert fields["cost_interval"][0] < fields["cost"] < fields["cost_interval"][1]


@pytest.mark.parametrize(
    ("club", "options", "said"),
    [
        (stand(), {"max_change": 10}, "max_change: 10 is not allowed.*0.1 for 10%"),
        (stand(), {"max_cost": float("nan")}, "max_cost: nan is not allowed"),
        (stand(), {"leave_out": ["Finale"]}, 'leave_out: unknown.*Did you mean "Final"'),
        (stand(), {"change_day": "Monday"}, "change_day: this scenario has no dates"),
        (stand(), {"start": "2026-09-01"}, "from: .* has no dates"),
        (stand(), {"start": 70}, "from: day 70 is after the sale"),
        (stand(), {"as_of": 3}, "as_of: .* give --sales"),
        (stand(slope=0), {}, "sell no fewer single tickets.*utility.price below 0"),
        (ground(), {"start": "1/9/26"}, "from: .* is not a date"),
        (ground(), {"change_day": "Mondy"}, 'change_day: .*Did you mean "Monday"'),
        (
            stand(),
            {"start": 7, "prices": ss.load_prices(stand())[:1].assign(price=9, **{"from": 20})},
            "from: day 7 is before .* Give day 20 or later",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::simstadium.InputWarning")
def test_bad_input_is_refused_with_its_fix(club, options, said):
    with pytest.raises(ss.InputError, match=said):
        ss.plan_test(club, **options)


@pytest.mark.parametrize("seed", range(20))
def test_every_arm_keeps_to_the_policy(seed):
    rng, market = np.random.default_rng(seed), market_of(ground())
    stated = {
        "grid": float(rng.choice([0.01, 0.5, 1, 5])),
        "ceiling": int(rng.integers(63, 72)),
        "floor": int(rng.integers(26, 32)),
        "min_gap": int(rng.integers(0, 6)),
        "holder_floor": bool(rng.integers(2)),
        "frozen": [{"game": "Away", "price_point": "Lower"}],
        "affordable": [{"seats": 100, "price": 32, "games": ["Final"]}],
    }
    listed, reach = market.prices[:-1], rng.uniform(0.02, 0.3)
    ways = np.array([*itertools.product([1, -1], repeat=3)])
    rules = Repricing(market, {"constraints": stated}, market.prices)
    arms = rules.moved(market.prices, np.full(listed.shape, reach), ways)[:, :-1]
    assert (abs(arms / listed - 1) <= reach + 1e-9).all()
    assert ((arms == listed) | ((100 * arms).round() % round(100 * stated["grid"]) == 0)).all()
    assert stated["floor"] <= arms.min() and arms.max() <= stated["ceiling"]
    assert (np.diff(arms) <= -stated["min_gap"] + 1e-9).all()
    assert (arms >= 0.95 * listed * stated["holder_floor"] - 1e-9).all()
    assert (arms[:, 2, 0] == 63).all() and arms[:, 3, 2].max() <= 32
    assert stated["grid"] == 5 or (arms != listed).any()


def designer_of(seed, games, weeks, only_upwards=False):
    """Games that close in turn, with most orders in their last weeks."""
    rng = np.random.default_rng(seed)
    to_go = np.linspace(weeks - games, weeks - 1, games)[:, None] - np.arange(weeks)
    orders = (to_go >= 0) * rng.uniform(0.5, 1.5, to_go.shape) * 400 / (1 + to_go.clip(0))
    stages = np.eye(7)[to_go.clip(0, 6).astype(int)]
    found = Weeks(7 * np.arange(weeks), orders, np.log1p(7 * to_go.clip(0)), stages)
    return Designer(found, np.full(games, 0.1), np.full(games, -0.08), only_upwards)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_small_designs(seed):
    designer = designer_of(seed, 3, 5)
    arms = designer.best(np.random.default_rng(seed), 12)
    found, is_free, merits = designer.merit(arms), arms != LIST, []
    for choice in itertools.product([HIGH, LOW], repeat=is_free.sum()):
        arms[is_free] = choice
        merits.append(designer.merit(arms))
    assert found == pytest.approx(max(merits), rel=0.01)


def test_the_seed_settles_the_arms_and_either_is_as_likely():
    designer = designer_of(0, 6, 10)
    drawn = np.array([designer.best(np.random.default_rng(s), 1) for s in [0, *range(60)]])
    assert (drawn[0] == drawn[1]).all() and len(np.unique(drawn, axis=0)) > 30
    assert abs((drawn == HIGH).mean(axis=0) - (drawn == LOW).mean(axis=0)).max() < 0.5


def test_a_price_that_may_only_rise_steps_up_once():
    arms = designer_of(0, 6, 10, only_upwards=True).best(np.random.default_rng(0), 3)
    assert {HIGH, LOW} <= set(arms.ravel())
    assert not ((arms[:, :-1] == HIGH) & (arms[:, 1:] == LOW)).any()


def test_zones_part_only_in_a_games_first_weeks():
    designer = designer_of(0, 6, 16)
    is_apart = designer.best(np.random.default_rng(0), 1, apart=0.2) >= APART
    orders = designer.weeks.orders[:, 1:]
    assert orders[is_apart[:, 1:]].sum() / orders.sum() == pytest.approx(0.2, abs=0.04)
    assert (np.diff(1 * is_apart[:, 1:]) <= 0).all()


@pytest.mark.long
def test_at_a_league_club_the_cost_is_the_true_one(tmp_path):
    club = League(101, steady=True)
    club.write_exports(tmp_path / "exports")
    test = ss.plan_test(ss.fit(tmp_path / "exports").scenario, out=tmp_path / "test")
    today, calendar = club.seasons[2026].prices, club.read_prices(tmp_path / "test/prices.csv")
    cost = 1 - club.revenue(calendar) / club.revenue(today)
    assert test.cost_interval[0] < cost < min(test.cost_interval[1], 0.005)
    assert np.ptp(test.expected_interval) < np.ptp(test.elasticity_interval) / 2
