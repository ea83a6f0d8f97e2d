"""Both sweeps of growth and diary keep the joint law, and a planted bug does not."""

import importlib
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from lsbvar.sampler.health import MOVES
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.mixed import compiled
from lsbvar.sampler.mixed.draws import MixedDraw
from lsbvar.sampler.mixed.kernels.arrays import Pace, allocate_scratch
from lsbvar.sampler.mixed.kernels.latents import draw_latents
from lsbvar.sampler.mixed.kernels.likelihoods import refresh_statistics, set_tables
from lsbvar.sampler.mixed.kernels.reallocation import reallocate as exact
from lsbvar.sampler.mixed.kernels.residuals import set_coefficients, set_errors
from lsbvar.sampler.mixed.kernels.shrinkage import draw_base_measure
from lsbvar.sampler.mixed.kernels.sums import sum_rows
from lsbvar.sampler.mixed.kernels.sweep import prepare
from tests.sampler.mixed.geweke import FIELDS, CompiledStep, check, reference_step
from tests.sampler.mixed.toys import Law, draw_prior, toy

EVERY_MOVE = Plan(
    splits=2, exchanges=2, relabellings=2, permutations=8, trajectories=1.0, duration=0.8
)
# A step is two sweeps. The first overrelaxes the block, and the second jumps.
PACE = Pace(whole=2, collapsed=2, jumps=2, kept=-0.85, allocated=8, spreads=2, reallocated=3)
PLAIN = (("lags", 3), ("subject_effects", False), ("errors", "normal"))
CASES = {
    "growth": {},
    "late entry, dp": {"times": "late", "model": "dp", "choices": (("lags", 1),)},
    "more components than lanes": {"k": 1, "components": 19, "stick_mean": -2.5},
    "exact times": {"times": "exact", "k": 1, "visits": 6},
    "diary": {"times": "diary", "k": 3, "visits": 6},
    "Gaussian, parametric": {"model": "parametric", "choices": PLAIN},
}


@pytest.mark.parametrize("name", CASES)
def test_the_compiled_sweep_keeps_the_joint_law(name):
    problem = toy(**CASES[name])
    moves = (EVERY_MOVE, PACE) if problem.components > 1 else ()
    step = CompiledStep(problem, *moves)
    assert check(problem, step) == {}
    for move in set(MOVES) - {"swap"} if moves else ():
        proposed, accepted = step.tally[MOVES.index(move)]
        assert 0.01 < accepted / proposed < 0.995, move


@pytest.mark.parametrize("name", ["growth", "exact times"])
def test_the_reference_sweep_keeps_the_joint_law(name):
    problem = toy(**CASES[name])
    assert check(problem, reference_step(problem), chains=60, length=5, direct=1500) == {}


KERNELS = "lsbvar.sampler.mixed.kernels"
BUGS = {
    "D without its Cholesky factor's Jacobian": (
        "spread",
        "(e if column > row else e - row) * math.log(",
        "0 * math.log(",
    ),
    "overrelaxation with too little noise": ("block", "1 - kept * kept", "(1 + kept) ** 2"),
    "a subject that is weighed against itself": (
        "collapsed",
        "1 - 2 * _lane(old)",
        "1 - 1.1 * _lane(old)",
    ),
    "gaps that misjudge their effect on the next visit": (
        "latents",
        "slope -= slopes[1 + (lag + 1)",
        "slope -= 1 + slopes[1 + (lag + 1)",
    ),
    "scales rebalanced on trust": (
        "precisions",
        "if -rng.standard_exponential() < log_ratio:",
        "if True:",
    ),
    "interweaving with the wrong prior": (
        "shrinkage",
        "+ variance / omega",
        "+ 4 * variance / omega",
    ),
}


