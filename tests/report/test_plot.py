from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

import simstadium as ss
from tests.report.samples import NAMES, svg_texts
from tests.worlds import DATA

OTHER_KINDS = {
    "frontier": "frontier",
    "pace": "forecast",
    **dict.fromkeys(["access", "cases", "filling", "inventory", "queue"], "stress"),
    **dict.fromkeys(["heat_map", "tornado"], "sweep"),
    **dict.fromkeys(["zoning", "zoning_gains"], "zoning"),
}
NAMING_GAMES = {"effects", "price_changes", "prices", "revenue_changes", "sell_through"}


@pytest.fixture(scope="module")
def study(saved):
    return ss.load_results(saved("study"))


@pytest.mark.parametrize("name", [name for name in ss.plot.__all__ if name != "save"])
def test_each_figure_gives_its_data_draws_on_given_axes_and_saves(saved, name, tmp_path):
    draw, folder = getattr(ss.plot, name), saved(OTHER_KINDS.get(name, "study"))
    table = draw(folder, data=True)
    assert isinstance(table, pd.DataFrame) and table.select_dtypes("number").notna().any(axis=None)
    ax = Figure(figsize=(6, 4)).subplots()
    assert draw(ss.load_results(folder), ax) is ax
    assert ax.has_data() or all(panel.has_data() for panel in ax.child_axes or [ax])
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        ss.plot.save(ax, path := tmp_path / f"figure.{kind}", dpi=30)
        assert path.read_bytes().startswith(start)
    if name in NAMING_GAMES:
        assert any(NAMES[0] in (text or "") for text in svg_texts(path.read_bytes()))


def test_an_empty_figure_serves_as_axes(study, tmp_path):
    figure = Figure()
    assert ss.plot.gains(study, ax=figure) is figure.axes[0]
    ss.plot.save(figure, tmp_path / "gains.svg")
    with pytest.raises(ss.InputError, match=r"figure.axes\[0\]"):
        ss.plot.gains(study, figure)


@pytest.mark.parametrize(
    ("call", "fix"),
    [
        (lambda study: ss.plot.prices(study, "optimal"), "by name; prices has policy="),
        (lambda study: ss.plot.gains(study, Figure().subplots(2)), "Give one"),
        (lambda study: ss.plot.save("a.png", Figure().subplots()), "axes and then a file name"),
        (lambda study: ss.plot.save(study.results, "a.png"), "axes and then a file name"),
        (lambda study: ss.plot.save(Figure(), "a.png", dpi=0), "dpi: 0"),
        (lambda study: ss.plot.tornado(study), "of a sweep"),
        (lambda _: ss.plot.effects(ss.evaluate(DATA / "tiny.toml")), "the scenario itself"),
    ],
)
def test_wrong_arguments_are_told_the_fix(study, call, fix):
    with pytest.raises(ss.InputError, match=fix):
        call(study)


def test_a_sweep_figure_with_nothing_to_show_is_refused(saved):
    sweep = ss.load_results(saved("sweep"))
    with pytest.raises(ss.InputError, match="nothing to rank"):
        ss.plot.tornado(replace(sweep, ranking=sweep.ranking[:0]))
    with pytest.raises(ss.InputError, match="two different"):
        ss.plot.heat_map(sweep, x="policy", y="policy")


def test_effects_take_a_scenario_however_it_is_given(tiny):
    for given in (tiny, DATA / "tiny.toml", ss.load_scenario(tiny)):
        assert ss.plot.effects(given, data=True)["effect"].tolist() == [3, 0.5, 4]
    assert "A1" in set(ss.plot.effects("college-football", data=True)["game"])


def test_of_41_games_those_with_equal_changes_share_a_column(study):
    games = [*(f"G{number}" for number in range(41)), "season"]
    today = pd.DataFrame({"price_point": "P", "seat_category": "S", "game": games})
    today["price"] = range(10, 52)
    new = today.assign(price=today["price"] * ([1.1] * 30 + [0.9] * 10 + [1, 1.1]))
    many = replace(study, prices={"current": today, "new": new})
    ax = ss.plot.price_changes(many, policy="new")
    labels = [label.get_text() for label in ax.get_xticklabels()][::-1]
    assert labels == ["G40", "G30 and 9\nmore", "G0 and 29\nmore", "Season"]
    assert [text.get_text() for text in ax.texts] == ["+0%", "-10%", "+10%", "+10%"]
