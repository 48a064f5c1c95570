"""The likelihood over shared choice sets, against plain sums and against `fit_logit`."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.optimize import approx_fprime

import simstadium as ss
from simstadium.choice.grouped_logit import TILTS, GroupedChoices, GroupedLikelihood, posterior_mode

TRUTH = np.array([0.2, -0.4, 0.5, 0.0, 0.5, 0.3, 0.8, 0.4])  # Three constants, then the tastes.


def made_up(people, tastes=5, buyers_only=False, seed=0):
    """Four choices each, from six choice sets of three options."""
    rng = np.random.default_rng(seed)
    price, offered = rng.uniform(0.3, 3, (6, 3)), rng.random((6, 3)) < 0.85
    choice_set, normals = rng.integers(-1, 6, (people, 4)), rng.normal(size=(2, people, 1, 1))
    spread, shared, own, offset = TRUTH[4:] * (tastes > 1)
    multiple = np.exp(spread * normals[0] - spread**2 / 2)
    utility = (
        TRUTH[:3]
        - multiple * (price[choice_set] + offset)
        + offset
        + shared * normals[0]
        + own * normals[1]
    )
    utility = np.dstack(
        [np.zeros(choice_set.shape), np.where(offered[choice_set], utility, -np.inf)]
    )
    chosen = np.where(
        choice_set < 0, -1, (utility + rng.gumbel(size=utility.shape)).argmax(axis=2) - 1
    )
    kept = (chosen >= 0).any(axis=1) | (not buyers_only)
    design = sparse.csr_array(np.tile(np.eye(3, 3 + tastes), (6, 1)))
    places = list(range(3, 3 + tastes))
    return GroupedChoices(
        offered,
        design,
        price,
        0 * price,
        choice_set[kept],
        chosen[kept],
        np.ones(kept.sum()),
        places,
        buyers_only,
    )


def flat_mode(choices):
    """It starts at the truth, since the offset and the shared loading can trade places."""
    count = 3 + len(choices.tastes)
    start = TRUTH[:count]
    return posterior_mode(
        [GroupedLikelihood(choices, 12)], start, lambda _: start, np.eye(count) / 25, 1e-4
    )


@pytest.mark.parametrize("buyers_only", [False, True])
@pytest.mark.parametrize("tastes", [1, 5, 5 + len(TILTS)])
def test_the_gradient_matches_differences(tastes, buyers_only):
    choices = made_up(200, tastes, buyers_only)
    likelihood = GroupedLikelihood(choices._replace(anchor=choices.price[::-1].copy()), 9)
    at = np.random.default_rng(1).normal(0, 0.3, 3 + tastes)
    expected = approx_fprime(at, lambda values: likelihood.at(values)[0], 1e-7)
    np.testing.assert_allclose(likelihood.at(at)[1], expected, rtol=1e-4, atol=2e-3)


def test_a_plain_logit_is_that_of_fit_logit():
    choices = made_up(3000, tastes=1)
    person, slot, option = np.nonzero(
        choices.offered[choices.choice_set] & (choices.choice_set >= 0)[:, :, None]
    )
    table = pd.DataFrame(
        {
            "person": person,
            "situation": 4 * person + slot,
            "alternative": option,
            "chosen": choices.chosen[person, slot] == option,
            "price": choices.price[choices.choice_set[person, slot], option],
        }
    )
    peer, mode = ss.fit_logit(table, ["price"], [0, 1, 2], outside_option=True), flat_mode(choices)
    assert mode.log_likelihood == pytest.approx(peer.log_likelihood, abs=0.01)
    assert -np.exp(mode.parameters[3]) == pytest.approx(peer.coefficients["price"], rel=1e-3)
    error = np.exp(mode.parameters[3]) * mode.covariance[3, 3] ** 0.5
    assert error == pytest.approx(peer.standard_errors["price"], rel=0.05)


@pytest.mark.parametrize("buyers_only", [False, True])
def test_a_likelihood_ratio_test_accepts_the_true_tastes_and_rejects_others(buyers_only):
    choices = made_up(20_000, buyers_only=buyers_only)
    mode, likelihood = flat_mode(choices), GroupedLikelihood(choices, 12)
    wider = TRUTH * [1, 1, 1, 1, 1.3, 1, 1, 1]
    true, false = (2 * (mode.log_likelihood - likelihood.at(each)[0]) for each in (TRUTH, wider))
    assert mode.converged and 0 < true < stats.chi2.ppf(0.999, len(TRUTH)) < false
