"""`read_panel`: a table in, a Panel out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lsbvar.data.first_visit import first_visit_prior
from lsbvar.data.panel import Panel, Source


def read_panel(
    path: Source,
    *,
    id: str,
    time: str | None = None,
    responses: Sequence[str] | str,
    baseline: Sequence[str] | str | None = None,
    trend: str | None = None,
    varying: Sequence[str] | str | None = None,
    membership: Sequence[str] | str | None = None,
    visits: Sequence[float] | Sequence[str] | None = None,
    step: float | None = None,
    tolerance: float | None = None,
    first_visit: str = "condition",
    standardize: bool = True,
    categorical: Sequence[str] | None = None,
    reference: Mapping[str, str] | None = None,
    missing: Sequence[float | str] | None = None,
    not_missing: Sequence[str] | None = None,
    baseline_changes: str = "error",
    baseline_path: Source | None = None,
    baseline_sheet: str | int | None = None,
    wide: bool = False,
    birth_date: str | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Panel:
    """Read a cohort from a file or a DataFrame."""
    table = path if isinstance(path, pd.DataFrame) else pd.read_csv(path)
    responses, baseline = list(responses), list(baseline or [])
    membership = baseline if membership is None else list(membership)
    names = list(dict.fromkeys(baseline + membership))
    times = np.array(sorted(table[time].unique()) if visits is None else visits, dtype=float)
    table = table[table[time].isin(times)].dropna(subset=responses, how="all").dropna(subset=names)
    table = table[table.groupby(id)[id].transform("size") > 1]
    row, subjects = pd.factorize(table[id], sort=True)
    subjects = np.asarray(subjects)
    visit = np.searchsorted(times, table[time])
    y = np.full((len(subjects), len(times), len(responses)), np.nan)
    y[row, visit] = table[responses]
    x = np.zeros((*y.shape[:2], len(varying or [])))
    x[row, visit] = table[list(varying or [])]
    if trend:
        f = {"sqrt": np.sqrt, "log": np.log, "linear": np.abs}[trend]
        x = np.dstack([np.tile(f(np.arange(1.0, len(times) + 1)), (len(y), 1)), x])
    covariates = table.groupby(id)[names].first()
    levels, columns = {}, {}
    for name in names:
        values = covariates[name]
        if values.dtype.kind in "if" and name not in (categorical or []):
            covariates[name] = values.astype(float)
            centre, scale = (values.mean(), values.std()) if standardize else (0.0, 1.0)
            columns[name] = {name: {"column": name, "centre": centre, "scale": scale}}
        else:
            covariates[name] = values.astype(str).astype("category")
            levels[name] = list(covariates[name].cat.categories)
            columns[name] = {f"{name}[{v}]": {"column": name, "level": v} for v in levels[name][1:]}
    coding = {"levels": levels, "trend": trend, "options": {}}
    for key, used in (("baseline", baseline), ("membership", membership)):
        coding[key] = {"Intercept": []} | {c: [p] for n in used for c, p in columns[n].items()}
    from lsbvar.data.design import evaluate

    seen = ~np.isnan(y).all(axis=2)
    return Panel(
        subjects, times, tuple(responses),
        (*([f"{trend}(visit)"] if trend else []), *(varying or [])),
        tuple(coding["baseline"]), tuple(coding["membership"]), id, time, y, x,
        evaluate(coding["baseline"], covariates), evaluate(coding["membership"], covariates),
        first_visit, seen.argmax(axis=1) * (first_visit == "condition"),
        len(times) - seen[:, ::-1].argmax(axis=1), *first_visit_prior(y), covariates,
        pd.DataFrame(columns=["id", "reason"], dtype=object), (), coding,
        np.full(len(y), np.nan), np.empty((0, 2 + x.shape[2])),
    )  # fmt: skip
