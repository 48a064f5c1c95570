import pandas as pd
import pytest

import simstadium as ss
from tests.simulation.process.sales import event, fan

RUSH = event(fan("Fans", size=12), capacity=20, box_office={"sessions": 2, "browse_minutes": 10})


def test_a_case_that_changes_nothing_differs_by_exactly_nothing(tiny):
    sale = {"box_office": {"sessions": 1, "browse_minutes": 900, "patience_minutes": 500}}
    result = ss.stress(tiny, {"sale": sale, "cases": [{"name": "same"}]}, runs=5)
    table = result.table
    assert "Case same changed no result" in result.notes[-1]
    assert table["revenue_high"][1] > table["revenue_low"][1]
    assert (table.filter(regex="_change|gain").fillna(0) == 0).all(axis=None)


def test_changes_are_paired_differences_of_what_simulate_gives(tiny):
    sale = {"carts": {"abandon": 0.3}}
    case = ss.stress(tiny, {"cases": [{"name": "carts", "sale": sale}]}, runs=30).table.iloc[1]
    ours, theirs = (ss.simulate(s, runs=30).run_revenues for s in (tiny | {"sale": sale}, tiny))
    differences = pd.Series(ours - theirs)
    assert case["revenue_change"] == pytest.approx(differences.mean())
    margin = case["revenue_change_high"] - case["revenue_change"]
    assert margin == pytest.approx(2.04523 * differences.sem(), rel=1e-5)


def test_access_is_by_segment_and_decile():
    fans = [fan(name, minute, size=10) for name, minute in (("Early", 0), ("Late", 5))]
    access = ss.stress(event(*fans, capacity=12), {}, runs=2).access.set_index("group")
    assert access["bought"].to_dict() == {"Early": 1, "Late": 0.2} | {
        str(decile): float(decile <= 6) for decile in range(1, 11)
    }


def test_the_worst_hour_shows_an_outage_that_the_whole_sale_hides():
    """Two of 102 come 10 and 20 minutes into the outage, and wait 80 and 70."""
    scenario = event(fan("Ann", 70), fan("Bob", 80), fan("Rest", 600, size=100), capacity=200)
    outage = {"name": "outage", "sale": {"outages": [{"minute": 60, "minutes": 90}]}}

    def limited(**at_most):
        return ss.stress(scenario, {"limits": {"at_most": at_most}, "cases": [outage]}, runs=1)

    whole, hourly = limited(wait_95=10), limited(wait_95=10, worst_hour_wait_95=10)
    assert whole.table["worst_hour_wait_95"].tolist() == pytest.approx([0, 79.5])
    assert whole.passed and "in its worst hour that wait is 79.5 minutes" in whole.notes[-1]
    assert not hourly.passed and "worst hour" not in "".join(hourly.notes)


def test_the_worst_hours_losses_are_those_of_any_sixty_minutes():
    minutes_and_sizes = (0, 1), (50, 2), (70, 3), (110, 1), (300, 4), (500, 9)
    fans = [fan(f"At {minute}", minute, size=size) for minute, size in minutes_and_sizes]
    sale = {"outages": [{"minutes": 400}], "box_office": {"patience_minutes": 0}}
    row = ss.stress(event(*fans, **sale), {}, runs=1).table.iloc[0]
    assert (row["lost"], row["worst_hour_lost"]) == (11, 5)


def test_the_least_capacity_is_the_one_worked_out_by_hand():
    """Twelve at once, for ten minutes each: c sessions leave the last waiting 10(12/c - 1)."""
    slow = {"name": "slow", "sale": {"box_office": {"browse_minutes": 20}}}
    hopeless = {"name": "hopeless", "sale": {"outages": [{"minutes": 30}]}}
    plan = {"limits": {"at_most": {"wait_95": 21}}, "cases": [slow, hopeless]}
    result = ss.stress(RUSH, plan, runs=1, find_capacity=True)
    assert result.table["wait_95"].tolist() == pytest.approx([50, 100, 80])
    assert result.table["least_sessions"].tolist() == [4, 6, pd.NA] and not result.passed


