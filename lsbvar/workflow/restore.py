"""Picking a stored run up again, perhaps to a new end."""

from __future__ import annotations

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lsbvar.data.panel import Panel
from lsbvar.errors import InputError, LsbvarWarning
from lsbvar.execution.block import Chain, unpack
from lsbvar.execution.driver import schedule_attrs, stored_schedule
from lsbvar.model.specification import stored_specification
from lsbvar.sampler.problem import AnyProblem, build_problem
from lsbvar.store import checkpoint
from lsbvar.workflow import settings


def new_end(attrs: dict[str, Any], draws: int | None, max_sweeps: int | None) -> dict[str, Any]:
    """The root attributes that change if the run is to end at `draws` or at `max_sweeps`."""
    old, config = stored_schedule(attrs), json.loads(attrs["config"])
    sweeps, stored = attrs["sweeps"], old.draws_at(attrs["sweeps"])
    if draws is not None and max_sweeps is not None:
        raise InputError("Give draws or max_sweeps, not both: each says where the run ends.")
    if draws is not None:
        if draws < stored:
            raise InputError(
                f"The run has {stored:,} draws a chain already, and draws={draws} would lose some. "
                "It is the total, not the number to add."
            )
        new = replace(old, end=max(sweeps, old.warmup + draws * old.thin), adaptive=False)
        # A thinned run tuned its moves for less than its present warm-up, so no single fit with
        # fixed draws repeats it: that takes the original fit, and then this extension.
        if not old.thinnings:
            config["sampler"].update(draws=draws, max_sweeps=None)
    elif max_sweeps is not None:
        if not old.adaptive:
            raise InputError(
                "This run has a fixed number of draws, so max_sweeps has no say in it. "
                f"To extend it, give draws above {old.draws_at(old.end)}."
            )
        if max_sweeps < (least := max(sweeps, old.warmup + old.thin)):
            raise InputError(f"max_sweeps counts from the run's start: give at least {least}.")
        new = replace(old, end=max_sweeps)
        config["sampler"].update(max_sweeps=max_sweeps)
    else:
        return {}
    if new == old:
        return {}
    return {**schedule_attrs(new), "config": json.dumps(config), "complete": False}


def restore(folder: Path, tree: xr.DataTree) -> tuple[Panel, AnyProblem, list[Chain]]:
    attrs = tree.attrs
    now = settings.versions()
    changed = [
        f"{name} {version} (now {now[name]})"
        for name, version in attrs["versions"].items()
        if name in ("lsbvar", "numpy", "numba") and version != now[name]
    ]
    if changed:
        warnings.warn(
            f"This run began under {', '.join(changed)}. It carries on validly, but its draws "
            "may differ from those of an unbroken run.",
            LsbvarWarning,
            stacklevel=3,
        )
    constant = tree["constant_data"].to_dataset()
    prior = constant[[name for name in constant.data_vars if str(name).startswith("prior_")]].load()
    panel = Panel.from_tree(tree)
    if not (
        (panel.start >= 0) & (panel.start < panel.stop) & (panel.stop <= len(panel.times))
    ).all():
        raise checkpoint.unusable(folder, "some of its subjects have visits outside the schedule")
    problem = build_problem(panel, stored_specification(tree, panel), prior, attrs["sweep"])
    if not attrs["sweeps"]:
        return panel, problem, [Chain(j) for j in range(attrs["chains"])]
    arrays = checkpoint.load(folder, attrs["sweeps"], attrs.get("checkpoint_crc32", -1))
    chains = unpack(arrays, attrs["chains"])
    if not _fit_together(problem, chains, attrs["sweeps"]):
        raise checkpoint.unusable(
            folder, "its checkpoint is not one that this version's sampler would write for its data"
        )
    return panel, problem, chains


def _fit_together(problem: AnyProblem, chains: list[Chain], sweeps: int) -> bool:
    """Compiled code checks no index, so nothing read from a folder reaches it unseen."""
    from lsbvar import sampler

    def form(state: dict[str, np.ndarray]) -> dict[str, object]:
        return {name: (np.shape(a), np.asarray(a).dtype) for name, a in state.items()}

    fresh = form(sampler.start(problem, 0, 0))
    return all(
        chain.state is not None
        and form(chain.state) == fresh
        and chain.state["sweep"] == sweeps
        and 0 <= chain.state["labels"].min() <= chain.state["labels"].max() < problem.components
        for chain in chains
    )
