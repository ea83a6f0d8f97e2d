"""Figures of subjects at their own times, and of diaries."""

import numpy as np
import pytest

from lsbvar import plots
from lsbvar.report import write_exploration
from tests.report.cases import clinic_panel, diary_panel
from tests.report.reading import draw, faults, texts

pytestmark = pytest.mark.filterwarnings("error:.*lacks “:lsbvar.LsbvarWarning")


def test_paths_and_medians_stand_at_the_true_times():
    panel = clinic_panel()
    (axes,) = plots.observed_trajectories(panel).axes
    for points, times, stop in zip(
        axes.collections[0].get_segments(), panel.exact_times, panel.stop, strict=True
    ):
        assert points[:, 0] == pytest.approx(times[:stop])
    age, median = axes.lines[0].get_data()
    assert age[0] < 42 and age[-1] > 48
    assert median == pytest.approx(3 * age, abs=1.5)


def test_every_own_visit_is_a_dot_at_its_time():
    panel = clinic_panel()
    dots = plots.missing_values(panel).axes[1].lines[0].get_xdata()
    assert np.sort(dots) == pytest.approx(np.sort(panel.exact_times[panel.y[..., 0] > 0]))


def test_nothing_joins_an_evening_to_the_next_morning():
    panel = diary_panel()
    for path in plots.observed_trajectories(panel).axes[0].collections[0].get_paths():
        assert np.nanmax(np.diff(path.vertices[:, 0] // 1)) == 0
    seen = np.isfinite(panel.y[..., 0]).reshape(len(panel.y), -1, 5)
    pairs = plots.lag_scatter(panel).axes[0].collections[0].get_offsets()
    assert len(pairs) == (seen[..., 1:] & seen[..., :-1]).sum()
    assert abs(pairs.mean()) < 0.2  # the subjects' means, near 50, are taken off


def test_subjects_who_never_change_an_item_are_counted():
    panel = diary_panel()
    panel.y[:2, :, 1] *= 0
    assert "same value: item1 (2)" in texts(plots.subject_levels(panel))


@pytest.mark.parametrize(
    "name", ["lag_scatter", "missing_values", "observed_trajectories", "response_by_covariate"]
)
def test_no_label_collides(name):
    assert faults(draw(name, clinic_panel())) == []
    assert faults(draw(name, diary_panel())) == []


def test_thirty_items_and_thousands_of_beeps_make_a_small_page(tmp_path):
    path = write_exploration(diary_panel(8, days=600, items=30), tmp_path / "page.html")
    assert "from day 1 to 600." in path.read_text(encoding="utf-8")
    assert path.stat().st_size < 1_500_000
