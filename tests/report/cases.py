"""Fits whose draws sit at the parameters that made their data, so that no sampler is needed."""

import functools
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar import LsbvarWarning, read_panel
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.result import Fit

PLAIN = {"id": "child", "time": "age", "responses": ["height", "weight"], "factor": "sex",
         "number": "mother_age", "levels": ["F", "M"], "prefix": ""}  # fmt: skip
SCRIPT = "<script>console.error(1)</script>"
HOSTILE = {
    "id": "<b>id</b>",
    "time": r"$\undefined$ & time",
    "responses": [SCRIPT, "a very long name of a response, " * 4 + r"in $\frac$ units"],
    "factor": '"><img src=x.png>',
    "number": "_" + "W" * 80,
    "levels": ["$^$", "{{ 7 * 7 }} ]]>", "</style>" + "long" * 20],
    "prefix": "<i>$_$",
}


def make_fit(
    subjects=120,
    sizes=(3, 2, 1),
    *,
    names=PLAIN,
    k=2,
    visits=6,
    covariates=True,
    missing=0.1,
    model="lsb",
    chains=2,
    draws=60,
    noise=None,
    seed=0,
    **options,
):
    """`sizes` are the clusters' shares. `noise(rng, shape)` replaces the standard normal errors."""
    rng = np.random.default_rng(seed)
    H = len(sizes)
    member = np.searchsorted(np.cumsum(sizes) / sum(sizes), (np.arange(subjects) + 0.5) / subjects)
    atoms = np.linspace(0.9, -0.6, H)[:, None, None] * np.eye(k) + 0.05 * (1 - np.eye(k))
    Sigma = 0.25 * (0.6 * np.eye(k) + 0.4)
    shape = (subjects, visits, k)
    errors = rng.standard_normal(shape) if noise is None else noise(rng, shape)
    errors = errors @ np.linalg.cholesky(Sigma).T
    y = np.empty(shape)
    y[:, 0] = 1 + errors[:, 0] if options.get("first_visit") == "zero" else 30 + 6 * errors[:, 0]
    for t in range(1, visits):
        y[:, t] = np.einsum("iab,ib->ia", atoms[member], y[:, t - 1]) + 1 + errors[:, t]
    y[:, 2:][rng.random(y[:, 2:].shape) < missing] = np.nan

    responses = [*names["responses"], *(f"y{j}" for j in range(2, k))][:k]
    ids = [f"{names['prefix']}{i + 1}" for i in range(subjects)]
    table = pd.DataFrame(y.reshape(-1, k), columns=responses)
    table[names["id"]] = np.repeat(ids, visits)
    table[names["time"]] = np.tile(np.arange(visits), subjects)
    table[names["factor"]] = np.repeat(rng.choice(names["levels"], subjects), visits)
    table[names["number"]] = np.repeat((30 + 3 * member + rng.normal(size=subjects)), visits)
    table["second"] = np.repeat(rng.normal(size=subjects), visits)
    table["dose"] = rng.normal(size=len(table))
    baseline = [names["factor"], names["number"], "second"] if covariates else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LsbvarWarning)
        panel = read_panel(
            table, id=names["id"], time=names["time"], responses=responses, baseline=baseline,
            **options,
        )  # fmt: skip
    member = member[pd.Index(ids).get_indexer(panel.subjects.astype(str))]
    return _run(panel, member, atoms, Sigma, model, (chains, draws), rng)


