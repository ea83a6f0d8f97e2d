"""Rank fits of the same data by how well they would predict a new subject, or forecast it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.errors import InputError, LsbvarWarning, unknown
from lsbvar.posterior.crps import SUMS
from lsbvar.posterior.fitted import Fitted, structure_name
from lsbvar.posterior.scores import standard_error
from lsbvar.posterior.timeline import deviations

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

FORECAST = "forecast"
CRITERIA = ("waic", "loo", FORECAST)
_INSTEAD = "Or use criterion=forecast, which can rank these."


def rank(
    fits: Mapping[str, Fitted],
    criterion: str = "waic",
    heldout: Callable[[Any], pd.Series] | None = None,
) -> pd.DataFrame:
    """The table of `lsbvar.compare`. `heldout` gives a fit's scores, in place of `criterion`."""
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    _check_same_data(fits, _difference)
    _check_same_likelihood(fits)
    if (specification := next(iter(fits.values())).draws.specification).scaled:  # then all are
        raise InputError(
            f"These runs score {specification.likelihood}. Each has fitted those to the data in "
            "its own way, so their log densities can't be compared. Use criterion=forecast, which "
            "refits them and scores held-out subjects' later visits."
        )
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


def rank_forecasts(
    fits: Mapping[str, Fitted], heldout: Callable[[Any], np.ndarray]
) -> pd.DataFrame:
    """The table of `criterion="forecast"`. `heldout` gives a fit's `forecast_sums`."""
    _check_same_data(fits, _difference_in_values)
    panel = next(iter(fits.values())).panel
    scales = np.array([deviations(panel, r)[1] for r in range(len(panel.responses))])
    rows, influence = {}, {}
    for name, fit in fits.items():
        order = [fit.panel.responses.index(response) for response in panel.responses]
        sums = dict(zip(SUMS, np.moveaxis(heldout(fit)[:, order], 2, 0), strict=True))
        counts, crps = sums.pop("values"), sums.pop("crps")
        total = counts.sum(axis=0)
        if not (scored := total > 0).any():
            raise InputError("No subject has a later visit to forecast.")
        with np.errstate(invalid="ignore", divide="ignore"):
            means = crps.sum(axis=0) / total
            # A mean over values is a ratio of two sums over independent subjects.
            influence[name] = ((crps - means * counts) / (total * scales))[:, scored].mean(axis=1)
        rows[name] = {
            "model": fit.draws.model,
            "structure": structure_name(fit),
            "crps": (means / scales)[scored].mean(),
            "se": standard_error(influence[name]),
            **{key: covered.sum() / total.sum() for key, covered in sums.items()},
            "converged": fit.diagnosis.converged,
            **{f"crps_{r}": mean for r, mean in zip(panel.responses, means, strict=True)},
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    table = table.sort_values("crps", kind="stable")
    gaps = [influence[name] - influence[table.index[0]] for name in table.index]
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table.insert(5, "difference", table["crps"] - table["crps"].iloc[0])
    table.insert(6, "difference_se", [standard_error(gap) for gap in gaps])
    table.attrs = {"criterion": FORECAST, "warnings": []}
    return table


def _check_same_data(
    fits: Mapping[str, Fitted], difference: Callable[[Panel, Panel], str | None]
) -> None:
    if not isinstance(fits, Mapping) or not all(hasattr(fit, "draws") for fit in fits.values()):
        raise InputError(
            'compare takes fits by name, as in compare({"lsb": fit, "dp": lsbvar.load("runs/dp")}).'
        )
    if len(fits) < 2:
        raise InputError(f"A comparison needs at least two runs, and got {len(fits)}.")
    (first, reference), *others = ((name, fit.panel) for name, fit in fits.items())
    for name, panel in others:
        if why := difference(reference, panel):
            also = "" if _difference_in_values(reference, panel) else f" {_INSTEAD}"
            raise InputError(
                f"{first!r} and {name!r} were fitted to different data ({why}), so their scores "
                f"can't be compared. Fit both to the same subjects, visits and responses.{also}"
            )
    for name, fit in fits.items():
        if fit.draws.count == 0:
            raise InputError(f"{name!r} has kept no draw yet. Continue it with `lsbvar resume`.")


def _check_same_likelihood(fits: Mapping[str, Fitted]) -> None:
    """Log densities can be ranked only if they are of the same values, given the same things."""
    (first, one), *others = fits.items()
    for name, other in others:
        if (ours := one.draws.specification.likelihood) != (
            theirs := other.draws.specification.likelihood
        ):
            raise InputError(
                f"{first!r} scores {ours}, and {name!r} scores {theirs}, so their log densities "
                "can't be compared. Use criterion=forecast, which is valid across structures."
            )
        if one.panel.first_visit != other.panel.first_visit:
            raise InputError(
                f"{first!r} has first_visit={one.panel.first_visit} and {name!r} has "
                f"first_visit={other.panel.first_visit}. One scores the first visit and the other "
                f"does not, so they can't be compared. Refit them with the same first_visit. "
                f"{_INSTEAD}"
            )


def _difference_in_values(one: Panel, other: Panel) -> str | None:
    """Forecasts are of the values, in their order, on whatever schedule they were put."""
    if sorted(one.responses) == sorted(other.responses):
        order = [other.responses.index(name) for name in one.responses]
        ours, theirs = (np.isfinite(panel.y).any(axis=2) for panel in (one, other))
        if (
            one.subjects.tolist() == other.subjects.tolist()
            and np.array_equal(ours.sum(axis=1), theirs.sum(axis=1))
            and np.array_equal(one.y[ours], other.y[theirs][:, order], equal_nan=True)
        ):
            return None
    return _difference(one, other)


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
