"""Geweke's joint-distribution test for growth and diary, by the method of ../geweke.py."""

import dataclasses

import numpy as np
from scipy import stats

from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.mixed import compiled, reference
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.mixed.kernels.arrays import Pace, allocate_scratch
from tests.sampler.mixed.toys import Law, draw_prior

FIELDS = [field.name for field in dataclasses.fields(MixedDraw)]


def quantities(problem, law, draw, y):
    """Functions of the joint draw with light tails, by name."""
    structure, labels = problem.specification.structure, draw.labels
    precision, errors = law.precision(draw), law.errors(draw, y)
    scaled = np.tanh(errors * np.sqrt(precision) / 2)
    others = law.errors(dataclasses.replace(draw, labels=(labels + 1) % problem.components), y)
    rival = (np.log1p(others**2) - np.log1p(errors**2)).sum(axis=(1, 2))
    gap = np.isnan(problem.series.y) & law.followed[..., None]
    occupied = np.bincount(labels, minlength=problem.components) > 0
    variances = np.einsum("acc->ac", draw.D)
    atoms = np.tanh(draw.atoms / 2) ** 2
    found = {
        "errors at gaps": (scaled[gap] ** 2).sum(),
        "errors before and after gaps": [
            (scaled[np.roll(gap, n, 1)] ** 2).sum() for n in (-1, 1, 2)
        ],
        "errors": (scaled**2).sum(axis=(0, 1)),
        "errors against the next component's": np.tanh(rival).mean(),
        "errors in turn": (scaled[:, 1:] * scaled[:, :-1]).sum(axis=(0, 1)),
        "errors times lags": [(scaled[:, n:] * np.tanh(y[:, :-n])).sum() for n in (1, 2)],
        "imputed": [np.tanh(y[gap]).sum(), (np.tanh(y[gap]) ** 2).sum()],
        "beta": np.tanh(draw.beta[:3]),
        "beta²": np.log(draw.beta**2).mean(),
        "shared scales": np.log(draw.shared_scale)[:4],
        "all shared scales": np.log(draw.shared_scale).mean(),
        "atom variances": np.log(draw.cluster_var).mean(),
        "atoms": [atoms[occupied].sum(), atoms[~occupied].sum(), atoms[labels].mean()],
        "own atom times errors": np.tanh(draw.atoms[labels, 0]) @ scaled[:, 0, 0],
        "log D": np.log(variances).mean(axis=0),
        "log |correlation|": (np.linalg.slogdet(draw.D)[1] - np.log(variances).sum(axis=1)).mean(),
        "D corner": np.tanh(draw.D[:, :1, 1:2]).sum(),
        "stages": np.log(draw.stage_precision).mean(axis=0),
        "stages²": (np.log(draw.stage_precision) ** 2).mean(axis=0),
        "stage times class": np.log(draw.stage_precision[:, 0]) @ np.log(draw.class_scale[:, 0]),
        "classes": [np.log(draw.class_scale).mean(), (np.log(draw.class_scale) ** 2).mean()],
        "power": [draw.power.mean(), (draw.power**2).mean()],
        "κ": [np.log(draw.subject_scale).mean(), (np.log(draw.subject_scale) ** 2).mean()],
        "λ": [np.log(draw.value_scale).mean(), (np.log(draw.value_scale) ** 2).mean()],
        "ν of κ": np.log(draw.subject_df).mean() * structure.subject_effects,
        "ν of λ": np.log(draw.value_df).mean() * (structure.errors == "t"),
        "clusters": occupied.sum(),
        "labels": [labels.mean(), labels.max(), (labels == 0).mean()],
        "label by group": labels[::2].mean() - labels[1::2].mean(),
        "together": [(labels[n:] == labels[:-n]).mean() for n in (1, 2)],
        "alpha": np.tanh(draw.alpha[:1]).ravel(),
        "stick variances": np.log(draw.alpha_var).sum(),
    }
    return {
        f"{name} {j}": x for name, values in found.items() for j, x in enumerate(np.ravel(values))
    }


def check(problem, step, chains=100, length=25, direct=3000, seed=1):
    """The quantities that fail when `step(draw, y, rng)` alternates with redrawing responses."""
    rng, law, cells = np.random.default_rng(seed), Law(problem), tuple(problem.missing.T)
    expected, sampled = [], []
    for _ in range(direct):
        draw = draw_prior(problem, rng)
        expected.append(quantities(problem, law, draw, law.responses(draw, rng)))
    for _ in range(chains):
        draw, own = draw_prior(problem, rng), []
        for _ in range(length):
            y = law.responses(draw, rng)
            draw.imputed = y[cells]
            draw = step(draw, y, rng)
            y[cells] = draw.imputed
            own.append(list(quantities(problem, law, draw, y).values()))
        sampled.append(np.mean(own, axis=0))
    names, expected = list(expected[0]), np.array([list(one.values()) for one in expected])
    error = np.sqrt(np.var(sampled, axis=0, ddof=1) / chains + expected.var(axis=0) / direct)
    scores = (np.mean(sampled, axis=0) - expected.mean(axis=0)) / np.maximum(error, 1e-9)
    # A right sampler passes 999 times in 1,000.
    limit = stats.t.isf(0.001 / len(names) / 2, chains - 1)
    return {name: round(t, 1) for name, t in zip(names, scores, strict=True) if not abs(t) < limit}


def reference_step(problem):
    def step(draw, y, rng):
        series = problem.series._replace(y=np.where(np.isnan(problem.series.y), np.nan, y))
        reference.sweep(draw, dataclasses.replace(problem, series=series), rng)
        return draw

    return step


class CompiledStep:
    """Two compiled sweeps, and then `extra`, if there is one. It counts the moves in `tally`."""

    def __init__(self, problem, plan=None, pace=None, extra=None):
        self.problem, self.layout, self.extra = problem, compiled.lay_out(problem), extra
        self.work = allocate_scratch(self.layout.data, plan or Plan(), pace or Pace())
        self.followed, self.tally = problem.series.followed(), 0

    def __call__(self, draw, y, rng):
        layout = self.layout
        layout.observed[layout.slot, :, layout.lane] = y[self.followed]
        arrays = compiled.start(self.problem, draw)
        # Any fixed tuning is valid, but one that is learnt from the state is not.
        arrays["shares"][:] = 1 / len(arrays["shares"])
        arrays["stick_information"][:] = 0.3 * np.eye(layout.data.m)
        arrays["step"][:], arrays["widths"][:] = 0.35, 1.5
        state = compiled.as_state(layout, arrays)
        given = (state, layout.data, layout.prior, self.work, rng)
        compiled.run(*given, compiled.empty_trace(layout, state, 0), 0, 2, 0, 0, 9)
        if self.extra:
            self.extra(*given)
        self.tally += state.tally
        arrays = compiled.as_arrays(layout, state)
        return MixedDraw(*(arrays[name] for name in FIELDS))
