"""A multirun on disk: one run folder for each job, and a list of the jobs beside them."""

from __future__ import annotations

import hashlib
import json
import re
import warnings
from collections.abc import Collection
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.paths import user_path
from lsbvar.store.folder import REPLACEMENT, is_run, write_atomically
from lsbvar.store.replacement import is_begun, is_outdated

if TYPE_CHECKING:
    import xarray as xr

# Hidden, so that FOLDER/* names the runs and nothing else.
JOBS_FILE = ".sweep.json"
FORMAT = 1

_LONGEST_NAME = 150  # bytes; file systems allow 255
_NUMBERS = (
    *("n_subjects", "n_dropped", "max_rhat", "min_ess", "partition_disagreement"),
    *("n_large_clusters", "n_main_clusters", "entropy", "sweeps", "seconds"),
)


@dataclass
class Job:
    #: Its run folder, inside the multirun's.
    name: str
    #: Its value of each swept key.
    choice: dict[str, Any]
    #: All of its settings by dotted key, so that a job that never started can be started later.
    settings: dict[str, Any]
    error: str = ""


def is_sweep(folder: Path) -> bool:
    return (folder / JOBS_FILE).is_file()


def has_run(run: Path) -> bool:
    """Whether a job's folder holds the job's run, and not an older one that it is to replace."""
    return is_run(run) and not is_outdated(run)


def begun_at(run: Path) -> Path | None:
    """Where a job can be resumed from, if it was begun."""
    if has_run(run):
        return run
    return run / REPLACEMENT if is_begun(run) else None


def job_name(choice: dict[str, Any], taken: Collection[str] = ()) -> str:
    """A folder name such as `model=dp,seed=2` that is valid on any file system.

    `taken` holds other jobs' names in lower case, as some file systems see them.
    """
    name = ",".join(f"{_safe(key)}={_safe(value)}" for key, value in choice.items()) or "run"
    if name.lower() in taken or len(name.encode()) > _LONGEST_NAME:
        digest = hashlib.sha256(json.dumps(choice).encode()).hexdigest()[:8]
        name = f"{name.encode()[:_LONGEST_NAME].decode(errors='ignore')}-{digest}"
    return name


def _safe(value: Any) -> str:
    if isinstance(value, list):
        return "+".join(map(_safe, value))
    return re.sub(r"[^\w.+\-]+|\.$", "_", _label(value))


def _label(value: Any) -> str:
    """A value as it would be typed."""
    if isinstance(value, list):
        return "[" + ",".join(map(_label, value)) + "]"
    return value if isinstance(value, str) else json.dumps(value)


def write_jobs(folder: Path, jobs: list[Job]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    content = {"lsbvar_sweep": FORMAT, "jobs": [asdict(job) for job in jobs]}
    write_atomically(folder / JOBS_FILE, json.dumps(content, indent=1).encode())


def read_jobs(folder: Path) -> list[Job]:
    if not is_sweep(folder):
        raise InputError(f"{folder} is not the out= folder of a multirun (lsbvar fit -m).")
    try:
        content = json.loads((folder / JOBS_FILE).read_text(encoding="utf-8"))
        if content["lsbvar_sweep"] != FORMAT:
            raise ValueError("a newer lsbvar wrote it")
        jobs = [Job(**job) for job in content["jobs"]]
        keys = set(jobs[0].choice)
        for job in jobs:
            if job.name in ("", "..") or Path(job.name).name != job.name:
                raise ValueError(f"{job.name!r} is not a folder inside it")
            if job.choice.keys() != keys or not isinstance(job.settings, dict):
                raise ValueError(f"the settings of {job.name} are damaged")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"Can't read the list of jobs {folder / JOBS_FILE}: {error}.") from None
    return jobs


def load_sweep(folder: str | PathLike[str]) -> xr.Dataset:
    """The summaries of a multirun's runs, with one dimension for each swept key.

    The variables are those of `Fit.summary()`. WAIC is `waic_elpd`, `waic_se` and `waic_p`;
    `cluster_sizes` has the further dimension `cluster`, padded with zeros; `run` holds the folders.
    A job that failed or never started has NaN for its numbers and its reason in `error`.
    Lists, and mixtures of numbers and text, are labelled as they were typed.
    """
    import numpy as np
    import xarray as xr

    folder = user_path(folder)
    jobs = read_jobs(folder)
    keys = list(jobs[0].choice)
    labels = {key: _coordinates([job.choice[key] for job in jobs]) for key in keys}
    coords = {key: list(dict.fromkeys(column)) for key, column in labels.items()}
    shape = tuple(map(len, coords.values()))
    summaries = [_summary(folder, job) for job in jobs]
    widest = max((len(each.get("cluster_sizes") or ()) for each in summaries), default=0)

    numbers = (*_NUMBERS, "n_clusters", "waic_elpd", "waic_se", "waic_p")
    arrays: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in numbers}
    arrays |= {name: np.full(shape, False) for name in ("converged", "complete")}
    arrays["run"] = np.full(shape, "", dtype=object)
    arrays["error"] = np.full(shape, "not among the jobs", dtype=object)
    sizes = np.zeros((*shape, widest), dtype=np.int64)
    for number, summary in enumerate(summaries):
        cell = tuple(coords[key].index(labels[key][number]) for key in keys)
        for name, array in arrays.items():
            if summary.get(name) is not None:
                array[cell] = summary[name]
        found = summary.get("cluster_sizes") or ()
        sizes[cell][: len(found)] = found

    if absent := [job.name for job, each in zip(jobs, summaries, strict=True) if "run" not in each]:
        message = f"These jobs have no results; the variable `error` says why: {'; '.join(absent)}."
        warnings.warn(message, LsbvarWarning, stacklevel=2)
    variables: dict[str, Any] = {name: (keys, array) for name, array in arrays.items()}
    variables["cluster_sizes"] = ([*keys, "cluster"], sizes)
    return xr.Dataset(variables, coords={**coords, "cluster": np.arange(1, widest + 1)})


def _coordinates(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    return values if kinds <= {int, float} or kinds == {bool} else list(map(_label, values))


def _summary(folder: Path, job: Job) -> dict[str, Any]:
    """One job's summary, flattened; for a job with no run, only the reason."""
    from lsbvar.workflow.fitting import load

    run = folder / job.name
    if not run.exists() or is_outdated(run):
        return {"error": job.error or "not started"}
    try:
        summary = dict(load(run).summary())
    except InputError as error:
        return {"error": job.error or str(error)}
    summary |= {f"waic_{name}": value for name, value in (summary.get("waic") or {}).items()}
    summary["n_clusters"] = len(summary.get("cluster_sizes") or ()) or None
    return summary | {"run": str(run), "error": "" if summary["complete"] else job.error}
