"""Fill the cache with both compiled sweeps, side by side: python -m lsbvar.workflow.precompile"""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import lsbvar
from lsbvar import sampler
from lsbvar.model.priors.resolve import resolve_prior
from lsbvar.model.specification import specify
from lsbvar.sampler.problem import build_problem

ONE_OF_EACH = ("paper", "growth")  # a diary has the sweep of growth


def compile_sweep(structure: str) -> None:
    cohort = lsbvar.simulate(1, subjects=12)
    panel = lsbvar.read_panel(cohort.table, **cohort.options)
    specification = specify(panel, "lsb", 2, lsbvar.Structure(structure))
    prior = resolve_prior(panel, specification, lsbvar.Prior(), seed=1)
    sampler.compile_kernels(build_problem(panel, specification, prior, "full"))


if __name__ == "__main__":
    with ProcessPoolExecutor(len(ONE_OF_EACH), multiprocessing.get_context("spawn")) as pool:
        list(pool.map(compile_sweep, ONE_OF_EACH))
