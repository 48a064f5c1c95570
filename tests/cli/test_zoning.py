import simstadium as ss
from tests.planning.test_rezoning import house


def test_rezone_prints_its_gains_and_moves_and_keeps_its_input(run, fields):
    ss.save_scenario(house(), "scenario.toml")
    options = "--price-points", "3", "--max-moves", "1", "--pin", "101", "--match", "201,202"
    found = fields("rezone", "scenario.toml", *options, "--out", "zones")
    assert [move["section"] for move in found["moves"]] == ["102"]
    assert found["gain"] > found["gain_without_moves"]
    code, _, errors = run("rezone", "scenario.toml", "--out", ".")
    assert code != 0 and "also an input" in errors
