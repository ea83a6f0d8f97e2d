"""Sufficient statistics: the only form in which most steps see the data.

A visit has the variables v = (g, e, x, 1). Each subject keeps ∑ v v' over its visits, one row of
`Tables.statistics` for each pair. z is constant within a subject, so ∑ v z' = (∑ v) z'.
"""

from __future__ import annotations

from lsbvar.sampler.kernels.machine.algebra import (
    clear,
)
from lsbvar.sampler.kernels.machine.decorators import inlined, kernel
from lsbvar.sampler.kernels.machine.packs import (
    WIDTH,
    span,
)
from lsbvar.sampler.kernels.records import (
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
    statistics, moments, H = work.exact.statistics, work.moments, data.components
    rows = data.d + data.k
    one, width = rows + data.p, moments.shape[2]
    count_members(state, data, work)
    for h in range(H + 1):
        if h == H or work.counts[h]:
            clear(moments[h], rows, width)
    for b in range(one):
        for a in range(min(b + 1, rows)):
            products = statistics[pair(data, b, a)]
            for i in range(data.subjects):
                moments[state.labels[i], a, b] += products[i]
    for start in range(0, data.q, WIDTH):
        for i in range(data.subjects):
            h, z = state.labels[i], data.z_by_subject[i, span(start)]
            for a in range(rows):
                moments[h, a, span(one + start)] += statistics[pair(data, one, a), i] * z
    for h in range(H):
        if work.counts[h]:
            for a in range(rows):
                for b in range(a):
                    moments[h, a, b] = moments[h, b, a]
            for a in range(rows):
                for start in range(0, width, WIDTH):
                    moments[H, a, span(start)] += moments[h, a, span(start)]
