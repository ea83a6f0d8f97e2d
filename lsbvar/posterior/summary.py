"""The summary of a fit, as plain data that JSON can hold."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from lsbvar.posterior.clusters.partition import is_large
from lsbvar.posterior.diagnostics.verdict import judge

if TYPE_CHECKING:
    from lsbvar.posterior.fitted import Fitted

# JSON has no infinity, and null would slip through a script's test of `max_rhat > 1.01`.
INFINITE_RHAT = 1e6


def summarise(fit: Fitted) -> dict[str, Any]:
    """See `Fit.summary`."""
    draws, diagnosis, attrs = fit.draws, fit.diagnosis, fit.tree.attrs
    subjects = len(fit.panel.subjects)
    sizes, large = [], 0
    if draws.count:
        found = fit.clustering().sizes
        sizes, large = found.tolist(), int(is_large(found, subjects).sum())
    waic: dict[str, float | None] = dict.fromkeys(("elpd", "se", "p"))
    warnings = list(judge(fit).warnings)
    if draws.count > 1:
        score = fit.score("waic")
        waic = {name: _number(getattr(score, name)) for name in waic}
        warnings += [score.warning] if score.warning else []
    return {
        "model": draws.model,
        "n_subjects": subjects,
        "n_dropped": len(fit.panel.dropped),
        "converged": bool(diagnosis.converged),
        "max_rhat": _number(min(diagnosis.max_rhat, INFINITE_RHAT)),
        "min_ess": _number(diagnosis.min_ess),
        "partition_disagreement": _number(diagnosis.partition_disagreement),
        "n_large_clusters": large,
        "cluster_sizes": sizes,
        "waic": waic,
        "chains": draws.chains,
        "draws": draws.per_chain,
        "sweeps": int(attrs.get("sweeps", 0)),
        "seconds": _number(attrs.get("seconds", 0.0)),
        "complete": bool(attrs.get("complete", True)),
        "warnings": warnings,
    }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
