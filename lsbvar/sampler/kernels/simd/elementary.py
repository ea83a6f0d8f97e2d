"""Functions of a pack. numba would call the C library once for each lane."""

from __future__ import annotations

import math

from lsbvar.sampler.kernels.simd.decorators import inlined
from lsbvar.sampler.kernels.simd.packs import (
    Pack,
    absolute,
    exponent_as_low_bits,
    low_bits_as_exponent,
    maximum,
    where,
)

_LOG_2 = math.log(2)
_LOG_2_HIGH = round(_LOG_2 * 2**32) / 2**32  # so short that its multiples are exact
_LOG_2_LOW = -4.2009150726810846e-11  # log 2 − _LOG_2_HIGH
# Adding one of these rounds to a whole number, and leaves it, biased, in the lowest bits.
_ROUND_DOUBLE = 1.5 * 2.0**52 + 1023
_ROUND_SINGLE = 1.5 * 2.0**23 + 127


@inlined
def exp(x: Pack) -> Pack:
    """e^x to the last bit or two, for doubles up to 700. Below e^-600 it is 0."""
    rounded = x * (1 / _LOG_2) + _ROUND_DOUBLE
    n = rounded - _ROUND_DOUBLE
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series to r¹², grouped so that the products don't wait for each other.
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return where(x < -600, 0, series * low_bits_as_exponent(rounded))


@inlined
def rough_exp(x: Pack) -> Pack:
    """e^x to three digits, for singles from −30 (which is the floor) to 80."""
    power = maximum(x, -30) * (1 / _LOG_2)
    rounded = power + _ROUND_SINGLE
    r = power - (rounded - _ROUND_SINGLE)
    return (1 + r * (0.69328 + r * (0.24221 + r * 0.05501))) * low_bits_as_exponent(rounded)


@inlined
def log(x: Pack) -> Pack:
    """log x to the last bit or two, for positive doubles."""
    n = exponent_as_low_bits(x * math.sqrt(2)) - (2.0**52 + 1023)
    m = x * low_bits_as_exponent(_ROUND_DOUBLE - n)  # x = m 2ⁿ, with m between √½ and √2
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    # log m = 2 artanh s
    even = 2 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    return n * _LOG_2 + s * (even + s2 * odd)


@inlined
def logistic(x: Pack) -> tuple[Pack, Pack]:
    """ν = 1 / (1 + e^−x) and 1 − ν, each to full precision however small it is."""
    odds = exp(0 - absolute(x))
    likely = 1 / (1 + odds)
    return where(x < 0, odds * likely, likely), where(x < 0, likely, odds * likely)
