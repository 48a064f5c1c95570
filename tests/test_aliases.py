"""Programs and stored results that were written for the first release still work."""

import inspect
import json
import sys
import zipfile
from dataclasses import fields
from importlib import import_module
from operator import attrgetter

import pandas as pd
import pytest

import simstadium as ss
from simstadium.aliases import ALIASES
from simstadium.cli import main
from simstadium.evaluation import evaluator_of
from simstadium.report import StudyTables, storage
from simstadium.scenario import market_of
from simstadium.simulation import stage_of
from tests.worlds import DATA

RELEASED_NAMES = {
    "simstadium": (
        "InputError Policy Scenario __version__ evaluate fit fit_logit frontier load_policy "
        "load_prices load_results load_scenario optimize plot save_prices save_scenario "
        "simulate simulate_exports stress study sweep"
    ),
    "simstadium.calibration": "Calibration fit simulate_exports",
    "simstadium.choice": "ConvergenceWarning LogitFit MarketSize NotIdentified fit_logit",
    "simstadium.evaluation": "DEFAULT_SEED Evaluation Evaluator Flow evaluate evaluator_of",
    "simstadium.numerics": (
        "IMPOSSIBLE WIDTH Vector add_gram add_scaled aligned default_threads dot exp fill "
        "if_less inlined kernel larger load multiply padded_length smaller spread store summed"
    ),
    "simstadium.plot": (
        "access cases effects evaluator_check filling frontier gains heat_map inventory "
        "party_sizes price_changes prices queue revenue_changes save sell_through stadium "
        "tornado"
    ),
    "simstadium.report": (
        "FitTables FrontierTables StressTables StudyTables SweepTables formatted_segments "
        "load_results save_results"
    ),
    "simstadium.runs": (
        "Frontier Simulation Stress Study Sweep frontier simulate stress study sweep"
    ),
    "simstadium.runs.stressing": "Stress stress",
    "simstadium.runs.sweeping": "Sweep sweep",
    "simstadium.scenario": (
        "SEASON Market Scenario ScenarioLike load_prices load_scenario market_of price_matrix "
        "price_table save_prices save_scenario source_of"
    ),
    "simstadium.search": (
        "STUDY_POLICIES Optimum Policy PolicyDoesNotFit PolicyLike load_policy optimize"
    ),
    "simstadium.simulation": (
        "RunningSale Season Stage choose_engine event_log run_season stage_of"
    ),
}

