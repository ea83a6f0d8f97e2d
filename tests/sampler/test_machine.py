"""The vector arithmetic and small matrix routines that the kernels stand on."""

import pickle

import numpy as np
import pytest
from polyagamma import random_polyagamma
from scipy import stats

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.simd import algebra
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.simd.elementary import exp, log
from lsbvar.sampler.kernels.simd.packs import WIDTH, padded, span
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.kernels.sticks.polya_gamma import draw_polya_gamma

pytestmark = pytest.mark.xdist_group("moves")  # they share compiled code


@entry_point
def exp_and_log(x, y):
    for i in range(0, len(x), WIDTH):
        x[span(i)], y[span(i)] = exp(x[span(i)]), log(y[span(i)])


def test_exp_and_log_are_right_to_rounding():
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.uniform(-599, 700, 8000), rng.normal(0, 1, 8000)])
    y = np.exp(x)
    found, logs = x.copy(), y.copy()
    exp_and_log(found, logs)
    np.testing.assert_allclose(found, y, rtol=1e-15)
    np.testing.assert_allclose(logs, np.log(y), rtol=1e-15)


def test_exp_underflows_to_zero_and_keeps_nan():
    x = np.resize([-601.0, -1e300, -np.inf, np.nan], WIDTH)
    exp_and_log(x, np.ones(WIDTH))
    np.testing.assert_array_equal(x[:4], [0, 0, 0, np.nan])


@entry_point
def invert(a, out, scratch):
    return algebra.invert(a, len(a), out, scratch)


@pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 40])
def test_inverse_and_determinant_whatever_the_scratch_held(n):
    root = np.random.default_rng(n).normal(size=(n, 2 * n)) * 1e8
    a, out = root @ root.T, np.full((n, padded(n)), np.nan)
    found = invert(a, out, np.full((n, padded(2 * n) + WIDTH), np.nan))
    assert found == pytest.approx(np.linalg.slogdet(a)[1], rel=1e-12)
    np.testing.assert_allclose(out[:, :n] @ a, np.eye(n), atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_is_a_numerical_error():
    with pytest.raises(NumericalError, match="positive definite"):
        invert(np.array([[1.0, 2.0], [2.0, 1.0]]), np.zeros((2, WIDTH)), np.zeros((2, 2 * WIDTH)))


@entry_point
def products(combined, projected, weights, rows):
    count, terms = weights.shape
    algebra.combine(combined, weights, rows, count, terms, WIDTH, 3 * WIDTH)
    algebra.project(projected, combined, rows, count, terms, WIDTH, 3 * WIDTH)


@pytest.mark.parametrize(
    ("count", "terms", "packs"), [(1, 1, 4), (4, 2, 4), (7, 5, 4), (7, 5, 200)]
)
def test_blocked_products_at_ragged_edges(count, terms, packs):
    rng = np.random.default_rng(2)
    weights, rows = rng.normal(size=(count, terms)), rng.normal(size=(terms, packs * WIDTH))
    combined, projected = np.zeros((count, 2 * WIDTH)), np.ones((count, terms))
    products(combined, projected, weights, rows)
    middle = rows[:, WIDTH : 3 * WIDTH]
    np.testing.assert_allclose(combined, weights @ middle)
    np.testing.assert_allclose(projected, 1 + weights @ middle @ middle.T)


def test_a_record_of_addresses_refuses_to_travel():
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Plan())


@entry_point
def fill_polya_gamma(values, scratch, waiting, rng):
    draw_polya_gamma(values, len(values), scratch, waiting, rng)


def polya_gamma(z, n, seed=1):
    values = np.full(n, float(z))
    scratch, waiting = np.ones((3, padded(n))), np.zeros(n, dtype=np.int64)
    fill_polya_gamma(values, scratch, waiting, np.random.default_rng(seed))
    return values


@pytest.mark.parametrize("z", [0, 1e-9, 0.3, 1, -2.5, 8, 40, 178, -1000, 1e4])
def test_polya_gamma_has_the_exact_moments_and_the_law_of_the_package(z):
    draws = polya_gamma(z, 1_000_003)
    mean, variance = 1 / 4, 1 / 24
    if abs(z) > 1e-6:
        half = np.tanh(z / 2)
        mean, variance = half / (2 * z), (2 * half - z * (1 - half**2)) / (4 * z**3)
    for values, expected in ((draws, mean), ((draws - mean) ** 2, variance)):
        assert abs(values.mean() - expected) < 4 * stats.sem(values)
    theirs = random_polyagamma(1, z, size=50_000, method="alternate", random_state=2)
    assert stats.ks_2samp(draws[:200_000], theirs).pvalue > 0.001


def test_polya_gamma_far_tail():
    # Past x = 4.2 the acceptance uses another series. P(4 PG(1, 0) > x) = (4/π) e^(−π² x / 8).
    beyond = 4 * polya_gamma(0, 2_000_000) > 5
    assert abs(beyond.mean() - 4 / np.pi * np.exp(-5 * np.pi**2 / 8)) < 4 * stats.sem(beyond)


def test_polya_gamma_of_nan_is_an_error_and_not_a_hang():
    with pytest.raises(NumericalError):
        polya_gamma(np.nan, 3)
