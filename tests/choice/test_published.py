"""Public data sets, against published and independently computed estimates."""

import json

import numpy as np
import pandas as pd
import pytest

import simstadium as ss
from tests.worlds import shared_file


def references():
    return json.loads(shared_file("choice-data/references.json").read_text())["models"]


def fit_model(model, **settings):
    table = pd.read_csv(shared_file(f"choice-data/{model['data_file']}"))
    given = model.get("random"), model.get("correlated", False)
    fit = ss.fit_logit(table, model["variables"], model["constants"], *given, **settings)
    assert fit.converged
    return fit


def assert_close(ours, theirs):
    assert ours[list(theirs)].to_dict() == pytest.approx(theirs, rel=0.001)


def test_every_logit():
    models = [model for model in references().values() if model["model"] == "MNL"]
    assert len(models) == 9
    for model in models:
        fit, computed = fit_model(model), model["computed"]
        assert fit.log_likelihood == pytest.approx(computed["log_likelihood"], abs=0.001)
        assert_close(fit.coefficients, computed["coefficients"])
        assert_close(fit.standard_errors, computed["se_hessian"])
        assert_close(fit.robust_standard_errors, computed["se_cluster_person"])


@pytest.mark.parametrize(
    ("name", "log_likelihood"),
    [
        ("electricity_mmnl_100", -3952.488),
        ("electricity_mmnl_600", -3888.465),
        ("swissmetro_mmnl_panel_1500", -4359.218),
        ("train_mmnl_corr_100", -1530.121),
    ],
)
def test_mixed_logits_on_halton_draws(name, log_likelihood):
    model = references()[name]
    fit, computed = (
        fit_model(model, draws=model["draws"]["n"], sequence="halton"),
        model["computed"],
    )
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.05)
    assert_close(fit.coefficients, computed["coefficients"])
    assert_close(fit.standard_errors, computed["se_hessian"])
    if model["correlated"]:
        np.testing.assert_allclose(fit.taste_covariance, computed["covariance"], atol=0.005)
    else:
        assert_close(fit.robust_standard_errors, computed["se_robust_person"])


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"draws": 4000}, marks=pytest.mark.long),
        pytest.param({"draws": 4000, "adaptive": False}, marks=pytest.mark.long),
        {"seed": 1},
        {"seed": 2},
    ],
)
def test_correlated_electricity_from_default_starts(settings):
    model = references()["electricity_mmnl_corr_highdraw"]
    fit = fit_model(model, **settings)
    assert fit.log_likelihood > -3680
    theirs = pd.Series(model["computed"]["runs"][0]["coefficients"])
    assert ((fit.coefficients - theirs).abs() / fit.standard_errors).max() < 1
