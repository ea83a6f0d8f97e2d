"""Packs: WIDTH numbers that kernels treat as one, and the processor as a few vector registers.

    s = span(i)                                # like slice(i, i + WIDTH), on the last axis
    out[h, s] += weight * exp(rows[f, s])      # WIDTH subjects at once

A kernel reads as it would in NumPy, but nothing is allocated and nothing is left to the compiler's
vectoriser, so sums are taken in the same order on every machine. Arrays that are indexed by a span
must be padded to a whole number of packs: see `padded`. A number that meets a pack is repeated.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing import signature
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16
Pack = Any  # for annotations: packs exist in compiled code only
intrinsic: Any = extending.intrinsic  # whose first argument, the typing context, callers leave out

_INT32 = ir.IntType(32)
_FLOATS = (types.float32, types.float64)


def padded(length: int) -> int:
    """The least whole number of packs that holds `length` entries, and at least one."""
    return max(-(-length // WIDTH), 1) * WIDTH


class _PackType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"pack({dtype})")


class _SpanType(types.Type):
    pass


_SPAN = _SpanType("span")
_DOUBLES = _PackType(types.float64)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


@register_model(_SpanType)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _SpanType) -> None:
        super().__init__(manager, kind, ir.IntType(64))


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _as_pack(context: Any, builder: Any, value: Any, given: types.Type, wanted: _PackType) -> Any:
    target = context.get_value_type(wanted)
    if given == wanted:
        return value
    if isinstance(given, _PackType):
        return (builder.fpext if wanted == _DOUBLES else builder.fptrunc)(value, target)
    number = context.cast(builder, value, given, wanted.dtype)
    return _shuffle(builder, builder.insert_element(target(None), number, _INT32(0)), [0] * WIDTH)


def _common(*kinds: types.Type) -> _PackType | None:
    """The pack type of an operation's operands, if they are numbers and packs of one type."""
    packs = {kind for kind in kinds if isinstance(kind, _PackType)}
    numeric = all(isinstance(kind, _PackType | types.Number) for kind in kinds)
    return packs.pop() if numeric and len(packs) == 1 else None


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Teach an operator of two operands about packs."""

    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: (
            _common(a, b) and (_PackType(types.boolean) if compares else _common(a, b))
        )

    @lower_builtin(function, _PackType, _PackType)
    @lower_builtin(function, _PackType, types.Number)
    @lower_builtin(function, types.Number, _PackType)
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind: Any = _common(*call.args)
        pairs = zip(values, call.args, strict=True)
        return emit(builder, *(_as_pack(context, builder, v, given, kind) for v, given in pairs))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


for _name, _operation in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_operation))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_operation))
for _name, _operation in {"lt": "<", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), _comparison(_operation), compares=True)


def maximum(a: Pack, b: Pack) -> Pack:
    """The greater in each lane; a NaN in `a` stays."""
    raise TypeError("Packs exist in compiled code only.")


def minimum(a: Pack, b: Pack) -> Pack:
    """The lesser in each lane; a NaN in `a` stays."""
    raise TypeError("Packs exist in compiled code only.")


_define(maximum, _extreme(">"))
_define(minimum, _extreme("<"))


def _index_type(index: types.Type) -> types.Type | None:
    parts = tuple(index) if isinstance(index, types.Tuple) else (index,)
    return _INDEX_TYPES[len(parts) - 1] if parts and parts[-1] == _SPAN else None


def _pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind = call.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = [values[1]] if kind.ndim == 1 else cgutils.unpack_tuple(builder, values[1])
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDTH - 1))]
        for ends in (index, last):
            cgutils.get_item_pointer(context, builder, kind, array, ends, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(first, context.get_value_type(_PackType(kind.dtype)).as_pointer())


def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, call, values), align=4)


def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    pack = _as_pack(context, builder, values[2], call.args[2], _PackType(call.args[0].dtype))
    builder.store(pack, _pointer(context, builder, call, values), align=4)
    return context.get_dummy_value()


_INDEX_TYPES = [_SPAN, *(types.Tuple((*[types.intp] * lead, _SPAN)) for lead in (1, 2, 3))]
for _index in _INDEX_TYPES:
    lower_builtin(operator.getitem, types.Array, _index)(_load)
    lower_builtin(operator.setitem, types.Array, _index, types.Any)(_store)


def _indexable(array: Any, index: types.Type) -> bool:
    floats = isinstance(array, types.Array) and array.layout == "C" and array.dtype in _FLOATS
    return floats and array.ndim <= 4 and _index_type(index) == _INDEX_TYPES[array.ndim - 1]


@type_callable(operator.getitem)
def _infer_load(context: Any) -> Any:
    def infer(array: Any, index: Any) -> Any:
        if _indexable(array, index):
            return signature(_PackType(array.dtype), array, _index_type(index))
        return None

    return infer


@type_callable(operator.setitem)
def _infer_store(context: Any) -> Any:
    def infer(array: Any, index: Any, value: Any) -> Any:
        if _indexable(array, index):
            return signature(types.none, array, _index_type(index), value)
        return None

    return infer


@intrinsic
def span(typing: Any, start: Any) -> Any:
    """The index of WIDTH entries from `start`."""
    return _SPAN(types.intp), lambda context, builder, call, values: values[0]


@intrinsic
def repeat(typing: Any, number: Any, like: Any) -> Any:
    """A pack of `number`, in the precision of the array or pack `like`."""
    kind = _PackType(like.dtype)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _as_pack(context, builder, values[0], call.args[0], kind)

    return kind(types.float64, like), emit


@intrinsic
def positions(typing: Any, start: Any) -> Any:
    """The pack start, start + 1, … of the entries that `span(start)` reaches."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        first = _as_pack(context, builder, values[0], types.intp, _DOUBLES)
        return builder.fadd(first, first.type([float(lane) for lane in range(WIDTH)]))

    return _DOUBLES(types.intp), emit


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where the condition holds, and `b` in the others."""
    kind = _common(a, b) or _DOUBLES

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        both = (_as_pack(context, builder, values[n], call.args[n], kind) for n in (1, 2))
        return builder.select(values[0], *both)

    return kind(condition, types.unliteral(a), types.unliteral(b)), emit


@intrinsic
def total(typing: Any, pack: Any) -> Any:
    """The sum of a pack's lanes."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) >= 1:
            low, high = (_shuffle(builder, vector, [*range(at, at + half)]) for at in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, _INT32(0))

    return pack.dtype(pack), emit


