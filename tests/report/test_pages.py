import dataclasses
import gc
import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

import lsbvar
from lsbvar import InputError, LsbvarWarning, plots, words
from lsbvar.report import gallery, results, write_exploration, write_report
from lsbvar.report import page as page_module
from lsbvar.report.page import Page
from tests.report.cases import HOSTILE, PLAIN, SCRIPT, hostile_fit, make_fit, sound_fit
from tests.report.reading import Read

CURVES = "Mean curves over the paths"

pytestmark = pytest.mark.filterwarnings("error:.*lacks “:lsbvar.LsbvarWarning")


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of the words alone."""
    monkeypatch.setattr(Page, "figure", lambda *args, **options: None)


def test_a_sound_fit_opens_with_its_answers(tmp_path):
    path = write_report(sound_fit(), tmp_path / "new" / "report.html", derived={"sum": "height+1"})
    page = Read(path)
    opening = [
        "Trajectories of height and weight",
        "Are the clusters real? The data hold 3 distinct kinds.",
        "3 main clusters (n = 60, 40 and 20).",
        "exactly 3 clusters with at least 5% of the subjects is 100%.",
        "Entropy is 1.00",
        "carries over from one visit to the next",
        "The chance of cluster 1 is",
        "where mother_age is",
        "Does the model fit? No check finds a misfit.",
        "Did the chains agree? Yes.",
        "Figure 1.",
        "Odds of correct classification 1 60 50% 50% 100% 100% >999",
        "Baseline characteristics",
        "All n = 120 Cluster 1 n = 60",
        "Odds ratios of membership",
        "Skewness of the residuals",
        "2 chains of a Gibbs sampler",
        "3,100 sweeps each (seed 7), discarded the first 100, and kept 1,500 draws a chain",
        "lsbvar 0.0.1",
        "Please cite: Beraha",
    ]
    places = [page.text.index(part) for part in opening]
    assert places == sorted(places)
    assert places[0] == 0
    assert len(page.figures) == 18
    assert b">sum<" in page.figures["Derived quantities by cluster"]
    assert path.stat().st_size < 2_000_000
    assert gc.isenabled()


def test_disagreement_comes_first_with_what_to_do(tmp_path, no_figures):
    fit = make_fit()
    fit.tree["posterior"]["Gamma"].values[1] += 1
    text = Read(write_report(fit, tmp_path / "report.html")).text
    assert text.startswith("NOT CONVERGED: the chains disagree")
    assert text.index("What to do Run longer") < text.index("Trajectories of")
    assert "did not meet the convergence criteria" in text


def test_one_cluster_is_a_result_with_a_way_to_descriptive_groups(tmp_path, no_figures):
    text = Read(write_report(make_fit(60, (1,), k=1), tmp_path / "report.html")).text
    assert "Are the clusters real? One population" in text
    assert "clusters=3" in text
    assert "How do they differ?" not in text


def test_a_misfit_is_named_with_what_to_try(tmp_path, no_figures):
    def skewed(rng, shape):
        return rng.exponential(size=shape) - 1

    fit = make_fit(400, (1,), k=1, noise=skewed, draws=10)
    text = Read(write_report(fit, tmp_path / "report.html")).text
    (advice,) = fit.checks().query("check == 'skew'")["advice"]
    assert text.index("are skewed") < text.index(advice) < text.index("Did the chains agree?")
    assert re.search(r"Skewness of the residuals height \S+ \S+ Misfit", text)


def test_names_stay_text(hostile_report):
    page = Read(hostile_report)
    assert not page.tags & {"script", "b", "i"}
    for name in (SCRIPT, HOSTILE["factor"], *HOSTILE["levels"]):
        assert name in page.text
    assert len(page.figures) == 17
    drawn = ""
    for figure in page.figures.values():
        root = ElementTree.fromstring(figure)
        assert not [node for node in root.iter() if node.tag.endswith("script")]
        drawn += "".join(root.itertext())
    assert HOSTILE["time"] in drawn


@pytest.mark.parametrize(
    ("model", "phrase"),
    [
        ("dp", "Dirichlet process had mass 1"),
        ("parametric", "One cluster, by assumption"),
        ("linear_ddp", "was linear in z"),
    ],
)
def test_the_other_models(tmp_path, model, phrase):
    fit = make_fit(30, (1,) if model == "parametric" else (1, 1), k=1, model=model)
    page = Read(write_report(fit, tmp_path / "report.html"))
    assert phrase in page.text
    assert "Forecasts against what happened" in page.figures
    assert "The chance of each cluster, from covariates alone" not in page.figures


@pytest.mark.parametrize("draws", [0, 1])
def test_an_interrupted_run(tmp_path, draws):
    page = Read(write_report(make_fit(30, (1, 1), k=1, draws=draws), tmp_path / "report.html"))
    assert page.text.startswith("NOT CONVERGED")
    assert (CURVES in page.figures) == bool(draws)
    assert "Please cite" in page.text


def test_a_real_run_writes_its_report_with_the_dropped_subjects(tmp_path):
    simulation = lsbvar.simulate("cohort", 40)
    table = simulation.table.copy()
    table.loc[table["id"] == 17, "sex"] = None
    table["age"] = [f"wave {round(2 * age)}" for age in table["age"]]
    panel = lsbvar.read_panel(table, id="id", time="age", responses=["weight"], baseline=["sex"])
    length = {"chains": 1, "warmup": 5, "draws": 20, "thin": 1, "components": 4}
    lsbvar.fit(panel, sweep="reference", out=tmp_path / "run", progress=False, **length)
    page = Read(tmp_path / "run" / "report.html")
    assert "could not be made" not in page.text
    assert page.text.startswith("NOT CONVERGED: one chain")
    assert f"17 {panel.dropped.set_index('id').at[17, 'reason']}" in page.text
    assert f"lsbvar {lsbvar.__version__}" in page.text
    assert b"wave 0" in page.figures[CURVES]


def test_heavy_figures_become_bitmaps_to_keep_the_page_small(tmp_path, monkeypatch):
    panel = make_fit(150, k=3, visits=40, covariates=False, draws=0).panel
    kinds = []
    for budget in (page_module._FIGURE_BYTES, 0):
        monkeypatch.setattr(page_module, "_FIGURE_BYTES", budget)
        page = Page("title", "")
        page.section("a", "A")
        page.figure("Paths", "", plots.observed_trajectories, panel)
        kinds.append(Read(page.write(tmp_path / "a.html")).figures["Paths"][:4])
    assert kinds == [b"<?xm", b"\x89PNG"]


def test_a_failed_figure_is_named_and_the_rest_is_written(tmp_path, monkeypatch):
    def broken(panel):
        raise RuntimeError("<no ink>")

    monkeypatch.setattr(gallery, "lag_scatter", broken)
    with pytest.warns(LsbvarWarning, match="Each visit against the one before.*<no ink>"):
        page = Read(
            write_exploration(make_fit(20, k=1, covariates=False).panel, tmp_path / "a.html")
        )
    assert page.text.index("RuntimeError: <no ink>") < page.text.index("Figure 1.")
    assert "Clusters expected before seeing the responses" in page.figures


def test_a_failed_verdict_never_looks_like_a_sound_run(tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr(results, "judge", lambda fit: 1 / 0)
    with pytest.warns(LsbvarWarning, match="Whether the chains agree"):
        text = Read(write_report(sound_fit(), tmp_path / "report.html")).text
    assert text.startswith("Convergence could not be checked")


def test_exploration_has_every_figure_for_before_fitting(tmp_path):
    dropped = pd.DataFrame({"id": [SCRIPT] * 600, "reason": "one visit"})
    panel = dataclasses.replace(
        make_fit(30, k=1, names=HOSTILE).panel, dropped=dropped, notes=("Warning: Uneven.",)
    )
    page = Read(write_exploration(panel, tmp_path / "eda.html", derived={"two": f"2*`{SCRIPT}`"}))
    assert len(page.figures) == 7
    assert b">two<" in page.figures["Trajectories"]
    assert "script" not in page.tags
    assert "Worth knowing Uneven." in page.text
    assert "The first 500 of 600 rows are shown" in page.text


@pytest.mark.filterwarnings("error:Glyph")
def test_any_script_is_left_to_the_browsers_fonts(tmp_path):
    names = PLAIN | {"responses": ["身長"]}
    panel = make_fit(20, k=1, covariates=False, names=names).panel
    assert (
        "身長"
        in Read(write_exploration(panel, tmp_path / "a.html")).figures["Trajectories"].decode()
    )


def test_threads_write_the_same_page_as_one_does(tmp_path):
    panel = make_fit(20, k=1, covariates=False, names=HOSTILE).panel
    settings = dict(matplotlib.rcParams)
    alone = write_exploration(panel, tmp_path / "alone.html").read_bytes()
    with ThreadPoolExecutor(3) as pool:
        paths = list(pool.map(lambda j: write_exploration(panel, tmp_path / f"{j}.html"), range(3)))
    assert [path.read_bytes() == alone for path in paths] == [True] * 3
    assert dict(matplotlib.rcParams) == settings
    assert gc.isenabled()


def test_bad_requests_leave_files_alone(tmp_path):
    data, old = tmp_path / "data.csv", tmp_path / "report.html"
    for path in (data, old):
        path.write_text("precious")
    for path, derived, message in (
        (data, None, "must end in .html"),
        (tmp_path, None, "is a folder"),
        (data / "report.html", None, "Can't make the folder"),
        (old, {"bmi": "wieght / 2"}, "Unknown response"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(hostile_fit(), path, derived=derived)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"] * 2


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (words.percent(0.9996), ">99%"),
        (words.percent(0.0004), "<1%"),
        (words.percent(1.0), "100%"),
        (words.p_value(0.0496), "0.0496"),
        (words.rhat(1.0101), "1.011"),
        (words.interval(0.98765, 0.9812, 0.9941), "0.988 (0.981 to 0.994)"),
        (words.interval(-1e-5, -1234.5, 5678.9), "0 (−1,234 to 5,679)"),
        (words.level(1987.0), "1987"),
        (words.level(100.0), "100"),
        (words.listed("abcde", 3), "a, b and 3 more"),
    ],
)
def test_numbers_are_not_rounded_into_a_different_claim(found, expected):
    assert found == expected
