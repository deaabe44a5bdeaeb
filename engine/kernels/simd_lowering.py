"""Compile the operations of `simd.py` to LLVM vector instructions.

Loops of eight are too short for the automatic vectoriser, which also cannot keep sums in registers across a
loop over axes. Each operation is a result type and a function that emits its instructions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from nearfar.engine.kernels.jit import Function

WIDTH = 8
SORTED_LENGTH = 2 * WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32, _INT64, _BYTE = ir.IntType(32), ir.IntType(64), ir.IntType(WIDTH)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


LANES = LanesType()

# The type of a tree's blocks, boxes and bands.
READ_ONLY_BLOCKS = types.Array(types.float64, 3, "C", readonly=True)


class _Call:
    """A call that is being compiled, with its arguments in the forms that instructions take."""

    def __init__(self, context: Any, builder: Any, call_signature: Any, values: Any) -> None:
        self.context, self.builder, self.types, self.values = context, builder, call_signature.args, values

    def integer(self, index: int) -> Any:
        return self.context.cast(self.builder, self.values[index], self.types[index], types.int64)

    def vector(self, index: int) -> Any:
        if self.types[index] == LANES:
            return self.values[index]
        return self.repeated(self.number(index), WIDTH)

    def number(self, index: int) -> Any:
        return self.context.cast(self.builder, self.values[index], self.types[index], types.float64)

    def repeated(self, value: Any, count: int) -> Any:
        first = self.builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _INT32(0))
        return self.shuffled(first, [0] * count)

    def shuffled(self, vector: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(order))(order))

    def array(self, index: int) -> Any:
        return self.context.make_array(self.types[index])(self.context, self.builder, self.values[index])

    def address(self, index: int) -> Any:
        """Point at the lanes that the array at `index` holds, under the indexes that follow it."""
        return self.address_at(index, [*map(self.integer, range(index + 1, len(self.values))), _INT64(0)])

    def address_at(self, index: int, position: list[Any]) -> Any:
        array_type = self.types[index]
        if (array_type.dtype, array_type.layout, array_type.ndim) != (types.float64, "C", len(position)):
            raise TypeError(f"{len(position) - 1} indexes do not select lanes of {array_type}")
        checked = bool(numba.config.BOUNDSCHECK)
        first = cgutils.get_item_pointer(
            self.context, self.builder, array_type, self.array(index), position, boundscheck=checked
        )
        return self.builder.bitcast(first, _VECTOR.as_pointer())

    def pick(self, order: str, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(order, a, b), a, b)


class Operation(NamedTuple):
    result: Any
    emit: Callable[[_Call], Any]


def native(operation: Operation, *patterns: tuple[Any, ...]) -> Callable[[Function], Function]:
    """Compile calls of a function to `operation`: every call, or those whose types fit a pattern."""

    def register(function: Function) -> Function:
        class Template(AbstractTemplate):  # type: ignore[misc]
            key = function

            def generic(self, arguments: tuple[Any, ...], _keywords: object) -> Any:
                if patterns and not any(all(map(isinstance, arguments, kinds)) for kinds in patterns):
                    return None
                return signature(operation.result, *map(types.unliteral, arguments))

        infer_global(function, types.Function(infer(Template)))
        for pattern in patterns or [(types.VarArg(types.Any),)]:
            lower_builtin(function, *pattern)(lambda *call: operation.emit(_Call(*call)))
        return function

    return register


def elementwise(intrinsic: str) -> Operation:
    def emit(call: _Call) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"{intrinsic}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(call.builder.module, kind, name)
        return call.builder.call(function, [call.vector(0)])

    return Operation(LANES, emit)


def extreme(order: str) -> Operation:
    return Operation(LANES, lambda call: call.pick(order, call.vector(0), call.vector(1)))


def comparison(order: str) -> Operation:
    def emit(call: _Call) -> Any:
        passes = call.builder.fcmp_ordered(order, call.vector(0), call.vector(1))
        return call.builder.zext(call.builder.bitcast(passes, _BYTE), _INT64)

    return Operation(types.int64, emit)


def across(order: str) -> Operation:
    def emit(call: _Call) -> Any:
        vector = call.vector(0)
        for step in (4, 2, 1):
            vector = call.pick(order, vector, call.shuffled(vector, [i ^ step for i in range(WIDTH)]))
        return call.builder.extract_element(vector, _INT32(0))

    return Operation(types.float64, emit)


def _arithmetic(instruction: str) -> Operation:
    return Operation(LANES, lambda call: getattr(call.builder, instruction)(call.vector(0), call.vector(1)))


def _store(call: _Call) -> Any:
    call.builder.store(call.vector(0), call.address(1), align=8)
    return call.context.get_dummy_value()


def _where(call: _Call) -> Any:
    bits = call.builder.bitcast(call.builder.trunc(call.integer(0), _BYTE), ir.VectorType(ir.IntType(1), WIDTH))
    return call.builder.select(bits, call.vector(1), call.vector(2))


def _insert_sorted(call: _Call) -> Any:
    builder = call.builder
    key, item = call.repeated(call.number(2), SORTED_LENGTH), call.repeated(call.integer(3), SORTED_LENGTH)
    addresses = [builder.bitcast(call.array(at).data, new.type.as_pointer()) for at, new in enumerate((key, item))]
    keys, items = (builder.load(address, align=8) for address in addresses)
    order = ir.VectorType(_INT32, SORTED_LENGTH)([SORTED_LENGTH, *range(SORTED_LENGTH - 1)])
    keys_before = builder.shuffle_vector(keys, keys.type([-math.inf] * SORTED_LENGTH), order)
    items_before = builder.shuffle_vector(items, item, order)

    def precedes(other_keys: Any, other_items: Any) -> Any:
        tied = builder.and_(builder.fcmp_ordered("<=", key, other_keys), builder.icmp_signed("<", item, other_items))
        return builder.or_(builder.fcmp_ordered("<", key, other_keys), tied)

    # Nested the other way round, these choices become masked stores, which the next load has to wait for.
    builder.store(call.pick(">", keys_before, call.pick("<", key, keys)), addresses[0], align=8)
    inserted = builder.select(precedes(keys, items), item, items)
    builder.store(builder.select(precedes(keys_before, items_before), items_before, inserted), addresses[1], align=8)
    return call.context.get_dummy_value()


def _prefetch(call: _Call) -> Any:
    array, builder = call.array(0), call.builder
    stride = cgutils.unpack_tuple(builder, array.strides)[0]
    start = builder.add(builder.ptrtoint(array.data, _INT64), builder.mul(call.integer(1), stride))
    address = builder.inttoptr(builder.add(start, call.integer(2)), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    read, keep_close, data = _INT32(0), _INT32(3), _INT32(1)
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, read, keep_close, data]
    )
    return call.context.get_dummy_value()


def _is_set(call: _Call) -> Any:
    flag = call.builder.load_atomic(call.array(0).data, "monotonic", 1)
    return call.builder.icmp_unsigned("!=", flag, _BYTE(0))


splat = Operation(LANES, lambda call: call.vector(0))
load = Operation(LANES, lambda call: call.builder.load(call.address(0), align=8))
load_from = Operation(LANES, lambda call: call.builder.load(call.address_at(0, [call.integer(1)]), align=8))
store = Operation(types.none, _store)
lane = Operation(types.float64, lambda call: call.builder.extract_element(call.vector(0), call.integer(1)))
where = Operation(LANES, _where)
first_lane = Operation(types.int64, lambda call: call.builder.cttz(call.integer(0), ir.IntType(1)(0)))
lane_count = Operation(types.int64, lambda call: call.builder.ctpop(call.integer(0)))
integer = Operation(types.int64, lambda call: call.integer(0))
insert_sorted = Operation(types.none, _insert_sorted)
prefetch = Operation(types.none, _prefetch)
is_set = Operation(types.boolean, _is_set)

_OPERANDS = (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)
native(_arithmetic("fadd"), *_OPERANDS)(operator.add)
native(_arithmetic("fsub"), *_OPERANDS)(operator.sub)
native(_arithmetic("fmul"), *_OPERANDS)(operator.mul)
native(_arithmetic("fdiv"), *_OPERANDS)(operator.truediv)
