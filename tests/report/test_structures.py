"""The report and the figures follow the structure. These fits are real, and short."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

import lsbvar
from lsbvar import plots, words
from lsbvar.report import methods, write_report
from lsbvar.report.contrast import difference_answer
from lsbvar.report.figures.groups import Shown
from lsbvar.report.gallery import publication
from lsbvar.report.methods import subject_effects
from tests.report.cases import clinic_panel, diary_panel, make_fit
from tests.report.reading import Read, draw, faults, texts

pytestmark = pytest.mark.filterwarnings("error:.*lacks “:lsbvar.LsbvarWarning")
SHORT = {"chains": 1, "warmup": 200, "draws": 100, "thin": 1, "components": 6, "progress": False}


@functools.cache
def growth_fit(kind="level", **choices):
    """Two kinds, 8 apart or crossing. Treatment adds 0 at first, and 4 at last."""
    rng = np.random.default_rng(0)
    who, age = np.indices((80, 5)).reshape(2, -1)
    table = pd.DataFrame({"id": who, "age": age, "treated": np.where(who % 4 < 2, "no", "yes")})
    table["dose"] = rng.normal(size=len(who))
    apart = {"level": 8, "shape": 4 * (age - 2)}[kind] * (who % 2)
    table["score"] = (
        20 + apart + age * (who % 4 >= 2) + table["dose"] + rng.normal(0, 0.5, len(who))
    )
    panel = lsbvar.read_panel(
        table, id="id", time="age", responses=["score"], baseline=["treated"], varying=["dose"]
    )
    return lsbvar.fit(panel, structure=lsbvar.Structure("growth", **choices), **SHORT)


@functools.cache
def clinic_fit():
    return lsbvar.fit(clinic_panel(), structure="growth", **SHORT)


@functools.cache
def diary_fit():
    return lsbvar.fit(diary_panel(), structure="diary", **SHORT)


def test_curves_are_the_fits_own():
    fit = growth_fit()
    table = fit.cluster_curves().query("cluster == 2")
    axes = plots.cluster_curves(fit).axes[1]
    assert axes.lines[0].get_xydata() == pytest.approx(table[["time", "mean"]].to_numpy(float))
    assert axes.patches[0].get_xy()[:5, 1] == pytest.approx(table["lower95"].to_numpy())
    first, second = (line.get_ydata() for line in plots.curve_differences(fit).axes[1].lines[:2])
    assert abs(first) == pytest.approx(4, abs=0.7)
    assert second == pytest.approx(-first)


@pytest.mark.parametrize(
    ("kind", "phrase"), [("level", "the level of score"), ("shape", "the course")]
)
def test_the_answer_tells_level_from_shape(kind, phrase):
    assert (
        f"Most clearly in {phrase}"
        in difference_answer(growth_fit(kind, subject_effects=False)).short
    )


def test_a_gap_that_a_covariate_makes_is_not_credited_to_the_clusters():
    rng = np.random.default_rng(0)
    who, age = np.indices((80, 5)).reshape(2, -1)
    table = pd.DataFrame({"id": who, "age": age, "male": (who % 2 == 0) ^ (who % 10 < 2)})
    table["tall"] = 20 * table["male"] + rng.normal(0, 0.3, len(who))
    table["mood"] = 4 * (who % 2) + rng.normal(0, 0.5, len(who))
    panel = lsbvar.read_panel(
        table, id="id", time="age", responses=["tall", "mood"], baseline=["male"]
    )
    structure = lsbvar.Structure("growth", lags=0, subject_effects=False)
    answer = difference_answer(lsbvar.fit(panel, structure=structure, **SHORT))
    assert answer.short.startswith("Most clearly in the level of mood")
    assert "curves of tall comes from their mix of male" in answer.details[0]


def test_a_baseline_effect_is_drawn_over_time_and_a_varying_one_flat():
    dose, treated = (axes.lines[0].get_ydata() for axes in plots.coefficients(growth_fit()).axes)
    assert dose == pytest.approx([1, 1], abs=0.2)
    assert treated == pytest.approx(np.arange(5), abs=0.6)


def test_the_methods_follow_each_choice():
    usual = " ".join(methods.paragraphs(growth_fit()))
    plain = growth_fit(lags=0, errors="normal", subject_effects=False, cluster_by="level")
    text = " ".join(methods.paragraphs(plain))
    for phrase in ("two visits before", "Student-t", "Gaussian effects", "a bend", "Huang"):
        assert phrase in usual
        assert phrase not in text
    assert "inverse-Wishart" not in usual
    assert "cluster_by=[level], lags=0" in methods.label(plain)
    assert "cluster_dynamics" not in publication(plain)
    assert plots.cluster_dynamics(plain).empty


def test_the_clusters_are_not_said_to_be_net_of_a_covariate_of_membership():
    table = lsbvar.simulate(1, subjects=20).table
    table = table.assign(older=table["id"] % 7, richer=table["id"] % 5)
    options = lsbvar.simulate(1, subjects=20).options
    roles = {"baseline": "older + log(older + 1)", "membership": "richer"}
    panel = lsbvar.read_panel(table, **options | roles)
    fit = lsbvar.fit(panel, structure="growth", **SHORT | {"warmup": 4, "draws": 4})
    assert "The clusters are net of older: " in subject_effects.meaning(fit)


def test_a_diarys_visit_is_named_by_its_day_and_beep():
    table = pd.MultiIndex.from_product([range(12), [1, 2], [1, 2, 3]], names=["id", "day", "beep"])
    table = table.to_frame(index=False).assign(y=np.random.default_rng(1).normal(size=72))
    panel = lsbvar.read_panel(table, id="id", time=["day", "beep"], responses=["y"])
    assert words.visit_name(panel, 4) == "day 2, beep 2 of 3"


def test_a_report_at_exact_times(tmp_path):
    page = Read(write_report(clinic_fit(), tmp_path / "report.html", derived={"half": "score/2"}))
    for phrase in ("at their own times", "The clusters are net of sex", "each at its true time"):
        assert phrase in page.text
    assert "When the subjects were seen" in page.figures


def test_forecasts_are_made_at_the_subjects_own_later_times():
    fit = clinic_fit()
    median, used, _ = plots.forecasts(fit, subjects=[3], given=2).axes[0].lines
    times = fit.panel.exact_times[3, : fit.panel.stop[3]]
    assert used.get_xdata() == pytest.approx(times[:2])
    assert median.get_xdata() == pytest.approx(times[1:])
    assert median.get_ydata() == pytest.approx(3 * times[1:], abs=2)


def test_a_diarys_report_leads_with_its_networks(tmp_path):
    page = Read(write_report(diary_fit(), tmp_path / "report.html"))
    assert next(iter(page.figures)) == "Lagged and same-time networks"
    for phrase in (
        "Dynamics of item0",
        "the subject's own mean",
        "No lag reached each day's first",
    ):
        assert phrase in page.text
    assert "Mean curves" not in page.text


def test_an_arrow_runs_from_its_source_to_its_target():
    fit = diary_fit()
    driven = fit.partition("main").loc[2]  # in whose cluster item 0 lowers item 1
    lines, heads, nodes = plots.cluster_networks(fit, clusters=driven).axes[0].collections
    widest = np.argmax(lines.get_linewidths())
    centres = np.array([disc.vertices.mean(axis=0) for disc in nodes.get_paths()])
    ends = lines.get_segments()[widest][0], heads.get_paths()[widest].vertices[0]
    assert [np.hypot(*(centres - end).T).argmin() for end in ends] == [0, 1]
    red, _, blue = to_rgb(lines.get_colors()[widest])
    assert red > blue
    image = plots.network_matrices(fit, clusters=driven).axes[0].images[0].get_array()
    assert image[15, 5] < -0.5 < image[5, 15]


def planted(monkeypatch, items, lower95, lower80):
    """A fit whose every edge is 0.2, with intervals that start where `lower…(source)` says."""
    fit = make_fit(12, (1,), k=1, visits=3, draws=5, covariates=False)
    fit.clustering("main")
    many = tuple(f"feeling number {j}" for j in range(items))
    monkeypatch.setattr(fit.draws, "panel", dataclasses.replace(fit.panel, responses=many))
    names = fit.panel.responses
    table = pd.MultiIndex.from_product(
        [[1], ["lagged"], names, names], names=["cluster", "network", "source", "target"]
    ).to_frame(index=False)
    source = table["source"].map(names.index)
    ends = {"lower95": lower95(source), "lower80": lower80(source), "upper80": 1, "upper95": 1}
    monkeypatch.setattr(Shown, "table", lambda *_: table.assign(median=0.2, **ends))
    return fit


def test_uncertain_edges_are_dashed_or_left_out(monkeypatch):
    fit = planted(monkeypatch, 3, lambda s: 0.05 - 0.1 * s, lambda s: 0.15 - 0.1 * s)
    styles = plots.cluster_networks(fit).axes[0].collections[0].get_linestyles()
    assert sorted(dashes is None for _, dashes in styles) == [False] * 3 + [True] * 3
    image = plots.network_matrices(fit).axes[0].images[0].get_array()
    assert np.isfinite(image.filled(np.nan))[:10].reshape(10, 3, 10).sum((0, 2)).tolist() == [
        81,
        9,
        9,
    ]


@pytest.mark.parametrize("name", ["cluster_networks", "network_matrices"])
@pytest.mark.parametrize("items", [12, 30])
def test_many_items_stay_legible(monkeypatch, name, items):
    figure = draw(name, planted(monkeypatch, items, lambda s: 0.1, lambda s: 0.1))
    assert faults(figure) == []
    assert ("30\N{NO-BREAK SPACE}feeling" in texts(figure)) == (items == 30)
