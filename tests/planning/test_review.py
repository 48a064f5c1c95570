"""Reviews of seasons that plain numpy sold, at a club whose true gain has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import simstadium as ss
from experiments.clubs.league import League
from simstadium.calibration.price_tests import games_with_a_test
from simstadium.report.storage import page_of
from tests.calibration.offices import Read, write
from tests.forecasting.clubs import arena, league
from tests.report.samples import lead, words

OPENS, GAMES = pd.Timestamp("2026-09-01"), [f"G{n:02}" for n in range(1, 13)]
LAST_DAYS, FANS = 40 + 10 * np.arange(12), 3000
ELASTICITY = -0.04 * 50 * 0.5  # The scenario believes in half of it.


def buying(price):
    return expit(-0.04 * (price - 50))


def scenario(**more):
    club = arena()
    club["segments"][0] |= {"size": FANS, "utility": {"price": -0.02, "keenness": 1.0}}
    doubt = {"name": "price", "kind": "prior", "names": ["price"], "standard_errors": [0.5]}
    return club | {"doubts": [doubt]} | more


def daily(price, step=0.0):
    """By game and day. Games take turns at being dearer, a week at a time."""
    signs = (-1) ** np.add.outer(np.arange(12), np.arange(151) // 7)
    return (price * (1 + step * signs)).round(2)


def price_list(prices):
    rows = [
        (game, "Bowl", prices[n, day], str((OPENS + pd.Timedelta(days=day)).date()) * (day > 0))
        for n, game in enumerate(GAMES)
        for day in range(0, LAST_DAYS[n] + 1, 7)
        if not day or np.ptp(prices[n])
    ]
    return pd.DataFrame(rows, columns=["game", "price_point", "price", "from"])


def arrivals(level=1.0):
    to_go = LAST_DAYS[:, None] - np.arange(151)
    spans = [(to_go >= 0) & (to_go < days) for days in (7, 28, 150)]
    shares = sum(
        w * s / s.sum(1, keepdims=True) for w, s in zip((0.35, 0.2, 0.45), spans, strict=True)
    )
    return FANS * level * shares


def sales(prices, level=1.0, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(arrivals(level) * buying(prices))
    game, day = (each.ravel().repeat(counts.ravel()) for each in np.indices(counts.shape))
    time = OPENS + pd.to_timedelta(day + rng.uniform(0.3, 0.9, len(day)), "D")
    columns = {"game": np.array(GAMES)[game], "section": "Bowl", "quantity": 2}
    table = pd.DataFrame(columns | {"price": prices[game, day], "time": time.floor("s")})
    return table.assign(order_id=np.arange(len(table))).sort_values("time")


def true_gain(prices, days=151):
    new, old = ((arrivals() * buying(p) * p)[:, :days].sum() for p in (prices, daily(50)))
    return new / old - 1


def reviewed(folder, sold, planned, club=None, **options):
    sold.to_csv(path := folder / "sales.csv", index=False)
    return ss.review(club or scenario(), path, price_list(planned), **options)


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    """A season a fifth busier than expected, in which one week's change at one game was missed."""
    planned, charged, folder = daily(60, 0.1), daily(60, 0.1), tmp_path_factory.mktemp("tested")
    charged[3, 56:63] = charged[3, 55]
    last = {"games": 10, "single_revenue": 1.2e6, "plan_revenue": 0}
    club = scenario(last_season=last | {"prices": {"Bowl": {"all games": 45}}})
    sold = sales(charged, level=1.2)
    return reviewed(folder, sold, planned, club, out=folder / "out"), sold, charged, folder / "out"


def test_a_test_finds_the_true_gain_where_the_promise_was_wrong(tested):
    review, sold, charged, _ = tested
    low, high = review.gain_interval
    assert review.revenue == pytest.approx(sold.eval("quantity * price").sum())
    assert low < true_gain(charged) < high < review.tables.totals["promised_gain"] - 0.03
    assert review.elasticity_interval[0] < ELASTICITY < review.elasticity_interval[1] < -0.75
    assert sum(review.rests_on.values()) == pytest.approx(1) and review.rests_on["test"] > 0.8


def test_the_arms_alone_find_the_response_at_the_prices_charged(tested):
    review, totals = tested[0], tested[0].tables.totals
    truth = np.log(buying(66) / buying(54)) / np.log(66 / 54)
    assert (
        truth - 0.4 < totals["plain_elasticity_low"] < truth < totals["plain_elasticity_high"] < -1
    )
    assert review.arms["price"].round(1).tolist() == [-0.1, 0.1]


def test_the_missed_change_is_named_and_nothing_else(tested):
    review, _, charged, out = tested
    (row,) = review.departures.itertuples()
    assert (row.game, row.first_day, row.last_day) == ("G04", 56, 62)
    assert (row.paid, row.due) == (charged[3, 55], daily(60, 0.1)[3, 56])
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "27 Oct to 2 Nov" in words(page) and f"{review.gain:+.1%}" in lead(page)
    assert page_of(ss.load_results(out)) == page


