"""Doubts, and the policy that is cautious about them."""

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import simstadium as ss
from simstadium.evaluation.uncertainty import doubted_markets
from simstadium.scenario import market_of
from simstadium.scenario.demand import UnconstrainedDemand
from simstadium.scenario.uncertainty import may_like_high_prices
from tests.report.samples import lead, words
from tests.worlds import all_large, clubs, costly, segment, world

BOUNDS = {"max_change": 0.25}
UNCAPPED = ss.load_policy("recommended").to_dict()
del UNCAPPED["constraints"]["max_season_increase"]  # With one game, it would cap that game.


def one_game(slope, doubt=0.0, price=40.0, size=100_000):
    """Few of the fans buy, so the elasticity is nearly the slope times the price."""
    fans = segment(size=size, utility={"price": slope, "keenness": -6 - slope * price})
    doubts = [
        {"name": "the slope", "kind": "prior", "names": ["Fans: price"], "standard_errors": [doubt]}
    ]
    return world(fans, seats=[("Floor", 10_000, price)]) | {"doubts": doubts}


def test_the_interval_is_that_of_the_stated_doubt():
    optimum = ss.optimize(one_game(-0.01, doubt=0.3), {"constraints": BOUNDS})
    slopes = 0.01 * np.exp(0.3 * stats.norm.ppf([0.975, 0.025]))
    assert optimum.gain_interval == pytest.approx(1.25 * np.exp(-10 * slopes) - 1, abs=0.003)
    assert optimum.doubts["doubt"].tolist() == ["the slope"]


def test_prices_rise_where_that_is_safe_and_stay_where_it_is_not():
    sure, unsure = (ss.optimize(one_game(-0.018, doubt), UNCAPPED) for doubt in (0.05, 0.5))
    assert sure.prices["price"][0] == 50 and sure.gain_interval[0] > 0
    assert unsure.prices["price"][0] == 40 and unsure.gain == 0
    assert "changes nothing" in unsure.notes[0]
    bold = ss.optimize(one_game(-0.018, 0.5), {"constraints": BOUNDS})
    assert bold.mean_gain > 0 > bold.gain_interval[0]


def test_caution_stops_where_the_bad_cases_would_begin_to_lose():
    optimum = ss.optimize(one_game(-0.0153, 0.2), UNCAPPED)
    assert 40 < optimum.prices["price"][0] < 50
    assert 0 <= np.sort(optimum.gain_draws)[:5].mean() < 0.004


def test_a_change_that_earns_next_to_nothing_is_not_made():
    content = one_game(-0.0238, price=40.4)
    content["games"].append({"name": "Derby"})
    content["prices"]["Floor"]["Derby"] = 20.0
    prices = ss.optimize(content, UNCAPPED).prices["price"]
    assert prices[:2].tolist() == [40.4, 25]
    assert ss.optimize(content, {"constraints": BOUNDS}).prices["price"][0] > 42


def test_the_report_says_when_to_change_nothing(text_page):
    study = ss.study(one_game(-0.018, 0.5, size=2_000), ["recommended"], runs=2)
    assert lead(text_page(study.tables)).startswith("Keep today's prices")
    assert "keep today's prices" in str(study)


@all_large()
@given(clubs(customers=300, seats=200))
@costly(6)
def test_recommended_prices_keep_their_promises(content):
    optimum, today = ss.optimize(content, "recommended"), ss.load_prices(content)
    change = optimum.prices["price"] / today["price"] - 1
    assert (
        change.abs().max() <= 0.25 + 1e-9 and change[today["game"] == "season"].max() <= 0.1 + 1e-9
    )
    assert ((optimum.prices["price"] % 1 == 0) | (change.abs() < 1e-9)).all()
    assert np.sort(optimum.gain_draws)[:5].sum() > -1e-12 < optimum.mean_gain
    new, old = (
        t.pivot(index="game", columns="seat_category", values="price")
        for t in (optimum.prices, today)
    )
    kept = new.drop("season").sum() * old.loc["season"] / old.drop("season").sum()
    assert (new.loc["season"] - kept).abs().max() <= 0.5 + 1e-6
    for before, after in zip(
        old.drop("season").to_numpy(), new.drop("season").to_numpy(), strict=True
    ):
        assert not (np.greater.outer(before, before) & np.less.outer(after, after)).any()


