"""The verdict on fits to a small club, whose sales are drawn here and then spoilt in known ways."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import simstadium as ss
from simstadium.calibration.raw_response import raw_response
from tests.calibration.offices import Read, write
from tests.report.samples import words

ZONES, BASE = ["Front", "Middle", "Back"], np.array([60.0, 40.0, 25.0])
GAMES, APPEAL = list("ABCDEF"), np.linspace(0.9, -0.9, 6)
FANS = 1200


def season(year, rng, slope=-1.8, appeal=APPEAL, fans=FANS):
    """Sales and prices. Each price is set at random, and log orders follow its log by `slope`."""
    prices = (BASE * rng.choice([0.8, 1, 1.25], (6, 3))).round()
    utility = np.pad(appeal[:, None] - 2 + slope * np.log(prices / BASE), [(0, 0), (0, 1)])
    orders = rng.multinomial(fans, softmax(utility, axis=1))[:, :3]
    game, zone = np.divmod(np.arange(18), 3)
    cells = pd.DataFrame({"year": year, "game": np.array(GAMES)[game], "price": prices.ravel()})
    cells["price_point"] = np.array(ZONES)[zone]
    sales = cells.loc[cells.index.repeat(orders.ravel())].rename(columns={"price_point": "section"})
    return sales.assign(quantity=2, customer_id=np.arange(len(sales)) + 10_000 * year), cells


def exports(folder, seed=0, years=(2024, 2025), last=None, paid=1, **every):
    rng = np.random.default_rng(seed)
    seasons = [season(y, rng, **every | ((y == years[-1] and last) or {})) for y in years]
    sales, prices = (pd.concat(each) for each in zip(*seasons, strict=True))
    sales["price"] *= np.where(rng.random(len(sales)) < 0.4, paid, 1)
    seats = pd.DataFrame({"section": ZONES, "price_point": ZONES, "capacity": 3000})
    games = pd.concat(pd.DataFrame({"game": GAMES, "year": y, "rating": APPEAL}) for y in years)
    return write(folder, games=games, transactions=sales, prices=prices, seats=seats)


def faults(fit):
    return {(fault.check, fault.grade) for fault in fit.scenario.verdict.faults}


def test_a_good_fit_is_sound_and_says_what_that_rests_on(tmp_path):
    fit = ss.fit(exports(tmp_path), validate=False, out=tmp_path / "out" / "club.toml")
    assert fit.verdict == "sound", fit.reasons
    sales = pd.read_csv(tmp_path / "transactions.csv")
    before, last = sales.eval("price * quantity").groupby(sales["year"]).sum()
    said = " ".join(fit.reasons)
    assert f"against {last:,.0f})" in said and f"which was {abs(before / last - 1):.1%} too" in said
    assert "Game by game" in said and "elasticity" in said and "holds 100.0%" in said
    assert ss.load_scenario(tmp_path / "out" / "club.toml").verdict == fit.scenario.verdict
    page = words((tmp_path / "out" / "club-report.html").read_text(encoding="utf-8"))
    assert page.index("The fit is sound") < page.index("How fans respond")
    assert all(reason in str(fit) for reason in fit.reasons)


@pytest.mark.parametrize(
    ("spoilt", "fault"),
    [
        ({"last": {"fans": FANS // 2}}, ("forecast", "unsound")),
        ({"slope": 0.8}, ("elasticity", "unsound")),
        pytest.param({"years": (2025,)}, ("forecast", "weak"), marks=pytest.mark.long),
        pytest.param(
            {"last": {"appeal": APPEAL[::-1]}},
            ("forecast by game", "unsound"),
            marks=pytest.mark.long,
        ),
        pytest.param({"last": {"fans": FANS * 2}}, ("forecast", "unsound"), marks=pytest.mark.long),
        pytest.param({"slope": -12}, ("elasticity", "unsound"), marks=pytest.mark.long),
        pytest.param({"paid": 0.5}, ("revenue held", "weak"), marks=pytest.mark.long),
    ],
)
def test_each_fault_is_named_with_its_remedy(tmp_path, spoilt, fault):
    fit = ss.fit(exports(tmp_path, **spoilt), validate=False)
    assert fault in faults(fit), fit.reasons
    assert fit.verdict == fault[1] and fit.scenario.verdict.faults[0].remedy


def test_revenue_outside_the_model_is_measured_and_its_warning_kept(tmp_path):
    restricted = {"segments": {"Single games": {"price_points": ["Back"]}}}
    fit = ss.fit(exports(tmp_path, years=(2025,)), restricted, validate=False)
    sales = pd.read_csv(tmp_path / "transactions.csv")
    share = sales.query("section == 'Back'")["price"].sum() / sales["price"].sum()
    assert fit.verdict == "unsound" and f"holds {share:.1%}" in fit.reasons[0]
    assert any("outside the model" in each for each in fit.scenario.verdict.warnings)


@pytest.mark.long
def test_exports_that_hide_which_seats_were_left_are_weak(tmp_path):
    sales = pd.read_csv(exports(tmp_path) / "transactions.csv")
    most = sales.groupby(["section", "year", "game"])["quantity"].sum().groupby("section").max()
    write(tmp_path, seats=most.reset_index(name="capacity").assign(price_point=most.index))
    assert ("seats left", "weak") in faults(ss.fit(tmp_path, validate=False))
    (tmp_path / "seats.csv").unlink()
    assert ("seats left", "weak") in faults(ss.fit(tmp_path, validate=False))


@pytest.mark.long
def test_the_papers_model_is_unsound_if_fans_seem_to_like_high_prices(tmp_path):
    fit = ss.fit(exports(tmp_path, years=(2025,), slope=0.8), {"model": "paper"}, validate=False)
    assert {("elasticity", "unsound"), ("forecast", "weak")} <= faults(fit)


@settings(max_examples=3)
@given(seed=st.integers(0, 99), slope=st.floats(-3, 1))
def test_the_raw_response_finds_the_true_slope(tmp_path_factory, seed, slope):
    folder = exports(tmp_path_factory.mktemp("club"), seed, (2025,), slope=slope)
    found = raw_response(Read(folder).history.records)
    assert found.slope == pytest.approx(slope, abs=0.7) and found.least < found.slope
