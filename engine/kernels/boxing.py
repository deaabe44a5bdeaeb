"""How arrays pass between Python and a `hot_kernel`: arguments are borrowed, and results are copied.

numba allocates a reference count for each array that it unboxes. For each that it boxes, it unpickles the array's
class and makes a second object to own the memory. For a short search, that takes as long as a quarter of the search.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler import Compiler
from numba.core.pythonapi import PythonAPI
from numba.np.numpy_support import as_dtype

_INT = ir.IntType(32)


class _BorrowingAPI(PythonAPI):  # type: ignore[misc]
    def nrt_adapt_ndarray_from_python(self, array: Any, into: Any) -> Any:
        """Unbox with no reference count. The caller holds the array until the kernel returns."""
        return self._call("numba_adapt_ndarray", _INT, array, into)

    def nrt_adapt_ndarray_to_python(self, array_type: Any, value: Any, _dtype: Any) -> Any:
        """Box as a copy, so that no result is a view of a borrowed array."""
        if array_type.layout != "C" or not isinstance(array_type.dtype, types.Number | types.Boolean):
            raise TypeError(f"a hot kernel returns only C-ordered arrays of numbers, not {array_type}")
        builder, dtype, make = self.builder, as_dtype(array_type.dtype), self.context.make_array(array_type)
        source, copy = make(self.context, builder, value), make(self.context, builder)
        shape, strides = (self._address(source._get_ptr_by_name(name)) for name in ("shape", "strides"))
        layout = _INT(array_type.ndim), shape, strides, self.voidptr(None), _INT(dtype.num), _INT(dtype.itemsize)
        boxed = self._call("numba_ndarray_new", self.pyobj, *layout)
        with self.if_object_ok(boxed):
            self.nrt_adapt_ndarray_from_python(boxed, self._address(copy._getpointer()))
            cgutils.raw_memcpy(builder, copy.data, source.data, source.nitems, dtype.itemsize)
        return boxed

    def _address(self, pointer: Any) -> Any:
        return self.builder.bitcast(pointer, self.voidptr)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(self._get_function(kind, name), arguments)


class BorrowingCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx  # It is this function's own copy, so no other function is affected.
        context.get_python_api = partial(_BorrowingAPI, context)
