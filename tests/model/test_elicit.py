import numpy as np
import pytest
from scipy.special import expit

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.model.elicit import choose_alpha_var, prior_clusters


def design(n=60, covariates=1):
    return np.column_stack([np.ones(n), np.random.default_rng(0).normal(size=(n, covariates))])


@pytest.mark.parametrize(("variance", "mean", "components"), [(0.3, 0.0, 12), (5, [-1, 0.5], 4)])
def test_agrees_with_the_plain_simulation(variance, mean, components):
    w, draws, rng = design(), 4000, np.random.default_rng(5)
    alpha = rng.normal(mean, np.sqrt(variance), (draws, components - 1, 2))
    cumulative = 1 - np.cumprod(1 - expit(alpha @ w.T), axis=1)
    labels = (rng.random((draws, 1, len(w))) > cumulative).sum(axis=1)
    sizes = (labels[..., None] == np.arange(components)).sum(axis=1)
    result = prior_clusters(w, [variance], components, draws, alpha_mean=mean)
    plain = {"n_clusters": (sizes > 0).sum(axis=1), "largest_share": sizes.max(axis=1) / len(w)}
    for name, values in plain.items():
        for power in (1, 2):
            error = np.std(values**power) * np.sqrt(2 / draws)
            assert abs((result[name] ** power).mean() - np.mean(values**power)) < 4 * error


def test_labels_and_the_single_component():
    result = prior_clusters(design(), [1, 5], components=1, draws=7)
    assert dict(result.sizes) == {"alpha_var": 2, "draw": 7}
    assert list(result["alpha_var"]) == [1, 5]
    assert (result["n_clusters"] == 1).all() and (result["largest_share"] == 1).all()


@pytest.mark.parametrize("wanted", [2.5, 5])
def test_the_chosen_variance_gives_the_clusters_asked_for(wanted):
    w = design(covariates=0)
    variance = choose_alpha_var(w, wanted)
    assert variance == choose_alpha_var(w, wanted)
    counts = prior_clusters(w, [variance], draws=4000, seed=2)["n_clusters"]
    assert abs(counts.mean() - wanted) < 4 * counts.std() * np.sqrt(2 / 4000)


def test_a_number_out_of_reach_is_warned_about():
    with pytest.warns(LsbvarWarning, match="No alpha_var gives 2 clusters"):
        few = choose_alpha_var(design(covariates=8), 2)
    with pytest.warns(LsbvarWarning, match="No alpha_var gives 20 clusters"):
        many = choose_alpha_var(design(covariates=8), 20)
    assert many < 0.1 < 1 < few


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prior_clusters(design(), [0.0]), "positive variances"),
        (lambda: prior_clusters(design(), ["wide"]), "numeric"),
        (lambda: prior_clusters(design(), draws=0), "draws"),
        (lambda: prior_clusters(design(), alpha_mean=[0, 0, 0]), "2 membership columns"),
        (lambda: prior_clusters(np.ones(5)), "shape"),
        (lambda: prior_clusters(design() * np.nan), "finite"),
        (lambda: choose_alpha_var(design(), 0.5), "from 1 to 50"),
        (lambda: choose_alpha_var(design(), 12, components=10), "from 1 to 10"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
