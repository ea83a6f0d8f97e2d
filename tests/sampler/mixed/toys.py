"""Tiny problems of growth and diary, and draws from their joint law without the sampler's code."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special

import lsbvar
from lsbvar.jit import compiled as jitted
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.regressors import CLUSTER, SHARED, SUBJECT
from lsbvar.model.specification import specify
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.problem import build_problem


def toy_panel(times="scheduled", subjects=7, visits=5, k=2, missing=0.25, covariates=1, seed=0):
    """Gaps of every kind and unequal lengths. `times` may also be "late", "exact" or "diary"."""
    rng = np.random.default_rng(seed)
    names, more = list("abcde"[:k]), [f"z{j}" for j in range(covariates - 1)]
    y = rng.standard_normal((subjects, visits, k))
    y[rng.random(y.shape) < missing] = np.nan
    start = np.arange(subjects) % 3 * (times == "late")
    start[0] += times == "scheduled" and visits > 2
    stop = np.maximum(visits - np.arange(subjects) // 2 % 2 * (times != "diary"), start + 2)
    for i in range(subjects):
        y[i, : start[i]] = y[i, stop[i] :] = np.nan
        y[i, start[i], i % k], y[i, stop[i] - 1, rng.integers(k)] = rng.standard_normal(2)
    time = np.tile(np.arange(visits), (subjects, 1))
    if times == "exact":
        time = rng.uniform(0.2, 1.5, time.shape).cumsum(axis=1) + rng.uniform(0, 3, (subjects, 1))
    table = pd.DataFrame(y.reshape(-1, k), columns=names).assign(
        id=np.repeat(np.arange(subjects), visits),
        t=time.ravel(),
        day=time.ravel() // 3,
        beep=time.ravel() % 3,
        x=rng.standard_normal(time.size),
        group=np.repeat(np.resize(["f", "m"], subjects), visits),
        **{name: np.repeat(rng.standard_normal(subjects), visits) for name in ("mass", *more)},
    )
    return lsbvar.read_panel(
        table,
        id="id",
        time=["day", "beep"] if times == "diary" else "t",
        responses=names,
        baseline=["group", *more],
        membership=["group", "mass"],
        varying=["x"],
        **({"schedule": "exact"} if times == "exact" else {}),
    )


def toy(
    times="scheduled", model="lsb", components=4, sweep="full", choices=(), stick_mean=-0.3, **shape
):
    """Under a prior that keeps the series tame. Its responses are mere placeholders."""
    panel = toy_panel(times, **shape)
    structure = lsbvar.Structure("diary" if times == "diary" else "growth", **dict(choices))
    specification = specify(panel, model, components, structure)
    problem = build_problem(
        panel, specification, resolve_prior(panel, specification, "auto", 1), sweep
    )
    given = problem.prior
    prior = given._replace(
        free_var=0.15,
        shared_scale=np.linspace(0.02, 0.05, len(given.shared_scale)),
        cluster_var=np.linspace(0.1, 0.3, len(given.cluster_var)),
        cluster_df=8.0,
        effect_scale=0.7,
        effect_df=4.0,
        noise_shape=4.0,
        noise_rate=np.linspace(2.0, 3.0, len(given.noise_rate)),
        df_range=np.array([3.0, 30.0]),
        alpha_mean=np.array([stick_mean, 0.4, -0.2]),
    )
    return dataclasses.replace(problem, prior=prior)


def draw_prior(problem, rng):
    specification, prior, series = problem.specification, problem.prior, problem.series
    (subjects, _, k), e, structure = (
        series.y.shape,
        len(specification.effects),
        specification.structure,
    )
    H, m = problem.components, problem.stick_design.shape[1]

    def scales(df, shape, wanted=True):
        return rng.gamma(df / 2, 2 / df, shape) if wanted else np.ones(shape)

    shared_scale = np.abs(rng.standard_cauchy(len(prior.shared_scale))) * prior.shared_scale
    cluster_var = prior.cluster_var / scales(prior.cluster_df, len(prior.cluster_var))
    sd = np.append(shared_scale, np.sqrt(prior.free_var))[specification.groups(SHARED)[1]]
    atom_sd = np.sqrt(cluster_var)[specification.groups(CLUSTER)[1]]
    D = np.zeros((k, e, e))
    for a in range(k * bool(e)):
        spread = np.sqrt(2 * prior.effect_df * rng.gamma(0.5, prior.effect_scale**2, e))
        normals = rng.standard_normal((int(prior.effect_df) + e - 1, e)) / spread
        D[a] = np.linalg.inv(normals.T @ normals)
    subject_df, value_df = np.exp(rng.uniform(*np.log(prior.df_range), (2, k)))
    alpha_var = np.where(
        prior.alpha_spread, (prior.alpha_spread * rng.standard_t(3, 3)) ** 2, prior.alpha_var
    )[:m]
    alpha = rng.normal(prior.alpha_mean[:m], np.sqrt(alpha_var), (H - 1, m))
    if not problem.mixture.logit:
        alpha = special.logit(rng.beta(1, prior.dp_mass, (H - 1, 1)))
    stops = rng.logistic(size=(subjects, H - 1)) < problem.stick_design @ alpha.T
    return MixedDraw(
        beta=rng.normal(0, sd),
        atoms=rng.normal(0, atom_sd, (H, len(atom_sd))),
        shared_scale=shared_scale,
        cluster_var=cluster_var,
        D=D,
        stage_precision=rng.gamma(prior.noise_shape, 1 / prior.noise_rate[:, None], (k, 2)),
        class_scale=scales(prior.class_df, (k, len(specification.frame.stages))),
        power=rng.normal(*prior.power_law, k) * bool(specification.frame.spacing),
        subject_scale=scales(subject_df, (subjects, k), structure.subject_effects),
        value_scale=scales(value_df, (series.followed().sum(), k), structure.errors == "t"),
        subject_df=subject_df,
        value_df=value_df,
        alpha=alpha,
        alpha_var=alpha_var,
        labels=np.column_stack([stops, np.ones(subjects, bool)]).argmax(axis=1),
        imputed=np.zeros(len(problem.missing)),
    )


@jitted
def _recurse(y, terms, wiring, followed, generate):
    """Add each value's regression to `y` in order, or take it off."""
    out = y.copy()
    source = out if generate else y
    for i in range(y.shape[0]):
        for t in range(y.shape[1]):
            for a in range(y.shape[2] * followed[i, t]):
                for j in range(len(wiring)):
                    response, lag, b = wiring[j]
                    if response == a and terms[i, t, j] != 0:
                        value = 1.0 if lag < 0 else source[i, t - lag, b]
                        value -= source[i, t - lag + 1, b] if lag > 1 else 0.0
                        out[i, t, a] += (1 if generate else -1) * terms[i, t, j] * value
    return out


