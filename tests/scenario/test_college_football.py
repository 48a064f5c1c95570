"""The bundled stadium against the paper."""

import re

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from experiments import paper
from simstadium.scenario.loading import BUNDLED_SCENARIOS
from tests.worlds import shared_file


def test_it_has_the_papers_size(stadium):
    sizes = (
        len(stadium.seat_categories),
        len(stadium.games),
        len(stadium.segments),
        stadium.customers,
    )
    assert sizes == (21, 6, 6, 24_484)
    seats = pd.Series(
        [s.capacity for s in stadium.seat_categories],
        [s.price_point for s in stadium.seat_categories],
    )
    for point, (percent, *prices) in paper.PRICE_POINTS.items():
        assert 100 * seats[point].sum() / seats.sum() == pytest.approx(percent, abs=0.01)
        assert list(stadium.prices[point].values()) == prices


def test_simulated_purchases_reach_table_3_within_3_percent(stadium):
    runs = 10
    bought = ss.simulate(stadium, runs=runs, events=True).events.query("event == 'bought'")
    ours = bought.groupby("segment")[["price", "quantity"]].mean()
    ours["games"] = bought.groupby("segment").size() / runs / paper.TABLE_3["size"]
    misses = (ours / paper.TABLE_3[ours.columns] - 1).stack().dropna()
    assert len(misses) == 15
    assert misses.abs().max() < 0.03


def test_the_two_target_gains_are_within_a_point(stadium):
    assert ss.optimize(stadium, "tiered").gain == pytest.approx(-0.0470, abs=0.01)
    gain = ss.evaluate(stadium, paper.figure_prices(5)).revenue / ss.evaluate(stadium).revenue - 1
    assert gain == pytest.approx(0.0762, abs=0.01)


@pytest.mark.parametrize("figure", [5, 6])
def test_the_figures_prices_match_the_reference_files(stadium, figure):
    reference = ss.load_prices(stadium, shared_file(f"paper/prices-figure-{figure}.csv"))
    pd.testing.assert_frame_equal(ss.load_prices(stadium, paper.figure_prices(figure)), reference)


def test_calibrated_effects_keep_the_papers_ranges_and_order(stadium):
    for segment in stadium.segments:
        utility, direction = segment.utility, segment.utility.direction
        assert sum(share for size, share in segment.quantity.items() if size % 2 == 0) > 0.75
        assert all(abs(effect) <= 0.8 for effect in utility.quantity.values())
        if segment.name != "Employees":
            assert all(-3.5 <= effect < 0 for effect in direction.values())
        assert direction.get("North", 1) > direction.get("South", 0)
        if utility.game:
            games = np.array(list(utility.game.values()))
            assert (np.diff(games) < 0).all()
            for effects in (games, games - games.mean()):
                assert effects.min() >= -3 and effects.max() <= 5
            assert "A1" not in utility.game or games[0] - games[1] > 1


def test_every_number_is_marked():
    text = (BUNDLED_SCENARIOS / "college-football.toml").read_text(encoding="utf-8")
    lines = text.split("[[segments]]", 1)[1].splitlines()
    numbers = [line for line in lines if re.search(r"= .*\d", re.sub('".*?"', "", line))]
    assert len(numbers) > 40
    assert [
        line for line in numbers if not re.search("# .*(published|calibrated|assumed)", line)
    ] == []
