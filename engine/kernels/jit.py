"""The ways in which a function is compiled.

| Decorator | Called from | May allocate |
| --- | --- | --- |
| `kernel`, `hot_kernel` | Python, with the GIL released | yes |
| `allocating` | compiled code | yes |
| `helper` | compiled code | no, so it counts no references to its arrays |
| `inline` | compiled code, which inlines its body | no |
| `external` | compiled code, which holds no copy of it | no |

A function that may not allocate may not return an array, nor a tuple that holds one. All compile on first use.
numba cannot type `:=` in a condition. With NUMBA_DISABLE_JIT=1 they run as plain Python, for a debugger.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import add_symbol
from numba.core import types
from numba.core.cgutils import get_or_insert_function, if_unlikely
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.extending import lower_builtin

from nearfar.engine.kernels.boxing import BorrowingCompiler
from nearfar.engine.kernels.callees import CalleeCompiler
from nearfar.engine.kernels.compile_cache import EXTERNALS, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILING = "nearfar is compiling, which can take a minute. Later runs reuse the result."
_first_miss = threading.Lock()  # Taken for good by the first kernel that is not in the cache.


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        # numba would compile the callee again for each constant that is passed to it.
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _AnnouncingCache(KernelCache):
    """Tells a person, once, why the program pauses when a kernel is not in the cache."""

    def load_overload(self, signature: object, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None and _first_miss.acquire(blocking=False):
            with suppress(AttributeError, OSError, ValueError):  # There may be no stderr, or a closed one.
                if "ipykernel" in sys.modules or sys.stderr.isatty():
                    print(_COMPILING, file=sys.stderr, flush=True)
        return loaded


def has_compiled() -> bool:
    return _first_miss.locked()


def _compiled(function: Function, compiler: Any = Compiler, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    # The numpy error model divides as the hardware does, with no test for zero.
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Dispatcher(function, targetoptions=shared | options, pipeline_class=compiler)
    if function.__module__.startswith("nearfar.engine."):
        dispatcher._cache = _AnnouncingCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    return _compiled(function, nogil=True, _nrt=True)


def hot_kernel(function: Function) -> Function:
    """A `kernel` for short calls. It skips numba's look-up of argument types, and passes arrays as `boxing.py` says.

    Every call must pass the types of the first. With bounds checks on, the look-up is kept and enforces that.
    """
    dispatcher: Any = _compiled(function, BorrowingCompiler, nogil=True, _nrt=True)
    if numba.config.DISABLE_JIT:
        return function
    lock = threading.Lock()

    def first_call(*arguments: Any) -> Any:
        with lock:
            if call.func is first_call:
                compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
                dispatcher.disable_compile()
                call.__setstate__((dispatcher if numba.config.BOUNDSCHECK else compiled, (), {}, None))
        return call(*arguments)

    # Unlike a closure, a partial adds no Python frame to a call. Only `__setstate__` can replace its function.
    call: Any = partial(first_call)
    return cast(Function, call)


def allocating(function: Function) -> Function:
    return _compiled(function, CalleeCompiler, no_cpython_wrapper=True, _nrt=True)


def helper(function: Function) -> Function:
    return _compiled(function, CalleeCompiler, no_cpython_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    return _compiled(function, CalleeCompiler, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def external(result: Any, *parameters: Any) -> Callable[[Function], Function]:
    """A `helper` of fixed numba types that is compiled once, and which its callers reach through a symbol.

    numba copies any other function into each caller, however indirect, and optimises it again there. For a large
    one with many callers, that adds seconds to the first start.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function
        dispatcher: Any = _compiled(function, no_cpython_wrapper=True, _nrt=False)
        symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")

        @cache
        def load() -> None:
            compiled = dispatcher.get_compile_result(result(*parameters))
            add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            convention = context.call_conv
            callee = get_or_insert_function(builder.module, convention.get_function_type(result, parameters), symbol)
            status, value = convention.call_function(builder, callee, result, parameters, values)
            with if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        class Template(AbstractTemplate):  # type: ignore[misc]
            key = function

            def generic(self, _arguments: object, _keywords: object) -> Any:
                load()
                return result(*parameters)

        infer_global(function, types.Function(infer(Template)))
        lower_builtin(function, *parameters)(emit)
        EXTERNALS[symbol] = load
        return function

    return decorate
