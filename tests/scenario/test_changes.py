"""A change by path does what it says, or is refused."""

import pytest

import simstadium as ss
from simstadium.runs.sweeping.cells import FileBundle
from simstadium.scenario.changes import changed
from tests.worlds import segment, world

CHANGES = {"size": 5, "window": [3, 4], "quantity": {"3": 1.0}}


def listed(tmp_path, rows="Fans,0,2\nFans,1,2"):
    (tmp_path / "list.csv").write_text(f"segment,day,quantity\n{rows}\n")
    sure = {"party": 1, "utility": {"game": {"G": 60}}}
    content = world(segment(size=9, **sure), segment("Others", size=1, **sure))
    return content | {"applicants": str(tmp_path / "list.csv")}


@pytest.mark.parametrize("key", CHANGES)
@pytest.mark.parametrize("name", ["Fans", "*"])
def test_a_change_that_an_applicant_list_would_undo_is_refused(tmp_path, name, key):
    scenario, path, value = listed(tmp_path), f"segments.{name}.{key}", CHANGES[key]
    problem = rf"segments.Fans.{key}: the applicant list list.csv"
    for place, given in (("set", value), ("vary", [value])):
        with pytest.raises(ss.InputError, match=f"the sweep: {place}: {problem}"):
            ss.sweep({"scenario": scenario, place: {path: given}})
    with pytest.raises(ss.InputError, match=f"the plan: set: {problem}"):
        ss.stress(scenario, {"set": {path: value}})
    with pytest.raises(ss.InputError, match=rf'cases\["more"\]: set: {problem}'):
        ss.stress(scenario, {"cases": [{"name": "more", "set": {path: value}}]})


def test_what_an_applicant_list_leaves_open_can_be_changed(tmp_path):
    scenario = listed(tmp_path, "Fans,0,2\nFans,1,")

    def seats(vary, **fixed):
        table = ss.sweep({"scenario": scenario, "vary": vary, "set": fixed}).table
        return table["seats_sold"].round(3).tolist()

    assert seats({"segments.Others.size": [4]}) == [4, 7]
    assert seats({"segments.Fans.quantity": [{"3": 1.0}]}) == [4, 6]
    assert seats({"segments.Fans.size": [5]}, applicants="none") == [10, 6]


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("sale.rules.1.settings.size", 0.3, 0.375),
        ("sale.rules.1.settings.seats.share", 1, 1.25),
        ("sale.rules.1.settings.steps", 8, 10),
        ("prices.room.capacity", 9, 11.25),
        ("segments.size.utility.price", -0.1, -0.125),
        ("segments.size.size", 9, 11),
        ("segments.size.ticket_limit.G", 3, 4),
        ("sale.box_office.room", 9, 11),
        ("sale.brokers.1.tickets", 9, 11),
    ],
)
def test_the_format_says_what_is_a_count_and_names_do_not(path, old, new):
    def holding(value):
        content = {"segments": [{"name": "size"}], "sale": {"rules": [{}], "brokers": [{}]}}
        return changed(content, {path: value}, "the test")

    for scaled in (path, path.partition(".")[0]):
        assert repr(changed(holding(old), {scaled: {"times": 1.25}}, "")) == repr(holding(new))


def test_a_policys_counts_stay_whole():
    policy, times = {"later_seasons": 3, "spend_per_head": 3}, {"*": {"times": 1.25}}
    assert changed(policy, times, "", ss.Policy) == {"later_seasons": 4, "spend_per_head": 3.75}


def test_a_rules_setting_is_not_taken_for_a_file(tmp_path):
    rules = [{"rule": "sales-pace", "settings": {"manifest": "north"}}]
    assert FileBundle().packing("sale.rules", rules, tmp_path) == rules
    assert FileBundle().packing("sale.rules.1.settings.applicants", "all", tmp_path) == "all"
