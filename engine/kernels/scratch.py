"""Scratch arrays on a kernel's stack. A short search needs a dozen, and allocating them would take a tenth of its time.

A kernel calls `stack_space` once, and passes the space to whatever needs arrays. Those last only until the kernel
returns, so it must not return one. The bodies here define the meaning, as in `simd.py`.
"""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_new_ref
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args, populate_array
from numpy.typing import DTypeLike, NDArray

from nearfar.engine.arrays import CACHE_LINE
from nearfar.engine.kernels.heap import ENTRY, Heap, slots_for, start_heap
from nearfar.engine.kernels.jit import allocating

# In compiled code, a pointer to the space. Its first cache line holds the number of bytes in use.
Space = object

_BYTES = 24 << 10
_SPACE = types.CPointer(types.intp)


def stack_space() -> Space:
    return None


def scratch(space: Space, shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """`np.empty`, but in the space if it fits there."""
    return np.empty(shape, dtype)


@allocating
def scratch_heap(space: Space, capacity: int) -> Heap:
    heap = scratch(space, slots_for(capacity), ENTRY)
    start_heap(heap, capacity)
    return heap


def _scratch_type(space: Any, shape: Any, dtype: Any) -> Any:
    return types.Array(parse_dtype(dtype), parse_shape(shape), "C") if space == _SPACE else None


def _emit_stack_space(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
    space = cgutils.alloca_once(builder, cgutils.intp_t, size=_BYTES // context.get_abi_sizeof(cgutils.intp_t))
    space.align = CACHE_LINE
    builder.store(cgutils.intp_t(CACHE_LINE), space)
    return space


def _emit_scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (space, *rest), kind, number = arguments, signature.return_type, cgutils.intp_t
    _, shape = _parse_empty_args(context, builder, kind(*signature.args[1:]), rest)
    item_type = context.get_data_type(kind.dtype)
    start, array = builder.load(space), context.make_array(kind)(context, builder)
    room, is_small = builder.sub(number(_BYTES), start), cgutils.true_bit
    sizes = [number(context.get_abi_sizeof(item_type))]  # In bytes: the whole array, and then each axis's stride.
    for length in reversed(shape):
        is_small = builder.and_(is_small, builder.icmp_unsigned("<=", length, room))  # The product could overflow.
        sizes.insert(0, builder.mul(sizes[0], length))
    with builder.if_else(builder.and_(is_small, builder.icmp_unsigned("<=", sizes[0], room))) as (fits, too_large):
        with fits:
            data = cgutils.pointer_add(builder, space, start, item_type.as_pointer())
            populate_array(array, data=data, shape=shape, strides=sizes[1:], itemsize=sizes[-1], meminfo=None)
            lines = builder.and_(builder.add(sizes[0], number(CACHE_LINE - 1)), number(-CACHE_LINE))
            builder.store(builder.add(start, lines), space)
        with too_large:
            array._setvalue(_empty_nd_impl(context, builder, kind, shape)._getvalue())
    return impl_ret_new_ref(context, builder, kind, array._getvalue())


type_callable(stack_space)(lambda _context: lambda: _SPACE)
type_callable(scratch)(lambda _context: _scratch_type)
lower_builtin(stack_space)(_emit_stack_space)
lower_builtin(scratch, _SPACE, types.Any, types.Any)(_emit_scratch)
