"""The figures show the numbers that they claim to."""

import numpy as np
import pandas as pd
import pytest

import lsbvar
from lsbvar import InputError, plots
from lsbvar.report.figures.marks import quantiles
from lsbvar.report.gallery import publication
from tests.report.cases import make_fit, sound_fit
from tests.report.reading import texts

BMI = {"ratio": "weight / height"}


def test_quantiles_skip_what_is_missing():
    values = np.random.default_rng(0).normal(size=(30, 4))
    values[::3, 1], values[:, 2], values[0, 3] = np.nan, np.nan, np.inf
    found = quantiles(values, [0.1, 0.5])
    for j in (0, 1, 3):
        column = values[np.isfinite(values[:, j]), j]
        assert found[:, j] == pytest.approx(np.quantile(column, [0.1, 0.5]))
    assert np.isnan(found[:, 2]).all()


def test_trajectories_draw_each_clusters_median_of_a_derived_quantity():
    fit = sound_fit()
    figure = plots.trajectories(fit, derived=BMI, responses="ratio")
    assert [axes.get_title().split()[1] for axes in figure.axes] == ["1", "2", "3"]
    for cluster, axes in enumerate(figure.axes, 1):
        y = fit.panel.y[fit.partition().to_numpy() == cluster]
        assert axes.lines[-1].get_ydata() == pytest.approx(np.nanmedian(y[..., 1] / y[..., 0], 0))
        assert len(axes.collections[0].get_segments()) == len(y)


def test_stray_clusters_share_a_panel_unless_asked_for():
    fit = make_fit(104, (50, 30, 20, 2, 1, 1), k=1)
    assert plots.trajectories(fit).axes[-1].get_title().split()[:2] == ["Subjects", "apart"]
    assert "Subjects apart" in texts(plots.cluster_dynamics(fit))
    assert "Clusters 4–6" in plots.trajectories(fit, partition="binder").axes[-1].get_title()
    small = plots.trajectories(fit, clusters=5)
    assert small.axes[0].get_title().startswith("Cluster 5")
    assert "Binder partition" in texts(small)


def test_descriptive_groups_say_so():
    fit = make_fit(40, (1,), k=1)
    with pytest.warns(lsbvar.LsbvarWarning, match="descriptive"):
        figure = publication(fit, clusters=2)["trajectories"]()
    drawn = [len(axes.collections[0].get_segments()) for axes in figure.axes]
    assert drawn == fit.partition("main", clusters=2).value_counts().tolist()
    assert "groups are descriptive" in texts(figure)


def test_odds_ratios_are_the_fits_own_on_a_log_axis():
    fit = sound_fit()
    table = fit.odds_ratios(2).query("cluster == 3 and covariate == 'second'")
    axes = plots.odds_ratios(fit, reference=2, covariates="second").axes[1]
    assert axes.get_title() == "Cluster 3 against 2"
    assert 10 ** axes.lines[0].get_xdata() == pytest.approx(table["median"].to_numpy())
    labels = [float(label.get_text()) for label in axes.get_xticklabels()]
    assert labels == pytest.approx(10 ** axes.get_xticks())


def test_residuals_shape_shows_skew_and_noisy_subjects():
    def uneven(rng, shape):
        return (rng.exponential(size=shape) - 1) * np.where(np.arange(shape[0]) < 30, 4, 1)[
            :, None, None
        ]

    for noise, faulty in ((None, False), (uneven, True)):
        fit = make_fit(300, (1,), k=1, visits=12, draws=10, noise=noise)
        shape, sizes = plots.residual_shape(fit).axes
        expected, found = shape.lines[0].get_data()
        assert (found[-6] > 1.5 * expected[-6]) == faulty
        assert (sizes.lines[0].get_ydata()[-3] > 1.5 * sizes.lines[1].get_ydata()[-3]) == faulty


def test_dynamics_and_coefficients_are_the_fits_own_intervals():
    fit = sound_fit()
    tables = fit.cluster_dynamics().query("response == 'height' and lagged == 'weight'")
    effects = fit.coefficients().query("matrix == 'Gamma' and response == 'weight'").iloc[1:]
    for axes, table in (
        (plots.cluster_dynamics(fit).axes[1], tables),
        (plots.coefficients(fit).axes[-1], effects),
    ):
        wide, narrow = (np.array(lines.get_segments())[..., 0] for lines in axes.collections)
        assert wide == pytest.approx(table[["lower95", "upper95"]].to_numpy())
        assert narrow == pytest.approx(table[["lower80", "upper80"]].to_numpy())
        assert axes.lines[0].get_xdata() == pytest.approx(table["median"].to_numpy())


def test_similarity_is_ordered_into_blocks():
    axes = plots.similarity(make_fit(60, (3, 51, 3, 3))).axes[0]
    matrix, cluster = axes.images[0].get_array(), np.repeat([1, 2, 3, 4], [51, 3, 3, 3])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2", "3", "4"]
    assert (matrix == (cluster[:, None] == cluster)).all()


def test_the_missing_pattern_counts_every_value():
    panel = sound_fit().panel
    pattern = plots.missing_values(panel, responses="weight").axes[1].images[0].get_array()
    assert ((pattern == 0).sum(axis=0) == np.isfinite(panel.y[..., 1]).sum(axis=0)).all()
    assert (pattern == 2).sum() == (len(panel.times) - panel.stop).sum()


