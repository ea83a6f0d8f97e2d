"""A Panel as xarray datasets, and back again without loss."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data.panel import OPTIONAL, Panel
from lsbvar.errors import InputError

ARRAYS = {
    "x": ("subject", "visit", "varying"),
    "z": ("subject", "baseline"),
    "w": ("subject", "membership"),
    "start": ("subject",),
    "stop": ("subject",),
    "first_mean": ("visit", "response"),
    "first_cov": ("visit", "response", "response_bis"),
    "origin": ("subject",),
    "planned": ("planned_row", "planned_field"),
}
NAMES = ("responses", "varying", "baseline", "membership", "notes")


def to_datasets(panel: Panel) -> tuple[xr.Dataset, xr.Dataset]:
    coords = {
        "subject": panel.subjects,
        "visit": panel.times,
        "response": _text(panel.responses),
    }
    observed = xr.Dataset({"y": (("subject", "visit", "response"), panel.y)}, coords)

    covariates = np.empty(panel.covariates.shape)
    for j, (_, column) in enumerate(panel.covariates.items()):
        covariates[:, j] = column.cat.codes if column.dtype == "category" else column
    record = {
        **{name: list(getattr(panel, name)) for name in NAMES},
        "id_name": panel.id_name,
        "time_name": panel.time_name,
        "first_visit": panel.first_visit,
        "covariates": list(panel.covariates.columns),
        "dropped": panel.dropped.to_dict("list"),
        "coding": panel.coding,
    }
    constant = xr.Dataset(
        {name: (dims, getattr(panel, name)) for name, dims in ARRAYS.items()},
        {
            **coords,
            "response_bis": _text(panel.responses),
            "varying": _text(panel.varying),
            "baseline": _text(panel.baseline),
            "membership": _text(panel.membership),
            "covariate": _text(panel.covariates.columns),
        },
    )
    for name in OPTIONAL:
        if getattr(panel, name) is not None:
            constant[name] = (("subject", "visit"), getattr(panel, name))
    # The record rides on a variable, since a dataset's own attributes don't survive every merge.
    constant["covariates"] = (("subject", "covariate"), covariates, {"panel": json.dumps(record)})
    return observed, constant


def from_tree(tree: xr.DataTree) -> Panel:
    try:
        observed, constant = tree["observed_data"], tree["constant_data"]
        record = json.loads(constant["covariates"].attrs["panel"])
        subjects = _labels(observed["subject"].values)
        levels = record["coding"]["levels"]
        covariates = {
            name: pd.Categorical.from_codes(values.astype(np.int64), levels[name])
            if name in levels
            else values
            for name, values in zip(
                record["covariates"], np.asarray(constant["covariates"].values).T, strict=True
            )
        }
        arrays = [*ARRAYS, *(name for name in OPTIONAL if name in constant)]
        fields: dict[str, Any] = {
            **{name: np.ascontiguousarray(constant[name].values) for name in arrays},
            **{name: tuple(record[name]) for name in NAMES},
            **{name: record[name] for name in ("id_name", "time_name", "first_visit", "coding")},
        }
        return Panel(
            subjects=subjects,
            times=_labels(observed["visit"].values),
            y=np.ascontiguousarray(observed["y"].values),
            covariates=pd.DataFrame(covariates, index=pd.Index(subjects, name=record["id_name"])),
            dropped=pd.DataFrame(record["dropped"], columns=["id", "reason"], dtype=object),
            **fields,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The data stored with this run are damaged or incomplete ({error!r})."
        ) from error


def _text(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=object)


def _labels(values: Any) -> np.ndarray:
    values = np.asarray(values)
    return values if values.dtype.kind in "if" else _text(values.tolist())
