"""How arrays pass between Python and a `hot_kernel`: arguments are borrowed, and results are copied.

numba allocates a reference count for each array that it unboxes. For each that it boxes, it unpickles the array's
class and makes a second object to own the memory. For a short search, that takes as long as a quarter of the search.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler import Compiler
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

_INT = ir.IntType(32)
# What follows the object's header in NumPy's PyArrayObject, a part of its ABI: data, nd, dimensions and strides.
_ARRAY_FIELDS = ir.LiteralStructType([cgutils.voidptr_t, _INT, *[cgutils.intp_t.as_pointer()] * 2])


class _BorrowingAPI(PythonAPI):  # type: ignore[misc]
    def to_native_value(self, kind: Any, value: Any) -> Any:
        """Unbox an array with no reference count. The caller holds it until the kernel returns."""
        if not isinstance(kind, types.Array):
            return super().to_native_value(kind, value)
        builder, array = self.builder, self.context.make_array(kind)(self.context, self.builder)
        fields = builder.load(cgutils.pointer_add(builder, value, object.__basicsize__, _ARRAY_FIELDS.as_pointer()))
        data, _, *tables = cgutils.unpack_tuple(builder, fields, 4)
        shape, strides = (
            [builder.load(cgutils.gep(builder, table, axis)) for axis in range(kind.ndim)] for table in tables
        )
        size = self.context.get_abi_sizeof(self.context.get_data_type(kind.dtype))
        data = builder.bitcast(data, array.data.type)
        populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return NativeValue(array._getvalue())

    def nrt_adapt_ndarray_to_python(self, array_type: Any, value: Any, _dtype: Any) -> Any:
        """Box as a copy, so that no result is a view of a borrowed array."""
        if array_type.layout != "C" or not isinstance(array_type.dtype, types.Number | types.Boolean):
            raise TypeError(f"a hot kernel returns only C-ordered arrays of numbers, not {array_type}")
        builder, dtype, make = self.builder, as_dtype(array_type.dtype), self.context.make_array(array_type)
        source = make(self.context, builder, value)
        shape, strides = (self._address(source._get_ptr_by_name(name)) for name in ("shape", "strides"))
        layout = _INT(array_type.ndim), shape, strides, self.voidptr(None), _INT(dtype.num), _INT(dtype.itemsize)
        new_array = ir.FunctionType(self.pyobj, [argument.type for argument in layout])
        boxed = builder.call(self._get_function(new_array, "numba_ndarray_new"), layout)
        with self.if_object_ok(boxed):
            copy = make(self.context, builder, self.to_native_value(array_type, boxed).value)
            cgutils.raw_memcpy(builder, copy.data, source.data, source.nitems, dtype.itemsize)
        return boxed

    def _address(self, pointer: Any) -> Any:
        return self.builder.bitcast(pointer, self.voidptr)


class BorrowingCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx  # It is this function's own copy, so no other function is affected.
        context.get_python_api = partial(_BorrowingAPI, context)
