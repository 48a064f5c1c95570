"""Several correlated tastes, on panels in which many people are loyal to one brand."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_softmax, softmax

import simstadium as ss
from experiments.brand_panels import FIVE, fit_brands, fit_cracker, misses
from experiments.simulated_choices import brand_choices
from simstadium.choice import maximization, probabilities
from simstadium.choice.likelihood import DrawSettings, TransportedLikelihood, observe
from simstadium.choice.panel import LongTable, group_rows
from simstadium.choice.specification import Specification
from simstadium.numerics import aligned
from tests.choice.panels import person_likelihoods, simulated_panel
from tests.worlds import shared_file

pytestmark = pytest.mark.filterwarnings("error::simstadium.choice.ConvergenceWarning")


def test_cracker_gives_the_same_fit_for_different_seeds():
    table = pd.read_csv(shared_file("choice-data/cracker.csv"))
    first, second = (fit_cracker(table, ["price", "feat"], seed=seed) for seed in (0, 1))
    assert first.converged and second.converged
    # This is the value with 8,192 draws.
    assert [first.log_likelihood, second.log_likelihood] == pytest.approx([-1679.7] * 2, abs=0.4)
    assert ((first.coefficients - second.coefficients) / first.standard_errors).abs().max() < 0.15
    np.testing.assert_allclose(first.standard_errors, second.standard_errors, rtol=0.1)


@pytest.mark.long
def test_five_correlated_tastes_are_recovered():
    fits = [fit_brands(brand_choices(80, seed), FIVE, seed=seed) for seed in range(4)]
    assert all(fit.converged for fit in fits)
    errors = pd.concat(map(misses, fits))
    assert (errors.abs() < 1.96).mean().min() > 0.85
    assert np.sqrt((errors**2).mean()).between(0.75, 1.3).all()


def test_estimates_and_errors_are_those_of_the_exact_integral():
    # With constants alone a person's likelihood is multinomial, and a grid of tastes is affordable.
    rng, people, purchases = np.random.default_rng(0), 50, 40
    tastes = rng.multivariate_normal([0, 0.5, 1], 6 * np.eye(3) + 6, people)
    counts = rng.multinomial(purchases, softmax(np.pad(tastes, [(0, 0), (0, 1)]), axis=1))
    picked = np.array([np.repeat(range(4), each) for each in counts])
    person, situation, brand = np.indices((people, purchases, 4)).reshape(3, -1)
    table = pd.DataFrame({"person": person, "situation": situation, "alternative": brand})
    table["chosen"] = picked[person, situation] == brand
    random = dict.fromkeys(["asc_0", "asc_1", "asc_2"], "normal")
    fit = ss.fit_logit(table, [], [0, 1, 2], random, True, seed=1)

    grid = np.stack(np.meshgrid(*[np.arange(-16, 16.1, 0.5)] * 3)).reshape(3, -1)
    likelihoods = np.exp(counts @ log_softmax(np.pad(grid, [(0, 1), (0, 0)]), axis=0))

    def exact(named):
        correlations = np.zeros((3, 3))
        correlations[np.triu_indices(3, 1)] = named[6:]
        covariance = (np.eye(3) + correlations + correlations.T) * np.outer(named[3:6], named[3:6])
        centred = grid - named[:3, None]
        mass = softmax(-(np.linalg.inv(covariance) @ centred * centred).sum(axis=0) / 2)
        return np.log(likelihoods @ mass).sum()

    named, steps, hessian = fit.coefficients.to_numpy(), 1e-4 * np.eye(9), np.zeros((9, 9))
    value = exact(named)
    up, down = (np.array([exact(named + sign * step) for step in steps]) for sign in (1, -1))
    for a, b in combinations_with_replacement(range(9), 2):
        both = exact(named + steps[a] + steps[b])
        hessian[a, b] = hessian[b, a] = (both - up[a] - up[b] + value) / 1e-8
    covariance = np.linalg.inv(-hessian)
    errors = np.sqrt(covariance.diagonal())
    assert fit.log_likelihood == pytest.approx(value, abs=0.2)
    assert np.abs(covariance @ (up - down) / 2e-4 / errors).max() < 0.05
    np.testing.assert_allclose(fit.standard_errors, errors, rtol=0.03)


def test_an_optimum_on_simulation_noise_is_not_kept():
    # Draws that are held still curve on noise here, and make some errors several times too small.
    table = brand_choices(130, 1, (12, 12))
    first, second = (fit_brands(table, FIVE, seed=seed) for seed in (1, 2))
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1)
    np.testing.assert_allclose(first.standard_errors, second.standard_errors, rtol=0.2)


def test_an_optimum_that_is_borne_out_is_kept_as_it_is(monkeypatch):
    table, random = simulated_panel(0, 100, (8, 12)), {"x": "normal", "y": "normal", "z": "normal"}
    checked = ss.fit_logit(table, list(random), [], random)
    monkeypatch.setattr(maximization, "MOST_TASTES", 0)
    unchecked = ss.fit_logit(table, list(random), [], random)
    pd.testing.assert_frame_equal(checked.summary, unchecked.summary, check_exact=True)


def test_tastes_that_do_not_vary_may_come_first_in_any_order_of_rows():
    table = brand_choices(50, 0, (25, 35), random=FIVE[2:])
    shuffled = table.sample(frac=1, random_state=0).assign(person=lambda t: 99 - t["person"])
    fit, other = fit_brands(table, FIVE), fit_brands(shuffled, FIVE)
    assert fit.converged and list(fit.taste_covariance) == FIVE
    pd.testing.assert_frame_equal(fit.summary, other.summary, atol=1e-4)
    # The search reorders the tastes, which must not show in what is worked out from the fit.
    assert fit.log_likelihoods(table).sum() == pytest.approx(fit.log_likelihood, abs=3)
    means = fit.individual_tastes(table).mean()
    assert ((means - fit.coefficients[FIVE]) / fit.standard_errors[FIVE]).abs().max() < 0.3


def spoiled(*shape):
    array = aligned(*shape)
    array[...] = np.nan
    return array


@pytest.mark.parametrize(
    ("buyers_only", "shape_of_y", "pivots"), [(False, "normal", ()), (True, "lognormal", (1, 0))]
)
def test_moving_draws_give_the_integral_and_its_derivatives(
    buyers_only, shape_of_y, pivots, monkeypatch
):
    # Fresh memory may hold anything.
    monkeypatch.setattr(probabilities, "aligned", spoiled)
    table = simulated_panel(3, 25, (1, 25), outside=True, spread=1.5)
    table = table[table.groupby("person")["chosen"].transform("any")]
    table = table.assign(weight=0.5 + table["person"] % 3)
    random = {"x": "normal", "y": shape_of_y}
    model = Specification(("x", "y", "z"), (), random, True, True, buyers_only, "weight")
    model, long = replace(model, pivots=pivots), LongTable(table)
    sample, draws = observe(long, group_rows(long), model, DrawSettings(1001, "sobol", 0, True))
    likelihood = TransportedLikelihood(model, sample.panel, draws, 1)
    at = np.array([0.5, -1, -0.3, 0.9, 0.4, 0.8])
    likelihood.anchor(at + np.array([0.1, -0.1, 0.1, 0.1, -0.1, 0.1]))
    point = likelihood.at(at)

    pairs = [(likelihood.at(at + step), likelihood.at(at - step)) for step in 1e-5 * np.eye(6)]
    gradient = [(up.value - down.value) / 2e-5 for up, down in pairs]
    hessian = [(up.gradient - down.gradient) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(point.gradient, gradient, atol=1e-5)
    np.testing.assert_allclose(point.hessian, hessian, atol=1e-5)

    nodes = np.stack(np.meshgrid(*[np.linspace(-6, 6, 61)] * 2), axis=-1).reshape(-1, 2)
    x, y = (at[1:3] + nodes @ model.loadings(at).T).T
    tastes = np.column_stack([x, np.exp(y) if shape_of_y == "lognormal" else y, 0 * x + at[0]])
    weight, mass = table.groupby("person")["weight"].first(), softmax(-(nodes**2).sum(axis=1) / 2)
    values, _ = person_likelihoods(
        table, np.tile(tastes, (len(weight), 1, 1)), True, buyers_only, mass
    )
    assert point.value == pytest.approx(weight @ values, abs=0.05)
