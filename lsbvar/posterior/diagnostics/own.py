"""What a subject takes from its cluster. Unlike an atom, that is free of component labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lsbvar.model.regressors import CLUSTER, SHARED
from lsbvar.posterior.draws import Draws, spans
from lsbvar.posterior.fitted import once
from lsbvar.posterior.paths import made_up, mean_paths, typical_visits
from lsbvar.posterior.sample import Sample
from lsbvar.words import value_text

_POINTS = 4  # at which a cluster's curve is checked
_RUN_UP = 15  # visits that lead to each; on a long schedule, those in between are skipped


class Own(NamedTuple):
    """Subject i's values in draw s are `values[slot[s, c_si]] @ design[i]`."""

    variable: str
    names: list[str]
    values: np.ndarray  # (occupied atoms, entries, 1 or q)
    design: np.ndarray  # (N, 1 or q)

    def of(self, draws: Draws, subject: int) -> np.ndarray:
        """(draws, entries) those of the subject at this position."""
        slots = draws.atoms.slot[np.arange(draws.count), draws.labels[subject]]
        return np.einsum("seq,q->se", self.values[slots], self.design[subject])


@once
def own_values(draws: Draws) -> Own:
    """The paper's Φ; or else the cluster's curve, and its coefficients of earlier values."""
    specification, panel, atoms = draws.specification, draws.panel, draws.atoms.values
    if specification.paper:
        names = [f"effect of previous {b} on {a}" for a in panel.responses for b in panel.responses]
        return Own("Phi", names, atoms, panel.z[:, : atoms.shape[2]])
    shared = {r._replace(role=CLUSTER, group=""): j for j, r in enumerate(specification.of(SHARED))}
    own = [(j, r) for j, r in enumerate(specification.of(CLUSTER)) if r.values()]
    draw = np.nonzero(draws.sizes > 0)[0]
    values = draws.flat("beta")[:, [shared[r._replace(group="")] for _, r in own]][draw]
    values += atoms[:, [j for j, _ in own], 0]
    names = [f"coefficient of {r.describe(panel)}" for _, r in own]
    if specification.structure.base == "growth":
        more, curves = _curves(draws)
        names, values = more + names, np.hstack([curves, values])
    return Own("own cluster", names, values[..., None], panel.z[:, :1])


def _curves(draws: Draws) -> tuple[list[str], np.ndarray]:
    """Each occupied atom's curve at a few times, at the cohort's mean covariates."""
    specification, panel = draws.specification, draws.panel
    at = typical_visits(specification, panel, np.ones(len(panel.y), bool))
    points = np.unique(np.linspace(0, at.time.shape[1] - 1, _POINTS).round().astype(int))
    times = (at.time[0] if specification.frame.spacing else panel.times)[points]
    visits = np.unique(np.maximum(points[:, None] - np.arange(_RUN_UP), 0))
    at = at.rows((slice(None), visits))
    known = made_up(specification, at, panel.z.mean(axis=0, keepdims=True))
    sample, atoms = Sample(draws, np.arange(draws.count)), draws.atoms.values[..., 0]
    equations, draw = sample.equations(atoms[: draws.count, None]), np.nonzero(draws.sizes > 0)[0]
    by_draw = ("shared", "variance", "power", "effect_root", "subject_df", "value_df")
    curves = []
    for rows in spans(len(atoms), equations.shared.shape[1] + known.y.size):
        each = {name: getattr(equations, name)[draw[rows]] for name in by_draw}
        paths = mean_paths(
            equations._replace(atoms=atoms[rows, None].copy(), **each), known, np.array(0)
        )
        curves.append(paths[0][:, np.searchsorted(visits, points)])
    centre = specification.frame.centre(at.time, panel.y)[0, np.searchsorted(visits, points)]
    names = [
        f"cluster curve of {name} at {panel.time_name} {value_text(time)}"
        for time in times
        for name in panel.responses
    ]
    return names, (np.concatenate(curves) + centre).reshape(len(atoms), -1)