# Each lambda has the released signature. A default of ... stands for one that is not a literal.
RELEASED_SIGNATURES = {
    "evaluate": lambda scenario, prices=None, *, seed=0: None,
    "fit": lambda exports, settings=None, *, applicants=None, validate=True, seed=0, out=None,
        report=None, progress=...: None,
    "fit_logit": lambda table, variables=(), constants=(), random=None, correlated=False,
        outside_option=False, draws=500, sequence="sobol", seed=0, *, weights=None,
        buyers_only=False, adaptive=True, threads=None: None,
    "frontier": lambda scenario, policy="optimal", *, points=8, seed=0, out=None, progress=...:
        None,
    "load_policy": lambda policy="optimal": None,
    "load_prices": lambda scenario, prices=None: None,
    "load_results": lambda folder: None,
    "load_scenario": lambda scenario="college-football": None,
    "optimize": lambda scenario, policy="optimal", *, method="gradient", starts=11,
        evaluations=5000, seed=0, progress=...: None,
    "save_prices": lambda prices, path: None,
    "save_scenario": lambda scenario, path: None,
    "simulate": lambda scenario, prices=None, runs=200, seed=0, engine="auto", workers=1, *,
        events=False, rules=(), progress=...: None,
    "simulate_exports": lambda scenario, folder, prices=None, *, seed=0: None,
    "stress": lambda scenario, plan, *, prices=None, runs=None, seed=0, find_capacity=False,
        workers=1, scheduler=None, out=None, progress=...: None,
    "study": lambda scenario="college-football", policies=None, *, runs=200, seed=0, workers=1,
        scheduler=None, out=None, progress=...: None,
    "sweep": lambda sweep, *, workers=1, scheduler=None, out=None, progress=...: None,
    "evaluation.Evaluator": lambda market, seed, cohorts=None: None,
    "numerics.aligned": lambda *shape: None,
    "numerics.default_threads": lambda: None,
    "numerics.inlined": lambda function: None,
    "numerics.kernel": lambda function: None,
    "numerics.padded_length": lambda length: None,
    "plot.access": lambda stress, ax=None, *, case=None, measure="seat_quality", data=False: None,
    "plot.cases": lambda stress, ax=None, *, data=False: None,
    "plot.effects": lambda scenario, ax=None, *, kind="game", data=False: None,
    "plot.evaluator_check": lambda study, ax=None, *, data=False: None,
    "plot.filling": lambda stress, ax=None, *, case=None, game=None, data=False: None,
    "plot.frontier": lambda frontier, ax=None, *, data=False: None,
    "plot.gains": lambda study, ax=None, *, data=False: None,
    "plot.heat_map": lambda sweep, ax=None, *, x=None, y=None, measure=None, policy=None,
        data=False: None,
    "plot.inventory": lambda stress, ax=None, *, case=None, data=False: None,
    "plot.party_sizes": lambda scenario, ax=None, *, data=False: None,
    "plot.price_changes": lambda study, ax=None, *, policy=None, data=False: None,
    "plot.prices": lambda study, ax=None, *, policy=None, data=False: None,
    "plot.queue": lambda stress, ax=None, *, case=None, data=False: None,
    "plot.revenue_changes": lambda study, ax=None, *, policy=None, data=False: None,
    "plot.save": lambda ax, path, dpi=150: None,
    "plot.sell_through": lambda study, ax=None, *, policy=None, data=False: None,
    "plot.stadium": lambda study, ax=None, *, by="price", game=None, policy=None, data=False: None,
    "plot.tornado": lambda sweep, ax=None, *, policy=None, data=False: None,
    "report.formatted_segments": lambda fit: None,
    "report.save_results": lambda tables, folder, suffixes=(".csv",), price_lists=None: None,
    "scenario.market_of": lambda scenario: None,
    "scenario.price_matrix": lambda market, prices: None,
    "scenario.price_table": lambda market, matrix: None,
    "scenario.source_of": lambda scenario: None,
    "simulation.RunningSale": lambda stage, prices, seed, run, logged=False: None,
    "simulation.choose_engine": lambda engine, has_frictions: None,
    "simulation.event_log": lambda market, prices, population, season: None,
    "simulation.run_season": lambda market, prices, population, engine: None,
    "simulation.stage_of": lambda market, source, rules=(): None,
}  # fmt: skip

TINY = DATA / "tiny.toml"
FORMAT_1 = DATA / "stored" / "format-1" / "study"
RELEASED_COLUMNS = {
    "seat_worth": ["price_point", "seat_category", "game", "price", "worth"],
    "constraints": ["constraint", "relaxed_by", "earns"],
}
NEW_NAMES = {"seat_worth": "bid_prices", "constraints": "shadow_prices"}


@pytest.fixture(scope="module")
def study():
    return ss.study(TINY, ["optimal"], runs=2)


def assert_is_released_table(table, old_name, new_table):
    assert list(table.columns) == RELEASED_COLUMNS[old_name]
    assert len(table) and table.to_numpy().tolist() == new_table.to_numpy().tolist()


@pytest.mark.parametrize("module", RELEASED_NAMES)
def test_released_names_are_still_exported(module):
    package = import_module(module)
    for name in RELEASED_NAMES[module].split():
        assert name in package.__all__ and hasattr(package, name), name


