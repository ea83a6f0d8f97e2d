"""Named records of arrays that compiled code receives as one pointer.

numba passes a named tuple as some ten machine words for each array in it, which is slow to compile
and slow to call. A `Record` instead keeps a table with its arrays' addresses and shapes, and a
kernel reads `record.name` from that table. Fields can't be rebound; arrays are changed in place.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from typing import Any, ClassVar, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


class _RecordType(types.Type):
    def __init__(
        self, name: str, fields: tuple[tuple[str, types.Type, int], ...], supplier: str | None
    ) -> None:
        self.supplier = supplier
        self.fields = fields  # name, type and position in the table
        # numba tells types apart by name, and hashes that name at every call.
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")

    def field(self, name: str) -> tuple[types.Type | None, int]:
        return next(((kind, at) for field, kind, at in self.fields if field == name), (None, 0))


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Record:
    """A frozen dataclass of C-contiguous arrays, numbers and other records."""

    supplier: ClassVar[str | None] = None  # see `decorators.replaceable`
    _address: int
    _numba_type_: _RecordType

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        words: list[int] = []
        fields = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            kind, encoded = _encode(getattr(self, field.name))
            fields.append((field.name, kind, len(words)))
            words += encoded
        table = np.array(words, dtype=np.int64)
        vars(self).update(
            _table=table,
            _address=table.ctypes.data,
            _numba_type_=_RecordType(type(self).__name__, tuple(fields), self.supplier),
        )

    def __reduce__(self) -> Any:
        raise TypeError("A record holds addresses, so it can't be copied or sent: build another.")


def _encode(value: Any) -> tuple[types.Type, list[int]]:
    if isinstance(value, Record):
        return value._numba_type_, [value._address]
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("A record's arrays must be C-contiguous.")
        kind = types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
        return kind, [value.ctypes.data, *value.shape]
    if isinstance(value, float):
        return types.float64, [int(np.float64(value).view(np.int64))]
    return types.int64, [int(value)]


def aligned_zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that a pack never straddles more lines than it must."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _RecordType) -> None:
        super().__init__(manager, kind, _WORD)


@unbox(_RecordType)
def _unbox(kind: _RecordType, record: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(record, "_address")
    value = c.pyapi.long_as_longlong(address)
    c.pyapi.decref(address)
    return NativeValue(value)


@infer_getattr
class _RecordAttributes(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, kind: _RecordType, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)[0]


@lower_getattr_generic(_RecordType)
def _read_field(context: Any, builder: Any, kind: _RecordType, address: Any, name: str) -> Any:
    field, position = kind.field(name)
    table = builder.inttoptr(address, _WORD.as_pointer())

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(table, [_WORD(position + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(field, types.Array):
        return builder.bitcast(word(0), context.get_value_type(field))
    array = context.make_array(field)(context, builder)
    shape = [word(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(field.dtype.bitwidth // 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
