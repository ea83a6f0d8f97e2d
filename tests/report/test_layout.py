"""Whatever the data, no label leaves its figure or runs into another."""

import functools
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from lsbvar import plots
from lsbvar.report.figures import labels, ticks
from lsbvar.report.figures.grid import Grid
from lsbvar.report.figures.style import house_style
from tests.report.cases import SCRIPT, hostile_fit, make_fit, sound_fit

EVERY = [name for name in plots.__all__ if name != "comparison"]
BY_CLUSTER = [
    *("cluster_count", "cluster_dynamics", "cluster_medians", "covariates_by_cluster"),
    *("membership", "response_tests", "similarity", "trajectories"),
]


def render(figure, dpi=150):
    """The pixels, and the words and extent of each text, as they were really drawn."""
    figure.set_dpi(dpi)
    drawn, original = [], Text.draw

    def record(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            drawn.append((text.get_text(), text.get_window_extent(renderer).frozen()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba()).astype(int), drawn


def faults(figure):
    _, drawn = render(figure)
    frame = figure.bbox.padded(1)
    found = [
        f"{words!r} is cut off"
        for words, box in drawn
        if not (frame.contains(*box.min) and frame.contains(*box.max))
    ]
    for (one, a), (other, b) in itertools.combinations(drawn, 2):
        if a.padded(-1).overlaps(b.padded(-1)):
            found.append(f"{one!r} runs into {other!r}")
    return found


@functools.cache
def bare_fit():
    return make_fit(30, (1,), k=1, covariates=False, missing=0, chains=1, visits=2)


@functools.cache
def crowded_fit():
    return make_fit(400, (1,) * 20, k=1, chains=12, draws=10)


@functools.cache
def large_fit():
    return make_fit(50_000, k=1, visits=3, draws=5)


def draw(name, fit, **options):
    with ticks.final():
        return getattr(plots, name)(fit, **options)


@pytest.mark.parametrize("name", EVERY)
def test_long_and_hostile_names(name):
    figure = draw(name, hostile_fit())
    assert figure.empty is None
    assert faults(figure) == []


@pytest.mark.parametrize("name", EVERY)
def test_one_response_one_cluster_one_chain_and_no_covariates(name):
    figure = draw(name, bare_fit())
    needs_more = "covariate" in name or name in (
        *("correlations", "coefficients", "membership", "response_tests"),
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
        grid = Grid(1, 4)
        for _ in range(4):
            grid.panel().set_xlim(1e9 + 0.0004, 1e9 + 0.0026)
        assert faults(grid.finish()) == []


def test_the_check_finds_a_label_that_is_cut_off_or_overlaps():
    figure = plots.cluster_count(sound_fit())
    assert faults(figure) == []
    figure.axes[0].set_xlabel("too long " * 20)
    found = " ".join(faults(figure))
    assert "is cut off" in found
    assert "runs into" in found


@pytest.mark.parametrize("name", ["coefficients", "covariates_by_cluster"])
def test_the_pages_quick_axes_look_like_matplotlibs_own(name):
    quick, quick_texts = render(draw(name, hostile_fit()), dpi=100)
    usual, usual_texts = render(getattr(plots, name)(hostile_fit()), dpi=100)
    assert sorted(words for words, _ in quick_texts) == sorted(words for words, _ in usual_texts)
    # Tick marks may land one pixel apart; a misplaced spine or label changes several times more.
    assert (np.abs(quick - usual).max(axis=2) > 60).mean() < 0.001


def test_names_stay_text_under_the_users_own_settings(tmp_path):
    with matplotlib.rc_context({"font.size": 30, "text.parse_math": True}):
        before = dict(matplotlib.rcParams)
        figure = plots.membership(hostile_fit())
        assert dict(matplotlib.rcParams) == before
        figure.savefig(tmp_path / "figure.pdf")  # "$^$" is an error, if read as mathematics
        assert faults(figure) == []
    assert "$^$" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


def test_a_shortened_name_keeps_both_ends():
    short = labels.shorten("weight of the child at the clinic in kilograms", 1.5)
    assert short.startswith("weight")
    assert short.endswith("grams")
    assert labels.width(short) <= 1.5
    assert labels.shorten(SCRIPT, 9) == SCRIPT
    assert labels.plain("a\x00b\nc\ufffe") == "a b c"
