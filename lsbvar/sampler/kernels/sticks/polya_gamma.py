"""Exact draws from PG(1, η), a pack at a time.

With z = |η| / 2, the density of x = 4 PG(1, η) is (1 + e^{−2z}) ψ(x) times that of the inverse
Gaussian IG(1/z, 1), where, by Jacobi's identity and with q = e^{−4/x},

    ψ(x) = ∑ (−1)ⁿ (2n + 1) q^{n(n+1)/2} = ∏ (1 − qⁿ)³ ≤ 1.

So an inverse Gaussian draw is accepted with probability ψ(x). At least half are, there is no
mixture weight to work out, and every lane takes the same steps.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.elementary import exp
from lsbvar.sampler.kernels.simd.packs import WIDTH, Pack, absolute, span, sqrt, where

_SWITCH = 4.2  # beyond this, one term of the dual series gives ψ to the last bit
_MAX_ROUNDS = 200  # a finite η fails this often with probability 2⁻²⁰⁰


@inlined
def _psi(x: Pack, inverse: Pack) -> Pack:
    small = x < _SWITCH
    q = exp(where(small, -4 * inverse, 0.5 * inverse - math.pi**2 / 8 * x))
    q2 = q * q
    q3, q4 = q2 * q, q2 * q2
    tail = 11 - q4 * q2 * (13 - q4 * q3 * (15 - 17 * q4 * q4))
    series = 1 - q * (3 - q2 * (5 - q3 * (7 - q4 * (9 - q4 * q * tail))))
    y = math.pi / 2 * x
    return where(small, series, y * sqrt(y) * q)


@kernel
def draw_polya_gamma(
    values: ndarray, count: int, scratch: ndarray, waiting: ndarray, rng: Generator
) -> None:
    """Replace each η in values[:count] by a draw. `scratch` has three rows of that length."""
    eta, normal, uniform = scratch[0], scratch[1], scratch[2]
    for i in range(count):
        waiting[i], eta[i] = i, values[i]
    for _ in range(_MAX_ROUNDS):
        for i in range(count):
            normal[i], uniform[i] = rng.standard_normal(), rng.random()
        for i in range(0, count, WIDTH):
            s = span(i)
            z, half = 0.5 * absolute(eta[s]), 0.5 * normal[s] * normal[s]
            # Michael, Schucany and Haas: the roots are 1 / a and a / z², with odds a : z.
            a = z + half + sqrt(half * (half + 2 * z))
            u = uniform[s] * (a + z)
            first = u < a
            inverse = where(first, a, z * z / a)
            x = 1 / inverse
            # What is left of u, once the root is chosen, is uniform again.
            accept = where(first, u, u - a) < where(first, a, z) * _psi(x, inverse)
            normal[s] = where(accept, 0.25 * x, 0)
        left = 0
        for i in range(count):
            values[waiting[i]] = normal[i]
            waiting[left], eta[left] = waiting[i], eta[i]
            left += normal[i] == 0
        count = left
        if count == 0:
            return
    raise NumericalError("a stick coefficient is not finite")
