"""The checks of fit pass a true model, and name each kind of false one."""

import numpy as np
import pytest

from lsbvar.posterior.checks.misfit import misfits
from lsbvar.posterior.checks.replicates import check_fit, subjects_checked
from lsbvar.report.answers import fit_answer
from tests.report.cases import make_fit


@pytest.mark.parametrize("first_visit", ["condition", "zero"])
def test_residuals_equal_dense_gaussian_conditioning(first_visit):
    fit = make_fit(12, (1, 1), missing=0.4, visits=7, first_visit=first_visit, trend="sqrt")
    panel, draw = fit.panel, fit.tree["posterior"].dataset.isel(chain=0, draw=0)
    found = check_fit(fit).residuals[0]
    given = int(first_visit == "condition")
    steps, k = 7 - given, 2
    for i, y in enumerate(panel.y):
        Phi = draw["Phi"].values[int(draw["allocation"][i])]
        spread = np.linalg.inv(np.eye(steps * k) - np.kron(np.eye(steps, k=-1), Phi))
        drift = panel.x[i, given:] @ draw["B"].values.T + draw["Gamma"].values @ panel.z[i]
        drift[0] += given * Phi @ y[0]
        mean = spread @ drift.ravel()
        cov = spread @ np.kron(np.eye(steps), draw["Sigma"].values) @ spread.T
        flat, expected = y[given:].ravel(), np.full(steps * k, np.nan)
        for j in np.flatnonzero(np.isfinite(flat)):
            past = np.flatnonzero(np.isfinite(flat[: j - j % k]))
            gain = np.linalg.solve(cov[np.ix_(past, past)], cov[past, j])
            error = flat[j] - mean[j] - gain @ (flat[past] - mean[past])
            expected[j] = error / np.sqrt(cov[j, j] - gain @ cov[past, j])
        assert found[i, given:].ravel() == pytest.approx(expected, nan_ok=True)
        assert np.isnan(found[i, :given]).all()


@pytest.mark.parametrize("model", ["lsb", "linear_ddp"])
def test_simulations_start_at_the_first_visit_and_keep_the_gaps(model):
    fit = make_fit(200, (1,), k=1, model=model)
    simulated, y = check_fit(fit).simulated, fit.panel.y
    assert (np.isnan(simulated) == np.isnan(y)).all()
    assert (simulated[:, :, 0] == y[:, 0]).all()
    errors = (simulated[:, :, 1] - 0.9 * y[:, 0] - 1) / 0.5
    assert abs(errors.mean()) < 4 / np.sqrt(errors.size)
    assert abs(errors.std() - 1) < 4 / np.sqrt(2 * errors.size)


@pytest.mark.parametrize(("subjects", "visits"), [(15, 40), (60, 8), (300, 6), (2000, 4)])
def test_a_true_model_passes(subjects, visits):
    for seed in range(3):
        answer = fit_answer(make_fit(subjects, (1, 1), visits=visits, draws=10, seed=seed))
        assert answer.short == "No check finds a misfit.", answer.points


@pytest.mark.parametrize(
    ("subjects", "visits", "seen", "checked"),
    [
        (100, 10, 10, 100),
        (5000, 10, 10, 1500),
        (500, 150, 150, 200),
        (500, 1000, 1000, 125),
        (3000, 1000, 3, 125),
        (100, 5000, 5000, 30),
    ],
)
def test_long_and_sparse_schedules_are_checked_on_fewer_subjects(subjects, visits, seen, checked):
    y = np.full((subjects, visits, 2), np.nan)
    y[:, :seen] = 1.0
    assert subjects_checked(y) == checked


def shifted(rng, shape):
    return rng.standard_normal(shape) + 0.7 * (np.arange(shape[1]) == 3)[:, None]


def growing(rng, shape):
    return rng.standard_normal(shape) * np.where(np.arange(shape[1]) == 1, 0.5, 1.0)[:, None]


def heavy(rng, shape):
    return rng.standard_t(5, shape) * np.sqrt(3 / 5)


def lingering(rng, shape):
    errors = rng.standard_normal((shape[0], shape[1] + 1, shape[2]))
    return 0.95 * errors[:, 1:] + 0.31 * errors[:, :-1]


@pytest.mark.parametrize(
    ("noise", "kind", "words"),
    [
        (shifted, "bias", "age 3, where it puts height too low by 0.7"),
        (growing, "spread", "from 0.5 times the fitted size at age 1"),
        (heavy, "tails", "three standard deviations"),
        (lingering, "memory", "too narrow"),
    ],
)
def test_each_misfit_is_named_alone(noise, kind, words):
    (found,) = misfits(make_fit(2000, (1,), k=1, draws=10, noise=noise))
    assert found.kind == kind
    assert words in found.detail


def test_small_biases_that_add_up_are_seen_in_the_simulations():
    fit = make_fit(1000, (1,), k=1, visits=12, noise=lambda rng, s: rng.standard_normal(s) + 0.18)
    assert [misfit.kind for misfit in misfits(fit)] == ["drift"]


def test_a_handful_of_values_is_not_called_a_good_fit():
    assert "too few" in fit_answer(make_fit(12, (1,), k=1, visits=4)).short