def test_the_least_capacity_comes_with_what_it_loses():
    sale = {"box_office": {"patience_minutes": 0}}
    plan = {"sale": sale, "limits": {"at_most": {"wait_95": 1}}}
    found = ss.stress(RUSH, plan, runs=1, find_capacity=True).table.filter(like="least").iloc[0]
    assert found.tolist() == pytest.approx([1, 11, -11 / 12])


def test_limits_that_the_undisturbed_sale_cannot_be_said_to_break():
    case = {"name": "more", "set": {"segments.Fans.size": 15}}
    limits = {"at_least": {"sell_out_minutes": 30, "gain": 0.2}}
    assert ss.stress(RUSH, {"limits": limits, "cases": [case]}, runs=1).passed


def test_a_case_changes_the_plans_broker_and_may_have_no_customers():
    more = {"name": "more", "sale": {"brokers": [{"accounts": 3}]}}
    nobody = {"name": "nobody", "set": {"segments.Fans.size": 0, "sale.brokers": "none"}}
    plan = {"sale": {"brokers": [{"accounts": 1, "tickets": 2}]}, "cases": [more, nobody]}
    assert ss.stress(RUSH, plan, runs=1).table["seats_sold"].tolist() == [14, 18, 0]


@pytest.mark.parametrize(
    ("limits", "more", "each"),
    [
        ([2], {}, 2),
        ([{"G": 2}], {}, 2),
        ([2, 3], {}, 3),
        ([2, None], {}, 8),
        ([2], {"channel": "public"}, 2),
        ([2], {"segment_limits": False}, 8),
    ],
)
def test_a_brokers_accounts_keep_to_the_segments_limits(limits, more, each):
    fans = [fan(f"Fans {n}", size=1, ticket_limit=limit) for n, limit in enumerate(limits)]
    case = {"name": "brokers", "sale": {"brokers": [{"accounts": 3, **more}]}}
    found = ss.stress(event(*fans, capacity=100), {"cases": [case]}, runs=1).table.iloc[1]
    assert found["broker_share"] * found["seats_sold"] == pytest.approx(3 * each)


def test_workers_change_nothing(tiny):
    plan = {"cases": [{"name": "carts", "sale": {"carts": {"abandon": 0.3}, "seats": {}}}]}
    one, two = (ss.stress(tiny, plan, runs=6, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    pd.testing.assert_frame_equal(one.access, two.access, check_exact=True)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"sale": {"outage": []}}, r'cases\["bad"\].*outage.*outages'),
        ({"sale": {"outages": [{"minutes": -1}]}}, r'cases\["bad"\].*outages.*minutes'),
        ({"sale": {"carts": {"abandon": 30}}}, r"carts.abandon"),
        ({"sale": {"allotments": [{"name": "V", "seats": 21}]}}, "has only 20"),
        ({"sale": {"brokers": [{"accounts": 1, "games": ["H"]}]}}, '"H"'),
        ({"sale": {"rules": [{"rule": "missing.py"}]}}, "missing.py"),
        ({"set": {"segments.Fan.size": 3}}, '"Fan".*"Fans"'),
        ({"limits": {"at_most": {"wait95": 3}}}, "wait95.*wait_95"),
        ({"limits": {"at_most": {"stranded_singles": 3}}}, "needs seats"),
        ({"limits": {"at_most": {"broker_share": 5}}}, "a fraction"),
        ({"sale": {"public_share": 0.2}}, 'no segment has channel "public"'),
        ({"sale": {"box_office": {"sesions": "none"}}}, '"sesions".*"sessions"'),
        ({"set": {"segmnts.Fans.window": "none"}}, '"segmnts".*"segments"'),
        ({"name": "good"}, "good"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_runs(tmp_path, case, message):
    plan = {"cases": [{"name": "good"}, {"name": "bad"} | case]}
    with pytest.raises(ss.InputError, match=message):
        ss.stress(RUSH, plan, out=tmp_path / "out", progress=lambda *_: pytest.fail("It ran."))
    assert not (tmp_path / "out").exists()
