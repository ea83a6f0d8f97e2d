"""Ways to tell the compiler and the processor about memory. None of them changes a result."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.np.arrayobj import populate_array
from numpy import ndarray

from lsbvar.sampler.kernels.simd.decorators import inlined
from lsbvar.sampler.kernels.simd.packs import WIDTH, intrinsic

_WORD, _INT32, _BYTES = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()
_LINE = 64  # bytes
_LONG_ROW = 2048  # a table with shorter rows stays in the cache
_AHEAD = 4 * WIDTH


def _array_of_packs(context: Any, builder: Any, kind: types.Array, data: Any, shape: list) -> Any:
    shape, strides = [*shape, _WORD(WIDTH)], [_WORD(8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic
def local_packs(typing: Any, rows: Any, columns: Any) -> Any:
    """An unfilled (rows, columns, WIDTH) array on the stack, until the kernel returns.

    One of a constant size, made in a kernel's first lines, can live in registers.
    """
    kind = types.Array(types.float64, 3, "C")

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        data = builder.alloca(ir.VectorType(ir.DoubleType(), WIDTH), builder.mul(*values))
        data.align = _LINE
        return _array_of_packs(context, builder, kind, data, list(values))

    return kind(types.intp, types.intp), emit


@intrinsic
def known_shape(typing: Any, array: Any, rows: Any, columns: Any) -> Any:
    """A (…, rows, columns, WIDTH) array itself. Constant sizes then give constant offsets."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = [builder.extract_value(source.shape, 0), *values[1:]]
        if context.enable_boundscheck:  # indices will be checked against the shape claimed here
            for axis, claimed in enumerate([*values[1:], _WORD(WIDTH)], 1):
                actual = builder.extract_value(source.shape, axis)
                with builder.if_then(builder.icmp_signed("!=", claimed, actual)):
                    context.call_conv.return_user_exc(builder, IndexError, ("not this shape",))
        return _array_of_packs(context, builder, array, source.data, shape)

    return array(array, types.intp, types.intp), emit


@intrinsic
def _prefetch(typing: Any, array: Any, row: Any, start: Any) -> Any:
    """Start to bring `array[row, span(start)]` into the cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        offset = builder.add(
            builder.mul(values[1], builder.extract_value(source.shape, 1)), values[2]
        )
        first = builder.bitcast(builder.gep(source.data, [offset]), _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in range(0, WIDTH * array.dtype.bitwidth // 8, _LINE):
            builder.call(hint, [builder.gep(first, [_WORD(byte)]), *map(_INT32, (0, 3, 1))])
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), emit


@inlined
def look_ahead(table: ndarray, first: int, last: int, start: int) -> None:
    """Fetch rows first:last, a few packs on. A processor follows only so many rows unaided."""
    if table.shape[1] > _LONG_ROW:
        for row in range(first, last):
            _prefetch(table, row, start + _AHEAD)
