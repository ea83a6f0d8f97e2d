import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from lsbvar.text import summary_text, write_csv
from tests.posterior.trees import make_fit, make_panel, make_table, noisy_labels


def test_the_summary_reads_verdict_clusters_waic_and_place():
    labels = noisy_labels(np.repeat([0, 1, 2], [20, 9, 1]), draws=600)
    text = summary_text(make_fit(labels, path="runs/children"))
    parts = ["Converged", "2 clusters with at least 5%", "20, 9, 1", "WAIC", "runs/children"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places) and places[0] == 0


def test_names_stay_text_in_a_notebook():
    table = make_table(20).rename(columns={"height": "<b>h</b>"})
    panel = make_panel(20, table=table, responses=["<b>h</b>", "weight"])
    fit = make_fit(noisy_labels(np.arange(20) % 2), panel=panel, path="a&b")
    fit.tree["posterior"]["Gamma"].values[0, :, 0, 0] += 5
    page = fit._repr_html_()
    assert "intercept of &lt;b&gt;h&lt;/b&gt;" in page and "a&amp;b" in page and "<b>" not in page


def test_no_cell_is_a_formula_and_numbers_stay_numbers(tmp_path):
    ids = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "007", "-12", "a\r=1", "é"]
    table = pd.DataFrame({"=id": ids, "level": pd.Categorical(ids), "value": -0.5})
    before = table.copy()
    write_csv(table, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    expected = [f"'{cell}" for cell in ids[:6]] + ids[6:]
    assert header == ["'=id", "level", "value"]
    assert rows == [[cell, cell, "-0.5"] for cell in expected]
    pd.testing.assert_frame_equal(table, before)


def test_a_summary_imports_nothing_heavy():
    code = (
        "import sys\n"
        "from tests.posterior.trees import make_fit, noisy_labels\n"
        "fit = make_fit(noisy_labels([0, 1] * 10, draws=10))\n"
        "before = set(sys.modules)\n"
        "fit.summary()\n"
        "print(sorted({'arviz_stats', 'scipy.stats', 'matplotlib'} & set(sys.modules) - before))"
    )
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
