"""A structure says what a visit is regressed on, and what its noise is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lsbvar.errors import InputError, unknown
from lsbvar.validation import require_count

TRAITS = ("level", "shape", "dynamics")
ERRORS = ("t", "normal")
MAX_LAGS = 3
_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": {"cluster_by": ("dynamics",), "lags": 1, "subject_effects": False, "errors": "normal"},
    "growth": {"cluster_by": TRAITS, "lags": 2, "subject_effects": True, "errors": "t"},
    "diary": {"cluster_by": ("dynamics",), "lags": 1, "subject_effects": True, "errors": "t"},
}
STRUCTURES = tuple(_DEFAULTS)


@dataclass(frozen=True, init=False)
class Structure:
    """One of the three structures, with some of its choices changed.

    A choice that is left out takes its value from `base`.

    Args:
        base: "growth", "diary", or "paper", which has no choices.
        cluster_by: what clusters differ in: any of "level", "shape" and "dynamics".
        lags: how many earlier visits a visit is regressed on, from 0 to 3.
        subject_effects: whether each subject has its own level and amount of noise, and under
            "growth" its own slope.
        errors: "t", whose tails are learnt, or "normal".
    """

    base: str
    cluster_by: tuple[str, ...]
    lags: int
    subject_effects: bool
    errors: str

    def __init__(
        self,
        base: str = "growth",
        cluster_by: Sequence[str] | str | None = None,
        lags: int | None = None,
        subject_effects: bool | None = None,
        errors: str | None = None,
    ) -> None:
        if not isinstance(base, str) or base not in STRUCTURES:
            raise unknown("structure", base, STRUCTURES)
        chosen = dict(_DEFAULTS[base])
        if lags is not None:
            chosen["lags"] = require_count("structure.lags", lags, least=0, most=MAX_LAGS)
        if cluster_by is not None:
            chosen["cluster_by"] = _traits(cluster_by)
        elif base == "growth" and chosen["lags"] == 0:
            chosen["cluster_by"] = ("level", "shape")
        if subject_effects is not None:
            if not isinstance(subject_effects, bool | np.bool_):
                raise InputError(
                    f"structure.subject_effects must be True or False, not {subject_effects!r}."
                )
            chosen["subject_effects"] = bool(subject_effects)
        if errors is not None:
            if not isinstance(errors, str) or errors not in ERRORS:
                raise unknown("value of structure.errors", errors, ERRORS)
            chosen["errors"] = errors
        _check(base, chosen)
        vars(self).update(base=base, **chosen)

    def as_config(self) -> dict[str, Any]:
        return asdict(self) | {"cluster_by": list(self.cluster_by)}


def as_structure(given: object) -> Structure:
    if isinstance(given, Structure):
        return given
    if not isinstance(given, str):
        raise InputError(
            f"structure must be 'paper', 'growth', 'diary' or an lsbvar.Structure, not {given!r}."
        )
    return Structure(given)


def _traits(given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set | frozenset) or not names:
        raise InputError(
            f"structure.cluster_by must list some of {', '.join(TRAITS)}, not {given!r}. "
            "For no clusters at all, give model=parametric."
        )
    for name in names:
        if not isinstance(name, str) or name not in TRAITS:
            raise unknown("entry of structure.cluster_by", name, TRAITS)
    return tuple(trait for trait in TRAITS if trait in names)


def _check(base: str, chosen: dict[str, Any]) -> None:
    if base == "paper":
        for name, value in _DEFAULTS[base].items():
            if chosen[name] != value:
                raise InputError(
                    f"The paper's structure is fixed, so structure.{name} can't be changed. "
                    "Start from structure=growth or structure=diary."
                )
    if base == "diary" and chosen["cluster_by"] != ("dynamics",):
        raise InputError(
            "A diary's clusters differ in their dynamics alone. To cluster by level or shape, "
            "give structure=growth."
        )
    if chosen["lags"] == 0 and "dynamics" in chosen["cluster_by"]:
        mend = "" if base == "diary" else ", or take dynamics out of structure.cluster_by"
        raise InputError(
            f"With structure.lags=0 there are no dynamics for clusters to differ in. "
            f"Give a lag{mend}."
        )
