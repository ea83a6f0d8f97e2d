"""One pass over the rows, for the sums of products that the cluster steps work from.

With W a subject's weights and ζ the columns of its effects, those integrate out of S = X'WX by
Woodbury's identity: S − S_xζ (D⁻¹ + S_ζζ)⁻¹ S_ζx. That is the same for every component, and is
the sum over e more rows with negative weights. A column times z_i is never spelt out: a subject's
sums are multiplied by z_i afterwards.
"""

from __future__ import annotations

from lsbvar.sampler.kernels.simd.algebra import clear, project
from lsbvar.sampler.kernels.simd.decorators import inlined, kernel
from lsbvar.sampler.kernels.simd.packs import WIDTH, repeat, span, total
from lsbvar.sampler.mixed.kernels.arrays import CHUNK, GROUPED, Rows, Scratch, Unknowns


@inlined
def pair_row(data: Rows, a: int, x: int, y: int) -> int:
    """Where the product of response a's cluster columns x and y lies among the statistics."""
    high, low = max(x, y), min(x, y)
    return data.first_entry[data.k] + data.first_pair[a] + high * (high + 1) // 2 + low


@kernel
def sum_rows(state: Unknowns, data: Rows, work: Scratch, whole: bool) -> None:
    """Fill `gram` over everybody, and each subject's `by_subject` and pairs of statistics.

    Unless `whole`, the columns beyond the head are held at their coefficients, and taken off the
    response. That leaves a few columns in place of dozens.
    """
    packs, levels = len(data.has_gaps), len(data.level_column)
    for a in range(data.k):
        work.columns[a] = columns = data.columns[a] if whole else data.head[a] + 1
        clear(work.lower, columns, columns)
        for level in range(levels):
            clear(work.by_level[level], levels * data.q + columns, data.q)
        for group in range(0, packs, GROUPED):
            for pack in range(group, min(group + GROUPED, packs)):
                _sum_pack(a, pack, state, data, work)
                _hand_out(a, pack, pack - group, data, work)
            _cross_with_z(a, group * WIDTH, min(group + GROUPED, packs) * WIDTH, data, work)
        _assemble(a, data, work)
    for i in range(data.subjects):
        work.summed[i] = -1
    for h in range(data.components):
        work.row_members[h] = 0


@kernel
def _sum_pack(a: int, pack: int, state: Unknowns, data: Rows, work: Scratch) -> None:
    columns, plain, weighted, o = work.columns[a], work.plain, work.weighted, span(0)
    for column in range(data.head[a]):
        clear(work.head_sums[column], columns, WIDTH)
    end, coefficients = data.first_slot[pack + 1], state.G[a, len(data.level_column) * data.q :]
    for begin in range(data.first_slot[pack], end, CHUNK):
        rows = min(CHUNK, end - begin)
        for t in range(rows):
            features, sources, here = (
                data.features[begin + t],
                work.sources[begin + t],
                span(t * WIDTH),
            )
            weight, left = work.weight[begin + t, a, o], sources[1 + a, o]
            for column in range(data.columns[a] - 1):
                value = features[data.feature[a, column], o] * sources[data.source[a, column], o]
                if column < columns - 1:
                    plain[column, here], weighted[column, here] = value, value * weight
                else:
                    left -= coefficients[column] * value
            plain[columns - 1, here], weighted[columns - 1, here] = left, left * weight
        _add_to_head(a, 0, rows, data, work)
        if begin + rows == end and len(data.effect_column):
            _append_effects(a, rows, data, work)
            _add_to_head(a, rows, rows + len(data.effect_column), data, work)
            rows += len(data.effect_column)
        head = data.head[a]  # `_hand_out` adds the head's products
        for j in range(head, columns, 4):
            count = min(4, columns - j)
            project(
                work.lower[j - head :],
                weighted[j:],
                plain[head:],
                count,
                j + count - head,
                0,
                rows * WIDTH,
            )


