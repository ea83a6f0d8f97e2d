"""From settings to the arguments of the Python interface."""

from __future__ import annotations

import contextlib
import itertools
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsbvar.cli.config import Settings, pick, read_settings, section
from lsbvar.cli.options import OPTIONS
from lsbvar.cli.overrides import quoted_form
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.execution import ray_session
from lsbvar.execution.tasks import check_runner

if TYPE_CHECKING:
    from lsbvar.data import Panel

_NEEDED = {
    "data.path": "data.path=FILE",
    "data.id": "data.id=COLUMN",
    "data.responses": "'data.responses=[COLUMN,COLUMN]'",
}


def check_table(settings: Settings) -> None:
    """Refuse at once what can be refused without reading the table."""
    if absent := [form for key, form in _NEEDED.items() if key not in settings]:
        if "data.time" not in settings and not settings.get("data.wide"):
            absent.insert(-1, "data.time=COLUMN")
        raise InputError(
            f"Say how to read the data: add {' '.join(absent)}\n"
            "Or try the table that ships with lsbvar: data=gapminder"
        )


def read_table(settings: Settings) -> Panel:
    from lsbvar.data import read_panel

    check_table(settings)
    options = section(settings, "data")
    with warnings_described():
        return read_panel(options.pop("path"), **options)


def warnings_described() -> contextlib.AbstractContextManager[object]:
    """Around reading a table whose `describe()` will be printed: that holds the same warnings."""
    return warnings.catch_warnings(action="ignore", category=LsbvarWarning)


def fit_keywords(settings: Settings) -> dict[str, Any]:
    """What defines the run, for `lsbvar.fit`."""
    from lsbvar.model.priors.stated import Prior
    from lsbvar.model.structure import Structure

    fields = section(settings, "prior")
    choices: dict[str, Any] = {"base": "paper", **section(settings, "structure")}
    return {
        **pick(settings, "model", "components", "seed"),
        **section(settings, "sampler"),
        **({} if choices == {"base": "paper"} else {"structure": Structure(**choices)}),
        "prior": Prior(**fields) if fields.keys() - {"base"} else fields.get("base", "auto"),
    }


def runner_keywords(settings: Settings, default: str = "ray") -> dict[str, Any]:
    address = settings.get("runner.address")
    name = settings.get("runner.name", "ray" if address else default)
    check_runner(name, address)
    return {"runner": name, "address": address}


def runner_of(run: Path) -> str:
    """The kind of runner that the run began on. Its address is not taken: see `Composer`."""
    try:
        return "local" if read_settings(run).get("runner.name") == "local" else "ray"
    except InputError:
        return "ray"  # resuming needs no config.yaml


def runner_overrides(runner: dict[str, Any]) -> str:
    """What a printed command needs at its end, to run on the same workers."""
    if runner["address"]:
        return " " + quoted_form("runner.address", runner["address"], OPTIONS["runner.address"])
    return " runner=local" if runner["runner"] == "local" else ""


def session(runner: dict[str, Any]) -> contextlib.AbstractContextManager[object]:
    """Entered before the table is read, it lets Ray start up meanwhile."""
    if runner["runner"] == "ray":
        return ray_session(runner["address"])
    return contextlib.nullcontext()


def free_folder(settings: Settings) -> Path:
    """`out`, or else a folder under runs/ that is named after the table and not yet in use."""
    if "out" in settings:
        return Path(settings["out"])
    stem = Path(settings["data.path"]).stem or "run"
    names = (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
    return next(path for name in names if not os.path.lexists(path := Path("runs", name)))