def test_tests_appear_beside_their_covariate_and_at_their_visit():
    fit = sound_fit()
    tests = fit.cluster_tests()
    own = tests.query("variable == 'second'")["p_value"]
    title = plots.covariates_by_cluster(fit, covariates="second").axes[0].get_title()
    shown = [float(p) for p in title.split("p: ")[1].split(", ")]
    assert shown == pytest.approx(list(own), abs=0.005)
    steps = plots.response_tests(fit).axes[0].images[0].get_array()
    p = tests.query("variable == 'height'")["p_value"].to_numpy().reshape(3, -1)
    assert ((steps == 3) == (p >= 0.05)).all()
    assert ((steps == 0) == (p < 0.001)).all()


def test_a_forecast_sees_only_the_visits_given():
    fit = make_fit(30, (1,), k=1, missing=0, varying=["dose"])
    axes = plots.forecasts(fit, subjects=[4], given=2).axes[0]
    median, used, later = axes.lines
    y = fit.panel.y[3, :, 0]
    assert list(used.get_ydata()) == list(y[:2])
    assert list(later.get_ydata()) == list(y[2:])
    expected = 10 + (y[1] - 10) * 0.9 ** np.arange(5)  # y' = 0.9 y + 1
    assert list(median.get_xdata()) == [1, 2, 3, 4, 5]
    assert median.get_ydata() == pytest.approx(expected, abs=0.15)  # 4 standard errors


def test_a_horizon_runs_past_the_schedule():
    axes = plots.forecasts(sound_fit(), subjects=1, horizon=3).axes[0]
    assert axes.lines[0].get_xdata()[-1] == sound_fit().panel.stop[0] + 2
    assert axes.get_xlim()[1] > axes.lines[0].get_xdata()[-1]


def test_predictive_phi_peaks_at_the_atom_that_the_covariates_lead_to():
    new = pd.DataFrame({"sex": "F", "mother_age": [20.0, 45.0], "second": 0.0}, ["young", "old"])
    figure = plots.predictive_phi(sound_fit(), new, responses="height")
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in figure.axes[0].lines]
    assert peaks == pytest.approx([0.9, 0.15], abs=0.03)
    assert "young old" in texts(figure)


def test_ranks_show_a_chain_that_stands_apart():
    fit = make_fit(20, (1,), k=1)
    fit.tree["log_likelihood"]["y"].values[1] += 5
    trace, ranks = plots.traces(fit, quantities="total log-likelihood").axes
    assert trace.lines[1].get_ydata() == pytest.approx(fit.total_log_likelihood().values[1])
    heights = np.array([np.ptp(bar.vertices[:, 1]) for bar in ranks.collections[0].get_paths()])
    assert ((heights.reshape(2, 6) > 0) == np.repeat(np.eye(2, dtype=bool), 3, axis=1)).all()


def test_a_long_trace_keeps_a_lone_excursion():
    fit = make_fit(20, (1,), k=1, draws=3001)
    fit.tree["log_likelihood"]["y"].values[1, 1237] -= 10
    line = plots.traces(fit, quantities="total log-likelihood").axes[0].lines[1]
    assert len(line.get_xdata()) <= 1000
    assert line.get_xdata()[line.get_ydata().argmin()] == 1237


def test_comparison_draws_the_differences():
    fits = {"good": make_fit(20, (1,), k=1), "$^$": make_fit(20, (1,), k=1)}
    fits["$^$"].tree["log_likelihood"]["y"].values[:] -= 1
    with pytest.warns(lsbvar.LsbvarWarning):
        axes = plots.comparison(fits).axes[0]
    assert axes.lines[0].get_xdata() == pytest.approx([0, -20])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["good *", "$^$ *"]


def test_comparison_by_forecast_puts_worse_models_to_the_right_beside_their_coverage():
    columns = ["difference", "difference_se", "coverage80", "coverage95", "converged"]
    rows = [[0, 0, 0.79, 0.94, True], [0.3, 0.1, 0.5, 0.7, True]]
    table = pd.DataFrame(rows, ["growth", "paper"], columns)
    table.attrs["criterion"] = "forecast"
    scores, coverage = plots.comparison(table).axes
    assert scores.lines[0].get_xdata() == pytest.approx([0, 0.3])
    assert "lower is better" in scores.get_xlabel().replace("\n", " ")
    assert [list(line.get_xdata()) for line in coverage.lines[::2]] == [[79, 50], [94, 70]]


def test_a_figure_shows_itself_in_a_notebook():
    image, _ = plots.correlations(sound_fit().panel)._repr_png_()
    assert image.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plots.trajectories(fit, responses="hieght"), "Did you mean 'height'"),
        (lambda fit: plots.trajectories(fit, clusters=[9]), "Unknown cluster 9"),
        (lambda fit: plots.trajectories(fit, derived={"x": "open(1)"}), "Unknown function"),
        (lambda fit: plots.trajectories(fit.panel), "needs a Fit"),
        (lambda fit: plots.lag_scatter(pd.DataFrame()), "read_panel"),
        (lambda fit: plots.membership(fit, covariates=[]), "is empty"),
        (lambda fit: plots.forecasts(fit, subjects=["nobody"]), "Unknown subject"),
        (lambda fit: plots.forecasts(fit, given=0), "given"),
        (lambda fit: plots.forecasts(fit, given=2, horizon=2), "either"),
        (lambda fit: plots.trajectories(make_fit(20, draws=0)), "resume"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(sound_fit())
