"""Tables in memory: pandas, and whatever narwhals knows, such as polars and pyarrow."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lsbvar.data.reading.files.table import EXACT, Table, Wanted, heading, make_column
from lsbvar.errors import InputError


def from_pandas(frame: pd.DataFrame, name: str, wanted: Wanted) -> Table:
    series = [(label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
    series += [
        (label, pd.Series(frame.index.get_level_values(j)))
        for j, label in enumerate(frame.index.names)
        if label is not None and label not in frame.columns
    ]
    # A pivoted frame has headings such as ("height", 6).
    header = [
        "_".join(filter(None, map(heading, label if isinstance(label, tuple) else [label])))
        for label, _ in series
    ]
    columns = [make_column(h, s) for h, (_, s) in zip(header, series, strict=True) if wanted(h)]
    by_label = frame.index.dtype.kind in "iu" and frame.index.is_unique
    return Table(name, header, columns, np.asarray(frame.index if by_label else range(len(frame))))


def from_frame(source: Any, wanted: Wanted) -> Table:
    if isinstance(source, pd.DataFrame):
        return from_pandas(source, "the DataFrame", wanted)
    import narwhals as nw

    frame = nw.from_native(source, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        kind = "nothing" if source is None else f"a value of type {type(source).__name__}"
        raise InputError(
            "The data must be a path (data.path), or a DataFrame of pandas, polars or the like, "
            f"not {kind}."
        )
    names = frame.collect_schema().names()
    positions = [j for j, name in enumerate(names) if wanted(heading(name))]
    chosen = frame.select(nw.nth(positions)) if positions else frame.select([])
    eager = chosen.collect() if isinstance(chosen, nw.LazyFrame) else chosen
    columns = [make_column(heading(s.name), _as_pandas(s)) for s in eager.iter_columns()]
    return Table("the DataFrame", list(map(heading, names)), columns, np.arange(len(eager)))


def _as_pandas(series: Any) -> pd.Series:
    """By way of NumPy or a list, since the libraries' own conversions need pyarrow."""
    import narwhals as nw

    kind = series.dtype
    if kind.is_float() or (kind.is_integer() and not (abs(series.to_numpy()) >= EXACT).any()):
        return pd.Series(series.to_numpy())
    values = pd.Series(series.to_list(), dtype=object)
    if kind == nw.Enum:
        return values.astype(pd.CategoricalDtype(list(kind.categories), ordered=True))
    return values.astype("category") if kind == nw.Categorical else values
