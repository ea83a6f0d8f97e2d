"""One pass over the compiled code, for a process that checks bounds: see test_bounds.py."""

import dataclasses
import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import lsbvar
from lsbvar.posterior.heldout import log_score
from lsbvar.sampler import compiled
from lsbvar.sampler.kernels.simd.decorators import entry_point, kernel
from lsbvar.sampler.kernels.simd.memory import known_shape
from lsbvar.sampler.kernels.simd.packs import WIDTH, span
from lsbvar.sampler.kernels.workspace import TILE, allocate_work

# The keywords of `lsbvar.fit`. Each is fitted to every one of the panels.
FITS = {
    "lsb": {"model": "lsb"},
    "dp, under the paper's prior": {"model": "dp", "prior": "paper"},
    "parametric": {"model": "parametric"},
    "linear_ddp": {"model": "linear_ddp"},
    "growth": {"structure": "growth"},
    "diary, under dp": {"structure": "diary", "model": "dp"},
}
# Subjects, responses, baseline and time-varying covariates, and components: at the edges of packs.
PANELS = [
    (7, 1, 0, 0, 2),
    (2 * WIDTH, 2, WIDTH - 1, 0, WIDTH),
    (2 * WIDTH + 1, 4, 0, 1, WIDTH + 1),
    (2 * WIDTH - 1, 5, 1, 0, 3),
    (TILE + 1, 1, WIDTH, WIDTH + 1, 13),
    (WIDTH + 3, 3, 1, 2, 50),
]
VISITS = 6


def table_and_panel(subjects, k, q, p, structure="paper"):
    """Two kinds of dynamics, with gaps, late entry and drop-out."""
    rng = np.random.default_rng(subjects)
    y = rng.normal(size=(subjects, VISITS, k))
    for t in range(1, VISITS):
        y[:, t] += np.where(np.arange(subjects)[:, None] % 2, 0.9, -0.7) * y[:, t - 1]
    gaps = rng.random(y.shape) < 0.2
    gaps[:, 2:4, 0] = False  # so that nobody is dropped
    y[gaps] = np.nan
    z = np.repeat(rng.normal(size=(subjects, 1, q)), VISITS, axis=1)
    z[:, :, :1] = z[:, :, :1] > 0
    parts = {"y": y, "z": z, "x": rng.normal(size=(subjects, VISITS, p))}
    names = {part: [f"{part}{j}" for j in range(a.shape[2])] for part, a in parts.items()}
    values = np.concatenate(list(parts.values()), axis=2).reshape(subjects * VISITS, -1)
    table = pd.DataFrame(values, columns=[name for part in names.values() for name in part])
    table["id"], table["visit"] = divmod(table.index, VISITS)
    roles = {"responses": names["y"], "baseline": names["z"] or None, "varying": names["x"] or None}
    if structure == "paper" and k == 3:
        roles["first_visit"] = "zero"
    elif structure == "growth" and k % 2 == 0:
        table["visit"] = table["visit"] + rng.uniform(0, 0.9, len(table))
        roles["schedule"] = "exact"
    return table, lsbvar.read_panel(table, id="id", time="visit", **roles)


def run(options, subjects, k, q, p, components):
    table, panel = table_and_panel(subjects, k, q, p, options.get("structure", "paper"))
    length = {"chains": 4, "warmup": 1, "draws": 4}
    fit = lsbvar.fit(panel, components=components, progress=False, **length, **options)
    new = table[table["id"] < 3].copy()
    later = new["visit"] >= 4
    new.loc[later, list(panel.responses)] = np.nan
    new.loc[later, "visit"] //= 1  # at exact times too, the future is at 4 and 5
    fit.summary(), fit.partition("vi"), fit.cluster_tests()
    fit.predict(new, times=[4, 5]), fit.classify(new)
    if not fit.draws.specification.scaled:
        log_score(fit, new)


@kernel
def _reach(table, row, start, kind):
    if kind == 0:
        table[row, start] = 1.0
    elif kind == 1:
        table[row, span(start)] = 1.0
    else:
        table[0, span(0)] = table[row, span(start)]


@entry_point
def reach(table, row, start, kind):
    _reach(table, row, start, kind)


@entry_point
def claim(packs, rows, columns):
    return known_shape(packs, rows, columns)[0, 0, 0, 0]


def show_that_an_overrun_is_caught():
    # The arrays lie inside larger ones, so that an overrun which is not caught does no harm.
    table = np.zeros((4, 2 * WIDTH))[1:3]
    overruns = [(0, 2 * WIDTH, 0), (2, 0, 0)]
    for kind in (1, 2):  # a pack that is stored, and one that is loaded
        reach(table, 1, WIDTH, kind)
        overruns += [(0, WIDTH + 1, kind), (0, -1, kind), (2, 0, kind)]
    for overrun in overruns:
        with pytest.raises(IndexError):
            reach(table, *overrun)

    assert claim(np.ones((1, 2, 3, WIDTH)), 2, 3) == 1
    with pytest.raises(IndexError):
        claim(np.ones((1, 2, 3, WIDTH)), 3, 3)

    def cramped(data, plan):
        work = allocate_work(data, plan)
        return dataclasses.replace(work, uniforms=work.uniforms[:-1])

    with mock.patch.object(compiled, "allocate_work", cramped), pytest.raises(IndexError):
        panel = table_and_panel(*PANELS[0][:-1])[1]
        lsbvar.fit(panel, warmup=1, draws=1, progress=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show_that_an_overrun_is_caught()
    for name, options in FITS.items():
        for sizes in PANELS:
            print(name, sizes, file=sys.stderr)
            run(options, *sizes)
    print(f"{len(FITS) * len(PANELS)} fits stayed within bounds")
