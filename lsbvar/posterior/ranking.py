"""Rank fits of the same data by how well they would predict a new subject."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.errors import InputError, LsbvarWarning, unknown
from lsbvar.posterior.fitted import Fitted
from lsbvar.posterior.scores import standard_error

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

CRITERIA = ("waic", "loo")


def rank(
    fits: Mapping[str, Fitted],
    criterion: str = "waic",
    heldout: Callable[[Any], pd.Series] | None = None,
) -> pd.DataFrame:
    """The table of `lsbvar.compare`. `heldout` gives a fit's scores, in place of `criterion`."""
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    _check_comparable(fits)
    rows, pointwise, notes = {}, {}, []
    for name, fit in fits.items():
        if heldout is None:
            score = fit.score(criterion)
            values, p, unreliable = score.pointwise, score.p, score.unreliable
            if score.warning:
                notes.append(f"{name}: {score.warning}")
        else:
            values = heldout(fit).loc[fit.draws.subjects]
            p, unreliable = float(fit.draws.log_likelihood.log_mean.sum() - values.sum()), 0
        pointwise[name] = values.to_numpy(dtype=float)
        rows[name] = {
            "model": fit.draws.model,
            "elpd": pointwise[name].sum(),
            "se": standard_error(pointwise[name]),
            "p": p,
            "unreliable": unreliable,
            "converged": fit.diagnosis.converged,
        }
    if notes:
        notes.append("kfold=5 scores held-out subjects instead, with no such approximation.")
    notes += [
        f"{name}: the chains have not converged, so its score may change with the seed."
        for name, row in rows.items()
        if not row["converged"]
    ]

    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    table = table.sort_values("elpd", ascending=False, kind="stable")
    gaps = [pointwise[name] - pointwise[table.index[0]] for name in table.index]
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table.insert(5, "difference", [gap.sum() for gap in gaps])
    table.insert(6, "difference_se", [standard_error(gap) for gap in gaps])
    table.attrs = {"criterion": criterion, "warnings": notes}
    if notes:
        warnings.warn("\n".join(notes), LsbvarWarning, stacklevel=3)
    return table


def _check_comparable(fits: Mapping[str, Fitted]) -> None:
    if not isinstance(fits, Mapping) or not all(hasattr(fit, "draws") for fit in fits.values()):
        raise InputError(
            'compare takes fits by name, as in compare({"lsb": fit, "dp": lsbvar.load("runs/dp")}).'
        )
    if len(fits) < 2:
        raise InputError(f"A comparison needs at least two runs, and got {len(fits)}.")
    (first, reference), *others = ((name, fit.panel) for name, fit in fits.items())
    for name, panel in others:
        if panel.first_visit != reference.first_visit:
            raise InputError(
                f"{first!r} has first_visit={reference.first_visit} and {name!r} has "
                f"first_visit={panel.first_visit}. One scores the first visit and the other does "
                "not, so they can't be compared. Refit them with the same first_visit."
            )
        if why := _difference(reference, panel):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different data ({why}), so their scores "
                "can't be compared. Fit both to the same subjects, visits and responses."
            )
    for name, fit in fits.items():
        if fit.draws.count == 0:
            raise InputError(f"{name!r} has kept no draw yet. Continue it with `lsbvar resume`.")


def _difference(one: Panel, other: Panel) -> str | None:
    if one.fingerprint() == other.fingerprint():
        return None
    if len(one.subjects) != len(other.subjects):
        why = f"{len(one.subjects):,} subjects against {len(other.subjects):,}"
        if len(one.dropped) != len(other.dropped):
            why += "; a covariate that only one run uses drops the subjects that lack it"
        return why
    if one.subjects.tolist() != other.subjects.tolist():
        return "other subjects"
    if one.responses != other.responses:
        if sorted(one.responses) == sorted(other.responses):
            reordered = other.y[:, :, [other.responses.index(name) for name in one.responses]]
            if np.array_equal(one.y, reordered, equal_nan=True):
                return None
        return f"responses {', '.join(one.responses)} against {', '.join(other.responses)}"
    if one.times.tolist() != other.times.tolist():
        return "other visits"
    return "other values of the responses"
