"""What must not pass for a response to price, to scarcity or to a game, in the all-at-once fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import simstadium as ss
from simstadium.calibration.club import fit_club
from simstadium.calibration.loyalty import shows_loyalty
from simstadium.calibration.replay import paths_of
from simstadium.calibration.settings import ALL_AT_ONCE, Settings
from simstadium.exports import open_exports, read_history
from simstadium.progress import silent
from tests.calibration.offices import write
from tests.worlds import DATA, segment, world

BASE = np.array([90.0, 70.0, 50.0, 30.0])


def fitted(folder):
    """The fit without its back-test, and what it assumed."""
    exports = open_exports(folder, None, Settings)
    history = read_history(exports)
    found = fit_club(ALL_AT_ONCE, history, exports.settings, 0, exports.audit, folder, silent)
    return found, " ".join(exports.audit.assumptions)


@pytest.mark.parametrize(
    "name", ["flat-prices", pytest.param("group-ticket-type", marks=pytest.mark.long)]
)
def test_where_no_price_varied_the_elasticity_is_the_priors(name):
    fit = ss.fit(DATA / "inputs" / name, validate=False)
    assert set(fit.responses["basis"]) == {"prior"}
    assert fit.responses["estimate"].between(-1.2, -0.5).all()
    assert ss.optimize(fit.scenario, "recommended").gain < 0.15
    assert fit.verdict == "weak" and "evidence" in [f.check for f in fit.scenario.verdict.faults]


def fans(count, loyalty, price, seed=0):
    """Return the purchases of fans who like one zone more, and their true elasticity."""
    rng = np.random.default_rng(seed)
    own = np.eye(4)[rng.integers(4, size=count)][:, None]
    utility = loyalty * (own - 1) - 0.02 * (price - BASE) + rng.normal(-0.5, 0.8, (count, 1, 1))
    utility = np.pad(utility, [(0, 0), (0, 0), (0, 1)])
    buying, passing = np.split(softmax(utility, axis=2), [4], axis=2)
    chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=2)
    who, game = np.nonzero(chosen < 4)
    lines = {
        "customer_id": who + 1,
        "game": [f"G{number}" for number in game],
        "section": [f"Z{number}" for number in chosen[who, game]],
        "price": price[game, chosen[who, game]],
        "time": pd.Timestamp("2025-02-01") + pd.to_timedelta(who, "min"),
    }
    elasticity = -(0.02 * price * buying * passing).sum() / buying.sum()
    return pd.DataFrame(lines).assign(quantity=1), elasticity


def seats(capacity):
    return pd.DataFrame({"section": [f"Z{n}" for n in range(4)], "capacity": capacity})


def test_loyalty_to_a_zone_is_no_taste_for_price_though_prices_varied(tmp_path):
    lines, truth = fans(4000, 2.5, np.outer([1.3, 1.3, 1, 1, 0.7, 0.7], BASE).round())
    fit, notes = fitted(write(tmp_path, transactions=lines, seats=seats(9999)))
    row = fit.responses.iloc[0]
    assert row["low"] < truth < row["high"] and row["estimate"] == pytest.approx(truth, rel=0.3)
    assert fit.scenario.segments[0].random.names == ["keenness"] and "their own seats" in notes


@pytest.mark.parametrize("seed", range(5))
def test_a_taste_for_price_is_told_from_loyalty(seed):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(20, 120, rng.integers(3, 9))
    slopes = -0.03 * rng.lognormal(0, 0.4, (5000, 1))
    own = np.eye(len(prices))[rng.integers(len(prices), size=5000)]
    for loyalty in (0, 3):
        chances = softmax((slopes + 0.03) * prices + loyalty * own, axis=1)
        pairs = rng.poisson(chances.T @ chances).astype(float)
        assert shows_loyalty(pairs, prices) == bool(loyalty)


def test_discounts_amid_sales_at_the_list_price_are_no_change_of_price():
    def levels(ratios):
        orders = pd.DataFrame({"ratio": ratios, "line": range(len(ratios))})
        return paths_of(orders.assign(product=0, point="A"), False)[0, "A"].ratios.tolist()

    assert set(levels([1.0] * 60 + [0.6, 0.6, 1.0] * 20)) == {1.0}
    assert levels([1.0] * 60 + [0.6] * 60) == [1.0, 0.6]


def test_children_pay_less_without_showing_a_response_or_adding_to_sales(tmp_path):
    lines = fans(1500, 0, np.tile(BASE, (6, 1)))[0]
    is_child = lines["customer_id"] % 3 == 0
    lines["price_type"] = np.where(is_child, "Youth", "Adult")
    lines["price"] *= np.where(is_child, 0.5, 1)
    packs = pd.DataFrame({"customer_id": range(9000, 9200), "game": "Pack", "section": "Z1"})
    packs = packs.assign(price=120, price_type="Adult", quantity=2, time=lines["time"].min())
    plans = "plan,game\nPack,G0\nPack,G1\n"
    write(tmp_path, transactions=pd.concat([packs, lines]), seats=seats(9999), plans=plans)
    fit = fitted(tmp_path)[0]
    assert set(fit.responses["basis"]) == {"prior"}
    found = ss.evaluate(fit.scenario)
    tickets = found.by_price_type.set_index("price_type")["tickets"]
    assert tickets["Youth"] == pytest.approx(is_child.sum(), rel=0.05)
    singles = found.sales[found.sales["game"].str.startswith("G")]
    assert singles.groupby("seat_category")["tickets"].sum().tolist() == pytest.approx(
        lines.groupby("section").size().tolist(), rel=0.05
    )
    assert found.revenue == pytest.approx(lines["price"].sum() + 48_000, rel=0.03)


@pytest.mark.parametrize("has_ids", [pytest.param(True, marks=pytest.mark.long), False])
def test_late_buying_is_no_liking_for_scarce_seats(tmp_path, has_ids):
    lines = fans(3000, 0, np.tile(BASE, (6, 1)))[0]
    lines["time"] += pd.to_timedelta(lines["game"].str[1].astype(int) * 7, "D")
    lines["customer_id"] = lines["customer_id"] if has_ids else np.arange(len(lines)) + 1
    fit, notes = fitted(write(tmp_path, transactions=lines, seats=seats(650)))
    assert not fit.scenario.segments[0].utility.seats_left and "some buy late" in notes


def test_a_true_effect_of_scarcity_is_kept(tmp_path):
    keen = segment(size=4000, window=[0, 20], utility={"price": -0.02, "seats_left": {400: 1.0}})
    ss.simulate_exports(
        world(keen, seats=[("A", 1200, 30.0), ("B", 2000, 20.0)], games="AB"), tmp_path
    )
    found = fitted(tmp_path)[0].scenario.segments[0].utility.seats_left
    assert found[400] == pytest.approx(1, abs=0.25)


def test_games_that_have_not_been_played_are_not_weak():
    fit, notes = fitted(DATA / "inputs" / "unplayed-games")
    appeal = fit.appeal["appeal"].to_numpy()
    assert appeal[2:] == pytest.approx(appeal[:2].mean(), abs=0.1)
    assert "not been played" in notes
