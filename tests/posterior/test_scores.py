import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from lsbvar import InputError
from lsbvar.errors import LsbvarWarning
from lsbvar.posterior import scores
from lsbvar.text import comparison_text
from lsbvar.workflow.compare import compare
from tests.posterior.trees import make_fit, make_panel, noisy_labels

LABELS = noisy_labels(np.arange(20) % 2, draws=600)


def pointwise(fit):
    return fit.tree["log_likelihood"]["y"].values


@pytest.mark.parametrize("offset", [0.0, -1e8])
def test_waic_equals_its_definition(offset):
    fit = make_fit(LABELS)
    pointwise(fit)[:] += offset
    values = pointwise(fit).reshape(-1, 20)
    penalty = values.var(axis=0, ddof=1)
    expected = special.logsumexp(values, axis=0) - np.log(len(values)) - penalty
    score = fit.waic()
    np.testing.assert_allclose(score.pointwise - offset, expected - offset, atol=1e-6)
    assert fit.summary()["waic"] == pytest.approx(
        {"elpd": expected.sum(), "se": np.sqrt(20) * expected.std(), "p": penalty.sum()}
    )


def test_loo_and_waic_agree_with_exact_leave_one_out(monkeypatch):
    """For a normal mean under a flat prior, the left-out density is known."""
    monkeypatch.setattr(scores, "LOO_BLOCK_VALUES", 7 * 2400)
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    fit = make_fit(LABELS)
    pointwise(fit)[:] = stats.norm.logpdf(y, rng.normal(y.mean(), 20**-0.5, (4, 600, 1)))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    in_sample = stats.norm.logpdf(y, y.mean(), np.sqrt(1 + 1 / 20))
    assert in_sample.sum() - exact.sum() > 0.6
    for score in (fit.loo(), fit.waic()):
        assert score.elpd == pytest.approx(exact.sum(), abs=0.1)
        np.testing.assert_allclose(score.pointwise, exact, atol=0.04)


def test_an_influential_subject_gets_both_warnings():
    fit = make_fit(LABELS)
    pointwise(fit)[:, :, 3] = -2 * np.random.default_rng(0).exponential(size=(4, 600))
    pointwise(fit)[:, :, 4] = -1.5
    for method, words in ((fit.waic, "variance"), (fit.loo, "Pareto k")):
        with pytest.warns(LsbvarWarning, match=f"{words}.* 1 of 20 subjects"):
            score = method()
        assert score.diagnostic.idxmax() == 104
        assert score.pointwise[105] == pytest.approx(-1.5)
    with pytest.raises(InputError, match="at least 25 draws"):
        make_fit(LABELS[:, :5]).loo()


@pytest.mark.parametrize("criterion", ["waic", "loo"])
def test_compare_ranks_with_paired_standard_errors(criterion):
    worse, better = make_fit(LABELS, model="dp"), make_fit(LABELS)
    gain = np.linspace(0.2, 1.0, 20)
    pointwise(better)[:] += gain
    table = compare({"worse": worse, "better": better}, criterion=criterion)
    assert table.index.tolist() == ["better", "worse"] and table["model"].tolist() == ["lsb", "dp"]
    np.testing.assert_allclose(table["difference"], [0, -gain.sum()])
    np.testing.assert_allclose(table["difference_se"], [0, np.sqrt(20) * gain.std()])
    assert "better predicts better than worse: the gap is 12.0" in comparison_text(table)


def test_kfold_ranks_by_the_held_out_scores_alone(monkeypatch):
    fits = {"a": make_fit(LABELS), "b": make_fit(LABELS, model="dp")}
    pointwise(fits["a"])[:] += 5
    held_out = {"lsb": np.linspace(-9, -3, 20), "dp": np.linspace(-4, -2, 20)}

    def heldout_scores(fit, folds, **_):
        assert folds == 3
        return pd.Series(held_out[fit.draws.model], fit.panel.subjects)

    monkeypatch.setattr("lsbvar.workflow.kfold.heldout_scores", heldout_scores)
    table = compare(fits, kfold=3)
    assert table["elpd"].to_dict() == pytest.approx({"b": -60, "a": -120})
    assert comparison_text(table).startswith("Ranked by 3-fold cross-validation")


def test_compare_passes_on_doubts():
    short = make_fit(LABELS[:, :20])
    pointwise(short)[:, :, 0] *= 5
    with pytest.warns(LsbvarWarning, match=r"(?s)b: WAIC may be.*kfold.*b: the chains have not"):
        table = compare({"a": make_fit(LABELS), "b": short})
    assert table.loc["b", "unreliable"] == 1 and not table.loc["b", "converged"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 5}, "different data .other values"),
        ({"first_visit": "zero"}, "same first_visit"),
        ({"visits": [0, 1, 2]}, "different data .other visits"),
    ],
)
def test_compare_refuses_what_cannot_be_compared(options, message):
    other = make_fit(LABELS, panel=make_panel(20, **options))
    with pytest.raises(InputError, match=message):
        compare({"a": make_fit(LABELS), "b": other})


def test_compare_needs_two_named_fits_and_allows_other_covariates():
    fit = make_fit(LABELS)
    for fits in ({"a": fit}, [fit, fit], {"a": fit, "b": "runs/b"}):
        with pytest.raises(InputError):
            compare(fits)
    panel = make_panel(20, baseline=["sex"], responses=["weight", "height"])
    assert len(compare({"a": fit, "b": make_fit(LABELS, panel=panel)})) == 2