@kernel
def _add_to_head(a: int, begin: int, end: int, data: Rows, work: Scratch) -> None:
    columns, sums, o = work.columns[a], work.head_sums, span(0)
    for x in range(data.head[a]):
        left = work.weighted[x]
        for y in range(x, columns, 2):
            other = min(y + 1, columns - 1)
            one, two, right, far = (
                sums[x, y, o],
                sums[x, other, o],
                work.plain[y],
                work.plain[other],
            )
            for t in range(begin * WIDTH, end * WIDTH, WIDTH):
                one += left[span(t)] * right[span(t)]
                two += left[span(t)] * far[span(t)]
            sums[x, y, o], sums[x, other, o] = one, two
        for y in range(x):
            sums[x, y, o] = sums[y, x, o]


@inlined
def _append_effects(a: int, rows: int, data: Rows, work: Scratch) -> None:
    """With D⁻¹ + S_ζζ = L Δ L', the new rows are L⁻¹ S_ζx, and their weights −Δ⁻¹."""
    e, columns, pivots, o = len(data.effect_column), work.columns[a], work.pivots, span(0)
    for j in range(e):
        own, here = data.effect_column[j], span((rows + j) * WIDTH)
        for t in range(j, e):
            value = work.head_sums[own, data.effect_column[t], o] + work.effect_precision[a, j, t]
            for above in range(j):
                value -= pivots[above, j, o] * pivots[above, t, o] * pivots[above, e, o]
            pivots[j, t, o] = value
        pivots[j, e, o] = inverse = 1 / pivots[j, j, o]
        for column in range(columns):
            value = work.head_sums[own, column, o]
            for above in range(j):
                value += pivots[above, j, o] * work.weighted[column, span((rows + above) * WIDTH)]
            work.plain[column, here], work.weighted[column, here] = value, 0 - value * inverse


@kernel
def _hand_out(a: int, pack: int, place: int, data: Rows, work: Scratch) -> None:
    """Copy the pack's head sums to where they are used."""
    columns, sums, start, o = work.columns[a], work.head_sums, pack * WIDTH, span(0)
    first = data.first_entry[a]
    for x in range(data.head[a]):
        for column in range(x, columns):
            before = work.head_totals[x, column, o] if pack else repeat(0.0, sums)
            work.head_totals[x, column, o] = before + sums[x, column, o]
    for x in range(data.first_entry[a + 1] - first):
        for y in range(x + 1):
            work.exact.statistics[pair_row(data, a, x, y), span(start)] = sums[x, y, o]
        for lane in range(min(WIDTH, data.subjects - start)):
            row, own = work.by_subject[start + lane, first + x], sums[x]
            for column in range(columns):
                row[column] = own[column, lane]
    for level in range(len(data.level_column)):
        for column in range(columns):
            work.level_sums[level, column, span(place * WIDTH)] = sums[
                data.level_column[level], column, o
            ]


@inlined
def _cross_with_z(a: int, start: int, stop: int, data: Rows, work: Scratch) -> None:
    """by_level[l, c, j] += ∑_i z_ij × (the sum of level column l times coefficient c's column)."""
    levels, q = len(data.level_column), data.q
    for level in range(levels):
        sums, out = work.level_sums[level], work.by_level[level]
        for later in range(level, levels):
            for j in range(q):
                for i in range(0, stop - start, WIDTH):
                    product = sums[data.level_column[later], span(i)] * data.z[j, span(start + i)]
                    work.crossed[(later - level) * q + j, span(i)] = product
        project(out[level * q :], work.crossed, data.z, (levels - level) * q, q, start, stop)
        project(out[levels * q :], sums, data.z, work.columns[a], q, start, stop)


@inlined
def _assemble(a: int, data: Rows, work: Scratch) -> None:
    gram, head, columns = work.gram[a], data.head[a], work.columns[a]
    offset = len(data.level_column) * data.q
    for x in range(offset):
        for y in range(x, offset + columns):
            gram[x, y] = gram[y, x] = work.by_level[x // data.q, y, x % data.q]
    for x in range(columns):
        for y in range(x, columns):
            value = (
                total(work.head_totals[x, y, span(0)])
                if x < head
                else work.lower[y - head, x - head]
            )
            gram[offset + x, offset + y] = gram[offset + y, offset + x] = value
