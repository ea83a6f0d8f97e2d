"""Small dense matrices, a row at a time. Their rows are padded to whole packs.

A Gaussian N⁻¹(r, Q) is held as the augmented matrix [Q | r]. `factor` turns that into
[U | U⁻ᵀ r] with Q = U'U, from which come its draws, its mean and its normalising constant.
"""

from __future__ import annotations

import math

from numpy import ndarray
from numpy.random import Generator

from lsbvar.errors import NumericalError
from lsbvar.sampler.kernels.simd.decorators import kernel
from lsbvar.sampler.kernels.simd.memory import look_ahead
from lsbvar.sampler.kernels.simd.packs import WIDTH, positions, repeat, span, total, where


@kernel
def clear(a: ndarray, rows: int, width: int) -> None:
    for i in range(rows):
        for start in range(0, width, WIDTH):
            a[i, span(start)] = 0.0


@kernel
def copy(source: ndarray, target: ndarray, rows: int, width: int) -> None:
    """Copy a corner of a matrix. Neither matrix needs padding."""
    for i in range(rows):
        for j in range(width):
            target[i, j] = source[i, j]


@kernel
def factor(a: ndarray, n: int, width: int) -> float:
    """Turn the n rows [Q | R] into [U | U⁻ᵀR], reading Q's upper triangle. Returns log |Q|."""
    log_determinant, product = 0.0, 1.0
    for i in range(n):
        scale = 0.0
        for start in range(i - i % WIDTH, width, WIDTH):
            s = span(start)
            row = a[i, s]
            for above in range(i):
                row -= a[above, i] * a[above, s]
            if start <= i:
                a[i, s] = row
                pivot = a[i, i]
                if not 0 < pivot < math.inf:
                    raise NumericalError("a precision matrix is not positive definite")
                scale = 1 / math.sqrt(pivot)
                product *= pivot
            column = positions(start)
            a[i, s] = where(column < i, 0, where(column < width, row * scale, 0))
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
    return log_determinant + math.log(product)


@kernel
def solve_upper(u: ndarray, n: int, x: ndarray) -> None:
    """Replace x by U⁻¹x."""
    for i in range(n - 1, -1, -1):
        value = x[i]
        for j in range(n - 1, i, -1):
            value -= u[i, j] * x[j]
        x[i] = value / u[i, i]


@kernel
def draw_gaussian(factored: ndarray, n: int, column: int, out: ndarray, rng: Generator) -> None:
    """Draw from N⁻¹(r, Q), where `column` of the factored matrix holds U⁻ᵀr."""
    for i in range(n):
        out[i] = factored[i, column] + rng.standard_normal()
    solve_upper(factored, n, out)


@kernel
def squared_column(a: ndarray, n: int, column: int) -> float:
    """r'Q⁻¹r, where `column` of a factored matrix holds U⁻ᵀr."""
    value = 0.0
    for i in range(n):
        value += a[i, column] ** 2
    return value


@kernel
def add_gram(out: ndarray, weight: float, a: ndarray, rows: int, first: int, width: int) -> None:
    """out += weight X'X, with X = a[:rows, first : first + width]. `a` needs a spare pack."""
    for i in range(width):
        for start in range(0, width, WIDTH):
            product = repeat(0.0, out)
            for row in range(rows):
                product += a[row, first + i] * a[row, span(first + start)]
            out[i, span(start)] += where(positions(start) < width, weight * product, 0)


@kernel
def invert(a: ndarray, n: int, out: ndarray, scratch: ndarray) -> float:
    """out = a⁻¹, which may overwrite a. Leaves [U | U⁻ᵀ] in `scratch`, and returns log |a|."""
    clear(scratch, n, 2 * n)
    copy(a, scratch, n, n)
    for i in range(n):
        scratch[i, n + i] = 1.0
    log_determinant = factor(scratch, n, 2 * n)
    clear(out, n, n)
    add_gram(out, 1.0, scratch, n, n, n)
    return log_determinant