def _call_llvm(name: str, pack: _PackType) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        symbol = f"llvm.{name}.v{WIDTH}f{pack.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

    return pack(pack), emit


@intrinsic
def sqrt(typing: Any, pack: Any) -> Any:
    return _call_llvm("sqrt", pack)


@intrinsic
def absolute(typing: Any, pack: Any) -> Any:
    return _call_llvm("fabs", pack)


def _on_bits(pack: _PackType, change: Callable[..., Any]) -> Any:
    """An operation on the bits of each lane, given a function that makes constants."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        integers = ir.VectorType(ir.IntType(pack.dtype.bitwidth), WIDTH)
        bits = builder.bitcast(values[0], integers)
        return builder.bitcast(
            change(builder, bits, lambda n: integers([n] * WIDTH)), values[0].type
        )

    return pack(pack), emit


@intrinsic
def low_bits_as_exponent(typing: Any, pack: Any) -> Any:
    """The power of two whose biased exponent is held in the lowest bits of each lane."""
    mantissa = 52 if pack == _DOUBLES else 23
    return _on_bits(pack, lambda builder, bits, constant: builder.shl(bits, constant(mantissa)))


@intrinsic
def exponent_as_low_bits(typing: Any, pack: Any) -> Any:
    """2⁵² plus the biased exponent of each lane, for positive doubles."""

    def change(builder: Any, bits: Any, constant: Any) -> Any:
        return builder.or_(builder.lshr(bits, constant(52)), constant((1023 + 52) << 52))

    return _on_bits(pack, change)