class Law:
    """The law of a problem's responses given a draw."""

    def __init__(self, problem):
        specification, series = problem.specification, problem.series
        frame, self.followed = specification.frame, series.followed()
        regressors = [*specification.of(SHARED), *specification.of(CLUSTER)]
        self.features = frame.features(tuple(r.feature for r in regressors), series.at)
        self.features *= series.z[:, None, [r.covariate for r in regressors]]
        self.wiring = np.array([(r.response, r.lag, r.source) for r in regressors])
        effects = tuple(r.feature for r in specification.of(SUBJECT) if r.response == 0)
        self.zeta = frame.features(effects, series.at)
        self.stages, self.noise_class = frame.stages, frame.noise_class(series.at)
        self.log_spacing = frame.log_spacing(series.at)[..., None]

    def precision(self, draw):
        """(N, T, k)."""
        by_class = (draw.class_scale * draw.stage_precision[:, self.stages]).T
        found = by_class[self.noise_class] * np.exp(-draw.power * self.log_spacing)
        found[self.followed] *= draw.value_scale
        return found * draw.subject_scale[:, None]

    def _terms(self, draw):
        own = np.hstack([np.tile(draw.beta, (len(draw.labels), 1)), draw.atoms[draw.labels]])
        return self.features * own[:, None]

    def responses(self, draw, rng):
        precision = self.precision(draw)
        normals = rng.standard_normal((len(precision), *draw.D.shape[:2]))
        effects = np.einsum("acd,iad->ica", np.linalg.cholesky(draw.D), normals)
        errors = self.zeta @ effects + rng.standard_normal(precision.shape) / np.sqrt(precision)
        errors *= self.followed[..., None]
        return _recurse(errors, self._terms(draw), self.wiring, self.followed, True)

    def errors(self, draw, y):
        """ε + ζ'b."""
        return _recurse(y, self._terms(draw), self.wiring, self.followed, False)
