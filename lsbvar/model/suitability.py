"""Refuse a model, a structure and a panel that make no sense together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lsbvar.errors import InputError
from lsbvar.model.mixtures import MIXTURES
from lsbvar.model.structure import Structure

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

MAX_ATOM_ENTRIES = 1000
MAX_RESPONSES = 12  # a diary may have as many as can be read
MAX_VISITS = 2000


def check_suitable(panel: Panel, model: str, structure: Structure) -> None:
    (_, visits, k), base = panel.y.shape, structure.base
    for count, limit, what in ((k, MAX_RESPONSES, "responses"), (visits, MAX_VISITS, "visits")):
        if base != "diary" and count > limit:
            raise InputError(
                f"There are {count:,} {what}, and the limit under structure={base} is {limit:,}. "
                f"Use fewer {what}, or for experience sampling give structure=diary."
            )
    if base == "paper":
        _check_paper(panel, model)
    elif MIXTURES[model].modified:
        raise InputError(
            f"model={model} belongs to the paper's structure. With structure={base}, give "
            "model=lsb, dp or parametric."
        )
    elif panel.first_visit != "condition":
        raise InputError(
            f"structure={base} has a model of the first visit of its own. "
            f"Leave out data.first_visit={panel.first_visit}."
        )


def _check_paper(panel: Panel, model: str) -> None:
    if panel.breaks is not None:
        raise InputError(
            "The paper's structure can't break the lag between days or after a long gap. Give "
            "structure=diary, or read the data with one time column and without max_gap."
        )
    if panel.exact_times is not None:
        raise InputError(
            "The paper's structure takes every step to be alike, so it can't use exact times. Give "
            "structure=growth, or put the visits on a schedule with data.step or data.visits."
        )
    width = len(panel.baseline) if MIXTURES[model].modified else 1
    if (entries := len(panel.responses) ** 2 * width) > MAX_ATOM_ENTRIES:
        raise InputError(
            f"Each cluster of {model} would have {entries:,} coefficients, and the limit is "
            f"{MAX_ATOM_ENTRIES:,}. Use fewer responses or fewer baseline covariates."
        )
