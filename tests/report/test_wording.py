"""What the reports tell a reader who stops at the top."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from simstadium.report import stress_tables, study_tables, sweep_tables
from simstadium.report.tables import price_changes
from simstadium.runs import caveats_of
from tests.report.samples import NAMES, figure_texts, lead, words
from tests.worlds import DATA


def test_a_policy_that_gains_only_with_its_spending_is_not_passed_over(plain, text_page):
    beer = {"name": "beer", "spend_per_head": 150, "constraints": {"max_season_increase": 0.1}}
    study = ss.study(plain, [beer], runs=2)
    today, new = (each.by_game["tickets"] @ [1, 1, 1, 1, 4] for each in study.simulations.values())
    tickets, spending = np.diff(study.table["simulated_revenue"])[0], 150 * (new - today)
    assert tickets < 0 < tickets + spending
    opening = lead(text_page(study.tables))
    assert "Keep today's" not in opening
    assert f"beer gains {tickets + spending:,.0f} a season: {tickets:,.0f} in tickets" in opening


def test_the_recommended_policy_is_counted_with_a_rivals_spending_too(saved):
    study = ss.load_results(saved("study"))
    assert study.best == "optimal" and not list(study_tables.spend_sentences(study))
    own, rival = study_tables.spend_sentences(replace(study, spends={"tiered": 5}))
    assert "policy tiered" in own and rival.startswith("Counted the same way, policy optimal")


def test_todays_prices_stand_under_the_new_where_they_fit():
    def first_price(today):
        games = [*map(str, range(len(today))), "season"]
        new = pd.DataFrame({"price_point": "P", "seat_category": "S", "game": games, "price": 9.0})
        table, _ = study_tables.price_list(price_changes(new, new.assign(price=[*today, 1.0])))
        return table.iloc[0, 1:-1].tolist()

    assert first_price([5, 5, 7]) == ["9.00\ntoday 5.00", "9.00\ntoday 7.00"]
    assert first_price(range(41)) == ["9.00"]


def test_a_frontier_warns_of_extreme_prices_and_does_not_headline_ruin(saved):
    page = (saved("frontier") / "report.html").read_text()
    assert ss.load_results(saved("frontier")).results["gain"].iloc[-1] < -0.9
    assert "-9" not in lead(page) and "give up most of the revenue" in lead(page)
    assert "Point 2 moves prices by -100%" in words(page)


def test_a_sweep_names_price_sensitivity_and_leads_with_intervals(saved):
    sweep = ss.load_results(saved("sweep"))
    columns = list(sweep_tables.formatted_cells(sweep, 1))
    assert columns[:5] == ["Cell", "Policy", "Revenue", "Gain", "Donors: price sensitivity times"]
    best = sweep.varied.query("policy != 'current'").sort_values("gain").iloc[-1]
    interval = f"{best.gain:+.2%} (95% interval {best.gain_low:+.2%} to {best.gain_high:+.2%})"
    assert interval in lead((saved("sweep") / "report.html").read_text())


def test_sampling_noise_is_not_shown_as_an_effect(tiny, text_page):
    vary = {
        "segments.Donors.utility.price": {"times": {"low": 0.5, "high": 1.5}},
        "segments.Parents.window": {"plus": {"low": 0, "high": 0.001}},
    }
    sweep = ss.sweep({"scenario": tiny, "design": "sobol", "points": 16, "vary": vary}).tables
    assert (sweep.ranking["most"] > sweep.ranking["least"]).all()
    assert (sweep_tables.formatted_ranking(sweep)["Swing"] == "-").tolist() == [False, True]
    assert ss.plot.tornado(sweep, data=True).eval("most > least").tolist() == [True, False]
    assert words(text_page(sweep)).count("sampling noise") == 3


def test_a_stress_report_leads_with_what_changes(saved, text_page):
    stress = ss.load_results(saved("stress"))
    results = stress.results.assign(lost=0.0, wait_95=[1.0, 40.0], falsely_sold_out=2.0)
    page = text_page(
        replace(stress, results=results.assign(gain=[0, -0.001], sell_out_minutes=3.0))
    )
    assert "=1+1, the 95th percentile wait, in minutes, goes from 1.0 to 40.0" in lead(page)
    assert lead(page).endswith("Revenue hardly changes: at worst by -0.10%.")
    assert "minute: the moment" in words(page) and "min: for how long" in words(page)
    assert f"Game {NAMES[0]}" in figure_texts((saved("stress") / "report.html").read_text())
    page = text_page(replace(stress, results=results.assign(gain=[0, -0.2])))
    assert "least revenue is =1+1: -20.00%" in lead(page)


@pytest.mark.parametrize(
    ("columns", "ending"),
    [
        ({"least_sessions": 1200}, "with 1,200 concurrent sessions or more."),
        (
            {"least_sessions": 1, "least_sessions_lost": 978.2, "least_sessions_gain": -0.9},
            "with 1 session or more. At that size 978 customers are lost, and revenue is -90.00% "
            "against no limit on sessions.",
        ),
        ({"least_sessions": pd.NA, "least_sessions_lost": np.nan}, "many sessions there are."),
    ],
)
def test_the_capacity_sentence_gives_its_cost(saved, columns, ending):
    stress = ss.load_results(saved("stress"))
    *_, last = stress_tables.limit_sentences(
        replace(stress, results=stress.results.assign(**columns))
    )
    assert last.endswith(ending)


@pytest.mark.parametrize("name", ["tiny", "three-stands"])
def test_a_caveat_speaks_of_rival_forms_only_if_there_is_an_interval(name):
    scenario = ss.load_scenario(DATA / f"{name}.toml")
    has_interval = len(ss.optimize(scenario, "current").gain_draws) > 0
    assert ("rival forms" in " ".join(caveats_of(scenario))) == has_interval == (name == "tiny")
