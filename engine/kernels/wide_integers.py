"""Integers of 256 bits, for exact geometric tests. `+ - *` work on them, and the caller must rule out overflow.

As in `simd.py`, the bodies here define the meaning, and LLVM supplies the instructions.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import models, register_model

from nearfar.engine.kernels.simd_lowering import Operation, native

Wide = int

_INT256, _INT64, _DOUBLE = ir.IntType(256), ir.IntType(64), ir.DoubleType()
_LOW_BITS = 62


class _WideType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Wide")


@register_model(_WideType)
class _WideModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _INT256)


_WIDE = _WideType()


def _from_float(call: Any) -> Any:
    """Convert in two parts, since one conversion to over 64 bits may need a library that numba does not link."""
    builder, (value,), base = call.builder, call.values, _DOUBLE(2.0**_LOW_BITS)
    high = builder.fptosi(builder.fdiv(value, base), _INT64)
    low = builder.fptosi(builder.fsub(value, builder.fmul(builder.sitofp(high, _DOUBLE), base)), _INT64)
    return builder.add(builder.shl(builder.sext(high, _INT256), _INT256(_LOW_BITS)), builder.sext(low, _INT256))


def _against_zero(order: str) -> Operation:
    return Operation(types.boolean, lambda call: call.builder.icmp_signed(order, call.values[0], _INT256(0)))


def _arithmetic(instruction: str) -> Operation:
    return Operation(_WIDE, lambda call: getattr(call.builder, instruction)(*call.values))


@native(Operation(_WIDE, _from_float))
def wide(value: float) -> Wide:
    """A float that is a whole number, under 2¹²⁴ in size."""
    return int(value)


@native(_against_zero(">"))
def is_positive(value: Wide) -> bool:
    return value > 0


@native(_against_zero("=="))
def is_zero(value: Wide) -> bool:
    return value == 0


native(_arithmetic("add"), (_WideType, _WideType))(operator.add)
native(_arithmetic("sub"), (_WideType, _WideType))(operator.sub)
native(_arithmetic("mul"), (_WideType, _WideType))(operator.mul)