def _edited(name, monkeypatch, right="", wrong=""):
    source = Path(importlib.import_module(f"{KERNELS}.{name}").__file__).read_text()
    assert right in source
    module = types.ModuleType(f"edited_{name}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile(source.replace(right, wrong), module.__name__, "exec"), vars(module))
    monkeypatch.setitem(sys.modules, f"{KERNELS}.{name}", module)
    return module


@pytest.mark.xdist_group("mixed bugs")  # they share compiled code
@pytest.mark.parametrize("name", [*BUGS, None])
def test_a_planted_bug_is_caught(name, monkeypatch):
    importlib.import_module(f"{KERNELS}.sweep")
    if name:
        _edited(BUGS[name][0], monkeypatch, *BUGS[name][1:])
    sweep = _edited("sweep", monkeypatch)
    block, scales, noise = sweep.draw_block, sweep.draw_shared_scales, sweep.draw_noise
    allocate = sweep.allocate_without_atoms

    @entry_point
    def extra(state, data, prior, work, rng):
        for _ in range(3):
            sum_rows(state, data, work, True)
            block(state, data, prior, work, rng, -0.85)
            refresh_statistics(state, data, work)
            allocate(state, data, work, rng)
            block(state, data, prior, work, rng, 0.0)
            draw_base_measure(state, data, prior, work, rng)
            block(state, data, prior, work, rng, -0.85)
            scales(state, data, prior, work, rng)
            for pack in range(len(data.has_gaps)):
                set_coefficients(pack, state, data, work)
                set_errors(pack, data, work)
            noise(state, data, prior, work, rng, True)

    problem = toy()
    failed = check(problem, CompiledStep(problem, pace=PACE, extra=extra), 60, 15, 1500)
    assert bool(failed) == bool(name), failed


@pytest.mark.xdist_group("mixed bugs")
@pytest.mark.parametrize("bug", [("", ""), ("(df + 1) / 2 *", "(df + 1) / 1.4 *")])
def test_reallocation_keeps_the_labels_law_and_the_errors_current(bug, monkeypatch):
    """A few subjects say little of this step. So here many take it once, from the joint law."""
    reallocate = _edited("reallocation", monkeypatch, *bug).reallocate if bug[0] else exact

    @entry_point
    def step(state, data, prior, work, rng):
        prepare(state, data, prior, work)
        set_tables(work.exact, state, data, work, data.components)
        for pack in range(len(data.has_gaps)):
            set_coefficients(pack, state, data, work)
            set_errors(pack, data, work)
            draw_latents(pack, state, data, work, rng)
            reallocate(pack, state, data, work, rng)

    problem, rng = toy(subjects=20_000, visits=6), np.random.default_rng(2)
    layout, law, before = compiled.lay_out(problem), Law(problem), draw_prior(problem, rng)
    before.atoms *= 0.3  # so that the clusters overlap
    y, cells = law.responses(before, rng), tuple(problem.missing.T)
    before.imputed, layout.observed[layout.slot, :, layout.lane] = y[cells], y[law.followed]
    state = compiled.as_state(layout, compiled.start(problem, before))
    work, old = allocate_scratch(layout.data, Plan(), PACE), law.errors(before, y)
    step(state, layout.data, layout.prior, work, rng)
    after = MixedDraw(*(compiled.as_arrays(layout, state)[name] for name in FIELDS))
    y[cells] = after.imputed
    new = law.errors(after, y)

    assert (after.labels != before.labels).mean() > 0.05
    changes = [np.log((1 + new**2) / (1 + old**2)).sum(axis=(1, 2))]
    changes += [1.0 * (after.labels == h) - (before.labels == h) for h in range(PACE.reallocated)]
    assert (stats.ttest_1samp(changes, 0, axis=1).pvalue.min() < 1e-4) == bool(bug[0])
    new[law.followed] -= work.errors[layout.slot, :, layout.lane]
    for own, zeta, left in zip(law.followed[:200], law.zeta, new, strict=False):
        effects = np.linalg.lstsq(zeta[own], left[own])[0]  # which is all that may be left
        np.testing.assert_allclose(left[own], zeta[own] @ effects, atol=1e-9)
