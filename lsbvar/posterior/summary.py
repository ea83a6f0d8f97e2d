"""The summary of a fit, as plain data that JSON can hold."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from lsbvar.posterior.checks.misfit import explained_values, misfits
from lsbvar.posterior.clusters.description import entropy
from lsbvar.posterior.clusters.distinctness import distinctness
from lsbvar.posterior.clusters.partition import is_large
from lsbvar.posterior.diagnostics.verdict import judge
from lsbvar.posterior.fitted import structure_name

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
        warnings += [score.warning] if score.warning and not draws.specification.scaled else []
    warnings += explained_values(fit) if draws.count else []
    return {
        "model": draws.model,
        "structure": structure_name(fit),
        "n_subjects": subjects,
        "n_dropped": len(fit.panel.dropped),
        "converged": bool(diagnosis.converged),
        "max_rhat": _number(min(diagnosis.max_rhat, INFINITE_RHAT)),
        "min_ess": _number(diagnosis.min_ess),
        "partition_disagreement": _number(diagnosis.partition_disagreement),
        "n_large_clusters": large,
        "cluster_sizes": sizes,
        **_main_clusters(fit),
        "waic": waic,
        "chains": draws.chains,
        "draws": draws.per_chain,
        "sweeps": int(attrs.get("sweeps", 0)),
        "seconds": _number(attrs.get("seconds", 0.0)),
        "complete": bool(attrs.get("complete", True)),
        "warnings": warnings,
        "misfits": [misfit.sentence for misfit in misfits(fit)] if draws.count else [],
    }


def _main_clusters(fit: Fitted) -> dict[str, Any]:
    main = fit.clustering("main") if fit.draws.count else None
    return {
        "n_main_clusters": main.main if main else 0,
        "main_cluster_sizes": main.sizes[: main.main].tolist() if main else [],
        "n_apart": int(main.sizes[main.main :].sum()) if main else 0,
        "entropy": _number(entropy(main)) if main else None,
        "distinctness": distinctness(fit).kind if main else None,
    }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
