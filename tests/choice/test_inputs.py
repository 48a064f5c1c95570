"""Inputs on which other estimators stumble."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstadium as ss
from simstadium.choice import ConvergenceWarning
from tests.choice.panels import simulated_panel
from tests.worlds import costly

TABLE = simulated_panel()
MIXED = {"random": {"x": "normal", "y": "lognormal"}, "draws": 60}


def fit(table, variables=("x", "y", "z"), **model):
    return ss.fit_logit(table, variables, **model)


def padded(table):
    """Missing alternatives as unavailable rows full of NaN."""
    grid = (
        table[["person", "situation"]]
        .drop_duplicates()
        .merge(pd.Series(list("abcde"), name="alternative"), "cross")
    )
    return grid.merge(table.assign(available=1), "left").fillna({"available": 0})


RESHAPINGS = {
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "interleaved": lambda t: t.sort_values("alternative", kind="stable"),
    "text ids": lambda t: t.assign(
        person="p" + t["person"].astype(str), situation="s" + t["situation"].astype(str)
    ),
    "shuffled text ids": lambda t: t.assign(person="p" + t["person"].astype(str)).sample(
        frac=1, random_state=1
    ),
    "ids in no order": lambda t: t.assign(person=t["person"] * 4999 % 7001),
    "situations restart": lambda t: t.assign(
        situation=t.groupby("person")["situation"].rank("dense")
    ),
    "booleans": lambda t: t.assign(chosen=t["chosen"] == 1),
    "yes and no": lambda t: t.assign(chosen=t["chosen"].map({1: "Yes", 0: "no "})),
    "unavailable rows": padded,
    "capitals": lambda t: padded(t).rename(columns=str.title),
    "other types": lambda t: t.convert_dtypes().astype({"person": "category", "z": str}),
    "ids in the index": lambda t: t.set_index(["person", "situation"]),
}


@pytest.mark.parametrize(
    "model", [{}, MIXED, {**MIXED, "sequence": "halton"}], ids=["logit", "sobol", "halton"]
)
@pytest.mark.parametrize("reshaping", RESHAPINGS)
def test_the_same_choices_give_the_same_fit(reshaping, model):
    clean, other = (fit(t, constants=["b"], **model) for t in (TABLE, RESHAPINGS[reshaping](TABLE)))
    assert other.converged and other.log_likelihood == pytest.approx(clean.log_likelihood, abs=1e-8)
    pd.testing.assert_frame_equal(other.summary, clean.summary, atol=1e-5)


@costly(20)
@given(st.integers(0, 999), st.sampled_from([1e-6, 0.01, 100, 1e7]), st.booleans())
def test_order_ids_and_units_all_at_once_change_nothing(seed, unit, outside):
    table = simulated_panel(seed, 200, (1, 7), outside).round({"x": 0, "y": 1})
    ids = np.random.default_rng(seed).permutation(5000)
    other = table.assign(
        person=ids[table["person"]], x=table["x"] * unit, z=table["z"] / unit
    ).sample(frac=1, random_state=seed)
    model = {"random": {"x": "normal"}, "draws": 40, "outside_option": outside}
    clean, changed = fit(table, **model), fit(other, **model)
    assert changed.log_likelihood == pytest.approx(clean.log_likelihood, abs=1e-7)
    assert changed.coefficients["x"] * unit == pytest.approx(clean.coefficients["x"], rel=1e-4)


@pytest.mark.parametrize("offset", [1000, -1000, 1e9])
def test_utilities_far_from_zero_give_the_same_fit(offset):
    shifted = fit(TABLE.assign(z=TABLE["z"] + 2 * offset), **MIXED)
    assert shifted.log_likelihood == pytest.approx(fit(TABLE, **MIXED).log_likelihood, abs=1e-4)


def test_utilities_of_a_thousand_against_an_outside_option():
    table, model = (
        simulated_panel(outside=True),
        {"outside_option": True, "random": {"x": "normal"}, "sequence": "halton"},
    )
    sure = pd.DataFrame(
        [
            (120, -1, "a", 1, 0, 0, 2000),
            (120, -1, "b", 0, 0, 0, -2000),
            (120, -2, "a", 0, 0, 0, -2000),
        ],
        columns=table.columns,
    )
    extreme = fit(pd.concat([table, sure]), **model)
    assert extreme.converged
    assert extreme.log_likelihood == pytest.approx(fit(table, **model).log_likelihood)
    assert extreme.predict(sure).tolist() == pytest.approx([1, 0, 0])


@pytest.mark.parametrize("seed", range(8))
def test_deviations_are_never_negative_even_when_the_truth_is_zero(seed):
    result = fit(simulated_panel(seed, spread=0), random={"x": "normal", "z": "normal"}, draws=50)
    assert result.converged and (result.coefficients[["sd.x", "sd.z"]] >= 0).all()
    assert all(
        line.split()[1][0] != "-" for line in str(result).splitlines() if line.startswith("sd.")
    )


@pytest.mark.parametrize("model", [{}, MIXED])
@pytest.mark.parametrize("size", [1e7, 99999999, 1e12])
def test_a_sentinel_in_a_rejected_row_counts_as_its_absence(size, model):
    row = TABLE.index[TABLE["chosen"] == 0][0]
    marked = fit(TABLE.assign(z=TABLE["z"].mask(TABLE.index == row, -size)), **model)
    assert marked.converged
    # The people are matched to other draws, so a mixed fit differs by simulation noise.
    assert marked.log_likelihood == pytest.approx(
        fit(TABLE.drop(row), **model).log_likelihood, abs=1 if model else 1e-4
    )


def test_an_alternative_is_the_same_as_a_number_and_as_text():
    numbers = TABLE["alternative"].map(ord).astype(object)
    table = TABLE.assign(alternative=numbers.mask(TABLE["person"] > 60, numbers.astype(str)))
    assert fit(table, constants=[97]).elasticities(table, "x").shape == (5, 5)


def edited(row, **cells):
    table = TABLE.assign(available=1, weight=1.0).astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


CHOSEN, OTHER = (TABLE.query(f"situation == 0 and chosen == {n}").index[0] for n in (1, 0))
NOISE = np.random.default_rng(0).normal(size=len(TABLE))
RARE = TABLE["chosen"] * (TABLE["person"] < 4)
XYW = {"variables": ["x", "y", "w"]}


@pytest.mark.parametrize(
    ("table", "model", "message"),
    [
        (TABLE.assign(w=-TABLE["x"]), XYW, '"x", "w": not identified'),
        (
            TABLE.assign(w=3 * TABLE["x"] - TABLE["y"] + TABLE["person"]),
            XYW,
            '"x", "y", "w": not identified',
        ),
        (TABLE.assign(w=TABLE["person"] * 0.1), XYW, '"w": not identified, being constant'),
        (TABLE.assign(w=0), {**XYW, "outside_option": True}, '"w": not identified'),
        (TABLE, {"constants": list("abcde")}, '"asc_a", .*"asc_e": not identified'),
        (TABLE.assign(w=TABLE["chosen"]), XYW, 'table: "w": separation'),
        (TABLE.assign(w=RARE), {**XYW, **MIXED}, 'table: "w": separation'),
        (TABLE.assign(w=(1 - TABLE["chosen"]) * (NOISE > 2)), XYW, 'table: "w": separation'),
        (
            TABLE.assign(w=RARE, chosen=TABLE["chosen"] * (TABLE["person"] < 90)),
            {**XYW, "outside_option": True},
            '"w": separation',
        ),
        (TABLE.assign(w=NOISE + RARE, y=NOISE), XYW, 'table: "y", "w": separation. A combination'),
        (edited(OTHER, alternative="f"), {"constants": ["f"]}, '"asc_f": separation'),
        (edited(CHOSEN, chosen=0), {}, "person 1, situation 0 .*nothing is chosen.*outside_option"),
        (edited(OTHER, chosen=1), {}, "person 1, situation 0 .*more than one"),
        (edited(CHOSEN, available=0), {}, "situation 0 .*chosen alternative is not available"),
        (edited(1, y=np.nan), {}, r'situation 0 \(row 2\): "y" is missing \(NaN\)'),
        (edited(1, y=np.inf), {}, '"y" is "inf"'),
        (edited(1, y="1,5"), {}, '"y" is "1,5"'),
        (edited(1, person=None), {}, '"person" is missing'),
        (edited(1, chosen=np.nan), {}, '"chosen" is missing'),
        (edited(1, chosen=2), {}, '"chosen" is "2"'),
        (edited(1, alternative="a"), {}, 'situation 0 .*"a" appears twice'),
        (edited(1, weight=2), {"weights": "weight"}, "varies within a situation"),
        (edited(1, weight=-1), {"weights": "weight"}, "negative"),
        (
            TABLE.assign(w=TABLE["situation"] + 1),
            {"weights": "w", **MIXED},
            "varies within a person",
        ),
        (TABLE.assign(situation=range(len(TABLE))), {}, '"situation" has a new id on every row'),
        (
            TABLE.assign(situation=range(len(TABLE))),
            {"outside_option": True},
            "new id on every row",
        ),
        (
            TABLE.assign(chosen=TABLE["chosen"] * (TABLE["person"] != 7)),
            {"outside_option": True, "buyers_only": True},
            "person 7, .*never bought",
        ),
        (TABLE.rename(columns={"chosen": "chose"}), {}, 'column "chosen". Did you mean "chose"'),
        (TABLE[:0], {}, "empty"),
        ("choices.csv", {}, "Give a DataFrame"),
        (TABLE, {"variables": []}, "nothing to fit"),
        (TABLE, {"variables": ["x", "sd.x"], "random": {"x": "normal"}}, "mistaken"),
        (TABLE, {"variables": ["x", "x"]}, "twice"),
        (TABLE, {"constants": ["bus"]}, 'unknown available alternative "bus"'),
        (TABLE, {"random": {"w": "normal"}}, 'unknown variable "w"'),
        (TABLE, {"random": {"x": "log-normal"}}, 'Did you mean "lognormal"'),
        (TABLE, {"random": ["x"]}, "give each a distribution"),
        (TABLE, {"random": {"x": "lognormal"}}, '"x" has a negative coefficient'),
        (TABLE, {"buyers_only": True}, "outside_option=True"),
        (TABLE, {"sequence": "sobel"}, 'Did you mean "sobol"'),
        (TABLE, {"draws": 0}, "draws: 0"),
        (TABLE, {"random": dict.fromkeys("xyz", "normal"), "draws": 10**6}, "Use at most"),
    ],
)
def test_bad_input_is_refused_by_name(table, model, message):
    with pytest.raises(ss.InputError, match=message):
        fit(table, **model)


def test_a_spread_that_runs_off_is_not_called_converged():
    # Half the people always take a and the rest never do, so its spread is infinite.
    rows = [
        (p, s, name, (name == "a") == (p % 2 == 0))
        for p in range(40)
        for s in range(6)
        for name in "ab"
    ]
    table = pd.DataFrame(rows, columns=["person", "situation", "alternative", "chosen"])
    with pytest.warns(ConvergenceWarning):
        result = ss.fit_logit(table, constants=["a"], random={"asc_a": "normal"}, draws=16)
    assert not result.converged and result.standard_errors.isna().all()
    assert "NOT CONVERGED" in str(result)
