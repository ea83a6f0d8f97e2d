"""The study's one dataset, over scenario × model × replicate, and its place on disk."""

from __future__ import annotations

import dataclasses
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from lsbvar import paths
from lsbvar.errors import InputError
from lsbvar.model.mixtures import MODELS
from lsbvar.study.design import ORACLE, SCENARIOS, Settings

STORE = "study.zarr"
FIGURE = "phi_new.png"
FORMAT = 1
CELL = ("scenario", "model", "replicate")

_PARTIAL = STORE + ".partial"
_PREVIOUS = STORE + ".previous"

# Each variable's dimensions after those of its cell, and what it holds.
_VARIABLES = {
    "oos_error": (("new_subject",), "squared error of the median forecast from the first visit"),
    "ins_error": (("cut_subject",), "squared error of the median forecast from the fifth visit"),
    "oos_coverage": ((), "share of the new subjects' values inside their 95% bands"),
    "ins_coverage": ((), "share of the cut subjects' values inside their 95% bands"),
    "ari": ((), "adjusted Rand index of the Binder partition, twins merged"),
    "ari_unmerged": ((), "adjusted Rand index of the Binder partition, twins not merged"),
    "n_clusters": ((), "clusters in the Binder partition, twins merged"),
    "max_rhat": ((), "largest R-hat of the fit"),
    "partition_disagreement": ((), "largest disagreement of two chains on co-clustering"),
    "seconds": ((), "time taken; NaN until the cell is finished"),
}


def load_study(out: str | os.PathLike[str]) -> xr.Dataset:
    """All that the study in the folder `out` has stored. Cells not yet run hold NaN."""
    folder = paths.user_path(out)
    store = find_store(folder.parent if folder.name == STORE else folder)
    if store is None:
        raise InputError(f"There is no study in {out}: it has no {STORE}.")
    try:
        study = xr.load_dataset(store, engine="zarr", consolidated=False)
    except Exception as error:  # Zarr and its codecs raise many kinds for a damaged file
        raise InputError(f"The study in {store} is damaged: {error}") from error
    if study.attrs.get("lsbvar_study") != FORMAT or not set(_VARIABLES) <= set(study.data_vars):
        raise InputError(f"{store} is not a study that this version of lsbvar can read.")
    labels = [name for name, values in study.coords.items() if values.dtype.kind in "OTU"]
    study = study.assign_coords({name: study[name].to_numpy().astype(object) for name in labels})
    return study.drop_encoding()


def find_store(folder: Path) -> Path | None:
    """The last whole store: the previous one, if its writer died between two renames."""
    return next((folder / name for name in (STORE, _PREVIOUS) if (folder / name).exists()), None)


def save(study: xr.Dataset, folder: Path) -> None:
    """Replace the store, so that a whole one is there whenever this stops."""
    store, partial, previous = folder / STORE, folder / _PARTIAL, folder / _PREVIOUS
    shutil.rmtree(partial, ignore_errors=True)
    # One chunk a variable keeps the store to a few files.
    encoding = {name: {"chunks": study[name].shape} for name in study.data_vars}
    study.to_zarr(partial, mode="w-", consolidated=False, encoding=encoding)
    if store.exists():
        shutil.rmtree(previous, ignore_errors=True)
        paths.replace(store, previous)
    paths.replace(partial, store)
    shutil.rmtree(previous, ignore_errors=True)


def empty(settings: Settings) -> xr.Dataset:
    """A study with no cells yet."""
    sizes = {"new_subject": settings.subjects, "cut_subject": settings.cut_subjects}
    return xr.Dataset(
        {
            name: (
                (*CELL, *dims),
                np.empty((0, 0, 0, *(sizes[dim] for dim in dims))),
                {"description": description},
            )
            for name, (dims, description) in _VARIABLES.items()
        },
        coords={
            "scenario": np.empty(0, dtype=object),
            "model": np.empty(0, dtype=object),
            "replicate": np.empty(0, dtype=np.int64),
            **{dim: np.arange(1, size + 1) for dim, size in sizes.items()},
        },
        attrs={"lsbvar_study": FORMAT, **dataclasses.asdict(settings)},
    )


def widen(
    study: xr.Dataset, scenarios: Sequence[str], models: Sequence[str], replicates: int
) -> xr.Dataset:
    """`study` with room for these cells as well as its own."""
    scenarios = [*scenarios, *study["scenario"].to_numpy()]
    models = [*models, *study["model"].to_numpy()]
    return study.reindex(
        scenario=np.array([name for name in SCENARIOS.values() if name in scenarios], object),
        model=np.array([name for name in (*MODELS, ORACLE) if name in models], object),
        replicate=np.arange(1, max(replicates, study.sizes["replicate"]) + 1),
    ).copy(deep=True)


def check_settings(study: xr.Dataset, settings: Settings, folder: Path) -> None:
    """Refuse to mix replicates that were run in different ways."""
    differences = [
        f"{name}={study.attrs.get(name)} (not {value})"
        for name, value in dataclasses.asdict(settings).items()
        if study.attrs.get(name) != value
    ]
    if differences:
        raise InputError(
            f"{folder} holds a study with other settings: {', '.join(differences)}. Use those to "
            "carry it on, choose another out, or replace it with overwrite=True."
        )
