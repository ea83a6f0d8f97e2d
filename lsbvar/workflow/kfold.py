"""K-fold cross-validation by subject, of log densities or of forecasts."""

from __future__ import annotations

import dataclasses
import json
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsbvar.data.first_visit import first_visit_prior
from lsbvar.data.panel import Panel
from lsbvar.errors import InputError, LsbvarWarning, NumericalError
from lsbvar.execution import run_tasks
from lsbvar.execution.signals import stop_on_signals
from lsbvar.model.priors.stated import Prior
from lsbvar.posterior.crps import forecast_sums
from lsbvar.posterior.diagnostics.diagnosis import diagnose
from lsbvar.posterior.heldout import log_score
from lsbvar.text import model_name
from lsbvar.validation import require_count
from lsbvar.workflow import fitting

if TYPE_CHECKING:
    from lsbvar.result import Fit

Scorer = Callable[["Fit", Panel], Any]

_SAMPLER_OPTIONS = ("sweep", "chains", "warmup", "draws", "thin", "max_sweeps")


def heldout_scores(
    fit: Fit, folds: int, *, runner: str = "local", address: str | None = None, seed: int = 0
) -> pd.Series:
    """Each subject's log predictive density under a refit that left its fold out."""
    scores = _cross_validate(fit, log_score, folds, runner, address, seed)
    return pd.Series(scores, index=fit.draws.subjects, name="log_score")


def heldout_forecasts(
    fit: Fit, folds: int, *, runner: str = "local", address: str | None = None, seed: int = 0
) -> np.ndarray:
    """Each subject's `forecast_sums` under a refit that left its fold out."""
    return _cross_validate(fit, forecast_sums, folds, runner, address, seed)


def _cross_validate(
    fit: Fit, score: Scorer, folds: int, runner: str, address: str | None, seed: int
) -> np.ndarray:
    """What `score` gives each subject, from a refit without it.

    The refits run in parallel, with the run's own model, prior and sampler options. Whatever the
    prior takes from the data, it takes again from each training set. The folds depend on `seed`
    and the number of subjects alone, so two runs on the same data are scored on the same folds.
    """
    panel = fit.panel
    count = len(panel.subjects)
    folds = require_count("kfold", folds, least=2, most=count)
    fold = assign_folds(count, folds, seed)
    options = _refit_options(fit)
    tasks = [(panel, fold == j, options, score) for j in range(folds)]
    scores = {}
    unconverged = 0
    with stop_on_signals():
        for j, result in run_tasks(_score_fold, tasks, runner, address):
            if isinstance(result, InputError | NumericalError):
                kind = InputError if isinstance(result, InputError) else NumericalError
                raise kind(f"The refit without fold {j + 1} of {folds} failed. {result}")
            if isinstance(result, BaseException):
                raise result
            scores[j], converged = result
            unconverged += not converged
    if unconverged:
        name = model_name({"model": options["model"], "structure": options["structure"].base})
        warnings.warn(
            f"{unconverged} of the {folds} refits of {name} did not converge, so its held-out "
            "scores may change with the seed. Refits use the run's own sampler options: fit it "
            "for longer to lengthen them.",
            LsbvarWarning,
            stacklevel=3,
        )
    by_fold = np.concatenate([scores[j] for j in range(folds)])
    return by_fold[np.argsort(np.argsort(fold, kind="stable"))]


def assign_folds(subjects: int, folds: int, seed: int = 0) -> np.ndarray:
    """Each subject's 0-based fold, at random. The folds' sizes differ by one at most."""
    rng = np.random.default_rng(require_count("seed", seed, least=0))
    return rng.permutation(subjects) % folds


def split(panel: Panel, held: np.ndarray) -> tuple[Panel, Panel]:
    """The training and the held-out subjects, with first-visit moments from the former alone."""
    mean, cov = first_visit_prior(panel.y[~held])
    panel = dataclasses.replace(panel, first_mean=mean, first_cov=cov)
    return panel.subset(~held), panel.subset(held)


def _refit_options(fit: Fit) -> dict[str, Any]:
    """The keywords that the run was fitted with. The prior holds only what the user stated."""
    try:
        config = json.loads(fit.tree.attrs["config"])
        return {
            **{name: config[name] for name in ("model", "components", "seed")},
            **{name: config["sampler"].get(name) for name in _SAMPLER_OPTIONS},
            "structure": fit.draws.specification.structure,
            "prior": Prior(**config["prior"]),
        }
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(
            f"The run can't be refitted: its record of options is damaged ({error})."
        ) from None


def _score_fold(task: tuple[Panel, np.ndarray, dict[str, Any], Scorer]) -> tuple[np.ndarray, bool]:
    panel, held, options, score = task
    training, heldout = split(panel, held)
    refit = fitting.fit(training, **options, runner="local", progress=False)
    return np.asarray(score(refit, heldout)), diagnose(refit.draws, quick=True).converged
