"""Why a chain is likely to have failed numerically, in the names of the user's columns."""

from __future__ import annotations

import numpy as np

from lsbvar.data.panel import Panel

LEAST_UNEXPLAINED = 1e-4  # of a response's variance, by the other responses
WILD_SPREADS = 1e3


def likely_cause(panel: Panel, prior: str) -> str:
    """`prior` is the run's attribute: auto, paper or custom."""
    in_data = _wild_value(panel) or _twin_responses(panel)
    causes = [in_data] if in_data else []
    if prior != "auto":
        causes.append("a prior far from the data's scale: try prior=auto")
    if not causes:
        causes.append(
            "a response that its own past or the covariates determine almost exactly: "
            "fit the responses one at a time to find it"
        )
    return f"The likely cause is {'; or else '.join(causes)}. The same seed would fail again."


def _wild_value(panel: Panel) -> str:
    for a, name in enumerate(panel.responses):
        values = panel.y[..., a]
        distance = np.abs(values - np.nanmedian(values))
        spread = np.nanquantile(distance, 0.75)
        i, t = np.unravel_index(np.nanargmax(distance), values.shape)
        if spread > 0 and distance[i, t] > WILD_SPREADS * spread:
            return (
                f"a wild value: {name!r} is {values[i, t]:g} for subject {panel.subjects[i]} "
                f"at {panel.times[t]}. Correct it, or list it under missing"
            )
    return ""


def _twin_responses(panel: Panel) -> str:
    rows = panel.y[~np.isnan(panel.y).any(axis=2)]
    if len(rows) <= len(panel.responses) + 1 or not rows.std(axis=0).all():
        return ""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(rows, rowvar=False)))
    if variances[0] > LEAST_UNEXPLAINED:
        return ""
    names = [repr(panel.responses[a]) for a in np.flatnonzero(abs(directions[:, 0]) > 0.01)]
    return f"that {' and '.join(names)} determine each other almost exactly: leave one of them out"
