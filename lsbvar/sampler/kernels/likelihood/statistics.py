"""Sufficient statistics: the only form in which most steps see the data.

A visit has the variables v = (g, e, x, 1). Each subject keeps ∑ v v' over its visits, one row of
`Tables.statistics` for each pair. z is constant within a subject, so ∑ v z' = (∑ v) z'.
"""

from __future__ import annotations

from lsbvar.sampler.kernels.simd.algebra import (
    clear,
)
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import (
    WIDTH,
    span,
)
from lsbvar.sampler.kernels.state import (
    Data,
    State,
)
from lsbvar.sampler.kernels.workspace import Work


@inlined
def pair(data: Data, a: int, b: int) -> int:
    """The row that holds ∑ v_a v_b, for a ≥ b. The k d rows before the first are in tables.py."""
    return data.k * data.d + a * (a + 1) // 2 + b


@kernel
def count_members(state: State, data: Data, work: Work) -> int:
    """Fill `work.counts`, and return the last occupied component."""
    last = 0
    for h in range(data.components):
        work.counts[h] = 0
    for i in range(data.subjects):
        work.counts[state.labels[i]] += 1
        last = max(last, state.labels[i])
    return last


@kernel
def sum_clusters(state: State, data: Data, work: Work) -> None:
    """moments[h] = ∑ (g, e) (g, e, u)' over cluster h, and moments[H] the same over everybody."""
    moments, sums, H = work.moments, work.by_cluster, data.components
    rows, pairs, first = data.d + data.k, len(data.products), pair(data, 0, 0)
    one, width = rows + data.p, moments.shape[2]
    clear(sums, count_members(state, data, work) + 1, pairs)
    for h in range(H + 1):
        if h == H or work.counts[h]:
            clear(moments[h], rows, width)
    totals = pair(data, one, 0) - first
    for i in range(data.subjects):
        h = state.labels[i]
        for start in range(0, pairs, WIDTH):
            sums[h, span(start)] += work.by_subject[i, span(start)]
        for start in range(0, data.q, WIDTH):
            z = data.z_by_subject[i, span(start)]
            for a in range(rows):
                moments[h, a, span(one + start)] += work.by_subject[i, totals + a] * z
    for h in range(H):
        if work.counts[h]:
            for a in range(rows):
                for b in range(one):
                    moments[h, a, b] = sums[h, pair(data, max(a, b), min(a, b)) - first]
            for a in range(rows):
                for start in range(0, width, WIDTH):
                    moments[H, a, span(start)] += moments[h, a, span(start)]
