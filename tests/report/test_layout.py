"""Whatever the data, no label leaves its figure or runs into another."""

import functools
import re

import matplotlib
import pytest
from matplotlib.artist import Artist

from lsbvar import plots
from lsbvar.report.figures import wrapping
from lsbvar.report.figures.sheet import Sheet
from lsbvar.report.figures.style import house_style
from tests.report.cases import SCRIPT, hostile_fit, make_fit, sound_fit
from tests.report.reading import draw, faults, render

EVERY = [name for name in plots.__all__ if name != "comparison"]
BY_CLUSTER = [
    *("cluster_count", "cluster_dynamics", "cluster_medians", "covariates_by_cluster"),
    *("membership", "response_tests", "similarity", "trajectories"),
]


@functools.cache
def bare_fit():
    return make_fit(30, (1,), k=1, covariates=False, missing=0, chains=1, visits=2)


@functools.cache
def crowded_fit():
    return make_fit(400, (1,) * 20, k=1, chains=12, draws=10)


@functools.cache
def large_fit():
    return make_fit(50_000, k=1, visits=3, draws=5)


@pytest.mark.parametrize("name", EVERY)
def test_long_and_hostile_names(name):
    figure = draw(name, hostile_fit())
    assert figure.empty is None
    assert faults(figure) == []


@pytest.mark.parametrize("name", EVERY)
def test_one_response_one_cluster_one_chain_and_no_covariates(name):
    figure = draw(name, bare_fit())
    needs_more = "covariate" in name or name in (
        *("correlations", "coefficients", "membership", "odds_ratios", "response_tests"),
    )
    assert (figure.empty is not None) == needs_more
    assert faults(figure) == []


@pytest.mark.parametrize("name", [*BY_CLUSTER, "traces"])
def test_twenty_clusters_and_twelve_chains(name):
    assert crowded_fit().partition().max() == 20
    assert faults(draw(name, crowded_fit())) == []


@pytest.mark.parametrize(
    "name",
    ["lag_scatter", "missing_values", "observed_trajectories", "residuals", "trajectories"],
)
def test_fifty_thousand_subjects_are_sampled_and_the_figure_says_so(name):
    figure = draw(name, large_fit())
    assert faults(figure) == []
    note = " ".join(text.get_text() for text in figure.texts)
    assert "random" in note or "of the 50,000 subjects" in note


def test_numbers_too_long_for_two_ticks():
    with house_style():
        sheet = Sheet(1, 4)
        for _ in range(4):
            sheet.panel().set_xlim(1e9 + 0.0004, 1e9 + 0.0026)
        assert faults(sheet.finish()) == []


def test_the_check_finds_a_label_that_is_cut_off_or_overlaps():
    figure = draw("cluster_count", sound_fit())
    assert faults(figure) == []
    figure.axes[0].set_xlabel("too long " * 20)
    found = " ".join(faults(figure))
    assert "is cut off" in found
    assert "runs into" in found


@pytest.mark.parametrize("name", ["coefficients", "covariates_by_cluster"])
def test_a_figure_on_a_page_looks_like_the_one_that_its_call_returns(name):
    quick, usual = (
        dict(render(figure)[1])
        for figure in (draw(name, hostile_fit()), getattr(plots, name)(hostile_fit()))
    )
    assert quick.keys() == usual.keys()
    for words, box in usual.items():
        assert quick[words].extents == pytest.approx(box.extents, abs=2), words


def test_no_class_of_ours_overrides_a_private_part_of_matplotlib():
    def ours(base):
        for kind in base.__subclasses__():
            yield from [kind] if kind.__module__.startswith("lsbvar") else ours(kind)

    found = set(ours(Artist))
    assert found
    for kind in found:
        private = [name for name in vars(kind) if re.match("_[^_]", name)]
        assert [name for name in private if hasattr(kind.__base__, name)] == []


def test_a_label_that_the_user_changes_is_given_room():
    figure = plots.cluster_count(sound_fit())
    figure.axes[0].set_ylabel("one\ntwo\nthree\nfour")
    assert faults(figure) == []


def test_names_stay_text_under_the_users_own_settings(tmp_path):
    with matplotlib.rc_context({"font.size": 30, "text.parse_math": True}):
        before = dict(matplotlib.rcParams)
        figure = plots.membership(hostile_fit())
        assert dict(matplotlib.rcParams) == before
        figure.savefig(tmp_path / "figure.pdf")  # "$^$" is an error, if read as mathematics
        assert faults(figure) == []
    assert "$^$" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


def test_a_shortened_name_keeps_both_ends():
    short = wrapping.shorten("weight of the child at the clinic in kilograms", 1.5)
    assert short.startswith("weight")
    assert short.endswith("grams")
    assert wrapping.width(short) <= 1.5
    assert wrapping.shorten(SCRIPT, 9) == SCRIPT
    assert wrapping.plain("a\x00b\nc\ufffe") == "a b c"
