"""A fit's options: checked before any work is done, and recorded so that it can be repeated."""

from __future__ import annotations

import json
import platform
from importlib import metadata
from typing import Any

import lsbvar
from lsbvar.data.panel import Panel
from lsbvar.errors import InputError, unknown
from lsbvar.model.priors.stated import Prior
from lsbvar.model.structure import Structure
from lsbvar.store.config import plain
from lsbvar.validation import require_count

MOST_CHAINS = 1024
MOST_SWEEPS = 10**12


def optional_length(name: str, value: Any, least: int = 1) -> int | None:
    return None if value is None else require_count(name, value, least=least, most=MOST_SWEEPS)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):  # the text "false" would count as true
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, valid: Any) -> str:
    if not isinstance(value, str) or value not in valid:
        raise unknown(name, value, valid)
    return value


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, str):
        raise InputError(f"prior must be 'auto', 'paper' or an lsbvar.Prior, not {prior!r}.")
    return Prior(base=choice("prior", prior, ("auto", "paper")))


def config_text(
    panel: Panel,
    model: str,
    structure: Structure,
    components: int,
    seed: int,
    prior: Prior,
    sampler: dict[str, Any],
) -> str:
    """The options that decide the draws, as JSON for the store's attributes."""
    config = {
        "model": model,
        **({} if structure.base == "paper" else {"structure": structure.as_config()}),
        "components": components,
        "seed": seed,
        "data": panel.coding["options"],
        "prior": {"base": prior.base, **prior.given()},
        "sampler": sampler,
    }
    return json.dumps(plain(config))


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "zarr")}
    return {"lsbvar": lsbvar.__version__, "python": platform.python_version(), **libraries}