@kernel
def draw_inverse_wishart(
    df: float, scale: ndarray, n: int, out: ndarray, scratch: ndarray, rng: Generator
) -> None:
    """out ~ IW(df, scale), as R'R with R = A⁻¹U and A Bartlett's triangle. Overwrites `scale`."""
    factor(scale, n, n)
    for i in range(n):
        for start in range(0, i - i % WIDTH, WIDTH):
            scale[i, span(start)] = 0.0
        for above in range(i):
            weight = rng.standard_normal()
            for start in range(0, n, WIDTH):
                scale[i, span(start)] -= weight * scale[above, span(start)]
        weight = 1 / math.sqrt(2 * rng.standard_gamma((df - i) / 2))
        for start in range(0, n, WIDTH):
            scale[i, span(start)] *= weight
    clear(scratch, n, n)
    add_gram(scratch, 1.0, scale, n, 0, n)
    copy(scratch, out, n, n)


@kernel
def combine(
    out: ndarray, weights: ndarray, rows: ndarray, count: int, terms: int, start: int, stop: int
) -> None:
    """out[:count, : stop − start] = weights[:count, :terms] @ rows[:terms, start:stop]."""
    for i in range(start, stop, WIDTH):
        s, here = span(i), span(i - start)
        look_ahead(rows, 0, terms, i)
        for h in range(0, count, 4):
            # Four rows share each load. Past the end, the last row is simply done again.
            h1, h2, h3 = min(h + 1, count - 1), min(h + 2, count - 1), min(h + 3, count - 1)
            a = b = c = d = repeat(0.0, out)
            for f in range(terms):
                row = rows[f, s]
                a += weights[h, f] * row
                b += weights[h1, f] * row
                c += weights[h2, f] * row
                d += weights[h3, f] * row
            out[h, here], out[h1, here], out[h2, here], out[h3, here] = a, b, c, d


@kernel
def project(
    out: ndarray, left: ndarray, rows: ndarray, count: int, terms: int, start: int, stop: int
) -> None:
    """out[:count, :terms] += left[:count, : stop − start] @ rows[:terms, start:stop].T."""
    for h in range(0, count, 4):
        h1, h2, h3 = min(h + 1, count - 1), min(h + 2, count - 1), min(h + 3, count - 1)
        for f in range(0, terms, 2):
            g = min(f + 1, terms - 1)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = repeat(0.0, left)
            for i in range(start, stop, WIDTH):
                here = span(i - start)
                l0, l1, l2, l3 = left[h, here], left[h1, here], left[h2, here], left[h3, here]
                row = rows[f, span(i)]
                a0, a1, a2, a3 = a0 + l0 * row, a1 + l1 * row, a2 + l2 * row, a3 + l3 * row
                row = rows[g, span(i)]
                b0, b1, b2, b3 = b0 + l0 * row, b1 + l1 * row, b2 + l2 * row, b3 + l3 * row
            # Every sum is read before any is written, so a repeated row or term counts once.
            (
                (out[h, f], out[h1, f], out[h2, f], out[h3, f]),
                (out[h, g], out[h1, g], out[h2, g], out[h3, g]),
            ) = (
                (
                    out[h, f] + total(a0),
                    out[h1, f] + total(a1),
                    out[h2, f] + total(a2),
                    out[h3, f] + total(a3),
                ),
                (
                    out[h, g] + total(b0),
                    out[h1, g] + total(b1),
                    out[h2, g] + total(b2),
                    out[h3, g] + total(b3),
                ),
            )


@kernel
def multiply(out: ndarray, symmetric: ndarray, x: ndarray, n: int) -> None:
    """out = symmetric @ x."""
    for start in range(0, n, WIDTH):
        s = span(start)
        even = odd = repeat(0.0, out)
        for i in range(0, n - 1, 2):
            even += x[i] * symmetric[i, s]
            odd += x[i + 1] * symmetric[i + 1, s]
        out[s] = even + odd + x[n - 1] * symmetric[n - 1, s] if n % 2 else even + odd


@kernel
def swap_rows(a: ndarray, i: int, j: int) -> None:
    for column in range(a.shape[1]):
        a[i, column], a[j, column] = a[j, column], a[i, column]