def test_the_bridge_sums_exactly_and_gives_each_cause_its_own(tested):
    review, _, charged, _ = tested
    steps = review.bridge.set_index("step")["amount"]
    at = {price: (arrivals(1.2) * buying(price) * price * 2).sum() for price in (45, 50)}
    assert steps.sum() == pytest.approx(review.revenue, abs=0.005)
    assert steps["schedule"] == pytest.approx(12 * FANS * 2 * 45 * expit(0.1) - 1.2e6, rel=0.01)
    assert steps[:"demand"].sum() == pytest.approx(at[45], rel=0.05) and steps["holders"] == 0
    assert steps["prices"] == pytest.approx(at[50] * true_gain(charged), abs=0.04 * at[50])
    assert abs(steps["unexplained"]) < 0.005 * review.revenue


def test_part_of_a_season_without_a_test_is_less_sure(tested, tmp_path):
    sold = sales(daily(60))
    review = reviewed(tmp_path, sold, daily(60), as_of="2026-11-20")
    assert review.revenue == 120 * (sold["time"] < "2026-11-20").sum()
    assert review.gain_interval[0] < true_gain(daily(60), 80) < review.gain_interval[1]
    assert np.ptp(review.gain_interval) > 1.5 * np.ptp(tested[0].gain_interval)
    assert review.rests_on["test"] == 0 and review.arms.empty and review.departures.empty
    steps = review.bridge.set_index("step")["amount"]
    assert steps["still to sell"] < 0 and abs(steps["unexplained"]) < 0.01 * review.revenue
    assert "up to 20 Nov" in str(review) and "last season's totals" in " ".join(review.notes)


def test_a_review_refuses_what_would_mislead_or_overwrite(tmp_path):
    with pytest.raises(ss.InputError, match="nothing to review yet"):
        reviewed(tmp_path, sales(daily(50)), daily(50), as_of="2026-08-30")
    price_list(daily(50)).to_csv(listed := tmp_path / "prices.csv", index=False)
    with pytest.raises(ss.InputError, match=r"holds prices\.csv"):
        ss.review(scenario(), tmp_path / "sales.csv", listed, out=tmp_path)


@pytest.mark.long
def test_holders_who_left_are_no_fault_of_the_prices(tmp_path):
    content, truth = league(), league()
    truth["segments"][0]["utility"]["season"] -= 1
    ss.simulate_exports(truth, tmp_path / "sales", seed=1)
    review = ss.review(content, tmp_path / "sales")
    steps = review.bridge.set_index("step")["amount"]
    lost = ss.evaluate(truth).revenue - ss.evaluate(content).revenue
    assert review.gain_interval == (0, 0) and "gained nothing" in str(review)
    assert steps["holders"] == pytest.approx(lost, abs=0.02 * review.revenue) and lost < 0


def followed_demand(rng):
    return (50 * 1.05 ** rng.integers(-1, 2, (12, 22)).cumsum(1)).round(2)[
        np.arange(12)[:, None], (np.arange(151) + np.arange(12)[:, None] % 4) // 7
    ]


@pytest.mark.parametrize("office", ["tests", "holds", "follows demand", "gives concessions"])
def test_a_fit_tells_a_test_from_other_changes_of_price(office, tmp_path):
    rng = np.random.default_rng(0)
    prices = (
        followed_demand(rng) if office == "follows demand" else daily(50, 0.1 * (office == "tests"))
    )
    sold = sales(prices, level=0.2)
    if office == "gives concessions":
        sold["price"] *= np.where(rng.random(len(sold)) < 0.3, 0.9, 1)
    listed = price_list(daily(50)).drop(columns="from")
    write(
        tmp_path,
        transactions=sold,
        prices=listed,
        seats="section,price_point,capacity\nBowl,Bowl,9000\n",
    )
    assert (games_with_a_test(Read(tmp_path).record) == (office == "tests")).all()


@pytest.mark.long
def test_a_league_club_learns_from_its_test_in_the_review_and_in_the_next_fit(tmp_path):
    club = League(100, steady=True)
    club.write_exports(tmp_path / "before")
    first = ss.fit(tmp_path / "before", validate=False)
    paid = club.history[2025].eval("quantity * price").sum()
    last = first.scenario.last_season
    assert last.single_revenue + last.plan_revenue == pytest.approx(paid)

    raised = ss.load_prices(first.scenario).assign(price=lambda own: (1.08 * own["price"]).round())
    ss.plan_test(first.scenario, raised).prices.to_csv(path := tmp_path / "test.csv", index=False)
    truth = club.revenue(club.read_prices(path)) / club.revenue(club.seasons[2026].prices) - 1
    club.play(club.read_prices(path))
    club.write_exports(tmp_path / "after")
    review = ss.review(first.scenario, tmp_path / "after" / "transactions-2026.csv", path)
    assert review.gain_interval[0] < truth < review.gain_interval[1] and review.departures.empty

    second = ss.fit(tmp_path / "after", validate=False)
    before, after = (
        fit.responses.set_index("segment").loc["Single games"] for fit in (first, second)
    )
    assert after["high"] - after["low"] < 0.65 * (before["high"] - before["low"])
    assert "A price test in 20 games" in " ".join(second.reasons)
