"""Fits whose sampling is timed, with the moves changed if need be."""

from __future__ import annotations

import dataclasses
import time
import warnings
from typing import Any
from unittest import mock

import lsbvar
from lsbvar import sampler
from lsbvar.sampler import compiled, plans


def timed_fit(
    panel: lsbvar.Panel, moves: dict[str, float] | None = None, **options: Any
) -> tuple[lsbvar.Fit, float]:
    """The fit, and the CPU seconds that all its chains spent after warm-up."""
    advance, spent = sampler.advance, []

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.thread_time()
        result = advance(*arguments, **keywords)
        spent.append(time.thread_time() - began)
        return result

    def plan(*arguments: Any) -> Any:
        return dataclasses.replace(plans.plan_for(*arguments), **(moves or {}))

    sampler.compile_kernels()
    with (
        mock.patch.object(sampler, "advance", timed),
        mock.patch.object(compiled, "plan_for", plan),
        warnings.catch_warnings(action="ignore"),
    ):
        fit = lsbvar.fit(panel, progress=False, **options)
    attrs = fit.tree.attrs
    return fit, sum(spent) * (1 - attrs["warmup"] / attrs["sweeps"])
