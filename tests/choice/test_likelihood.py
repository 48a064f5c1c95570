"""Fits against the likelihood written again in NumPy, and its numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import simstadium as ss
from experiments import paper
from experiments.simulated_choices import stadium_choices
from tests.choice.panels import halton_normals, person_likelihoods, simulated_panel

DRAWS = 45  # Not a whole number of vectors.


def slopes(function, at, step=1e-4):
    return np.array(
        [(function(at + e) - function(at - e)) / (2 * step) for e in np.eye(len(at)) * step]
    )


@pytest.mark.parametrize(
    ("outside", "buyers_only", "shape_of_y", "correlated"),
    [
        (False, False, "normal", False),
        (False, False, "lognormal", True),
        (True, False, "lognormal", False),
        (True, True, "normal", True),
        (True, True, "lognormal", True),
    ],
)
def test_value_errors_and_tastes(outside, buyers_only, shape_of_y, correlated):
    table = simulated_panel(1, 200, (3, 8), outside, spread=1.2)
    if buyers_only:
        table = table[table.groupby("person")["chosen"].transform("any")]
    table = table.assign(weight=0.5 + table["person"] % 3)
    weight = table.groupby("person")["weight"].first().to_numpy()
    random = {"x": "normal", "y": shape_of_y}
    fit = ss.fit_logit(
        table,
        ["x", "y", "z"],
        [],
        random,
        correlated,
        outside,
        DRAWS,
        "halton",
        weights="weight",
        buyers_only=buyers_only,
    )
    normals = halton_normals(len(weight), 2, DRAWS)

    def coefficients(named):
        x, y, z, sd_x, sd_y, correlation = [*named, 0][:6]
        of_y = y + sd_y * (normals @ [correlation, np.sqrt(1 - correlation**2)])
        of_y = np.exp(of_y) if shape_of_y == "lognormal" else of_y
        return np.dstack([x + sd_x * normals[..., 0], of_y, np.full_like(of_y, z)])

    def by_person(named):
        return weight * person_likelihoods(table, coefficients(named), outside, buyers_only)[0]

    # This is in terms of deviations and a correlation, so it checks the delta method as well.
    named = fit.coefficients.to_numpy()
    scores = slopes(by_person, named)
    covariance = np.linalg.inv(-slopes(lambda at: slopes(by_person, at).sum(axis=1), named))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(by_person(named).sum(), abs=1e-8)
    assert np.abs(scores.sum(axis=1)).max() < 1e-3
    np.testing.assert_allclose(fit.estimate_covariance, covariance, rtol=1e-3, atol=1e-7)
    robust = covariance @ scores @ scores.T @ covariance
    np.testing.assert_allclose(fit.robust_estimate_covariance, robust, rtol=1e-3, atol=1e-7)

    of_cross = slopes(lambda at: at[3] * at[4] * [*at, 0][5], named)
    for errors, matrix in (
        (fit.taste_covariance_standard_errors, covariance),
        (fit.taste_covariance_robust_standard_errors, robust),
    ):
        assert errors.loc["x", "x"] == pytest.approx(2 * named[3] * matrix[3, 3] ** 0.5, rel=1e-3)
        assert errors.loc["x", "y"] == pytest.approx(
            (of_cross @ matrix @ of_cross) ** 0.5, rel=1e-3
        )

    posterior = person_likelihoods(table, coefficients(named), outside)[1]
    expected = np.einsum("pd,pdv->pv", posterior, coefficients(named))[:, :2]
    np.testing.assert_allclose(fit.individual_tastes(table), expected, atol=1e-9)


@pytest.mark.parametrize("buyers_only", [False, True])
def test_adaptive_draws_give_the_exact_integral(buyers_only):
    table = simulated_panel(3, 100, (1, 25), outside=True, spread=1.5)
    table = table[table.groupby("person")["chosen"].transform("any")]
    random = {"x": "normal", "y": "normal"}
    fit = ss.fit_logit(
        table, ["x", "y", "z"], [], random, True, True, 2048, buyers_only=buyers_only
    )

    # The trapezoid rule, which is all but exact for smooth functions under a normal.
    nodes = np.stack(np.meshgrid(*[np.linspace(-6, 6, 61)] * 2), axis=-1).reshape(-1, 2)
    mass = np.exp(-(nodes**2).sum(axis=1) / 2)
    departures = np.pad(nodes @ np.linalg.cholesky(fit.taste_covariance).T, [(0, 0), (0, 1)])
    tastes = np.tile(fit.coefficients[:3].to_numpy() + departures, (fit.people, 1, 1))
    values, posterior = person_likelihoods(table, tastes, True, buyers_only, mass / mass.sum())
    assert fit.log_likelihood == pytest.approx(values.sum(), abs=0.1)
    expected = np.einsum("pd,pdv->pv", posterior, tastes)[:, :2]
    np.testing.assert_allclose(fit.individual_tastes(table), expected, atol=0.02)


def test_a_constant_alone_gives_the_share_and_the_textbook_measures():
    table = pd.DataFrame(
        {"situation": range(100), "alternative": "go", "chosen": np.arange(100) < 30}
    )
    fit = ss.fit_logit(table, constants=["go"], outside_option=True)
    value = 30 * np.log(0.3) + 70 * np.log(0.7)
    assert expit(fit.coefficients["asc_go"]) == pytest.approx(0.3)
    assert fit.standard_errors["asc_go"] == pytest.approx((100 * 0.3 * 0.7) ** -0.5)
    measures = [fit.log_likelihood, fit.mcfadden_r2, fit.aic, fit.bic]
    assert measures == pytest.approx(
        [value, 1 - value / (100 * np.log(0.5)), 2 - 2 * value, np.log(100) - 2 * value]
    )


def test_a_weight_counts_as_so_many_copies():
    table = simulated_panel()
    table["weight"] = table["situation"] % 3
    copies = pd.concat(
        [
            table[table["weight"] > n].assign(person=lambda t, n=n: t["person"] + 1000 * n)
            for n in (0, 1)
        ]
    )
    weighted, copied = (
        ss.fit_logit(table, ["x", "y"], weights="weight"),
        ss.fit_logit(copies, ["x", "y"]),
    )
    assert (weighted.log_likelihood, weighted.bic) == pytest.approx(
        (copied.log_likelihood, copied.bic)
    )
    pd.testing.assert_frame_equal(weighted.estimate_covariance, copied.estimate_covariance)


def test_results_do_not_depend_on_the_threads():
    table, random = simulated_panel(), {"x": "normal", "asc_a": "normal"}
    first, *others = (ss.fit_logit(table, ["x", "y"], ["a"], random, threads=n) for n in (1, 2, 5))
    for other in others:
        assert other.log_likelihood == first.log_likelihood
        pd.testing.assert_frame_equal(other.summary, first.summary, check_exact=True)


def test_panels_of_900_choices_do_not_underflow():
    table = simulated_panel(2, people=12, situations=(900, 901))
    fit = ss.fit_logit(
        table, ["x", "y", "z"], random={"x": "normal"}, draws=DRAWS, sequence="halton"
    )
    x, y, z, deviation = fit.coefficients
    draws = halton_normals(12, 1, DRAWS) * [deviation, 0, 0]
    values = [person_likelihoods(table, [x, y, z] + sign * draws, False)[0] for sign in (1, -1)]
    assert fit.converged and values[0].min() < -750
    assert min(abs(fit.log_likelihood - each.sum()) for each in values) < 1e-6


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.long), pytest.param(2, marks=pytest.mark.long)]
)
def test_long_panels_agree_with_a_logit_for_each_person(seed, correlated):
    table, names = simulated_panel(seed, people=40, situations=(500, 501)), ["x", "y", "z"]
    own = pd.DataFrame(
        ss.fit_logit(rows, names).coefficients for _, rows in table.groupby("person")
    )[["x", "y"]]
    fit = ss.fit_logit(table, names, [], {"x": "normal", "y": "normal"}, correlated, seed=seed)
    assert fit.converged
    assert ((fit.coefficients - own.mean()) / own.sem()).abs().max() < 0.3
    assert fit.standard_errors[["x", "y"]].tolist() == pytest.approx(own.sem().tolist(), rel=0.15)
    assert fit.coefficients[["sd.x", "sd.y"]].tolist() == pytest.approx(own.std().tolist(), rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("segment", ["Donors", "Parents"])
def test_intervals_cover_table_6s_nearly_singular_tastes(segment):
    covariance, misses = np.array(paper.COVARIANCE[segment]), []
    for seed in range(50):
        table, truth = stadium_choices(500, covariance, seed, variables=8)
        random = {"price": "normal", "distance": "normal"}
        fit = ss.fit_logit(table, list(truth), [], random, True, True, draws=128, seed=seed)
        assert fit.converged
        of_means = ((fit.coefficients - pd.Series(truth)) / fit.standard_errors)[list(truth)]
        of_covariance = (fit.taste_covariance - covariance) / fit.taste_covariance_standard_errors
        misses.append([*of_means, *of_covariance.to_numpy()[np.triu_indices(2)]])
    assert 0.89 < np.mean(np.abs(misses) < 1.96) < 0.995
    assert np.abs(np.mean(misses, axis=0)).max() < 3.5 / np.sqrt(50)


def test_conditioning_on_a_purchase_removes_the_bias_of_missing_people():
    table, truth = stadium_choices(4000, [[1.0, 0], [0, 0]], 0, variables=8)
    table = table[table["situation"] >= 3]  # The weaker games, at which many never buy.
    truth = {name: value for name, value in truth.items() if table[name].any()}
    buyers = table[table.groupby("person")["chosen"].transform("any")]
    misses = []
    for conditional in (False, True):
        fit = ss.fit_logit(
            buyers, list(truth), [], {"price": "normal"}, False, True, 64, buyers_only=conditional
        )
        misses.append(
            ((fit.coefficients - pd.Series(truth | {"sd.price": 1})) / fit.standard_errors)
            .abs()
            .max()
        )
    assert misses[0] > 4 and misses[1] < 3


@pytest.mark.parametrize("buyers_only", [False, True])
def test_alternatives_that_share_their_work_give_the_same_fit(buyers_only):
    table, truth = stadium_choices(120, [[1.0, 0.3], [0.3, 0.5]], seed=1, variables=11)
    table = table[table.groupby("person")["chosen"].transform("any")]
    # The slightest difference in price keeps each alternative on its own.
    apart = table.assign(price=table["price"] + 1e-11 * table["alternative"])
    random = {"price": "normal", "distance": "normal"}
    shared, alone = (
        ss.fit_logit(
            each, list(truth), [], random, True, True, DRAWS, "halton", buyers_only=buyers_only
        )
        for each in (table, apart)
    )
    assert shared.converged and shared.log_likelihood == pytest.approx(alone.log_likelihood)
    np.testing.assert_allclose(shared.estimate_covariance, alone.estimate_covariance, atol=1e-7)
    np.testing.assert_allclose(shared.predict(table), alone.predict(apart), atol=1e-8)
    np.testing.assert_allclose(
        shared.elasticities(table, "price"), alone.elasticities(apart, "price"), atol=1e-7
    )


def test_earlier_fits_as_starts_lead_to_the_same_optimum():
    table, terms = simulated_panel(1, 200, (3, 8), spread=1.2), ["x", "y", "z"]
    model = {"random": {"x": "normal"}, "draws": DRAWS, "sequence": "halton"}
    half = table[table["person"] < 100]
    starts = [ss.fit_logit(half, terms[::-1]), ss.fit_logit(half, terms, **model)]
    starts.append(ss.fit_logit(half, ["x"]))  # It is of no use, and is passed over.
    for settings in ({}, model):
        cold, warm = (ss.fit_logit(table, terms, **settings, starts=s) for s in ([], starts))
        np.testing.assert_allclose(warm.coefficients, cold.coefficients, atol=1e-5)
    with pytest.raises(ss.InputError, match="starts: give a list of fits"):
        ss.fit_logit(table, terms, starts=[1.0, 2.0, 3.0])
