import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import simstadium as ss
from tests.choice.panels import simulated_panel

TABLE = simulated_panel(outside=True)


@pytest.fixture(scope="module")
def mixed():
    return ss.fit_logit(
        TABLE, ["x", "y", "z"], ["a"], {"x": "normal", "y": "lognormal"}, True, True
    )


def test_a_logit_with_constants_predicts_the_observed_totals():
    fit = ss.fit_logit(TABLE, ["x"], list("abcde"), outside_option=True)
    totals = (
        TABLE.assign(predicted=fit.predict(TABLE))
        .groupby("alternative")[["chosen", "predicted"]]
        .sum()
    )
    np.testing.assert_allclose(totals["predicted"], totals["chosen"], atol=1e-3)


def test_new_data_with_fewer_alternatives_gets_the_integral_over_tastes(mixed):
    new = pd.DataFrame(
        {
            "situation": 1,
            "alternative": ["c", "a", "b"],
            "available": [1, 1, 0],
            "x": [1, -1, 9],
            "y": [0.5, -1, 9],
            "z": [0, 1, 9],
        },
        index=[7, 7, 3],
    )
    named, (nodes, weights) = mixed.coefficients, np.polynomial.hermite_e.hermegauss(40)
    grid = np.dstack(np.meshgrid(nodes, nodes)) @ np.linalg.cholesky(mixed.taste_covariance).T
    x, y = named["x"] + grid[..., 0], np.exp(named["y"] + grid[..., 1])
    chances = softmax([x + 0.5 * y, named["asc_a"] - x - y + named["z"], 0 * x], axis=0)
    expected = chances @ weights @ weights / weights.sum() ** 2
    predicted = mixed.predict(new)
    assert predicted.index.tolist() == [7, 7, 3]
    np.testing.assert_allclose(predicted, [*expected[:2], 0], atol=5e-4)


def test_a_prediction_depends_on_its_own_situation_alone(mixed):
    part = TABLE[TABLE["person"] > 100].sample(frac=1, random_state=0).drop(columns="chosen")
    np.testing.assert_allclose(mixed.predict(part), mixed.predict(TABLE)[part.index])


@pytest.mark.parametrize("variable", ["x", "y", "z"])
def test_elasticities_match_differences_of_predictions(mixed, variable):
    def demand(changed, factor):
        table = TABLE.assign(
            **{variable: TABLE[variable] * np.where(TABLE["alternative"] == changed, factor, 1)}
        )
        return np.log(mixed.predict(table).groupby(table["alternative"]).sum())

    expected = pd.DataFrame(
        {name: (demand(name, 1.0001) - demand(name, 0.9999)) / 0.0002 for name in "abcde"}
    )
    np.testing.assert_allclose(mixed.elasticities(TABLE, variable), expected, atol=1e-6)


def test_an_alternative_that_was_never_fitted_is_refused(mixed):
    with pytest.raises(ss.InputError, match=r'alternative "A"\. Did you mean "a"'):
        mixed.predict(TABLE.replace({"alternative": {"a": "A"}}))


def test_the_printed_table_names_its_standard_errors(mixed):
    text = str(mixed)
    assert all(
        part in text
        for part in ("SE (Hessian)", "SE (by person)", "corr.x.y", "logarithm: y", "Converged")
    )
    assert f"{mixed.log_likelihood:,.3f}" in text
