"""Both sweeps of growth and diary keep the joint law, and a planted bug does not."""

import importlib
import sys
import types
from pathlib import Path

import pytest

from lsbvar.sampler.health import MOVES
from lsbvar.sampler.kernels.simd.decorators import entry_point
from lsbvar.sampler.kernels.state import Plan
from lsbvar.sampler.mixed.kernels.arrays import Pace
from lsbvar.sampler.mixed.kernels.residuals import set_coefficients, set_errors
from lsbvar.sampler.mixed.kernels.sums import sum_rows
from tests.sampler.mixed.geweke import CompiledStep, check, reference_step
from tests.sampler.mixed.toys import toy

EVERY_MOVE = Plan(
    births=1, splits=2, exchanges=2, relabellings=2, permutations=8, trajectories=1.0, duration=0.8
)
PACE = Pace(whole=2, reallocated=3)
PLAIN = (("lags", 3), ("subject_effects", False), ("errors", "normal"))
CASES = {
    "growth": {},
    "late entry, dp": {"times": "late", "model": "dp", "choices": (("lags", 1),)},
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
        "(e - row) * math.log(",
        "0 * math.log(",
    ),
    "gaps that forget the second lag": (
        "latents",
        "slope -= slopes[1 + (lag + 1)",
        "slope += 3 + slopes[1 + (lag + 1)",
    ),
    "reallocation that leaves the errors": (
        "reallocation",
        "work.errors[slot, a, o] = error",
        "pass",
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

    @entry_point
    def extra(state, data, prior, work, rng):
        for _ in range(3):
            sum_rows(state, data, work, True)
            block(state, data, prior, work, rng)
            scales(state, data, prior, work, rng)
            for pack in range(len(data.has_gaps)):
                set_coefficients(pack, state, data, work)
                set_errors(pack, data, work)
            noise(state, data, prior, work, rng, True)

    problem = toy()
    failed = check(problem, CompiledStep(problem, pace=PACE, extra=extra), 60, 15, 1500)
    assert bool(failed) == bool(name), failed
