"""Each move on its own leaves the joint law invariant, and a bug planted in it is caught.

A bug is planted by editing the kernel's source and compiling that, so it is the shipped code that
is shown to be under test.
"""

import importlib
import sys
import types
from pathlib import Path
from typing import NamedTuple

import pytest

from lsbvar.sampler.kernels.gibbs.allocation import draw_allocations
from lsbvar.sampler.kernels.gibbs.base_measure import draw_base_measure
from lsbvar.sampler.kernels.gibbs.coefficients import draw_coefficients
from lsbvar.sampler.kernels.gibbs.imputation import impute_responses
from lsbvar.sampler.kernels.likelihood.statistics import sum_clusters
from lsbvar.sampler.kernels.simd.decorators import entry_point, kernel
from lsbvar.sampler.kernels.state import MOVES, Plan
from lsbvar.sampler.kernels.sweep import prepare
from tests.sampler.geweke import check_compiled
from tests.sampler.toys import toy

PACKAGE = "lsbvar.sampler.kernels"
KERNELS = Path(importlib.import_module(PACKAGE).__file__).parent


@kernel
def nothing(state, data, prior, work, rng):
    pass


@kernel
def coefficients(state, data, prior, work, rng):
    draw_coefficients(state, data, prior, work, rng)
    draw_base_measure(state, data, prior, work, rng)


class Case(NamedTuple):
    step: str  # module.function
    plan: Plan
    bug: tuple[str, str, str]  # module, right text, wrong text
    then: object = nothing  # what the move needs after it
    counted: str | None = None
    options: tuple = ()


CASES = {
    "imputation with the paper's precision": Case(
        "imputation.impute_responses",
        Plan(),
        (
            "gaps",
            "* stiffness[j, t, o]",
            "* (stiffness[j, t, o] + pull[j, t, o] + pull[t, j, o])",
        ),
        options=(("persistent", True),),
    ),
    "noise with a wrong degrees of freedom": Case(
        "noise.draw_noise", Plan(), ("noise", "+ data.transitions", "+ data.transitions + 3")
    ),
    "stick scales with a prior on the wrong scale": Case(
        "conditional.draw_sticks",
        Plan(),
        ("stick_scales", "twice, product = log_v,", "twice, product = 0.0,"),
        options=(("learn_scales", True),),
    ),
    "births without the determinant of V0": Case(
        "births.open_clusters",
        Plan(births=2),
        ("births", "work.vector, -work.log_determinants[1]", "work.vector, 0.0"),
        then=coefficients,
        counted="birth",
    ),
    "exchange without the odds of choosing it": Case(
        "exchange.exchange_strata",
        Plan(exchanges=40),
        ("exchange", " + math.log(choices / choices_back)", ""),
        then=coefficients,
        counted="exchange",
        options=(("components", 10), ("stick_mean", 0.0), ("subjects", 3)),
    ),
    "relabelling without the odds of choosing it": Case(
        "relabelling.relabel_components",
        Plan(relabellings=40),
        ("relabelling", "math.log(choices / choices_back)", "0.0"),
        counted="relabelling",
        options=(("components", 10), ("stick_mean", 0.0), ("subjects", 3)),
    ),
    "permutation without the prior of a negated stick": Case(
        "permutations.permute_components",
        Plan(permutations=20),
        ("permutations", "alpha[j] = -state.alpha", "alpha[j] = state.alpha"),
        counted="permutation",
    ),
    "permutation that leaves the labels as they were": Case(
        "permutations.permute_components",
        Plan(permutations=20),
        ("permutations", "choose_components(state, data, work, J, start, rng)", "pass"),
        options=(("components", 16), ("stick_mean", -2.2)),
    ),
    "split without the choice among empty components": Case(
        "split_merge.split_or_merge",
        Plan(splits=8),
        ("split_merge", "log_ratio -= math.log(vacant)", "log_ratio += math.log(vacant)"),
        then=coefficients,
        counted="split",
        options=(("components", 8), ("stick_mean", -1.0)),
    ),
    "allocation whose bound on the later components is too low": Case(
        "allocation.draw_allocations",
        Plan(),
        ("allocation", "mass + bound * work.factor[head, o]", "mass"),
        options=(("components", 40), ("stick_mean", -2.5), ("subjects", 3)),
    ),
    "trajectory that forgets the subjects beyond it": Case(
        "hamiltonian.follow_trajectory",
        Plan(trajectories=1.0, duration=0.8),
        ("hamiltonian", "log_mixture(work, J), beyond)", "log_mixture(work, J), 0)"),
        then=draw_allocations,
        counted="trajectory",
        options=(("components", 10), ("stick_mean", -2.5)),
    ),
    "swap that is taken on trust": Case(
        "hamiltonian.follow_trajectory",
        Plan(trajectories=1.0, swaps=1.0, duration=0.3),
        ("hamiltonian", "accepts(log_ratio, SWAP", "accepts(0.0 if swaps else log_ratio, SWAP"),
        then=draw_allocations,
        counted="swap",
    ),
    "allocation over gaps with a wrong Gaussian integral": Case(
        "gap_allocation.allocate_over_gaps",
        Plan(gap_components=3),
        ("gaps", "twice += r * r * variance", "twice += 3 * r * r * variance"),
        then=impute_responses,
        options=(("missing", 0.6),),
    ),
}


def _path(name):
    (file,) = KERNELS.rglob(f"{name}.py")
    return ".".join([PACKAGE, *file.relative_to(KERNELS).with_suffix("").parts])


def _edited(name, monkeypatch, right=None, wrong=None):
    source = Path(importlib.import_module(_path(name)).__file__).read_text()
    if right:
        assert source.count(right) == 1
        source = source.replace(right, wrong)
    module = types.ModuleType(f"edited_{name}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile(source, module.__name__, "exec"), vars(module))
    monkeypatch.setitem(sys.modules, _path(name), module)
    return module


def _check(case, module):
    step, then = getattr(module, case.step.split(".")[1]), case.then

    @entry_point
    def extra(state, data, prior, work, rng):
        prepare(state, data, prior, work, rng)
        sum_clusters(state, data, work)
        step(state, data, prior, work, rng)
        then(state, data, prior, work, rng)

    return check_compiled(toy(**dict(case.options)), case.plan, extra, length=80)


@pytest.mark.xdist_group("moves")  # they share compiled code
@pytest.mark.parametrize("name", CASES)
def test_move_is_exact_and_its_bug_is_caught(name, monkeypatch):
    case = CASES[name]
    home = case.step.split(".")[0]
    failed, tally = _check(case, importlib.import_module(_path(home)))
    assert failed == {}
    if case.counted:
        proposed, accepted = tally[MOVES.index(case.counted)]
        assert 0.05 < accepted / proposed < 0.98

    planted = _edited(case.bug[0], monkeypatch, *case.bug[1:])
    if home != case.bug[0]:
        planted = _edited(home, monkeypatch)
    assert _check(case, planted)[0] != {}