def test_rivals_of_the_papers_model_sell_today_what_it_sells(tiny):
    market = market_of(tiny)
    rivals = list(doubted_markets(market))
    for rival in rivals:
        for number, (ours, theirs) in enumerate(
            zip(market.scenario.segments, rival.scenario.segments, strict=True)
        ):
            wanted = ours.size * UnconstrainedDemand(market, number).shares()
            assert theirs.size * UnconstrainedDemand(rival, number).shares() == pytest.approx(
                wanted, rel=0.01
            )
    assert np.mean([each.scenario.segments[0].has_outside_option for each in rivals]) == 0.5
    assert np.mean([may_like_high_prices(each.scenario.segments[1]) for each in rivals]) == 0.5


def holders():
    utility = {"price": -0.01, "season": 1.0, "held": np.log(4)}
    content = world(
        segment("Holders", "season", 1000, holders={"Floor": 1}, utility=utility),
        seats=[("Floor", 2000, 100.0)],
    )
    return content | {"doubts": [{"name": "none", "names": ["season"], "standard_errors": [0]}]}


def test_lost_holders_and_their_later_payments_stand_apart_from_the_gain():
    optimum = ss.optimize(holders(), {"constraints": {"max_change": 0.1}})
    renewing = 1 / (1 + np.exp(0.1) / 4)  # At 110, against 80% at 100.
    assert optimum.gain == pytest.approx(1.1 * renewing / 0.8 - 1)
    assert optimum.holders_lost == pytest.approx(1000 * (0.8 - renewing))
    later = sum(0.8**season for season in range(1, 6))
    assert optimum.later_revenue_lost == pytest.approx(optimum.holders_lost * 100 * later)


def test_a_policy_that_counts_later_seasons_charges_holders_less():
    wide = {"max_change": 0.9}
    found = [ss.optimize(holders(), {"later_seasons": n, "constraints": wide}) for n in (0, 10)]
    prices = np.arange(10, 190.01, 0.01)
    value = (prices + 100 * sum(0.8**n for n in range(1, 11))) / (1 + np.exp(0.01 * prices - 1) / 4)
    assert found[0].prices["price"].iloc[-1] == 190
    assert found[1].prices["price"].iloc[-1] == pytest.approx(prices[value.argmax()], abs=0.5)


def test_a_studys_report_opens_with_the_advice(full_study, text_page):
    page, row = text_page(full_study.tables), full_study.table.iloc[-1]
    assert "policy recommended" in lead(page) and f"{row.gain_low:+.1%} to" in lead(page)
    assert "The largest source of uncertainty is" in words(page) and "holders" in words(page)
    assert str(full_study).startswith("Policy recommended")
    assert str(full_study).count("the paper") == 6


def test_the_made_up_club_says_so_and_is_evaluated_rightly():
    club = ss.load_scenario("professional-club")
    assert "made up" in club.note and len({game.date for game in club.games}) == 41
    assert ss.evaluate(club).revenue == pytest.approx(ss.simulate(club, runs=30).revenue, rel=0.005)


@pytest.mark.parametrize(
    ("doubt", "message"),
    [
        (
            {"names": ["Fan: price"]},
            'doubts\\["d"\\].names: unknown term "Fan: price". Did you mean',
        ),
        ({"rivals": [{"chance": 0.7, "shifts": [1]}] * 2}, "the chances sum to 1.4"),
        ({"rivals": [{"chance": 0.5, "shifts": [1, 2]}]}, "Give 1 numbers"),
    ],
)
def test_a_bad_doubt_is_refused(doubt, message):
    doubts = [{"name": "d", "names": ["price"], "standard_errors": [0.1]} | doubt]
    with pytest.raises(ss.InputError, match=message):
        ss.load_scenario(one_game(-0.01) | {"doubts": doubts})