@pytest.mark.parametrize("name", RELEASED_SIGNATURES)
def test_a_released_signature_still_takes_its_arguments(name):
    module, _, function = f"simstadium.{name}".rpartition(".")
    now = inspect.signature(getattr(import_module(module), function))
    then = inspect.signature(RELEASED_SIGNATURES[name]).parameters.values()
    by_position = [each.name for each in then if each.kind is each.POSITIONAL_OR_KEYWORD]
    by_name = {each.name: each.name for each in then if each.kind is not each.VAR_POSITIONAL}
    assert now.bind(**by_name).arguments == by_name
    assert list(now.bind(*by_position).arguments) == by_position
    for each in then:
        if each.default not in (each.empty, ...):
            assert now.parameters[each.name].default == each.default, each.name
    now.bind(*(each.name for each in then if each.default is each.empty))


def test_every_alias_is_tested_here():
    assert {cls: set(aliases) for cls, aliases in ALIASES.items()} == {
        "Evaluation": {"seat_worth"},
        "Flow": {"seat_worth"},
        "Market": {"sales", "crowds"},
        "Stage": {"plugins"},
        "Optimum": set(NEW_NAMES),
        "StudyTables": set(NEW_NAMES),
    }


def test_a_market_its_flow_and_its_evaluation_answer_to_their_released_names():
    market, evaluation = market_of(TINY), ss.evaluate(TINY)
    assert market.sales == ["Derby", "Midweek", "season"]
    assert market.crowds is market.distributions
    stage = stage_of(market, "tiny", [lambda sale: None])
    assert len(stage.plugins) == 1 and stage.plugins is stage.rules
    flow = evaluator_of(market, 0).flow(market.prices)
    assert flow.seat_worth(market.prices).tolist() == flow.bid_prices(market.prices).tolist()
    assert_is_released_table(evaluation.seat_worth, "seat_worth", evaluation.bid_prices)


@pytest.mark.parametrize(("old", "new"), NEW_NAMES.items())
def test_an_optimum_and_a_study_give_their_released_tables(study, old, new):
    table = getattr(study.optima["optimal"], new)
    assert_is_released_table(getattr(study.optima["optimal"], old), old, table)
    assert_is_released_table(getattr(study.tables, old)["optimal"], old, table)


def test_study_tables_can_be_built_with_the_released_keywords(study):
    released = {new: old for old, new in NEW_NAMES.items()}
    names = [released.get(field.name, field.name) for field in fields(StudyTables)]
    built = StudyTables(**dict(zip(names, attrgetter(*names)(study.tables), strict=True)))
    for new in released:
        pd.testing.assert_frame_equal(
            getattr(built, new)["optimal"], getattr(study.tables, new)["optimal"]
        )


def test_the_explanation_keeps_its_released_json_keys(monkeypatch, capfd):
    monkeypatch.setattr(sys, "argv", ["simstadium", "optimize", str(TINY), "--explain", "--json"])
    with pytest.raises(SystemExit):
        main()
    printed = json.loads(capfd.readouterr().out)
    assert printed.keys() >= {
        *("revenue", "gain", "evaluations", "gain_interval"),
        *("positive_coefficient_gain", "attendance_change", "by_segment"),
    }
    for old, new in NEW_NAMES.items():
        assert_is_released_table(pd.DataFrame(printed[old]), old, pd.DataFrame(printed[new]))


def stored_tables(folder):
    """Read an archive's index without simstadium, with each table's columns in its place."""
    with zipfile.ZipFile(folder / "tables.zip") as archive:

        def columns(entry):
            name = entry.get("\0table")
            return list(pd.read_parquet(archive.open(name))) if name else entry

        return json.loads(archive.read("index.json"), object_hook=columns)["tables"]


def test_a_study_is_stored_under_the_names_of_format_1(study, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "page_of", lambda _: "")  # Drawing the report is slow.
    study.save(tmp_path)
    now, then = stored_tables(tmp_path), stored_tables(FORMAT_1)
    assert now.keys() >= then.keys() and now.keys().isdisjoint(NEW_NAMES.values())
    for old in NEW_NAMES:
        assert now[old]["optimal"] == then[old]["current"] == RELEASED_COLUMNS[old]
