"""Runs made by hand, so that every summary has a known answer and no sampler is needed."""

import numpy as np
import pandas as pd
import xarray as xr

from lsbvar.data import read_panel
from lsbvar.result import Fit

ATOMS = np.array([[[0.9, 0.0], [0.1, 0.5]], [[0.2, 0.3], [0.0, -0.4]], [[-0.7, 0.0], [0.6, 0.9]]])


def make_table(subjects, seed=0, visits=6):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "child": np.repeat(np.arange(subjects) + 101, visits),
            "age": np.tile(np.arange(visits), subjects),
            "height": rng.normal(3, 1, subjects * visits),
            "weight": rng.normal(-2, 1, subjects * visits),
            "sex": np.repeat(np.where(np.arange(subjects) % 2, "M", "F"), visits),
            "mage": np.repeat(rng.normal(30, 5, subjects).round(1), visits),
        }
    )


def make_panel(subjects, seed=0, table=None, **options):
    defaults = {"responses": ["height", "weight"], "baseline": ["sex", "mage"], "trend": "sqrt"}
    table = make_table(subjects, seed) if table is None else table
    return read_panel(table, id="child", time="age", **(defaults | options))


def noisy_labels(truth, chains=4, draws=300, noise=0.05, seed=0):
    """(chains, draws, subjects): the true cluster, or with probability `noise` any cluster."""
    rng = np.random.default_rng(seed)
    shape = (chains, draws, len(truth))
    return np.where(rng.random(shape) < noise, rng.integers(max(truth) + 1, size=shape), truth)


def make_tree(
    labels, atoms=ATOMS, components=6, switch=True, panel=None, jitter=0.01, seed=0, **attrs
):
    """Independent draws about `atoms`. With `switch`, every draw shuffles the component labels."""
    rng = np.random.default_rng(seed)
    chains, draws, subjects = labels.shape
    panel = make_panel(subjects) if panel is None else panel
    k, size = len(panel.responses), (chains, draws)
    place = np.broadcast_to(np.arange(components), (*size, components)).copy()
    if switch:
        place[..., :-1] = rng.permuted(place[..., :-1], axis=2)
    phi = rng.normal(0, jitter, (*size, components, k, k))
    phi[:, :, : len(atoms)] += atoms
    phi = np.take_along_axis(phi, place.argsort(axis=2)[..., None, None], axis=2)
    allocation = np.take_along_axis(place, labels, axis=2).astype(np.int16)
    sigma = np.eye(k) + rng.normal(0, 0.01, (*size, k, k))
    variables = {
        "Phi": (("component", "response", "lagged"), phi),
        "B": (("response", "varying"), rng.normal(1, 0.1, (*size, k, len(panel.varying)))),
        "Gamma": (("response", "baseline"), rng.normal(2, 1, (*size, k, len(panel.baseline)))),
        "Sigma": (("response", "response_bis"), (sigma + sigma.swapaxes(2, 3)) / 2),
        "alpha": (
            ("stick", "membership"),
            rng.normal(size=(*size, components - 1, len(panel.membership))),
        ),
        "allocation": (("subject",), allocation),
        "n_clusters": ((), sum((allocation == h).any(axis=2) for h in range(components))),
    }
    if attrs.get("model") == "linear_ddp":
        omega = rng.normal(0, 0.1, (*phi.shape, len(panel.baseline)))
        omega[..., 0] = phi
        variables["Omega"] = (("component", "response", "lagged", "baseline"), omega)
    observed, constant = panel.to_datasets()
    coords = {
        name: constant[name].values for name in ("subject", "response", "baseline", "varying")
    }
    posterior = {n: (("chain", "draw", *dims), values) for n, (dims, values) in variables.items()}
    pointwise = rng.normal(-20, 3, subjects) + rng.normal(0, 0.3, labels.shape)
    root = {"model": "lsb", "sweep": "full", "prior": "auto", "chains": chains, "complete": True}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=root | {"sweeps": 2 * draws, "seconds": 1.5} | attrs),
            "posterior": xr.Dataset(posterior, coords),
            "log_likelihood": xr.Dataset(
                {"y": (("chain", "draw", "subject"), pointwise)}, {"subject": panel.subjects}
            ),
            "observed_data": observed,
            "constant_data": constant,
        }
    )


def make_fit(labels, path=None, **options):
    return Fit(make_tree(labels, **options), path)
