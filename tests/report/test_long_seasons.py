"""A study's report names every game and reads on paper, however long the season."""

from itertools import pairwise

import pytest

import simstadium as ss
from simstadium.report.figures import policies
from tests.report.samples import POINTS, study_of, words


def overlaps(ax, axis):
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in getattr(ax, f"get_{axis}ticklabels")()]
    return any(first.overlaps(second) for first, second in pairwise(boxes))


@pytest.mark.parametrize("count", [6, 16, 81])
def test_the_heat_map_names_each_game_and_nothing_is_overprinted(count):
    parts = policies.price_changes_in_parts(study_of(count))
    labels = {
        " ".join(label.get_text().split())
        for ax in parts
        for label in (*ax.get_xticklabels(), *ax.get_yticklabels())
    }
    assert len(labels) == count + 1 + len(POINTS) and "Portland Trail Blazers, 1 Oct" in labels
    for ax in parts:
        assert not (overlaps(ax, "x") or overlaps(ax, "y") or overlaps(ax.figure.axes[1], "y"))
        assert ax.figure.get_figheight() < 9.5 and ax.get_position().height > 0.5


def test_categories_keep_their_names_and_sums_their_currency(text_page):
    study = study_of(20, ["Marquee", "Value"])
    headings = ss.plot.price_changes(study, policy="new").get_xticklabels()
    assert {label.get_text() for label in headings} >= {"Category\nMarquee", "Category\nValue"}
    text = words(text_page(study))
    assert "Category Value: Ajax, 3 Oct; Portland Trail Blazers, 7 Oct;" in text
    assert "$81.00 today $100.00" in text and "G1" not in text


def test_seats_without_a_layout_are_bars_and_not_a_pie():
    ax = ss.plot.stadium(study_of(2), policy="new")
    assert [bar.get_width() for bar in ax.patches] == [10] * 4 and not ax.collections
    assert [text.get_text() for text in ax.texts] == ["$80"] * 4
