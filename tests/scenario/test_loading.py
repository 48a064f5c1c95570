import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from tests.worlds import DATA, random_world, worlds

TINY = (DATA / "tiny.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity = 8", "capacity = -8", r'\["Lower East"\].capacity: -8 is too small'),
        ("capacity = 8", "capacity = 8.5", r"capacity: 8.5 does not fit"),
        ("capacity = 8", "capacity = true", "not a number"),
        (
            "capacity = 8",
            "capcity = 8",
            r'\["Lower East"\]: unknown key "capcity". Did you mean "capacity"',
        ),
        ("capacity = 8", "", "capacity: this is required"),
        ("capacity = 8", "capacity = { Derby = 8 }", 'game "Midweek" is missing'),
        (
            "capacity = 8",
            "capacity = { Derby = -1, Midweek = 1 }",
            "capacity.Derby: -1 is too small",
        ),
        ("capacity = 8", "capacity = ", "line 24.*capacity ="),
        ("price_unit", "priceunit", 'Did you mean "price_unit"'),
        ("format = 1", "format = 2", "Upgrade"),
        (
            "{ Derby = 3.0",
            "{ Derbi = 3.0",
            r'utility.game: unknown game "Derbi". Did you mean "Derby"',
        ),
        ('games = ["Midweek"]', 'games = ["Final"]', "Use one of: Derby, Midweek"),
        ('games = ["Midweek"]', 'games = "Midweek"', "not a list"),
        ('price_points = ["Upper"]', 'price_points = ["Uper"]', 'Did you mean "Upper"'),
        ("{ East = -0.3, North = -0.5 }  ", "{ Eas = 1 }", 'Did you mean "East"'),
        (
            "1 = 0.25, 2 = 0.75",
            "1 = 0.25, 2 = 0.7",
            r'\["Members"\].quantity: the shares sum to 0.95',
        ),
        ("1 = 0.25, 2 = 0.75", "0 = 0.25, 2 = 0.75", "too small"),
        ("1 = 0.25, 2 = 0.75", "1 = 0.25, 101 = 0.75", "past the limit"),
        (
            "[2.5, 2.0], [2.0, 1.8]",
            "[2.5, 3.0], [3.0, 1.8]",
            "covariance: .*positive semi-definite",
        ),
        ("[2.5, 2.0], [2.0, 1.8]", "[0, 0.001], [0.001, 1.8]", "positive semi-definite"),
        ("[2.5, 2.0], [2.0, 1.8]", "[2.5, 2.0], [1.0, 1.8]", "not symmetric"),
        ("[2.5, 2.0], [2.0, 1.8]", "[-1, 0], [0, 1]", 'variance of "price" is negative'),
        ("[2.5, 2.0], [2.0, 1.8]", "[2.5]", "2 rows of 2"),
        ('["price", "distance"]', '["price", "distanse"]', 'Did you mean "distance"'),
        ("price = -1.3", "price = nan", r'\["Donors"\].utility.price: nan is not a finite'),
        ("A = 140", "A = inf", "prices.Lower.A: inf is not a finite"),
        ("A = 140", "A = -1", "too small"),
        ("A = 140, ", "", 'prices.Lower: game category "A" is missing'),
        ("size = 6", "size = 10_000_000_000", "size: .*past the limit. Give 2,000,000"),
        ("size = 6", "size = 2_000_000", "2,000,012 customers is past the limit"),
        ("[0, 10]", "[10, 0]", "closes before it opens"),
        ("[0, 10]", "[0]", "window"),
        ("size = 4", 'size = 4\ngames = ["Derby"]', "covers every game"),
        ('"presale"', '"pre-sale"', 'Did you mean "presale"'),
        ('"Lower East"', '"lower west"', "appears twice"),
        ('name = "Derby"', 'name = "Season"', "stands for season tickets"),
        ('name = "Derby"', 'name = "Der\\nby"', "control character"),
        (
            "format = 1",
            'price_order = [["Lower", "Attic"]]',
            'price_order: unknown price point "Attic"',
        ),
    ],
)
def test_faults_are_named_by_file_place_and_fix(tmp_path, old, new, message):
    assert old in TINY
    (path := tmp_path / "bad.toml").write_text(TINY.replace(old, new, 1))
    with pytest.raises(ss.InputError, match=f"bad.toml: .*{message}"):
        ss.load_scenario(path)


@given(st.integers(0, 1000), st.data())
def test_any_damage_is_refused_or_harmless(seed, data):
    parent = world = random_world(seed)
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 4))
        ):
            break
        parent = parent[key]
    parent[key] = data.draw(
        st.sampled_from([None, -1, 0, 1e300, float("nan"), "x", "", [], {}, [[]], True])
    )
    try:
        revenue = ss.evaluate(world).revenue
    except ss.InputError as error:
        assert str(error).startswith("the scenario: ")
    else:
        assert revenue >= 0


def test_a_misspelt_bundled_name_gets_the_right_one():
    with pytest.raises(ss.InputError, match='Did you mean "college-football"'):
        ss.load_scenario("college_football")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_read_the_same(tmp_path, encoding):
    text = TINY.replace('"Tiny"', '"Süd"')
    (tmp_path / "a.toml").write_bytes(text.encode())
    (tmp_path / "b.toml").write_bytes(
        text.replace("\n", "\r\n").replace(" ", "\xa0").encode(encoding)
    )
    assert ss.load_scenario(tmp_path / "a.toml") == ss.load_scenario(tmp_path / "b.toml")


def test_other_code_pages_are_refused_and_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes(TINY.replace("Tiny", "Стадион").encode("cp1251"))
    with pytest.raises(ss.InputError, match=r"line 3: .* UTF-8"):
        ss.load_scenario(tmp_path / "a.toml")


@given(worlds())
def test_saved_scenarios_load_the_same(tmp_path, world):
    ss.save_scenario(world, tmp_path / "saved.toml")
    assert ss.load_scenario(tmp_path / "saved.toml") == ss.load_scenario(world)


def test_a_scenario_edited_in_place_is_evaluated_and_checked_anew(tiny):
    scenario = ss.load_scenario(tiny)
    before = ss.evaluate(scenario).revenue
    scenario.segments[1].utility.game["Derby"] = -5.0
    assert ss.evaluate(scenario).revenue < before - 100
    scenario.segments[1].utility.game["Derby"] = float("nan")
    with pytest.raises(ss.InputError, match="finite"):
        ss.evaluate(scenario)
