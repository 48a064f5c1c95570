import numba
import numpy as np

from simstadium.numerics import (
    IMPOSSIBLE,
    WIDTH,
    aligned,
    exp,
    if_less,
    larger,
    load,
    log,
    smaller,
    store,
    summed,
)


@numba.njit
def vector_exp(values):
    result = np.empty_like(values)
    for start in range(0, len(values), WIDTH):
        store(result, start, exp(load(values, start)))
    return result


def test_exp_matches_the_c_library():
    values = np.concatenate([np.linspace(-700, 700, 80_000), np.linspace(-1, 1, 8_000)])
    np.testing.assert_allclose(vector_exp(values), np.exp(values), rtol=1e-13)


def test_exp_stays_finite_out_of_range():
    values = np.array([IMPOSSIBLE, -1e18, -1000, -700.1, 0, 700.1, 1e18, 1e300])
    np.testing.assert_allclose(vector_exp(values), [0, 0, 0, 0, 1, *[np.exp(700)] * 3], rtol=1e-13)


def test_arithmetic_matches_numpy():
    @numba.njit
    def compute(first, second):
        a, b = load(first, 0), load(second, 0)
        return summed(if_less(a, b, (2 - a) / b, smaller(a, 0.5) * larger(b, -1) + 3))

    a, b = np.random.default_rng(0).normal(size=(2, WIDTH))
    expected = np.where(a < b, (2 - a) / b, np.minimum(a, 0.5) * np.maximum(b, -1) + 3).sum()
    assert np.isclose(compute(a, b), expected, rtol=1e-14)


def test_aligned_arrays_start_on_a_cache_line():
    assert {aligned(3, n).ctypes.data % 64 for n in range(1, 40)} == {0}


def test_log_matches_the_c_library():
    @numba.njit
    def vector_log(values):
        for start in range(0, len(values), WIDTH):
            store(values, start, log(load(values, start)))
        return values

    values = np.concatenate([np.geomspace(1e-300, 1e300, 80_000), np.linspace(0.4, 3, 8_000)])
    np.testing.assert_allclose(vector_log(values.copy()), np.log(values), rtol=1e-15, atol=1e-13)