def _run(panel, member, atoms, Sigma, model, size, rng):
    def near(value, sd=1e-4):
        return value + rng.normal(0, sd, (*size, *np.shape(value)))

    k, q = len(Sigma), len(panel.baseline)
    H = 1 if model == "parametric" else len(atoms) + 1
    Phi = near(np.concatenate([atoms, atoms[:1]])[:H])
    allocation = np.broadcast_to(member.astype(np.int8), (*size, len(member)))
    variables = {
        "Phi": (("component", "response", "lagged"), Phi),
        "B": (("response", "varying"), near(np.zeros((k, len(panel.varying))))),
        "Gamma": (("response", "baseline"), near(np.tile(np.eye(q)[0], (k, 1)))),
        "Sigma": (("response", "response_bis"), Sigma * near(np.ones((1, 1)))),
        "allocation": (("subject",), allocation),
        "n_clusters": ((), np.full(size, len(atoms))),
    }
    if model == "lsb":
        alpha = np.zeros((H - 1, len(panel.membership)))
        alpha[0, -2:-1] = -3  # the first cluster has the youngest mothers
        variables["alpha"] = (("stick", "membership"), near(alpha, 0.1))
    elif model != "parametric":
        variables["nu"] = (("stick",), near(np.full(H - 1, 0.5), 0.05))
    if model == "linear_ddp":
        variables["Omega"] = ((*variables["Phi"][0], "baseline"), Phi[..., None] * np.eye(q)[0])
    observed, constant = panel.to_datasets()
    labelled = ("subject", "response", "baseline", "varying", "membership")
    attrs = {
        "model": model, "components": H, "sweep": "full", "prior": "auto", "seed": 7,
        "chains": size[0], "warmup": 100, "thin": 2, "sweeps": 100 + 2 * size[1], "seconds": 1.0,
        "complete": size[1] > 0, "versions": {"lsbvar": "0.0.1"},
    }  # fmt: skip
    pointwise = (("chain", "draw", "subject"), near(rng.normal(-20, 2, len(member)), 0.1))
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": xr.Dataset(
            {name: (("chain", "draw", *dims), value) for name, (dims, value) in variables.items()},
            {name: constant[name].values for name in labelled},
        ),
        "log_likelihood": xr.Dataset({"y": pointwise}, {"subject": panel.subjects}),
        "observed_data": observed,
        "constant_data": constant.merge(resolve_prior(panel, specify(panel, model, H), "auto", 1)),
    }
    return Fit(xr.DataTree.from_dict(groups))


@functools.cache
def sound_fit():
    """Three clusters of 60, 40 and 20, with enough independent draws to count as converged."""
    return make_fit(chains=2, draws=1500, trend="sqrt")


@functools.cache
def hostile_fit():
    return make_fit(40, (1, 1), names=HOSTILE, varying=["dose"])


def clinic_panel(subjects=60):
    """Visits at random ages from 40 to 50. The response is 3 × age, ± 0.5 for the two kinds."""
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(subjects), rng.integers(4, 9, subjects))
    table = pd.DataFrame({"id": who, "age": rng.uniform(40, 50, len(who)), "sex": who // 2 % 2})
    table["score"] = 3 * table["age"] + who % 2 - 0.5 + rng.normal(0, 0.1, len(who))
    return read_panel(
        table, id="id", time="age", responses=["score"], baseline=["sex"], schedule="exact"
    )


def diary_panel(subjects=20, days=10, items=3):
    """Five beeps a day. Item 0 carries over in even subjects, and drives item 1 in odd ones."""
    rng = np.random.default_rng(0)
    y, odd = rng.normal(size=(subjects, days, 5, items)), np.arange(subjects)[:, None] % 2
    for beep in range(1, 5):
        y[:, :, beep, 0] += 0.8 * (1 - odd) * y[:, :, beep - 1, 0]
        y[:, :, beep, 1] -= 0.9 * odd * y[:, :, beep - 1, 0]
    y += rng.normal(50, 10, (subjects, 1, 1, items))
    names = [f"item{j}" for j in range(items)]
    table = pd.DataFrame(y.reshape(-1, items), columns=names)
    table["id"], table["day"], table["beep"] = np.indices(y.shape[:3]).reshape(3, -1) + 1
    table["age"] = 20 + table["id"] * 7 % 11
    table = table[rng.random(len(table)) > 0.1]
    return read_panel(table, id="id", time=["day", "beep"], responses=names, baseline=["age"])
