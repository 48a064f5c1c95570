"""A study's report names every game and reads on paper, however long the season."""

import datetime
from dataclasses import replace
from itertools import pairwise

import pytest

import simstadium as ss
from simstadium.report.figures import policies
from tests.report.samples import words

TEAMS = ["Portland Trail Blazers", "Ajax", "Miami Heat"]
POINTS = ["Courtside Club", "Lower Centre", "Upper Side", "Family Stand"]


def study_of(count, categories=()):
    """Study made-up changes, which differ for every game or for every category."""
    start, kinds = datetime.date(2026, 10, 1), len(categories) or count
    games = [
        {"name": f"G{n}", "opponent": TEAMS[n % 3], "date": start + datetime.timedelta(2 * n)}
        | ({"category": categories[n % kinds]} if categories else {})
        for n in range(count)
    ]
    priced = [game.get("category", game["name"]) for game in games]
    fans = {"name": "Fans", "channel": "public", "size": 20, "quantity": {1: 1.0}}
    club = {
        **{"currency": "USD", "sale_opens": "2026-09-01", "games": games},
        "seat_categories": [{"name": p, "price_point": p, "capacity": 10} for p in POINTS],
        "prices": {point: dict.fromkeys(priced, 100) for point in POINTS},
        "segments": [fans | {"utility": {"price": -0.01}}],
    }

    def new(scenario):
        today = ss.load_prices(scenario).query("game != 'season'")
        return today.assign(price=[80.0 + int(game[1:]) % kinds for game in today["game"]])

    return ss.study(club, [new], runs=2).tables


def overlaps(ax, axis):
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in getattr(ax, f"get_{axis}ticklabels")()]
    return any(first.overlaps(second) for first, second in pairwise(boxes))


@pytest.mark.parametrize("count", [6, 16, 81])
def test_the_heat_map_names_each_game_and_nothing_is_overprinted(count):
    parts = policies.price_changes_in_parts(replace(study_of(count), recommended="new"))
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
