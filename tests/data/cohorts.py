"""A small clean cohort, and the means to compare a panel with its twin."""

import warnings

import numpy as np
import pandas as pd

from lsbvar.data import read_panel
from lsbvar.errors import LsbvarWarning

OPTIONS = {
    "id": "child",
    "time": "age",
    "responses": ["height", "weight"],
    "baseline": ["sex", "mage"],
    "trend": "sqrt",
}
ARRAYS = ("y", "x", "z", "w", "start", "stop", "first_mean", "first_cov")


def cohort(subjects=12, visits=4, seed=0):
    """Row 4 × (child − 1) + age, which is that plus 2 in a file."""
    rng = np.random.default_rng(seed)
    child = np.repeat(np.arange(1, subjects + 1), visits)
    age = np.tile(np.arange(visits), subjects)
    return pd.DataFrame(
        {
            "child": child,
            "age": age,
            "sex": np.where(child % 2, "female", "male"),
            "mage": rng.integers(20, 40, subjects)[child - 1],
            "height": (50 + 10 * age + rng.normal(0, 2, len(age))).round(1),
            "weight": (4 + 3 * age + rng.normal(0, 0.4, len(age))).round(2),
        }
    )


def read(source, **options):
    """The panel. Its warnings are in its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LsbvarWarning)
        return read_panel(source, **(OPTIONS | options))


def save(tmp_path, content, name="table.csv"):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edit(table, row, column, value):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


def assert_twins(panel, clean, ids=True):
    """The same bits in all that the sampler sees."""
    for name in ARRAYS:
        ours, theirs = getattr(panel, name), getattr(clean, name)
        np.testing.assert_array_equal(ours, theirs, err_msg=name, strict=True)
        assert np.nan_to_num(ours).tobytes() == np.nan_to_num(theirs).tobytes(), name
    if ids:
        assert panel.subjects.tolist() == clean.subjects.tolist()
        assert panel.dropped.to_dict() == clean.dropped.to_dict()


def said(panel, *words):
    return any(all(word in note for word in words) for note in panel.notes)
